"""What was stored by a release opens in every later one, and the public names stay."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest
from pytest import approx

import benchtools
from tests.matrix import FAULT_CODES

FORMATS = Path(__file__).parent.parent / "formats"


@pytest.fixture(params=sorted(path.parent.name for path in FORMATS.glob("*/bench.toml")))
def stored(request, tmp_path):
    return Path(shutil.copytree(FORMATS / request.param, tmp_path / "stored"))


def test_run_folders_of_each_version_open(stored):
    assert benchtools.analyze(stored / "amplifier").results[0].lf_tone_db == approx(4.41, abs=0.15)
    pim = benchtools.analyze(stored / "pim")
    assert (pim.verdict, pim.results[0].pim_dbm) == ("PASS", approx(-113, abs=0.5))


@pytest.mark.parametrize(("version", "flag"), [("1", ""), ("2", "OIP3 is under P1dB")])
def test_databases_of_each_version_open(version, flag, cli):
    entries = cli("lf", "list", "--db", shutil.copy(FORMATS / version / "lf.sqlite", "."), "--json")[1]["entries"]
    assert entries[-1]["flag"] == flag
    assert (len(entries), entries[-1]["model"], entries[-1]["lf_tone_db"]) == (20, "Tube", approx(4.41, abs=0.15))


def test_bench_procedure_driver_and_calibration_files_of_each_version_run(stored):
    result = benchtools.run(stored / "procedure.toml", stored / "bench.toml")
    assert (result.calibration, result.record.instruments["source 1"]["driver"]) == ("through", "driver")
    assert result.results[0].lf_tone_db == approx(4.41, abs=0.15)


@pytest.mark.parametrize(("name", "key", "count"), [("held", "spot_oip3_dbm", 3), ("stepped", "oip3_dbm", 1)])
def test_a_run_that_an_earlier_release_began_is_resumed(name, key, count, tmp_path):
    """The part is a cubic with an OIP3 of 35 dBm."""
    shutil.copytree(FORMATS / "2", tmp_path, dirs_exist_ok=True)
    run = tmp_path / f"interrupted-{name}"
    before = (run / "readings.csv").read_bytes()
    result = benchtools.resume(run, yes=True)
    assert result.status == "complete" and not {each.code for each in result.warnings} & FAULT_CODES
    assert [getattr(each, key) for each in result.results] == approx([35] * count, abs=0.2)
    assert (run / "readings.csv").read_bytes().startswith(before)


def test_a_run_from_a_newer_release_is_refused_untouched(stored):
    path = stored / "amplifier" / "run.json"
    path.write_text(newer := json.dumps(json.loads(path.read_text()) | {"version": 99}))
    with pytest.raises(benchtools.InputError, match="newer benchtools"):
        benchtools.analyze(path.parent)
    assert path.read_text() == newer


@pytest.mark.parametrize(("encoding", "separator"), [("utf-8-sig", ";"), ("utf-16", "\t")])
def test_readings_that_a_spreadsheet_saved_again_read_the_same(stored, encoding, separator):
    path = stored / "pim" / "readings.csv"
    before = benchtools.analyze(path.parent).results
    path.write_bytes(path.read_text().replace(",", separator).replace(".", ",").replace("\n", "\r\n").encode(encoding))
    assert benchtools.analyze(path.parent).results == before


def test_a_condition_survives_being_saved_in_a_windows_code_page(tmp_path):
    rows = [f"{degrees},{x},{x + 20},{3 * x - 10}" for degrees in (25, 85) for x in range(-20, -10)]
    (tmp_path / "hot.csv").write_text("\n".join(["Temp (°C),Pin,Pout,IM3", *rows]), encoding="utf-8")
    path = benchtools.analyze(tmp_path / "hot.csv").run / "readings.csv"
    path.write_bytes(path.read_text(encoding="utf-8").encode("cp1252"))
    assert [each.condition for each in benchtools.analyze(path).results] == ["Temp (°C) = 25", "Temp (°C) = 85"]


def test_a_notebook_shows_a_runs_report_as_text_within_a_frame(stored):
    run = benchtools.analyze(stored / "pim", dut='"><script>')
    frame = ElementTree.fromstring(run._repr_html_().replace(" sandbox ", ' sandbox="" '))[0]
    assert (frame.tag, len(frame)) == ("iframe", 0)
    assert frame.get("srcdoc").split() == run.report.read_text(encoding="utf-8").split()


def test_every_public_name_is_there():
    functions = ["analyze", "backoff", "check", "compare", "dry_run", "off", "open_bench", "predict", "resume", "run"]
    functions += ["lf_add", "lf_edit", "lf_export", "lf_import", "lf_list", "lf_remove", "lf_stats", "replay", "plot"]
    functions += ["report", "optimize"]
    assert all(callable(getattr(benchtools, name)) for name in functions)
    assert sorted(benchtools.__all__) == ["BenchError", "BenchtoolsError", "InputError", *sorted(functions)]
