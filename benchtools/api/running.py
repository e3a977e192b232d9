"""Carrying out one procedure, from its start or from where it was interrupted."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import JsonValue

from benchtools.api.derive import RunResult, read_record, read_run
from benchtools.api.planning import Job, prepare, split_settings
from benchtools.api.recording import Recording, explaining, new_record
from benchtools.bench.consent import Confirm
from benchtools.config.bench import BenchConfig, BenchFile, load_bench
from benchtools.config.instrument import LINE_KEYS
from benchtools.engine.corners import StoredByCorner
from benchtools.errors import InputError
from benchtools.estimate import Verdict
from benchtools.files.text import read_bytes
from benchtools.findings import OVERDUE, Finding
from benchtools.instruments import signals
from benchtools.instruments.python.loading import is_own
from benchtools.kinds.kind import Narration
from benchtools.kinds.table import KINDS
from benchtools.readings import CONDITIONS_SWEEP, MOVING, WAITING, Key, Reading, as_readings
from benchtools.storage import runs
from benchtools.storage.lot import is_a_lot
from benchtools.storage.record import AnyRecord, LotMark, as_stored, changed_files

Progress = Callable[[Reading, int, int], None]
"""Takes each reading, how many of the plan's are done, and how many it has: an estimate, if it finds levels."""


@dataclass(frozen=True)
class Names:
    dut: str | None = None
    serial: str | None = None
    operator: str | None = None
    lot: LotMark | None = None


def _through_python(finding: Finding) -> None:
    warnings.warn(f"[{finding.code}] {finding.message}", stacklevel=2)


@dataclass(frozen=True)
class Attendant:
    """Whoever has started a run: a script, a terminal or the page."""

    yes: bool | Confirm = False
    prompt: Confirm | None = None
    """Has the operator do something. None if there is nobody to ask."""
    progress: Progress | None = None
    attach: Callable[[Recording], None] = lambda _: None
    """Sees each recording before it begins."""
    tell: Callable[[Finding], None] = _through_python
    """Takes a warning that cannot wait for the result."""
    begin_step: Callable[[Sequence[str], Sequence[Verdict | None]], None] = lambda *_: None
    """Before each step of a sequence, takes the names of all steps and the verdicts of those that are done."""

    def tell_of_overdue(self, job: Job) -> None:
        for finding in job.warnings:
            if finding.code == OVERDUE:
                self.tell(finding)

    def check_present(self, by_hand: Sequence[str]) -> None:
        if by_hand and self.prompt is None:
            raise InputError(
                f"Refused: {by_hand[0]}, and there is no terminal to ask in. Run it from a terminal or the page, or"
                " give Python a prompt function. --yes does not answer for the operator. Nothing was moved."
            )


def start(job: Job, names: Names, folder: Path | None, attendant: Attendant, requests: Sequence[str] = ()) -> RunResult:
    """`requests` are what the operator must do first."""
    recording = Recording(job, new_record(job, names.dut, names.serial, names.operator, names.lot), folder)
    recording.requests += requests
    return _carry_out(recording, {}, attendant)


def go_on(folder: Path, bench: str | Path | None, attendant: Attendant, requests: Sequence[str] = ()) -> RunResult:
    recording, stored = _reopened(folder, bench)
    attendant.check_present(recording.job.by_hand)
    recording.requests += requests
    return _carry_out(recording, stored, attendant)


def _reopened(folder: Path, bench: str | Path | None) -> tuple[Recording, StoredByCorner]:
    """Give an interrupted run, checked and ready to go on; and what it has read already."""
    record = read_record(folder)
    if KINDS[record.kind].plan is None:
        raise InputError(f"{folder} has no procedure to go on with. Its readings are kept; run its script again.")
    as_run = load_bench(record.files.bench if bench is None else bench, split_settings(record.files.settings)[1])
    check_own_drivers(as_run.config, None if bench is None else load_bench(bench))
    files = record.files
    job = prepare(files.procedure, files.bench if bench is None else bench, files.settings, record.context.labels)
    _check_unchanged(record, job)
    if job.waveform and job.waveform != read_bytes(folder / runs.WAVEFORM):
        raise InputError("Refused: the waveform has changed since this run began. Put it back, or start a new run.")
    readings = list(as_readings(read_run(folder).readings))
    done = stored_of(readings)
    resumed_at_s = max([record.bench_time_s, *(each.time_s for each in readings if each.role == "data")])
    recording = Recording(job, replace(record, status="running", error=None), folder, resumed_at_s)
    recording.earlier_readings = len(readings)
    if is_a_lot(folder.parent):
        part = record.serial or folder.name
        recording.questions.append(
            f"This test belongs to a lot. The part that is connected must be {part}, and no other."
        )
    return recording, done


