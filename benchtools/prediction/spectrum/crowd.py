"""Carriers that are treated together: modulated ones, and CW ones too many to list one by one.

The products that take `plus` of the crowd's carriers positively and `minus` negatively all have nearly one
amplitude per unit of their powers, so their spectrum is a convolution. For modulated carriers that is exact.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from benchtools.arrays import Reals

Transform = NDArray[np.complex128]
Pair = tuple[int, int]


@dataclass(frozen=True)
class Grid:
    """A circular frequency axis, with slot 0 at the load's centre."""

    centre_hz: float
    step_hz: float
    size: int

    def transform(self, offsets_hz: Reals, powers: Reals) -> Transform:
        """Give the Fourier transform of lines at these offsets from the centre, each put in its nearest slot."""
        slots = np.rint(offsets_hz / self.step_hz).astype(np.int64) % self.size
        return np.asarray(fft.rfft(np.bincount(slots, powers, self.size)))

    def transform_bands(self, offsets_hz: Reals, widths_hz: Reals, powers: Reals) -> Transform:
        """Give the Fourier transform of flat bands, each slot holding exactly the power that falls in it."""
        corners_hz = np.concatenate([offsets_hz - widths_hz / 2, offsets_hz + widths_hz / 2])
        order = np.argsort(corners_hz)
        densities = np.cumsum(np.concatenate([powers / widths_hz, -powers / widths_hz])[order])
        below = np.concatenate([[0], np.cumsum(densities[:-1] * np.diff(corners_hz[order]))])
        edges_hz = (np.arange(self.size + 1) - self.size // 2 - 0.5) * self.step_hz
        return np.asarray(fft.rfft(fft.ifftshift(np.diff(np.interp(edges_hz, corners_hz[order], below)))))


@cache
def _log_coefficient(plus: int, minus: int) -> float:
    """The coefficient of xᵃyᵇ in log(1 + Σₖ (xᵏ + yᵏ)/k!²): one CW carrier's series, as it cannot take both signs."""

    def plain(a: int, b: int) -> float:
        return 0.0 if a and b else 1 / math.factorial(a + b) ** 2

    earlier = sum(
        (a + b) * _log_coefficient(a, b) * plain(plus - a, minus - b)
        for a in range(plus + 1)
        for b in range(minus + 1)
        if 0 < a + b < plus + minus
    )
    return plain(plus, minus) - earlier / (plus + minus)


class Crowd:
    def __init__(
        self, grid: Grid, offsets_hz: Reals, powers_mw: Reals, widths_hz: Reals, lines_only: bool, exact_order: int
    ) -> None:
        """Take the crowd's carriers. Up to `exact_order`, non-products such as fᵢ+fⱼ−fⱼ are taken out exactly."""
        cw = widths_hz == 0
        self.power_mw = float(powers_mw.sum())
        shares = powers_mw / (self.power_mw or 1.0)
        self.graininess = float(np.sum(shares[cw] ** 2))
        """1/N for N equal CW carriers, and 0 in the Gaussian limit."""
        self.is_silent = not (cw.any() if lines_only else len(cw))
        self._grid, self._offsets_hz, self._shares = grid, offsets_hz[cw], shares[cw]
        self._exact_order = exact_order if cw.any() else 0
        self._logs: dict[Pair, Transform] = {}
        self._shapes: dict[Pair, Transform] = {(0, 0): np.ones(grid.size // 2 + 1, complex)}
        self._first = self._first_cw = grid.transform(self._offsets_hz, self._shares)
        if not lines_only and not cw.all():
            self._first = self._first + grid.transform_bands(offsets_hz[~cw], widths_hz[~cw], shares[~cw])
        self._both = self._first.real**2 + self._first.imag**2

    def factor(self, a: Reals, order: int | Reals) -> Reals:
        """Π J_k(a·Aᵢ) over the crowd, per unit of the shares that take part, to first order in graininess."""
        x = a**2 * self.power_mw / 4
        # J_k falls off 1/(k+1) as fast as J₀, so the carriers that take part damp the product less.
        damping = x / (1 + self.graininess * order / 2)
        return np.asarray(x ** (order / 2) * np.exp(-damping - self.graininess * damping**2 / 4))

    def weight(self, plus: int, minus: int) -> float:
        """Give the share of the ordered choices of so many carriers that are distinct products."""
        repeats = plus * minus + (plus * (plus - 1) + minus * (minus - 1)) / 4
        return math.exp(-self.graininess * repeats) / math.factorial(plus) / math.factorial(minus)

    def shape(self, plus: int, minus: int) -> Transform:
        """The transform of the spectrum of the products that take `plus` carriers positively and `minus` negatively."""
        if (plus, minus) in self._shapes:
            return self._shapes[plus, minus]
        if plus + minus > self._exact_order:
            surplus = self._first if plus > minus else self._first.conj()
            return np.asarray(self.weight(plus, minus) * self._both ** min(plus, minus) * surplus ** abs(plus - minus))
        total = self._log(plus, minus)
        for a in range(plus + 1):
            for b in range(minus + 1):
                if 0 < a + b < plus + minus:
                    total = total + (a + b) / (plus + minus) * self._log(a, b) * self.shape(plus - a, minus - b)
        self._shapes[plus, minus] = total
        return total

    def sum_of_shapes(self, zone: int, weights: dict[int, Reals]) -> Transform:
        """Form several weighted sums of shapes at once. `weights` are by `minus`, with `plus` = `minus` + `zone`.

        Past the exact orders each shape is the last one times |first|², so that Horner's rule sums them.
        """
        inexact = [minus for minus in weights if 2 * minus + zone > self._exact_order]
        total = np.zeros((len(next(iter(weights.values()))), len(self._both)))
        for minus in range(max(inexact, default=-1), -1, -1):
            total *= self._both
            if minus in inexact:
                total += (weights[minus] * self.weight(minus + zone, minus))[:, None]
        summed = total * (self._first if zone == 1 else self._first**zone)
        for minus in weights.keys() - inexact:
            summed += weights[minus][:, None] * self.shape(minus + zone, minus)
        return np.asarray(summed)

    def _log(self, plus: int, minus: int) -> Transform:
        if minus > plus:
            return self._log(minus, plus).conj()
        if plus + minus == 1:
            return self._first
        if (plus, minus) not in self._logs:
            self._logs[plus, minus] = _log_coefficient(plus, minus) * self._power_sum(plus - minus, plus + minus)
        return self._logs[plus, minus]

    def _power_sum(self, multiple: int, exponent: int) -> Transform:
        """The transform of the CW shares to this power, each at this multiple of its frequency."""
        if multiple == 0:
            return np.asarray(np.sum(self._shares**exponent))
        if multiple == 1 and self._shares.min() == self._shares.max():
            return np.asarray(self._shares[0] ** (exponent - 1) * self._first_cw)
        return self._grid.transform(multiple * self._offsets_hz, self._shares**exponent)
