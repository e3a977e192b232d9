"""The PIM procedures: an acceptance test, the set-up's residual, and a check on a known standard."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from benchtools.bench.permission.limits import Demand
from benchtools.bench.reading.lines import Level, Line
from benchtools.bench.reading.looks import time_needed_s
from benchtools.bench.reading.receiver import Receiver
from benchtools.bench.sweeps.carriers import (
    apply_levelled,
    bring_up_carriers,
    confirm_carriers,
    find_product,
    with_evidence,
)
from benchtools.bench.sweeps.plan import Done, Plan, check_size
from benchtools.config.bench import BenchConfig
from benchtools.kinds.pim.pairs import Pair, choose_pairs
from benchtools.kinds.pim.schema import PimProcedure
from benchtools.readings import Reading
from benchtools.units import Band, format_hz, from_db, to_db

_RECORD_POINTS = 1001
_RECORD_NOISE_BELOW_DB = 28.0
_RECORD_RBW_HZ = (100.0, 10e3)
LOOK_BELOW_DB = 8.0  # a product further under the limit than this need not be read to the full precision
_BLANK_S = 1.0
_BLANK_DB = 0.5
_ROUGH_DB = 0.3
_USUAL_NOISE_DBM_HZ = -160.0  # with a preamplifier, at the part's port
_USUAL_SLOPE = 2.5


def plan_pim(procedure: PimProcedure, bench: BenchConfig, part_dbm: float, limit_dbm: float | None = None) -> Plan:
    """Plan a test of a part, the residual or a standard.

    `part_dbm` is the PIM to expect, for the plan's time. With a `limit_dbm`, readings are cut to its needs.
    """
    pairs, rx = choose_pairs(procedure, bench)
    fixed, products_hz, levels = pairs[0], [pair.line().frequency_hz for pair in pairs], len(pairs)
    demands = [Demand(pair.at(procedure.power), "power", procedure.power, procedure.power, 0.0) for pair in pairs]
    steps = [
        f"Two tones of {procedure.power:.4g} dBm at {format_hz(fixed.f1_hz)} and {format_hz(fixed.f2_hz)}; "
        f"order {fixed.order} at {format_hz(products_hz[0])}"
    ]
    if procedure.mode == "swept":
        steps.append(
            f"Each tone swept in turn, in {format_hz(procedure.sweep_step)} steps: {len(pairs) - 1} pairs, with"
            f" products from {Band(min(products_hz), max(products_hz))}"
        )
    if record_s := procedure.duration if procedure.mode == "time" else 0.0:
        steps.append(f"Peak hold for {record_s:g} s")
    if slope := procedure.slope:
        demands.append(Demand(fixed.at(slope.levels_dbm[-1]), "slope.stop", slope.levels_dbm[-1], slope.start, 0.0))
        steps.append(f"Slope: {slope}")
        levels += len(slope.levels_dbm)
    check_size(readings := 2 * levels + (procedure.sweeps_in_time if record_s else 0))
    return Plan(
        steps=tuple(steps),
        demands=demands,
        analyzer_hz=[*products_hz, *(hz for pair in pairs for hz in (pair.f1_hz, pair.f2_hz))],
        readings=readings,
        levels=levels,
        weak_readings=levels + (procedure.mode == "time") + 1,
        measure=partial(_measure, procedure, pairs, rx, limit_dbm),
        fixed_s=record_s,
        listening_s=_listening_s(procedure, pairs, rx, part_dbm),
    )


def _listening_s(procedure: PimProcedure, pairs: list[Pair], rx: Band, part_dbm: float) -> tuple[float, float]:
    """The time spent on weak lines: for a good part on a usual analyzer; and the most beyond `Plan.weak_readings`."""
    most_s, blank_s = procedure.max_reading_time, min(_BLANK_S, procedure.max_reading_time)
    sweep_dbm = procedure.slope.levels_dbm if procedure.slope else ()
    lines_dbm = [*(part_dbm + _USUAL_SLOPE * (dbm - procedure.power) for dbm in sweep_dbm), *[part_dbm] * len(pairs)]
    times_s = (time_needed_s(from_db(min(_USUAL_NOISE_DBM_HZ - dbm, 50)), procedure.uncertainty) for dbm in lines_dbm)
    next_order_s = blank_s * len(sweep_dbm) * (pairs[0].line(pairs[0].order + 2).frequency_hz in rx)
    always_s = blank_s * len(pairs) + next_order_s
    return always_s + sum(min(each_s, most_s) for each_s in times_s), always_s


def _measure(
    procedure: PimProcedure, pairs: list[Pair], rx: Band, limit_dbm: float | None, receiver: Receiver, done: Done
) -> Iterator[Reading]:
    """Bring the carriers up, listen with them off, read the products, and show that the bench was alive to the end."""
    bench, fixed, slope, power_dbm = receiver.bench, pairs[0], procedure.slope, procedure.power
    top = fixed.at(max(power_dbm, slope.levels_dbm[-1] if slope else -math.inf))
    carriers = yield from bring_up_carriers(receiver, fixed.place("probe"), top, fixed.line().frequency_hz)
    errors = [carrier.offset_hz / tone_hz for carrier, tone_hz in zip(carriers, top.frequencies_hz, strict=True)]
    all_seen = all(carrier.leak_dbm is not None for carrier in carriers)
    shift_hz = 0.0 if all_seen else find_product(receiver, top, fixed.line())

    def seen(pair: Pair, order: int | None = None) -> Line:
        """Where the analyzer has a product, the sources' frequency errors allowed for."""
        line = replace(pair, f1_hz=pair.f1_hz * (1 + errors[0]), f2_hz=pair.f2_hz * (1 + errors[1])).line(order)
        return replace(line, frequency_hz=line.frequency_hz + shift_hz)

    bench.off()
    for pair in pairs:
        blank = receiver.read(seen(pair), _BLANK_DB, min(_BLANK_S, procedure.max_reading_time))
        yield pair.place().reading(power_dbm, "carriers_off", blank, "check")
    most_s = _reading_time_s(procedure, limit_dbm, blank)
    if procedure.warm_up:
        bench.apply(fixed.at(power_dbm))
        bench.wait(procedure.warm_up)
    place = fixed.place("pim_slope")
    times_s = {seen(fixed): procedure.max_reading_time, seen(fixed, fixed.order + 2): min(_BLANK_S, most_s)}
    for level_dbm, line in itertools.product(slope.levels_dbm if slope else (), times_s):
        if line.frequency_hz in rx and place.key(level_dbm, line.name) not in done:
            yield from apply_levelled(bench, fixed.place("probe"), fixed.at(level_dbm))
            yield place.reading(level_dbm, line.name, receiver.read(line, procedure.uncertainty, times_s[line]))
    for pair in pairs:
        if pair.place().key(power_dbm, pair.line().name) not in done:
            yield from apply_levelled(bench, pair.place("probe"), pair.at(power_dbm))
            level = receiver.read(seen(pair), procedure.uncertainty, most_s)
            if level.bound and pair is fixed:  # to see anything at all shows that the bench is alive
                level = receiver.read(seen(pair), _ROUGH_DB, procedure.max_reading_time)
            yield pair.place().reading(power_dbm, pair.line().name, with_evidence(bench, level))
    if procedure.mode == "time":
        yield from apply_levelled(bench, fixed.place("probe"), fixed.at(power_dbm))
        yield from _record(procedure, receiver, fixed, seen(fixed), blank, done)
        after = receiver.read(seen(fixed), _ROUGH_DB, procedure.max_reading_time)
        yield fixed.place().reading(power_dbm, "after_record", with_evidence(bench, after), "check")
    yield from confirm_carriers(receiver, fixed.place("probe"), top, carriers)


