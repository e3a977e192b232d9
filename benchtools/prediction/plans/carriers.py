"""A carrier plan, in the order of its rows, and what a link asks of each carrier."""

from dataclasses import dataclass, replace

import numpy as np

from benchtools.arrays import Indices, Mask, Reals
from benchtools.prediction.load import Load, make_load
from benchtools.prediction.signals.catalogue import Signal
from benchtools.units import to_db


@dataclass(frozen=True, eq=False)
class CarrierPlan:
    """Levels are at the device's output. A bandwidth of zero is a CW carrier."""

    frequencies_hz: Reals
    levels_dbm: Reals
    bandwidths_hz: Reals
    signals: tuple[Signal | None, ...]
    is_fixed: Mask
    required_db: Reals | None = None
    """The C/(N+I) that each needs."""
    names: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.frequencies_hz)

    @property
    def load(self) -> Load:
        return make_load(self.frequencies_hz, self.levels_dbm, self.bandwidths_hz, self.signals)

    @property
    def ranks(self) -> Indices:
        """Where each row stands in `load`, which is sorted by frequency."""
        return np.argsort(np.argsort(self.frequencies_hz, kind="stable"))

    @property
    def powers_mw(self) -> Reals:
        return np.asarray(10 ** (self.levels_dbm / 10))

    @property
    def total_dbm(self) -> float:
        return to_db(float(self.powers_mw.sum()))

    @property
    def needed_db(self) -> Reals:
        """Without requirements, every carrier counts alike."""
        return np.zeros(len(self)) if self.required_db is None else self.required_db

    def at(self, frequencies_hz: Reals) -> "CarrierPlan":
        return replace(self, frequencies_hz=frequencies_hz)

    def with_levels(self, levels_dbm: Reals) -> "CarrierPlan":
        return replace(self, levels_dbm=levels_dbm)

    def at_total(self, total_dbm: float) -> "CarrierPlan":
        return self.with_levels(self.levels_dbm + total_dbm - self.total_dbm)
