"""From an amplifier's readings to gain, compression, intercepts, LF, a model and the backoff."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from benchtools.arrays import Reals
from benchtools.estimate import COVERAGE_95, Estimate, Term
from benchtools.findings import Finding
from benchtools.fitting.am_pm import steepest_conversion
from benchtools.fitting.bench_faults import step_residue_db
from benchtools.fitting.compression import LIKE_ONE_TONE_DB, Compression, analyse_compression
from benchtools.fitting.series import by_line, current, known, phase_curve
from benchtools.fitting.spots import SPOT_CI_DB
from benchtools.fitting.two_tone import TwoTone, analyse_two_tone
from benchtools.kinds.amplifier.efficiency import with_efficiency
from benchtools.kinds.amplifier.modelling import AmplifierOptions, Swept, with_models
from benchtools.kinds.amplifier.one_level import with_spot
from benchtools.kinds.amplifier.plausibility import implausible
from benchtools.kinds.amplifier.results import AmplifierResult
from benchtools.kinds.through.analysis import ThroughResult, setup_ci_db
from benchtools.prediction.backoff import rule_obo_db
from benchtools.readings import MIXER, RELATIVE_INPUT, RELATIVE_OUTPUT, STEP_PREFIX, UNREACHED, Reading
from benchtools.remedies import SATURATE
from benchtools.results import Analysis, place_of
from benchtools.units import TWO_TONES_DB

_SLIP_DB = 0.5  # a change of the path by this much moves P1dB by 2 dB
_PSAT_EXCEEDED_DB = 0.5  # more than noise and the attenuator's steps can lift a reading
_GAINS_AGREE_DB = 0.6  # two sweeps that each keep to the small-signal limit of 0.3 dB
_SPOT_WEIGHTS = math.hypot(1.5, 0.5)  # of a tone and a product, in an intercept
_KNEE_SLOPE = 0.23  # dB of compression for each dB of drive, at the P1dB of a cubic
_UNREACHED = {
    "no-tone": "No tone came through, or one too weak for dut.min_gain. Is it outside a filter's band?",
    "limit": "The level cannot be reached within the limits and the sources' range.",
    "compression": "The level cannot be reached: the DUT compresses before it. Hold a lower one.",
    "source": "The level cannot be reached: a source ran out of level, or the analyzer was overloaded.",
    "unsteady": "The output would not settle at the level. Allow a longer settle, or a warm_up.",
    "no-reference": "The sweep of one tone did not reach the power that the backoff is from. Let it go higher.",
    "unequal": "The tones come out too unequal to be held at one level. Narrow the spacing, or correct the losses.",
}
_NEEDS_SMALL_SIGNAL = ("oip3_dbm", "iip3_dbm", "im3_slope", "im5_slope")
_OF_THE_BACKOFF = ("not-saturated", "am-pm-unmeasured", "asymmetry", "poor-model", "target-unreachable")
_AT_THE_OUTPUT = (
    *("gain_db", "p1db_out_dbm", "psat_dbm", "max_output_dbm"),
    *("oip3_dbm", "spot_oip3_dbm", "spot_tone_dbm"),
)
_UNSTEADY = Finding(
    "drift", "The path changed during the one-tone sweep, so P1dB and Psat are withheld. Look for a loose connector."
)


def _sweeps(data: pd.DataFrame, sweep: str) -> list[tuple[AmplifierResult, pd.DataFrame]]:
    """Give each sweep's rows, with a result that so far only says where it was taken."""
    groups = data[data["sweep"] == sweep].groupby(["frequency_hz", "spacing_hz", "condition"], sort=False, dropna=False)
    firsts = ((rows.iloc[0], rows) for _, rows in groups)
    return [
        (AmplifierResult(known(first["frequency_hz"]), known(first["spacing_hz"]), first["condition"] or None), rows)
        for first, rows in firsts
    ]


def _go_together(one: AmplifierResult, two: AmplifierResult) -> bool:
    """Say whether a one-tone and a two-tone sweep share a place.

    A file that names no frequency or supply goes with any.
    """
    apart_hz = abs(one.frequency_hz - two.frequency_hz) if one.frequency_hz and two.frequency_hz else 0.0
    return apart_hz <= (two.spacing_hz or 0.0) and (
        not one.condition or not two.condition or one.condition == two.condition
    )


