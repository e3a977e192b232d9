"""PIM against frequency, time, power and whatever was logged beside it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from benchtools.kinds.pim.results import PimResult
from benchtools.readings import CONDITIONS_SWEEP, LOGGED
from benchtools.reports.plotting import BLUE, GREEN, GREY, ORANGE, Plot, finished, new_axes, plain
from benchtools.reports.series_plots import COLOURS, draw_model, draw_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 4000  # more than a plot has pixels
_STRETCHES = 100
_HOURS_FROM_S = 7200.0


def peaks_kept(rows: pd.DataFrame) -> pd.DataFrame:
    """A long record thinned to what a plot can hold, by keeping the highest of each stretch."""
    stretch = np.arange(len(rows)) * min(_MOST_POINTS, len(rows)) // len(rows)
    return rows.loc[rows["level_dbm"].groupby(stretch).idxmax().to_numpy()]


def logs_in(readings: pd.DataFrame) -> dict[str, pd.Series]:
    """Give what each control read beside a time record, by the number of the sweep. Its name comes with its unit."""
    rows = readings[(readings["sweep"] == CONDITIONS_SWEEP) & readings["flags"].str.startswith(LOGGED)]
    rows = rows.drop_duplicates(["line", "draw"], keep="last")
    return {
        plain(
            f"{name} ({unit})" if (unit := part["flags"].iloc[0].removeprefix(LOGGED)) else str(name)
        ): part.set_index("draw")["level_dbm"]
        for name, part in rows.groupby("line", sort=False)
    }


def _span(log: pd.Series) -> tuple[float, float]:
    """Give an axis for a log, on which the noise of a steady one does not look like a change."""
    margin = max(0.05 * (log.max() - log.min()), 0.02 * log.abs().max(), 0.01)
    return log.min() - margin, log.max() + margin


def _against_a_log(record: pd.DataFrame, name: str, log: pd.Series) -> "Axes":
    """Draw the highest and the median PIM in each small stretch of the logged value, so that no peak is lost."""
    axes, values = new_axes(name, "Peak PIM (dBm)"), record["draw"].map(log)
    stretches = pd.DataFrame({"x": values, "y": record["level_dbm"]}).groupby(pd.cut(values, _STRETCHES), observed=True)
    x = stretches["x"].mean()
    axes.plot(x, stretches["y"].max(), ".-", color=BLUE, linewidth=0.8, markersize=3, label="highest")
    axes.plot(x, stretches["y"].median(), color=GREEN, linewidth=0.8, label="median")
    axes.set_xlim(_span(log))
    return axes


def pim_plots(result: PimResult, data: pd.DataFrame, logs: dict[str, pd.Series]) -> Iterator[Plot]:
    def with_limits(axes: "Axes", caption: str) -> Plot:
        for level_dbm, colour, name in ((result.limit_dbm, "black", "limit"), (result.residual_dbm, GREY, "residual")):
            if level_dbm is not None:
                axes.axhline(
                    level_dbm, color=colour, linewidth=1, linestyle="--" if name == "limit" else ":", label=name
                )
        axes.margins(y=0.15)
        return finished(axes, caption)

    record, steady = data[data["sweep"] == "pim_time"], data[data["sweep"].isin(["pim", "pim_f1", "pim_f2"])]
    if len(steady) and not len(record):
        axes = new_axes("Product frequency (MHz)", "PIM (dBm)")
        for sweep, style, colour, name in (
            ("pim_f1", ".-", BLUE, "f1 swept"),
            ("pim_f2", ".-", GREEN, "f2 swept"),
            ("pim", "D", ORANGE, "fixed tones"),
        ):
            if len(rows := steady[steady["sweep"] == sweep]):
                axes.plot(rows["line_hz"] / 1e6, rows["level_dbm"], style, color=colour, linewidth=1, label=name)
        if len(bounds := steady[steady["bound"]]):
            axes.plot(
                bounds["line_hz"] / 1e6,
                bounds["level_dbm"],
                "v",
                color=GREY,
                markerfacecolor="white",
                label="upper bound",
            )
        axes.locator_params(axis="x", nbins=5, prune="upper")
        axes.set_xlim(steady["line_hz"].min() / 1e6 - 2, steady["line_hz"].max() / 1e6 + 2)
        yield with_limits(axes, "PIM against frequency.")
    if len(record):
        times_s = record["time_s"] - record["time_s"].iloc[0]
        times, time_label = (times_s / 3600, "Time (h)") if times_s.max() > _HOURS_FROM_S else (times_s, "Time (s)")
        axes, rows = new_axes(time_label, "Peak PIM (dBm)"), peaks_kept(record)
        axes.plot(
            times[rows.index],
            rows["level_dbm"],
            color=BLUE,
            linewidth=0.8,
            drawstyle="steps-pre",
            label="peak of each sweep",
        )
        yield with_limits(axes, "PIM against time.")
        for name, log in logs.items():
            axes = new_axes(time_label, name)
            axes.plot(times[rows.index], rows["draw"].map(log), color=ORANGE, linewidth=0.8)
            axes.set_ylim(_span(log))
            yield finished(axes, f"{name} against time.")
            yield with_limits(_against_a_log(record, name, log), f"PIM against {name}.")
    if result.products:
        axes = new_axes("Each tone (dBm)", "PIM (dBm)")
        for order, series in result.products.items():
            draw_points(axes, series, COLOURS.get(order, GREY), f"IM{order}")
        if result.device:
            draw_model(
                axes, result.device, next(iter(result.products.values())).input_dbm, list(result.products), 0.0, False
            )
        yield finished(
            axes, f"PIM against power, with the {result.device.description}." if result.device else "PIM against power."
        )
