"""Finding the levels of a two-tone sweep: where the intercept is best read, and down to a C/I if that is asked."""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from itertools import pairwise, takewhile

from benchtools.bench.reading.lines import Level
from benchtools.bench.reading.looks import time_needed_s
from benchtools.bench.sweeps.pair import Pair
from benchtools.bench.sweeps.rising import (
    LEAST_RISE_DB,
    approach_dbm,
    highest_allowed_dbm,
    next_level_dbm,
    should_stop,
    warn_of_limit,
)
from benchtools.bench.sweeps.tuning import Arrival, level_each_by_meter
from benchtools.fitting.two_tone import KEEPS_PACE, source_im
from benchtools.kinds.amplifier.approach import CLOSELY_DB, equalised
from benchtools.kinds.amplifier.find_one_tone import compression_db
from benchtools.readings import Reading

LOW_CI_DB, _HIGH_CI_DB = 38.0, 56.0  # between these, the next order hardly counts and the product is quickly read
_DEEPEST_CI_DB = 34.0  # the peaks are still under P1dB
_NEAR_CI_DB = 66.0
_SAFE_CI_DB = 28.0
_STEEPEST_CI = 5.0  # dB for each dB of drive, as near a hard limiter's knee
_PACE = 0.4
_CI_STEP_DB = 4.5
_LEVELS = 5
_SPAN_DB = 8.0
_NARROWEST_SPAN_DB = 5.0
_QUICK_S, _SLOW_S = 0.1, 1.0
_LINEAR_DB = 0.5  # of compression


