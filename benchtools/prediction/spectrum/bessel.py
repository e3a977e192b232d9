"""Exact amplitudes of single products, through the Fourier-Bessel series of a response.

If f(r) = Σ bₛ·J_h(aₛ·r), the product k = (k₁…k_N) with Σkᵢ = h has the amplitude Σ bₛ·Π J_kᵢ(aₛ·Aᵢ).
One series serves every model, so nothing special happens at a slope of 3 or 5.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from benchtools.arrays import Indices, Reals
from benchtools.models.device import Model, Response, settled
from benchtools.prediction.load import Load
from benchtools.prediction.signals.waveforms import amplitudes_of

_TERMS = 112
_NODES = 400
_WIDEST_RMS = 6.0  # a Rayleigh envelope is above this for 2e-16 of the time
_ROOM = 1.6  # beyond the largest envelope the response is faded out, so that the series converges fast


@dataclass(frozen=True)
class Series:
    """A response as Σ bₛ·J_h(aₛ·r), with r in √mW."""

    a: Reals
    b: Response
    linear: complex
    """The linear gain that was taken out of the response before it was expanded."""


def bessel(order: int, x: Reals) -> Reals:
    return np.asarray(special.j0(x) if order == 0 else special.j1(x) if order == 1 else special.jv(order, x))


def bessel_table(highest: int, x: Reals) -> Reals:
    """J₀ to J_highest, stacked. The recurrence is far quicker than each by itself, and stable where x > order."""
    table, small = np.empty((highest + 1, *x.shape)), x < highest
    table[0], table[1], twice_inverse = special.j0(x), special.j1(x), 2 / np.maximum(x, highest)
    for order in range(1, highest):
        table[order + 1] = order * twice_inverse * table[order] - table[order - 1]
    table[2:, small] = special.jv(np.arange(2, highest + 1)[:, None], x[small])
    return table


@cache
def _transform(zone: int) -> tuple[Reals, Reals, Reals]:
    nodes, weights = special.roots_legendre(_NODES)
    x, zeros = (nodes + 1) / 2, special.jn_zeros(zone, _TERMS)
    fade = special.erfc((x * _ROOM - (1 + _ROOM) / 2) / ((_ROOM - 1) / 10)) / 2
    matrix = bessel(zone, np.outer(zeros, x)) * (x * weights * fade) / special.jv(zone + 1, zeros)[:, None] ** 2
    return x, zeros, matrix


def expand(model: Model, load: Load, zone: int = 1, bounded: bool = True) -> Series:
    """Expand a model's response as a series for the harmonic `zone`, over the envelopes that this load reaches.

    `bounded` says that CW carriers will be taken exactly, so that their envelope has a largest value.
    """
    x, zeros, matrix = _transform(zone)
    rms, (amplitudes, counts) = math.sqrt(load.total_mw), load.cw_amplitudes
    largest = float(amplitudes.dot(counts)) if bounded and load.all_cw else math.inf
    radius = _ROOM * min(largest, _WIDEST_RMS * rms)
    r = radius * x
    f = settled(model, load.total_mw).response(r)
    near_rms = r.searchsorted(rms)
    linear = f[near_rms] / r[near_rms] if zone == 1 else 0.0
    f = f - linear * r
    b = matrix.dot(f.real) + 1j * matrix.dot(f.imag) if f.dtype.kind == "c" else matrix.dot(f)
    return Series(zeros / radius, b, linear)


def _silent(series: Series, load: Load) -> tuple[Response, Reals]:
    """bₛ times the factor of every carrier when it takes no part: J₀ for CW, a Gaussian for a modulated one.

    With it comes J₀ for each distinct CW amplitude.
    """
    amplitudes, counts = load.cw_amplitudes
    idle = special.j0(amplitudes[:, None] * series.a)
    weights = series.b * (idle[0] ** counts[0] if len(idle) == 1 else (idle ** counts[:, None]).prod(axis=0))
    if not load.all_cw:
        gaussian_mw = load.powers_mw[~load.is_cw].sum() - load.powers_mw[list(load.named)].sum()
        weights = weights * np.exp(-(series.a**2) * max(gaussian_mw, 0.0) / 4)
    for index in load.named:
        weights = weights * _over_its_envelope(series, load, index, 0)
    return weights, idle


def _over_its_envelope(series: Series, load: Load, index: int, order: int) -> Reals:
    """Give the mean of J₀(a·A·r), or for order 1 of r·J₁(a·A·r), over a named carrier's envelope A·r."""
    amplitudes, chances = amplitudes_of(load.named[index])
    arguments = np.outer(amplitudes * math.sqrt(load.powers_mw[index]), series.a)
    return np.asarray((chances * amplitudes**order) @ bessel(order, arguments))


def product_amplitude(model: Model, load: Load, coefficients: Sequence[int]) -> float:
    """Give the magnitude, in √mW, of the product of the first carriers with these coefficients. They must be CW."""
    series = expand(model, load, abs(sum(coefficients)))
    weights, idle = _silent(series, load)
    ratios: dict[tuple[int, float], Reals] = {}
    for k, power_mw in zip(map(abs, coefficients), load.powers_mw[: len(coefficients)].tolist(), strict=True):
        if (k, power_mw) not in ratios:
            amplitude = math.sqrt(power_mw)
            ratios[k, power_mw] = bessel(k, series.a * amplitude) / idle[load.cw_amplitudes[0].searchsorted(amplitude)]
        weights = weights * ratios[k, power_mw]
    return float(abs(weights.sum()))


def product_powers_mw(model: Model, load: Load, carriers_mw: Reals, coefficients: Indices, zone: int) -> Reals:
    """Give the powers of many products of one zone. Each row says how often it takes each of these CW carriers."""
    series = expand(model, load, zone)
    table = bessel_table(max(int(np.abs(coefficients).max()), 1), np.outer(np.sqrt(carriers_mw), series.a))
    ratios = np.ones((len(coefficients), len(series.a)))
    for carrier, uses in enumerate(np.abs(coefficients).T):
        ratios *= (table[:, carrier] / table[0, carrier])[uses]
    return np.asarray(np.abs(ratios @ _silent(series, load)[0]) ** 2)


def carrier_outputs_mw(model: Model, load: Load) -> Reals:
    """Give the part of the output that is each carrier itself, compressed but not distorted."""
    series, (amplitudes, _) = expand(model, load), load.cw_amplitudes
    weights, idle = _silent(series, load)
    cw_gains = (special.j1(amplitudes[:, None] * series.a) / idle) @ weights / amplitudes
    gains = np.full(len(load), weights @ series.a / 2)
    gains[load.is_cw] = cw_gains[amplitudes.searchsorted(np.sqrt(load.powers_mw[load.is_cw]))]
    for index in load.named:
        taking_part = _over_its_envelope(series, load, index, 1) / _over_its_envelope(series, load, index, 0)
        gains[index] = weights @ taking_part / math.sqrt(load.powers_mw[index])
    return np.asarray(load.powers_mw * np.abs(series.linear + gains) ** 2)
