from types import SimpleNamespace

import pytest
from pytest import approx

import benchtools
from benchtools.api.derive import read_run
from benchtools.kinds.multicarrier.layouts import notch_layout
from tests import campaigns
from tests.benches import FULL, TUBE, bench, measure
from tests.memory_campaigns import true_noise_point
from tests.plan_references import true_ci_db
from tests.time_domain import saleh

NOTCH = {"kind": "multicarrier", "frequency": "2 GHz", "carriers": 64, "spacing": "100 kHz", "notch": 3}
NOTCH |= {"total": {"start": -10, "stop": -10}}


@pytest.mark.campaign
@pytest.mark.parametrize("source", ["N5182B", "SMW200A"])
def test_notch_ci_agrees_with_the_published_value_and_with_the_prediction(source, tmp_path):
    reference = str(measure(tmp_path, FULL, bench(TUBE)).result.run)
    outcome = measure(tmp_path, NOTCH | {"two_tone_run": reference, "uncertainty": 0.2}, bench(TUBE, [source]))
    [point] = outcome.first.points
    assert (point.ci_db, point.predicted_ci_db) == (approx(18.58, abs=0.5), approx(18.58, abs=0.15))
    assert abs(point.difference_db) < 0.5
    assert point.ci_notch_db > point.ci_db


@pytest.mark.campaign
def test_ten_thousand_tones(tmp_path):
    procedure = NOTCH | {"carriers": 10_000, "spacing": "2 kHz", "notch": 500}
    assert measure(tmp_path, procedure, bench(TUBE, ["SMW200A"])).first.points[0].ci_db == approx(18.45, abs=0.5)


@pytest.mark.parametrize(("share", "bias_db"), [(0.01, 0.1), (0.05, 0.5), (0.1, 1.0)])
def test_notch_bias_matches_the_published_table(share, bias_db):
    assert notch_layout(2e9, 10_000, 1e3, round(10_000 * share)).bias_db() == approx(bias_db, abs=0.1)


def test_the_draws_true_peaks_are_checked_before_rf_is_on(tmp_path):
    few = NOTCH | {"max_draws": 20}
    outcome = measure(tmp_path, few, bench(TUBE, ["N5182B"]))
    assert "few-draws" in outcome.codes
    peak_dbm = outcome.world.highest_input_dbm
    assert not measure(tmp_path, few, bench(TUBE, ["N5182B"], limits={"dut_input": peak_dbm - 0.01})).rf_was_on
    assert measure(tmp_path, few, bench(TUBE, ["N5182B"], limits={"dut_input": peak_dbm + 0.3})).error is None


def test_max_compression_ends_the_sweep(tmp_path):
    procedure = NOTCH | {
        "total": {"start": -20, "stop": -4, "step": 4},
        "max_draws": 3,
        "dut": {"max_compression": 0.7},
    }
    assert [p.input_total_dbm for p in measure(tmp_path, procedure, bench(TUBE, ["N5182B"])).first.points] == [
        -20,
        -16,
        -12,
    ]


def test_the_sources_own_floor_is_flagged(tmp_path):
    wide = NOTCH | {"carriers": 1000, "notch": 100, "spacing": "10 kHz", "max_draws": 5}
    lab = bench(TUBE, ["N5182B"], pad=20, simulator={"sources": [{"npr": 25}]})
    outcome = measure(tmp_path, wide, lab)
    assert outcome.first.source_ci_db == approx(25, abs=1.5)
    assert "source-im" in outcome.codes


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    ("slope", "two_db", "triple_db", "on_pim_bench"),
    [
        (1.6, 133.19, 126.86, True),
        (2.5, 125.41, 119.28, True),
        (1.6, 133.19, 126.86, False),
        (2, 129.75, 123.51, False),
    ],
)
def test_sombrins_experiment_end_to_end(slope, two_db, triple_db, on_pim_bench, tmp_path):
    point, ci_db = campaigns.sombrin_trial(tmp_path, slope, on_pim_bench)
    measured = point.ci_2f1_f2_db, point.ci_triple_beat_db
    assert measured == approx((two_db - 121 + ci_db, triple_db - 121 + ci_db), abs=0.3)
    assert measured == approx((point.predicted_ci_2f1_f2_db, point.predicted_ci_db), abs=0.3)


