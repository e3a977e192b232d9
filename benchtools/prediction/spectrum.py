"""The IM spectrum of a load, with all orders that matter summed.

Low orders are listed product by product for as long as the list stays small. The orders above are summed
by convolution, with the few dominant carriers still listed. A change of method with N therefore touches one
order at a time, and results stay continuous.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from benchtools.models.device import Model, Reals, Response
from benchtools.prediction import multisets
from benchtools.prediction.bessel import Series, bessel, expand
from benchtools.prediction.crowd import Crowd, Grid
from benchtools.prediction.load import Load

HIGHEST_ORDER = 45
_USUAL_ORDER = 19
_HIGHEST_CROWD_ORDER = 161
_MOST_LISTED = 300_000
_MOST_LISTED_THOROUGH = 6_000_000
_MOST_LISTED_CARRIERS = 128
_MOST_DOMINANT = 4
_MOST_SLOTS = 1 << 18
_MOST_GRID = 1 << 21
_SLOTS_IN_A_BANDWIDTH = 48
_NEGLIGIBLE = 1e-13  # of all the IM power: under this lies the rounding error of the series

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Spectrum:
    lines_hz: Reals
    lines_mw: Reals
    grid_hz: Reals
    grid_mw: Reals
    doubt_mw: Reals
    """An estimate of the method's own error in `grid_mw`."""
    raster_hz: float | None
    """Every product lies on a multiple of this; None where the spectrum is continuous."""
    listed_order: int
    """Products were listed exactly up to this order."""
    highest_order: int

    @property
    def total_mw(self) -> float:
        return float(self.lines_mw.sum() + self.grid_mw.sum())

    @property
    def on_raster(self) -> bool:
        return self.raster_hz == float(self.grid_hz[1] - self.grid_hz[0])

    def power_mw(self, low_hz: Reals, high_hz: Reals) -> Reals:
        """In each band, its edges included."""
        power_mw = _sum_between(self.lines_hz, self.lines_mw, low_hz, high_hz) + self._gridded(
            self.grid_mw, low_hz, high_hz
        )
        return np.where(power_mw > _NEGLIGIBLE * self.total_mw, power_mw, 0.0)

    def error_db(self, low_hz: Reals, high_hz: Reals) -> float:
        power_mw, doubt_mw = self.power_mw(low_hz, high_hz), self._gridded(self.doubt_mw, low_hz, high_hz)
        return 10 * math.log10(1 + np.max(np.divide(doubt_mw, power_mw, np.zeros_like(power_mw), where=power_mw > 0)))

    def _gridded(self, powers_mw: Reals, low_hz: Reals, high_hz: Reals) -> Reals:
        if self.on_raster:
            return _sum_between(self.grid_hz, powers_mw, low_hz, high_hz)
        step_hz, half_hz = self.grid_hz[1] - self.grid_hz[0], (self.raster_hz or 0.0) / 2
        edges_hz = np.append(self.grid_hz - step_hz / 2, self.grid_hz[-1] + step_hz / 2)
        below = np.append(0, np.cumsum(powers_mw))
        return np.asarray(np.interp(high_hz + half_hz, edges_hz, below) - np.interp(low_hz - half_hz, edges_hz, below))


def _sum_between(frequencies_hz: Reals, powers_mw: Reals, low_hz: Reals, high_hz: Reals) -> Reals:
    below = np.append(0, np.cumsum(powers_mw))
    first, after = (np.searchsorted(frequencies_hz, low_hz - 0.25), np.searchsorted(frequencies_hz, high_hz + 0.25))
    return np.asarray(below[after] - below[first])


