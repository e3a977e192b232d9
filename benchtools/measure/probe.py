"""First RF: find each tone at a harmless level, and learn the gain before anything rises."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from benchtools.errors import BenchError, RejectedError
from benchtools.instruments.analyzer import Trace
from benchtools.instruments.bench import Bench
from benchtools.instruments.limits import ASK_ABOVE_DBM
from benchtools.instruments.stimulus import Stimulus
from benchtools.measure.level import Level, Line, Receiver
from benchtools.measure.plan import Place
from benchtools.readings import Reading
from benchtools.units import format_hz, from_db, to_db

PROBE_BELOW_DB = 20.0
LAST_PROBE_BELOW_DB = 10.0
_ANY_GAIN_DB = 80.0  # assumed of a DUT whose procedure gives no max_gain
_VISIBLE = 30.0  # a peak over the trace's median
_REFERENCE_ERROR = 20e-6
_LEAST_SEARCH_HZ = 200e3
_CONVERTER_SEARCH_HZ = 2e6
_NARROW_SEARCH_HZ = 3e3
_FINEST_RBW_HZ = 30.0
_LOCKED_HZ = 1.0
_FOLLOWS_DB = 4.0
_WEAKEST_AT_METER_DBM = -45.0


@dataclass(frozen=True)
class Probe:
    offset_hz: float
    """From where the tone should be to where the analyzer sees it."""
    gain_db: float


def _peak(trace: Trace) -> float | None:
    """The centre of the strongest line, unless one stands where it is expected."""
    powers_mw, offsets_hz = trace.powers_mw, trace.frequencies_hz - trace.centre_hz
    visible = powers_mw > _VISIBLE * np.median(powers_mw)
    if not visible.any():
        return None
    central = np.abs(offsets_hz) < 1.5 * trace.rbw_hz
    strongest = int(np.argmax(powers_mw * central))
    if (
        not visible[strongest]
        or powers_mw[strongest] < 0.01 * powers_mw.max()
        or abs(offsets_hz[strongest]) > trace.rbw_hz
    ):
        strongest = int(np.argmax(powers_mw))
    near = np.abs(offsets_hz - offsets_hz[strongest]) <= 2 * trace.rbw_hz
    return float(trace.centre_hz + np.average(offsets_hz[near], weights=powers_mw[near]))


def locate(receiver: Receiver, frequency_hz: float, span_hz: float, resolution: float = 100.0) -> float | None:
    """Close in on a tone. None if there is none."""
    analyzer, bench = receiver.analyzer, receiver.bench
    rbw_hz, found_hz = analyzer.rbw_at_most(span_hz / resolution), None
    while True:
        settings = receiver.settings(found_hz or frequency_hz, rbw_hz, min(span_hz, 1.9 * frequency_hz))
        peak_hz = _peak(bench.observe(lambda s=settings: bench.sweep(s)))  # type: ignore[misc]
        found_hz = peak_hz or found_hz
        finer_hz = analyzer.rbw_at_most(max(rbw_hz / 10, _FINEST_RBW_HZ))
        if peak_hz is None or finer_hz >= rbw_hz:
            return found_hz
        span_hz, rbw_hz = max(2 * rbw_hz, 20 * finer_hz), finer_hz


def _look_elsewhere(receiver: Receiver, output_hz: float) -> None:
    """A tone that is not where it should be may be somewhere else, and the next step 20 dB stronger."""
    bench, limits = receiver.bench, receiver.bench.limits

    def widest_sweep() -> Trace | None:
        for share in (1.0, 0.2):  # as wide as this analyzer reaches
            try:
                return bench.sweep(receiver.settings(output_hz, 3e5, float(round(share * output_hz, -3))))
            except RejectedError:
                receiver.analyzer.forget_settings()
        return None

    if (trace := bench.observe(widest_sweep)) is None:
        return
    peak = int(trace.powers_mw.argmax())
    next_dbm = to_db(
        trace.powers_mw[peak] * trace.span_hz / len(trace.powers_mw) / trace.rbw_hz + trace.powers_mw[peak]
    )
    next_dbm += receiver.loss_db(output_hz) + PROBE_BELOW_DB
    too_strong = next_dbm > ASK_ABOVE_DBM or any(
        e.excess_db > 0 for e in limits.at_output(next_dbm, next_dbm, output_hz)
    )
    if trace.overloaded or (too_strong and trace.powers_mw[peak] > _VISIBLE * np.median(trace.powers_mw)):
        raise BenchError(
            f"There is no tone at {format_hz(output_hz)}, but a strong signal near"
            f" {format_hz(round(trace.frequencies_hz[peak], -6))}, so the level was raised no further. Look for an"
            " oscillation, or check the converter's offset."
        )


def _ladder(bench: Bench, stimulus: Stimulus, output_hz: float) -> list[float]:
    """It starts so low that even a DUT of any gain harms nothing, and ends below the plan's first level."""
    gain_db = bench.limits.procedure.dut.max_gain
    peak_dbm = stimulus.peak_dbm + (_ANY_GAIN_DB if gain_db is None else gain_db)
    excess_db = max((e.excess_db for e in bench.limits.at_output(peak_dbm, peak_dbm, output_hz)), default=0.0)
    excess_db = max(excess_db, peak_dbm - ASK_ABOVE_DBM)
    below_db = [*np.arange(excess_db, PROBE_BELOW_DB + 1, -20.0), PROBE_BELOW_DB, LAST_PROBE_BELOW_DB]
    lowest_dbm = min(bench.lowest_tone_dbm(stimulus), stimulus.tone_dbm)
    return sorted({round(max(stimulus.tone_dbm - float(below), lowest_dbm), 2) for below in below_db})