@pytest.mark.campaign
@pytest.mark.parametrize("seed", [1, 3])
def test_the_luck_of_a_few_draws_is_taken_out_of_the_notch(tmp_path, seed):
    """These seeds' draws put 0.3 dB too little, or too much, into the notch at every level."""
    procedure = {"kind": "multicarrier", "frequency": "2 GHz", "carriers": 1000, "spacing": "10 kHz", "notch": 50}
    procedure |= {"uncertainty": 0.2, "seed": seed, "total": {"start": -17, "stop": -17}}
    [point] = measure(tmp_path, procedure, bench(TUBE, ["SMBV100B"], "FSV-7", 20)).first.points
    assert point.ci_db == approx(true_noise_point(TUBE, -17, tones=1 << 18)[1], abs=0.15)


@pytest.mark.campaign
def test_the_checks_leave_the_intervals_of_a_good_bench_narrow():
    """The sweep is the demo's. Its lowest level lies near the noise, where a test of the analyzer is blunt."""
    settings = {"total.start": -22, "total.stop": -7}
    [result] = benchtools.run("multicarrier", "sim-multicarrier", settings=settings, yes=True).results
    assert [point.ci_db_interval[1] - point.ci_db_interval[0] < 1.2 for point in result.points] == [True] * 4


@pytest.mark.campaign
def test_a_probe_tone_that_noise_has_misplaced_is_not_read_on_the_skirt_of_a_narrow_filter():
    """With this seed the first sighting is 12 dB over the noise, and is placed 150 Hz off. The gain is 50 dB."""
    settings = {"total.start": -22, "total.stop": -22, "bench.simulator.seed": 2}
    run = benchtools.run("multicarrier", "sim-multicarrier", settings=settings)
    probes = read_run(run.run).readings.query("line == 'source_1' and not bound")
    assert (probes["level_dbm"] - probes["input_dbm"]).tolist() == approx([50] * len(probes), abs=1.5)
    assert not run.warnings


PLAYED = {"kind": "multicarrier", "plan": "plan.csv", "total": {"start": -14, "stop": -14}, "uncertainty": 1}


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    ("rows", "more"),
    [
        (["1998,0,", "1999,-4,", "2000,-1,", "2002,-2,"], {}),
        (["1997,0,2", "2000,-5,2", "2004,0,4"], {}),
        (["1997,0,2", "2000,-5,2", "2004,0,4"], {"converter": {"offset": "5 GHz", "inverted": True}}),
    ],
)
def test_a_plan_is_played_and_its_worst_carrier_reads_as_in_the_time_domain(rows, more, tmp_path):
    (tmp_path / "plan.csv").write_text("\n".join(["frequency (MHz),power (dBm),bandwidth (MHz)", *rows]))
    dut = TUBE | ({"offset_hz": 5e9, "inverted": True} if more else {})
    outcome = measure(tmp_path, PLAYED | more, bench(dut, ["SMW200A"]))
    [point] = outcome.first.points
    tube, unit = saleh(2.0, 1.0, 1.0472, 1.0), 10**1.2
    carriers = [SimpleNamespace(**vars(each), power_dbm=each.output_dbm) for each in point.channels]
    true_db = true_ci_db(lambda r: unit * tube(r * 10**1.5 / unit / 2), 30, carriers, 1000)
    assert point.ci_db == approx(true_db, abs=0.5) == min(each.ci_db for each in point.channels)
    assert carriers[1].power_dbm - carriers[0].power_dbm == approx(float(rows[1].split(",")[1]), abs=0.3)
    limit = {"dut_input": outcome.world.highest_input_dbm - 0.01}
    assert not measure(tmp_path, PLAYED | more, bench(dut, ["SMW200A"], limits=limit)).rf_was_on


@pytest.mark.campaign
def test_a_cw_carriers_own_phase_noise_is_not_taken_for_products(tmp_path):
    """No product under the ninth order lands on these carriers."""
    (tmp_path / "plan.csv").write_text("frequency (MHz),power (dBm)\n1995,0\n2001,0\n2002,0")
    tube = TUBE | {"gain": 50, "psat": 44, "noise_figure": 25}
    [point] = measure(
        tmp_path, PLAYED | {"total": {"start": -12, "stop": -12}}, bench(tube, ["SMBV100B"], "FSV-7", 40)
    ).first.points
    assert [(each.ci_db, each.least_ci_db > 55) for each in point.channels] == [(None, True)] * 3
