"""Benches whose errors are drawn from what their files state, with parts whose true figures are known."""

import math

import numpy as np

from tests.benches import PIM, bench, measure, pim_bench

VARIANTS = ("plain", "through", "meter", "meter and through")
JUST_OUTSIDE_DB = 0.01
_SWEEP = {"kind": "amplifier", "frequency": "2 GHz", "two_tone": {"start": -30, "stop": -8, "step": 2}}


def _path(rng):
    """Give what a file states of one path, and its true faults."""
    stated = {
        "accuracy": rng.uniform(0.1, 0.6),
        "loss_uncertainty": rng.uniform(0.05, 0.3),
        "vswr": rng.uniform(1.05, 1.6),
    }
    return stated, _faults(rng, stated)


def _match(rng, vswr):
    return {"vswr": vswr, "phase_deg": rng.uniform(0, 360)}


def _faults(rng, stated):
    error_db = rng.normal(0, stated["accuracy"] / 1.96) + rng.normal(0, stated["loss_uncertainty"] / 1.96)
    return {"loss_error": error_db, "match": _match(rng, stated["vswr"])}


def _with_errors(rng, lab, has_meter, meter_loss_db, is_shared):
    """The two sources are of one type, with an error each. They meet in one combiner, so they have one match."""
    (source, first), (analyzer, of_the_analyzer) = _path(rng), _path(rng)
    second = first if is_shared else _faults(rng, source) | {"match": first["match"]}
    lab = lab | {"sources": [each | source for each in lab["sources"]], "analyzer": lab["analyzer"] | analyzer}
    lab["simulator"] |= {"seed": int(rng.integers(1e6)), "sources": [first, second]}
    lab["simulator"]["analyzer"] = lab["simulator"].get("analyzer", {}) | of_the_analyzer
    if has_meter:
        meter, lab["simulator"]["meter"] = _path(rng)
        lab["meter"] = {"resource": "sim:N1914A", "loss": meter_loss_db} | meter
        lab["limits"] |= {"meter_input": 20}
    return lab


def _outcome(value, truth, budget, verdict):
    """Give whether the truth lies within the expanded uncertainty, and whether a part just outside passed."""
    return None if value is None else (abs(value - truth) <= budget.expanded_db, verdict == "PASS")


def amplifier_trial(folder, seed, is_shared=False):
    """A Saleh stage, whose OIP3 is 4 Psat over the root sum square of 1 and its AM/PM coefficient."""
    rng, variant = np.random.default_rng(seed), VARIANTS[seed % len(VARIANTS)]
    gain_db, am_pm, vswrs = rng.uniform(28, 32), rng.uniform(0, 1), rng.uniform(1.05, 2, 2).tolist()
    psat_dbm, lf_db = gain_db + rng.uniform(-7, -5), 10 * math.log10(4 / math.hypot(1, am_pm))
    truths = {"gain_db": gain_db, "oip3_dbm": psat_dbm + lf_db, "lf_tone_db": lf_db}
    dut = {"model": "saleh", "gain": gain_db, "psat": psat_dbm, "phase": [am_pm, 1.0]}
    dut |= {"input_match": _match(rng, vswrs[0]), "output_match": _match(rng, vswrs[1])}
    lab = _with_errors(rng, bench(dut, limits={"dut_input": 15}), "meter" in variant, 6, is_shared)
    if "through" in variant:
        measure(folder, _SWEEP | {"kind": "through"}, lab)
    procedure = _SWEEP | {"compression": {"start": -30, "stop": 6, "step": 1.5}}
    procedure["dut"] = {"input_vswr": vswrs[0], "output_vswr": vswrs[1]}
    procedure["spec"] = {key: {"min": truth + JUST_OUTSIDE_DB} for key, truth in truths.items()}
    outcome = measure(folder, procedure, lab)
    found, verdicts = outcome.first, {each.figure: each.verdict for each in outcome.result.spec}
    return variant, {
        key: _outcome(getattr(found, key), truth, found.uncertainty.get(key), verdicts[key])
        for key, truth in truths.items()
    }


def pim_trial(folder, seed, is_shared=False):
    """A power law, 12 to 30 dB over a residual of unknown phase. Its one port both takes the carriers and gives PIM."""
    rng, variant = np.random.default_rng([seed, 1]), VARIANTS[2 * (seed % 2)]
    truth_dbm, match = rng.uniform(-118, -100), _match(rng, rng.uniform(1.05, 1.5))
    part = {"im3": truth_dbm, "slope": rng.uniform(2, 3), "phase_deg": rng.uniform(0, 360)}
    lab = pim_bench(
        [part], simulator={"analyzer": {"noise_dbm_hz": -166}}, limits={"dut_input": 53, "analyzer_input": 20}
    )
    lab["simulator"]["dut"] |= {"input_match": match, "output_match": _match(rng, match["vswr"])}
    lab = _with_errors(rng, lab, variant == "meter", 40, is_shared)
    procedure = PIM | {"limit": f"{truth_dbm - JUST_OUTSIDE_DB} dBm", "slope": {"start": 37, "stop": 43, "step": 1.5}}
    outcome = measure(folder, procedure | {"dut": {"input_vswr": match["vswr"]}}, lab)
    found = outcome.first
    return variant, {
        "pim_dbm": _outcome(found.pim_dbm, truth_dbm, found.uncertainty["pim_dbm"], outcome.result.verdict)
    }
