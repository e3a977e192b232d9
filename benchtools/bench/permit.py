"""Whether a stimulus may be applied now: by the limits, the instruments' ranges, and the gain measured so far."""

import contextlib
import math

from benchtools.bench.limits import MAX_CORRECTION_DB, Demand, Exposure, Limits
from benchtools.bench.stimulus import Stimulus
from benchtools.errors import BenchError, InputError, RejectedError
from benchtools.instruments.rack import Rack
from benchtools.instruments.roles import Analyzer, Source
from benchtools.units import format_hz, to_db

_GAIN_MARGIN_DB = 0.5  # covers the noise of a rough reading, and a source's step at a change of range
_LEAST_EXPANSION = 0.1  # dB of gain allowed for each dB of rise, even where none was seen
_SHORTEST_BASE_DB = 1.0  # over a shorter step, the readings' noise would pass for expansion
_TRIM_READING_DB = 0.1  # the uncertainty of the reading that a trim rests on


class GainRecord:
    """The gains measured so far at one frequency, from which the next step's output is foreseen."""

    def __init__(self) -> None:
        self._gains_db: dict[float, float] = {}

    def __bool__(self) -> bool:
        return bool(self._gains_db)

    def note(self, total_dbm: float, gain_db: float) -> None:
        self._gains_db[total_dbm] = max(gain_db, self._gains_db.get(total_dbm, -math.inf))

    @property
    def highest_db(self) -> float:
        return max(self._gains_db.values())

    def nearest(self, total_dbm: float) -> tuple[float, float]:
        """Give the nearest level measured that is not above this one, and its gain."""
        level_dbm = self._below(total_dbm)[-1]
        return level_dbm, self._gains_db[level_dbm]

    def expansion(self, total_dbm: float) -> float:
        """Give the rise in gain, in dB for each dB of drive, that is allowed for above this level.

        It is that of the last step, or of as many short ones as make a base that is long enough.
        """
        *lower_dbm, top_dbm = self._below(total_dbm)
        expansion = _LEAST_EXPANSION
        for level_dbm in reversed(lower_dbm):
            rise_db = self._gains_db[top_dbm] - self._gains_db[level_dbm]
            expansion = max(expansion, rise_db / max(top_dbm - level_dbm, _SHORTEST_BASE_DB))
            if top_dbm - level_dbm >= _SHORTEST_BASE_DB:
                break
        return expansion

    def highest_gain_db(self, total_dbm: float) -> float:
        """Foresee the gain at a level, with room for the expansion that the last step showed."""
        below_dbm, gain_db = self.nearest(total_dbm)
        return gain_db + _GAIN_MARGIN_DB + self.expansion(total_dbm) * max(total_dbm - below_dbm, 0.0)

    def distortion_db(self, stimulus: Stimulus) -> tuple[float, float]:
        """Give how far an expanding DUT's mean and peak output lie over those of its fundamentals alone.

        Its gain is highest at the envelope's peaks, and what that adds goes into products. The figures are those of two
        tones, cos x, through the power law whose slope s the last step showed: they come out as |cos x|^s.
        """
        if stimulus.peak_dbm <= stimulus.total_dbm:
            return 0.0, 0.0
        slope = 1 + self.expansion(stimulus.total_dbm) - _LEAST_EXPANSION
        fundamental = 2 / math.sqrt(math.pi) * math.exp(math.lgamma(slope / 2 + 1) - math.lgamma(slope / 2 + 1.5))
        mean_power = math.exp(math.lgamma(slope + 0.5) - math.lgamma(slope + 1)) / math.sqrt(math.pi)
        return to_db(2 * mean_power / fundamental**2), to_db(1 / fundamental**2)

    def _below(self, total_dbm: float) -> list[float]:
        levels = sorted(self._gains_db)
        return [level for level in levels if level <= total_dbm + 1e-9] or levels[:1]


