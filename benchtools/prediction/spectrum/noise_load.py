"""A flat, noise-like load: the Gaussian limit, order by order. It needs only numpy, so it starts fast."""

from functools import cache

import numpy as np

from benchtools.arrays import Reals
from benchtools.models.device import Model, settled

_TERMS = 100
_NODES = 1200
_WIDEST_RMS = 6.5


@cache
def _quadrature() -> tuple[Reals, Reals, Reals, Reals]:
    r = (np.arange(_NODES) + 0.5) * _WIDEST_RMS / _NODES
    u = r**2
    weights = 2 * r * np.exp(-u) * _WIDEST_RMS / _NODES
    laguerre = [np.ones(_NODES), 2 - u]
    for n in range(1, _TERMS - 1):
        laguerre.append(((2 * n + 2 - u) * laguerre[n] - (n + 1) * laguerre[n - 1]) / (n + 1))
    projection = np.array(laguerre) * r * weights / np.sqrt(np.arange(1, _TERMS + 1))[:, None]
    # The centre density of a unit band convolved m times is the integral of sincᵐ.
    sinc = np.sinc((np.arange(1280) + 0.5) / 32)
    centre = 2 / 32 * (sinc * np.cumprod(np.tile(sinc**2, (_TERMS, 1)), axis=0)).sum(axis=1)
    return r, weights, projection, centre


def noise_orders_mw(model: Model, input_mw: float) -> tuple[float, Reals]:
    """Give the undistorted output, and the power of orders 3, 5 and so on. The last holds all higher ones.

    With u = r², order 2n+1 carries |∫ f(√u)·√u·L¹ₙ(u)·e^(−u) du|² / (n+1).
    """
    r, weights, projection, _ = _quadrature()
    f = settled(model, input_mw).response(r * np.sqrt(input_mw))
    carrier = projection[0] @ f / (projection[0] @ r)
    distortion = f - carrier * r
    orders_mw = (projection[1:] @ distortion.real) ** 2 + (projection[1:] @ distortion.imag) ** 2
    all_mw = float(weights @ np.abs(distortion) ** 2)
    return float(abs(carrier) ** 2), np.append(orders_mw, max(all_mw - orders_mw.sum(), 0.0))


def noise_response_mw(model: Model, input_mw: float) -> tuple[float, float, float]:
    """Give the undistorted output, all the IM, and the IM that would fill the band at its density at the centre."""
    carrier_mw, orders_mw = noise_orders_mw(model, input_mw)
    return carrier_mw, float(orders_mw.sum()), float(orders_mw @ _quadrature()[3])
