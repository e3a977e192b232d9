"""Random amplifiers with memory, and their true backoff from sending the load through them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft, optimize

import benchtools
from benchtools.simulator.duts import amplify_with_memory
from benchtools.simulator.settings import DutSettings
from tests.benches import bench, measure
from tests.plan_references import random_plan
from tests.signal_truth import RATE, true_figures

BANDWIDTH_HZ = 10e6
TARGETS_DB = (20, 25, 30)
ONE_SPACING = {"kind": "amplifier", "frequency": "2 GHz", "find": ["backoff"], "dut": {"max_input": 10}}
FOR_THE_LOAD = ONE_SPACING | {"load_bandwidth": BANDWIDTH_HZ}


def random_amplifier(seed):
    """A solid-state amplifier with a bias network between 0.3 and 20 MHz, heating and trapping."""
    rng = np.random.default_rng([15, seed])
    size, angle = rng.uniform(0.03, 0.15), rng.uniform(-np.pi, np.pi)
    bias = {"frequency": float(0.3e6 * (20 / 0.3) ** rng.random())}
    if rng.random() < 0.6:
        bias |= {"q": rng.uniform(0.7, 4), "shape": str(rng.choice(["band-pass", "low-pass"]))}
        size /= max(bias["q"], 1) ** 0.7 if bias["shape"] == "low-pass" else 1
    memory = {
        "bias": bias | {"gain": 8.686 * size * np.cos(angle), "phase_deg": 57.3 * size * np.sin(angle)},
        "heating": {"time": rng.uniform(0.3e-3, 3e-3), "gain": -rng.uniform(0.1, 0.8)},
        "trapping": {
            "gain": -rng.uniform(0, 1.5),
            "half_full": rng.uniform(-18, -5),
            "stage": str(rng.choice(["input", "output"])),
        },
    }
    shape = {"smoothness": rng.uniform(1, 3), "phase": [rng.uniform(-0.5, 0.5), rng.uniform(0.3, 2)]}
    return {"model": "rapp", "gain": 36, "psat": 28, "memory": memory} | shape


def through(dut, x, rate_hz):
    return amplify_with_memory(DutSettings.model_validate(dut), x, fft.fftfreq(len(x), 1 / rate_hz))


def true_noise_point(dut, input_dbm, bandwidth_hz=BANDWIDTH_HZ, tones=1 << 15):
    """Total output, and C/I over the middle fifth of a flat load. The gain is fitted in 16 parts of that."""
    bins, spectrum = np.arange(-tones // 2, tones // 2), np.zeros(4 * tones, complex)
    spectrum[bins] = np.exp(2j * np.pi * np.random.default_rng(1).random(tones)) / np.sqrt(tones)
    y = through(dut, fft.ifft(spectrum, norm="forward") * 10 ** (input_dbm / 20), 4 * bandwidth_hz)
    middle = np.arange(-tones // 160 * 16, -(-tones // 160 * 16))
    gains = (fft.fft(y, norm="forward")[middle] / spectrum[middle]).reshape(16, -1)
    ci = np.mean(np.abs(gains.mean(axis=1)) ** 2) / gains.var(axis=1, ddof=1).mean()
    return 10 * np.log10(np.mean(np.abs(y) ** 2)), 10 * np.log10(ci)


def true_output_dbm(point, target_db, inputs_dbm=(-40, 0)):
    """`point` gives the output and a figure that falls with the drive."""
    return point(optimize.brentq(lambda level: point(level)[1] - target_db, *inputs_dbm, xtol=0.005))[0]


@cache
def _true_advice_dbm(seed, target_db):
    return true_output_dbm(lambda level: true_noise_point(random_amplifier(seed), level, tones=1 << 16), target_db)


@dataclass(frozen=True)
class Trial:
    errors_db: list
    """Advised output less the true one, so that above zero is too bold."""
    inside: list
    half_widths_db: list
    time_s: float
    run: object


def memory_trial(folder, seed, procedure, bandwidth=None):
    dut = random_amplifier(seed)
    outcome = measure(folder, procedure, bench(dut, simulator={"seed": seed}))
    assert outcome.error is None, outcome.error
    assert outcome.world.highest_input_dbm <= 10
    errors_db, inside, halves_db = [], [], []
    for target_db in TARGETS_DB:
        advice = benchtools.backoff(run=outcome.result, ci=target_db, bandwidth=bandwidth)
        true_dbm = _true_advice_dbm(seed, target_db)
        errors_db.append(advice.output_total_dbm - true_dbm)
        low_db, high_db = advice.obo_db_interval
        inside.append(low_db <= advice.obo_db + errors_db[-1] <= high_db)
        halves_db.append((high_db - low_db) / 2)
    return Trial(errors_db, inside, halves_db, outcome.result.record.bench_time_s, outcome.result)


def aclr_trial(seed, run, name):
    """At -15 dBm, for the side that we call the worse and then the other: our error, and whether our interval holds."""
    dut, rate_hz = random_amplifier(seed), BANDWIDTH_HZ / (1 if name == "ofdm" else 1.35)
    symbols = 1 << (18 if name == "ofdm" else 15)  # a shorter run of OFDM has 0.1 dB of luck in its peaks
    output_dbm, truth = true_figures(lambda x: through(dut, x, RATE * rate_hz), name, -15, symbols=symbols)
    found = benchtools.predict(run=run, signal=name, total_power=output_dbm)
    sides = [
        (found.aclr_lower_db, found.aclr_lower_db_interval, truth["lower"]),
        (found.aclr_upper_db, found.aclr_upper_db_interval, truth["upper"]),
    ]
    return [(ours_db - true_db, low_db <= true_db <= high_db) for ours_db, (low_db, high_db), true_db in sorted(sides)]


def true_plan_ci_db(dut, carriers, rate_hz=256e6):
    """The worst C/I of noise-like carriers at these outputs. The gain is fitted in 16 parts of each."""
    centre_hz = np.mean([each.frequency_hz for each in carriers])
    wanted_mw = 10 ** (np.array([each.power_dbm for each in carriers]) / 10)
    inputs_mw = wanted_mw / 10 ** (dut["gain"] / 10)
    for size in (*[1 << 16] * 6, 1 << 20):
        rng, spectrum, places = np.random.default_rng(1), np.zeros(size, complex), []
        for each, input_mw in zip(carriers, inputs_mw, strict=True):
            count = round(each.bandwidth_hz / rate_hz * size) // 16 * 16
            places.append(round((each.frequency_hz - centre_hz) / rate_hz * size) - count // 2 + np.arange(count))
            spectrum[places[-1]] = np.exp(2j * np.pi * rng.random(count)) * np.sqrt(input_mw / count)
        output = fft.fft(through(dut, fft.ifft(spectrum, norm="forward"), rate_hz), norm="forward")
        gains = [(output[each] / spectrum[each]).reshape(16, -1) for each in places]
        linear = np.array([np.mean(np.abs(each.mean(axis=1)) ** 2) for each in gains])
        inputs_mw = wanted_mw / linear
    return float(10 * np.log10(linear / [each.var(axis=1, ddof=1).mean() for each in gains]).min())


def plan_trial(folder, seed, procedure):
    """Give a random modulated plan's claimed improvement less the true one, and whether its interval holds that."""
    dut = random_amplifier(seed)
    run = measure(folder, procedure, bench(dut, simulator={"seed": seed})).result
    found = benchtools.optimize(run=run, **random_plan(2 * seed + 1, dut["psat"] - 1))
    true_db = true_plan_ci_db(dut, found.carriers) - true_plan_ci_db(dut, found.before.carriers)
    low_db, high_db = found.improvement_db_interval
    return found.improvement_db - true_db, low_db <= true_db <= high_db, found
