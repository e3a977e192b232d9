"""How one class of result is shown."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import pandas as pd

from benchtools.report.plotting import Plot
from benchtools.report.section import Section
from benchtools.results import Figure

R = TypeVar("R")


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
    plots: Callable[[R, pd.DataFrame], Iterable[Plot]] = lambda *_: ()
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
    curves: Callable[[R], Iterable[Curve]] = lambda _: ()
    unlike: Callable[[Figure, R, R], str] = lambda *_: ""
    """Why a figure of two results cannot be compared, if so."""


def view_of(views: Iterable[View[Any]], result: object) -> View[Any]:
    return next(view for view in views if isinstance(result, view.of))


def results_of(view: View[R], results: Iterable[object]) -> list[R]:
    return [each for each in results if isinstance(each, view.of)]
