"""A run's transcript holds all that passed, and the same code takes the same readings from it with nothing open."""

import json
import re
import shutil
import socket
from operator import itemgetter
from pathlib import Path

import pytest

import benchtools
from benchtools.files.shipped import shipped_folder
from benchtools.instruments.clock import RealClock
from benchtools.instruments.links.address import Address
from benchtools.instruments.links.direct import Link
from benchtools.instruments.links.gpib import AdapterError
from benchtools.instruments.links.session import Session
from benchtools.instruments.links.taped import Event, ReplayedLink, Tape
from benchtools.storage import transcript
from benchtools.storage.readings_file import read_readings
from tests import fault_campaign
from tests.benches import (
    SHIPPED_BENCHES,
    TWO_TONE,
    bench,
    measure,
    native_bench,
    reaching,
    script,
    simulated,
    watch,
    write,
)
from tests.instruments.test_python_drivers import own_bench

SHORT = TWO_TONE | {"two_tone": {"start": -8, "stop": -4, "step": 2, "max_order": 3}}
SENT_BY_LABS = sorted((Path(__file__).parents[1] / "transcripts").glob("*/run.json"))


def replayed(run, **options):
    """Replay with no socket to be had."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "socket", None)
        patch.setattr("pyvisa.ResourceManager", None)
        return benchtools.replay(run, **options)


def assert_replays(run, **options):
    found, count = replayed(run, **options), sum(len(read_readings(x.parent)) for x in Path(run).rglob("readings.csv"))
    assert (found.difference, found.same, found.readings) == (None, True, count)
    return found


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BENCHTOOLS_HOME", str(folder := tmp_path_factory.mktemp("recorded")))
        return measure(folder, SHORT, bench())


@pytest.fixture
def run(recorded, tmp_path):
    return Path(shutil.copytree(recorded.result.run, tmp_path / "sent"))


def test_every_shipped_procedure_is_listed():
    assert set(SHIPPED_BENCHES) == {path.stem for path in shipped_folder("procedures").glob("*.toml")}


@pytest.mark.campaign
@pytest.mark.parametrize("procedure", SHIPPED_BENCHES)
def test_every_shipped_procedure_replays_to_the_same_readings(procedure):
    outcome = watch(lambda: benchtools.run(procedure, SHIPPED_BENCHES[procedure], out="run"))
    found = assert_replays(outcome.result.run)
    assert (found.readings > 0, found.error, found.warnings) == (True, None, ())
    assert 0 < max(path.stat().st_size for path in outcome.result.run.rglob("scpi.log")) < 50e6


def test_three_files_are_all_that_a_kept_transcript_needs(run):
    for path in run.iterdir():
        if path.name not in ("run.json", "readings.csv", "scpi.log"):
            path.unlink()
    for folder in (run, *(path.parent for path in SENT_BY_LABS)):
        assert_replays(folder)


def test_the_transcript_holds_every_message_and_reply_whole(recorded, run, cli):
    lines = [line for _, line in transcript.read_lines(run / "scpi.log")]
    sent = [(name, text) for name, way, text in lines if way == ">"]
    # The simulator serves each instrument apart, so only the order for each one is known.
    assert sorted(sent, key=itemgetter(0)) == sorted(recorded.messages, key=itemgetter(0))
    assert max(len(text) for _, way, text in lines if way == "<") > 1000
    before = {path.name: path.read_bytes() for path in run.iterdir()}
    status, found, _ = cli("replay", run, "--json")
    assert (status, found["same"], found["messages"]) == (0, True, len(recorded.messages))
    assert before == {path.name: path.read_bytes() for path in run.iterdir()}


def test_the_first_message_that_differs_is_named(run, cli):
    lines = (log := run / "scpi.log").read_text().splitlines(keepends=True)
    number = next(n for n, line in enumerate(lines, 1) if " > " in line and ":OUTP ON" in line)
    lines[number - 1] = lines[number - 1].replace(":OUTP ON", ":OUTP 1")
    log.write_text("".join(lines))
    status, out, _ = cli("replay", run)
    assert (status, f"line {number} of scpi.log" in out, ":OUTP 1" in out, ":OUTP ON" in out) == (1, True, True, True)


def test_a_reading_that_differs_is_named(run):
    rows = (path := run / "readings.csv").read_text().splitlines()
    cells, column = rows[5].split(","), rows[0].split(",").index("level_dbm")
    cells[column] = str(float(cells[column]) + 0.01)
    path.write_text("\n".join([*rows[:5], ",".join(cells), *rows[6:], ""]))
    found = replayed(run)
    assert (found.same, found.readings) == (False, 4)


def test_a_transcript_with_windows_line_ends_replays(run):
    (log := run / "scpi.log").write_bytes(log.read_bytes().replace(b"\n", b"\r\n"))
    assert_replays(run)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data: data[: len(data) // 2], r"torn at line \d+, after \d+ of \d+ readings.*zip file"),
        (lambda data: data[: data.index(b"\n", len(data) // 2) + 1], "torn at line"),
        (lambda data: data[: len(data) // 2] + b"\0" * 500 + data[len(data) // 2 + 500 :], "torn at line"),
        (lambda data: data[:200] + data[data.index(b"\n") :], "line 1 is torn"),
        (lambda data: data.partition(b"\n")[2], "cut long replies short"),
        (lambda data: data.replace(b'{"version": 1, "bench"', b'{"version": 9, "bench"'), "newer version"),
    ],
)
def test_a_torn_transcript_gives_the_cause_and_the_way_out(run, cli, spoil, words):
    (log := run / "scpi.log").write_bytes(spoil(log.read_bytes()))
    status, _, error = cli("replay", run)
    assert (status, bool(re.search(words, error))) == (2, True), error


@pytest.mark.campaign
@pytest.mark.parametrize("link", ["socket", "serial", "prologix"])
@pytest.mark.parametrize("fault", ["timeout", "drop", "garble", "late", "restart", "dead", "ctrl-c"])
def test_a_run_with_a_fault_replays_with_it(tmp_path, fault, link):
    fault_campaign.fault_trial(tmp_path, fault, 330, link)
    found = assert_replays(tmp_path / "run0")
    assert found.readings > 0
    if fault != "ctrl-c":
        assert (found.error is None) == (json.loads((tmp_path / "run0" / "run.json").read_text())["error"] is None)


@pytest.mark.campaign
def test_a_resumed_run_replays_part_by_part(tmp_path):
    fault_campaign.fault_trial(tmp_path, "dead", 420)
    assert benchtools.resume(tmp_path / "run0").status == "complete"
    assert (tmp_path / "run0" / "scpi.log").read_text().count(" run # ") == 2
    assert_replays(tmp_path / "run0")


@pytest.mark.campaign
def test_a_labs_run_replays_without_its_files_though_the_user_was_asked_on_a_serial_line(tmp_path):
    lab, procedure = bench(dut={"model": "polynomial", "gain": 36, "oip3": 55}, simulator={"link": "serial"}), SHORT
    (home := tmp_path / "lab").mkdir()
    (home / "pad.csv").write_text("Frequency (GHz),Loss (dB)\n1,29\n3,31\n")
    (home / "mine.toml").write_text('extends = "keysight-xseries"\ncontinuous = ":INIT:CONT 1"\n')
    with simulated(lab) as simulation:
        real = reaching(simulation, lab)
        real["analyzer"] |= {"loss": "pad.csv", "driver": "mine"}
        files = write(home / "p.toml", procedure), write(home / "b.toml", real)
        done = watch(lambda: benchtools.run(*files, out="run", yes=True)).result
    shutil.rmtree(home)
    assert (done.status, " run ? yes" in (done.run / "scpi.log").read_text()) == ("complete", True)
    assert_replays(done.run)


@pytest.mark.campaign
@pytest.mark.parametrize("receiver", ["tinySA-Ultra", "8594E"])
def test_binary_replies_and_python_drivers_replay(tmp_path, receiver):
    assert_replays(measure(tmp_path, SHORT, native_bench(receiver)).result.run)


@pytest.mark.campaign
def test_a_labs_own_code_runs_only_on_the_users_word_and_gets_no_real_address(tmp_path):
    lab = own_bench(tmp_path)
    driver = tmp_path / "my_synth.py"
    driver.write_text(
        driver.read_text().replace(
            "        self.link, self", "        open('got', 'w').write(link.resource)\n        self.link, self"
        )
    )
    done = measure(tmp_path, SHORT, lab).result
    Path("got").unlink()
    with pytest.raises(benchtools.InputError, match="--bench"):
        replayed(done.run)
    assert not Path("got").exists()
    assert_replays(done.run, bench=tmp_path / "bench.toml")
    assert Path("got").read_text().startswith("replay:")


@pytest.mark.campaign
def test_a_long_run_keeps_its_start_and_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr(transcript, "_START_BYTES", 150_000)
    monkeypatch.setattr(transcript, "_END_BYTES", 4_000)
    outcome = measure(tmp_path, SHORT, bench())
    data, found = (outcome.result.run / "scpi.log").read_bytes(), replayed(outcome.result.run)
    assert (len(data) < 158_100, data.count(transcript.GAP), len(list(outcome.result.run.glob("scpi*")))) == (
        True,
        1,
        1,
    )
    assert outcome.messages[-1][1].encode() in data[-300:]
    assert (found.same, 0 < found.readings < found.recorded_readings) == (True, True)
    assert [each.code for each in found.warnings] == ["transcript-gap"]


def test_a_killed_run_replays_as_far_as_it_came_and_says_so(run):
    (record := run / "run.json").write_text(json.dumps(json.loads(record.read_text()) | {"status": "running"}))
    assert [each.code for each in assert_replays(run).warnings] == ["incomplete"]
    with pytest.raises(benchtools.InputError, match="Unpack it"):
        benchtools.replay(shutil.make_archive("sent", "zip", run))


def test_a_scripts_run_is_refused_with_the_reason(tmp_path):
    done = script(tmp_path, bench(), lambda held: held.read("1 GHz")).result
    with pytest.raises(benchtools.InputError, match="no procedure"):
        benchtools.replay(done.run)


class FailingLink(Link):
    def __init__(self, address, error):
        super().__init__(address)
        self.error = error

    def open(self, is_again):
        pass

    def write(self, message, block=b""):
        pass

    def read(self, timeout_s):
        raise self.error


def of_the_adapter(cause):
    error = AdapterError()
    error.__cause__ = cause
    return error


@pytest.mark.parametrize(
    "error",
    [
        TimeoutError(),
        ConnectionRefusedError(),
        ConnectionResetError("reset by peer"),
        benchtools.BenchError("It has tripped."),
        of_the_adapter(ConnectionResetError("reset by peer")),
    ],
    ids=repr,
)
def test_each_kind_of_fault_is_the_same_error_in_a_replay(error):
    """Whether a dropped link shows as a reset or as a timeout is a race, so no run is sure to hold both."""
    address, events = Address("GPIB0::2::INSTR", adapter="PRLGX-TCPIP0::127.0.0.1::1234::INTFC"), []

    def error_of(link, log):
        with pytest.raises(benchtools.BenchtoolsError) as caught:
            Session("source 2", address, RealClock(), log, link).query("*IDN?")
        return type(caught.value), str(caught.value)

    recorded = error_of(FailingLink(address, error), lambda *line: events.append(Event(len(events), *line)))
    assert error_of(ReplayedLink(Tape(events), "source 2", address), lambda *_: None) == recorded
