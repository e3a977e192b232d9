"""What two-tone sweeps show of an amplifier's memory: how its products change with the tones' spacing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from benchtools.arrays import Reals

if TYPE_CHECKING:
    from benchtools.models.device import Device


@dataclass(frozen=True, eq=False)
class Sidebands:
    """One order's products at several spacings. A column is a sideband: all the lower ones, then all the upper ones."""

    input_dbm: Reals
    """Per tone; a row for each."""
    levels_dbc: Reals
    gain_db: float

    def mean_dbc(self, weights: Reals) -> Reals:
        """At each level: the products of a load whose beats weigh the sidebands as given.

        A product f1+f2-f3 has two beats, f1-f3 and f2-f3, and the mean of the amplitudes that they make. Over many
        products that is half the mean power and half the mean amplitude squared. Phases are unknown, and could only
        lower it.
        """
        amplitudes = 10 ** (self.levels_dbc / 20)
        return np.asarray(10 * np.log10((amplitudes**2 @ weights + (amplitudes @ weights) ** 2) / 2))


def power_mean_db(levels_db: Reals, weights: Reals) -> Reals:
    """Along the last axis."""
    return np.asarray(10 * np.log10(10 ** (levels_db / 10) @ weights))


@dataclass(frozen=True, eq=False)
class Memory:
    """A device that has this may have memory. With one spacing, nothing more is known."""

    spacings_hz: tuple[float, ...]
    """Rising. Empty if a file did not say."""
    im3: Sidebands | None = None
    device_for: "Callable[[tuple[float, ...]], Device | None] | None" = None
    """Fits the model for a load that weighs the sidebands as given."""
    weights: tuple[float, ...] = ()
    """Those that the present model was fitted for."""
    load_bandwidth_hz: float | None = None
    """The width that the run was made for, which holds unless a load has its own."""