def sweep_pairs(data: pd.DataFrame) -> Iterator[tuple[AmplifierResult, pd.DataFrame, pd.DataFrame]]:
    """Pair each two-tone sweep with its one-tone sweep; then give the one-tone sweeps that are left.

    Each item is an empty result that names the place, the one-tone rows and the two-tone rows. Either may have none.
    """
    ones, used = dict(_sweeps(data, "compression")), set()
    for two, rows in _sweeps(data, "two_tone"):
        exact = replace(two, spacing_hz=None)
        fitting = [exact] if exact in ones else [one for one in ones if _go_together(one, two)]
        if len(fitting) == 1:
            used.add(fitting[0])
        yield two, ones[fitting[0]] if len(fitting) == 1 else rows[:0], rows
    yield from ((one, rows, rows[:0]) for one, rows in ones.items() if one not in used)


def last_attempts(readings: pd.DataFrame, sweeps: Collection[str]) -> pd.DataFrame:
    """Leave out what was read of these sweeps before they were begun anew, at other levels."""
    place = [readings[name] for name in ("sweep", "frequency_hz", "spacing_hz")]
    number = pd.Series(range(len(readings)), readings.index)
    last_data = number.where(readings["role"] == "data").groupby(place).transform("max")
    is_start = readings["line"].str.startswith("source_") & (readings["role"] == "probe")
    is_start &= readings["sweep"].isin(sweeps) & (number < last_data)
    is_stale = number < number.where(is_start).groupby(place).transform("max")
    return readings[~(is_stale & ~readings["line"].str.startswith(STEP_PREFIX))]


def analyse_amplifier(readings: pd.DataFrame, options: AmplifierOptions) -> Analysis:
    """Analyse the one-tone and two-tone sweeps, giving a result for each frequency, spacing and condition."""
    slipped = [each.sweeps for each in options.faults.drifts if abs(each.change_db) > _SLIP_DB]
    swept, warnings = [], list[Finding]()
    by_frequency: dict[object, pd.DataFrame] = dict(iter(readings.groupby("frequency_hz")))
    for place, one_tone, two_tone in sweep_pairs(current(readings)):
        unsteady = {("compression", place.frequency_hz)} in slipped
        place = replace(place, is_for_memory=place.spacing_hz in options.for_memory_hz)
        swept.append(_analyse_one(place, one_tone, two_tone, unsteady, options))
    results = []
    for result, found in with_models(swept, options):
        here = by_frequency.get(result.frequency_hz, readings[:0])
        result, of_the_supply = with_efficiency(result, here)
        found += [*of_the_supply, *implausible(result)]
        results.append(_with_instruments(result, step_residue_db(here, result.frequency_hz), options))
        asked = (finding for finding in found if finding.code not in options.unasked)
        warnings += [placed(each.as_info(_is_beside_the_point(each, result, options)), result) for each in asked]
    if flagged := int(current(readings)["flags"].str.contains("analyzer-im").sum()):
        message = (
            f"{flagged} IM3 readings could be the analyzer's own even at full attenuation, and were left out. Use a"
            " larger pad."
        )
        warnings.append(Finding("analyzer-im", message))
    return Analysis(tuple(results), tuple(warnings))


def _is_beside_the_point(finding: Finding, result: AmplifierResult, options: AmplifierOptions) -> bool:
    """Say whether a warning concerns only a backoff that nobody asked for, and that is not given.

    Who sweeps both one tone and two is taken to want it.
    """
    is_wanted = options.wants_backoff or bool(result.compression and result.two_tone)
    return finding.code in _OF_THE_BACKOFF and result.obo_db is None and not is_wanted


