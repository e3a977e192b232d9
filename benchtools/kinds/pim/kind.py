"""The kinds `pim`, `residual` (a low-PIM load as the part) and `standard` (a known PIM source as the part)."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchtools.engine.sweep import UNDER_LIMIT_DB
from benchtools.estimate import Term
from benchtools.findings import Finding
from benchtools.fitting.series import current
from benchtools.kinds.kind import Axis, Kind, Live, LotRules, Planned, Request, Run
from benchtools.kinds.pim.analysis import analyse_pim, analyse_residual, analyse_standard
from benchtools.kinds.pim.checks import STANDARD_WITHIN_DB, UNKNOWN_RESIDUAL, USUAL_LIMIT_DBC, PimOptions, Residual
from benchtools.kinds.pim.pairs import choose_pairs
from benchtools.kinds.pim.planning import plan_pim
from benchtools.kinds.pim.report import VIEW, narrate
from benchtools.kinds.pim.results import PimResult
from benchtools.kinds.pim.schema import PimProcedure, ResidualProcedure, StandardProcedure
from benchtools.prediction.load import make_load
from benchtools.results import Analysis, Figure
from benchtools.storage.calibration import Calibration, read_calibrations, stale
from benchtools.storage.carrier_plans import read_plan
from benchtools.storage.record import Context
from benchtools.units import to_db

_RESIDUAL_HOLDS_HZ = 1e6  # beyond the frequencies at which it was measured
_UNSEEN_ERROR_DB = -99.0  # of a standard that did not show
_LOT_FIGURES = (Figure("pim_dbm", "PIM", "dBm"), Figure("pim_dbc", "PIM", "dBc"), Figure("margin_db", "margin", "dB"))
_AXES: dict[str, Axis] = {"pim_time": "time", "pim_f1": "frequency", "pim_f2": "frequency"}
_OTHER_RANGE = Finding(
    "residual-range",
    "The residual was measured at other frequencies than some of these. Run `residual` with the same tones and mode.",
)


class MeasuredResidual(Calibration):
    level_dbm: float
    power_dbm: float
    order: int
    low_hz: float
    high_hz: float
    """With `low_hz`, the range of the products that were read."""

    @property
    def residual(self) -> Residual:
        return Residual(self.level_dbm, self.power_dbm)


class StandardCheck(Calibration):
    error_db: float
    """The standard's reading less its rating."""

    @property
    def has_lapsed(self) -> bool:
        """Whether the check is too old to count.

        A good check vouches for the bench until the end of the next day. A bad one stands until it is repeated.
        """
        return abs(self.error_db) <= STANDARD_WITHIN_DB and (datetime.date.today() - self.date).days > 1


class PimContext(Context):
    residual: MeasuredResidual | None = None
    standard: StandardCheck | None = None
    last_residual: Residual | None = None
    """In a `residual` run, the one that it replaces."""
    plan: tuple[list[float], list[float], list[float]] | None = None
    """A requirement's carriers: their frequencies in Hz, levels in dBm and bandwidths in Hz."""


PimRequest = Request[PimProcedure, PimContext]
PimRun = Run[PimProcedure, PimContext]


def _planned(asked: PimRequest, part_dbm: float, limit_dbm: float | None = None) -> Planned[PimContext]:
    procedure, context, warnings = asked.procedure, asked.context, []
    plan = plan_pim(procedure, asked.bench.config, part_dbm, limit_dbm)
    if procedure.slope and (top_dbm := procedure.slope.levels_dbm[-1]) > procedure.power + 1e-6:
        message = f"The power sweep takes the part to {top_dbm:.4g} dBm a tone, but the verdict is for"
        warnings.append(Finding("slope-above-power", f"{message} {procedure.power:.4g} dBm. Lower slope.stop."))
    if procedure.requirement:
        load = read_plan(asked.named_file(procedure.requirement.plan))
        levels_dbm = [to_db(power_mw) for power_mw in load.powers_mw]
        context = context.but(plan=(load.frequencies_hz.tolist(), levels_dbm, load.bandwidths_hz.tolist()))
    return Planned(plan, context, warnings)


def _plan_part(asked: PimRequest) -> Planned[PimContext]:
    """Plan a part's test, with a warning if the bench's residual is unknown, or was not measured for this product."""
    procedure, bench, limit_dbm = asked.procedure, asked.bench.config, asked.procedure.limit_dbm
    usual_dbm = procedure.power + USUAL_LIMIT_DBC if limit_dbm is None else limit_dbm
    planned = _planned(asked, usual_dbm - UNDER_LIMIT_DB, limit_dbm)
    context, (pairs, _), warnings = planned.context, choose_pairs(procedure, bench), []
    if (residual := context.residual) is None:
        warnings = [UNKNOWN_RESIDUAL] if procedure.all_limits and bench.pim and bench.pim.residual is None else []
    elif residual.order > pairs[0].order:  # a lower order is stronger
        context, warnings = context.but(residual=None), [stale("residual", "the product's order and tones")]
    else:
        low_hz, high_hz = residual.low_hz - _RESIDUAL_HOLDS_HZ, residual.high_hz + _RESIDUAL_HOLDS_HZ
        warnings = [] if all(low_hz <= pair.product_hz() <= high_hz for pair in pairs) else [_OTHER_RANGE]
    return Planned(planned.plan, context, [*warnings, *planned.warnings])


