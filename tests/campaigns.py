"""Seeded trials against known truth. The tests run a few of each, and `python -m benchmarks` all."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

import benchtools
from tests import time_domain
from tests.benches import FULL, PIM, TWO_TONE, bench, measure, pim_bench, table_dut


def random_amplifier(seed, gains_db=(5, 40)):
    """Settings for the simulator, the same device as a function, and its OIP3 in closed form."""
    rng = np.random.default_rng(seed)
    gain_db, oip3_dbm, am_pm = rng.uniform(*gains_db), rng.uniform(20, 45), rng.uniform(0, 1.5)
    gain, oip3, kind = 10 ** (gain_db / 20), 10 ** (oip3_dbm / 10), seed % 3
    if kind == 0:
        fifth = rng.uniform(-0.5, 1)
        dut = {"model": "polynomial", "oip3": oip3_dbm, "fifth_order": fifth}

        def response(r):
            u = (gain * r) ** 2 / oip3
            return gain * r * (1 - u + fifth * u**2)

    else:
        scale = oip3 * np.hypot(1 if kind == 1 else 0.5, am_pm)
        unit = (
            time_domain.saleh(1, 1, am_pm, 1)
            if kind == 1
            else lambda r: r / np.sqrt(1 + r**2) * np.exp(1j * am_pm * r**2 / (1 + r**2))
        )
        dut = {
            "model": "saleh" if kind == 1 else "rapp",
            "psat": 10 * np.log10(scale / (4 if kind == 1 else 1)),
            "phase": [am_pm, 1],
        }

        def response(r):
            return np.sqrt(scale) * unit(gain * r / np.sqrt(scale))

    return dut | {"gain": gain_db, "noise_figure": rng.uniform(2, 20)}, response, oip3_dbm, rng


def oip3_trial(folder, seed):
    """The error of OIP3 (None if withheld), and whether the intervals of OIP3 and of the slope hold the truth."""
    dut, response, oip3_dbm, rng = random_amplifier(seed)
    stop = round(oip3_dbm - dut["gain"] - rng.uniform(11, 22))
    sweep = {"start": stop - int(rng.integers(12, 30)), "stop": stop, "step": int(rng.integers(1, 3)), "max_order": 3}
    noise = {"seed": seed, "analyzer": {"noise_dbm_hz": rng.uniform(-156, -135), "jitter": rng.uniform(0, 0.02)}}
    lab = bench(dut, pad=int(rng.integers(20, 40)), limits={"dut_input": 40}, simulator=noise)
    lab["sources"] = [source | {"loss": -10 if stop > 10 else 6} for source in lab["sources"]]
    found = measure(folder, TWO_TONE | {"two_tone": sweep}, lab).first
    slope_covered = None
    if found.im3_slope_interval:
        x = np.array(found.im3_fit_input_dbm)
        true_slope = np.polyfit(x, time_domain.two_tone_dbm(response, x, 3), 1)[0]
        slope_covered = found.im3_slope_interval[0] <= true_slope <= found.im3_slope_interval[1]
    if found.oip3_dbm is None:
        return None, None, slope_covered
    return (
        found.oip3_dbm - oip3_dbm,
        found.oip3_dbm_interval[0] <= oip3_dbm <= found.oip3_dbm_interval[1],
        slope_covered,
    )


SECOND_ORDER = {
    "kind": "second-order",
    "f1": "1 GHz",
    "f2": "1.1 GHz",
    "two_tone": {"start": -22, "stop": -8, "step": 2},
}


def oip2_trial(folder, seed):
    """The error of OIP2 (None if withheld), whether its interval holds the truth, and the warnings' codes."""
    dut, _, oip3_dbm, rng = random_amplifier(seed)
    oip2_dbm, stop = oip3_dbm + rng.uniform(5, 25), round(oip3_dbm - dut["gain"] - rng.uniform(12, 20))
    faults = {"seed": seed, "hostile": True, "analyzer": {"soi": rng.uniform(15, 55), "attenuator_error": 0.3}}
    lab = bench(dut | {"oip2": oip2_dbm}, pad=int(rng.integers(20, 40)), limits={"dut_input": 40}, simulator=faults)
    lab["sources"] = [source | {"loss": -20 if stop > 10 else 6} for source in lab["sources"]]
    outcome = measure(folder, SECOND_ORDER | {"two_tone": {"start": stop - 18, "stop": stop, "step": 2}}, lab, yes=True)
    if outcome.error or outcome.first.oip2_dbm is None:
        return None, None, {str(outcome.error)} if outcome.error else outcome.codes
    low_dbm, high_dbm = outcome.first.oip2_dbm_interval
    return outcome.first.oip2_dbm - oip2_dbm, low_dbm <= oip2_dbm <= high_dbm, outcome.codes


