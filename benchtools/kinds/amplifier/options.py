"""What an amplifier's analysis is told, beside the readings."""

from collections.abc import Sequence
from dataclasses import dataclass

from benchtools.kinds.through.results import ThroughResult


@dataclass(frozen=True)
class AmplifierOptions:
    target_ci_db: float = 20.0
    psat_dbm: float | None = None
    psat_overrides: bool = False
    """Whether `psat_dbm` replaces a measured Psat. If not, it stands in only where the sweep did not saturate."""
    tolerance_db: float = 1.0
    accuracy_db: float | None = None
    through: Sequence[ThroughResult] = ()
    level_step_db: float = 0.0
    """The input may have been this much under its recorded value."""
    rounding_db: float = 0.0
    """The standard uncertainty from the receiver's resolution. Over steps of whole dB it does not average out."""
    is_one_level: bool = False
    """The spot value is the answer."""
    unasked: frozenset[str] = frozenset()
    """The codes of warnings about figures that nobody asked for."""
    load_bandwidth_hz: float | None = None
    for_memory_hz: tuple[float, ...] = ()
    """The spacings that were added for that load."""
    is_memoryless: bool = False
