"""A figure with its uncertainty, and the one rule by which any figure is judged against a limit."""

import dataclasses
import inspect
import math
import typing
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

from benchtools.findings import Interval

COVERAGE_95 = 1.96
"""A normal error's 95% half-width, in standard deviations."""
Verdict = Literal["PASS", "FAIL", "INCONCLUSIVE"]
Rule = Literal["guard-band", "simple"]
_WORST_FIRST: tuple[Verdict, ...] = ("FAIL", "INCONCLUSIVE", "PASS")


Distribution = Literal["normal", "rectangular", "U-shaped", "disc", "Rayleigh"]
Adds = Literal[
    "in quadrature", "in full", "as stated", "to the guard band alone", "to the budget alone", "not included"
]
IN_THE_INTERVAL: tuple[Adds, ...] = ("in quadrature", "in full")


@dataclass(frozen=True)
class Term:
    """One cause of error in a figure. Terms of one name are the same error, so they cancel in a difference."""

    name: str
    at_low: float
    at_high: float
    """How far the true value lies from the figure, in its unit, when the cause is at each end of its range.

    A term that adds in full has its limits here, and any other 1.96 standard uncertainties.
    """
    adds: Adds = "in quadrature"
    """A voltage of unknown phase is most often near an extreme, so it adds in full. What is stated for the bench is
    left out of a figure's interval, and joins its guard band and its budget, or one of those alone."""
    distribution: Distribution = "normal"
    is_assumed: bool = False
    """Its size is a default, which the user has not confirmed."""

    @classmethod
    def normal(cls, name: str, half_width: float) -> Self:
        return cls(name, -half_width, half_width)

    @classmethod
    def bias(cls, name: str, half_width: float, distribution: Distribution = "U-shaped") -> Self:
        return cls(name, -half_width, half_width, "in full", distribution)

    @classmethod
    def stated(cls, name: str, half_width: float, distribution: Distribution = "normal") -> Self:
        return cls(name, -half_width, half_width, "as stated", distribution)

    @classmethod
    def not_included(cls, name: str) -> Self:
        """Make the term for a cause whose size nobody has stated."""
        return cls(name, 0.0, 0.0, "not included")

    @property
    def below(self) -> float:
        return -min(self.at_low, self.at_high, 0.0)

    @property
    def above(self) -> float:
        return max(self.at_low, self.at_high, 0.0)

    def times(self, factor: float) -> Self:
        return replace(self, at_low=factor * self.at_low, at_high=factor * self.at_high)


class Estimate(float):
    """A number that carries its terms of uncertainty. Ordinary arithmetic gives plain numbers; its methods keep them.

    One without any term has no interval: nothing is known of its error, which is not the same as its having none.
    """

    terms: tuple[Term, ...]

    def __new__(cls, value: float, *terms: Term) -> Self:
        estimate = super().__new__(cls, value)
        estimate.terms = terms
        return estimate

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (float(self), *self.terms)

    @classmethod
    def within(cls, value: float, interval: Interval | None, name: str) -> Self:
        """Make one from a 95% interval that has a single cause."""
        return cls(value) if interval is None else cls(value, Term(name, interval[0] - value, interval[1] - value))

    def widened(self, *terms: Term) -> "Estimate":
        """Add terms to a figure that has an interval. One that has none stays so."""
        return Estimate(self, *_merged([*self.terms, *terms])) if self.terms else self

    def plus(self, other: float) -> "Estimate":
        """Add a number or another figure. The sum has an interval only if this one has."""
        return Estimate(float(self) + float(other), *self.terms).widened(*getattr(other, "terms", ()))

    def minus(self, other: float) -> "Estimate":
        return self.plus(other.times(-1) if isinstance(other, Estimate) else -other)

    def times(self, factor: float) -> "Estimate":
        return Estimate(factor * float(self), *(term.times(factor) for term in self.terms))

    def belonging_to(self, owner: str) -> "Estimate":
        """Name its terms for their owner, so that they do not cancel with those of another."""
        return Estimate(self, *(replace(term, name=f"{term.name} of {owner}") for term in self.terms))

    def _half_widths(self, *how: Adds) -> tuple[float, float]:
        terms = [term for term in self.terms if term.adds in how]
        if how == ("in full",):
            return sum(term.below for term in terms), sum(term.above for term in terms)
        return math.hypot(*(term.below for term in terms)), math.hypot(*(term.above for term in terms))

    @property
    def interval(self) -> Interval | None:
        """Where the true value lies at 95%, with all that is stated for the bench left out."""
        if not any(term.adds in IN_THE_INTERVAL for term in self.terms):
            return None
        (below, above), (bias_below, bias_above) = self._half_widths("in quadrature"), self._half_widths("in full")
        return float(self - below - bias_below), float(self + above + bias_above)

    @property
    def guard_band(self) -> Interval:
        """The interval, with what is stated for the bench added in quadrature."""
        low, high = self.interval or (self, self)
        below, above = self._half_widths("as stated", "to the guard band alone")
        return float(self - math.hypot(self - low, below)), float(self + math.hypot(high - self, above))

    @property
    def half_width(self) -> float:
        """Of the interval, or zero if there is none."""
        low, high = self.interval or (0.0, 0.0)
        return (high - low) / 2


