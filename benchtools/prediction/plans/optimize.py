"""From a carrier plan to a better one: search by the quick measure, and let the full predictor judge the finalists."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from benchtools.arrays import Indices
from benchtools.errors import InputError
from benchtools.models.device import Device
from benchtools.prediction.channels import noise_mw
from benchtools.prediction.load import check_count
from benchtools.prediction.memory import for_load
from benchtools.prediction.plans import powers
from benchtools.prediction.plans.carriers import CarrierPlan
from benchtools.prediction.plans.judging import Judge, gain_db, widened
from benchtools.prediction.plans.measure import Cells, Lookup, Measure, in_a_receive_band, in_the_channels
from benchtools.prediction.plans.placement import Rules, Slots, packed_plans, refusal_to_fit, slots_for
from benchtools.prediction.plans.search import WORK, Finalists, Search
from benchtools.units import Band

MOST_CARRIERS = 400
"""A search's time grows as the cube of their number."""
_JUDGED_CARRIERS = 320  # in all finalists together
_FINALISTS = (3, 32)
_FINALISTS_FOR_A_BAND = 6  # the orders that reach a receive band can take a second to sum
_SAMPLED_FINALISTS = 3  # named signals take about a second each
_STARTS_LOOKED_AT = 4  # placements, to see which harmonics matter before the search
_TIE_DB = 0.001
_ROUNDS_FOR_A_FINALIST = 4  # of evening its margins out, which leaves about 0.01 dB
_BLUR_SHARE = 0.1  # of each carrier's share of the band

Tell = Callable[[str, float], None]
"""Takes what is being done, and the share of that which is done."""


@dataclass(frozen=True)
class Task:
    device: Device
    plan: CarrierPlan
    rules: Rules
    rx: Band | None = None
    cn_db: float | None = None
    """With it, the powers are chosen too."""
    seed: int = 1

    @property
    def blur_hz(self) -> float:
        """A CW product that misses by less than this only just misses."""
        return _BLUR_SHARE * (self.rules.band.high_hz - self.rules.band.low_hz) / len(self.plan)

    def judge_of(self, plan: CarrierPlan) -> Judge:
        """A device with memory is fitted to each plan's own beats, as `predict` does."""
        return Judge(for_load(self.device, plan.load), self.rx, self.cn_db)


@dataclass(frozen=True)
class Chosen:
    plan: CarrierPlan
    was_legal: bool
    """The plan as it was given kept to the rules, and to the drive if the powers were chosen."""
    step_hz: float | None
    """Between the frequencies that were tried."""
    was_stopped: bool


def _check(task: Task) -> None:
    plan = task.plan
    check_count(len(plan), bool(plan.bandwidths_hz.any()))
    if len(plan) > MOST_CARRIERS:
        raise InputError(
            f"The plan has {len(plan):,} carriers, over the limit of {MOST_CARRIERS} for `optimize`. Enter neighbours"
            " that move together as one wide carrier."
        )
    task.rules.check_fixed(plan)
    if task.cn_db is not None:
        noise_mw(plan.bandwidths_hz, task.device.psat_dbm, task.cn_db)


def _kinds(plan: CarrierPlan, moving: Indices) -> Indices:
    """Number the carriers that move so that equal ones, which may take each other's places, have one number."""
    numbers: dict[object, int] = {}
    alike = zip(plan.levels_dbm, plan.bandwidths_hz, plan.signals, plan.needed_db, strict=True)
    return np.array([numbers.setdefault(each, len(numbers)) for each in alike])[moving]


def _in_their_order(plan: CarrierPlan, given: CarrierPlan) -> CarrierPlan:
    """Equal carriers keep the order in frequency that they were given in."""
    moving = np.flatnonzero(~given.is_fixed)
    kinds, rows = _kinds(given, moving), np.arange(len(given))
    rows[moving[np.lexsort((given.frequencies_hz[moving], kinds))]] = moving[
        np.lexsort((plan.frequencies_hz[moving], kinds))
    ]
    return plan.at(plan.frequencies_hz[rows]).with_levels(plan.levels_dbm[rows])


