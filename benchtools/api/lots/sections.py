"""A lot as the terminal, its page and its document show it."""

from collections.abc import Sequence
from dataclasses import replace

from benchtools.api.lots.data_sheet import sheet_section
from benchtools.api.lots.definition import Column, limits_in_words, title_of
from benchtools.api.lots.summary import FEWEST_FOR_CPK, Lot, by_serial
from benchtools.findings import Finding, first_few
from benchtools.reports.overview import limit_in_words
from benchtools.reports.page import page
from benchtools.reports.plotting import BLUE, RED, Plot, finished, new_axes, plain
from benchtools.reports.remarks import remarks_on
from benchtools.reports.run_page import SIMULATED
from benchtools.reports.section import Link, Row, Section, labelled, number, table_of
from benchtools.reports.traceability import document_number
from benchtools.storage.lot import Attempt

_MOST_ACROSS = 6
"""Figures that fit in a row of the table of parts."""
_FEWEST_PLOTTED = 5
_MOST_NAMED = 12  # serials in one remark


def headline(lot: Lot) -> str:
    if not lot.parts:
        return "No part has been tested yet"
    return (
        f"Yield {_percent(lot.yield_percent)}: {lot.passed} passed, {lot.failed} failed, {lot.inconclusive}"
        f" inconclusive. First pass {_percent(lot.first_pass_yield_percent)}"
    )


def _percent(value: float | None) -> str:
    """One part in 5,000 that has not passed must not round to 100%."""
    return f"{min(value or 0.0, 99.9) if value != 100 else value:.1f}%"


def _cell(attempt: Attempt, column: Column, with_uncertainty: bool) -> str:
    if (value := attempt.figures.get(column.key)) is None:
        return "-"
    under = "under " * (
        column.key in attempt.upper_bounds and column.figure.unit in ("dBm", "dBc") and column.is_highest
    )
    return under + (attempt.in_words.get(column.key, number(value)) if with_uncertainty else number(value))


def _figure_columns(
    tests: Sequence[Attempt], columns: Sequence[Column], with_uncertainty: bool = False
) -> list[tuple[str, list[str]]]:
    return [(each.figure.heading, [_cell(test, each, with_uncertainty) for test in tests]) for each in columns]


def _table(columns: Sequence[tuple[str, Sequence[str]]], title: str = "") -> Section:
    """Two limits may give two columns one heading."""
    header = [name for name, _ in columns]
    return Section(title, header=header, table=list(zip(*(cells for _, cells in columns), strict=True)))


def parts_section(lot: Lot) -> Section:
    """A sequence may have more figures than fit across a screen. The lot's files have them all."""
    shown = lot.columns if len(lot.columns) <= _MOST_ACROSS else ()
    names = [("serial", [each.serial for each in lot.parts]), ("verdict", [each.verdict for each in lot.parts])]
    table = _table([*names, *_figure_columns([each.counted for each in lot.parts], shown)])
    return replace(table, headline=headline(lot))


def parts_in_full(lot: Lot, columns: Sequence[Column], title: str) -> Section:
    tests = [each.counted for each in lot.parts]
    return _table(
        [
            ("serial", [each.serial for each in lot.parts]),
            ("verdict", [each.verdict for each in lot.parts]),
            *_figure_columns(tests, columns, with_uncertainty=True),
            ("tests", [str(each.tests) for each in lot.parts]),
            ("test number", [document_number(each.started, each.id) for each in tests]),
        ],
        title,
    )


def _note(test: Attempt, counts: bool) -> str:
    notes = {"not finished": test.status != "complete", "another bench or model": test.differs, "counts": counts}
    return ", ".join(words for words, holds in notes.items() if holds)


def remarks_on_parts(lot: Lot) -> list[str]:
    """Give the remarks of the tests that count, each with the parts that it concerns."""
    serials: dict[str, list[str]] = {}
    judged = [each.figure for each in lot.columns if each.limit]
    for part in lot.parts:
        codes = (*part.counted.cautions, *["lot-mixed"] * bool(part.counted.differs))
        for remark in remarks_on((Finding(code, "") for code in codes), judged):
            serials.setdefault(remark, []).append(part.serial)

    def named(listed: Sequence[str]) -> str:
        if len(listed) == len(lot.parts) > 1:
            return "All parts"
        return f"Serial {first_few(listed, _MOST_NAMED)}"

    return [f"{named(listed)}: {remark}" for remark, listed in serials.items()]