def _with_instruments(result: AmplifierResult, switching_db: float, options: AmplifierOptions) -> AmplifierResult:
    """Add the terms for the attenuator's switching, of which `switching_db` is left, and for coarse levels.

    The switching counts in figures that may compare readings across a step of the attenuator.
    """
    rounding = Term.normal("the receiver's resolution", COVERAGE_95 * options.rounding_db)
    residue_db = math.hypot(switching_db, _SPOT_WEIGHTS * options.rounding_db)
    switching = Term.normal("attenuator switching", COVERAGE_95 * residue_db)
    terms = {
        ("gain_db",): [rounding, Term("the source's resolution", 0.0, options.level_step_db, "in full", "rectangular")],
        ("psat_dbm",): [rounding],
        ("p1db_in_dbm", "p1db_out_dbm"): [switching.times(1 / _KNEE_SLOPE)],
        ("oip3_dbm", "iip3_dbm", "spot_oip3_dbm", "spot_iip3_dbm", "lf_tone_db", "lf_total_db", "obo_db"): [switching],
    }
    changes: dict[str, Any] = {
        key: figure.widened(*more)
        for keys, more in terms.items()
        for key in keys
        if (figure := getattr(result, key)) is not None
    }
    return replace(result, **changes)


def placed(finding: Finding, result: AmplifierResult) -> Finding:
    return replace(finding, place=place_of(result))


def fixes_intercept(readings: list[Reading], options: AmplifierOptions) -> bool:
    """Say whether the readings of one two-tone sweep, so far, give OIP3 as exactly as `options` asks."""
    rows = current(pd.DataFrame([vars(each) for each in readings]))
    sweep = _with_two_tone(AmplifierResult(readings[-1].frequency_hz, readings[-1].spacing_hz), rows, options).two_tone
    return bool(sweep and sweep.is_exact)


def setup_ci_at(result: AmplifierResult, input_dbm: Reals, throughs: Sequence[ThroughResult]) -> Reals | None:
    for through in throughs:
        is_near = abs(through.frequency_hz - (result.frequency_hz or 0)) <= 0.01 * through.frequency_hz
        if is_near and through.spacing_hz == result.spacing_hz:
            return setup_ci_db(through, input_dbm)
    return None


def _sources_ci_db(result: AmplifierResult, input_dbm: float, options: AmplifierOptions) -> float:
    """Give the C/I of the sources' own products, as a through or this run's check has shown it. It may be infinite."""
    by_through_db = setup_ci_at(result, np.array([input_dbm]), options.through)
    by_check_db = math.inf if options.faults.source_ci_db is None else options.faults.source_ci_db
    return by_check_db if by_through_db is None else min(float(by_through_db[0]), by_check_db)


def _analyse_one(
    result: AmplifierResult, one_tone: pd.DataFrame, two_tone: pd.DataFrame, unsteady: bool, options: AmplifierOptions
) -> Swept:
    """Fill in `result` from one pair of sweeps. `unsteady` says that the path changed during the one-tone sweep."""
    (one_tone, cause), (two_tone, its_cause) = _without_marks(one_tone), _without_marks(two_tone)
    result, warnings = _with_compression(replace(result, amplitude_accuracy_db=options.accuracy_db), one_tone, options)
    if cause := its_cause or cause:
        result = replace(result, level_reached=False)
        warnings.append(Finding("level-not-reached", _UNREACHED.get(cause, _UNREACHED["limit"])))
    if not (len(one_tone) or len(two_tone)):
        return Swept(result, warnings, False)
    if options.is_one_level and len(two_tone):
        result, found = with_spot(result, two_tone, lambda x: _sources_ci_db(result, x, options))
        warnings += found
    else:
        result = _with_two_tone(result, two_tone, options)
        result = _from_upper_levels(result) if result.is_for_memory else result
    result, found = _with_psat(result, unsteady, options)
    warnings += [*found, *(result.two_tone.warnings if result.two_tone else ())]
    flags = {flag for rows in (one_tone, two_tone) for each in rows["flags"].unique() for flag in each.split()}
    is_relative = RELATIVE_INPUT in flags
    result = _with_am_pm(replace(result, is_mixer=MIXER in flags), one_tone)
    if is_relative:
        result = _without(result, "gain_db", "iip3_dbm", "spot_iip3_dbm", "p1db_in_dbm", "am_pm_input_dbm")
    if RELATIVE_OUTPUT in flags:
        return Swept(replace(_without(result, *_AT_THE_OUTPUT), spots=()), warnings, False)
    if not is_relative and abs(apart_db := _gains_apart_db(result.compression, result.two_tone)) > _GAINS_AGREE_DB:
        message = (
            f"Two tones show {apart_db:+.1f} dB more gain than one. Look for a pad that was changed, or levels that are"
            " totals."
        )
        if abs(apart_db) > 2 * _GAINS_AGREE_DB:
            mismatch = Finding("gain-mismatch", f"{message} Until then there is no LF or backoff.")
            return Swept(result, [*warnings, mismatch], False)
        warnings.append(Finding("gain-mismatch", message))
    if result.psat_dbm is None:
        cause = "The output neither peaked nor flattened" if result.compression else "There is no one-tone sweep"
        warnings.append(Finding("not-saturated", f"{cause}, so Psat, LF and the backoff are unknown. {SATURATE}"))
    return Swept(_with_lf(result, options.target_ci_db), warnings, True)


