"""Gain, P1dB and Psat from a one-tone sweep, each with its interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize

from benchtools.arrays import Reals
from benchtools.estimate import Estimate, Term
from benchtools.findings import Finding, Interval
from benchtools.fitting.gain import SMALL_SIGNAL_DB, Gain, coverage_factor
from benchtools.fitting.regression import regress, slope_of
from benchtools.fitting.screening import Tone
from benchtools.fitting.series import Series, scatter_db, sigmas_db
from benchtools.remedies import FINER_STEPS, START_LOWER
from benchtools.units import to_db

LIKE_ONE_TONE_DB = to_db(3)
"""Two tones compress about as one tone does that is this much stronger than each."""

_FLAT_DB_PER_DB = 0.1  # a solid-state amplifier has about 0.2 dB left to give where it is this flat
_END_DB = 1.0  # the least span of input over which a curve can be called flat
_KNEE_DB = (0.25, 2.2)  # the compression over which the knee is fitted
_OPEN_BY_STEPS_DB = 1.0  # steps that leave P1dB more open than this can be made finer, and should be
_OPEN_BY_GLITCHES_DB = 3.0  # a gap left by bad readings cannot, so there P1dB is given with its wide interval
_COARSE_DIGIT_DB = 0.2  # rounding by this much moves P1dB by about 0.5 dB
_KNEE_WIDTHS_DB = (0.75, 1.1, 1.6, 2.4, 4.3)  # Rapp's knee has 4.3 dB over its smoothness, which is under 6
_CORNER_EVIDENCE = 6.0  # in χ², by which a corner must beat every knee
_WIDEST_STEP_DB = 2.1  # over more, any amplifier may go from linear to flat
_RAGGED = 3.0**2  # in χ² for each degree of freedom
_TOP_COVERAGE = 2.2  # a little over 95%, since the top is picked from the same readings
_WARNED_DB, _WITHHELD_DB = 1.0, 4.0  # half-widths of P1dB
_COARSE = Finding("coarse-steps", f"The steps around 1 dB of compression are too wide to place P1dB. {FINER_STEPS}")
_STARTS_COMPRESSED = Finding(
    "starts-compressed", f"The gain already falls at the first level, so gain and P1dB are extrapolated. {START_LOWER}"
)
_SAGS = Finding(
    "starts-compressed",
    "The gain sags from the first level on, as a Doherty's or a linearizer's may, or as a floor under the readings"
    f" makes it. It is given as it is at that level, and P1dB is counted from there. {START_LOWER}",
)


@dataclass(frozen=True)
class Compression:
    series: Series
    gain_db: Estimate
    max_output_dbm: float
    """The highest reading."""
    psat_dbm: Estimate | None
    """The top of the curve, if the output peaked or flattened."""
    saturating_input_dbm: float | None
    warnings: tuple[Finding, ...]
    p1db_in_dbm: Estimate | None = None
    p1db_out_dbm: Estimate | None = None


@dataclass(frozen=True)
class _Knee:
    input_dbm: float
    half_width_db: float
    slope: float
    """Of the compression there, in dB per dB."""
    is_ragged: bool
    """Whether the readings there leave a smooth curve by far more than their noise."""


def level_steps(shifts_db: Sequence[float], name: str = "steps in the level") -> Term:
    """Give the term for a figure that would be moved by any one of these shifts, were other readings the right ones."""
    return Term(name, min((0.0, *shifts_db)), max((0.0, *shifts_db)), "in full", "rectangular")


def gain_estimate(gain: Gain, shifts_db: Sequence[float]) -> Estimate:
    if gain.half_width_db is None:
        return Estimate(gain.gain_db)
    of_steps = level_steps(shifts_db, "steps in the gain")
    return Estimate(gain.gain_db, Term.normal("fit of the gain", gain.half_width_db), of_steps)


def _bracket_dbm(x: Reals, compression_db: Reals, last: int) -> Interval:
    """Bracket where a convex curve crosses 1 dB after point `last`: after its chord, and before the next chord."""
    pair = slice(last, last + 2)
    earliest_dbm = float(np.interp(1.0, compression_db[pair], x[pair]))
    beyond = slice(last + 1, last + 3)
    slope = slope_of(x[beyond], compression_db[beyond])[0] if last + 2 < len(x) else 1.0
    return earliest_dbm, max(float(x[last + 1] - (compression_db[last + 1] - 1) / max(slope, 1e-3)), earliest_dbm)


def _fit_knee(x: Reals, compression_db: Reals, sigma_db: Reals, last: int, bracket_dbm: Interval) -> _Knee:
    """Fit the compression around 1 dB with a curve that grows exponentially at first, and in the end linearly."""
    smooth_db, index = ndimage.median_filter(compression_db, 3, mode="nearest"), np.arange(len(x))
    start = index[(smooth_db < _KNEE_DB[0]) & (index <= last)].max(initial=-1) + 1
    stop = index[(smooth_db > _KNEE_DB[1]) & (index > last)].min(initial=len(x))
    part = slice(max(min(start, last - 1), 0), max(stop, last + 3))
    x, read_db, gap_dbm = x[part], compression_db[part], x[last : last + 2]
    # The curve is only nearly the device's: the less so, the further from 1 dB, or where the gain has expanded.
    away_db = np.maximum(np.maximum(gap_dbm[0] - x, x - gap_dbm[1]), 0)
    sigma_db = np.hypot(
        sigma_db[part], 0.004 + 0.03 * np.abs(read_db - 1) + 0.01 * away_db**2 + np.maximum(-read_db, 0)
    )

    def residuals(p: Reals) -> Reals:
        final_slope, width_db = np.exp(p[1:])
        at_1_db = 1 / (final_slope * width_db)
        along = (x - p[0]) / width_db + at_1_db + np.log1p(-np.exp(-at_1_db))
        curve_db = final_slope * width_db * np.logaddexp(0, along)
        return np.concatenate([(curve_db - read_db) / sigma_db, [p[1] / 0.7, p[2] - 1]])  # what is usual, loosely

    bounds = ([x[0] - 5, -5, -3], [x[-1] + 5, 2, 3])
    best = optimize.least_squares(residuals, [np.mean(bracket_dbm), 0, 0.5], bounds=bounds, ftol=1e-6)
    scale = max(2 * best.cost / max(len(x) - 1, 1), 1.0)
    half_db = coverage_factor(len(x)) * math.sqrt(scale * regress(best.jac, best.fun).variances[0])
    final_slope, width_db = np.exp(best.x[1:])
    slope = final_slope * -np.expm1(-1 / (final_slope * width_db))
    return _Knee(float(best.x[0]), math.hypot(half_db, np.ptp(bracket_dbm) / 4), float(slope), scale > _RAGGED)


def _has_saturated(x: Reals, y: Reals, sigma_db: float) -> bool:
    """Say whether the end of the curve is flat or falling beyond doubt, and not just by one stray last reading."""
    for first in np.flatnonzero(x <= x[-1] - _END_DB + 1e-6):
        slope, error = slope_of(x[first:], y[first:], sigma_db)
        step_db = x[-2] - x[-3] if len(x) > 2 else np.inf
        was_bending = len(x) > 2 and y[-2] - y[-3] < (0.3 + 0.1 * step_db) * step_db + 3 * sigma_db
        if slope + 2 * error < _FLAT_DB_PER_DB and was_bending:
            return True
    return False


def _top_dbm(x: Reals, y: Reals, sigma_db: float) -> tuple[float, float]:
    """Give the top of the curve, and its 95% half-width.

    The highest of several noisy readings lies above it, so a smooth curve is fitted to all that could be the highest.
    """
    near = np.flatnonzero(y >= y.max() - 6 * sigma_db)
    x, y = x[near[0] : near[-1] + 1], y[near[0] : near[-1] + 1]
    if len(x) < 4 or np.count_nonzero(y >= y.max() - 3 * sigma_db) < 3:  # a clear peak has no rivals
        return float(y.max()), _TOP_COVERAGE * sigma_db
    design = np.vander(10 ** ((x[0] - x) / 10), 3)  # in the inverse of the drive, a peak and a ceiling are both smooth
    fit = regress(design, y, sigma_db)
    top = design[np.argmax(design @ fit.coefficients)]
    return float(top @ fit.coefficients), _TOP_COVERAGE * math.sqrt(top @ fit.covariance @ top)


def _is_corner(x: Reals, y: Reals, sigma_db: float) -> bool:
    """Say whether the curve turns flat more sharply than the hardest amplifier does."""
    corners_dbm = np.linspace(x[0], x[-1], 120)[:, None]

    def misfit(width_db: float) -> float:
        below_db = width_db * np.logaddexp(0, (corners_dbm - x) / width_db)
        design = np.stack([np.ones_like(below_db), below_db, below_db**2], axis=2)
        return float(regress(design, y, sigma_db).chi2.min())

    sharp = misfit(0.01)
    return min(map(misfit, _KNEE_WIDTHS_DB)) - sharp > _CORNER_EVIDENCE * max(sharp / max(len(x) - 4, 1), 1.0)


def _clipping(x: Reals, y: Reals, compression_db: Reals, sigma_db: float, digit_db: float, unit: str) -> list[Finding]:
    """Warn if the output stops rising abruptly, as a converter or a meter at the end of its range makes it.

    An amplifier bends into saturation instead.
    """
    noise_db = math.hypot(max(sigma_db, digit_db / 3), 0.015)
    level_dbm = np.median(y[-3:] if np.ptp(y[-3:]) < 4 * noise_db else y[-1:])
    if not len(rising := np.flatnonzero(np.abs(y - level_dbm) > 4 * noise_db)) or (last := int(rising[-1])) < 3:
        return []
    if level_dbm < y.max() - 4 * noise_db:  # it has peaked and fallen, as a tube does
        return []
    is_stuck = len(x) - last > 3 and np.ptp(y[last + 1 :]) == 0 and y[-1] - y[last] > 3 * digit_db + 0.1
    reach = max(5, round(5 / np.median(np.diff(x))))
    near = slice(max(last - reach, 0), last + reach + 1)
    was_linear = compression_db[last] < SMALL_SIGNAL_DB / 2 + noise_db and x[last + 1] - x[last] <= _WIDEST_STEP_DB
    if not (is_stuck or (was_linear and len(x) - last > 2) or _is_corner(x[near], y[near], noise_db)):
        return []
    message = (
        f"The output stops rising abruptly at {y[-1]:.1f} {unit}, as when a converter clips or a meter is over its"
        " range. P1dB and Psat may then be the instrument's. Unless the DUT itself clips so, measure again with a"
        " larger pad."
    )
    return [Finding("clipping", message)]


def _p1db(series: Series, compression_db: Reals, sigma_db: Reals) -> tuple[_Knee | None, list[Finding]]:
    """Find where the gain falls by 1 dB and stays down. Gives None if it never does, or the steps are too coarse."""
    x, linear = series.input_dbm[series.usable], np.flatnonzero(compression_db < 1)
    if not len(linear) or (last := int(linear[-1])) == len(x) - 1:
        return None, []
    bracket_dbm = _bracket_dbm(x, compression_db, last)
    has_gap = np.diff(np.flatnonzero(series.usable))[last] > 1
    if np.ptp(bracket_dbm) > (_OPEN_BY_GLITCHES_DB if has_gap else _OPEN_BY_STEPS_DB) + min(3 * sigma_db[last], 0.2):
        return None, [_COARSE]
    warnings = []
    if (digit_db := series.digit_db[series.usable][last]) > _COARSE_DIGIT_DB:
        message = f"The output is rounded to {digit_db:.2g} dB, which is coarse for P1dB. Save it with more digits."
        warnings.append(Finding("coarse-digits", message))
    return _fit_knee(x, compression_db, sigma_db, last, bracket_dbm), warnings


def _shift_db(series: Series, knee: _Knee, gain_db: float, error_db: float) -> float:
    """Give how far P1dB's input would move if the gain were higher by `error_db`."""
    if abs(error_db) < SMALL_SIGNAL_DB / 2:
        return -error_db / knee.slope
    x = series.input_dbm[series.usable]
    lasting_db = np.minimum.accumulate((gain_db - series.level_dbm[series.usable] + x)[::-1])[::-1]
    beyond_db = max(1 - error_db - lasting_db[-1], 0) / max(knee.slope, _FLAT_DB_PER_DB)
    return float(np.interp(1 - error_db, lasting_db, x) - np.interp(1, lasting_db, x) + beyond_db)


