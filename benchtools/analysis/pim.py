"""From PIM readings to the worst level, the slope and a verdict. A broken test neither passes nor fails a part."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from benchtools.analysis.amplifier import known
from benchtools.analysis.passive_fit import fit_passive
from benchtools.analysis.results import Analysis, PimResult, Verdict
from benchtools.analysis.series import Series, above_own_floor, by_line, current, fit_slope, without_outliers
from benchtools.analysis.verdict import RULES, Doubts, decide, guard_band_dbm
from benchtools.findings import Finding
from benchtools.prediction.load import Load
from benchtools.prediction.predict import predict
from benchtools.units import Band, to_db

CHECK_MARGIN_DB = 10.0
STANDARD_WITHIN_DB = 3.0
UNKNOWN_RESIDUAL = Finding(
    "residual-pim",
    "The set-up's residual PIM is unknown, so no part can pass. Fit a low-PIM load and run the `residual` procedure.",
)
_STEEPEST_USUAL_SLOPE = 3.0
_PEAK_NOISE_DB = 9.5  # the highest of a few thousand noise samples, over their mean
_WHOLE = "whole bench: "
_SPOILERS = {
    "overload": ({"overload"}, "The analyzer was overloaded during the test. Check the receive filter."),
    "unlevelled": (
        {"unlevelled", "carriers-wrong"},
        "A carrier was off its level during the test. Check the boosters.",
    ),
    "record-gap": ({"gap"}, "A fault cut a gap into the record, where a tap may have fallen. Test again."),
}


@dataclass(frozen=True)
class Residual:
    level_dbm: float
    power_dbm: float
    """The tones' level that it holds for."""

    def at_dbm(self, power_dbm: np.ndarray) -> np.ndarray:
        """Its own slope is unknown: it falls at least as the tones do, and rises at most as their cube."""
        change_db = power_dbm - self.power_dbm
        return np.asarray(self.level_dbm + np.where(change_db > 0, 3.0, 1.0) * change_db)


@dataclass(frozen=True)
class PimOptions:
    kind: str = "pim"
    complete: bool = True
    limit_dbm: float | None = None
    requirement: tuple[Load, Band, float] | None = None
    expected_dbm: float | None = None
    residual: Residual | None = None
    standard_error_db: float | None = None
    """How far the last check on a known PIM source read from its rating."""
    rule: str = "guard-band"
    carrier_accuracy_db: float = 0.5
    receiver_accuracy_db: float = 0.5


def analyse_pim(readings: pd.DataFrame, options: PimOptions) -> Analysis:
    data = current(readings)
    judged = data[data["sweep"] != "pim_slope"]
    judged = judged if len(judged) else data[data["input_dbm"] >= data["input_dbm"].max() - 0.45]
    if judged.empty:
        return Analysis((), (), "INCONCLUSIVE" if options.limit_dbm is not None or options.requirement else None)
    worst = judged.iloc[int(judged["level_dbm"].argmax())].to_dict()
    centre_hz, spacing_hz, power_dbm = (
        known(worst["frequency_hz"]),
        known(worst["spacing_hz"]),
        float(worst["input_dbm"]),
    )
    residual = options.residual if options.kind == "pim" else None
    blanks = readings[readings["line"] == "carriers_off"]
    result = PimResult(
        centre_hz,
        spacing_hz,
        worst["condition"] or None,
        f1_hz=centre_hz - spacing_hz / 2 if centre_hz and spacing_hz else None,
        f2_hz=centre_hz + spacing_hz / 2 if centre_hz and spacing_hz else None,
        pim_hz=known(worst["line_hz"]),
        order=_order(worst["line"]),
        power_dbm=power_dbm,
        pim_dbm=float(worst["level_dbm"]),
        pim_dbc=float(worst["level_dbm"]) - power_dbm,
        pim_is_upper_bound=bool(worst["bound"]),
        limit_dbm=options.limit_dbm,
        residual_dbm=float(residual.at_dbm(np.array(power_dbm))) if residual else None,
        carriers_off_dbm=float(blanks["level_dbm"].max()) if len(blanks) else None,
        evidence=_evidence(readings, judged, options),
    )
    result, warnings = _with_slope(_with_gaps(result, judged), data[data["sweep"] == "pim_slope"], residual)
    if options.kind == "standard" and options.expected_dbm is not None:
        return _judge_standard(result, options)
    if options.kind == "residual":
        faults = _bench_faults(result, readings, options)
        return Analysis((result,), (*faults, *warnings), "INCONCLUSIVE" if faults else None)
    model_db = 0.0
    if options.requirement:
        result, model_db, found = _with_requirement(result, judged, *options.requirement)
        warnings += found
    if result.limit_dbm is None:
        return Analysis((result,), tuple(warnings), "INCONCLUSIVE" if options.requirement else None)
    slope = min(result.slope_interval[1], result.order or 3) if result.slope_interval else _STEEPEST_USUAL_SLOPE
    doubts = Doubts(result.residual_dbm, options.carrier_accuracy_db, slope, options.receiver_accuracy_db, model_db)
    levels_dbm = judged["level_dbm"].to_numpy()
    held_dbm = np.where(judged["flags"].str.contains("peak"), judged["floor_dbm"] + _PEAK_NOISE_DB, -math.inf)
    noise_dbm = np.where(judged["bound"], levels_dbm, held_dbm)
    low, high = guard_band_dbm(levels_dbm, judged["uncertainty_db"].fillna(0).to_numpy(), noise_dbm, doubts)
    band_dbm = float(low.max()), float(high.max())
    by_reading = float(np.where(judged["bound"], -math.inf, levels_dbm).max()), float(levels_dbm.max())
    verdict: Verdict = decide(*(by_reading if options.rule == "simple" else band_dbm), result.limit_dbm)
    if broken := _bench_faults(result, readings, options) + _failed_checks(result, judged, options):
        verdict = "INCONCLUSIVE"
    elif verdict == "INCONCLUSIVE":
        message = (
            f"The limit lies inside the guard band, {band_dbm[0]:.1f} to {band_dbm[1]:.1f} dBm. A lower residual or a"
            " power meter narrows it."
        )
        warnings.append(Finding("guard-band", message))
    rule = ("A prediction through the measured slope. " if options.requirement else "") + RULES[options.rule]
    result = replace(result, pim_dbm_interval=band_dbm, margin_db=result.limit_dbm - by_reading[1], rule=rule)
    return Analysis((result,), (*broken, *warnings), verdict)