def probe(
    receiver: Receiver, place: Place, stimulus: Stimulus, output_hz: float, is_converter: bool = False
) -> Generator[Reading, None, Probe]:
    """One tone, or a comb watched at one tone. `stimulus` is at the plan's lowest level."""
    bench, dut = receiver.bench, receiver.bench.limits.procedure.dut
    search_hz = max(_CONVERTER_SEARCH_HZ if is_converter else _LEAST_SEARCH_HZ, 2 * _REFERENCE_ERROR * output_hz)
    clear_hz = float(stimulus.comb.raster_hz) if stimulus.comb else 1e6
    search_hz = min(search_hz, clear_hz) if stimulus.comb else search_hz
    bench.off()
    bench.retune(output_hz)
    found_hz: float | None = None
    gains_db: list[float] = []
    before_dbm = -math.inf
    ladder = _ladder(bench, stimulus, output_hz)
    for tone_dbm in ladder:
        step = stimulus.at(tone_dbm)
        if not bench.gains:
            receiver.expect(bench.config.limits.analyzer_input + receiver.loss_db(output_hz), output_hz, math.inf)
        elif bench.foreseen_output(step):
            break
        else:
            bench.ask_if_above(step.peak_dbm + bench.gains.nearest(step.total_dbm)[1], "output")
            receiver.expect(step.peak_dbm + bench.gains.highest_gain_db(step.total_dbm), output_hz)
        bench.apply(step, probing=True)
        if found_hz is None and (found_hz := locate(receiver, output_hz, search_hz)) is None:
            _look_elsewhere(receiver, output_hz)
            # Nothing shows at full attenuation, so less is safe.
            receiver.expect(receiver.loss_db(output_hz) - 30, output_hz, 10.0)
            found_hz = locate(receiver, output_hz, search_hz)
            if found_hz is None and tone_dbm == ladder[-1]:
                narrow_hz = min(_NARROW_SEARCH_HZ, search_hz)
                found_hz = locate(receiver, output_hz, search_hz, 600.0) or locate(receiver, output_hz, narrow_hz)
        elif tone_dbm == ladder[-1]:
            found_hz = locate(receiver, found_hz, min(2e3, clear_hz), 60.0) or found_hz
        if found_hz is None:
            continue
        level = receiver.read(Line("tone", found_hz, clear_hz), 0.05 if tone_dbm == ladder[-1] else 0.3, 0.3)
        yield place.reading(tone_dbm, f"source_{stimulus.first_source + 1}", level, "probe")
        if level.bound or (
            gains_db
            and abs(level.level_dbm - tone_dbm - gains_db[-1]) > _FOLLOWS_DB
            and level.level_dbm < before_dbm + 2
        ):
            # Noise or a spur, which does not follow the source: look again at the next level.
            found_hz, gains_db = None, []
            bench.retune(output_hz)
            continue
        before_dbm = level.level_dbm
        gains_db.append(level.level_dbm - tone_dbm)
        bench.gains.note(step.total_dbm, gains_db[-1])
    who = f"source {stimulus.first_source + 1}"
    if found_hz is None or gains_db[-1] < dut.min_gain:
        seen = "is not visible" if found_hz is None else f"shows a gain of only {gains_db[-1]:.0f} dB"
        raise BenchError(
            f"The tone of {who} {seen} at {format_hz(output_hz)}, with {ladder[-1]:.1f} dBm at the DUT's input, so the "
            "level was not raised. Check the cables and the DUT's supply"
            + ("." if found_hz is None else "; lower dut.min_gain if the DUT really is that lossy.")
        )
    check_gain(bench, gains_db[-1])
    offset_hz = found_hz - output_hz
    # A weak tone cannot be placed as finely as a strong one.
    finest_hz = receiver.analyzer.rbw_at_most(_FINEST_RBW_HZ)
    noise_over_tone = from_db(level.floor_dbm - level.level_dbm) * finest_hz / level.rbw_hz
    if abs(offset_hz) < max(_LOCKED_HZ, finest_hz / 50, 3 * finest_hz * math.sqrt(noise_over_tone)):
        return Probe(0.0, gains_db[-1])
    receiver.unlocked = True
    if not any(finding.code == "off-frequency" for finding in bench.findings):
        bench.warn(
            "off-frequency",
            f"The tone of {who} is {offset_hz:+.0f} Hz off. It was followed, at some cost in sensitivity. "
            f"Lock all instruments{' and the LO' * is_converter} to one 10 MHz reference.",
        )
    return Probe(offset_hz, gains_db[-1])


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
    bench.gains.note(total_dbm, gain_db)


def level_by_meter(bench: Bench, place: Place, stimulus: Stimulus) -> Iterator[Reading]:
    """Correct one source until the meter at the DUT's input agrees. Never from the DUT's output."""
    if stimulus.total_dbm - bench.limits.paths.loss_db("meter", stimulus.centre_hz) < _WEAKEST_AT_METER_DBM:
        bench.warn("not-levelled", "The tones are too weak for the power meter, so they rest on the path losses.")
        return
    for _ in range(3):
        bench.apply(stimulus)
        metered_dbm = max(bench.metered_input_dbm(), -200.0)
        yield place.metered(stimulus, metered_dbm, "check")
        if abs(stimulus.total_dbm - metered_dbm) < 0.03:
            return
        bench.trim(stimulus.first_source, stimulus.total_dbm - metered_dbm, "the power meter")
