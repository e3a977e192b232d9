"""A PIM test's figures. What the data cannot support is None."""

from dataclasses import dataclass, field

from benchtools.estimate import Estimate, Verdict, WithIntervals
from benchtools.findings import INTERNAL
from benchtools.fitting.series import Series
from benchtools.models.device import Device
from benchtools.results import AtConditions, Figure


@dataclass(frozen=True)
class OrderLevel:
    """The worst reading of one order, with the tones that gave it."""

    order: int
    f1_hz: float
    f2_hz: float
    pim_hz: float
    pim_dbm: float
    pim_is_upper_bound: bool


@dataclass(frozen=True)
class PimResult(AtConditions, WithIntervals):
    frequency_hz: float | None
    spacing_hz: float | None
    condition: str | None = None
    f1_hz: float | None = None
    f2_hz: float | None = None
    pim_hz: float | None = None
    order: int | None = None
    power_dbm: float | None = None
    pim_dbm: Estimate | None = None
    """Its interval is the guard band: where the part's own PIM lies."""
    pim_dbc: float | None = None
    pim_is_upper_bound: bool = False
    limit_dbm: float | None = None
    margin_db: float | None = None
    residual_dbm: float | None = None
    carriers_off_dbm: float | None = None
    rule: str | None = None
    evidence: tuple[str, ...] = ()
    im3_slope: Estimate | None = None
    im5_slope: float | None = None
    slope_from_im5: float | None = None
    slope: Estimate | None = None
    """Of the product that is judged, whatever its order."""
    observed_s: float | None = None
    gaps_s: float | None = None
    longest_gap_s: float | None = None
    predicted_ci_db: float | None = None
    im7_slope: float | None = None
    im9_slope: float | None = None
    peak_time_s: float | None = None
    """From the start of a time record to its highest peak."""
    logged_at_peak: dict[str, float] | None = field(default=None, compare=False)
    """What each logged control read then."""
    orders: tuple[OrderLevel, ...] = ()
    """Where several orders were tested, each with tones of its own."""
    verdict: Verdict | None = None
    products: dict[int, Series] | None = field(default=None, metadata=INTERNAL, repr=False, compare=False)
    device: Device | None = field(default=None, metadata=INTERNAL, repr=False, compare=False)


# The interval of a PIM level already holds the instruments' stated accuracy.
_FIGURES = (
    Figure("pim_dbm", "PIM", "dBm", "its own terms", "highest"),
    Figure("pim_dbc", "PIM", "dBc", "its own terms", "highest"),
    Figure("slope", "slope", "dB/dB", worst=None),
)
FIGURES = {figure.key: figure for figure in _FIGURES}
PREDICTED_CI = Figure("predicted_ci_db", "predicted C/I", "dB", "its own terms")
