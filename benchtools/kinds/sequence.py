"""The kind `sequence`: named steps, each of them any procedure, with one verdict for a serial.

It reads nothing itself. Each step is a run of its own, in a folder inside the sequence's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, JsonValue, field_validator

from benchtools.estimate import Verdict, worst_of
from benchtools.files.toml import Table
from benchtools.findings import INTERNAL, OVERDUE
from benchtools.kinds.kind import Kind
from benchtools.results import Analysis
from benchtools.storage.record import Context
from benchtools.storage.stored import Stored

StepStatus = Literal["complete", "interrupted", "error", "not run"]


def _dotted(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads an unquoted two_tone.stop as a table in a table, which would replace all of two_tone."""
    found: dict[str, Any] = {}
    for key, value in table.items():
        is_nested = isinstance(value, dict) and value and not (value.keys() >= {"start", "stop"})
        found |= _dotted(value, f"{prefix}{key}.") if is_nested else {prefix + key: value}
    return found


class StepTable(Table):
    name: str = Field(min_length=1, max_length=100)
    """It must differ from the other steps' names."""
    procedure: str = Field(min_length=1)
    """Its file is sought beside the sequence first."""
    bench: str | None = None
    """By default it is the run's own."""
    prompt: str | None = None
    """What the operator must do first."""
    set: dict[str, JsonValue] | None = None
    """Keys to override, as --set does."""

    @field_validator("set")
    @classmethod
    def _as_dotted_keys(cls, settings: dict[str, Any] | None) -> dict[str, Any] | None:
        return settings and _dotted(settings)


class SequenceProcedure(Table):
    version: int = 1
    """The version of the file's format."""
    kind: str
    """The type of measurement."""
    stop_on_fail: bool = False
    """Whether the steps after one that fails are left out."""
    steps: tuple[StepTable, ...]
    """Each has a name and a procedure, and may have a bench, a prompt and a table set."""

    @field_validator("steps")
    @classmethod
    def _are_told_apart(cls, steps: tuple[StepTable, ...]) -> tuple[StepTable, ...]:
        names = [each.name for each in steps]
        if not names:
            raise ValueError("the list is empty. Add a [[steps]] table with a name and a procedure.")
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two steps are named '{twice[0]}'. Give each a name of its own.")
        return steps


class PlannedStep(Stored):
    name: str
    folder: str = Field(pattern=r"^\d[\w+-]*$")
    procedure: dict[str, JsonValue]
    """With its settings, as it stood when the sequence began."""


class SequenceContext(Context):
    planned: tuple[PlannedStep, ...] = ()
    """The steps of any sequence within it are among them."""


@dataclass(frozen=True)
class StepResult:
    name: str
    status: StepStatus
    verdict: Verdict | None
    """None for a step that has no limits. One that did not run is INCONCLUSIVE."""
    run: Path | None
    """Its run folder, if it has begun."""
    result: Any = field(default=None, metadata=INTERNAL, repr=False)
    """What `run` gives for it."""


def verdict_of(steps: Sequence[StepResult], is_complete: bool) -> Verdict | None:
    """A sequence that was cut short neither passes nor fails. One that stopped at a failure fails.

    An overdue instrument keeps it from passing, even in a step that has no limits.
    """
    verdicts: list[Verdict] = [each.verdict for each in steps if each.verdict]
    if verdicts and any(warning.code == OVERDUE for each in steps if each.result for warning in each.result.warnings):
        verdicts.append("INCONCLUSIVE")
    return worst_of(verdicts) if is_complete else "INCONCLUSIVE"


SEQUENCE = Kind(
    name="sequence",
    title="Test sequence",
    schema=SequenceProcedure,
    context=SequenceContext,
    sweeps=(),
    plan=None,
    analyse=lambda _: Analysis(()),
    views=(),
)
