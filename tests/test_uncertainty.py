"""Budgets against published examples, and against GTC, which propagates errors through each equation."""

import math

import GTC
import numpy as np
import pytest
from pytest import approx

import benchtools
from benchtools.estimate import Estimate, Term
from benchtools.uncertainty import Budget, mismatch, with_budget, written
from tests import budget_campaign
from tests.benches import CUBIC, FULL, PIM, TUBE, TWO_TONE, bench, measure, pim_bench

HELD = {"kind": "amplifier", "frequency": "2 GHz", "two_tone": {"output": 10}}
METER = {"meter": {"resource": "sim:N1914A", "loss": 6, "accuracy": 0.15}, "limits": {"meter_input": 20}}


def vswr_of(reflection):
    return (1 + reflection) / (1 - reflection)


def test_the_step_attenuator_of_ea_4_02():
    terms = [Term.normal(name, 1.96 * u) for name, u in (("reading", 0.0091), ("null 1", 0.002), ("null 2", 0.002))]
    terms += [Term.bias(name, a, "rectangular") for name, a in (("ref", 0.00433), ("a", 0.00052), ("b", 0.00052))]
    terms += [Term.bias(name, a) for name, a in (("mismatch", 0.02828), ("leakage", 0.003), ("drift", 0.00198))]
    budget = Budget.of(Estimate(30.043, *terms))
    assert (budget.expanded_db / 1.96, budget.terms[0].name) == (approx(0.0224, rel=0.005), "mismatch")


def test_keysights_level_with_mismatch():
    """It is worked in percent of power, with k = 2.57, and gives 6.30%, or 0.265 dB."""
    percent_per_db = 10 * math.log(10)
    level = Term.normal("level", 1.96 * 4.47 / 2.57 / percent_per_db)
    budget = Budget.of(Estimate(0, level, mismatch("mismatch", vswr_of(0.122), vswr_of(0.2), "disc")))
    expanded_percent = 2.57 * budget.expanded_db / 1.96 * percent_per_db
    assert (expanded_percent, 10 * math.log10(1 + expanded_percent / 100)) == approx((6.30, 0.265), rel=0.005)


@pytest.mark.parametrize("model", ["u-shaped", "disc", "rayleigh"])
def test_each_mismatch_model_is_the_scatter_of_its_reflections(model):
    rng, shape = np.random.default_rng(1), (2, 200_000)
    sizes = {"u-shaped": np.ones(shape), "disc": np.sqrt(rng.random(shape)), "rayleigh": rng.rayleigh(1 / 3.439, shape)}
    reflections = 0.2 * sizes[model] * np.exp(2j * np.pi * rng.random(shape))
    scatter_db = np.std(20 * np.log10(np.abs(1 - reflections.prod(axis=0))))
    assert mismatch("", 1.5, 1.5, model).above / 1.96 == approx(scatter_db, rel=0.01)


@pytest.mark.parametrize(
    ("value", "terms", "words"),
    [
        (48.4123, [Term.normal("a", 0.66)], "48.4 ± 0.7 dBm"),
        (48.4123, [Term.normal("a", 0.54)], "48.4 ± 0.6 dBm"),
        (48.4123, [Term.normal("a", 0.236)], "48.41 ± 0.24 dBm"),
        (-0.004, [Term.normal("a", 0.001)], "0.00 ± 0.01 dBm"),
        (-113.4, [Term.normal("a", 4.2)], "-113 ± 4 dBm"),
        (-113.4, [Term("a", -4.2, 1.5)], "-113.4 +1.5/-4.2 dBm"),
        (-130.2, [Term("a", -170, 1.5)], "-130.2 +1.5/-∞ dBm"),
    ],
)
def test_a_figure_is_rounded_to_what_is_known(value, terms, words):
    assert written(with_budget(value, Budget.of(Estimate(value, *terms))), "dBm") == words


def stated(lab, **keys):
    paths = {"sources": [each | keys.get("source", {}) for each in lab["sources"]]}
    return lab | paths | {name: lab[name] | keys[name] for name in ("analyzer", "meter") if name in keys}


def _normal(half_width):
    return GTC.ureal(0, half_width / 1.96)


