"""The document that a customer gets, of a run, a sequence or a lot."""

import contextlib
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from benchtools.api.arguments import Location, as_name, as_path
from benchtools.api.derive import RunResult, derive, readings_of, steps_section, title_of
from benchtools.api.lots import definition
from benchtools.api.lots import sections as of_lots
from benchtools.api.lots.data_sheet import sheet_section
from benchtools.api.lots.keeping import read_summary
from benchtools.api.lots.summary import Lot
from benchtools.api.planning import split_settings
from benchtools.config.bench import Laboratory, load_laboratory
from benchtools.errors import InputError
from benchtools.estimate import Verdict
from benchtools.files.held import trouble
from benchtools.files.outputs import check_replaceable
from benchtools.files.shipped import beside, find_file
from benchtools.files.text import write_whole
from benchtools.findings import OVERDUE, Finding, to_json
from benchtools.reports.budgets import budget_sections, budgets_of
from benchtools.reports.certificate import method_rows, result_sections
from benchtools.reports.overview import spec_section
from benchtools.reports.pdf import Document, as_pdf, is_our_pdf
from benchtools.reports.remarks import remarks_on
from benchtools.reports.section import Row, Section, labelled, of_step
from benchtools.reports.traceability import document_number, earlier_tests_section, instruments_section
from benchtools.results import Figure
from benchtools.storage.lot import Attempt, is_a_lot
from benchtools.storage.record import AnyRecord, Origin

_ACROSS_A_PAGE = 4  # figures in a table of a lot's parts
_NO_LABORATORY = Finding(
    "no-laboratory", "The document names no laboratory. Add a [laboratory] table with a name to the bench file."
)
_NO_SAMPLE = Finding(
    "test-damaged", "No test of this lot can be read, so the document has no method or budget. Restore their folders."
)


@dataclass(frozen=True)
class Issued:
    report: Path
    """The PDF."""
    number: str
    """The one on each of its pages. It stays the same for as long as the results, the customer and the order do."""
    verdict: Verdict | None
    """Of a run or a sequence."""
    warnings: tuple[Finding, ...]
    """The run's own, which the document gives only as remarks, and any on the document itself."""

    def to_json(self) -> dict[str, Any]:
        """Give what `--json` prints."""
        return dict(to_json(self))


@dataclass(frozen=True, kw_only=True)
class _Contents:
    title: str
    test_number: str
    item: Sequence[str]
    fields: Sequence[Row]
    sections: Sequence[Section]
    warnings: Sequence[Finding]
    is_simulated: bool
    files: Origin
    records: Sequence[AnyRecord]
    verdict: Verdict | None = None
    is_short: bool = False
    remarks: Sequence[str] = ()
    """Beside those that its warnings give."""
    judged: Sequence[Figure] = ()


def report(
    run: Location,
    *,
    out: str | Path | None = None,
    customer: str | None = None,
    order: str | None = None,
    bench: str | Path | None = None,
    force: bool = False,
) -> Issued:
    """Write the PDF that a customer gets, of a run, a sequence or a lot.

    Args:
        run: Its folder, or a run's result.
        out: The .pdf file; by default report.pdf in that folder.
        customer: The customer's name, and any address.
        order: The customer's order.
        bench: The bench file that has the `[laboratory]` table; by default the one that it was measured with.
        force: Whether to replace a file of that name that is not an earlier document of the same test or lot.

    Returns:
        The PDF's path as `report`, its `number`, any `verdict`, and `warnings`.

    Raises:
        InputError: The folder is neither a run nor a lot, the logo is missing or broken, or the PDF is open elsewhere.
    """
    folder = as_path(run, "the run or the lot")
    folder = (folder.parent if folder.is_file() else folder).resolve()
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Give that of a run or of a lot.")
    path = (folder / "report.pdf" if out is None else Path(out)).resolve()
    if path.suffix.lower() != ".pdf" or path.is_dir():
        raise InputError(f"{path} is no name for a PDF. End it in .pdf.")
    contents = _of_a_run(derive(folder, write=False)) if (folder / "run.json").exists() else _of_a_lot(folder)
    check_replaceable(path, partial(is_our_pdf, number=contents.test_number), force)
    laboratory, logo = _laboratory(contents, bench)
    ordered = [(name, text) for name, x in (("Customer", customer), ("Order", order)) if (text := as_name(x))]
    document = _document(contents, laboratory, logo, ordered)
    data, of_the_fonts = as_pdf(document)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_whole(path, data)
    except OSError as error:
        raise InputError(f"{trouble(error, path)}, or choose another name.") from error
    warnings = (*contents.warnings, *of_the_fonts, *[_NO_LABORATORY] * (not laboratory.name))
    return Issued(path, document.number, contents.verdict, warnings)