def _with_p1db(found: Compression, knee: _Knee, tone: Tone, gain_half_db: float | None) -> Compression:
    output_dbm, error_db = knee.input_dbm + found.gain_db - 1, gain_half_db or 0.0
    # A higher gain is 1 dB down sooner, but at more nearly the same output.
    shifts_db = np.abs([_shift_db(found.series, knee, found.gain_db, sign * error_db) for sign in (1, -1)])
    below_db, above_db = np.hypot(knee.half_width_db, shifts_db - error_db).tolist()
    is_withheld = min(below_db, above_db) > _WITHHELD_DB
    if max(below_db, above_db) > _WARNED_DB or knee.is_ragged:
        cause = "The readings around P1dB follow no smooth curve, and" if knee.is_ragged else "These readings"
        message = (
            f"{cause} leave P1dB open by -{below_db:.1f} to +{above_db:.1f} dB{', so it is withheld' * is_withheld}."
        )
        warning = Finding("p1db-uncertain", f"{message} {FINER_STEPS}")
        found = replace(found, warnings=(*found.warnings, warning))
    if is_withheld:
        return found
    if gain_half_db is None:
        return replace(found, p1db_in_dbm=Estimate(knee.input_dbm), p1db_out_dbm=Estimate(output_dbm))
    earlier_db, later_db = np.hypot(knee.half_width_db, shifts_db).tolist()
    of_steps = level_steps([-step.size_db for step in tone.steps])
    return replace(
        found,
        p1db_in_dbm=Estimate(knee.input_dbm, Term("fit of the knee", -earlier_db, later_db)),
        p1db_out_dbm=Estimate(output_dbm, Term("fit of the knee", -below_db, above_db), of_steps),
    )


