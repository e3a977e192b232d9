"""The products of a load whose carriers name their signals, from one long period of the whole load."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import fft

from benchtools.arrays import Complexes, Reals
from benchtools.models.device import Model, settled
from benchtools.prediction.load import Load
from benchtools.prediction.signals.catalogue import Signal, named_signal
from benchtools.prediction.signals.waveforms import lines_of

REACH = 2.0
"""Bands up to this many of the load's widths from its centre are covered."""

_RATE = 6  # over the load's width
_WANTED_LINES = 25_000  # in the narrowest carrier
_MOST_SAMPLES = 1 << 21
_TABLE = 8192
_SCATTER_DB = 14.0  # at 95%, of the products in one line


@lru_cache(256)
def _lines(signal: Signal, symbols: int, seed: int) -> Complexes:
    return lines_of(signal, symbols, seed).astype(np.complex64)


def sampled_im_mw(model: Model, load: Load, low_hz: Reals, high_hz: Reals) -> tuple[Reals, float]:
    """Give the IM power in each band, and the method's error in dB."""
    width_hz, centre_hz = load.band.high_hz - load.band.low_hz, (load.band.high_hz + load.band.low_hz) / 2
    narrowest_hz = float(min(load.bandwidths_hz[~load.is_cw].min(), np.min(high_hz - low_hz)))
    size = fft.next_fast_len(int(min(_RATE * width_hz / max(narrowest_hz, 1.0) * _WANTED_LINES, _MOST_SAMPLES)))
    step_hz, carriers = _RATE * width_hz / size, []
    for index, (frequency_hz, bandwidth_hz) in enumerate(zip(load.frequencies_hz, load.bandwidths_hz, strict=True)):
        signal = replace(load.named.get(index) or named_signal("ofdm"), symbol_rate_hz=None)
        symbols = round(bandwidth_hz / signal.width / step_hz)
        lines = _lines(signal, symbols, index) if symbols > 1 else np.exp(np.array([2.4j * index**2], np.complex64))
        bins = np.arange(len(lines)) - len(lines) // 2 + round((frequency_hz - centre_hz) / step_hz)
        carriers.append((bins, lines))
    spectrum = np.zeros(size, np.complex64)
    for (bins, lines), power_mw in zip(carriers, load.powers_mw, strict=True):
        spectrum[bins] += lines * math.sqrt(power_mw / load.total_mw)
    x = fft.ifft(spectrum, norm="forward")
    step = float((amplitude := np.abs(x)).max()) / _TABLE
    r = (np.arange(_TABLE) + 0.5) * step * math.sqrt(load.total_mw)
    gains = settled(model, load.total_mw).response(r) / r
    gains = gains - gains[min(round(1 / step), _TABLE - 1)]
    scale = float(np.abs(gains).max()) or 1.0
    table = (gains / scale).astype(np.complex64)
    errors = fft.fft(x * table[np.minimum(amplitude / step, _TABLE - 1).astype(np.intp)], norm="forward")
    for bins, lines in carriers:  # each has a gain of its own, which is no distortion
        errors[bins] -= np.vdot(lines, errors[bins]) * lines
    below = np.append(0.0, np.cumsum(np.abs(fft.fftshift(errors)) ** 2, dtype=float))
    edges_hz = centre_hz + step_hz * (np.arange(size + 1) - size // 2 - 0.5)
    shares = np.interp(high_hz, edges_hz, below) - np.interp(low_hz, edges_hz, below)
    return shares * scale**2 * load.total_mw, _SCATTER_DB / math.sqrt(max(narrowest_hz / step_hz, 1.0))