def _laboratory(contents: _Contents, bench: str | Path | None) -> tuple[Laboratory, Path | None]:
    """Give who issues the document, and the logo: as the bench file has them now, or else as recorded."""
    path, found = find_file(bench, "configs", "bench file") if bench else Path(contents.files.bench), None
    if path.is_file():
        found = load_laboratory(path, {} if bench else split_settings(contents.files.settings)[1])
    if found is None and not bench:
        found = next((x.bench.laboratory for x in contents.records if x.bench and x.bench.laboratory), None)
    return found or Laboratory(), beside(path, found.logo) if found and found.logo else None


def _document(contents: _Contents, laboratory: Laboratory, logo: Path | None, ordered: Sequence[Row]) -> Document:
    sections = [each for each in contents.sections if each.table or each.plots or any(each.rows) or each.headline]
    fields, remarks = [*ordered, *contents.fields], [*remarks_on(contents.warnings, contents.judged), *contents.remarks]
    said = contents.item, fields, contents.verdict, remarks, [(each.rows, each.table) for each in sections]
    edition = hashlib.sha256(repr(said).encode("utf-8", "replace")).hexdigest()[:4].upper()
    return Document(
        title=contents.title,
        number=f"{contents.test_number}-{edition}",
        issued=date.today().isoformat(),
        laboratory=laboratory.name or "",
        address=laboratory.address or "",
        logo=logo,
        item=contents.item,
        fields=fields,
        verdict=contents.verdict,
        notices=remarks,
        sections=sections,
        scope="The results hold only for the items that were tested, as they were at the time of the test.",
        is_simulated=contents.is_simulated,
        is_short=contents.is_short,
    )


def _in_place_of_a_pass(words: str, section: Section) -> Section:
    """Nothing in the document of an unfinished run may be taken for a pass."""
    return replace(section, table=[[words if x == "PASS" else x for x in cells] for cells in section.table])


def _limits_section(run: RunResult) -> Section:
    judged = [(name, each) for name, step in run.by_step() for each in step.analysis.limits]
    rules = dict.fromkeys(step.analysis.rule for _, step in run.by_step() if step.analysis.limits)
    if len(rules) == 1:
        rule = next(iter(rules))
    else:
        rule = " ".join(f"{name}: {step.analysis.rule}" for name, step in run.by_step() if step.analysis.limits)
    return spec_section([each for _, each in judged], rule, steps=[name for name, _ in judged])


def _superseded(run: RunResult) -> list[Finding]:
    """Warn if another test of its serial counts in its lot."""
    try:
        parts = read_summary(run.run.parent).parts if is_a_lot(run.run.parent) else ()
    except InputError as error:
        return [
            Finding("test-damaged", f"Its lot cannot be read, so a later test of this serial is not known. {error}")
        ]
    others = (
        x for x in parts if x.serial.casefold() == (run.serial or "").casefold() and x.counted.id != run.record.id
    )
    return [
        Finding("superseded", f"In its lot, the test {each.run} counts in place of this one: {each.verdict}.")
        for each in others
    ]


def _of_a_run(run: RunResult) -> _Contents:
    record, steps = run.record, run.by_step()
    sections = [_limits_section(run)] if any(step.analysis.limits for _, step in steps) else []
    sections += [] if run.steps is None else [steps_section(run.steps)]
    for name, step in steps:
        found = result_sections(step.kind.views, step.record, step.analysis, readings_of(step))
        method = Section("Method", rows=method_rows(step.record))
        found = [method, *found] if step.analysis.limits else [*found, method]
        sections += of_step(name, found) if name else found
    earlier = list(filter(None, [earlier_tests_section(record)]))
    if run.status != "complete":
        sections = [_in_place_of_a_pass("met so far", each) for each in sections]
        earlier = [_in_place_of_a_pass("met then", each) for each in earlier]
    records = [step.record for _, step in steps]
    fields = [
        ("Lot", record.context.lot and record.context.lot.name),
        ("Tested" if record.bench or run.steps else "Analysed", record.started.replace("T", " ")),
        ("Operator", record.operator),
    ]
    return _Contents(
        title=title_of(run),
        test_number=document_number(record.started, record.id),
        item=[record.dut or "Part not named", *[f"Serial {record.serial}"] * bool(record.serial)],
        fields=[(name, text) for name, text in fields if text],
        sections=[*sections, instruments_section(records), *earlier],
        warnings=(*run.warnings, *_superseded(run)),
        judged=[each.judged for _, step in steps for each in step.analysis.limits],
        is_simulated=run.simulated,
        files=record.files,
        records=records,
        verdict=run.verdict,
        is_short=run.kind.has_one_page,
    )


