"""A lot is a record: what it refuses, what it counts, what it exports, and what it survives."""

import csv
import itertools
import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path

import openpyxl
import pytest
from pytest import approx

import benchtools
from benchtools.api import jobs
from benchtools.api.lots import attempts, keeping
from benchtools.api.lots.summary import one_sided_cpk
from benchtools.api.lots.testing import OpenLot
from benchtools.api.running import Attendant
from benchtools.errors import Interrupted
from benchtools.storage.lot import folder_for
from tests.api.test_documents import pages_of
from tests.api.test_promises import FORMATS
from tests.benches import CUBIC, PIM, bench, pim_bench, write
from tests.files.test_held import held

pytestmark = pytest.mark.usefixtures("no_reports")
LOT = Path("lot")
GOOD, BAD = pim_bench([{"im3": -120}]), pim_bench([{"im3": -100}])


def job_on(lab=GOOD, procedure=PIM):
    return jobs.prepare_any(write(Path("p.toml"), procedure), write(Path("b.toml"), lab), None)


def add(serial, lab=GOOD, procedure=PIM, progress=None, **names):
    opened = OpenLot(LOT, job := job_on(lab, procedure), **names)
    opened.add(job, serial, "O", Attendant(progress=progress))
    return opened.summary


def stop(_, done, __):
    if done:
        raise KeyboardInterrupt


