"""Rival searches, and the truth, for carrier plans. The exhaustive search uses the product's predictor alone."""

import itertools
import math

import numpy as np

import benchtools
from benchtools.models.passive import cubic_device, power_law_device
from benchtools.prediction.channels import channels
from benchtools.prediction.load import make_load
from benchtools.prediction.receive_band import band_im
from benchtools.units import Band, to_db
from tests.time_domain import simulate

FIRST_HZ, SLOT_HZ = 1930e6, 1e6


def counted(slots):
    """The IM on each equal CW carrier of a cubic, in units of one 2f1−f2, product by product."""
    found = dict.fromkeys(slots, 0)
    for i, j in itertools.combinations_with_replacement(slots, 2):
        for k in slots:
            if k not in (i, j) and i + j - k in found:
                found[i + j - k] += 1 if i == j else 4
    return list(found.values())


def _pair_sums(slots, size):
    return 2 * np.bincount(np.add.outer(slots, slots).ravel(), minlength=2 * size) - np.bincount(
        2 * slots, minlength=2 * size
    )


def _scored(slots, size):
    """The worst carrier's IM, and then that of all."""
    slots = np.array(slots)
    each = _pair_sums(slots, size)[np.add.outer(slots, slots)].sum(axis=1) - (4 * len(slots) - 3)
    return int(each.max()), int(each.sum())


def classic(count, allowed):
    """Insert carriers one at a time, and then delete and insert again until nothing improves."""
    size = allowed[-1] + 1

    def inserted(slots):
        return min(([*slots, each] for each in allowed if each not in slots), key=lambda tried: _scored(tried, size))

    slots = [allowed[0], allowed[-1]]
    while len(slots) < count:
        slots = inserted(slots)
    while True:
        before = _scored(slots, size)
        for slot in list(slots):
            slots = min(slots, inserted([each for each in slots if each != slot]), key=lambda x: _scored(x, size))
        if _scored(slots, size) == before:
            return before[0]


def annealed(count, allowed, moves, seed=0):
    """Move one carrier to a free slot at random. It goes by the 16th-power mean, and gives the least worst IM seen."""
    rng, size = np.random.default_rng(seed), allowed[-1] + 1
    slots, free = np.split(rng.permutation(allowed), [count])
    sums, own = _pair_sums(slots, size).astype(float), 4 * count - 3

    def energy():
        each = sums[slots[:, None] + slots].sum(axis=1) - own
        worst = each.max()
        return (worst * float(((each / worst) ** 16).mean()) ** (1 / 16) if worst else 0.0), worst

    def move(carrier, slot):
        sums[slots + slots[carrier]] -= 4
        sums[2 * slots[carrier]] += 3
        slots[carrier] = slot
        sums[slots + slot] += 4
        sums[2 * slot] -= 3

    (now, best), hot = energy(), 0.35 * math.sqrt(count)
    temperatures = hot * 0.05 ** np.linspace(0, 1, moves) * rng.exponential(size=moves)
    for carrier, place, allowance in zip(
        rng.integers(count, size=moves), rng.integers(len(free), size=moves), temperatures, strict=True
    ):
        was = slots[carrier]
        move(carrier, free[place])
        tried, worst = energy()
        best = min(best, worst)
        if tried <= now + allowance:
            now, free[place] = tried, was
        else:
            move(carrier, was)
    return int(best)


def band_of(slots):
    return FIRST_HZ, FIRST_HZ + SLOT_HZ * (slots - 1)


def ours(count, size, barred=(), seed=1):
    """The slots that `optimize` gives equal CW carriers of a cubic. `barred` are ranges of slots with their ends."""
    avoid = [(FIRST_HZ + SLOT_HZ * (low - 0.4), FIRST_HZ + SLOT_HZ * (high + 0.4)) for low, high in barred]
    plan = [(FIRST_HZ + SLOT_HZ * slot, 0.0) for slot in range(count)]
    found = benchtools.optimize(oip3=50, plan=plan, band=band_of(size), raster=SLOT_HZ, avoid=avoid, seed=seed)
    return [round((each.frequency_hz - FIRST_HZ) / SLOT_HZ) for each in found.carriers]


KINDS = ("equal", "unequal", "modulated", "mixed", "pim", "pim-modulated")


