"""From PIM readings to the worst level, the slope and a verdict. A broken test neither passes nor fails a part."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from benchtools.arrays import Reals
from benchtools.estimate import Estimate, Term, Verdict, interval_of, judge
from benchtools.findings import Finding
from benchtools.fitting.passive_fit import fit_passive
from benchtools.fitting.screening import Screening
from benchtools.fitting.series import Series, by_line, current, fit_slope, known
from benchtools.kinds.pim.checks import (
    STANDARD_WITHIN_DB,
    PimOptions,
    Residual,
    bench_faults,
    evidence_of_life,
    failed_checks,
    high_residual,
    outside_signal,
    spoiling_faults,
)
from benchtools.kinds.pim.results import OrderLevel, PimResult
from benchtools.prediction.calculators.spec import plan_ci_db
from benchtools.prediction.load import Load
from benchtools.prediction.predict import predict
from benchtools.readings import as_readings, product_order
from benchtools.results import UNFINISHED_TEST, Analysis, looks_wrong
from benchtools.units import Band

_STEEPEST_USUAL_SLOPE = 3.0  # where none was measured; published slopes lie between 2 and 3
_SAME_POWER_DB = 0.45  # a file's highest levels, where they were metered and not set
_PEAK_NOISE_DB = 9.5  # the highest of a few thousand noise samples, over their mean
_NOTHING = 1e-15  # of a voltage: 300 dB under a milliwatt
_RULES = {
    "guard-band": (
        "PASS if the whole guard band is at or under the limit, FAIL if all of it is over, else INCONCLUSIVE."
    ),
    "simple": "Simple acceptance: PASS if the reading is at or under the limit, FAIL if it is over.",
}


def _measured(
    readings: pd.DataFrame, options: PimOptions, residual: Residual | None
) -> tuple[PimResult, pd.DataFrame, list[Finding]] | None:
    """Give the worst product and the slope, the readings that a verdict is for, and warnings.

    None if nothing was read.
    """
    data = current(readings)
    judged = data[data["sweep"] != "pim_slope"]
    if judged.empty and options.complete:  # the top of a sweep that was cut short lies under the test's power
        judged = data[data["input_dbm"] >= data["input_dbm"].max() - _SAME_POWER_DB]
    if judged.empty:
        return None
    worst = judged.iloc[int(judged["level_dbm"].argmax())].to_dict()
    centre_hz, spacing_hz, power_dbm = (
        known(worst["frequency_hz"]),
        known(worst["spacing_hz"]),
        float(worst["input_dbm"]),
    )
    blanks = readings[readings["line"] == "carriers_off"]
    result = PimResult(
        centre_hz,
        spacing_hz,
        worst["condition"] or None,
        f1_hz=centre_hz - spacing_hz / 2 if centre_hz and spacing_hz else None,
        f2_hz=centre_hz + spacing_hz / 2 if centre_hz and spacing_hz else None,
        pim_hz=known(worst["line_hz"]),
        order=product_order(worst["line"]),
        power_dbm=power_dbm,
        pim_dbm=Estimate(worst["level_dbm"]),
        pim_dbc=Estimate(worst["level_dbm"] - power_dbm),
        pim_is_upper_bound=bool(worst["bound"]),
        limit_dbm=options.limit_dbm,
        residual_dbm=float(residual.at_dbm(np.array(power_dbm))) if residual else None,
        carriers_off_dbm=float(blanks["level_dbm"].max()) if len(blanks) else None,
        evidence=evidence_of_life(readings, judged, options),
        orders=_by_order(judged),
    )
    result, warnings = _with_slope(
        _with_record(result, judged, options.logged), data[data["sweep"] == "pim_slope"], residual, options.screening
    )
    if result.pim_dbc is not None and result.pim_dbc > 0:
        warnings.append(looks_wrong(f"The product is {result.pim_dbc:.0f} dB stronger than the carriers"))
    return result, judged, [*warnings, *outside_signal(result, readings)]


def _by_order(judged: pd.DataFrame) -> tuple[OrderLevel, ...]:
    measured = judged[judged["sweep"] != "pim_slope"]
    worst = measured.sort_values("level_dbm").drop_duplicates("line", keep="last")
    found = [
        OrderLevel(
            product_order(each.line),
            each.frequency_hz - each.spacing_hz / 2,
            each.frequency_hz + each.spacing_hz / 2,
            each.line_hz,
            each.level_dbm,
            each.bound,
        )
        for each in as_readings(worst)
    ]
    return tuple(sorted(found, key=lambda each: each.order)) if len(found) > 1 else ()


def _nothing(options: PimOptions) -> Analysis:
    if options.limit_dbm is None and not options.requirement:
        return Analysis(())
    return Analysis((), () if options.complete else (UNFINISHED_TEST,), "INCONCLUSIVE")


def analyse_residual(readings: pd.DataFrame, options: PimOptions) -> Analysis:
    """Find the set-up's own PIM, and compare it with the last, `options.residual`. Only a broken test has a verdict."""
    if (measured := _measured(readings, options, None)) is None:
        return _nothing(options)
    result, judged, warnings = measured
    result = _with_terms(result, judged, options)
    faults = bench_faults(result, readings, options)
    return Analysis(
        (result,), (*faults, *warnings, *high_residual(result, options)), "INCONCLUSIVE" if faults else None
    )