def _order(line: str) -> int:
    return int(line[2:].partition("_")[0])


def _with_gaps(result: PimResult, judged: pd.DataFrame) -> PimResult:
    record = judged[judged["sweep"] == "pim_time"]
    if record.empty:
        return result
    gaps_s = np.append((record["time_s"].diff() - record["duration_s"]).to_numpy()[1:].clip(0), 0.0)
    return replace(
        result,
        observed_s=float(record["duration_s"].sum()),
        gaps_s=float(gaps_s.sum()),
        longest_gap_s=float(gaps_s.max()),
    )


def _with_slope(result: PimResult, rows: pd.DataFrame, residual: Residual | None) -> tuple[PimResult, list[Finding]]:
    if rows.empty:
        return result, []
    products: dict[int, Series] = {}
    for name, series in by_line(rows).items():
        series = without_outliers(series if series.is_measured else above_own_floor(series, series.input_dbm))
        rival = products.get(_order(name))
        if rival is None or np.nanmax(series.level_dbm) > np.nanmax(rival.level_dbm):
            products[_order(name)] = series
    products = dict(sorted(products.items()))
    residual_dbm = residual.at_dbm(next(iter(products.values())).input_dbm) if residual else None
    result = replace(result, products=products)
    if (fit := fit_passive(products, residual_dbm)) is None:
        return result, [
            Finding(
                "noise-floor", "Too few readings of the power sweep are above the noise to give a slope. Sweep higher."
            )
        ]
    fifth = fit_slope(products[5], products[5].usable) if 5 in products else None
    third = (fit.slope.slope, fit.slope_interval) if fit.order == 3 else (None, None)
    result = replace(
        result,
        slope=fit.slope.slope,
        slope_interval=fit.slope_interval,
        im3_slope=third[0],
        im3_slope_interval=third[1],
        im5_slope=fifth.slope if fifth else None,
        slope_from_im5=fit.slope_from_ratio,
        device=fit.device,
    )
    return result, list(fit.warnings)


def _with_requirement(
    result: PimResult, judged: pd.DataFrame, load: Load, rx: Band, ci_db: float
) -> tuple[PimResult, float, list[Finding]]:
    """The requirement becomes the two-tone level at which this part would just meet it."""
    prediction = predict(result.device, load, rx) if result.device else None
    if prediction is None or prediction.rx_im_dbm is None or result.products is None:
        message = (
            "The requirement cannot be judged: it takes a measured slope, and a plan whose products reach its band."
        )
        return result, 0.0, [*(prediction.warnings if prediction else ()), Finding("no-prediction", message)]
    predicted_db = to_db(float(load.powers_mw.max())) - prediction.rx_im_dbm
    fixed_dbm = float(judged.loc[judged["sweep"] == "pim", "level_dbm"].max())
    assert result.pim_dbm is not None
    half_db = prediction.rx_im_dbm_interval[1] - prediction.rx_im_dbm if prediction.rx_im_dbm_interval else 0.0
    unjudged = any(finding.code == "even-order-unmeasured" for finding in prediction.warnings)
    result = replace(
        result,
        limit_dbm=None if unjudged else fixed_dbm + predicted_db - ci_db,
        predicted_ci_db=predicted_db - (result.pim_dbm - fixed_dbm),
    )
    return result, half_db + prediction.method_error_db, list(prediction.warnings)


