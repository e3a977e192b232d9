"""Gain, P1dB and Psat from a one-tone sweep."""

from dataclasses import dataclass

import numpy as np

from benchtools.analysis.series import Series, sigmas_db
from benchtools.models.device import Reals

_SMALL_SIGNAL_DB = 0.3
_FLAT_DB_PER_DB = 0.1
_END_DB = 1.0


@dataclass(frozen=True)
class Compression:
    series: Series
    gain_db: float
    starts_compressed: bool
    p1db_in_dbm: float | None
    p1db_out_dbm: float | None
    max_output_dbm: float
    saturating_input_dbm: float | None
    """None unless the output peaked or flattened."""


def small_signal_gain_db(input_dbm: Reals, gain_db: Reals, sigma_db: Reals) -> float:
    """Gain departs from its limit in proportion to the power, so a line against power finds the limit."""
    start_db = float(np.median(gain_db[input_dbm <= input_dbm[min(2, len(input_dbm) - 1)] + 1e-9]))
    away = np.abs(gain_db - start_db) > _SMALL_SIGNAL_DB + 3 * sigma_db
    lasting = np.flatnonzero(away[:-1] & away[1:])
    count = max(lasting[0] if len(lasting) else len(gain_db), min(3, len(gain_db)))
    if count < 3 or np.ptp(input_dbm[:count]) < 1.9:
        return start_db
    power = 10 ** ((input_dbm[:count] - input_dbm[count - 1]) / 10)
    return float(np.polyfit(power, gain_db[:count], 1, w=1 / np.hypot(sigma_db[:count], 0.03 * power))[1])


def analyse_compression(series: Series) -> Compression | None:
    x, y = series.input_dbm[series.usable], series.level_dbm[series.usable]
    if not len(x):
        return None
    gain_db = small_signal_gain_db(x, y - x, sigmas_db(series)[series.usable])
    compression_db = gain_db - (y - x)
    p1db_in_dbm = None
    linear = np.flatnonzero(compression_db < 1)
    starts_compressed = bool(np.median(compression_db[:3]) > _SMALL_SIGNAL_DB)
    if len(linear) and linear[-1] < len(x) - 1:
        pair = slice(linear[-1], linear[-1] + 2)
        # Compression grows nearly exponentially, so its logarithm interpolates best.
        measure = np.log(compression_db[pair]) + 1 if compression_db[linear[-1]] > 0.2 else compression_db[pair]
        p1db_in_dbm = float(np.interp(1.0, measure, x[pair]))
    peak, end = int(np.argmax(y)), np.flatnonzero(x <= x[-1] - _END_DB + 1e-6)
    saturated = False
    if len(end) and compression_db[-1] > 0.5:
        flat = np.polyfit(x[end[-1] :], y[end[-1] :], 1)[0] < _FLAT_DB_PER_DB
        saturated = bool(flat or peak <= end[-1])
    return Compression(
        series,
        gain_db,
        starts_compressed,
        p1db_in_dbm,
        None if p1db_in_dbm is None else p1db_in_dbm + gain_db - 1,
        float(y[peak]),
        float(x[np.argmax(y >= y[peak] - 0.02)]) if saturated else None,
    )
