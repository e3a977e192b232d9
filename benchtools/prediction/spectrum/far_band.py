"""IM power in a band so far from the load that the order-by-order sum has not converged.

There the power comes from the envelope's passes close to zero, and hundreds of orders share it. The envelope
itself is then integrated over the carriers' phases on a fixed lattice, and the error is found from its parts.
"""

import math

import numpy as np
from scipy import fft

from benchtools.models.device import Model, settled
from benchtools.prediction.load import Load
from benchtools.units import Band

_SAMPLES = 8_000_000
_PARTS = 16
_MOST_SLOTS = 512
_SLOTS_BETWEEN_CARRIERS = 4


def far_band_mw(model: Model, load: Load, band: Band) -> tuple[float, float]:
    """Give the IM power in mW that the load puts into a band outside its own, and the 95% half-width of that in mW."""
    cw, half_hz = load.is_cw, load.bandwidths_hz / 2
    low_hz, span_hz = load.band.low_hz, load.band.high_hz - load.band.low_hz
    raster_hz = float(np.gcd.reduce((load.frequencies_hz - low_hz).astype(np.int64))) if load.all_cw else 0.0
    finest_hz = span_hz / max(_MOST_SLOTS, _SLOTS_BETWEEN_CARRIERS * len(load))
    step_hz = max(raster_hz, finest_hz)
    # A modulated carrier is a tone of Rayleigh amplitude in each slot of its bandwidth.
    counts = np.maximum(np.rint(2 * half_hz / step_hz), 1).astype(int)
    owner = np.repeat(np.arange(len(load)), counts)
    within = np.arange(len(owner)) - (np.cumsum(counts) - (counts + 1) / 2)[owner]
    slots = np.rint((load.frequencies_hz[owner] - low_hz) / step_hz + within).astype(int)
    reach_hz = max(abs(band.low_hz - low_hz), abs(band.high_hz - low_hz), span_hz)
    size = fft.next_fast_len(int(6 * reach_hz / step_hz))
    axis_hz = low_hz + step_hz * fft.fftfreq(size, 1 / size)
    if step_hz == raster_hz:
        share = ((axis_hz >= band.low_hz) & (axis_hz <= band.high_hz)).astype(float)
    else:
        overlap_hz = np.minimum(axis_hz + step_hz / 2, band.high_hz) - np.maximum(axis_hz - step_hz / 2, band.low_hz)
        share = np.maximum(overlap_hz, 0) / step_hz
    lattice = np.random.default_rng(0).random((2, len(owner)))  # the steps of a Kronecker sequence
    rows, parts_mw = max(1, _SAMPLES // _PARTS // size), []
    for part in range(_PARTS):
        turns, depths = (np.arange(part * rows, (part + 1) * rows)[:, None] + 1000) * lattice[:, None, :] % 1
        powers_mw = (load.powers_mw / counts)[owner] * np.where(cw[owner], 1.0, -np.log1p(-depths))
        spectrum = np.zeros((rows, size), complex)
        np.add.at(spectrum, (np.arange(rows)[:, None], slots), np.sqrt(powers_mw) * np.exp(2j * np.pi * turns))
        x = fft.ifft(spectrum, norm="forward")
        r = np.maximum(np.abs(x), 1e-30)
        parts_mw.append(
            np.mean(np.abs(fft.fft(x * (settled(model, load.total_mw).response(r) / r), norm="forward")) ** 2 @ share)
        )
    return float(np.mean(parts_mw)), float(2.1 * np.std(parts_mw, ddof=1) / math.sqrt(_PARTS))
