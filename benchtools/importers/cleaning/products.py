"""Cleaning the products in a file: of their floor, of glitches, of the steps of their tones, and of clipping."""

from dataclasses import replace

import numpy as np

from benchtools.arrays import Mask, Reals
from benchtools.findings import Finding
from benchtools.fitting.gain import SMALL_SIGNAL_DB
from benchtools.fitting.outliers import outliers
from benchtools.fitting.screening import LevelStep, Lines, Tone, drive_of, fundamentals, product_names, tone_names
from benchtools.fitting.series import Series, sigmas_db
from benchtools.fitting.spots import Sideband
from benchtools.importers.cleaning.floors import above_own_floor, with_floor_taken_off
from benchtools.importers.cleaning.glitches import lifts_db, name_glitches, name_steps, stale_readings, without_glitches
from benchtools.importers.cleaning.tone import clean_tone
from benchtools.readings import product_order

_REAL_TONE_CI_DB = 10.0  # two readings of one floor never lie this far apart
_CLIPPED_DROP_DB = 1.5  # of the spot intercept, which is 3 dB of the product
_STEADY_DB_PER_DB = 0.3  # of the spot intercept: an IM3 slope within 0.6 of 3
_SETTLED_SPAN_DB = 8.0  # clipping products may pause for less than this
_NOISIEST_DB = 0.5  # among few levels, a leap itself passes for scatter


def clean_passive_product(read: Series) -> Series:
    product = above_own_floor(read, read.input_dbm)
    return product.without(outliers(product))


def clean_two_tones(read: dict[str, Series]) -> list[Lines]:
    """Clean one two-tone sweep. Where a product has a floor, a second way to read it has that floor subtracted."""
    tones = [_with_real_readings(clean_tone(read[name]), read[name], read) for name in tone_names(read)]
    if (lines := fundamentals(tones)) is None:
        return []
    steps = max((tone.steps for tone in tones), key=len)
    shifts_db = [-step.size_db for step in steps]
    warnings, sides = list(lines.warnings), {}
    for name in product_names(read):
        sides[name], own_steps, found = _sideband(name, read, drive_of(name, tones), steps, lines.gain.gain_db)
        if product_order(name) == 3:
            warnings += [each for each in found if each.code not in {known.code for known in warnings}]
            shifts_db += [step.size_db / 2 for step in own_steps]
    lines = replace(lines, sides=sides, intercept_shifts_db=tuple(shifts_db), warnings=tuple(warnings))
    if not any(side.product.bound.any() for side in sides.values()):
        return [lines]
    lowered = {name: replace(side, product=with_floor_taken_off(side.product)) for name, side in sides.items()}
    return [lines, replace(lines, sides=lowered)]


def _with_real_readings(tone: Tone, read: Series, lines: dict[str, Series]) -> Tone:
    """Restore those of a tone's readings that were wrongly taken for its floor.

    A tone that is in the floor can have no product far under it. If it has, it is the input that was misread.
    """
    if tone.gain is None:
        return tone
    series = tone.series
    third_dbm = np.fmax.reduce([read.level_dbm * np.nan, *(lines[n].level_dbm for n in lines if n.startswith("im3"))])
    is_high = read.level_dbm > read.input_dbm + tone.gain.gain_db
    real = series.bound & read.usable & is_high & (read.level_dbm - third_dbm > _REAL_TONE_CI_DB)
    return replace(tone, series=replace(series, usable=series.usable | real, bound=series.bound & ~real))


