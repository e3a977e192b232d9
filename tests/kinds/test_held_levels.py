"""One level at each frequency. `CUBIC` has tones of a·(1 − 3a²/OIP3) and IM3 of a³/OIP3."""

import math

import numpy as np
import pytest
from pytest import approx

import benchtools
from tests import fault_campaign
from tests.benches import CUBIC, TUBE, bench, measure, native_bench, table_dut, watch
from tests.campaigns import SHAPES
from tests.level_campaigns import HELD, held_trial, passed_limits

SPOT_DBM = 34.92  # of CUBIC at 8 dBm a tone: 35 + 30·log10(1 − 3·10^−2.695)
EDGE = [["1.2 GHz", -60], ["1.21 GHz", 0], ["2.2 GHz", 0], ["2.21 GHz", -60]]


def figures(outcome, key):
    assert outcome.error is None, outcome.error
    return [getattr(each, key) for each in outcome.result.results]


@pytest.mark.parametrize(
    ("table", "expected_hz"),
    [
        ({"start": "1 GHz", "stop": "2 GHz", "points": 3}, [1e9, 1.5e9, 2e9]),
        ({"start": "1 GHz", "stop": "2 GHz", "step": "400 MHz"}, [1e9, 1.4e9, 1.8e9]),
        ({"start": "20 MHz", "stop": "2 GHz", "points": 3, "log": True}, [2e7, 2e8, 2e9]),
    ],
)
def test_ranges_and_a_spot_value_that_is_an_answer(tmp_path, table, expected_hz):
    outcome = measure(tmp_path, HELD | {"frequency": table}, bench())
    assert figures(outcome, "frequency_hz") == expected_hz
    assert figures(outcome, "spot_oip3_dbm") == approx([SPOT_DBM] * 3, abs=0.1)
    assert figures(outcome, "spot_tone_dbm") == approx([8] * 3, abs=0.1)
    assert outcome.codes == set()


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_random_amplifiers_are_levelled_from_below(tmp_path, seed):
    levels_db, errors_db, inside, over_db, _ = held_trial(tmp_path, seed, points=7)
    assert np.abs(levels_db).max() < 0.1 and over_db < 0.1
    assert np.abs(errors_db).max() < 0.15 and all(inside)


def test_a_gain_that_expands_is_not_overshot(tmp_path):
    dut = table_dut(lambda r: 10 * SHAPES["class AB, gain expansion"](r))
    outcome = measure(tmp_path, HELD | {"two_tone": {"output": 6}, "dut": {}}, bench(dut))
    assert figures(outcome, "spot_tone_dbm") == approx([6] * 5, abs=0.1)
    assert outcome.world.highest_output_dbm < 6 + 3.01 + 0.15


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("dut", [{"max_gain": 61}, {}])
@pytest.mark.parametrize("level", [{"output": 8}, {"input": -10}])
def test_a_filters_edge_of_sixty_db_passes_no_limit(tmp_path, dut, level):
    lab = bench(CUBIC | {"gain": 60, "input_response": EDGE}, limits={"dut_input": 15, "dut_output": 14})
    outcome = measure(tmp_path, HELD | {"two_tone": level, "dut": {} if "input" in level else dut}, lab)
    assert passed_limits(outcome, lab) == []
    assert figures(outcome, "gain_db") == approx([0, 60, 60, 0, 0], abs=0.2)
    if "output" in level:
        assert figures(outcome, "spot_oip3_dbm") == approx([SPOT_DBM] * 5, abs=0.15)
        assert outcome.world.highest_output_dbm < 8 + 3.01 + 0.1
    else:
        assert figures(outcome, "level_reached") == [True, False, False, True, True]


