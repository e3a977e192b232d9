"""The ratios by which a signal is judged, read off its spectra. All are in dB, and higher is better."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Literal

import numpy as np

from benchtools.arrays import Reals
from benchtools.models.device import Device, Model, Response, settled
from benchtools.prediction.backoff import Criterion, Point
from benchtools.prediction.memory import Beats, beats_of, excess_db
from benchtools.prediction.signals.catalogue import DENSITY_WIDTH, Signal
from benchtools.prediction.signals.spectra import Envelope, Output
from benchtools.units import from_db, to_db

Ratio = Literal["ci", "aclr", "regrowth", "evm"]
NAMES: dict[Ratio, str] = {"ci": "C/I", "aclr": "ACLR", "regrowth": "Regrowth", "evm": "The signal-to-error ratio"}

_SMOOTHED_OVER = 0.22  # symbol rates either way
_BLOCKS = 32
_KEPT_BINS = 1 << 23  # of outputs that are kept, since every ratio asks for the same ones
_BEAT_BINS = 384
_HIGHEST_DB = 120.0  # single precision holds no more
_PEAK_CHANCE = 1e-3
_TWO_TONES_LOUDNESS = 5 / 3
_STEERING_DB = 15.0
_BANDS: dict[Ratio, tuple[str, tuple[str, ...]]] = {
    "ci": ("signal", ("signal",)),
    "evm": ("signal", ("signal",)),
    "aclr": ("channel", ("lower channel", "upper channel")),
    "regrowth": ("centre", ("lower density", "upper density")),
}
"""The band that stands above each ratio's line, and those that stand below it."""


@dataclass(frozen=True)
class Mirrored:
    """A model with the other sign of AM/PM."""

    model: Model

    def response(self, amplitude: Reals) -> Response:
        return np.conj(self.model.response(amplitude))


