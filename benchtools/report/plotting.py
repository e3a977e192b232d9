"""One look for every plot, and its way into a page.

Points left out of a fit are hollow, and a model is drawn only where it holds. matplotlib is slow to import, so that
waits for the first plot.
"""

import base64
import io
import re
import warnings
from typing import TYPE_CHECKING

import numpy as np

from benchtools.fitting.amplifier_fit import IRRELEVANT_DBC
from benchtools.fitting.series import Series
from benchtools.models.device import Device, two_tone_levels_dbm

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Told apart in grey print and by colour-blind readers too.
BLUE, ORANGE, GREEN, PINK, GREY = "#0060a0", "#d55e00", "#009e73", "#cc79a7", "#666666"
RED = "#b3261e"
"""For limits alone."""

Plot = tuple[str, str]

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = {1: BLUE, 3: ORANGE, 5: GREEN, 7: PINK, 9: GREY}


def new_axes(x_label: str, y_label: str) -> "Axes":
    from matplotlib.figure import Figure

    axes = Figure(figsize=(5.2, 3.7)).add_axes((0.135, 0.135, 0.84, 0.84))
    axes.set_xlabel(x_label)
    axes.set_ylabel(y_label)
    axes.grid(color="#e3e3e3", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.ticklabel_format(useOffset=False)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _is_foreign(figure: "Figure") -> bool:
    """Say whether it has text in a script that the plots' font may lack, which is then left for the browser to draw."""
    from matplotlib.text import Text

    return bool(re.search("[^\0-\u04ff\u2000-\u22ff]", "".join(text.get_text() for text in figure.findobj(Text))))


def finished(axes: "Axes", caption: str, legend: str = "best") -> Plot:
    """Give the caption, and the plot as a data URI."""
    import matplotlib
    from matplotlib.figure import Figure

    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8, framealpha=0.85, edgecolor="none", loc=legend)  # type: ignore[call-overload, unused-ignore]
    figure, image = axes.get_figure(), io.BytesIO()
    assert isinstance(figure, Figure)
    fonts = "none" if _is_foreign(figure) else "path"
    with matplotlib.rc_context({"svg.hashsalt": "benchtools", "svg.fonttype": fonts}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return caption, "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()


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
