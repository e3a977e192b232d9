"""The visible sheets of an xlsx, xls or ods workbook, as rows of text."""

import io
import itertools
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MAX_UNPACKED_BYTES = 400_000_000
_MOST_SHEET_ROWS = 2**20

Sheet = tuple[str, list[list[str]]]


class TooLargeError(Exception):
    pass


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLE))


def read_sheets(data: bytes, most_columns: int) -> list[Sheet]:
    """Give each sheet's name and rows. Raises `TooLargeError`, or whatever the libraries raise of a damaged file."""
    entries = zipfile.ZipFile(io.BytesIO(data)).infolist() if data.startswith(_ZIP) else []
    if sum(entry.file_size for entry in entries) > _MAX_UNPACKED_BYTES:
        raise TooLargeError
    is_xlsx = any(entry.filename.lower() == "xl/workbook.xml" for entry in entries)
    sheets = list(_by_openpyxl(data, most_columns) if is_xlsx else _by_calamine(data))
    if any(len(row) > most_columns for _, rows in sheets for row in rows):
        raise TooLargeError
    return sheets


def _text(value: Any) -> str:
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value.strip())
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e15
    return "" if value is None else str(int(value) if is_whole else value).removesuffix(" 00:00:00")


def _rows(rows: Iterable[Sequence[Any]], empty: str | None) -> list[list[str]]:
    """Without the cells that are only formatted, which may fill a sheet to its edges."""
    found: list[list[str]] = []
    for row in rows:
        left, cells = len(row) - row.count(empty), []
        for value in row if left else ():
            cells.append(_text(value))
            if not (left := left - (value != empty)):
                break
        found.append(cells)
    while found and not any(found[-1]):
        found.pop()
    return found


def _by_openpyxl(data: bytes, most_columns: int) -> Iterator[Sheet]:
    """It reads row by row. Calamine would hold the whole rectangle up to a stray cell, which can exhaust the memory."""
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()
                rows = sheet.iter_rows(values_only=True, max_col=most_columns + 1)
                yield sheet.title, _rows(itertools.islice(rows, _MOST_SHEET_ROWS), None)


def _by_calamine(data: bytes) -> Iterator[Sheet]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for sheet in book.sheets_metadata:
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible:
                yield sheet.name, _rows(book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False), "")
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's own errors are no Exception
            raise
        raise ValueError(str(error)) from None
