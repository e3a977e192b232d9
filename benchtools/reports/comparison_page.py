"""Runs laid over one another, with their differences."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from benchtools.findings import INTERNAL, Finding
from benchtools.reports.page import page
from benchtools.reports.plotting import Plot, finished, new_axes, plain
from benchtools.reports.run_page import SIMULATED
from benchtools.reports.section import Curve, Section, View, number
from benchtools.reports.trends import FREQUENCY, SPACING, is_plotted, lines_along, styles, trend_plot
from benchtools.results import Figure, label, place_of
from benchtools.storage.record import AnyRecord

_METHOD = (
    "The uncertainty is at 95%, so one difference in twenty may pass it by chance. It includes the instruments' stated"
    " accuracy only where the runs had other instruments or losses. It cannot know of cables that were moved."
)


@dataclass(frozen=True)
class Difference:
    """One figure of one run, less the first run's. Numbers are in the figure's unit."""

    run: str
    figure: str
    frequency_hz: float | None
    spacing_hz: float | None
    condition: str | None
    reference: float
    value: float
    difference: float
    uncertainty: float | None
    """None where either has no interval, or `note` says why they cannot be compared."""
    beyond_uncertainty: bool | None
    note: str
    compared: Figure = field(metadata=INTERNAL, repr=False)

    @property
    def cells(self) -> list[str]:
        said = {True: "yes", False: "no", None: self.note or "unknown"}[self.beyond_uncertainty]
        where = label(self.frequency_hz, self.spacing_hz, self.condition)
        numbers = (number(self.reference), number(self.value), f"{self.difference:+.2f}", number(self.uncertainty))
        return [self.run, self.compared.heading, where, *numbers, said]


_HEADER = ["run", "figure", "at", "reference", "value", "difference", "+/-", "beyond it"]


def differences_section(reference: str, differences: Sequence[Difference]) -> Section:
    """For each run and figure, the largest difference."""
    groups: dict[tuple[str, str], list[Difference]] = {}
    for each in differences:
        groups.setdefault((each.run, each.figure), []).append(each)
    table, is_band = [], len(groups) < len(differences)
    for group in groups.values():
        largest = max(group, key=lambda each: (bool(each.beyond_uncertainty), not each.note, abs(each.difference)))
        count = f"{sum(bool(each.beyond_uncertainty) for each in group)} of {len(group)}"
        count = "-" if all(each.beyond_uncertainty is None for each in group) else count
        table.append([*largest.cells, *([count] if is_band else [])])
    judged = [each.beyond_uncertainty for each in differences if each.beyond_uncertainty is not None]
    headline = f"{sum(judged)} of {len(judged)} differences from {reference} are beyond the uncertainty"
    headline = headline if judged else f"No difference from {reference} can be judged"
    return Section(
        "The largest differences" * is_band, headline, header=[*_HEADER, *(["in all"] * is_band)], table=table
    )


def _trends(figures: Sequence[Figure], results: Mapping[str, Sequence[object]]) -> Iterator[Plot]:
    for axis in (FREQUENCY, SPACING):
        lines: dict[str, Sequence[object]] = {}
        for name, own in results.items():
            found = lines_along(own, axis)
            lines |= {f"{name}, {line}" if len(found) > 1 else name: points for line, points in found.items()}
        lone = {name: own for name, own in results.items() if len(own) == 1 and place_of(own[0])[axis]}
        for figure in figures if lines else ():
            if is_plotted(figure, axis) and any(
                figure.of(each) is not None for points in lines.values() for each in points
            ):
                yield trend_plot(figure, axis, lines | lone)


def _curves(view: View[Any], results: Mapping[str, Sequence[object]]) -> Iterator[Plot]:
    """Against level, at the middle one of the first run's places."""
    firsts = next(iter(results.values()))
    place = place_of(firsts[len(firsts) // 2])
    drawn: dict[str, list[tuple[str, dict[str, Any], Curve]]] = {}
    for (name, own), style in zip(results.items(), styles(), strict=False):
        for result in own if len(own) == 1 else [each for each in own if place_of(each) == place]:
            where = "" if place_of(result) == place else label(*place_of(result))
            for curve in view.curves(result):
                drawn.setdefault(curve.caption, []).append((", ".join(filter(None, [name, where])), style, curve))
    for caption, curves in drawn.items():
        axes = new_axes(curves[0][2].x_label, curves[0][2].y_label)
        for name, style, curve in curves:
            axes.plot(curve.x, curve.y, linewidth=1.1, markersize=3, label=plain(name), **style)
        yield finished(axes, f"{caption} {label(*place)}".strip())


def comparison_page(
    view: View[Any],
    figures: Sequence[Figure],
    results: Mapping[str, Sequence[object]],
    records: Mapping[str, AnyRecord],
    differences: Sequence[Difference],
    summary: Section,
    warnings: Sequence[Finding],
) -> str:
    """`results` and `records` are by the runs' names, with the reference first. `summary` is of the `differences`."""
    plots = Section(plots=[*_trends(figures, results), *_curves(view, results)])
    about = [(name, f"{each.kind}, {each.started.replace('T', ' ')}, {each.status}") for name, each in records.items()]
    details = [Section("Runs", rows=[*about, ("Method", _METHOD)])]
    if len(summary.table) < len(differences):
        details.append(Section("All differences", header=_HEADER, table=[each.cells for each in differences]))
    notices = [SIMULATED] if any(each.simulated for each in records.values()) else []
    return page("Comparison of runs", [summary, plots], warnings, details, notices=notices)
