"""Arriving at a frequency with a known gain, for sweeps that find their own levels.

The gain may be anything up to `dut.max_gain`, whatever it was at the last frequency. Only the search for the tones
is left out, once each source has been found on frequency.
"""

import math
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass

from benchtools.bench.consent import ASK_ABOVE_DBM
from benchtools.bench.permission.limits import MAX_CORRECTION_DB
from benchtools.bench.reading.lines import LONE_CLEAR_HZ, Level, Line
from benchtools.bench.reading.looks import LEAST_TIME_S
from benchtools.bench.reading.receiver import Receiver
from benchtools.bench.stimulus import Stimulus
from benchtools.bench.sweeps.plan import Place
from benchtools.bench.sweeps.probe import (
    LAST_PROBE_BELOW_DB,
    LONGEST_RISE_DB,
    Probe,
    check_tone,
    check_waveform_level,
    level_by_meter,
    look_elsewhere,
    most_gain_db,
    probe,
)
from benchtools.readings import Reading

BLIND_INPUT_DBM = -30.0
"""Where the user has named no level, a tone that has not been seen is raised no further than this."""

_STEPS_HOLD = 1.25  # over this ratio of frequencies, the errors of the attenuator's steps are taken as the same
_LEAST_BLIND_RISE_DB = 3.0
_ROUGH_DB = 0.3


@dataclass(frozen=True)
class Arrival:
    tone_dbm: float
    """The input at which the tones were seen."""
    seen_hz: tuple[float, ...]
    outputs_dbm: tuple[float, ...]
    """This and `seen_hz` are in the order of the stimulus."""
    uncertainty_db: float

    @property
    def gain_db(self) -> float:
        return max(self.outputs_dbm) - self.tone_dbm


