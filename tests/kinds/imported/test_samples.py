"""Other people's measurements, against the results in the README of the folder that BENCHTOOLS_SAMPLES names."""

import os
from pathlib import Path

import pytest
from pytest import approx

from benchtools import analyze, backoff
from benchtools.storage.small_tables import read_loss

SAMPLES = Path(os.environ.get("BENCHTOOLS_SAMPLES", "")).resolve()
pytestmark = pytest.mark.skipif(
    not os.environ.get("BENCHTOOLS_SAMPLES"), reason="set BENCHTOOLS_SAMPLES to the folder of public measurements"
)


def analysed(pattern):
    run = analyze(*sorted(SAMPLES.glob(pattern))).to_json()
    return run["results"], {warning["code"] for warning in run["warnings"]}


def test_usrp_intercept_is_fitted_above_the_floor():
    [result], codes = analysed("sweeps/usrp-tx-two-tone.csv")
    # 40.41 is the mean of spot values that fall with level; their small-signal limit lies higher.
    assert result["oip3_dbm"] == approx(40.41, abs=0.4)
    assert result["im3_slope"] == approx(3.10, abs=0.05)
    assert result["gain_db"] is None
    assert "noise-floor" in codes


def test_lna_intercept_leaves_out_the_sources_own_im():
    [result], codes = analysed("sweeps/lna-436-*.csv")
    assert result["oip3_dbm"] == approx(26.4, abs=0.3)
    assert (result["gain_db"], result["p1db_out_dbm"], result["psat_dbm"]) == approx((45.70, 14.74, 20.30), abs=0.1)
    assert "source-im" in codes


def test_power_amplifier_with_no_cubic_region_gives_only_spot_values():
    [result], codes = analysed("sweeps/pa-2g2-*.csv")
    spots_dbm = [spot["oip3_dbm"] for spot in result["spots"]]
    assert result["oip3_dbm"] is None
    assert (min(spots_dbm), max(spots_dbm)) == approx((30, 49), abs=1)
    assert result["psat_dbm"] == approx(38.54, abs=0.01)
    assert "slope-not-3" in codes


def test_clipping_converter_has_no_intercept():
    [result], codes = analysed("sweeps/rtlsdr-clipping.csv")
    assert result["oip3_dbm"] is None
    assert {"slope-not-3", "relative-units"} <= codes


@pytest.mark.campaign
def test_ten_stacked_compression_sweeps_stay_apart():
    results, _ = analysed("sweeps/ZVE-3W-83+.csv")
    at_12_v = {each["frequency_hz"]: each for each in results if each["condition"].endswith("= 12")}
    assert len(results) == 10
    for frequency_hz, expected in {2e9: (32.76, 33.75), 4e9: (35.33, 33.66), 6e9: (32.81, 33.25)}.items():
        assert (at_12_v[frequency_hz]["gain_db"], at_12_v[frequency_hz]["p1db_out_dbm"]) == approx(expected, abs=0.15)


def test_am_am_table_with_no_units_is_read_as_dbm_with_a_warning():
    [result], codes = analysed("sweeps/amam-ampm.csv")
    assert (result["gain_db"], result["psat_dbm"]) == approx((34.92, 34.20), abs=0.1)
    assert result["p1db_out_dbm"] == approx(21.64, abs=0.3)
    assert "assumed-unit" in codes


def test_one_trace_gives_the_spot_intercept_of_the_worse_side():
    [result], _ = analysed("traces/lna_ip3_-12dBm.DAT")
    assert result["spot_oip3_dbm"] == approx(29.50, abs=0.05)
    assert result["oip3_dbm"] is None


def test_three_traces_make_a_sweep_that_agrees_with_the_analyzers_own_toi():
    [result], _ = analysed("traces/lna_ip3_*.DAT")
    assert result["oip3_dbm"] == approx(29.83, abs=0.4)


