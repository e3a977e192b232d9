"""Planning a sequence, and carrying its steps out one after another."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

from pydantic import JsonValue

from benchtools.api import running
from benchtools.api.conditions import wanted_of_controls
from benchtools.api.derive import RunResult, derive, read_record
from benchtools.api.planning import DryRun, Job, Settings, dry_run_of, prepare, read_procedure, split_settings
from benchtools.api.recording import Recording, status_after
from benchtools.api.running import Attendant, Names, check_own_drivers
from benchtools.config.bench import BenchFile, load_bench
from benchtools.config.conditions import Typed
from benchtools.errors import BenchError, BenchtoolsError, InputError, Interrupted
from benchtools.estimate import Verdict
from benchtools.files.shipped import beside, find_file
from benchtools.findings import distinct, to_json
from benchtools.instruments import signals
from benchtools.kinds.sequence import SEQUENCE, PlannedStep, SequenceContext, SequenceProcedure
from benchtools.storage import runs
from benchtools.storage.going import going
from benchtools.storage.record import AnyRecord, LotMark, Origin, Record, as_stored, now, write_record

_MOST_STEPS = 200  # sequences within sequences multiply
_SIMULATOR = "bench.simulator."


@dataclass(frozen=True)
class _Wanted:
    """One step, as its file asks for it."""

    name: str
    procedure: Path
    bench: Path
    settings: Settings
    requests: tuple[str, ...]


@dataclass(frozen=True)
class Step:
    name: str
    requests: tuple[str, ...]
    """What the operator must do first."""
    job: Job


@dataclass(frozen=True)
class SequenceJob:
    origin: Origin
    procedure: SequenceProcedure
    context: SequenceContext
    steps: tuple[Step, ...]

    @property
    def is_simulated(self) -> bool:
        return self.steps[0].job.is_simulated

    @property
    def by_hand(self) -> list[str]:
        return [need for step in self.steps for need in _by_hand(step)]


def _by_hand(step: Step) -> list[str]:
    return [f"the step '{step.name}' has a prompt for the operator"] * bool(step.requests) + step.job.by_hand


def _named(owner: Path, name: str, folder: str, what: str) -> Path:
    """Find a file that a sequence names: beside it, in its project's folder for such files, or as a command would."""
    for place in (name, f"{name}.toml", f"../{folder}/{name}.toml"):
        if (path := beside(owner, place)).is_file():
            return path.resolve()
    return find_file(name, folder, what)


def _flattened(
    sequence: SequenceProcedure, path: Path, bench: Path, of_bench: Settings, within: Sequence[Path]
) -> Iterator[_Wanted]:
    """Give the steps, with those of any sequence among them in its place. `of_bench` are the settings of `bench`."""
    for step in sequence.steps:
        procedure = _named(path, step.procedure, "procedures", "procedure")
        own_bench = _named(path, step.bench, "configs", "bench file") if step.bench else bench
        settings = {key: value for key, value in of_bench.items() if own_bench == bench or key.startswith(_SIMULATOR)}
        settings |= step.set or {}
        requests = (step.prompt,) if step.prompt else ()
        if procedure in (*within, path):
            chain = " includes ".join(each.name for each in (*within, path, procedure))
            raise InputError(f"Refused: a sequence includes itself, so it would never end: {chain}. Remove that step.")
        with _in_step(step.name):
            kind, inner = read_procedure(procedure, split_settings(settings)[0])
        if kind is not SEQUENCE:
            yield _Wanted(step.name, procedure, own_bench, settings, requests)
            continue
        if inner.stop_on_fail and not sequence.stop_on_fail:
            raise InputError(f"Refused: {procedure.name} has stop_on_fail, and {path.name} has not. Make them agree.")
        of_inner_bench = {key: value for key, value in settings.items() if key.startswith("bench.")}
        for each in _flattened(inner, procedure, own_bench, of_inner_bench, (*within, path)):
            yield replace(each, name=f"{step.name}: {each.name}", requests=(*requests, *each.requests))
            requests = ()


@contextlib.contextmanager
def _in_step(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"Step '{name}': {error}") from None


