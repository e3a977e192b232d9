"""What the modulated procedure applies and reads: the samples that are played, and the channels in and beside them."""

from dataclasses import replace

import numpy as np

from benchtools.config.bench import BenchConfig
from benchtools.engine.plan import Plan, plan_of
from benchtools.engine.stepped import Stepped
from benchtools.engine.sweep import Channel, LoadedBand, Sweep
from benchtools.errors import InputError
from benchtools.instruments.arb import Modulation
from benchtools.kinds.modulated.results import bands_of
from benchtools.kinds.modulated.schema import ModulatedProcedure
from benchtools.prediction.signals.catalogue import Recording, Signal
from benchtools.prediction.signals.recordings import resampled, tapered
from benchtools.prediction.signals.waveforms import samples_of, typical_lines
from benchtools.units import to_db

_SYMBOLS = 8192  # their ACLR is then within 0.1 dB of an endless signal's
_CLOCK_OVER_WIDTH = (2.0, 6.0)  # the least keeps the signal where every generator's filter is flat
_SEAM = 0.02  # of a recording, over which its ends are faded
_ADJACENT_CHANNEL_DB = -3.0  # at most, against the IM3 of two tones that each have the signal's power


def as_played(signal: Signal) -> Signal:
    """Keep the samples that are played as a recording, so that the prediction is for those very samples.

    A generator loops its waveform. So one that was cut from a longer one is faded at its ends.
    """
    least, most = (share * signal.width for share in _CLOCK_OVER_WIDTH)
    if recording := signal.recording:
        samples, rate = resampled(recording, min(max(recording.rate_in_symbols, least), most))
        samples = samples * tapered(_SEAM, len(samples)) if recording.taper else samples
    else:
        rate = float(np.ceil(least * 4) / 4)
        samples = samples_of(typical_lines(signal, _SYMBOLS), round(rate * _SYMBOLS))
    return replace(signal, recording=Recording(samples.astype(np.complex64), rate, 0.0))


def _channels(played: Signal, width_hz: float) -> list[Channel]:
    bands = bands_of(played)
    widest_hz = max(band.width_hz for band in bands.values() if band.offset_hz)
    return [
        Channel(
            name,
            band.offset_hz,
            band.width_hz,
            gap_hz=abs(band.offset_hz) - (band.width_hz + width_hz) / 2,
            order=3 if band.offset_hz else 0,
            imd_excess_db=_ADJACENT_CHANNEL_DB + to_db(band.width_hz / widest_hz),
        )
        for name, band in bands.items()
    ]


def plan_modulated(procedure: ModulatedProcedure, bench: BenchConfig, played: Signal) -> Plan:
    if bench.pim:
        raise InputError(
            "Refused: a PIM bench keeps the signal from its receiver. Use a bench file without a [pim] table."
        )
    centre_hz, rate_hz = procedure.frequency, played.symbol_rate_hz
    assert played.recording and rate_hz
    clock_hz, width_hz = float(round(rate_hz * played.recording.rate_in_symbols)), rate_hz * played.width
    waveform = Modulation(centre_hz, clock_hz, played.recording.samples.astype(complex), width_hz)
    sweep = Sweep(
        stimulus=LoadedBand([centre_hz], centre_hz, 0.0, width_hz, [waveform]),
        levels=Stepped(procedure.total, "total.stop"),
        products=_channels(played, width_hz),
    )
    papr_db = sweep.stimulus.realisations(1)[0].peak_dbm
    where = procedure.place_in_words(centre_hz)
    what = f"{played} at {where}, from a vector generator; it peaks {papr_db:.1f} dB over its mean"
    return replace(plan_of([sweep], procedure, bench), steps=(what, f"Total: {procedure.total}"))