class _Optimizer:
    """`best` is a legal plan at every moment, so that a search can be stopped at any."""

    def __init__(self, task: Task, tell: Tell) -> None:
        self._task, self._tell, self._rng = task, tell, np.random.default_rng(task.seed)
        given, is_all_fixed = task.plan, task.plan.is_fixed.all()
        self.is_placed = task.rules.allows(given)
        self.room = None if is_all_fixed else slots_for(given, task.rules, self._rng)
        is_too_full = not (is_all_fixed or self.room)
        self._packed = packed_plans(given, task.rules, self._rng, self._most_finalists()) if is_too_full else []
        if self.is_placed:
            self.best = given
        elif self._packed:
            self.best = self._packed[0]
        elif self.room:
            self.best = self.room[0].plan_of(self.room[1][0])
        else:
            raise refusal_to_fit(given, task.rules)
        self._judge = task.judge_of(self.best)
        self._found: list[tuple[Slots, Finalists]] = []
        self.has_powers = task.cn_db is None

    def run(self) -> None:
        if not self.has_powers:
            self._tell("choosing the powers", 0.0)
            self.best = powers.best_powers(replace(self._judge, offsets_db=np.zeros(len(self.best))), self.best)
            self.has_powers = True
        self._search()
        self.choose()
        if self._task.cn_db is not None:
            self._tell("choosing the powers", 0.5)
            judge = self._task.judge_of(self.best)
            is_near = powers.is_within_the_drive(judge, self.best) and not self.best.load.named
            for _ in range(1 + bool(self.best.load.named)):  # their offsets move a little with the level
                self.best = powers.best_powers(judge.quick(self.best), self.best, is_near)

    def _measures(self, slots: Slots) -> list[Measure]:
        """Give the measures to search by, one after the other."""
        task, plan = self._task, slots.plan
        device, load = self._judge.driven(self.best)
        cells = Cells(slots, load.powers_mw[self.best.ranks])
        if task.rx:
            # Of the plans that leave the band empty, the wider one finds those that do so by some way.
            bands = [widened(task.rx, task.blur_hz), task.rx] if load.is_cw.any() else [task.rx]
            if measures := [found for band in bands if (found := in_a_receive_band(cells, device, load, band))]:
                return measures
        if task.rx or task.cn_db is None:  # where no product can reach the band, only C/I is left to choose by
            measure = in_the_channels(cells, device.model, load, 1 / plan.powers_mw, is_sum=False)
        else:  # once the margins are evened out again, all carriers pay for the IM of each
            measure = in_the_channels(cells, device.model, load, 10 ** (plan.needed_db / 10), is_sum=True)
        return [measure] if measure else []

    def _search(self) -> None:
        if self.room is None:
            return
        slots = replace(self.room[0], plan=self._task.plan.with_levels(self.best.levels_dbm))
        measures = self._measures(slots)
        for measure in measures:
            self._search_by(measure, slots, self.room[1], 1 / len(measures))

    def _search_by(self, measure: Measure, slots: Slots, starts: Indices, share: float) -> None:
        """Search with this share of the work and of the finalists.

        A far harmonic's products are slow to sum and seldom matter, so they are left out at first. If they do matter
        in the plans that were found, the search is made again with them.
        """
        counted, significant = set[Lookup](), measure.significant(starts[:_STARTS_LOOKED_AT])
        while not significant <= counted:
            counted |= significant
            finalists = Finalists(_kinds(self._task.plan, slots.moving), self._most_finalists(share))
            self._found.append((slots, finalists))
            search = Search(slots, measure.of_only(counted), finalists, self._rng)
            search.run(starts, WORK * share, self._tell_of_the_search)
            significant = measure.significant(np.array(finalists.best_first()))

    def _most_finalists(self, share: float = 1.0) -> int:
        most = int(np.clip(_JUDGED_CARRIERS * share // len(self._task.plan), *_FINALISTS))
        return min(most, _FINALISTS_FOR_A_BAND) if self._task.rx else most

    def _tell_of_the_search(self, share: float) -> None:
        self._tell("moving the carriers", share)

    def choose(self, most: int | None = None) -> None:
        """Take the best of the finalists, or of the first so many of each search."""
        plans = [self.best, *(each.with_levels(self.best.levels_dbm) for each in self._packed[:most])]
        for slots, finalists in self._found:
            plans += [slots.plan_of(each) for each in finalists.best_first()[:most]]
        self._found, self._packed = [], []
        plans = list({each.frequencies_hz.tobytes(): each for each in plans}.values())
        if len(plans) == 1:
            return
        self._tell("judging the finalists", 0.0)
        self.best = plans[1]
        ranked = self._ranked(self._judge.quick(self.best), plans)
        if self.best.load.named and self._judge.aim != "margin":
            self.best = ranked[0][1]
            ranked = self._ranked(self._judge, [plan for _, plan in ranked[:_SAMPLED_FINALISTS]])
        tied = [plan for merit_db, plan in ranked if gain_db(merit_db, ranked[0][0]) > -_TIE_DB]
        self.best = tied[0] if len(tied) == 1 else max(tied, key=self._second_merits_db)

    def _ranked(self, judge: Judge, plans: Sequence[CarrierPlan]) -> list[tuple[float, CarrierPlan]]:
        """Give the plans with their merits, the best first."""
        judged = []
        for plan in plans:
            if judge.aim == "margin":
                shared = powers.evened(judge, plan, _ROUNDS_FOR_A_FINALIST)
                judged.append((shared.margin_db, shared.plan))
            else:
                judged.append((judge.merit_db(plan), plan))
            self._tell("judging the finalists", len(judged) / len(plans))
        return sorted(judged, key=lambda each: -each[0])

    def _second_merits_db(self, plan: CarrierPlan) -> tuple[float, float]:
        """Of equal plans, the one is best that is least easily undone, and then the one with the best C/I."""
        judge = replace(self._judge, offsets_db=np.zeros(len(plan)))
        blurred_db = 0.0 if plan.bandwidths_hz.all() else judge.blurred_merit_db(plan, self._task.blur_hz)
        return round(blurred_db, 2), round(float(judge.ci_db(plan).min()), 2)


def _is_no_better(task: Task, plan: CarrierPlan) -> bool:
    """Say whether the plan as it was given does as well, by `predict`'s own figures."""
    given_db, found_db = (task.judge_of(each).merit_db(each) for each in (task.plan, plan))
    if (more_db := gain_db(found_db, given_db)) < 0 or more_db >= _TIE_DB or plan.bandwidths_hz.all():
        return more_db < _TIE_DB
    given_db, found_db = (task.judge_of(each).blurred_merit_db(each, task.blur_hz) for each in (task.plan, plan))
    return gain_db(found_db, given_db) < _TIE_DB


def optimize(task: Task, tell: Tell = lambda *_: None) -> Chosen:
    """Find the best plan. One that was legal never comes back worse. Ctrl-C ends the search with the best so far."""
    _check(task)
    optimizer, was_stopped = _Optimizer(task, tell), False
    try:
        optimizer.run()
    except KeyboardInterrupt:
        if not optimizer.has_powers:
            raise
        was_stopped = True
        with contextlib.suppress(KeyboardInterrupt):
            optimizer.choose(most=1)
    plan, was_legal = _in_their_order(optimizer.best, task.plan), optimizer.is_placed
    if task.cn_db is not None:
        plan = powers.as_written(plan)
        was_legal = was_legal and powers.is_within_the_drive(task.judge_of(task.plan), task.plan)
    has_two_aims = task.rx is not None and task.cn_db is not None  # more power may then be worth more IM
    if was_legal and not has_two_aims and _is_no_better(task, plan):
        plan = task.plan
    return Chosen(plan, was_legal, optimizer.room[0].step_hz if optimizer.room else None, was_stopped)
