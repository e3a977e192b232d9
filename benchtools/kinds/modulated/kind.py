"""The kind `modulated`."""

import io

import numpy as np

from benchtools.errors import InputError
from benchtools.kinds.kind import Kind, LotRules, Planned, Request, Run
from benchtools.kinds.modulated.analysis import analyse_modulated
from benchtools.kinds.modulated.planning import as_played, plan_modulated
from benchtools.kinds.modulated.report import VIEW
from benchtools.kinds.modulated.schema import ModulatedProcedure
from benchtools.kinds.through.calibration import USES_THROUGH, WithThrough
from benchtools.prediction.signals.catalogue import Recording, Signal, named_signal, with_channels
from benchtools.results import Analysis
from benchtools.storage.iq_files import read_signal
from benchtools.storage.stored import Stored


class PlayedSignal(Stored):
    """All of a `Signal` but its samples, which the run folder holds as a file."""

    name: str
    width: float
    channel_width: float
    channel_offset: float
    regrowth_offset: float
    symbol_rate_hz: float
    rolloff: float | None = None
    rate_in_symbols: float


class ModulatedContext(WithThrough):
    played: PlayedSignal | None = None


def _plan(asked: Request[ModulatedProcedure, ModulatedContext]) -> Planned[ModulatedContext]:
    procedure = asked.procedure
    if asked.played:
        return Planned(
            plan_modulated(procedure, asked.bench.config, _as_kept(asked.context, asked.played)), asked.context
        )
    if procedure.iq:
        signal = read_signal(asked.named_file(procedure.iq), procedure.sample_rate, procedure.symbol_rate)
    else:
        signal = named_signal(procedure.signal or "", procedure.rolloff, procedure.symbol_rate)
    if not signal.symbol_rate_hz:
        raise InputError(
            f"{signal.name} cannot be played without its rate. Add {'sample' if procedure.iq else 'symbol'}_rate."
        )
    played = as_played(
        with_channels(signal, procedure.channel_width, procedure.channel_offset, procedure.regrowth_offset)
    )
    assert played.recording
    plan = plan_modulated(procedure, asked.bench.config, played)
    reference_run = asked.reference_run(procedure.two_tone_run, procedure.frequency)
    fields = vars(played) | vars(played.recording)
    stored, samples = PlayedSignal(**{name: fields[name] for name in PlayedSignal.model_fields}), io.BytesIO()
    np.save(samples, played.recording.samples)
    return Planned(plan, asked.context.but(played=stored), played.warnings, reference_run, samples.getvalue())


def _as_kept(context: ModulatedContext, waveform: bytes) -> Signal:
    """Give the signal that was played, from what the run folder keeps of it."""
    stored = dict(context.played or ())
    try:
        recording = Recording(np.load(io.BytesIO(waveform), allow_pickle=False), stored.pop("rate_in_symbols"), 0.0)
    except (ValueError, EOFError, KeyError):
        raise InputError("The run's waveform is damaged. Restore the run folder from a copy.") from None
    return Signal(**stored, recording=recording)


def _analyse(run: Run[ModulatedProcedure, ModulatedContext]) -> Analysis:
    procedure, signal = run.record.procedure, _as_kept(run.record.context, run.waveform())
    device = run.reference_device(procedure.frequency) if procedure.two_tone_run else None
    return analyse_modulated(run.readings, procedure.frequency, signal, device)


MODULATED = Kind(
    name="modulated",
    title="ACLR and regrowth",
    schema=ModulatedProcedure,
    context=ModulatedContext,
    sweeps=("modulated", "source_floor"),
    plan=_plan,
    analyse=_analyse,
    views=(VIEW,),
    uses=USES_THROUGH,
    lot=LotRules("ACLR test lot"),
)
