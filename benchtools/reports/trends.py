"""Plots of a figure against frequency and against tone spacing."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from benchtools.reports.overview import Overview
from benchtools.reports.plotting import (
    BLUE,
    GREEN,
    GREY,
    LOG_RATIO,
    MOST_MARKED,
    ORANGE,
    PINK,
    RED,
    Plot,
    finished,
    new_axes,
    plain,
)
from benchtools.reports.section import R
from benchtools.results import Figure, Judgement, label, place_of
from benchtools.units import format_hz

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FREQUENCY, SPACING = 0, 1
"""Parts of a place."""

_MOST_LINES = 35  # there are no more styles
_MOST_NAMED = 5  # a longer legend would hide the lines
_SHADING = "Any shading is the 95% interval, without the bench's errors."


def styles() -> Iterator[dict[str, Any]]:
    """For one line after another, told apart in grey print too."""
    colours, markers = itertools.cycle((BLUE, ORANGE, GREEN, PINK, GREY)), itertools.cycle("os^Dv<>")
    return ({"color": colour, "marker": marker} for colour, marker in zip(colours, markers, strict=False))


def lines_along(results: Sequence[R], axis: int) -> dict[str, list[R]]:
    """Give the results that differ only along this axis, rising, by what they share. Lone points are left out."""
    groups: dict[str, list[R]] = {}
    for result in results:
        frequency_hz, spacing_hz, condition = place_of(result)
        if place_of(result)[axis]:
            name = label(None, spacing_hz, condition) if axis == FREQUENCY else label(frequency_hz, None, condition)
            groups.setdefault(name, []).append(result)
    return {name: sorted(found, key=lambda each: _x(each, axis)) for name, found in groups.items() if len(found) > 1}


def _x(result: object, axis: int) -> float:
    return float(place_of(result)[axis] or 0.0)


def _draw_spread(axes: "Axes", figure: Figure, lines: Sequence[Sequence[tuple[float, object]]]) -> None:
    """Draw every line thin and unnamed, as one path, so that their spread shows."""
    gap = [(math.nan, None)]
    x, results = zip(*(point for line in lines for point in (*line, *gap)), strict=True)
    y = [math.nan if (value := figure.of(each)) is None else value for each in results]
    axes.plot(x, y, color=GREY, linewidth=0.5, alpha=0.5, label=f"all {len(lines)} lines")


def trend_plot(
    figure: Figure,
    axis: int,
    lines: Mapping[str, Sequence[object]],
    spec: Sequence[Judgement] = (),
    worst: object | None = None,
) -> Plot:
    values_hz = [_x(each, axis) for results in lines.values() for each in results]
    is_log = max(values_hz) > LOG_RATIO * min(values_hz)
    scale, unit = next(
        each for each in ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"), (1, "Hz")) if max(values_hz) >= each[0]
    )
    name = "frequency" if axis == FREQUENCY else "tone spacing"
    axes = new_axes(
        f"{name.capitalize()}{'' if is_log else f' ({unit})'}",
        f"{figure.title} ({figure.unit})",
    )
    shown = list(lines.items())
    if len(lines) > (_MOST_LINES if worst is None else _MOST_NAMED):
        shown = [line for line in shown if any(each is worst for each in line[1])]
        _draw_spread(axes, figure, [[(_x(each, axis) / scale, each) for each in line] for line in lines.values()])
    for (line, results), style in zip(shown, styles(), strict=False):
        x = [_x(each, axis) / scale for each in results]
        y = [math.nan if (value := figure.of(each)) is None else value for each in results]
        size = 3.5 if len(x) <= MOST_MARKED else 0.0 if np.isfinite(y).all() else 1.0
        axes.plot(x, y, linewidth=1.2, markersize=size, label=plain(line) if len(lines) > 1 else None, **style)
        low, high = np.array([figure.interval_of(each) or (math.nan, math.nan) for each in results]).T
        axes.fill_between(x, low, high, color=style["color"], alpha=0.15, linewidth=0)
    ends = min(values_hz) / scale, max(values_hz) / scale
    axes.update_datalim([(end, 0.0) for end in ends], updatey=False)
    for judgement in (each for each in spec if each.judged == figure and (axis == FREQUENCY or not each.band_hz)):
        x = list(np.clip(np.array(judgement.band_hz) / scale, *ends) if judgement.band_hz else ends)
        for limit in (each for each in (judgement.min, judgement.max) if each is not None):
            is_first = "limit" not in axes.get_legend_handles_labels()[1]
            axes.plot(x, [limit, limit], "--", color=RED, linewidth=1.2, label="limit" if is_first else None)
    if worst is not None and _x(worst, axis):
        words = f"worst: {figure.of(worst):.2f} {figure.unit} at {format_hz(_x(worst, axis))}"
        axes.plot(
            [_x(worst, axis) / scale],
            [figure.of(worst) or 0.0],
            "o",
            color="black",
            fillstyle="none",
            markersize=9,
            label=words,
        )
    _finish_axes(axes, is_log, scale)
    some = f" All {len(lines)} lines are drawn; the table names them." if len(shown) < len(lines) else ""
    memory = " A change with the spacing shows memory." if axis == SPACING else ""
    return finished(axes, f"{figure.title} against {name}. {_SHADING}{memory}{some}")


def spacing_axis(axes: "Axes") -> None:
    """Make the x axis a logarithmic one of hertz."""
    from matplotlib import ticker

    _finish_axes(axes, True, 1.0)
    low_hz, high_hz = axes.get_xlim()
    axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1.0, 2.0, 5.0) if high_hz < 100 * low_hz else (1.0,)))
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())


def _finish_axes(axes: "Axes", is_log: bool, scale: float) -> None:
    if is_log:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(lambda value, _: format_hz(value * scale, 6))
    low, high = axes.get_ylim()
    if high - low < 1:  # so that noise does not look like a response
        axes.set_ylim((low + high) / 2 - 0.5, (low + high) / 2 + 0.5)


def is_plotted(figure: Figure, axis: int) -> bool:
    return figure.shows_memory if axis == SPACING else not figure.is_condition


def trend_plots(overview: Overview) -> Iterator[Plot]:
    for axis in (FREQUENCY, SPACING):
        lines = lines_along(overview.results, axis)
        for figure in overview.figures:
            if is_plotted(figure, axis) and any(
                figure.of(each) is not None for line in lines.values() for each in line
            ):
                yield trend_plot(figure, axis, lines, overview.spec, overview.worst_of(figure))
