"""Made-up files in the shapes of real ones. Each expected value is the one that the file was made from."""

import re
import shlex
from pathlib import Path

import pytest
from pytest import approx

from benchtools import InputError, analyze
from benchtools.reports.run_page import run_page
from benchtools.storage.serials import read_serials

HARD = Path(__file__).parent / "hard"
RAPP = {"gain_db": approx(20, abs=0.05), "p1db_out_dbm": approx(27.84, abs=0.1)}
"""The amplifier of control.csv, whose Psat is 30 dBm."""

pytestmark = pytest.mark.usefixtures("no_reports")


def analysed(name, **options):
    """Give the results, and the messages of the warnings that people see, by their codes."""
    run = analyze(HARD / name, **options).to_json()
    return run["results"], {each["code"]: each["message"] for each in run["warnings"] if each["severity"] == "warning"}


def figures(results, key):
    return [each[key] for each in results]


@pytest.mark.parametrize(
    ("name", "options", "codes"),
    [
        ("control.csv", {}, []),
        ("constant-input.csv", {}, ["assumed-column"]),
        ("notes-above-table.txt", {}, []),
        ("sweep.mat", {}, []),
        ("v-out-in-dbm.txt", {}, ["assumed-unit"]),
        ("v-out-in-dbm.txt", {"columns": {"input_dbm": 1, "output_dbm": 3}}, []),
        ("millidbm.csv", {"columns": {"input_dbm": 1, "gain": 2}, "scale": {"input": 0.001}}, []),
    ],
)
def test_one_amplifier_in_many_forms(name, options, codes):
    [result], warnings = analysed(name, **options)
    assert ({key: result[key] for key in RAPP}, list(warnings)) == (RAPP, codes)


@pytest.mark.parametrize("columns", [None, {"condition": "corner"}])
def test_corners_with_two_levels_each_are_not_averaged(columns):
    results, _ = analysed("corners-two-levels.csv", columns=columns)
    expected_dbm = [corner + supply for corner in (28.5, 30, 31.5) for supply in (-0.3, 0, 0.3)]
    assert sorted(figures(results, "spot_oip3_dbm")) == approx(expected_dbm, abs=0.01)
    results, _ = analysed("corners-two-levels-small.csv", columns=columns)
    assert figures(results, "spot_oip3_dbm") == approx([31.5, 30, 28.5], abs=0.01)


def test_a_mixer_is_split_by_its_lo_and_leads_with_iip3(cli):
    assert figures(analysed("mixer-lo.csv")[0], "iip3_dbm") == approx([15, 18, 21], abs=0.02)
    assert "Worst IIP3: 15.0 dBm at LO power (dBm) = 7" in cli("analyze", HARD / "mixer-lo.csv")[1]


def test_a_real_change_of_gain_stays():
    [doherty], _ = analysed("doherty-sag.csv")
    assert (doherty["gain_db"], doherty["p1db_out_dbm"]) == (approx(20, abs=0.05), approx(12.14, abs=0.2))
    [linearizer], _ = analysed("linearizer-dip.csv")
    assert (linearizer["gain_db"], linearizer["p1db_out_dbm"] > 29) == (approx(20, abs=0.05), True)


def test_a_floor_that_the_data_show_is_used():
    [result], warnings = analysed("flat-floor-then-clip.csv")
    assert ((result["oip3_dbm"], result["iip3_dbm"]), list(warnings)) == (approx((30, 10), abs=0.05), ["clipping"])


def test_with_no_intercept_the_lowest_levels_spot_value_is_shown(cli):
    out = cli("analyze", HARD / "early-fifth-order.csv")[1]
    assert re.search(r"lowest level +29\.9", out)
    assert "24.69" in out


def test_a_receiver_in_dbfs_has_input_figures_only(cli):
    [result], _ = analysed("rx-dbfs.csv")
    assert result["iip3_dbm"] == approx(-10, abs=0.02)
    assert [result[key] for key in ("oip3_dbm", "spot_oip3_dbm", "gain_db", "p1db_out_dbm")] == [None] * 4
    assert "OIP3" not in cli("analyze", HARD / "rx-dbfs.csv")[1]


def test_im3_alone_gives_iip3_once_the_gain_is_given():
    assert "--gain DB" in analysed("im3-only-lossy.csv")[1]["assumed-passive"]
    [result], warnings = analysed("im3-only-lossy.csv", gain=-10)
    assert (result["iip3_dbm"], "assumed-passive" in warnings) == (approx(35, abs=0.02), False)


def test_a_load_pull_is_read_from_the_rows_of_its_fundamental():
    results, warnings = analysed("load-pull-harmonics.csv")
    # The sweeps begin 0.3 dB into compression, so the gain is extrapolated.
    for result, gain_db in zip(results, (20, 19), strict=True):
        low_db, high_db = result["gain_db_interval"]
        assert (low_db < gain_db < high_db, result["gain_db"]) == (True, approx(gain_db, abs=0.2))
    assert (figures(results, "oip3_dbm"), "starts-compressed" in warnings) == ([None, None], True)


