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

from benchtools.models.device import Model, Reals, Response
from benchtools.prediction.load import Load

_TERMS = 112
_NODES = 400
_WIDEST_RMS = 6.0  # a Rayleigh envelope is above this for 2e-16 of the time
_ROOM = 1.6  # beyond the largest envelope the response is faded out, so that the series converges fast


@dataclass(frozen=True)
class Series:
    a: Reals
    b: Response
    linear: complex
    """The linear gain that was taken out of the response before it was expanded."""


def bessel(order: int, x: Reals) -> Reals:
    return np.asarray(special.j0(x) if order == 0 else special.j1(x) if order == 1 else special.jv(order, x))


@cache
def _transform(zone: int) -> tuple[Reals, Reals, Reals]:
    nodes, weights = special.roots_legendre(_NODES)
    x, zeros = (nodes + 1) / 2, special.jn_zeros(zone, _TERMS)
    fade = special.erfc((x * _ROOM - (1 + _ROOM) / 2) / ((_ROOM - 1) / 10)) / 2
    matrix = bessel(zone, np.outer(zeros, x)) * (x * weights * fade) / special.jv(zone + 1, zeros)[:, None] ** 2
    return x, zeros, matrix


def expand(model: Model, load: Load, zone: int = 1, bounded: bool = True) -> Series:
    """`bounded` says that CW carriers will be taken exactly, so that their envelope has a largest value."""
    x, zeros, matrix = _transform(zone)
    rms = math.sqrt(load.powers_mw.sum())
    largest = np.sqrt(load.powers_mw).sum() if bounded and not load.bandwidths_hz.any() else math.inf
    radius = _ROOM * min(largest, _WIDEST_RMS * rms)
    r = radius * x
    f = model.response(r)
    near_rms = np.searchsorted(r, rms)
    linear = f[near_rms] / r[near_rms] if zone == 1 else 0.0
    f = f - linear * r
    b = matrix @ f if np.isrealobj(f) else matrix @ f.real + 1j * (matrix @ f.imag)
    return Series(zeros / radius, b, linear)


def silent_weights(series: Series, load: Load) -> Response:
    """bₛ times the factor of every carrier when it takes no part: J₀ for CW, a Gaussian for a modulated one."""
    cw = load.is_cw
    powers_mw = load.powers_mw[cw]
    if len(powers_mw) and powers_mw.min() == powers_mw.max():
        idle = special.j0(series.a * math.sqrt(powers_mw[0])) ** len(powers_mw)
    else:
        idle = special.j0(np.outer(np.sqrt(powers_mw), series.a)).prod(axis=0)
    return np.asarray(series.b * idle * np.exp(-(series.a**2) * load.powers_mw[~cw].sum() / 4))


def product_amplitude(model: Model, load: Load, coefficients: Sequence[int]) -> float:
    """The magnitude, in √mW, of the product of the first carriers with these coefficients. They must be CW."""
    series = expand(model, load, abs(sum(coefficients)))
    weights = silent_weights(series, load)
    for k, power_mw in zip(coefficients, load.powers_mw, strict=False):
        if k:
            x = series.a * math.sqrt(power_mw)
            weights = weights * bessel(abs(k), x) / special.j0(x)
    return float(abs(weights.sum()))


def carrier_outputs_mw(model: Model, load: Load) -> Reals:
    """The part of the output that is each carrier itself, compressed but not distorted."""
    series = expand(model, load)
    weights = silent_weights(series, load)
    gains = np.full(len(load), weights @ series.a / 2)
    amplitudes, index = np.unique(np.sqrt(load.powers_mw[load.is_cw]), return_inverse=True)
    x = np.outer(amplitudes, series.a)
    gains[load.is_cw] = ((special.j1(x) / special.j0(x)) @ weights / amplitudes)[index]
    return np.asarray(load.powers_mw * np.abs(series.linear + gains) ** 2)
