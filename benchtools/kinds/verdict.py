"""What is done to every kind's analysis: the bench's faults are allowed for, and the limits are judged."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from benchtools.conditions import label_of
from benchtools.config.procedure import Procedure
from benchtools.config.spec import Limit
from benchtools.estimate import Estimate, Term, Verdict, judge, severity, worst_of
from benchtools.findings import OVERDUE, Finding
from benchtools.fitting.bench_faults import BenchFaults, find_faults
from benchtools.kinds.budgets import Budgets, budgeted, with_budgets_of_a_file
from benchtools.kinds.corners import NOT_HELD, CornerReadings, by_corner, with_stated_conditions
from benchtools.kinds.kind import AnyKind, Run
from benchtools.results import (
    UNFINISHED_TEST,
    Analysis,
    Figure,
    Judgement,
    concerns,
    place_of,
    points_of,
)
from benchtools.uncertainty import budget_of

_RULES = {
    "guard-band": (
        "A limit is met if the result's whole guard band lies within it, and missed if all of that band lies outside."
        " Otherwise the test is inconclusive. The guard band holds the true value with a probability of about 95%."
    ),
    "simple": "Simple acceptance: a limit is met if the result lies within it. The uncertainty is not allowed for.",
}
_BROKEN = frozenset({"implausible", "gain-mismatch", "psat-exceeded", "sweep-early", "attenuator", "supply", NOT_HELD})
"""A test with one of these warnings neither passes nor fails a part."""


def analysed(kind: AnyKind, run: Run[Any, Any]) -> Analysis:
    """Analyse a run of any kind. Each corner of its conditions is analysed alone, and all are judged together."""
    procedure = run.record.procedure
    if not isinstance(procedure, Procedure):  # nothing was measured
        analysis = kind.analyse(run)
        results = (with_budgets_of_a_file(with_stated_conditions(each), kind.figures) for each in analysis.results)
        return replace(analysis, results=tuple(results))
    corners = by_corner(run.readings, run.record.corners)
    parts = {label_of(each.corner) or None: _at_one_corner(kind, run, each) for each in corners}
    analyses = [each.analysis for each in parts.values()]
    analysis = replace(
        analyses[0],
        results=tuple(result for each in analyses for result in each.results),
        warnings=tuple(warning for each in analyses for warning in each.warnings),
        verdict=worst_of(filter(None, (each.verdict for each in analyses))),
        is_broken=any(each.is_broken for each in analyses),
    )
    broken = [each for each in (*analysis.warnings, *run.record.findings) if each.code in _BROKEN]
    spec = _Specification(procedure, parts, broken)
    own = spec.own_judgements(analysis)
    if procedure.spec:
        analysis = spec.applied_to(analysis, is_complete=run.record.status == "complete")
    analysis = replace(analysis, limits=(*own, *(analysis.spec or ())))
    if analysis.limits:
        analysis = replace(analysis, rule=_RULES[procedure.rule or "guard-band"])
    if any(each.code == OVERDUE for each in run.record.findings):
        return _without_a_pass(analysis)
    thin = () if procedure.rule == "simple" else filter(None, map(_thin_margin, analysis.limits))
    return replace(analysis, warnings=(*analysis.warnings, *thin))


def _withheld(judged: Any) -> Any:
    return replace(judged, verdict="INCONCLUSIVE") if getattr(judged, "verdict", None) == "PASS" else judged


def _without_a_pass(analysis: Analysis) -> Analysis:
    return replace(
        analysis,
        verdict=_withheld(analysis).verdict,
        results=tuple(map(_withheld, analysis.results)),
        spec=analysis.spec and tuple(map(_withheld, analysis.spec)),
        limits=tuple(map(_withheld, analysis.limits)),
    )


def _thin_margin(found: Judgement) -> Finding | None:
    """Warn of a pass whose uncertainty reaches past the limit. The budget can hold terms that the guard band lacks."""
    if found.verdict != "PASS" or found.worst is None or (budget := budget_of(found.worst)) is None:
        return None
    is_over = found.max is not None and found.worst + budget.above > found.max
    if not (is_over or (found.min is not None and found.worst - budget.below < found.min)):
        return None
    message = f"The guard band of {found.figure} is within its limit, but its uncertainty reaches past it."
    return Finding("thin-margin", f"{message} Its largest term is {budget.terms[0].name}.", found.place)


@dataclass(frozen=True)
class _AtOneCorner:
    analysis: Analysis
    budgets: Budgets


def _at_one_corner(kind: AnyKind, run: Run[Any, Any], at: CornerReadings) -> _AtOneCorner:
    procedure = run.record.procedure
    not_held = list(at.not_held(procedure.ramped_through_c if run.record.status == "complete" else ()))
    readings, faults = find_faults(at.readings)
    reference = partial(run.reference_device, condition=label_of(at.corner))
    analysis = kind.analyse(
        replace(run, readings=readings, faults=faults, logged=at.logged, reference_device=reference)
    )
    of_the_run = (x for x in run.record.findings if x.place is None or x.place[2] in (None, label_of(at.corner)))
    analysis = _unless_broken(analysis, (*not_held, *analysis.warnings, *of_the_run))
    results = [_with_verdict(_completed(each, procedure, faults), analysis.verdict) for each in analysis.results]
    for figure in (each for each in procedure.figures.values() if each.spread_of):
        results = _with_spread(figure, results) if all(hasattr(each, figure.key) for each in results) else results
    budgets = Budgets(procedure, run.record.accuracy, faults)
    placed = at.placed_results(tuple(map(budgets.added_to, results)))
    # That the run did not finish is said once, and of no corner.
    warnings = (
        each if each.code == "incomplete" else at.placed(each)
        for each in (*not_held, *faults.warnings, *analysis.warnings)
    )
    return _AtOneCorner(replace(analysis, results=placed, warnings=tuple(warnings)), budgets)


def _unless_broken(analysis: Analysis, findings: Sequence[Finding]) -> Analysis:
    """Withhold a kind's own verdict for the same warnings as that of a `[spec]`."""
    if not (analysis.verdict and (doubts := [each.code for each in findings if each.code in _BROKEN])):
        return analysis
    warnings = (*analysis.warnings, _not_judged(doubts[0]))
    return replace(analysis, verdict="INCONCLUSIVE", is_broken=True, warnings=warnings)


