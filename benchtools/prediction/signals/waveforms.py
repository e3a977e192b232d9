"""A signal's samples: one period of it, at unit mean power. The symbols are seeded, so every call gives the same."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from benchtools.arrays import Complexes, Reals
from benchtools.prediction.signals.catalogue import Signal

_OFDM_TRIES = 24
_AMPLITUDE_NODES = 64


def pulse(rolloff: float, offsets: Reals) -> Reals:
    """Give the root-raised-cosine filter, at offsets in symbol rates."""
    within = np.clip((np.abs(offsets) - 0.5) / max(rolloff, 1e-9) + 0.5, 0, 1)
    return np.where(within < 1, np.cos(np.pi / 2 * within), 0.0)


def lines_of(signal: Signal, symbols: int, seed: int = 0) -> Complexes:
    """Give the spectral lines from -1 to just under +1 symbol rate, `symbols` of them to each."""
    rng, bins = np.random.default_rng([symbols, seed]), np.arange(-symbols, symbols)
    if signal.is_gaussian:
        lines = np.exp(2j * np.pi * rng.random(len(bins))) * (2 * np.abs(bins) < symbols)
    else:
        # Every point is used equally often, which a short random run would not do.
        points = rng.permutation(np.resize(signal.constellation, symbols))
        late = np.exp(-1j * np.pi * bins / symbols) if signal.is_staggered else 1.0
        unshaped = np.tile(fft.fft(points.real), 2) + 1j * late * np.tile(fft.fft(points.imag), 2)
        lines = unshaped * pulse(signal.rolloff or 0.0, bins / symbols)
    return np.asarray(lines / np.linalg.norm(lines))


def samples_of(lines: Complexes, size: int) -> Complexes:
    """Lines from below the centre to above it, as `size` samples. Those that do not fit are left out."""
    spectrum, bins = np.zeros(size, lines.dtype), np.arange(len(lines)) - len(lines) // 2
    fits = (bins >= -(size // 2)) & (bins < size - size // 2)
    spectrum[bins[fits]] = lines[fits]
    return np.asarray(fft.ifft(spectrum, norm="forward"))


def typical_lines(signal: Signal, symbols: int) -> Complexes:
    """A short run of OFDM has more or fewer peaks by luck. Of several, this is the one nearest to a long run."""

    def luck(lines: Complexes) -> float:
        power = np.abs(samples_of(lines, 4 * symbols)) ** 2
        return float(np.hypot(np.mean((power - 2) ** 2 * power) / 2 - 1, (np.mean(power**4) / 24 - 1) / 2))

    return min((lines_of(signal, symbols, seed) for seed in range(_OFDM_TRIES if signal.is_gaussian else 1)), key=luck)


def oversampling(signal: Signal) -> int:
    """Samples for each symbol, so that no product that matters folds into the channels."""
    return math.ceil(signal.reach + 2.8 * signal.width)


@lru_cache(256)
def amplitudes_of(signal: Signal) -> tuple[Reals, Reals]:
    """Give the envelope's distribution: amplitudes, and how often each occurs."""
    envelope = np.abs(samples_of(lines_of(signal, 1 << 14), 1 << 17))
    index = (envelope / envelope.max() * (_AMPLITUDE_NODES - 1)).astype(int)
    counts = np.bincount(index)
    return np.sqrt(np.bincount(index, envelope**2) / np.maximum(counts, 1)), counts / len(index)
