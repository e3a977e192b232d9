"""The ARB waveforms that a vector generator plays: tones together, or a modulated signal."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from benchtools.units import to_db

WAVEFORM_MARGIN_DB = 0.1
"""Covers a peak between samples, quantisation and the generator's carrier leak."""
_OVERSAMPLING = 16


@dataclass(frozen=True, eq=False)
class Multitone:
    """Tones with chosen phases, for a vector generator. Two are equal only if they are one object."""

    frequencies_hz: tuple[float, ...]
    phases_rad: NDArray[np.float64]
    keep_clear_hz: float | None = None
    """Where the generator's carrier leak must not fall."""
    keep_raster_clear: bool = False
    """Any slot of the tones' raster may be read, so the generator's images must not fall on one."""
    powers: NDArray[np.float64] | None = None
    """Each tone's over their mean, unless all are equal."""
    raster_hz: int = field(init=False)
    slots: NDArray[np.int64] = field(init=False)
    crest_db: float = field(init=False)
    """True peak envelope power over mean power."""

    def __post_init__(self) -> None:
        offsets_hz = np.rint(np.array(self.frequencies_hz) - self.frequencies_hz[0]).astype(np.int64)
        raster_hz = int(np.gcd.reduce(offsets_hz))
        slots = offsets_hz // raster_hz
        spectrum = np.zeros(1 << int(_OVERSAMPLING * (slots[-1] + 1)).bit_length(), complex)
        spectrum[slots] = self.amplitudes
        peak = float(np.abs(np.fft.fft(spectrum)).max() ** 2)
        for name, value in (("raster_hz", raster_hz), ("slots", slots), ("crest_db", to_db(peak / len(slots)))):
            object.__setattr__(self, name, value)

    @property
    def amplitudes(self) -> NDArray[np.complex128]:
        return np.asarray(np.exp(1j * self.phases_rad) * (1.0 if self.powers is None else np.sqrt(self.powers)))

    @property
    def slowest_beat_hz(self) -> float:
        """The gap between the two closest tones, which is the slowest change in the envelope's power."""
        return float(np.diff(np.sort(self.frequencies_hz)).min())


@dataclass(frozen=True, eq=False)
class Modulation:
    """One period of a modulated signal, for a vector generator. Two are equal only if they are one object."""

    carrier_hz: float
    clock_hz: float
    samples: NDArray[np.complex128]
    width_hz: float
    crest_db: float = field(init=False)
    """True peak envelope power over mean power, between the samples too."""

    def __post_init__(self) -> None:
        lines, offsets = np.fft.fft(self.samples), np.fft.fftfreq(len(self.samples))
        shifts = np.arange(_OVERSAMPLING) / _OVERSAMPLING
        peak = max(np.abs(np.fft.ifft(lines * np.exp(2j * np.pi * offsets * shift))).max() for shift in shifts)
        object.__setattr__(self, "crest_db", to_db(float(peak**2 / np.mean(np.abs(self.samples) ** 2))))


Waveform = Multitone | Modulation
"""Whatever a vector generator plays in place of a plain carrier."""