def _not_judged(code: str) -> Finding:
    message = f"The warning '{code}' puts the test in doubt, so it neither passes nor fails the part there."
    return Finding("not-judged", message)


def _with_spread(figure: Figure, results: Sequence[Any]) -> list[Any]:
    """Give each result the spread of a figure over the frequencies of those that share its spacing and condition."""
    groups: dict[object, list[Estimate | None]] = {}
    for each in results:
        groups.setdefault(place_of(each)[1:], []).append(getattr(each, figure.spread_of))
    spreads: dict[object, Estimate | None] = {}
    for key, values in groups.items():
        known = [each for each in values if each is not None]
        is_whole = len(known) == len(values) > 1
        spreads[key] = max(known).belonging_to("highest").minus(min(known).belonging_to("lowest")) if is_whole else None
    return [replace(each, **{figure.key: spreads[place_of(each)[1:]]}) for each in results]


def _completed(result: Any, procedure: Procedure, faults: BenchFaults) -> Any:
    """Add a converter's output frequency, and widen the intervals by what the bench's faults may have done."""
    frequency_hz = place_of(result)[0]
    if procedure.converter and frequency_hz:
        result = replace(result, output_frequency_hz=procedure.output_hz(frequency_hz))
    drift_db, imbalance_db = faults.drift_db(frequency_hz), faults.imbalances_db.get(frequency_hz or 0.0, 0.0)
    if not (drift_db or imbalance_db):
        return result

    def widened(point: Any) -> Any:
        changes = {}
        for figure in procedure.figures.values():
            if isinstance(value := figure.of(point), Estimate) and figure.unit in ("dB", "dBm"):
                of_the_input_db = imbalance_db * figure.sensitivity * figure.rests_on_the_input
                changes[figure.key] = value.widened(
                    Term.normal("drift", drift_db), Term.bias("imbalance", of_the_input_db, "rectangular")
                )
        return replace(point, **changes)

    return replace(result, points=tuple(map(widened, result.points))) if hasattr(result, "points") else widened(result)


