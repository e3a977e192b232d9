"""ACLR on the simulated bench, against the time domain and against the two-tone prediction."""

import numpy as np
import pytest
from pytest import approx

import benchtools
from benchtools.storage.readings_file import read_readings
from tests import signal_truth
from tests.benches import FULL, TUBE, bench, measure
from tests.memory_campaigns import through

QPSK = {"kind": "modulated", "frequency": "2 GHz", "signal": "qpsk", "symbol_rate": "1 MHz"} | {
    "total": {"start": -18, "stop": -8, "step": 10}
}


def vector(source="SMBV100B", analyzer="FSV-7", pad=20, **more):
    return bench(TUBE, [source], analyzer, pad, **more)


def true_db(name, input_dbm, key="aclr"):
    return signal_truth.true_figures(lambda x: through(TUBE, x, 1.0), name, input_dbm, symbols=1 << 14)[1][key]


@pytest.mark.campaign
@pytest.mark.parametrize(("name", "source", "analyzer"), [("qpsk", "N5182B", "N9020A"), ("ofdm", "SMBV100B", "FSV-7")])
def test_measured_aclr_matches_the_truth_and_the_prediction(tmp_path, name, source, analyzer):
    two_tone = measure(tmp_path, FULL | {"dut": {"memoryless": True}}, bench(TUBE)).result
    outcome = measure(
        tmp_path, QPSK | {"signal": name, "two_tone_run": str(two_tone.run)}, vector(source, analyzer), report=True
    )
    assert len(outcome.first.points) == 2 and outcome.codes == set()
    for point in outcome.first.points:
        assert abs(point.difference_db) < 0.5
        assert point.aclr_db == approx(true_db(name, point.input_total_dbm), abs=0.4)
        assert point.regrowth_db == approx(true_db(name, point.input_total_dbm, "regrowth"), abs=0.7)


@pytest.mark.campaign
def test_noise_is_taken_off_and_a_channel_lost_in_it_is_left_empty(tmp_path):
    outcome = measure(tmp_path, QPSK | {"total": {"start": -38, "stop": -24, "step": 14}}, vector(pad=44))
    lost, noisy = outcome.first.points
    row = read_readings(outcome.result.run).query("line == 'channel_upper' and input_dbm == -24").iloc[0]
    assert row.floor_dbm > row.level_dbm - 6  # left in, the noise would cost over 1 dB
    assert lost.aclr_db is None and "noise-floor" in outcome.codes
    assert noisy.aclr_db_interval[0] < true_db("qpsk", -24) < noisy.aclr_db_interval[1]


@pytest.mark.campaign
def test_the_sources_own_distortion_is_measured_and_allowed_for(tmp_path):
    lab = vector(pad=10, simulator={"sources": [{"npr": 32}]}, limits={"analyzer_input": 30})
    outcome = measure(tmp_path, QPSK | {"total": {"start": -22, "stop": -6, "step": 8}}, lab)
    assert "source-im" in outcome.codes and 35 < outcome.first.source_aclr_db < 50
    swamped, *others = outcome.first.points
    for point in (each for each in (swamped, *others) if each.aclr_db is not None):
        assert point.aclr_db_interval[0] < true_db("qpsk", point.input_total_dbm) < point.aclr_db_interval[1]
    assert others[-1].aclr_db is not None


def test_peaks_are_judged_from_the_waveform_between_its_samples_too(tmp_path):
    x = signal_truth.waveform("qpsk", symbols=2048)
    burst = x * (1 + 2 * np.exp(-(((np.arange(len(x)) - 5002) / 40) ** 2)))
    np.save(tmp_path / "w.npy", burst[::4])
    crest_db = 10 * np.log10(np.max(np.abs(burst) ** 2) / np.mean(np.abs(burst) ** 2))
    own = {key: value for key, value in QPSK.items() if key not in ("signal", "symbol_rate")} | {
        "iq": "w.npy",
        "sample_rate": 2e6,
    }
    refused = measure(tmp_path, own | {"dut": {"max_input": -8 + crest_db - 0.05}}, vector())
    assert "the signal at -8.0 dBm peaks at" in str(refused.error) and not refused.rf_was_on
    allowed = measure(tmp_path, own | {"dut": {"max_input": -8 + crest_db + 0.3}}, vector())
    assert allowed.world.highest_input_dbm == approx(-8 + crest_db, abs=0.2)
    (tmp_path / "w.npy").unlink()
    assert benchtools.analyze(allowed.result, out=tmp_path / "copy").results == allowed.result.results


@pytest.mark.campaign
def test_an_interrupted_run_resumes(tmp_path):
    def stop(reading, *_):
        if reading.input_dbm == -8 and reading.line == "channel_lower":
            raise KeyboardInterrupt

    stopped = measure(tmp_path, QPSK, vector(), progress=stop)
    assert not stopped.world.emissions and stopped.result.results[0].points[-1].aclr_db is None
    assert benchtools.resume(stopped.result).results[0].points[-1].aclr_db == approx(true_db("qpsk", -8), abs=0.4)


@pytest.mark.parametrize(
    ("keys", "lab", "words"),
    [
        ({}, vector("SMB100A"), "needs a vector generator"),
        ({"symbol_rate": "1500 MHz"}, vector(), "below 0 Hz"),
        ({"symbol_rate": "400 MHz"}, vector(), "generator's clock"),
        ({"signal": "gmsk"}, vector(), "no signal 'gmsk'"),
        ({"iq": "w.npy"}, vector(), "Keep one"),
    ],
)
def test_what_cannot_be_played_is_refused_before_rf(tmp_path, keys, lab, words):
    outcome = measure(tmp_path, QPSK | keys, lab)
    assert words in str(outcome.error) and not outcome.rf_was_on
