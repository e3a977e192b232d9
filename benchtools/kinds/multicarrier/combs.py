"""A carrier plan as tones from one vector generator, laid out so that the IM under each carrier can be read.

A modulated carrier becomes a comb of tones with a notch at its centre, and all are played together. The products of CW
carriers lie right on them, so each in turn is moved a little aside, and its own frequency is read.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from benchtools.arrays import Indices, Reals
from benchtools.errors import InputError
from benchtools.kinds.multicarrier.layouts import NO_BEAT, cubic_beats, draws_for
from benchtools.models.passive import odd_term
from benchtools.prediction.channels import channels
from benchtools.prediction.load import Load
from benchtools.units import format_hz, to_db

_FEWEST_TEETH = 48  # in the narrowest carrier
_FEWEST_SLOTS = 1000  # across the load, so that each draw is noise-like
_MOST_SLOTS = 20_000
_NOTCH_SHARE = 1 / 8  # of a carrier's teeth
_STEPS_ASIDE = (8, 10)  # in one slot of a CW plan's raster; third-order products then spread over three of them
_MOST_CW = 50  # each takes a sweep
_CW_DRAWS = 16  # the line against each draw's luck leaves little of their scatter


@dataclass(frozen=True, eq=False)
class Probe:
    """Where one carrier and its IM are read, in slots of a comb."""

    carrier: int
    """Its place in the load."""
    notch: Indices
    gap_slots: float
    """From the notch's edge to the nearest tone."""
    teeth: Indices
    """Some of the carrier's own tones."""
    to_carrier_db: float
    """From the power in one of those to the whole carrier's."""
    to_im_db: float
    """From the power in one slot of the notch to the IM in the whole channel, under the plan itself."""
    bias_db: float
    """The part of that which only a cubic's beats give, and no count of slots."""
    beats: float
    """A cubic's mean IM in a slot of the notch, at a total power of 1."""
    mirror: Indices | None = None
    """As far above a CW carrier as the notch is below it. They hold the same phase noise, and no third order."""


@dataclass(frozen=True, eq=False)
class Comb:
    first_hz: float
    step_hz: float
    shares: Reals
    """Of the total power, in each slot."""
    probes: tuple[Probe, ...]
    name_hz: float
    """What tells its sweep from the others of the plan, in the readings' column of spacings."""

    @property
    def tones_hz(self) -> Reals:
        return np.asarray(self.first_hz + self.step_hz * np.flatnonzero(self.shares))

    def draws_for(self, uncertainty_db: float) -> int:
        if len(self.probes[0].teeth) == 1:
            return _CW_DRAWS
        return draws_for(min(len(each.notch) for each in self.probes), len(self.tones_hz), uncertainty_db)


def _step_hz(load: Load) -> float:
    """Give a round spacing for the teeth."""
    span_hz, narrowest_hz = load.band.high_hz - load.band.low_hz, float(load.bandwidths_hz[~load.is_cw].min())
    most_hz = min(narrowest_hz / _FEWEST_TEETH, span_hz / _FEWEST_SLOTS)
    decade_hz = 10.0 ** math.floor(math.log10(most_hz))
    step_hz = max(each * decade_hz for each in (1, 2, 4, 5, 8) if each * decade_hz <= most_hz)
    if span_hz / step_hz > _MOST_SLOTS or step_hz < 1:
        raise InputError(
            f"Refused: a carrier {format_hz(narrowest_hz)} wide is too narrow to be played in a plan that spans"
            f" {format_hz(span_hz)}. Widen it, or make it CW."
        )
    return step_hz


def _with_notches(load: Load) -> Comb:
    """CW carriers among modulated ones are played, but not read: the others' products would hide theirs."""
    step_hz, first_hz = _step_hz(load), float(round(load.band.low_hz))
    lows, highs = (np.rint((edges_hz - first_hz) / step_hz).astype(np.intp) for edges_hz in load.edges_hz)
    shares, layouts = np.zeros(int(highs.max()) + 1), []
    for carrier, (low, high) in enumerate(zip(lows.tolist(), highs.tolist(), strict=True)):
        width = round((high - low) * _NOTCH_SHARE)
        start, edge = (low + high - width) // 2, width // 6
        teeth = np.r_[low:start, start + width : high] if width else np.array([low])
        shares[teeth] += load.powers_mw[carrier] / load.total_mw / len(teeth)
        if width:
            beside = np.arange(start + width + edge, start + 2 * width + edge)
            layouts.append((carrier, np.arange(start + edge, start + width - edge), edge + 0.5, beside, len(teeth)))
    beats, probes = cubic_beats(shares), []
    cubic = channels(odd_term(3.0, 0.0, 0.0), True, replace(load, signals=()).at_total(0.0))
    for carrier, notch, gap, beside, count in layouts:
        if shares[notch].any() or np.ptp(shares[beside]):
            where = format_hz(load.frequencies_hz[carrier])
            raise InputError(f"Refused: the carrier at {where} overlaps another, so its IM cannot be read. Move one.")
        in_a_slot = float(beats[notch].mean())
        to_im_db = to_db(float(cubic.carriers_mw[carrier]) / in_a_slot) - float(cubic.ci_db[carrier])
        bias_db = to_im_db - to_db(highs[carrier] - lows[carrier])
        probes.append(Probe(carrier, notch, gap, beside, to_db(count), to_im_db, bias_db, in_a_slot))
    return Comb(first_hz + step_hz // 2, step_hz, shares, tuple(probes), step_hz)


def _each_aside(load: Load) -> list[Comb]:
    offsets_hz = (load.frequencies_hz - load.frequencies_hz[0]).astype(np.int64)
    raster_hz = int(np.gcd.reduce(offsets_hz))
    if len(load) > _MOST_CW:
        raise InputError(f"Refused: each CW carrier takes a sweep, and the limit is {_MOST_CW}. Give them bandwidths.")
    steps = next((each for each in _STEPS_ASIDE if raster_hz % each == 0), 0)
    if not steps or offsets_hz[-1] // raster_hz * steps > _MOST_SLOTS:
        raise InputError(
            f"Refused: the carriers share no raster coarser than {format_hz(raster_hz)}, which cannot be played over"
            " their span. Round their frequencies."
        )
    combs, step_hz, below = [], raster_hz / steps, 2
    for carrier in range(len(load)):
        slots = offsets_hz // raster_hz * steps + below
        notch = slots[carrier] + np.arange(-below, 1)  # a product that takes the carrier negatively moves down
        slots[carrier] += 1
        shares = np.bincount(slots, load.powers_mw / load.total_mw).astype(float)
        beats = max(float(cubic_beats(shares)[notch].mean()), NO_BEAT)
        probe = Probe(
            carrier, notch, 0.5, slots[[carrier]], 0.0, to_db(len(notch)), 0.0, beats, 2 * slots[carrier] - notch[::-1]
        )
        combs.append(
            Comb(load.frequencies_hz[0] - below * step_hz, step_hz, shares, (probe,), slots[carrier] * step_hz)
        )
    return combs


def combs_for(load: Load) -> list[Comb]:
    """Give one for each sweep."""
    return _each_aside(load) if load.all_cw else [_with_notches(load)]


def line_names(probe: Probe) -> tuple[str, str, str]:
    """Give the names of a carrier's readings: of its own tones, of its notch, and of any mirror."""
    return f"carrier_{probe.carrier + 1}", f"notch_{probe.carrier + 1}", f"beside_{probe.carrier + 1}"


def centre_of(load: Load) -> float:
    return float(round((load.band.low_hz + load.band.high_hz) / 2))
