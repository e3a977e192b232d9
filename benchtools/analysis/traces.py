"""Two tones and their products in a saved spectrum."""

import math
from dataclasses import dataclass

import numpy as np

from benchtools.arrays import Reals
from benchtools.readings import product_name

_TONE_OVER_FLOOR_DB = 20.0
_TONES_WITHIN_DB = 10.0
_VALLEY_DB = 15.0


@dataclass(frozen=True)
class TraceLine:
    frequency_hz: float
    level_dbm: float
    floor_dbm: float = math.nan


def tone_inputs_dbm(input_dbm: Reals, output_dbm: Reals, tones_dbm: Reals) -> Reals:
    """The input per tone at which a one-tone curve, in rising order, gives these outputs per tone.

    Two tones of amplitude a have the envelope 2a cos t, so each comes out as the mean of g(2a cos t) cos t.
    AM/PM is left out. The gain holds below the curve, and the slope of its last few dB above it.
    """
    cosines = np.cos((np.arange(32) + 0.5) * np.pi / 64)
    drives_dbm = np.linspace(input_dbm[0] - 10, input_dbm[-1] + 10, 200)
    envelopes_dbm = drives_dbm[:, None] + 20 * np.log10(2 * cosines)
    outputs_dbm = np.interp(envelopes_dbm, input_dbm, output_dbm) + np.minimum(envelopes_dbm - input_dbm[0], 0)
    last_slope = (output_dbm[-1] - np.interp(input_dbm[-1] - 2, input_dbm, output_dbm)) / 2
    outputs_dbm += np.clip(last_slope, 0, 1) * np.maximum(envelopes_dbm - input_dbm[-1], 0)
    curve_dbm = np.maximum.accumulate(20 * np.log10(np.mean(10 ** (outputs_dbm / 20) * cosines, axis=1)))
    return np.asarray(tones_dbm - np.interp(tones_dbm, curve_dbm, curve_dbm - drives_dbm))


def strongest_line(frequencies_hz: Reals, levels_dbm: Reals) -> int:
    """The analyzer's own line at 0 Hz does not count."""
    first = 0
    if frequencies_hz[0] < frequencies_hz[1] - frequencies_hz[0]:
        rising = np.flatnonzero(np.diff(levels_dbm) > 0)
        first = int(rising[0]) + 1 if len(rising) else 0
    return first + int(np.argmax(levels_dbm[first:]))


def two_tone_lines(frequencies_hz: Reals, levels_dbm: Reals) -> dict[str, TraceLine]:
    """Empty unless two like tones stand clear, with room for a third-order product beside them."""
    first = strongest_line(frequencies_hz, levels_dbm)
    valleys_dbm = np.concatenate(
        [np.minimum.accumulate(levels_dbm[first::-1])[:0:-1], np.minimum.accumulate(levels_dbm[first:])]
    )
    apart = (levels_dbm > valleys_dbm + _VALLEY_DB) & (frequencies_hz > frequencies_hz[first] / 1.5)
    if not apart.any():
        return {}
    second = int(np.argmax(np.where(apart, levels_dbm, -np.inf)))
    low, high = sorted((first, second))
    spacing_hz, step_hz = frequencies_hz[high] - frequencies_hz[low], float(np.median(np.diff(frequencies_hz)))
    weakest_dbm = max(levels_dbm[first] - _TONES_WITHIN_DB, float(np.median(levels_dbm)) + _TONE_OVER_FLOOR_DB)
    if levels_dbm[second] < weakest_dbm or spacing_hz > frequencies_hz[low] / 2:
        return {}
    lines = {name: TraceLine(float(frequencies_hz[i]), float(levels_dbm[i])) for name, i in (("f1", low), ("f2", high))}
    for order in (3, 5, 7, 9):
        for side, tone, sign in (("lower", low, -1), ("upper", high, 1)):
            distance_hz = np.abs(frequencies_hz - frequencies_hz[tone] - sign * (order // 2) * spacing_hz)
            near = distance_hz <= min(max(order * step_hz, 0.02 * spacing_hz), spacing_hz / 4)
            beside = (distance_hz > spacing_hz / 5) & (distance_hz < spacing_hz / 2)
            if near.any() and beside.any() and distance_hz.min() <= step_hz:
                peak = int(np.argmax(np.where(near, levels_dbm, -np.inf)))
                if levels_dbm[peak] > levels_dbm[second] - 6:  # a third carrier, not a product
                    return {}
                lines[product_name(order, side)] = TraceLine(
                    float(frequencies_hz[peak]), float(levels_dbm[peak]), float(np.median(levels_dbm[beside]))
                )
    return lines if any(name.startswith("im3") for name in lines) else {}