def _sideband(
    name: str, lines: dict[str, Series], drive: Series, steps: tuple[LevelStep, ...], gain_db: float
) -> tuple[Sideband, list[LevelStep], list[Finding]]:
    """Clean one product and pair it with its tones. It also gives the product's own steps, and warnings."""
    read, order = lines[name], product_order(name)
    stale = stale_readings(read)
    higher = [lines[other] for other in product_names(lines) if product_order(other) > order]
    product = above_own_floor(read.without(stale | ~drive.usable), drive.level_dbm, higher)
    product = _following(product, drive.level_dbm, steps, order)
    clipped = _clipped(product, drive)

    # Beyond small signal a product may turn as sharply as it likes, so a step is told only within it.
    is_linear = np.abs(drive.level_dbm - drive.input_dbm - gain_db) < SMALL_SIGNAL_DB + 2 * sigmas_db(drive)
    product = replace(product.without(clipped), digit_db=product.digit_db + order * drive.digit_db)
    product, wild, own_steps = without_glitches(product, np.where(is_linear, order * drive.level_dbm, np.nan))
    product = replace(product, digit_db=read.digit_db)
    clipped |= _clipped(with_floor_taken_off(product), drive)
    product = product.without(clipped)

    warnings = name_glitches("IM3", read, stale & ~product.bound, wild) + name_steps("IM3", own_steps)
    if clipped.any():
        message = (
            f"IM3 leaps from an input of {read.input_dbm[clipped][0]:.1f} dBm on, as when a converter clips. Those"
            " levels were left out, and no intercept holds there."
        )
        warnings.append(Finding("clipping", message))
    return Sideband(drive, replace(product, input_dbm=drive.input_dbm)), own_steps, warnings


def _following(product: Series, tone_dbm: Reals, steps: tuple[LevelStep, ...], order: int) -> Series:
    """Move a product with its tone: as far if the step is the receiver's, and `order` times as far if the source's."""
    for step in steps:
        lift_db, is_above = lifts_db(product.input_dbm, [step]), product.input_dbm >= step.input_dbm
        ratio_db = product.level_dbm + lift_db - order * tone_dbm
        below_db, above_db = ratio_db[product.usable & ~is_above][-3:], ratio_db[product.usable & is_above][:3]
        left_db = np.median(above_db) - np.median(below_db) if len(below_db) and len(above_db) else 0.0
        lift_db = lift_db * (order if left_db / step.size_db > (order - 1) / 2 else 1)
        product = replace(product, level_dbm=product.level_dbm + lift_db, floor_dbm=product.floor_dbm + lift_db)
    return product


def _settles(x: Reals, spot_dbm: Reals) -> bool:
    """Say whether the product goes on to rise 3:1 over some levels, which a clipped one never does."""
    parts = ((x >= start) & (x <= start + _SETTLED_SPAN_DB) for start in x[x <= x[-1] - _SETTLED_SPAN_DB])
    return any(part.sum() > 3 and np.ptp(spot_dbm[part]) < _STEADY_DB_PER_DB * _SETTLED_SPAN_DB / 3 for part in parts)


def _clipped(product: Series, tone: Series) -> Mask:
    """Mark the levels from which a product that was steady leaps up, and stays up."""
    index = np.flatnonzero(product.usable)
    x, spot_dbm = product.input_dbm[index], (1.5 * tone.level_dbm - product.level_dbm / 2)[index]
    noise_db = np.minimum(np.hypot(sigmas_db(product) / 2, 1.5 * sigmas_db(tone))[index], _NOISIEST_DB)
    for first in range(2, len(x)):
        before, step_db = slice(max(first - 3, 0), first), x[first] - x[first - 1]
        allowed_db = _STEADY_DB_PER_DB * np.ptp(x[before]) + 4 * noise_db[before].max()
        after_dbm = spot_dbm[first:].max()
        leaps = spot_dbm[before].min() - after_dbm > _CLIPPED_DROP_DB + step_db / 2 + 3 * noise_db[first]
        # After a sweet spot the spot values fall too, but only back to where they were.
        is_new_low = after_dbm < np.percentile(spot_dbm[max(first - 12, 0) : first], 25)
        if (
            np.ptp(spot_dbm[before]) <= allowed_db
            and leaps
            and is_new_low
            and not _settles(x[first:], spot_dbm[first:])
        ):
            return np.asarray(product.usable & (product.input_dbm >= x[first]))
    return np.zeros(len(product.usable), bool)
