"""Many results at a glance: the worst of each figure, the limits, and a table with a line for each result."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from benchtools.conditions import in_words
from benchtools.reports.section import Row, Section, View, number, results_of, table_of, view_of
from benchtools.results import Figure, Judgement, Place, corner_of, label, place_of
from benchtools.uncertainty import budget_of, spread_in_words, written
from benchtools.units import Band, format_hz

_MOST_IN_A_TERMINAL = 101


@dataclass(frozen=True)
class Overview:
    """Of several results of one class."""

    view: View[Any]
    results: Sequence[object]
    figures: Sequence[Figure]
    spec: Sequence[Judgement]

    def name(self, place: Place) -> str:
        """Without what all the results have in common, other than the frequency."""
        _, *others = zip(*map(place_of, self.results), strict=True)
        spacing_hz, condition = (
            part if len(set(parts)) > 1 else None for part, parts in zip(place[1:], others, strict=True)
        )
        return label(place[0], spacing_hz, condition) or label(*place)  # type: ignore[arg-type]

    def worst_of(self, figure: Figure) -> object | None:
        """Against its limits where it has any."""
        judged = [each for each in self.spec if each.judged == figure and each.margin is not None]
        if limit := min(judged, key=lambda each: each.margin or 0.0, default=None):
            return self._at(limit)
        return self._extreme_of(figure)

    def _extreme_of(self, figure: Figure) -> object | None:
        sign, known = (
            1 if figure.worst == "lowest" else -1,
            [each for each in self.results if figure.of(each) is not None],
        )
        return min(known, key=lambda each: sign * (figure.of(each) or 0.0), default=None) if figure.worst else None

    @property
    def worst(self) -> object:
        """The result that most deserves a closer look."""
        doubted = sorted((each for each in self.spec if each.verdict != "PASS"), key=lambda each: each.verdict)
        found = (*map(self._at, doubted), *map(self.worst_of, self.figures))
        return next((each for each in found if each is not None), self.results[0])

    def _at(self, judgement: Judgement) -> object | None:
        return next((each for each in self.results if place_of(each) == judgement.place), None)

    def summary(self) -> Section:
        rows: list[Row] = []
        for figure in self.figures:
            if values := [value for each in self.results if (value := figure.of(each)) is not None]:
                text, worst = f"{min(values):.2f} to {max(values):.2f} {figure.unit}", self.worst_of(figure)
                if budgets := list(filter(None, map(budget_of, values))):
                    text += f" ({spread_in_words(max(budgets, key=lambda each: each.expanded_db))})"
                word = "least margin" if any(each.judged == figure for each in self.spec) else "worst"
                where = worst and (place_of(worst)[2] if figure.spread_of else self.name(place_of(worst)))
                text += f", {word} at {where}" if where else ""
                text += (
                    f"; missing at {missing} of {len(self.results)}"
                    if (missing := len(self.results) - len(values))
                    else ""
                )
                rows.append((figure.title, text))
        first = next(((each, worst) for each in self.figures if (worst := self.worst_of(each))), None)
        headline = "" if rows else "No figure could be given"
        if first:
            figure, worst = first
            # Where limits differ, the least margin may lie elsewhere than the worst value.
            value = figure.of(worst)
            assert value is not None
            is_extreme = value == figure.of(self._extreme_of(figure))
            what = f"Worst {figure.name}" if is_extreme else f"{figure.title} with the least margin"
            headline = f"{what}: {written(value, figure.unit, 1)} at {self.name(place_of(worst))}"
        return Section(self.view.about(self.results), headline, rows)

    def table(self) -> Section:
        places = list(zip(*map(place_of, self.results), strict=True))
        columns = condition_columns(self.results)
        places[2] = () if columns else places[2]
        for name, values in zip(("frequency", "spacing", "condition"), places, strict=True):
            if len(set(values)) > 1 or (name == "frequency" and any(values)):
                columns[name] = [format_hz(each) if isinstance(each, float) else each or "-" for each in values]
        columns |= {figure.heading: [number(figure.of(each)) for each in self.results] for figure in self.figures}
        words = {"verdict": [getattr(each, "verdict", None) or "" for each in self.results]}
        words["note"] = [self.view.note(each) for each in self.results]
        columns |= {name: cells for name, cells in words.items() if any(cells)}
        return Section(header=list(columns), table=list(zip(*columns.values(), strict=True)))


def condition_columns(results: Sequence[object]) -> dict[str, list[str]]:
    """Give a column for each condition that varies, if that says all that the results' labels do."""
    corners = [corner_of(each) for each in results]
    names = {tuple(each.name for each in corner) for corner in corners}
    if len(names) != 1 or len(set(corners)) < len({place_of(each)[2] for each in results}):
        return {}
    varying = (column for column in zip(*corners, strict=True) if len(set(column)) > 1)
    return {column[0].name: [in_words(each.value, each.unit) for each in column] for column in varying}