def _mismatch(first, second):
    """GTC's own term for the product of two reflections of unknown phase, through 20 log |1 - product|."""
    product = GTC.type_b.unknown_phase_product(*(GTC.type_b.uniform_ring((x - 1) / (x + 1)) for x in (first, second)))
    return 10 * GTC.log10(GTC.mag_squared(1 - GTC.ucomplex(0, product)))


def _own(estimate):
    """What the readings themselves leave open, which GTC cannot know."""
    return _normal(estimate.half_width)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.quick_cases(4)
def test_budgets_agree_with_gtc(seed, tmp_path):
    rng, has_through, has_meter = np.random.default_rng(seed), seed % 2, seed % 4 > 1
    keys = {
        name: {
            "accuracy": rng.uniform(0.1, 0.8),
            "loss_uncertainty": rng.uniform(0, 0.4),
            "vswr": rng.uniform(1.1, 1.8),
        }
        for name in ("source", "analyzer", *["meter"] * has_meter)
    }
    lab, vswrs = stated(bench(TUBE, **METER if has_meter else {}), **keys), rng.uniform(1.2, 2.2, 2).tolist()
    if has_through:
        measure(tmp_path, TWO_TONE | {"kind": "through"}, lab)
    found = measure(tmp_path, FULL | {"dut": {"input_vswr": vswrs[0], "output_vswr": vswrs[1]}}, lab).first

    setting, reading = keys["meter" if has_meter else "source"], keys["analyzer"]
    drive, path = (_normal(each["accuracy"]) + _normal(each["loss_uncertainty"]) for each in (setting, reading))
    if has_through:  # it reads the sum of these errors, and takes that off one path
        seen = drive + path + _mismatch(setting["vswr"], reading["vswr"])
        corrected = drive + path - seen
    at_the_input, at_the_output = _mismatch(setting["vswr"], vswrs[0]), _mismatch(reading["vswr"], vswrs[1])
    output = (path - seen if has_through and has_meter else path) + at_the_output
    expected = {
        "gain_db": (corrected if has_through else drive + path) + at_the_input + at_the_output + _own(found.gain_db),
        "oip3_dbm": 1.5 * output - 0.5 * output + _own(found.oip3_dbm),
        "iip3_dbm": drive + at_the_input + _own(found.iip3_dbm),
        "lf_tone_db": output - output + _own(found.lf_tone_db),
    }
    for key, figure in expected.items():
        assert found.uncertainty[key].expanded_db == approx(1.96 * figure.u, rel=0.02), key


def test_pim_counts_the_carriers_times_the_slope_as_gtc_does(tmp_path):
    keys = {"accuracy": 0.4, "loss_uncertainty": 0.2, "vswr": 1.4}
    lab = stated(pim_bench([{"im3": -100, "slope": 2.4}], residual=-140), source=keys, analyzer=keys)
    found = measure(tmp_path, PIM | {"dut": {"input_vswr": 1.3}}, lab).first
    carrier, reading = (_normal(0.4) + _normal(0.2) + _mismatch(1.4, 1.3) for _ in range(2))
    residual = GTC.ureal(0, GTC.type_b.arcsine(8.686 * 10 ** (-40 / 20)))
    # With no power sweep the slope is taken as 3. A reading is taken to 0.1 dB.
    expected = 3 * carrier + reading + residual + GTC.ureal(0, 0.1)
    assert found.uncertainty["pim_dbm"].expanded_db == approx(1.96 * expected.u, rel=0.02)


def test_an_older_bench_file_keeps_its_guard_band_and_lists_what_it_does_not_state(tmp_path):
    procedure = HELD | {"spec": {"oip3_dbm": {"min": 34.2}}}
    run = measure(tmp_path, procedure, bench()).result
    budget, own_db = (
        run.to_json()["results"][0]["uncertainty"]["spot_oip3_dbm"],
        run.results[0].spot_oip3_dbm.half_width,
    )
    assert (run.verdict, run.warnings) == ("PASS", ())
    assert run.spec[0].worst - run.spec[0].worst_guard_band[0] == approx(math.hypot(0.5, own_db))
    assert budget["terms"][0] == {
        "name": "analyzer accuracy", "standard_db": approx(0.5 / 1.96), "distribution": "normal", "assumed": True
    }  # fmt: skip
    assert budget["not_included"] == ["analyzer path loss", "output mismatch"]

    lab = stated(bench(), analyzer={"accuracy": 0.5, "vswr": "1.5:1"})
    wider = measure(tmp_path, procedure | {"dut": {"output_vswr": 2}}, lab).result
    assert (wider.verdict, wider.results[0].spot_oip3_dbm_interval) == (
        "INCONCLUSIVE",
        run.results[0].spot_oip3_dbm_interval,
    )
    assert [(each.name, each.assumed) for each in wider.results[0].uncertainty["spot_oip3_dbm"].terms[:2]] == [
        ("output mismatch", False),
        ("analyzer accuracy", False),
    ]


