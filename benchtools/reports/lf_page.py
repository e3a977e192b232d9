"""The LF database's statistics."""

import numpy as np

from benchtools.reports.page import page
from benchtools.reports.plotting import BLUE, ORANGE, finished, new_axes
from benchtools.reports.section import Section

_MOST_DOTS = 300


def lf_page(summary: Section, groups: dict[tuple[str, str, str], list[float]]) -> str:
    axes = new_axes("Spot LF, total basis (dB)", "")
    axes.set_position((0.3, 0.135, 0.67, 0.84))
    technologies = sorted({(technology, condition) for technology, _, condition in groups})
    for source, colour, marker, shift in (("datasheet", BLUE, "o", -0.1), ("measured", ORANGE, "D", 0.1)):
        x: list[float] = []
        y: list[float] = []
        for technology in technologies:
            values = sorted(groups.get((technology[0], source, technology[1]), []))
            shown = values if len(values) <= _MOST_DOTS else np.quantile(values, np.linspace(0, 1, _MOST_DOTS)).tolist()
            x += shown
            y += [technologies.index(technology) + shift] * len(shown)
        if x:
            axes.plot(x, y, marker, color=colour, alpha=0.6, label=source)
    axes.set_yticks(
        range(len(technologies)),
        [f"{name[:20]}\n{state[:36]}".strip() for name, state in technologies],
        parse_math=False,
    )
    axes.tick_params(axis="y", labelsize=6 if any(state for _, state in technologies) else None)
    axes.margins(y=0.2)
    credit = "The shipped datasheet figures are those listed in the Eutelsat note 'Backoff calculations'."
    return page(
        "Linearity factor by technology",
        [summary],
        details=[Section("Plot", plots=[finished(axes, "One mark for each entry.")])],
        subtitle=credit,
    )
