"""Slopes, the intercept and spot values from a two-tone sweep."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from benchtools.analysis.compression import small_signal_gain_db
from benchtools.analysis.intercept import Intercept, fit_intercept, spot_oip3_dbm
from benchtools.analysis.series import (
    Mask,
    Series,
    Slope,
    above_own_floor,
    clean_tone,
    fit_slope,
    sigmas_db,
    source_steps_db,
    without_outliers,
)
from benchtools.findings import Finding, Interval
from benchtools.models.device import Reals

SPOT_CI_DB = 25.0
_SOURCE_MARGIN_DB = 20.0
_ASYMMETRY_DB = 1.0
_PRECISE_DB = 0.2
_SLOPE_BELOW_COMPRESSION_DB = (0.25, 0.5, 1.0, 2.0, math.inf)


@dataclass(frozen=True)
class Spot:
    """From the worse sideband at one level."""

    input_dbm: float
    tone_dbm: float
    ci_db: float
    oip3_dbm: float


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
        return [series for name, series in self.products.items() if name.startswith(f"im{order}")]


def step_warning(steps_db: Reals, input_dbm: Reals) -> list[Finding]:
    if not steps_db.any():
        return []
    first = int(np.flatnonzero(steps_db)[0])
    message = (
        f"The drive jumps by {steps_db[first]:+.1f} dB at {input_dbm[first]:.1f} dBm, as when a source's attenuator is"
        " off. The jump was taken out of the fits, but gain and IIP3 may be off by as much. Check the source with a"
        " power meter."
    )
    return [Finding("level-step", message)]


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
    warnings: list[Finding] = []
    tones = []
    for name in sorted(lines.keys() & {"f1", "f2"}):
        steps_db = source_steps_db(lines[name])
        warnings += step_warning(steps_db, lines[name].input_dbm)
        tones.append(clean_tone(replace(lines[name], input_dbm=lines[name].input_dbm + steps_db)))
    if not tones or not (tone := _mix(tones[0], tones[-1], 0.5)).usable.any():
        return None
    gains_db = tone.level_dbm - tone.input_dbm
    gain_db = small_signal_gain_db(tone.input_dbm[tone.usable], gains_db[tone.usable], sigmas_db(tone)[tone.usable])
    compression_db = gain_db - gains_db
    products, parents = {}, {}
    for name in sorted(name for name in lines if name.startswith("im")):
        # 2f1−f2 goes with twice the lower tone and once the upper, and likewise for higher orders.
        share = 0.5 + {"lower": 0.5, "upper": -0.5}.get(name[4:], 0.0) / int(name[2])
        parents[name] = parent = _mix(tones[0], tones[-1], share)
        series = replace(lines[name], input_dbm=parent.input_dbm).without(~parent.usable)
        products[name] = without_outliers(above_own_floor(series, parent.level_dbm))
    third = [name for name in products if name.startswith("im3")]
    margins_db = {}
    if setup_ci_db is not None:
        margins_db = {name: setup_ci_db - (parents[name].level_dbm - products[name].level_dbm) for name in third}
        if any((products[name].usable & (margins_db[name] < _SOURCE_MARGIN_DB)).any() for name in third):
            warnings.append(
                _source_im(
                    f"lies within {_SOURCE_MARGIN_DB:g} dB of the through's own at some levels, which were left out"
                )
            )
        products |= {name: products[name].without(margins_db[name] < _SOURCE_MARGIN_DB) for name in third}
    spots_dbm = {name: spot_oip3_dbm(parents[name].level_dbm, products[name].level_dbm) for name in third}
    fits = {
        name: fit_intercept(
            parents[name].level_dbm,
            spots_dbm[name],
            np.hypot(sigmas_db(products[name]) / 2, 1.5 * sigmas_db(parents[name]) * tone.is_measured),
            compression_db,
            products[name].usable,
            products[name].is_measured,
            tolerance_db,
        )
        for name in third
    }
    worse = _worse_fit(fits, spots_dbm, products)
    intercept = fits[worse] if worse else None
    slopes = _slopes(products, compression_db, worse, intercept)
    oip3_dbm = interval = stretch_dbm = None
    if intercept and worse:
        half_db = intercept.half_width_db
        if margins_db:  # the set-up's products add as a voltage of unknown phase
            half_db = math.hypot(half_db, 4.34 * 10 ** (-float(margins_db[worse][intercept.stretch].max()) / 20))
        if half_db <= tolerance_db or (
            margins_db and intercept.half_width_db <= tolerance_db and half_db <= 1.5 * tolerance_db
        ):
            oip3_dbm, interval = (intercept.oip3_dbm, (intercept.oip3_dbm - half_db, intercept.oip3_dbm + half_db))
            stretch_dbm = (float(tone.input_dbm[intercept.stretch][0]), float(tone.input_dbm[intercept.stretch][-1]))
        else:
            message = (
                f"OIP3 could be fixed only to ±{half_db:.2f} dB, so it is withheld. Sweep more levels with clean"
                " products, or read them more precisely."
            )
            warnings.append(Finding("oip3-uncertain", message))
            warnings += [_source_im("is too near the through's own")] if half_db > 1.5 * intercept.half_width_db else []
        if intercept.intruder == "source-im":
            warnings.append(
                _source_im("leaves the 3:1 line at low levels, as it does when the sources make some of it")
            )
    spots = _spots(parents, products, third)
    if third and not intercept:
        warnings += _no_stretch(slopes.get(3), [products[name] for name in third], spots)
    warnings += _floor_warning([products[name] for name in third], oip3_dbm, intercept)
    asymmetry_db = _asymmetry_db([(spots_dbm[name], products[name]) for name in third])
    if abs(asymmetry_db) > _ASYMMETRY_DB:
        message = (
            f"The upper IM3 is {asymmetry_db:+.1f} dB from the lower. That means memory, which the model cannot hold: "
            "the worse side is used and predictions are less sure. Try other spacings, and check the bias decoupling."
        )
        warnings.append(Finding("asymmetry", message))
    return TwoTone(
        tone,
        products,
        gain_db,
        compression_db,
        slopes,
        oip3_dbm,
        interval,
        stretch_dbm,
        _quoted_spot(spots),
        spots,
        asymmetry_db,
        tuple(warnings),
    )


def _source_im(symptom: str) -> Finding:
    return Finding(
        "source-im",
        f"IM3 {symptom}. Put an isolator or a pad on each source, widen the spacing, and check with `through`.",
    )


def _worse_fit(
    fits: dict[str, Intercept | None], spots_dbm: dict[str, Reals], products: dict[str, Series]
) -> str | None:
    """The sideband with the lower intercept. None if one that has no intercept is clearly the worse."""
    found = {name: fit for name, fit in fits.items() if fit}
    if not found:
        return None
    worse = min(found, key=lambda name: found[name].oip3_dbm)
    for name in fits.keys() - found.keys():
        both = found[worse].stretch & products[name].usable
        if both.any() and np.median((spots_dbm[name] - spots_dbm[worse])[both]) < -0.15:
            return None
    return worse


def _slopes(
    products: dict[str, Series], compression_db: Reals, worse: str | None, intercept: Intercept | None
) -> dict[int, Slope]:
    slopes = {}
    for order in sorted({int(name[2]) for name in products}):
        sides = [series for name, series in products.items() if name.startswith(f"im{order}")]
        both = np.logical_and.reduce([series.usable for series in sides])
        series = max(sides, key=lambda side: (side.usable.sum() >= 3, side.level_dbm[both].sum(), side.usable.sum()))
        allowed: Mask = series.usable
        if order == 3 and intercept and worse:
            series, allowed = products[worse], intercept.stretch
        precise = allowed & ~(series.sigma_db > _PRECISE_DB)  # an unweighted line leans on its ends
        allowed = precise if precise.sum() >= 5 else allowed
        index = np.flatnonzero(allowed)
        for limit_db in _SLOPE_BELOW_COMPRESSION_DB:
            linear = index[compression_db[index] <= limit_db]
            chosen = allowed & (np.arange(len(allowed)) <= (linear[-1] if len(linear) else -1))
            if limit_db == math.inf:
                chosen = np.isin(np.arange(len(allowed)), index[:5])
            if (
                chosen.sum() >= min(5, len(index))
                and len(index)
                and np.ptp(series.input_dbm[chosen]) >= min(4, np.ptp(series.input_dbm[index]))
            ):
                break
        if slope := fit_slope(series, chosen):
            slopes[order] = slope
    return slopes


def _spots(parents: dict[str, Series], products: dict[str, Series], third: list[str]) -> tuple[Spot, ...]:
    spots = []
    for i in range(len(products[third[0]].usable) if third else 0):
        sides = [
            Spot(float(products[name].input_dbm[i]), tone_dbm, ci_db, tone_dbm + ci_db / 2)
            for name in third
            if products[name].usable[i]
            for tone_dbm in [float(parents[name].level_dbm[i])]
            for ci_db in [tone_dbm - float(products[name].level_dbm[i])]
        ]
        spots += [min(sides, key=lambda spot: spot.oip3_dbm)] if sides else []
    return tuple(spots)


def _quoted_spot(spots: tuple[Spot, ...]) -> Spot | None:
    """Where C/I falls to 25 dB, as on datasheets; or else at the highest clean level."""
    for index, (above, below) in enumerate(itertools.pairwise(spots)):
        stays = all(spot.ci_db < SPOT_CI_DB + 2 for spot in spots[index + 2 : index + 5])  # or it was a glitch
        if above.ci_db >= SPOT_CI_DB > below.ci_db and stays:
            share = (above.ci_db - SPOT_CI_DB) / (above.ci_db - below.ci_db)
            tone_dbm = above.tone_dbm + share * (below.tone_dbm - above.tone_dbm)
            return Spot(
                above.input_dbm + share * (below.input_dbm - above.input_dbm),
                tone_dbm,
                SPOT_CI_DB,
                tone_dbm + SPOT_CI_DB / 2,
            )
    return spots[-1] if spots else None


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


def _asymmetry_db(sides: list[tuple[Reals, Series]]) -> float:
    """Upper less lower, beyond what unequal tones explain."""
    if len(sides) < 2 or not (both := sides[0][1].usable & sides[1][1].usable).any():
        return 0.0
    differences_db = 2 * (sides[0][0] - sides[1][0])[both]
    upper_half_db = differences_db[len(differences_db) // 2 :]
    return float(max(np.median(differences_db), np.median(upper_half_db), key=abs))
