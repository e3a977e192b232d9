"""The kind `amplifier`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import groupby

from benchtools.fitting.drift import moved_carriers
from benchtools.kinds.amplifier.analysis import analyse_amplifier, fixes_intercept
from benchtools.kinds.amplifier.figures import FIGURES
from benchtools.kinds.amplifier.lf import lf_entry
from benchtools.kinds.amplifier.options import AmplifierOptions
from benchtools.kinds.amplifier.planning import plan_amplifier, unmeasured
from benchtools.kinds.amplifier.report import VIEW
from benchtools.kinds.amplifier.schema import OF_TWO_TONES, SATURATING, AmplifierProcedure
from benchtools.kinds.amplifier.stepping import Levelling
from benchtools.kinds.amplifier.sweep_pairs import last_attempts
from benchtools.kinds.amplifier.verdict import Specification, judged
from benchtools.kinds.kind import Kind, Live, LotRules, Planned, Request, Run
from benchtools.kinds.through.calibration import USES_THROUGH, WithThrough
from benchtools.readings import Detection
from benchtools.results import Analysis, Figure
from benchtools.storage.record import Record

_LEAST_TOLERANCE_DB = 0.2
_FOUND_SHARE = 0.6  # of the tolerance, to which `find` fixes an intercept


def _options(procedure: AmplifierProcedure, context: WithThrough) -> AmplifierOptions:
    detection, double = context.detection or Detection(), procedure.tones
    is_one_level = bool(double and double.is_one_level)
    is_narrowed = bool(procedure.find or is_one_level)  # else every figure that the sweeps can give is wanted
    unasked = {
        "not-saturated": is_narrowed and not (procedure.wanted & SATURATING or procedure.compression),
        "oip3-uncertain": "backoff" in procedure.wanted and not procedure.wanted & {"oip3", "lf"},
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
        load_bandwidth_hz=context.load_bandwidth_hz or procedure.load_bandwidth,
        for_memory_hz=procedure.added_spacings_hz,
        is_memoryless=bool(context.memoryless or procedure.dut.memoryless),
    )


def _plan(asked: Request[AmplifierProcedure, WithThrough]) -> Planned[WithThrough]:
    options = _options(asked.procedure, asked.context)
    is_known = partial(fixes_intercept, options=replace(options, tolerance_db=_FOUND_SHARE * options.tolerance_db))
    plan = plan_amplifier(asked.procedure, asked.bench.config, Levelling(), is_known)
    return Planned(plan, asked.context, unmeasured(asked.procedure, asked.bench.config))


def _analyse(run: Run[AmplifierProcedure, WithThrough]) -> Analysis:
    record, procedure = run.record, run.record.procedure
    options = replace(_options(procedure, record.context), accuracy_db=record.accuracy_db("analyzer"))
    is_found = {"compression": procedure.finds_one_tone, "two_tone": bool(procedure.wanted & OF_TWO_TONES)}
    found = [sweep for sweep, is_so in is_found.items() if is_so]
    readings = last_attempts(run.readings, found) if found else run.readings
    analysis = analyse_amplifier(readings, options)
    if not procedure.spec:
        return analysis
    drift_db = max(moved_carriers(readings)["change_db"].abs(), default=0.0)
    rule, reading_db = procedure.rule or "guard-band", 2 * procedure.uncertainty
    spec = Specification(procedure.spec, rule, options.is_one_level, record.accuracy, reading_db, drift_db)
    return judged(analysis, spec, record.status == "complete", record.findings)


def _reminder(record: Record[AmplifierProcedure, WithThrough]) -> str:
    if record.context.through or record.simulated:
        return ""
    return "No through is on record: losses are as declared, and the sources' own IM is unchecked."


def _live(procedure: AmplifierProcedure) -> Live:
    """One level at many frequencies is a curve against frequency, unless a sweep of one tone comes in between."""
    is_one_level = (
        procedure.tones and procedure.tones.is_one_level and not (procedure.compression or procedure.finds_one_tone)
    )
    return Live(lambda _: "frequency") if is_one_level and len(procedure.frequency) > 1 else Live()


def _limits(procedure: AmplifierProcedure) -> str | None:
    found = (f"{key} {limit}" for key, limits in (procedure.spec or {}).items() for limit in limits)
    return "; ".join(found) or None


def _lot_key(key: str, number: int) -> str:
    """Of a figure's limit, counted from 1."""
    return key if number == 1 else f"limit{number}_{key}"


def _lot_figures(procedure: AmplifierProcedure) -> list[Figure]:
    """One for each limit, in their order."""
    return [
        replace(FIGURES[key], key=_lot_key(key, number), name=f"{FIGURES[key].name} {limit.band or ''}".strip())
        for key, limits in (procedure.spec or {}).items()
        for number, limit in enumerate(limits, 1)
    ]


def _lot_values(analysis: Analysis) -> Mapping[str, float | None]:
    """Each figure where it does worst against that limit."""
    by_figure = groupby(analysis.spec or (), lambda each: each.figure)
    return {_lot_key(key, n): each.worst for key, found in by_figure for n, each in enumerate(found, 1)}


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
    reminder=_reminder,
    live=_live,
    lf_entry=lf_entry,
    lot=LotRules("Amplifier test lot", _lot_figures, _limits, _lot_values),
)
