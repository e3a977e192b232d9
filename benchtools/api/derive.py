"""From a run folder's raw files to its results and its report."""

import html
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Protocol, TypeVar, cast, runtime_checkable

import pandas as pd

from benchtools.conditions import is_at
from benchtools.config.conditions import Typed
from benchtools.errors import InputError
from benchtools.estimate import Verdict
from benchtools.files.held import is_held
from benchtools.files.spreadsheet import write_csv
from benchtools.files.text import read_bytes, write_json, write_whole
from benchtools.findings import INTERNAL, Finding, to_json
from benchtools.kinds.kind import AnyKind, Run
from benchtools.kinds.sequence import SEQUENCE, PlannedStep, StepResult, StepStatus, verdict_of
from benchtools.kinds.table import KINDS
from benchtools.kinds.verdict import analysed
from benchtools.models.device import Device
from benchtools.reports.budgets import budgets_of, largest_terms_section
from benchtools.reports.gathering import gathered
from benchtools.reports.overview import terminal_sections
from benchtools.reports.page import page
from benchtools.reports.results_table import results_frame, results_rows
from benchtools.reports.section import Link, Row, Section, of_step
from benchtools.reports.traceability import earlier_tests_section, instruments_section
from benchtools.results import UNFINISHED_TEST, Analysis, Judgement, corner_of, label, place_of
from benchtools.storage import record as stored
from benchtools.storage.readings_file import read_readings
from benchtools.storage.record import AnyRecord
from benchtools.storage.runs import OVERFLOW, WAVEFORM

T = TypeVar("T")

REFERENCE_FOLDER = "two-tone"
_INCOMPLETE = Finding("incomplete", "The run did not finish, so these results rest on part of the plan.")
_HELD = Finding(
    "file-held",
    f"readings.csv was open in another program, such as Excel, so later readings are in {OVERFLOW}. All are used. Close"
    " it there, and `benchtools resume` joins them.",
)
_NO_THROUGH = (
    "No through is on record, so this verdict takes the losses as declared. Only a through can show source IM that"
    " rises faster than the tones, as the DUT's does."
)


@dataclass(frozen=True)
class RunResult:
    """A run's outcome. Wherever a run folder is asked for, this may be given."""

    status: str
    """`complete`, `interrupted` or `error`."""
    verdict: Verdict | None
    warnings: tuple[Finding, ...]
    run: Path
    """The run folder."""
    report: Path
    results: tuple[Any, ...]
    """One frozen dataclass for each frequency, spacing and condition, whose attributes are the JSON keys."""
    dut: str | None
    serial: str | None
    simulated: bool
    calibration: str | None
    """The `through` run whose paths and set-up IM were used."""
    columns: dict[str, dict[str, str]] | None
    """For imported tables: the header that was taken for each role."""
    error: str | None
    record: AnyRecord = field(metadata=INTERNAL, repr=False)
    unused_columns: dict[str, list[str]] | None = None
    """For imported tables: the headers of the columns of numbers that were not used."""
    spec: tuple[Judgement, ...] | None = None
    """Each limit of the procedure's specification, with the result that does worst against it."""
    notes: tuple[str, ...] = ()
    """What the results take for granted. Unlike a warning, a note says that nothing was found wrong."""
    steps: tuple[StepResult, ...] | None = None
    """Of a sequence, whose own `results` are empty: each step's `name`, `status`, `verdict` and `run` folder."""
    findings: tuple[Finding, ...] = field(default=(), metadata=INTERNAL, repr=False)
    """The warnings before they were gathered, each with its place."""
    analysis: Analysis = field(default=Analysis(()), metadata=INTERNAL, repr=False, compare=False)

    @property
    def kind(self) -> AnyKind:
        return KINDS[self.record.kind]

    def sections(self) -> list[Section]:
        if self.steps is None:
            return [*self._answers(), *self._largest_terms()]
        of_steps = (of_step(name, run._answers()) for name, run in self.by_step())
        return [*(section for each in of_steps for section in each), *self._largest_terms(), steps_section(self.steps)]

    def _answers(self) -> list[Section]:
        return list(terminal_sections(self.kind.views, self.results, self.spec))

    def _largest_terms(self) -> list[Section]:
        """Of a sequence, each figure's are those of the last step that has it."""
        of_steps = (budgets_of(run.kind.views, run.record, run.analysis) for _, run in self.by_step())
        budgets = {figure: budget for each in of_steps for figure, budget in each.items()}
        return [largest_terms_section(budgets)] if budgets else []

    def by_step(self) -> list[tuple[str, "RunResult"]]:
        """Give a sequence's steps that have begun, by name. Any other run is its own one step, without a name."""
        return [("", self)] if self.steps is None else [(each.name, each.result) for each in self.steps if each.result]

    def to_frame(self) -> pd.DataFrame:
        """Give the results as one tidy table, with a column for each condition, figure and end of an interval.

        It has a row for each result, or for each level of a waveform's sweep. A sequence adds the column `step`.
        """
        frames = {name: results_frame(run.results, run.findings) for name, run in self.by_step()}
        if self.steps is None or not frames:
            return frames.get("", pd.DataFrame())
        return (
            pd.concat(list(frames.values()), keys=list(frames), names=["step"])
            .reset_index("step")
            .reset_index(drop=True)
        )

    def __fspath__(self) -> str:
        return str(self.run)

    def to_json(self) -> dict[str, Any]:
        """Give what `--json` prints."""
        return dict(to_json(self))

    def _repr_html_(self) -> str | None:
        """A notebook shows the report."""
        if not self.report.is_file():
            return None
        page = html.escape(self.report.read_text(encoding="utf-8"))
        return f'<div><iframe sandbox srcdoc="{page}" style="width: 100%; height: 70em; border: 0"></iframe></div>'


