"""First RF: find each tone at a harmless level, and learn the gain before anything rises."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchtools.bench.bench import Bench
from benchtools.bench.consent import ASK_ABOVE_DBM, Question
from benchtools.bench.reading.lines import LONE_CLEAR_HZ, Level, Line
from benchtools.bench.reading.receiver import Receiver
from benchtools.bench.reading.search import FINEST_RBW_HZ, locate, visible
from benchtools.bench.stimulus import Stimulus
from benchtools.bench.sweeps.plan import Place
from benchtools.errors import BenchError, NoToneError, RejectedError
from benchtools.instruments.comb import Comb
from benchtools.instruments.traces import Trace
from benchtools.readings import Reading
from benchtools.units import format_hz, from_db, to_db

PROBE_BELOW_DB = 20.0
LAST_PROBE_BELOW_DB = 10.0
LONGEST_RISE_DB = 20.0
_ANY_GAIN_DB = 80.0
_WITHOUT_MAX_GAIN = "A DUT of high gain could pass a limit before its gain is known, unless dut.max_gain is given."
_CENTRING_SPAN_HZ = 2e6
_REFERENCE_ERROR = 20e-6
_LEAST_SEARCH_HZ = 200e3
_CONVERTER_SEARCH_HZ = 2e6
_NARROW_SEARCH_HZ = 3e3
_ROUGH_RBW_HZ = 1e3
_UNSEEN_BELOW_DBM = -30.0  # at the analyzer, a tone that full attenuation hides is weaker than this
_READING_S = 0.3
_WAVEFORM_LEVEL_DB = 1.0
_LOCKED_HZ = 1.0
_NEAR_HZ = 30.0  # a rough search places a clear tone better than this
_FOLLOWS_DB = 4.0
_NO_SPUR_DBM = -20.0  # at the DUT's output
_WEAKEST_AT_METER_DBM = -45.0


@dataclass(frozen=True)
class Probe:
    offset_hz: float
    """From where the tone should be to where the analyzer sees it."""
    gain_db: float
    is_levelled: bool
    """The source did not doubt its level."""
    tone_dbm: float
    """The input at which the gain was read."""
    uncertainty_db: float


def most_gain_db(bench: Bench) -> float:
    """What is assumed of a DUT at a frequency where it has not been probed."""
    gain_db = bench.limits.procedure.dut.max_gain
    return _ANY_GAIN_DB if gain_db is None else gain_db


def look_elsewhere(receiver: Receiver, output_hz: float) -> None:
    """A tone that is not where it should be may be somewhere else, and the next step 20 dB stronger."""
    bench, limits = receiver.bench, receiver.bench.limits

    def widest_sweep() -> Trace | None:
        for share in (1.0, 0.2):  # as wide as this analyzer reaches
            try:
                return bench.sweep(receiver.attenuator.settings(output_hz, 3e5, float(round(share * output_hz, -3))))
            except RejectedError:
                receiver.analyzer.forget_settings()
        return None

    if (trace := bench.observe(widest_sweep)) is None:
        bench.warn("guard-weakened", f"{receiver.analyzer} took no wide sweep, so no oscillation was looked for.")
        return
    peak = int(trace.powers_mw.argmax())
    dilution = 1 + trace.span_hz / len(trace.powers_mw) / trace.rbw_hz  # a point is the mean over its bucket
    next_dbm = to_db(trace.powers_mw[peak] * dilution) + receiver.loss_db(output_hz) + PROBE_BELOW_DB
    too_strong = next_dbm > ASK_ABOVE_DBM or any(
        e.excess_db > 0 for e in limits.at_output(next_dbm, next_dbm, output_hz)
    )
    if trace.overloaded or (too_strong and visible(trace)[peak]):
        raise BenchError(
            f"There is no tone at {format_hz(output_hz)}, but a strong signal near"
            f" {format_hz(round(trace.frequencies_hz[peak], -6))}, so the level was raised no further. Look for an"
            " oscillation, or check the converter's offset."
        )


def begin_low(bench: Bench, lowest: Stimulus, usual_dbm: float, safe_dbm: float, risk: str) -> None:
    """Where a source cannot go as low as first RF should be: warn, and ask if it cannot go as low as is safe."""
    if lowest.tone_dbm <= min(usual_dbm, safe_dbm) + 0.01:
        return
    message = (
        f"Source {lowest.first_source + 1} cannot go below {lowest.tone_dbm:.1f} dBm at the DUT's input, so first RF is"
        f" {lowest.tone_dbm - min(usual_dbm, safe_dbm):.0f} dB stronger than it should be."
    )
    if lowest.tone_dbm > safe_dbm + 0.01:
        message += f" {risk}"
        bench.notices.ask(Question(message, "first RF", "input", lowest.tone_dbm))
    bench.warn("guard-weakened", f"{message} A pad after the source mends that.")


def _ladder(bench: Bench, stimulus: Stimulus, output_hz: float, most_output_dbm: float) -> list[float]:
    """It starts so low that even a DUT of any gain harms nothing, and ends below the plan's first level."""
    gain_db = bench.limits.procedure.dut.max_gain
    peak_dbm = stimulus.peak_dbm + most_gain_db(bench)
    excess_db = max((e.excess_db for e in bench.limits.at_output(peak_dbm, peak_dbm, output_hz)), default=0.0)
    excess_db = max(excess_db, peak_dbm - ASK_ABOVE_DBM)
    first_db = max(excess_db, stimulus.tone_dbm + most_gain_db(bench) - most_output_dbm)
    below_db = [*np.arange(first_db, PROBE_BELOW_DB + 1, -LONGEST_RISE_DB), PROBE_BELOW_DB, LAST_PROBE_BELOW_DB]
    lowest_dbm = min(bench.permit.lowest_tone_dbm(stimulus), stimulus.tone_dbm)
    safe_dbm = stimulus.tone_dbm - excess_db if gain_db is None else math.inf
    begin_low(bench, stimulus.at(lowest_dbm), stimulus.tone_dbm - PROBE_BELOW_DB, safe_dbm, _WITHOUT_MAX_GAIN)
    return sorted({round(max(stimulus.tone_dbm - float(below), lowest_dbm), 2) for below in below_db})


