"""Taking out of a sweep what is not the device's, and naming it, before anything is fitted.

The receiver has already taken the noise and the attenuator's steps out of our own readings. What may be left is a step
of the source, an outlier, or a spur under a product. A user's file needs far more, which `importers.cleaning` does
behind the same `Screening`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchtools.arrays import Indices, Mask, Reals
from benchtools.findings import Finding
from benchtools.fitting.gain import Gain, small_signal_gain
from benchtools.fitting.outliers import outliers
from benchtools.fitting.regression import slope_of
from benchtools.fitting.series import CLEAR_OF_FLOOR_DB, Series
from benchtools.fitting.spots import Sideband
from benchtools.readings import product_order

LEAST_SOURCE_STEP_DB = 0.3
"""A generator's attenuator may step by this much and be within its data sheet."""
FLAT_DB_PER_DB = 0.5
"""No product of a device rises more slowly than this with its tones."""

_MOST_NAMED = 5  # more levels than this are given as a range in a warning
_FLAT_AT_FIRST_DB_PER_DB = 0.4  # a floor is flattest at its low end
_FLOOR_SCATTER_DB = 2.0  # the median deviation of noise that was read with a few averages


@dataclass(frozen=True)
class LevelStep:
    """A jump in a line's level that lasts, as when an instrument changes range."""

    input_dbm: float
    """The first level after it."""
    size_db: float


@dataclass(frozen=True, eq=False)
class Tone:
    """A fundamental with its faults taken out."""

    series: Series
    gain: Gain | None
    """None if no reading is left."""
    steps: tuple[LevelStep, ...] = ()
    """The steps found in a file. The levels below each were moved to agree with those above it."""
    gain_shifts_db: tuple[float, ...] = ()
    """By how much the gain would differ if the readings after a step were the right ones."""
    warnings: tuple[Finding, ...] = ()


@dataclass(frozen=True, eq=False)
class Lines:
    """The fundamentals and products of a two-tone sweep, with their faults taken out."""

    tone: Series
    """The mean of the two."""
    gain: Gain
    gain_shifts_db: tuple[float, ...]
    sides: dict[str, Sideband]
    """Every product, by its name."""
    imbalance_db: float
    """How far the two tones are apart."""
    warnings: tuple[Finding, ...]
    intercept_shifts_db: tuple[float, ...] = ()
    """By how much intercepts would differ if the readings before a step were the right ones."""


@dataclass(frozen=True)
class Screening:
    """How readings from one origin are made fit for the fits."""

    one_tone: Callable[[Series], Tone]
    two_tones: Callable[[dict[str, Series]], list[Lines]]
    """Takes the lines by name. It gives the ways to read them, the most cautious first; none without a tone."""
    passive_product: Callable[[Series], Series]
    """For a product whose carriers were not read."""
    power_law: Callable[[Series], tuple[Series, list[Finding]]]
    """For a screened product that is about to be fitted as a power law."""


def name_levels(series: Series, mask: Mask) -> str:
    """Say which inputs are marked, for a warning."""
    inputs_dbm = series.input_dbm[mask]
    if len(inputs_dbm) > _MOST_NAMED:
        return f"{len(inputs_dbm)} input levels from {inputs_dbm[0]:.1f} to {inputs_dbm[-1]:.1f} dBm"
    return f"an input of {', '.join(f'{each:.1f}' for each in inputs_dbm)} dBm"


def outlier_warnings(name: str, series: Series, left_out: Mask) -> list[Finding]:
    if not left_out.any():
        return []
    message = f"{name} stands far off its curve at {name_levels(series, left_out)}, and was left out there."
    return [Finding("outliers", f"{message} Measure again.")]


def _source_steps_db(series: Series) -> Reals:
    """Give how far the true input lies from the set one, where a source's attenuator jumps."""
    index = np.flatnonzero(series.usable)
    steps_db = np.zeros(len(series.usable))
    if len(index) < 4:
        return steps_db
    widths_db = np.diff(series.input_dbm[index])
    slopes = np.diff(series.level_dbm[index]) / widths_db
    for gap in range(len(slopes) - 1):
        before = slopes[gap - 1] if gap else 1.0
        after = slopes[gap + 1]
        usual = (before + after) / 2
        jump_db = (slopes[gap] - usual) * widths_db[gap]
        is_beyond_noise = abs(jump_db) > LEAST_SOURCE_STEP_DB + 8 * series.sigma_db[index[gap]]
        is_no_bend = abs(before - after) * widths_db[gap] < abs(jump_db) / 3
        if is_beyond_noise and is_no_bend and usual > 0.3:  # a saturated output says nothing of its input
            steps_db[index[gap + 1] :] += jump_db / usual
    return steps_db


def _screen_tone(read: Series) -> Tone:
    steps_db = _source_steps_db(read)
    warnings = []
    if steps_db.any():
        first = int(np.flatnonzero(steps_db)[0])
        message = (
            f"The drive jumps by {steps_db[first]:+.1f} dB at {read.input_dbm[first]:.1f} dBm, as when a source's"
            " attenuator is off. The jump was taken out of the fits, but gain and IIP3 may be off by as much. Check the"
            " source with a power meter."
        )
        warnings.append(Finding("level-step", message))
    series = replace(read, input_dbm=read.input_dbm + steps_db)
    left_out = outliers(series)
    series = series.without(left_out)
    return Tone(
        series,
        gain=small_signal_gain(series) if series.usable.any() else None,
        gain_shifts_db=tuple(np.unique(steps_db[steps_db != 0]).tolist()),
        warnings=(*warnings, *outlier_warnings("The output", read, left_out)),
    )