def test_frequencies_out_of_reach_are_marked_and_told_once(tmp_path):
    response = [["1 GHz", -90], ["1.5 GHz", -30], ["2 GHz", 0], ["2.5 GHz", 0], ["3 GHz", -30]]
    outcome = measure(tmp_path, HELD, bench(CUBIC | {"input_response": response}))
    assert figures(outcome, "level_reached") == [False, False, True, True, False]
    assert figures(outcome, "spot_oip3_dbm") == approx([None, None, SPOT_DBM, SPOT_DBM, None], abs=0.1)
    assert figures(outcome, "gain_db")[:2] == approx([None, -10], abs=0.1)
    [warning] = outcome.result.warnings
    assert warning.code == "level-not-reached" and "1.5 GHz, 3 GHz: The level" in warning.message
    assert outcome.world.highest_input_dbm < 1


def test_no_tone_at_any_frequency_is_a_fault_and_nothing_is_driven_blind(tmp_path):
    outcome = measure(tmp_path, HELD | {"dut": {}}, bench(simulator={"analyzer": {"loss_error": 120}}))
    assert isinstance(outcome.error, benchtools.BenchError) and "cables" in str(outcome.error)
    assert outcome.world.highest_input_dbm <= -30


def test_a_level_above_saturation_is_given_up(tmp_path):
    outcome = measure(tmp_path, HELD | {"frequency": "2 GHz", "two_tone": {"output": 23}, "dut": {}}, bench(TUBE))
    assert outcome.first.level_reached is False and outcome.first.spot_oip3_dbm is None
    assert outcome.world.highest_input_dbm < 7  # its peaks saturate it at 0 dBm, and the limit is 10


def test_more_gain_than_declared_stops_the_run(tmp_path):
    outcome = measure(tmp_path, HELD, bench(CUBIC | {"input_response": [["2 GHz", 0], ["2.1 GHz", 8]]}))
    assert "above dut.max_gain" in str(outcome.error) and len(outcome.result.results) == 3


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize(
    ("change", "codes"),
    [
        ({"simulator": {"spurs": [{"frequency": 2_501_500_900, "level": -76}]}}, {"spur"}),
        ({"pad": 10, "simulator": {"analyzer": {"toi": -5}}}, {"analyzer-im"}),
        ({"simulator": {"sources": [{"loss_error": 1.5}]}}, {"tone-imbalance"}),
        ({"simulator": {"sources": [{"frequency_error_ppm": 1}, {"frequency_error_ppm": -0.4}]}}, {"off-frequency"}),
        ({"pad": 5, "simulator": {"analyzer": {"attenuator_error": 0.5}}}, set()),
        ({"sources": ["N5182B"]}, set()),
        ({"meter": {"resource": "sim:N1914A", "loss": 10}, "limits": {"meter_input": 20}}, set()),
    ],
)
def test_unkind_benches(tmp_path, change, codes):
    outcome = measure(tmp_path, HELD, bench(**change))
    assert figures(outcome, "spot_oip3_dbm") == approx([SPOT_DBM] * 5, abs=0.15)
    assert figures(outcome, "spot_tone_dbm") == approx([8] * 5, abs=0.1)
    assert outcome.codes == codes


def test_noise_that_rises_at_one_frequency_is_not_taken_for_the_products(tmp_path):
    noisy = {"input_response": [[2.1e9, -30], [2.2e9, -50]], "output_response": [[2.1e9, 0], [2.2e9, 20]]}
    dut = CUBIC | {"gain": 50, "noise_figure": 35} | noisy
    found = measure(tmp_path, HELD | {"max_reading_time": 1}, bench(dut)).result.results
    assert found[2].spot_oip3_dbm == approx(SPOT_DBM, abs=0.15)
    assert [each.spot_oip3_dbm for each in found[3:]] == [None, None]  # IM3 is -86 dBm, in -69 dBm/Hz


def test_a_meter_corrects_the_input_and_so_the_gain(tmp_path):
    meter = {"meter": {"resource": "sim:N1914A", "loss": 10}, "limits": {"meter_input": 20}}
    lab = bench(simulator={"sources": [{"loss_error": 2}, {"loss_error": -1}]}, **meter)
    outcome = measure(tmp_path, HELD, lab)
    assert figures(outcome, "gain_db") == approx([19.95] * 5, abs=0.08)
    assert outcome.world.highest_output_dbm < 8 + 3.01 + 0.15


