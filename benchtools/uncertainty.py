"""A figure's uncertainty budget, and how a figure is written with its uncertainty.

Each term's standard uncertainty follows from its distribution. They add in squares, and 1.96 times the result is the
expanded uncertainty, at about 95%.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from benchtools.estimate import COVERAGE_95, IN_THE_INTERVAL, Distribution, Estimate, Term
from benchtools.findings import INTERNAL

MismatchModel = Literal["u-shaped", "disc", "rayleigh"]

_DB_PER_NEPER = 20 / math.log(10)
_RAYLEIGH_MAXIMUM = math.sqrt(-2 * math.log(1 - 0.9973))  # a stated maximum, as the 99.73rd percentile, in sigmas
_MISMATCH: dict[MismatchModel, tuple[Distribution, float]] = {
    "u-shaped": ("U-shaped", _DB_PER_NEPER / math.sqrt(2)),
    "disc": ("disc", _DB_PER_NEPER / math.sqrt(8)),
    "rayleigh": ("Rayleigh", _DB_PER_NEPER * math.sqrt(2) / _RAYLEIGH_MAXIMUM**2),
}
"""The standard uncertainty in dB for each unit of the two reflections' product."""
_DIVISORS = {"rectangular": math.sqrt(3), "U-shaped": math.sqrt(2)}
_OPEN_DB = 60.0  # a term that reaches so far says only that there is no end on that side
_LOPSIDED = 1.5  # sides that differ by more than this ratio are each given
_MOST_CUT = 0.05  # of an uncertainty, by rounding it
_MOST_DECIMALS = 2  # no bench knows a thousandth of a decibel
_NEGLIGIBLE = 5e-5


def mismatch(name: str, first_vswr: float, second_vswr: float, model: MismatchModel = "u-shaped") -> Term:
    """Give the term for two reflections that face each other at an unknown phase.

    U-shaped takes the VSWRs as they are. The other models take them as maxima: `disc` with each reflection anywhere
    within its circle, and `rayleigh` with most of them far under it.
    """
    distribution, per_product_db = _MISMATCH[model]
    product = math.prod((vswr - 1) / (vswr + 1) for vswr in (first_vswr, second_vswr))
    return Term.stated(name, COVERAGE_95 * per_product_db * product, distribution)


def _standard_sides(term: Term) -> tuple[float, float]:
    """Give a term's standard uncertainty downward and upward."""
    divisor = _DIVISORS.get(term.distribution, COVERAGE_95) if term.adds == "in full" else COVERAGE_95
    below, above = (math.inf if side > _OPEN_DB else side / divisor for side in (term.below, term.above))
    return below, above


def passed_on(source: float | None, sensitivity: float) -> list[Term]:
    """Give a figure's terms for the budget of another that is worked out from it, and that has no interval itself."""
    counted = (each.times(sensitivity) for each in getattr(source, "terms", ()) if each.adds in IN_THE_INTERVAL)
    sides = ((each, *_standard_sides(each)) for each in counted)
    return [
        replace(term, at_low=-COVERAGE_95 * below, at_high=COVERAGE_95 * above, adds="to the budget alone")
        for term, below, above in sides
    ]


@dataclass(frozen=True)
class Contribution:
    name: str
    standard_db: float
    """After its sensitivity. A lopsided term counts with its longer side."""
    distribution: Distribution
    assumed: bool
    """Its size is a default, which the bench file does not state."""


@dataclass(frozen=True)
class Budget:
    """Its sizes are in dB. For a figure in percent or watts, they are that figure's relative error."""

    expanded_db: float
    """The whole uncertainty, at 95%."""
    terms: tuple[Contribution, ...]
    """The largest first."""
    not_included: tuple[str, ...]
    """The causes whose size nobody has stated."""
    below: float = field(default=0.0, metadata=INTERNAL, repr=False)
    above: float = field(default=0.0, metadata=INTERNAL, repr=False)
    """With `below`, the expanded uncertainty on each side, in the figure's unit. A bound has an infinite one."""

    @classmethod
    def of(cls, figure: Estimate, db_per_unit: float = 1.0) -> Self:
        counted = [each for each in figure.terms if each.adds not in ("to the guard band alone", "not included")]
        sides = [_standard_sides(each) for each in counted]
        terms = [
            Contribution(term.name, db_per_unit * standard, term.distribution, term.is_assumed)
            for term, both in zip(counted, sides, strict=True)
            if (standard := max(filter(math.isfinite, both), default=0.0)) > _NEGLIGIBLE
        ]
        return cls(
            expanded_db=COVERAGE_95 * math.hypot(*(each.standard_db for each in terms)),
            terms=tuple(sorted(terms, key=lambda each: -each.standard_db)),
            not_included=tuple(each.name for each in figure.terms if each.adds == "not included"),
            below=COVERAGE_95 * math.hypot(*(below for below, _ in sides)),
            above=COVERAGE_95 * math.hypot(*(above for _, above in sides)),
        )


class Budgeted(Estimate):
    """A measured figure with its budget. Its terms, and so its interval, stay those that its analysis gave it."""

    budget: Budget

    def __reduce__(self) -> tuple[Any, ...]:
        return (*super().__reduce__(), vars(self))


def with_budget(value: float, budget: Budget) -> Budgeted:
    figure = Budgeted(value, *getattr(value, "terms", ()))
    figure.budget = budget
    return figure


def budget_of(value: float | None) -> Budget | None:
    return value.budget if isinstance(value, Budgeted) else None


def _decimals(expanded: float) -> int:
    """An uncertainty has one significant digit, or two if it begins with a 1 or a 2."""
    return min(max(-math.floor(math.log10(min(max(expanded, _NEGLIGIBLE), _OPEN_DB) / 3)), 0), _MOST_DECIMALS)


def _rounded(expanded: float, decimals: int) -> str:
    """Round to the nearest, unless that would make the uncertainty notably smaller."""
    if expanded == math.inf:
        return "∞"
    steps = expanded * 10**decimals
    whole = round(steps) if round(steps) >= (1 - _MOST_CUT) * steps else math.ceil(steps)
    return f"{max(whole, 1) / 10**decimals:.{decimals}f}"


def rounded_uncertainty(expanded: float) -> tuple[str, int]:
    """Give an uncertainty as it is written, and how many decimals its figure deserves."""
    return _rounded(expanded, decimals := _decimals(expanded)), decimals


def _spread(budget: Budget) -> tuple[str, int]:
    """Give the words for an uncertainty, and how many decimals its figure deserves."""
    shorter, longer = sorted((budget.below, budget.above))
    if longer <= _LOPSIDED * shorter or _rounded(shorter, _MOST_DECIMALS) == _rounded(longer, _MOST_DECIMALS):
        words, decimals = rounded_uncertainty(longer)
        return f"± {words}", decimals
    decimals = _decimals(shorter)
    return f"+{_rounded(budget.above, decimals)}/-{_rounded(budget.below, decimals)}", decimals


def spread_in_words(budget: Budget) -> str:
    """Give "± 0.7"; or each side, as in "+1.5/-4.2", where they differ much."""
    return _spread(budget)[0]


def written(value: float, unit: str = "", decimals: int = 2) -> str:
    """Give "48.4 ± 0.7 dBm", rounded to what is known. A figure without a budget has so many `decimals`."""
    if (budget := budget_of(value)) is None:
        return f"{value:.{decimals}f} {unit}".rstrip()
    spread, decimals = _spread(budget)
    return f"{value:z.{decimals}f} {spread} {unit}".rstrip()
