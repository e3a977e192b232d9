"""Readings in a file that are not the device's: stale repeats, a wild last reading, and steps at a change of range.

Throughout, `x` is the input in dBm, `y` the level in dBm and `sigma` its standard deviation in dB.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage, special

from benchtools.arrays import Indices, Mask, Reals
from benchtools.findings import Finding
from benchtools.fitting.outliers import LEAST_OUTLIER_DB, outliers
from benchtools.fitting.regression import Regression, regress
from benchtools.fitting.screening import LEAST_SOURCE_STEP_DB, LevelStep, name_levels, outlier_warnings
from benchtools.fitting.series import Series, sigmas_db, typical_noise_db

LARGEST_STEP_DB = 6.0
"""More is no error of a range, but another gain."""

_NOISIEST_DB = 0.15  # in a short sweep the glitch itself passes for scatter
_LEAST_STEP_DB = 0.25  # an analyzer's switching uncertainty is allowed about this much
_STEP_REACHES = (4, 8, 24)  # points on each side
_FALSE_STEPS = 2e-5  # the chance of one, at each gap
_SERIES_ERROR = 0.04  # of a short power series, as a share of the departure from linear
_SHARPNESS_EVIDENCE = 5.0  # in χ², by which a step must beat every smooth bend
_MOST_STEPS = 6  # an attenuator of 10 dB steps has no more within a sweep


def _spread(series: Series, index: Indices, among: Mask) -> Mask:
    """Make a mask over the whole series from one over its points `index`."""
    mask = np.zeros(len(series.usable), bool)
    mask[index[among]] = True
    return mask


def stale_readings(series: Series) -> Mask:
    """Find the readings that repeat a neighbour to the last digit, while the curve around them goes on rising.

    Repeats at the start are a floor and those at the end are clipping, so neither counts here.
    """
    index = np.flatnonzero(series.usable)
    x, y = series.input_dbm[index], series.level_dbm[index]
    stale, noise_db = np.zeros(len(x), bool), min(typical_noise_db(series), _NOISIEST_DB)

    def slope(start: int, stop: int) -> float:
        return float((y[stop] - y[start]) / (x[stop] - x[start])) if start >= 0 and stop < len(x) else -np.inf

    edges = np.flatnonzero(np.diff(np.concatenate([[0], np.diff(y) == 0, [0]])))
    for first, last in edges.reshape(-1, 2).tolist():
        before = max(slope(first - 1, first), slope(first - 2, first)) if first else slope(last + 1, last + 2)
        after = max(slope(last, last + 1), slope(last, last + 2))
        # Swept upward, the first of them is real and the curve catches up after the last. Downward it is the reverse.
        upward, downward = min(before, slope(first, last + 1)), min(after, slope(first - 1, last))
        missed_db = max(upward, downward) * (x[last] - x[first])
        if first and missed_db > 1.5 * series.digit_db[index[first]] + 4 * noise_db + 0.1:
            stale[first : last + 1] = True
            stale[first if slope(last, last + 1) > slope(first - 1, first) else last] = False
    return _spread(series, index, stale)


def wild_last_tone(series: Series) -> Mask:
    """Mark a tone's last reading if it leaps, or falls back without first bending over. It may just stop rising."""
    index = np.flatnonzero(series.usable)[-4:]
    if len(index) < 4:
        return np.zeros(len(series.usable), bool)
    x, y, sigma = series.input_dbm[index], series.level_dbm[index], sigmas_db(series)[index]
    slopes, width_db = np.diff(y) / np.diff(x), x[3] - x[2]
    allowed_db = LEAST_OUTLIER_DB + 5 * float(np.hypot(sigma[3], sigma[2]))
    highest = max(slopes[:2].max(), 0.0) + 0.1 * width_db
    lowest = min(slopes[:2].min() - 0.3 - 0.2 * width_db, 0.0)
    is_wild = not lowest * width_db - allowed_db <= y[3] - y[2] <= highest * width_db + allowed_db
    return _spread(series, index, np.array([False, False, False, is_wild]))


