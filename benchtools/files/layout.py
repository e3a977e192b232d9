"""Finding the tables in a grid: their headers and rows, among titles and notes, upright or transposed."""

import itertools
import re
from collections.abc import Callable
from pathlib import Path

from benchtools.errors import InputError
from benchtools.files.cells import (
    UNITS,
    is_number,
    unit_among,
    unit_of,
    words,
)
from benchtools.files.grid import Grid, read_grids
from benchtools.files.table import Table
from benchtools.units import HERTZ

IsName = Callable[[str], bool]

_HEADER_WITHIN = 200
_SUMMARY = re.compile(r"(?i)(?:grand |sub)?(?:(totals?|sum|average|avg)|mean|median|min|max|std ?dev)( \w+)?:?")
_SIDES = frozenset({"lower", "upper", "low", "high", "left", "right", "lsb", "usb", "f1", "f2"})

_FEWEST_READINGS = 3
_MOST_ROWS = 5000


def _is_unit_row(row: list[str]) -> bool:
    filled = [cell for cell in row if cell.strip("-–")]
    units = [cell for cell in filled if len(words(cell)) <= 3 and unit_of(cell) and not re.search(r"\d", cell)]
    return bool(filled) and 2 * len(units) >= len(filled) and not any(map(is_number, filled))


def _is_side_row(row: list[str]) -> bool:
    """'lower' and 'upper', under a name in a merged cell."""
    found = {word for cell in row for word in words(cell)}
    return bool(found & _SIDES) and found <= _SIDES | UNITS


def _under(header: list[str], row: list[str]) -> list[str]:
    """Give the header, joined with its second row."""
    names: list[str] = []
    group = ""
    for name, more in itertools.zip_longest(header, row, fillvalue=""):
        group = name or (group if _is_side_row([more]) else "")
        names.append(f"{group} {more}".strip())
    return names


def _is_note(row: list[str], table: Table, strict: bool) -> bool:
    """Say whether a row is blank, a comment, a title, a total or a sentence. With `strict`, words alone are none."""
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
    is_rule = not re.search(r"\w", "".join(filled))
    if strict:
        return len(filled) == 1 or is_rule
    is_short = len(filled) < max(sum(map(bool, table.header)), 2)
    return _is_title(row, table) or (not any(map(is_number, filled)) and (is_short or is_rule or " " in label))


def _is_title(row: list[str], table: Table) -> bool:
    """'2 GHz' alone, or a setting and its value such as 'Frequency:, 2000, MHz', in place of a row of readings."""
    filled = [cell for cell in row if cell]
    if is_number(filled[0]):
        unit = unit_among(re.sub(r"[\d.,]+", " ", filled[0]))
        return (
            bool(unit) and unit != unit_of("".join(table.header[row.index(filled[0]) :][:1])) and unit in {*HERTZ, "v"}
        )
    is_setting = re.search(r"(?i)^(freq|spacing|supply|v(dd|cc|ds)|temp)|[:=]$", filled[0])
    return bool(is_setting) and sum(map(is_number, filled)) == 1 and not any(row[3:])


def _known_names(row: list[str], is_name: IsName) -> int:
    return 0 if any(map(is_number, row)) else len({cell for cell in row if cell and is_name(cell)})


def _header(grid: Grid, is_name: IsName) -> tuple[int, list[str]]:
    """Give the header's index and its names. Without one, -1 and as many empty names as there are columns."""
    head = grid[:_HEADER_WITHIN]
    scores = [_known_names(row, is_name) for row in head]
    # The table begins at the first row with two known names, or else with one. Numbers above it are settings.
    top = next((index for least in (2, 1) for index, score in enumerate(scores) if score >= least), 0)
    data = next((index for index in range(top, len(head)) if sum(map(is_number, head[index])) >= 2), len(head))
    wordy = [index for index in range(top, data) if any(head[index]) and not any(map(is_number, head[index]))]
    if not wordy:
        return -1, [""] * len(head[min(data, len(head) - 1)])
    # Of the rows from there to the data: the most names; then names rather than units; then the nearest.
    start = max(wordy, key=lambda index: (scores[index], not _is_unit_row(head[index]), index))
    above = head[start - 1] if start - 1 in wordy and scores[start - 1] >= 2 else []
    # A name in a cell that is merged downward stands in the upper row alone.
    names = itertools.zip_longest(_uncommented(head[start]), above, fillvalue="")
    return start, [name or (upper if is_name(upper) else "") for name, upper in names]


