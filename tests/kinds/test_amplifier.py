import numpy as np
import pytest
from pytest import approx

import benchtools
from benchtools.storage.readings_file import read_readings
from tests import campaigns, time_domain
from tests.benches import CUBIC, FULL, TUBE, TWO_TONE, bench, measure, table_dut, write

THROUGH = TWO_TONE | {"kind": "through"}


def test_a_tube_gives_the_published_figures(tmp_path):
    outcome = measure(tmp_path, FULL, bench(TUBE))
    found = outcome.first
    assert (found.gain_db, found.psat_dbm, found.p1db_out_dbm) == approx((30, 24, 24 - 4.12), abs=0.05)
    assert (found.lf_tone_db, found.lf_total_db, found.obo_db) == approx((4.41, 7.42, 6.20), abs=0.1)
    for order, slope, x in (
        (3, found.im3_slope, found.im3_fit_input_dbm),
        (5, found.im5_slope, found.im5_fit_input_dbm),
    ):
        truth = time_domain.two_tone_dbm(time_domain.saleh(2, 1, np.pi / 3, 1), x, order)
        assert slope == approx(np.polyfit(x, truth, 1)[0], abs=0.1)
    assert (found.lf_method, found.spot_ci_db, outcome.codes) == ("fit", 25, {"memory-unmeasured"})
    assert benchtools.analyze(outcome.result.run, out=tmp_path / "again").results == outcome.result.results
    with pytest.raises(benchtools.InputError, match="never overwritten"):
        benchtools.run("amplifier", "sim-twta", out=outcome.result.run)


@pytest.mark.campaign
def test_an_amplifier_with_no_3_to_1_stretch_gets_its_lf_from_the_spot_value(tmp_path):
    outcome = measure(tmp_path, FULL, bench({"model": "rapp", "smoothness": 2, "gain": 24, "psat": 20}))
    levels = np.arange(-15, 0, 0.01)
    tone, im3 = (time_domain.two_tone_dbm(time_domain.rapp(2), levels, order) for order in (1, 3))
    found = outcome.first
    assert (found.oip3_dbm, found.lf_method) == (None, "spot")
    assert "slope-not-3" in outcome.codes
    assert found.im3_slope == approx(5, abs=0.2)
    assert found.lf_tone_db == approx(tone[np.argmax(tone - im3 < 25)] + 12.5, abs=0.1)
    assert found.obo_db == approx(4.93, abs=0.1)


def test_no_lf_without_saturation_unless_psat_is_given(tmp_path):
    outcome = measure(tmp_path, TWO_TONE, bench())
    assert (outcome.first.lf_tone_db, outcome.first.obo_db, outcome.codes) == (None, None, {"not-saturated"})
    assert measure(tmp_path, TWO_TONE | {"dut": {"psat": 27}}, bench()).first.lf_tone_db == approx(8, abs=0.1)


@pytest.mark.campaign
def test_each_frequency_and_spacing_has_its_result_to_im9(tmp_path):
    sweep = {"start": -24, "stop": -4, "step": 2, "spacing": ["100 kHz", "5 MHz"], "max_order": 9}
    results = measure(
        tmp_path, TWO_TONE | {"frequency": ["1 GHz", "2 GHz"], "two_tone": sweep}, bench(TUBE)
    ).result.results
    assert [(r.frequency_hz, r.spacing_hz) for r in results] == [(1e9, 1e5), (1e9, 5e6), (2e9, 1e5), (2e9, 5e6)]
    assert [r.oip3_dbm for r in results] == approx([28.41] * 4, abs=0.2)
    assert all(r.im9_slope for r in results)


@pytest.mark.campaign
def test_random_amplifiers_are_within_0_2_db_and_their_intervals_cover(tmp_path):
    errors, oip3_covered, slope_covered = np.array(
        [campaigns.oip3_trial(tmp_path, seed) for seed in range(60)], float
    ).T
    assert np.isfinite(errors).sum() >= 50
    assert np.nanmax(np.abs(errors)) <= 0.2
    assert min(np.nanmean(oip3_covered), np.nanmean(slope_covered)) >= 0.9


