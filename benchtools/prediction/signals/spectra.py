"""A signal through a model: what comes out, as spectra. OFDM has a closed form; all else goes sample by sample."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import fft

from benchtools.arrays import Complexes, Reals
from benchtools.models.device import Model, settled
from benchtools.prediction.signals.catalogue import Signal
from benchtools.prediction.signals.recordings import resampled, tapered
from benchtools.prediction.signals.waveforms import lines_of, oversampling, pulse, samples_of
from benchtools.prediction.spectrum.noise_load import noise_orders_mw

SYMBOLS = 1 << 15

_TABLE = 4096  # amplitudes at which a model is looked up
_GAUSSIAN_BINS = 127  # to the signal's width


@dataclass(frozen=True, eq=False)
class Output:
    """Spectra are shares of the undistorted output, bin by bin."""

    signal_mw: float
    """The part of the output that is the input times the best gain."""
    distortion: Reals
    overlap: Reals | None
    """Twice the real part of the distortion against the signal. It tells where the two share a bin."""
    error_share: Callable[[], float] | None = None
    """EVM squared, where the signal has symbols to be sampled at."""


@dataclass(frozen=True, eq=False)
class Envelope:
    """A signal, ready for a model."""

    offsets: Reals
    """Of each bin from the centre, rising, in symbol rates."""
    own: Reals
    """The signal's spectrum, which sums to 1."""
    beats: Callable[[], Reals]
    """The spectrum of its power, on the same bins."""
    powers: Reals
    chances: Reals
    """The distribution of its power, over the mean."""
    through: Callable[[Model, bool, float], Output]
    """Takes a model, whether that is weak, and the mean input in mW."""

    @cached_property
    def ccdf(self) -> Reals:
        """How often the power is at each of `powers` or above."""
        return np.cumsum(self.chances[::-1])[::-1]


def envelope_of(signal: Signal) -> Envelope:
    if signal.recording:
        samples, rate = resampled(signal.recording, oversampling(signal))
        return sampled_envelope(samples, rate, signal.recording.taper)
    if signal.is_gaussian:
        return _gaussian_envelope(signal)
    samples = samples_of(lines_of(signal, SYMBOLS).astype(np.complex64), SYMBOLS * oversampling(signal))
    return sampled_envelope(samples, oversampling(signal), 0.0, signal)


def _gaussian_envelope(signal: Signal) -> Envelope:
    size = fft.next_fast_len(math.ceil(_GAUSSIAN_BINS * (signal.reach + 12)))
    offsets = (np.arange(size, dtype=np.float64) - size // 2) / _GAUSSIAN_BINS
    own = (np.abs(offsets) < 0.5) / _GAUSSIAN_BINS
    once = fft.rfft(fft.ifftshift(own)).real

    def spread(transform: Reals) -> Reals:
        return np.asarray(np.maximum(fft.fftshift(fft.irfft(transform, size)), 0.0))

    def through(model: Model, weak: bool, input_mw: float) -> Output:
        signal_mw, orders_mw = noise_orders_mw(model, input_mw)
        signal_mw = input_mw if weak else signal_mw
        return Output(signal_mw, spread(once**3 * np.polyval(orders_mw[::-1] / signal_mw, once**2)), None)

    powers = (np.arange(_TABLE, dtype=np.float64) + 0.5) * 16 / _TABLE
    return Envelope(offsets, own, lambda: spread(once**2), powers, np.exp(-powers) * 16 / _TABLE, through)


def sampled_envelope(samples: Complexes, rate: float, taper: float, shaped: Signal | None = None) -> Envelope:
    """Give an even number of samples, `rate` of them to a symbol. `shaped` is their signal, if it has symbols."""
    size, amplitude = len(samples), np.abs(samples)
    step = float(amplitude.max()) / _TABLE
    index = np.minimum(amplitude / step, _TABLE - 1).astype(np.intp)
    amplitudes = (np.arange(_TABLE) + 0.5) * step
    window = np.resize(np.array([1, -1], np.float32), size)  # it puts the centre in the middle of the spectrum
    window = window * tapered(taper, size).astype(np.float32) if taper else window
    shares = np.bincount(index, (amplitude * window) ** 2, _TABLE)
    x = (samples * window).astype(np.complex64) / np.float32(math.sqrt(shares.sum() / size))
    lines, shares = fft.fft(x, norm="forward"), shares / shares.sum()
    error_share = _symbol_errors(shaped, lines, round(size / rate)) if shaped else None

    def through(model: Model, weak: bool, input_mw: float) -> Output:
        r = amplitudes * math.sqrt(input_mw)
        gains = settled(model, input_mw).response(r) / r
        best = complex(shares @ gains)
        table = np.where(shares > 0, (gains - best) / (1.0 if weak else best), 0).astype(np.complex64)
        errors = fft.fft(table[index] * x, norm="forward", overwrite_x=True)
        return Output(
            input_mw * (1.0 if weak else abs(best) ** 2),
            errors.real**2 + errors.imag**2,
            2 * (errors.real * lines.real + errors.imag * lines.imag),
            (lambda: error_share(errors)) if error_share else None,
        )

    def beats() -> Reals:
        power = amplitude**2
        return np.asarray(np.abs(fft.fft((power - power.mean()) * window)) ** 2, float)

    offsets = (np.arange(size, dtype=np.float64) - size // 2) * rate / size
    chances = np.bincount(index, minlength=_TABLE) / size
    return Envelope(offsets, np.abs(lines) ** 2, beats, amplitudes**2, chances, through)


def _symbol_errors(signal: Signal, lines: Complexes, symbols: int) -> Callable[[Complexes], float]:
    """Gives the function from the distortion's lines to EVM squared, after the matched filter and the best gain."""
    near = slice(len(lines) // 2 - symbols, len(lines) // 2 + symbols)
    matched = pulse(signal.rolloff or 0.0, np.arange(-symbols, symbols, dtype=np.float64) / symbols).astype(np.float32)

    def decided(of: Complexes) -> Reals:
        """I and Q, each at its own instants."""
        twice = fft.ifft(fft.ifftshift(of[near] * matched), norm="forward")
        return np.concatenate([twice.real[::2], twice.imag[int(signal.is_staggered) :: 2]]).astype(float)

    @cache
    def sent() -> Reals:
        """Give the symbols, and what a quarter turn of phase makes of them."""
        return np.array([decided(lines), decided(1j * lines)])

    def error_share(errors: Complexes) -> float:
        error, overlaps = decided(errors), sent() @ sent().T
        gain = np.linalg.solve(overlaps, sent() @ error)
        left = error - gain @ sent()
        return float(left @ left / overlaps[0, 0] / ((1 + gain[0]) ** 2 + gain[1] ** 2))

    return error_share
