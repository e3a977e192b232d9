"""The IM spectrum of a load, with all orders that matter summed.

Low orders are listed product by product for as long as the list stays small. The orders above are summed
by convolution, with the few dominant carriers still listed. A change of method with N therefore touches one
order at a time, and results stay continuous.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import fft

from benchtools.arrays import Mask, Reals
from benchtools.models.device import Model
from benchtools.prediction.load import Load
from benchtools.prediction.spectrum import multisets
from benchtools.prediction.spectrum.bessel import Series, expand
from benchtools.prediction.spectrum.crowd import Crowd, Grid, Pair
from benchtools.prediction.spectrum.listing import Lines, lister
from benchtools.units import Band, to_db

HIGHEST_ORDER = 45
_USUAL_ORDER = 19
_HIGHEST_CROWD_ORDER = 161
_MOST_LISTED = 300_000
_MOST_LISTED_THOROUGH = 6_000_000
_MOST_LISTED_CARRIERS = 128
_DENSE = 512  # carriers: with more, only the third order needs its exact count
_MOST_DOMINANT = 4
_MOST_SLOTS = 1 << 18
_MOST_GRID = 1 << 21
_SLOTS_IN_A_BANDWIDTH = 48
EDGE_HZ = 0.25  # products lie on whole hertz, but for rounding
_NEGLIGIBLE = 1e-13  # of all the IM power: under this lies the rounding error of the series


@dataclass(frozen=True)
class Spectrum:
    """The IM around one harmonic: the listed products as lines, and the rest on a grid that starts at `first_hz`."""

    lines_hz: Reals
    lines_mw: Reals
    first_hz: float
    step_hz: float
    """Of the grid, which holds the products that are not listed."""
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
        return self.raster_hz == self.step_hz

    @property
    def unfolded(self) -> Band:
        """The part of the grid that can be trusted. It is circular, so products from beyond fold in near its ends."""
        width_hz = self.step_hz * len(self.grid_mw)
        return Band(self.first_hz + 0.1 * width_hz, self.first_hz + 0.9 * width_hz)

    def between(self, low_hz: Reals, high_hz: Reals) -> tuple[Reals, float]:
        """The power in each band, its edges included; and the method's error in dB, in the band where it is worst."""
        if self.on_raster:
            first = np.ceil((low_hz - EDGE_HZ - self.first_hz) / self.step_hz)
            after = np.floor((high_hz + EDGE_HZ - self.first_hz) / self.step_hz) + 1
        else:  # the grid holds a density, of which each point of a finer raster takes its share
            half_hz = (self.raster_hz or 0.0) / 2
            first, after = ((hz - self.first_hz) / self.step_hz + 0.5 for hz in (low_hz - half_hz, high_hz + half_hz))
        power_mw, doubt_mw = (_sum_between(slots_mw, first, after) for slots_mw in (self.grid_mw, self.doubt_mw))
        if len(self.lines_hz):
            edges = self.lines_hz.searchsorted(low_hz - EDGE_HZ), self.lines_hz.searchsorted(high_hz + EDGE_HZ)
            power_mw += _sum_between(self.lines_mw, *edges)
        real = power_mw > _NEGLIGIBLE * self.total_mw
        return power_mw * real, to_db(1 + (doubt_mw[real] / power_mw[real]).max(initial=0.0))


def _sum_between(powers_mw: Reals, first: np.ndarray, after: np.ndarray) -> Reals:
    """Sum the powers from each place in `first` up to that in `after`. Either may lie partway through an element."""
    start, stop = (
        min(max(int(place), 0), len(powers_mw)) for place in (max(first.min(), 0), min(after.max(), 1e9) + 1)
    )
    below = np.concatenate([[0.0], powers_mw[start:stop].cumsum()])
    places = np.arange(start, start + len(below), dtype=float)
    return np.asarray(np.interp(after, places, below) - np.interp(first, places, below))


def im_spectrum(model: Model, load: Load, zone: int = 1, lines_only: bool = False, reach_order: int = 0) -> Spectrum:
    """Give the products around one harmonic. `lines_only` leaves out those that a modulated carrier takes part in.

    `reach_order` is the lowest order that reaches a band of interest outside the load.
    """
    cw = load.is_cw
    lines_only |= load.all_cw
    highest = min(max(_USUAL_ORDER, reach_order + 20), HIGHEST_ORDER) if reach_order else _USUAL_ORDER
    is_dense = len(load) > _DENSE
    grid, raster_hz = _grid(load, lines_only, highest + 1 if reach_order else 5 if is_dense else 7)
    listed = _listed_order(int(cw.sum()), zone, highest, _MOST_LISTED_THOROUGH if reach_order > 3 else _MOST_LISTED)
    exact_order = 3 if grid.size > 1 << 16 or (is_dense and not reach_order) else 7
    dominant = _dominant(load)
    if reach_order > 3 and not listed and not dominant.any():
        highest = _HIGHEST_CROWD_ORDER
    total = _Sum(load, grid, zone, lines_only, exact_order)
    if listed:
        total.add(expand(model, load, zone), cw, range(2, listed + 1))
    if listed < highest:
        total.add(expand(model, load, zone, bounded=False), dominant, range(max(listed + 1, 2), highest + 1))
    lines_hz, lines_mw = (np.concatenate(part) for part in zip(*total.lines, strict=True))
    order = np.argsort(lines_hz)
    total.transforms[:, 1::2] *= -1  # moves the centre to the middle of the grid
    grid_mw, doubt_mw = np.maximum(fft.irfft(total.transforms, grid.size), 0)
    centre_hz = zone * grid.centre_hz
    return Spectrum(
        lines_hz=centre_hz + lines_hz[order],
        lines_mw=lines_mw[order],
        first_hz=centre_hz - grid.size // 2 * grid.step_hz,
        step_hz=grid.step_hz,
        grid_mw=grid_mw,
        doubt_mw=doubt_mw,
        raster_hz=raster_hz,
        listed_order=listed,
        highest_order=highest,
    )