def _merged(terms: Iterable[Term]) -> list[Term]:
    by_cause: dict[tuple[str, bool], Term] = {}
    for term in terms:
        cause = term.name, term.adds == "to the guard band alone"
        if same := by_cause.get(cause):
            term = replace(term, at_low=same.at_low + term.at_low, at_high=same.at_high + term.at_high)
        by_cause[cause] = term
    return list(by_cause.values())


def interval_of(value: float | None) -> Interval | None:
    return value.interval if isinstance(value, Estimate) else None


def half_width_of(value: float | None) -> float:
    return value.half_width if isinstance(value, Estimate) else 0.0


def stray_product(name: str, margin_db: float) -> Term:
    """Give the term in a C/I for a product that is not the DUT's, `margin_db` under what was read, at any phase."""
    share = min(10 ** (-margin_db / 20), 0.9)  # nearer than that, the DUT's own product is simply not known
    return Term(name, -20 * math.log10(1 + share), -20 * math.log10(1 - share), "in full", "U-shaped")


class WithIntervals:
    """The base of a result's dataclass. Each field `x` that holds an `Estimate` gets a field `x_interval` beside it."""

    def __init_subclass__(cls) -> None:
        annotations: dict[str, Any] = {}
        for name, annotation in inspect.get_annotations(cls).items():
            annotations[name] = annotation
            if Estimate in (annotation, *typing.get_args(annotation)):
                annotations[f"{name}_interval"] = Interval | None
                setattr(cls, f"{name}_interval", dataclasses.field(init=False))
        cls.__annotations__ = annotations

    def __post_init__(self) -> None:
        for each in dataclasses.fields(self):  # type: ignore[arg-type]
            if not each.init:
                object.__setattr__(self, each.name, interval_of(getattr(self, each.name.removesuffix("_interval"))))

    def values(self) -> dict[str, Any]:
        """Give what it takes to make this result again."""
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {each.name: getattr(self, each.name) for each in fields if each.init}


def judge(figure: Estimate | None, least: float | None, most: float | None, rule: Rule = "guard-band") -> Verdict:
    """Judge a figure as ILAC-G8 does: with a guard band of its 95% uncertainty, or by simple acceptance.

    It passes if all of the band is within the limits, and fails if all of it is outside. A missing figure does neither.
    """
    if figure is None or not math.isfinite(figure):
        return "INCONCLUSIVE"
    low, high = (figure, figure) if rule == "simple" else figure.guard_band
    least, most = -math.inf if least is None else least, math.inf if most is None else most
    if least <= low and high <= most:
        return "PASS"
    return "FAIL" if high < least or low > most else "INCONCLUSIVE"


def severity(verdict: Verdict) -> int:
    """Sorts the worst verdict first."""
    return _WORST_FIRST.index(verdict)


def worst_of(verdicts: Iterable[Verdict]) -> Verdict | None:
    return min(verdicts, key=severity, default=None)
