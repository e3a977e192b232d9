"""The figures that a run was asked for, as curves with their limits, from the readings that it has so far."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchtools.api.derive import RunResult, derive
from benchtools.config.procedure import Procedure
from benchtools.config.spec import Limit
from benchtools.reports.section import view_of
from benchtools.results import Figure, label, place_of, points_of

_MOST_CHARTS = 4
_UNLIMITED_CHARTS = 2  # where the procedure sets no limit


@dataclass(frozen=True)
class Trace:
    name: str
    x: list[float | str]
    y: list[float]


@dataclass(frozen=True)
class Chart:
    x_title: str
    y_title: str
    traces: list[Trace]
    limits: list[Trace]
    worst: Trace | None
    """The one point that is nearest to its limit, or furthest past it."""


@dataclass(frozen=True)
class _Point:
    series: str
    x: float | str
    result: Any
    level: Any


def _placed(results: Sequence[Any], is_over_frequency: bool) -> tuple[str, list[_Point]]:
    if hasattr(results[0], "points"):
        found = [_Point(x.condition or "", each.input_total_dbm, x, each) for x in results for each in points_of(x)]
        return "Total input (dBm)", found
    spacings = {place_of(each)[1] for each in results}
    places = [
        (x, hz or 0.0, spacing if len(spacings) > 1 else None, at) for x in results for hz, spacing, at in [place_of(x)]
    ]
    if is_over_frequency:
        return "Frequency (MHz)", [_Point(label(None, spacing, at), hz / 1e6, x, x) for x, hz, spacing, at in places]
    return "Condition", [_Point(label(None, spacing, None), at or "", x, x) for x, _, spacing, at in places]


def _limit_lines(limit: Limit, xs: Sequence[float | str], is_over_frequency: bool) -> Iterator[Trace]:
    ends = [xs[0], xs[-1]]
    if limit.band and is_over_frequency:
        ends = [max(float(xs[0]), limit.band.low_hz / 1e6), min(float(xs[-1]), limit.band.high_hz / 1e6)]
    for end in (each for each in (limit.min, limit.max) if each is not None):
        yield Trace(" at ".join(filter(None, ["limit", limit.when_in_words])), ends, [end, end])


def _chart(figure: Figure, limits: Sequence[Limit], x_title: str, points: Sequence[_Point], xs: Sequence[Any]) -> Chart:
    known = [(each, float(value)) for each in points if (value := figure.of(each.level)) is not None]
    traces: dict[str, Trace] = {}
    for each, value in known:
        trace = traces.setdefault(each.series, Trace(each.series or figure.name, [], []))
        trace.x.append(each.x)
        trace.y.append(value)
    ranked = [(x.margin(value), each.x, value) for x in limits for each, value in known if x.applies_to(each.result)]
    if not limits and figure.worst:
        ranked = [(value if figure.worst == "lowest" else -value, each.x, value) for each, value in known]
    worst = min(ranked, key=lambda each: each[0], default=None)
    lines = [line for each in limits for line in _limit_lines(each, xs, x_title.startswith("Frequency"))]
    marker = worst and Trace(f"worst: {worst[2]:.2f} {figure.unit}", [worst[1]], [worst[2]])
    return Chart(x_title, f"{figure.title} ({figure.unit})", list(traces.values()), lines, marker or None)


def _asked_for(run: RunResult, procedure: Procedure, points: Sequence[_Point]) -> dict[Figure, list[Limit]]:
    asked: dict[Figure, list[Limit]] = {}
    for _, figure, limit in procedure.all_limits:
        if not figure.spread_of:
            asked.setdefault(figure, []).append(limit)
    results = [each.result for each in points]
    telling = [*view_of(run.kind.views, results[0]).figures(results)] or list(procedure.figures.values())[:1]
    wanted = getattr(procedure, "wanted", ())
    telling.sort(key=lambda each: not any(name in each.name.lower() for name in wanted))
    return asked or {each: [] for each in [x for x in telling if not x.is_condition][:_UNLIMITED_CHARTS]}


def charts_of(folder: Path, being_read: tuple[float, str] | None) -> list[Chart]:
    """There are none for a run with one result at one level. The frequency and condition `being_read` are left out."""
    run = derive(folder, write=False)
    if not isinstance(procedure := run.record.procedure, Procedure):
        return []
    results = [each for each in run.results if not view_of(run.kind.views, each).is_aside(each)]
    results = [x for x in results if hasattr(x, "points") or (place_of(x)[0], place_of(x)[2] or "") != being_read]
    is_over_frequency = len(procedure.judged_at_hz) > 1
    if not results or not (is_over_frequency or procedure.conditions or hasattr(results[0], "points")):
        return []
    x_title, points = _placed(results, is_over_frequency)
    if not points:
        return []
    xs = sorted(hz / 1e6 for hz in procedure.judged_at_hz) if is_over_frequency else [each.x for each in points]
    asked = list(_asked_for(run, procedure, points).items())[:_MOST_CHARTS]
    return [_chart(figure, limits, x_title, points, xs) for figure, limits in asked]