@pytest.mark.parametrize(
    ("name", "span", "p1db_in_dbm"),
    [("millidbm.csv", "-15000 to 15075", 8.84), ("vna-paired-headers.csv", "-25000 to 5000", -1.16)],
)
@pytest.mark.parametrize("typed", [[], ["--column", "input=1", "--column", "gain=2"]])
def test_thousandths_of_a_dbm_are_refused_with_their_range_and_options_that_work(cli, name, span, p1db_in_dbm, typed):
    status, _, error = cli("analyze", HARD / name, *typed)
    assert (status, span in error) == (2, True)
    offered = shlex.split(" ".join(re.findall(r"--(?:column|scale) \S+?(?=[.,]?(?:\s|$))", error)))
    [result] = cli("analyze", HARD / name, *typed, *offered, "--json")[1]["results"]
    assert (result["gain_db"], result["p1db_in_dbm"]) == approx((20, p1db_in_dbm), abs=0.05)


@pytest.mark.parametrize("columns", [None, {"input": 1, "output": 2, "im3": 3}])
def test_a_column_that_is_not_needed_never_blocks(columns):
    [result], warnings = analysed("volts-beside-dbm.csv", columns=columns)
    assert ((result["gain_db"], result["oip3_dbm"]), warnings) == (approx((20, 30), abs=0.01), {})


def test_a_long_table_of_figures():
    results, warnings = analysed("vendor-600-rows.csv")
    assert (len(results), min(figures(results, "oip3_dbm")), warnings) == (600, approx(28), {})


def test_tables_of_input_p1db_alone(cli):
    assert figures(analysed("input-p1db-only.csv")[0], "p1db_in_dbm") == [8.5, 8.1, 7.4, 7.9]
    assert "Worst input P1dB: 7.4 dBm at 300 MHz" in cli("analyze", HARD / "input-p1db-only.csv")[1]
    results, _ = analysed("pin-1db-table.csv")
    assert (figures(results, "p1db_in_dbm"), figures(results, "p1db_out_dbm")) == ([8.5, 8.1, 7.4], [None] * 3)


def test_a_row_with_no_frequency_is_named_and_can_be_left_out():
    assert '--where "line!=2"' in analysed("row-without-frequency.csv")[1]["no-frequency"]
    results, warnings = analysed("row-without-frequency.csv", where="line!=2")
    assert (len(results), "no-frequency" in warnings) == (4, False)


def test_six_linear_points_leave_no_doubt_of_the_gain():
    results, warnings = analysed("amp-temp.csv")
    assert (figures(results, "gain_db"), "gain-uncertain" in warnings) == (approx([20] * 3), False)


def test_the_phase_gives_the_am_pm_conversion():
    [result], _ = analysed("ampm.csv")
    assert result["am_pm_deg_per_db"] == approx(0.82, abs=0.01)


def test_each_pim_order_has_its_slope():
    [result], _ = analysed("pim357.csv")
    assert [result[f"im{order}_slope"] for order in (3, 5, 7)] == approx([2.2] * 3, abs=0.02)


def test_a_handhelds_trace_has_its_header():
    _, warnings = analysed("handheld-trace.csv")
    assert (list(warnings), "-10.00 dBm at 100 MHz" in warnings["no-two-tone"]) == (["no-two-tone"], True)


def test_mdif_is_refused_by_its_name():
    with pytest.raises(InputError, match=r"MDIF.*export"):
        analysed("load-pull.mdf")


def test_titles_and_headings_are_no_serials():
    assert read_serials(HARD / "serials-heading.txt") == ["A1", "A2"]
    titled = read_serials(HARD / "serials-title.csv")
    assert (len(titled), "000123" in titled) == (2, True)
    with pytest.raises(InputError, match="rounded"):
        read_serials(HARD / "serials-rounded.csv")


@pytest.mark.campaign
@pytest.mark.parametrize("name", ["mmic-table.csv", "vendor-600-rows.csv", "rx-dbfs.csv", "ampm.csv", "mixer-lo.csv"])
def test_the_report_shows_what_was_found(name, monkeypatch):
    monkeypatch.setattr("benchtools.reports.run_page.run_page", run_page)
    words = {
        "mmic-table.csv": "OIP3 against Temp (C). Worst: 31.88 dBm at Sample = S1, Temp (C) = 85",
        "vendor-600-rows.csv": "Worst OIP3: 28.0 dBm",
        "rx-dbfs.csv": "IIP3 -10.0 dBm",
        "ampm.csv": "0.82 °/dB",
        "mixer-lo.csv": "Worst IIP3",
    }
    assert words[name] in analyze(HARD / name).report.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "text",
    [
        'Goods inward\nNo.;Serial number;Remarks\n1;A1;"dented; kept"\n2;007;\n',
        "Remarks,S/N\nfine,A1\n\n,007\n",
        "```csv\nSerial\n------\nA1\n007\n```\n",
    ],
)
def test_serials_are_found_among_other_columns_and_rules(text):
    Path("list.csv").write_text(text)
    assert read_serials(Path("list.csv")) == ["A1", "007"]
