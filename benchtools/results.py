"""What the analysis of any kind gives. The results themselves are frozen dataclasses of that kind's own."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from benchtools.conditions import Corner, Value
from benchtools.estimate import Verdict, interval_of
from benchtools.findings import INTERNAL, Finding, Interval
from benchtools.uncertainty import Budget
from benchtools.units import format_hz

UNFINISHED_TEST = Finding("incomplete", "The test did not run to its end. Finish it with `benchtools resume`.")

Place = tuple[float | None, float | None, str | None]
"""A result's frequency, spacing and condition."""


@dataclass(frozen=True, kw_only=True)
class WithBudgets:
    """The base of every result, and of every level of a result, that has figures."""

    uncertainty: dict[str, Budget] = field(default_factory=dict, compare=False, repr=False)
    """By the figure's key. A result with several levels has the widest of theirs."""

    @property
    def stated_figures(self) -> tuple[str, ...]:
        """The keys of those that the user gave. They were not measured, so they have no budget."""
        return ()


@dataclass(frozen=True, kw_only=True)
class AtConditions(WithBudgets):
    """The base of every result that has a `condition`, which gives these in words."""

    conditions: dict[str, Value] = field(default_factory=dict, compare=False)
    """As they were set or stated, by name: in °C, V, A, dBm or Hz, or as text."""
    conditions_read: dict[str, Value] = field(default_factory=dict, compare=False)
    """The median of what each control read back."""
    corner: Corner = field(default=(), metadata=INTERNAL, repr=False, compare=False)
    """The conditions with their units."""


@dataclass(frozen=True)
class Figure:
    """One number of a result, as tables, plots, limits and comparisons know it."""

    key: str
    """The result's attribute."""
    name: str
    unit: str
    rests_on: Literal["output", "input", "both", "neither", "its own terms"] = "neither"
    """Which port's absolute level it needs, and so which of the bench's terms come on top of its own."""
    worst: Literal["lowest", "highest"] | None = "lowest"
    shows_memory: bool = False
    """It is worth a plot against the tones' spacing."""
    is_of_the_backoff: bool = False
    """It is worked out from the model of the amplifier."""
    is_condition: bool = False
    """It only says where another figure was taken."""
    sensitivity: float = 1.0
    """By how many dB it moves for each dB of error in that port's level."""
    spread_of: str = ""
    """The key of the figure whose highest less its lowest value over frequency this is."""

    @property
    def rests_on_the_input(self) -> bool:
        return self.rests_on in ("input", "both")

    @property
    def heading(self) -> str:
        return f"{self.name}, {self.unit}"

    @property
    def title(self) -> str:
        """The name as it begins a sentence."""
        return self.name[0].upper() + self.name[1:]

    def of(self, result: object) -> float | None:
        value: float | None = getattr(result, self.key, None)
        return value

    def interval_of(self, result: object) -> Interval | None:
        return interval_of(self.of(result))


@dataclass(frozen=True)
class Judgement:
    """One limit of a specification, and the result that does worst against it. Numbers are in the figure's unit."""

    figure: str
    min: float | None
    max: float | None
    band_hz: Interval | None
    verdict: Verdict
    worst: float | None
    """None if the figure is missing there."""
    worst_guard_band: Interval | None
    margin: float | None
    """From the worst value to the nearer limit. It is negative outside them."""
    frequency_hz: float | None
    spacing_hz: float | None
    judged: Figure = field(metadata=INTERNAL, repr=False)
    input_total_dbm: float | None = None
    """Where a result has figures at several levels: the one that does worst."""
    condition: str | None = None
    """Of the result that does worst."""
    when: str | None = None
    """The conditions that the limit holds for, unless it holds for all."""
    is_bound: bool = field(default=False, metadata=INTERNAL, repr=False)
    """The worst value lay in the noise, and is only an upper bound."""
    extremes: Interval | None = field(default=None, metadata=INTERNAL, repr=False)
    """The lowest and the highest of the values that the limit holds for, unless one is missing."""

    @property
    def place(self) -> Place:
        return self.frequency_hz, self.spacing_hz, self.condition


@dataclass(frozen=True)
class Analysis:
    results: tuple[object, ...]
    warnings: tuple[Finding, ...] = ()
    verdict: Verdict | None = None
    columns: dict[str, dict[str, str]] | None = None
    """For each of the user's tables, the header that was taken for each role."""
    unused_columns: dict[str, list[str]] | None = None
    spec: tuple[Judgement, ...] | None = None
    rule: str = ""
    """How the limits were judged, in words."""
    notes: tuple[str, ...] = ()
    """What the verdict takes for granted."""
    is_broken: bool = False
    """The kind's own checks found the test unsound, so that it can neither pass nor fail a part."""
    limits: tuple[Judgement, ...] = ()
    """Every limit that the part was judged by: the kind's own, and then those of `spec`."""


def place_of(result: object) -> Place:
    return (
        getattr(result, "frequency_hz", None),
        getattr(result, "spacing_hz", None),
        getattr(result, "condition", None),
    )


def concerns(where: Place | None, place: Place) -> bool:
    """Say whether a warning for `where` holds at a result's place. What it does not name, it holds for all of."""
    return where is None or all(part in (None, own) for part, own in zip(where, place, strict=True))


def points_of(result: Any) -> Sequence[Any]:
    """A sweep of a waveform has figures at each of its levels. Any other result has them itself."""
    return getattr(result, "points", (result,))


def corner_of(result: object) -> Corner:
    return result.corner if isinstance(result, AtConditions) else ()


def label(frequency_hz: float | None, spacing_hz: float | None, condition: str | None) -> str:
    """Say in words where a result was taken."""
    parts = (frequency_hz and format_hz(frequency_hz), spacing_hz and f"{format_hz(spacing_hz)} spacing", condition)
    return ", ".join(part for part in parts if part)


def converted(result: object) -> str:
    """Give the words that follow a result's frequency, if it is a converter's."""
    output_hz = getattr(result, "output_frequency_hz", None)
    return f", output at {format_hz(output_hz)}" if output_hz else ""


def title_of(result: object) -> str:
    return label(*place_of(result)) + converted(result)


def looks_wrong(doubt: str) -> Finding:
    """Give the warning of a last check against physics. The figures stay as they are, for the user to judge."""
    return Finding("implausible", f"{doubt}. Look at the plot, and check the columns, their units and the losses.")