def prepare_sequence(
    path: Path,
    bench: str | Path,
    settings: Settings | None,
    labels: Mapping[str, Typed] | None,
    vet: Callable[[BenchFile], None] = lambda _: None,
) -> SequenceJob:
    """Plan and check every step. `vet` sees each bench before any code that it names is run."""
    own, of_bench = split_settings(settings)
    kind, sequence = read_procedure(path, own)
    if kind is not SEQUENCE:
        raise InputError(f"{path.name} is no longer a sequence. Put it back, or start a new run.")
    bench = find_file(bench, "configs", "bench file")
    steps: list[Step] = []
    for wanted in _flattened(sequence, path, bench, {f"bench.{key}": x for key, x in of_bench.items()}, ()):
        if len(steps) == _MOST_STEPS:
            raise InputError(f"Refused: {path.name} has over {_MOST_STEPS} steps. Use [conditions], or split it.")
        with _in_step(wanted.name):
            vet(load_bench(wanted.bench, split_settings(wanted.settings)[1]))
            job = prepare(wanted.procedure, wanted.bench, wanted.settings, labels)
            if job.is_simulated != (load_bench(bench).config.simulator is not None):
                raise InputError(
                    f"Refused: of {bench.name} and {wanted.bench.name}, one is simulated and one real. Use one kind."
                )
        steps.append(Step(wanted.name, wanted.requests, job))
    planned = tuple(
        PlannedStep(name=each.name, folder=f"{n:02d}-{runs.safe_name(each.name)}", procedure=_procedure_of(each.job))
        for n, each in enumerate(steps, 1)
    )
    in_words = tuple(f"{step.name}: {words}" for step in steps for words in step.job.context.steps)
    context = SequenceContext(planned=planned, steps=in_words, labels=dict(labels) if labels else None)
    origin = Origin(procedure=str(path), bench=str(bench), settings=to_json(dict(settings or {})))
    return SequenceJob(origin, sequence, context, tuple(steps))


def _procedure_of(job: Job) -> dict[str, JsonValue]:
    return as_stored(job.limits.procedure)


def dry_run_of_sequence(job: SequenceJob) -> DryRun:
    plans, words = [dry_run_of(step.job) for step in job.steps], []
    for step, plan in zip(job.steps, plans, strict=True):
        words.append(f"{step.name}, on {step.job.limits.bench.path.stem}:")
        words += [f"  {each}" for each in (*(f"The operator is told: {x}" for x in step.requests), *plan.steps)]
    return DryRun(
        tuple(words),
        sum(each.readings for each in plans),
        max(each.peak_input_dbm for each in plans),
        tuple(dict.fromkeys(peak for each in plans for peak in each.peaks)),
        sum(each.time_s for each in plans),
        sum(each.longest_time_s for each in plans),
        distinct(warning for each in plans for warning in each.warnings),
        sum(each.waiting_s for each in plans),
    )


def start(job: SequenceJob, names: Names, folder: Path | None, attendant: Attendant) -> RunResult:
    record: AnyRecord = Record(
        kind=SEQUENCE.name,
        dut=names.dut,
        serial=names.serial,
        operator=names.operator,
        simulated=job.is_simulated,
        procedure=job.procedure,
        files=job.origin,
        context=job.context.but(lot=names.lot),
    )
    for step in job.steps:
        attendant.tell_of_overdue(step.job)
    return _carry_out(job, record, runs.new_folder(folder, SEQUENCE.name, names.dut, names.serial), attendant)


