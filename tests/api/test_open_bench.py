"""A lab's own script has the guards that a run has."""

import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

import benchtools
from benchtools.storage.readings_file import read_readings
from tests import fault_campaign
from tests.benches import (
    CUBIC,
    TUBE,
    bench,
    pim_bench,
    reaching,
    script,
    simulated,
    wait_for_the_watchdog,
    watch,
    write,
)

TONES = ["1 GHz", "1.001 GHz"]


def test_tones_and_products_are_those_of_the_closed_form_and_are_kept(tmp_path):
    lines = []

    def body(held):
        held.tones(TONES, "-15 dBm")
        lines.extend([held.read("1 GHz"), held.read("999 MHz", uncertainty="0.05 dB"), held.read(1.2e9)])
        held.off()
        lines.append(held.read("1 GHz"))

    outcome = script(tmp_path, bench(simulator={"hostile": True, "seed": 3}), body, report=True, yes=True)
    tone, product, elsewhere, with_rf_off = lines
    assert (tone.level_dbm, product.level_dbm) == approx((5 - 0.03, 3 * 5 - 2 * 35), abs=0.15)
    assert product.uncertainty_db <= 0.06
    assert [line.is_bound for line in lines] == [False, False, True, True]
    assert max(elsewhere.level_dbm, with_rf_off.level_dbm) < -70
    assert [line.level_dbm for line in benchtools.analyze(outcome.result).results[0].lines] == approx(
        [line.level_dbm for line in lines], abs=0.001
    )
    assert "999 MHz" in outcome.result.report.read_text(encoding="utf-8")


def test_without_out_nothing_is_written(tmp_path):
    with benchtools.open_bench("sim-twta") as held:
        held.tones("2 GHz", -30)
        assert not held.read("2 GHz").is_bound
    assert (held.result, [path.name for path in tmp_path.rglob("*") if path.is_file()]) == (None, [])


def test_three_tones_from_a_vector_source_give_a_triple_beat_6_db_up(tmp_path):
    lines = []

    def body(held):
        held.tones(np.array([1e9, 1.001e9, 1.0035e9]), -15)
        lines.extend([held.read("999 MHz"), held.read("1002.5 MHz")])

    assert script(tmp_path, bench(sources=["SMW200A"]), body).error is None
    assert [line.level_dbm for line in lines] == approx([-55, -55 + 6.02], abs=0.3)


def test_a_pim_bench_reads_a_product_in_its_receive_band(tmp_path):
    lines = []

    def body(held):
        held.tones(["1930 MHz", "1990 MHz"], "20 W")
        lines.append(held.read("1870 MHz"))

    lab = pim_bench([{"im3": -100, "slope": 2.4}], residual=None)
    assert script(tmp_path, lab, body, yes=True).error is None
    assert lines[0].level_dbm == approx(-100, abs=0.3)
    with simulated(lab) as simulation:
        assert "Not confirmed" in str(script(tmp_path, reaching(simulation, lab), body).error)
    assert simulation.world.highest_input_dbm == -np.inf


@pytest.mark.parametrize(
    ("limits", "settings", "named", "seen", "most_dbm"),
    [
        ({"dut_input": 0}, {}, "dut_input", "highest_input_dbm", 0),
        ({}, {"dut.max_input": -4}, "dut.max_input", "highest_input_dbm", -4),
        ({"dut_output": 10}, {}, "dut_output", "highest_output_dbm", 10),
        ({"analyzer_input": -15}, {}, "analyzer_input", "highest_analyzer_dbm", -15),
    ],
)
def test_a_level_past_a_limit_is_refused_with_rf_off(tmp_path, limits, settings, named, seen, most_dbm):
    simulations = []

    def body(held):
        held.tones(TONES, -30)
        with pytest.raises(benchtools.InputError, match=named):
            held.tones(TONES, -3)
        assert not simulations[0].world.emissions
        held.tones(TONES, -30)  # the script may go on
        assert held.read("1 GHz").level_dbm == approx(-10, abs=0.1)

    outcome = script(tmp_path, bench(limits=limits), body, simulations.append, settings=settings)
    assert outcome.error is None
    assert getattr(outcome.world, seen) <= most_dbm


def test_the_gain_is_probed_before_a_first_level_and_again_after_off(tmp_path):
    """The second DUT has 40 dB more gain, and would pass the limit at the level that suited the first."""

    def body(held):
        held.tones(TONES, -20)
        held.off()
        simulations[0].world.settings = simulated(bench(CUBIC | {"gain": 60, "oip3": 75})).world.settings
        held.tones(TONES, -20)

    simulations = []
    outcome = script(tmp_path, bench(limits={"dut_output": 25}), body, simulations.append)
    assert "dut_output" in str(outcome.error)
    assert outcome.world.highest_output_dbm <= 25