def rows_of(name):
    with (LOT / name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_another_model_bench_or_limit_is_refused_with_what_differs_and_a_date_or_firmware_is_not():
    add("A", BAD, dut="J1")
    for arguments, words in (
        ({"dut": "J2"}, "model is 'J2', and the lot's is 'J1'"),
        ({"lab": GOOD | {"analyzer": GOOD["analyzer"] | {"loss": 2}}}, "the loss of analyzer is 2, and the lot's is 1"),
        ({"lab": GOOD | {"analyzer": {"resource": "sim:FSV-7", "loss": 1}}}, "analyzer is .*FSV.*the lot's is .*FSW"),
        ({"procedure": PIM | {"limit": "-140 dBc"}}, "limit.value is -140, and the lot's is -150"),
        ({"name": "other"}, "holds the lot 'lot'"),
    ):
        with pytest.raises(benchtools.InputError, match=words):
            add("A", **arguments)
    assert [each.name for each in LOT.iterdir() if each.is_dir()] == ["0001-A"]
    record = LOT / "lot.json"
    record.write_text(record.read_text().replace("SIMULATED3,", "SIMULATED3,older ", 1))
    lot = add("B", GOOD | {"analyzer": GOOD["analyzer"] | {"calibration_due": "2999-01-01"}})
    assert (lot.failed, lot.passed, lot.dut, rows_of("lot.csv")[1]["model"]) == (1, 1, "J1", "J1")


def test_a_retest_hides_no_failure_and_a_stopped_one_clears_none():
    add("00123", BAD), add("B")
    with pytest.raises(Interrupted):
        add("00123", progress=stop)
    assert [each["verdict"] for each in rows_of("lot.csv")] == ["FAIL", "PASS"]
    retest = benchtools.resume(LOT / "0003-00123")
    lot = keeping.read_summary(LOT)
    assert (lot.yield_percent, lot.first_pass_yield_percent, rows_of("lot.csv")[0]["verdict"]) == (100, 50, "PASS")
    assert "./0001-00123/report.html" in lot.report.read_text(encoding="utf-8")
    assert "Earlier tests of this serial" in (page := pages_of(benchtools.report(retest).report)[0]) and "FAIL" in page
    assert "First pass 50.0%" in pages_of(benchtools.report(LOT).report)[0]

    exported = rows_of("attempts.csv")
    assert [(x["serial"], x["attempt"], x["verdict"], x["operator"], x["pim_dbc_max"]) for x in exported] == [
        ("00123", "1", "FAIL", "O", "-150.0"),
        ("B", "1", "PASS", "O", "-150.0"),
        ("00123", "2", "PASS", "O", "-150.0"),
    ]
    serial, _, level = openpyxl.load_workbook(LOT / "lot.xlsx")["Attempts"][2][:3]
    assert (serial.value, serial.number_format, level.value) == ("00123", "@", approx(-100, abs=0.5))


def test_lot_names_that_make_one_folder_name_stay_apart():
    names = ["A/1", "A.1", "x" * 40 + "1", "x" * 40 + "2"]
    for name in names:
        OpenLot(folder_for(name, Path("runs")), job_on(), name)
    assert [keeping.read_summary(folder_for(name, Path("runs"))).name for name in names] == names


def test_each_end_of_a_limit_has_its_own_column_and_cpk_takes_the_worse():
    """The gain falls by 2 dB over the band, and by the serial it lies near the minimum or near the maximum."""
    dut = CUBIC | {"output_response": [["1 GHz", 0], ["3 GHz", -2]]}
    procedure = {"kind": "amplifier", "frequency": [1e9, 3e9], "two_tone": {"output": 0}}
    procedure["spec"] = {"gain_db": {"min": 15, "max": 23}}
    add("A", bench(dut | {"gain": 18}), procedure)
    lot = add("B", bench(dut | {"gain": 22}), procedure)
    assert [list(part.figures.values()) for part in lot.parts] == [approx([16, 18], abs=0.1), approx([20, 22], abs=0.1)]
    assert [each.cpk for each in lot.spreads] == [None, None]

    lows = [19 + 0.1 * (number % 7) for number in range(30)]
    parts = [
        lot.record.attempts[0].but(serial=str(n), figures={"gain_db": x, "highest_gain_db": x + 2})
        for n, x in enumerate(lows)
    ]
    many = keeping.summary_of(LOT, lot.record.but(attempts=tuple(parts)))
    cpk = (23 - statistics.mean(lows) - 2) / (3 * statistics.stdev(lows))
    assert [each.cpk for each in many.spreads] == approx([cpk, cpk])


def test_a_comment_in_a_table_is_kept_and_a_table_that_excel_holds_hides_no_verdict(monkeypatch):
    add("A")
    (LOT / "lot.csv").write_text("serial;verdict;comment\nA;PASS;dented\n")
    lot = add("B")
    assert [each.code for each in lot.warnings] == ["table-edited"] and "dented" in (
        LOT / "lot-edited-1.csv"
    ).read_text()
    monkeypatch.setattr("time.sleep", lambda _: None)
    with held(LOT / "lot.csv", lets_write=False):
        lot = add("C")
    assert (lot.passed, [each.code for each in lot.warnings], len(rows_of("attempts.csv"))) == (3, ["file-held"], 3)
    assert (OpenLot(LOT, job_on()).summary.warnings, len(rows_of("lot.csv"))) == ((), 3)


def test_a_lot_opens_without_analysing_a_part_even_once_copied(monkeypatch):
    add("A"), add("B", BAD)
    shutil.copytree(LOT, "copy", copy_function=shutil.copyfile)
    monkeypatch.setattr(attempts, "derive", None)
    assert [OpenLot(Path(name), job_on()).summary.yield_percent for name in ("lot", "copy")] == [50, 50]


def test_a_failure_whose_folder_has_gone_or_whose_record_is_lost_still_counts():
    add("A", BAD), add("B"), add("C")
    (LOT / "lot.json").write_text("{")
    with pytest.raises(benchtools.InputError, match="made again"):
        OpenLot(LOT, job_on())
    (LOT / "lot.json").unlink()
    (LOT / "0003-C" / "run.json").write_text("")
    assert [each.verdict for each in OpenLot(LOT, job_on()).summary.parts] == ["FAIL", "PASS", "INCONCLUSIVE"]
    shutil.rmtree(LOT / "0001-A")
    lot = OpenLot(LOT, job_on()).summary
    assert (lot.failed, [each.code for each in lot.warnings]) == (1, ["test-missing", "test-damaged"])


def test_a_lot_of_an_earlier_release_opens_and_goes_on(cli):
    shutil.copytree(FORMATS / "2" / "lot", LOT)
    assert "First pass 50.0%" in pages_of(benchtools.report(LOT, out="a.pdf").report)[0]
    status, lot, _ = cli(
        "lot", FORMATS / "2" / "jumper.toml", "--bench", "sim-pim", "--out", LOT, "--serials", "9", "--json"
    )
    assert [(x["serial"], x["first_verdict"], x["verdict"]) for x in lot["parts"]] == [
        ("007", "FAIL", "PASS"),
        ("008", "PASS", "PASS"),
        ("9", "PASS", "PASS"),
    ]
    assert (status, lot["dut"], lot["first_pass_yield_percent"]) == (0, "J1", approx(66.7, abs=0.1))


def test_each_serial_is_its_own_simulated_part_every_time():
    levels_dbm = [
        benchtools.run("tap", "sim-pim-line", serial=x, settings={"duration": 1}).results[0].pim_dbm
        for x in ("00002", "a1", "A1")
    ]
    assert levels_dbm[0] > -107 > levels_dbm[1] == approx(levels_dbm[2], abs=0.5)


def test_two_processes_keep_each_others_parts():
    def test_another(*_):
        if not others:
            others.append(add("B", BAD))

    others = []
    lot = add("A", progress=test_another)
    assert [(each.serial, each.verdict) for each in others[0].parts] == [("A", "INCONCLUSIVE"), ("B", "FAIL")]
    assert [(each.serial, each.verdict) for each in lot.parts] == [("A", "PASS"), ("B", "FAIL")]


def _lot_command(serials):
    arguments = ["lot", "p.toml", "--bench", "b.toml", "--out", "lot", "--serials", serials, "--json"]
    return subprocess.Popen(
        [sys.executable, "-m", "benchtools", *arguments], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    )


@pytest.mark.campaign
def test_two_real_processes_lose_no_part():
    job_on()
    processes = [_lot_command(",".join(f"{name}{number}" for number in range(6))) for name in "AB"]
    assert max(len(json.loads(each.communicate()[0])["parts"]) for each in processes) == 12
    assert [each["verdict"] for each in rows_of("attempts.csv")] == ["PASS"] * 12


class Killed(BaseException):
    pass


@pytest.mark.campaign
def test_a_kill_at_any_write_loses_no_part(monkeypatch):
    """From the chosen write on, nothing more reaches the disk, as after a kill."""
    add("A", BAD)
    shutil.copytree(LOT, "before")
    replace = os.replace
    for last in itertools.count():
        shutil.rmtree(LOT)
        shutil.copytree("before", LOT)
        writes = itertools.count()

        def dying(*names, last=last, writes=writes):
            if next(writes) >= last:
                raise Killed
            replace(*names)

        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", dying)
            try:
                add("B")
                break
            except Killed:
                pass
        on_disk = [json.loads(path.read_text())["status"] for path in LOT.glob("0002-B/run.json")]
        lot = OpenLot(LOT, job_on()).summary
        expected = ["FAIL", *("PASS" if each == "complete" else "INCONCLUSIVE" for each in on_disk)]
        assert ([each["verdict"] for each in rows_of("lot.csv")], lot.warnings) == (expected, ()), last
    assert last > 10


def test_a_retest_that_cannot_judge_clears_no_failure_and_the_document_names_the_part():
    overdue = GOOD | {"analyzer": GOOD["analyzer"] | {"calibration_due": "2020-01-01"}}
    add("A", BAD), add("A", overdue), add("B", overdue)
    (LOT / "0001-A").rename(LOT / "0001-A dented")
    lot = add("C")
    assert [(each.verdict, each.tests) for each in lot.parts] == [("FAIL", 2), ("INCONCLUSIVE", 1), ("PASS", 1)]
    assert "Serial B: An instrument's calibration had run out" in pages_of(benchtools.report(LOT).report)[0].replace(
        "’", "'"
    )


def test_a_test_that_is_stopped_in_its_slope_sweep_shows_no_lower_powers_reading_against_the_limit():
    with pytest.raises(Interrupted):
        add("A", BAD, PIM | {"slope": {"start": 34, "stop": 43, "step": 3}}, progress=stop)
    assert (rows_of("lot.csv")[0]["verdict"], rows_of("lot.csv")[0]["pim_dbc"]) == ("INCONCLUSIVE", "")


def test_a_step_that_failed_counts_against_the_first_pass_though_the_sequence_was_stopped():
    write(Path("step.toml"), PIM)
    steps = {"kind": "sequence", "steps": [{"name": name, "procedure": "step.toml"} for name in ("A", "B")]}

    def stop_in_the_second(*_):
        if len(list(LOT.glob("0001-*/*/run.json"))) > 1:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted):
        add("S", BAD, steps, progress=stop_in_the_second)
    lot = add("S", GOOD, steps)
    assert (lot.yield_percent, lot.first_pass_yield_percent) == (100, 0)


