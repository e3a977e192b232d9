"""Warnings that travel with a result, and results as JSON."""

import dataclasses
import datetime
import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

Interval = tuple[float, float]

INTERNAL = {"json": False}
"""Field metadata: for the report or a later stage, and no part of the JSON."""
INLINE = {"inline": True}
"""Field metadata: a mapping whose items stand in the JSON as if they were fields."""

OVERDUE = "calibration-overdue"

_ONLY_INFORM = frozenset({"recovered", "relative-units", "stated-figures", "state-cleared"})
"""The codes that never put a figure in doubt."""


@dataclass(frozen=True)
class Finding:
    """A warning: a stable code for scripts, and the cause and remedy for people."""

    code: str
    message: str
    place: tuple[float | None, float | None, str | None] | None = field(default=None, metadata=INTERNAL, repr=False)
    """The frequency, spacing and condition that it concerns, by which a run's warnings are gathered."""
    severity: Literal["warning", "info"] = "warning"
    """A warning puts a figure that was asked for in doubt, or needs something done. Info does neither."""

    def __post_init__(self) -> None:
        if self.code in _ONLY_INFORM:
            object.__setattr__(self, "severity", "info")

    def as_info(self, is_so: bool = True) -> "Finding":
        return dataclasses.replace(self, severity="info") if is_so else self


def distinct(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(dict.fromkeys(findings))


_FIRST = ("incomplete", "limit-passed", "implausible")
_MOST_ALIKE = 3


def for_people(findings: Iterable[Finding]) -> tuple[list[Finding], list[Finding]]:
    """Give the warnings to show, the gravest first, and the info to fold away. Each code comes once in each."""
    groups: dict[tuple[str, str], list[Finding]] = {}
    for finding in sorted(distinct(findings), key=lambda each: each.code not in _FIRST):
        groups.setdefault((finding.severity, finding.code), []).append(finding)
    joined = []
    for alike in groups.values():
        more = f" There are {len(alike) - _MOST_ALIKE} more like it, which --json lists." * (len(alike) > _MOST_ALIKE)
        joined.append(
            dataclasses.replace(alike[0], message=" ".join(each.message for each in alike[:_MOST_ALIKE]) + more)
        )
    return [each for each in joined if each.severity == "warning"], [each for each in joined if each.severity == "info"]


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
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def weakened(message: str) -> Finding:
    """Give the warning for a guard that cannot do its whole job on this bench."""
    return Finding("guard-weakened", message)


def first_few(names: Sequence[str], most: int, separator: str = ", ") -> str:
    """List the first so many, and count the others."""
    more = f"{separator.strip(', ')} and {len(names) - most} more" if len(names) > most else ""
    return separator.join(names[:most]) + more