def _step_evidence(x: Reals, values: Reals, sigma: Reals, reach: int) -> tuple[Reals, Reals]:
    """Give, for each gap between points, the size of a step there, and its χ² evidence if it is a step."""
    gaps = np.arange(len(x) - 1)
    window = gaps[:, None] + np.arange(1 - reach, reach + 1)
    inside, window = (window >= 0) & (window < len(x)), np.clip(window, 0, len(x) - 1)
    offsets = x[window] - ((x[:-1] + x[1:]) / 2)[:, None]
    is_near = reach == _STEP_REACHES[0]
    departures_db = 0.0 if is_near else values[window] - np.median(values[window], axis=1, keepdims=True)
    noise_db = np.where(inside, np.hypot(sigma[window], _SERIES_ERROR * departures_db), np.inf)
    # Nearby, any smooth curve is a parabola. Over a wide range a device departs from linear with the power.
    along = offsets if is_near else 10 ** ((offsets - offsets.max(axis=1, keepdims=True)) / 10)

    def fit(shape: Reals) -> Regression:
        return regress(np.stack([shape, np.ones_like(along), along, along**2], axis=2), values[window], noise_db)

    with_step = fit((offsets > 0).astype(float))
    size_db, chi2 = with_step.coefficients[:, 0], with_step.chi2
    dof = np.maximum(inside.sum(axis=1) - 4, 1)
    scale = np.maximum(chi2 / dof, 1.0)
    # A bend or a gain that expands also rises like a step, but over some dB.
    corners = (np.abs(offsets + side * np.diff(x)[:, None] / 2) for side in (-1, 0, 1))
    bends = (special.expit(offsets / 3.0), np.logaddexp(0, offsets), along**3)
    smooth_chi2 = np.min([fit(shape).chi2 for shape in (*corners, *bends)], axis=0)
    evidence = size_db**2 / with_step.variances[:, 0] / scale
    is_step = (evidence > special.stdtrit(0.7 * len(x), _FALSE_STEPS / 2) ** 2) & (
        (smooth_chi2 - chi2) / scale > _SHARPNESS_EVIDENCE
    )
    is_step &= (np.abs(size_db) > _LEAST_STEP_DB) & (np.abs(size_db) <= LARGEST_STEP_DB) & (dof > 1)
    # Where the curve itself fits badly, as at a knee, only a step far larger than that misfit counts.
    is_step &= (scale < 1 + 5 / np.sqrt(dof)) | (np.abs(size_db) > 25 * np.sqrt(scale) * np.median(sigma))
    # Most of it must happen within the one gap, or it is a shelf.
    usual = ndimage.median_filter(np.diff(values) / np.diff(x), 5, mode="nearest")
    is_step &= (np.diff(values) - usual * np.diff(x)) * size_db > 0.55 * size_db**2
    is_step &= (gaps > 0) & (gaps < len(x) - 2) & (np.diff(x) <= 3.1 * np.median(np.diff(x)))
    return size_db, np.where(is_step, evidence, 0.0)


def _lone_jumps(x: Reals, values: Reals, sigma: Reals, fitted_db: Reals) -> tuple[Reals, Reals]:
    """Do the same from the two neighbouring gaps alone, for a short sweep. `fitted_db` must bear a step out."""
    widths, slopes = np.diff(x), np.pad(np.diff(values) / np.diff(x), 1, constant_values=np.nan)
    size_db = np.nan_to_num((slopes[1:-1] - (slopes[:-2] + slopes[2:]) / 2) * widths)
    bend_db = np.nan_to_num(np.abs(slopes[:-2] - slopes[2:]) * widths)
    is_step = (np.abs(size_db) > LEAST_SOURCE_STEP_DB + 9 * sigma[1:]) & (np.abs(size_db) > 2 * bend_db)
    is_step &= (np.abs(size_db) <= LARGEST_STEP_DB) & (widths <= 3.1 * np.median(widths))
    is_step &= fitted_db * size_db > 0.7 * size_db**2
    return size_db, np.where(is_step, np.abs(size_db), 0.0)