def _make_ready(receiver: Receiver, step: Stimulus, output_hz: float) -> None:
    """Full attenuation for as long as nothing is known of the gain near this frequency."""
    bench = receiver.bench
    if bench.gains:
        bench.ask_if_above(step.peak_dbm + bench.gains.nearest(step.total_dbm)[1], "output")
        if receiver.steps.are_begun:
            receiver.attenuator.expect_carrier(step, output_hz)
        else:  # the first close reading is best taken where the analyzer's accuracy is specified
            receiver.attenuator.expect_output_of(step, output_hz, receiver.analyzer.reference_attenuation_db)
    else:
        receiver.attenuator.expect_anything(output_hz, is_full=not receiver.steps.are_begun)


def _first_sight(receiver: Receiver, output_hz: float, search_hz: float, is_last_chance: bool) -> float | None:
    """Roughly where the tone is."""
    look = partial(locate, receiver, output_hz, finest_rbw_hz=_ROUGH_RBW_HZ)
    if (found_hz := look(search_hz)) is not None:
        return found_hz
    look_elsewhere(receiver, output_hz)
    # Nothing shows at full attenuation, so less is safe.
    receiver.attenuator.expect(receiver.loss_db(output_hz) + _UNSEEN_BELOW_DBM, output_hz)
    if (found_hz := look(search_hz)) is None and is_last_chance:
        return look(search_hz, resolution=600.0) or look(min(_NARROW_SEARCH_HZ, search_hz))
    return found_hz


@dataclass(frozen=True)
class _Sighting:
    tone_dbm: float
    level: Level

    @property
    def gain_db(self) -> float:
        return self.level.level_dbm - self.tone_dbm

    def follows(self, before: "_Sighting | None") -> bool:
        """Noise or a spur does not rise with the source."""
        if self.level.bound or before is None:
            return not self.level.bound
        return self.level.level_dbm >= before.level.level_dbm + 2 or abs(self.gain_db - before.gain_db) <= _FOLLOWS_DB


