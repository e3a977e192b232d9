"""Two tones and their products in a saved spectrum."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from benchtools.arrays import Indices, Reals
from benchtools.readings import product_name
from benchtools.units import format_hz

_TONE_OVER_FLOOR_DB = 20.0
_TONES_WITHIN_DB = 10.0
_RIVALS_WITHIN_DB = 30.0
_MOST_RIVALS = 5
_VALLEY_DB = 15.0
_CARRIER_DB = 6.0  # a line this near the tones in level is no product
_TOP_DB = 0.3
_SKIRT_UNDER_DB = 13.0
_PRODUCT_OVER_FLOOR_DB = 10.0


@dataclass(frozen=True)
class TraceLine:
    frequency_hz: float
    level_dbm: float
    floor_dbm: float = math.nan


def tone_inputs_dbm(input_dbm: Reals, output_dbm: Reals, tones_dbm: Reals) -> Reals:
    """Give the input per tone at which a one-tone curve, in rising order, gives these outputs per tone.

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
    """Give the index of a trace's highest point. The analyzer's own line at 0 Hz does not count."""
    first = 0
    if frequencies_hz[0] < frequencies_hz[1] - frequencies_hz[0]:
        rising = np.flatnonzero(np.diff(levels_dbm) > 0)
        first = int(rising[0]) + 1 if len(rising) else 0
    return first + int(np.argmax(levels_dbm[first:]))


def _peaks(levels_dbm: Reals) -> Indices:
    return 1 + np.flatnonzero((levels_dbm[1:-1] > levels_dbm[:-2]) & (levels_dbm[1:-1] >= levels_dbm[2:]))


def _strong_lines(frequencies_hz: Reals, levels_dbm: Reals) -> list[int]:
    """Give the separate lines that could be tones, the strongest first. A harmonic or the line at 0 Hz is none."""
    first = strongest_line(frequencies_hz, levels_dbm)
    weakest_dbm = max(levels_dbm[first] - _RIVALS_WITHIN_DB, float(np.median(levels_dbm)) + _TONE_OVER_FLOOR_DB)
    peaks = _peaks(levels_dbm)
    peaks = peaks[levels_dbm[peaks] >= weakest_dbm]
    near = [int(peak) for peak in peaks if 1 / 1.5 < frequencies_hz[peak] / max(frequencies_hz[first], 1.0) < 1.5]
    distinct: list[int] = []
    for peak in sorted(near, key=lambda peak: -levels_dbm[peak]):
        if len(distinct) == _MOST_RIVALS:
            break
        valleys_dbm = (levels_dbm[min(peak, other) : max(peak, other)].min() for other in distinct)
        if all(valley_dbm < levels_dbm[peak] - _VALLEY_DB for valley_dbm in valleys_dbm):
            distinct.append(peak)
    return distinct


def _skirt_dbm(levels_dbm: Reals, tone: int, product: int, reach: int) -> float:
    """Give what the strongest other line within `reach` bins puts on a product. A tone shows the filter's shape."""
    start = max(product - reach, 0)
    peaks = start + _peaks(levels_dbm[start : product + reach + 1])
    others = [int(peak) for peak in peaks if abs(peak - product) > 1 and levels_dbm[peak] > levels_dbm[product]]
    shapes = (np.clip(tone + product - other, 0, len(levels_dbm) - 1) for other in others)
    skirts = (levels_dbm[other] + levels_dbm[at] - levels_dbm[tone] for other, at in zip(others, shapes, strict=True))
    return float(max(skirts, default=-np.inf))


