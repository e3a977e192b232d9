"""The kind `multicarrier`."""

from dataclasses import replace

from benchtools.kinds.kind import Kind, LotRules, Planned, Request, Run
from benchtools.kinds.multicarrier.analysis import analyse_multicarrier
from benchtools.kinds.multicarrier.layouts import notch_layout
from benchtools.kinds.multicarrier.planning import plan_multicarrier
from benchtools.kinds.multicarrier.report import VIEW
from benchtools.kinds.multicarrier.results import MulticarrierResult
from benchtools.kinds.multicarrier.schema import MulticarrierProcedure
from benchtools.kinds.through.calibration import USES_THROUGH, WithThrough
from benchtools.results import Analysis


def _plan(asked: Request[MulticarrierProcedure, WithThrough]) -> Planned[WithThrough]:
    procedure = asked.procedure
    plan, warnings = plan_multicarrier(procedure, asked.bench.config)
    return Planned(plan, asked.context, warnings, asked.reference_run(procedure.two_tone_run, procedure.frequency))


def _analyse(run: Run[MulticarrierProcedure, WithThrough]) -> Analysis:
    procedure, notch = run.record.procedure, None
    if procedure.layout == "notch":
        notch = notch_layout(procedure.frequency, procedure.carriers, procedure.spacing, procedure.notch)
    device = run.reference_device(procedure.frequency) if procedure.two_tone_run else None
    test = MulticarrierResult(procedure.frequency, procedure.spacing, procedure.layout, procedure.carriers, ())
    test = replace(test, source_ci_db=run.faults.source_ci_db)
    return analyse_multicarrier(run.readings, test, notch, device, procedure.seed)


MULTICARRIER = Kind(
    name="multicarrier",
    title="Multi-carrier C/I",
    schema=MulticarrierProcedure,
    context=WithThrough,
    sweeps=("notch", "golomb", "source_floor"),
    plan=_plan,
    analyse=_analyse,
    views=(VIEW,),
    uses=USES_THROUGH,
    lot=LotRules("Multi-carrier test lot"),
)