def retests_section(lot: Lot) -> Section:
    """Give every test of each serial that has had more than one."""
    tests = [each for listed in by_serial(lot.record.attempts).values() if len(listed) > 1 for each in listed]
    counted = {each.run for each in lot.parts}
    columns: dict[str, Sequence[str]] = {
        "serial": [each.serial for each in tests],
        "tested": [each.started[:16].replace("T", " ") for each in tests],
        "operator": [each.operator or "" for each in tests],
        "verdict": [each.verdict for each in tests],
        "note": [_note(each, each.run in counted) for each in tests],
        "test number": [document_number(each.started, each.id) for each in tests],
        "certificate": [Link(each.run) for each in tests],
    }
    return table_of(columns, "Parts that were tested again")


def spread_section(lot: Lot) -> Section:
    by_key = {each.key: each for each in lot.columns}
    limits = [by_key[each.figure].limit for each in lot.spreads]
    columns = {
        "figure": [by_key[each.figure].figure.heading for each in lot.spreads],
        "limit": [limit_in_words(each.min, each.max) if each else "-" for each in limits],
        "parts": [str(each.count) for each in lot.spreads],
        **{key: [number(getattr(each, key)) for each in lot.spreads] for key in ("min", "median", "max")},
        "std. dev.": [number(each.deviation) for each in lot.spreads],
        "Cpk": [number(each.cpk) for each in lot.spreads],
    }
    is_lacking = any(limit and each.cpk is None for limit, each in zip(limits, lot.spreads, strict=True))
    why = ("Cpk", f"It takes {FEWEST_FOR_CPK} parts or more, none of which read only an upper bound.")
    return table_of(columns, "Spread over the lot", [why] * is_lacking)


def histograms(lot: Lot) -> list[Plot]:
    """Give one for each figure that has a limit."""
    limited = {each.key: each for each in lot.columns if each.limit}
    spreads = (each for each in lot.spreads if each.figure in limited and each.count >= _FEWEST_PLOTTED)
    return [_histogram(limited[each.figure], each.values) for each in spreads]


def _histogram(column: Column, values: Sequence[float]) -> Plot:
    axes = new_axes(plain(f"{column.figure.title} ({column.figure.unit})"), "Parts")
    axes.hist(values, bins=min(max(round(len(values) ** 0.5), 5), 30), color=BLUE, rwidth=0.9)
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.axvline(column.end or 0.0, color=RED, linestyle="--", linewidth=1.2, label="limit")
    return finished(axes, f"{column.figure.title}, of each part.")


def tested_rows(lot: Lot) -> list[Row]:
    days = sorted(filter(None, (each.started[:10] for each in lot.record.attempts)))
    operators = ", ".join(sorted({each.operator for each in lot.record.attempts if each.operator}))
    rows = [("Tested", " to ".join(dict.fromkeys(days[:1] + days[-1:]))), ("Operator", operators)]
    return [each for each in rows if each[1]]


def is_simulated(lot: Lot) -> bool:
    return any(each.simulated for each in lot.record.attempts)


def lot_page(lot: Lot) -> str:
    parts = parts_in_full(lot, lot.columns, "Parts")
    links = [[*cells, Link(part.run)] for cells, part in zip(parts.table, lot.parts, strict=True)]
    about = [*tested_rows(lot), *labelled("Limits", limits_in_words(lot.record.steps))]
    details = [
        replace(spread_section(lot), plots=histograms(lot)) if len(lot.parts) > 1 else Section(),
        retests_section(lot),
        replace(parts, header=[*parts.header, "certificate"], table=links),
        sheet_section(lot.data_sheet),
    ]
    return page(
        title_of(lot.record),
        [Section(headline=headline(lot), rows=about)],
        lot.warnings,
        [each for each in details if each.table],
        subtitle=", ".join(filter(None, [f"Lot {lot.name}", lot.dut])),
        notices=[SIMULATED] * is_simulated(lot),
    )