def _lines_of(frequencies_hz: Reals, levels_dbm: Reals, low: int, high: int) -> tuple[dict[str, TraceLine], list[str]]:
    """Give the lines, if these two are the tones; and the products that a spur covers."""
    spacing_hz, step_hz = frequencies_hz[high] - frequencies_hz[low], float(np.median(np.diff(frequencies_hz)))
    if abs(levels_dbm[high] - levels_dbm[low]) > _TONES_WITHIN_DB or spacing_hz > frequencies_hz[low] / 2:
        return {}, []
    lines = {name: TraceLine(float(frequencies_hz[i]), float(levels_dbm[i])) for name, i in (("f1", low), ("f2", high))}
    # A tone's frequency is known to a bin, or to the width of its top where the filter is wider.
    top_hz = step_hz * np.count_nonzero(levels_dbm[low : (low + high) // 2] > levels_dbm[low] - _TOP_DB)
    covered = []
    for order, (side, tone, sign) in itertools.product((3, 5, 7, 9), (("lower", low, -1), ("upper", high, 1))):
        distance_hz = np.abs(frequencies_hz - frequencies_hz[tone] - sign * (order // 2) * spacing_hz)
        near = distance_hz <= min(0.51 * (order + 1) * max(top_hz, step_hz), spacing_hz / 4)
        beside = (distance_hz > spacing_hz / 5) & (distance_hz < spacing_hz / 2)
        if not (near.any() and beside.any() and distance_hz.min() <= step_hz):
            continue
        peak, floor_dbm = int(np.argmax(np.where(near, levels_dbm, -np.inf))), float(np.median(levels_dbm[beside]))
        if levels_dbm[peak] > min(levels_dbm[low], levels_dbm[high]) - _CARRIER_DB:  # a third carrier, not a product
            return {}, []
        skirt_dbm = _skirt_dbm(levels_dbm, tone, peak, round(spacing_hz / step_hz / 3))
        is_on_a_slope = (
            levels_dbm[max(peak - 1, 0) : peak + 2].max() > levels_dbm[peak] > floor_dbm + _PRODUCT_OVER_FLOOR_DB
        )
        if is_on_a_slope or skirt_dbm > max(levels_dbm[peak] - _SKIRT_UNDER_DB, floor_dbm):
            covered.append(product_name(order, side))
        else:
            lines[product_name(order, side)] = TraceLine(
                float(frequencies_hz[peak]), float(levels_dbm[peak]), floor_dbm
            )
    return lines if any(name.startswith("im3") for name in lines) else {}, covered


def _evidence_db(lines: dict[str, TraceLine]) -> float:
    """Give how far the weaker IM3 stands out of the floor. The right pair of lines has one on each side."""
    return min(line.level_dbm - line.floor_dbm for name, line in lines.items() if name.startswith("im3"))


def two_tone_lines(frequencies_hz: Reals, levels_dbm: Reals) -> tuple[dict[str, TraceLine], list[str]]:
    """Find two like tones and their products. Also says what else was in the way.

    There are no lines unless such tones stand clear, with room for a third-order product beside them. One more strong
    line, such as a carrier leak, is passed over if the products show which two are the tones.
    """
    strong, found = _strong_lines(frequencies_hz, levels_dbm), []
    for pair in itertools.combinations(strong, 2):
        rivals = [i for i in strong if i not in pair and levels_dbm[i] > levels_dbm[list(pair)].min() - _CARRIER_DB]
        lines, covered = _lines_of(frequencies_hz, levels_dbm, min(pair), max(pair))
        if lines and len(rivals) < 2:
            found.append((_evidence_db(lines) > _PRODUCT_OVER_FLOOR_DB, lines, covered, rivals, pair))
    # With no products to go by, only the two strongest lines can be the tones, and only if nothing rivals them.
    shown = [each for each in found if each[0]] or [
        each for each in found if list(each[4]) == strong[:2] and not each[3]
    ]
    if not shown:
        return {}, []
    _, lines, covered, rivals, _ = shown[0]
    remarks = [
        f"the line at {format_hz(round(frequencies_hz[i]))} was taken for a leak or a spur, not a tone" for i in rivals
    ]
    remarks += [
        f"a spur lies too near the {name[4:]} IM3, so only the other was used" for name in covered if name[2] == "3"
    ]
    return lines, remarks
