"""The sections of a run that a customer gets: what the specification asked for, and how it was measured."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from benchtools.reports.budgets import budget_sections, budgets_of
from benchtools.reports.overview import split
from benchtools.reports.plotting import Plot
from benchtools.reports.run_page import answers_and_details, over_corners, pim_method_rows, plots_of
from benchtools.reports.section import Row, Section, View, labelled, view_of
from benchtools.reports.traceability import calibrations_row
from benchtools.reports.trends import trend_plots
from benchtools.results import Analysis
from benchtools.storage.record import AnyRecord

_MOST_PLOTTED = 4  # results, where they have no plot in common
_OF_A_FILE = (
    "The readings were supplied as files. The ranges in brackets are 95% intervals of the fits alone. The accuracy of"
    " the instruments, the losses and the mismatch are not known, and are not included."
)


def method_rows(record: AnyRecord) -> list[Row]:
    if record.bench is None:
        return [("Readings", _OF_A_FILE)]
    tone = "Levels are per tone, at the part's ports, unless they are called total."
    return [
        *labelled("Stimulus", [*record.context.steps, tone]),
        *pim_method_rows(record.bench),
        calibrations_row(record),
    ]


def _asked_for(
    views: Sequence[View[Any]], record: AnyRecord, analysis: Analysis, readings: pd.DataFrame
) -> Iterator[Section]:
    overviews, others = split(views, analysis.results, analysis.limits)
    judged = list(dict.fromkeys(each.judged for each in analysis.limits))
    for overview in (replace(each, figures=judged) for each in overviews):
        yield Section(plots=over_corners(record, overview.results, judged) or list(trend_plots(overview)))
        yield replace(overview.table(), title="All results")
    yield from filter(None, (view_of(views, each).beside_its_limits(each) for each in others))
    plots: list[Plot] = over_corners(record, others, judged)
    for result in () if plots else others[:_MOST_PLOTTED]:
        view = view_of(views, result)
        plots += view.asked_plots(result, judged) if view.asked_plots else plots_of(view, result, readings)
    yield Section(plots=plots)


def result_sections(
    views: Sequence[View[Any]], record: AnyRecord, analysis: Analysis, readings: pd.DataFrame
) -> list[Section]:
    """Give what follows the table of limits. A run without limits has all its figures here."""
    if not analysis.limits:
        answers, details = answers_and_details(views, record, analysis, readings)
        return [*answers, *details]
    return [*_asked_for(views, record, analysis, readings), *budget_sections(budgets_of(views, record, analysis))]
