"""A sweep on a bench whose analyzer sees the fundamentals, so that every step up rests on the gain at the last."""

import math
from collections.abc import Sequence
from dataclasses import replace

from benchtools.bench.limits import MAX_CORRECTION_DB
from benchtools.bench.stimulus import Stimulus
from benchtools.engine import rising
from benchtools.engine.context import Engine
from benchtools.engine.probe import UNDER_THE_SWEEP_DB, Probed, probe_gain
from benchtools.engine.run import SweepRun
from benchtools.engine.sweep import Step, Sweep
from benchtools.readings import IMBALANCE, NOTABLE_IMBALANCE_DB, Role
from benchtools.receivers.lines import SHORTEST_S, Level, Line, Precision
from benchtools.units import format_hz, from_db, to_db

EQUAL_DB = 0.1
"""Tones that are closer than this are left as they are."""
_LEAST_PROGRESS_DB = 0.05  # a climb that can rise no more than this has reached a limit
_ON_THE_WAY = Precision(0.3, 0.3, is_rough=True)  # it need only keep the next step safe
_GLIMPSE = Precision(0.5, SHORTEST_S, is_rough=True)  # it need only say how far the C/I has fallen
_HIGHER_ORDER_S = 0.1  # for one that has been seen; an unseen one gets the shortest sweep
_LINES_OF_MANY_DB = 0.05  # there `uncertainty` is that of C/I over all realisations, and each line needs less
_SUPPRESSION_DB = 6.0  # under a tone that saturates the DUT, a weaker one loses up to this much more


