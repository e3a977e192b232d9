"""C/I at each level of a multi-carrier test. What the data cannot support is None."""

from dataclasses import dataclass

from benchtools.estimate import Estimate, WithIntervals
from benchtools.results import AtConditions, Figure, WithBudgets


@dataclass(frozen=True)
class MeasuredCarrier(WithIntervals):
    """One carrier of a plan, at one level."""

    frequency_hz: float
    bandwidth_hz: float
    output_dbm: float | None = None
    ci_db: Estimate | None = None
    """None where its IM lay in the noise, or was not read."""
    least_ci_db: float | None = None
    """What its C/I is known to be over, where its IM lay in the noise."""
    predicted_ci_db: float | None = None
    difference_db: float | None = None


@dataclass(frozen=True)
class MulticarrierPoint(WithBudgets, WithIntervals):
    input_total_dbm: float
    output_total_dbm: float
    ci_db: Estimate | None
    """The C/I in a notch, corrected to the full load; that of one triple beat on a Golomb ruler; a plan's worst."""
    ci_notch_db: float | None = None
    ci_2f1_f2_db: float | None = None
    ci_triple_beat_db: float | None = None
    obo_db: float | None = None
    predicted_ci_db: float | None = None
    predicted_ci_2f1_f2_db: float | None = None
    difference_db: float | None = None
    """Measured less predicted."""
    draws: int = 1
    channels: tuple[MeasuredCarrier, ...] | None = None
    """Of a plan, by frequency."""


@dataclass(frozen=True)
class MulticarrierResult(AtConditions):
    frequency_hz: float
    spacing_hz: float | None
    layout: str
    carriers: int
    points: tuple[MulticarrierPoint, ...]
    notch_bias_db: float | None = None
    source_ci_db: float | None = None
    output_frequency_hz: float | None = None
    """Of a converter."""
    condition: str | None = None


# At a given input, C/I moves by about 2 dB for each dB of error in that input.
_FIGURES = (
    Figure("ci_db", "C/I", "dB", "input", sensitivity=2.0),
    Figure("ci_notch_db", "NPR", "dB", "input", sensitivity=2.0),
    Figure("ci_2f1_f2_db", "C/I of 2f1-f2", "dB", "input", sensitivity=2.0),
    Figure("ci_triple_beat_db", "C/I of a triple beat", "dB", "input", sensitivity=2.0),
    Figure("output_total_dbm", "output", "dBm", "both"),
)
FIGURES = {figure.key: figure for figure in _FIGURES}
