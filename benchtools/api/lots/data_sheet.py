"""A lot's figures as a data sheet gives them: the minimum, the typical and the maximum at each condition."""

import itertools
import math
import statistics
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from benchtools.api.derive import RunResult
from benchtools.conditions import Value, values_of
from benchtools.config.procedure import Procedure
from benchtools.findings import INTERNAL
from benchtools.reports.section import Section, number, table_of, view_of
from benchtools.results import Figure, corner_of, place_of, points_of
from benchtools.storage.lot import Attempt, SheetValues

_DECIMALS = 4


@dataclass(frozen=True)
class SheetLine:
    """Numbers are in the figure's unit."""

    step: str | None
    figure: str
    condition: str | None
    conditions: dict[str, Value]
    parts: int
    """How many have this figure there."""
    min: float
    typical: float
    """The median."""
    max: float
    upper_bounds: int
    """How many of the values lay in the noise, and count with their upper bounds."""
    heading: str = field(metadata=INTERNAL, repr=False)


def _figures(run: RunResult, results: Sequence[object]) -> Iterator[Figure]:
    """Give the figures that have limits, and then those that its report sets side by side."""
    yield from (each.judged for each in run.spec or ())
    if results and isinstance(procedure := run.record.procedure, Procedure):
        shown = view_of(run.kind.views, results[0]).figures(results) or procedure.figures.values()
        yield from (each for each in shown if not each.is_condition)


def sheet_values(run: RunResult) -> Iterator[SheetValues]:
    """Give what one test adds to the sheet."""
    for step, taken in (pair for pair in run.by_step() if pair[1].status == "complete"):
        by_condition: dict[str | None, list[object]] = {}
        for result in (each for each in taken.results if not view_of(taken.kind.views, each).is_aside(each)):
            by_condition.setdefault(place_of(result)[2], []).append(result)
        shown = _figures(taken, [each for results in by_condition.values() for each in results])
        for figure, (condition, results) in itertools.product({x.key: x for x in shown}.values(), by_condition.items()):
            values = [figure.of(point) for each in results for point in points_of(each)]
            bounds = sum(getattr(each, "pim_is_upper_bound", False) for each in results)
            if known := tuple(round(each, _DECIMALS) for each in values if each is not None and math.isfinite(each)):
                yield SheetValues(
                    step=step,
                    figure=figure.key,
                    heading=figure.heading,
                    condition=condition,
                    conditions=values_of(corner_of(results[0])),
                    values=known,
                    upper_bounds=bounds * (figure.unit in ("dBm", "dBc")),
                )


def data_sheet(attempts: Iterable[Attempt]) -> tuple[SheetLine, ...]:
    lines: dict[tuple[str, str, str | None], list[SheetValues]] = {}
    for each in (each for attempt in attempts for each in attempt.sheet):
        lines.setdefault((each.step, each.figure, each.condition), []).append(each)
    return tuple(map(_line, lines.values()))


def _line(parts: Sequence[SheetValues]) -> SheetLine:
    first, values = parts[0], [value for each in parts for value in each.values]
    return SheetLine(
        step=first.step or None,
        figure=first.figure,
        condition=first.condition,
        conditions=first.conditions,
        parts=len(parts),
        min=min(values),
        typical=statistics.median(values),
        max=max(values),
        upper_bounds=sum(each.upper_bounds for each in parts),
        heading=first.heading,
    )


def sheet_section(lines: Sequence[SheetLine]) -> Section:
    columns = {
        "step": [each.step or "" for each in lines],
        "figure": [each.heading for each in lines],
        "condition": [each.condition or "" for each in lines],
        "parts": [str(each.parts) for each in lines],
        "min": [number(each.min) for each in lines],
        "typical": [number(each.typical) for each in lines],
        "max": [number(each.max) for each in lines],
        "note": [f"{each.upper_bounds} upper bounds" if each.upper_bounds else "" for each in lines],
    }
    return table_of(columns, "Minimum, typical and maximum, over all parts and frequencies")
