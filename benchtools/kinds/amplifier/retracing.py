"""The upper levels of a two-tone sweep again, at another spacing. Their products are strong, so this is quick."""

from collections.abc import Iterable, Iterator

import numpy as np

from benchtools.bench.sweeps.plan import Done, Place
from benchtools.bench.sweeps.rising import approach_dbm, may_rise, should_stop
from benchtools.bench.sweeps.tuning import BLIND_INPUT_DBM, level_each_by_meter
from benchtools.kinds.amplifier.approach import MOST_UNKNOWN_DBM, Approach
from benchtools.readings import Reading

RETRACED_LEVELS = 6

_HIGHEST_CI_DB = 48.0
_LEAST_SPAN_DB = 8.0


def levels_to_retrace(readings: Iterable[Reading], first: Place) -> list[float]:
    """Some of the levels of the first sweep, up to its top. None of them if it showed too few products."""
    lines = {(each.input_dbm, each.line): each for each in readings if each.key == first.key(each.input_dbm, each.line)}
    ci_db = {
        level_dbm: tone.level_dbm - product.level_dbm
        for (level_dbm, name), product in lines.items()
        if name == "im3_upper" and not product.bound and (tone := lines.get((level_dbm, "f2")))
    }
    if len(ci_db) < 3:
        return []
    levels_dbm = np.array(sorted(ci_db))
    low_dbm = min([levels_dbm[-1] - _LEAST_SPAN_DB, *(each for each in ci_db if ci_db[each] <= _HIGHEST_CI_DB)])
    wanted_dbm = np.linspace(max(low_dbm, levels_dbm[0]), levels_dbm[-1], RETRACED_LEVELS)
    return sorted({float(levels_dbm[np.abs(levels_dbm - each).argmin()]) for each in wanted_dbm})


def retrace(approach: Approach, place: Place, levels_dbm: list[float], done: Done) -> Iterator[Reading]:
    if not levels_dbm or place.key(levels_dbm[-1], "im3_upper") in done:
        return
    pair, arrival = yield from approach.pair(place, min(BLIND_INPUT_DBM, levels_dbm[0]), MOST_UNKNOWN_DBM)
    bench, now, curve = pair.receiver.bench, pair.stimulus.at(arrival.tone_dbm), list[tuple[float, float]]()
    pair.receiver.attenuator.begin_sweep(now.at(levels_dbm[-1]))
    for wanted_dbm in levels_dbm:
        level_dbm = yield from approach_dbm(bench, now, wanted_dbm, pair.read_tones)
        level_dbm = wanted_dbm if abs(level_dbm - wanted_dbm) < 0.011 else level_dbm
        if (curve and level_dbm <= now.tone_dbm) or not may_rise(bench, now := now.at(level_dbm), False):
            break
        if not curve:
            yield from level_each_by_meter(pair.receiver, place, now, pair.tones_hz[0])
        tones = yield from pair.read_level(level_dbm, {})
        curve.append((level_dbm, tones[0].level_dbm))
        if should_stop(bench, curve, tones):
            break
