"""Limits, lots, comparisons and the files of a run with many results."""

import csv
import json
import re

import pytest
from pytest import approx

import benchtools
from tests.benches import CUBIC, PIM, TUBE, bench, measure, pim_bench, write
from tests.files.test_held import held
from tests.level_campaigns import AUTO, HELD

SLOPING = CUBIC | {"output_response": [["1 GHz", 0], ["3 GHz", -4]]}
"""Its gain falls from 20 to 16 dB, and its OIP3 from 35 to 31 dBm."""


@pytest.mark.parametrize(
    ("spec", "more", "verdict", "each"),
    [
        ({"oip3_dbm": {"min": "1 W"}, "gain_db": {"min": 15, "max": "23 dB"}}, {}, "PASS", "PPPPP"),
        ({"oip3_dbm": {"min": 32.7}}, {}, "FAIL", "PPIFF"),
        ({"oip3_dbm": {"min": 30.5}}, {}, "INCONCLUSIVE", "PPPPI"),
        ({"oip3_dbm": {"min": 30.5}}, {"rule": "simple"}, "PASS", "PPPPP"),
        ({"gain_db": {"max": 18.1}}, {}, "FAIL", "FFIPP"),
        ({"gain_db": [{"min": 18, "band": "1-1.5 GHz"}, {"max": 17, "band": "2.9-3.1 GHz"}]}, {}, "PASS", "PP--P"),
        ({"gain_db": {"min": 10}, "p1db_out_dbm": {"min": 0}}, {}, "INCONCLUSIVE", "IIIII"),
        ({"gain_db": {"min": 30}, "p1db_out_dbm": {"min": 0}}, {}, "FAIL", "FFFFF"),
    ],
)
def test_verdicts(tmp_path, spec, more, verdict, each):
    run = measure(tmp_path, HELD | {"spec": spec} | more, bench(SLOPING)).result
    assert (run.verdict, "".join((found.verdict or "-")[0] for found in run.results)) == (verdict, each)


def test_a_level_out_of_reach_or_an_unfinished_run_never_passes(tmp_path):
    def stop(reading, *_):
        if reading.frequency_hz == 3e9:
            raise KeyboardInterrupt

    procedure = HELD | {"spec": {"oip3_dbm": {"min": 10}}}
    notched = measure(tmp_path, procedure, bench(CUBIC | {"input_response": [["2.5 GHz", 0], ["3 GHz", -30]]}))
    assert notched.result.verdict == "INCONCLUSIVE" and "figure-missing" in notched.codes
    for limit, verdict in (({"min": 10}, "INCONCLUSIVE"), ({"max": 25}, "PASS")):
        short = HELD | {"two_tone": {"output": 30}, "spec": {"gain_db": limit}, "dut": {}}
        assert measure(tmp_path, short, bench()).result.verdict == verdict
    assert measure(tmp_path, procedure, bench(), progress=stop).result.verdict == "INCONCLUSIVE"


