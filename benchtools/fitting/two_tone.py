"""Slopes, the intercept and spot values from a two-tone sweep."""

from dataclasses import dataclass, replace

import numpy as np

from benchtools import remedies
from benchtools.arrays import Mask, Reals
from benchtools.estimate import Estimate, Term
from benchtools.findings import Finding, Interval
from benchtools.fitting.compression import gain_estimate, level_steps
from benchtools.fitting.intercept import Intercept, fit_intercept
from benchtools.fitting.screening import Lines, Screening
from benchtools.fitting.series import Series, Slope, fit_slope, sigmas_db
from benchtools.fitting.spots import Sideband, Spot, quoted_spot, worse_spots
from benchtools.readings import product_order
from benchtools.remedies import KEEPS_PACE, source_im

ASYMMETRY_DB = 1.0
"""Sidebands that differ by more than this show memory. Less can come from the flatness of the paths."""

_SOURCE_MARGINS_DB = (20.0, 26.0, 32.0)  # under the DUT's IM3, the sources' move an intercept by 0.45, 0.2 and 0.1 dB
_CLEARLY_WORSE_DB = 0.15  # three times the least half-width of an intercept
_SLOPE_LEVELS = 5  # the fewest that leave a line three degrees of freedom
_SLOPE_SPAN_DB = 4.0  # over less, 0.1 dB in one reading tilts a slope by over 0.02
_WIDEST_DB = 1.0  # an intercept that is less sure than this is withheld
_PRECISE_DB = 0.2  # noisier readings are left out of a slope, if enough others remain
_NOTABLY_OPEN_DB = 0.15  # as when the tones are 0.6 dB apart
_SLOPE_BELOW_COMPRESSION_DB = (0.25, 0.5, 1.0, 2.0)  # tried in turn, until enough levels lie under one


@dataclass(frozen=True, eq=False)
class TwoTone:
    tone: Series
    """The mean of the two."""
    products: dict[str, Series]
    gain_db: Estimate
    compression_db: Reals
    slopes: dict[int, Slope]
    oip3_dbm: Estimate | None
    is_exact: bool
    """It has an OIP3, and that as exactly as was asked."""
    fit_range_dbm: Interval | None
    spot: Spot | None
    spots: tuple[Spot, ...]
    asymmetry_db: float
    warnings: tuple[Finding, ...]

    def sidebands(self, order: int) -> list[Series]:
        return [series for name, series in self.products.items() if product_order(name) == order]


def analyse_two_tone(
    read: dict[str, Series], screening: Screening, tolerance_db: float, setup_ci_db: Reals | None = None
) -> TwoTone | None:
    """Find the gain, slopes, OIP3 and spot values of a sweep's lines, by name. Gives None if no tone can be used.

    OIP3 has a warning if its 95% half-width passes `tolerance_db`. `setup_ci_db` is the through's C/I at each level.
    """
    if not (ways := screening.two_tones(read)):
        return None
    margins_db = _SOURCE_MARGINS_DB if setup_ci_db is not None else _SOURCE_MARGINS_DB[:1]
    others = (_analyse(lines, tolerance_db, setup_ci_db, margin_db) for lines in ways for margin_db in margins_db)
    found = next(others)
    if found.is_exact:
        return found
    better = (each for each in others if each.is_exact or (each.oip3_dbm is not None and found.oip3_dbm is None))
    return next(better, found)