def analyse_pim(readings: pd.DataFrame, options: PimOptions) -> Analysis:
    """Give a part's PIM, with a verdict if `options` has a limit or a requirement."""
    if (measured := _measured(readings, options, options.residual)) is None:
        return _nothing(options)
    result, judged, warnings = measured
    model_db = 0.0
    if options.requirement:
        result, model_db, found = _with_requirement(result, judged, *options.requirement)
        warnings += found
    unknown = [Term.not_included("residual PIM")] * (result.residual_dbm is None)
    result = _with_terms(result, judged, options, Term.normal("the model", model_db), *unknown)
    if result.limit_dbm is None:
        is_broken = bool(spoiling_faults(readings, options))
        return Analysis(
            (result,), tuple(warnings), "INCONCLUSIVE" if options.requirement else None, is_broken=is_broken
        )
    result, verdict, found = _judge(result, judged, options)
    if broken := bench_faults(result, readings, options) + failed_checks(result, judged, options):
        return Analysis((result,), (*broken, *warnings), "INCONCLUSIVE", is_broken=True)
    return Analysis((result,), (*warnings, *found), verdict)


def own_pim_dbm(levels_dbm: Reals, sigmas_db: Reals, noises_dbm: Reals, residual_dbm: float, *terms: Term) -> Estimate:
    """Give the worst of these readings, with the range in which the part's own worst PIM then lies.

    The residual adds as a voltage of unknown phase, so it widens the range and cannot be subtracted. `noises_dbm` is
    what noise may have added to each reading: all of it for an upper bound, and some for a held peak. `terms` are
    errors that all readings share.
    """
    spreads_db = np.hypot(2 * sigmas_db, math.hypot(*(term.above for term in terms)))
    volts, residual = 10 ** (levels_dbm / 20), 10 ** (residual_dbm / 20)
    lows_dbm = 20 * np.log10(np.maximum(volts - residual - 10 ** (noises_dbm / 20), _NOTHING)) - spreads_db
    highs_dbm = 20 * np.log10(volts + residual) + spreads_db
    worst = int(levels_dbm.argmax())
    level_dbm, spread_db = float(levels_dbm[worst]), float(spreads_db[worst])
    below_db, above_db = float(lows_dbm.max()) - level_dbm + spread_db, float(highs_dbm.max()) - level_dbm - spread_db
    of_the_set_up = Term("residual PIM and noise floor", below_db, above_db, "in full", "U-shaped")
    return Estimate(level_dbm, Term.normal("noise", 2 * float(sigmas_db[worst])), *terms, of_the_set_up)


def _with_terms(result: PimResult, judged: pd.DataFrame, options: PimOptions, *more: Term) -> PimResult:
    """Give the worst level its terms, if its bench is known. The carriers' errors count times the slope."""
    if not options.receiver_terms:
        return result
    assert result.power_dbm is not None
    slopes = interval_of(result.slope)
    slope = min(slopes[1], result.order or 3) if slopes else _STEEPEST_USUAL_SLOPE
    levels_dbm = judged["level_dbm"].to_numpy()
    held_dbm = np.where(judged["flags"].str.contains("peak"), judged["floor_dbm"] + _PEAK_NOISE_DB, -math.inf)
    pim_dbm = own_pim_dbm(
        levels_dbm,
        judged["uncertainty_db"].fillna(0).to_numpy(),
        np.where(judged["bound"], levels_dbm, held_dbm),
        -math.inf if result.residual_dbm is None else result.residual_dbm,
        *(replace(each.times(slope), name=f"carrier power ({each.name})") for each in options.carrier_terms),
        *options.receiver_terms,
        *more,
    )
    ci_db = result.predicted_ci_db
    ci_db = None if ci_db is None else Estimate(ci_db, *pim_dbm.times(-1).terms)
    return replace(result, pim_dbm=pim_dbm, pim_dbc=pim_dbm.minus(result.power_dbm), predicted_ci_db=ci_db)


def _judge(result: PimResult, judged: pd.DataFrame, options: PimOptions) -> tuple[PimResult, Verdict, list[Finding]]:
    """Give the verdict, if the test was sound."""
    pim_dbm, levels_dbm = result.pim_dbm, judged["level_dbm"].to_numpy()
    assert result.limit_dbm is not None and pim_dbm is not None
    verdict = judge(pim_dbm, None, result.limit_dbm, options.rule)
    if verdict == "FAIL" and not (levels_dbm[~judged["bound"].to_numpy()] > result.limit_dbm).any():
        verdict = "INCONCLUSIVE"  # only upper bounds are over the limit
    warnings = []
    if verdict == "INCONCLUSIVE":
        low_dbm, high_dbm = pim_dbm.guard_band
        message = (
            f"The limit lies inside the guard band, {low_dbm:.1f} to {high_dbm:.1f} dBm. A lower residual or a"
            " power meter narrows it."
        )
        warnings.append(Finding("guard-band", message))
    result = replace(
        result,
        margin_db=result.limit_dbm - pim_dbm,
        rule=("A prediction through the measured slope. " if options.requirement else "") + _RULES[options.rule],
    )
    return result, verdict, warnings


