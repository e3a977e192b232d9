"""Where a plan's carriers may go: within the band, on the raster, apart from each other and clear of other bands."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from benchtools.arrays import Indices, Mask, Reals
from benchtools.errors import FieldError, InputError
from benchtools.prediction.plans.carriers import CarrierPlan
from benchtools.units import Band, format_hz

_SLACK_HZ = 0.5  # frequencies are kept in whole hertz
_USUAL_SLOTS = 600  # a finer raster is searched in multiples, unless the carriers need more room
_SLOTS_FOR_EACH = 5
_MOST_SLOTS = 6000
_FREE_SLOTS = 150  # at least, where the user names no raster and carriers have widths
_FREE_SLOTS_FOR_EACH_CW = 4  # at least; a much finer raster only lets CW products miss by a hair
_ORDERS_TRIED = 2000
_PACKED_CARRIERS = 4000  # in all the orders that are tried edge to edge
_ROUND_STEPS = (1, 2, 2.5, 5)
_EASE = "Widen the band, or ease the rules."


@dataclass(frozen=True)
class Rules:
    band: Band
    raster_hz: float | None = None
    """Counted from the band's lower edge."""
    guard_hz: float = 0.0
    """The least gap between two carriers' edges."""
    avoided: tuple[Band, ...] = ()

    def is_within(self, centres_hz: Reals, widths_hz: Reals) -> Mask:
        above = centres_hz - widths_hz / 2 >= self.band.low_hz - _SLACK_HZ
        return np.asarray(above & (centres_hz + widths_hz / 2 <= self.band.high_hz + _SLACK_HZ))

    def is_clear(self, centres_hz: Reals, widths_hz: Reals) -> Mask:
        """A carrier's edge may touch a band that it avoids. A CW carrier on that band's edge lies in it."""
        is_clear = np.ones(np.broadcast(centres_hz, widths_hz).shape, bool)
        reach_hz = np.where(widths_hz > 0, widths_hz / 2 - _SLACK_HZ, _SLACK_HZ)
        for band in self.avoided:
            is_clear &= (centres_hz + reach_hz <= band.low_hz) | (centres_hz - reach_hz >= band.high_hz)
        return is_clear

    def distances_hz(self, widths_hz: Reals) -> Reals:
        """Give the least distance between the centres of each two carriers."""
        return np.asarray(np.maximum(np.add.outer(widths_hz, widths_hz) / 2 + self.guard_hz, 1.0) - _SLACK_HZ)

    def clashes(self, plan: CarrierPlan) -> Mask:
        """Give which pairs of carriers are too near each other, each pair once."""
        apart_hz = np.abs(np.subtract.outer(plan.frequencies_hz, plan.frequencies_hz))
        return np.triu(apart_hz < self.distances_hz(plan.bandwidths_hz), 1)

    def allows(self, plan: CarrierPlan) -> bool:
        """A fixed carrier need not lie on the raster."""
        centres_hz, widths_hz, raster_hz = plan.frequencies_hz, plan.bandwidths_hz, self.raster_hz or 1.0
        off_hz = np.abs((centres_hz - self.band.low_hz + raster_hz / 2) % raster_hz - raster_hz / 2)
        is_placed = self.is_within(centres_hz, widths_hz) & self.is_clear(centres_hz, widths_hz)
        return bool((is_placed & (plan.is_fixed | (off_hz <= _SLACK_HZ))).all() and not self.clashes(plan).any())

    def check_fixed(self, plan: CarrierPlan) -> None:
        centres_hz, widths_hz, fix = plan.frequencies_hz, plan.bandwidths_hz, "Move it, or let it move."
        for index in np.flatnonzero(plan.is_fixed & ~self.is_within(centres_hz, widths_hz)):
            where = format_hz(centres_hz[index])
            raise InputError(f"The fixed carrier at {where} does not lie wholly within the band, {self.band}. {fix}")
        for index in np.flatnonzero(plan.is_fixed & ~self.is_clear(centres_hz, widths_hz)):
            raise InputError(f"The fixed carrier at {format_hz(centres_hz[index])} lies in a band to avoid. {fix}")
        for pair in np.argwhere(self.clashes(plan) & np.outer(plan.is_fixed, plan.is_fixed)):
            cause = "overlap, or are nearer than the guard gap" if self.guard_hz else "overlap"
            where = " and ".join(map(format_hz, centres_hz[pair]))
            raise InputError(f"The fixed carriers at {where} {cause}. Move one, or let it move.")


