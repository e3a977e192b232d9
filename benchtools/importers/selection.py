"""The parts of a file that the user has chosen: a sheet, some rows, and the columns that are not to be ignored."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchtools.arrays import Mask
from benchtools.errors import InputError
from benchtools.files.cells import is_number
from benchtools.files.grid import Grid, sheet_of
from benchtools.files.table import Table, filled_down
from benchtools.findings import first_few
from benchtools.importers.columns import index_of

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_MOST_SHOWN = 8
LINE = "line"
"""In a filter, this stands for a row's number in the file."""


@dataclass(frozen=True)
class Filter:
    header: str
    sign: str
    value: str

    def __str__(self) -> str:
        return f"{self.header}{self.sign}{self.value}"


def parse_filter(text: str) -> Filter:
    if not (match := re.fullmatch(r"\s*(.+?)\s*(<=|>=|!=|==?|<|>)\s*(.*?)\s*", text)):
        raise InputError(f'--where {text}: write it as HEADER=VALUE, or with !=, <, <=, > or >=, as in "Pin>=-20".')
    if match[2] in _COMPARISONS and not is_number(match[3]):
        raise InputError(f"--where {text}: {match[2]} takes a number.")
    return Filter(match[1], match[2].replace("==", "="), match[3])


def chosen_sheets(grids: dict[str, Grid], sheet: str | None) -> dict[str, Grid]:
    """Keep the sheet of this name, or else of this number. A file that has just one is not asked."""
    if sheet is None or (len(grids) == 1 and not sheet_of(next(iter(grids)))):
        return grids
    named = [origin for origin in grids if sheet_of(origin).casefold().strip() == sheet.casefold().strip()]
    numbered = [origin for number, origin in enumerate(grids, 1) if str(number) == sheet]
    if not (found := named or numbered):
        names = ", ".join(f"'{sheet_of(origin)}'" for origin in grids)
        raise InputError(f"--sheet: there is no sheet '{sheet}' with anything in it. Choose from: {names}.")
    return {found[0]: grids[found[0]]}


def _cells_of(table: Table, header: str) -> Table | None:
    """Give the column that a filter names as a table of its own, with merged cells filled from above."""
    if (index := index_of(table, header)) is not None:
        cells = filled_down(table.texts(index))
    elif header.lower() == LINE:
        cells = list(map(str, table.lines))
    else:
        return None
    return Table(table.origin, [header], [[cell] for cell in cells], table.lines, decimal=table.decimal)


def applies_to(table: Table, wanted: Filter) -> bool:
    return wanted.header.lower() == LINE or index_of(table, wanted.header) is not None


def _passes(cells: Table, wanted: Filter) -> Mask:
    values, value = cells.values(0), Table("--where", [""], [[wanted.value]], [1]).values(0)[0]
    if wanted.sign in _COMPARISONS:
        return np.asarray(_COMPARISONS[wanted.sign](values, value))
    is_equal = np.array([cell.casefold() == wanted.value.casefold() for cell in cells.texts(0)])
    is_equal |= np.isclose(values, value, rtol=1e-9, atol=0)
    return is_equal if wanted.sign == "=" else ~is_equal


def filtered(table: Table, filters: Sequence[Filter]) -> Table:
    """Keep the rows that pass every filter. Several values that are given for one column are alternatives."""
    passed: dict[object, Mask] = {}
    for wanted in filters:
        if cells := _cells_of(table, wanted.header):
            key = wanted.header.casefold() if wanted.sign == "=" else wanted
            passed[key] = passed.get(key, False) | _passes(cells, wanted)
    return table.only(np.logical_and.reduce(list(passed.values()))) if passed else table


def no_rows_left(table: Table, filters: Sequence[Filter]) -> str:
    """Say why the filters leave nothing of a table, and what its columns hold."""
    held = {}
    for wanted in filters:
        if cells := _cells_of(table, wanted.header):
            found = list(dict.fromkeys(cells.texts(0)))
            held[wanted.header] = f"'{wanted.header}' holds {first_few(found, _MOST_SHOWN)}"
    typed = " and ".join(map(str, filters))
    return f"{table.origin} has no row with {typed}: {'; '.join(held.values())}. Change --where, or leave it out."


def without_columns(table: Table, headers: Sequence[str]) -> Table:
    """Empty the columns that are to be ignored. The others keep their numbers."""
    if not (ignored := {index_of(table, header) for header in headers} - {None}):
        return table

    def emptied(row: list[str]) -> list[str]:
        return ["" if index in ignored else cell for index, cell in enumerate(row)]

    return replace(table, header=emptied(table.header), rows=list(map(emptied, table.rows)))
