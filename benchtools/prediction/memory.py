"""Fitting a device with memory to a load.

A product at f is made when a part of the load at f - d is modulated by the envelope's beat at d. Two tones d apart show
that in their upper product, and for -d in their lower one. So a load's products follow from how its beats weigh the
sidebands that were measured.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from benchtools.arrays import Reals
from benchtools.findings import Finding
from benchtools.models.device import Device
from benchtools.models.memory import Memory, power_mean_db
from benchtools.prediction.load import Load
from benchtools.remedies import MEMORYLESS, OVER_THE_LOAD
from benchtools.units import TWO_TONES_DB, format_hz

NOISE_LIKE_TWO_TONES_DB = 2.5
"""Two tones of this much more total power than a noise-like load make their products at the same envelope levels."""

UNSEEN_CI_DB = 2.0
"""What memory that was not measured does to C/I, at 95%, in solid-state amplifiers."""

_ONE_SPACING_CI_DB = 1.2  # of the droop and the sidebands' difference, which one spacing leaves unmodelled
_METHOD_CI_DB = 0.3
_SPREAD_SHARE = 0.25  # of the sidebands' scatter: their phases are unknown, and so is what lies between them
_SEEN_RATIOS = (1.5, 4.0)  # a beat this far from the nearest spacing is still known; and this far, not at all
NOTABLY_UNSEEN = 0.25
_BINS = 512


@dataclass(frozen=True, eq=False)
class Beats:
    """The beats that make the products in some part of the spectrum. One above zero makes an upper sideband."""

    offsets_hz: Reals
    shares: Reals
    width_hz: float
    """Of the load."""

    def weights(self, spacings_hz: tuple[float, ...]) -> Reals:
        """For the lower sidebands, then the upper ones. Each beat is shared between the spacings around it."""
        hats = np.array([np.interp(np.abs(self.offsets_hz), spacings_hz, each) for each in np.eye(len(spacings_hz))])
        return np.concatenate([hats @ (self.shares * (1 + side * np.sign(self.offsets_hz)) / 2) for side in (-1, 1)])

    def rounded_weights(self, spacings_hz: tuple[float, ...]) -> tuple[float, ...]:
        """As `Memory.device_for` takes them. It keeps its fits, so loads that round alike share one."""
        return tuple(self.weights(spacings_hz).round(4).tolist())

    def unseen_share(self, spacings_hz: tuple[float, ...]) -> float:
        """Give how much of them lies far from every spacing."""
        ratios = np.maximum(np.abs(self.offsets_hz), 1e-3)[:, None] / spacings_hz
        return float(self.shares @ np.interp(np.abs(np.log(ratios)).min(axis=1), np.log(_SEEN_RATIOS), (0, 1)))


def _widest_beats(width_hz: float) -> Beats:
    return Beats(np.array([-width_hz, width_hz]), np.full(2, 0.5), width_hz)


def beats_of(offsets_hz: Reals, powers: Reals, width_hz: float) -> Beats:
    """Where no third-order product lands, higher orders do, and they are made by the widest beats."""
    if not powers.sum() > 0:
        return _widest_beats(width_hz)
    return Beats(offsets_hz, powers / powers.sum(), width_hz)


def flat_beats(bandwidth_hz: float) -> Beats:
    """Give those that reach the centre of a flat, noise-like load."""
    offsets = np.linspace(-0.5, 0.5, _BINS, dtype=np.float64)
    return beats_of(
        np.linspace(-bandwidth_hz / 2, bandwidth_hz / 2, _BINS, dtype=float), 1 - np.abs(offsets), bandwidth_hz
    )


def load_beats(load: Load, low_hz: Reals | None = None, high_hz: Reals | None = None) -> Beats:
    """Those that reach these bands; by default the channels of the middle third of the carriers, where C/I is worst."""
    first_hz, width_hz = load.band.low_hz, load.band.high_hz - load.band.low_hz
    if low_hz is None and len(load) == 2 and load.all_cw:
        return _widest_beats(width_hz)  # nothing lands on them, and they are judged by their products
    if low_hz is None or high_hz is None:
        low_hz, high_hz = (edges[len(load) // 3 : len(load) - len(load) // 3] for edges in load.edges_hz)
    step_hz = width_hz / _BINS

    def binned(lows_hz: Reals, highs_hz: Reals, powers: Reals) -> Reals:
        """From a width below the load to a width above it."""
        ends = np.clip(np.rint((np.array([lows_hz, highs_hz]) - first_hz) / step_hz) + _BINS, 0, 3 * _BINS).astype(int)
        each, size = powers / (ends[1] - ends[0] + 1), 3 * _BINS + 2
        return np.maximum(np.cumsum(np.bincount(ends[0], each, size) - np.bincount(ends[1] + 1, each, size)) - 1e-12, 0)

    density = binned(*load.edges_hz, load.powers_mw / load.total_mw)
    envelope = np.convolve(np.correlate(density, density, "full"), np.ones(3), "same")  # rounding moves a line by a bin
    powers = envelope * np.correlate(binned(low_hz, high_hz, np.ones(len(low_hz))), density, "full")
    offsets = np.arange(len(powers)) - len(powers) // 2
    return beats_of(
        np.asarray(step_hz * offsets, float), np.where(np.abs(offsets) > 1, powers, 0.0), width_hz
    )  # no beat is mere gain


def excess_db(memory: Memory | None, weak: bool, beats: Beats | None, two_tones_dbm: float) -> float:
    """Give how much stronger than the model's the products of these beats are, at this total drive of two tones.

    A weak model has no gain, so its drive is the output.
    """
    if beats is None or not (memory and memory.weights):
        return 0.0
    return _over_the_model_db(memory, weak, beats.weights(memory.spacings_hz), two_tones_dbm)


def worse_side_db(memory: Memory | None, weak: bool, two_tones_dbm: float) -> float:
    """Give the same for the stronger product of two carriers, in a model that was fitted to both of their products."""
    if not (memory and memory.weights):
        return 0.0
    is_upper = np.arange(len(memory.weights)) >= len(memory.spacings_hz)
    sides = (2 * np.array(memory.weights) * each for each in (is_upper, ~is_upper))
    return max(_over_the_model_db(memory, weak, each, two_tones_dbm) for each in sides)


def _over_the_model_db(memory: Memory, weak: bool, weights: Reals, two_tones_dbm: float) -> float:
    assert memory.im3
    more_db = memory.im3.mean_dbc(weights) - memory.im3.mean_dbc(np.array(memory.weights))
    return float(np.interp(two_tones_dbm - TWO_TONES_DB - weak * memory.im3.gain_db, memory.im3.input_dbm, more_db))


def for_beats(device: Device, beats: Beats | None) -> Device:
    """The device's model for a load with these beats, with the doubt and the warnings that its memory leaves.

    None stands for a load of unknown width, which is taken to be as wide as the run was made for.
    """
    if beats is None and device.memory and device.memory.load_bandwidth_hz:
        beats = flat_beats(device.memory.load_bandwidth_hz)
    return with_doubt(fitted_for(device, beats), beats)


def fitted_for(device: Device, beats: Beats | None) -> Device:
    """The model from all spacings for these beats, where there is one to be had."""
    if beats and (memory := device.memory) and memory.device_for:
        weights = beats.rounded_weights(memory.spacings_hz)
        if fitted := memory.device_for(weights):
            memory = replace(memory, weights=weights)
            description = f"{fitted.description}, at {len(memory.spacings_hz)} spacings"
            kept = ("psat_dbm", "psat_doubt_db", "lf_total_db", "origin", "measured_at_hz", "is_unfinished")
            known = {name: getattr(device, name) for name in kept}
            device = replace(fitted, description=description, memory=memory, **known)
    return device


def with_doubt(device: Device, beats: Beats | None) -> Device:
    """Widen the intervals of a device, as it is fitted, for products of these beats."""
    if (memory := device.memory) is None:
        return device
    doubt_db, warnings = _modelled(memory, beats) if beats and memory.weights else _unmodelled(memory, beats)
    small = device.small_signal
    return replace(
        device,
        ci_doubt_db=math.hypot(device.ci_doubt_db, doubt_db),
        small_signal=small and replace(small, ci_doubt_db=math.hypot(small.ci_doubt_db, doubt_db)),
        warnings=(*device.warnings, *warnings),
    )


def _scatter_db(memory: Memory, weights: Reals) -> float:
    """Of the sidebands about their mean, as RMS over the levels."""
    assert memory.im3
    levels_dbc = memory.im3.levels_dbc
    return math.sqrt(np.mean((levels_dbc - power_mean_db(levels_dbc, weights)[:, None]) ** 2 @ weights))


def _modelled(memory: Memory, beats: Beats) -> tuple[float, list[Finding]]:
    unseen, spacings_hz = beats.unseen_share(memory.spacings_hz), memory.spacings_hz
    spread_db = _SPREAD_SHARE * _scatter_db(memory, beats.weights(spacings_hz))
    message = (
        f"The tones were {format_hz(spacings_hz[0])} to {format_hz(spacings_hz[-1])} apart, which does not span the"
        f" beats of a load {_width(beats)} wide. The interval is widened for that. To narrow it, {_remedy(beats)}."
    )
    warnings = [Finding("spacings-short", message)] if unseen > NOTABLY_UNSEEN else []
    return math.hypot(
        _METHOD_CI_DB, spread_db, UNSEEN_CI_DB * math.sqrt(unseen) * min(unseen / NOTABLY_UNSEEN, 1)
    ), warnings


def _unmodelled(memory: Memory, beats: Beats | None) -> tuple[float, list[Finding]]:
    if memory.im3 and not beats:
        count = memory.im3.levels_dbc.shape[1]
        message = (
            "This rests on one spacing, though several were measured, and the interval is widened by how they differ."
            " Give the load's width with --bandwidth, and one model is made from them all."
        )
        spread_db = 2 * _scatter_db(memory, np.full(count, 1 / count))
        return math.hypot(_ONE_SPACING_CI_DB, spread_db), [Finding("bandwidth-unknown", message)]
    unseen = beats.unseen_share(memory.spacings_hz) if beats and memory.spacings_hz else 1.0
    message = (
        "One tone spacing cannot show memory, so the interval is widened by what memory typically does in a solid-state"
        f" amplifier. To narrow it, {_remedy(beats)}. If the part has no memory, as a TWTA nearly has none, say so with"
        f" {MEMORYLESS}"
    )
    doubt_db = math.sqrt(_ONE_SPACING_CI_DB**2 + unseen * (UNSEEN_CI_DB**2 - _ONE_SPACING_CI_DB**2))
    return doubt_db, [Finding("memory-unmeasured", message)]


def _width(beats: Beats) -> str:
    return format_hz(beats.width_hz, 3)


def _remedy(beats: Beats | None) -> str:
    return f'measure with load_bandwidth = "{_width(beats)}"' if beats else str(OVER_THE_LOAD)


def for_load(device: Device, load: Load) -> Device:
    """Give the device's model for the channels of a load whose frequencies are known."""
    return for_beats(device, load_beats(load)) if device.memory else device