def _samples_of(folder: Path, lot: Lot) -> dict[str, RunResult]:
    """Give each step's latest test that ran to its end and can be read. Its method and budget stand for all."""
    names, found = [each.name for each in lot.record.steps], dict[str, RunResult]()
    for attempt in (each for each in reversed(lot.record.attempts) if not each.differs):
        lacking = [name for name in names if name not in found]
        if lacking and _may_have_run(attempt, lacking, lot):
            with contextlib.suppress(InputError):
                steps = derive(folder / attempt.run, write=False).by_step()
                found = {name: step for name, step in steps if step.status == "complete"} | found
    return {name: found[name] for name in names if name in found}


def _may_have_run(attempt: Attempt, steps: Sequence[str], lot: Lot) -> bool:
    """Tell from the lot's record whether a test got to one of these steps, since analysing each would be slow."""
    has_figures = any(each.step in steps and each.key in attempt.figures for each in lot.columns)
    return has_figures or (attempt.status == "complete" and attempt.verdict != "FAIL")


def _from_a_sample(name: str, step: RunResult) -> list[Section]:
    rule = [("Decision rule", step.analysis.rule)] * bool(step.analysis.limits)
    budgets = budget_sections(budgets_of(step.kind.views, step.record, step.analysis))
    found = [Section("Method", rows=[*method_rows(step.record), *rule])]
    found += [replace(x, title=x.title and f"{x.title}, of serial {step.serial}") for x in budgets]
    return of_step(name, found) if name else found


def _when_overdue(folder: Path, lot: Lot) -> list[AnyRecord]:
    """Give the records of a test in which an instrument was overdue, so that the document names that instrument."""
    for part in (each for each in lot.parts if OVERDUE in each.counted.cautions):
        with contextlib.suppress(InputError):
            return [step.record for _, step in derive(folder / part.run, write=False).by_step()]
    return []


def _of_a_lot(folder: Path) -> _Contents:
    if not is_a_lot(folder):
        raise InputError(f"{folder} is no lot and no run: it has neither lot.json nor run.json. Check the path.")
    lot = read_summary(folder)
    if not lot.parts:
        raise InputError(f"The lot in {folder} has no part yet. Test one first.")
    samples, limited = _samples_of(folder, lot), [each for each in lot.columns if each.limit]
    records = [step.record for step in samples.values()]
    groups = [limited[start : start + _ACROSS_A_PAGE] for start in range(0, len(limited), _ACROSS_A_PAGE)]
    limits = labelled("Limits", definition.limits_in_words(lot.record.steps))
    is_of_corners = any(each.condition for each in lot.data_sheet)
    sections = [
        Section("Result", of_lots.headline(lot), limits),
        replace(of_lots.spread_section(lot), plots=of_lots.histograms(lot)),
        *[sheet_section(lot.data_sheet)] * is_of_corners,
        *(section for name, step in samples.items() for section in _from_a_sample(name, step)),
        instruments_section([*records, *_when_overdue(folder, lot)]),
        of_lots.retests_section(lot),
        *(of_lots.parts_in_full(lot, each, "Parts, continued" if n else "Parts") for n, each in enumerate(groups)),
    ]
    return _Contents(
        title=f"{definition.title_of(lot.record)}: report",
        test_number=document_number(lot.record.started, lot.record.id),
        item=[lot.dut or "Part not named", f"Lot {lot.name}"],
        fields=[("Parts", str(len(lot.parts))), *of_lots.tested_rows(lot)],
        sections=sections,
        warnings=(*lot.warnings, *[_NO_SAMPLE] * (not samples and bool(lot.spreads))),
        remarks=of_lots.remarks_on_parts(lot),
        is_simulated=of_lots.is_simulated(lot),
        files=lot.record.files,
        records=records,
    )