def test_off_reaches_a_source_that_someone_switched_on_at_the_panel(tmp_path):
    def body(held):
        state = simulations[0].instruments["source 1"].state
        state["rf1"] = True
        held.off()
        left_on.append(bool(state["rf1"]))

    simulations, left_on = [], []
    assert script(tmp_path, bench(), body, simulations.append).error is None
    assert left_on == [False]


@pytest.mark.parametrize("answer", [False, True])
def test_more_than_30_dbm_is_asked_about(tmp_path, answer):
    asked = []
    lab = bench(TUBE | {"gain": 50, "psat": 50}, pad=50)
    with simulated(lab) as simulation:
        outcome = script(
            tmp_path,
            reaching(simulation, lab),
            lambda held: held.tones(TONES, -15),
            yes=lambda text: asked.append(text) or answer,
        )
    assert (len(asked), outcome.error is None, simulation.world.highest_output_dbm > 30) == (1, answer, answer)


@pytest.mark.parametrize("error", [ZeroDivisionError, FileNotFoundError, KeyboardInterrupt, SystemExit])
def test_a_scripts_own_exception_comes_through_with_rf_off_and_its_readings_kept(tmp_path, error):
    def job():
        with pytest.raises(error), benchtools.open_bench(path, out="kept") as held:
            held.tones(TONES, -15)
            held.read("999 MHz")
            raise error

    path = write(tmp_path / "bench.toml", bench())
    assert not watch(job).world.emissions
    assert list(read_readings(tmp_path / "kept").query("role == 'data'")["level_dbm"]) == [approx(-55, abs=0.3)]
    assert benchtools.analyze("kept").status != "complete"


def test_a_closed_bench_refuses_every_call():
    held = benchtools.open_bench("sim-twta")
    calls = (lambda: held.tones(TONES, -30), lambda: held.read("1 GHz"), held.off, lambda: held.wait(1))
    with pytest.raises(benchtools.InputError, match="closed"):
        calls[0]()
    with held:
        calls[0]()
    for call in calls:
        with pytest.raises(benchtools.InputError, match="closed"):
            call()
    with pytest.raises(benchtools.InputError, match="opened before"), held:
        pass


def test_bad_arguments_are_named(tmp_path):
    def body(held):
        for call, said in (
            (lambda: held.tones([], -30), "from 1 to"),
            (lambda: held.tones(["1 GHz", 1e9], -30), "of its own"),
            (lambda: held.tones(TONES, "loud"), "loud"),
            (lambda: held.tones(TONES, float("nan")), "nan"),
            (lambda: held.tones("900 GHz", -30), "900 GHz"),
            (lambda: held.read("900 GHz"), "900 GHz"),
            (lambda: held.read("1 GHz", uncertainty=0), "uncertainty"),
        ):
            with pytest.raises(benchtools.InputError, match=said):
                call()

    outcome = script(tmp_path, bench(), body)
    assert (outcome.error, outcome.rf_was_on) == (None, False)


@pytest.mark.campaign
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_off_from_elsewhere_reaches_a_script_that_is_busy_with_something_else(tmp_path):
    lab = bench(simulator={"one_connection": True})
    with simulated(lab) as simulation:
        path = write(tmp_path / "lab.toml", reaching(simulation, lab))
        with pytest.raises(benchtools.BenchError), benchtools.open_bench(path) as held:
            held.tones(TONES, -30)
            assert len(simulation.world.emissions) == 2
            subprocess.run([sys.executable, "-m", "benchtools", "off", "--bench", path], check=True)
            assert not simulation.world.emissions
            held.read("1 GHz")


@pytest.mark.campaign
def test_the_watchdog_turns_rf_off_when_a_script_dies(tmp_path):
    text = "import benchtools, os\nwith benchtools.open_bench('lab.toml') as b:\n b.tones(1e9, -30)\n os._exit(7)"
    with simulated(lab := bench()) as simulation:
        write(tmp_path / "lab.toml", reaching(simulation, lab))
        assert subprocess.run([sys.executable, "-c", text], check=False).returncode == 7
        wait_for_the_watchdog(simulation)
        assert (simulation.world.highest_input_dbm, simulation.world.emissions) == (approx(-30, abs=0.1), {})


@pytest.mark.campaign
def test_a_fault_anywhere_in_a_script_leaves_rf_off_and_the_readings_right(tmp_path):
    assert fault_campaign.one_of_each(tmp_path, "open_bench") == {}
