"""ACLR and regrowth at each level of a modulated test. What the data cannot support is None."""

from dataclasses import dataclass

from benchtools.findings import Interval


@dataclass(frozen=True)
class ModulatedPoint:
    """Ratios are positive and for the worse side, with the noise and the source's own distortion taken off."""

    input_total_dbm: float
    output_total_dbm: float
    aclr_db: float | None = None
    aclr_db_interval: Interval | None = None
    aclr_lower_db: float | None = None
    aclr_upper_db: float | None = None
    regrowth_db: float | None = None
    regrowth_db_interval: Interval | None = None
    obo_db: float | None = None
    predicted_aclr_db: float | None = None
    predicted_aclr_db_interval: Interval | None = None
    predicted_regrowth_db: float | None = None
    difference_db: float | None = None
    """Measured ACLR less predicted."""


@dataclass(frozen=True)
class ModulatedResult:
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
