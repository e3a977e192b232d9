"""Writing for spreadsheets, so that users' text stays text."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from benchtools.files.text import write_whole


def as_text(value: str) -> str:
    """For CSV: a spreadsheet would run text that begins like a formula. `from_text` undoes it."""
    return f"'{value}" if re.match(r"'*[=+\-@\t\r]", value) else value


def from_text(value: str) -> str:
    return value[1:] if re.match(r"'+[=+\-@\t\r]", value) else value


def as_csv(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return text.getvalue().encode("utf-8-sig", "replace")  # the mark tells Excel that it is UTF-8


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    write_whole(path, as_csv(rows))


def as_xlsx(sheets: Mapping[str, Iterable[Iterable[Any]]]) -> bytes:
    """Give a workbook with these sheets, by their titles. Text stays text even after it is edited."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book, data = openpyxl.Workbook(write_only=True), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            cells = list(row)
            for index, value in enumerate(cells):
                if isinstance(value, str):
                    cell = cells[index] = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
                    cell.data_type, cell.number_format = "s", "@"
            sheet.append(cells)
    book.save(data)
    return data.getvalue()


def write_xlsx(path: Path, title: str, rows: Iterable[Iterable[Any]]) -> None:
    write_whole(path, as_xlsx({title: rows}))