def im_spectrum(model: Model, load: Load, zone: int = 1, lines_only: bool = False, reach_order: int = 0) -> Spectrum:
    """The products around one harmonic. `lines_only` leaves out those that a modulated carrier takes part in.

    `reach_order` is the lowest order that reaches a band of interest outside the load.
    """
    cw = load.is_cw
    lines_only |= bool(cw.all())
    highest = min(max(_USUAL_ORDER, reach_order + 20), HIGHEST_ORDER) if reach_order else _USUAL_ORDER
    grid, raster_hz = _grid(load, lines_only, highest + 1 if reach_order else 7)
    listed = _listed_order(int(cw.sum()), zone, highest, _MOST_LISTED_THOROUGH if reach_order > 3 else _MOST_LISTED)
    exact_order = 3 if grid.size > 1 << 16 or (len(load) > 512 and not reach_order) else 7
    if reach_order > 3 and not listed and not _dominant(load).any():
        highest = _HIGHEST_CROWD_ORDER
    total = _Sum(load, grid, zone, lines_only, exact_order)
    if listed:
        total.add(expand(model, load, zone), cw, range(2, listed + 1))
    if listed < highest:
        total.add(expand(model, load, zone, bounded=False), _dominant(load), range(max(listed + 1, 2), highest + 1))
    lines_hz, lines_mw = (np.concatenate(part) for part in zip(*total.lines, strict=True))
    order = np.argsort(lines_hz)
    axis_hz = zone * grid.centre_hz + (np.arange(grid.size) - grid.size // 2) * grid.step_hz
    grid_mw, doubt_mw = np.maximum(fft.fftshift(fft.irfft(total.transforms, grid.size), axes=1), 0)
    return Spectrum(
        zone * grid.centre_hz + lines_hz[order], lines_mw[order], axis_hz, grid_mw, doubt_mw, raster_hz, listed, highest
    )


def _grid(load: Load, lines_only: bool, spans: int) -> tuple[Grid, float | None]:
    low_hz = float((load.frequencies_hz - load.bandwidths_hz / 2).min())
    span_hz = max(float((load.frequencies_hz + load.bandwidths_hz / 2).max()) - low_hz, 1.0)
    finest_hz = span_hz / min(_MOST_SLOTS, _MOST_GRID // spans)
    centre_hz, raster_hz = low_hz + span_hz / 2, None
    if lines_only:
        cw_hz = load.frequencies_hz[load.is_cw]
        raster_hz = float(np.gcd.reduce((cw_hz - cw_hz[0]).astype(np.int64))) or span_hz
        step_hz = raster_hz if raster_hz >= finest_hz else span_hz / 4096
        centre_hz = cw_hz[0] + raster_hz * round((centre_hz - cw_hz[0]) / raster_hz)
    else:
        step_hz = max(min(load.bandwidths_hz[~load.is_cw].min() / _SLOTS_IN_A_BANDWIDTH, span_hz / 512), 4 * finest_hz)
    return Grid(
        centre_hz, step_hz, 2 * fft.next_fast_len(int(spans * (span_hz / step_hz + 2) / 2) + 1, True)
    ), raster_hz


def _listed_order(carriers: int, zone: int, highest: int, most: int) -> int:
    if not 0 < carriers <= _MOST_LISTED_CARRIERS:
        return 0
    for order in range(4, highest + 1):
        plus = (order + zone + 1) // 2
        if multisets.count(carriers, min(plus, order)) * multisets.count(carriers, max(order - plus, 0)) > most:
            return order - 1
    return highest


def _dominant(load: Load) -> Mask:
    """CW carriers so strong that the crowd's approximation would not hold for them."""
    powers_mw = load.powers_mw * load.is_cw
    strongest = np.argsort(powers_mw)[::-1][:_MOST_DOMINANT]
    typical_mw = np.median(load.powers_mw)
    chosen = np.zeros(len(load), bool)
    chosen[strongest] = powers_mw[strongest] > max(2 * typical_mw, 0.02 * load.powers_mw.sum())
    return chosen


class _Sum:
    """Adds up products: those of listed carriers alone as lines, and the rest on the grid."""

    def __init__(self, load: Load, grid: Grid, zone: int, lines_only: bool, exact_order: int) -> None:
        self.load, self.grid, self.zone = load, grid, zone
        self.lines_only, self.exact_order = lines_only, exact_order
        self.lines: list[tuple[Reals, Reals]] = [(np.zeros(0), np.zeros(0))]
        self.transforms = np.zeros((2, grid.size // 2 + 1), complex)

    def add(self, series: Series, listed: Mask, orders: range) -> None:
        load, zone = self.load, self.zone
        offsets_hz = load.frequencies_hz - self.grid.centre_hz
        crowd = Crowd(
            self.grid,
            offsets_hz[~listed],
            load.powers_mw[~listed],
            load.bandwidths_hz[~listed],
            self.lines_only,
            self.exact_order,
        )
        sides = _Sides(series.a, offsets_hz[listed], load.powers_mw[listed])
        for order in orders:
            if order < zone or (order - zone) % 2:
                continue
            plus, minus = (order + zone) // 2, (order - zone) // 2
            # Orders fall off as a power, so those after the last one that is exact weigh some multiple of it.
            last = order + 2 > orders[-1] and (orders[-1] >= _USUAL_ORDER or 4 * order > 3 * len(load))
            beyond = order / 8 if last else 0.0
            for a, b in _splits(plus, minus, bool(listed.any()), not crowd.is_silent):
                weights = series.b * sides.idle * crowd.factor(series.a, a + b)
                if (a, b) == (plus, minus):
                    part = abs(weights.sum()) ** 2 * crowd.shape(a, b)
                else:
                    lines = sides.products(weights, plus - a, minus - b)
                    if a + b == 0:
                        self.lines.append(lines)
                        self.transforms[1] += self.grid.transform(*lines) * beyond if beyond else 0.0
                        continue
                    part = self.grid.transform(*lines) * crowd.shape(a, b)
                self.transforms[0] += part
                self.transforms[1] += part * (beyond + min(crowd.graininess * (a + b) ** 2 / 16, 2.0))


def _splits(plus: int, minus: int, any_listed: bool, any_crowd: bool) -> list[tuple[int, int]]:
    """How many of a product's positive and negative carriers come from the crowd."""
    if any_listed and any_crowd:
        return [(a, b) for a in range(plus + 1) for b in range(minus + 1)]
    return [(0, 0)] if any_listed else [(plus, minus)] if any_crowd else []


class _Sides:
    """Lists products of CW carriers as a matrix: every positive side against every negative one."""

    def __init__(self, a: Reals, offsets_hz: Reals, powers_mw: Reals) -> None:
        self._offsets_hz = offsets_hz
        amplitudes, self._kind = np.unique(np.sqrt(powers_mw), return_inverse=True)
        self._x = np.outer(amplitudes, a)
        self._bessels = [bessel(0, self._x)]
        self.idle = self._bessels[0][self._kind].prod(axis=0)
        self._made: dict[int, tuple[Reals, Reals, NDArray[np.float32], NDArray[np.intp]]] = {}

    def _side(self, size: int) -> tuple[Reals, Reals, NDArray[np.float32], NDArray[np.intp]]:
        """Sorted by frequency: the distinct frequencies, Π J_k/J₀, the carriers used, and where each run starts."""
        if size not in self._made:
            self._bessels += [bessel(k, self._x) for k in range(len(self._bessels), size + 1)]
            table = np.array(self._bessels)
            steps = np.divide(table[1:], table[:-1], np.zeros_like(table[1:]), where=table[:-1] != 0)
            rows, repeats, uses = multisets.described(len(self._offsets_hz), size)
            sums_hz = self._offsets_hz[rows].sum(axis=1)
            order = np.argsort(sums_hz)
            ratios = np.ones((len(rows), self._x.shape[1]))
            for column in range(size):
                ratios *= steps[repeats[order, column], self._kind[rows[order, column]]]
            distinct_hz, starts = np.unique(sums_hz[order], return_index=True)
            self._made[size] = distinct_hz, ratios, uses[order], starts
        return self._made[size]

    def products(self, weights: Response, plus: int, minus: int) -> tuple[Reals, Reals]:
        plus_hz, plus_ratios, plus_uses, plus_starts = self._side(plus)
        minus_hz, minus_ratios, minus_uses, minus_starts = self._side(minus)
        powers_mw = (plus_ratios @ (minus_ratios * weights.real).T) ** 2
        if np.iscomplexobj(weights):
            powers_mw += (plus_ratios @ (minus_ratios * weights.imag).T) ** 2
        powers_mw[plus_uses @ minus_uses.T > 0] = 0  # no carrier takes both signs
        powers_mw = np.add.reduceat(np.add.reduceat(powers_mw, minus_starts, axis=1), plus_starts, axis=0)
        real = powers_mw > 0
        return np.subtract.outer(plus_hz, minus_hz)[real], powers_mw[real]