class InView(SweepRun):
    def __init__(self, engine: Engine, sweep: Sweep, resumes: bool = False) -> None:
        super().__init__(engine, sweep, resumes)
        self.probed: Probed
        self.first_dbm: float | None = min(self.points, default=None)
        """The first level whose fundamentals were kept as data, with the sources corrected as they are now."""
        self._reached_peak_dbm = -math.inf

    def open(self, closely: bool = False, may_turn_rf_off: bool = True) -> None:
        """Probe the gain. RF may be left on or off."""
        policy, stimulus = self.sweep.levels, self.at(0.0)
        limits = policy.probe_limits(self.bench, stimulus)
        self.probed = probe_gain(self.engine, self.point, self.sweep.stimulus, stimulus, limits, closely)
        self.seen_hz = list(self.probed.seen_hz)
        self.level_dbm = round(self.probed.tone_dbm - stimulus.tone_dbm, 6)
        self._reached_peak_dbm = self.probed.peak_dbm
        top = self.at(policy.levels_dbm[-1]) if policy.levels_dbm else None
        self.receiver.begin_sweep(top, is_brief=top is None, may_turn_rf_off=may_turn_rf_off)

    def watched_lines(self) -> list[Line]:
        stimulus = self.sweep.stimulus
        if stimulus.width_hz:  # a drift of some hertz is nothing to a band
            return []
        return [Line("tone", hz, self.precision, stimulus.clear_hz) for hz in self.seen_hz]

    def should_stop(self) -> bool:
        level_dbm, most_db = self.level_dbm, self.procedure.dut.max_compression
        is_spoilt = rising.is_spoilt(self.bench, level_dbm, self.point.frequency_hz, self.fundamentals(level_dbm))
        is_compressed = most_db is not None and self.bench.gains.highest_db - self.gain_db(level_dbm) >= most_db
        below_dbm = [each for each in self.complete_dbm if each < level_dbm]
        return is_spoilt or is_compressed or rising.is_saturated(self.curve([*below_dbm, level_dbm]))

    def close(self) -> None:
        self.test_analyzer()

    # Rising

    @property
    def highest_dbm(self) -> float:
        """The highest level that the sources and the limits at the input allow."""
        return self.bench.permit.highest_tone_dbm(self.at(0.0)) - self.at(0.0).tone_dbm

    @property
    def lowest_dbm(self) -> float:
        return self.bench.permit.lowest_tone_dbm(self.at(0.0)) - self.at(0.0).tone_dbm

    @property
    def _reached_dbm(self) -> float:
        """The level whose peaks are as high as any that have been read."""
        return self._reached_peak_dbm - self.at(0.0).peak_dbm

    @property
    def _one_step_up_dbm(self) -> float:
        return self._reached_dbm + rising.longest_rise_db(self.bench, self.at(self._reached_dbm))

    def highest_allowed_dbm(self, wanted_dbm: float) -> float:
        """Give the wanted level, or the nearest that the limits allow at the gain measured so far."""
        now = self.at(min(self.level_dbm, self._reached_dbm))
        return rising.highest_allowed_dbm(self.bench, now, self.at(wanted_dbm).tone_dbm) - self.at(0.0).tone_dbm

    def next_level_dbm(self, wanted_dbm: float) -> float:
        """Give the level nearest to the wanted one that can be reached in one step."""
        level_dbm = self.highest_allowed_dbm(min(wanted_dbm, self._one_step_up_dbm))
        return rising.rounded_down_dbm(max(level_dbm, min(self.lowest_dbm + rising.FINEST_DB, self.level_dbm)))

    def approach(self, level_dbm: float, persists: bool = False) -> bool:
        """Rise in safe steps until a level is within one step. Gives False if the limits do not allow it."""
        while level_dbm > self._one_step_up_dbm + rising.FINEST_DB:
            is_near = level_dbm <= self.level_dbm + UNDER_THE_SWEEP_DB + rising.FINEST_DB
            if is_near and not persists and self.bench.permit.foreseen_output(self.at(level_dbm)):
                return False
            next_dbm = self.next_level_dbm(level_dbm)
            if next_dbm < self._reached_dbm + _LEAST_PROGRESS_DB:
                return False
            if next_dbm >= level_dbm - rising.FINEST_DB:  # the sources go no lower
                break
            self.read_fundamentals(next_dbm, _ON_THE_WAY, "probe", self.realisations.index(self._highest))
        return self.bench.permit.foreseen_output(self.at(level_dbm)) is None

    def _ask_before(self, stimulus: Stimulus) -> None:
        """Ask about high power once, for the most that this sweep may come to."""
        policy = self.sweep.levels
        top_dbm = policy.most_input_dbm()
        top = self.at(self.highest_dbm if top_dbm is None else top_dbm)
        most_dbm = policy.most_output_dbm(self.at(0.0))
        most_dbm = rising.peak_output_dbm(self.bench, top) if most_dbm is None else most_dbm
        self.bench.ask_if_above(stimulus.peak_dbm, "input", top.peak_dbm)
        self.bench.ask_if_above(rising.peak_output_dbm(self.bench, stimulus), "output", most_dbm)

    def prepare(self, level_dbm: float) -> None:
        """Get the user's consent, and the receiver ready, for a level."""
        self._ask_before(self.at(level_dbm))
        fundamentals = self.sweep.stimulus.fundamentals(self.seen_hz, self.precision)
        products = self.product_lines(self.sweep.products, self.precision)
        self.receiver.prepare_for(self.at(level_dbm), [*fundamentals, *products])

    def apply(self, level_dbm: float, realisation: int = 0) -> None:
        self.prepare(level_dbm)
        self.bench.apply(self.at(level_dbm, realisation))
        self.level_dbm = level_dbm
        self.follow_tones()

    def warm_up(self) -> None:
        """Wait with RF on, once in a run, at the first level if that is known and else where the probe ended."""
        levels_dbm = self.sweep.levels.levels_dbm
        level_dbm = levels_dbm[0] if levels_dbm else min(self.level_dbm, self.next_level_dbm(self.level_dbm))
        if self.engine.warm_up_s and self.approach(level_dbm):
            self.apply(level_dbm)
            self.bench.wait(self.engine.warm_up_s)
            self.engine.warm_up_s = 0.0

    # Reading

    def take(self, step: Step) -> None:
        if step.reads == "meter" and not self.bench.has_meter:
            return
        self.is_blocked = step.reads != "products" and not self.approach(step.level_dbm, step.persists)
        if self.is_blocked:
            return
        if step.reads == "meter":
            self._level_by_meter(step.level_dbm)
            return
        for realisation in range(len(self.realisations) if step.reads == "all" else 1):
            if not (realisation and self._is_stored(step.level_dbm, realisation)):
                self._read_point(step, realisation)
        if step.reads in ("all", "products"):
            self.mark_complete()

    def _read_point(self, step: Step, realisation: int) -> None:
        if step.reads != "products":
            is_stored = self.point.key(step.level_dbm, self.sweep.stimulus.names[0], realisation) in self._stored
            role = "recheck" if is_stored and step.role == "data" else step.role
            precision = self.fundamentals_precision(step.uncertainty_db)
            levels = self.read_fundamentals(step.level_dbm, precision, role, realisation)
            if step.balances and realisation == 0 and self._balance(levels):
                self.read_fundamentals(step.level_dbm, precision, role)
        if step.reads == "glimpse":
            self.read_judged(_GLIMPSE, "probe")
        elif step.reads != "fundamentals":
            self._read_products(realisation)

    def fundamentals_precision(self, uncertainty_db: float | None = None) -> Precision:
        wanted_db = self._products_precision.uncertainty_db
        if self.sweep.stimulus.width_hz:  # its error enters every ratio
            wanted_db /= 2
        return replace(self.precision, uncertainty_db=min(wanted_db, uncertainty_db or math.inf))

    @property
    def _products_precision(self) -> Precision:
        stimulus = self.sweep.stimulus
        if stimulus.is_total and not stimulus.width_hz:
            return replace(self.precision, uncertainty_db=min(self.procedure.uncertainty, _LINES_OF_MANY_DB))
        return self.precision

    def _read_products(self, realisation: int) -> None:
        """Read the products directly after the fundamentals, so that drift cancels in dBc."""
        if realisation == 0:
            self.engine.read_supply(self.point, self.level_dbm)
        self.read_judged(self._products_precision, "data", realisation, self.sweep.levels.is_one_level)
        judged = self.sweep.judged
        for product in self.unstored([x for x in self.sweep.products if x not in judged], self.level_dbm, realisation):
            earlier = [self.points[dbm].get(product.name) for dbm in self.complete_dbm if dbm <= self.level_dbm]
            was_seen = bool(earlier and earlier[-1] and not earlier[-1].bound)
            most_s = min(self.procedure.max_reading_time, _HIGHER_ORDER_S if was_seen else SHORTEST_S)
            self.read(self.product_lines([product], replace(self.precision, most_s=most_s)), "data", realisation)

    def read_fundamentals(
        self, level_dbm: float, precision: Precision, role: Role, realisation: int = 0
    ) -> list[Level]:
        """Apply a level that is within one step, read its fundamentals, and put their gain on record."""
        self.apply(level_dbm, realisation)
        levels = self.read(self.sweep.stimulus.fundamentals(self.seen_hz, precision), role, realisation)
        stimulus = self.at(level_dbm, realisation)
        if self.at(level_dbm).peak_dbm > self.probed.peak_dbm - rising.FINEST_DB:  # further down they may be noise
            self._note_gain(stimulus, levels, precision.is_rough, may_have_fallen=role == "recheck")
        self._reached_peak_dbm = max(self._reached_peak_dbm, stimulus.peak_dbm)
        if role == "data" and self.first_dbm is None:
            self.first_dbm = level_dbm
        return levels

    def _note_gain(self, stimulus: Stimulus, levels: Sequence[Level], is_rough: bool, may_have_fallen: bool) -> None:
        input_dbm = stimulus.total_dbm if self.sweep.stimulus.width_hz else stimulus.tone_dbm
        ranked = sorted(levels, key=lambda level: (not level.bound, level.level_dbm))
        weakest, strongest = ranked[0], ranked[-1]
        gain_db = strongest.level_dbm - input_dbm
        if not strongest.bound:
            total_dbm = to_db(sum(from_db(level.level_dbm) for level in levels if not level.bound))
            rising.check_output(self.bench, total_dbm, gain_db, strongest, is_rough)
        if not may_have_fallen:
            excused_db = self.probed.apart_db + min(self.probed.apart_db, _SUPPRESSION_DB)
            rising.check_not_fallen(self.bench, weakest, min(weakest.level_dbm + excused_db - input_dbm, gain_db))
        if "level-warning" in strongest.flags or may_have_fallen:  # then the reading may hide some of the gain
            gain_db = max(gain_db, self.bench.gains.nearest(stimulus.total_dbm)[1])
        self.bench.gains.note(stimulus.total_dbm, gain_db)

    # Making the tones equal

    def _level_by_meter(self, level_dbm: float) -> None:
        """Correct each source in turn. An ARB is corrected with a CW tone of the waveform's power."""
        stimulus = self.at(level_dbm)
        tones = [
            Stimulus((hz,), stimulus.tone_dbm, n) for n, hz in enumerate(stimulus.frequencies_hz, stimulus.first_source)
        ]
        if stimulus.waveform:
            tones = [Stimulus((stimulus.centre_hz,), stimulus.total_dbm)]
        self.prepare(level_dbm)
        for tone in tones:
            if self.sweep.measures_the_paths:
                self.engine.read_meter(self.point, tone)
            elif self.sweep.levels.levels_dbm or level_dbm >= self.lowest_dbm + MAX_CORRECTION_DB:
                self.engine.level_by_meter(self.point, tone)
                self.first_dbm = None

    def _surplus_db(self, levels: Sequence[Level]) -> list[float]:
        """Give how far each source's tone comes out over the weakest."""
        named_hz = self.sweep.stimulus.as_named(self.seen_hz)
        outputs_dbm = [levels[named_hz.index(hz)].level_dbm for hz in self.seen_hz]
        return [output_dbm - min(outputs_dbm) for output_dbm in outputs_dbm]

    def _balance(self, levels: Sequence[Level]) -> bool:
        """Turn the stronger sources down to the weakest, if that is needed and can be done. Gives whether it was."""
        surplus_db = self._surplus_db(levels)
        if max(surplus_db) <= EQUAL_DB or self.at(0.0).waveform or self.bench.has_meter:
            return False
        is_wide = any(each.order == 2 for each in self.sweep.products)  # then the DUT's gain may well differ
        has_room = all(db <= MAX_CORRECTION_DB + self.bench.permit.trim_db(n) for n, db in enumerate(surplus_db))
        if has_room and not is_wide:
            self.turn_down(surplus_db)
        elif not self.sweep.levels.is_one_level or self.sweep.levels.levels_dbm:  # a held level tells of it at the end
            self._note_imbalance(surplus_db, was_turned_down=False)
        return has_room and not is_wide

    def turn_down(self, surplus_db: Sequence[float]) -> None:
        """Lower each source by so much. Without a meter, none is ever turned up."""
        for source, by_db in enumerate(surplus_db):
            if by_db:
                self.bench.permit.trim(source, -by_db, "comparison with the other source")
        self._note_imbalance(surplus_db, was_turned_down=True)
        self.first_dbm = None

    def note_any_imbalance(self) -> None:
        """Put on record how unequal the tones have stayed, if two sources without a meter may be the cause."""
        if not (self.at(0.0).waveform or self.bench.has_meter):
            self._note_imbalance(self._surplus_db(self.fundamentals(self.level_dbm)), was_turned_down=False)

    def _note_imbalance(self, surplus_db: Sequence[float], was_turned_down: bool) -> None:
        by_db = max(surplus_db)
        if was_turned_down or by_db > NOTABLE_IMBALANCE_DB:
            self.engine.keep(self.point.note(self.level_dbm, IMBALANCE, by_db))
        if by_db <= NOTABLE_IMBALANCE_DB:
            return
        outcome = " and was turned down" if was_turned_down else " than another"
        self.bench.warn(
            "tone-imbalance",
            f"At {format_hz(self.point.frequency_hz)}, the tone of source {surplus_db.index(by_db) + 1} came out"
            f" {by_db:.1f} dB stronger{outcome}. Output intercepts hold, but the gain and whatever rests on the input"
            " may be off by as much. Correct the losses or run `through`; or, if the DUT's gain slopes, narrow the"
            " spacing.",
            self.point.frequency_hz,
        )