def section_of(views: Sequence[View[Any]], result: object) -> Section:
    """Give one result in full, with its condition in its title."""
    section, condition = view_of(views, result).section(result), place_of(result)[2]
    is_named = not condition or condition in section.title
    return section if is_named else replace(section, title=f"{section.title}, {condition}".removeprefix(", "))


def split(
    views: Sequence[View[Any]], results: Sequence[object], spec: Sequence[Judgement] | None
) -> tuple[list[Overview], list[object]]:
    """Give an overview of each class that has several results and figures to show them by, and the other results."""
    overviews, results = [], [each for each in results if not view_of(views, each).is_aside(each)]
    for view in views:
        if len(alike := [each for each in results if isinstance(each, view.of)]) > 1 and (
            figures := view.figures(alike)
        ):
            judged = (each.judged for each in spec or ())
            overviews.append(Overview(view, alike, list(dict.fromkeys([*figures, *judged])), spec or ()))
    return overviews, [each for each in results if not any(isinstance(each, found.view.of) for found in overviews)]


def _where(judgement: Judgement) -> str:
    total_dbm = judgement.input_total_dbm
    level = None if total_dbm is None else f"{total_dbm:g} dBm in"
    is_of_many = judgement.judged.spread_of or judgement.judged.rests_on == "its own terms"  # PIM is a sweep's worst
    frequency_hz = None if is_of_many else judgement.frequency_hz
    return label(frequency_hz, None, ", ".join(filter(None, [level, judgement.condition])))


def limit_in_words(least: float | None, most: float | None) -> str:
    """A limit that was given in watts has more decimals in dBm than anyone needs."""
    low, high = (f"{round(each or 0.0, 3):g}" for each in (least, most))
    if least is not None and most is not None:
        return f"{low} to {high}"
    return f"at most {high}" if least is None else f"at least {low}"


def _guard_band(judgement: Judgement) -> str:
    if (band := judgement.worst_guard_band) is None or (budget := budget_of(judgement.worst)) is None:
        return "-"
    if math.inf in (budget.below, budget.above):
        return f"up to {band[1]:.2f}" if budget.below == math.inf else f"from {band[0]:.2f}"
    return " to ".join(map(number, band))


def _worst(judgement: Judgement) -> str:
    return "not measured" if judgement.worst is None else written(judgement.worst)


def spec_section(
    spec: Sequence[Judgement], rule: str = "", notes: Sequence[str] = (), steps: Sequence[str] = ()
) -> Section:
    """Give each limit with its worst result. `steps` names the step of a sequence that each belongs to."""
    ranges = [", ".join(filter(None, [each.band_hz and str(Band(*each.band_hz)), each.when])) for each in spec]
    columns = {
        "step": steps,
        "figure": [each.judged.heading for each in spec],
        "holds for": [each or "all" * any(ranges) for each in ranges],
        "limit": [limit_in_words(each.min, each.max) for each in spec],
        "worst result": [_worst(each) for each in spec],
        "guard band": [_guard_band(each) for each in spec],
        "margin": [number(each.margin) for each in spec],
        "at": [_where(each) for each in spec],
        "verdict": [each.verdict for each in spec],
    }
    section = table_of(columns, "Specification", [("Decision rule", rule)] * bool(rule))
    return replace(section, advice=[("Note", note) for note in notes])


def terminal_sections(
    views: Sequence[View[Any]], results: Sequence[object], spec: Sequence[Judgement] | None
) -> Iterator[Section]:
    overviews, others = split(views, results, spec)
    for overview in overviews:
        is_long = len(overview.results) > _MOST_IN_A_TERMINAL
        yield Section(f"All {len(overview.results):,} results are in results.csv.") if is_long else overview.table()
        yield overview.summary()
    yield from (section_of(views, each) for each in others)
    for view in views:
        yield from view.together(results_of(view, results))
    if spec:
        yield spec_section(spec)
