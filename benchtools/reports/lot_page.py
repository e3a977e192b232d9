"""The summary of a production lot."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

from benchtools.reports.page import page
from benchtools.reports.plotting import BLUE, RED, Plot, finished, new_axes
from benchtools.reports.run_page import SIMULATED, plan_rows
from benchtools.reports.section import Link, Row, Section, number
from benchtools.results import Figure, Judgement
from benchtools.storage.record import AnyRecord

_FEWEST_PLOTTED = 5


def lot_page(
    title: str,
    headline: str,
    figures: Sequence[Figure],
    rows: Sequence[Sequence[Any]],
    records: Sequence[AnyRecord],
    limit: str,
    spread: Section | None = None,
    spec: Sequence[Judgement] = (),
    sheet: Section | None = None,
) -> str:
    """Each row has a serial, its verdict, a number for each of the `figures`, its count of tests, and its folder."""
    header = ["serial", "verdict", *(figure.heading for figure in figures), "tests", "certificate"]
    table = [
        [*(number(cell) if cell is None or isinstance(cell, float) else str(cell) for cell in cells), Link(folder)]
        for *cells, folder in rows
    ]
    notices = [SIMULATED] if any(record.simulated for record in records) else []
    about: list[Row] = []
    if records:
        about = [("Tested", f"{records[0].started[:10]} to {records[-1].started[:10]}"), *plan_rows(records[0])]
        about.append(("Limit", limit))
    for name, values in (("Part", {r.dut for r in records}), ("Operator", {r.operator for r in records})):
        about += [(name, text)] if (text := ", ".join(sorted(filter(None, values)))) else []
    sections = [Section("", headline, about, header, table)]
    if spread and len(rows) > 1:
        columns = [[row[2 + index] for row in rows if row[2 + index] is not None] for index in range(len(figures))]
        plots = [
            _histogram(figure, values, limit)
            for figure, values, limit in zip_longest(figures, columns, spec)
            if len(values) >= _FEWEST_PLOTTED
        ]
        sections.append(replace(spread, plots=plots))
    return page(title, [*sections, *([sheet] if sheet and sheet.table else [])], notices=notices)


def _histogram(figure: Figure, values: Sequence[float], limit: Judgement | None) -> Plot:
    axes = new_axes(f"{figure.name} ({figure.unit})", "Parts")
    axes.hist(values, bins=min(max(round(len(values) ** 0.5), 5), 30), color=BLUE, rwidth=0.9)
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    for index, end in enumerate(end for end in ((limit.min, limit.max) if limit else ()) if end is not None):
        axes.axvline(end, color=RED, linestyle="--", linewidth=1.2, label=None if index else "limit")
    return finished(axes, f"The worst {figure.heading}, of each part.")
