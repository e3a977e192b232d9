"""One line's level against the drive, and the statistics that every fit shares."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import ndimage, special

from benchtools.arrays import Mask, Reals
from benchtools.estimate import COVERAGE_95, Estimate, Term
from benchtools.fitting.digits import digits_db, last_digit_mw
from benchtools.units import DB_PER_SHARE

KEY = ["sweep", "frequency_hz", "spacing_hz", "condition", "input_dbm", "line", "draw"]
SPOILING_FLAGS = "unlevelled|overload|analyzer-im"
CLEAR_OF_FLOOR_DB = 10.0
"""Where the detector is unknown, noise cannot be subtracted, and a level must stand this far above it."""

_MOST_LEVELS = 250
_NOISIEST_DB = 0.5
_LEAST_SCATTER_DB = 0.005
_RIPPLE_DB = 2.5
_FEWEST_RISING = 7
_NEARBY = 13
_CLEARLY_NOISIER = 2.5
_UNSTATED_DB = 0.02  # the analyzer's own IM, which changes from level to level with its attenuator's steps


@dataclass(frozen=True, eq=False)
class Series:
    """One line's readings, with a value for each input level, rising. A level that was not read is NaN."""

    input_dbm: Reals
    level_dbm: Reals
    sigma_db: Reals
    """NaN where the source of the data states none."""
    floor_dbm: Reals
    bound: Mask
    """True where the reading is in the noise, so that it is only an upper bound."""
    usable: Mask
    digit_db: Reals
    """What the last digit of a file's reading is worth; zero where that is too little to matter."""

    def without(self, mask: Mask) -> "Series":
        """A copy in which the points of `mask` are no longer usable. The arrays keep their length."""
        return replace(self, usable=self.usable & ~mask)

    @property
    def is_measured(self) -> bool:
        """Whether our own routine read it, with the noise subtracted and the uncertainty known. A file's is not."""
        return bool(np.isfinite(self.sigma_db).any())


@dataclass(frozen=True, eq=False)
class PhaseCurve:
    """A measured AM/PM, with a value for each input level, rising."""

    input_dbm: Reals
    phase_deg: Reals
    sigma_deg: Reals


@dataclass(frozen=True)
class Slope:
    slope: Estimate
    intercept_dbm: float
    """Of the fitted line, at an input of 0 dBm."""
    inputs_dbm: tuple[float, ...]


def current(readings: pd.DataFrame) -> pd.DataFrame:
    """The data readings that no later one has replaced."""
    return readings[readings["role"] == "data"].drop_duplicates(KEY, keep="last")


def phase_curve(rows: pd.DataFrame) -> PhaseCurve | None:
    """Give the AM/PM in a one-tone sweep's rows, if four or more have a phase. Repeats become medians."""
    rows = rows[rows["phase_deg"].notna() & ~rows["bound"]].sort_values("input_dbm")
    if len(rows) < 4:
        return None
    unwrapped = rows.assign(phase_deg=np.unwrap(rows["phase_deg"].to_numpy(), period=360))
    table = unwrapped.groupby(_level_axis(rows))[["input_dbm", "phase_deg"]].median()
    input_dbm, phase_deg = table.to_numpy(float).T
    return PhaseCurve(input_dbm, phase_deg, np.full(len(table), scatter_db(input_dbm, phase_deg)))


def _level_axis(rows: pd.DataFrame) -> "pd.Series[float]":
    """Give each row's input, or its bin where there are more levels than a fit needs."""
    axis: pd.Series[float] = rows["input_dbm"]
    if axis.nunique() > _MOST_LEVELS:
        axis = ((axis - axis.min()) / (axis.max() - axis.min()) * (_MOST_LEVELS - 1)).round()
    return axis


def by_line(rows: pd.DataFrame) -> dict[str, Series]:
    """One sweep's rows as a `Series` for each line, on one input axis. Repeats and very dense rows become medians."""
    spoiling = rows["flags"].str.contains(SPOILING_FLAGS)
    rows = rows.assign(axis=_level_axis(rows), spoilt=spoiling, bound=rows["bound"].astype(float))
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
        digit_db = digits_db(part["level_dbm"].to_numpy(), level) + _input_digits_db(input_dbm.to_numpy(float))
        digit_db = np.where(np.isfinite(sigma), 0.0, digit_db)
        found[str(line)] = Series(input_dbm.to_numpy(float), level, sigma, floor, in_noise, usable, digit_db)
    return found


def _input_digits_db(input_dbm: Reals) -> Reals:
    """What the last digit is worth, for an input read off a wattmeter. Zero if it rises in round steps: it was set."""
    steps_mw = np.sort(np.diff(10 ** (input_dbm / 10)))
    kinds = 1 + np.count_nonzero(np.diff(steps_mw) > 1e-3 * steps_mw[1:])
    is_metered = last_digit_mw(input_dbm) and 2 * kinds > len(input_dbm)
    return digits_db(input_dbm, input_dbm) if is_metered else np.zeros(len(input_dbm))


def off_line_db(x: Reals, y: Reals) -> Reals:
    """How far each inner point lies from the line through its neighbours."""
    widths = x[2:] - x[:-2]
    share = np.clip((x[1:-1] - x[:-2]) / np.where(widths == 0, 1.0, widths), 0, 1)
    return np.asarray(y[1:-1] - (1 - share) * y[:-2] - share * y[2:])


def _deviation_db(typical_off_db: Reals) -> Reals:
    return np.asarray(np.maximum(1.48 * typical_off_db / math.sqrt(1.5), _LEAST_SCATTER_DB))


