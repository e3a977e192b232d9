"""The quick measure: the IM in each channel, for every slot that one carrier could move to, all at once.

A product that takes the moving carrier q times shifts q times as far as it does. So the IM is a sum of a few spectra
that do not depend on where that carrier is, one for each q, and each slot only looks them up elsewhere. A product's
power does not depend on the frequencies at all, so it is worked out once.

Frequencies are counted in cells from the band's lower edge. Many placements are measured together, one to a row.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Protocol

import numpy as np
from scipy import fft

from benchtools.arrays import Indices, Mask, Reals
from benchtools.models.device import Device, Model
from benchtools.prediction.load import Load
from benchtools.prediction.plans.placement import Slots
from benchtools.prediction.receive_band import HIGHEST_ZONE, lowest_order, zone_model
from benchtools.prediction.spectrum import multisets
from benchtools.prediction.spectrum.bessel import product_powers_mw
from benchtools.prediction.spectrum.orders import HIGHEST_ORDER, order_powers_mw
from benchtools.units import Band

_MOST_CELLS = 800  # across the band, unless the slots alone are more
_CELLS_IN_A_CARRIER = 4
_MOST_LISTED_CARRIERS = 9
_MOST_CANDIDATES = 30_000  # products whose powers are worked out
_MOST_LISTED = 3_000  # the strongest of those
_FEW_CARRIERS = 16  # among more, the higher orders lie too evenly to change which plan is best
_ORDERS_IN_THE_BAND = 7
_ORDERS_PAST_THE_LOWEST = 10  # of those that can reach a receive band
_NEGLIGIBLE = 1e-12  # of the strongest order or product
_LEAST_SIGNIFICANT = 0.01  # of the IM in a window, which is 0.04 dB


@dataclass(frozen=True, eq=False)
class Cells:
    """The carriers on the grid, in the order of the plan's rows."""

    slots: Slots
    powers_mw: Reals
    """At the device's input."""

    @cached_property
    def stride(self) -> int:
        """Cells in a slot: enough for the narrowest carrier, and for fixed carriers that lie between slots."""
        plan, step_hz = self.slots.plan, self.slots.step_hz
        narrowest_hz = plan.bandwidths_hz[plan.bandwidths_hz > 0].min(initial=math.inf)
        offsets = (plan.frequencies_hz[plan.is_fixed] - self.slots.rules.band.low_hz) / step_hz
        strides = range(1, max(_MOST_CELLS // self.slots.count, 1) + 1)
        fine = (each for each in strides if each * narrowest_hz >= _CELLS_IN_A_CARRIER * step_hz)
        return next((each for each in fine if np.allclose(offsets * each, np.rint(offsets * each))), strides[-1])

    @property
    def cell_hz(self) -> float:
        return self.slots.step_hz / self.stride

    @property
    def span(self) -> int:
        """No carrier reaches beyond this cell."""
        return self.slots.count * self.stride

    @cached_property
    def widths(self) -> Reals:
        return self.slots.plan.bandwidths_hz / self.cell_hz

    @cached_property
    def _at_first(self) -> Indices:
        return np.rint((self.slots.plan.frequencies_hz - self.slots.rules.band.low_hz) / self.cell_hz).astype(np.intp)

    def of(self, placements: Indices) -> Indices:
        cells = np.empty((len(placements), len(self.widths)), np.intp)
        cells[:] = self._at_first
        cells[:, self.slots.moving] = placements * self.stride
        return cells


class Products(Protocol):
    size: int
    """Of its circular spectra."""
    multiples: range
    cost: float
    """Of one placement's spectra, in operations on one number."""

    def spectra(self, cells: Indices, carrier: int) -> Reals:
        """Give the products by how often they take this carrier, by placement and by cell, were it at cell 0."""


def _size(cells: Cells, plus: int, minus: int, low: int, high: int) -> int:
    """Give a circle on which no product of these many carriers folds into the cells from `low` to `high`."""
    return int(fft.next_fast_len(max(high + minus * cells.span, plus * cells.span - low, high - low) + 2, True))


class Listed:
    """Products of a few CW carriers, each with its exact power."""

    def __init__(self, coefficients: Indices, powers_mw: Reals, size: int) -> None:
        self.size = size
        self.multiples = range(min(coefficients.min(), 0), coefficients.max() + 1)
        self.cost = 12.0 * len(powers_mw) + 2 * len(self.multiples) * size
        self._coefficients = coefficients.T.astype(float)
        self._powers_mw = powers_mw

    def spectra(self, cells: Indices, carrier: int) -> Reals:
        rows, others = len(cells), cells.astype(float)
        others[:, carrier] = 0
        places = (others @ self._coefficients).astype(np.intp) % self.size
        which = self._coefficients[carrier].astype(np.intp) - self.multiples[0]
        places += self.size * (rows * which + np.arange(rows)[:, None])
        total = np.bincount(places.ravel(), np.tile(self._powers_mw, rows), len(self.multiples) * rows * self.size)
        return np.asarray(total.reshape(-1, rows, self.size), float)


class Convolved:
    """Products of any carriers, order by order. The third is exact, and the higher ones take all carriers as noise."""

    def __init__(self, cells: Cells, takes_part: Mask, zone: int, powers_mw: dict[int, float], size: int) -> None:
        """`powers_mw` are those of each order, by how many carriers it takes negatively."""
        self.size, self._zone, self._powers_mw = size, zone, powers_mw
        self._is_cubic = zone == 1 and max(powers_mw) == 1
        self.multiples = range(-max(powers_mw), max(powers_mw) + zone + 1)
        self.cost = len(self.multiples) * size * (8.0 if self._is_cubic else 25.0)
        self._shares = cells.powers_mw * takes_part / cells.powers_mw.sum()
        self._squares = self._shares**2 * (cells.widths == 0)
        self._cubes = self._squares * self._shares
        reaches = np.ceil(cells.widths / 2 - 0.5).clip(0).astype(np.intp)
        self._owners, self._offsets = multisets.ranges(-reaches, reaches + 1)
        widths = np.maximum(cells.widths, 1e-9)[self._owners]
        covered = np.minimum(self._offsets + 0.5, widths / 2) - np.maximum(self._offsets - 0.5, -widths / 2)
        self._weights = self._shares[self._owners] * covered / widths
        self._alone: dict[int, Reals] = {}

    def _transform(self, places: Indices, weights: Reals) -> np.ndarray:
        rows = len(places)
        flat = (places % self.size + self.size * np.arange(rows)[:, None]).ravel()
        spectra = np.bincount(flat, np.broadcast_to(weights, places.shape).ravel(), rows * self.size)
        return np.asarray(fft.rfft(spectra.reshape(rows, -1)))

    def _own(self, carrier: int) -> Reals:
        if carrier not in self._alone:
            is_its = self._owners == carrier
            self._alone[carrier] = self._transform(self._offsets[None, is_its], self._weights[is_its])[0].real
        return self._alone[carrier]

    def _third_order(self, cells: Indices, carrier: int, rest: np.ndarray, own: Reals) -> list[np.ndarray]:
        """Give the transforms for the multiples -1 to 2, in units of one 2f1−f2.

        Noise makes twice the ordered triples. A CW carrier makes half as much when it is taken twice, and taking it
        with both signs is a change of gain and no product.
        """
        pairs, beats = 2 * rest**2, 4 * (rest.real**2 + rest.imag**2)
        own_pairs, steady = 2 * own**2 - self._squares[carrier], 4 * self._squares.sum()
        unmoved = (4 * own**2 - steady) * rest
        if steady:
            is_other = np.arange(cells.shape[1]) != carrier
            pairs -= self._transform(2 * cells, self._squares * is_other)
            unmoved += self._transform(cells, 3 * self._cubes * is_other)
        against = rest.conj()
        with_it = (beats + own_pairs - steady) * own + 3 * self._cubes[carrier]
        return [pairs * own, pairs * against + unmoved, with_it, own_pairs * against]

    def spectra(self, cells: Indices, carrier: int) -> Reals:
        rest = self._transform(cells[:, self._owners] + self._offsets, self._weights * (self._owners != carrier))
        own = self._own(carrier)
        if self._is_cubic:
            return np.asarray(
                fft.irfft(self._third_order(cells, carrier, rest, own), self.size) * self._powers_mw[1] / 2
            )
        # The sum is a polynomial in the moving carrier's phase, so its values at so many phases give its coefficients.
        count, lowest = len(self.multiples), self.multiples[0]
        phases = np.exp(2j * np.pi * np.arange(count) / count)[:, None, None]
        whole = rest + own * phases
        higher_mw = [self._powers_mw.get(minus, 0.0) * ((self._zone, minus) != (1, 1)) for minus in range(1 - lowest)]
        summed = np.polyval(higher_mw[::-1], whole.real**2 + whole.imag**2) * whole**self._zone
        transforms = fft.fft(summed * phases**-lowest, axis=0, norm="forward")
        if self._zone == 1 and 1 in self._powers_mw:
            third = np.array(self._third_order(cells, carrier, rest, own))
            transforms[-1 - lowest : 3 - lowest] += third * self._powers_mw[1] / 2
        return np.asarray(fft.irfft(transforms, self.size))


@dataclass(frozen=True, eq=False)
class Windows:
    """Where products are summed: from cell `lows` to `highs`, beside each of some `carriers` or else at one place."""

    carriers: Indices | None
    lows: Indices
    highs: Indices
    factors: Reals
    """They make up for edges that were rounded to whole cells."""


class Lookup:
    """The power that some products put into some windows."""

    def __init__(self, cells: Cells, products: Products, windows: Windows, dtype: type) -> None:
        self.products, self.windows = products, windows
        self._stride, self._count, self._dtype = cells.stride, cells.slots.count, dtype
        self._is_summed = bool((windows.highs > windows.lows).any())
        moves = cells.span * (windows.carriers is not None)
        self._lowest, highest = int(windows.lows.min()) - self._is_summed, int(windows.highs.max()) + moves
        self._starts = highest - self._lowest + 1
        self._before = {q: max(q, 0) * cells.span for q in products.multiples}
        self._unrolled = {
            q: np.arange(self._lowest - before, highest + max(-q, 0) * cells.span + 1) % products.size
            for q, before in self._before.items()
        }
        self._row_of = {} if windows.carriers is None else {int(x): row for row, x in enumerate(windows.carriers)}

    @property
    def cost(self) -> float:
        looked_up = len(self.products.multiples) * len(self.windows.lows) * self._count * (1 + 2 * self._is_summed)
        return self.products.cost + 0.4 * looked_up + 2.0 * sum(map(len, self._unrolled.values()))

    def _along(self, line: np.ndarray, multiple: int, starts: Indices, step: int) -> np.ndarray:
        """Give what an unrolled spectrum holds at each start, and at each further `step` of cells from there."""
        item, first = line.itemsize, self._before[multiple]
        shape, strides = (len(line), self._starts, self._count), (line.strides[0], item, step * item)
        shifted = np.ndarray(shape, line.dtype, line, first * item, strides)
        return np.asarray(shifted[np.arange(len(line))[:, None], starts])

    def powers_mw(self, cells: Indices, carrier: int) -> np.ndarray:
        """Give it by placement, by window, and by the slot that this carrier takes."""
        windows, own = self.windows, self._row_of.get(carrier)
        at = np.zeros((len(cells), 1), np.intp) if windows.carriers is None else cells[:, windows.carriers]
        ends = [(windows.highs, np.add), *[(windows.lows - 1, np.subtract)] * self._is_summed]
        total: np.ndarray = np.zeros((len(cells), len(windows.lows), self._count), self._dtype)
        of_its_own: np.ndarray = np.zeros((len(cells), self._count), self._dtype)
        spectra: np.ndarray = self.products.spectra(cells, carrier).astype(self._dtype, copy=False)
        for multiple, spectrum in zip(self.products.multiples, spectra, strict=True):
            line = spectrum.take(self._unrolled[multiple], axis=1)
            line = line.cumsum(axis=1) if self._is_summed else line
            for edges, combine in ends:
                combine(
                    total, self._along(line, multiple, at + (edges - self._lowest), -multiple * self._stride), total
                )
                if own is not None:  # its own window moves with it
                    first = self._before[multiple] + edges[own] - self._lowest
                    places = first + (1 - multiple) * self._stride * np.arange(self._count)
                    combine(of_its_own, line[:, places], of_its_own)
        if own is not None:
            total[:, own] = of_its_own
        return total


def _coefficients(count: int, zone: int, orders: range) -> Iterator[Indices]:
    """Give the products of each order, as how often each takes each carrier."""
    for order in (each for each in orders if each >= max(zone, 2) and (each - zone) % 2 == 0):
        sides = [multisets.choices(count, (order + sign * zone) // 2) for sign in (1, -1)]
        plus, minus = ((rows[:, :, None] == np.arange(count)).sum(axis=1) for rows in sides)
        first, second = np.nonzero(plus.astype(np.float32) @ minus.T.astype(np.float32) == 0)
        yield plus[first] - minus[second]


def _listed(cells: Cells, model: Model, load: Load, zone: int, orders: range, reach: tuple[int, int]) -> Listed | None:
    cw, found, count = np.flatnonzero(cells.widths == 0), [], 0
    for rows in _coefficients(len(cw), zone, orders):
        found.append(rows)
        if (count := count + len(rows)) > _MOST_CANDIDATES / 3:
            break
    if not count:
        return None
    of_the_cw = np.concatenate(found)
    powers_mw = product_powers_mw(model, load, cells.powers_mw[cw], of_the_cw, zone)
    kept = np.argsort(-powers_mw, kind="stable")[:_MOST_LISTED]
    kept = kept[powers_mw[kept] > _NEGLIGIBLE * powers_mw.max()]
    coefficients = np.zeros((len(kept), len(cells.widths)), np.intp)
    coefficients[:, cw] = of_the_cw[kept]
    plus = int(coefficients.clip(0).sum(axis=1).max(initial=0))
    return Listed(coefficients, powers_mw[kept], _size(cells, plus, plus - zone, *reach)) if len(kept) else None


def _products(
    cells: Cells, model: Model, load: Load, zone: int, orders: range, takes_part: Mask, reach: tuple[int, int]
) -> Products | None:
    """Give a model's products of these orders around one harmonic, or None if it has none."""
    powers_mw = order_powers_mw(model, load, zone, range(2, orders.stop))
    wanted = {
        minus: power_mw
        for minus, power_mw in powers_mw.items()
        if 2 * minus + zone in orders and power_mw > _NEGLIGIBLE * max(powers_mw.values())
    }
    if not wanted:
        return None
    is_cubic = zone == 1 and max(wanted) == 1
    if not (is_cubic or cells.widths[takes_part].any()) and takes_part.sum() <= _MOST_LISTED_CARRIERS:
        return _listed(cells, model, load, zone, range(orders.start, HIGHEST_ORDER + 1), reach)
    return Convolved(cells, takes_part, zone, wanted, _size(cells, max(wanted) + zone, max(wanted), *reach))


class Measure:
    """What a search lowers: the highest of some values, each a weight times a window's IM; or else their sum."""

    def __init__(self, cells: Cells, groups: Sequence[Sequence[Lookup]], weights: Reals, is_sum: bool = False) -> None:
        """The lookups of one group add up in the same windows. `weights` follow the groups' windows."""
        self._cells, self._groups, self._given_weights, self._is_sum = cells, groups, weights, is_sum
        factors = np.concatenate([group[0].windows.factors for group in groups]) if groups else np.ones(0)
        self._weights = (weights * factors)[:, None]
        self.cost = sum(each.cost for group in groups for each in group) + 4.0 * len(weights) * cells.slots.count
        self.calls = sum(len(each.products.multiples) for group in groups for each in group)
        """How many spectra it looks up, each at a cost that does not depend on the number of placements."""

    def __bool__(self) -> bool:
        """False if no product can land where it counts."""
        return bool(self._groups)

    def significant(self, placements: Indices) -> set[Lookup]:
        """Give the lookups that add noticeably to a window in any of these placements. No group is left without one."""
        cells, carrier, rows = self._cells.of(placements), int(self._cells.slots.moving[0]), np.arange(len(placements))
        found = {group[0] for group in self._groups}
        for group in (each for each in self._groups if len(each) > 1):
            powers_mw = np.array([each.powers_mw(cells, carrier)[rows, :, placements[:, 0]] for each in group])
            is_significant = (powers_mw > _LEAST_SIGNIFICANT * powers_mw.clip(0).sum(axis=0)).any(axis=(1, 2))
            found.update(itertools.compress(group, is_significant))
        return found

    def of_only(self, lookups: set[Lookup]) -> "Measure":
        groups = [[each for each in group if each in lookups] for group in self._groups]
        return Measure(self._cells, groups, self._given_weights, self._is_sum)

    def values(self, placements: Indices, moving: int) -> np.ndarray:
        """Give them by placement, by window, and by the slot of the `moving`-th carrier that moves."""
        cells, carrier = self._cells.of(placements), int(self._cells.slots.moving[moving])
        parts = [reduce(np.add, (each.powers_mw(cells, carrier) for each in group)) for group in self._groups]
        values = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
        values *= self._weights.astype(values.dtype)
        return np.asarray(values.sum(axis=1, keepdims=True) if self._is_sum else values)


def in_the_channels(cells: Cells, model: Model, load: Load, weights: Reals, is_sum: bool) -> Measure:
    """As `predict` has it, a CW carrier's channel holds only products of CW carriers, on its very frequency."""
    is_cw, groups = cells.widths == 0, []
    orders = range(3, (_ORDERS_IN_THE_BAND if len(is_cw) <= _FEW_CARRIERS else 3) + 1)
    for is_judged, takes_part in ((is_cw, is_cw), (~is_cw, np.ones_like(is_cw))):
        widths = cells.widths[judged := np.flatnonzero(is_judged)]
        if (
            not len(judged)
            or (products := _products(cells, model, load, 1, orders, takes_part, (0, cells.span))) is None
        ):
            continue
        reaches = np.rint(widths / 2 - 0.5).clip(0).astype(np.intp)
        windows = Windows(judged, -reaches, reaches, np.where(widths > 0, widths / (2 * reaches + 1), 1.0))
        groups.append([Lookup(cells, products, windows, np.float64 if widths.any() else np.float32)])
    rows = np.concatenate([np.zeros(0, np.intp), *(group[0].windows.carriers for group in groups)])
    return Measure(cells, groups, weights[rows], is_sum)


def in_a_receive_band(cells: Cells, device: Device, load: Load, rx: Band) -> Measure:
    """Every harmonic zone that the model has counts, from the lowest order that can reach the band."""
    band, lookups = cells.slots.rules.band, []
    for zone in range(HIGHEST_ZONE + 1):
        model, lowest = zone_model(device.model, device.even, zone), lowest_order(band, rx, zone)
        if model is None or lowest is None:
            continue
        low, high = ((hz - zone * band.low_hz) / cells.cell_hz for hz in (rx.low_hz, rx.high_hz))
        first, last = math.ceil(low - 1e-9), math.floor(high + 1e-9)
        first, last = (first, last) if load.all_cw or last >= first else (round(low),) * 2
        orders = range(lowest, min(lowest + _ORDERS_PAST_THE_LOWEST, HIGHEST_ORDER) + 1)
        first, last = max(first, -HIGHEST_ORDER * cells.span), min(last, HIGHEST_ORDER * cells.span)
        everyone = np.ones(len(load), bool)
        if last >= first and (products := _products(cells, model, load, zone, orders, everyone, (first, last))):
            windows = Windows(None, np.array([first]), np.array([last]), np.ones(1))
            lookups.append(Lookup(cells, products, windows, np.float64))
    lookups.sort(key=lambda each: each.cost)  # the search always counts the first, so that is the cheapest
    count = int(bool(lookups))
    return Measure(cells, [lookups] * count, np.ones(count))