def _sight(
    receiver: Receiver, step: Stimulus, output_hz: float, is_converter: bool, is_top: bool, before: _Sighting | None
) -> _Sighting | None:
    """Find the tone, or take it where it was before, and read it: closely at the top of the ladder."""
    search_hz = max(_CONVERTER_SEARCH_HZ if is_converter else _LEAST_SEARCH_HZ, 2 * _REFERENCE_ERROR * output_hz)
    clear_hz = float(step.comb.raster_hz) if isinstance(step.comb, Comb) else LONE_CLEAR_HZ
    search_hz = min(search_hz, clear_hz) if step.comb else search_hz
    found_hz = before.level.line_hz if before else _first_sight(receiver, output_hz, search_hz, is_top)
    if found_hz is None:
        return None
    if receiver.is_placed(step.first_source, max(step.centre_hz, output_hz)) and abs(found_hz - output_hz) < _NEAR_HZ:
        found_hz = output_hz
    elif is_top:
        found_hz = locate(receiver, found_hz, min(2 * _ROUGH_RBW_HZ, clear_hz), 60.0) or found_hz
    if is_top:
        _centre_preselector(receiver, found_hz)
    expected_dbm = step.tone_dbm + before.gain_db if before else None
    line = Line("tone", found_hz, clear_hz)
    level = receiver.read(line, 0.05 if is_top else 0.3, _READING_S, expected_dbm, is_rough=not is_top)
    return _Sighting(step.tone_dbm, level)


def _centre_preselector(receiver: Receiver, tone_hz: float) -> None:
    """Only on a tone that stands clear in a wide sweep, and before any close reading, since it moves the gain."""

    def centre() -> None:
        if visible(receiver.bench.sweep(receiver.attenuator.settings(tone_hz, 3e4, _CENTRING_SPAN_HZ))).any():
            receiver.analyzer.centre_preselector(tone_hz)

    if receiver.needs_centring(tone_hz) and not receiver.steps.are_begun:
        receiver.bench.observe(centre)


def probe(
    receiver: Receiver,
    place: Place,
    stimulus: Stimulus,
    output_hz: float,
    *,
    is_converter: bool = False,
    most_output_dbm: float = math.inf,
) -> Generator[Reading, None, Probe]:
    """Climb toward `stimulus`, the plan's lowest level, with one tone or with a comb watched at one tone.

    Whatever the gain, the tone comes out no stronger than `most_output_dbm`, and the climb ends 20 dB under that.
    """
    bench, source = receiver.bench, stimulus.first_source
    bench.off()
    bench.permit.retune(output_hz)
    receiver.attenuator.begin_sweep(None)
    rungs_dbm, last = _ladder(bench, stimulus, output_hz, most_output_dbm), None
    top_dbm = rungs_dbm[-1]
    while rungs_dbm:
        step, was_blind = stimulus.at(rungs_dbm.pop(0)), last is None
        if last and bench.permit.foreseen_output(step):
            break
        _make_ready(receiver, step, output_hz)
        bench.apply(step, probing=True)
        seen = _sight(receiver, step, output_hz, is_converter, is_top := step.tone_dbm == top_dbm, last)
        if seen:
            yield place.reading(step.tone_dbm, f"source_{source + 1}", seen.level, "probe")
        last = seen if seen and seen.follows(last) else None
        if last is None and seen and not seen.level.bound and seen.level.level_dbm > _NO_SPUR_DBM:
            raise BenchError(
                f"The output at {format_hz(output_hz)} stays near {seen.level.level_dbm:.1f} dBm as the input rises to"
                f" {seen.tone_dbm:.1f} dBm, so the DUT is saturated already, or oscillates. Use lower levels."
            )
        if last is None:  # it is looked for anew at the next level
            bench.permit.retune(output_hz)
            continue
        bench.gains.note(step.total_dbm, last.gain_db)
        # A first sighting is made at any attenuation, whose error is unknown. If it is at the top, that is read again.
        if was_blind or not is_top:
            top_dbm = min(top_dbm, max(round(most_output_dbm - PROBE_BELOW_DB - last.gain_db, 2), step.tone_dbm))
            rungs_dbm = sorted({top_dbm, *(each for each in rungs_dbm if each < top_dbm)})
    check_tone(bench, source, output_hz, top_dbm, last.gain_db if last else None)
    assert last
    offset_hz = _offset_hz(receiver, last.level, stimulus, output_hz, is_converter)
    return Probe(
        offset_hz, last.gain_db, "unlevelled" not in last.level.flags, last.tone_dbm, last.level.uncertainty_db
    )


def check_tone(bench: Bench, source: int, output_hz: float, input_dbm: float, gain_db: float | None) -> None:
    """Refuse to go on from a tone that was not seen (`gain_db` is None), or whose gain is not to be believed."""
    if gain_db is None or gain_db < bench.limits.procedure.dut.min_gain:
        problem = "is not visible" if gain_db is None else f"shows a gain of only {gain_db:.0f} dB"
        raise NoToneError(
            f"The tone of source {source + 1} {problem} at {format_hz(output_hz)}, with {input_dbm:.1f} dBm at the"
            " DUT's input, so the level was not raised. Check the cables and the DUT's supply"
            + ("." if gain_db is None else "; lower dut.min_gain if the DUT really is that lossy.")
        )
    check_gain(bench, gain_db)