def read_record(folder: Path) -> AnyRecord:
    return stored.read_record(folder, lambda name: (kind.schema, kind.context) if (kind := KINDS.get(name)) else None)


def _as_ended(record: AnyRecord) -> AnyRecord:
    """A run that was killed counts as interrupted."""
    return replace(record, status="interrupted") if record.status == "running" else record


def read_run(folder: Path) -> Run[Any, Any]:
    return _run_of(folder, _as_ended(read_record(folder)))


def _run_of(folder: Path, record: AnyRecord) -> Run[Any, Any]:
    return Run(
        record,
        read_readings(folder, KINDS[record.kind].sweeps),
        partial(device_of, folder / REFERENCE_FOLDER),
        partial(read_bytes, folder / WAVEFORM),
    )


def readings_of(run: RunResult) -> pd.DataFrame:
    return read_readings(run.run, run.kind.sweeps)


def title_of(run: RunResult) -> str:
    """A report with a verdict on a part is a certificate."""
    title, is_certificate = run.kind.title, run.spec or (run.steps is not None and run.verdict)
    return f"{title}: certificate" if is_certificate and not title.endswith("certificate") else title


def _set_up(kind: AnyKind, record: AnyRecord) -> Iterator[Row]:
    for name, without in kind.uses.items():
        used = record.context.calibrations.get(name)
        yield name.capitalize(), f"run {used.run} of {used.date}" if used else without
    yield from kind.set_up(record)


def _notes(kind: AnyKind, record: AnyRecord, analysis: Analysis) -> tuple[str, ...]:
    if analysis.spec and "through" in kind.uses and not record.context.calibrations.get("through"):
        return (_NO_THROUGH,)
    note = kind.note(record)
    return (note,) if note and (analysis.spec or not record.simulated) else ()


def _write_table(path: Path, results: tuple[object, ...], findings: list[Finding]) -> list[Finding]:
    """It is the file most likely to be open in Excel, which must not cost the run its report."""
    try:
        write_csv(path, results_rows(results, findings))
    except OSError as error:
        if not (is_held(error) and path.exists()):
            raise
        message = f"{path.name} is open elsewhere, so it is out of date. Close it, and `analyze` the run."
        return [Finding("file-held", message)]
    return []