@dataclass
class TwoToneSearch:
    pair: Pair
    arrival: Arrival
    _is_stopped: bool = False
    """A limit, a source or the DUT allows no higher level."""
    _is_limited: bool = False
    _kept_pace: bool = False

    def run(self, start_dbm: float, is_known: Callable[[], bool], deepest_ci_db: float | None) -> Iterator[Reading]:
        """Climb, measure the intercept, and go on down to `deepest_ci_db` if that is given."""
        pair = self.pair
        first_dbm = yield from self._climb(start_dbm)
        yield from level_each_by_meter(pair.receiver, pair.place, pair.stimulus.at(first_dbm), pair.tones_hz[0])
        yield from self._read(first_dbm)
        yield from self._rise(LOW_CI_DB, is_known)
        if deepest_ci_db is not None:
            yield from self._rise_until_quick_to_test(max(deepest_ci_db, LOW_CI_DB))
        if (yield from pair.test_analyzer()):
            yield from self._rise(LOW_CI_DB, is_known)
        for ci_db in (LOW_CI_DB, _DEEPEST_CI_DB):
            if is_known():
                break
            yield from self._rise(ci_db, is_known)
            for level_dbm in takewhile(lambda _: not is_known(), self._more_levels()):
                yield from self._read(level_dbm)
        if deepest_ci_db is not None:
            yield from self._rise(deepest_ci_db, None)
        top_dbm = pair.levels_dbm[-1]
        if self._kept_pace and not is_known():
            finding = source_im(KEEPS_PACE)
            pair.receiver.bench.warn(finding.code, finding.message, pair.place.frequency_hz)
        is_short = self.ci_db(top_dbm) > deepest_ci_db if deepest_ci_db else not is_known()
        if self._is_limited and is_short:
            warn_of_limit(pair.receiver.bench, pair.stimulus.at(top_dbm), "the products are best read")
        yield from pair.recheck(pair.levels_dbm[len(pair.levels_dbm) // 2])

    def ci_db(self, level_dbm: float) -> float:
        """Of the worse product that was read. It is the least that C/I can be, where that is in the noise."""
        return self._tone_dbm(level_dbm) - max(each.level_dbm for each in self.pair.judged(level_dbm))

    def _tone_dbm(self, level_dbm: float) -> float:
        return sum(self.pair.seen[name][level_dbm].level_dbm for name in ("f1", "f2")) / 2

    def _is_compressed(self, level_dbm: float) -> bool:
        curve = [(each, self._tone_dbm(each)) for each in sorted(self.pair.seen["f2"])]
        return compression_db(curve, (level_dbm, self._tone_dbm(level_dbm))) > _LINEAR_DB

    def _next_dbm(self, level_dbm: float, wanted_dbm: float) -> float:
        """On the raster of a receiver's coarse levels, so that its rounding is the same in every tone."""
        bench, raster_db = self.pair.receiver.bench, self.pair.receiver.analyzer.detection.resolution_db
        next_dbm = next_level_dbm(bench, self.pair.stimulus.at(level_dbm), wanted_dbm)
        snapped_dbm = round(raster_db * math.floor(next_dbm / raster_db + 1e-6), 2) if raster_db else next_dbm
        return snapped_dbm if snapped_dbm >= bench.permit.lowest_tone_dbm(self.pair.stimulus) else next_dbm

    def _fall(self, levels_dbm: list[float]) -> float | None:
        """How fast C/I fell over the last two of these levels, in dB for each dB. None unless both show the product."""
        last = levels_dbm[-2:]
        if len(last) < 2 or any(all(each.bound for each in self.pair.judged(level_dbm)) for level_dbm in last):
            return None
        return (self.ci_db(last[0]) - self.ci_db(last[1])) / (last[1] - last[0])

    def _climb(self, start_dbm: float) -> Generator[Reading, None, float]:
        """Glance at a product on the way up, in steps that its C/I shows to be harmless. Gives the first level."""
        pair, levels_dbm, first = self.pair, list[float](), self.pair.stimulus.at(self.arrival.tone_dbm)
        next_dbm = yield from approach_dbm(pair.receiver.bench, first, start_dbm, pair.read_tones)
        next_dbm = self._next_dbm(next_dbm, next_dbm)
        while True:
            tones = yield from pair.read_tones(level_dbm := next_dbm, CLOSELY_DB, "data" if levels_dbm else "probe")
            if not levels_dbm and equalised(pair, self.arrival, [tone.level_dbm for tone in tones]):
                tones = yield from pair.read_tones(level_dbm, CLOSELY_DB, "probe")
            product = yield from pair.glance(level_dbm)
            levels_dbm.append(level_dbm)
            ci_db, fall = self.ci_db(level_dbm), self._fall(levels_dbm)
            # A product that keeps pace with the tones is the sources', and says nothing of the DUT.
            self._kept_pace |= fall is not None and abs(fall) < _PACE and self._fall(levels_dbm[:-1]) is None
            is_near = not product.bound and (ci_db <= LOW_CI_DB + 4 or (ci_db <= _NEAR_CI_DB and (fall or 0.0) > 1))
            if is_near or self._is_compressed(level_dbm) or any(tone.flags for tone in tones):
                break
            rise_db = min(max((ci_db - _SAFE_CI_DB) / _STEEPEST_CI, 3.0), 10.0)
            if (next_dbm := self._next_dbm(level_dbm, level_dbm + rise_db)) < level_dbm + 1:
                break
        return self._first_level_dbm(level_dbm, product, max(fall or 0.0, 2.0))

    def _first_level_dbm(self, level_dbm: float, product: Level, fall: float) -> float:
        """From the last glance of the climb, leaving room for a span of levels under any limit."""
        pair, ci_db = self.pair, self.ci_db(level_dbm)
        wanted_dbm = level_dbm + (0.0 if product.bound else (ci_db - _HIGH_CI_DB) / fall)
        if not product.bound:  # higher, if the product would be slow to read there
            time_s = time_needed_s(product.noise_over_tone_s(), pair.procedure.uncertainty)
            quick_dbm = level_dbm + 10 * math.log10(time_s / _QUICK_S) / (fall + 1)
            wanted_dbm = max(
                wanted_dbm, min(quick_dbm, level_dbm + (ci_db - _DEEPEST_CI_DB) / fall - _NARROWEST_SPAN_DB)
            )
        top_dbm = highest_allowed_dbm(pair.receiver.bench, pair.stimulus.at(level_dbm), wanted_dbm + _SPAN_DB)
        span_db = _SPAN_DB if product.bound or self._is_compressed(level_dbm) else _NARROWEST_SPAN_DB
        top_dbm = level_dbm if self._is_compressed(level_dbm) else top_dbm
        return self._next_dbm(level_dbm, min(wanted_dbm, top_dbm - span_db))

    def _read(self, level_dbm: float) -> Iterator[Reading]:
        pair = self.pair
        tones = yield from pair.read_tones(level_dbm, min(CLOSELY_DB, pair.procedure.uncertainty))
        yield from pair.read_products(level_dbm, {})
        if level_dbm == pair.levels_dbm[-1]:
            self._is_stopped |= should_stop(
                pair.receiver.bench, [(x, self._tone_dbm(x)) for x in pair.levels_dbm], tones
            )

    def _rise(self, ci_db: float, is_known: Callable[[], bool] | None) -> Iterator[Reading]:
        """Until C/I has fallen to `ci_db`. With `is_known`, the DUT stays linear and the rise may end sooner."""
        pair = self.pair
        while not self._is_stopped:
            level_dbm, count = pair.levels_dbm[-1], len(pair.levels_dbm)
            is_seen = not all(each.bound for each in pair.judged(level_dbm))
            if is_seen and self.ci_db(level_dbm) <= ci_db + 1 * bool(is_known):
                return
            if is_known and (self._is_compressed(level_dbm) or (count >= _LEVELS and is_known())):
                return
            left_db = self.ci_db(level_dbm) - ci_db if is_seen and is_known else math.inf
            rise_db = min(_CI_STEP_DB, left_db) / max(self._fall(pair.levels_dbm) or 0.0, 2.0)
            if is_known and count < _LEVELS:  # leave room for enough levels under a limit
                top_dbm = highest_allowed_dbm(
                    pair.receiver.bench, pair.stimulus.at(level_dbm), level_dbm + _SPAN_DB * 2
                )
                rise_db = min(rise_db, (top_dbm - level_dbm) / (_LEVELS - count))
            next_dbm = self._next_dbm(level_dbm, level_dbm + max(rise_db, 2 * LEAST_RISE_DB))
            self._is_stopped = self._is_limited = next_dbm < level_dbm + LEAST_RISE_DB
            if not self._is_stopped:
                yield from self._read(next_dbm)

    def _rise_until_quick_to_test(self, least_ci_db: float) -> Iterator[Reading]:
        """A DUT that compresses early has weak products while it is linear. The sweep will go higher in any case."""
        pair = self.pair
        while not self._is_stopped and pair.test_time_s(top_dbm := pair.levels_dbm[-1]) > _SLOW_S:
            if (ci_db := self.ci_db(top_dbm)) <= least_ci_db:
                return
            yield from self._rise(max(ci_db - 1, least_ci_db), None)

    def _more_levels(self) -> list[float]:
        """Lower ones help most, and come first if they are quick to read. Then one between each two of the lowest."""
        pair = self.pair
        levels_dbm = [each for each in pair.levels_dbm if pair.test_time_s(each) < math.inf][: 2 * _LEVELS]
        between_dbm = [self._next_dbm(b, (a + b) / 2) for a, b in pairwise(levels_dbm) if b - a > 0.9]
        times_s, slope = {}, 1 + min(max(self._fall(levels_dbm[:2]) or 2.0, 0.0), 4.0)
        for drop_db in (2.0, 4.0, 6.0, 9.0) if levels_dbm and levels_dbm[0] == pair.levels_dbm[0] else ():
            weakest = min(pair.judged(levels_dbm[0]), key=lambda each: each.level_dbm)
            level_dbm = self._next_dbm(levels_dbm[0], levels_dbm[0] - drop_db)
            times_s[level_dbm] = time_needed_s(weakest.noise_over_tone_s(slope * drop_db), pair.procedure.uncertainty)
        quick_dbm, slow_dbm = ([x for x in times_s if times_s[x] < most_s] for most_s in (_QUICK_S / 5, _SLOW_S))
        return [each for each in dict.fromkeys([*quick_dbm, *between_dbm, *slow_dbm]) if each not in pair.levels_dbm]
