"""Slips that would cost data or certify the wrong part, and messages that must name the cause."""

import codecs
import errno
import json
import os
import select
import subprocess
import sys
import warnings
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest

import benchtools
from benchtools.cli.answers import Answers
from tests.benches import PIM, measure, pim_bench, reaching, simulated, write

LF_HEADER = "manufacturer,model,psat_dbm,lf_total_db,date\n"


@pytest.fixture
def imported_run():
    Path("a.csv").write_text("Freq (GHz),OIP3 (dBm),OP1dB (dBm),Psat (dBm)\n1,12,20,22\n")
    return benchtools.analyze("a.csv", dut="Odd").run


@pytest.mark.parametrize(
    ("command", "name"),
    [
        (("lf", "export"), "mine.csv"),
        (("lf", "export"), "mine.xlsx"),
        (("lf", "stats", "--out"), "mine.html"),
        (("predict", "--oip3", "30", "--carriers", "3", "--power", "0", "--out"), "mine.html"),
    ],
)
def test_a_command_replaces_only_its_own_output_unless_forced(cli, command, name):
    Path(name).write_text(LF_HEADER)
    status, _, error = cli(*command, name)
    assert (status, "--force" in error, Path(name).read_text()) == (2, True, LF_HEADER)
    assert cli(*command, name, "--force")[0] == cli(*command, name)[0] == 0


def test_an_export_that_someone_has_edited_is_theirs(cli):
    cli("lf", "export", "lf.csv")
    Path("lf.csv").write_bytes(Path("lf.csv").read_bytes().replace(b"twta", b"tube", 1))
    assert cli("lf", "export", "lf.csv")[0] == 2


def test_an_export_of_the_first_schema_is_still_replaced(cli):
    cli("lf", "export", "lf.csv")
    table = pd.read_csv("lf.csv", dtype=str)
    table.drop(columns=["flag", "output_frequency_hz"]).to_csv("lf.csv", index=False)
    assert cli("lf", "export", "lf.csv")[0] == 0


def test_a_runs_readings_are_never_overwritten(cli, imported_run):
    before = (imported_run / "readings.csv").read_bytes()
    assert cli("lf", "export", imported_run / "readings.csv", "--force")[0] == 2
    assert cli("check", "--bench", "sim-twta", "--out", imported_run / "readings.csv")[0] == 2
    assert (imported_run / "readings.csv").read_bytes() == before


def test_a_run_that_looks_wrong_is_stored_only_flagged(cli, imported_run):
    with mock.patch("benchtools.cli.answers.is_terminal", return_value=True), mock.patch("sys.stdin") as keyboard:
        keyboard.readline.return_value = "n\n"
        status, _, error = cli("lf", "add", imported_run)
    assert (status, "is under P1dB" in error) == (2, True)
    [entry] = cli("lf", "add", imported_run, "--technology", "odd", "--json")[1]["entries"]
    assert "is under P1dB" in entry["flag"]
    assert cli("lf", "stats", "--technology", "odd")[0] == 2
    cli("lf", "edit", entry["id"], "--unflag")
    assert cli("lf", "stats", "--technology", "odd")[0] == 0


def lot_on_a_real_bench(simulation, *more):
    files = write(Path("p.toml"), PIM), write(Path("b.toml"), reaching(simulation, pim_bench([{"im3": -120}])))
    command = [sys.executable, "-m", "benchtools", "lot", files[0], "--bench", files[1], "--out", "lot", "--yes"]
    return subprocess.Popen(
        [*command, "--json", *more], **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    )


def serials_of(out):
    return [part["serial"] for part in json.loads(out)["parts"]]


@pytest.mark.campaign
def test_serials_that_were_waiting_are_not_given_to_the_same_part():
    with simulated(pim_bench([{"im3": -120}])) as simulation:
        out, error = (process := lot_on_a_real_bench(simulation)).communicate(b"A1\nA2\nA3\n", timeout=200)
    assert (serials_of(out), process.returncode, b"--serials-file" in error) == (["A1"], 4, True)


@pytest.mark.campaign
def test_a_handler_that_sends_each_serial_in_its_turn_is_served():
    with simulated(pim_bench([{"im3": -120}])) as simulation, lot_on_a_real_bench(simulation) as process:
        for sent, awaited in ((b"\x02A1\x03\r\n", b"A1: "), (b"A2\n", b"A2: ")):
            process.stdin.write(sent)
            process.stdin.flush()
            assert any(line.startswith(awaited) for line in iter(process.stderr.readline, b""))
        assert serials_of(process.communicate(b"\n", timeout=200)[0]) == ["A1", "A2"]


@pytest.mark.campaign
def test_a_list_file_waits_for_each_part():
    Path("list.txt").write_bytes("Serial\r\nA1\r\nA2\r\n".encode("utf-16"))
    with simulated(pim_bench([{"im3": -120}])) as simulation:
        out, error = lot_on_a_real_bench(simulation, "--serials-file", "list.txt").communicate(b"y\nn\n", timeout=200)
    assert (serials_of(out), b"Connect A2" in error) == (["A1"], True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_notepads_lists_give_clean_serials(cli, encoding, monkeypatch):
    Path("list.txt").write_bytes("SN-é1\r\nSN-2\r\n".encode(encoding))
    files = write(Path("p.toml"), PIM), write(Path("b.toml"), pim_bench([{"im3": -120}]))
    with Path("list.txt").open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        parts = cli("lot", files[0], "--bench", files[1], "--out", "lot", "--json")[1]["parts"]
    assert [part["serial"] for part in parts] == ["SN-é1", "SN-2"]


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("bench.sources.0.loss=8", "count from 1"),
        ("bench.sources.-1.loss=8", "count from 1"),
        ("settle=nan", "settle: 'nan' is not a time"),
    ],
)
def test_a_bad_setting_is_named(cli, setting, words):
    status, _, error = cli("run", "amplifier", "--bench", "sim-twta", "--dry-run", "--set", setting)
    assert (status, words in error) == (2, True)


