"""Amplifiers with memory: the simulator, the sweeps for a load's width, the model, and honest intervals."""

import shutil

import numpy as np
import pytest
from pytest import approx

import benchtools
from benchtools.storage.readings_file import read_readings
from tests import signal_truth, witnesses
from tests.benches import CUBIC, FULL, TUBE, bench, measure
from tests.memory_campaigns import (
    FOR_THE_LOAD,
    ONE_SPACING,
    aclr_trial,
    memory_trial,
    random_amplifier,
    through,
    true_noise_point,
    true_output_dbm,
)

RESONANT = {"model": "rapp", "gain": 36, "psat": 28, "phase": [0.3, 1]} | {
    "memory": {
        "bias": {"frequency": 3.7e6, "q": 2, "shape": "band-pass", "gain": -3, "phase_deg": -12},
        "heating": {"gain": -0.5},
        "trapping": {"gain": -1},
    }
}


def two_tones_dbm(dut, tone_dbm, spacing_hz):
    """The tones, then the lower and upper IM3."""
    x = 2 * 10 ** (tone_dbm / 20) * np.cos(2 * np.pi * np.arange(256) / 256) + 0j
    return 20 * np.log10(np.abs(np.fft.fft(through(dut, x, 128 * spacing_hz), norm="forward")[[-1, 1, -3, 3]]))


