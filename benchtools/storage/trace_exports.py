"""Traces as R&S, Keysight, Siglent and Rigol analyzers export them."""

import numpy as np

from benchtools.errors import InputError
from benchtools.files.grid import Grid
from benchtools.files.table import UNITS, Reals, Table, is_number, unit_of, words
from benchtools.storage.columns import guess_role
from benchtools.units import HERTZ

_FEWEST_POINTS = 50
_STARTS = (["values"], ["data"], ["trace", "data"])
_AXES = {
    "x": (["x", "unit"], ["x", "axis", "units"], ["x", "axis", "unit"]),
    "y": (["y", "unit"], ["y", "axis", "units"], ["y", "axis", "unit"]),
}


def _is_spectrum_header(cells: list[str]) -> bool:
    """Frequency and one level, with no second level that would make it a sweep."""
    if len(cells) < 2 or guess_role(cells[0]) != "frequency" or any(map(guess_role, cells[2:])):
        return False
    return bool({"amp", "ampl", "amplitude", "level", "power", "magnitude", "trace", "trace1"} & set(words(cells[1])))


def parse_trace(origin: str, grid: Grid) -> tuple[Reals, Reals] | None:
    """Frequencies and levels of the first trace; None if this is no export. Of auto-peak columns, the maximum."""
    head = [[cell for cell in row if cell] for row in grid[:400]]
    start = next(
        (i for i, cells in enumerate(head) if cells and (words(cells[0]) in _STARTS or _is_spectrum_header(cells))),
        None,
    )
    if start is None or any(guess_role(cell) == "input" for cells in head[start : start + 3] for cell in cells):
        return None
    units = {
        axis: next((unit_of(c[1]) or c[1] for c in head[:start] if len(c) > 1 and words(c[0]) in names), "")
        for axis, names in _AXES.items()
    }
    if _is_spectrum_header(head[start]) and not any(map(is_number, head[start])):
        units = {axis: unit_of(name) or units[axis] for axis, name in zip("xy", head[start], strict=False)}
    table = Table(origin, ["frequency", "level"], [], [])
    for line, row in enumerate(grid[start + 1 :], start + 2):
        cells = [cell for cell in row if cell]
        if len(cells) > 1 and is_number(cells[0]):
            if len(cells) >= 4 and cells[1].lower() in UNITS:  # Rigol gives each unit a column
                cells = [f"{cells[0]} {cells[1]}", f"{cells[2]} {cells[3]}"]
            table.rows.append(cells[:2])
            table.lines.append(line)
        elif cells and table.rows and words(cells[0])[:1] in (["trace"], ["values"], ["window"], ["trace2"]):
            break
    if len(table.rows) < _FEWEST_POINTS:
        return None
    if units["x"] and units["x"] not in HERTZ:
        raise InputError(f"{origin} is a trace against time, not frequency. Export it with both tones in the span.")
    frequencies_hz, levels_dbm = (table.hz(0, units["x"] or table.unit(0) or "hz"), table.decibels(1, units["y"]))
    table.require(frequencies_hz, levels_dbm)
    frequencies_hz, first = np.unique(frequencies_hz, return_index=True)
    if len(first) < _FEWEST_POINTS:
        raise InputError(f"{origin} is a zero-span trace. Export it with both tones in the span.")
    return frequencies_hz, levels_dbm[first]