def _uncommented(row: list[str]) -> list[str]:
    return [cell.lstrip("#%! ") for cell in row]


def _is_second_row(row: list[str], table: Table) -> bool:
    """Of a header. Below rows of data, only units and nothing else make one."""
    has_other_words = any(set(words(cell)) - UNITS for cell in row)
    return _is_side_row(row) or (_is_unit_row(row) and not (table.rows and has_other_words))


def tables_in(origin: str, grid: Grid, is_name: IsName, strict: bool = False) -> list[Table]:
    """`is_name` knows the column names that the caller wants. A second, different header begins a second table.

    `strict` keeps rows of several cells that hold no number, so that the caller can refuse them.
    """
    grid = upright(grid, is_name)
    start, names = _header(grid, is_name)
    tables = [Table(origin, names, [], [])]
    second_rows: Grid = []
    titles = [row for row in grid[: max(start, 0)] if any(row)][-1:]
    for line, row in enumerate(grid[start + 1 :], start + 2):
        table = tables[-1]
        if not (len(row) > 1 and row[1] and is_number(row[0])):
            if list(filter(None, _uncommented(row))) == list(filter(None, names)) or row in second_rows:
                continue  # the header again, as at the top of a page
            if _is_second_row(row, table):
                if table.rows:  # the same names again, in other units
                    tables.append(Table(f"{origin} from line {line}", names, [], []))
                    second_rows = []
                tables[-1].header = _under(tables[-1].header, row)
                second_rows.append(row)
                continue
            if table.rows and _known_names(row, is_name) >= 2:
                names, second_rows = row, []
                tables.append(Table(f"{origin} from line {line}", names, [], []))
                continue
            if _is_note(row, table, strict):
                titles += [row] if re.search(r"\w", "".join(row)) else []
                continue
        if any(map(is_number, row[len(table.header) :])):
            raise InputError(
                f"{origin}, line {line} has more numbers than the header has names. Name every column, or begin each"
                " row with its name if quantities run along the rows. If commas mark decimals, separate the columns"
                " with semicolons."
            )
        if titles:
            table.captions[len(table.rows)], titles = " ".join(filter(None, titles[-1])).lstrip("#%!/ "), []
        table.rows.append(row)
        table.lines.append(line)
    return [table for table in tables if table.rows]


def read_table(path: Path, is_name: IsName, encoding: str | None = None) -> Table:
    """Give a file's only table. Sheets with none of the wanted names, such as notes, are passed over."""
    tables = [
        table
        for origin, grid in read_grids(path, encoding).items()
        for table in tables_in(origin, grid, is_name, strict=True)
    ]
    named = [table for table in tables if sum(map(is_name, table.header)) >= 2] or tables[:1]
    if not named:
        raise InputError(f"{path.name} has no rows of numbers under a header. Check that it is the right file.")
    if len(named) > 1:
        raise InputError(f"{path.name} holds several tables ({'; '.join(table.origin for table in named)}). Keep one.")
    return named[0]


def _split(row: list[str]) -> tuple[str, list[str]]:
    """Give a row's name, with any unit beside it, and its readings. The name is empty unless numbers follow it."""
    first = next((index for index, cell in enumerate(row) if is_number(cell)), len(row))
    is_series = sum(map(is_number, row[first:])) >= _FEWEST_READINGS
    return " ".join(filter(None, row[:first])) if is_series else "", row[first:]


def upright(grid: Grid, is_name: Callable[[str], bool]) -> Grid:
    """Give the grid with each block of named rows turned into columns. One that has a header already stays as it is."""
    head = grid[:200]
    if any(sum(is_name(cell) for cell in row if cell) >= 2 and not any(map(is_number, row)) for row in head):
        return grid
    if sum(is_name(name) for name, _ in map(_split, head) if name) < 2 or len(grid) > _MOST_ROWS:
        return grid
    turned: Grid = []
    block: Grid = []
    names: set[str] = set()
    for row in filter(any, grid):
        if not (name := _split(row)[0]) or name in names:  # a title, or the next sweep
            turned += _columns(block)
            block, names = [], set()
        (block if name else turned).append(row)
        names.add(name)
    return turned + _columns(block)


def _columns(rows: Grid) -> Grid:
    # An empty cell at a row's start is a missing reading, so all rows begin where the earliest does.
    start = min((len(row) - len(_split(row)[1]) for row in rows), default=0)
    return [list(cells) for cells in itertools.zip_longest(*([_split(r)[0], *r[start:]] for r in rows), fillvalue="")]
