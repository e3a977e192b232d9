"""A run's uncertainty budgets as a table, and the largest term of each with what would shrink it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from benchtools.config.procedure import Procedure
from benchtools.estimate import COVERAGE_95
from benchtools.reports.section import Row, Section, View, results_of, table_of
from benchtools.results import Analysis, Figure
from benchtools.storage.record import AnyRecord
from benchtools.uncertainty import Budget, budget_of

_MOST_ACROSS = 6  # figures in one table
_REMEDIES = {
    "source accuracy": "A power meter at the DUT's input replaces it.",
    "analyzer accuracy": "A through with a power meter replaces it.",
    "meter accuracy": "A better sensor shrinks it.",
    "path loss": "Measure the path's loss more closely.",
    "through mismatch": "A pad at the end of each path shrinks it.",
    "mismatch": "A pad or an isolator at the DUT's port shrinks it.",
    "unsplit through": "Correct the declared losses, or run the through with a power meter.",
    "through noise": "A through with more levels shrinks it.",
    "residual PIM": "Clean and torque the connectors, or add a preamplifier.",
    "the analyzer's IM": "A larger pad before the analyzer shrinks it.",
    "the source": "An isolator or a pad on each source shrinks it.",
    "drift": "A longer warm_up shrinks it.",
    "the model": "Sweeps at more tone spacings and levels shrink it.",
    "phase realisations": "A larger max_draws shrinks it.",
    "fit": "More levels, or a smaller `uncertainty`, shrink it.",
}
"""By words in a term's name. The first that fits is taken."""
_MORE_TIME = "A smaller `uncertainty` shrinks it, and takes longer."

Budgets = Mapping[Figure, Budget]


def budgets_of(views: Sequence[View[Any]], record: AnyRecord, analysis: Analysis) -> Budgets:
    """Give the budget of each limit's worst result; or without limits, the widest of each figure that is shown.

    A file's figures are shown with their intervals alone.
    """
    if not isinstance(record.procedure, Procedure):
        return {}
    results, figures = analysis.results, record.procedure.figures.values()
    judged = [(each.judged, budget) for each in analysis.limits if (budget := budget_of(each.worst))]
    shown = [
        (figure, each.uncertainty[figure.key])
        for view in views
        if (alike := [x for x in results_of(view, results) if hasattr(x, "uncertainty") and not view.is_aside(x)])
        for figure in view.figures(alike) or figures
        for each in alike
        if figure.key in each.uncertainty and not figure.is_condition
    ]
    widest: dict[Figure, Budget] = {}
    for figure, budget in judged or shown:
        widest[figure] = max(widest.get(figure, budget), budget, key=lambda each: each.expanded_db)
    return widest


def _not_included(budgets: Budgets) -> list[Row]:
    names = dict.fromkeys(name for budget in budgets.values() for name in budget.not_included)
    return [("Not included", ", ".join(names))] if names else []


def _remedy(figure: Figure, budget: Budget) -> str:
    term = budget.terms[0]
    if figure.rests_on == "both" and figure.unit == "dB" and term.name.endswith(("accuracy", "path loss")):
        return "A through replaces it."
    remedy = next((text for words, text in _REMEDIES.items() if words in term.name), _MORE_TIME)
    return f"State its `accuracy` in the bench file. {remedy}" if term.assumed else remedy


def _largest_terms(budgets: Budgets) -> Iterator[Row]:
    alike: dict[str, list[str]] = {}
    for figure, budget in budgets.items():
        if budget.terms:
            largest = budget.terms[0].name + ", assumed" * budget.terms[0].assumed
            alike.setdefault(f"{largest}. {_remedy(figure, budget)}", []).append(figure.name)
    for words, names in alike.items():
        yield f"Of {', '.join(dict.fromkeys(names))}", words


def largest_terms_section(budgets: Budgets) -> Section:
    return Section("Largest term of each uncertainty (95%)", advice=[*_largest_terms(budgets), *_not_included(budgets)])


def _table(budgets: Budgets) -> Section:
    by_name = {figure: {term.name: term for term in budget.terms} for figure, budget in budgets.items()}
    largest_first = sorted((x for each in budgets.values() for x in each.terms), key=lambda term: -term.standard_db)
    terms = list({term.name: term for term in largest_first}.values())
    columns = {
        "term": [*(term.name + ", assumed" * term.assumed for term in terms), "combined", "expanded, k = 1.96"],
        "distribution": [*(term.distribution for term in terms), "", ""],
    }
    for figure, budget in budgets.items():
        sizes_db = [found.standard_db if (found := by_name[figure].get(term.name)) else math.nan for term in terms]
        sizes_db += [budget.expanded_db / COVERAGE_95, budget.expanded_db]
        heading = figure.heading if figure.unit == "dB/dB" else f"{figure.name}, dB"
        columns[heading] = ["-" if math.isnan(each) else f"{each:.3f}" for each in sizes_db]
    return table_of(columns)


def budget_sections(budgets: Budgets) -> list[Section]:
    """Give the standard uncertainty of each term in each figure."""
    pairs = list(budgets.items())
    tables = [_table(dict(pairs[start : start + _MOST_ACROSS])) for start in range(0, len(pairs), _MOST_ACROSS)]
    if not tables:
        return []
    about = ("Terms", "Standard uncertainties. The expanded one follows ±, and covers about 95%.")
    first = replace(
        tables[0],
        title="Uncertainty budget",
        rows=[about, *_not_included(budgets)],
        advice=list(_largest_terms(budgets)),
    )
    return [first, *tables[1:]]
