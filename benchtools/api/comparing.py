"""Several runs side by side: their differences from the first, and whether each is beyond the uncertainty."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from benchtools.api.arguments import Location, as_paths
from benchtools.api.derive import RunResult, derive
from benchtools.config.accuracy import DUT_MISMATCHES
from benchtools.errors import InputError
from benchtools.estimate import Estimate
from benchtools.files.outputs import write_page
from benchtools.findings import INTERNAL, Finding, to_json
from benchtools.reports.comparison_page import Difference, comparison_page, differences_section
from benchtools.reports.section import Section, View
from benchtools.results import Figure, place_of
from benchtools.storage import runs as folders


@dataclass(frozen=True)
class Comparison:
    runs: tuple[str, ...]
    """Their names. The first is the reference."""
    differences: tuple[Difference, ...]
    report: Path
    warnings: tuple[Finding, ...]
    summary: Section = field(metadata=INTERNAL, repr=False)

    def to_json(self) -> dict[str, Any]:
        """Give what `--json` prints."""
        return dict(to_json(self))


def compare(*runs: Location | Sequence[Location], out: str | Path | None = None, force: bool = False) -> Comparison:
    """Lay runs over one another, and give each one's differences from the first.

    Args:
        runs: Two or more run folders, or runs' results.
        out: A folder or an .html file for the report. By default a folder is made under ./runs.
        force: Whether a file of that name that is not such a report may be replaced.

    Returns:
        The path of the report, and a difference for each figure at each frequency and spacing that a run shares
        with the first, in the figure's own unit, with its 95% uncertainty.

    Raises:
        InputError: A folder is no run, or the runs have no figure in common.
    """
    paths = as_paths(runs, "each run")
    if len(paths) < 2:
        raise InputError("Give two runs or more. The others are compared with the first.")
    found = [derive(path, write=False) for path in paths]
    named, view = dict(zip(_names(found), found, strict=True)), _shared_view(found)
    results = {name: [each for each in run.results if isinstance(each, view.of)] for name, run in named.items()}
    figures = view.figures([each for listed in results.values() for each in listed])
    figures = [figure for figure in figures if not figure.is_condition]
    (first, reference), *others = named.items()
    differences, warnings = [], []
    for name, run in others:
        pairs = list(_pairs(results[first], results[name]))
        own = [each for pair in pairs for each in _differences(name, view, figures, pair, (reference, run))]
        differences += own
        if not own or len(pairs) < max(len(results[first]), len(results[name])):
            some = f"only {len(pairs)} of its results" if own else "no figure"
            warnings.append(Finding("not-compared", f"{name} has {some} at the frequencies and spacings of {first}."))
    for name, run in named.items():
        if codes := ", ".join(dict.fromkeys(each.code for each in run.warnings if each.severity != "info")):
            warnings.append(Finding("run-warnings", f"{name} has warnings of its own ({codes}). See its report."))
    records = {name: run.record for name, run in named.items()}
    summary = differences_section(first, differences)
    html = comparison_page(view, figures, results, records, differences, summary, warnings)
    report = write_page(folders.new_folder(None, "compare") if out is None else Path(out), html, force)
    return Comparison(tuple(named), tuple(differences), report, tuple(warnings), summary)


def _names(runs: Sequence[RunResult]) -> list[str]:
    """Give the shortest kind of name that tells them apart."""
    for names in (
        [" ".join(filter(None, [run.dut, run.serial])) for run in runs],
        [run.run.name for run in runs],
        [f"{run.run.parent.name}/{run.run.name}" for run in runs],
    ):
        if all(names) and len(set(names)) == len(runs):
            return names
    return [f"{number}: {run.run.name}" for number, run in enumerate(runs, 1)]


def _shared_view(runs: Sequence[RunResult]) -> View[Any]:
    for view in runs[0].kind.views:
        alike = [[each for each in run.results if isinstance(each, view.of)] for run in runs]
        if all(alike) and view.figures(alike[0]):
            return view
    kinds = ", ".join(f"{run.run.name} ({run.record.kind}{'' if run.results else ', with no results'})" for run in runs)
    raise InputError(f"These runs have no figures to compare: {kinds}. Give runs of amplifiers, of OIP2 or of PIM.")


def _pairs(firsts: Sequence[object], seconds: Sequence[object]) -> Iterator[tuple[object, object]]:
    """Results at one place. What a lone result does not name, such as a file's frequency, is taken to agree."""
    if len(firsts) == len(seconds) == 1:
        parts = zip(place_of(firsts[0])[:2], place_of(seconds[0])[:2], strict=True)
        if all(not (a and b) or a == b for a, b in parts):
            yield firsts[0], seconds[0]
        return
    # Two runs that each have one condition are compared with each other, as a hot one is with a cold one.
    parts_used = 2 if all(len({place_of(each)[2] for each in results}) == 1 for results in (firsts, seconds)) else 3
    by_place = {place_of(each)[:parts_used]: each for each in seconds}
    yield from ((each, by_place[place]) for each in firsts if (place := place_of(each)[:parts_used]) in by_place)


def _differences(
    name: str,
    view: View[Any],
    figures: Sequence[Figure],
    pair: tuple[object, object],
    runs: tuple[RunResult, RunResult],
) -> Iterator[Difference]:
    for figure in figures:
        before, after = map(figure.of, pair)
        if before is None or after is None:
            continue
        note, uncertainty = view.unlike(figure, *pair), None
        if isinstance(before, Estimate) and isinstance(after, Estimate) and before.terms and after.terms and not note:
            uncertainty = _uncertainty_of_change(figure, before, after, runs)
        is_beyond = None if uncertainty is None else abs(after - before) > uncertainty
        place = place_of(pair[1])
        yield Difference(name, figure.key, *place, before, after, after - before, uncertainty, is_beyond, note, figure)


def _uncertainty_of_change(
    figure: Figure, before: Estimate, after: Estimate, runs: tuple[RunResult, RunResult]
) -> float:
    """Give how far a change must go to be beyond doubt.

    Each run's fits, noise and mismatch are its own. The stated errors of instruments and losses are the bench's, and so
    they cancel if both runs had the same instruments, with the same losses.
    """
    figures = []
    for which, value, run in zip(("first run", "second run"), (before, after), runs, strict=True):
        bench = str(([each["identity"] for each in run.record.instruments.values()], run.record.context.paths))
        of_the_bench = run.record.accuracy.terms(figure, before, None, None) if run.record.bench else []
        stated = (
            replace(term, name=f"{term.name} of {which if term.name in DUT_MISMATCHES else bench}")
            for term in of_the_bench
        )
        figures.append(value.belonging_to(which).widened(*stated))
    change = figures[1].minus(figures[0])
    low, high = change.guard_band
    return change - low if change > 0 else high - change