@pytest.mark.campaign
@pytest.mark.parametrize("name", campaigns.SHAPES)
def test_backoff_from_a_run_alone_is_within_a_quarter_db(name, tmp_path):
    assert np.abs(campaigns.backoff_errors_db(tmp_path, name, targets_db=(15, 30))).max() <= 0.25


def test_a_sweep_that_stops_short_of_compression_still_predicts_at_its_own_top(tmp_path):
    def response(r):
        return 10 * campaigns.SHAPES["tube, sine law"](r)

    run = measure(tmp_path, TWO_TONE | {"two_tone": {"start": -33, "stop": -11}}, bench(table_dut(response))).result.run
    _, ci_db, output_dbm = time_domain.noise_load(response, -13.5)
    assert benchtools.backoff(run=run, ci=ci_db).output_total_dbm == approx(output_dbm, abs=0.25)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("name", campaigns.BAD_BENCHES)
def test_a_bad_bench_gives_the_right_oip3_or_none_and_the_cause(name, tmp_path):
    outcome, code = campaigns.bad_bench_trial(tmp_path, name), campaigns.BAD_BENCHES[name][1]
    assert code is None or code in outcome.codes
    if outcome.first.oip3_dbm is not None or code not in ("source-im", "noise-floor", "analyzer-im"):
        assert outcome.first.oip3_dbm == approx(35, abs=0.3)


def test_a_reading_in_the_noise_is_a_true_upper_bound(tmp_path):
    rows = read_readings(measure(tmp_path, TWO_TONE | {"two_tone": {"start": -45, "stop": -20}}, bench()).result.run)
    im3 = rows[(rows["role"] == "data") & rows["line"].str.startswith("im3")]
    excess_db = im3["level_dbm"] - (3 * (im3["input_dbm"] + 20) - 70)
    assert im3["bound"].sum() > 10
    assert (excess_db[im3["bound"]] > 0).all()
    assert (excess_db.abs() < 0.1 + 4 * im3["uncertainty_db"])[~im3["bound"]].all()


@pytest.mark.parametrize(
    ("code", "lab"),
    [
        ("unlevelled", bench(simulator={"sources": [{"unlevelled_above": -1}]})),
        ("asymmetry", bench(CUBIC | {"asymmetry": -3})),
        ("drift", bench(CUBIC | {"drift_db_per_min": 0.3})),
    ],
)
def test_each_finding_is_a_warning(code, lab, tmp_path):
    outcome = measure(tmp_path, TWO_TONE | {"settle": "10 s"}, lab)
    assert code in outcome.codes
    assert code == "drift" or outcome.first.oip3_dbm == approx(35, abs=0.15)


@pytest.mark.parametrize(("offset_hz", "inverted"), [(-1.86e9, False), (2.5e9, True)])
def test_a_lossy_converter_whose_lo_is_off_frequency(offset_hz, inverted, tmp_path):
    mixer = CUBIC | {"gain": -7, "oip3": 8, "offset_hz": offset_hz + 37e3, "inverted": inverted}
    outcome = measure(
        tmp_path, TWO_TONE | {"converter": {"offset": offset_hz, "inverted": inverted}}, bench(mixer, pad=3)
    )
    assert (outcome.first.gain_db, outcome.first.oip3_dbm, outcome.first.iip3_dbm) == approx((-7, 8, 15), abs=0.15)
    assert "off-frequency" in outcome.codes


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("meter", ["N1914A", "NRP40T"])
def test_a_through_with_a_meter_splits_the_paths_and_later_runs_use_it(meter, tmp_path):
    faults = {"sources": [{"loss_error": 1.5}, {"loss_error": -0.8}], "analyzer": {"loss_error": -1.2}}
    lab = bench(simulator=faults, meter={"resource": f"sim:{meter}", "loss": 5}, limits={"meter_input": 20})
    through = measure(tmp_path, THROUGH, lab)
    assert (*through.first.source_errors_db, *through.first.analyzer_errors_db) == approx(
        (1.5, -0.8, -1.2, -1.2), abs=0.05
    )
    later = measure(tmp_path, TWO_TONE, lab)
    assert (later.first.gain_db, later.first.oip3_dbm) == approx((20, 35), abs=0.1)
    assert later.result.calibration == through.result.run.name
    lab["analyzer"]["loss"] = 31
    assert "calibration-stale" in measure(tmp_path, TWO_TONE, lab).codes