def test_an_overdue_instrument_in_a_step_without_limits_keeps_a_sequence_from_passing():
    write(Path("judged.toml"), PIM), write(Path("open.toml"), {key: x for key, x in PIM.items() if key != "limit"})
    overdue = {"name": "B", "procedure": "open.toml", "set": {"bench.analyzer.calibration_due": "2020-01-01"}}
    steps = {"kind": "sequence", "steps": [{"name": "A", "procedure": "judged.toml"}, overdue]}
    assert add("S", GOOD, steps).parts[0].verdict == "INCONCLUSIVE"


def with_a_finding(run, code):
    record = json.loads((path := run / "run.json").read_text(encoding="utf-8"))
    path.write_text(json.dumps(record | {"findings": [{"code": code, "message": "It is so."}]}), encoding="utf-8")


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("code", ["sweep-early", "attenuator"])
def test_a_broken_receiver_keeps_a_pim_limit_from_passing_a_part_or_clearing_its_failure(code):
    add("A", BAD)
    assert add("A").passed == 1
    with_a_finding(LOT / "0002-A", code)
    lot = keeping.read_summary(LOT)
    assert ([each.verdict for each in lot.record.attempts], lot.failed) == (["FAIL", "INCONCLUSIVE"], 1)


def test_a_changed_plan_is_another_limit_for_a_lot_and_for_a_resumed_test():
    plan = "Frequency (MHz),Power (dBm)\n1930,{0}\n1990,{0}\n"
    Path("plan.csv").write_text(plan.format(43))
    procedure = {key: x for key, x in PIM.items() if key != "limit"}
    procedure |= {"slope": {"start": 34, "stop": 43, "step": 3}}
    procedure |= {"requirement": {"plan": "plan.csv", "rx": "1865-1880 MHz", "ci": 150}}
    with pytest.raises(Interrupted):
        add("A", BAD, procedure, progress=stop)
    Path("plan.csv").write_text(plan.format(33))
    with pytest.raises(benchtools.InputError, match=r"another procedure or limit.*plan\.csv has changed"):
        add("A", BAD, procedure)
    with pytest.raises(benchtools.InputError, match=r"plan\.csv has changed"):
        benchtools.resume(LOT / "0001-A")


