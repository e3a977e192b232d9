"""A lot's figures as a data sheet gives them: the minimum, the typical and the maximum at each condition."""

import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from benchtools.api.derive import RunResult
from benchtools.conditions import Value, values_of
from benchtools.config.procedure import Procedure
from benchtools.findings import INTERNAL
from benchtools.reports.section import Section, number, view_of
from benchtools.results import Figure, corner_of, place_of, points_of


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
    of: Figure = field(metadata=INTERNAL, repr=False)


def _figures(run: RunResult, results: Sequence[object]) -> Iterator[Figure]:
    """Give the figures that have limits, and then those that its report sets side by side."""
    yield from (each.judged for each in run.spec or ())
    if results and isinstance(procedure := run.record.procedure, Procedure):
        shown = view_of(run.kind.views, results[0]).figures(results) or procedure.figures.values()
        yield from (each for each in shown if not each.is_condition)


def data_sheet(runs: Sequence[RunResult]) -> tuple[SheetLine, ...]:
    found: dict[tuple[str, str], tuple[Figure, dict[str | None, list[tuple[int, object, float]]]]] = {}
    for part, run in enumerate(runs):
        for step, taken in (pair for pair in run.parts() if pair[1].status == "complete"):
            results = [each for each in taken.results if not view_of(taken.kind.views, each).is_aside(each)]
            for figure in {each.key: each for each in _figures(taken, results)}.values():
                by_condition = found.setdefault((step, figure.key), (figure, {}))[1]
                for result in results:
                    values = (value for each in points_of(result) if (value := figure.of(each)) is not None)
                    by_condition.setdefault(place_of(result)[2], []).extend((part, result, float(x)) for x in values)
    return tuple(
        _line(step, figure, entries)
        for (step, _), (figure, by_condition) in found.items()
        for entries in by_condition.values()
        if entries
    )


def _line(step: str, figure: Figure, entries: Sequence[tuple[int, object, float]]) -> SheetLine:
    parts, results, values = zip(*entries, strict=True)
    is_a_level = figure.unit in ("dBm", "dBc")
    return SheetLine(
        step=step or None,
        figure=figure.key,
        condition=place_of(results[0])[2],
        conditions=values_of(corner_of(results[0])),
        parts=len(set(parts)),
        min=min(values),
        typical=statistics.median(values),
        max=max(values),
        upper_bounds=sum(is_a_level and getattr(each, "pim_is_upper_bound", False) for each in results),
        of=figure,
    )


def sheet_section(lines: Sequence[SheetLine]) -> Section:
    columns = {
        "step": [each.step or "" for each in lines],
        "figure": [each.of.heading for each in lines],
        "condition": [each.condition or "" for each in lines],
        "parts": [str(each.parts) for each in lines],
        "min": [number(each.min) for each in lines],
        "typical": [number(each.typical) for each in lines],
        "max": [number(each.max) for each in lines],
        "note": [f"{each.upper_bounds} upper bounds" if each.upper_bounds else "" for each in lines],
    }
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    title = "Minimum, typical and maximum, over all parts and frequencies"
    return Section(title, header=list(columns), table=list(zip(*columns.values(), strict=True)))
