"""The PDF that a customer gets, and what it can be traced to."""

import datetime
import json
import re
from pathlib import Path

import pypdfium2
import pytest
from PIL import Image

import benchtools
from tests.benches import PIM, SHIPPED_BENCHES, TWO_TONE, bench, measure, pim_bench, write
from tests.files.test_held import held

pytestmark = pytest.mark.usefixtures("no_reports")

TEXT = 'Müller & Сын #read("/x") *a* $x^2$ <b> @c \\ ]'
YESTERDAY = str(datetime.date.today() - datetime.timedelta(days=1))
OF_AN_OPERATOR = re.compile(r"--[a-z]|`|\b[a-z0-9]+_[a-z0-9_]+\b|\.toml|bench file|benchtools")


def pages_of(path):
    with pypdfium2.PdfDocument(Path(path).read_bytes()) as pdf:
        return [" ".join(page.get_textpage().get_text_bounded().split()) for page in pdf]


def pim_lab(im3=-120, **analyzer):
    lab = pim_bench([{"im3": im3}], laboratory={"name": "RF laboratory", "address": "1 Street"})
    return lab | {"analyzer": lab["analyzer"] | analyzer}


def test_a_pim_certificate_has_every_field_on_one_page_and_users_text_as_text(tmp_path, cli):
    Image.new("CMYK", (300, 100)).save(tmp_path / "logo.jpg")
    lab = pim_lab(-110, calibration_due="2999-06-30", vswr=1.2, loss_uncertainty=0.1)
    lab["laboratory"] |= {"logo": "logo.jpg"}
    procedure = PIM | {"slope": {"start": 39, "stop": 43}, "dut": {"input_vswr": 1.1}}
    run = measure(tmp_path, procedure, lab, dut=TEXT, serial="00123", operator="O").result
    status, found, _ = cli("report", run.run, "--out", "a.pdf", "--customer", TEXT[::-1], "--order", "PO 7", "--json")
    [page] = pages_of(found["report"])
    assert (status, found["verdict"], found["warnings"]) == (0, "PASS", [])
    expected = ("RF laboratory", "1 Street", found["number"], TEXT, TEXT[::-1], "PO 7", "Serial 00123", "at most -150")
    expected += (
        "Decision rule",
        "output mismatch",
        "SIMULATED3",
        "2999-06-30",
        "Signature",
        "page 1 of 1",
        "SIMULATED:",
    )
    assert [each for each in expected if each not in page] == []
    assert re.search(r"at most -150 -15\d\.\d ± \d\.\d", page) and not OF_AN_OPERATOR.search(page.replace(TEXT, ""))
    assert benchtools.report(run, out="a.pdf", customer=TEXT[::-1], order="PO 7").number == found["number"]
    assert benchtools.report(run, out="a.pdf").number != found["number"]


@pytest.mark.parametrize("name", ["golomb", *sorted(SHIPPED_BENCHES.keys() - {"golomb", "multicarrier", "wideband"})])
@pytest.mark.quick_cases(1)
def test_every_shipped_procedure_has_a_document_in_a_buyers_words(name):
    pages = pages_of(benchtools.report(benchtools.run(name, SHIPPED_BENCHES[name])).report)
    for number, page in enumerate(pages, 1):
        assert "SIMULATED: no real device" in page and f"page {number} of {len(pages)}" in page
        assert not OF_AN_OPERATOR.search(page)


def test_a_files_document_says_that_its_bench_is_unknown(tmp_path):
    rows = [f"{x},{x + 20},{3 * x - 10}" for x in range(-20, -10)]
    (tmp_path / "a.csv").write_text("\n".join(["Pin,Pout,IM3", *rows]))
    run = benchtools.analyze("a.csv")
    text = " ".join(pages_of(benchtools.report(run).report))
    assert "OIP3 35.0 dBm" in text and "are not included" in text and "SIMULATED" not in text
    assert "mismatch" in run.results[0].uncertainty["oip3_dbm"].not_included


