"""Taking out of a series what is not the device: floors, outliers and a source's jumps."""

import math
from dataclasses import replace

import numpy as np

from benchtools.analysis.series import CLEAR_OF_FLOOR_DB, Series, sigmas_db
from benchtools.arrays import Reals
from benchtools.findings import Finding

_OUTLIER_DB = 0.3
_STEP_DB = 0.3


def above_own_floor(series: Series, drive_dbm: Reals, flat_db_per_db: float = 0.5) -> Series:
    """A product that does not rise with its tones is a floor or a spur, whatever the file calls it."""
    index = np.flatnonzero(series.usable & np.isfinite(drive_dbm))
    x, y = drive_dbm[index], series.level_dbm[index]
    for count in range(len(x), 2, -1):
        low_x, low_y = x[:count], y[:count]
        span_db = float(np.ptp(low_x))
        half = 3 if series.is_measured else max(3, count // 2)
        if span_db < 1.9 or np.ptp(low_x[:half]) == 0 or np.median(np.abs(low_y - np.median(low_y))) > 2:
            continue
        # Flat from the start too: not a hump, such as two products make on their way to cancelling.
        if (
            abs(np.polyfit(low_x, low_y, 1)[0]) < flat_db_per_db
            and abs(np.polyfit(low_x[:half], low_y[:half], 1)[0]) < 0.4
        ):
            floor_dbm = float(np.median(low_y[:half]))
            clear = np.flatnonzero(series.usable & (series.level_dbm >= floor_dbm + CLEAR_OF_FLOOR_DB))
            clear = clear[clear > index[count - 1]]
            in_floor = np.isfinite(series.level_dbm) & (
                np.arange(len(drive_dbm)) < (clear[0] if len(clear) else math.inf)
            )
            return replace(
                series.without(in_floor), bound=series.bound | in_floor, floor_dbm=np.full(len(drive_dbm), floor_dbm)
            )
    return series


def without_outliers(series: Series) -> Series:
    """Drop points, one at a time, that stand far off a curve on which their neighbours agree."""
    sigma = sigmas_db(series)
    for _ in range(int(series.usable.sum()) // 5):
        index = np.flatnonzero(series.usable)
        x, y, worst = series.input_dbm[index], series.level_dbm[index], (0.0, 0)
        for i in range(len(x)):
            start = min(max(i - 2, 0), len(x) - 5)
            others = np.delete(np.arange(start, start + 5), i - start)
            if start < 0 or i == len(x) - 1:  # the last point may be where the DUT gives way
                continue
            design = np.vander(x[others] - x[i], 3 if i > 0 else 2)
            inverse = np.linalg.pinv(design)
            misfit = float(np.abs(design @ inverse @ y[others] - y[others]).max())
            off_db = abs(y[i] - inverse[-1] @ y[others])
            spread = math.hypot(sigma[index[i]], float(np.linalg.norm(inverse[-1] * sigma[index[others]])))
            worst = max(worst, (off_db / max(5 * spread, 15 * misfit, _OUTLIER_DB), i))
        if worst[0] <= 1:
            break
        series = series.without(np.arange(len(sigma)) == index[worst[1]])
    return series


def _source_steps_db(series: Series) -> Reals:
    """How far the true input lies from the set one, where a source's attenuator jumps. Zero below the first jump."""
    index = np.flatnonzero(series.usable)
    steps_db = np.zeros(len(series.usable))
    if len(index) < 4 or not series.is_measured:
        return steps_db
    widths = np.diff(series.input_dbm[index])
    slopes = np.diff(series.level_dbm[index]) / widths
    for i in range(len(slopes) - 1):
        before, after = slopes[i - 1] if i else 1.0, slopes[i + 1]
        usual = (before + after) / 2
        jump_db = (slopes[i] - usual) * widths[i]
        beyond_noise = abs(jump_db) > _STEP_DB + 8 * series.sigma_db[index[i]]
        if beyond_noise and usual > 0.3 and abs(before - after) * widths[i] < abs(jump_db) / 3:
            steps_db[index[i + 1] :] += jump_db / usual
    return steps_db


def true_tone(series: Series) -> tuple[Series, list[Finding]]:
    """A tone against its true input, without its outliers, and without a floor from which it later rises."""
    steps_db, warnings = _source_steps_db(series), []
    if steps_db.any():
        first = int(np.flatnonzero(steps_db)[0])
        message = (
            f"The drive jumps by {steps_db[first]:+.1f} dB at {series.input_dbm[first]:.1f} dBm, as when a source's"
            " attenuator is off. The jump was taken out of the fits, but gain and IIP3 may be off by as much. Check the"
            " source with a power meter."
        )
        warnings.append(Finding("level-step", message))
    series = replace(series, input_dbm=series.input_dbm + steps_db)
    risen = series if series.is_measured else above_own_floor(series, series.input_dbm, 0.2)
    return without_outliers(risen if risen.usable.sum() >= 3 else series), warnings
