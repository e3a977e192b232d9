"""What real instruments and back ends do that the simulator does not do by itself."""

import itertools
import time
from unittest import mock

import pytest
from pytest import approx
from pyvisa.resources import MessageBasedResource

from benchtools.instruments.links.session import Session
from benchtools.simulator.scpi import ScpiError
from benchtools.storage.readings_file import read_readings
from tests import campaigns
from tests.benches import TWO_TONE, bench, measure

SHORT = TWO_TONE | {"two_tone": {"start": -12, "stop": -4, "step": 2, "max_order": 3}}


@pytest.mark.parametrize("method", ["write_raw", "read_raw"])
@pytest.mark.parametrize("error", [RuntimeError, ValueError])
def test_a_back_ends_own_exception_is_a_link_fault(method, error, tmp_path, monkeypatch):
    real, count = getattr(MessageBasedResource, method), itertools.count()

    def sometimes(*arguments):
        # Turning RF off has retries of its own, and needs no recovery.
        if "OUTP" not in repr(arguments[1:]) and next(count) == 220:
            raise error("dropped")
        return real(*arguments)

    monkeypatch.setattr(MessageBasedResource, method, sometimes)
    outcome = measure(tmp_path, SHORT, bench())
    assert outcome.first.oip3_dbm == approx(35, abs=0.15)
    assert "recovered" in outcome.codes
    assert not outcome.world.emissions


def test_am_that_was_left_on_does_not_come_back_with_a_waveform(tmp_path):
    outcome = measure(
        tmp_path, SHORT, bench(sources=["N5182B"]), lambda sim: sim.instruments["source 1"].state.update(AM=True)
    )
    assert outcome.first.gain_db == approx(20, abs=0.15)
    assert outcome.world.highest_input_dbm == approx(-4 + 6.02, abs=0.1)


def test_an_fft_sweep_may_refuse_an_automatic_time(tmp_path):
    def refusing(simulation):
        analyzer = simulation.instruments["analyzer"]

        def automatic(_):
            analyzer.state["auto_time"] = True
            if analyzer.state["rbw"] < 210:
                raise ScpiError(-221, "Settings conflict;sweep time is not set in FFT")

        analyzer.on("[:SENSe]:SWEep:TIME:AUTO", automatic)

    outcome = measure(tmp_path, SHORT, bench(), refusing)
    assert outcome.first.oip3_dbm == approx(35, abs=0.15)
    assert "recovered" not in outcome.codes


@pytest.mark.parametrize(
    ("text", "code"), [("Input Overload;ADC over range", "overload"), ("LO Unlocked", "recovered")]
)
def test_a_sweep_with_a_condition_in_the_error_queue_is_taken_again(text, code, tmp_path):
    sweeps = itertools.count()

    def spoil(simulation, name, message):
        if "*WAI" in message and simulation.world.highest_input_dbm > -1:
            is_spoilt = next(sweeps) == 0
            simulation.world.extra_output_loss_db = 1.0 if is_spoilt else 0.0
            simulation.instruments[name].errors += [f'+129,"{text}"'] * is_spoilt

    outcome = measure(tmp_path, SHORT, bench(), saboteur=spoil)
    assert code in outcome.codes
    assert campaigns.wrong_values(read_readings(outcome.result.run)) == 0


def test_a_source_that_hangs_is_not_waited_for_again_before_the_other_goes_off(tmp_path):
    def hang(simulation, name, message):
        if not hung and name == "source 1" and message.startswith(":OUTP?;") and len(simulation.world.emissions) == 2:
            hung.append("hung")
            return "timeout"
        return None

    def note(session):
        opened.append(session.name)
        real(session)

    hung, opened, real = [], [], Session._open
    with mock.patch.object(Session, "_open", note):
        measure(tmp_path, SHORT, bench(visa={"timeout": 0.2}), saboteur=hang)
    assert opened[-2:] == ["source 2", "source 1"]


def test_a_source_switched_off_during_a_sweeps_last_reading_stays_off(tmp_path):
    benches = []

    def press(reading, *_):
        if (reading.role, reading.line, reading.spacing_hz) == ("recheck", "f1", 1e6):
            benches[0].instruments["source 1"].handle([(":OUTP OFF", b"")])

    procedure = SHORT | {"two_tone": SHORT["two_tone"] | {"spacing": ["1 MHz", "2 MHz"]}}
    outcome = measure(tmp_path, procedure, bench(), benches.append, progress=press)
    assert "was switched off" in str(outcome.error)


