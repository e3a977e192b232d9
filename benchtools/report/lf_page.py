"""The LF database's statistics."""

import numpy as np

from benchtools.report.page import page
from benchtools.report.plotting import BLUE, ORANGE, finished, new_axes
from benchtools.report.section import Section

_MOST_DOTS = 300


def lf_page(summary: Section, groups: dict[tuple[str, str], list[float]]) -> str:
    axes = new_axes("Spot LF, total basis (dB)", "")
    axes.set_position((0.3, 0.135, 0.67, 0.84))
    technologies = sorted({technology for technology, _ in groups})
    for source, colour, marker, shift in (("datasheet", BLUE, "o", -0.1), ("measured", ORANGE, "D", 0.1)):
        x: list[float] = []
        y: list[float] = []
        for technology in technologies:
            values = sorted(groups.get((technology, source), []))
            shown = values if len(values) <= _MOST_DOTS else np.quantile(values, np.linspace(0, 1, _MOST_DOTS)).tolist()
            x += shown
            y += [technologies.index(technology) + shift] * len(shown)
        if x:
            axes.plot(x, y, marker, color=colour, alpha=0.6, label=source)
    axes.set_yticks(range(len(technologies)), [name[:20] for name in technologies], parse_math=False)
    axes.margins(y=0.2)
    credit = "The shipped datasheet figures are those listed in the Eutelsat note 'Backoff calculations'."
    return page(
        "Linearity factor by technology",
        [summary],
        details=[Section("Plot", plots=[finished(axes, "One mark for each entry.")])],
        subtitle=credit,
    )
