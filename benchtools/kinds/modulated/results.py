"""ACLR and regrowth at each level, and the bands that they are read in. What the data cannot support is None."""

from dataclasses import dataclass

from benchtools.estimate import Estimate, WithIntervals
from benchtools.prediction.signals.catalogue import DENSITY_WIDTH, Signal
from benchtools.prediction.signals.ratios import Ratio
from benchtools.results import AtConditions, Figure, WithBudgets


@dataclass(frozen=True)
class ModulatedPoint(WithBudgets, WithIntervals):
    """Ratios are positive and for the worse side, with the noise and the source's own distortion taken off."""

    input_total_dbm: float
    output_total_dbm: float
    aclr_db: Estimate | None = None
    aclr_lower_db: float | None = None
    aclr_upper_db: float | None = None
    regrowth_db: Estimate | None = None
    obo_db: float | None = None
    predicted_aclr_db: Estimate | None = None
    predicted_regrowth_db: float | None = None
    difference_db: float | None = None
    """Measured ACLR less predicted."""


@dataclass(frozen=True)
class ModulatedResult(AtConditions):
    frequency_hz: float
    signal: str
    channel_width_hz: float
    channel_offset_hz: float
    regrowth_offset_hz: float
    points: tuple[ModulatedPoint, ...]
    source_aclr_db: float | None = None
    """Of the generator and the waveform, far under the sweep. None where that lay in the noise."""
    source_aclr_least_db: float | None = None
    """What it is known to be at the least."""
    output_frequency_hz: float | None = None
    """Of a converter."""
    condition: str | None = None


# At a given input, these ratios move by about 2 dB for each dB of error in that input.
_FIGURES = (
    Figure("aclr_db", "ACLR", "dB", "input", sensitivity=2.0),
    Figure("regrowth_db", "regrowth", "dB", "input", sensitivity=2.0),
    Figure("output_total_dbm", "output", "dBm", "both"),
)
FIGURES = {figure.key: figure for figure in _FIGURES}


@dataclass(frozen=True)
class SignalBand:
    """A band about the signal's centre."""

    offset_hz: float
    width_hz: float


RATIOS: dict[Ratio, tuple[str, str, str]] = {
    "aclr": ("channel", "channel_lower", "channel_upper"),
    "regrowth": ("density", "density_lower", "density_upper"),
}
"""The lines at the centre, below it and above it."""


def bands_of(signal: Signal) -> dict[str, SignalBand]:
    """Give where the spectrum is read, by the name of each reading's line."""
    rate_hz = signal.symbol_rate_hz
    assert rate_hz
    sides = (
        (signal.channel_width, signal.channel_offset, signal.channel_width),
        (signal.centre_width, signal.regrowth_offset, DENSITY_WIDTH),
    )
    return {
        name: SignalBand(side * offset * rate_hz, (width if side else centre) * rate_hz)
        for names, (centre, offset, width) in zip(RATIOS.values(), sides, strict=True)
        for name, side in zip(names, (0, -1, 1), strict=True)
    }
