"""Truth is the simulator's `oip2`, and for its power law the time-domain spectrum of the real waveform."""

import numpy as np
import pytest
from pytest import approx

import benchtools
from benchtools.simulator.duts import even_zones
from tests.benches import CUBIC, bench, measure, pim_bench
from tests.campaigns import SECOND_ORDER, oip2_trial

EVEN = CUBIC | {"oip2": 50}
ON_A_PIM_BENCH = SECOND_ORDER | {"f1": "800 MHz", "f2": "950 MHz", "two_tone": {"start": 35, "stop": 43, "step": 2}}
BANDS = {"tx": "800-960 MHz", "rx": "1710-1785 MHz"}


@pytest.mark.parametrize("slope", [1.6, 2.0, 2.7])
def test_the_simulators_even_zones_are_those_of_the_real_waveform(slope):
    t = np.arange(1 << 16) / (1 << 16)
    envelope = 1 + 0.5j * np.exp(2j * np.pi * 7 * t)
    real = np.abs(np.fft.rfft(np.abs((envelope * np.exp(2j * np.pi * 1000 * t)).real) ** slope))
    low, high = (np.abs(np.fft.fft(zone)) for zone in even_zones(envelope, 20, slope))
    simulated = np.array([low[7], low[14], high[0], high[7], high[14]])
    assert simulated / high[7] == approx(real[[7, 14, 2000, 2007, 2014]] / real[2007], abs=1e-3)
    at_intercept = even_zones(10 * (1 + np.exp(2j * np.pi * 7 * t)), 20, slope)[1]
    assert abs(np.fft.fft(at_intercept, norm="forward")[7]) == approx(10, rel=1e-3)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("seed", range(3))
def test_oip2_of_random_amplifiers_on_used_benches(tmp_path, seed):
    error_db, is_inside, _ = oip2_trial(tmp_path, seed)
    assert abs(error_db) < 0.5
    assert is_inside


def test_a_slope_other_than_two_has_no_intercept_and_feeds_predict(tmp_path):
    part = {"model": "power-law", "oip2": 90, "even_slope": 1.6}
    procedure = SECOND_ORDER | {"two_tone": {"start": -8, "stop": 2, "step": 2}}
    outcome = measure(tmp_path, procedure, bench(part, pad=6))
    assert (outcome.first.oip2_dbm, outcome.codes) == (None, {"slope-not-2"})
    assert outcome.first.im2_slope == approx(1.6, abs=0.05)
    flags = dict(outcome.result.sections()[0].advice)["For `predict`"].split()
    slope, ci_db, at_dbm = map(float, flags[1::2])
    found = benchtools.predict(
        oip3=60, even_slope=slope, even_ci=ci_db, at=at_dbm, carriers=2, power=-5, product=(1, 1)
    )
    assert found.product_dbm == approx(90 + 1.6 * (-5 - 90), abs=0.5)


def test_an_analyzer_that_makes_the_products_itself_is_found_out(tmp_path):
    outcome = measure(tmp_path, SECOND_ORDER, bench(EVEN, simulator={"analyzer": {"soi": 15}}))
    assert "analyzer-im" in outcome.codes
    assert outcome.first.oip2_dbm == approx(50, abs=0.35)


def test_a_dut_with_no_even_products_gets_only_a_lower_limit(tmp_path):
    found = measure(tmp_path, SECOND_ORDER | {"max_reading_time": 1}, bench(pad=10)).first
    assert found.oip2_dbm is None
    assert all(each.spot_oip2_dbm is None and each.least_oip2_dbm > 70 for each in found.products)


def test_a_broadcast_signal_on_a_product_is_not_taken_for_it(tmp_path):
    outcome = measure(tmp_path, SECOND_ORDER, bench(EVEN, simulator={"spurs": [{"frequency": 100e6, "level": -70}]}))
    assert "spur" in outcome.codes
    assert [each.oip2_dbm for each in outcome.first.products] == [approx(50, abs=0.35), None]


@pytest.mark.parametrize("simulator", [{}, {"isolation": 72, "analyzer": {"soi": 25}}])
def test_on_a_pim_bench_the_product_that_the_filter_passes_is_read(tmp_path, simulator):
    lab = pim_bench([], residual=None, simulator=simulator) | {"pim": BANDS}
    lab["simulator"]["dut"] |= {"oip2": 160, "even_slope": 2.1}
    [found] = measure(tmp_path, ON_A_PIM_BENCH, lab).first.products
    assert (found.product, found.im2_slope) == ("f1+f2", approx(2.1, abs=0.05))
    assert found.spot_ci_db == approx(1.1 * (160 - 43), abs=0.35)


def test_a_product_far_under_what_the_analyzer_makes_of_leaking_carriers_is_withheld(tmp_path):
    """The analyzer's own is 15 dB the stronger, and the attenuation that clears it buries the part's in noise."""
    lab = pim_bench([], residual=None, simulator={"isolation": 60, "analyzer": {"soi": 25}}) | {"pim": BANDS}
    lab["simulator"]["dut"] |= {"oip2": 160, "even_slope": 2.1}
    outcome = measure(tmp_path, ON_A_PIM_BENCH, lab)
    assert (outcome.first.im2_slope, outcome.first.oip2_dbm) == (None, None)
    assert outcome.codes & {"noise-floor", "analyzer-im"}


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"f2": "2 GHz"}, "could not be told from it"),
        ({"f2": "1.5 GHz"}, "could not be told from it"),
        ({"f2": "1 GHz"}, "could not be told from it"),
        ({"frequency": "2 GHz"}, "in one way"),
        ({"two_tone": {"start": 0, "stop": 6}}, "limits.dut_input"),
    ],
)
def test_a_bad_plan_is_refused_before_rf(tmp_path, change, said):
    outcome = measure(tmp_path, SECOND_ORDER | change, bench(EVEN))
    assert said in str(outcome.error)
    assert not outcome.rf_was_on


def test_an_interrupted_run_is_resumed(tmp_path):
    def stop(_, done, __):
        if done == 11:
            raise KeyboardInterrupt

    stopped = measure(tmp_path, SECOND_ORDER, bench(EVEN), progress=stop).result
    assert stopped.status == "interrupted"
    assert benchtools.resume(stopped).results[0].oip2_dbm == approx(50, abs=0.35)
