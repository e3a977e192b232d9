"""Level policies that go through given levels, one after another."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from benchtools.bench.bench import Bench
from benchtools.bench.limits import MAX_CORRECTION_DB, Demand
from benchtools.bench.stimulus import Stimulus
from benchtools.config.procedure import LevelRange
from benchtools.engine.context import SweepPoint
from benchtools.engine.in_view import InView
from benchtools.engine.probe import UNDER_THE_SWEEP_DB
from benchtools.engine.run import SweepRun
from benchtools.engine.sweep import UNKNOWN_DUT, LevelPolicy, ProbeLimits, Step
from benchtools.errors import InputError
from benchtools.units import format_hz

_RETRACED_LEVELS = 6  # enough for a cubic spline through each product
_HIGHEST_CI_DB = 48.0  # weaker products add nothing to a load's C/I at any backoff that is used
_LEAST_SPAN_DB = 8.0  # over which levels are retraced, however soon the products get weak


class Stepped(LevelPolicy):
    """Through the procedure's levels, until the DUT saturates or a limit comes near."""

    def __init__(self, levels: LevelRange, key: str = "two_tone.stop") -> None:
        """`key` is the setting that a refusal tells the user to lower."""
        self.levels_dbm = levels.levels_dbm
        self.usual_count = len(self.levels_dbm)
        self.is_one_level = self.usual_count == 1
        self._key = key
        self._words = str(levels)

    @classmethod
    def at(cls, level_dbm: float, key: str) -> "Stepped":
        return cls(LevelRange.model_construct(start=level_dbm, stop=level_dbm, step=1.0), key)

    def __str__(self) -> str:
        return self._words

    def demand(self, stimulus: Stimulus, output_hz: float) -> Demand:
        lowest_dbm, top_dbm = self.levels_dbm[0], self.levels_dbm[-1]
        top = stimulus.at(stimulus.tone_dbm + top_dbm)
        return Demand(top, self._key, top_dbm, stimulus.tone_dbm + lowest_dbm, output_hz)

    def probe_limits(self, bench: Bench, stimulus: Stimulus) -> ProbeLimits:
        return ProbeLimits(stimulus.tone_dbm + self.levels_dbm[0] - UNDER_THE_SWEEP_DB, math.inf)

    def steps(self, run: SweepRun) -> Iterator[Step]:
        """A resumed sweep goes on from the last level that it finished, whose fundamentals it reads again."""
        stored_dbm = max(run.complete_dbm, default=-math.inf)
        balances = not run.sweep.is_levelled_at_its_centre
        if balances and run.complete_dbm:  # the sources' trims are not stored
            yield Step(self.levels_dbm[0], "fundamentals", "probe", balances=True)
        for level_dbm in (each for each in self.levels_dbm if each >= stored_dbm):
            if level_dbm == stored_dbm:
                yield Step(level_dbm, "fundamentals", persists=True)
            else:
                yield Step(level_dbm, balances=balances and level_dbm == self.levels_dbm[0])
            if run.is_blocked:
                stop_at_limit(run, level_dbm, is_first=level_dbm == self.levels_dbm[0])
            if run.is_blocked or run.should_stop():
                return


def stop_at_limit(run: SweepRun, level_dbm: float, is_first: bool) -> None:
    """Warn that the measured gain leaves no room for a level. A sweep that cannot even begin is refused."""
    stimulus = run.at(level_dbm)
    cause = run.bench.permit.foreseen_output(stimulus) or "a source would pass its range"
    if is_first:
        raise InputError(
            f"Refused: at the gain that was probed, {cause} at the first level. Start lower, or add a pad. RF is off."
        )
    run.bench.warn(
        "limit-stop",
        f"The sweep at {format_hz(stimulus.centre_hz)} stopped before {stimulus.tone_dbm:.1f} dBm a tone: {cause}, "
        "with a margin for gain expansion. To go higher, add a pad or use a larger load.",
        stimulus.centre_hz,
    )


class Retraced(LevelPolicy):
    """The upper levels of an earlier two-tone sweep at this frequency. Their products are strong, so this is quick."""

    usual_count = _RETRACED_LEVELS

    def __init__(self, first_spacing_hz: float, first: LevelPolicy) -> None:
        self._spacing_hz = first_spacing_hz
        self._first = first

    def demand(self, stimulus: Stimulus, output_hz: float) -> Demand:
        return self._first.demand(stimulus, output_hz)

    def probe_limits(self, bench: Bench, stimulus: Stimulus) -> ProbeLimits:
        return replace(UNKNOWN_DUT, input_dbm=min((UNKNOWN_DUT.input_dbm, *self._first.levels_dbm)))

    def _levels_dbm(self, run: SweepRun) -> list[float]:
        """Choose some levels of the first sweep, up to its top. There are none if it showed too few products."""
        first = SweepPoint(run.point.sweep, run.point.frequency_hz, self._spacing_hz)
        lines = {(each.input_dbm, each.line): each for each in run.engine.data.get(first, {}).values()}
        ci_db = {
            level_dbm: tone.level_dbm - product.level_dbm
            for (level_dbm, name), product in lines.items()
            if name == "im3_upper" and not product.bound and (tone := lines.get((level_dbm, "f2")))
        }
        return _spread_over_the_top(ci_db) if len(ci_db) >= 3 else []

    def most_input_dbm(self) -> float | None:
        return self._first.most_input_dbm()

    def has_anything_to_do(self, run: SweepRun) -> bool:
        levels_dbm = self._levels_dbm(run)
        return bool(levels_dbm) and run.point.key(levels_dbm[-1], "im3_upper") not in run.engine.data.get(run.point, {})

    def steps(self, run: SweepRun) -> Iterator[Step]:
        assert isinstance(run, InView)
        levels_dbm = self._levels_dbm(run)
        yield Step(round(levels_dbm[0] - MAX_CORRECTION_DB, 2), "meter")
        for level_dbm in levels_dbm:
            yield Step(level_dbm, persists=True)
            if run.is_blocked:
                stop_at_limit(run, level_dbm, is_first=False)
            if run.is_blocked or run.should_stop():
                return


def _spread_over_the_top(ci_db: dict[float, float]) -> list[float]:
    levels_dbm: Sequence[float] = sorted(ci_db)
    strong_dbm = [each for each in levels_dbm if ci_db[each] <= _HIGHEST_CI_DB]
    low_dbm = max(min([levels_dbm[-1] - _LEAST_SPAN_DB, *strong_dbm]), levels_dbm[0])
    wanted_dbm = np.linspace(low_dbm, levels_dbm[-1], _RETRACED_LEVELS)
    return sorted({min(levels_dbm, key=lambda each: abs(each - wanted)) for wanted in wanted_dbm.tolist()})
