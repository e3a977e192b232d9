"""A multitone, or a modulated signal, as the bytes that a vector generator plays."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from benchtools.errors import InputError
from benchtools.instruments.arb import Modulation, Multitone, Waveform
from benchtools.units import format_hz, from_db

_FEWEST_SAMPLES = 512
_FULL_SCALE = 32766  # so that rounding takes no vector past 32767


@dataclass(frozen=True)
class IqSamples:
    carrier_hz: float
    clock_hz: float
    samples: NDArray[np.complex128]
    """None has a magnitude over 1."""


def synthesise(waveform: Waveform, max_clock_hz: float, flat_share: float = 0.4) -> IqSamples:
    """Nothing may lie further from the carrier than `flat_share` of the clock."""
    if isinstance(waveform, Multitone):
        return _of_tones(waveform, max_clock_hz, flat_share)
    return _of_modulation(waveform, max_clock_hz, flat_share)


def _of_modulation(signal: Modulation, max_clock_hz: float, flat_share: float) -> IqSamples:
    if signal.clock_hz > max_clock_hz or signal.width_hz / 2 > flat_share * signal.clock_hz:
        raise InputError(
            f"Refused: a signal {format_hz(round(signal.width_hz))} wide is played at"
            f" {format_hz(round(signal.clock_hz))}, and the generator's clock goes to {format_hz(max_clock_hz)}. Use"
            " a lower rate. RF was not turned on."
        )
    samples = np.tile(signal.samples, math.ceil(_FEWEST_SAMPLES / len(signal.samples)))
    # The generator's filter makes peaks between the samples, and those too must stay within its full scale.
    peak = math.sqrt(float(np.mean(np.abs(samples) ** 2)) * from_db(signal.crest_db))
    return IqSamples(signal.carrier_hz, signal.clock_hz, samples / peak)


def _of_tones(tones: Multitone, max_clock_hz: float, flat_share: float) -> IqSamples:
    """Every tone sits on a multiple of clock / samples, so the loop has no seam.

    The carrier lies half-way between two slots, so that its leak falls on no tone or product. For a notch it
    goes below the whole band, which also keeps images out of the notch; if the clock cannot reach that far,
    it goes a quarter of the band below the notch. No tone lies further from it than `flat_share` of the clock.
    Images then fall on slots. To keep them between, the carrier goes a quarter of the way from one slot to the next.
    """
    last = int(tones.slots[-1])
    places = [last // 2] if tones.keep_clear_hz is None else [-2 - last // 10, last // 4 - 1]
    steps = 4 if tones.keep_raster_clear else 2
    step_hz = tones.raster_hz / steps
    for below in places:
        bins = steps * (tones.slots - below) - 1
        period = 2 * math.ceil(np.abs(bins).max() / flat_share / 2)
        if period * step_hz <= max_clock_hz:
            break
    else:
        raise InputError(
            f"Tones that span {format_hz(last * tones.raster_hz)} need a faster clock than the generator's "
            f"{format_hz(max_clock_hz)}. Use fewer carriers or a smaller spacing."
        )
    period = max(period, min(64, 2 * int(max_clock_hz / step_hz / 2)))
    spectrum = np.zeros(period, complex)
    spectrum[bins] = tones.amplitudes
    samples = np.tile(np.fft.ifft(spectrum), math.ceil(_FEWEST_SAMPLES / period))
    carrier_hz = tones.frequencies_hz[0] + (steps * below + 1) * step_hz
    return IqSamples(carrier_hz, period * step_hz, samples / np.abs(samples).max())


def _integers(iq: IqSamples, dtype: str) -> bytes:
    return bytes(np.rint(iq.samples.view(float) * _FULL_SCALE).astype(dtype).tobytes())


def keysight_bytes(iq: IqSamples) -> bytes:
    return _integers(iq, ">i2")


def rs_bytes(iq: IqSamples) -> bytes:
    """The generator sets its level by the LEVEL OFFS tag: RMS and peak, in dB below full scale."""
    data = _integers(iq, "<i2")
    rms_db = -10 * math.log10(float(np.mean(np.abs(iq.samples) ** 2)))
    tags = (
        f"{{TYPE: SMU-WV,0}}{{CLOCK: {iq.clock_hz:.0f}}}{{LEVEL OFFS: {rms_db:.4f},0.0}}"
        f"{{SAMPLES: {len(iq.samples)}}}{{WAVEFORM-{len(data) + 1}: #"
    )
    return tags.encode() + data + b"}"