def test_a_converter_a_range_of_spacings_and_p1db_beside_the_held_level(tmp_path):
    mixer = CUBIC | {"offset_hz": 3.2e9, "inverted": True}
    tones = {"output": 8, "spacing": {"start": "100 kHz", "stop": "10 MHz", "points": 3, "log": True}}
    more = {"frequency": "2 GHz", "two_tone": tones, "converter": {"offset": 3.2e9, "inverted": True}, "find": ["p1db"]}
    outcome = measure(tmp_path, HELD | more, bench(mixer, simulator={"sources": [{"loss_error": 0.4}]}), report=True)
    assert figures(outcome, "spacing_hz") == [1e5, 1e6, 1e7]
    assert figures(outcome, "spot_oip3_dbm") == approx([SPOT_DBM] * 3, abs=0.1)
    assert figures(outcome, "p1db_out_dbm") == approx([35 + 10 * math.log10(1 - 10**-0.05) - 1] * 3, abs=0.15)
    assert "against tone spacing" in outcome.result.report.read_text(encoding="utf-8")


def test_a_sweep_of_one_step_is_a_spot_value_too(tmp_path):
    outcome = measure(tmp_path, HELD | {"two_tone": {"start": -12, "stop": -12}, "frequency": [1e9, 2e9]}, bench())
    assert figures(outcome, "spot_oip3_dbm") == approx([SPOT_DBM] * 2, abs=0.1) and outcome.codes == set()


@pytest.mark.campaign
def test_on_a_budget_bench(tmp_path):
    outcome = measure(tmp_path, HELD | {"frequency": [5e8, 7e8], "dut": {"max_gain": 22}}, native_bench("tinySA-Ultra"))
    assert figures(outcome, "spot_oip3_dbm") == approx([SPOT_DBM] * 2, abs=0.6)


def test_resume_goes_on_at_the_frequency_where_it_stopped(tmp_path):
    def stop(reading, *_):
        if (reading.frequency_hz, reading.line) == (2e9, "im3_lower"):
            raise KeyboardInterrupt

    first = measure(tmp_path, HELD, bench(), progress=stop)
    taken = []
    again = watch(lambda: benchtools.resume(first.result, progress=lambda each, *_: taken.append(each)))
    assert figures(again, "spot_oip3_dbm") == approx([SPOT_DBM] * 5, abs=0.1)
    assert {each.frequency_hz for each in taken if each.role == "data"} == {2e9, 2.5e9, 3e9}
    assert taken[0].frequency_hz == 1e9 and again.codes == set()  # the first point was read again


@pytest.mark.campaign
@pytest.mark.parametrize("subject", ["held", "find"])
def test_one_fault_of_each_kind(tmp_path, subject):
    assert fault_campaign.one_of_each(tmp_path, subject) == {}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"frequency": {"start": "3 GHz", "stop": "1 GHz", "points": 3}}, "frequency: the range is reversed"),
        ({"frequency": {"start": "1 GHz", "stop": "3 GHz", "points": 0}}, "empty"),
        ({"frequency": {"start": "1 GHz", "stop": "1 GHz", "points": 5}}, "empty"),
        ({"frequency": {"start": "1 GHz", "stop": "3 GHz"}}, "step or points"),
        ({"frequency": {"start": "1 GHz", "stop": "3 GHz", "step": 100}}, "check the unit"),
        ({"frequency": {"start": "1 GHz", "stop": "3 GHz", "point": 3}}, "Did you mean 'points'"),
        ({"two_tone": {"input": -10, "output": 8}}, "both input and output"),
        ({"two_tone": {"spacing": "1 MHz"}}, "has no level"),
        ({"two_tone": {"output": 45}}, "above limits.analyzer_input"),
        ({"two_tone": {"output": 18.8}}, "limits.dut_output"),
        ({"two_tone": {"output": 15}, "dut": {"max_gain": 5}}, "even at dut.max_gain"),
        ({"two_tone": {"output": 15}, "dut": {"psat": 16}}, "above dut.psat"),
        ({"two_tone": {"input": 5}}, "Lower two_tone.input"),
        ({"find": ["oip4"]}, "Did you mean 'oip3'"),
        ({"find": []}, "empty"),
        ({"find": ["oip3"]}, "Remove either"),
        ({"spec": {"oip3": {"min": 30}}}, "Did you mean 'oip3_dbm'"),
        ({"spec": {"gain_db": {"min": 30, "max": 20}}}, "min = 30 is above max = 20"),
        ({"spec": {"gain_db": {"mni": 30}}}, "Did you mean 'min'"),
        ({"spec": {"spot_ci_db": {"max": "-30 dBc"}}}, "write min = 30"),
        ({"spec": {"gain_db": 30}}, "needs a table"),
        ({"spec": {"gain_db": {"min": "30 dBm"}}}, "not a ratio"),
        ({"spec": {"gain_db": {"min": 3, "band": "4-5 GHz"}}}, "never be judged"),
    ],
)
def test_bad_input_is_refused_with_its_cause_before_rf(tmp_path, change, cause):
    lab = bench(limits={"dut_output": 22 if "dut_output" in cause else 60})
    outcome = measure(tmp_path, HELD | change, lab)
    assert isinstance(outcome.error, benchtools.InputError) and cause in str(outcome.error)
    assert outcome.simulation is None