def scatter_db(x: Reals, y: Reals) -> float:
    """A standard deviation from the points alone, which outliers and a smooth trend do not disturb."""
    if len(x) < 4:
        return 0.1
    moving = (y[:-2] != y[1:-1]) | (y[1:-1] != y[2:])  # a reading that is stuck says nothing of the noise
    off_db = off_line_db(x, y)[moving] if moving.any() else np.zeros(1)
    # Over wide steps the curve's own bend is part of those distances, but hardly of their changes.
    unbent_db = _robust_rms(np.diff(off_db)) / math.sqrt(5) if len(off_db) > 4 else math.inf
    return max(_clearly_less(_robust_rms(off_db) / math.sqrt(1.5), unbent_db), _LEAST_SCATTER_DB)


def _clearly_less(usual_db: float, other_db: float) -> float:
    """Choose between two estimates of one noise, keeping `usual_db` unless the other is far less.

    Always taking the lesser would be too low on average.
    """
    return min(usual_db, 2 * other_db) if other_db > usual_db / 4 else 1.3 * other_db


def _robust_rms(values: Reals) -> float:
    """The RMS without outliers. A median withstands them but is itself noisy, so it only picks the values to count."""
    sizes = np.abs(values)
    return math.sqrt(np.mean(sizes[sizes <= 6 * max(np.median(sizes), _LEAST_SCATTER_DB)] ** 2))


def _ripple_db(x: Reals, y: Reals) -> float:
    """The scatter between levels some dB apart. A generator's attenuator makes a ripple that neighbours do not show."""
    step_db = float(np.median(np.diff(x))) if len(x) > _FEWEST_RISING else 0.0
    if step_db <= 0 or len(x) < 6 * (lag := max(round(_RIPPLE_DB / step_db), 2)):
        return 0.0
    off_db = np.concatenate([off_line_db(x[start::lag], y[start::lag]) for start in range(lag)])
    # Compression bends one way only, and a ripple both.
    quartiles_db = np.percentile(off_db, [25, 75])
    return float(_deviation_db(np.minimum(-quartiles_db[0], quartiles_db[1])))


def typical_noise_db(series: Series) -> float:
    """The scatter of a file's readings where they rise with the drive: a floor scatters more, and a ceiling less."""
    x, y = series.input_dbm[series.usable], series.level_dbm[series.usable]
    if len(x) > _FEWEST_RISING:
        smooth_dbm = ndimage.median_filter(y, 5, mode="nearest")
        rising = np.flatnonzero(smooth_dbm[4:] - smooth_dbm[:-4] > 0.6 * (x[4:] - x[:-4])) + 2
        if len(rising) > _FEWEST_RISING:
            x, y = x[rising[0] : rising[-1] + 3], y[rising[0] : rising[-1] + 3]
    upper = slice(len(x) // 2 if len(x) > 2 * _FEWEST_RISING else 0, None)
    return max(_clearly_less(scatter_db(x, y), scatter_db(x[upper], y[upper])), _ripple_db(x, y))


def sigmas_db(series: Series) -> Reals:
    """Each level's standard uncertainty: as stated; else from the scatter, the last digit and a near floor."""
    if series.is_measured:
        return np.where(np.isfinite(series.sigma_db), series.sigma_db, 1.0)
    x, y = series.input_dbm[series.usable], series.level_dbm[series.usable]
    scatter = np.maximum(typical_noise_db(series), series.digit_db / math.sqrt(12))
    if len(x) > _NEARBY + 2:  # weak readings scatter more
        # One outlier spoils three of these, so a low percentile stands in for the median.
        nearby = _deviation_db(1.75 * ndimage.percentile_filter(np.abs(off_line_db(x, y)), 30, _NEARBY, mode="mirror"))
        nearby = np.interp(series.input_dbm, x[1:-1], nearby)
        scatter = np.where(nearby > _CLEARLY_NOISIER * scatter, nearby, scatter)
    return np.hypot(
        scatter, np.nan_to_num(DB_PER_SHARE * 10 ** (np.minimum(series.floor_dbm - series.level_dbm, 0) / 10))
    )


def t95(dof: float) -> float:
    """Student's t for a two-sided 95% interval."""
    return float(special.stdtrit(dof, 0.975))


def fit_slope(series: Series, chosen: Mask) -> Slope | None:
    """Fit a line, in dB per dB, to the `chosen` points. Gives None unless they span at least 0.5 dB.

    It is unweighted least squares, so that the slope is that of the range named, however the noise varies over it.
    """
    x, y = series.input_dbm[chosen], series.level_dbm[chosen]
    if len(x) < 2 or np.ptp(x) < 0.5:
        return None
    weights = (x - x.mean()) / np.sum((x - x.mean()) ** 2)
    slope, half = float(weights @ y), None
    if series.is_measured:
        sigma, degree = np.hypot(series.sigma_db[chosen], _UNSTATED_DB), 2 if len(x) < 8 else 3
        half = COVERAGE_95 * float(np.linalg.norm(weights * sigma))
        if len(x) > degree + 2:  # scatter beyond the stated noise widens it; curvature does not
            misfit = (y - np.polyval(np.polyfit(x - x.mean(), y, degree, w=1 / sigma), x - x.mean())) / sigma
            half *= max(1.0, math.sqrt(misfit @ misfit / (len(x) - degree - 1)))
    elif len(x) > 2:
        misfit = y - y.mean() - slope * (x - x.mean())
        half = t95(len(x) - 2) * math.sqrt(misfit @ misfit / (len(x) - 2) * (weights @ weights))
    found = Estimate(slope) if half is None else Estimate(slope, Term.normal("fit", half))
    return Slope(found, float(y.mean() - slope * x.mean()), tuple(x.tolist()))


def known(value: float) -> float | None:
    """The value, or None for the NaN, infinity or zero that stands for an unknown one."""
    return float(value) if math.isfinite(value) and value else None
