import numpy as np
import pandas as pd
import pytest
from pytest import approx

import benchtools
from benchtools.config.bands import band_plan
from benchtools.estimate import Estimate, Term, judge
from benchtools.kinds.pim.analysis import own_pim_dbm
from benchtools.kinds.pim.pairs import suggest
from benchtools.kinds.pim.plots import peaks_kept
from tests import campaigns
from tests.benches import PIM, TWO_TONE, bench, measure, pim_bench

GOOD, BAD = [{"im3": -115, "slope": 2.3}], [{"im3": -100, "slope": 2.3}]
SLOPE = {"slope": {"start": 33, "stop": 43}}
RESIDUAL = {"kind": "residual", "f1": "1930 MHz", "f2": "1990 MHz", "power": 43}
METER = {
    "meter": {"resource": "sim:N1914A", "loss": 35},
    "limits": {"dut_input": 50, "analyzer_input": 20, "meter_input": 20},
}


@pytest.mark.parametrize(
    ("im3_dbm", "rule", "verdict"),
    [
        (-115, "guard-band", "PASS"),
        (-100, "guard-band", "FAIL"),
        (-108, "guard-band", "INCONCLUSIVE"),
        (-108, "simple", "PASS"),
    ],
)
def test_verdicts(im3_dbm, rule, verdict, tmp_path):
    outcome = measure(tmp_path, PIM | {"rule": rule}, pim_bench([{"im3": im3_dbm}], residual=-150))
    assert outcome.result.verdict == verdict
    assert (outcome.first.pim_dbm, outcome.first.pim_dbc) == approx((im3_dbm, im3_dbm - 43), abs=0.4)
    assert outcome.first.pim_hz == 1870e6


def test_the_guard_band_holds_the_published_residual_errors():
    reading = np.array([0.0]), np.array([0.0]), np.array([-np.inf])
    assert own_pim_dbm(*reading, -10).interval == approx((-3.3, 2.4), abs=0.02)
    assert own_pim_dbm(*reading, -np.inf, Term.normal("carrier power", 2.5 * 0.5)).interval[1] == approx(1.25)
    assert judge(Estimate(np.nan), None, 0) == "INCONCLUSIVE"


@pytest.mark.parametrize("part", [GOOD, BAD])
@pytest.mark.parametrize(
    ("code", "options"),
    [
        ("residual-pim", {"residual": None}),
        ("residual-pim", {"residual": -116}),
        ("outside-signal", {"simulator": {"spurs": [{"frequency": "1870 MHz", "level": -104}]}}),
        ("unlevelled", {"simulator": {"sources": [{"unlevelled_above": 0.5}]}}),
    ],
)
def test_a_broken_test_neither_passes_nor_fails(part, code, options, tmp_path):
    outcome = measure(tmp_path, PIM, pim_bench(part, **options))
    assert outcome.result.verdict == "INCONCLUSIVE"
    assert code in outcome.codes


def test_dead_boosters_are_caught_by_want_of_evidence_a_meter_or_a_standard(tmp_path):
    dead = {"sources": [{"loss_error": 60}] * 2}
    assert "no-evidence" in measure(tmp_path, PIM, pim_bench(BAD, simulator={"analyzer": {"loss_error": 90}})).codes
    assert measure(tmp_path, PIM, pim_bench(BAD, simulator=dead)).result.verdict == "INCONCLUSIVE"
    assert measure(tmp_path, RESIDUAL, pim_bench(BAD, simulator=dead)).result.verdict == "INCONCLUSIVE"
    assert not list(tmp_path.glob("*.calibration.json"))
    assert "power meter" in str(measure(tmp_path, PIM, pim_bench(BAD, simulator=dead, **METER)).error)
    standard = RESIDUAL | {"kind": "standard", "expected": -80}
    assert measure(tmp_path, standard, pim_bench(BAD, simulator=dead)).result.verdict == "INCONCLUSIVE"
    assert "standard-failed" in measure(tmp_path, PIM, pim_bench(BAD, simulator=dead)).codes
    assert measure(tmp_path, standard, pim_bench(GOOD)).result.verdict == "PASS"
    assert any("standard" in text for text in measure(tmp_path, PIM, pim_bench(GOOD)).first.evidence)


def test_a_measured_residual_is_kept_and_replaces_the_declared_one(tmp_path):
    lab = pim_bench(GOOD, residual=-112)
    lab["pim"]["residual"] = -140
    assert measure(tmp_path, RESIDUAL, lab).first.pim_dbm == approx(-112, abs=0.3)
    assert "residual-pim" in measure(tmp_path, PIM, lab).codes