@dataclass
class Tuner:
    receiver: Receiver
    is_converter: bool
    _steps_hz: float = 0.0
    _gain_db: float | None = None
    _has_checked_a_waveform: bool = False

    def arrive(
        self,
        place: Place,
        blindest: Stimulus,
        outputs_hz: Sequence[float],
        most_output_dbm: float,
        products: Iterable[Line] = (),
    ) -> Generator[Reading, None, Arrival]:
        """Leave the tones' gain on record, or raise `NoToneError`.

        `blindest` has the highest level that is tried while no tone is seen. No tone comes out above
        `most_output_dbm`. Any `products` get a look with RF off on the way.
        """
        receiver, bench = self.receiver, self.receiver.bench
        if bench.stimulus:  # at a new frequency, RF has just been turned off
            bench.off()
        bench.permit.retune(min(outputs_hz, key=receiver.loss_db))
        receiver.attenuator.begin_sweep(None)
        needs_centring = receiver.needs_centring(outputs_hz[0])
        if needs_centring or not 1 / _STEPS_HOLD <= self._steps_hz / outputs_hz[0] <= _STEPS_HOLD:
            receiver.steps.forget()
            self._steps_hz = outputs_hz[0]
        arrival = None
        if not needs_centring and self._is_placed(blindest, outputs_hz):
            for line in products:
                receiver.surroundings.blank(line)
            arrival = yield from self._look_in_place(place, blindest, outputs_hz, most_output_dbm)
        arrival = arrival or (yield from self._search(place, blindest, outputs_hz, most_output_dbm))
        bench.permit.retune(min(arrival.seen_hz, key=receiver.loss_db))
        bench.gains.note(blindest.at(arrival.tone_dbm).total_dbm, arrival.gain_db)
        self._gain_db = arrival.gain_db
        return arrival

    def _is_placed(self, stimulus: Stimulus, outputs_hz: Sequence[float]) -> bool:
        sources = range(1 if stimulus.comb else len(outputs_hz))
        highest_hz = max(*outputs_hz, *stimulus.frequencies_hz)
        is_trusted = self._has_checked_a_waveform or not stimulus.comb
        return is_trusted and all(self.receiver.is_placed(source, highest_hz) for source in sources)

    def _look_in_place(
        self, place: Place, blindest: Stimulus, outputs_hz: Sequence[float], most_output_dbm: float
    ) -> Generator[Reading, None, Arrival | None]:
        """All tones at once, read where they should be. None if that cannot be done safely, or they are not there."""
        receiver, bench, output_hz = self.receiver, self.receiver.bench, min(outputs_hz, key=self.receiver.loss_db)
        receiver.attenuator.expect_anything(output_hz, is_full=False)
        peak_dbm = min(receiver.attenuator.ready_for_dbm(output_hz), ASK_ABOVE_DBM)
        ready_dbm = min(
            most_output_dbm,
            bench.limits.highest_output_dbm(blindest, output_hz),
            peak_dbm - (blindest.peak_dbm - blindest.tone_dbm),
        )
        level_dbm = min(blindest.tone_dbm, ready_dbm - most_gain_db(bench))
        if level_dbm < bench.permit.lowest_tone_dbm(blindest):
            return None
        while True:
            step = blindest.at(math.floor(10 * level_dbm + 1e-6) / 10)
            tones = yield from self._read_roughly(place, step, outputs_hz)
            outputs_dbm = tuple(tone.level_dbm for tone in tones)
            if not any(tone.bound for tone in tones):
                for source, (hz, dbm) in enumerate(zip(outputs_hz, outputs_dbm, strict=True)):
                    check_tone(bench, 0 if step.comb else source, hz, step.tone_dbm, dbm - step.tone_dbm)
                return Arrival(
                    step.tone_dbm, tuple(outputs_hz), outputs_dbm, max(each.uncertainty_db for each in tones)
                )
            look_elsewhere(receiver, output_hz)
            # A tone in the noise is under its bound, so it may rise by as much as that is under what is safe.
            level_dbm = min(level_dbm + min(LONGEST_RISE_DB, ready_dbm - max(outputs_dbm)), blindest.tone_dbm)
            if level_dbm < step.tone_dbm + _LEAST_BLIND_RISE_DB:
                return None

    def _read_roughly(
        self, place: Place, step: Stimulus, outputs_hz: Sequence[float]
    ) -> Generator[Reading, None, list[Level]]:
        self.receiver.bench.apply(step, probing=True)
        tones, expected_dbm = [], None if self._gain_db is None else step.tone_dbm + self._gain_db
        for source, output_hz in enumerate(outputs_hz, 1):
            line = Line("tone", output_hz, place.spacing_hz or LONE_CLEAR_HZ)
            tones.append(self.receiver.read(line, _ROUGH_DB, LEAST_TIME_S, expected_dbm, is_rough=True))
            yield place.reading(step.tone_dbm, f"source_{source}", tones[-1], "probe")
            expected_dbm = tones[-1].level_dbm
        return tones

    def _search(
        self, place: Place, blindest: Stimulus, outputs_hz: Sequence[float], most_output_dbm: float
    ) -> Generator[Reading, None, Arrival]:
        """Probe each tone alone. Tones from one vector source are then probed together."""
        top = blindest.at(blindest.tone_dbm + LAST_PROBE_BELOW_DB)
        tries = [Stimulus((hz,), top.tone_dbm, 0 if top.comb else n) for n, hz in enumerate(top.frequencies_hz)]
        probes = []
        for stimulus, output_hz in zip(tries, outputs_hz, strict=True):
            probes.append((yield from self._probe(place, stimulus, output_hz, most_output_dbm)))
        seen_hz = tuple(output_hz + found.offset_hz for output_hz, found in zip(outputs_hz, probes, strict=True))
        if top.comb:
            together = yield from self._probe(place, top, seen_hz[0], most_output_dbm)
            check_waveform_level(together.gain_db, probes[0].gain_db)
            self._has_checked_a_waveform = True
        tone_dbm, uncertainty_db = min(each.tone_dbm for each in probes), max(each.uncertainty_db for each in probes)
        tone_dbm = max(tone_dbm, min(self.receiver.bench.permit.lowest_tone_dbm(top), blindest.tone_dbm))
        return Arrival(tone_dbm, seen_hz, tuple(tone_dbm + found.gain_db for found in probes), uncertainty_db)

    def _probe(
        self, place: Place, stimulus: Stimulus, output_hz: float, most_output_dbm: float
    ) -> Generator[Reading, None, Probe]:
        return probe(
            self.receiver, place, stimulus, output_hz, is_converter=self.is_converter, most_output_dbm=most_output_dbm
        )


def level_each_by_meter(receiver: Receiver, place: Place, working: Stimulus, output_hz: float) -> Iterator[Reading]:
    """If there is a meter. It is done so far under the working level that no correction can pass that."""
    bench = receiver.bench
    for source, tone_hz in enumerate(working.frequencies_hz[: 1 if working.comb else None] if bench.has_meter else ()):
        lone = Stimulus((tone_hz,), round(working.tone_dbm - MAX_CORRECTION_DB, 2), source)
        if lone.tone_dbm >= bench.permit.lowest_tone_dbm(lone) + MAX_CORRECTION_DB:
            receiver.attenuator.expect_output_of(working, output_hz, receiver.attenuator.setting_db)
            yield from level_by_meter(bench, place, lone)