def stored_of(readings: Iterable[Reading]) -> StoredByCorner:
    """Give each corner's data readings by what was read. Of two that agree in that, the later holds."""
    by_corner: dict[str, dict[Key, Reading]] = {}
    for reading in (each for each in readings if each.role == "data"):
        stored = by_corner[reading.condition] = by_corner.pop(reading.condition, {})
        stored.pop(reading.key, None)
        stored[reading.key] = replace(reading, condition="")
    return by_corner


def check_own_drivers(as_run: BenchConfig, given: BenchFile | None) -> None:
    """A run folder may come from anyone. Only a bench file that the user gives now may name code to be run."""
    trusted = given.config.instruments if given else {}
    for name, each in as_run.instruments.items():
        if is_own(each.driver) and not (name in trusted and trusted[name].driver == each.driver):
            fix = f"Name it in {given.path.name} itself" if given else "Give the bench file with --bench"
            raise InputError(
                f"Refused: {name} has the driver {each.driver}, and code is never run on a run folder's word. {fix}, if"
                " you trust it."
            )


def _check_unchanged(record: AnyRecord, job: Job) -> None:
    for name, before, after in (
        ("procedure", as_stored(record.procedure), as_stored(job.limits.procedure)),
        ("bench", as_stored(record.bench), as_stored(job.limits.bench.config)),
        ("bench's losses", {"loss": record.context.paths}, {"loss": job.context.paths}),
    ):
        keys = sorted((before.keys() | after.keys()) - {"visa", "laboratory"})
        if changed := [
            key for key in keys if _without_addresses(before.get(key)) != _without_addresses(after.get(key))
        ]:
            raise InputError(
                f"Refused: the {name} has changed since this run began ({', '.join(changed)}). Put it back, or start a"
                " new run."
            )
    for name in changed_files(record.context.named_files, job.context.named_files):
        raise InputError(f"Refused: {name} has changed since this run began. Put it back, or start a new run.")


def _without_addresses(data: JsonValue) -> JsonValue:
    """An instrument may move to another address: it is known by its identity. Its calibration may be renewed."""
    if isinstance(data, dict):
        free = ("resource", "calibration_due", *LINE_KEYS)
        return {key: _without_addresses(value) for key, value in data.items() if key not in free}
    return [_without_addresses(item) for item in data] if isinstance(data, list) else data


def _carry_out(recording: Recording, stored: StoredByCorner, attendant: Attendant) -> RunResult:
    plan, corners = recording.job.plan, recording.job.corners
    counts = {label: Counter(each.frequency_hz for each in rows.values()) for label, rows in stored.items()}

    def keep(reading: Reading) -> None:
        reading = recording.keep(reading)
        here = counts.setdefault(reading.condition, Counter())
        here.update([reading.frequency_hz] * (reading.role == "data"))
        if attendant.progress:
            done = (len(counts) - 1) * plan.readings + plan.progress(here)
            attendant.progress(reading, done, len(corners) * plan.readings)

    recording.prompt = attendant.prompt or recording.prompt
    attendant.attach(recording)
    attendant.tell_of_overdue(recording.job)
    failure = None
    with signals.handled():
        try:
            with recording.opened(attendant.yes), explaining():
                recording.measure(keep, stored)
                recording.before_ending()
        except BaseException as error:
            failure = error
        recording.conclude(failure)
    assert recording.result
    return recording.result


def narrate(reading: Reading) -> Narration:
    """Give what the operator is told of a reading, by the first kind that has its sweep. Its stage may be empty."""
    if reading.sweep == CONDITIONS_SWEEP and reading.flags == WAITING:
        return Narration(f"waiting for {reading.line} to settle and soak; it reads {reading.level_dbm:.3g}")
    if reading.sweep == CONDITIONS_SWEEP:
        return Narration(f"going to {reading.condition}" if reading.line == MOVING else "")
    narration = next(kind for kind in KINDS.values() if reading.sweep in kind.sweeps).narrate(reading)
    return replace(narration, stage=f"{narration.stage}, {reading.condition}") if reading.condition else narration
