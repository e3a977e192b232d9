"""Moving a file's levels from the instruments to the DUT's ports."""

import math
from dataclasses import replace

import pandas as pd

from benchtools.config.losses import Loss
from benchtools.errors import InputError
from benchtools.importers.imported import Imported, StatedFigures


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
