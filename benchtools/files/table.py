"""The one reader of tables: it finds the header among titles and notes, and reads numbers as people write them."""

import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from benchtools.errors import InputError
from benchtools.files.grid import Grid, read_grids
from benchtools.findings import Finding
from benchtools.units import HERTZ, MILLIWATTS, plain

Reals = NDArray[np.float64]

UNITS = frozenset(
    {*HERTZ, *MILLIWATTS, "dbm", "dbw", "dbuv", "dbmv", "dbc", "dbfs", "db", "deg", "rad", "v", "mv", "a", "ma", "s"}
)
_SPELLINGS = {"watt": "w", "watts": "w", "degree": "deg", "degrees": "deg", "°": "deg", "radians": "rad", "volts": "v"}
_OFFSETS_DB = {"dbm": 0.0, "db": 0.0, "dbc": 0.0, "dbfs": 0.0, "dbw": 30.0, "dbuv": -106.99, "dbmv": -46.99}
_HEADER_WITHIN = 200
_CELL = re.compile(r"([+-]?)\s*(\d[\d.,' ’]*\d|\d[.,]?|[.,]\d+)(e[+-]?\d+)?(-?)\s*([a-z°]*)")
_QUANTITY = re.compile(r"(?i)(@ ?|\bat )?(?<![^\W_])(?:\d ?x ?)?\d+(?:[.,]\d+)? ?([kmg]hz|dbm|m?w|v)(?![^\W_])")
_SUMMARY = re.compile(r"(?i)(?:grand |sub)?(?:(totals?|sum|average|avg)|mean|median|min|max|std ?dev)( \w+)?:?")
_SIDES = frozenset({"lower", "upper", "low", "high", "left", "right", "lsb", "usb", "f1", "f2"})
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


def _plain(text: str) -> str:
    return text.strip() if text.isascii() else plain(unicodedata.normalize("NFKC", text))


def words(header: str) -> list[str]:
    """'RF Input Power (dBm)' and 'rfInput_power_dBm' give the same words."""
    text = re.sub(r"(?i)(dbmv|dbm|dbc|dbfs|dbw|dbuv|[kmg]hz)", lambda match: f" {match[1].lower()} ", _plain(header))
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|(?<=\d)(?=[A-Z][a-z]{2})", " ", text)
    return [_SPELLINGS.get(word, word) for word in re.findall(r"[^\W_]+|°", text.lower())]


def _unit_among(text: str) -> str:
    found = [word for word in words(text) if word in UNITS]
    return next((unit for unit in found if len(unit) > 2), found[-1] if found else "")


def without_quantities(header: str) -> str:
    """'Pout at 2 GHz (dBm)' is in dBm, and is no frequency; but the 2 in 'Tone 2 dBm' is part of a name."""
    header = _plain(header)

    def kept(match: re.Match[str]) -> str:
        rest = f"{header[: match.start()]} {header[match.end() :]}"
        is_setting = match[2].lower() in HERTZ and not re.search(r"(?i)freq|\bf\b|tone|carrier", rest)
        return " " if match[1] or is_setting or _unit_among(rest) else match[0]

    return _QUANTITY.sub(kept, header)


def unit_of(header: str) -> str:
    return _unit_among(without_quantities(header))


def _split(cell: str) -> re.Match[str] | None:
    text = _plain(cell).lower().lstrip("'").removeprefix("=").strip('"')
    match = _CELL.fullmatch(f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text)
    return match if match and (not match[5] or _SPELLINGS.get(match[5], match[5]) in UNITS) else None


def is_number(cell: str) -> bool:
    try:
        return math.isfinite(float(cell))
    except ValueError:
        return _split(cell) is not None