class Permit:
    """It sends nothing to any instrument."""

    def __init__(self, limits: Limits, rack: Rack) -> None:
        self.limits = limits
        self.gains = GainRecord()
        self.ceilings_dbm: dict[int, float] = {}
        """For each source's own level limit. Empty until a plan has been accepted."""
        self._rack = rack
        self._trims_db: dict[int, float] = {}
        self._output_hz = 0.0

    def accept(self, demand: Demand) -> None:
        """Refuse a sweep that the sources' levels cannot cover, and allow for it in their ceilings."""
        stimulus, sources = demand.stimulus, self._rack.sources
        if stimulus.waveform:
            sources[0].check_waveform(stimulus.waveform)
        lowest_dbm = self.limits.source_levels_dbm(stimulus.at(demand.lowest_tone_dbm))
        for index, level_dbm in self.limits.source_levels_dbm(stimulus).items():
            for each_dbm in () if demand.is_open else (lowest_dbm[index], level_dbm):
                check_level(sources[index], each_dbm)
            ceiling_dbm = self.limits.source_ceiling_dbm(stimulus, index)
            self.ceilings_dbm[index] = max(ceiling_dbm, self.ceilings_dbm.get(index, -math.inf))

    def check(self, stimulus: Stimulus, probing: bool) -> None:
        """Refuse a step that passes any limit. Only a probe, or a PIM bench, may come before the gain is known."""
        if not (self.ceilings_dbm and (self.gains or probing or self.limits.bench.config.pim)):
            raise BenchError("RF was asked for before the plan was accepted and the gain probed.")
        if exposure := self._excess(stimulus):
            raise InputError(f"Refused: {exposure}. Lower the sweep, or add attenuation.")
        for index, level_dbm in self.source_levels_dbm(stimulus).items():
            check_level(self._rack.sources[index], level_dbm)

    def allows(self, stimulus: Stimulus) -> bool:
        """Say whether `check` would let this level be risen to."""
        return stimulus.tone_dbm <= self.highest_tone_dbm(stimulus) and self._excess(stimulus) is None

    def _excess(self, stimulus: Stimulus) -> Exposure | None:
        at_input = next((each for each in self.limits.at_input(stimulus, self._trims_db) if each.excess_db > 0), None)
        return at_input or (self.foreseen_output(stimulus) if self.gains else None)

    def foreseen_output(self, stimulus: Stimulus) -> Exposure | None:
        """Give the limit that the measured gain would take the output past, if any."""
        gain_db = self.gains.highest_gain_db(stimulus.total_dbm)
        of_mean_db, of_peak_db = self.gains.distortion_db(stimulus)
        most_db = self.limits.procedure.dut.max_gain
        room_db = math.inf if most_db is None else max(most_db - gain_db, 0.0)
        total_dbm = stimulus.total_dbm + gain_db + min(of_mean_db, room_db)
        peak_dbm = stimulus.peak_dbm + gain_db + min(of_peak_db, room_db)
        exposures = self.limits.at_output(total_dbm, peak_dbm, self._output_hz)
        return next((exposure for exposure in exposures if exposure.excess_db > 0), None)

    def passed_at_output(self, stimulus: Stimulus, total_dbm: float) -> Exposure | None:
        """Give the limit that this stimulus has passed, if it came out with this total power."""
        peak_dbm = total_dbm + stimulus.peak_dbm - stimulus.total_dbm
        exposures = self.limits.at_output(total_dbm, peak_dbm, self._output_hz)
        return next((exposure for exposure in exposures if exposure.excess_db > 0), None)

    def overshooting(self, stimulus: Stimulus) -> list[Source]:
        """Give the sources that must take this level with RF off, because a change of range could pass a limit."""
        is_blind, found = not (self.gains or self.limits.bench.config.pim), []
        for index, level_dbm in self.source_levels_dbm(stimulus).items():
            over_db = self._rack.sources[index].overshoot_db(level_dbm)
            if over_db is not None and (is_blind or self._excess(stimulus.at(stimulus.tone_dbm + over_db))):
                found.append(self._rack.sources[index])
        return found

    def source_levels_dbm(self, stimulus: Stimulus) -> dict[int, float]:
        """Give what each source in use is set to, by its index, with its trim."""
        return {index: dbm + self.trim_db(index) for index, dbm in self.limits.source_levels_dbm(stimulus).items()}

    def lowest_tone_dbm(self, stimulus: Stimulus) -> float:
        """Give the lowest level to which the sources can take this stimulus."""
        levels = self.limits.source_levels_dbm(stimulus.at(0.0))
        lowest_dbm = max(self._rack.sources[index].level_range_dbm[0] - level for index, level in levels.items())
        return lowest_dbm + (MAX_CORRECTION_DB if self._trims_db else 0.0)

    def highest_tone_dbm(self, stimulus: Stimulus) -> float:
        """Give the highest that the sources' ranges, any limits set on them, and the limits at the input allow."""
        levels, sources = self.source_levels_dbm(stimulus.at(0.0)), self._rack.sources
        tops_dbm = (min(sources[n].level_range_dbm[1], sources[n].found_limit_dbm) - dbm for n, dbm in levels.items())
        return min(*tops_dbm, self.limits.highest_input_dbm(stimulus))

    def highest_output_dbm(self, stimulus: Stimulus) -> float:
        """Give what the limits allow each tone at this frequency."""
        return self.limits.highest_output_dbm(stimulus, self._output_hz)

    def most_output_dbm(self, stimulus: Stimulus) -> float:
        """Give what the DUT could give, at the gain that was measured, if a source went to its full power."""
        levels = self.limits.source_levels_dbm(stimulus.at(0.0))
        input_dbm = max(self._rack.sources[index].level_range_dbm[1] - level for index, level in levels.items())
        psat_dbm = self.limits.procedure.dut.psat
        input_dbm += stimulus.total_dbm - stimulus.tone_dbm if stimulus.waveform else 0.0
        return min(input_dbm + self.gains.highest_db, math.inf if psat_dbm is None else psat_dbm)

    def retune(self, output_hz: float) -> None:
        """Forget the gain: it must be probed again before any sweep."""
        self.gains, self._output_hz = GainRecord(), output_hz

    def trim(self, source: int, correction_db: float, evidence: str) -> None:
        """Correct a source's level from here on."""
        total_db = self.trim_db(source) + correction_db
        if not abs(total_db) <= MAX_CORRECTION_DB + _TRIM_READING_DB:
            raise BenchError(
                f"Refused: by {evidence}, source {source + 1} needs a correction of {total_db:+.1f} dB, more than "
                f"{MAX_CORRECTION_DB:g} dB from its declared loss. Look for a loose connector, or correct the loss."
            )
        self._trims_db[source] = total_db

    def trim_db(self, source: int) -> float:
        return self._trims_db.get(source, 0.0)

    @property
    def trims_db(self) -> dict[int, float]:
        return dict(self._trims_db)

    def restore_trims(self, trims_db: dict[int, float]) -> None:
        """Go back to trims that `trims_db` gave earlier, or to none."""
        self._trims_db = dict(trims_db)