@pytest.mark.parametrize(
    ("line", "words"),
    [('two_tone_run = "cal\\new.csv"', "as in 'cal\\new.csv'"), ("x = " + "[" * 5000 + "]" * 5000, "too deeply")],
    ids=["backslash", "nesting"],
)
def test_a_bad_toml_file_is_named(cli, line, words):
    Path("p.toml").write_text(f'kind = "multicarrier"\n{line}\n')
    status, _, error = cli("run", "p.toml", "--bench", "sim-twta")
    assert (status, words in error) == (2, True)


def test_german_quotes_are_quotes():
    text = "kind = „amplifier“\nfrequency = «2 GHz»\ncompression = { start = -40, stop = -39 }\n"
    Path("p.toml").write_text(text, encoding="utf-8")
    assert benchtools.dry_run("p.toml", "sim-twta").readings == 2


def test_a_read_only_run_folder_asks_for_another(cli, imported_run):
    with mock.patch("benchtools.files.text._write", side_effect=OSError(errno.EROFS, "Read-only file system")):
        status, _, error = cli("analyze", imported_run)
    assert (status, "read-only" in error, "--out" in error) == (2, True, True)


def test_a_name_in_another_script_brings_no_warning_from_the_plots(cli):
    Path("lf.csv").write_text("model,technology,psat_dbm,lf_total_db\nA,行波管,40,6\n", encoding="utf-8")
    cli("lf", "import", "lf.csv")
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert cli("lf", "stats", "--out", "lf.html")[0] == 0


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("中电", "gbk"), ("电", "gbk"), ("三菱電機", "cp932"), ("東芝", "cp932")),
        *(("삼성", "cp949"), ("НИИ", "cp1251"), ("Zakład", "cp1250")),
    ],
)
def test_names_are_not_stored_on_a_guess_of_their_code_page(cli, name, encoding):
    Path("lf.csv").write_bytes(f"{LF_HEADER}{name},A1,40,6,\n".encode(encoding))
    status, _, error = cli("lf", "import", "lf.csv")
    assert (status, "--encoding" in error) == (2, True)
    assert cli("lf", "import", "lf.csv", "--encoding", encoding)[0] == 0
    assert cli("lf", "list", "--model", "A1", "--json")[1]["entries"][-1]["manufacturer"] == name


@pytest.mark.parametrize(
    "name", ["Größe Müller", "Société d’Études à Nîmes®", "µWave 25°C ±1 – „gut“", "Conceição nº 2 «Été»"]
)
def test_western_files_import_as_they_are(cli, name):
    Path("lf.csv").write_bytes(f"{LF_HEADER}{name},A1,40,6,\n".encode("cp1252"))
    assert cli("lf", "import", "lf.csv")[0] == 0
    assert cli("lf", "list", "--model", "A1", "--json")[1]["entries"][-1]["manufacturer"] == name


@pytest.mark.parametrize(
    ("date", "status"),
    [
        *((text, 0) for text in ("2024-03-31", "31.03.2024", "3/31/24", "März 2024", "2019", "31-Mar-24")),
        *((text, 0) for text in ("2024-03-31 12:00 CET", '"Monday, March 4th, 2024"', "31MAR2024", "Q3 2021")),
        *((text, 2) for text in ("soon", "2024-13-45", "Marketing 2020", "45123", "7")),
    ],
)
def test_only_a_date_is_stored_as_one(cli, date, status):
    Path("lf.csv").write_bytes(codecs.BOM_UTF8 + f"{LF_HEADER}Acme,A1,40,6,{date}\n".encode())
    assert cli("lf", "import", "lf.csv")[0] == status


@pytest.mark.parametrize(("residual_dbm", "is_warned"), [(-130, False), (-104, True)])
def test_a_residual_that_looks_like_a_part_is_warned_of(tmp_path, residual_dbm, is_warned):
    procedure = {key: value for key, value in PIM.items() if key != "limit"} | {"kind": "residual"}
    assert ("residual-high" in measure(tmp_path, procedure, pim_bench([], residual_dbm)).codes) == is_warned


@pytest.mark.parametrize(("procedure", "mode"), [("pim", "fixed"), ("pim", "swept"), ("residual", "fixed")])
def test_the_dry_run_of_a_pim_test_does_not_promise_too_little_time(procedure, mode):
    settings = {"mode": mode}
    with mock.patch("benchtools.reports.run_page.run_page", return_value=""):
        taken_s = benchtools.run(procedure, "sim-pim", settings=settings).record.bench_time_s
    assert taken_s <= benchtools.dry_run(procedure, "sim-pim", settings=settings).time_s <= 2.5 * taken_s


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
def test_what_was_typed_ahead_at_a_terminal_is_dropped(monkeypatch):
    keyboard, terminal = os.openpty()
    with os.fdopen(terminal) as stdin, os.fdopen(keyboard, "wb", 0) as keys:
        monkeypatch.setattr(sys, "stdin", stdin)
        keys.write(b"A2\nA3\n")
        select.select([stdin], [], [], 30)
        assert Answers().drop_waiting() == ["A2", "A3"]
        keys.write(b"A4\n")
        assert Answers().line() == "A4"