class Ratios:
    """One signal through one device. Its methods take any model of that device, such as a perturbed one."""

    def __init__(self, signal: Signal, envelope: Envelope) -> None:
        self.signal, self.envelope = signal, envelope
        width, offset, far = signal.channel_width, signal.channel_offset, signal.regrowth_offset
        bands = {
            "signal": self._band(0.0, signal.width),
            "channel": self._band(0.0, width),
            "lower channel": self._band(-offset, width),
            "upper channel": self._band(offset, width),
            "centre": self._band(0.0, signal.centre_width, is_density=True),
            "lower density": self._band(-far, DENSITY_WIDTH, is_density=True),
            "upper density": self._band(far, DENSITY_WIDTH, is_density=True),
        }
        self._bands = {name: (bins, shares.astype(envelope.own.dtype)) for name, (bins, shares) in bands.items()}
        self._own = self._sums(envelope.own)
        self.beats = cache(self._beats)
        self.through: Callable[..., Output] = lru_cache(_KEPT_BINS // len(envelope.own))(envelope.through)

    def _band(self, centre: float, width: float, is_density: bool = False) -> tuple[slice, Reals]:
        """Give which bins lie in a band, and by how much."""
        offsets = self.envelope.offsets
        step = offsets[1] - offsets[0]
        bins = slice(*np.searchsorted(offsets, [centre - width / 2 - step, centre + width / 2 + step]))
        shares = np.clip((width / 2 - np.abs(offsets[bins] - centre)) / step + 0.5, 0, 1).round(9)
        return bins, shares / (width if is_density else 1.0)

    def _regrowth_density(self, distortion: Reals) -> float | None:
        """For a run of symbols that stands for an endless one. A narrow band of it would be strong or weak by luck.

        So both sides are pooled, and a curve in decibels is fitted over a wide band. None if the signal is too near.
        """
        signal, offsets = self.signal, self.envelope.offsets
        half = min(signal.regrowth_offset - signal.width / 2 - DENSITY_WIDTH / 4, _SMOOTHED_OVER)
        if signal.recording or signal.is_gaussian or half < DENSITY_WIDTH / 2:
            return None
        step, middle = offsets[1] - offsets[0], len(offsets) // 2
        count, centre = _BLOCKS * int(2 * half / step / _BLOCKS), round(signal.regrowth_offset / step)
        upper, lower = (distortion[middle + side * centre - count // 2 :][:count][::side] for side in (1, -1))
        blocks = (upper + lower).reshape(_BLOCKS, -1).mean(axis=1, dtype=float) / (2 * step)
        return float(np.exp(np.polyfit(np.linspace(-1, 1, _BLOCKS), np.log(blocks + 1e-30), 3)[-1]))

    def _sums(self, spectrum: Reals) -> dict[str, float]:
        return {name: float(shares @ spectrum[bins]) for name, (bins, shares) in self._bands.items()}

    @cached_property
    def crest_db(self) -> float:
        """What the envelope passes a thousandth of the time, over its mean."""
        return to_db(float(self.envelope.powers[self.envelope.ccdf >= _PEAK_CHANCE][-1]))

    @cached_property
    def like_two_tones_db(self) -> float:
        """Two tones of this much more total power make their products at the same envelope levels."""
        powers, chances = self.envelope.powers, self.envelope.chances
        return to_db(float(chances @ powers**3 / (chances @ powers**2)) / _TWO_TONES_LOUDNESS)

    @cached_property
    def _coarse(self) -> tuple[np.ndarray, Reals, Reals]:
        """Each bin's place on a coarse axis, and on that the spectra of the signal and of its power."""
        offsets = self.envelope.offsets
        index = np.rint(offsets / np.abs(offsets).max() * _BEAT_BINS).astype(int) + _BEAT_BINS
        own, beats = (
            np.bincount(index, each, 2 * _BEAT_BINS + 1) for each in (self.envelope.own, self.envelope.beats())
        )
        return index, own.astype(float), beats.astype(float)

    def _beats(self, band: str) -> Beats | None:
        if not (rate_hz := self.signal.symbol_rate_hz):
            return None
        (index, own, beats), (bins, shares) = self._coarse, self._bands[band]
        powers = beats * np.correlate(np.bincount(index[bins], np.abs(shares), len(own)), own, "same")
        offsets_hz = np.linspace(-1, 1, len(own)) * np.abs(self.envelope.offsets).max() * rate_hz
        return beats_of(offsets_hz, powers, self.signal.width * rate_hz)

    def beats_for(self, ratio: Ratio) -> Beats | None:
        """Of the band, or the upper of the two bands, that the ratio's products fall in. None for an unknown rate."""
        return self.beats(_BANDS[ratio][1][-1])

    def excess_db(self, device: Device, weak: bool, band: str, input_dbm: float) -> float:
        """Give what memory adds to the model's products in a band."""
        if not device.models_memory:
            return 0.0
        return excess_db(device.memory, weak, self.beats(band), input_dbm + self.like_two_tones_db)

    def own_db(self, ratio: Ratio) -> float:
        """ACLR or regrowth of the signal itself."""
        above, below = _BANDS[ratio]
        return min(to_db(self._own[above]) - to_db(max(self._own[band] for band in below)), _HIGHEST_DB)

    def sides(self, device: Device, ratio: Ratio, model: Model, weak: bool, input_dbm: float) -> list[Point]:
        """Give the ratio on the lower and the upper side; or just one, for those within the signal."""
        output = self.through(model, weak, from_db(input_dbm))
        signal_dbm, (above, below) = to_db(output.signal_mw), _BANDS[ratio]
        total_dbm = signal_dbm + (0.0 if weak else to_db(1 + float(output.distortion.sum(dtype=float))))
        distortion = self._sums(output.distortion)
        overlap = dict.fromkeys(distortion, 0.0) if output.overlap is None else self._sums(output.overlap)
        if not self.signal.recording and len(below) == 2:  # its sides are alike, and their mean is the steadier
            distortion |= dict.fromkeys(below, sum(distortion[band] for band in below) / 2)
        if ratio == "regrowth" and (density := self._regrowth_density(output.distortion)) is not None:
            distortion |= dict.fromkeys(below, density * self._own[above])  # whose luck at the centre then cancels
        points = []
        for band in below:
            more = from_db(self.excess_db(device, weak, band, input_dbm))
            if ratio in ("ci", "evm"):
                wanted, added = 1.0, more * self._error_share(output, distortion[band], ratio)
                unwanted = added
            else:
                wanted = self._own[above] + (0.0 if weak else overlap[above] + distortion[above])
                added = more * distortion[band]
                unwanted = self._own[band] + math.sqrt(more) * overlap[band] + added
            ratio_db, added_db = (min(to_db(wanted) - to_db(each), _HIGHEST_DB) for each in (unwanted, added))
            points.append(Point(input_dbm, total_dbm, signal_dbm, ratio_db, added_db - _STEERING_DB))
        return points

    def _error_share(self, output: Output, in_band: float, ratio: Ratio) -> float:
        return output.error_share() if ratio == "evm" and output.error_share else in_band

    def both_signs(self, device: Device, ratio: Ratio, model: Model, weak: bool, input_dbm: float) -> list[list[Point]]:
        """`sides` for each sign that AM/PM may have. Only a user's waveform can tell the signs apart."""
        is_open = self.signal.recording and not (weak or device.phase_is_measured)
        models = [model, Mirrored(settled(model, from_db(input_dbm)))] if is_open else [model]
        return [self.sides(device, ratio, each, weak, input_dbm) for each in models]

    def criterion(self, device: Device, ratio: Ratio) -> Criterion:
        """Give the worst side, with the worse sign of AM/PM."""

        def point(model: Model, weak: bool, input_dbm: float) -> Point:
            found = (each for sides in self.both_signs(device, ratio, model, weak, input_dbm) for each in sides)
            return min(found, key=lambda each: each.ci_db)

        return Criterion(point, self.crest_db, name=NAMES[ratio], limiter_is_best=False)
