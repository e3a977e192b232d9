"""One look for every plot, and its way into a page. matplotlib is slow to import, so that waits for the first plot."""

import base64
import io
import math
import re
import textwrap
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Told apart in grey print and by colour-blind readers too.
BLUE, ORANGE, GREEN, PINK, GREY = "#0060a0", "#d55e00", "#009e73", "#cc79a7", "#666666"
RED = "#b3261e"
"""For limits alone."""
MOST_MARKED = 41
"""On a line of more points, full-size markers would run together."""
LOG_RATIO = 30.0
"""Frequencies that span more than this ratio get a logarithmic axis."""

_ENTRY_HEIGHT_IN = 0.16  # of a line of 8 points
_CHARACTERS_PER_IN = 15  # of that size
_KEY_CHARACTERS = 9  # the room that an entry's key and its gap take

Plot = tuple[str, str]


class _WideImage(str):
    """A plot of several panels, which takes the whole width of a page."""

    is_wide = True


def new_axes(x_label: str, y_label: str) -> "Axes":
    from matplotlib.figure import Figure

    return dressed(Figure(figsize=(5.2, 3.5)).add_axes((0.135, 0.135, 0.84, 0.84)), x_label, y_label)


def dressed(axes: "Axes", x_label: str, y_label: str) -> "Axes":
    axes.set_xlabel(x_label)
    axes.set_ylabel(y_label)
    axes.grid(color="#e3e3e3", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.ticklabel_format(useOffset=False)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _is_foreign(figure: "Figure") -> bool:
    """Whether it has text in a script that the plots' font may lack, which is then left for the browser to draw."""
    from matplotlib.text import Text

    return bool(re.search("[^\0-\u04ff\u2000-\u22ff]", "".join(text.get_text() for text in figure.findobj(Text))))


def plain(text: str) -> str:
    """Give users' text for a plot, where a dollar sign would begin a formula, and an underscore would hide an entry."""
    return text.replace("$", r"\$").lstrip("_")


def _characters_across(figure: "Figure") -> int:
    return int(_CHARACTERS_PER_IN * figure.get_size_inches()[0])


def _make_room(figure: "Figure", lines_below: float, lines_above: float) -> None:
    """Make the figure taller by so many lines of text, and leave its axes their size."""
    width_in, height_in = figure.get_size_inches()
    taller_in = height_in + _ENTRY_HEIGHT_IN * (lines_below + lines_above)
    for axes in figure.axes:
        left, bottom, width, height = axes.get_position().bounds
        bottom_in = bottom * height_in + _ENTRY_HEIGHT_IN * lines_below
        axes.set_position((left, bottom_in / taller_in, width, height * height_in / taller_in))
    figure.set_size_inches(width_in, taller_in)


def add_caption(figure: "Figure", caption: str) -> None:
    """Write it under a plot that is to stand alone."""
    lines = textwrap.wrap(caption, _characters_across(figure))
    _make_room(figure, len(lines) + 0.5, 0)
    figure.text(0.02, 0.01, "\n".join(lines), fontsize=8, verticalalignment="bottom")


def _add_legend(figure: "Figure") -> None:
    """Put one legend above all the axes, where it hides nothing. The figure grows to hold it."""
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return
    columns = max(_characters_across(figure) // (max(map(len, entries)) + _KEY_CHARACTERS), 1)
    _make_room(figure, 0, math.ceil(len(entries) / columns) + 0.5)
    figure.legend(
        list(entries.values()),
        list(entries),
        loc="upper center",
        ncols=columns,
        fontsize=8,
        frameon=False,
        labelspacing=0.3,
        columnspacing=1.2,
        borderaxespad=0.1,
    )


def as_svg(figure: "Figure") -> bytes:
    """Finish a figure with its legend, and draw it."""
    import matplotlib

    _add_legend(figure)
    image, fonts = io.BytesIO(), "none" if _is_foreign(figure) else "path"
    with matplotlib.rc_context({"svg.hashsalt": "benchtools", "svg.fonttype": fonts}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return image.getvalue()


def in_a_page(figure: "Figure", caption: str) -> Plot:
    """Give the caption, and the plot as a data URI."""
    image = "data:image/svg+xml;base64," + base64.b64encode(as_svg(figure)).decode()
    return caption, _WideImage(image) if len(figure.axes) > 1 else image


def finished(axes: "Axes", caption: str) -> Plot:
    from matplotlib.figure import Figure

    figure = axes.get_figure()
    assert isinstance(figure, Figure)
    return in_a_page(figure, caption)
