"""An amplifier's memory: a bias network, heating and trapping, acting on a periodic envelope in its steady state."""

import numpy as np

from benchtools.arrays import Reals
from benchtools.simulator.duts import Envelope, amplify
from benchtools.simulator.settings import BiasNetwork, DutSettings
from benchtools.units import from_db


def amplify_with_memory(dut: DutSettings, x: Envelope, beats_hz: Reals) -> Envelope:
    """`beats_hz` are the frequencies of the envelope's FFT."""
    if (memory := dut.memory) is None:
        return amplify(dut, x)

    def filtered(power: Reals, response: Envelope) -> Reals:
        return np.asarray(np.fft.ifft(np.fft.fft(power) * response).real)

    def slowly(power: Reals, time_s: float) -> Reals:
        return filtered(power, 1 / (1 + 2j * np.pi * beats_hz * time_s))

    before = after = np.zeros(len(x), complex)
    if traps := memory.trapping:
        drive = np.maximum(slowly(np.abs(x) ** 2 * from_db(dut.gain - dut.psat - traps.half_full), traps.time), 0)
        lost = _nepers(traps.gain, 0.0) * drive / (1 + drive)
        before, after = (lost, after) if traps.stage == "input" else (before, lost)
    y = amplify(dut, x * np.exp(before))
    power = np.abs(y) ** 2 / from_db(dut.psat)
    if bias := memory.bias:
        after = after + _nepers(bias.gain, bias.phase_deg) * filtered(power, _impedance(bias, beats_hz))
    if heat := memory.heating:
        after = after + _nepers(heat.gain, heat.phase_deg) * slowly(power, heat.time)
    return np.asarray(y * np.exp(after))


def _nepers(gain_db: float, phase_deg: float) -> complex:
    return complex(gain_db * np.log(10) / 20, np.radians(phase_deg))


def _impedance(bias: BiasNetwork, beats_hz: Reals) -> Envelope:
    s = 1j * beats_hz / bias.frequency
    if bias.q is None:
        return np.asarray((s if bias.shape == "band-pass" else 1) / (1 + s))
    return np.asarray((s / bias.q if bias.shape == "band-pass" else 1) / (1 + s / bias.q + s**2))