@dataclass(frozen=True, eq=False)
class Slots:
    """The places that a search tries. A placement gives a slot to each carrier that moves, in the order of the rows."""

    plan: CarrierPlan
    rules: Rules
    step_hz: float

    @cached_property
    def moving(self) -> Indices:
        return np.flatnonzero(~self.plan.is_fixed)

    @cached_property
    def count(self) -> int:
        return math.floor((self.rules.band.high_hz - self.rules.band.low_hz + _SLACK_HZ) / self.step_hz) + 1

    @cached_property
    def is_allowed(self) -> Mask:
        """By carrier and slot, whatever the other carriers that move do."""
        plan, rules = self.plan, self.rules
        centres_hz, widths_hz = self.in_hz(np.arange(self.count)), plan.bandwidths_hz[self.moving, None]
        is_allowed = rules.is_within(centres_hz, widths_hz) & rules.is_clear(centres_hz, widths_hz)
        distances_hz = rules.distances_hz(plan.bandwidths_hz)[self.moving]
        for index in np.flatnonzero(plan.is_fixed):
            is_allowed &= np.abs(centres_hz - plan.frequencies_hz[index]) >= distances_hz[:, index, None]
        return np.asarray(is_allowed)

    @cached_property
    def distances(self) -> Indices:
        """In slots, between each two carriers that move."""
        distances_hz = self.rules.distances_hz(self.plan.bandwidths_hz[self.moving])
        return np.asarray(np.ceil(distances_hz / self.step_hz).astype(np.intp))

    @cached_property
    def _nearest_allowed(self) -> tuple[Indices, Indices]:
        """For each carrier and slot: the first allowed slot from there up, and from there down."""
        slots = np.arange(self.count)
        upward = np.minimum.accumulate(np.where(self.is_allowed, slots, self.count - 1)[:, ::-1], axis=1)[:, ::-1]
        return upward, np.maximum.accumulate(np.where(self.is_allowed, slots, 0), axis=1)

    def in_hz(self, slots: Indices) -> Reals:
        return np.asarray(np.rint(self.rules.band.low_hz + self.step_hz * slots))

    def plan_of(self, placement: Indices) -> CarrierPlan:
        frequencies_hz = self.plan.frequencies_hz.copy()
        frequencies_hz[self.moving] = self.in_hz(placement)
        return self.plan.at(frequencies_hz)

    def free_for(self, placements: Indices, carrier: int) -> Mask:
        """Give the slots that one carrier may take in each placement, while the others stay."""
        rows, reach = len(placements), self.distances[carrier] * (np.arange(len(self.moving)) != carrier)
        first = (self.count + 1) * np.arange(rows)[:, None]
        starts = np.maximum(placements - reach + 1, 0) + first
        stops = np.maximum(np.minimum(placements + reach, self.count) + first, starts)
        size = rows * (self.count + 1)
        taken = np.cumsum(np.bincount(starts.ravel(), minlength=size) - np.bincount(stops.ravel(), minlength=size))[
            :size
        ]
        return np.asarray((taken.reshape(rows, -1)[:, :-1] == 0) & self.is_allowed[carrier])

    def pushed_apart(self, wanted: Reals) -> tuple[Indices, Mask]:
        """Put the carriers in the order of the `wanted` slots, and near them. Also give which placements are legal."""
        order, last = np.argsort(wanted, axis=1, kind="stable"), self.count - 1
        slots = np.clip(np.rint(np.take_along_axis(wanted, order, 1)), 0, last).astype(np.intp).T.copy()
        gaps, (upward, downward) = self.distances[order[:, :-1], order[:, 1:]].T, self._nearest_allowed
        for rank, carriers in enumerate(order.T):
            least = np.minimum(np.maximum(slots[rank], slots[rank - 1] + gaps[rank - 1]), last) if rank else slots[0]
            slots[rank] = upward[carriers, least]
        for rank, carriers in reversed(list(enumerate(order.T))):
            most = (
                np.maximum(np.minimum(slots[rank], slots[rank + 1] - gaps[rank]), 0)
                if rank < len(gaps)
                else slots[rank]
            )
            slots[rank] = downward[carriers, most]
        is_legal = (np.diff(slots, axis=0) >= gaps).all(axis=0) & self.is_allowed[order, slots.T].all(axis=1)
        placements = np.empty_like(order)
        np.put_along_axis(placements, order, slots.T, 1)
        return placements, np.asarray(is_legal)

    def legal_placements(self, rng: np.random.Generator) -> Indices:
        """Give some, the plan's own first if it can be made legal. There are none if no order that was tried fits."""
        own = (self.plan.frequencies_hz[self.moving] - self.rules.band.low_hz) / self.step_hz
        widths = self.plan.bandwidths_hz[self.moving]
        packed = [np.argsort(np.argsort(sign * widths, kind="stable")) / len(widths) / 4 for sign in (-1, 1)]
        scattered = rng.uniform(0, self.count - 1, (_ORDERS_TRIED, len(own)))
        placements, is_legal = self.pushed_apart(np.vstack([own, scattered, *packed]))
        return np.asarray(placements[is_legal])


