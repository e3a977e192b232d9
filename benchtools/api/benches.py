"""Jobs on a bench that measure nothing: first contact, RF off, and copying the shipped files."""

import contextlib
import shutil
import time
from dataclasses import dataclass
from pathlib import Path

from benchtools.api.wiring import wired
from benchtools.config.bench import load_bench, load_sources
from benchtools.errors import InputError
from benchtools.files.shipped import shipped_folder
from benchtools.findings import Finding
from benchtools.instruments import signals
from benchtools.instruments.diagnosis import InstrumentCheck, all_off, check_all
from benchtools.instruments.rack import Rack, exclusive
from benchtools.storage.small_tables import declared_losses
from benchtools.storage.transcript import Transcript


@dataclass(frozen=True)
class BenchCheck:
    ok: bool
    instruments: tuple[InstrumentCheck, ...]
    transcript: Path
    warnings: tuple[Finding, ...]


def check(bench: str | Path, *, out: str | Path | None = None) -> BenchCheck:
    """Identify each instrument and try its profile, with RF off throughout. `out` is the transcript's file."""
    file, log = load_bench(bench), Transcript()
    declared_losses(file)
    path = Path(out or f"runs/{time.strftime('%Y%m%d-%H%M%S')}-check.log").resolve()
    path = path / "check.log" if path.is_dir() else path
    path.parent.mkdir(parents=True, exist_ok=True)
    with (
        wired(file) as wiring,
        contextlib.nullcontext() if wiring.is_own_simulation else exclusive(wiring.bench.config),
        contextlib.closing(log),
        contextlib.closing(Rack(wiring.bench, wiring.clock, log)) as rack,
    ):
        log.save_to(path)
        checks = tuple(check_all(rack))
    warnings = []
    if len(internal := {each.resource: each.name for each in checks if each.reference == "internal"}) > 1:
        message = (
            f"{', '.join(internal.values())} each run on their own reference. Feed one 10 MHz to all: weak products are"
            " then read faster and deeper."
        )
        warnings.append(Finding("reference-unlocked", message))
    return BenchCheck(all(each.ok for each in checks), checks, path, tuple(warnings))


def off(bench: str | Path) -> list[str]:
    """Turn off every source that answers, even during another run. Gives their names."""
    try:
        with (
            signals.handled(),
            signals.shielded(),
            wired(load_sources(bench)) as wiring,
            contextlib.closing(Rack(wiring.bench, wiring.clock, lambda *_: None)) as rack,
        ):
            return all_off(rack)
    except InputError as error:
        raise InputError(
            f"RF MAY STILL BE ON: no source was reached. SWITCH OFF AT THE FRONT PANEL. {error}"
        ) from error


def init(folder: Path) -> tuple[list[Path], list[Path]]:
    """Copy the shipped procedures and configs. Gives the files written, and those that were there already."""
    written: list[Path] = []
    kept: list[Path] = []
    for name in ("procedures", "configs"):
        for source in sorted(path for path in shipped_folder(name).rglob("*.*") if path.name != "lf-catalogue.csv"):
            target = (folder / name / source.relative_to(shipped_folder(name))).resolve()
            target.parent.mkdir(parents=True, exist_ok=True)
            (kept if target.exists() else written).append(target)
            if not target.exists():
                shutil.copyfile(source, target)
    return written, kept