@pytest.fixture(scope="module")
def resonant(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BENCHTOOLS_HOME", str(folder := tmp_path_factory.mktemp("resonant")))
        procedure = FOR_THE_LOAD | {"find": ["lf", "backoff"], "spec": {"oip3_dbm": {"min": 25}}}
        return measure(folder, procedure, bench(RESONANT), report=True, dut="GaN").result


@pytest.mark.parametrize("spacing_hz", [1e5, 2e6, 9e6])
def test_the_simulators_sidebands_follow_the_third_order_closed_form(spacing_hz):
    bias = {"frequency": 2e6, "q": 3, "gain": -0.5, "phase_deg": 8}
    s = 1j * spacing_hz / 2e6
    network, k = 1 / (1 + s / 3 + s**2), (-0.5 / 8.6859 + 1j * np.radians(8)) / 10**3
    expected = [20 * np.log10(abs(-(10**-3.5) + k * each)) + 3 * -10 for each in (np.conj(network), network)]
    assert two_tones_dbm(CUBIC | {"psat": 30, "memory": {"bias": bias}}, -30, spacing_hz)[2:] == approx(
        expected, abs=0.02
    )


def test_heating_compresses_a_steady_tone_and_makes_no_products_of_fast_beats():
    dut = {"model": "rapp", "smoothness": 30, "psat": 30, "memory": {"heating": {"gain": -1}}}
    assert 20 * np.log10(abs(through(dut, np.array([10 ** (24 / 20) + 0j]), 1.0)[0])) == approx(24 - 10**-0.6, abs=1e-3)
    assert two_tones_dbm(dut, 18, 1e6)[2] < -60 < -30 < two_tones_dbm(dut, 18, 1.0)[2]


@pytest.mark.campaign
@pytest.mark.parametrize("seed", [4, 20])
def test_the_backoff_for_a_load_is_right_and_one_spacings_interval_holds(tmp_path, seed):
    joint, single = (memory_trial(tmp_path, seed, procedure) for procedure in (FOR_THE_LOAD, ONE_SPACING))
    assert np.abs(joint.errors_db).max() < 0.3 and all(joint.inside) and all(single.inside)
    assert joint.time_s < 3 * single.time_s
    assert "memory-unmeasured" in {each.code for each in single.run.warnings} - {
        each.code for each in joint.run.warnings
    }


def test_the_run_names_the_resonance_and_the_video_bandwidth(resonant):
    results = sorted(resonant.results, key=lambda each: each.spacing_hz)
    assert [each.spacing_hz for each in results] == [0.5e6, 1.25e6, 2.5e6, 3.75e6, 5e6, 7.5e6]
    assert {each.obo_db for each in results} == {benchtools.backoff(run=resonant, ci=20).obo_db}
    first, input_dbm = (
        results[0],
        np.interp(
            results[0].sidebands_tone_dbm,
            *zip(*((s.tone_dbm, s.input_dbm) for s in resonant.results[0].spots), strict=True),
        ),
    )

    def sides_dbc(spacing_hz):
        return (lines := two_tones_dbm(RESONANT, input_dbm, spacing_hz))[2:] - lines[:2].mean()

    for each in results:
        assert [each.im3_lower_dbc, each.im3_upper_dbc] == approx(sides_dbc(each.spacing_hz), abs=0.4)
    assert first.resonance_hz == 3.75e6
    assert np.abs(sides_dbc(first.video_bandwidth_hz) - sides_dbc(0.5e6)).max() == approx(3, abs=0.6)
    assert all(words in resonant.report.read_text() for words in ("Each sideband against spacing", "Video bandwidth"))
    assert resonant.verdict == "PASS"  # the added spacings have no OIP3, and are not judged


@pytest.mark.parametrize("name", ["ofdm", "qpsk"])
def test_each_adjacent_channel_has_its_own_aclr(resonant, name):
    rate_hz = 4e6 if name == "ofdm" else 4e6 / 1.35
    output_dbm, truth = signal_truth.true_figures(
        lambda x: through(RESONANT, x, 8 * rate_hz), name, -19, symbols=1 << 14
    )
    found = benchtools.predict(run=resonant, signal=name, symbol_rate=rate_hz, total_power=output_dbm)
    assert found.aclr_db == approx(truth["aclr"], abs=0.5)
    assert truth["upper"] - truth["lower"] > 1.5 < found.aclr_upper_db - found.aclr_lower_db


@pytest.mark.campaign
def test_another_width_gets_its_own_model_and_a_far_wider_one_a_warning(resonant):
    narrow = benchtools.backoff(run=resonant, ci=30, bandwidth="3 MHz")
    true_dbm = true_output_dbm(lambda level: true_noise_point(RESONANT, level, 3e6), 30)
    assert narrow.output_total_dbm == approx(true_dbm, abs=0.3)
    assert narrow.output_total_dbm > benchtools.backoff(run=resonant, ci=30).output_total_dbm + 0.6
    wide = benchtools.backoff(run=resonant, ci=30, bandwidth="100 MHz")
    assert [each.code for each in wide.warnings] == ["spacings-short"]
    assert np.ptp(wide.obo_db_interval) > 2 * np.ptp(narrow.obo_db_interval)


def test_two_carriers_are_judged_by_the_worse_product_at_their_own_spacing(resonant):
    lines = two_tones_dbm(RESONANT, -20, 2.5e6)
    found = benchtools.predict(run=resonant, carriers=2, spacing="2.5 MHz", power=lines[:2].mean())
    assert found.worst_ci_db == approx(lines[:2].mean() - lines[2:].max(), abs=0.4)
    advice = benchtools.backoff(run=resonant, carriers=2, bandwidth="2.5 MHz", ci=found.worst_ci_db)
    assert advice.output_per_carrier_dbm == approx(lines[:2].mean(), abs=0.05)


def test_the_database_keeps_each_spacing_and_weighs_them_for_a_load(resonant):
    entries = benchtools.lf_add(resonant)
    assert sorted(entries["spacing_hz"]) == sorted(each.spacing_hz for each in resonant.results)
    worst, wide, narrow = (benchtools.backoff(model="GaN", ci=30, bandwidth=hz) for hz in (None, 10e6, 2e6))
    assert worst.obo_db > wide.obo_db > narrow.obo_db
    assert "over 6 spacings" in wide.device and "at a spacing of" in worst.device
    assert "spacings-short" in {each.code for each in benchtools.backoff(model="GaN", ci=30, bandwidth=2e8).warnings}


@pytest.mark.campaign
def test_files_with_several_spacings_take_the_same_path(tmp_path, cli):
    dut = random_amplifier(2)
    one = [(x, 20 * np.log10(abs(through(dut, np.array([10 ** (x / 20) + 0j]), 1.0)[0]))) for x in range(-45, 8)]
    two = [(hz, x, *two_tones_dbm(dut, x, hz)) for hz in (0.83e6, 2.5e6, 4.17e6) for x in range(-40, -3)]
    run = witnesses.analysed(tmp_path, one, two)
    assert "bandwidth-unknown" in {each.code for each in run.warnings}
    status, _, error = cli("backoff", "--from", run.run, "--ci", 25)
    assert status == 2 and "--bandwidth" in error
    true_dbm = true_output_dbm(lambda level: true_noise_point(dut, level), 25)
    assert cli("backoff", "--from", run.run, "--ci", 25, "--bandwidth", "10MHz", "--json")[1][
        "output_total_dbm"
    ] == approx(true_dbm, abs=0.2)
    again = cli("analyze", run.run, "--ci", 25, "--bandwidth", "10MHz", "--json")[1]
    assert [each["output_total_dbm"] for each in again["results"]] == approx([true_dbm] * 3, abs=0.2)


@pytest.mark.campaign
def test_declaring_a_part_memoryless_narrows_the_interval_and_leaves_the_advice(tmp_path):
    unknown, declared = (measure(tmp_path, FULL | more, bench(TUBE)) for more in ({}, {"dut": {"memoryless": True}}))
    assert (unknown.codes, declared.codes) == ({"memory-unmeasured"}, set())
    assert unknown.first.obo_db == approx(declared.first.obo_db, abs=1e-6)
    assert np.ptp(unknown.first.obo_db_interval) > 1.4 > 0.2 > np.ptp(declared.first.obo_db_interval)
    assert benchtools.backoff(run=unknown.result, ci=20, memoryless=True).warnings == ()
    assert benchtools.analyze(unknown.result, memoryless=True).warnings == ()
    joint = measure(tmp_path, FULL | {"load_bandwidth": "10 MHz"}, bench(TUBE))
    assert joint.first.obo_db == approx(declared.first.obo_db, abs=0.05)
    assert (joint.first.resonance_hz, joint.first.video_bandwidth_hz, joint.codes) == (None, None, set())


@pytest.mark.campaign
@pytest.mark.parametrize("procedure", [FOR_THE_LOAD, FULL | {"load_bandwidth": "10 MHz"}], ids=["found", "stepped"])
def test_a_run_stopped_in_an_added_spacing_resumes(tmp_path, procedure):
    def stop(reading, *_):
        if reading.spacing_hz == 3.75e6 and reading.line == "im3_upper":
            raise KeyboardInterrupt

    stopped = measure(tmp_path, procedure, bench(TUBE), progress=stop)
    assert stopped.result.status == "interrupted" and not stopped.world.emissions
    resumed = benchtools.resume(stopped.result)
    true_dbm = true_output_dbm(lambda level: true_noise_point(TUBE, level), 20)
    assert (len(resumed.results), resumed.results[0].output_total_dbm) == (6, approx(true_dbm, abs=0.1))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"load_bandwidth": 10}, "Check its unit"),
        ({"load_bandwidth": "wide"}, "is not a frequency"),
        ({"find": ["psat"]}, "needs two tones swept"),
        ({"find": ["gain"], "two_tone": {"output": 0}}, "needs two tones swept"),
    ],
)
def test_a_load_that_cannot_be_measured_is_refused_before_rf(tmp_path, keys, words):
    outcome = measure(tmp_path, FOR_THE_LOAD | keys, bench(TUBE))
    assert words in str(outcome.error) and not outcome.rf_was_on


