"""The rules by which any level rises, and by which a rise is stopped."""

import math
from collections.abc import Sequence

from benchtools.bench.bench import Bench
from benchtools.bench.stimulus import Stimulus
from benchtools.errors import BenchError, NoToneError
from benchtools.receivers.lines import Level
from benchtools.units import format_hz

LONGEST_RISE_DB = 20.0
"""Not even a step that is safe at any gain is longer, so that a fault in the cabling shows before it does harm."""
FINEST_DB = 0.01
"""Levels are set to this resolution."""
FOLLOWS_DB = 4.0
"""A line whose gain changes by more than this, beyond what compression explains, is not the tone that was applied."""
_ANY_GAIN_DB = 80.0  # more than any one amplifier has without oscillating
_STEPS_TO_THE_LIMIT = 8  # so the limit holds even if the output suddenly rises 8 dB for each dB, as class C's does
_SHORT_STEP_DB = (0.5, 1.0)  # the shortest that is worth a reading, and the longest once dut.max_gain is no guard
_GAIN_READING_DB = 0.1  # a gain may read this far over dut.max_gain, beside its noise
_UNCORRECTED_DB = 0.3  # and this much more if the attenuator's error has not been measured
_FLAT_DB_PER_DB, _FLAT_OVER_DB = 0.05, 2.0  # an output that rises less than this is within 0.1 dB of saturation

Curve = Sequence[tuple[float, float]]
"""Input and output at each level."""


def most_gain_db(bench: Bench) -> float:
    """Give what is assumed of a DUT at a level or a frequency where it has not been measured."""
    gain_db = bench.limits.procedure.dut.max_gain
    return _ANY_GAIN_DB if gain_db is None else gain_db


def longest_rise_db(bench: Bench, reached: Stimulus) -> float:
    """Give how far the level may rise above the highest that has been read.

    A step that is safe at `dut.max_gain`, or at `dut.psat`, is always allowed. Any other is a small share of the way
    to the output's limits, and a smaller one where the gain has been seen to expand.
    """
    dut = bench.limits.procedure.dut
    if dut.psat is not None and not bench.permit.passed_at_output(Stimulus((reached.centre_hz,), 0.0), dut.psat):
        return LONGEST_RISE_DB
    room_db = bench.permit.highest_output_dbm(reached) - reached.tone_dbm
    left_db = room_db - bench.gains.highest_gain_db(reached.total_dbm)
    steepest = max(_STEPS_TO_THE_LIMIT, 2 * (1 + bench.gains.expansion(reached.total_dbm)))
    short_db = max(left_db / steepest, _SHORT_STEP_DB[0])
    if dut.max_gain is not None:
        short_db = min(short_db, _SHORT_STEP_DB[1])
    return min(max(short_db, room_db - most_gain_db(bench)), LONGEST_RISE_DB)


def highest_allowed_dbm(bench: Bench, now: Stimulus, wanted_dbm: float) -> float:
    """Give the wanted level of each tone, or the nearest that the limits allow at the gain measured so far.

    `now` is known to be allowed.
    """
    low_dbm, high_dbm = min(now.tone_dbm, wanted_dbm), min(wanted_dbm, bench.permit.highest_tone_dbm(now))
    if high_dbm <= low_dbm or bench.permit.allows(now.at(high_dbm)):
        return high_dbm
    while high_dbm - low_dbm > FINEST_DB:
        middle_dbm = (low_dbm + high_dbm) / 2
        if bench.permit.allows(now.at(middle_dbm)):
            low_dbm = middle_dbm
        else:
            high_dbm = middle_dbm
    return low_dbm


def rounded_down_dbm(level_dbm: float, step_db: float = FINEST_DB) -> float:
    return round(math.floor(level_dbm / step_db + 1e-6) * step_db, 2)


def peak_output_dbm(bench: Bench, stimulus: Stimulus) -> float:
    """Foresee the peak at the DUT's output, as far as the DUT and the load's limit let it go."""
    output_dbm = stimulus.peak_dbm + bench.gains.nearest(stimulus.total_dbm)[1]
    allowed_dbm = bench.permit.highest_output_dbm(stimulus) + stimulus.peak_dbm - stimulus.tone_dbm
    psat_dbm = bench.limits.procedure.dut.psat
    return min(output_dbm, allowed_dbm, math.inf if psat_dbm is None else psat_dbm)


