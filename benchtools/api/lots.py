"""A production lot: one serial after another, and the yield."""

import contextlib
import statistics
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from benchtools.api.data_sheet import SheetLine, data_sheet, sheet_section
from benchtools.api.derive import RunResult, derive
from benchtools.api.jobs import AnyJob
from benchtools.api.planning import Job
from benchtools.api.sequences import SequenceJob
from benchtools.errors import BenchtoolsError, InputError, Interrupted, NoToneError
from benchtools.files.grid import read_grids
from benchtools.files.held import is_held, trouble
from benchtools.files.outputs import check_replaceable, is_page_like
from benchtools.files.spreadsheet import write_csv
from benchtools.files.text import write_whole
from benchtools.findings import INLINE, Finding
from benchtools.kinds.kind import LotRules
from benchtools.kinds.table import KINDS
from benchtools.reports.lot_page import lot_page
from benchtools.reports.section import Section, number
from benchtools.results import Analysis, Figure
from benchtools.storage.record import as_stored
from benchtools.storage.runs import safe_name

_MOST_ACROSS = 8  # figures that fit in a row of the table of parts


@dataclass(frozen=True)
class Part:
    serial: str
    verdict: str
    figures: dict[str, float | None] = field(metadata=INLINE)
    """Those that its kind lists in a lot."""
    tests: int
    run: str


@dataclass(frozen=True)
class Spread:
    """Of one figure over the parts that have it, in its own unit."""

    figure: str
    count: int
    min: float
    median: float
    max: float
    deviation: float | None
    """The standard deviation."""


@dataclass(frozen=True)
class Lot:
    parts: tuple[Part, ...]
    """The latest test of each serial."""
    passed: int
    failed: int
    inconclusive: int
    yield_percent: float | None
    report: Path
    warnings: tuple[Finding, ...] = ()
    spreads: tuple[Spread, ...] = ()
    data_sheet: tuple[SheetLine, ...] = ()
    """Each figure at each condition, over all frequencies and all parts whose tests are complete."""


def _rules(job: Job) -> LotRules[Any] | None:
    """Give a procedure's rules, if it gives a verdict."""
    rules = job.kind.lot
    return rules if rules and rules.limit(job.limits.procedure) is not None else None


@dataclass(frozen=True)
class _Judged:
    """A procedure that gives a lot's parts a verdict, alone or as a step of a sequence."""

    step: str
    key_prefix: str
    job: Job
    rules: LotRules[Any]

    def named(self, words: str) -> str:
        return f"{self.step}: {words}".removeprefix(": ")


def _judged(job: AnyJob) -> list[_Judged]:
    if isinstance(job, SequenceJob):
        parts = [(step.name, f"step{number}_", step.job) for number, step in enumerate(job.steps, 1)]
    else:
        parts = [("", "", job)]
    return [_Judged(name, prefix, each, rules) for name, prefix, each in parts if (rules := _rules(each))]


def check_gives_verdicts(job: AnyJob) -> None:
    if not _judged(job):
        names = " or ".join(kind.name for kind in KINDS.values() if kind.lot)
        raise InputError(
            f"A lot needs a verdict for each part. Use a procedure of the kind {names}, with a [spec], a limit or a"
            " requirement."
        )


def _title(job: AnyJob) -> str:
    return "Test lot" if isinstance(job, SequenceJob) else _judged(job)[0].rules.title


def figures_of(job: AnyJob) -> Sequence[Figure]:
    return [
        replace(figure, key=each.key_prefix + figure.key, name=each.named(figure.name))
        for each in _judged(job)
        for figure in each.rules.figures(each.job.limits.procedure)
    ]


def _values(job: AnyJob, run: RunResult) -> dict[str, float | None]:
    parts = dict(run.parts())
    values = {
        each.key_prefix + key: value
        for each in _judged(job)
        if (part := parts.get(each.step))
        for key, value in each.rules.values(Analysis(part.results, spec=part.spec)).items()
    }
    return {figure.key: values.get(figure.key) for figure in figures_of(job)}


def _is_tested_to(job: AnyJob, run: RunResult) -> bool:
    if isinstance(job, SequenceJob):
        return (run.record.procedure, getattr(run.record.context, "planned", None)) == (
            job.procedure,
            job.context.planned,
        )
    return as_stored(run.record.procedure) == as_stored(job.limits.procedure)


def _columns(job: AnyJob) -> list[str]:
    return ["serial", "verdict", *(figure.key for figure in figures_of(job)), "tests", "run"]


def runs_in(folder: Path) -> list[RunResult]:
    """Give a lot's runs, in the order of testing."""
    return [derive(path.parent, write=False) for path in sorted(folder.glob("*/run.json"))]


def _serial_key(run: RunResult) -> str:
    return (run.serial or run.run.name).casefold()


def latest(results: Iterable[RunResult]) -> list[RunResult]:
    """Give the last test of each serial."""
    return list({_serial_key(run): run for run in results}.values())


