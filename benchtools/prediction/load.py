"""A load: the carriers that a device has to pass."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from benchtools.arrays import Reals
from benchtools.errors import InputError
from benchtools.prediction.signals.catalogue import Signal
from benchtools.units import Band, from_db, to_db

MAX_CARRIERS = 10_000
_MATTERS = 0.005  # taking all weaker carriers as Gaussian moves C/I by under 0.03 dB
NOISE_CREST_DB = to_db(math.log(1000))
"""A noise-like load is above this for a thousandth of the time."""


@dataclass(frozen=True, eq=False)
class Load:
    """Carriers, sorted by frequency. A bandwidth of zero is a CW carrier; all phases are independent."""

    frequencies_hz: Reals
    powers_mw: Reals
    bandwidths_hz: Reals
    signals: tuple[Signal | None, ...] = ()
    """What each carrier is, if the plan says. A modulated one with no signal is Gaussian."""

    def __len__(self) -> int:
        return len(self.frequencies_hz)

    @cached_property
    def is_cw(self) -> np.ndarray:
        return np.asarray(self.bandwidths_hz == 0)

    @cached_property
    def all_cw(self) -> bool:
        return not np.count_nonzero(self.bandwidths_hz)

    @cached_property
    def cw_amplitudes(self) -> tuple[Reals, np.ndarray]:
        """The distinct amplitudes of the CW carriers, in √mW, and how many have each."""
        powers_mw = self.powers_mw if self.all_cw else self.powers_mw[self.is_cw]
        if len(powers_mw) and not np.count_nonzero(powers_mw != powers_mw[0]):
            return np.sqrt(powers_mw[:1]), np.array([len(powers_mw)])
        return np.unique(np.sqrt(powers_mw), return_counts=True)

    @cached_property
    def named(self) -> dict[int, Signal]:
        """By index, the carriers that are not Gaussian and have enough of the power for that to matter."""
        return {
            index: signal
            for index, signal in enumerate(self.signals)
            if signal and not signal.is_gaussian and self.powers_mw[index] >= _MATTERS * self.total_mw
        }

    @cached_property
    def total_mw(self) -> float:
        return float(self.powers_mw.sum())

    @property
    def total_dbm(self) -> float:
        return to_db(self.total_mw)

    @cached_property
    def edges_hz(self) -> tuple[Reals, Reals]:
        """The lower and the upper edge of each carrier."""
        return self.frequencies_hz - self.bandwidths_hz / 2, self.frequencies_hz + self.bandwidths_hz / 2

    @cached_property
    def band(self) -> Band:
        """The band that the whole load takes up, from edge to edge."""
        return Band(float(self.edges_hz[0].min()), float(self.edges_hz[1].max()))

    @property
    def peak_dbm(self) -> float:
        """The true peak of a few CW carriers; else what the envelope passes a thousandth of the time."""
        noise_mw = float(self.powers_mw[~self.is_cw].sum()) * from_db(NOISE_CREST_DB)
        in_phase = np.sqrt(self.powers_mw[self.is_cw]).sum() + math.sqrt(noise_mw)
        return min(to_db(in_phase**2), self.total_dbm + NOISE_CREST_DB)

    def at_total(self, total_dbm: float) -> "Load":
        return replace(self, powers_mw=self.powers_mw * from_db(total_dbm - self.total_dbm))


def check_count(carriers: int, modulated: bool = False) -> None:
    """Refuse too many carriers or too few. One is enough only if it is modulated."""
    if not (1 if modulated else 2) <= carriers <= MAX_CARRIERS:
        hint = " One CW carrier makes no products; for a modulated one, name it with --signal or give --iq." * (
            carriers == 1
        )
        raise InputError(f"A load takes 2 to {MAX_CARRIERS:,} carriers, and this one has {carriers:,}.{hint}")


def _on_whole_hertz(frequencies_hz: Reals) -> Reals:
    """Round to whole hertz. Carriers within a hertz of a raster stay on one, so that their products still coincide."""
    offsets_hz, gaps_hz = frequencies_hz - frequencies_hz[0], np.diff(frequencies_hz)
    for parts in range(1, 13) if len(gaps_hz) > 1 and gaps_hz.min() > 100 else ():
        slots = np.append(0, np.cumsum(np.rint(gaps_hz * parts / gaps_hz.min())))
        raster_hz = offsets_hz[-1] / slots[-1]
        if np.abs(offsets_hz - raster_hz * slots).max() <= 1:
            return np.asarray(np.rint(frequencies_hz[0]) + np.rint(raster_hz) * slots)
    return np.rint(frequencies_hz)


def make_load(
    frequencies_hz: Reals, levels_dbm: Reals, bandwidths_hz: Reals | None = None, signals: Sequence[Signal | None] = ()
) -> Load:
    """Check and sort carriers, and round their frequencies to whole hertz. With no bandwidths they are CW."""
    bandwidths_hz = np.zeros(len(frequencies_hz)) if bandwidths_hz is None else bandwidths_hz
    check_count(len(frequencies_hz), bool(bandwidths_hz.any()))
    if (bandwidths_hz < 0).any() or (frequencies_hz <= bandwidths_hz / 2).any():
        raise InputError("A carrier's bandwidth is negative or reaches below 0 Hz. Check the plan's units.")
    order = np.argsort(frequencies_hz, kind="stable")
    in_order = tuple(signals[index] for index in order) if signals else ()
    load = Load(_on_whole_hertz(frequencies_hz[order]), 10 ** (levels_dbm[order] / 10), bandwidths_hz[order], in_order)
    if (twice := np.diff(load.frequencies_hz[load.is_cw]) == 0).any():
        raise InputError(
            f"Two CW carriers share {load.frequencies_hz[load.is_cw][1:][twice][0]:.0f} Hz. "
            "Remove one, or check the frequencies' unit."
        )
    return load


def equal_carriers(carriers: int, level_dbm: float, first_hz: float = 10e9, spacing_hz: float = 1e3) -> Load:
    """Give a load of evenly spaced CW carriers, each at `level_dbm`."""
    check_count(carriers)
    return make_load(first_hz + spacing_hz * np.arange(carriers), np.full(carriers, float(level_dbm)))