def _reading_time_s(procedure: PimProcedure, limit_dbm: float | None, blank: Level) -> float:
    """The time to allow a reading: enough for the wanted uncertainty near the limit.

    RF stays on no longer than the verdict needs.
    """
    if limit_dbm is None:
        return procedure.max_reading_time
    noise_over_tone_s = from_db(blank.floor_dbm - limit_dbm + LOOK_BELOW_DB) / blank.rbw_hz
    return min(max(time_needed_s(noise_over_tone_s, procedure.uncertainty), 0.1), procedure.max_reading_time)


def _record(
    procedure: PimProcedure, receiver: Receiver, pair: Pair, line: Line, blank: Level, done: Done
) -> Iterator[Reading]:
    """Record PIM against time, as the peak of each sweep. The time between sweeps is counted from their stamps."""
    bench, place = receiver.bench, pair.place("pim_time")
    density_dbm = blank.floor_dbm - to_db(blank.rbw_hz)
    limit_dbm = procedure.limit.dbm(procedure.power) if procedure.limit else density_dbm + 60
    rbw_hz = receiver.analyzer.rbw_at_most(
        float(np.clip(from_db(limit_dbm - _RECORD_NOISE_BELOW_DB - density_dbm), *_RECORD_RBW_HZ))
    )
    sweeps = procedure.sweeps_in_time
    settings = replace(
        receiver.attenuator.settings(line.frequency_hz, rbw_hz, time_s=procedure.duration / sweeps),
        points=_RECORD_POINTS,
        peak_detector=True,
    )
    bench.hold_alignment()
    for draw in range(sweeps):
        if place.key(procedure.power, line.name, draw) not in done:
            recoveries, trace = bench.recoveries, bench.observe(partial(bench.sweep, settings))
            peak_dbm = to_db(float(trace.powers_mw.max())) + receiver.loss_db(line.frequency_hz)
            flags = receiver.flags_of(trace) | ({"peak", "gap"} if bench.recoveries > recoveries else {"peak"})
            floor_dbm = density_dbm + to_db(rbw_hz)
            level = replace(Level.of_trace(trace, peak_dbm, flags), uncertainty_db=0.0, floor_dbm=floor_dbm)
            yield place.reading(procedure.power, line.name, level, draw=draw)
