"""Simulated devices, acting on the complex envelope sample by sample. |x|² is in milliwatts."""

import numpy as np
from numpy.typing import NDArray

from benchtools.simulator.settings import DutSettings, PimSource

Envelope = NDArray[np.complex128]


def amplify(dut: DutSettings, x: Envelope) -> Envelope:
    x = _as_driven(dut, x)
    if dut.model == "table":
        return _tabulated(dut, x)
    linear = np.asarray(x * 10 ** (dut.gain / 20), dtype=complex)
    if dut.model == "power-law":
        return linear
    power = np.abs(linear) ** 2
    if dut.model == "polynomial":
        # Held at the top of its curve, where a polynomial stops describing an amplifier.
        u = np.maximum(power / 10 ** (dut.oip3 / 10), 1e-30)
        held = np.minimum(u, 1 / 3)
        gain = (1 - held + dut.fifth_order * held**2) * np.sqrt(held / u)
        u = 3 * held
    elif dut.model == "saleh":
        u = power / (4 * 10 ** (dut.psat / 10))
        gain = 1 / (1 + u)
    else:
        u = power / 10 ** (dut.psat / 10)
        gain = (1 + u**dut.smoothness) ** (-0.5 / dut.smoothness)
    return np.asarray(linear * gain * np.exp(1j * dut.phase[0] * u / (1 + dut.phase[1] * u)))


def _as_driven(dut: DutSettings, x: Envelope) -> Envelope:
    """The drive that is left after a class C stage's threshold, or after a levelling loop."""
    if dut.threshold is not None:
        conducting = np.maximum(1 - 10 ** (dut.threshold / 20) / np.maximum(np.abs(x), 1e-30), 0.0)
        feedthrough = 10 ** (-dut.gain / 20)
        x = x * (feedthrough + (1 - feedthrough) * conducting)
    if dut.alc is not None:
        excess = float(np.mean(np.abs(x) ** 2)) * 10 ** ((dut.gain - dut.alc) / 10)
        x = x / np.sqrt(max(excess, 1.0))
    return x


def _tabulated(dut: DutSettings, x: Envelope) -> Envelope:
    input_dbm, output_dbm, phase_deg = np.array(dut.table).T
    level_dbm = 20 * np.log10(np.abs(x) + 1e-30)
    gain_db = np.interp(level_dbm, input_dbm, output_dbm - input_dbm) - np.maximum(level_dbm - input_dbm[-1], 0)
    return np.asarray(x * 10 ** (gain_db / 20) * np.exp(1j * np.radians(np.interp(level_dbm, input_dbm, phase_deg))))


def passive_im(source: PimSource, x: Envelope) -> Envelope:
    """x·|x|^(p-1), scaled by trying it on two tones."""
    angle = 2 * np.pi * np.arange(1024) / 1024
    tones = 2 * 10 ** (source.at / 20) * np.cos(angle)
    im3 = np.mean(tones * np.abs(tones) ** (source.slope - 1) * np.cos(3 * angle))
    scale = 10 ** (source.im3 / 20) / abs(im3) * np.exp(1j * np.radians(source.phase_deg))
    return np.asarray(-scale * x * np.abs(x) ** (source.slope - 1))


def even_zones(x: Envelope, intercept_dbm: float, slope: float) -> tuple[Envelope, Envelope]:
    """What |v|^slope of the real waveform puts around zero and around twice the carrier, scaled on two tones."""
    angle = 2 * np.pi * np.arange(1024) / 1024
    wave = np.abs(np.cos(angle)) ** slope
    mean, second = np.mean(wave), np.mean(wave * np.cos(2 * angle))
    level = 10 ** (intercept_dbm / 20)
    magnitude = level * np.abs(x / (2 * level)) ** slope
    return np.asarray(magnitude / second, complex), np.asarray(magnitude / mean * np.exp(2j * np.angle(x)))
