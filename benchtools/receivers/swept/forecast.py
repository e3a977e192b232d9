"""Foreseeing a line's level from the readings so far. A forecast only saves time: every level is still read."""

from dataclasses import dataclass, field

from benchtools.bench.bench import Bench
from benchtools.bench.stimulus import Stimulus
from benchtools.receivers.lines import Level, Line


@dataclass
class Forecast:
    bench: Bench
    _seen: dict[str, dict[float, Level]] = field(default_factory=dict)
    """Of the present sweep: by the line's name, then by the level of the tones."""
    _intercepts_dbm: dict[int, float] = field(default_factory=dict)
    """By order, from the last product that was read."""
    _last_intercepts_dbm: dict[int, float] = field(default_factory=dict)
    """The same, from the sweep before."""

    def begin_sweep(self, uses_the_last: bool) -> None:
        self._seen = {}
        self._last_intercepts_dbm = dict(self._intercepts_dbm) if uses_the_last else {}

    def forget(self) -> None:
        self._seen, self._intercepts_dbm, self._last_intercepts_dbm = {}, {}, {}

    def note(self, line: Line, stimulus: Stimulus, level: Level) -> None:
        self._seen.setdefault(line.name, {})[stimulus.tone_dbm] = level
        if line.order < 2 or not self.bench.gains:
            return
        if level.bound:
            self._intercepts_dbm.pop(line.order, None)
        else:
            tone_dbm = self.fundamental_dbm(line, stimulus)
            self._intercepts_dbm[line.order] = (line.order * tone_dbm - level.level_dbm) / (line.order - 1)

    def fundamental_dbm(self, line: Line, stimulus: Stimulus) -> float:
        """Foresee each tone's output from the gain record, or the whole signal's if the line is a band."""
        input_dbm = stimulus.total_dbm if line.width_hz else stimulus.tone_dbm
        return input_dbm + self.bench.gains.nearest(stimulus.total_dbm)[1]

    def level_dbm(self, line: Line, stimulus: Stimulus, values_only: bool = False) -> float | None:
        """Carry a line on from its last readings, at the slope that they show. An upper bound stays as it was."""
        seen = self._seen.get(line.name, {})
        below_dbm = sorted(each for each in seen if each <= stimulus.tone_dbm)[-2:]
        if not below_dbm:
            return self._unread_dbm(line, stimulus)
        first, last = seen[below_dbm[0]], seen[below_dbm[-1]]
        if last.bound:
            return None if values_only else last.level_dbm
        slope = float(line.order)
        if len(below_dbm) == 2 and not first.bound:
            seen_slope = (last.level_dbm - first.level_dbm) / (below_dbm[1] - below_dbm[0])
            slope = min(max(seen_slope, 0.0), slope)
        return last.level_dbm + slope * (stimulus.tone_dbm - below_dbm[-1])

    def _unread_dbm(self, line: Line, stimulus: Stimulus) -> float | None:
        """Foresee a line that has not been read at or under this level, from above or from the last intercept."""
        if not self.bench.gains:
            return None
        tone_dbm = self.fundamental_dbm(line, stimulus)
        if line.is_fundamental:
            return tone_dbm
        if seen := self._seen.get(line.name):
            above_dbm = min(seen)
            lower_dbm = seen[above_dbm].level_dbm - line.order * (above_dbm - stimulus.tone_dbm)
            return None if seen[above_dbm].bound or not line.order else lower_dbm
        if (intercept_dbm := self._last_intercepts_dbm.get(line.order)) is None:
            return None
        return line.order * tone_dbm - (line.order - 1) * intercept_dbm
