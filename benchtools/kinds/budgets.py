"""The uncertainty budget of every figure of every kind: its own terms, with those of the bench."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from benchtools.config.accuracy import Accuracy
from benchtools.config.procedure import Procedure
from benchtools.estimate import Estimate, Term, interval_of
from benchtools.fitting.bench_faults import BenchFaults
from benchtools.results import Figure, place_of
from benchtools.uncertainty import Budget, Budgeted, with_budget
from benchtools.units import DB_PER_SHARE

_UNKNOWN_OF_A_FILE = tuple(map(Term.not_included, ("the instruments' accuracy", "path losses", "mismatch")))


def _db_per_unit(figure: Figure, value: float) -> float:
    return DB_PER_SHARE / abs(value) if figure.unit in ("%", "W") and value else 1.0


@dataclass(frozen=True)
class Budgets:
    """Of the results at one corner."""

    procedure: Procedure
    accuracy: Accuracy
    faults: BenchFaults

    def whole(self, figure: Figure, point: Any, result: Any) -> Estimate | None:
        """Give a figure with all the terms of its guard band and of its budget."""
        if (value := figure.of(point)) is None or not math.isfinite(value):
            return None
        input_hz, terms = place_of(result)[0], getattr(value, "terms", ())
        if interval_of(value) is None:  # it is taken to be as good as one reading
            reading = Term.normal("reading", 2 * self.procedure.uncertainty), self._drift(input_hz)
            terms = (*terms, *(each.times(1 / _db_per_unit(figure, value)) for each in reading))
        output_hz = input_hz and self.procedure.output_hz(input_hz)
        return Estimate(value, *terms).widened(*self.accuracy.terms(figure, value, input_hz, output_hz))

    def _drift(self, frequency_hz: float | None) -> Term:
        return Term.normal("drift", self.faults.drift_db(frequency_hz))

    def _of_one_level(self, point: Any, result: Any) -> Any:
        figures = (*self.procedure.figures.values(), *(figure for figure, _ in self.procedure.own_limits))
        wholes = (
            (figure, self.whole(figure, point, result)) for figure in figures if figure.key not in point.stated_figures
        )
        found = {figure.key: budgeted(figure, figure.of(point), whole) for figure, whole in wholes if whole is not None}
        return replace(point, uncertainty={key: each.budget for key, each in found.items()}, **found)

    def added_to(self, result: Any) -> Any:
        """Give a result whose figures have their budgets."""
        if not hasattr(result, "uncertainty"):
            return result
        if not hasattr(result, "points"):
            return self._of_one_level(result, result)
        points = tuple(self._of_one_level(point, result) for point in result.points)
        return replace(result, points=points, uncertainty=_widest(each.uncertainty for each in points))


def budgeted(figure: Figure, value: Any, whole: Estimate) -> Budgeted:
    return with_budget(value, Budget.of(whole, _db_per_unit(figure, value)))


def _widest(budgets: Iterable[dict[str, Budget]]) -> dict[str, Budget]:
    pairs = [pair for each in budgets for pair in each.items()]
    return dict(sorted(pairs, key=lambda pair: pair[1].expanded_db))


def with_budgets_of_a_file(result: Any, figures: Sequence[Figure]) -> Any:
    """Nothing is known of a file's bench. So its budgets hold the fits alone, and people are shown the intervals."""
    budgets = {
        figure.key: Budget.of(value.widened(*_UNKNOWN_OF_A_FILE), _db_per_unit(figure, value))
        for figure in figures
        if isinstance(value := figure.of(result), Estimate) and value.interval
    }
    return replace(result, uncertainty=budgets) if budgets else result
