"""A block of figures, as both the terminal and the report show it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import quote

from benchtools.estimate import interval_of

Row = tuple[str, str]


class Link(str):
    """A cell that names a run folder beside the page, and leads to its report."""

    @property
    def href(self) -> str:
        return f"./{quote(self)}/report.html"


@dataclass(frozen=True)
class Section:
    title: str = ""
    headline: str = ""
    rows: Sequence[Row | None] = ()
    """None stands for a figure that does not apply."""
    header: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()
    plots: Sequence[tuple[str, str]] = ()
    """Each a description and an SVG image."""


def number(value: float | None, digits: int = 2) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.{digits}f}"


def row(name: str, value: float | None, unit: str, note: str = "", always: bool = False) -> Row | None:
    """`always` shows that a figure is unknown, where its absence would be overlooked."""
    if value is None:
        return (name, "unknown") if always else None
    interval = interval_of(value)
    digits = 3 if interval and interval[1] - interval[0] < 0.03 else 2
    within = f"  (95%: {interval[0]:.{digits}f} to {interval[1]:.{digits}f})" if interval else ""
    return name, f"{value:.2f} {unit}{within}  {note}".rstrip()
