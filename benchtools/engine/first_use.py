"""`check --rf`: showing by measurement, with no DUT, that the instruments do what their profiles say."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from benchtools.bench.bench import Bench
from benchtools.bench.limits import MAX_CORRECTION_DB, Demand, Limits
from benchtools.bench.stimulus import Stimulus
from benchtools.engine.context import Engine, SweepPoint
from benchtools.engine.probe import UNDER_THE_SWEEP_DB, probe_gain
from benchtools.engine.sweep import OneTone, ProbeLimits
from benchtools.errors import BenchError
from benchtools.readings import PROBE_SWEEP, Reading
from benchtools.receivers.lines import Level, Line, Precision
from benchtools.receivers.swept.self_test import RfTrial, try_analyzer
from benchtools.units import format_hz

_TONE_DBM = -20.0  # every generator can give it, and every analyzer can take it
_UNDER_LIMITS_DB = 10.0  # a driver on trial may set a wrong level
_NO_DUT_DB = 10.0  # more gain than this is an amplifier, and no error in the losses
_LEVEL_STEPS_DB = {1.0: 0.3, 10.0: 1.0, 20.0: 1.0}
"""Each step down, with the error allowed: what a generator's and an analyzer's data sheets add up to."""
_RETUNE_HZ = 1e6  # far more than a search covers, so a source that did not move shows
_RETUNE_ERROR_HZ = 30.0  # a reference that is 20 ppm off, and the search's own error
_OFF_DB = 30.0  # any generator's RF switch isolates better than this
_PRECISION = Precision(0.05, 1.0, is_rough=True)  # enough to see a small step in level


def demands(limits: Limits, frequency_hz: float) -> list[Demand]:
    """Ask for one tone from each source in turn, well under every limit."""
    found = []
    for source in range(len(limits.bench.config.sources)):
        for tone_hz in (frequency_hz, frequency_hz + _RETUNE_HZ):
            tone = Stimulus((tone_hz,), _TONE_DBM, source)
            exposures = limits.at_input(tone) + limits.at_output(_TONE_DBM, _TONE_DBM, tone_hz)
            tone = tone.at(_TONE_DBM - max(0.0, *(each.excess_db + _UNDER_LIMITS_DB for each in exposures)))
            found.append(Demand(tone, "the test's level", tone.tone_dbm, tone.tone_dbm, tone_hz))
    return found


def try_with_rf(bench: Bench, tones: list[Stimulus]) -> Iterator[RfTrial]:
    """`tones` holds one for each source."""
    engine, gains_db = Engine(bench, _refuse_a_dut), list[float]()
    for tone in tones:
        limits = ProbeLimits(tone.tone_dbm - UNDER_THE_SWEEP_DB, math.inf)
        point, one_tone = SweepPoint(PROBE_SWEEP, tone.centre_hz), OneTone(tone.centre_hz, tone.first_source)
        line = Line("tone", probe_gain(engine, point, one_tone, tone, limits, closely=True).seen_hz[0], _PRECISION)
        yield from _try_source(engine, tone, line, gains_db)
    bench.apply(tone)
    yield from try_analyzer(bench, engine.receiver, line)


def _refuse_a_dut(reading: Reading) -> None:
    gain_db = reading.level_dbm - reading.input_dbm
    if reading.role == "probe" and not reading.bound and gain_db > _NO_DUT_DB:
        raise BenchError(
            f"{reading.line.replace('_', ' ').capitalize()} arrives {gain_db:.0f} dB stronger than the bench file says,"
            " so the level was not raised. Take the DUT out, or correct the losses."
        )


def _try_source(engine: Engine, tone: Stimulus, line: Line, gains_db: list[float]) -> Iterator[RfTrial]:
    """`gains_db` collects what each source showed. A pad in the DUT's place takes as much from all."""
    bench, receiver = engine.bench, engine.receiver
    trial = partial(RfTrial, f"source {tone.first_source + 1}")

    def read() -> Level:
        return receiver.read([line], lambda *_: None)[0]

    receiver.prepare_for_self_test(tone, line.frequency_hz)
    bench.apply(tone)
    top_dbm = read().level_dbm
    gain_db = top_dbm - tone.tone_dbm
    gains_db.append(gain_db)
    is_like_the_first, words = abs(gain_db - gains_db[0]) <= MAX_CORRECTION_DB, ""
    if not is_like_the_first:
        words = f", where source 1 gave {gains_db[0]:+.2f}"
    elif gain_db < -MAX_CORRECTION_DB:
        words = f", which is right only with a pad of {-gain_db:.0f} dB in the DUT's place"
    is_ok = gain_db <= MAX_CORRECTION_DB and is_like_the_first
    yield trial("level", is_ok, f"{gain_db:+.2f} dB from what the declared losses give{words}")

    fallen_db = {}
    for step_db in _LEVEL_STEPS_DB:
        if tone.tone_dbm - step_db >= bench.permit.lowest_tone_dbm(tone):
            bench.apply(tone.at(tone.tone_dbm - step_db))
            fallen_db[step_db] = top_dbm - read().level_dbm
    yield trial(
        "level steps",
        bool(fallen_db) and all(abs(fall - step) <= _LEVEL_STEPS_DB[step] for step, fall in fallen_db.items()),
        ", ".join(f"{step:g} dB gave {fall:.2f}" for step, fall in fallen_db.items()) or "it can go no lower",
    )

    found_hz = []
    for shift_hz in (_RETUNE_HZ, 0.0):
        bench.apply(replace(tone, frequencies_hz=(tone.centre_hz + shift_hz,)))
        found_hz.append(receiver.search.locate(line.frequency_hz + shift_hz, _RETUNE_HZ / 10) or math.nan)
    moved_hz = found_hz[0] - found_hz[1]
    seen = "the tone was not found there" if math.isnan(moved_hz) else f"it moved by {moved_hz:,.0f} Hz"
    is_ok = abs(moved_hz - _RETUNE_HZ) <= _RETUNE_ERROR_HZ
    yield trial("frequency", is_ok, f"tuned up {format_hz(_RETUNE_HZ)}, {seen}")

    bench.off()
    left = read()
    words = f"the tone fell by {'more than ' * left.bound}{top_dbm - left.level_dbm:.0f} dB"
    yield trial("RF off", top_dbm - left.level_dbm >= _OFF_DB, words)