def test_a_meter_levels_the_carriers(tmp_path):
    lab = pim_bench(BAD, simulator={"sources": [{"loss_error": -2}, {"loss_error": 1.5}]}, **METER)
    outcome = measure(tmp_path, PIM, lab)
    assert outcome.first.pim_dbm == approx(-100, abs=0.4)
    assert outcome.world.highest_input_dbm == approx(49.02, abs=0.1)


@pytest.mark.parametrize(
    ("procedure", "lab", "words"),
    [
        (PIM | {"f1": "1925 MHz"}, pim_bench(GOOD), "outside the duplexer's transmit band"),
        (PIM | {"f1": "1989 MHz"}, pim_bench(GOOD), 'no product.*Try f1 = "1.93 GHz"'),
        (TWO_TONE, pim_bench(GOOD), "reads the carriers"),
        (PIM, bench(limits={"dut_input": 50}), "straight to the analyzer"),
        (PIM | {"limit": -150}, pim_bench(GOOD), "dBm or dBc"),
    ],
)
def test_refusals(procedure, lab, words, tmp_path):
    outcome = measure(tmp_path, procedure, lab)
    with pytest.raises(benchtools.InputError, match=words):
        raise outcome.error
    assert not outcome.rf_was_on


def test_a_missing_receive_filter_is_found_at_a_harmless_level(tmp_path):
    outcome = measure(tmp_path, PIM, pim_bench(GOOD, simulator={"isolation": 0}))
    assert "receive filter" in str(outcome.error)
    assert outcome.world.highest_analyzer_dbm <= 20
    assert outcome.result.verdict == "INCONCLUSIVE"


ORDERS = {"1": 7, "2": 3, "3": 3, "4": 17, "5": 3, "7": 3, "8": 3, "12": 3, "13": 7, "14": 7, "20": 3, "25": 3, "28": 3}
ORDERS |= {"66": 9, "71": 3, "tetra-emergency": 5, "tetra-380": 3, "tetra-410": 3, "tetra-450": 3, "tetra-870": 15}
ORDERS |= {"c": 9, "c-extended": 7, "c-extended-earth": 5, "x": 3, "ku": 3, "ku-earth": 7, "ku-segment": 9, "ka": 7}


def test_each_band_gives_its_published_lowest_order():
    for name, order in ORDERS.items():
        plan = band_plan(name)
        pair = suggest(plan.tx, plan.rx, None)
        assert (pair.order, pair.product_hz() in plan.rx, pair.f1_hz in plan.tx) == (order, True, True), name


def test_an_upper_product_of_high_order_from_a_bands_name(tmp_path):
    lab = pim_bench([{"im3": -80, "slope": 2}], pim={"tx": "746-756 MHz", "rx": "777-787 MHz", "residual": -130})
    found = measure(tmp_path, {"kind": "pim", "band": "band 13", "power": 43}, lab).first
    assert (found.order, found.pim_dbm) == approx((7, -80 - 20 * np.log10(7 * 3)), abs=0.5)  # 1/(m³−4m) at slope 2


def test_a_part_that_fails_only_at_some_frequencies_fails_when_swept(tmp_path):
    metres = 0.88 * 299_792_458 / 1870e6 * 15.25  # the two sources cancel at 1870 MHz
    lab = pim_bench([{"im3": -102}, {"im3": -102, "distance_m": metres}])
    assert measure(tmp_path, PIM, lab).result.verdict == "PASS"
    swept = measure(tmp_path, PIM | {"mode": "swept", "sweep_step": "4 MHz"}, lab)
    assert swept.result.verdict == "FAIL"
    assert swept.first.pim_dbm == approx(-102 + 6.02, abs=0.5)  # in phase at 1900.6 MHz


def test_a_part_that_fails_only_when_tapped_fails_against_time(tmp_path):
    lab = pim_bench(GOOD, bursts={"first": 20, "period": 7.3, "length": "20 ms", "rise": 20})
    assert measure(tmp_path, PIM, lab).result.verdict == "PASS"
    tapped = measure(tmp_path, PIM | {"mode": "time", "duration": "40 s"}, lab)
    assert (tapped.result.verdict, tapped.first.observed_s) == ("FAIL", 40)
    assert 0 < tapped.first.gaps_s < 1
    assert measure(tmp_path, PIM | {"mode": "time"}, pim_bench(GOOD)).result.verdict == "PASS"


@pytest.mark.parametrize("trouble", ["garble", "cable off"])
def test_a_record_that_was_not_watched_throughout_does_not_pass(trouble, tmp_path):
    sweeps = []

    def saboteur(simulation, _, message):
        sweeps.extend([1] * (simulation.instruments["analyzer"].state["points"] == 1001 and ":TRAC:DATA?" in message))
        simulation.world.extra_output_loss_db = 80 * (trouble == "cable off" and len(sweeps) > 3)
        return "garble" if trouble == "garble" and len(sweeps) == 3 and ":TRAC:DATA?" in message else None

    assert (
        measure(tmp_path, PIM | {"mode": "time"}, pim_bench(GOOD), saboteur=saboteur).result.verdict == "INCONCLUSIVE"
    )


