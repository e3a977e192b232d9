"""Each file, sheet and table goes to the reader of its kind, and its levels are moved to the DUT's ports."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from benchtools.arrays import Reals
from benchtools.config.losses import Loss
from benchtools.errors import InputError
from benchtools.files.cells import words
from benchtools.files.grid import read_grids
from benchtools.files.layout import tables_in
from benchtools.findings import Finding
from benchtools.importers.columns import index_of, map_columns, parse_overrides
from benchtools.importers.figure_tables import add_figures, holds_figures
from benchtools.importers.imported import Imported, StatedFigures
from benchtools.importers.merging import apart_by_title, infer_inputs
from benchtools.importers.names import figure_role, guess_role
from benchtools.importers.sweep_tables import add_table, lacking
from benchtools.importers.trace_exports import add_trace, parse_bare_trace, parse_trace
from benchtools.units import Basis


def import_files(
    paths: Sequence[Path], overrides: Mapping[str, str], basis: Basis | None, losses: tuple[Loss, Loss] | None = None
) -> Imported:
    """Read one DUT's files into readings, stated figures and warnings of what was assumed.

    `overrides` gives headers by role, as --column does. `basis` says whether two-tone levels are per tone or totals,
    where a header does not. `losses` are those before and after the DUT.
    """
    imported, wanted = Imported(), parse_overrides(overrides)
    is_pim = any(role.lower().startswith("pim") for role in overrides)
    unused = {header for header, _ in wanted.values()}
    names = {tuple(words(header)) for header in unused}
    traces: list[tuple[str, Reals, Reals]] = []

    def is_name(name: str) -> bool:
        return bool(guess_role(name) or figure_role(name)) or tuple(words(name)) in names

    def count() -> int:
        return len(imported.frames) + len(imported.figures) + len(traces)

    for path in paths:
        grids, failures, before = read_grids(path), [], count()
        for origin, grid in grids.items():
            if not wanted and (trace := parse_trace(origin, grid) or parse_bare_trace(imported, origin, grid)):
                traces.append((origin, *trace))
                continue
            for table in tables_in(origin, grid, is_name):
                unused -= {header for header in unused if index_of(table, header) is not None}
                columns, conditions = map_columns(table, wanted)
                problem = lacking(table, columns)
                if holds_figures(table, columns) and (problem or not wanted.keys() & {"input", "output"}):
                    add_figures(imported, table, columns, conditions)
                elif problem:
                    failures.append(problem)
                else:
                    add_table(imported, table, columns, conditions, basis, is_pim)
        if before == count():
            raise InputError(
                failures[0] if failures else f"{path.name} has no rows of numbers. Check that it is the right file."
            )
        imported.warnings += [Finding("table-skipped", failure) for failure in failures]
    if unused:
        raise InputError(f"--column: no file has a column '{min(unused)}'. Check the spelling, or give its number.")
    if imported.frames:
        imported.frames = [apart_by_title(imported, pd.concat(imported.frames, ignore_index=True))]
    for origin, frequencies_hz, levels_dbm in traces:
        add_trace(imported, origin, frequencies_hz, levels_dbm)
    if losses:
        allow_for_losses(imported, *losses)
    if any(warning.code == "no-input-level" for warning in imported.warnings):
        infer_inputs(imported)
    return imported


def _loss_db(loss: Loss, frequency_hz: float | None) -> float:
    if loss.frequencies_hz and (frequency_hz is None or math.isnan(frequency_hz)):
        raise InputError(
            f"{loss.origin} gives the loss against frequency, and the readings name no frequency. Add a frequency"
            " column, or give the loss as a number."
        )
    if not loss.covers(frequency_hz or 0.0):
        raise InputError(loss.refusal(frequency_hz or 0.0, "the readings are at"))
    return loss.at(frequency_hz or 0.0)


def _losses_db(loss: Loss, frequencies_hz: "pd.Series[float]") -> "pd.Series[float]":
    known = frequencies_hz.fillna(0.0)
    return known.map({each: _loss_db(loss, each or None) for each in known.unique()})


def _figures_at_ports(row: StatedFigures, before_db: float, after_db: float) -> StatedFigures:
    shifts_db = {"gain_db": before_db + after_db, "iip3_dbm": -before_db, "p1db_in_dbm": -before_db}
    shifts_db |= dict.fromkeys(("oip3_dbm", "p1db_out_dbm", "psat_dbm"), after_db)
    values = vars(row)
    return replace(row, **{key: values[key] + by_db for key, by_db in shifts_db.items() if values[key] is not None})


def allow_for_losses(imported: Imported, before: Loss, after: Loss) -> None:
    """Move all the levels in `imported` to the DUT's ports.

    `before` lies between the input level and the DUT, and `after` between the DUT and the output level.
    """
    named_hz = {each for frame in imported.frames for each in frame["frequency_hz"].dropna().unique()}
    only_hz = named_hz.pop() if len(named_hz) == 1 else math.nan  # a sweep that names none goes with the others
    for frame in imported.frames:
        centre_hz = frame["frequency_hz"].fillna(only_hz)
        after_db = _losses_db(after, frame["line_hz"].fillna(centre_hz) if "line_hz" in frame else centre_hz)
        for name in {"level_dbm", "floor_dbm"} & set(frame):
            frame[name] += after_db
        # With no input level, the output stands in for it.
        frame["input_dbm"] += _losses_db(after, centre_hz).where(frame["no_input"], -_losses_db(before, centre_hz))
    imported.figures = [
        _figures_at_ports(row, _loss_db(before, row.frequency_hz), _loss_db(after, row.frequency_hz))
        for row in imported.figures
    ]
    imported.other_traces = [
        replace(trace, peak_dbm=trace.peak_dbm + _loss_db(after, trace.peak_hz)) for trace in imported.other_traces
    ]