def go_on(folder: Path, bench: str | Path | None, attendant: Attendant) -> RunResult:
    """A run folder may come from anyone. Only a bench file beside the one that the user gives may name code to run."""
    record, given = read_record(folder), None if bench is None else load_bench(bench)

    def vet(each: BenchFile) -> None:
        check_own_drivers(
            each.config, load_bench(each.path) if given and each.path.parent == given.path.parent else None
        )

    files = record.files
    path = find_file(files.procedure, "procedures", "procedure")
    job = prepare_sequence(path, given.path if given else files.bench, files.settings, record.context.labels, vet)
    if (job.procedure, job.context.planned) != (record.procedure, record.context.planned):
        raise InputError("Refused: the sequence or a step has changed since it began. Put it back, or start a new run.")
    left = (
        step
        for step, found in zip(job.steps, derive(folder, write=False).steps or (), strict=True)
        if found.status != "complete"
    )
    attendant.check_present([need for step in left for need in _by_hand(step)])
    # A step that has not begun has no earlier point to read again, so only the user can vouch for the part.
    question = f"The sequence goes on. The part that is connected must be {record.serial or 'the same as before'}."

    def attach(recording: Recording) -> None:
        recording.questions += [question] if not asked else []
        asked.append(True)
        attendant.attach(recording)

    asked: list[bool] = []
    return _carry_out(job, replace(record, status="running", error=None), folder, replace(attendant, attach=attach))


def _take(step: Step, planned: PlannedStep, folder: Path, record: AnyRecord, attendant: Attendant) -> RunResult:
    origin = step.job.origin
    if not (folder / "run.json").exists():
        # It is planned anew, since an earlier step may have measured a calibration that this one uses.
        job = prepare(origin.procedure, origin.bench, origin.settings, record.context.labels)
        if _procedure_of(job) != planned.procedure:
            raise InputError(
                f"Refused: the procedure of '{step.name}' has changed since the sequence began. Put it back."
            )
        lot = record.context.lot and LotMark(name=record.context.lot.name)
        return running.start(
            job, Names(record.dut, record.serial, record.operator, lot), folder, attendant, step.requests
        )
    if read_record(folder).status == "complete":
        return derive(folder, write=False)
    return running.go_on(folder, origin.bench, attendant, step.requests)


@dataclass
class _Handover:
    """Sees that a step leaves the bench and the DUT as the next one takes them to be."""

    attendant: Attendant
    following: Step | None
    _recording: Recording | None = None

    def attach(self, recording: Recording) -> None:
        self._recording = recording
        self.attendant.attach(recording)
        if self.following:
            limits, plan = self.following.job.limits, self.following.job.plan
            recording.set_next = tuple(wanted_of_controls(limits.procedure, limits.bench.config, plan))

    def check(self) -> None:
        if self._recording and self._recording.late_stop:
            raise self._recording.late_stop
        if self._recording and self._recording.bench and self._recording.bench.controls.has_left_one:
            raise BenchError(
                "The sequence stopped, because a control was not put back, and the next step would be measured in that"
                " state. Set it as the warning says, then go on with `benchtools resume`."
            )


def _carry_out(job: SequenceJob, record: AnyRecord, folder: Path, attendant: Attendant) -> RunResult:
    failure: BaseException | None = None
    verdicts: list[Verdict | None] = []
    with signals.handled(), going(folder, record.files.bench, record.dut, record.serial):
        try:
            write_record(folder, record)
            for step, planned, following in zip_longest(job.steps, job.context.planned, job.steps[1:]):
                handover = _Handover(attendant, following)
                attendant.begin_step([each.name for each in job.steps], tuple(verdicts))
                result = _take(
                    step, planned, folder / planned.folder, record, replace(attendant, attach=handover.attach)
                )
                verdicts.append(result.verdict)
                if following is None or (result.verdict == "FAIL" and job.procedure.stop_on_fail):
                    break
                handover.check()
        except BaseException as error:
            failure = Interrupted("Stopped by Ctrl-C.") if type(error) is KeyboardInterrupt else error
        with contextlib.suppress(Interrupted), signals.shielded():
            try:
                result = _finished(record, folder, failure)
            except Exception:
                if failure is None:  # else what stopped the sequence matters more, above all if RF may be on
                    raise
            else:
                if isinstance(failure, BenchtoolsError | Interrupted):
                    failure.result = result
    if failure:
        raise failure
    return result


def _finished(record: AnyRecord, folder: Path, failure: BaseException | None) -> RunResult:
    write_record(
        folder, replace(record, status=status_after(failure), error=str(failure) if failure else None, ended=now())
    )
    return derive(folder)
