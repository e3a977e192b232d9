"""The PIM procedures: an acceptance test, the set-up's residual, and a check on a known standard."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchtools.config.bands import band_plan
from benchtools.config.bench import BenchConfig
from benchtools.config.procedure import PimProcedure
from benchtools.errors import InputError
from benchtools.instruments.limits import Demand
from benchtools.instruments.stimulus import Stimulus
from benchtools.measure.level import Level, Line, Receiver, time_needed_s
from benchtools.measure.pim_carriers import (
    apply_levelled,
    bring_up_carriers,
    confirm_carriers,
    evidence,
    follow_off_frequency,
)
from benchtools.measure.plan import Done, Place, Plan, check_size
from benchtools.measure.search import locate
from benchtools.readings import Reading, product_name
from benchtools.units import Band, format_hz, from_db, to_db

_HIGHEST_ORDER = 25
_RECORD_SWEEP_S = 1.0
_RECORD_POINTS = 1001
_RECORD_NOISE_BELOW_DB = 28.0
_RECORD_RBW_HZ = (100.0, 10e3)
_LOOK_BELOW_DB = 8.0  # a product further under the limit than this need not be read to the full precision
_BLANK_S = 1.0
_SEARCH_HZ = 100e3
_ON_FREQUENCY_HZ = 4.0


@dataclass(frozen=True)
class Pair:
    """Two tones, and the product of theirs that is judged."""

    f1_hz: float
    f2_hz: float
    order: int
    side: str
    sweep: str = "pim"

    def line(self, order: int | None = None) -> Line:
        order, spacing_hz = order or self.order, self.f2_hz - self.f1_hz
        steps = order // 2 * spacing_hz
        frequency_hz = self.f1_hz - steps if self.side == "lower" else self.f2_hz + steps
        return Line(product_name(order, self.side), frequency_hz, min(spacing_hz, 1e6), is_product=True)

    def at(self, tone_dbm: float) -> Stimulus:
        return Stimulus((self.f1_hz, self.f2_hz), tone_dbm)

    def place(self, sweep: str | None = None) -> Place:
        return Place(sweep or self.sweep, (self.f1_hz + self.f2_hz) / 2, self.f2_hz - self.f1_hz)


def _landing(f1_hz: float, f2_hz: float, rx: Band, order: int | None) -> Pair | None:
    """The lowest order that lands in the band, or the one asked for."""
    orders = [order] if order else range(3, _HIGHEST_ORDER + 1, 2)
    pairs = (Pair(f1_hz, f2_hz, each, side) for each in orders for side in ("lower", "upper"))
    return next((pair for pair in pairs if pair.line().frequency_hz in rx), None)


def suggest(tx: Band, rx: Band, order: int | None) -> Pair | None:
    """Tones for the lowest order that reaches into the band, with the product in the middle of its reach."""
    below = rx.low_hz < tx.low_hz
    near_hz, far_hz = (
        (tx.low_hz - rx.high_hz, tx.low_hz - rx.low_hz) if below else (rx.low_hz - tx.high_hz, rx.high_hz - tx.high_hz)
    )
    for each in [order] if order else range(3, _HIGHEST_ORDER + 1, 2):
        reach_hz = each // 2 * (tx.high_hz - tx.low_hz)
        if reach_hz > near_hz:
            spacing_hz = round((near_hz + min(reach_hz, far_hz)) / 2 / (each // 2), -3)
            if below:
                return Pair(tx.low_hz, tx.low_hz + spacing_hz, each, "lower")
            return Pair(tx.high_hz - spacing_hz, tx.high_hz, each, "upper")
    return None


def _overlap(first: Band, second: Band, name: str) -> Band:
    both = Band(max(first.low_hz, second.low_hz), min(first.high_hz, second.high_hz))
    if both.low_hz > both.high_hz:
        raise InputError(
            f"Refused: the procedure's {name} band, {first}, is outside the bench's, {second}. Use the bench for that"
            " band."
        )
    return both


def choose_pairs(procedure: PimProcedure, bench: BenchConfig) -> tuple[list[Pair], Band]:
    """The fixed pair first; in swept mode then f1 upward and f2 downward, the other parked at its edge."""
    if bench.pim is None or len(bench.sources) < 2:
        raise InputError(
            "Refused: a PIM test needs two sources and a [pim] table in the bench file. Without a receive filter the "
            "carriers would go straight to the analyzer. RF was not turned on."
        )
    named = band_plan(procedure.band) if procedure.band else bench.pim
    tx, rx = (_overlap(named.tx, bench.pim.tx, "transmit"), _overlap(procedure.rx or named.rx, bench.pim.rx, "receive"))
    better = fixed = suggest(tx, rx, procedure.order)
    if procedure.f1 or procedure.f2:
        low_hz, high_hz = sorted((procedure.f1 or tx.low_hz, procedure.f2 or tx.high_hz))
        fixed = _landing(low_hz, high_hz, rx, procedure.order)
    if fixed is None:
        hint = "No two tones of this transmit band reach it."
        if better := better or suggest(tx, rx, None):
            hint = (
                f'Try f1 = "{format_hz(better.f1_hz)}" and f2 = "{format_hz(better.f2_hz)}", '
                f"whose order {better.order} lands at {format_hz(better.line().frequency_hz)}."
            )
        which = f"of order {procedure.order} " if procedure.order else ""
        raise InputError(f"Refused: no product {which}of these tones lands in the receive band, {rx}. {hint}")
    pairs = [fixed]
    if procedure.mode == "swept":
        check_size(6 * (tx.high_hz - tx.low_hz) / procedure.sweep_step)
        offsets_hz = np.arange(0, tx.high_hz - tx.low_hz, procedure.sweep_step).tolist()
        swept = [Pair(tx.low_hz + offset, tx.high_hz, fixed.order, fixed.side, "pim_f1") for offset in offsets_hz]
        swept += [Pair(tx.low_hz, tx.high_hz - offset, fixed.order, fixed.side, "pim_f2") for offset in offsets_hz]
        pairs += [pair for pair in swept if pair.line().frequency_hz in rx]
    return pairs, rx


def plan_pim(procedure: PimProcedure, bench: BenchConfig) -> Plan:
    pairs, rx = choose_pairs(procedure, bench)
    fixed, slope, products_hz = pairs[0], procedure.slope, [pair.line().frequency_hz for pair in pairs]
    demands = [Demand(pair.at(procedure.power), "power", procedure.power, procedure.power, 0.0) for pair in pairs]
    steps = [
        f"Two tones of {procedure.power:g} dBm at {format_hz(fixed.f1_hz)} and {format_hz(fixed.f2_hz)}; "
        f"order {fixed.order} at {format_hz(fixed.line().frequency_hz)}"
    ]
    steps += (
        [
            f"Each tone swept in turn, in {format_hz(procedure.sweep_step)} steps: {len(pairs) - 1} pairs, with"
            f" products from {Band(min(products_hz), max(products_hz))}"
        ]
        if procedure.mode == "swept"
        else []
    )
    record_s = procedure.duration if procedure.mode == "time" else 0.0
    steps += [f"Peak hold for {record_s:g} s"] if record_s else []
    levels = len(pairs)
    if slope:
        demands.append(Demand(fixed.at(slope.levels_dbm[-1]), "slope.stop", slope.levels_dbm[-1], slope.start, 0.0))
        steps.append(f"Slope: {slope.start:g} to {slope.levels_dbm[-1]:g} dBm in {slope.step:g} dB steps")
        levels += len(slope.levels_dbm)
    check_size(readings := 2 * levels + math.ceil(record_s / _RECORD_SWEEP_S))
    analyzer_hz = [hz for pair in pairs for hz in (pair.line().frequency_hz, pair.f1_hz, pair.f2_hz)]
    return Plan(
        tuple(steps),
        demands,
        analyzer_hz,
        readings,
        levels,
        levels,
        partial(measure_pim, procedure, pairs, rx),
        record_s,
    )


def measure_pim(
    procedure: PimProcedure, pairs: list[Pair], rx: Band, receiver: Receiver, done: Done
) -> Iterator[Reading]:
    bench, fixed, slope = receiver.bench, pairs[0], procedure.slope
    top = fixed.at(max(procedure.power, slope.levels_dbm[-1] if slope else -math.inf))
    carriers = yield from bring_up_carriers(receiver, fixed.place("probe"), top, fixed.line().frequency_hz)
    errors = [carrier.offset_hz / tone_hz for carrier, tone_hz in zip(carriers, top.frequencies_hz, strict=True)]
    shift_hz = (
        0.0 if all(carrier.leak_dbm is not None for carrier in carriers) else _find_product(receiver, top, fixed.line())
    )

    def seen(pair: Pair, order: int | None = None) -> Line:
        line = replace(pair, f1_hz=pair.f1_hz * (1 + errors[0]), f2_hz=pair.f2_hz * (1 + errors[1])).line(order)
        return replace(line, frequency_hz=line.frequency_hz + shift_hz)

    bench.off()
    for pair in pairs:
        blank = receiver.read(seen(pair), 0.5, min(_BLANK_S, procedure.max_reading_time))
        yield pair.place().reading(procedure.power, "carriers_off", blank, "check")
    most_s = _reading_time_s(procedure, blank)
    if procedure.warm_up:
        bench.apply(fixed.at(procedure.power))
        bench.wait(procedure.warm_up)
    for level_dbm in slope.levels_dbm if slope else ():
        for line in (seen(fixed), seen(fixed, fixed.order + 2)):
            if line.frequency_hz in rx and fixed.place("pim_slope").key(level_dbm, line.name) not in done:
                yield from apply_levelled(bench, fixed.place("probe"), fixed.at(level_dbm))
                slope_s = procedure.max_reading_time if line.name == fixed.line().name else min(_BLANK_S, most_s)
                yield fixed.place("pim_slope").reading(
                    level_dbm, line.name, receiver.read(line, procedure.uncertainty, slope_s)
                )
    for pair in pairs:
        if pair.place().key(procedure.power, pair.line().name) not in done:
            yield from apply_levelled(bench, pair.place("probe"), pair.at(procedure.power))
            level = receiver.read(seen(pair), procedure.uncertainty, most_s)
            if level.bound and pair is fixed:  # to see anything at all shows that the bench is alive
                level = receiver.read(seen(pair), 0.3, procedure.max_reading_time)
            yield pair.place().reading(
                procedure.power, pair.line().name, replace(level, flags=level.flags | evidence(bench))
            )
    if procedure.mode == "time":
        yield from apply_levelled(bench, fixed.place("probe"), fixed.at(procedure.power))
        yield from _record(procedure, receiver, fixed, seen(fixed), blank, done)
        after = receiver.read(seen(fixed), 0.3, procedure.max_reading_time)
        yield fixed.place().reading(
            procedure.power, "after_record", replace(after, flags=after.flags | evidence(bench)), "check"
        )
    yield from confirm_carriers(receiver, fixed.place("probe"), top, carriers)


def _find_product(receiver: Receiver, tones: Stimulus, line: Line) -> float:
    """With no carrier to be seen, only the product itself can show that the references differ."""
    receiver.bench.apply(tones)
    found_hz = locate(receiver, line.frequency_hz, _SEARCH_HZ, 300.0)
    if found_hz is None or abs(found_hz - line.frequency_hz) < _ON_FREQUENCY_HZ:
        return 0.0
    at_found, in_place = (receiver.read(each, 0.3, _BLANK_S) for each in (replace(line, frequency_hz=found_hz), line))
    receiver.bench.off()
    without = receiver.read(replace(line, frequency_hz=found_hz), 0.3, _BLANK_S)
    if at_found.level_dbm < max(without.level_dbm + 6, in_place.level_dbm + 0.5):  # an outside signal
        return 0.0
    follow_off_frequency(receiver)
    return found_hz - line.frequency_hz


def _reading_time_s(procedure: PimProcedure, blank: Level) -> float:
    """Enough for the wanted uncertainty near the limit. RF stays on no longer than the verdict needs."""
    if procedure.limit is None or procedure.kind != "pim":
        return procedure.max_reading_time
    noise_over_tone_s = from_db(blank.floor_dbm - procedure.limit.dbm(procedure.power) + _LOOK_BELOW_DB) / blank.rbw_hz
    return min(max(time_needed_s(noise_over_tone_s, procedure.uncertainty), 0.1), procedure.max_reading_time)


def _record(
    procedure: PimProcedure, receiver: Receiver, pair: Pair, line: Line, blank: Level, done: Done
) -> Iterator[Reading]:
    """Against time: one reading a sweep, holding its peak. The time between sweeps is counted from their stamps."""
    bench, place = receiver.bench, pair.place("pim_time")
    density_dbm = blank.floor_dbm - to_db(blank.rbw_hz)
    limit_dbm = procedure.limit.dbm(procedure.power) if procedure.limit else density_dbm + 60
    rbw_hz = receiver.analyzer.rbw_at_most(
        float(np.clip(from_db(limit_dbm - _RECORD_NOISE_BELOW_DB - density_dbm), *_RECORD_RBW_HZ))
    )
    sweeps = math.ceil(procedure.duration / min(_RECORD_SWEEP_S, procedure.max_reading_time))
    settings = replace(
        receiver.settings(line.frequency_hz, rbw_hz, time_s=procedure.duration / sweeps),
        points=_RECORD_POINTS,
        peak_detector=True,
    )
    for draw in range(sweeps):
        if place.key(procedure.power, line.name, draw) not in done:
            recoveries, trace = bench.recoveries, bench.observe(partial(bench.sweep, settings))
            peak_dbm = to_db(float(trace.powers_mw.max())) + receiver.loss_db(line.frequency_hz)
            flags = receiver.flags_of(trace) | {"peak"}
            flags |= {"gap"} if bench.recoveries > recoveries else set()
            level = Level(
                peak_dbm,
                0.0,
                False,
                density_dbm + to_db(rbw_hz),
                line.frequency_hz,
                rbw_hz,
                trace.attenuation_db,
                trace.time_s,
                flags,
            )
            yield place.reading(procedure.power, line.name, level, draw=draw)
