"""A real process, real signals, and instruments that outlive it."""

import json
import os
import signal
import subprocess
import sys
import threading
import time

import pytest
from pytest import approx

import benchtools
from benchtools.storage.readings_file import read_readings
from tests.benches import TWO_TONE, bench, measure, reaching, simulated, write
from tests.lab_campaigns import start

posix = pytest.mark.skipif(os.name == "nt", reason="Windows has no such signals")


def stopped_mid_sweep(simulation, tmp_path, stop, then=None):
    files = write(tmp_path / "p.toml", TWO_TONE), write(tmp_path / "b.toml", reaching(simulation, bench(visa={})))
    command = [sys.executable, "-m", "benchtools", "run", files[0], "--bench", files[1], "--out", "run", "--json"]
    sent = threading.Event()

    def saboteur(_, message):
        if not sent.is_set() and simulation.world.highest_input_dbm > -5:
            sent.set()
            stop(process)
        elif sent.is_set() and then and " OFF" in message:
            then(process)

    simulation.saboteur = saboteur
    process = start(command, tmp_path)
    out, err = process.communicate(timeout=120)
    assert sent.is_set(), err
    assert "Traceback" not in err
    return process.returncode, out


@pytest.mark.quick_cases(1)
@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_rf_is_off_after_a_signal_mid_sweep_even_with_more_during_clean_up(name, tmp_path):
    with simulated(bench()) as simulation:
        stop, again = (lambda p: p.send_signal(getattr(signal, name))), (lambda p: p.send_signal(signal.SIGINT))
        status, out = stopped_mid_sweep(simulation, tmp_path, stop, again)
        assert not simulation.world.emissions
    assert (status, json.loads(out)["status"]) == (130, "interrupted")
    assert len(read_readings(tmp_path / "run")) > 25


def test_the_watchdog_turns_rf_off_after_a_kill_and_the_run_resumes_past_a_torn_row(tmp_path):
    with simulated(bench()) as simulation:
        simulation.instruments["analyzer"].state["external_gain"] = 10.0
        stopped_mid_sweep(simulation, tmp_path, subprocess.Popen.kill)
        deadline = time.monotonic() + 30  # only so that a failure ends; the benchmark times it
        while simulation.world.emissions and time.monotonic() < deadline:
            time.sleep(0.05)
        assert not simulation.world.emissions
        source, analyzer = (simulation.instruments[name] for name in ("source 2", "analyzer"))
        while (source.state["limit1"], analyzer.state["external_gain"]) != (30, 10) and time.monotonic() < deadline:
            time.sleep(0.05)
        assert (source.state["limit1"], analyzer.state["external_gain"]) == (30, 10)  # as before the run
        path = tmp_path / "run" / "readings.csv"
        before = path.read_bytes()
        path.write_bytes(before + b"two_tone,2000000000.0,1000000.0,-10.0,im3_lower,-4")

        write(tmp_path / "p.toml", TWO_TONE | {"frequency": "2.1 GHz"})
        with pytest.raises(benchtools.InputError, match=r"procedure has changed.*frequency"):
            benchtools.resume("run")
        write(tmp_path / "p.toml", TWO_TONE)
        analyzer.identity, identity = analyzer.identity.replace("SIMULATED3", "SIMULATED9"), analyzer.identity
        with pytest.raises(benchtools.InputError, match="analyzer was"):
            benchtools.resume("run")
        analyzer.identity = identity

        result = benchtools.resume("run")
    assert (result.status, result.simulated) == ("complete", True)
    assert result.results[0].oip3_dbm == approx(35, abs=0.15)
    assert path.read_bytes().startswith(before)
    assert (read_readings(result.run)["role"] == "data").sum() == 9 * 6


def test_rf_is_off_after_ctrl_c_within_this_process(tmp_path):
    def press(simulation, *_):
        if simulation.world.highest_input_dbm > -5 and not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    pressed = []
    outcome = measure(tmp_path, TWO_TONE, bench(), saboteur=press)
    assert (outcome.result.status, outcome.world.emissions) == ("interrupted", {})