def _with_am_pm(result: AmplifierResult, one_tone: pd.DataFrame) -> AmplifierResult:
    if not (result.compression and (phase := phase_curve(one_tone))):
        return result
    series = result.compression.series
    found = steepest_conversion(phase, float(series.input_dbm[series.usable][0]))
    result = replace(result, phase=phase)
    return replace(result, am_pm_deg_per_db=found.deg_per_db, am_pm_input_dbm=found.input_dbm) if found else result


def _from_upper_levels(result: AmplifierResult) -> AmplifierResult:
    """A sweep that was added for the load's model never saw small signal, and is not blamed for that."""
    if (sweep := result.two_tone) is None:
        return result
    sweep = replace(sweep, warnings=tuple(each for each in sweep.warnings if each.code == "source-im"))
    result = _without(result, *_NEEDS_SMALL_SIGNAL, *([] if result.compression else ["gain_db"]))
    return replace(
        result,
        two_tone=sweep,
        oip3_fit_range_dbm=None,
        im3_fit_input_dbm=(),
        im5_fit_input_dbm=(),
        im7_slope=None,
        im9_slope=None,
    )


def _without_marks(rows: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Give a sweep's readings, and the cause if it ended short of its level.

    A resumed run may have got there after all.
    """
    is_mark = rows["line"].to_numpy() == UNREACHED
    return (rows[~is_mark], rows["flags"].iloc[-1] if is_mark[-1] else "") if is_mark.any() else (rows, "")


def _without(result: AmplifierResult, *figures: str) -> AmplifierResult:
    withheld: dict[str, Any] = dict.fromkeys(figures)
    return replace(result, **withheld)


def _with_psat(
    result: AmplifierResult, unsteady: bool, options: AmplifierOptions
) -> tuple[AmplifierResult, list[Finding]]:
    """Settle on the Psat that was measured or given, and withhold it if the readings belie it."""
    warnings, highest_dbm = [], -math.inf if result.max_output_dbm is None else result.max_output_dbm
    if options.psat_dbm is not None and (options.psat_overrides or result.psat_dbm is None):
        result = replace(result, psat_dbm=Estimate(options.psat_dbm), is_psat_stated=True)
    if sweep := result.two_tone:
        highest_dbm = max(highest_dbm, sweep.tone.level_dbm[sweep.tone.usable].max() + TWO_TONES_DB)
    if result.psat_dbm is not None and highest_dbm > result.psat_dbm + _PSAT_EXCEEDED_DB:
        message = (
            f"The output reached {highest_dbm:.1f} dBm, so {result.psat_dbm:.1f} dBm is not Psat. Correct it, or look"
            " for a source that ran out of level."
        )
        warnings.append(Finding("psat-exceeded", message))
        result = _without(result, "psat_dbm")
    measured = ["p1db_in_dbm", "p1db_out_dbm", *([] if result.psat_dbm == options.psat_dbm else ["psat_dbm"])]
    if unsteady and any(getattr(result, figure) is not None for figure in measured):
        warnings.append(_UNSTEADY)
        result = _without(result, *measured)
    return result, warnings


def _gains_apart_db(one: Compression | None, two: TwoTone | None) -> float:
    """Give how much more gain two tones show than one, compared where both sweeps reach."""
    if one is None or two is None:
        return 0.0
    x, y = one.series.input_dbm[one.series.usable], one.series.level_dbm[one.series.usable]
    like_dbm = two.tone.input_dbm + LIKE_ONE_TONE_DB
    shared = two.tone.usable & (like_dbm >= x[0]) & (like_dbm <= x[-1])
    linear = shared & (like_dbm <= (one.p1db_in_dbm or x[-1]))
    shared = linear if linear.any() else shared & (np.cumsum(shared) == 1)
    differences_db = two.tone.level_dbm - two.tone.input_dbm - np.interp(like_dbm, x, y - x)
    return float(np.median(differences_db[shared])) if shared.any() else two.gain_db - one.gain_db


def _with_compression(
    result: AmplifierResult, rows: pd.DataFrame, options: AmplifierOptions
) -> tuple[AmplifierResult, list[Finding]]:
    if rows.empty:
        return result, []
    if (found := analyse_compression(options.screening.one_tone(by_line(rows)["tone"]))) is None:
        return result, []
    result = replace(
        result,
        compression=found,
        gain_db=found.gain_db,
        p1db_in_dbm=found.p1db_in_dbm,
        p1db_out_dbm=found.p1db_out_dbm,
        max_output_dbm=found.max_output_dbm,
        psat_dbm=found.psat_dbm,
    )
    return result, list(found.warnings)


def _with_two_tone(result: AmplifierResult, rows: pd.DataFrame, options: AmplifierOptions) -> AmplifierResult:
    if rows.empty:
        return result
    lines = by_line(rows)
    setup_db = setup_ci_at(result, next(iter(lines.values())).input_dbm, options.through)
    if (sweep := analyse_two_tone(lines, options.screening, options.tolerance_db, setup_db)) is None:
        return result
    if result.gain_db is None:
        result = replace(result, gain_db=sweep.gain_db)
    gain_db = result.gain_db or 0.0
    im3, im5, im7, im9 = (sweep.slopes.get(order) for order in (3, 5, 7, 9))
    return replace(
        result,
        two_tone=sweep,
        im3_slope=im3.slope if im3 else None,
        im3_fit_input_dbm=im3.inputs_dbm if im3 else (),
        im5_slope=im5.slope if im5 else None,
        im5_fit_input_dbm=im5.inputs_dbm if im5 else (),
        im7_slope=im7.slope if im7 else None,
        im9_slope=im9.slope if im9 else None,
        oip3_dbm=sweep.oip3_dbm,
        oip3_fit_range_dbm=sweep.fit_range_dbm,
        iip3_dbm=None if sweep.oip3_dbm is None else sweep.oip3_dbm.minus(gain_db),
        spot_oip3_dbm=Estimate(sweep.spot.oip3_dbm) if sweep.spot else None,
        spot_tone_dbm=sweep.spot.tone_dbm if sweep.spot else None,
        spot_iip3_dbm=Estimate(sweep.spot.input_dbm + sweep.spot.ci_db / 2) if sweep.spot else None,
        spot_ci_db=Estimate(sweep.spot.ci_db) if sweep.spot else None,
        spots=sweep.spots,
    )


def _with_lf(result: AmplifierResult, target_ci_db: float) -> AmplifierResult:
    spot_dbm = result.spot_oip3_dbm if result.spot_ci_db == SPOT_CI_DB else None
    intercept_dbm = spot_dbm if result.oip3_dbm is None else result.oip3_dbm
    if intercept_dbm is None or result.psat_dbm is None:
        return result
    lf_tone_db = intercept_dbm.minus(result.psat_dbm)
    return replace(
        result,
        lf_tone_db=lf_tone_db,
        lf_total_db=lf_tone_db.plus(TWO_TONES_DB),
        lf_method="spot" if result.oip3_dbm is None else "fit",
        target_ci_db=target_ci_db,
        obo_rule_db=rule_obo_db(lf_tone_db + TWO_TONES_DB, target_ci_db),
    )
