"""Blocks of figures, as both the terminal and the report show them, and how a class of result becomes such blocks."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar
from urllib.parse import quote

from benchtools.estimate import interval_of
from benchtools.reports.plotting import Plot
from benchtools.results import Figure
from benchtools.uncertainty import budget_of, written

if TYPE_CHECKING:
    import pandas as pd

Row = tuple[str, str]

R = TypeVar("R")


class Link(str):
    """A cell that names a run folder beside the page, and leads to its report."""

    @property
    def href(self) -> str:
        return f"./{quote(self)}/report.html"


class NeighbourLink(Link):
    """The same from a run's own report, to another run of its lot."""

    @property
    def href(self) -> str:
        return f".{super().href}"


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
    advice: Sequence[Row] = ()
    """More rows, for the operator. A customer's document leaves them out."""

    @property
    def operators_rows(self) -> list[Row]:
        return [*filter(None, self.rows), *self.advice]


def table_of(columns: Mapping[str, Sequence[str]], title: str = "", rows: Sequence[Row] = ()) -> Section:
    """Make a section from a table's columns, without those that are empty."""
    filled = {name: cells for name, cells in columns.items() if any(cells)}
    return Section(title, rows=rows, header=list(filled), table=list(zip(*filled.values(), strict=True)))


def labelled(name: str, lines: Iterable[str]) -> list[Row]:
    """Give rows of which only the first has a name."""
    return [("" if index else name, line) for index, line in enumerate(lines)]


def of_step(name: str, sections: Sequence[Section]) -> list[Section]:
    """Put the name of a sequence's step into the titles of its sections."""
    return [
        replace(each, title=f"{name}: {each.title}".removesuffix(": ")) if each.title or not index else each
        for index, each in enumerate(sections)
    ]


def number(value: float | None, digits: int = 2) -> str:
    return "-" if value is None or math.isnan(value) else f"{value:.{digits}f}"


def row(name: str, value: float | None, unit: str, note: str = "", always: bool = False) -> Row | None:
    """Give a figure with its uncertainty, or else with any interval.

    `always` shows that a figure is unknown, where its absence would be overlooked.
    """
    if value is None:
        return (name, "unknown") if always else None
    if budget_of(value):
        return name, f"{written(value, unit)}  {note}".rstrip()
    interval = interval_of(value)
    digits = 3 if interval and interval[1] - interval[0] < 0.03 else 2
    within = f"  (95%: {interval[0]:.{digits}f} to {interval[1]:.{digits}f})" if interval else ""
    return name, f"{value:.2f} {unit}{within}  {note}".rstrip()


@dataclass(frozen=True)
class Curve:
    """Points of one result that can be laid over those of another run, which have the same caption."""

    caption: str
    x_label: str
    y_label: str
    x: Sequence[float]
    y: Sequence[float]


@dataclass(frozen=True)
class View(Generic[R]):
    of: type[R]
    section: Callable[[R], Section]
    plots: Callable[[R, "pd.DataFrame"], Iterable[Plot]] = lambda *_: ()
    """Takes a result and all of the run's readings."""
    figures: Callable[[Sequence[R]], Sequence[Figure]] = lambda _: ()
    """Those by which these results are set side by side, the most telling first."""
    note: Callable[[R], str] = lambda _: ""
    """A few words for a result's line in such a table."""
    about: Callable[[Sequence[R]], str] = lambda _: ""
    """What all of its lines have in common."""
    is_aside: Callable[[R], bool] = lambda _: False
    """Such a result serves the others, and is shown only by `together`."""
    together: Callable[[Sequence[R]], Iterable[Section]] = lambda _: ()
    """What several results say only together."""
    together_plots: Callable[[Sequence[R]], Iterable[Plot]] = lambda _: ()
    beside_its_limits: Callable[[R], Section | None] = lambda _: None
    """What a customer's document says of a result, where a table of limits gives the figures that were asked for."""
    asked_plots: Callable[[R, Sequence[Figure]], Iterable[Plot]] | None = None
    """Those of its plots that bear on these figures, if not all of them do."""
    curves: Callable[[R], Iterable[Curve]] = lambda _: ()
    unlike: Callable[[Figure, R, R], str] = lambda *_: ""
    """Why a figure of two results cannot be compared, if so."""


def view_of(views: Iterable[View[Any]], result: object) -> View[Any]:
    return next(view for view in views if isinstance(result, view.of))


def results_of(view: View[R], results: Iterable[object]) -> list[R]:
    return [each for each in results if isinstance(each, view.of)]