def order_powers_mw(model: Model, load: Load, zone: int, orders: range) -> dict[int, float]:
    """Give about how much power each order has around one harmonic, by how many carriers it takes negatively.

    It is that of all ordered choices of carriers, and does not depend on their frequencies.
    """
    crowd = Crowd(Grid(0.0, 1.0, 2), np.zeros(len(load)), load.powers_mw, load.bandwidths_hz, True, 0)
    series, found = expand(model, load, zone, bounded=False), {}
    for order in (each for each in orders if each >= zone and (each - zone) % 2 == 0):
        minus = (order - zone) // 2
        weight = 1 / 2 if (zone, minus) == (1, 1) else crowd.weight(minus + zone, minus)
        found[minus] = float(abs(crowd.factor(series.a, order) @ series.b) ** 2) * weight
    return found


def _grid(load: Load, lines_only: bool, spans: int) -> tuple[Grid, float | None]:
    band = load.band
    low_hz, span_hz = band.low_hz, max(band.high_hz - band.low_hz, 1.0)
    finest_hz = span_hz / min(_MOST_SLOTS, _MOST_GRID // spans)
    centre_hz, raster_hz = low_hz + span_hz / 2, None
    if lines_only:
        cw_hz = load.frequencies_hz[load.is_cw]
        raster_hz = float(np.gcd.reduce((cw_hz - cw_hz[0]).astype(np.int64))) or span_hz
        step_hz = raster_hz if raster_hz >= finest_hz else span_hz / 4096
        centre_hz = cw_hz[0] + raster_hz * round((centre_hz - cw_hz[0]) / raster_hz)
    else:
        step_hz = max(min(load.bandwidths_hz[~load.is_cw].min() / _SLOTS_IN_A_BANDWIDTH, span_hz / 512), 4 * finest_hz)
    size = 2 * fft.next_fast_len(int(spans * (span_hz / step_hz + 2) / 2) + 1, True)
    return Grid(centre_hz, step_hz, size), raster_hz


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
    chosen = np.zeros(len(load), bool)
    if load.all_cw and len(load.cw_amplitudes[0]) == 1:
        return chosen
    powers_mw = load.powers_mw * load.is_cw
    strongest = np.argsort(powers_mw)[::-1][:_MOST_DOMINANT]
    typical_mw = np.median(load.powers_mw)
    chosen[strongest] = powers_mw[strongest] > max(2 * typical_mw, 0.02 * load.total_mw)
    return chosen


class _Sum:
    """Adds up products: those of listed carriers alone as lines, and the rest on the grid."""

    def __init__(self, load: Load, grid: Grid, zone: int, lines_only: bool, exact_order: int) -> None:
        self.load, self.grid, self.zone = load, grid, zone
        self.lines_only, self.exact_order = lines_only, exact_order
        self.lines: list[Lines] = [(np.zeros(0), np.zeros(0))]
        self.transforms = np.zeros((2, grid.size // 2 + 1), complex)

    def add(self, series: Series, listed: Mask, orders: range) -> None:
        load, zone, rest = self.load, self.zone, ~listed
        if not (sides := [((n + zone) // 2, (n - zone) // 2) for n in orders if n >= zone and (n - zone) % 2 == 0]):
            return
        offsets_hz, crowd = load.frequencies_hz - self.grid.centre_hz, None
        if rest.any():
            parts = offsets_hz[rest], load.powers_mw[rest], load.bandwidths_hz[rest]
            crowd = Crowd(self.grid, *parts, self.lines_only, self.exact_order)
        # Orders fall off as a power, so those after the last one that is exact weigh some multiple of it.
        last = sum(sides[-1])
        beyond = {sides[-1]: last / 8} if orders[-1] >= _USUAL_ORDER or 4 * last > 3 * len(load) else {}
        weights = series.b
        if listed.any():
            carriers = lister(series.a, offsets_hz[listed], load.powers_mw[listed], sides[-1][0])
            weights = weights * carriers.idle
            alone = weights * crowd.factor(series.a, 0) if crowd else weights
            for side in sides:
                self.lines.append(carriers.products(alone, *side))
                if side in beyond:
                    self.transforms[1] += beyond[side] * self.grid.transform(*self.lines[-1])
        if crowd is None or crowd.is_silent:
            return

        def with_doubt(side: Pair, from_crowd: int) -> Reals:
            return np.array([1.0, beyond.get(side, 0.0) + min(crowd.graininess * from_crowd**2 / 16, 2.0)])

        powers = np.abs(crowd.factor(series.a, np.sum(sides, axis=1)[:, None]) @ weights) ** 2
        by_minus = {side[1]: power * with_doubt(side, sum(side)) for side, power in zip(sides, powers, strict=True)}
        self.transforms += crowd.sum_of_shapes(zone, by_minus)
        for plus, minus in sides if listed.any() else ():
            for a, b in itertools.product(range(plus + 1), range(minus + 1)):
                if 0 < a + b < plus + minus:  # these many of its carriers come from the crowd
                    lines = carriers.products(weights * crowd.factor(series.a, a + b), plus - a, minus - b)
                    mixed = self.grid.transform(*lines) * crowd.shape(a, b)
                    self.transforms += with_doubt((plus, minus), a + b)[:, None] * mixed