def _phase(radians, knee):
    return lambda r: np.exp(1j * radians * r**2 / (knee + r**2))


SHAPES = {
    "tube, strong AM/PM": time_domain.saleh(2.1587, 1.1517, 4.0033, 9.104),
    "tube, sine law": lambda r: np.sin(np.minimum(1.6 * r, 2.4)) * np.exp(0.8j * (1 - np.exp(-2.5 * r**2))),
    "class AB, gain expansion": lambda r: (
        np.tanh((2.2 * r * (1 + 0.2 * r**2 / (0.01 + r**2))) ** 2) ** 0.5 * _phase(0.25, 0.3)(r)
    ),
    "class AB, phase that turns back": lambda r: (
        time_domain.rapp(2)(2.4 * r * (1.1 - 0.1 * np.exp(-r / 0.1))) * _phase(0.2, 0.03)(r) * _phase(-0.5, 0.6)(r)
    ),
    "soft GaN": lambda r: (1 - np.exp(-3.5 * r)) * _phase(-0.3, 0.1)(r),
    "GaN, arctangent": lambda r: 2 / np.pi * np.arctan(9 * r) * _phase(0.15, 0.02)(r),
    "hard knee": lambda r: time_domain.rapp(5)(2 * r) * _phase(0.1, 0.5)(r),
}


def backoff_errors_db(folder, name, seed=1, targets_db=(15, 20, 25, 30), procedure=None, outcomes=None):
    """Advised output less the true one, from a bench run alone. The run's outcome is added to `outcomes`."""

    def response(r):
        return 10 * SHAPES[name](r)

    stepped = FULL | {"compression": {"start": -45, "stop": 9}, "two_tone": {"start": -45, "stop": 3}}
    outcome = measure(folder, procedure or stepped, bench(table_dut(response), simulator={"seed": seed}))
    run = outcome.result.run
    (outcomes if outcomes is not None else []).append(outcome)
    levels_dbm = np.arange(-42.0, 1.0, 1.5)
    _, ci_db, output_dbm = np.array([time_domain.noise_load(response, level, size=1 << 19) for level in levels_dbm]).T
    ci_at, output_at, errors_db = CubicSpline(levels_dbm, ci_db), CubicSpline(levels_dbm, output_dbm), []
    for target_db in targets_db:
        first = int(np.argmax(ci_db < target_db))
        true_dbm = output_at(brentq(lambda x, t=target_db: ci_at(x) - t, levels_dbm[first - 1], levels_dbm[first]))
        errors_db.append(benchtools.backoff(run=run, ci=target_db).output_total_dbm - float(true_dbm))
    return errors_db


