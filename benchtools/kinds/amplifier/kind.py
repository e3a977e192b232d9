"""The kind `amplifier`."""

from dataclasses import replace
from functools import partial

from benchtools.fitting.spots import SPOT_CI_DB
from benchtools.kinds.amplifier.analysis import analyse_amplifier, fixes_intercept, last_attempts
from benchtools.kinds.amplifier.backed_off import with_im3_at_its_level
from benchtools.kinds.amplifier.derived import with_derived_terms
from benchtools.kinds.amplifier.modelling import AmplifierOptions
from benchtools.kinds.amplifier.planning import plan_amplifier, unmeasured
from benchtools.kinds.amplifier.plausibility import doubts
from benchtools.kinds.amplifier.report import VIEW
from benchtools.kinds.amplifier.results import AmplifierResult
from benchtools.kinds.amplifier.schema import OF_TWO_TONES, SATURATING, AmplifierProcedure
from benchtools.kinds.kind import Kind, Live, LotRules, Planned, Request, Run
from benchtools.kinds.through.calibration import USES_THROUGH, WithThrough
from benchtools.readings import Detection
from benchtools.remedies import reworded
from benchtools.results import Analysis, place_of
from benchtools.storage.lf.entry import Entry
from benchtools.storage.record import Record
from benchtools.units import TWO_TONES_DB

_LONGEST_FLAG = 400  # of the 500 characters that a text of an entry may have
_LEAST_TOLERANCE_DB = 0.2  # the accuracy that is promised for OIP3 on a good bench
_FOUND_SHARE = 0.6  # of the tolerance, to which `find` fixes an intercept


def _options(procedure: AmplifierProcedure, context: WithThrough) -> AmplifierOptions:
    detection, double = context.detection or Detection(), procedure.tones
    is_one_level = bool(double and double.is_one_level)
    is_narrowed = bool(procedure.find or is_one_level)  # else every figure that the sweeps can give is wanted
    unasked = {
        "not-saturated": is_narrowed and not (procedure.wanted & SATURATING or procedure.compression),
        "oip3-uncertain": "backoff" in procedure.wanted and not procedure.wanted & {"oip3", "lf"},
        "spot-compressed": procedure.is_for_im3,
        "am-pm-unmeasured": is_narrowed and "backoff" not in procedure.wanted,
    }
    return AmplifierOptions(
        target_ci_db=context.target_ci_db or procedure.target_ci,
        psat_dbm=procedure.dut.psat if context.psat_dbm is None else context.psat_dbm,
        psat_overrides=context.psat_dbm is not None,
        tolerance_db=max(_LEAST_TOLERANCE_DB, 2 * procedure.uncertainty, 2 * detection.resolution_db),
        rounding_db=detection.rounding_db,
        level_step_db=context.level_step_db,
        through=context.through.results if context.through else (),
        is_one_level=is_one_level,
        unasked=frozenset(code for code, holds in unasked.items() if holds),
        wants_backoff=bool(procedure.wanted & SATURATING or procedure.load_bandwidth or context.target_ci_db),
        load_bandwidth_hz=context.load_bandwidth_hz or procedure.load_bandwidth,
        for_memory_hz=procedure.added_spacings_hz,
        is_memoryless=bool(context.memoryless or procedure.dut.memoryless),
    )


def _plan(asked: Request[AmplifierProcedure, WithThrough]) -> Planned[WithThrough]:
    options = _options(asked.procedure, asked.context)
    has_enough = partial(fixes_intercept, options=replace(options, tolerance_db=_FOUND_SHARE * options.tolerance_db))
    plan = plan_amplifier(asked.procedure, asked.bench.config, has_enough)
    return Planned(plan, asked.context, unmeasured(asked.procedure, asked.bench.config))


def _analyse(run: Run[AmplifierProcedure, WithThrough]) -> Analysis:
    record, procedure = run.record, run.record.procedure
    options = replace(
        _options(procedure, record.context), accuracy_db=record.accuracy_db("analyzer"), faults=run.faults
    )
    is_found = {"compression": procedure.finds_one_tone, "two_tone": bool(procedure.wanted & OF_TWO_TONES)}
    found = [sweep for sweep, is_so in is_found.items() if is_so]
    readings = last_attempts(run.readings, found) if found else run.readings
    analysis = analyse_amplifier(readings, options)
    results = [
        with_derived_terms(each, procedure, record.accuracy)
        for each in analysis.results
        if isinstance(each, AmplifierResult)
    ]
    if options.is_one_level:
        by_place = dict(iter(readings.groupby(["frequency_hz", "spacing_hz"])))
        results = [
            with_im3_at_its_level(each, procedure, record.accuracy, by_place.get(place_of(each)[:2], readings[:0]))
            for each in results
        ]
    analysis = replace(analysis, results=tuple(results))
    return replace(analysis, warnings=reworded(analysis.warnings, "found")) if found else analysis


def _note(record: Record[AmplifierProcedure, WithThrough]) -> str:
    if record.context.through:
        return ""
    return "No through is on record: losses are as declared, and the sources' own IM is unchecked."


def _live(procedure: AmplifierProcedure) -> Live:
    """One level at many frequencies is a curve against frequency, unless a sweep of one tone comes in between."""
    is_one_level = (
        procedure.tones and procedure.tones.is_one_level and not (procedure.compression or procedure.finds_one_tone)
    )
    return Live(lambda _: "frequency") if is_one_level and len(procedure.frequency) > 1 else Live()


def lf_entry(found: object) -> Entry | None:
    """Make an entry with a result's figures, leaving names and provenance to fill in. None if it has no LF or Psat."""
    if not isinstance(found, AmplifierResult) or found.lf_total_db is None or found.psat_dbm is None:
        return None
    spot_dbm = found.spot_oip3_dbm if found.spot_ci_db == SPOT_CI_DB else None
    if found.lf_method == "stated":
        spot_dbm = found.oip3_dbm
    return Entry(
        model="",
        psat_dbm=float(found.psat_dbm),
        frequency_hz=found.frequency_hz,
        output_frequency_hz=found.output_frequency_hz,
        spacing_hz=found.spacing_hz,
        condition=found.condition or "",
        fit_lf_total_db=float(found.lf_total_db) if found.lf_method == "fit" else None,
        fit_half_width_db=interval[1] - found.lf_total_db if (interval := found.lf_total_db.interval) else None,
        spot_lf_total_db=None if spot_dbm is None else spot_dbm + TWO_TONES_DB - found.psat_dbm,
        spot_ci_db=None if spot_dbm is None or found.lf_method == "stated" else SPOT_CI_DB,
        flag="; ".join(doubts(found))[:_LONGEST_FLAG],
    )


AMPLIFIER = Kind(
    name="amplifier",
    title="Amplifier linearity",
    schema=AmplifierProcedure,
    context=WithThrough,
    sweeps=("probe", "compression", "two_tone"),
    plan=_plan,
    analyse=_analyse,
    views=(VIEW,),
    uses=USES_THROUGH,
    note=_note,
    live=_live,
    lf_entry=lf_entry,
    lot=LotRules("Amplifier test lot"),
)
