"""Where the carriers of a multi-carrier test go, and what is watched between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft

from benchtools.arrays import Indices, Reals
from benchtools.errors import InputError
from benchtools.prediction.spectrum import multisets
from benchtools.units import Band

_RULERS = (
    (0, 1, 3),
    (0, 1, 4, 6),
    (0, 1, 4, 9, 11),
    (0, 1, 4, 10, 12, 17),
    (0, 1, 4, 10, 18, 23, 25),
    (0, 1, 4, 9, 15, 22, 32, 34),
    (0, 1, 5, 12, 25, 27, 35, 41, 44),
    (0, 1, 6, 10, 23, 26, 34, 41, 53, 55),
    (0, 1, 4, 13, 28, 33, 47, 54, 64, 70, 72),
    (0, 2, 6, 24, 29, 40, 43, 55, 68, 75, 76, 85),
)
NO_BEAT = 1e-12
"""Of the total power cubed; less is the rounding of a transform."""
_LUCK_DECIMALS = 9  # a lone product has the same luck in every draw, which rounding errors must not hide
_FINE = 100  # slots of the raster in one spacing
_TRIES = 40  # random nudges of the carriers, of which the least crowded is kept
_NEXT_ORDER_WEIGHT = 0.05  # roughly what each higher order's single product weighs, at a slope near 1.6


@dataclass(frozen=True, eq=False)
class Golomb:
    carriers_hz: Reals
    raster_hz: float
    multiples: dict[str, tuple[int, ...]]
    """One product of each type, by its line's name: how many times each carrier takes part in it."""


@dataclass(frozen=True, eq=False)
class Notch:
    """Evenly spaced slots, with a carrier in each that is `loaded` and none in the notch at the centre."""

    slots_hz: Reals
    loaded: np.ndarray
    watched: np.ndarray
    """The notch without its edges, which the RBW would smear."""
    spacing_hz: float

    @property
    def carriers_hz(self) -> Reals:
        return np.asarray(self.slots_hz[self.loaded])

    def draws_for(self, uncertainty_db: float) -> int:
        return draws_for(int(self.watched.sum()), len(self.slots_hz), uncertainty_db)

    def bias_db(self) -> float:
        """Give how much better a cubic's C/I reads in the notch than under the full load, at one total power."""
        full = np.ones(len(self.loaded))
        centre = np.arange(len(full)) == len(full) // 2
        return 10 * math.log10(_cubic_im(full, centre) / _cubic_im(self.loaded.astype(float), self.watched))

    def luck(self, phases_rad: Reals) -> Reals:
        """Give what a cubic device puts into the notch at each draw (a row of phases), over its mean for all phases."""
        return np.asarray(cubic_luck(self.loaded.astype(float), phases_rad, [np.flatnonzero(self.watched)])[:, 0])


def draws_for(watched: int, slots: int, uncertainty_db: float) -> int:
    """Give how many draws of random phases bring a notch's standard uncertainty down to `uncertainty_db`.

    One draw scatters by √(19/K + 550/N) dB, with K of N slots watched. Averaged as powers, it takes a little more.
    """
    return max(4, math.ceil(1.2 * (19 / watched + 550 / slots) / uncertainty_db**2))


def draw_phases_rad(seed: int, draws: int, carriers: int) -> Reals:
    """Give a row for each draw. The first rows are the same however many are asked for."""
    return np.random.default_rng(seed).uniform(0, 2 * np.pi, (draws, carriers))


def cubic_beats(powers: Reals) -> Reals:
    """Give a cubic's mean IM in each slot from each slot's power: 4 for a triple beat of unit tones, 1 for 2f1−f2."""
    size = 4 * len(powers)
    once, twice = np.fft.fft(powers, size), np.fft.fft(powers**2, size)[2 * np.arange(size) % size]
    ordered, doubles = (np.fft.ifft(part * once.conj()).real[: len(powers)] for part in (once**2, twice))
    itself = powers * (4 * (powers**2).sum() - 3 * powers**2)  # fᵢ+fⱼ−fⱼ is the carrier, and no product
    return np.asarray(2 * ordered - doubles - itself)


