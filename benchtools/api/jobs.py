"""The commands that take a procedure or a sequence alike: plan it, run it, or finish it."""

import contextlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from benchtools.api import running, sequences
from benchtools.api.arguments import Location, as_name, as_path, as_serial
from benchtools.api.conditions import as_labels
from benchtools.api.derive import RunResult, derive, read_record
from benchtools.api.lots.keeping import refresh_lot_of
from benchtools.api.planning import DryRun, Job, Settings, dry_run_of, prepare, read_procedure, split_settings
from benchtools.api.running import Attendant, Names, Progress
from benchtools.api.sequences import SequenceJob
from benchtools.bench.consent import Confirm
from benchtools.files.shipped import beside, find_file
from benchtools.kinds.sequence import SEQUENCE
from benchtools.storage import runs
from benchtools.storage.going import check_not_going
from benchtools.storage.readings_file import gather_readings

AnyJob = Job | SequenceJob


def _from_here(value: Any, procedure: Path) -> Any:
    """A file that the user has just typed is the one in the current folder, though a namesake lies by the procedure."""
    with contextlib.suppress(OSError, ValueError, RuntimeError):  # most values are no file's name
        if isinstance(value, str) and Path(value).is_file() and not beside(procedure, value).samefile(value):
            return str(Path(value).resolve())
    return value


def prepare_any(
    procedure: str | Path, bench: str | Path, settings: Settings | None, conditions: Mapping[str, object] | None = None
) -> AnyJob:
    """Read, plan and check a procedure, or every step of a sequence. No instrument is opened."""
    path, labels = find_file(procedure, "procedures", "procedure"), as_labels(conditions)
    settings = settings and {k: x if k.startswith("bench.") else _from_here(x, path) for k, x in settings.items()}
    if read_procedure(path, split_settings(settings)[0])[0] is SEQUENCE:
        return sequences.prepare_sequence(path, bench, settings, labels)
    return prepare(path, bench, settings, labels)


def dry_run_of_any(job: AnyJob) -> DryRun:
    return sequences.dry_run_of_sequence(job) if isinstance(job, SequenceJob) else dry_run_of(job)


def names_of(dut: object, serial: object, operator: object) -> Names:
    return Names(as_name(dut), as_serial(serial), as_name(operator))


def start(job: AnyJob, names: Names, folder: Path | None, attendant: Attendant) -> RunResult:
    runs.check_free(folder)
    attendant.check_present(job.by_hand)
    if isinstance(job, SequenceJob):
        return sequences.start(job, names, folder, attendant)
    return running.start(job, names, folder, attendant)


def go_on(folder: Path, bench: str | Path | None, attendant: Attendant) -> RunResult:
    check_not_going(folder)
    record = read_record(folder)
    if record.status == "complete":
        gather_readings(folder)
        return derive(folder)
    try:
        return (sequences.go_on if record.kind == SEQUENCE.name else running.go_on)(folder, bench, attendant)
    finally:
        refresh_lot_of(folder)


def dry_run(
    procedure: str | Path,
    bench: str | Path,
    *,
    settings: Settings | None = None,
    conditions: Mapping[str, object] | None = None,
) -> DryRun:
    """Say what `run` would do, without opening an instrument. The arguments are as for `run`.

    Returns:
        The plan in words, its count of readings, the highest level at each limit in dBm, and its time in seconds,
        which includes the controls' ramps and soaks.

    Raises:
        InputError: `run` would refuse these files, or the plan passes a limit.
    """
    return dry_run_of_any(prepare_any(procedure, bench, settings, conditions))


def run(
    procedure: str | Path,
    bench: str | Path,
    *,
    out: str | Path | None = None,
    dut: str | None = None,
    serial: str | None = None,
    operator: str | None = None,
    settings: Settings | None = None,
    yes: bool | Confirm = False,
    progress: Progress | None = None,
    conditions: Mapping[str, object] | None = None,
    prompt: Confirm | None = None,
) -> RunResult:
    """Measure a procedure or a sequence on a bench, analyse it, and write its report.

    Args:
        procedure: A procedure file's path, or the name of a shipped one, such as "amplifier".
        bench: A bench file's path, or the name of a shipped one, such as "sim-twta".
        out: The run folder, which must be new or empty. By default one is made under ./runs.
        dut: The DUT's name, for the report.
        serial: Its serial number.
        operator: Who measured it.
        settings: Keys to override, as in {"two_tone.stop": "0 dBm"}. Those of the bench begin with "bench.".
        yes: The answer to each question before RF, such as that above 30 dBm at either port of the DUT: True, or
            a function that takes the question and says whether to go on.
        progress: Called with each reading, the number of the plan's readings that are done, and the number planned.
        conditions: Labels for the whole run, as in {"temperature": "85 C"}. Nothing is set by them.
        prompt: A function that takes what the operator must do, and returns True once that is done. A condition
            without a control needs it, and so does a step with a prompt. `yes` never answers for it.

    Returns:
        The results, the warnings and any verdict, with the paths of the folder and the report.

    Raises:
        InputError: A file is wrong, the plan passes a limit, or a question was not agreed to.
        BenchError: An instrument, a cable or the disk failed. Its `result` is the partial run, if there is one.
    """
    job = prepare_any(procedure, bench, settings, conditions)
    return start(
        job, names_of(dut, serial, operator), None if out is None else Path(out), Attendant(yes, prompt, progress)
    )


def resume(
    run: Location,
    *,
    bench: str | Path | None = None,
    yes: bool | Confirm = False,
    progress: Progress | None = None,
    prompt: Confirm | None = None,
) -> RunResult:
    """Finish an interrupted run, in its own folder. It is refused if the plan, the bench or an instrument has changed.

    Args:
        run: The run folder, or the `result` of the error that ended it.
        bench: The bench file, if it has moved or names a driver in Python: no code is run on a run folder's word.
        yes: As for `run`, whose result and errors it has too.
        progress: As for `run`.
        prompt: As for `run`.
    """
    return go_on(as_path(run, "the run").resolve(), bench, Attendant(yes, prompt, progress))
