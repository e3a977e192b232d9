"""Slopes, the intercept and spot values from a two-tone sweep."""

from dataclasses import dataclass, replace

import numpy as np

from benchtools.analysis.cleaning import above_own_floor, true_tone, without_outliers
from benchtools.analysis.compression import small_signal_gain_db
from benchtools.analysis.intercept import Intercept, fit_intercept
from benchtools.analysis.series import Series, Slope, fit_slope, sigmas_db
from benchtools.analysis.spots import Sideband, Spot, quoted_spot, worse_spots
from benchtools.arrays import Mask, Reals
from benchtools.findings import Finding, Interval
from benchtools.readings import product_order

ASYMMETRY_DB = 1.0

_SOURCE_MARGINS_DB = (20.0, 26.0, 32.0)
_CLEARLY_WORSE_DB = 0.15
_SLOPE_LEVELS = 5
_SLOPE_SPAN_DB = 4.0
_PRECISE_DB = 0.2
_SLOPE_BELOW_COMPRESSION_DB = (0.25, 0.5, 1.0, 2.0)


@dataclass(frozen=True, eq=False)
class TwoTone:
    tone: Series
    """The mean of the two."""
    products: dict[str, Series]
    gain_db: float
    compression_db: Reals
    slopes: dict[int, Slope]
    oip3_dbm: float | None
    oip3_interval: Interval | None
    stretch_dbm: Interval | None
    spot: Spot | None
    spots: tuple[Spot, ...]
    asymmetry_db: float
    warnings: tuple[Finding, ...]

    def sidebands(self, order: int) -> list[Series]:
        return [series for name, series in self.products.items() if product_order(name) == order]


def _mix(first: Series, second: Series, share: float) -> Series:
    """The weighted mean of two tones in dB."""
    return replace(
        first,
        input_dbm=share * first.input_dbm + (1 - share) * second.input_dbm,
        level_dbm=share * first.level_dbm + (1 - share) * second.level_dbm,
        sigma_db=first.sigma_db if first is second else np.hypot(share * first.sigma_db, (1 - share) * second.sigma_db),
        usable=first.usable & second.usable,
    )


def analyse_two_tone(lines: dict[str, Series], tolerance_db: float, setup_ci_db: Reals | None = None) -> TwoTone | None:
    """OIP3 is withheld if its 95% half-width passes `tolerance_db`. `setup_ci_db` is the through's, at each level."""
    found = _analyse(lines, tolerance_db, setup_ci_db, _SOURCE_MARGINS_DB[0])
    if found and found.oip3_dbm is None and setup_ci_db is not None:  # the higher levels alone may fix it
        stricter = (_analyse(lines, tolerance_db, setup_ci_db, margin_db) for margin_db in _SOURCE_MARGINS_DB[1:])
        return next((each for each in stricter if each and each.oip3_dbm is not None), found)
    return found


def _analyse(
    lines: dict[str, Series], tolerance_db: float, setup_ci_db: Reals | None, margin_db: float
) -> TwoTone | None:
    cleaned = [true_tone(lines[name]) for name in sorted(lines.keys() & {"f1", "f2"})]
    tones, warnings = [tone for tone, _ in cleaned], [warning for _, found in cleaned for warning in found]
    if not tones or not (tone := _mix(tones[0], tones[-1], 0.5)).usable.any():
        return None
    gains_db = tone.level_dbm - tone.input_dbm
    gain_db = small_signal_gain_db(tone.input_dbm[tone.usable], gains_db[tone.usable], sigmas_db(tone)[tone.usable])
    compression_db = gain_db - gains_db
    sides = {name: _sideband(name, lines[name], tones) for name in sorted(lines) if name.startswith("im")}
    third = {name: side for name, side in sides.items() if product_order(name) == 3}
    if setup_ci_db is not None:
        near = {name: setup_ci_db - side.ci_db < margin_db for name, side in third.items()}
        if any((side.product.usable & near[name]).any() for name, side in third.items()):
            symptom = f"lies within {margin_db:g} dB of the through's own at some levels, which were left out"
            warnings.append(_source_im(symptom))
        third = {name: replace(side, product=side.product.without(near[name])) for name, side in third.items()}
    products = {name: side.product for name, side in (sides | third).items()}
    im3, spots = [side.product for side in third.values()], worse_spots(list(third.values()))
    worse, intercept = _worse_fit(third, compression_db, tolerance_db)
    slopes = _slopes(products, compression_db, worse, intercept)
    oip3_dbm = interval = stretch_dbm = None
    if worse and intercept:
        pull_db = _setup_pull_db(third[worse], intercept, setup_ci_db, compression_db, tolerance_db)
        half_db, found = _half_width_db(intercept, pull_db, tolerance_db)
        warnings += found
        if half_db is not None:
            oip3_dbm, inputs_dbm = intercept.oip3_dbm, tone.input_dbm[intercept.stretch]
            interval = oip3_dbm - half_db, oip3_dbm + half_db
            stretch_dbm = float(inputs_dbm[0]), float(inputs_dbm[-1])
    elif third:
        warnings += _no_stretch(slopes.get(3), im3, spots)
    warnings += _floor_warning(im3, oip3_dbm, intercept)
    if abs(asymmetry_db := _asymmetry_db(list(third.values()))) > ASYMMETRY_DB:
        message = (
            f"The upper IM3 is {asymmetry_db:+.1f} dB from the lower. That means memory, which the model cannot hold: "
            "the worse side is used and predictions are less sure. Try other spacings, and check the bias decoupling."
        )
        warnings.append(Finding("asymmetry", message))
    return TwoTone(
        tone=tone,
        products=products,
        gain_db=gain_db,
        compression_db=compression_db,
        slopes=slopes,
        oip3_dbm=oip3_dbm,
        oip3_interval=interval,
        stretch_dbm=stretch_dbm,
        spot=quoted_spot(spots),
        spots=spots,
        asymmetry_db=asymmetry_db,
        warnings=tuple(warnings),
    )