def _steps_hz(plan: CarrierPlan, rules: Rules) -> Iterator[float]:
    """Give the steps to try, the coarsest first."""
    width_hz, count = rules.band.high_hz - rules.band.low_hz, len(plan)
    if rules.raster_hz:
        multiple = max(math.ceil(width_hz / rules.raster_hz / max(_USUAL_SLOTS, _SLOTS_FOR_EACH * count)), 1)
        fewest = max(math.ceil(width_hz / rules.raster_hz / _MOST_SLOTS), 1)
        multiples = [each for each in _round_numbers(multiple * 2) if fewest <= each <= multiple * 2 and each % 1 == 0]
        yield from (rules.raster_hz * each for each in (multiples if multiple > 1 else [1]))
        return
    slots = max(_FREE_SLOTS * bool(plan.bandwidths_hz.any()), _FREE_SLOTS_FOR_EACH_CW * count, count * count)
    for step_hz in _round_numbers(max(width_hz / min(slots, max(_USUAL_SLOTS / 2, 2 * count)), 1.0)):
        if width_hz / step_hz <= _MOST_SLOTS and step_hz % 1 == 0:
            yield step_hz


def _round_numbers(most: float) -> list[float]:
    """Give 1, 2, 2.5, 5, 10 and so on up to `most`, the largest first."""
    decades = (10.0**power for power in range(math.floor(math.log10(most)) + 1))
    return sorted((a * b for a, b in itertools.product(decades, _ROUND_STEPS) if a * b <= most), reverse=True)


def slots_for(plan: CarrierPlan, rules: Rules, rng: np.random.Generator) -> tuple[Slots, Indices] | None:
    """Give the coarsest slots that hold the plan, with some legal placements. None if no slots do."""
    for step_hz in _steps_hz(plan, rules):
        slots = Slots(plan, rules, step_hz)
        if len(placements := slots.legal_placements(rng)):
            return slots, placements
    return None


def _packed(plan: CarrierPlan, rules: Rules, order: Iterable[int]) -> CarrierPlan:
    """Put each carrier in turn as low as it can go, above the one before. The last ones may then pass the band."""
    centres_hz, distances_hz = plan.frequencies_hz.copy(), rules.distances_hz(plan.bandwidths_hz) + _SLACK_HZ
    low_hz, raster_hz, before = rules.band.low_hz, rules.raster_hz or 1.0, None
    for row in order:
        half_hz = plan.bandwidths_hz[row] / 2
        barred = [(x.low_hz - max(half_hz, 1.0), x.high_hz + max(half_hz, 1.0)) for x in rules.avoided]
        barred += [
            (centres_hz[x] - distances_hz[row, x], centres_hz[x] + distances_hz[row, x])
            for x in np.flatnonzero(plan.is_fixed)
        ]
        least_hz = low_hz + half_hz if before is None else centres_hz[before] + distances_hz[row, before]
        for start_hz, stop_hz in (
            *sorted(barred),
            (math.inf, math.inf),
        ):
            least_hz = low_hz + raster_hz * math.ceil((least_hz - low_hz - _SLACK_HZ) / raster_hz)
            least_hz = stop_hz if start_hz + _SLACK_HZ < least_hz < stop_hz - _SLACK_HZ else least_hz
        centres_hz[row], before = round(least_hz), row
    return plan.at(centres_hz)


def packed_plans(plan: CarrierPlan, rules: Rules, rng: np.random.Generator, most: int) -> list[CarrierPlan]:
    """For a band too full for any slots: give up to so many legal plans whose carriers lie edge to edge."""
    moving = np.flatnonzero(~plan.is_fixed)
    own = moving[np.argsort(plan.frequencies_hz[moving], kind="stable")]
    tries = _PACKED_CARRIERS // max(len(moving), 1)
    orders = dict.fromkeys(tuple(each.tolist()) for each in (own, *(rng.permutation(own) for _ in range(tries))))
    return list(itertools.islice(filter(rules.allows, (_packed(plan, rules, each) for each in orders)), most))


def refusal_to_fit(plan: CarrierPlan, rules: Rules) -> InputError:
    """Say why no legal plan was found."""
    width_hz, lead = rules.band.high_hz - rules.band.low_hz, f"The {len(plan)} carriers do not fit into {rules.band}"
    needed_hz = float(plan.bandwidths_hz.sum()) + rules.guard_hz * (len(plan) - 1)
    if needed_hz > width_hz:
        guards = " with their guard gaps" * bool(rules.guard_hz)
        cause = f"they take {format_hz(needed_hz)}{guards}, and the band is {format_hz(width_hz)} wide"
        return FieldError("guard" if rules.guard_hz > width_hz else "band", f"{lead}: {cause}. {_EASE}")
    if rules.raster_hz and (count := Slots(plan, rules, rules.raster_hz).count) < (~plan.is_fixed).sum():
        cause = f"the raster has only {count} slots in the band, as it is {format_hz(rules.raster_hz)}"
        return FieldError("raster", f"{lead}: {cause}. Make it finer, or widen the band.")
    causes = {
        "the raster": rules.raster_hz,
        "the bands to avoid": rules.avoided,
        "the fixed carriers": plan.is_fixed.any(),
    }
    named = " and ".join(name for name, holds in causes.items() if holds) or "their widths"
    return FieldError("band", f"{lead}: no order of them was found that allows for {named}. {_EASE}")
