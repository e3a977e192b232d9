"""The attenuator switching correction, found by reading one fundamental on both sides of each change.

Levels are referred to the setting at which the analyzer's accuracy is specified, where that can be used.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from benchtools.bench.bench import Bench
from benchtools.bench.stimulus import Stimulus
from benchtools.readings import step_name
from benchtools.receivers.lines import Level, Line, Tell
from benchtools.receivers.swept.attenuator import BEYOND_DOUBT_DB, Attenuator

UNMEASURED_DB = 0.3
"""The standard uncertainty of a step that could not be measured: data sheets allow up to 0.5 dB."""
FAULTY_DB = 1.2
"""More than two settings that each keep to a data sheet can differ by."""
_MOST_DROP_DB = 60  # of the drive; the longest step that attenuators have

Corrections = dict[float, float]
"""What a level reads too high, by the attenuator's setting."""


@dataclass(frozen=True)
class _Step:
    from_db: float
    to_db: float
    error_db: float = 0.0
    uncertainty_db: float = UNMEASURED_DB

    @property
    def is_faulty(self) -> bool:
        return abs(self.error_db) > FAULTY_DB + 3 * self.uncertainty_db


class Switching:
    def __init__(self, bench: Bench, attenuator: Attenuator, read: Callable[[Line], Level]) -> None:
        """`read` reads a line closely, with no correction."""
        self._bench = bench
        self._attenuator = attenuator
        self._read = read
        self.corrections_db: Corrections = {}
        self._pilot: tuple[Line, tuple[float, ...]] | None = None
        self._untold: list[_Step] = []

    def begin(self, corrections_db: Corrections | None = None) -> None:
        """Start anew, as at a new frequency, or go back to the corrections that were measured at an earlier one."""
        self.corrections_db = dict(corrections_db or {})
        self._pilot = None
        self._attenuator.used_db = set(self.corrections_db)

    def error_db(self, attenuation_db: float) -> float:
        return self.corrections_db.get(attenuation_db, 0.0)

    def steer_by(self, fundamental: Line) -> None:
        """Name a line of the tones that are on. It serves for as long as they are, at any level."""
        if self._bench.stimulus:
            self._pilot = fundamental, self._bench.stimulus.frequencies_hz

    def measure(self) -> None:
        """Before a reading, find the error of the setting that it will use, if that is new."""
        stimulus, wanted_db = self._bench.stimulus, self._attenuator.setting_db
        if wanted_db in self.corrections_db or not (self._pilot and stimulus and self._bench.gains):
            return
        line, tones_hz = self._pilot
        known = self.corrections_db or {self._bench.analyzer.reference_attenuation_db: 0.0}
        in_place_db = self._bench.analyzer.attenuation_db
        starts_db = sorted(known, key=lambda each: (each != in_place_db, abs(each - wanted_db)))
        drops_db = {each: self._drop_for_db(each, stimulus, line) for each in starts_db}
        from_db = min(starts_db, key=drops_db.__getitem__)
        step = _Step(starts_db[0], wanted_db)
        if wanted_db not in known and drops_db[from_db] < math.inf and tones_hz == stimulus.frequencies_hz:
            drop_db = drops_db[from_db] + self._margin_db(max(from_db, wanted_db), drops_db[from_db], stimulus, line)
            step = self._across(from_db, drop_db, line)
            if step.is_faulty:  # a change of the path between the two readings would look the same, but only once
                step = self._across(from_db, drop_db, line)
            if step.is_faulty:
                self._bench.warn(
                    "attenuator",
                    f"A carrier read {step.error_db:+.1f} dB with {wanted_db:g} dB of attenuation against {from_db:g}"
                    " dB. That was taken out, but absolute levels are in doubt. Have the analyzer's attenuator"
                    " checked.",
                )
        if wanted_db not in known and (self.corrections_db or step.uncertainty_db < UNMEASURED_DB):
            self.corrections_db = known | {wanted_db: known[step.from_db] + step.error_db}
            self._untold.append(step)
        else:
            self.corrections_db = {wanted_db: 0.0}
        self._attenuator.used_db = set(self.corrections_db)

    def _drop_for_db(self, attenuation_db: float, stimulus: Stimulus, line: Line) -> float:
        """Give how far the drive must be lowered for this setting. It is infinite if the sources cannot go so low."""
        lowest_dbm = min(self._bench.permit.lowest_tone_dbm(stimulus), stimulus.tone_dbm)
        for drop_db in range(_MOST_DROP_DB):
            quiet = stimulus.at(stimulus.tone_dbm - drop_db)
            peak_dbm = self._attenuator.foreseen_peak_dbm(quiet, line.frequency_hz)
            if quiet.tone_dbm >= lowest_dbm and self._attenuator.least_db(peak_dbm) <= attenuation_db:
                return drop_db
        return math.inf

    def _margin_db(self, attenuation_db: float, drop_db: float, stimulus: Stimulus, line: Line) -> float:
        """Give how much further the drive is lowered where no test would show compression, which passes for a step."""
        if not self._attenuator.is_untested:
            return 0.0
        tone_dbm = stimulus.tone_dbm - drop_db
        output_dbm = tone_dbm + self._bench.gains.nearest(stimulus.total_dbm - drop_db)[1]
        peak_dbm = self._attenuator.foreseen_peak_dbm(stimulus.at(tone_dbm), line.frequency_hz)
        spare_db = min(self.corrections_db or [self._bench.analyzer.reference_attenuation_db])
        spare_db += self._attenuator.linear_dbm - peak_dbm
        affordable_db = self._attenuator.free_db(output_dbm, line.frequency_hz) - attenuation_db
        possible_db = tone_dbm - self._bench.permit.lowest_tone_dbm(stimulus)
        return max(math.floor(min(BEYOND_DOUBT_DB - max(spare_db, 0.0), affordable_db, possible_db)), 0.0)

    def _across(self, from_db: float, drop_db: float, line: Line) -> _Step:
        bench, attenuator = self._bench, self._attenuator
        to_db, levels = attenuator.setting_db, {}
        with bench.turned_down(drop_db):
            assert bench.stimulus
            expected_dbm = bench.stimulus.tone_dbm + bench.gains.nearest(bench.stimulus.total_dbm)[1]
            for setting_db in sorted((from_db, to_db), key=lambda each: each != bench.analyzer.attenuation_db):
                attenuator.setting_db = setting_db
                levels[setting_db] = self._read(replace(line, expected_dbm=expected_dbm))
            attenuator.setting_db = to_db
            if drop_db:
                attenuator.switch(line.frequency_hz)
        before, after = levels[from_db], levels[to_db]
        uncertainty_db = math.hypot(before.uncertainty_db, after.uncertainty_db)
        if not uncertainty_db < UNMEASURED_DB or "overload" in before.flags | after.flags:
            return _Step(from_db, to_db)
        # A noisy measurement is weighed against what the data sheet says: that the step is near zero.
        weight = UNMEASURED_DB**2 / (UNMEASURED_DB**2 + uncertainty_db**2)
        return _Step(from_db, to_db, weight * (after.level_dbm - before.level_dbm), uncertainty_db)

    def tell_of_steps(self, tell: Tell) -> None:
        """Hand over the steps that have been measured since the last call, each as a check."""
        while self._untold:
            step = self._untold.pop(0)
            tell(step_name(step.from_db), Level(step.error_db, step.uncertainty_db, attenuation_db=step.to_db), True)
