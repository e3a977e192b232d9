"""From the readings of f1+f2 and f2-f1 to their slopes and OIP2.

A spot value is the two tones' levels less the product's. OIP2 is its small-signal limit, found as OIP3 is.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from benchtools.arrays import Reals
from benchtools.estimate import COVERAGE_95, Estimate, Term
from benchtools.findings import Finding
from benchtools.fitting.bench_faults import step_residue_db
from benchtools.fitting.compression import gain_estimate
from benchtools.fitting.gain import small_signal_gain
from benchtools.fitting.intercept import fit_intercept
from benchtools.fitting.series import Series, Slope, by_line, current, fit_slope, sigmas_db
from benchtools.kinds.second_order.results import FORMULAS, EvenProduct, SecondOrderResult
from benchtools.readings import Detection, analyzer_imd_db
from benchtools.results import Analysis

_WEIGHTS = math.hypot(2, 1)  # of the tones and a product, in an intercept
_ANALYZER_IM2_DB = analyzer_imd_db(2) + 0.07  # and what the test's own noise may let through
_LEVEL_TO_LEVEL_DB = 0.05  # by how much that changes from one level to the next, as the attenuation does
_UNCOMPRESSED_DB = 0.25  # up to here a square law's slope is within 0.05 of 2
_SLOPE_TOLERANCE = 0.05  # for the sources' and the analyzer's scale errors, which no scatter shows
_WIDEST_DB = 1.0  # an intercept that is less sure than this is withheld


def analyse_second_order(readings: pd.DataFrame, accuracy_db: float, detection: Detection) -> Analysis:
    if (rows := current(readings)).empty:
        return Analysis(())
    lines, frequency_hz = by_line(rows), float(rows["frequency_hz"].iloc[0])
    tone, gain_db = _tone(lines)
    residue_db = math.hypot(step_residue_db(readings, frequency_hz), _WEIGHTS * detection.rounding_db)
    products, warnings = [], []
    for name in filter(lines.__contains__, FORMULAS):
        series, of_series = lines[name], _left_out(rows[rows["line"] == name], FORMULAS[name])
        product = EvenProduct(FORMULAS[name], float(rows.loc[rows["line"] == name, "line_hz"].median()), series=series)
        product, of_fit = _fitted(product, series, tone, (gain_db or 0.0) - (tone.level_dbm - tone.input_dbm))
        if product.oip2_dbm is not None:
            switching = Term.normal("attenuator switching", COVERAGE_95 * residue_db)
            product = replace(product, oip2_dbm=product.oip2_dbm.widened(switching))
        products.append(product)
        warnings += of_series + of_fit
    if readings["flags"].str.contains("carriers-wrong").any():
        message = "The carriers did not hold their level, so the figures are in doubt. Check the boosters and cables."
        warnings.append(Finding("unlevelled", message))
    worse = _worse(products, tone)
    result = SecondOrderResult(
        frequency_hz=frequency_hz,
        spacing_hz=float(rows["spacing_hz"].iloc[0]),
        gain_db=gain_db,
        product=worse.product or None,
        im2_slope=worse.im2_slope,
        oip2_dbm=worse.oip2_dbm,
        iip2_dbm=None if worse.oip2_dbm is None or gain_db is None else worse.oip2_dbm.minus(gain_db),
        products=tuple(products),
        amplitude_accuracy_db=_WEIGHTS * accuracy_db,
        tone=tone,
    )
    return Analysis((result,), tuple(warnings))


def _tone(lines: dict[str, Series]) -> tuple[Series, Estimate | None]:
    """Give the mean of the two, and its small-signal gain. Where they were not read, the part is passive."""
    if "f1" in lines and "f2" in lines:
        low, high = lines["f1"], lines["f2"]
        level_dbm, sigma_db = (low.level_dbm + high.level_dbm) / 2, np.hypot(low.sigma_db, high.sigma_db) / 2
        tone = replace(low, level_dbm=level_dbm, sigma_db=sigma_db, usable=low.usable & high.usable)
        return tone, gain_estimate(small_signal_gain(tone), ()) if tone.usable.any() else None
    any_line = next(iter(lines.values()))
    every = np.ones(len(any_line.input_dbm), bool)
    return replace(any_line, level_dbm=any_line.input_dbm, sigma_db=0.0 * every, bound=~every, usable=every), None


def _left_out(rows: pd.DataFrame, formula: str) -> list[Finding]:
    if not rows["flags"].str.contains("analyzer-im").any():
        return []
    message = (
        f"Some readings of {formula} could be the analyzer's own even at full attenuation, and were left out. Keep the"
        " tones from it with a filter, and give that in its loss file."
    )
    return [Finding("analyzer-im", message)]


def _fitted(
    product: EvenProduct, series: Series, tone: Series, compression_db: Reals
) -> tuple[EvenProduct, list[Finding]]:
    usable, spot_dbm = series.usable & tone.usable, 2 * tone.level_dbm - series.level_dbm
    linear = np.maximum.accumulate(np.where(tone.usable, compression_db, 0.0)) <= _UNCOMPRESSED_DB
    if not usable.any():
        limits_dbm = spot_dbm[tone.usable & np.isfinite(spot_dbm)]
        message = (
            f"{product.product} never stood clear of the noise, or of what else is there. Sweep higher, or keep the"
            " tones from the analyzer with a filter, so that it needs less attenuation."
        )
        least_dbm = float(limits_dbm.max()) if len(limits_dbm) else None
        return replace(product, least_oip2_dbm=least_dbm), [Finding("noise-floor", message)]
    at = np.flatnonzero(usable & linear)[-1] if (usable & linear).any() else np.flatnonzero(usable)[0]
    fit = fit_slope(series, usable & linear)
    product = replace(
        product,
        spot_tone_dbm=float(tone.level_dbm[at]),
        spot_ci_db=float(tone.level_dbm[at] - series.level_dbm[at]),
        spot_oip2_dbm=float(spot_dbm[at]),
        im2_slope=fit.slope if fit else None,
        fit=fit,
    )
    if fit and not _may_be_square(fit, fit_slope(tone, usable & linear)):
        message = (
            f"{product.product} rises {fit.slope:.2f} dB per dB, not 2, so it has no intercept. Quote the slope, and"
            " the spot value with its level."
        )
        return product, [Finding("slope-not-2", message)]
    sigma_db = np.hypot(np.hypot(2 * sigmas_db(tone), sigmas_db(series)), _LEVEL_TO_LEVEL_DB)
    found = fit_intercept(tone.level_dbm, spot_dbm, sigma_db, compression_db, usable, True, _WIDEST_DB)
    if fit is None or found is None or found.half_width_db + _ANALYZER_IM2_DB > _WIDEST_DB:
        message = (
            f"{product.product} is clean at too few uncompressed levels to fix OIP2 to ±{_WIDEST_DB:g} dB, so only its"
            " spot value is given. Sweep more levels below compression, or read them more precisely."
        )
        return product, [Finding("oip2-uncertain", message)]
    terms = Term.normal("fit of the intercept", found.half_width_db), Term.bias("the analyzer's IM", _ANALYZER_IM2_DB)
    return replace(product, oip2_dbm=Estimate(found.limit_dbm, *terms)), []


def _may_be_square(fit: Slope, of_tone: Slope | None) -> bool:
    """A square law may follow the drive, or the tones as they begin to compress."""
    (low, high), squares = fit.slope.interval or (fit.slope, fit.slope), (2.0, 2 * of_tone.slope if of_tone else 2.0)
    return low - _SLOPE_TOLERANCE <= max(squares) and min(squares) <= high + _SLOPE_TOLERANCE


def _worse(products: list[EvenProduct], tone: Series) -> EvenProduct:
    """Give the stronger at the highest level of all.

    A product that was hidden counts by its bound, and may be the one.
    """
    levels = [each.series.level_dbm for each in products if each.series]
    shared = np.flatnonzero(np.isfinite([tone.level_dbm, *levels]).all(axis=0))
    if not (products and len(shared)):
        return EvenProduct("", 0.0)
    return products[int(np.argmax([each[shared[-1]] for each in levels]))]