def _analyse(lines: Lines, tolerance_db: float, setup_ci_db: Reals | None, margin_db: float) -> TwoTone:
    tone, sides, gain_db, warnings = lines.tone, lines.sides, lines.gain.gain_db, list(lines.warnings)
    compression_db = gain_db - (tone.level_dbm - tone.input_dbm)
    third = {name: side for name, side in sides.items() if product_order(name) == 3}
    if setup_ci_db is not None:
        near = {name: setup_ci_db - side.ci_db < margin_db for name, side in third.items()}
        if any((side.product.usable & near[name]).any() for name, side in third.items()):
            symptom = f"lies within {margin_db:g} dB of the through's own at some levels, which were left out"
            warnings.append(source_im(symptom))
        third = {name: replace(side, product=side.product.without(near[name])) for name, side in third.items()}
    worse, intercept = _worse_fit(third, compression_db, tolerance_db)
    if worse and intercept and (sunk := intercept.in_floor).any():
        product = third[worse].product
        third[worse] = replace(third[worse], product=replace(product.without(sunk), bound=product.bound | sunk))
    if worse and intercept and intercept.residual and not tone.is_measured and third[worse].product.bound.any():
        intercept = replace(intercept, residual="floor")  # just above a file's floor, that is what bends the line
    products = {name: side.product for name, side in (sides | third).items()}
    im3, spots = [side.product for side in third.values()], worse_spots(list(third.values()))
    open_db, found = _unknown_side(lines)
    warnings += found
    slopes = _slopes(products, compression_db, worse, intercept)
    oip3_dbm, fit_range_dbm, is_exact = None, None, False
    if worse and intercept:
        pull_db = _setup_pull_db(third[worse], intercept, setup_ci_db, compression_db, tolerance_db)
        is_mostly_lost = 2 * third[worse].product.usable.sum() < np.isfinite(third[worse].product.level_dbm).sum()
        is_exact = intercept.half_width_db <= tolerance_db and intercept.half_width_db + pull_db <= 1.5 * tolerance_db
        is_given, found = _is_fit_to_give(intercept, pull_db, is_exact, bool(is_mostly_lost))
        warnings += found
        if is_given:
            oip3_dbm = Estimate(
                intercept.limit_dbm,
                Term.normal("fit of the intercept", intercept.half_width_db),
                Term.bias("the sources' IM", pull_db),
                Term.bias("unknown sideband", open_db, "rectangular"),
                Term.bias("rounding in the file", _rounding_db(third[worse], intercept.region), "rectangular"),
                level_steps(lines.intercept_shifts_db),
            )
            inputs_dbm = tone.input_dbm[intercept.region]
            fit_range_dbm = float(inputs_dbm[0]), float(inputs_dbm[-1])
    elif third:
        warnings += _no_3_to_1_region(slopes.get(3), im3, spots)
    warnings += _floor_warning(im3, oip3_dbm, intercept, is_exact)
    if abs(asymmetry_db := _asymmetry_db(list(third.values()))) > ASYMMETRY_DB:
        warnings.append(asymmetry_warning(asymmetry_db))
    return TwoTone(
        tone=tone,
        products=products,
        gain_db=gain_estimate(lines.gain, lines.gain_shifts_db),
        compression_db=compression_db,
        slopes=slopes,
        oip3_dbm=oip3_dbm,
        is_exact=is_exact,
        fit_range_dbm=fit_range_dbm,
        spot=quoted_spot(spots),
        spots=spots,
        asymmetry_db=asymmetry_db,
        warnings=tuple(warnings),
    )


def _unknown_side(lines: Lines) -> tuple[float, list[Finding]]:
    """Give the uncertainty in dB that unequal tones leave in an intercept from an unnamed side, and a warning."""
    open_db = lines.imbalance_db / 4 if "im3" in lines.sides else 0.0
    message = (
        f"The tones are {lines.imbalance_db:.1f} dB apart, and the file does not say which IM3 it holds. That leaves"
        f" intercepts open by ±{open_db:.2f} dB. Name the side with --column im3_lower=... or im3_upper=..."
    )
    return open_db, [Finding("sideband-unknown", message)] if open_db > _NOTABLY_OPEN_DB else []


