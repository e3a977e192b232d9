"""`find`: figures without levels."""

import math

import pytest
from pytest import approx

import benchtools
from tests.benches import CUBIC, TUBE, TWO_TONE, bench, measure, reaching, simulated, watch, write
from tests.campaigns import SHAPES
from tests.level_campaigns import AUTO, find_trial, found_backoff, passed_limits

TUBE_OIP3_DBM = 24 + 10 * math.log10(4 / math.hypot(1, 1.0472))
TUBE_P1DB_DBM = 24 + 10 * math.log10(4 * (10**0.05 - 1)) - 1


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("seed", range(24))
def test_oip3_of_random_amplifiers_with_their_peaks_under_p1db(tmp_path, seed):
    found = find_trial(tmp_path, seed, hostile=seed % 2 == 1)
    assert abs(found.error_db) < 0.2 and abs(found.gain_error_db) < 0.1
    assert found.passed == [] and found.peak_compression_db < 1


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("name", sorted(SHAPES, key=lambda name: name != "soft GaN"))
def test_backoff(tmp_path, name):
    assert abs(found_backoff(tmp_path, name, 20)[0]) < 0.25


def test_each_figure_goes_no_further_than_it_needs(tmp_path):
    def found(*figures):
        outcome = measure(tmp_path, AUTO | {"find": figures}, bench(TUBE))
        assert outcome.codes == ({"memory-unmeasured"} if "lf" in figures else set())  # only LF gives a backoff
        return outcome.first, outcome.world.highest_input_dbm

    (gain, gain_dbm), (knee, knee_dbm), (top, top_dbm) = found("gain"), found("p1db"), found("lf")
    assert gain.gain_db == approx(30, abs=0.05) and gain_dbm < -40
    assert knee.p1db_out_dbm == approx(TUBE_P1DB_DBM, abs=0.1) and knee.psat_dbm is None and knee_dbm < -5.5
    assert (top.psat_dbm, top.lf_tone_db) == approx((24, TUBE_OIP3_DBM - 24), abs=0.1) and top_dbm < 3


def test_compression_needs_a_limit_or_the_users_word(tmp_path):
    with simulated(lab := bench(TUBE)) as simulation:
        path = write(tmp_path / "lab.toml", reaching(simulation, lab))
        questions = []
        with pytest.raises(benchtools.InputError, match=r"dut\.max_input.*--yes"):
            benchtools.run("auto", path, settings={"find": ["psat"]}, yes=lambda words: questions.append(words))
        assert len(questions) == 1 and simulation.world.highest_input_dbm == -math.inf
        run = benchtools.run("auto", path, settings={"find": ["p1db"], "dut.max_input": -12})
    assert simulation.world.highest_input_dbm <= -12
    assert run.results[0].p1db_out_dbm is None and "limit-stop" in {each.code for each in run.warnings}


@pytest.mark.parametrize("where", ["input_response", "output_response"])
def test_a_neighbours_levels_do_not_saturate_a_part_whose_gain_jumps(tmp_path, where):
    response = [["1.2 GHz", -40], ["1.3 GHz", 0], ["2.2 GHz", 0], ["2.3 GHz", -40]]
    lab = bench(TUBE | {"gain": 45, where: response}, pad=10, limits={"dut_input": 20})
    outcome = measure(tmp_path, AUTO | {"frequency": [1e9, 2e9, 3e9]}, lab)
    outside_dbm = TUBE_OIP3_DBM - 40 * (where == "output_response")
    assert [each.oip3_dbm for each in outcome.result.results] == approx(
        [outside_dbm, TUBE_OIP3_DBM, outside_dbm], abs=0.2
    )
    assert outcome.world.highest_output_dbm < 14 and passed_limits(outcome, lab) == []
    assert where == "input_response" or outcome.world.highest_input_dbm < -15 - 10


def test_a_limit_that_hides_the_products_is_named(tmp_path):
    lab = bench(CUBIC | {"oip3": 70}, limits={"dut_input": -10})
    outcome = measure(tmp_path, AUTO | {"max_reading_time": 0.1}, lab)
    assert outcome.first.oip3_dbm is None and outcome.first.gain_db == approx(20, abs=0.05)
    assert {"limit-stop", "noise-floor"} <= outcome.codes and passed_limits(outcome, lab) == []