def derive(folder: Path, write: bool = True) -> RunResult:
    """Analyse a run folder. `write` renews its results and its report; the raw files are never touched."""
    folder = folder.resolve()
    record = _as_ended(read_record(folder))
    if record.kind == SEQUENCE.name:
        return _derive_sequence(folder, record, write)
    run, status, kind = _run_of(folder, record), record.status, KINDS[record.kind]
    analysis = analysed(kind, run)
    unfinished = [_INCOMPLETE] if status != "complete" and analysis.verdict is None else []
    unfinished += [_HELD] if (folder / OVERFLOW).exists() else []
    findings = [*unfinished, *analysis.warnings, *record.findings]
    findings += _write_table(folder / "results.csv", analysis.results, findings) if write else []
    result = RunResult(
        status=status,
        verdict=analysis.verdict,
        warnings=gathered(findings, [place_of(each) for each in analysis.results]),
        run=folder,
        report=folder / "report.html",
        results=analysis.results,
        dut=record.dut,
        serial=record.serial,
        simulated=record.simulated,
        calibration=record.context.correcting_run,
        columns=analysis.columns,
        error=record.error,
        record=record,
        unused_columns=analysis.unused_columns,
        spec=analysis.spec,
        notes=_notes(kind, record, analysis),
        findings=tuple(findings),
        analysis=analysis,
    )
    if write:
        from benchtools.reports.run_page import run_page

        write_json(folder / "result.json", {"version": stored.FORMAT_VERSION} | result.to_json())
        analysis = replace(analysis, warnings=result.warnings, notes=result.notes)
        set_up = _set_up(kind, record)
        write_whole(result.report, run_page(title_of(result), kind.views, record, analysis, run.readings, set_up))
    return result


def _step_result(folder: Path, planned: PlannedStep) -> StepResult:
    """A step that did not run to its end never passes."""
    if not (folder / planned.folder / "run.json").exists():
        return StepResult(planned.name, "not run", "INCONCLUSIVE", None)
    run = derive(folder / planned.folder, write=False)
    verdict = run.verdict if run.status == "complete" else "INCONCLUSIVE"
    return StepResult(planned.name, cast(StepStatus, run.status), verdict, run.run, run)


def steps_section(steps: Sequence[StepResult]) -> Section:
    table = [
        [each.name, each.status, each.verdict or "no limits", Link(each.run.name) if each.run else "-"]
        for each in steps
    ]
    return Section("Steps", header=["step", "status", "verdict", "folder"], table=table)


def _derive_sequence(folder: Path, record: AnyRecord, write: bool) -> RunResult:
    steps = tuple(_step_result(folder, each) for each in record.context.planned)
    begun: list[tuple[str, RunResult]] = [(each.name, each.result) for each in steps if each.result]
    warnings = [UNFINISHED_TEST] * (record.status != "complete")
    warnings += [
        replace(x, message=f"{name}: {x.message}")
        for name, run in begun
        for x in run.warnings
        if x.code != "incomplete"
    ]
    result = RunResult(
        status=record.status,
        verdict=verdict_of(steps, record.status == "complete"),
        warnings=tuple(warnings),
        run=folder,
        report=folder / "report.html",
        results=(),
        dut=record.dut,
        serial=record.serial,
        simulated=record.simulated or any(run.simulated for _, run in begun),
        calibration=None,
        columns=None,
        error=record.error,
        record=record,
        notes=tuple(dict.fromkeys(note for _, run in begun for note in run.notes)),
        steps=steps,
    )
    if write:
        write_json(folder / "result.json", {"version": stored.FORMAT_VERSION} | result.to_json())
        write_whole(result.report, _sequence_page(result))
    return result


def _sequence_page(result: RunResult) -> str:
    """Give one report for all the steps. Each also has its own, with its set-up and its readings."""
    from benchtools.reports.run_page import answers_and_details, notices_of, plan_rows, subtitle_of

    details: list[Section] = []
    for name, run in result.by_step():
        analysis = replace(run.analysis, notes=run.notes)
        answers, more = answers_and_details(run.kind.views, run.record, analysis, readings_of(run))
        details += of_step(name, [*answers, *more])
    return page(
        title_of(result),
        [steps_section(result.steps or ()), *filter(None, [earlier_tests_section(result.record)])],
        result.warnings,
        [
            *details,
            instruments_section([run.record for _, run in result.by_step()]),
            Section("Set-up", rows=plan_rows(result.record)),
        ],
        subtitle=subtitle_of(result.record),
        verdict=result.verdict,
        notices=notices_of(replace(result.record, simulated=result.simulated)),
    )


