"""Closed-form saturating amplifiers."""

import math
from dataclasses import dataclass

import numpy as np

from benchtools.arrays import Reals
from benchtools.models.device import Response


@dataclass(frozen=True)
class Saleh:
    """Gain αa/(1+βa·r²) and phase αφ·r²/(1+βφ·r²) radians."""

    alpha_a: float
    beta_a: float
    alpha_phi: float = 0.0
    beta_phi: float = 0.0

    def response(self, amplitude: Reals) -> Response:
        power = amplitude**2
        phase = self.alpha_phi * power / (1 + self.beta_phi * power)
        return np.asarray(self.alpha_a * amplitude / (1 + self.beta_a * power) * np.exp(1j * phase))


@dataclass(frozen=True)
class Rapp:
    """Gain (1+r^2s)^(−1/2s), saturating at 1 mW. Infinite smoothness is the ideal limiter."""

    smoothness: float

    def response(self, amplitude: Reals) -> Response:
        if math.isinf(self.smoothness):
            return np.minimum(amplitude, 1.0)
        return np.asarray(amplitude * (1 + amplitude ** (2 * self.smoothness)) ** (-0.5 / self.smoothness))


IDEAL_LIMITER = Rapp(math.inf)