def _with_record(result: PimResult, judged: pd.DataFrame, logged: pd.DataFrame | None) -> PimResult:
    record = judged[judged["sweep"] == "pim_time"]
    if record.empty:
        return result
    gaps_s = np.append((record["time_s"].diff() - record["duration_s"]).to_numpy()[1:].clip(0), 0.0)
    peak = record.iloc[int(record["level_dbm"].argmax())]
    at_peak = record[:0] if logged is None else logged[logged["draw"] == peak["draw"]]
    return replace(
        result,
        observed_s=float(record["duration_s"].sum()),
        gaps_s=float(gaps_s.sum()),
        longest_gap_s=float(gaps_s.max()),
        peak_time_s=float(peak["time_s"] - record["time_s"].iloc[0]),
        logged_at_peak=dict(zip(at_peak["line"], at_peak["level_dbm"], strict=True)) if len(at_peak) else None,
    )


def _with_slope(
    result: PimResult, rows: pd.DataFrame, residual: Residual | None, screening: Screening
) -> tuple[PimResult, list[Finding]]:
    if rows.empty:
        return result, []
    products: dict[int, Series] = {}
    for name, read in by_line(rows).items():
        series = screening.passive_product(read)
        rival = products.get(product_order(name))
        if rival is None or np.nanmax(series.level_dbm) > np.nanmax(rival.level_dbm):
            products[product_order(name)] = series
    products = dict(sorted(products.items()))
    residual_dbm = residual.at_dbm(next(iter(products.values())).input_dbm) if residual else None
    result = replace(result, products=products)
    if (fit := fit_passive(products, screening, residual_dbm)) is None:
        return result, [
            Finding(
                "noise-floor", "Too few readings of the power sweep are above the noise to give a slope. Sweep higher."
            )
        ]
    higher = {order: fit_slope(series, series.usable) for order, series in products.items() if order > 3}
    slopes = {order: found.slope for order, found in higher.items() if found}
    result = replace(
        result,
        slope=fit.slope.slope,
        im3_slope=fit.slope.slope if fit.order == 3 else None,
        im5_slope=slopes.get(5),
        im7_slope=slopes.get(7),
        im9_slope=slopes.get(9),
        slope_from_im5=fit.slope_from_ratio,
        device=fit.device,
    )
    return result, list(fit.warnings)


def _with_requirement(
    result: PimResult, judged: pd.DataFrame, load: Load, rx: Band, ci_db: float
) -> tuple[PimResult, float, list[Finding]]:
    """Turn a requirement into a limit: the two-tone PIM at which this part would just meet it.

    Also gives the prediction's half-width in dB, and warnings.
    """
    prediction = predict(result.device, load, rx) if result.device else None
    predicted_db = plan_ci_db(prediction) if prediction else None
    if prediction is None or prediction.rx_im_dbm is None or predicted_db is None or result.products is None:
        message = (
            "The requirement cannot be judged: it takes a measured slope, and a plan whose products reach its band."
        )
        return result, 0.0, [*(prediction.warnings if prediction else ()), Finding("no-prediction", message)]
    fixed_dbm = float(judged.loc[judged["sweep"] == "pim", "level_dbm"].max())
    assert result.pim_dbm is not None
    half_db = prediction.rx_im_dbm.half_width
    unjudged = any(finding.code == "even-order-unmeasured" for finding in prediction.warnings)
    result = replace(
        result,
        limit_dbm=None if unjudged else fixed_dbm + predicted_db - ci_db,
        predicted_ci_db=predicted_db - (result.pim_dbm - fixed_dbm),
    )
    return result, half_db + prediction.method_error_db, list(prediction.warnings)


def analyse_standard(readings: pd.DataFrame, options: PimOptions) -> Analysis:
    """Judge the bench by a known PIM source: PASS if a complete test reads it as it is rated, else INCONCLUSIVE."""
    if (measured := _measured(readings, options, None)) is None:
        return _nothing(options)
    result = _with_terms(*measured[:2], options)
    assert result.pim_dbm is not None and options.expected_dbm is not None
    good = abs(result.pim_dbm - options.expected_dbm) <= STANDARD_WITHIN_DB and not result.pim_is_upper_bound
    rule = (
        f"The bench is good if the standard reads within {STANDARD_WITHIN_DB:g} dB of its rated"
        f" {options.expected_dbm:g} dBm."
    )
    if spoilt := spoiling_faults(readings, options) + outside_signal(result, readings):
        return Analysis((replace(result, rule=rule),), tuple(spoilt), "INCONCLUSIVE", is_broken=True)
    if good:
        return Analysis((replace(result, rule=rule),), (), "PASS")
    message = "The standard does not read as rated. Check the boosters, the losses and the receive path."
    return Analysis((replace(result, rule=rule),), (Finding("standard-failed", message),), "INCONCLUSIVE")