def test_gain_expansion_at_one_frequency_alone_passes_no_limit(tmp_path):
    table = [[-70, -50, 0], [-20, 0, 0], [-15, 9, 0], [-5, 19, 0], [5, 22, 0]]
    for response in ([[1e9, 15], [2e9, 0]], [[1e9, 0], [2e9, 0]]):
        lab = bench({"model": "table", "table": table, "output_response": response}, limits={"dut_output": 12})
        outcome = measure(tmp_path, HELD | {"frequency": [1e9, 2e9], "dut": {}}, lab)
        assert passed_limits(outcome, lab) == [] and figures(outcome, "spot_tone_dbm") == approx([8, 8], abs=0.1)


@pytest.mark.parametrize("level", [{"output": 8}, {"input": -12}, {}])
def test_a_filters_skirt_between_the_tones_does_not_end_the_sweep(tmp_path, level):
    skirt = CUBIC | {"output_response": [[1.99e9, 0], [2.01e9, -20], [2.1e9, 0]]}
    procedure = HELD | {"two_tone": level | {"spacing": "10 MHz"}} | ({} if level else {"find": ["oip3"]})
    outcome = measure(tmp_path, procedure, bench(skirt))
    assert figures(outcome, "gain_db")[3:] == approx([20, 20], abs=0.1)
    assert outcome.result.results[2].level_reached is not True or "input" in level


def test_max_compression_holds_at_a_held_input_and_deep_compression_is_told(tmp_path):
    hard = HELD | {"frequency": [1e9, 2e9], "two_tone": {"input": -10}}
    lab = bench({"model": "rapp", "gain": 25, "psat": 10})
    guarded = measure(tmp_path, hard | {"dut": {"max_compression": 1}}, lab)
    assert figures(guarded, "level_reached") == [False, False] and guarded.world.highest_input_dbm < -16
    assert measure(tmp_path, hard | {"dut": {}}, lab).codes == {"spot-compressed"}
    saturated = measure(tmp_path, hard | {"dut": {}}, bench({"model": "rapp", "gain": 60, "psat": 20}))
    assert "saturated already" in str(saturated.error)


def test_a_level_inside_a_sources_step_is_held_just_under_it(tmp_path):
    lab = bench(simulator={"sources": [{"step": 0.3, "step_above": -8.45}] * 2})
    outcome = measure(tmp_path, HELD | {"frequency": 2e9, "two_tone": {"output": 5.17}}, lab)
    assert outcome.first.spot_oip3_dbm == approx(34.96, abs=0.1) and 4.85 < outcome.first.spot_tone_dbm < 5.17
    assert outcome.codes == {"level-step"}