@pytest.mark.parametrize(
    ("name", "points", "peak"),
    [
        ("rs-fswp.CSV", 1001, (-28.43, 9560.4)),
        ("keysight-n9000b.csv", 1001, (-7.56, 3402.77)),
        ("siglent-ssa3021x.csv", 751, (-0.61, 14.224)),
        ("rigol-dsa815.CSV", 601, None),
    ],
)
def test_a_trace_with_no_two_tones_is_said_to_be_so(name, points, peak):
    [result], codes = analysed(f"traces/{name}")
    assert (result["trace_points"], codes) == (points, {"no-two-tone"})
    assert peak is None or (result["peak_dbm"], result["peak_hz"] / 1e6) == approx(peak, rel=1e-5, abs=0.005)


@pytest.mark.parametrize(
    ("name", "frequency_hz", "loss_db"),
    [("cable_0db.s2p", 2e9, 0.56), ("cable_6db_10db.s2p", 2e9, 16.72), ("VAT-30+.s2p", 1.4e9, 30.70)],
)
def test_touchstone_losses(name, frequency_hz, loss_db):
    assert read_loss(SAMPLES / "touchstone" / name).at(frequency_hz) == approx(loss_db, abs=0.02)


@pytest.mark.quick_cases(4)
@pytest.mark.parametrize(
    ("name", "figures", "code"),
    [
        ("control.csv", ONE_TONE := {"gain_db": 20, "p1db_out_dbm": 27.84}, None),
        ("imd-below-pep.csv", {"oip3_dbm": 30}, None),
        ("im3-total.csv", {"oip3_dbm": 30}, None),
        ("floor-falls-away.csv", ONE_TONE, "noise-floor"),
        ("floor-with-dip.csv", {"gain_db": 20, "p1db_out_dbm": None}, "noise-floor"),
        ("meter-zero.csv", ONE_TONE, "noise-floor"),
        ("stale-readings.csv", ONE_TONE, "stale-readings"),
        ("gain-step.csv", {"gain_db": 20, "p1db_out_dbm": 26.74}, "level-step"),
        ("harmonic-as-input2.csv", ONE_TONE, None),
        ("supply-readback.csv", ONE_TONE, None),
        ("im3-plateau.csv", {"oip3_dbm": None}, "slope-not-3"),
        ("rising-floor.csv", {"oip3_dbm": 29.75}, "level-step"),
        ("mixer-as-pim.csv", {"gain_db": -7, "iip3_dbm": 15, "oip3_dbm": 8}, None),
        ("unequal-one-im3.csv", {}, "sideband-unknown"),
        ("trace-spur-beside-im3.csv", {"spot_oip3_dbm": 30}, "spur"),
        ("trace-lo-leak.csv", {"spot_oip3_dbm": 30}, "spur"),
        ("trace-no-header.csv", {"spot_oip3_dbm": 30}, None),
        ("transposed.csv", ONE_TONE, None),
        ("wide.xlsx", {"oip3_dbm": 35}, None),
    ],
)
def test_each_made_up_fault_reads_right(name, figures, code):
    [result], codes = analysed(f"faults/{name}")
    assert {key: result[key] for key in figures} == approx(figures, abs=0.25)
    assert codes >= {code} - {None}
    assert not codes & {"source-im", "asymmetry", "implausible"}
    if name == "im3-plateau.csv":
        assert (len(result["spots"]), result["spots"][0]["oip3_dbm"]) == (31, approx(46, abs=0.05))
    if name == "unequal-one-im3.csv":
        assert result["oip3_dbm_interval"][0] < 30 < result["oip3_dbm_interval"][1]


def test_the_class_ab_stage_needs_no_more_backoff_for_an_easier_target():
    run = analyze(SAMPLES / "faults" / "class-ab-two-tone.csv", psat="32.37 dBm")
    easier, stricter, at_the_dip = (backoff(run=run, ci=ci_db) for ci_db in (20, 22, 25))
    assert 5.0 < easier.obo_db < stricter.obo_db < 6.0
    assert "ci-dip" in {warning.code for warning in at_the_dip.warnings}