def check_output(bench: Bench, total_dbm: float, gain_db: float, level: Level, is_rough: bool) -> None:
    """Stop the run if what is on has passed a limit, or shows more gain than the DUT can have.

    `total_dbm` is the output of all its tones, and `level` the reading of the strongest.
    """
    assert bench.stimulus
    noise_db = (3 * level.uncertainty_db if math.isfinite(level.uncertainty_db) else 0.0) + _UNCORRECTED_DB * is_rough
    passed = bench.permit.passed_at_output(bench.stimulus, total_dbm - noise_db)
    most_db = bench.limits.procedure.dut.max_gain
    problems = []
    if passed:
        what = passed.what.replace("would see", "saw").replace("would deliver", "delivered")
        problems.append(
            f"A limit was passed: {what} {passed.level_dbm + noise_db:.1f} dBm, above {passed.limit_name} ="
            f" {passed.limit_dbm:.1f} dBm, because the gain leapt to {gain_db:.1f} dB. RF is off. Check the load and"
            " the pads. Then give dut.max_gain, and keep to levels that are safe at it."
        )
        bench.warn("limit-passed", problems[0])
    if most_db is not None and gain_db > most_db + _GAIN_READING_DB + noise_db:
        problems.append(
            f"The gain is {gain_db:.1f} dB, above dut.max_gain = {most_db:.1f} dB. Look for a missing pad, a wrong "
            "loss or an oscillation; or raise dut.max_gain."
        )
    if problems:
        raise BenchError(" ".join(problems))


def check_tone(bench: Bench, source: int, output_hz: float, input_dbm: float, gain_db: float | None) -> None:
    """Refuse to go on from a tone that was not seen (`gain_db` is None), or that is too weak to be believed."""
    if gain_db is None or gain_db < bench.limits.procedure.dut.min_gain:
        problem = "is not visible" if gain_db is None else f"shows a gain of only {gain_db:.0f} dB"
        also = "the converter's offset and LO, " if bench.limits.procedure.converter else ""
        raise NoToneError(
            f"The tone of source {source + 1} {problem} at {format_hz(output_hz)}, with {input_dbm:.1f} dBm at the"
            f" DUT's input, so the level was not raised. Check {also}the cables and the DUT's supply"
            + ("." if gain_db is None else "; lower dut.min_gain if the DUT really is that lossy.")
        )


def check_not_fallen(bench: Bench, level: Level, gain_db: float) -> None:
    """Stop the run if a fundamental has gone missing: raising the drive would not bring it back."""
    assert bench.stimulus
    total_dbm = bench.stimulus.total_dbm
    below_dbm, before_db = bench.gains.nearest(total_dbm)
    # Past saturation a tube's output falls about as fast as its drive rises.
    if level.bound or gain_db < before_db - 2 * max(total_dbm - below_dbm, 0.0) - FOLLOWS_DB:
        raise BenchError(
            f"The carrier at {format_hz(round(level.line_hz))} has fallen by {before_db - gain_db:.0f} dB or more, so"
            " the level was not raised. Look for a loose cable, or a DUT that has shut down."
        )


def is_spoilt(bench: Bench, input_dbm: float, frequency_hz: float, fundamentals: Sequence[Level]) -> bool:
    """Say, with a warning, whether a source or the analyzer has run out of range at this level."""
    flags = frozenset().union(*(level.flags for level in fundamentals))
    if "level-warning" in flags:  # it concerns this level alone
        flags -= {"level-warning", "unlevelled"}
    if "unlevelled" in flags:
        bench.warn(
            "unlevelled",
            f"A source is unlevelled at {input_dbm:.1f} dBm, so the sweep ended there. Cut its path's loss, or add a"
            " booster.",
            frequency_hz,
        )
    if "overload" in flags:
        bench.warn(
            "overload",
            f"The analyzer is overloaded at full attenuation at {input_dbm:.1f} dBm, so the sweep ended there. Add a"
            " pad.",
            frequency_hz,
        )
    return bool(flags)


def is_saturated(curve: Curve) -> bool:
    input_dbm, output_dbm = curve[-1]
    earlier = [point for point in curve if point[0] <= input_dbm - _FLAT_OVER_DB + 1e-6]
    return bool(earlier) and output_dbm - earlier[-1][1] < _FLAT_DB_PER_DB * (input_dbm - earlier[-1][0])