def check_level(source: Source, level_dbm: float) -> None:
    low_dbm, high_dbm = source.level_range_dbm
    if level_dbm > source.found_limit_dbm + 1e-6:
        raise InputError(
            f"Refused: {source} would be set to {level_dbm:.1f} dBm, above the level limit of "
            f"{source.found_limit_dbm:.1f} dBm that is set on it. Lower the sweep, or raise that limit yourself."
        )
    if not low_dbm - 1e-6 <= level_dbm <= high_dbm + 1e-6:
        raise InputError(
            f"Refused: {source} would be set to {level_dbm:.1f} dBm, outside its range of {low_dbm:g} to "
            f"{high_dbm:g} dBm. Narrow the sweep, or change the loss of its path."
        )


def check_frequency(driver: Source | Analyzer, frequency_hz: float) -> None:
    """Not every instrument can be asked for its range, so the frequency is also tried."""
    low_hz, high_hz = driver.frequency_range_hz
    if low_hz <= frequency_hz <= high_hz:
        for _ in range(2):  # one that restarts also rejects, but only once
            with contextlib.suppress(RejectedError):
                return driver.try_frequency(frequency_hz)
    known = f", {format_hz(low_hz)} to {format_hz(high_hz)}" if high_hz < math.inf else ""
    raise InputError(
        f"Refused: {format_hz(frequency_hz)} is outside the range of {driver}{known}. Change the frequency or the"
        " instrument. RF was not turned on."
    )