def _weighted_mean(first: Series, second: Series, share: float) -> Series:
    """Average two tones in dB, with `share` of the first."""
    return replace(
        first,
        input_dbm=share * first.input_dbm + (1 - share) * second.input_dbm,
        level_dbm=share * first.level_dbm + (1 - share) * second.level_dbm,
        sigma_db=first.sigma_db if first is second else np.hypot(share * first.sigma_db, (1 - share) * second.sigma_db),
        usable=first.usable & second.usable,
    )


def drive_of(product: str, tones: Sequence[Tone]) -> Series:
    """Average the tones as a product weighs them: 2f1−f2 goes with twice the lower tone and once the upper."""
    lean = {"lower": 0.5, "upper": -0.5}.get(product.partition("_")[2], 0.0)
    return _weighted_mean(tones[0].series, tones[-1].series, 0.5 + lean / product_order(product))


def tone_names(lines: dict[str, Series]) -> list[str]:
    return sorted(lines.keys() & {"f1", "f2"})


def product_names(lines: dict[str, Series]) -> list[str]:
    return sorted(name for name in lines if name.startswith("im"))


def fundamentals(tones: Sequence[Tone]) -> Lines | None:
    """Put one or two screened tones together, as yet with no products. It gives None if no level has both."""
    if not tones:
        return None
    lower, upper = tones[0].series, tones[-1].series
    mean = _weighted_mean(lower, upper, 0.5)
    if not mean.usable.any():
        return None
    gains = [tone.gain for tone in tones if tone.gain]
    halves_db = [gain.half_width_db for gain in gains if gain.half_width_db is not None]
    # Both tones pass one receiver, so its faults need be told only once.
    warnings = {each.code: each for tone in reversed(tones) for each in tone.warnings}
    return Lines(
        tone=mean,
        gain=Gain(float(np.mean([gain.gain_db for gain in gains])), max(halves_db, default=None)),
        gain_shifts_db=tuple(shift_db for tone in tones for shift_db in tone.gain_shifts_db),
        sides={},
        imbalance_db=abs(float(np.median((upper.level_dbm - lower.level_dbm)[mean.usable]))),
        warnings=tuple(warnings.values()),
    )


def trend(x: Reals, y: Reals) -> float:
    """Give the slope of three or more points, or zero for fewer."""
    return slope_of(x, y)[0] if len(x) > 2 and np.ptp(x) > 0 else 0.0


def flat_start(product: Series, drive_dbm: Reals, share: float = 0.0) -> tuple[Indices, float] | None:
    """Find the lowest readings of a product that do not rise with its tones, and their level.

    The first three must be flat too, or the first `share` if that is more. That rules out a hump, such as two products
    make on their way to cancelling.
    """
    index = np.flatnonzero(product.usable & np.isfinite(drive_dbm))
    for count in range(len(index), 2, -1):
        x, y = drive_dbm[index[:count]], product.level_dbm[index[:count]]
        first = slice(max(3, int(share * count)))
        if np.ptp(x) < 1.9 or np.ptp(x[first]) == 0 or np.median(np.abs(y - np.median(y))) > _FLOOR_SCATTER_DB:
            continue
        if abs(trend(x, y)) < FLAT_DB_PER_DB and abs(trend(x[first], y[first])) < _FLAT_AT_FIRST_DB_PER_DB:
            return index[:count], float(np.median(y[first]))
    return None


def above_floor(product: Series, flat: Indices, floor_dbm: float) -> Series:
    """Make upper bounds of all readings up to where the product has risen clear of its flat start."""
    clear_dbm = floor_dbm + CLEAR_OF_FLOOR_DB
    clear = np.flatnonzero(product.usable & (product.level_dbm >= clear_dbm))
    clear = clear[clear > flat[product.level_dbm[flat] < clear_dbm][-1]]
    count = len(product.usable)
    in_floor = np.isfinite(product.level_dbm) & (np.arange(count) < (clear[0] if len(clear) else math.inf))
    return replace(product.without(in_floor), bound=product.bound | in_floor, floor_dbm=np.full(count, floor_dbm))


def _without_outliers(product: Series) -> Series:
    return product.without(outliers(product))


def _screen_two_tones(read: dict[str, Series]) -> list[Lines]:
    tones = [_screen_tone(read[name]) for name in tone_names(read)]
    if (lines := fundamentals(tones)) is None:
        return []
    sides = {}
    for name in product_names(read):
        drive = drive_of(name, tones)
        product = replace(read[name], input_dbm=drive.input_dbm).without(~drive.usable)
        if spur := flat_start(product, drive.level_dbm):
            product = above_floor(product, *spur)
        sides[name] = Sideband(drive, _without_outliers(product))
    return [replace(lines, sides=sides)]


OWN_READINGS = Screening(_screen_tone, _screen_two_tones, _without_outliers, lambda product: (product, []))