def test_what_only_one_source_states_is_listed_as_not_included_for_the_other(tmp_path):
    lab = bench()
    lab["sources"] = [lab["sources"][0] | {"vswr": 1.3, "loss_uncertainty": 0.1}, lab["sources"][1]]
    missing = measure(tmp_path, HELD | {"dut": {"input_vswr": 1.5}}, lab).first.uncertainty["gain_db"].not_included
    assert [each for each in missing if "source" in each] == ["source 2 path loss", "source 2 mismatch"]


def test_lf_carries_the_analyzers_error_only_against_a_psat_that_was_stated(tmp_path):
    measured = measure(tmp_path, FULL, bench(TUBE)).first
    given = measure(
        tmp_path, TWO_TONE | {"two_tone": {"start": -30, "stop": -10}, "dut": {"psat": 24}}, bench(TUBE)
    ).first
    assert measured.uncertainty["lf_tone_db"].expanded_db < 0.15 and "psat_dbm" not in given.uncertainty
    assert given.uncertainty["lf_tone_db"].expanded_db == approx(0.5, abs=0.03)


def test_a_meter_that_could_not_read_the_tones_replaces_nothing_and_a_thin_pass_is_told(tmp_path):
    lab = bench(CUBIC | {"gain": 40}, **METER | {"meter": METER["meter"] | {"loss": 30}})
    outcome = measure(tmp_path, HELD | {"spec": {"gain_db": {"min": 39.3}}}, lab)
    assert outcome.first.uncertainty["gain_db"].expanded_db == approx(math.hypot(0.5, 0.5), abs=0.02)
    assert (outcome.result.verdict, outcome.codes) == ("PASS", {"not-levelled", "thin-margin"})


def test_a_through_without_a_meter_owns_up_to_a_sources_error_in_the_output(tmp_path):
    lab = stated(
        bench(simulator={"sources": [{"loss_error": 1}] * 2}), source={"accuracy": 1.2}, analyzer={"accuracy": 0.1}
    )
    measure(tmp_path, TWO_TONE | {"kind": "through"}, lab)
    found = measure(tmp_path, TWO_TONE, lab).first
    assert found.oip3_dbm == approx(36, abs=0.1)  # for a part of 35 dBm
    assert found.uncertainty["oip3_dbm"].expanded_db == approx(1.96 / math.sqrt(3), abs=0.05)


def test_two_parts_on_one_bench_differ_by_their_mismatch_and_not_by_its_accuracy(tmp_path):
    lab, procedure = (
        stated(bench(), analyzer={"vswr": 1.5, "loss_uncertainty": 1}),
        HELD | {"dut": {"output_vswr": 1.5}},
    )
    runs = [measure(tmp_path, procedure, lab).result for _ in range(2)]
    [change] = [each for each in benchtools.compare(runs).differences if each.figure == "spot_oip3_dbm"]
    assert change.uncertainty == approx(1.96 * 0.246 * math.sqrt(2), rel=0.05)


@pytest.mark.campaign
def test_the_truth_lies_within_the_uncertainty_and_bad_parts_do_not_pass(tmp_path):
    """`python -m benchmarks coverage` takes 1,000 benches. Of 96 outcomes at 95%, over 12 misses come once in 1,000."""
    trials = (budget_campaign.amplifier_trial, budget_campaign.pim_trial)
    found = [trial(tmp_path / f"{seed}-{trial.__name__}", seed)[1] for seed in range(24) for trial in trials]
    within, passed = np.sum([outcome for each in found for outcome in each.values()], axis=0)
    assert within >= 96 - 12 and passed <= 7