def test_coupled_generators_are_caught_by_the_through(tmp_path):
    lab = bench(simulator={"source_im": {"dbc": -30, "at": -10, "slope": 3}})
    assert measure(tmp_path, THROUGH, lab).first.setup_ci_db[5] == approx(30, abs=0.3)
    later = measure(tmp_path, TWO_TONE, lab)
    assert (later.first.oip3_dbm, later.first.spot_oip3_dbm) == (None, None)
    assert "source-im" in later.codes


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize(
    ("dbc", "slope", "phase_deg", "is_given"),
    [(-60, 1, 180, False), (-66, 1, 0, False), (-72, 3, 0, False), (-80, 3, 180, True), (-86, 2, 180, True)],
)
def test_source_im_that_the_through_saw_widens_oip3s_interval_or_withholds_it(
    dbc, slope, phase_deg, is_given, tmp_path
):
    lab = bench(simulator={"source_im": {"dbc": dbc, "at": -10, "slope": slope, "phase_deg": phase_deg}})
    measure(tmp_path, THROUGH, lab)
    later = measure(tmp_path, TWO_TONE, lab)
    if is_given:
        assert later.first.oip3_dbm_interval[0] <= 35 <= later.first.oip3_dbm_interval[1]
    else:
        assert (later.first.oip3_dbm, "source-im" in later.codes) == (None, True)


@pytest.mark.parametrize("procedure", [THROUGH, TWO_TONE])
def test_a_correction_of_over_3_db_is_refused(procedure, tmp_path):
    outcome = measure(tmp_path, procedure, bench(simulator={"sources": [{"loss_error": 4}]}))
    assert "more than 3 dB" in str(outcome.error)
    assert outcome.world.highest_input_dbm < -20
    assert not list(tmp_path.glob("*.calibration.json"))


@pytest.mark.campaign
def test_a_connector_that_slips_or_a_source_that_runs_out_is_no_saturation(tmp_path):
    def slip(simulation, *_):
        simulation.world.extra_output_loss_db = 3 * (simulation.world.highest_input_dbm > -10.5)

    assert measure(tmp_path, FULL, bench(TUBE), saboteur=slip).first.psat_dbm is None
    given = measure(tmp_path, FULL | {"dut": {"psat": 24}}, bench(TUBE), saboteur=slip).first
    assert (given.psat_dbm, given.p1db_out_dbm) == (24, None)
    flat = bench(TUBE, ["SMB100A", "N5181B"], simulator={"sources": [{"unlevelled_above": -6}]})
    assert measure(tmp_path, FULL, flat).first.psat_dbm is None


def test_twelve_gigahertz_with_ten_digit_replies(tmp_path):
    procedure = TWO_TONE | {"frequency": 12_000_000_003}
    assert measure(tmp_path, procedure, bench(sources=["N5183B", "SMA100B"])).first.oip3_dbm == approx(35, abs=0.15)


def test_a_loss_table_is_interpolated_and_never_extrapolated(tmp_path):
    (tmp_path / "pad.csv").write_text("frequency (GHz),loss (dB)\n1,29\n3,33\n")
    lab = bench(pad="pad.csv")
    rows = read_readings(measure(tmp_path, TWO_TONE, lab).result.run)
    assert rows.query("line == 'f1' and role == 'data'")["level_dbm"].iloc[0] == approx(0, abs=0.1)
    with pytest.raises(benchtools.InputError, match="never extrapolated"):
        benchtools.dry_run(write(tmp_path / "p.toml", TWO_TONE | {"frequency": "3 GHz"}), tmp_path / "bench.toml")


@pytest.mark.parametrize("seed", range(5))
def test_a_long_look_that_falls_short_is_added_to_and_not_taken_again(seed, tmp_path):
    lab = bench(CUBIC, simulator={"seed": seed, "analyzer": {"noise_dbm_hz": -152, "toi": 15}})
    run = measure(tmp_path, TWO_TONE | {"two_tone": {"start": -24, "stop": -23, "max_order": 3}}, lab).result
    unstored_s = run.record.bench_time_s - read_readings(run.run)["duration_s"].sum()
    assert 0 < unstored_s < 3.8  # the physical limit for one product at the first level