def analyse_compression(tone: Tone) -> Compression | None:
    """Find the gain, P1dB and Psat of a cleaned one-tone sweep. Gives None if it has no usable reading."""
    series = tone.series
    if tone.gain is None:
        return None
    x, y, sigma_db = (each[series.usable] for each in (series.input_dbm, series.level_dbm, sigmas_db(series)))
    gain_db, gain_half_db = tone.gain.gain_db, tone.gain.half_width_db
    compression_db, digit_db = gain_db - (y - x), float(series.digit_db[series.usable][-1])
    knee, warnings = _p1db(series, compression_db, sigma_db)
    falls_at_once = gain_half_db is None and len(x) > 2 and compression_db[2] - compression_db[0] > SMALL_SIGNAL_DB
    starts_low = min(compression_db[0], np.median(compression_db[:3])) > SMALL_SIGNAL_DB + 2 * sigma_db[0]
    if tone.gain.sags:
        warnings.append(_SAGS)
    elif (falls_at_once or starts_low) and (series.is_measured or not series.bound.any()):  # below a floor is no remedy
        warnings.append(_STARTS_COMPRESSED)
    # Strong readings scatter least, and curvature is no scatter.
    linear = slice(max(np.flatnonzero(compression_db < 1).max(initial=0), 4))
    noise_db = min(float(sigma_db[-1]), scatter_db(x[linear], y[linear]))
    saturated = compression_db[-1] > 0.5 and _has_saturated(x, y, noise_db)
    psat_dbm, psat_half_db = _top_dbm(x, y, float(sigma_db[-1]) if series.is_measured else max(noise_db, digit_db / 6))
    if not series.is_measured and compression_db[-1] > 0.5:
        warnings += _clipping(x, y, compression_db, noise_db, digit_db, series.unit)
    of_the_top = Term.normal("fit of the top", math.hypot(psat_half_db, digit_db / 3))
    found = Compression(
        series=series,
        gain_db=gain_estimate(tone.gain, tone.gain_shifts_db),
        max_output_dbm=float(y.max()),
        psat_dbm=Estimate(psat_dbm, of_the_top) if saturated else None,
        saturating_input_dbm=float(x[np.argmax(y >= min(psat_dbm, y.max()) - 0.02)]) if saturated else None,
        warnings=(*tone.warnings, *warnings),
    )
    return _with_p1db(found, knee, tone, gain_half_db) if knee else found
