"""How far a level may rise, and what stops it. The bench is open, and its gain record is filled by hand."""

import pytest
from pytest import approx

from benchtools.bench.stimulus import Stimulus
from benchtools.engine import rising
from benchtools.errors import BenchError
from benchtools.receivers.lines import Level
from tests.benches import bench, inside, measure

ONE_TONE = {"kind": "amplifier", "frequency": "2 GHz", "compression": {"start": -40, "stop": -30}}
LAB = bench(sources=["N5182B"], limits={"dut_output": 23})


@pytest.mark.parametrize(
    ("dut", "gains_db", "rise_db"),
    [
        ({"max_gain": 30}, {-20: 0}, 13),  # as far as is safe at that gain
        ({"max_gain": 30}, {-60: 0}, 20),  # but never further than this
        ({"max_gain": 30}, {-7: 0}, 1),  # and from there in short steps
        ({}, {-20: 10.5}, 4),  # an eighth of the 32 dB that are left
        ({}, {-22: 0.5, -20: 10.5}, 32 / 12),  # less where the output has been seen to rise 6 dB for each dB
        ({}, {0: 21}, 0.5),
        ({"psat": 20}, {-7: 20}, 20),  # this DUT cannot reach the limit
    ],
)
def test_the_longest_rise(dut, gains_db, rise_db, tmp_path):
    found_db = []

    def body(engine, _):
        engine.bench.permit.retune(2e9)
        for level_dbm, gain_db in gains_db.items():
            engine.bench.gains.note(level_dbm, gain_db)
        found_db.append(rising.longest_rise_db(engine.bench, Stimulus((2e9,), max(gains_db))))

    inside(tmp_path, ONE_TONE | {"dut": dut}, LAB, body)
    assert found_db == approx([rise_db], abs=0.01)


def test_a_reading_over_a_limit_stops_the_run_and_one_within_its_noise_does_not(tmp_path):
    def body(engine, _):
        engine.bench.apply(Stimulus((2e9,), -70), probing=True)
        rising.check_output(engine.bench, 23.2, 30, Level(23.2, 0.1), is_rough=False)
        with pytest.raises(BenchError, match=r"A limit was passed: .* 24\.0 dBm, above limits\.dut_output"):
            rising.check_output(engine.bench, 24, 30, Level(24, 0.1), is_rough=False)

    assert "limit-passed" in inside(tmp_path, ONE_TONE, LAB, body).codes


def test_a_gain_that_leaps_past_a_limit_at_once_is_said_to_have_done_so(tmp_path):
    leaping = {"model": "table", "table": [[-90, -90, 0], [-10, -10, 0], [-9.9, 28, 0], [20, 29, 0]]}
    lab = bench(leaping, ["N5182B"], limits={"dut_output": 23})
    outcome = measure(tmp_path, ONE_TONE | {"compression": {"start": -14, "stop": 0}}, lab)
    assert "A limit was passed" in str(outcome.error) and "limit-passed" in outcome.codes
    assert not outcome.world.emissions and outcome.world.highest_input_dbm < -8.9