def test_a_failure_outlives_its_folders_new_name_its_names_new_owner_and_its_own_damage():
    add("A"), add("A", BAD), add("B", BAD), add("C")
    (LOT / "0002-A").rename(LOT / "failed 0002-A")
    shutil.rmtree(LOT / "0003-B")
    benchtools.run("p.toml", "b.toml", out=LOT / "0003-B", serial="D")
    (LOT / "0004-C" / "run.json").write_text("{")
    lot = keeping.read_summary(LOT)
    found = {each.serial: (each.first_verdict, each.verdict) for each in lot.parts}
    assert found == {"A": ("PASS", "FAIL"), "B": ("FAIL", "FAIL"), "C": ("PASS", "PASS"), "D": ("PASS", "PASS")}
    assert {each.code for each in lot.warnings} == {"test-missing", "test-damaged"}


def test_a_resumed_test_that_fails_after_a_later_one_passed_counts():
    with pytest.raises(Interrupted):
        add("A", BAD, progress=stop)
    assert add("A").passed == 1
    job_on(BAD)
    time.sleep(1)  # a record's times are in whole seconds
    assert benchtools.resume(LOT / "0001-A").verdict == "FAIL"
    assert [(each.verdict, each.run) for each in keeping.read_summary(LOT).parts] == [("FAIL", "0001-A")]


