import re

import numpy as np
import pytest
from pytest import approx

from benchtools.instruments.arb import Multitone
from benchtools.instruments.scpi.arb_files import keysight_bytes, rs_bytes, synthesise
from benchtools.kinds.multicarrier.layouts import notch_layout

LAYOUT = notch_layout(2e9, 64, 1e5, 3)
COMB = Multitone(tuple(LAYOUT.carriers_hz), np.random.default_rng(0).uniform(0, 6.28, 61), 2e9)


@pytest.mark.parametrize("max_clock_hz", [100e6, 13e6])
def test_keysight_bytes_are_big_endian_iq_with_the_tones_in_place_and_the_leak_off_the_notch(max_clock_hz):
    wave = synthesise(COMB, max_clock_hz)
    pairs = np.frombuffer(keysight_bytes(wave), ">i2").reshape(-1, 2)
    spectrum = np.abs(np.fft.fft(pairs[:, 0] + 1j * pairs[:, 1]))
    tones_hz = wave.carrier_hz + np.fft.fftfreq(len(pairs), 1 / wave.clock_hz)[spectrum > 1e-3 * spectrum.max()]
    assert np.sort(tones_hz) == approx(LAYOUT.carriers_hz, abs=0.01, rel=0)
    assert len(pairs) % 2 == 0
    assert wave.clock_hz <= max_clock_hz
    assert abs(wave.carrier_hz - 2e9) > 1e6


def test_rs_file_has_its_tags_an_exact_length_and_a_true_level():
    pattern = (
        rb"\{TYPE: SMU-WV,0\}\{CLOCK: \d+\}\{LEVEL OFFS: ([\d.]+),0.0\}\{SAMPLES: (\d+)\}\{WAVEFORM-(\d+): #(.*)\}"
    )
    rms_db, samples, length, data = re.fullmatch(pattern, rs_bytes(synthesise(COMB, 100e6)), re.S).groups()
    power = (np.frombuffer(data, "<i2").reshape(-1, 2) ** 2.0).sum(axis=1) / 32767**2
    assert int(length) == 4 * int(samples) + 1 == len(data) + 1
    assert float(rms_db) == approx(-10 * np.log10(power.mean()), abs=0.001)
    assert power.max() <= 1


def test_the_crest_factor_is_the_true_peak():
    time_s = np.linspace(0, 1e-5, 50_000)[:, None]
    envelope = np.exp(1j * (2 * np.pi * (LAYOUT.carriers_hz - 2e9) * time_s + COMB.phases_rad)).sum(axis=1)
    assert COMB.crest_db == approx(10 * np.log10(np.abs(envelope).max() ** 2 / 61), abs=0.02)
