"""What `residual` and `standard` leave with the bench, and a PIM run's context."""

import datetime

from benchtools.kinds.pim.checks import STANDARD_WITHIN_DB, Residual
from benchtools.storage.calibration import Calibration
from benchtools.storage.record import Context


class MeasuredResidual(Calibration):
    level_dbm: float
    power_dbm: float
    order: int
    low_hz: float
    high_hz: float
    """With `low_hz`, the range of the products that were read."""

    @property
    def residual(self) -> Residual:
        return Residual(self.level_dbm, self.power_dbm)


class StandardCheck(Calibration):
    error_db: float
    """The standard's reading less its rating."""

    @property
    def has_lapsed(self) -> bool:
        """Whether the check is too old to count.

        A good check vouches for the bench until the end of the next day. A bad one stands until it is repeated.
        """
        return abs(self.error_db) <= STANDARD_WITHIN_DB and (datetime.date.today() - self.date).days > 1


class PimContext(Context):
    residual: MeasuredResidual | None = None
    standard: StandardCheck | None = None
    last_residual: Residual | None = None
    """In a `residual` run, the one that it replaces."""
    plan: tuple[list[float], list[float], list[float]] | None = None
    """A requirement's carriers: their frequencies in Hz, levels in dBm and bandwidths in Hz."""
