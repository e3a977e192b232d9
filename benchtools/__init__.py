"""RF linearity measurement. The names in `__all__` are the public API; every submodule is internal."""

import importlib
from typing import TYPE_CHECKING, Any

from benchtools.errors import BenchError, BenchtoolsError, InputError

if TYPE_CHECKING:
    from benchtools.api.advising import backoff
    from benchtools.api.analyzing import analyze
    from benchtools.api.benches import check, off
    from benchtools.api.comparing import compare
    from benchtools.api.documents import report
    from benchtools.api.jobs import dry_run, resume, run
    from benchtools.api.lf_tables import lf_add, lf_edit, lf_export, lf_import, lf_list, lf_remove, lf_stats
    from benchtools.api.optimizing import optimize
    from benchtools.api.plotting import plot
    from benchtools.api.predicting import predict
    from benchtools.api.replaying import replay
    from benchtools.api.scripting import open_bench

__all__ = [
    "BenchError",
    "BenchtoolsError",
    "InputError",
    "analyze",
    "backoff",
    "check",
    "compare",
    "dry_run",
    "lf_add",
    "lf_edit",
    "lf_export",
    "lf_import",
    "lf_list",
    "lf_remove",
    "lf_stats",
    "off",
    "open_bench",
    "optimize",
    "plot",
    "predict",
    "replay",
    "report",
    "resume",
    "run",
]

_HOMES = {
    "analyze": "analyzing",
    "backoff": "advising",
    "check": "benches",
    "compare": "comparing",
    "dry_run": "jobs",
    "lf_add": "lf_tables",
    "lf_edit": "lf_tables",
    "lf_export": "lf_tables",
    "lf_import": "lf_tables",
    "lf_list": "lf_tables",
    "lf_remove": "lf_tables",
    "lf_stats": "lf_tables",
    "off": "benches",
    "open_bench": "scripting",
    "optimize": "optimizing",
    "plot": "plotting",
    "predict": "predicting",
    "replay": "replaying",
    "report": "documents",
    "resume": "jobs",
    "run": "jobs",
}


def __getattr__(name: str) -> Any:
    """Imported on first use, so that a light command does not wait for pandas."""
    if name not in _HOMES:
        raise AttributeError(f"module 'benchtools' has no attribute '{name}'")
    return getattr(importlib.import_module(f"benchtools.api.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
