"""One line's level against the drive, and the statistics that every fit shares."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from benchtools.findings import Interval
from benchtools.models.device import Reals

Mask = NDArray[np.bool_]

KEY = ["sweep", "frequency_hz", "spacing_hz", "condition", "input_dbm", "line", "draw"]
SPOILING_FLAGS = "unlevelled|overload|analyzer-im"
CLEAR_OF_FLOOR_DB = 10.0
"""Where the detector is unknown, noise cannot be subtracted, and a level must stand this far above it."""

_MOST_LEVELS = 250
_NOISIEST_DB = 0.5
_LEAST_SCATTER_DB = 0.005
_UNSTATED_DB = 0.02  # the analyzer's own IM, which changes from level to level with its attenuator's steps
_OUTLIER_DB = 0.3
_STEP_DB = 0.3


@dataclass(frozen=True, eq=False)
class Series:
    """Sorted by input. A level that was not read is NaN."""

    input_dbm: Reals
    level_dbm: Reals
    sigma_db: Reals
    """NaN where the source of the data states none."""
    floor_dbm: Reals
    bound: Mask
    usable: Mask

    def without(self, mask: Mask) -> "Series":
        return replace(self, usable=self.usable & ~mask)

    @property
    def is_measured(self) -> bool:
        """Read by our own routine, with the noise subtracted and the uncertainty known."""
        return bool(np.isfinite(self.sigma_db).any())


@dataclass(frozen=True)
class Slope:
    slope: float
    interval: Interval | None
    intercept_dbm: float
    """Of the fitted line, at an input of 0 dBm."""
    inputs_dbm: tuple[float, ...]


def current(readings: pd.DataFrame) -> pd.DataFrame:
    """The data readings that no later one has replaced."""
    return readings[readings["role"] == "data"].drop_duplicates(KEY, keep="last")


def by_line(rows: pd.DataFrame) -> dict[str, Series]:
    """Every line on one input axis. Repeats, and the rows of a very dense sweep, become medians."""
    axis = rows["input_dbm"]
    if axis.nunique() > _MOST_LEVELS:
        axis = ((axis - axis.min()) / (axis.max() - axis.min()) * (_MOST_LEVELS - 1)).round()
    rows = rows.assign(axis=axis, spoilt=rows["flags"].str.contains(SPOILING_FLAGS), bound=rows["bound"].astype(float))
    input_dbm = rows.groupby("axis")["input_dbm"].median()
    found = {}
    for line, part in rows.groupby("line"):
        groups = part.groupby("axis")
        table = groups[["level_dbm", "uncertainty_db", "floor_dbm", "bound"]].median().reindex(input_dbm.index)
        spoilt = groups["spoilt"].any().reindex(input_dbm.index, fill_value=False).to_numpy(bool)
        level, sigma, floor, bound = table.to_numpy(float).T
        in_noise = (bound >= 0.5) | (np.isnan(sigma) & (level < floor + CLEAR_OF_FLOOR_DB))
        noisy = sigma > max(_NOISIEST_DB, 1.5 * np.nanmedian(sigma)) if np.isfinite(sigma).any() else False
        usable = np.isfinite(level) & ~in_noise & ~spoilt & ~np.asarray(noisy)
        found[str(line)] = Series(input_dbm.to_numpy(float), level, sigma, floor, in_noise, usable)
    return found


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


def _off_line(x: Reals, y: Reals) -> Reals:
    """How far each inner point lies from the line through its neighbours."""
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    return np.asarray(y[1:-1] - (1 - share) * y[:-2] - share * y[2:])


def scatter_db(x: Reals, y: Reals) -> float:
    """A standard deviation from the points alone, which outliers and a smooth trend do not disturb."""
    if len(x) < 4:
        return 0.1
    return max(float(1.48 * np.median(np.abs(_off_line(x, y))) / math.sqrt(1.5)), _LEAST_SCATTER_DB)


def sigmas_db(series: Series) -> Reals:
    """As stated; else from the scatter, with what a near floor may have added."""
    if series.is_measured:
        return np.where(np.isfinite(series.sigma_db), series.sigma_db, 1.0)
    scatter = scatter_db(series.input_dbm[series.usable], series.level_dbm[series.usable])
    return np.hypot(scatter, np.nan_to_num(4.34 * 10 ** (np.minimum(series.floor_dbm - series.level_dbm, 0) / 10)))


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


def clean_tone(series: Series) -> Series:
    """A tone without its outliers, and without a floor from which it later rises."""
    risen = series if series.is_measured else above_own_floor(series, series.input_dbm, 0.2)
    return without_outliers(risen if risen.usable.sum() >= 3 else series)


def source_steps_db(series: Series) -> Reals:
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


def t95(dof: float) -> float:
    return float(special.stdtrit(dof, 0.975))


def fit_slope(series: Series, chosen: Mask) -> Slope | None:
    """Unweighted least squares, so that the slope is that of the range named, however the noise varies over it."""
    x, y = series.input_dbm[chosen], series.level_dbm[chosen]
    if len(x) < 2 or np.ptp(x) < 0.5:
        return None
    weights = (x - x.mean()) / np.sum((x - x.mean()) ** 2)
    slope, half = float(weights @ y), None
    if series.is_measured:
        sigma, degree = np.hypot(series.sigma_db[chosen], _UNSTATED_DB), 2 if len(x) < 8 else 3
        half = 1.96 * float(np.linalg.norm(weights * sigma))
        if len(x) > degree + 2:  # scatter beyond the stated noise widens it; curvature does not
            misfit = (y - np.polyval(np.polyfit(x - x.mean(), y, degree, w=1 / sigma), x - x.mean())) / sigma
            half *= max(1.0, math.sqrt(misfit @ misfit / (len(x) - degree - 1)))
    elif len(x) > 2:
        misfit = y - y.mean() - slope * (x - x.mean())
        half = t95(len(x) - 2) * math.sqrt(misfit @ misfit / (len(x) - 2) * (weights @ weights))
    interval = None if half is None else (slope - half, slope + half)
    return Slope(slope, interval, float(y.mean() - slope * x.mean()), tuple(x.tolist()))
