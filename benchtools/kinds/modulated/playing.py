"""The samples that are played, kept as a recording so that the prediction is for those very samples."""

from dataclasses import replace

import numpy as np

from benchtools.instruments.comb import Modulation
from benchtools.prediction.signals.catalogue import Recording, Signal
from benchtools.prediction.signals.recordings import resampled, tapered
from benchtools.prediction.signals.waveforms import samples_of, typical_lines

_SYMBOLS = 8192
_CLOCK_OVER_WIDTH = (2.0, 6.0)  # the least keeps the signal where every generator's filter is flat
_SEAM = 0.02


def as_played(signal: Signal) -> Signal:
    """A generator loops its waveform. So one that was cut from a longer one is faded at its ends."""
    least, most = (share * signal.width for share in _CLOCK_OVER_WIDTH)
    if recording := signal.recording:
        samples, rate = resampled(recording, min(max(recording.rate_in_symbols, least), most))
        samples = samples * tapered(_SEAM, len(samples)) if recording.taper else samples
    else:
        rate = float(np.ceil(least * 4) / 4)
        samples = samples_of(typical_lines(signal, _SYMBOLS), round(rate * _SYMBOLS))
    return replace(signal, recording=Recording(samples.astype(np.complex64), rate, 0.0))


def modulation_of(played: Signal, frequency_hz: float) -> Modulation:
    rate_hz = played.symbol_rate_hz
    assert played.recording and rate_hz
    clock_hz = float(round(rate_hz * played.recording.rate_in_symbols))
    return Modulation(frequency_hz, clock_hz, played.recording.samples.astype(complex), rate_hz * played.width)