@dataclass(frozen=True)
class _Specification:
    procedure: Procedure
    corners: Mapping[str | None, _AtOneCorner]
    """By the condition that their results name."""
    broken: Sequence[Finding]

    def _judgement(self, key: str, figure: Figure, limit: Limit, result: Any, point: Any) -> Judgement:
        frequency_hz, spacing_hz, condition = place_of(result)
        value = None if result is None else self.corners[condition].budgets.whole(figure, point, result)
        verdict = judge(value, limit.min, limit.max, self.procedure.rule or "guard-band")
        # A part that did not reach the level passes nothing but a ceiling on its gain, as in a stop band.
        is_short = getattr(result, "level_reached", None) is False and (key != "gain_db" or limit.min is not None)
        # An upper bound proves nothing that lies above it.
        is_bound = getattr(result, "pim_is_upper_bound", False) and figure.unit in ("dBm", "dBc")
        if (verdict == "PASS" and is_short) or (verdict == "FAIL" and is_bound):
            verdict = "INCONCLUSIVE"
        return Judgement(
            figure=key,
            min=limit.min,
            max=limit.max,
            band_hz=(limit.band.low_hz, limit.band.high_hz) if limit.band else None,
            verdict=verdict,
            worst=None if value is None else budgeted(figure, float(value), value),
            worst_guard_band=None if value is None else value.guard_band,
            margin=None if value is None else limit.margin(value),
            frequency_hz=frequency_hz,
            spacing_hz=spacing_hz,
            judged=figure,
            input_total_dbm=getattr(point, "input_total_dbm", None),
            condition=condition,
            when=limit.when_in_words or None,
            is_bound=is_bound,
        )

    def _worst(self, key: str, figure: Figure, limit: Limit, found: Sequence[Judgement]) -> Judgement:
        """Give the judgement that stands for a limit, from those of all the results that it holds for."""
        values = [each.worst for each in found if each.worst is not None]
        worst = min(found, key=_badness, default=self._judgement(key, figure, limit, None, None))
        return replace(worst, extremes=(min(values), max(values))) if len(values) == len(found) > 0 else worst

    def own_judgements(self, analysis: Analysis) -> list[Judgement]:
        """Give the limits that the kind has judged itself, in the form of those of `[spec]`."""
        worst = []
        for figure, limit in self.procedure.own_limits:
            found = [
                replace(self._judgement(figure.key, figure, limit, each, each), verdict=verdict)
                for each in analysis.results
                if (verdict := getattr(each, "verdict", None))
            ]
            worst.append(self._worst(figure.key, figure, limit, found))
        return worst

    def _doubt_of(self, figure: Figure, result: Any) -> str | None:
        """Give the code of a warning that makes this figure of a result unfit to judge."""
        place = place_of(result)
        here = (each.code for each in self.broken if concerns(each.place, place))
        return next(here, None) or self.corners[place[2]].budgets.faults.doubt_of(place[0], figure.rests_on_the_input)

    def _covered(self, key: str, limit: Limit, results: Sequence[Any]) -> list[Any]:
        """Give the results that a limit holds for. A spread is taken anew, over the limit's band alone."""
        covered = [each for each in results if limit.applies_to(each) and not getattr(each, "is_for_memory", False)]
        return _with_spread(figure, covered) if (figure := self.procedure.figure(key)).spread_of else covered

    def applied_to(self, analysis: Analysis, is_complete: bool) -> Analysis:
        """Add a verdict to each result, to each limit and to the run."""
        limits = [(key, limit) for key, listed in (self.procedure.spec or {}).items() for limit in listed]
        by_limit: list[list[Judgement]] = [[] for _ in limits]
        verdicts: dict[object, list[Verdict]] = {}
        warnings, doubts = list(analysis.warnings), []
        for found, (key, limit) in zip(by_limit, limits, strict=True):
            for result in self._covered(key, limit, analysis.results):
                for point in points_of(result):
                    judgement = self._judgement(key, self.procedure.figure(key), limit, result, point)
                    if judgement.verdict == "INCONCLUSIVE":
                        warnings.append(_why_inconclusive(judgement, result))
                    doubt = self._doubt_of(judgement.judged, result)
                    # A kind that has a verdict of its own has found its test sound, or not.
                    if doubt or self.corners[judgement.condition].analysis.is_broken:
                        judgement = replace(judgement, verdict="INCONCLUSIVE")
                    doubts += [doubt] if doubt else []
                    found.append(judgement)
                    verdicts.setdefault(judgement.place, []).append(judgement.verdict)
        results = [_with_verdict(each, worst_of(verdicts.get(place_of(each), ()))) for each in analysis.results]
        worst = tuple(
            self._worst(key, self.procedure.figure(key), limit, found)
            for found, (key, limit) in zip(by_limit, limits, strict=True)
        )
        if not is_complete:  # what was not measured may lie outside
            worst = tuple(map(_withheld, worst))
        if doubts:
            warnings.append(_not_judged(doubts[0]))
        if not is_complete and UNFINISHED_TEST not in warnings:
            warnings.insert(0, UNFINISHED_TEST)
        verdict = worst_of([*(each.verdict for each in worst), *filter(None, [analysis.verdict])])
        verdict = verdict if is_complete else "INCONCLUSIVE"
        return Analysis(tuple(results), tuple(warnings), verdict, spec=worst, is_broken=analysis.is_broken)


def _with_verdict(result: Any, verdict: Verdict | None) -> Any:
    """Results that may be many in a run have a verdict each. It only ever gets worse."""
    if not (verdict and hasattr(result, "verdict")):
        return result
    return replace(result, verdict=worst_of(filter(None, [result.verdict, verdict])))


def _badness(judgement: Judgement) -> tuple[int, float]:
    """Sorts the worst first."""
    return severity(judgement.verdict), -math.inf if judgement.margin is None else judgement.margin


def _why_inconclusive(found: Judgement, result: Any) -> Finding:
    if getattr(result, "level_reached", None) is False:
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