def _sideband(name: str, product: Series, tones: list[Series]) -> Sideband:
    """2f1−f2 goes with twice the lower tone and once the upper, and likewise for higher orders."""
    lean = {"lower": 0.5, "upper": -0.5}.get(name.partition("_")[2], 0.0)
    parent = _mix(tones[0], tones[-1], 0.5 + lean / product_order(name))
    product = replace(product, input_dbm=parent.input_dbm).without(~parent.usable)
    return Sideband(parent, without_outliers(above_own_floor(product, parent.level_dbm)))


def _setup_pull_db(
    side: Sideband, intercept: Intercept, setup_ci_db: Reals | None, compression_db: Reals, tolerance_db: float
) -> float:
    """How far the set-up's own products could have moved the intercept.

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
        pulls_db.append(abs(fit.oip3_dbm - intercept.oip3_dbm) if fit else float(np.abs(change_db).max()) / 2)
    return max(pulls_db)


def _half_width_db(intercept: Intercept, pull_db: float, tolerance_db: float) -> tuple[float | None, list[Finding]]:
    """None if it is too wide for OIP3 to be given. The pull adds in full: a cosine is most often near its extremes."""
    half_db, warnings = intercept.half_width_db + pull_db, []
    is_good = intercept.half_width_db <= tolerance_db and half_db <= 1.5 * tolerance_db
    if not is_good:
        message = (
            f"OIP3 could be fixed only to ±{half_db:.2f} dB, so it is withheld. Sweep more levels with clean"
            " products, or read them more precisely."
        )
        warnings.append(Finding("oip3-uncertain", message))
        if half_db > 1.5 * intercept.half_width_db:
            warnings.append(_source_im("is too near the through's own"))
    if intercept.intruder == "source-im":
        warnings.append(_source_im("leaves the 3:1 line at low levels, as it does when the sources make some of it"))
    return half_db if is_good else None, warnings


def _source_im(symptom: str) -> Finding:
    return Finding(
        "source-im",
        f"IM3 {symptom}. Put an isolator or a pad on each source, widen the spacing, and check with `through`.",
    )


def _fit(side: Sideband, compression_db: Reals, tolerance_db: float) -> Intercept | None:
    tone, product = side.tone, side.product
    sigma_db = np.hypot(sigmas_db(product) / 2, 1.5 * sigmas_db(tone) if tone.is_measured else 0.0)
    return fit_intercept(
        tone.level_dbm, side.spot_dbm, sigma_db, compression_db, product.usable, product.is_measured, tolerance_db
    )


def _worse_fit(
    sides: dict[str, Sideband], compression_db: Reals, tolerance_db: float
) -> tuple[str, Intercept] | tuple[None, None]:
    """The sideband with the lower intercept. None if one that has no intercept is clearly the worse."""
    fits = {name: fit for name, side in sides.items() if (fit := _fit(side, compression_db, tolerance_db))}
    if not fits:
        return None, None
    worse = min(fits, key=lambda name: fits[name].oip3_dbm)
    for name in sides.keys() - fits.keys():
        both = fits[worse].stretch & sides[name].product.usable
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
            series, allowed = products[worse], intercept.stretch
        slope = fit_slope(series, _least_compressed(series, allowed, compression_db))
        if slope and (order == 3 or slope.slope <= 2 * order):  # steeper is the onset of clipping, and no law
            slopes[order] = slope
    return slopes


def _least_compressed(series: Series, allowed: Mask, compression_db: Reals) -> Mask:
    """The lowest levels that are enough for a slope."""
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


def _no_stretch(slope: Slope | None, sides: list[Series], spots: tuple[Spot, ...]) -> list[Finding]:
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
            f"{min(values_dbm):.1f} to {max(values_dbm):.1f} dBm: quote each with its level, or sweep lower.",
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
        found.append(_source_im("keeps pace with the tones at the lowest levels, as it does when the sources make it"))
    return found


def _floor_warning(sides: list[Series], oip3_dbm: float | None, intercept: Intercept | None) -> list[Finding]:
    read = sum(int(np.isfinite(series.level_dbm).sum()) for series in sides)
    lost = sum(int((series.bound | (series.sigma_db > 0.5)).sum()) for series in sides)
    steady = any((series.bound & np.isfinite(series.sigma_db)).any() for series in sides)  # read well, and yet flat
    if steady or (lost and (oip3_dbm is None or 2 * lost > read)) or (intercept and intercept.intruder == "floor"):
        count = (
            f"{lost} of {read} IM3 readings are in the floor and were left out"
            if lost
            else "A floor or a spur lifts the lowest IM3 readings"
        )
        return [
            Finding(
                "noise-floor",
                f"{count}. Start the sweep higher, use a smaller pad, or allow a longer max_reading_time.",
            )
        ]
    return []


def _asymmetry_db(sides: list[Sideband]) -> float:
    """Upper less lower, beyond what unequal tones explain."""
    if len(sides) < 2 or not (both := sides[0].product.usable & sides[1].product.usable).any():
        return 0.0
    differences_db = 2 * (sides[0].spot_dbm - sides[1].spot_dbm)[both]
    upper_half_db = differences_db[len(differences_db) // 2 :]
    return float(max(np.median(differences_db), np.median(upper_half_db), key=abs))