class OpenLot:
    """A lot, new or begun earlier, to which parts are added. Its summary is on disk after every part."""

    def __init__(self, folder: Path, job: AnyJob, force: bool = False) -> None:
        check_gives_verdicts(job)
        check_replaceable(folder / "lot.html", is_page_like(lot_page(_title(job), "", [], [], [], "")), force)
        check_replaceable(
            folder / "lot.csv", lambda path: next(iter(read_grids(path).values()))[0] == _columns(job), force
        )
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.job, self._results = folder, job, runs_in(folder)
        if not all(_is_tested_to(job, run) for run in self._results):
            raise InputError(
                f"The lot in {folder} was tested to another procedure or limit. Use that one, or begin another lot."
            )
        self.summary = _summary(folder, job, self._results)
        _write(self.summary, job, self._results)

    def add(self, serial: str, test: Callable[[Path], RunResult]) -> RunResult:
        """`test` measures the part into the folder that it is given. One that is cut short is inconclusive."""
        number = 1 + max((int(path.name[:4]) for path in self.folder.glob("[0-9][0-9][0-9][0-9]-*")), default=0)
        try:
            return self._keep(test(self.folder / f"{number:04d}-{safe_name(serial)}"))
        except (BenchtoolsError, Interrupted) as error:
            if error.result is None:
                raise
            with contextlib.suppress(OSError):  # what stopped the test matters more
                self._keep(error.result)
            if not isinstance(error, NoToneError):  # a dead part, or its cable: neither ends the lot
                raise
            return self._results[-1]

    def _keep(self, result: RunResult) -> RunResult:
        self._results.append(result)
        self.summary = _summary(self.folder, self.job, self._results)
        try:
            _write(self.summary, self.job, self._results)
        except OSError as error:
            if not is_held(error):
                raise
            stale = Finding(
                "file-held", f"{trouble(error)}. The lot's summary lacks this part until the next is tested."
            )
            self.summary = replace(self.summary, warnings=(stale,))
            return replace(result, warnings=(*result.warnings, stale))
        return result


def _summary(folder: Path, job: AnyJob, results: list[RunResult]) -> Lot:
    tests, parts = Counter(map(_serial_key, results)), []
    for run in latest(results):
        parts.append(
            Part(
                run.serial or run.run.name,
                run.verdict or "INCONCLUSIVE",
                _values(job, run),
                tests[_serial_key(run)],
                run.run.name,
            )
        )
    counts = Counter(part.verdict for part in parts)
    return Lot(
        parts=tuple(parts),
        passed=counts["PASS"],
        failed=counts["FAIL"],
        inconclusive=counts["INCONCLUSIVE"],
        yield_percent=100 * counts["PASS"] / len(parts) if parts else None,
        report=folder.resolve() / "lot.html",
        spreads=tuple(_spreads(figures_of(job), parts)),
        data_sheet=data_sheet(latest(results)),
    )


def _write(lot: Lot, job: AnyJob, results: list[RunResult]) -> None:
    cells = ([part.serial, part.verdict, *part.figures.values(), part.tests, part.run] for part in lot.parts)
    rows = [[round(cell, 2) if isinstance(cell, float) else cell for cell in row] for row in cells]
    figures_listed, records = figures_of(job), [run.record for run in results]
    limits, spread = results[-1].spec if results else None, spread_section(lot, job)
    write_whole(
        lot.report,
        lot_page(
            _title(job),
            headline(lot),
            figures_listed,
            rows,
            records,
            "; ".join(each.named(each.rules.limit(each.job.limits.procedure) or "") for each in _judged(job)),
            spread,
            limits or (),
            sheet_section(lot.data_sheet),
        ),
    )
    write_csv(lot.report.with_name("lot.csv"), [_columns(job), *rows])


def _spreads(figures: Sequence[Figure], parts: Collection[Part]) -> Iterator[Spread]:
    for figure in figures:
        if values := [value for part in parts if (value := part.figures[figure.key]) is not None]:
            deviation = statistics.stdev(values) if len(values) > 1 else None
            yield Spread(figure.key, len(values), min(values), statistics.median(values), max(values), deviation)


def spread_section(lot: Lot, job: AnyJob) -> Section:
    headings = {figure.key: figure.heading for figure in figures_of(job)}
    table = [
        [headings[each.figure], str(each.count), *map(number, (each.min, each.median, each.max, each.deviation))]
        for each in lot.spreads
    ]
    return Section("Spread over the lot", header=["figure", "parts", "min", "median", "max", "std. dev."], table=table)


def parts_section(lot: Lot, job: AnyJob) -> Section:
    """A sequence may have more figures than fit across a screen. The lot's files have them all."""
    figures = figures if len(figures := figures_of(job)) <= _MOST_ACROSS else ()
    table = [[x.serial, x.verdict, *(number(x.figures[figure.key]) for figure in figures)] for x in lot.parts]
    return Section("", headline(lot), (), ["serial", "verdict", *(figure.heading for figure in figures)], table)


def headline(lot: Lot) -> str:
    if not lot.parts:
        return "No part has been tested yet"
    return (
        f"Yield {lot.yield_percent or 0:.1f}%: {lot.passed} passed, {lot.failed} failed, {lot.inconclusive}"
        " inconclusive"
    )
