"""What the PIM procedures apply and read: an acceptance test, the set-up's residual, and a known standard."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from benchtools.config.bench import BenchConfig
from benchtools.engine.plan import Plan, plan_of
from benchtools.engine.stepped import Stepped
from benchtools.engine.sweep import BLANK_S, Product, Sweep, TimeRecord, TwoTones
from benchtools.kinds.pim.pairs import Pair, choose_pairs
from benchtools.kinds.pim.schema import PimProcedure
from benchtools.receivers.lines import time_needed_s
from benchtools.units import Band, format_hz, from_db

_USUAL_NOISE_DBM_HZ = -160.0  # with a preamplifier, at the part's port
_USUAL_SLOPE = 2.5  # published slopes of IM3 lie between 2 and 3
_HOPELESS_DB = 50.0  # a product this far under the noise density takes the longest time allowed in any case


def _sweeps(procedure: PimProcedure, pairs: Sequence[Pair], rx: Band, limit_dbm: float | None) -> Iterator[Sweep]:
    fixed, power = pairs[0], Stepped.at(procedure.power, "power")

    def sweep(pair: Pair) -> Sweep:
        tones = TwoTones(pair.f1_hz, pair.f2_hz)
        return Sweep(tones, power, [pair.product()], pair.sweep, limit_dbm, blank="carriers_off")

    if procedure.slope:
        orders = [order for order in (fixed.order, fixed.order + 2) if fixed.product_hz(order) in rx]
        products: list[Product] = [fixed.product(order) for order in orders]
        levels = Stepped(procedure.slope, "slope.stop")
        yield replace(sweep(fixed), levels=levels, products=products, name="pim_slope", limit_dbm=None)
    yield from map(sweep, pairs)
    if procedure.mode == "time":
        record = TimeRecord(procedure.sweeps_in_time, procedure.duration / procedure.sweeps_in_time)
        yield replace(sweep(fixed), name="pim_time", limit_dbm=procedure.limit_dbm, record=record)


def plan_pim(procedure: PimProcedure, bench: BenchConfig, part_dbm: float, limit_dbm: float | None = None) -> Plan:
    """`part_dbm` is the PIM to expect, for the plan's time. With a `limit_dbm`, readings are cut to its needs."""
    pairs, rx = choose_pairs(procedure, bench)
    plan = plan_of(list(_sweeps(procedure, pairs, rx, limit_dbm)), procedure, bench)
    return replace(
        plan,
        steps=tuple(_in_words(procedure, pairs)),
        weak_readings=plan.weak_readings + 1,  # the first product is read again if it does not show
        listening_s=_listening_s(procedure, pairs, rx, part_dbm),
    )


def _in_words(procedure: PimProcedure, pairs: Sequence[Pair]) -> Iterator[str]:
    fixed, products_hz = pairs[0], [pair.product_hz() for pair in pairs]
    yield (
        f"Two tones of {procedure.power:.4g} dBm at {format_hz(fixed.f1_hz)} and {format_hz(fixed.f2_hz)}; "
        f"order {fixed.order} at {format_hz(products_hz[0])}"
    )
    if procedure.mode == "swept":
        yield (
            f"Each tone swept in turn, in {format_hz(procedure.sweep_step)} steps: {len(pairs) - 1} pairs, with"
            f" products from {Band(min(products_hz), max(products_hz))}"
        )
    if procedure.mode == "time":
        yield f"Peak hold for {procedure.duration:g} s"
    if procedure.slope:
        yield f"Slope: {procedure.slope}"


def _listening_s(procedure: PimProcedure, pairs: Sequence[Pair], rx: Band, part_dbm: float) -> tuple[float, float]:
    """Give the time spent on weak lines for a good part on a usual analyzer, and what of it is always spent."""
    most_s, blank_s = procedure.max_reading_time, min(BLANK_S, procedure.max_reading_time)
    sweep_dbm = procedure.slope.levels_dbm if procedure.slope else ()
    lines_dbm = [*(part_dbm + _USUAL_SLOPE * (dbm - procedure.power) for dbm in sweep_dbm), *[part_dbm] * len(pairs)]
    noises_s = (from_db(min(_USUAL_NOISE_DBM_HZ - line_dbm, _HOPELESS_DB)) for line_dbm in lines_dbm)
    times_s = (time_needed_s(noise_s, procedure.uncertainty) for noise_s in noises_s)
    next_order_s = blank_s * len(sweep_dbm) * (pairs[0].product_hz(pairs[0].order + 2) in rx)
    always_s = blank_s * len(pairs) + next_order_s
    return always_s + sum(min(each_s, most_s) for each_s in times_s), always_s