BAD_BENCHES = {
    "analyzer TOI 10 dBm behind a 10 dB pad": ({"pad": 10, "simulator": {"analyzer": {"toi": 10}}}, "analyzer-im"),
    "analyzer TOI -10 dBm": ({"pad": 10, "simulator": {"analyzer": {"toi": -10}}}, "analyzer-im"),
    "references 2 kHz apart": (
        {"simulator": {"sources": [{"frequency_error_ppm": 1}, {"frequency_error_ppm": -0.4}]}},
        "off-frequency",
    ),
    **{
        f"source IM at -55 dBc, {phase} degrees": (
            {"simulator": {"source_im": {"dbc": -55, "phase_deg": phase}}},
            "source-im",
        )
        for phase in (0, 90, 180)
    },
    "products under the floor": ({"pad": 70, "simulator": {"analyzer": {"noise_dbm_hz": -128}}}, "noise-floor"),
    **{
        f"a spur {hz} Hz from a product": ({"simulator": {"spurs": [{"frequency": 1998.5e6 + hz, "level": -85}]}}, code)
        for hz, code in ((0, "noise-floor"), (200, "spur"), (1500, "spur"), (240_000, None))
    },
    "tones 3 dB unequal": ({"simulator": {"sources": [{}, {"loss_error": 3}]}}, "tone-imbalance"),
    "a 1 dB attenuator step": ({"simulator": {"sources": [{"step": 1, "step_above": -7}]}}, "level-step"),
}


def bad_bench_trial(folder, name, seed=1):
    """The true OIP3 is 35 dBm."""
    settings = BAD_BENCHES[name][0]
    lab = bench(**settings | {"simulator": settings["simulator"] | {"seed": seed}})
    return measure(folder, TWO_TONE | {"two_tone": {"start": -22, "stop": -2}}, lab)


LINKS = ("socket", "vxi11", "hislip", "serial", "prologix")


def wrong_values(readings):
    """How many are not those of `CUBIC`, whose tones are a·(1 − 3a²/OIP3) and whose IM3 is a³/OIP3."""
    rows = readings[readings["role"] == "data"]
    linear_dbm = rows["input_dbm"] + 20
    tone_dbm = linear_dbm + 20 * np.log10(1 - 3 * 10 ** ((linear_dbm - 35) / 10))
    true_dbm = np.where(
        np.abs(rows["line_hz"] - rows["frequency_hz"]) > rows["spacing_hz"], 3 * linear_dbm - 70, tone_dbm
    )
    return (rows["bound"] | (np.abs(rows["level_dbm"] - true_dbm) > 0.1 + 5 * rows["uncertainty_db"])).sum()


def pim_trial(folder, seed, over_limit_db):
    """The verdict on a part this far over the limit, on a bench that is as far off as it says that it may be."""
    rng = np.random.default_rng(seed)
    errors = {"sources": [{"loss_error": rng.normal(0, 0.25)}] * 2, "analyzer": {"loss_error": rng.normal(0, 0.25)}}
    part = {"im3": -107 + over_limit_db, "slope": rng.uniform(1.6, 2.9), "phase_deg": rng.uniform(0, 360)}
    return measure(folder, PIM, pim_bench([part], residual=-127, simulator=errors | {"seed": seed})).result.verdict


def sombrin_trial(folder, slope, on_pim_bench):
    """Two tones, then eight carriers at the same level: the measured point, and the part's two-tone C/I."""
    tone_dbm, ci_db = (37, 121) if on_pim_bench else (0, 70)
    part, sweep = (
        {"im3": tone_dbm - ci_db, "at": tone_dbm, "slope": slope},
        {"start": tone_dbm - 5, "stop": tone_dbm + 5},
    )
    if on_pim_bench:
        lab = pim_bench([part], -140, ["N5181B"] * 8, limits={"dut_input": 56, "analyzer_input": 20})
        first, place = PIM | {"slope": sweep}, {"frequency": "1960 MHz", "spacing": "1.7 MHz"}
    else:
        lab = bench({"model": "power-law", "sources": [part]}, ["SMW200A"], pad=5, limits={"dut_input": 20})
        first, place = TWO_TONE | {"two_tone": sweep}, {"frequency": "2 GHz", "spacing": "200 kHz"}
    total = dict.fromkeys(("start", "stop"), round(tone_dbm + 10 * np.log10(8), 3))
    eight = {"kind": "multicarrier", "carriers": 8, "layout": "golomb", "total": total} | place
    reference = str(measure(folder, first, lab).result.run)
    return measure(folder, eight | {"two_tone_run": reference}, lab).first.points[0], ci_db
