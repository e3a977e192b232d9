"""Carrier plans: how good they are beside other searches and the truth, and what they cost."""

import collections
import itertools
import math
import time
import tracemalloc

import numpy as np

import benchtools
from benchmarks.accuracy import fresh
from tests import plan_references as references
from tests.benches import bench, write
from tests.memory_campaigns import ONE_SPACING, plan_trial
from tests.time_domain import rapp, saleh

_CASES = (
    (9, 36, ()),
    (12, 50, ()),
    (20, 40, ()),
    (20, 100, ((30, 39),)),
    (40, 100, ()),
    (40, 100, ((10, 14), (60, 69))),
    (60, 90, ()),
    (100, 250, ()),
    (100, 250, ((100, 129),)),
)
_MOVES = 2_000_000
_SAME_DB = 0.01


def _timed(action, *arguments, **keywords):
    began_s = time.process_time()
    return action(*arguments, **keywords), time.process_time() - began_s


def plan_rivals(_):
    for count, size, barred in _CASES:
        allowed = [slot for slot in range(size) if not any(low <= slot <= high for low, high in barred)]
        slots, ours_s = _timed(references.ours, count, size, barred)
        classic, _ = _timed(references.classic, count, allowed)
        annealed, annealed_s = _timed(references.annealed, count, allowed, _MOVES)
        even = max(references.counted(list(range(count))))
        yield (
            f"{count} in {size}, {size - len(allowed)} barred",
            f"even {even}, classic {classic}, annealed {annealed}, ours {max(references.counted(slots))}, in"
            f" {ours_s / annealed_s:.3f} of the annealing's time ({ours_s:.1f} s)",
        )
    yield "8 in 35", f"{sum(references.counted(references.ours(8, 35)))} third-order products on the carriers"


def plan_optimum(_, count=100):
    short_db, seeds = collections.defaultdict(list), itertools.count()
    while len(short_db["all"]) < count:
        kind, case = references.small_case(next(seeds))
        if (best_db := references.exhaustive_db(case)) == -math.inf:  # the carriers do not fit
            continue
        ours_db = references.merit_db(benchtools.optimize(**case), "rx" in case)
        for key in (kind, "all"):
            short_db[key].append(0.0 if ours_db == best_db else best_db - ours_db)
    for kind, found in sorted(short_db.items()):
        yield (
            kind,
            f"{sum(x < _SAME_DB for x in found)} of {len(found)} at the optimum; at worst {max(found):.2f} dB short",
        )


def _amplifiers(folder):
    """Give runs of two simulated amplifiers with a gain of 30 dB and a Psat of 40 dBm, each with its true response."""
    tube, solid = saleh(2.0, 1.0, np.pi / 3, 1.0), rapp(2.0)
    duts = {
        "tube": ({"model": "saleh", "phase": [np.pi / 3, 1.0]}, lambda r: 100 * tube(r * 10**1.5 / 200)),
        "solid": ({"model": "rapp", "smoothness": 2.0}, lambda r: 100 * solid(r * 10**1.5 / 100)),
    }
    for name, (dut, response) in duts.items():
        lab = write(folder / f"{name}.toml", bench(dut | {"gain": 30, "psat": 40}))
        yield benchtools.run("auto", lab, out=folder / name, yes=True), response


def plan_truth(folder, count=30):
    amplifiers, errors_db, gains_db, inside = list(_amplifiers(folder)), [], [], 0
    for seed in range(count):
        run, response = amplifiers[seed // 2 % 2]
        found = benchtools.optimize(run=run, memoryless=True, **references.random_plan(seed, 40.0))
        before_db, after_db = (references.true_ci_db(response, 30, x.carriers, 6000) for x in (found.before, found))
        errors_db.append(found.improvement_db - (after_db - before_db))
        gains_db.append(after_db - before_db)
        inside += found.improvement_db_interval[0] <= gains_db[-1] <= found.improvement_db_interval[1]
    yield (
        f"{count} plans, which gained {min(gains_db):.1f} to {max(gains_db):.1f} dB",
        f"the claim was off by {min(errors_db):+.2f} to {max(errors_db):+.2f} dB; {inside} are inside",
    )


def plan_memory(folder, count=30):
    """These amplifiers were not among those from which the interval's terms were taken."""
    for name, more in (("one spacing", {}), ("with load_bandwidth", {"load_bandwidth": 30e6})):
        trials = [plan_trial(fresh(folder), seed, ONE_SPACING | more) for seed in range(100, 100 + count)]
        errors_db, inside, found = zip(*trials, strict=True)
        half_db = np.median([each.improvement_db.half_width for each in found])
        off = f"off by {min(errors_db):+.2f} to {max(errors_db):+.2f} dB"
        yield name, f"{off}; {sum(inside)} of {count} are inside; the median interval is ±{half_db:.2f} dB"


def plan_growth(_):
    for kind in ("equal CW", "unequal, modulated", "the same with --cn", "PIM in a receive band", "CW PIM in one"):
        found = []
        for count in (10, 40, 100, 400):
            rng, is_cw = np.random.default_rng(count), "CW" in kind
            levels_dbm, widths_hz = (
                rng.uniform(-6, 0, count) * (not is_cw),
                rng.choice([0.6e6, 1e6], count) * (not is_cw),
            )
            plan = list(zip(references.FIRST_HZ + 1e6 * np.arange(1, count + 1), levels_dbm, widths_hz, strict=True))
            case = {"plan": plan, "band": references.band_of(count * 5 // 2), "raster": 1e6, "total_power": 40}
            case |= {"slope": 2.4, "two_tone_ci": 150, "at": 43} if "PIM" in kind else {"oip3": 55, "psat": 48}
            case |= {"cn": 25} if "--cn" in kind else {}
            case |= {"rx": (1930e6 - 1.5e6 * count, 1930e6 - 0.5e6 * count)} if "PIM" in kind else {}
            time_s = _timed(benchtools.optimize, **case)[1]
            tracemalloc.start()
            benchtools.optimize(**case)
            found.append(f"{count}: {time_s:.1f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
            tracemalloc.stop()
        yield kind, "; ".join(found)
