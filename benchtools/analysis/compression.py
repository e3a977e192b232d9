"""Gain, P1dB and Psat from a one-tone sweep."""

from dataclasses import dataclass

import numpy as np

from benchtools.analysis.series import Series, scatter_db, sigmas_db
from benchtools.arrays import Reals
from benchtools.units import to_db

LIKE_ONE_TONE_DB = to_db(3)
"""Two tones compress about as one tone does that is this much stronger than each."""

_SMALL_SIGNAL_DB = 0.3
_FLAT_DB_PER_DB = 0.1
_END_DB = 1.0


@dataclass(frozen=True)
class Compression:
    series: Series
    gain_db: float
    starts_compressed: bool
    too_coarse: bool
    p1db_in_dbm: float | None
    p1db_out_dbm: float | None
    max_output_dbm: float
    saturating_input_dbm: float | None
    """None unless the output peaked or flattened."""


def small_signal_gain_db(input_dbm: Reals, gain_db: Reals, sigma_db: Reals) -> float:
    """Gain departs from its limit in proportion to the power, so a line against power finds the limit."""
    start_db = float(np.median(gain_db[input_dbm <= min(input_dbm[min(2, len(input_dbm) - 1)], input_dbm[0] + 4.5)]))
    away = np.abs(gain_db - start_db) > _SMALL_SIGNAL_DB + 3 * sigma_db
    lasting = np.flatnonzero(away[:-1] & away[1:])
    count = lasting[0] if len(lasting) else len(gain_db) - int(away[-1])
    if count < 3 or np.ptp(input_dbm[:count]) < 1.9:
        return start_db
    power = 10 ** ((input_dbm[:count] - input_dbm[count - 1]) / 10)
    return float(np.polyfit(power, gain_db[:count], 1, w=1 / np.hypot(sigma_db[:count], 0.03 * power))[1])


def _p1db_in_dbm(x: Reals, compression_db: Reals, last: int) -> float | None:
    """Between point `last` and the next. None if they leave it open by more than 1 dB."""
    pair = slice(last, last + 2)
    # The curve is convex: it crosses after its chord does, and before the next chord drawn backward.
    earliest_dbm = float(np.interp(1.0, compression_db[pair], x[pair]))
    slope = np.polyfit(x[last + 1 : last + 3], compression_db[last + 1 : last + 3], 1)[0] if last + 2 < len(x) else 1.0
    latest_dbm = max(float(x[last + 1] - (compression_db[last + 1] - 1) / max(slope, 1e-3)), earliest_dbm)
    if latest_dbm - earliest_dbm > 1:
        return None
    # Compression grows nearly exponentially, so its logarithm interpolates best.
    smooth_dbm = float(np.interp(0.0, np.log(np.maximum(compression_db[pair], 1e-3)), x[pair]))
    return min(smooth_dbm, latest_dbm)


def _has_saturated(x: Reals, y: Reals, sigma_db: float) -> bool:
    """Some stretch at the end is flat or falling beyond doubt, and one stray last reading does not make it so."""
    for first in np.flatnonzero(x <= x[-1] - _END_DB + 1e-6):
        centred = x[first:] - x[first:].mean()
        slope, error = centred @ y[first:] / (centred @ centred), sigma_db / np.linalg.norm(centred)
        step_db = x[-2] - x[-3] if len(x) > 2 else np.inf
        was_bending = len(x) > 2 and y[-2] - y[-3] < (0.3 + 0.1 * step_db) * step_db + 3 * sigma_db
        if slope + 2 * error < _FLAT_DB_PER_DB and was_bending:
            return True
    return False


def analyse_compression(series: Series) -> Compression | None:
    x, y = series.input_dbm[series.usable], series.level_dbm[series.usable]
    if not len(x):
        return None
    sigma_db = sigmas_db(series)[series.usable]
    gain_db = small_signal_gain_db(x, y - x, sigma_db)
    compression_db = gain_db - (y - x)
    linear = np.flatnonzero(compression_db < 1)
    crossed = bool(len(linear) and linear[-1] < len(x) - 1)
    p1db_in_dbm = _p1db_in_dbm(x, compression_db, int(linear[-1])) if crossed else None
    # Strong readings scatter least, and curvature is no scatter.
    noise_db = min(float(sigma_db[-1]), scatter_db(x[: max(linear[-1:].sum(), 4)], y[: max(linear[-1:].sum(), 4)]))
    saturated = compression_db[-1] > 0.5 and _has_saturated(x, y, noise_db)
    return Compression(
        series,
        gain_db,
        bool(compression_db[0] > _SMALL_SIGNAL_DB and np.median(compression_db[:3]) > _SMALL_SIGNAL_DB),
        crossed and p1db_in_dbm is None,
        p1db_in_dbm,
        None if p1db_in_dbm is None else p1db_in_dbm + gain_db - 1,
        float(y.max()),
        float(x[np.argmax(y >= y.max() - 0.02)]) if saturated else None,
    )