def test_an_unfinished_run_is_never_printed_as_a_pass(tmp_path):
    def stop(_, done, __):
        if done > 9:
            raise KeyboardInterrupt

    procedure = {"kind": "amplifier", "frequency": [1e9, 2e9, 3e9, 4e9], "two_tone": {"output": 10}}
    run = measure(tmp_path, procedure | {"spec": {"oip3_dbm": {"min": 20}}}, bench(), progress=stop).result
    text = " ".join(pages_of(benchtools.report(run).report))
    assert "PASS" in [each.verdict for each in run.results] and run.spec[0].verdict == "INCONCLUSIVE"
    assert "PASS" not in text and "INCONCLUSIVE" in text and "did not run to its end" in text


def test_a_character_that_no_font_has_is_told(tmp_path):
    found = benchtools.report(measure(tmp_path, PIM, pim_lab()).result, customer="\U0010fffd")
    assert [each.code for each in found.warnings] == ["font-missing"]


def test_a_bad_logo_a_held_pdf_and_anothers_file_each_give_the_cause(tmp_path, monkeypatch):
    run = measure(tmp_path, PIM, lab := pim_lab()).result
    benchtools.report(run, out="a.pdf")
    for name in ("bad.png", "bad.svg", "theirs.pdf"):
        Path(name).write_text("<svg")
    monkeypatch.setattr("time.sleep", lambda _: None)
    with held(tmp_path / "a.pdf", lets_write=False), pytest.raises(benchtools.InputError, match="open in another"):
        benchtools.report(run, out="a.pdf")
    for arguments, cause in (({"out": "theirs.pdf"}, "--force"), ({"out": "a.docx"}, "End it in .pdf")):
        with pytest.raises(benchtools.InputError, match=cause):
            benchtools.report(run, **arguments)
    for logo, cause in (("none.png", "is missing"), ("bad.png", "is broken"), ("bad.svg", "is broken")):
        write(tmp_path / "bench.toml", lab | {"laboratory": {"logo": logo}})
        with pytest.raises(benchtools.InputError, match=f"{logo} {cause}"):
            benchtools.report(run)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("bench.analyzer.vswr=0.9", "never less"),
        ("dut.output_vswr=18 dB", "return loss"),
        ("bench.analyzer.calibration_due=2027-02-30", "is no date"),
        ("bench.analyzer.calibration_due=01/02/2027", "is no date"),
        ("bench.analyzer.calibration_due=2027", "is no date"),
    ],
)
def test_a_vswr_under_one_and_a_date_that_is_none_are_refused(cli, setting, cause):
    status, _, error = cli("run", "pim", "--bench", "sim-pim", "--dry-run", "--set", setting)
    assert (status, cause in error) == (2, True)


@pytest.mark.parametrize(("im3", "verdict"), [(-120, "INCONCLUSIVE"), (-95, "FAIL")])
def test_an_overdue_instrument_is_named_before_rf_and_then_no_part_passes(tmp_path, cli, im3, verdict):
    files = write(tmp_path / "p.toml", PIM), write(tmp_path / "b.toml", pim_lab(im3))
    _, run, error = cli(
        "run", files[0], "--bench", files[1], "--set", f"bench.analyzer.calibration_due={YESTERDAY}", "--json"
    )
    assert error.startswith(f"Warning [calibration-overdue]: The calibration of analyzer was due on {YESTERDAY}")
    assert (run["verdict"], run["results"][0]["verdict"]) == (verdict, verdict)
    analyzer = json.loads(Path(run["run"], "run.json").read_text())["instruments"]["analyzer"]
    assert (analyzer["calibration_due"], analyzer["serial"][-10:]) == (YESTERDAY, "SIMULATED3")
    assert f"{YESTERDAY}, overdue" in pages_of(benchtools.report(run["run"]).report)[0]


def test_a_new_date_voids_neither_a_through_nor_an_interrupted_run(tmp_path):
    def dated(due):
        return (lab := bench()) | {"analyzer": lab["analyzer"] | {"calibration_due": due}}

    def stop(_, done, __):
        if done > 4:
            raise KeyboardInterrupt

    measure(tmp_path, TWO_TONE | {"kind": "through"}, dated(str(datetime.date.today())))
    run = measure(tmp_path, TWO_TONE, dated("2998-01-01"), progress=stop).result
    write(tmp_path / "bench.toml", dated("2999-01-01"))
    resumed = benchtools.resume(run)
    assert (resumed.status, resumed.calibration) == ("complete", "run0")
