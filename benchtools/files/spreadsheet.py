"""Writing for spreadsheets, so that users' text stays text."""

import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from benchtools.files.text import write_whole


def as_text(value: str) -> str:
    """For CSV: a spreadsheet would run text that begins like a formula. `from_text` undoes it."""
    return f"'{value}" if re.match(r"'*[=+\-@\t\r]", value) else value


def from_text(value: str) -> str:
    return value[1:] if re.match(r"'+[=+\-@\t\r]", value) else value


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    write_whole(path, "\ufeff" + text.getvalue())  # the mark tells Excel that it is UTF-8


def write_xlsx(path: Path, title: str, rows: Iterable[Iterable[Any]]) -> None:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book, data = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet(title)
    for row in rows:
        cells = [WriteOnlyCell(sheet, value) for value in row]
        for cell in cells:
            cell.data_type = "s" if isinstance(cell.value, str) else cell.data_type
        sheet.append(cells)
    book.save(data)
    write_whole(path, data.getvalue())