def _offset_hz(receiver: Receiver, tone: Level, stimulus: Stimulus, output_hz: float, is_converter: bool) -> float:
    """Zero unless the tone is off frequency beyond doubt. A weak one cannot be placed as finely as a strong one."""
    offset_hz, finest_hz = tone.line_hz - output_hz, receiver.analyzer.rbw_at_most(FINEST_RBW_HZ)
    noise_over_tone = from_db(tone.floor_dbm - tone.level_dbm) * finest_hz / tone.rbw_hz
    noise_hz, locked_hz = 3 * finest_hz * math.sqrt(noise_over_tone), max(_LOCKED_HZ, finest_hz / 50)
    source, highest_hz = stimulus.first_source, max(stimulus.centre_hz, output_hz)
    if abs(offset_hz) < max(locked_hz, noise_hz):
        if not receiver.is_placed(source, highest_hz):  # a reference's error grows with the frequency
            receiver.placed_hz[source] = highest_hz * locked_hz / max(abs(offset_hz) + noise_hz, locked_hz / 10)
        return 0.0
    if not receiver.unlocked:
        receiver.bench.warn(
            "off-frequency",
            f"The tone of source {source + 1} is {offset_hz:+.0f} Hz off. It was followed, at some cost in"
            f" sensitivity. Lock all instruments{' and the LO' if is_converter else ''} to one 10 MHz reference.",
        )
    receiver.unlocked = True
    return offset_hz


def check_waveform_level(waveform_gain_db: float, cw_gain_db: float) -> None:
    """How a generator levels a waveform is not to be taken on trust: it must show the gain that CW shows."""
    if abs(waveform_gain_db - cw_gain_db) > _WAVEFORM_LEVEL_DB:
        raise BenchError(
            f"The waveform comes out {waveform_gain_db - cw_gain_db:+.1f} dB from the level of a CW tone of the same "
            "power, so it was not raised. Check the generator's ALC, and that the band is flat."
        )


def check_gain(bench: Bench, gain_db: float) -> None:
    most_db = bench.limits.procedure.dut.max_gain
    if most_db is not None and gain_db > most_db + 0.1:
        raise BenchError(
            f"The gain is {gain_db:.1f} dB, above dut.max_gain = {most_db:.1f} dB. Look for a missing pad, a wrong "
            "loss or an oscillation; or raise dut.max_gain."
        )


def note_carrier(bench: Bench, level: Level, gain_db: float) -> None:
    """Record a carrier's gain for the next step. One that has gone missing stops the run."""
    assert bench.stimulus
    total_dbm = bench.stimulus.total_dbm
    below_dbm, before_db = bench.gains.nearest(total_dbm)
    # Past saturation a tube's output falls about as fast as its drive rises.
    if level.bound or gain_db < before_db - 2 * max(total_dbm - below_dbm, 0.0) - _FOLLOWS_DB:
        raise BenchError(
            f"The carrier at {format_hz(round(level.line_hz))} has fallen by {before_db - gain_db:.0f} dB or more, so"
            " the level was not raised. Look for a loose cable, or a DUT that has shut down."
        )
    check_gain(bench, gain_db)
    # A source that is off its level may hide some of the gain.
    bench.gains.note(total_dbm, max(gain_db, before_db) if "level-warning" in level.flags else gain_db)


def level_by_meter(bench: Bench, place: Place, stimulus: Stimulus) -> Iterator[Reading]:
    """Correct one source until the meter at the DUT's input agrees. Never from the DUT's output."""
    if stimulus.total_dbm - bench.limits.paths.loss_db("meter", stimulus.centre_hz) < _WEAKEST_AT_METER_DBM:
        bench.warn("not-levelled", "The tones are too weak for the power meter, so they rest on the path losses.")
        return
    for _ in range(3):
        bench.apply(stimulus)
        metered_dbm = bench.metered_input_dbm()
        yield place.metered(stimulus, metered_dbm, "check")
        if abs(stimulus.total_dbm - metered_dbm) < 0.03:
            return
        bench.permit.trim(stimulus.first_source, stimulus.total_dbm - metered_dbm, "the power meter")