def test_unequal_sources_do_not_spoil_lf(tmp_path):
    lab = bench(TUBE, simulator={"sources": [{"loss_error": -1.5}, {"loss_error": 0.5}]})
    outcome = measure(tmp_path, AUTO | {"find": ["lf"]}, lab)
    assert outcome.first.lf_tone_db == approx(TUBE_OIP3_DBM - 24, abs=0.15) and outcome.codes == {
        "tone-imbalance",
        "memory-unmeasured",
    }


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("phase_deg", [0, 90, 180])
def test_the_sources_own_im_is_allowed_for_or_named(tmp_path, phase_deg):
    outcome = measure(tmp_path, AUTO, bench(simulator={"source_im": {"dbc": -62, "phase_deg": phase_deg}}))
    if outcome.first.oip3_dbm is None:
        assert outcome.first.oip3_dbm_interval is None and "source-im" in outcome.codes
    else:
        low_dbm, high_dbm = outcome.first.oip3_dbm_interval
        assert low_dbm <= 35 <= high_dbm
        assert outcome.first.oip3_dbm == approx(35, abs=0.2) or "source-im" in outcome.codes


@pytest.mark.campaign
def test_resume_keeps_nothing_that_was_read_before_the_analyzer_failed_its_test(tmp_path):
    def stop(reading, *_):
        if (reading.frequency_hz, reading.line, reading.role) == (1e9, "im3_upper", "check"):
            raise KeyboardInterrupt

    lab = bench(pad=10, simulator={"analyzer": {"toi": -5}})
    first = measure(tmp_path, AUTO | {"frequency": [1e9, 2e9]}, lab, progress=stop)
    again = watch(lambda: benchtools.resume(first.result), lambda it: it.world.rng.normal(size=99))
    assert [each.oip3_dbm for each in again.result.results] == approx([35] * 2, abs=0.15)
    assert [spot.oip3_dbm for spot in again.first.spots] == approx([34.8] * len(again.first.spots), abs=0.7)


def test_resume(tmp_path):
    def stop(reading, *_):
        if (reading.frequency_hz, reading.line) == (2e9, "im3_upper"):
            raise KeyboardInterrupt

    first = measure(tmp_path, AUTO | {"frequency": [1e9, 2e9, 3e9]}, bench(), progress=stop)
    again = watch(lambda: benchtools.resume(first.result))
    assert [each.oip3_dbm for each in again.result.results] == approx([35] * 3, abs=0.15) and again.codes == set()


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("seed", range(1, 21))
def test_a_clean_amplifier_gets_its_intercept_even_where_that_is_less_exact_than_hoped(tmp_path, seed):
    lab = bench(CUBIC | {"gain": 15, "oip3": 38}, pad=10, simulator={"seed": seed, "analyzer": {"toi": 10}})
    outcome = measure(tmp_path, TWO_TONE | {"two_tone": {"start": -16, "stop": -2, "step": 1 + seed % 2}}, lab)
    low_dbm, high_dbm = outcome.first.oip3_dbm_interval
    assert low_dbm <= 38 <= high_dbm
    assert high_dbm - low_dbm < 0.45 or "oip3-uncertain" in outcome.codes


@pytest.mark.campaign
def test_noise_alone_widens_an_intercept_and_does_not_withhold_it(tmp_path):
    procedure = TWO_TONE | {"two_tone": {"start": -14, "stop": -8, "step": 2}}
    labs = (bench(simulator={"seed": seed, "analyzer": {"jitter": 0.08}}) for seed in range(20))
    outcomes = [measure(tmp_path, procedure, lab) for lab in labs]
    intervals = [each.first.oip3_dbm_interval for each in outcomes if "oip3-uncertain" in each.codes]
    assert len(intervals) >= 5 and all(high - low > 0.4 for low, high in intervals)
    assert sum(not low < 35 < high for low, high in intervals) <= 1  # they are 95% intervals