def test_an_offset_too_small_for_a_weak_probe_is_followed_by_the_two_tone_sweep(tmp_path):
    procedure = SHORT | {"compression": {"start": -70, "stop": -10, "step": 10}}
    lab = bench(analyzer="E4407B", simulator={"sources": [{"frequency_error_ppm": 0.125}] * 2})
    assert measure(tmp_path, procedure, lab).first.oip3_dbm == approx(35, abs=0.15)


def test_an_analyzer_that_is_busy_is_waited_for_with_rf_off(tmp_path):
    silent = []

    def aligning(simulation, name, _):
        if name == "analyzer" and simulation.world.highest_input_dbm > -4 and len(silent) < 3:
            silent.append(bool(simulation.world.emissions))
            return "timeout"
        if name == "analyzer" and len(silent) == 3:
            silent.append(bool(simulation.world.emissions))
            time.sleep(0.6)
        return None

    outcome = measure(tmp_path, SHORT, bench(visa={"timeout": 0.3}), saboteur=aligning)
    assert outcome.first.oip3_dbm == approx(35, abs=0.15)
    assert silent == [True, False, False, False]


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("model", ["N9020A", "FSV-7", "SSA3021X", "DSA832"])
def test_the_analyzer_is_handed_back_sweeping_at_full_attenuation(model, tmp_path):
    state = measure(tmp_path, SHORT, bench(analyzer=model)).simulation.instruments["analyzer"].state
    assert state["continuous"]
    assert state["attenuation"] >= {"N9020A": 70, "FSV-7": 70, "SSA3021X": 50, "DSA832": 30}[model]


@pytest.mark.quick_cases(4)
@pytest.mark.parametrize("source", ["source 1", "source 2"])
@pytest.mark.parametrize("change_db", [0.4, -60])
@pytest.mark.parametrize("sweep", range(4))
def test_a_source_that_moves_between_two_read_backs_spoils_no_stored_value(source, change_db, sweep, tmp_path):
    sweeps = itertools.count()

    def move(simulation, _, message):
        if "*WAI" in message and simulation.world.highest_input_dbm > -1 and next(sweeps) == sweep:
            simulation.instruments[source].state["level1"] += change_db
            simulation.instruments[source].after_command()

    outcome = measure(tmp_path, SHORT, bench(), saboteur=move)
    assert "recovered" in outcome.codes
    assert campaigns.wrong_values(read_readings(outcome.result.run)) == 0


def unmarked(simulation):
    for instrument in simulation.instruments.values():
        instrument.identity = instrument.identity.replace("SIMULATED", "MY")


@pytest.mark.parametrize("model", ["N9020A", "FSW-26"])
@pytest.mark.parametrize("from_dbm", [None, -1])
def test_an_analyzer_that_ignores_wai_is_waited_for_with_opc_and_read_right(model, from_dbm, tmp_path):
    def hasty(simulation, *_):
        if from_dbm is None or simulation.world.highest_input_dbm > from_dbm:
            simulation.instruments["analyzer"].on("*WAI", lambda _: None)
            simulation.instruments["analyzer"]._found.clear()

    outcome = measure(tmp_path, SHORT, bench(analyzer=model, simulator={"message_time": 0.001}), unmarked, hasty)
    assert outcome.codes == {"not-saturated"}
    assert campaigns.wrong_values(read_readings(outcome.result.run)) == 0
    assert ("analyzer", "*OPC?") in outcome.messages


def test_an_analyzer_that_is_early_even_then_is_named_once_and_the_run_goes_on(tmp_path):
    def skipping(simulation):
        unmarked(simulation)
        analyzer = simulation.instruments["analyzer"]
        analyzer.finish = lambda: setattr(analyzer, "_done_s", 0.0)

    outcome = measure(tmp_path, SHORT, bench(), skipping)
    assert outcome.result.status == "complete"
    assert [warning.code for warning in outcome.result.warnings].count("sweep-early") == 1