def range_steps(series: Series, trend_dbm: Reals) -> list[LevelStep]:
    """Find where a line jumps against its trend and stays so, as when an instrument changes range."""
    # The trend may have noise of its own, or share the line's, so the scatter is that of their difference.
    shift_db = series.input_dbm - trend_dbm
    series = replace(series, level_dbm=series.level_dbm + shift_db, floor_dbm=series.floor_dbm + shift_db)
    series = series.without(np.isnan(trend_dbm))
    index = np.flatnonzero(series.usable)
    x, values, sigma = series.input_dbm[index], (series.level_dbm - series.input_dbm)[index], sigmas_db(series)[index]
    found: list[LevelStep] = []
    while len(x) >= 6 and len(found) < _MOST_STEPS:
        views = [_step_evidence(x, values, np.hypot(sigma, 0.01), reach) for reach in _STEP_REACHES]
        views.append(_lone_jumps(x, values, sigma, views[0][0]))
        sizes_db, evidence = (np.array(each) for each in zip(*views, strict=True))
        evidence[:, np.isin(x[1:], [step.input_dbm for step in found])] = 0
        evidence[np.abs(sizes_db) <= 1.5 * series.digit_db[index[1:]]] = 0  # the last digit turning over
        reach, gap = divmod(int(np.argmax(evidence)), evidence.shape[1])
        if not evidence[reach, gap]:
            break
        # The widest view finds a step best, but one that stays near it sizes it best.
        reach = min(reach, 1) if evidence[1, gap] else reach
        found.append(LevelStep(float(x[gap + 1]), float(sizes_db[reach, gap])))
        values = values - sizes_db[reach, gap] * (x >= x[gap + 1])
    return sorted(found, key=lambda step: step.input_dbm)


def name_glitches(name: str, series: Series, stale: Mask, wild: Mask) -> list[Finding]:
    """Give the warnings for the stale readings and the outliers (`wild`) of the line that is called `name`."""
    warnings = []
    if stale.any():
        message = (
            f"{name} repeats an earlier reading at {name_levels(series, stale)}, as when an instrument is read"
            " before it has measured. Those readings were left out. Measure them again, with a longer wait."
        )
        warnings.append(Finding("stale-readings", message))
    return warnings + outlier_warnings(name, series, wild)


def name_steps(name: str, steps: Sequence[LevelStep]) -> list[Finding]:
    if not steps:
        return []
    listed = " and ".join(f"by {step.size_db:+.1f} dB at an input of {step.input_dbm:.1f} dBm" for step in steps)
    message = (
        f"{name} steps {listed}, as when an instrument changes range. That was taken out. Gain is as read below the"
        " step, and output levels as read above it, so either may be off by as much. Hold the ranges fixed."
    )
    return [Finding("level-step", message)]


def lifts_db(input_dbm: Reals, steps: Sequence[LevelStep]) -> Reals:
    """Give what each level must be raised by to agree with those above the last step."""
    return np.asarray(
        (input_dbm[:, None] < [step.input_dbm for step in steps]) @ [step.size_db for step in steps], float
    )


def without_glitches(series: Series, trend_dbm: Reals) -> tuple[Series, Mask, list[LevelStep]]:
    """Leave the outliers out and close the steps. It gives the series, the outliers and the steps."""
    wild = outliers(series)
    steps = range_steps(series.without(wild), trend_dbm)
    if steps:  # each may have hidden the other
        series = replace(series, level_dbm=series.level_dbm + lifts_db(series.input_dbm, steps))
        wild = outliers(series)
    return series.without(wild), wild, steps
