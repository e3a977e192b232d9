"""Products against the drive. Points left out of a fit are hollow, and a model is drawn only where it holds."""

from typing import TYPE_CHECKING

import numpy as np

from benchtools.fitting.amplifier_fit import IRRELEVANT_DBC
from benchtools.fitting.series import Series
from benchtools.models.device import Device, two_tone_levels_dbm
from benchtools.reports.plotting import BLUE, GREEN, GREY, ORANGE, PINK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = {1: BLUE, 3: ORANGE, 5: GREEN, 7: PINK, 9: GREY}


def draw_points(
    axes: "Axes", series: Series, colour: str, label: str | None, used: np.ndarray | None = None, marker: str = "o"
) -> None:
    used = series.usable if used is None else used
    x, y = series.input_dbm, series.level_dbm
    axes.plot(x[used], y[used], marker, color=colour, markersize=3.5, label=label)
    for chosen, shape in ((~used & ~series.bound, marker), (series.bound, "v")):
        axes.plot(
            x[chosen], y[chosen], shape, color=colour, markersize=3.5, markerfacecolor="white", markeredgewidth=0.7
        )


def draw_model(
    axes: "Axes", device: Device, inputs_dbm: np.ndarray, orders: list[int], gain_db: float, relative: bool
) -> None:
    x = np.linspace(inputs_dbm.min(), inputs_dbm.max(), 120)
    levels_dbm = two_tone_levels_dbm(device.model, x + gain_db if device.weak else x, (1, *orders))
    tone_dbm = x + gain_db if device.weak else levels_dbm[:, 0]
    limits = axes.get_ylim()
    for column, order in enumerate(orders, 1):
        holds = device.weak | (levels_dbm[:, column] - tone_dbm > IRRELEVANT_DBC)
        axes.plot(
            x,
            np.where(holds, levels_dbm[:, column] - (tone_dbm if relative else 0.0), np.nan),
            color=COLOURS.get(order, GREY),
            linewidth=1,
            label=f"IM{order}, model",
        )
    axes.set_ylim(limits)