def small_case(seed):
    """Give a kind, and the arguments of `optimize`, for a case with few enough plans to try them all."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    count = 5 if kind == "equal" else int(rng.integers(3, 5))
    size = int(rng.integers(8, 12)) if kind == "equal" else 7 if kind == "unequal" else 9
    levels_dbm = np.full(count, 40.0) if kind == "equal" else rng.uniform(32, 43, count).round(1)
    widths_hz = SLOT_HZ * rng.choice([0.4, 0.9, 1.5], count) * ("modulated" in kind or kind == "mixed")
    widths_hz[: 2 * (kind == "mixed")] = 0
    is_fixed = (np.arange(count) == 0) & ((rng.random() < 0.25) or (count == 4 and ("pim" in kind or kind == "mixed")))
    slots = np.arange(count) + 1 if kind in ("equal", "unequal", "pim") else [2, 4, 5, 6][:count]
    plan = [
        {"frequency": FIRST_HZ + SLOT_HZ * slot, "power": level, "bandwidth": width, "fixed": fixed}
        for slot, level, width, fixed in zip(slots, levels_dbm, widths_hz, is_fixed, strict=True)
    ]
    slope = round(float(rng.uniform(1.8, 2.9)), 2)
    is_cubic = "pim" not in kind and rng.random() < 0.4
    device = {"oip3": 70} if is_cubic else {"slope": slope, "two_tone_ci": 150, "at": 43}
    low_hz = FIRST_HZ - SLOT_HZ * rng.uniform(2.5, 7)
    rx = {"rx": (low_hz, low_hz + SLOT_HZ * rng.uniform(1.2, 2.3))} if "pim" in kind else {}
    return kind, {"plan": plan, "band": band_of(size), "raster": SLOT_HZ, **device, **rx}


def exhaustive_db(case):
    """The best worst C/I, or the least IM in the receive band with its sign changed, of all legal plans."""
    model = (cubic_device(70) if "oip3" in case else power_law_device(case["slope"], 150, 43)).model
    rx, (low_hz, high_hz) = Band(*case["rx"]) if "rx" in case else None, case["band"]
    levels_dbm, widths_hz = (np.array([row[key] for row in case["plan"]]) for key in ("power", "bandwidth"))
    places = [
        [row["frequency"]]
        if row["fixed"]
        else [
            x for x in np.arange(low_hz, high_hz + 1, SLOT_HZ) if low_hz <= x - width / 2 and x + width / 2 <= high_hz
        ]
        for row, width in zip(case["plan"], widths_hz, strict=True)
    ]
    best, seen = -math.inf, set()
    for centres in itertools.product(*places):
        pairs = itertools.combinations(zip(centres, widths_hz, strict=True), 2)
        if any(abs(a - b) < max((w + v) / 2, 1) for (a, w), (b, v) in pairs):
            continue
        origin = 0 if "rx" in case else min(centres)  # in the channels, only the differences matter
        if (key := frozenset(zip(np.subtract(centres, origin), levels_dbm, widths_hz, strict=True))) not in seen:
            seen.add(key)
            load = make_load(np.array(centres), levels_dbm, widths_hz)
            found_db = -to_db(band_im(model, None, load, rx)[0]) if rx else channels(model, True, load).worst_ci_db
            best = max(best, found_db)
    return best


def merit_db(found, has_rx):
    value = found.rx_im_dbm if has_rx else found.worst_ci_db
    return math.inf if value is None else -value if has_rx else value


def true_ci_db(response, gain_db, carriers, draws):
    """The worst C/I of carriers at these outputs, from the envelope itself. A modulated one is noise in many tones."""
    step_hz = SLOT_HZ / (10 if any(each.bandwidth_hz for each in carriers) else 1)
    teeth = [max(round(each.bandwidth_hz / step_hz), 1) for each in carriers]
    starts = [round((each.frequency_hz - each.bandwidth_hz / 2 - FIRST_HZ) / step_hz) for each in carriers]
    slots = np.concatenate([start + np.arange(count) for start, count in zip(starts, teeth, strict=True)])
    owners, is_noise = np.repeat(np.arange(len(carriers)), teeth), bool(carriers[0].bandwidth_hz)
    wanted_mw = 10 ** (np.array([each.power_dbm for each in carriers]) / 10)
    inputs_mw = wanted_mw / 10 ** (gain_db / 10)
    for count in (*[draws // 20] * 6, draws):
        noisy = np.ones(len(slots), bool) if is_noise else None
        outputs_mw, im_mw = simulate(response, slots, (inputs_mw / teeth)[owners], count, noisy=noisy)
        carriers_mw = np.bincount(owners, outputs_mw)
        inputs_mw = inputs_mw * wanted_mw / carriers_mw
    return float(10 * np.log10(carriers_mw / np.bincount(owners, im_mw[slots])).min())


def random_plan(seed, psat_dbm):
    """Give the arguments of `optimize` for carriers that lie side by side in a band with room to spare."""
    rng, is_modulated = np.random.default_rng(seed), seed % 2
    count = int(rng.integers(4, 9) if is_modulated else rng.integers(8, 16))
    widths_hz = SLOT_HZ * rng.choice([2, 4], count) * is_modulated
    steps_hz = np.maximum(widths_hz, SLOT_HZ)
    centres_hz = FIRST_HZ + np.cumsum(steps_hz) - (widths_hz / 2 if is_modulated else SLOT_HZ)
    plan = list(zip(centres_hz, rng.uniform(-6, 0, count).round(1), widths_hz, strict=True))
    band = band_of(round(steps_hz.sum() / SLOT_HZ * rng.uniform(1.5, 2.2)))
    return {"plan": plan, "band": band, "raster": SLOT_HZ, "total_power": psat_dbm - rng.uniform(4, 10)}
