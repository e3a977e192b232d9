"""Where the spectrum is read, by the name of each reading's line."""

from dataclasses import dataclass

from benchtools.prediction.signals.catalogue import DENSITY_WIDTH, Signal
from benchtools.prediction.signals.ratios import Ratio


@dataclass(frozen=True)
class Reach:
    """A band about the signal's centre."""

    offset_hz: float
    width_hz: float


RATIOS: dict[Ratio, tuple[str, str, str]] = {
    "aclr": ("channel", "channel_lower", "channel_upper"),
    "regrowth": ("density", "density_lower", "density_upper"),
}
"""The lines at the centre, below it and above it."""


def bands_of(signal: Signal) -> dict[str, Reach]:
    rate_hz = signal.symbol_rate_hz
    assert rate_hz
    sides = (
        (signal.channel_width, signal.channel_offset, signal.channel_width),
        (signal.centre_width, signal.regrowth_offset, DENSITY_WIDTH),
    )
    return {
        name: Reach(side * offset * rate_hz, (width if side else centre) * rate_hz)
        for names, (centre, offset, width) in zip(RATIOS.values(), sides, strict=True)
        for name, side in zip(names, (0, -1, 1), strict=True)
    }
