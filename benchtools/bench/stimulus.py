"""What a procedure asks for: equal tones, or one modulated signal, at the DUT's input."""

import math
from dataclasses import dataclass, replace

import numpy as np

from benchtools.instruments.arb import WAVEFORM_MARGIN_DB, Multitone, Waveform
from benchtools.units import to_db


@dataclass(frozen=True)
class Stimulus:
    frequencies_hz: tuple[float, ...]
    tone_dbm: float
    first_source: int = 0
    """Without a waveform, each tone has a source of its own, counted from this one."""
    waveform: Waveform | None = None
    """What source 1 plays. A modulated signal counts as one tone, at its centre."""

    @property
    def total_dbm(self) -> float:
        return self.tone_dbm + to_db(len(self.frequencies_hz))

    @property
    def peak_dbm(self) -> float:
        """Peak envelope power. Separate generators drift through every phase, so theirs is N² times a tone."""
        if self.waveform:
            return self.total_dbm + self.waveform.crest_db + WAVEFORM_MARGIN_DB
        return self.tone_dbm + 20 * math.log10(len(self.frequencies_hz))

    @property
    def centre_hz(self) -> float:
        return (self.frequencies_hz[0] + self.frequencies_hz[-1]) / 2

    def at(self, tone_dbm: float) -> "Stimulus":
        return replace(self, tone_dbm=tone_dbm)


def tones(frequencies_hz: tuple[float, ...], tone_dbm: float, sources: int) -> Stimulus:
    """From one source each where there are enough, and else from one vector source.

    Two tones are each other's image. The images of more would fall on their products.
    """
    if (count := len(frequencies_hz)) <= sources:
        return Stimulus(frequencies_hz, tone_dbm)
    return Stimulus(
        frequencies_hz, tone_dbm, waveform=Multitone(frequencies_hz, np.zeros(count), keep_raster_clear=count > 2)
    )
