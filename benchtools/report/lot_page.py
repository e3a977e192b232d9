"""The summary of a production lot."""

from collections.abc import Sequence
from typing import Any

from benchtools.report.page import page
from benchtools.report.run_page import SIMULATED, plan_rows
from benchtools.report.section import Link, Row, Section, number
from benchtools.storage.runs import Record


def lot_page(headline: str, rows: Sequence[Sequence[Any]], records: Sequence[Record]) -> str:
    header = ["serial", "verdict", "PIM, dBm", "PIM, dBc", "margin, dB", "tests", "certificate"]
    table = [
        [*(number(cell) if cell is None or isinstance(cell, float) else str(cell) for cell in cells), Link(folder)]
        for *cells, folder in rows
    ]
    notices = [SIMULATED] if any(record.simulated for record in records) else []
    about: list[Row] = []
    if records:
        limit = records[0].procedure.get("limit")
        about = [("Tested", f"{records[0].started[:10]} to {records[-1].started[:10]}"), *plan_rows(records[0])]
        about.append(
            ("Limit", f"{limit['value']:g} {limit['unit']}" if limit else "a system requirement, by prediction")
        )
    for name, values in (("Part", {r.dut for r in records}), ("Operator", {r.operator for r in records})):
        about += [(name, text)] if (text := ", ".join(sorted(filter(None, values)))) else []
    return page("PIM test lot", [Section("", headline, about, header, table)], notices=notices)