def cubic_luck(powers: Reals, phases_rad: Reals, watched: Sequence[Indices]) -> Reals:
    """Give what a cubic puts into some sets of empty slots at each draw (a row), over its mean for all phases."""
    spectrum, found = np.zeros(fft.next_fast_len(2 * len(powers)), complex), []
    beats, loaded = cubic_beats(powers), np.flatnonzero(powers)
    means = np.array([beats[slots].sum() for slots in watched])
    for draw in phases_rad:
        spectrum[loaded] = np.sqrt(powers[loaded]) * np.exp(1j * draw)
        x = fft.ifft(spectrum, norm="forward")
        products = np.abs(fft.fft(x * np.abs(x) ** 2, norm="forward")) ** 2
        found.append([products[slots].sum() for slots in watched])
    has_beats = means > NO_BEAT * powers.sum() ** 3
    return np.where(has_beats, found / np.where(has_beats, means, 1.0), 1.0).round(_LUCK_DECIMALS)


def _cubic_im(loaded: Reals, watched: np.ndarray) -> float:
    """Give the mean IM in the watched slots over one carrier, per total power squared."""
    return float(cubic_beats(loaded)[watched].mean() / loaded.sum() ** 2)


def notch_layout(centre_hz: float, carriers: int, spacing_hz: float, notch: int | None) -> Notch:
    """Lay out `carriers` slots, of which `notch` at the centre stay empty: 5% of them by default."""
    notch = notch or max(1, round(0.05 * carriers))
    first, edge, index = (carriers - notch) // 2, notch // 10, np.arange(carriers)
    slots_hz = round(centre_hz - spacing_hz * (carriers - 1) / 2) + spacing_hz * index.astype(float)
    in_notch = (index >= first) & (index < first + notch)
    return Notch(slots_hz, ~in_notch, (index >= first + edge) & (index < first + notch - edge), spacing_hz)


def _landing_counts(marks: np.ndarray, order: int, reach: int) -> np.ndarray:
    """Give how many products of one order land on each slot from −reach on."""
    plus, _, plus_uses = multisets.described(len(marks), order // 2 + 1)
    minus, _, minus_uses = multisets.described(len(marks), order // 2)
    slots = np.subtract.outer(marks[plus].sum(axis=1), marks[minus].sum(axis=1))[plus_uses @ minus_uses.T == 0]
    return np.bincount(slots + reach, minlength=2 * reach + 1)


@cache
def golomb_layout(centre_hz: float, carriers: int, spacing_hz: float, rx: Band | None = None) -> Golomb:
    """Place the carriers so that one 2f1−f2 and one triple beat can be read alone, within `rx` if it is given.

    A Golomb ruler keeps IM3 off the carriers, but leaves dozens of higher orders on every slot.
    So the inner marks move by up to a fifth of the spacing, until a product of each type stands alone.
    """
    ruler, rng = _FINE * np.array(_RULERS[carriers - 3]), np.random.default_rng(0)
    raster_hz = float(max(1, round(spacing_hz / _FINE)))
    first_hz, reach = round(centre_hz - raster_hz * ruler[-1] / 2), 4 * int(ruler[-1])
    best: tuple[float, np.ndarray, dict[str, tuple[tuple[int, int], ...]]] | None = None
    for _ in range(_TRIES):
        marks = ruler + np.concatenate([[0], rng.integers(-_FINE // 5, _FINE // 5 + 1, carriers - 2), [0]])
        crowding = (
            np.sum([_NEXT_ORDER_WEIGHT**n * _landing_counts(marks, 3 + 2 * n, reach) for n in range(3)], axis=0) - 1
        )
        crowding[marks[:, None] + reach + np.arange(-2, 3)] = math.inf
        i, j, k = np.indices((carriers,) * 3).reshape(3, -1)
        slots, cost = marks[i] + marks[j] - marks[k], 0.0
        chosen: dict[str, tuple[tuple[int, int], ...]] = {}
        usable = (i != k) & (j != k) & np.array([rx is None or first_hz + raster_hz * slot in rx for slot in slots])
        for name, kind, weight in (("im3_2f1_f2", i == j, 4), ("im3_triple_beat", i < j, 1)):
            candidates = np.flatnonzero(usable & kind)
            if not len(candidates):
                raise InputError(
                    f"No third-order product of these carriers lands in {rx}. Widen the spacing, or move them nearer."
                )
            pick = candidates[np.argmin(crowding[slots[candidates] + reach])]
            chosen[name] = ((int(i[pick]), 1), (int(j[pick]), 1), (int(k[pick]), -1))
            cost += weight * crowding[slots[pick] + reach]
        if best is None or cost < best[0]:
            best = cost, marks, chosen
    assert best
    carriers_hz = first_hz + raster_hz * best[1]
    multiples = {
        name: tuple(sum(sign for index, sign in parts if index == carrier) for carrier in range(carriers))
        for name, parts in best[2].items()
    }
    return Golomb(carriers_hz, raster_hz, multiples)