@pytest.mark.parametrize("isolation_db", [120, 200])
def test_a_product_that_is_off_frequency_is_followed(isolation_db, tmp_path):
    faults = {"isolation": isolation_db, "sources": [{"frequency_error_ppm": 2}, {"frequency_error_ppm": 1}]}
    outcome = measure(tmp_path, PIM, pim_bench(BAD, simulator=faults))
    assert (outcome.result.verdict, outcome.first.pim_dbm) == ("FAIL", approx(-100, abs=0.5))


def test_a_part_too_clean_to_see_passes_on_the_evidence_of_the_carriers_leak(tmp_path):
    outcome = measure(tmp_path, PIM, pim_bench([{"im3": -170}], residual=-170))
    assert (outcome.result.verdict, outcome.first.pim_is_upper_bound) == ("PASS", True)


def test_thinning_a_long_record_keeps_its_peaks():
    levels = np.full(50_000, -120.0)
    levels[[7, 20_000, 49_999]] = -90, -95, -99
    assert sorted(peaks_kept(pd.DataFrame({"level_dbm": levels}))["level_dbm"])[-3:] == [-99, -95, -90]


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("slope", [1.4, 2.0, 2.9])
def test_slopes_are_recovered_and_the_interval_widens_near_the_residual(slope, tmp_path):
    clear, near = (
        measure(tmp_path, PIM | SLOPE, pim_bench([{"im3": -80, "slope": slope}], r)).first for r in (-115, -98)
    )
    assert clear.im3_slope == approx(slope, abs=0.05)
    assert near.im3_slope_interval[0] <= slope <= near.im3_slope_interval[1]
    assert np.ptp(near.im3_slope_interval) > 3 * np.ptp(clear.im3_slope_interval)


def test_im5_confirms_the_slope_and_two_terms_are_fitted_only_when_needed(tmp_path):
    wide = PIM | {"f2": "1965 MHz", "slope": {"start": 25, "stop": 43}}
    one = measure(tmp_path, wide, pim_bench([{"im3": -60, "slope": 2.2}], -140)).first
    assert one.slope_from_im5 == approx(2.2, abs=0.03)
    assert "power law" in one.device.description
    two = measure(tmp_path, wide, pim_bench([{"im3": -68, "slope": 1.5}, {"im3": -60, "slope": 2.9}], -140))
    prediction = benchtools.predict(run=two.result.run, carriers=2, power=42)
    assert "two-term" in prediction.device
    assert "one-term" in [other.label for other in prediction.comparisons]
    assert 42 - prediction.worst_ci_db == approx(20 * np.log10(10 ** (-69.5 / 20) + 10 ** (-62.9 / 20)), abs=0.1)


@pytest.mark.parametrize(("ci_db", "verdict"), [(125, "PASS"), (137, "FAIL")])
def test_a_system_requirement_is_judged_through_the_slope(ci_db, verdict, tmp_path):
    (tmp_path / "plan.csv").write_text("frequency,power\n1930 MHz,40\n1985 MHz,40\n")
    procedure = {key: value for key, value in PIM.items() if key != "limit"} | SLOPE
    procedure["requirement"] = {"plan": "plan.csv", "rx": "1870-1880 MHz", "ci": ci_db}
    outcome = measure(tmp_path, procedure, pim_bench([{"im3": -85, "slope": 2}], -140))
    assert (outcome.result.verdict, outcome.first.predicted_ci_db) == (verdict, approx(128 + 3, abs=0.2))
    assert "prediction" in outcome.first.rule


@pytest.mark.campaign
def test_parts_near_the_limit(tmp_path):
    assert "PASS" not in [campaigns.pim_trial(tmp_path, seed, 0.05 + 0.1 * seed) for seed in range(10)]
    assert {campaigns.pim_trial(tmp_path, seed, -5) for seed in range(10)} == {"PASS"}


def test_a_standard_read_with_an_unlevelled_carrier_certifies_nothing(tmp_path):
    lab = pim_bench(GOOD, sources=("N5181B", "N5181B"), simulator={"sources": [{"unlevelled_above": 0.5}]})
    outcome = measure(tmp_path, RESIDUAL | {"kind": "standard", "expected": -80}, lab)
    assert outcome.result.verdict == "INCONCLUSIVE" and "unlevelled" in outcome.codes
    assert not list(tmp_path.glob("*.calibration.json"))
