"""Any figure against any axis of a run: a condition, the frequency, the spacing or the level.

The other axes make the traces, and the panels where there would be too many traces.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from benchtools.conditions import Condition, Value, in_words, label_of
from benchtools.config.spec import Limit
from benchtools.reports.plotting import GREY, LOG_RATIO, MOST_MARKED, RED, Plot, dressed, in_a_page, plain
from benchtools.reports.trends import styles
from benchtools.results import Figure, corner_of, place_of, points_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure as Canvas

MOST_PANELS = 12
_MOST_NAMED = 9  # traces in one panel; more cannot be told apart
_MOST_TICKS = 8
_MOST_AXES = 4  # that a report plots each figure against
_LEAST_SPAN = 1.0  # of the y axis, so that noise does not look like a response
_OF_THE_STIMULUS = ("frequency", "spacing", "level")
_PANEL_IN, _MARGIN_IN = (4.4, 2.9), (0.8, 0.75)
_LIMIT_DASHES = ("--", ":", "-.")


@dataclass(frozen=True)
class Point:
    """One result, or one level of it, with where it lies on each axis."""

    where: dict[str, Condition]
    figures: object
    result: object

    def value(self, figure: Figure) -> float:
        return math.nan if (value := figure.of(self.figures)) is None else float(value)


def points_in(results: Iterable[object]) -> list[Point]:
    found = []
    for result in results:
        frequency_hz, spacing_hz, _ = place_of(result)
        for each in points_of(result):
            given = zip(
                _OF_THE_STIMULUS,
                (frequency_hz, spacing_hz, getattr(each, "input_total_dbm", None)),
                ("Hz", "Hz", "dBm"),
                strict=True,
            )
            where = [*corner_of(result), *(Condition(name, x, unit) for name, x, unit in given if x is not None)]
            found.append(Point({each.name: each for each in where}, each, result))
    return found


def axes_of(points: Sequence[Point]) -> list[str]:
    """Give the axes that all points lie on and that they differ along, the outermost condition first."""
    shared = [name for name in points[0].where if all(name in each.where for each in points)] if points else []
    return [name for name in shared if len({each.where[name] for each in points}) > 1]


def has_corners(points: Sequence[Point]) -> bool:
    """Say whether conditions tell these points apart, and no two of them lie in one place."""
    names = axes_of(points)
    is_each_alone = len({tuple(each.where[name] for name in names) for each in points}) == len(points)
    return is_each_alone and any(name not in _OF_THE_STIMULUS for name in names)


def _grouped(points: Iterable[Point], names: Sequence[str]) -> dict[str, list[Point]]:
    groups: dict[str, list[Point]] = {}
    for each in points:
        groups.setdefault(label_of(each.where[name] for name in names), []).append(each)
    return groups


def worst_point(figure: Figure, points: Sequence[Point], limits: Sequence[Limit]) -> Point | None:
    """Give the point with the least margin; or without limits, the one that is worst by itself."""
    known = [each for each in points if not math.isnan(each.value(figure))]
    judged = [(limit.margin(x.value(figure)), x) for limit in limits for x in known if limit.applies_to(x.result)]
    if judged:
        return min(judged, key=lambda pair: pair[0])[1]
    sign = 1 if figure.worst == "lowest" else -1
    return min(known, key=lambda each: sign * each.value(figure), default=None) if figure.worst else None


@dataclass(frozen=True)
class _XAxis:
    name: str
    label: str
    positions: dict[Value, float]
    is_text: bool
    is_log: bool

    @classmethod
    def of(cls, name: str, points: Sequence[Point]) -> "_XAxis":
        values, unit = list(dict.fromkeys(each.where[name].value for each in points)), points[0].where[name].unit
        numbers = [each for each in values if not isinstance(each, str)]
        if len(numbers) < len(values):
            return cls(name, name, {each: float(index) for index, each in enumerate(values)}, True, False)
        scale, is_log = 1.0, unit == "Hz" and max(numbers) > LOG_RATIO * min(numbers) > 0
        if unit == "Hz":
            scale, unit = next(
                x for x in ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"), (1.0, "Hz")) if max(numbers) >= x[0] or x[0] == 1
            )
        return cls(name, f"{name} ({unit})" if unit else name, {each: each / scale for each in numbers}, False, is_log)

    def at(self, point: Point) -> float:
        return self.positions[point.where[self.name].value]

    def mark(self, axes: "Axes") -> None:
        ticks = list(self.positions.values())
        if self.is_log:
            axes.set_xscale("log")
        elif self.is_text:
            step = math.ceil(len(ticks) / _MOST_TICKS)
            axes.set_xticks(ticks[::step], [plain(in_words(each))[:12] for each in self.positions][::step])
        elif len(ticks) <= _MOST_TICKS // 2 + 1:
            axes.set_xticks(ticks)
        axes.update_datalim([(each, 0.0) for each in ticks], updatey=False)


def _draw_traces(axes: "Axes", figure: Figure, x: _XAxis, traces: Iterable[list[Point]], **style: Any) -> None:
    """Draw traces of one style as one path, with a gap after each."""
    xs: list[float] = []
    ys: list[float] = []
    for trace in traces:
        ordered = sorted(trace, key=x.at)
        xs += [*map(x.at, ordered), math.nan]
        ys += [*(each.value(figure) for each in ordered), math.nan]
    axes.plot(xs, ys, markersize=3.5 if len(x.positions) <= MOST_MARKED else 1.0, **style)


def _draw_limits(axes: "Axes", x: _XAxis, points: Sequence[Point], limits: Sequence[Limit]) -> None:
    """A limit is drawn over those points that it holds for. Where that is one x, it is a short bar."""
    for number, limit in enumerate(limits):
        if not (covered := [x.at(each) for each in points if limit.applies_to(each.result)]):
            continue
        ends = [min(covered), max(covered)]
        style: dict[str, Any] = {"linestyle": _LIMIT_DASHES[number % len(_LIMIT_DASHES)], "linewidth": 1.2}
        if ends[0] == ends[1]:
            style = {"linestyle": "none", "marker": "_", "markersize": 18, "markeredgewidth": 1.5}
        for end in (each for each in (limit.min, limit.max) if each is not None):
            axes.plot(ends, [end, end], color=RED, label=plain(f"limit: {limit}"), **style)


def _panel_axes(points: Sequence[Point], others: Sequence[str]) -> list[str]:
    """Choose the outer conditions that become panels, until each panel has few enough traces to name."""
    conditions, panels = [name for name in others if name not in _OF_THE_STIMULUS], list[str]()
    while len(conditions) > 1 and len(_grouped(points, conditions)) > _MOST_NAMED:
        if len(_grouped(points, [*panels, conditions[0]])) > MOST_PANELS:
            break
        panels.append(conditions.pop(0))
    return panels


def _canvas(count: int, x_label: str, y_label: str) -> "Canvas":
    from matplotlib.figure import Figure as Canvas

    columns = 1 if count == 1 else 2
    rows, cell = math.ceil(count / columns), [size + margin for size, margin in zip(_PANEL_IN, _MARGIN_IN, strict=True)]
    canvas = Canvas(figsize=(columns * cell[0], rows * cell[1]))
    for index in range(count):
        row, column = divmod(index, columns)
        left, bottom = (column + 0.14) / columns, (rows - 1 - row + 0.135) / rows
        axes = canvas.add_axes((left, bottom, 0.83 / columns, (0.84 if count == 1 else 0.77) / rows))
        dressed(axes, plain(x_label), y_label)
    return canvas


def corner_plot(
    figure: Figure, against: str, points: Sequence[Point], limits: Sequence[Limit], panels: Sequence[str] | None = None
) -> tuple["Canvas", str]:
    """Give the plot and its caption. Every point is drawn, however many traces share a style."""
    x, others = _XAxis.of(against, points), [name for name in axes_of(points) if name != against]
    panels = _panel_axes(points, others) if panels is None else panels
    traced = [name for name in others if name not in panels]
    named = traced if len(_grouped(points, traced)) <= _MOST_NAMED else [n for n in traced if n not in _OF_THE_STIMULUS]
    named = named if len(_grouped(points, named)) <= _MOST_NAMED else []
    looks = dict(zip(_grouped(points, named), styles(), strict=False))
    by_panel, worst = _grouped(points, panels), worst_point(figure, points, limits)
    canvas = _canvas(len(by_panel), x.label, f"{figure.title} ({figure.unit})")
    for axes, (title, shown) in zip(canvas.axes, by_panel.items(), strict=True):
        axes.set_title(plain(title), fontsize=9)
        for name, group in _grouped(shown, named).items():
            look = looks[name] if named or not traced else {"color": GREY, "marker": "."}
            width = 1.2 if named == traced else 0.5
            _draw_traces(axes, figure, x, _grouped(group, traced).values(), linewidth=width, label=plain(name), **look)
        _draw_limits(axes, x, shown, limits)
        if worst and any(each is worst for each in shown):
            ring: dict[str, Any] = {"color": "black", "fillstyle": "none", "markersize": 10, "label": "worst"}
            axes.plot([x.at(worst)], [worst.value(figure)], "o", **ring)
        x.mark(axes)
    _share_the_scale(canvas.axes)
    caption = f"{figure.title} against {against}."
    if unnamed := [name for name in traced if name not in named]:
        caption += f" Each {' and '.join(unnamed)} has a line of its own."
    if worst:
        corner = label_of(worst.where[name] for name in axes_of(points))
        words = f"{'Least margin' if limits else 'Worst'}: {worst.value(figure):.2f} {figure.unit} at {corner}"
        caption += f" {words}."
    if missing := sum(math.isnan(each.value(figure)) for each in points):
        caption += f" It is missing at {missing} of {len(points)} points."
    return canvas, caption


def _share_the_scale(panels: Sequence["Axes"]) -> None:
    drawn = [axes.get_ylim() for axes in panels if math.isfinite(axes.dataLim.y0)] or [(0.0, 0.0)]
    low, high = min(each[0] for each in drawn), max(each[1] for each in drawn)
    spare = max(_LEAST_SPAN - (high - low), 0.0) / 2
    for axes in panels:
        axes.set_ylim(low - spare, high + spare)


def corner_plots(points: Sequence[Point], figures: Iterable[tuple[Figure, Sequence[Limit]]]) -> Iterator[Plot]:
    """Give a report's plots: each figure, with its limits, against each axis."""
    names = sorted(axes_of(points), key=lambda name: name != "frequency")[:_MOST_AXES]
    for figure, limits in figures:
        if any(not math.isnan(each.value(figure)) for each in points):
            for name in names:
                if not (figure.spread_of and name == "frequency"):
                    yield in_a_page(*corner_plot(figure, name, points, limits))
