"""A table, whose columns are read as numbers however people write them."""

import contextlib
import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from benchtools.arrays import Mask, Reals
from benchtools.errors import InputError
from benchtools.files.cells import (
    SPELLINGS,
    UNITS,
    split_number,
    unit_of,
    words,
)
from benchtools.files.grid import Grid
from benchtools.findings import Finding, first_few
from benchtools.units import HERTZ, LARGEST_DB, MILLIWATTS

_OFFSETS_DB = {"dbm": 0.0, "db": 0.0, "dbc": 0.0, "dbfs": 0.0, "dbw": 30.0, "dbuv": -106.99, "dbmv": -46.99}
_MILLIWATTS_PER_SQUARE_VOLT = {"vrms": 20.0, "vpk": 10.0, "vpp": 2.5}
"""Of a sine wave in 50 ohms. Only the user can say which of these a column of volts holds."""
LEVEL_UNITS = (*_OFFSETS_DB, *MILLIWATTS, *_MILLIWATTS_PER_SQUARE_VOLT)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}


def filled_down(cells: list[str]) -> list[str]:
    """Give a column's cells, with each empty one taken for a merged one."""
    above = ""
    return [above := cell or above for cell in cells]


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
    decimal: str | None = None
    """The decimal mark, if the user has said which it is."""
    scales: dict[int, float] = field(default_factory=dict)
    """By column: the factor that the user has given for its numbers."""

    def only(self, is_kept: Mask) -> "Table":
        """Give a table of some of the rows. Each keeps its title, and what a merged cell above it holds."""
        kept, captions, title = np.flatnonzero(is_kept).tolist(), {}, ""
        titles = [title := self.captions.get(index, title) for index in range(len(self.rows))]
        for place, index in enumerate(kept):
            if titles[index] != (titles[kept[place - 1]] if place else ""):
                captions[place] = titles[index]
        rows = [self.rows[index] for index in kept]
        for column in self._merged_columns():
            cells = filled_down(self.texts(column))
            rows = [[*row[:column], cells[index], *row[column + 1 :]] for row, index in zip(rows, kept, strict=True)]
        return replace(self, rows=rows, lines=[self.lines[index] for index in kept], captions=captions, unreadable={})

    def _merged_columns(self) -> list[int]:
        """Give the columns that are filled in the first row and in few others, to the left of one that is full."""
        counts = [sum(map(bool, self.texts(column))) for column in range(len(self.header))]
        full = next((column for column, count in enumerate(counts) if 2 * count > len(self.rows)), 0)
        return [column for column in range(full) if self.texts(column)[0]]

    def name(self, column: int) -> str:
        return self.header[column] or f"column {column + 1}"

    def values(self, column: int) -> Reals:
        """Give a column's numbers for a look at it. Unlike `numbers`, it notes no cell as unreadable."""
        if column not in self._looked_at:
            noted = dict(self.unreadable)
            with contextlib.suppress(InputError):
                self._looked_at[column] = self.numbers(column)[0]
            self.unreadable = noted
        return self._looked_at.get(column, np.full(len(self.rows), math.nan))

    @cached_property
    def _looked_at(self) -> dict[int, Reals]:
        return {}

    def texts(self, column: int) -> list[str]:
        return [row[column] if column < len(row) else "" for row in self.rows]

    @cached_property
    def decimal_mark(self) -> str | None:
        """The mark that some cell uses where it cannot be grouping thousands."""
        if self.decimal:
            return self.decimal
        votes = {".": 0, ",": 0}
        for cell in (cell for row in self.rows[:2000] for cell in row):
            if (
                (match := split_number(cell))
                and (marks := re.findall("[.,]", match[2]))
                and not _GROUPED[marks[-1]].fullmatch(match[2])
            ):
                votes[marks[-1]] += marks.count(marks[-1]) == 1
        return max(votes, key=votes.__getitem__) if any(votes.values()) else None

    def _number(self, cell: str, line: int, may_be_large: bool) -> tuple[float, str]:
        match = split_number(cell)
        digits = re.sub("[' ’]", "", match[2]) if match else ""
        marks = re.findall("[.,]", digits)
        if marks and _GROUPED[marks[-1]].fullmatch(digits) and (len(marks) > 1 or may_be_large):
            decimal = self.decimal_mark or ("." if marks == ["."] else None)
            if len(marks) == 1 and decimal is None:
                raise InputError(
                    f"{self.origin}, line {line}: the comma in '{cell}' could mark decimals or thousands. Use a decimal"
                    ' point, and no grouping; or tell `analyze` which it is, with --decimal "," or --decimal "."'
                )
            digits = digits if len(marks) == 1 and decimal == marks[0] else digits.replace(marks[-1], "")
        elif len(set(marks)) == 2:
            digits = digits.replace(marks[0], "")
        with contextlib.suppress(ValueError):
            if match:
                sign, exponent, unit = match[1] or match[4], match[3] or "", SPELLINGS.get(match[5], match[5])
                return float(f"{sign}{digits.replace(',', '.')}{exponent}"), unit
        if cell:
            self.unreadable.setdefault(line, cell)
        return math.nan, ""

    def numbers(self, column: int, may_be_large: bool = False) -> tuple[Reals, list[str]]:
        """Give the values, NaN where a cell holds none, and the unit written in each cell."""
        cells, scale = self.texts(column), self.scales.get(column, 1.0)
        if not (may_be_large and self.decimal_mark == ","):
            try:
                values = np.array(cells, dtype=float)
                if np.abs(values).max(initial=0) < 1e30:
                    return scale * values, [""] * len(cells)
            except ValueError:
                pass
        parsed = [self._number(cell, line, may_be_large) for cell, line in zip(cells, self.lines, strict=True)]
        values = np.array([value for value, _ in parsed])
        return np.where(np.abs(values) < 1e30, scale * values, np.nan), [unit for _, unit in parsed]

    def unit(self, column: int) -> str:
        """Give the header's, or else the one that the first cells carry."""
        in_cells = (match[5] for cell in self.texts(column)[:50] if (match := split_number(cell)) and match[5])
        name = self.header[column]
        is_label = re.search(r"(?i)(^|\s|^p_)[as]$", name)  # 'Marker A' and 'P_a' are not in amperes
        return unit_of(name[:-1] if is_label else name) or next(in_cells, "")

    def _with_units(self, column: int, unit: str, allowed: Collection[str], large: bool) -> tuple[Reals, list[str]]:
        """A cell's own unit comes before `unit`. Only one that all cells share can be overruled."""
        values, own = self.numbers(column, large)
        is_overruled = len(set(own) - {""}) == 1 and unit not in own and unit != self.unit(column)
        units = [unit if is_overruled else each or unit for each in own]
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
        values, units = self._with_units(column, unit, LEVEL_UNITS, unit in MILLIWATTS)
        if unit in _MILLIWATTS_PER_SQUARE_VOLT:
            values, units = _MILLIWATTS_PER_SQUARE_VOLT[unit] * values**2, ["mw"] * len(units)
        scales = np.array([MILLIWATTS.get(each, 0.0) for each in units])
        from_watts = 10 * np.log10(np.where(values * scales > 0, values * scales, np.nan))
        values = np.where(scales > 0, from_watts, values + [_OFFSETS_DB.get(each, 0.0) for each in units])
        for index in np.flatnonzero(np.abs(values) > LARGEST_DB):  # an instrument's code for no reading
            self.unreadable.setdefault(self.lines[index], self.rows[index][column])
        return np.where(np.abs(values) > LARGEST_DB, np.nan, values)

    def require(self, *columns: Reals) -> None:
        """For tables in which no row may be left out."""
        for index in np.flatnonzero(np.isnan(columns).any(axis=0))[:1]:
            line = self.lines[index]
            problem = f"'{self.unreadable[line]}' is not a number" if line in self.unreadable else "a value is missing"
            raise InputError(f"{self.origin}, line {line}: {problem}. Correct it, or remove the row.")

    def skipped(self) -> list[Finding]:
        if not self.unreadable:
            return []
        shown = first_few([f"line {line} ('{cell[:20]}')" for line, cell in sorted(self.unreadable.items())], 5)
        return [Finding("cells-skipped", f"{self.origin}: what is no reading was left out: {shown}.")]


def named(*names: str, unless: Collection[str] = ()) -> Callable[[str], bool]:
    """Give the test for a header that has one of these words."""
    return lambda header: not set(words(header)).isdisjoint(names) and set(words(header)).isdisjoint(unless)


WIDTHS = ("bandwidth", "bw", "obw", "width")
is_frequency = named(
    *("frequency", "freq", "f", "fc", "center", "centre", *HERTZ),
    unless=(*WIDTHS, "rate", "spacing", "guard", "dbm", "db"),
)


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


def required_column(table: Table, what: str, matches: Callable[[str], bool]) -> int:
    return find_column(table, what, matches) or 0
