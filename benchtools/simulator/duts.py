"""Simulated devices, acting on the complex envelope sample by sample. |x|² is in milliwatts."""

import hashlib
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from benchtools.arrays import Reals
from benchtools.simulator.settings import BiasNetwork, DutSettings, PimSource, SimulatorSettings
from benchtools.units import from_db

Envelope = NDArray[np.complex128]
_WITHOUT_LO_DB = 150.0  # less gain, in a mixer whose LO is off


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
    """Give the drive that is left after a class C stage's threshold, or after a levelling loop."""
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
    """Give what |v|^slope of the real waveform puts around zero and around twice the carrier, scaled on two tones."""
    angle = 2 * np.pi * np.arange(1024) / 1024
    wave = np.abs(np.cos(angle)) ** slope
    mean, second = np.mean(wave), np.mean(wave * np.cos(2 * angle))
    level = 10 ** (intercept_dbm / 20)
    magnitude = level * np.abs(x / (2 * level)) ** slope
    return np.asarray(magnitude / second, complex), np.asarray(magnitude / mean * np.exp(2j * np.angle(x)))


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


def responses_db(dut: DutSettings, values: Mapping[str, float]) -> tuple[float, float, float]:
    """Give how far these values of the controls move the DUT's gain, its output power and its PIM."""
    changes = [(each, values[name] - each.at) for name, each in dut.responds.items() if name in values]
    gain_db, output_db, pim_db = (
        round(sum(getattr(each, figure) * change for each, change in changes), 3)
        for figure in ("gain", "output", "pim")
    )
    return gain_db, output_db, pim_db


def with_its_part(settings: SimulatorSettings, serial: str | None) -> SimulatorSettings:
    """Give the bench with the part of this serial, which is the same part each time and whatever the seed."""
    if not (serial and (parts := settings.parts)):
        return settings
    number = int.from_bytes(hashlib.sha256(serial.casefold().encode()).digest()[:8])
    rng = np.random.default_rng(number)
    gain_db, output_db, pim_db = rng.normal(0, [parts.gain, parts.output, parts.pim]).tolist()
    fault_db = parts.fault * (rng.random() < parts.faulty)
    dut = _moved(settings.dut, gain_db, output_db - fault_db / 2, pim_db + fault_db)
    return settings.model_copy(update={"dut": dut, "seed": settings.seed + number})


def _moved(dut: DutSettings, gain_db: float, output_db: float, pim_db: float) -> DutSettings:
    return dut.model_copy(
        update={
            "gain": dut.gain + gain_db,
            "psat": dut.psat + output_db,
            "oip3": dut.oip3 + output_db,
            "oip2": None if dut.oip2 is None else dut.oip2 + output_db,
            "sources": tuple(each.model_copy(update={"im3": each.im3 + pim_db}) for each in dut.sources),
        }
    )


def as_conditioned(dut: DutSettings, responses: tuple[float, float, float], lo_hz: float | None) -> DutSettings:
    """Give the DUT with those responses. A mixer keeps the sign of its offset, whose size is the LO's frequency."""
    gain_db, output_db, pim_db = responses
    is_starved = dut.mixes_with is not None and lo_hz is None
    offset_hz = dut.offset_hz if lo_hz is None else math.copysign(lo_hz, dut.offset_hz)
    moved = _moved(dut, gain_db - _WITHOUT_LO_DB * is_starved, output_db, pim_db)
    return moved.model_copy(update={"offset_hz": offset_hz})