def _evidence(readings: pd.DataFrame, judged: pd.DataFrame, options: PimOptions) -> tuple[str, ...]:
    blanks = readings[readings["line"] == "carriers_off"]
    if blanks.empty:
        return ()
    steady, after = judged[judged["sweep"] != "pim_time"], readings[readings["line"] == "after_record"]

    def shows(rows: pd.DataFrame) -> bool:
        return bool(rows.loc[~rows["bound"], "level_dbm"].max() > blanks["level_dbm"].max() + 3)

    standard_db = options.standard_error_db
    found = {
        "the sources report RF on and no fault": steady["flags"].str.contains("source-status").all(),
        "the power meter read the carriers": steady["flags"].str.contains("metered").all(),
        f"{_WHOLE}a product came and went with the carriers": shows(steady) and (after.empty or shows(after)),
        f"{_WHOLE}both carriers leaked through the filter, alike before and after": (
            readings.loc[readings["flags"] == "leak-steady", "line"].nunique() == 2
        ),
        f"{_WHOLE}a known PIM standard read within 3 dB": (
            standard_db is not None and abs(standard_db) <= STANDARD_WITHIN_DB
        ),
    }
    return tuple(text for text, holds in found.items() if holds)


def _bench_faults(result: PimResult, readings: pd.DataFrame, options: PimOptions) -> list[Finding]:
    """What makes any reading worthless, a residual's too."""
    found = []
    flags = {flag for text in readings.loc[readings["role"] != "probe", "flags"].unique() for flag in text.split()}
    if not options.complete:
        found.append(Finding("incomplete", "The test did not run to its end. Finish it with `benchtools resume`."))
    for code, (causes, message) in _SPOILERS.items():
        if flags & causes:
            found.append(Finding(code, message))
    # A generator's status says nothing of a booster, and a disconnected analyzer still shows noise.
    if options.complete and not any(text.startswith(_WHOLE) for text in result.evidence):
        message = (
            "Nothing shows that the carriers and the receiver were alive. Check the boosters and cables, then run"
            " `standard` on a known PIM source."
        )
        found.append(Finding("no-evidence", message))
    return found


def _failed_checks(result: PimResult, judged: pd.DataFrame, options: PimOptions) -> list[Finding]:
    assert result.limit_dbm is not None and result.pim_dbm is not None
    allowed_dbm, found = result.limit_dbm - CHECK_MARGIN_DB + 1e-9, []
    if result.residual_dbm is None:
        found.append(UNKNOWN_RESIDUAL)
    elif result.residual_dbm > allowed_dbm:
        message = (
            f"The set-up's residual, {result.residual_dbm:.1f} dBm, is less than 10 dB under the limit. Clean and"
            " torque the connectors, then run `residual`."
        )
        found.append(Finding("residual-pim", message))
    if result.carriers_off_dbm is not None and result.carriers_off_dbm > allowed_dbm:
        code = "noise-floor" if result.carriers_off_dbm < judged["floor_dbm"].min() else "outside-signal"
        message = (
            f"With the carriers off the receiver reads {result.carriers_off_dbm:.1f} dBm, less than 10 dB under the"
            " limit. Shield the set-up, move the tones, or add a preamplifier."
        )
        found.append(Finding(code, message))
    if options.standard_error_db is not None and abs(options.standard_error_db) > STANDARD_WITHIN_DB:
        found.append(
            Finding(
                "standard-failed",
                f"The PIM standard last read {options.standard_error_db:+.1f} dB from its rating. Mend the bench, and"
                " run `standard` again.",
            )
        )
    return found


def _judge_standard(result: PimResult, options: PimOptions) -> Analysis:
    assert result.pim_dbm is not None and options.expected_dbm is not None
    good = abs(result.pim_dbm - options.expected_dbm) <= STANDARD_WITHIN_DB and not result.pim_is_upper_bound
    rule = (
        f"The bench is good if the standard reads within {STANDARD_WITHIN_DB:g} dB of its rated"
        f" {options.expected_dbm:g} dBm."
    )
    if good and options.complete:
        return Analysis((replace(result, rule=rule),), (), "PASS")
    message = "The standard does not read as rated. Check the boosters, the losses and the receive path."
    return Analysis((replace(result, rule=rule),), (Finding("standard-failed", message),), "INCONCLUSIVE")