@dataclass
class Table:
    origin: str
    header: list[str]
    rows: Grid
    lines: list[int]
    """Each row's number in the file."""
    unreadable: dict[int, str] = field(default_factory=dict)
    """By line: cells that were asked for as numbers, and hold text."""
    captions: dict[int, str] = field(default_factory=dict)
    """By the index of a row: the title just above it, such as 'Vdd = 28 V' over one of several sweeps."""

    def texts(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark that some cell uses where it cannot be grouping thousands."""
        votes = {".": 0, ",": 0}
        for cell in (cell for row in self.rows[:2000] for cell in row):
            if (
                (match := _split(cell))
                and (marks := re.findall("[.,]", match[2]))
                and not _GROUPED[marks[-1]].fullmatch(match[2])
            ):
                votes[marks[-1]] += marks.count(marks[-1]) == 1
        return max(votes, key=votes.__getitem__) if any(votes.values()) else None

    def _number(self, cell: str, line: int, may_be_large: bool) -> tuple[float, str]:
        match = _split(cell)
        digits = re.sub("[' ’]", "", match[2]) if match else ""
        marks = re.findall("[.,]", digits)
        if marks and _GROUPED[marks[-1]].fullmatch(digits) and (len(marks) > 1 or may_be_large):
            decimal = self._decimal_mark or ("." if marks == ["."] else None)
            if len(marks) == 1 and decimal is None:
                raise InputError(
                    f"{self.origin}, line {line}: the comma in '{cell}' could mark decimals or thousands. Use a decimal"
                    " point, and no grouping."
                )
            digits = digits if len(marks) == 1 and decimal == marks[0] else digits.replace(marks[-1], "")
        elif len(set(marks)) == 2:
            digits = digits.replace(marks[0], "")
        try:
            assert match
            return float(f"{match[1] or match[4]}{digits.replace(',', '.')}{match[3] or ''}"), _SPELLINGS.get(
                match[5], match[5]
            )
        except (AssertionError, ValueError):
            if cell:
                self.unreadable.setdefault(line, cell)
            return math.nan, ""

    def numbers(self, column: int, may_be_large: bool = False) -> tuple[Reals, list[str]]:
        """The values, NaN where a cell holds none, and the unit written in each cell."""
        cells = self.texts(column)
        if not (may_be_large and self._decimal_mark == ","):
            try:
                values = np.array(cells, dtype=float)
                if np.abs(values).max(initial=0) < 1e30:
                    return values, [""] * len(cells)
            except ValueError:
                pass
        parsed = [self._number(cell, line, may_be_large) for cell, line in zip(cells, self.lines, strict=True)]
        values = np.array([value for value, _ in parsed])
        return np.where(np.abs(values) < 1e30, values, np.nan), [unit for _, unit in parsed]

    def unit(self, column: int) -> str:
        """The header's, or else the one that the first cells carry."""
        in_cells = (match[5] for cell in self.texts(column)[:50] if (match := _split(cell)) and match[5])
        name = self.header[column]
        is_label = re.search(r"(?i)(^|\s)[as]$", name)  # 'Marker A' is not in amperes
        return unit_of(name[:-1] if is_label else name) or next(in_cells, "")

    def _with_units(self, column: int, unit: str, allowed: Collection[str], large: bool) -> tuple[Reals, list[str]]:
        values, own = self.numbers(column, large)
        units = [each or unit for each in own]
        for each in set(units) - {"", *allowed}:
            raise InputError(
                f"{self.origin}: column '{self.header[column]}' is in '{each}', where one of {', '.join(allowed)} is"
                " needed."
            )
        return values, units

    def hz(self, column: int, unit: str = "", is_offset: bool = False) -> Reals:
        """A bare number is in hertz, unless that is too low to believe."""
        unit = unit or self.unit(column)
        values, units = self._with_units(column, unit, HERTZ, True)
        values = values * [HERTZ.get(each, 1.0) for each in units]
        if not unit and 0 < np.nanmax(values, initial=0) < (1e3 if is_offset else 1e5):
            name = self.header[column] or f"number {column + 1}"
            raise InputError(
                f"{self.origin}: column '{name}' has no unit, and is too low for hertz. Name it in the header, as in"
                " 'frequency (MHz)'."
            )
        return values

    def decibels(self, column: int, unit: str = "") -> Reals:
        """Watts and their kin come back as dBm. Ratios and dBFS come back as they are."""
        unit = unit or self.unit(column)
        values, units = self._with_units(column, unit, [*_OFFSETS_DB, *MILLIWATTS], unit in MILLIWATTS)
        scales = np.array([MILLIWATTS.get(each, 0.0) for each in units])
        from_watts = 10 * np.log10(np.where(values * scales > 0, values * scales, np.nan))
        values = np.where(scales > 0, from_watts, values + [_OFFSETS_DB.get(each, 0.0) for each in units])
        for index in np.flatnonzero(np.abs(values) > 400):  # an instrument's code for no reading
            self.unreadable.setdefault(self.lines[index], self.rows[index][column])
        return np.where(np.abs(values) > 400, np.nan, values)

    def require(self, *columns: Reals) -> None:
        """For tables in which no row may be left out."""
        for index in np.flatnonzero(np.isnan(columns).any(axis=0))[:1]:
            line = self.lines[index]
            problem = f"'{self.unreadable[line]}' is not a number" if line in self.unreadable else "a value is missing"
            raise InputError(f"{self.origin}, line {line}: {problem}. Correct it, or remove the row.")

    def skipped(self) -> list[Finding]:
        if not self.unreadable:
            return []
        shown = ", ".join(f"line {line} ('{cell[:20]}')" for line, cell in sorted(self.unreadable.items())[:5])
        more = f" and {len(self.unreadable) - 5} more" if len(self.unreadable) > 5 else ""
        return [Finding("cells-skipped", f"{self.origin}: text in a number's cell was left out: {shown}{more}.")]


def _is_unit_row(row: list[str]) -> bool:
    filled = [cell for cell in row if cell.strip("-–")]
    units = [cell for cell in filled if len(words(cell)) <= 3 and unit_of(cell) and not re.search(r"\d", cell)]
    return bool(filled) and 2 * len(units) >= len(filled) and not any(map(is_number, filled))


def _is_side_row(row: list[str]) -> bool:
    """'lower' and 'upper', under a name in a merged cell."""
    found = {word for cell in row for word in words(cell)}
    return bool(found & _SIDES) and found <= _SIDES | UNITS


def _under(header: list[str], row: list[str]) -> list[str]:
    """The header, joined with its second row."""
    names: list[str] = []
    group = ""
    for name, more in itertools.zip_longest(header, row, fillvalue=""):
        group = name or (group if _is_side_row([more]) else "")
        names.append(f"{group} {more}".strip())
    return names


def _is_note(row: list[str], table: Table, strict: bool) -> bool:
    filled = [cell for cell in row if cell]
    if not filled:
        return True
    label, place = filled[0], row.index(filled[0])
    above = "".join(table.rows[-1][place : place + 1]) if table.rows else ""
    is_numbered = re.fullmatch(r"#\d+", label) and (above.startswith("#") or (not above and int(label[1:]) <= 1))
    if label.startswith(("#", "//", "!", "%")):
        return not (is_numbered or re.fullmatch(r"#[A-Z/0]+[!?]|#N/A", label))
    if is_number(label):
        return len(filled) == 1 and _is_title(row, table)
    # In a column of names, 'Max gain' is a setting and 'Mean Well' a maker.
    if (summary := _SUMMARY.fullmatch(label)) and (not strict or is_number(above) or (summary[1] and table.rows)):
        return True
    if strict:
        return len(filled) == 1 or not re.search(r"\w", "".join(filled))
    return _is_title(row, table) or (
        not any(map(is_number, filled))
        and (
            len(filled) < max(sum(map(bool, table.header)), 2) or not re.search(r"\w", "".join(filled)) or " " in label
        )
    )


def _is_title(row: list[str], table: Table) -> bool:
    """'2 GHz' alone, or a setting and its value such as 'Frequency:, 2000, MHz', in place of a row of readings."""
    filled = [cell for cell in row if cell]
    if is_number(filled[0]):
        unit = _unit_among(re.sub(r"[\d.,]+", " ", filled[0]))
        return (
            bool(unit) and unit != unit_of("".join(table.header[row.index(filled[0]) :][:1])) and unit in {*HERTZ, "v"}
        )
    is_setting = re.search(r"(?i)^(freq|spacing|supply|v(dd|cc|ds)|temp)|[:=]$", filled[0])
    return bool(is_setting) and sum(map(is_number, filled)) == 1 and not any(row[3:])


def tables_in(origin: str, grid: Grid, is_name: Callable[[str], bool], strict: bool = False) -> list[Table]:
    """`is_name` knows the column names that the caller wants. A second, different header begins a second table.

    `strict` keeps rows of several cells that hold no number, so that the caller can refuse them.
    """

    def score(row: list[str]) -> int:
        return 0 if any(map(is_number, row)) else len({cell for cell in row if cell and is_name(cell)})

    def is_data(row: list[str]) -> bool:
        return sum(map(is_number, row)) >= 2

    head = grid[:_HEADER_WITHIN]
    start = max(range(len(head)), key=lambda index: (min(score(head[index]), 2), -index))
    first_data = next((index for index in range(start, len(head)) if is_data(head[index])), len(head))
    above = [index for index in range(first_data) if any(head[index]) and not any(map(is_number, head[index]))]
    named = [index for index in above if index >= start or not score(head[start])]
    start = max(named, key=lambda index: (score(head[index]), not _is_unit_row(head[index]), index), default=-1)
    first_row = grid[start] if start >= 0 else [""] * len(head[min(first_data, len(head) - 1)])
    names = [cell.lstrip("#%! ") for cell in first_row]
    tables = [Table(origin, names, [], [])]
    second_rows: Grid = []
    titles = [row for row in grid[: max(start, 0)] if any(row)][-1:]
    for line, row in enumerate(grid[start + 1 :], start + 2):
        table = tables[-1]
        if not (len(row) > 1 and row[1] and is_number(row[0])):
            if [cell.lstrip("#%! ") for cell in row if cell] == [cell for cell in names if cell] or row in second_rows:
                continue
            is_second_row = _is_side_row(row) or (
                _is_unit_row(row) and not (table.rows and any(set(words(cell)) - UNITS for cell in row))
            )
            if is_second_row:
                if table.rows:  # the same names again, in other units
                    tables.append(table := Table(f"{origin} from line {line}", names, [], []))
                    second_rows = []
                table.header = _under(table.header, row)
                second_rows.append(row)
                continue
            if table.rows and score(row) >= 2:
                tables.append(Table(f"{origin} from line {line}", names := row, [], []))
                second_rows = []
                continue
            if _is_note(row, table, strict):
                titles += [row] if re.search(r"\w", "".join(row)) else []
                continue
        if any(map(is_number, row[len(table.header) :])):
            raise InputError(
                f"{origin}, line {line} has more numbers than the header has names. If commas mark decimals, "
                "separate the columns with semicolons; else name every column."
            )
        if titles:
            table.captions[len(table.rows)], titles = " ".join(filter(None, titles[-1])).lstrip("#%!/ "), []
        table.rows.append(row)
        table.lines.append(line)
    return [table for table in tables if table.rows]


def read_table(path: Path, is_name: Callable[[str], bool]) -> Table:
    """A file's only table. Sheets with none of the wanted names, such as notes, are passed over."""
    tables = [
        table for origin, grid in read_grids(path).items() for table in tables_in(origin, grid, is_name, strict=True)
    ]
    named = [table for table in tables if sum(map(is_name, table.header)) >= 2] or tables[:1]
    if not named:
        raise InputError(f"{path.name} has no rows of numbers under a header. Check that it is the right file.")
    if len(named) > 1:
        raise InputError(f"{path.name} holds several tables ({'; '.join(table.origin for table in named)}). Keep one.")
    return named[0]


def in_dbm(table: Table, columns: list[int]) -> list[int]:
    """Of one level that is given in several units, the column in dBm."""
    stems = {tuple(word for word in words(table.header[index]) if word not in UNITS) for index in columns}
    return [index for index in columns if len(stems) == 1 and unit_of(table.header[index]) == "dbm"]


def find_column(table: Table, what: str, matches: Callable[[str], bool], required: bool = True) -> int | None:
    found = [index for index, name in enumerate(table.header) if name and matches(name)]
    found = in_dbm(table, found) or found
    if len(found) > 1:
        raise InputError(
            f"{table.origin}: '{table.header[found[0]]}' and '{table.header[found[1]]}' could both be the {what}."
            " Rename or remove one."
        )
    if required and not found:
        raise InputError(
            f"{table.origin} has no {what} column; its columns are"
            f" {', '.join(filter(None, table.header)) or 'unnamed'}. Name one '{what}'."
        )
    return found[0] if found else None
