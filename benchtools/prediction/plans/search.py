"""Annealing of many placements side by side, by the quick measure.

Each step takes one carrier out, and puts it back in a free slot that is drawn by how good it is. Where carriers differ
or are too wide to pass each other, some steps first change their order. The amount of work follows from the size of the
problem, and never from a clock, so that one seed always gives one plan.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from benchtools.arrays import Indices, Reals
from benchtools.prediction.plans.measure import Measure
from benchtools.prediction.plans.placement import Slots

WORK = 1.6e9
"""Operations on one number that a search may take; about two seconds."""
_CALL_COST = 35e3  # of looking one spectrum up, however few placements there are
_PUSH_COST = 12e3  # of pushing one carrier aside
_WANTED_SWEEPS = 150  # moves of every carrier; work beyond that goes into more placements
_FEWEST_SWEEPS = 12
_MOST_PLACEMENTS = 256
_WORK_PER_PLAN = 2e5  # a problem with few plans is through them all after this much for each
_REORDER_EVERY = 3  # steps
_HOT, _COLD = 1.0, 0.1  # times the usual cost of a carrier's second-best slot, in a plan that no one move improves
_SQUARINGS = (2, 6)  # the search goes by the 4th-power mean of the channels at first, and by the 64th at last
_FLOOR = 1e-5  # of the first placements' worst value, in the channels; under it lies the rounding of single precision
_DEEP_FLOOR = 1e-12
_LEAST_SHARE = 0.3  # of the worst channel; raising a smaller share to a high power would be slow and add nothing


@dataclass
class Finalists:
    """The best placements that have been seen, without those that only exchange equal carriers."""

    kinds: Indices
    """Carriers of one kind are equal."""
    most: int
    worst_kept: float = math.inf
    _seen: dict[tuple[int, ...], float] = field(default_factory=dict)

    def offer(self, placements: Indices, values: Reals) -> None:
        by_kind = np.argsort(self.kinds, kind="stable")
        for placement, value in zip(placements, values.tolist(), strict=True):
            tidy = np.empty_like(placement)
            tidy[by_kind] = placement[np.lexsort((placement, self.kinds))]
            self._seen.setdefault(tuple(tidy.tolist()), value)
        if len(self._seen) > 2 * self.most:
            self._seen = dict(sorted(self._seen.items(), key=lambda pair: pair[1])[: self.most])
            self.worst_kept = max(self._seen.values())

    def best_first(self) -> list[Indices]:
        return [np.array(each) for each in sorted(self._seen, key=self._seen.__getitem__)[: self.most]]


class Search:
    def __init__(self, slots: Slots, measure: Measure, finalists: Finalists, rng: np.random.Generator) -> None:
        self._slots, self._measure, self._finalists, self._rng = slots, measure, finalists, rng
        self._count = len(slots.moving)
        self._reorders = self._count > 1 and (len(set(finalists.kinds.tolist())) > 1 or slots.distances.max() > 1)
        self._floor = 0.0

    def _size(self, work: float) -> tuple[int, int]:
        """Give how many placements go side by side, and how many times each carrier is moved."""
        plans = math.perm(self._slots.count, self._count)
        work = min(work, _WORK_PER_PLAN * min(plans, WORK))
        overhead = _CALL_COST * (self._measure.calls + 4) + self._reorders * _PUSH_COST * self._count / _REORDER_EVERY
        for_a_step = work / (_WANTED_SWEEPS * self._count)
        side_by_side = int(np.clip(max(for_a_step - overhead, overhead) / self._measure.cost, 1, _MOST_PLACEMENTS))
        sweeps = work / (self._count * (overhead + side_by_side * self._measure.cost))
        return side_by_side, max(round(sweeps), _FEWEST_SWEEPS)

    def _energies(self, placements: Indices, carrier: int, squarings: int) -> Reals:
        """Give the logarithm of a power mean of the values, by placement and slot. A slot that is taken has no end."""
        values, is_free = self._measure.values(placements, carrier), self._slots.free_for(placements, carrier)
        worst = values.max(axis=1)
        if not self._floor:
            self._floor = (_FLOOR if values.dtype == np.float32 else _DEEP_FLOOR) * (float(worst.max()) or 1.0)
        np.maximum(worst, self._floor, out=worst)
        self._note_the_best(placements, carrier, np.where(is_free, worst, math.inf))
        values *= 1 / worst[:, None]
        np.maximum(values, _LEAST_SHARE ** (2 ** (_SQUARINGS[1] - squarings)), out=values)
        for _ in range(squarings):
            values *= values
        energies = np.log(worst, dtype=float) + np.log(values.sum(axis=1)) / 2**squarings
        return np.asarray(np.where(is_free, energies, math.inf))

    def _note_the_best(self, placements: Indices, carrier: int, worst: Reals) -> None:
        rows, slots = np.nonzero(worst < self._finalists.worst_kept * (1 - _FLOOR))
        if len(rows):
            best = np.argsort(worst[rows, slots], kind="stable")[:4]
            found = placements[rows[best]]
            found[:, carrier] = slots[best]
            self._finalists.offer(found, worst[rows[best], slots[best]])

    def _reordered(self, placements: Indices, carrier: int) -> Indices:
        """Exchange this carrier with another, or put it between two others, which make room."""
        rows, rng = np.arange(len(placements)), self._rng
        wanted, others = placements.astype(float), rng.integers(self._count, size=len(placements))
        is_exchange = rng.random(len(rows)) < 0.6
        wanted[rows, others] = np.where(is_exchange, placements[:, carrier], placements[rows, others])
        wanted[:, carrier] = np.where(
            is_exchange, placements[rows, others], rng.uniform(-1, self._slots.count, len(rows))
        )
        pushed, is_legal = self._slots.pushed_apart(wanted)
        return np.where(is_legal[:, None], pushed, placements)

    def _move(self, placements: Indices, carrier: int, temperature: float, squarings: int) -> Reals:
        """Move one carrier in each placement. Give the energies of all its slots."""
        energies = self._energies(placements, carrier, squarings)
        placements[:, carrier] = (energies - temperature * self._rng.gumbel(size=energies.shape)).argmin(axis=1)
        return energies

    def _usual_step(self, placements: Indices, squarings: int) -> float:
        """Descend, and give by how much a carrier's next-best slot is then usually worse than its own."""
        steps: list[float] = []
        for carrier in np.tile(np.arange(self._count), 2).tolist():
            lowest = np.sort(self._move(placements, carrier, 0.0, squarings), axis=1)
            above = lowest - lowest[:, :1]
            steps += np.where(above > _FLOOR, above, math.inf).min(axis=1).tolist()
        finite = [each for each in steps[len(steps) // 2 :] if math.isfinite(each)]
        return float(np.mean(finite)) if finite else 0.0

    def run(self, starts: Indices, work: float, tell: Callable[[float], None]) -> None:
        """Search from these legal placements. `tell` takes the share that is done."""
        side_by_side, sweeps = self._size(work)
        placements, rows = starts[np.arange(side_by_side) % len(starts)], np.arange(side_by_side)
        usual = max(self._usual_step(placements, _SQUARINGS[0] + 2), 0.02 / self._count * self._reorders)
        for sweep in range(sweeps):
            share = sweep / (sweeps - 1)
            temperature = usual * _HOT * (_COLD / _HOT) ** share
            squarings = round(_SQUARINGS[0] + share * (_SQUARINGS[1] - _SQUARINGS[0]))
            for carrier in self._rng.permutation(self._count).tolist():
                energies = self._move(placements, carrier, temperature, squarings)
                if self._reorders and self._rng.integers(_REORDER_EVERY - 1) == 0:
                    tried = self._reordered(placements, carrier)
                    rise = self._move(tried, carrier, temperature, squarings)[rows, tried[:, carrier]]
                    rise -= energies[rows, placements[:, carrier]]
                    is_taken = rise <= temperature * self._rng.exponential(size=side_by_side)
                    placements[is_taken] = tried[is_taken]
            tell(share)
            if self._finalists.worst_kept <= self._floor:  # there are finalists enough with no product at all
                return
