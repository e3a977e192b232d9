"""DC supplies, which are only ever read. The simulated DUT draws hypot(idle, k·mean output amplitude)."""

import math
import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq

import benchtools
from benchtools.kinds.amplifier.efficiency import with_efficiency
from benchtools.simulator.supplies import MODELS
from benchtools.storage.readings_file import read_readings
from tests.benches import CUBIC, TUBE, TWO_TONE, bench, measure, watch, write
from tests.level_campaigns import AUTO, HELD

ONE = HELD | {"frequency": "2 GHz"}
BIAS = {"volts": 5, "idle_amperes": 0.02, "amperes_per_root_watt": 0.4}


def supplied(model="E36312A", dut=CUBIC, channel=1, **more):
    return bench(
        dut | {"bias": BIAS | {"channel": channel}}, supply={"resource": f"sim:{model}", "channel": channel}, **more
    )


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize(
    ("model", "channel", "link"),
    [
        *((model, 1, "socket") for model in MODELS),
        ("E3631A", 3, "serial"),
        ("HMP4040", 2, "vxi11"),
        ("DP832", 2, "prologix"),
    ],
)
def test_each_family_is_read_and_left_as_it_was(tmp_path, model, channel, link):
    outcome = measure(tmp_path, ONE, supplied(model, channel=channel, simulator={"link": link}))
    tone_w = 10 ** (outcome.first.spot_tone_dbm / 10 - 3)
    dc_w = 5 * math.hypot(0.02, 0.4 * 4 / math.pi * math.sqrt(tone_w))
    assert (outcome.first.dc_power_w, outcome.first.efficiency_percent) == approx((dc_w, 200 * tone_w / dc_w), rel=0.01)
    sent = [message for name, message in outcome.messages if name == "supply"]
    assert all(re.fullmatch(r"\*IDN\?|MEAS:(VOLT|CURR)\?.*|INST:NSEL.*|SYST:(REM|LOC)", each) for each in sent)
    supply = outcome.simulation.instruments["supply"]
    assert not supply.is_disturbed and supply.state["selected"] == len(MODELS[model][1]) and not supply.state["remote"]


def test_efficiency_at_the_advised_backoff_is_that_of_a_noise_like_load(tmp_path):
    found = measure(tmp_path, AUTO | {"find": ["backoff"]}, supplied(dut=TUBE)).first
    envelope = np.abs(np.random.default_rng(0).normal(size=(200_000, 2)) @ [1, 1j])

    def root_watts(drive):
        return 2 * math.sqrt(10**-0.6) * drive * envelope / (1 + (drive * envelope) ** 2)

    output_w = 10 ** (found.output_total_dbm / 10 - 3)
    drive = brentq(lambda x: np.mean(root_watts(x) ** 2) - output_w, 0.001, 0.5)
    dc_w = 5 * np.mean(np.hypot(0.02, 0.4 * root_watts(drive)))
    assert (found.dc_power_w, found.efficiency_percent) == approx((dc_w, 100 * output_w / dc_w), rel=0.015)
    assert found.peak_efficiency_percent == approx(100 * 10**-0.6 / (5 * math.hypot(0.02, 0.4 * 10**-0.3)), rel=0.01)


def test_efficiency_is_that_of_the_held_level_though_a_higher_one_was_read_first(tmp_path):
    outcome = measure(tmp_path, ONE, supplied())
    rows = read_readings(outcome.result.run)
    held = rows[rows["input_dbm"] == outcome.first.spots[0].input_dbm]
    higher = held.assign(input_dbm=held["input_dbm"] + 2, level_dbm=held["level_dbm"] + 2)
    found, _ = with_efficiency(outcome.first, pd.concat([higher, rows], ignore_index=True))
    tone_w = 10 ** (found.spot_tone_dbm / 10 - 3)
    assert len(found.supply) == 2
    assert found.dc_power_w == approx(5 * math.hypot(0.02, 0.4 * 4 / math.pi * math.sqrt(tone_w)), rel=0.01)


def test_a_channel_that_cannot_be_feeding_the_dut_gives_no_efficiency(tmp_path):
    lab = supplied(dut=CUBIC | {"gain": 40, "oip3": 55})
    lab["supply"]["channel"] = 2
    outcome = measure(tmp_path, ONE | {"two_tone": {"output": 29}, "dut": {}}, lab)
    assert outcome.first.efficiency_percent is None and outcome.codes == {"supply"}


@pytest.mark.parametrize(("model", "channel"), [("SPD3303X", 3), ("NGL202", 3), ("N5745A", 2)])
def test_a_channel_that_is_not_there_is_refused_before_rf(tmp_path, model, channel):
    outcome = measure(tmp_path, ONE, supplied(model, channel=channel, visa={"timeout": 0.2}))
    assert "supply.channel" in str(outcome.error) and not outcome.rf_was_on


@pytest.mark.parametrize(
    "line", ['volts = "APPL CH1,30"', 'volts = "MEAS:VOLT?;*RST"', 'setup.reset = { send = "*RST" }']
)
def test_no_profile_can_make_a_supply_do_more_than_measure(tmp_path, line):
    (tmp_path / "mine.toml").write_text(f'extends = "rigol-dp800"\n{line}\n')
    outcome = measure(tmp_path, ONE, supplied("DP832"))
    assert "only ever read" in str(outcome.error) and outcome.simulation is None


def test_check_reads_it_and_a_through_outlives_its_arrival(tmp_path):
    path = write(tmp_path / "lab.toml", supplied("HMP4040"))
    checked = watch(lambda: benchtools.check(path))
    assert checked.result.ok and checked.result.instruments[-1].trials[0].detail == "5 V and 0.02 A"
    assert not checked.simulation.instruments["supply"].is_disturbed
    through = measure(tmp_path, TWO_TONE | {"kind": "through", "max_reading_time": 0.05}, bench()).result
    assert measure(tmp_path, ONE, supplied()).result.calibration == through.run.name
