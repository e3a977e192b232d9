"""An amplifier against its specification (ILAC-G8: a guard band of the 95% uncertainty, or simple acceptance)."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from benchtools.config.spec import Limit
from benchtools.findings import Finding, Interval
from benchtools.kinds.amplifier.figures import AT_ONE_LEVEL, FIGURES
from benchtools.kinds.amplifier.results import AmplifierResult
from benchtools.results import UNFINISHED_TEST, Accuracy, Analysis, Figure, Judgement, Verdict, place_of

_RULES = {
    "guard-band": (
        "PASS if every figure's whole guard band is within its limits, FAIL if all of one is outside, else"
        " INCONCLUSIVE. The guard band is the 95% interval with the instruments' stated accuracy."
    ),
    "simple": "Simple acceptance: PASS if every figure is within its limits, FAIL if one is outside.",
}
_WORST_FIRST: tuple[Verdict, ...] = ("FAIL", "INCONCLUSIVE", "PASS")
_BROKEN = frozenset({"implausible", "gain-mismatch", "psat-exceeded", "sweep-early", "attenuator", "supply"})
"""A test with one of these warnings neither passes nor fails a part."""


@dataclass(frozen=True)
class Specification:
    limits: Mapping[str, Sequence[Limit]]
    rule: str
    is_one_level: bool
    accuracy: Accuracy
    reading_db: float
    """The 95% uncertainty of a reading, for a figure that has no interval."""
    drift_db: float
    """The most by which a carrier was seen to move."""

    def figure(self, key: str) -> Figure:
        return FIGURES[AT_ONE_LEVEL.get(key, key) if self.is_one_level else key]

    def guard_band(self, figure: Figure, result: AmplifierResult, value: float) -> Interval:
        per_db = value * math.log(10) / 10 if figure.unit in ("%", "W") else 1.0
        low, high = figure.interval_of(result) or (value - self.reading_db * per_db, value + self.reading_db * per_db)
        beyond = math.hypot(self.accuracy.of(figure, value), self.drift_db * per_db)
        return value - math.hypot(value - low, beyond), value + math.hypot(high - value, beyond)

    def judge(self, key: str, limit: Limit, result: AmplifierResult) -> Judgement:
        figure, band_hz = self.figure(key), (limit.band.low_hz, limit.band.high_hz) if limit.band else None
        found = Judgement(
            key, limit.min, limit.max, band_hz, "INCONCLUSIVE", None, None, None, *place_of(result)[:2], figure
        )
        if (value := figure.of(result)) is None or not math.isfinite(value):
            return found
        least, most = -math.inf if limit.min is None else limit.min, math.inf if limit.max is None else limit.max
        guard_band = self.guard_band(figure, result, value)
        low, high = (value, value) if self.rule == "simple" else guard_band
        verdict: Verdict = (
            "PASS" if least <= low and high <= most else "FAIL" if high < least or low > most else "INCONCLUSIVE"
        )
        # A part that did not reach the level passes nothing but a ceiling on its gain, as in a stop band.
        if verdict == "PASS" and result.level_reached is False and (key != "gain_db" or limit.min is not None):
            verdict = "INCONCLUSIVE"
        return replace(
            found, verdict=verdict, worst=value, worst_guard_band=guard_band, margin=min(value - least, most - value)
        )


def _worst(verdicts: Iterable[Verdict]) -> Verdict | None:
    return min(verdicts, key=_WORST_FIRST.index, default=None)


def _badness(judgement: Judgement) -> tuple[int, float]:
    """Sorts the worst first."""
    return _WORST_FIRST.index(judgement.verdict), -math.inf if judgement.margin is None else judgement.margin


def _doubt(found: Judgement, result: AmplifierResult) -> Finding:
    if result.level_reached is False:
        return Finding("figure-missing", "The level was not reached, so the part cannot pass there.", place_of(result))
    if found.worst is None:
        message = (
            f"There is no {found.figure}, so the part cannot pass. If no other warning says why, the procedure does not"
            " measure it."
        )
        return Finding("figure-missing", message, place_of(result))
    message = (
        f"A limit on {found.figure} lies inside the guard band. Instruments with a better stated accuracy narrow it."
    )
    return Finding("guard-band", message, place_of(result))


def judged(analysis: Analysis, spec: Specification, is_complete: bool, of_the_bench: Sequence[Finding]) -> Analysis:
    """Add a verdict to each result, to each limit and to the run."""
    results = [each for each in analysis.results if isinstance(each, AmplifierResult)]
    limits = [(key, limit) for key, listed in spec.limits.items() for limit in listed]
    by_limit: list[list[Judgement]] = [[] for _ in limits]
    warnings, marked = list(analysis.warnings), []
    broken = [each for each in (*analysis.warnings, *of_the_bench) if each.code in _BROKEN]
    for result in results:
        is_broken, verdicts = any(each.place in (None, place_of(result)) for each in broken), []
        for found, (key, limit) in zip(by_limit, limits, strict=True):
            if limit.covers(result.frequency_hz) and not result.is_for_memory:
                judgement = spec.judge(key, limit, result)
                warnings += [_doubt(judgement, result)] if judgement.verdict == "INCONCLUSIVE" else []
                found.append(replace(judgement, verdict="INCONCLUSIVE") if is_broken else judgement)
                verdicts.append(found[-1].verdict)
        marked.append(replace(result, verdict=_worst(verdicts)))
    nothing = AmplifierResult(None, None)
    worst = tuple(
        min(found, key=_badness, default=spec.judge(*limit, nothing))
        for found, limit in zip(by_limit, limits, strict=True)
    )
    if broken:
        message = (
            f"The warning '{broken[0].code}' puts the test in doubt, so it neither passes nor fails the part there."
        )
        warnings.append(Finding("not-judged", message))
    if not is_complete:
        warnings.insert(0, UNFINISHED_TEST)
    verdict = _worst(each.verdict for each in worst) if is_complete else "INCONCLUSIVE"
    return Analysis(tuple(marked), tuple(warnings), verdict, spec=worst, rule=_RULES[spec.rule])
