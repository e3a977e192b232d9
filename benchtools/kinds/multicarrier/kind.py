"""The kind `multicarrier`."""

import io

import numpy as np

from benchtools.errors import InputError
from benchtools.findings import Finding
from benchtools.kinds.kind import Kind, LotRules, Planned, Request, Run
from benchtools.kinds.multicarrier.analysis import analyse_multicarrier
from benchtools.kinds.multicarrier.combs import centre_of
from benchtools.kinds.multicarrier.layouts import notch_layout
from benchtools.kinds.multicarrier.plan_analysis import analyse_plan
from benchtools.kinds.multicarrier.planning import plan_multicarrier
from benchtools.kinds.multicarrier.report import VIEW
from benchtools.kinds.multicarrier.results import MulticarrierResult
from benchtools.kinds.multicarrier.schema import MulticarrierProcedure
from benchtools.kinds.through.calibration import USES_THROUGH, WithThrough
from benchtools.prediction.load import Load
from benchtools.results import Analysis
from benchtools.storage.carrier_plans import read_plan

_AS_NOISE = Finding(
    "played-as-noise", "The plan names its signals, but each is played and predicted here as noise, which peaks higher."
)


def _as_kept(load: Load) -> bytes:
    """The run folder keeps a plan's carriers in place of a waveform, which follows from them."""
    np.save(kept := io.BytesIO(), np.array([load.frequencies_hz, load.powers_mw, load.bandwidths_hz]))
    return kept.getvalue()


def _from_kept(waveform: bytes) -> Load:
    try:
        frequencies_hz, powers_mw, bandwidths_hz = np.load(io.BytesIO(waveform), allow_pickle=False)
    except (ValueError, EOFError, TypeError):
        raise InputError("The run's carrier plan is damaged. Restore the run folder from a copy.") from None
    return Load(frequencies_hz, powers_mw, bandwidths_hz)


def _plan(asked: Request[MulticarrierProcedure, WithThrough]) -> Planned[WithThrough]:
    procedure, load = asked.procedure, None
    if procedure.plan:
        load = _from_kept(asked.played) if asked.played else read_plan(asked.named_file(procedure.plan))
    plan, warnings = plan_multicarrier(procedure, asked.bench.config, load)
    warnings += [_AS_NOISE] * bool(load and load.named)
    reference_run = asked.reference_run(procedure.two_tone_run, plan.sweeps[0].stimulus.centre_hz)
    return Planned(plan, asked.context, warnings, reference_run, _as_kept(load) if load else b"")


def _analyse(run: Run[MulticarrierProcedure, WithThrough]) -> Analysis:
    procedure = run.record.procedure
    load = _from_kept(run.waveform()) if procedure.plan else None
    centre_hz, count, spacing_hz = (centre_of(load), len(load), None) if load else procedure.grid
    device = run.reference_device(centre_hz) if procedure.two_tone_run else None
    test = MulticarrierResult(centre_hz, spacing_hz, procedure.layout, count, (), source_ci_db=run.faults.source_ci_db)
    if load:
        return analyse_plan(run.readings, test, load, device, procedure.seed)
    notch = notch_layout(*procedure.grid, procedure.notch) if procedure.layout == "notch" else None
    return analyse_multicarrier(run.readings, test, notch, device, procedure.seed)


MULTICARRIER = Kind(
    name="multicarrier",
    title="Multi-carrier C/I",
    schema=MulticarrierProcedure,
    context=WithThrough,
    sweeps=("notch", "golomb", "plan", "source_floor"),
    plan=_plan,
    analyse=_analyse,
    views=(VIEW,),
    uses=USES_THROUGH,
    lot=LotRules("Multi-carrier test lot"),
)