def _rounding_db(side: Sideband, region: Mask) -> float:
    """Give what rounding can do to an intercept, where it is not spread by noise and so does not average out."""
    parts_db = []
    for series, order, weight in ((side.tone, 1, 1.5), (side.product, 3, 0.5)):
        digit_db = float(series.digit_db[region].min())
        values_db = (series.level_dbm - order * series.input_dbm)[region]
        is_dithered = np.std(values_db[: max(len(values_db) // 2, 3)]) > digit_db / 3
        parts_db.append(0.0 if is_dithered else weight * digit_db / 2)
    return float(np.linalg.norm(parts_db))


def _setup_pull_db(
    side: Sideband, intercept: Intercept, setup_ci_db: Reals | None, compression_db: Reals, tolerance_db: float
) -> float:
    """Give how far the set-up's own products could have moved the intercept.

    They add as a voltage of unknown phase, and the fit magnifies what they do at the lowest levels. So it is made
    again with them taken off, in phase and against it.
    """
    if setup_ci_db is None:
        return 0.0
    share = np.where(side.product.usable, 10 ** ((side.ci_db - setup_ci_db) / 20), 0.0)
    pulls_db = []
    for sign in (1, -1):
        change_db = 20 * np.log10(1 + sign * share)
        product = replace(side.product, level_dbm=side.product.level_dbm + change_db)
        fit = _fit(replace(side, product=product), compression_db, tolerance_db)
        pulls_db.append(abs(fit.limit_dbm - intercept.limit_dbm) if fit else float(np.abs(change_db).max()) / 2)
    return max(pulls_db)


def _is_fit_to_give(
    intercept: Intercept, pull_db: float, is_exact: bool, is_mostly_lost: bool
) -> tuple[bool, list[Finding]]:
    """Say whether OIP3 is known well enough to be given, and give the warnings."""
    half_db, warnings = intercept.half_width_db + pull_db, []
    is_pulled = half_db > 1.5 * intercept.half_width_db
    is_good = True
    if not is_exact:
        # Noise alone leaves an honest interval. A floor, or products that are not the DUT's, leave a guess.
        is_good = half_db <= _WIDEST_DB and not (is_pulled or is_mostly_lost or intercept.residual == "source-im")
        message = (
            f"OIP3 could be fixed only to ±{half_db:.2f} dB{'' if is_good else ', so it is withheld'}."
            f" {remedies.MORE_LEVELS}"
        )
        warnings.append(Finding("oip3-uncertain", message))
        if is_pulled:
            warnings.append(source_im("is too near the through's own"))
    if intercept.residual == "source-im":
        warnings.append(source_im("leaves the 3:1 line at low levels, as it does when the sources make some of it"))
    return is_good, warnings


def asymmetry_warning(asymmetry_db: float) -> Finding:
    message = (
        f"The upper IM3 is {asymmetry_db:+.1f} dB from the lower. That means memory, which one spacing cannot model: "
        f"the worse side is used and predictions are less sure. {remedies.MORE_SPACINGS}"
    )
    return Finding("asymmetry", message)


def _fit(side: Sideband, compression_db: Reals, tolerance_db: float) -> Intercept | None:
    tone, product = side.tone, side.product
    sigma_db = np.hypot(sigmas_db(product) / 2, 1.5 * sigmas_db(tone))
    if not product.is_measured:  # tone and product may wander together, so their spot values tell the scatter best
        joint_dbm = product.level_dbm - 3 * (tone.level_dbm - tone.input_dbm)
        joint = replace(product, level_dbm=joint_dbm, floor_dbm=product.floor_dbm + joint_dbm - product.level_dbm)
        sigma_db = sigmas_db(replace(joint, digit_db=np.hypot(product.digit_db, 3 * tone.digit_db))) / 2
    return fit_intercept(
        tone.level_dbm,
        side.spot_dbm,
        sigma_db,
        compression_db,
        product.usable,
        product.is_measured,
        tolerance_db,
        side.is_as_read,
    )


def _worse_fit(
    sides: dict[str, Sideband], compression_db: Reals, tolerance_db: float
) -> tuple[str, Intercept] | tuple[None, None]:
    """Give the name and fit of the sideband with the lower intercept, unless one with none is clearly worse."""
    fits = {name: fit for name, side in sides.items() if (fit := _fit(side, compression_db, tolerance_db))}
    if not fits:
        return None, None
    worse = min(fits, key=lambda name: fits[name].limit_dbm)
    for name in sides.keys() - fits.keys():
        both = fits[worse].region & sides[name].product.usable
        if both.any() and np.median((sides[name].spot_dbm - sides[worse].spot_dbm)[both]) < -_CLEARLY_WORSE_DB:
            return None, None
    return worse, fits[worse]


def _slopes(
    products: dict[str, Series], compression_db: Reals, worse: str | None, intercept: Intercept | None
) -> dict[int, Slope]:
    slopes = {}
    for order in sorted(set(map(product_order, products))):
        sides = [series for name, series in products.items() if product_order(name) == order]
        both = np.logical_and.reduce([series.usable for series in sides])
        series = max(sides, key=lambda side: (side.usable.sum() >= 3, side.level_dbm[both].sum(), side.usable.sum()))
        allowed = series.usable
        if order == 3 and intercept and worse:
            series, allowed = products[worse], intercept.region
        slope = fit_slope(series, _least_compressed(series, allowed, compression_db))
        if slope and (order == 3 or slope.slope <= 2 * order):  # steeper is the onset of clipping, and no law
            slopes[order] = slope
    return slopes


def _least_compressed(series: Series, allowed: Mask, compression_db: Reals) -> Mask:
    """Choose the lowest levels that are enough for a slope."""
    precise = allowed & ~(series.sigma_db > _PRECISE_DB)  # an unweighted line leans on its ends
    index = np.flatnonzero(precise if precise.sum() >= _SLOPE_LEVELS else allowed)
    chosen = index[:_SLOPE_LEVELS]
    for limit_db in _SLOPE_BELOW_COMPRESSION_DB:
        linear = index[index <= index[compression_db[index] <= limit_db].max(initial=-1)]
        if len(linear) >= max(len(chosen), 1) and (
            np.ptp(series.input_dbm[linear]) >= min(_SLOPE_SPAN_DB, np.ptp(series.input_dbm[index]))
        ):
            chosen = linear
            break
    return np.isin(np.arange(len(allowed)), chosen)


def _no_3_to_1_region(slope: Slope | None, sides: list[Series], spots: tuple[Spot, ...]) -> list[Finding]:
    if not spots:
        return []
    values_dbm = [spot.oip3_dbm for spot in spots]
    if len(spots) < 3 or spots[-1].input_dbm - spots[0].input_dbm < 2.9:
        message = (
            "IM3 is clean at too few levels to show a slope of 3, so there is a spot value and no OIP3. It takes three"
            " or more, over 3 dB."
        )
        return [Finding("slope-not-3", message)]
    seen = f" (its slope is {slope.slope:.2f})" if slope else ""
    found = [
        Finding(
            "slope-not-3",
            f"IM3 does not settle at 3 dB per dB at small signal{seen}, so there is no intercept. Spot values run from "
            f"{min(values_dbm):.1f} to {max(values_dbm):.1f} {sides[0].unit}. {remedies.SWEEP_LOWER}",
        )
    ]
    low = [spot for spot in spots if spot.input_dbm <= spots[0].input_dbm + 4]
    # A constant C/I at small signal is what a source gives, and an amplifier hardly ever.
    if (
        sides[0].is_measured
        and len(low) > 1
        and low[0].ci_db > 40
        and low[0].ci_db - low[-1].ci_db < 0.4 * (low[-1].input_dbm - low[0].input_dbm)
    ):
        found.append(source_im(KEEPS_PACE))
    return found


def _floor_warning(
    sides: list[Series], oip3_dbm: float | None, intercept: Intercept | None, is_exact: bool
) -> list[Finding]:
    read = sum(int(np.isfinite(series.level_dbm).sum()) for series in sides)
    lost = sum(int((series.bound | (series.sigma_db > 0.5)).sum()) for series in sides)
    steady = any((series.bound & np.isfinite(series.sigma_db)).any() for series in sides)  # read well, and yet flat
    if (
        steady
        or (lost and (oip3_dbm is None or 2 * lost > read or not sides[0].is_measured))
        or (intercept and intercept.residual == "floor")
    ):
        count = (
            f"{lost} of {read} IM3 readings are in the floor and were left out"
            if lost
            else "A floor or a spur lifts the lowest IM3 readings"
        )
        # Readings that were left out of a file put no intercept in doubt that the others fix.
        is_harmless = is_exact and bool(lost) and not sides[0].is_measured and not (intercept and intercept.residual)
        return [Finding("noise-floor", f"{count}. {remedies.CLEAR_THE_FLOOR}").as_info(is_harmless)]
    return []


def _asymmetry_db(sides: list[Sideband]) -> float:
    """Give how far the upper IM3 lies above the lower, beyond what unequal tones explain."""
    if len(sides) < 2 or not (both := sides[0].product.usable & sides[1].product.usable).any():
        return 0.0
    differences_db = 2 * (sides[0].spot_dbm - sides[1].spot_dbm)[both]
    upper_half_db = differences_db[len(differences_db) // 2 :]
    return float(max(np.median(differences_db), np.median(upper_half_db), key=abs))