def test_equal_parts_have_no_cpk():
    assert one_sided_cpk([-119.87654321] * 25, -107, True) is None


@pytest.mark.campaign
def test_a_lots_document_has_every_step_and_calls_only_noise_an_upper_bound():
    write(Path("step.toml"), PIM)
    quiet = {"name": "Quiet", "procedure": "step.toml", "set": {"power": 20, "limit": "-107 dBm"}}
    steps = {"kind": "sequence", "stop_on_fail": True, "steps": [quiet, {"name": "Loud", "procedure": "step.toml"}]}
    add("A", BAD, steps)
    lot = add("B", pim_bench([{"im3": -20}]), steps)
    in_the_noise = "step1_pim_dbm", "step1_pim_dbc", "step1_margin_db"
    assert [each.upper_bounds for each in lot.record.attempts] == [in_the_noise, ()]
    text = " ".join(pages_of(benchtools.report(LOT).report))
    assert text.count("Decision rule") == 2


def test_a_list_with_a_wrong_serial_is_refused_before_any_part_and_a_title_is_named(cli):
    job_on()
    command = "lot", "p.toml", "--bench", "b.toml", "--out", LOT
    status, _, error = cli(*command, "--pattern", "J-#", "--serials", "J-1,J-22")
    assert (status, "J-22" in error, list(LOT.glob("0*"))) == (2, True, [])
    Path("list.txt").write_text("RMA 17\nJ-1\n")
    found = cli(*command, "--serials-file", "list.txt", "--json")[1]
    assert [(each["code"], "RMA 17" in each["message"]) for each in found["warnings"]] == [("serials-dropped", True)]


@pytest.mark.filterwarnings("ignore:.calibration-overdue")
def test_a_test_that_is_resumed_after_a_calibration_keeps_the_date_that_had_run_out():
    def due(day):
        return GOOD | {"analyzer": GOOD["analyzer"] | {"calibration_due": day}}

    with pytest.raises(Interrupted):
        add("A", due("2020-01-01"), progress=stop)
    job_on(due("2999-01-01"))
    resumed = benchtools.resume(LOT / "0001-A")
    assert (resumed.verdict, resumed.record.instruments["analyzer"]["calibration_due"]) == (
        "INCONCLUSIVE",
        "2020-01-01",
    )


@pytest.mark.parametrize("slip", [{"limit": "107 dBm"}, {"spec": {"pim_dbc": {"max": 150}}}])
def test_a_pim_limit_without_its_minus_sign_is_refused(slip):
    with pytest.raises(benchtools.InputError, match="minus sign"):
        job_on(BAD, {key: x for key, x in PIM.items() if key != "limit"} | slip)


@pytest.mark.campaign
def test_a_pass_that_a_failure_has_replaced_says_so_and_no_other_tests_document_is_replaced():
    add("A"), add("A", BAD)
    first = benchtools.report(LOT / "0001-A", out="a.pdf")
    assert "Another test" in pages_of(first.report)[0] and "superseded" in {each.code for each in first.warnings}
    benchtools.report(LOT / "0001-A", out="a.pdf", customer="C")
    with pytest.raises(benchtools.InputError, match="--force"):
        benchtools.report(LOT / "0002-A", out="a.pdf")
    assert "superseded" not in {each.code for each in benchtools.report(LOT / "0002-A").warnings}


def test_a_lots_record_is_not_held_to_the_size_of_a_users_file(monkeypatch):
    add("A")
    monkeypatch.setattr("benchtools.files.text.MAX_BYTES", 100)
    assert keeping.read_summary(LOT).passed == 1