@pytest.mark.campaign
@pytest.mark.skipif(not shutil.which("ngspice"), reason="needs ngspice")
def test_a_transistor_circuits_ci_is_predicted_from_its_scalar_sweeps(tmp_path):
    run = witnesses.circuit_run(tmp_path, "14 ohms")
    errors_db = witnesses.circuit_errors_db(run, *witnesses.circuit_truth(tmp_path, "14 ohms", 4))
    assert np.abs(errors_db[:2]).max() < 0.5


@pytest.mark.campaign
def test_no_distortion_is_invented_below_the_lowest_product_that_was_read(tmp_path):
    """This amplifier's IM3 rises 5 dB per dB, so none is read until it is within 9 dB of its highest level."""
    assert max(map(abs, memory_trial(tmp_path, 116, FOR_THE_LOAD).errors_db)) < 0.3


@pytest.mark.campaign
def test_a_side_whose_products_cancel_with_two_tones_is_not_promised_to_a_signal(tmp_path):
    run = measure(tmp_path, FOR_THE_LOAD, bench(random_amplifier(217), simulator={"seed": 217})).result
    assert aclr_trial(217, run, "qpsk")[1][1]


@pytest.mark.campaign
def test_the_analyzer_is_not_tested_on_the_weak_products_of_an_amplifier_that_compresses_early(tmp_path):
    run = measure(tmp_path, FOR_THE_LOAD, bench(random_amplifier(216), simulator={"seed": 216})).result
    rows = read_readings(run.run)
    checks_s = rows["time_s"].diff()[rows["role"] == "check"].sum()
    assert 0 < checks_s < run.record.bench_time_s / 5


@pytest.mark.campaign
def test_memoryless_can_be_undone(tmp_path):
    run = measure(tmp_path, FULL, bench(TUBE)).result
    for told, is_doubted in ((True, False), (None, False), (False, True)):
        codes = {each.code for each in benchtools.analyze(run, memoryless=told).warnings}
        assert ("memory-unmeasured" in codes) == is_doubted