def test_the_terminal_the_report_and_the_table_of_a_band(tmp_path, cli):
    files = (
        write(tmp_path / "p.toml", HELD | {"spec": {"oip3_dbm": {"min": 32.7}}}),
        write(tmp_path / "b.toml", bench(SLOPING)),
    )
    status, out, _ = cli("run", files[0], "--bench", files[1], "--out", "band")
    assert (
        status == 1 and re.search(r"Worst spot OIP3: 30\.[789] ± 0\.5 dBm at 3 GHz", out) and len(out.splitlines()) < 30
    )
    page = (tmp_path / "band/report.html").read_text(encoding="utf-8")
    assert page.index("Spot OIP3 against frequency") < page.index("The worst: 3 GHz")
    with (tmp_path / "band/results.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["gain_db"]) for row in rows] == approx([20, 19, 18, 17, 16], abs=0.2)
    assert [row["warnings"] for row in rows] == ["", "", "guard-band", "", ""]
    [limit] = json.loads((tmp_path / "band/result.json").read_text())["spec"]
    assert (limit["frequency_hz"], limit["margin"]) == (3e9, approx(-1.9, abs=0.15))
    with held(tmp_path / "band/results.csv", lets_write=False), pytest.MonkeyPatch.context() as patch:
        patch.setattr("time.sleep", lambda _: None)
        assert "file-held" in {each.code for each in benchtools.analyze("band").warnings}


def test_a_warning_is_told_once_with_its_frequencies(tmp_path):
    lab = bench(CUBIC | {"asymmetry": 3}, simulator={"sources": [{"loss_error": 1}]})
    warnings = measure(tmp_path, HELD, lab).result.warnings
    assert sorted(each.code for each in warnings) == ["asymmetry", "tone-imbalance"]
    assert all(each.message.startswith("1 GHz to 3 GHz (all 5)") for each in warnings)


@pytest.mark.campaign
def test_a_lot_of_amplifiers_and_its_way_into_the_database(tmp_path, cli):
    procedure = write(
        tmp_path / "p.toml", AUTO | {"find": ["lf"], "frequency": [1e9, 2e9], "spec": {"psat_dbm": {"min": 23}}}
    )
    for serial, psat_dbm in (("A", 20), ("B", 24), ("C", 22), ("a", 25)):
        lab = write(tmp_path / "b.toml", bench(TUBE | {"psat": psat_dbm}))
        status, lot, _ = cli(
            "lot", procedure, "--bench", lab, "--out", "lot", "--serials", serial, "--dut", "T1", "--json"
        )
    assert (status, lot["passed"], lot["failed"], lot["yield_percent"]) == (1, 2, 1, approx(66.7, abs=0.1))
    [spread] = lot["spreads"]
    assert [spread[key] for key in ("min", "median", "max", "deviation")] == approx([22, 24, 25, 1.528], abs=0.05)
    assert "certificate" in (tmp_path / "lot/0002-B/report.html").read_text(encoding="utf-8")
    assert cli("lf", "add", "lot", "--json")[1]["added"] == 6
    assert sorted(benchtools.lf_list(model="T1")["psat_dbm"]) == approx([22, 22, 24, 24, 25, 25], abs=0.05)


def test_a_dead_unit_does_not_end_a_lot_and_an_unmeasured_limit_is_told_before_rf(tmp_path, cli):
    procedure = write(tmp_path / "p.toml", HELD | {"frequency": 2e9, "spec": {"gain_db": [{"min": 1}, {"max": 30}]}})
    lab = write(tmp_path / "b.toml", bench(CUBIC | {"gain": -100}))
    status, lot, _ = cli("lot", procedure, "--bench", lab, "--out", "lot", "--serials", "A,B", "--json")
    assert (status, lot["inconclusive"], lot["parts"][1]["limit2_gain_db"]) == (4, 2, None)
    plan = benchtools.dry_run(procedure, lab, settings={"spec.p1db_out_dbm.min": 10})
    assert [each.code for each in plan.warnings] == ["spec-unmeasured"]


def test_compare_tells_a_change_from_noise(tmp_path, cli):
    benches = bench(), bench(simulator={"seed": 2}), bench(SLOPING)
    runs = [
        measure(tmp_path, HELD, lab, dut=name).result for lab, name in zip(benches, ("a", "b", "$<i>$"), strict=True)
    ]
    status, found, _ = cli("compare", *(run.run for run in runs), "--out", "both", "--json")
    spots = [each for each in found["differences"] if each["figure"] == "spot_oip3_dbm"]
    assert status == 0 and [each["beyond_uncertainty"] for each in spots] == [False] * 6 + [True] * 4
    assert [each["difference"] for each in spots[5:]] == approx([0, -1, -2, -3, -4], abs=0.2)
    page = (tmp_path / "both/report.html").read_text(encoding="utf-8")
    assert "against frequency" in page and "<i>" not in page


@pytest.mark.campaign
def test_compare_allows_for_other_instruments_and_refuses_what_is_unlike(tmp_path):
    def run(procedure, lab):
        return measure(tmp_path, procedure, lab).result

    one, low = HELD | {"frequency": 2e9}, CUBIC | {"oip3": 34.6}
    first, pim = run(one, bench()), run(PIM, pim_bench([{"im3": -100}]))
    others = (
        run(one, bench(low)),
        run(one, bench(low, analyzer="FSW-26")),
        run(one | {"two_tone": {"output": 12}}, bench(low)),
    )
    spots = [each for each in benchtools.compare(first, *others).differences if each.figure == "spot_oip3_dbm"]
    assert [each.beyond_uncertainty for each in spots] == [True, False, None]
    assert [each.code for each in benchtools.compare(first, run(one | {"frequency": 1e9}, bench())).warnings] == [
        "not-compared"
    ]
    assert benchtools.compare(pim, run(PIM, pim_bench([{"im3": -90}]))).differences[0].difference == approx(10, abs=0.4)
    for runs, cause in (
        ([first], "two runs or more"),
        ([first, pim], "no figures to compare"),
        ([first, tmp_path], "run.json"),
    ):
        with pytest.raises(benchtools.InputError, match=cause):
            benchtools.compare(*runs)
