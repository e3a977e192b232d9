"""Warnings that travel with a result, and results as JSON."""

import dataclasses
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

Interval = tuple[float, float]

INTERNAL = {"json": False}
"""Field metadata: for the report or a later stage, and no part of the JSON."""
INLINE = {"inline": True}
"""Field metadata: a mapping whose items stand in the JSON as if they were fields."""


@dataclass(frozen=True)
class Finding:
    """A warning: a stable code for scripts, and the cause and remedy for people."""

    code: str
    message: str
    place: tuple[float | None, float | None, str | None] | None = field(default=None, metadata=INTERNAL, repr=False)
    """The frequency, spacing and condition that it concerns, by which a run's warnings are gathered."""


def distinct(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(dict.fromkeys(findings))


def to_json(value: Any) -> Any:
    """Plain JSON data for a result. What is not a finite number becomes null."""
    if dataclasses.is_dataclass(value):
        data: dict[str, object] = {}
        for each in (each for each in dataclasses.fields(value) if each.metadata.get("json", True)):
            item = to_json(getattr(value, each.name))
            data.update(item if each.metadata.get("inline") else {each.name: item})
        return data
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return os.fspath(value) if isinstance(value, os.PathLike) else value


KEEPS_PACE = "keeps pace with the tones at the lowest levels, as it does when the sources make it"


def source_im(symptom: str) -> Finding:
    """Give the warning that some of IM3 is the sources' own."""
    remedy = "Put an isolator or a pad on each source, widen the spacing, and check with `through`."
    return Finding("source-im", f"IM3 {symptom}. {remedy}")


def weakened(message: str) -> Finding:
    """Give the warning for a guard that cannot do its whole job on this bench."""
    return Finding("guard-weakened", message)