def _plan_residual(asked: PimRequest) -> Planned[PimContext]:
    last = read_calibrations(asked.bench, PimContext, ["residual"]).residual
    return _planned(replace(asked, context=asked.context.but(last_residual=last and last.residual)), -math.inf)


def _in_the_interval(terms: Sequence[Term], step_db: float) -> list[Term]:
    """A PIM level's interval is its guard band, so it holds the bench's terms. A level's step adds to its accuracy."""
    accuracy, *others = (each for each in terms if each.adds != "to the budget alone")
    widened = replace(accuracy, at_low=accuracy.at_low - step_db, at_high=accuracy.at_high + step_db)
    return [each if each.adds == "not included" else replace(each, adds="in quadrature") for each in (widened, *others)]


def _options(run: PimRun) -> PimOptions:
    procedure, context, bench, requirement = run.record.procedure, run.record.context, run.bench, None
    if procedure.requirement and context.plan:
        frequencies_hz, levels_dbm, bandwidths_hz = map(np.array, context.plan)
        requirement = (
            make_load(frequencies_hz, levels_dbm, bandwidths_hz),
            procedure.requirement.rx,
            procedure.requirement.ci,
        )
    residual = context.residual.residual if context.residual else context.last_residual
    if residual is None and bench.pim and bench.pim.residual is not None:
        residual = Residual(bench.pim.residual, procedure.power)
    return PimOptions(
        complete=run.record.status == "complete",
        limit_dbm=procedure.limit_dbm,
        requirement=requirement,
        expected_dbm=procedure.expected,
        residual=residual,
        standard_error_db=context.standard.error_db if context.standard else None,
        rule=procedure.rule,
        carrier_terms=_in_the_interval(run.record.accuracy.at("input", None), context.level_step_db),
        receiver_terms=_in_the_interval(run.record.accuracy.at("output", None), 0.0),
        faults=run.faults,
        logged=run.logged,
    )


def _keep_residual(run: PimRun, analysis: Analysis, blank: Calibration) -> Calibration | None:
    found = next((each for each in analysis.results if isinstance(each, PimResult)), None)
    if found is None or analysis.verdict:
        return None
    lines_hz = current(run.readings)["line_hz"]
    figures = {"level_dbm": found.pim_dbm, "power_dbm": found.power_dbm, "order": found.order}
    return MeasuredResidual.model_validate(
        dict(blank) | figures | {"low_hz": lines_hz.min(), "high_hz": lines_hz.max()}
    )


def _keep_standard(run: PimRun, analysis: Analysis, blank: Calibration) -> Calibration | None:
    found = next((each for each in analysis.results if isinstance(each, PimResult)), None)
    if found is None or found.pim_dbm is None or (expected_dbm := run.record.procedure.expected) is None:
        return None
    if analysis.is_broken:
        return None
    error_db = _UNSEEN_ERROR_DB if found.pim_is_upper_bound else found.pim_dbm - expected_dbm
    return StandardCheck(**dict(blank), error_db=error_db)


def _live(procedure: PimProcedure) -> Live:
    is_in_dbc = any(figure.unit == "dBc" for _, figure, _ in procedure.all_limits)
    carrier_dbm = procedure.power if is_in_dbc else None
    return Live(lambda reading: _AXES.get(reading.sweep, "level"), procedure.limit_dbm, carrier_dbm)


PIM = Kind(
    name="pim",
    title="PIM test certificate",
    schema=PimProcedure,
    context=PimContext,
    sweeps=("probe", "pim", "pim_f1", "pim_f2", "pim_slope", "pim_time"),
    plan=_plan_part,
    analyse=lambda run: analyse_pim(run.readings, _options(run)),
    views=(VIEW,),
    uses={"residual": "not measured; any figure above is the bench file's", "standard": "not checked"},
    narrate=narrate,
    has_one_page=True,
    live=_live,
    lot=LotRules("PIM test lot", _LOT_FIGURES),
)
RESIDUAL = replace(
    PIM,
    name="residual",
    title="Residual PIM",
    schema=ResidualProcedure,
    plan=_plan_residual,
    analyse=lambda run: analyse_residual(run.readings, _options(run)),
    uses={},
    calibrate=_keep_residual,
    lot=None,
    connected="through",
)
STANDARD = replace(
    RESIDUAL,
    name="standard",
    title="PIM standard check",
    schema=StandardProcedure,
    plan=lambda asked: _planned(asked, asked.procedure.expected or 0.0),
    analyse=lambda run: analyse_standard(run.readings, _options(run)),
    calibrate=_keep_standard,
    connected="standard",
)
