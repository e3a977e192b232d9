"""One line's level against the drive, and the statistics that every fit shares."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from benchtools.arrays import Mask, Reals
from benchtools.findings import Interval
from benchtools.units import DB_PER_SHARE

KEY = ["sweep", "frequency_hz", "spacing_hz", "condition", "input_dbm", "line", "draw"]
SPOILING_FLAGS = "unlevelled|overload|analyzer-im"
CLEAR_OF_FLOOR_DB = 10.0
"""Where the detector is unknown, noise cannot be subtracted, and a level must stand this far above it."""

_MOST_LEVELS = 250
_NOISIEST_DB = 0.5
_LEAST_SCATTER_DB = 0.005
_UNSTATED_DB = 0.02  # the analyzer's own IM, which changes from level to level with its attenuator's steps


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
    return np.hypot(
        scatter, np.nan_to_num(DB_PER_SHARE * 10 ** (np.minimum(series.floor_dbm - series.level_dbm, 0) / 10))
    )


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


def known(value: float) -> float | None:
    return float(value) if math.isfinite(value) and value else None