@runtime_checkable
class _Modelled(Protocol):
    """A result of any kind that has these attributes can be predicted from."""

    frequency_hz: float | None
    spacing_hz: float | None
    condition: str | None
    device: Device | None


def _frequencies_hz(result: _Modelled) -> tuple[float, ...]:
    """A converter has one at each port."""
    return tuple(filter(None, (result.frequency_hz, getattr(result, "output_frequency_hz", None))))


def _distance_hz(result: _Modelled, frequency_hz: float) -> float:
    return min((abs(each - frequency_hz) for each in _frequencies_hz(result)), default=math.inf)


def at_conditions(results: dict[int, T], wanted: Mapping[str, Typed], folder: Path) -> dict[int, T]:
    """Keep those of a run's numbered results that were taken at all of these conditions."""
    for name, value in wanted.items():
        if not (chosen := {n: each for n, each in results.items() if is_at(corner_of(each), name, value)}):
            has = (
                "; ".join(dict.fromkeys(str(x) for each in results.values() for x in corner_of(each)))
                or "no conditions"
            )
            raise InputError(f"{folder} has no result at {name} = {value}. It has {has}.")
        results = chosen
    return results


def device_of(
    folder: Path,
    frequency_hz: float | None = None,
    pick: int | None = None,
    has_width: bool = False,
    is_strict: bool = False,
    condition: str | None = None,
    wanted: Mapping[str, Typed] | None = None,
) -> Device:
    """Give the model of a run: of its only sweep, of the one nearest a frequency, or of result number `pick`.

    Sweeps that differ only in their spacing count as one, if the load `has_width` or the run was made for a width.
    Of several at the nearest frequency the first is taken, unless `is_strict`. Where the run has models at
    `condition`, only those count. It must have some at the `wanted` conditions.
    """
    run = derive(folder, write=False)
    if run.steps is not None:
        raise InputError(f"{folder} is a sequence. Give the folder of one of its steps.")
    modelled = {n: r for n, r in enumerate(run.results, 1) if isinstance(r, _Modelled) and r.device}
    if not modelled:
        raise InputError(
            f"{folder} gives no model: that takes a two-tone or PIM power sweep with clean products at three levels or"
            " more. See its report."
        )
    modelled = {n: r for n, r in modelled.items() if condition and r.condition == condition} or modelled
    modelled = at_conditions(modelled, wanted or {}, folder)
    distinct: dict[object, int] = {}
    for n, found in modelled.items():
        memory = found.device and found.device.memory
        is_joint = memory and memory.device_for and (has_width or memory.load_bandwidth_hz)
        distinct.setdefault(memory.device_for if memory and is_joint else n, n)
    if pick is None and frequency_hz is not None:
        pick = min(modelled, key=lambda n: _distance_hz(modelled[n], frequency_hz))
        # Sweeps at that frequency may still differ in their conditions or their spacing.
        there = [n for n in distinct.values() if modelled[n].frequency_hz == modelled[pick].frequency_hz]
        pick = None if is_strict and len(there) > 1 else pick
    elif pick is None and len(distinct) == 1:
        [pick] = distinct.values()
    if pick not in modelled:
        choices = "; ".join(f"{n}: {label(*place_of(modelled[n]))}" for n in distinct.values())
        is_one_place = len({place_of(each)[::2] for each in modelled.values()}) == 1 < len(distinct)
        width = ", or give the load's width with --bandwidth to use them all" * (is_one_place and not has_width)
        how = f"--frequency F, --condition NAME=VALUE or --result N{width}"
        raise InputError(f"{folder} holds these models. Choose one with {how}. {choices}.")
    device = modelled[pick].device
    assert device
    day = run.record.started[:10]
    at = f", at {modelled[pick].condition}" if corner_of(modelled[pick]) else ""
    return replace(
        device,
        origin=f", from the {'simulated ' if run.simulated else ''}run {run.run.name} of {day}{at}",
        measured_at_hz=_frequencies_hz(modelled[pick]),
        is_unfinished=run.status != "complete",
    )
