"""A job on an open bench: its run folder from the first reading to the report, whatever happens on the way."""

import contextlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path

from benchtools.api.calibrating import keep_calibration, of_these_instruments
from benchtools.api.conditions import wanted_of_controls
from benchtools.api.derive import REFERENCE_FOLDER, RunResult, derive
from benchtools.api.planning import Job, path_errors
from benchtools.api.setups import set_up_line
from benchtools.api.wiring import Wiring, agreeing, is_simulated, wired
from benchtools.bench.bench import EARLY, Bench
from benchtools.bench.consent import Confirm, Prompt
from benchtools.engine.corners import StoredByCorner, measure_corners
from benchtools.errors import BenchError, BenchtoolsError, InputError, Interrupted, OnTimeError, RfStillOnError
from benchtools.files.held import trouble
from benchtools.files.text import write_whole
from benchtools.findings import Finding, distinct
from benchtools.instruments import signals
from benchtools.instruments.links.taped import RUN, TappedClock
from benchtools.readings import Detection, Reading
from benchtools.storage import runs
from benchtools.storage.going import going
from benchtools.storage.readings_file import ReadingsFile, gather_readings
from benchtools.storage.record import (
    AnyRecord,
    Context,
    InstrumentRecord,
    LotMark,
    Record,
    Status,
    now,
    serial_in,
    write_record,
)
from benchtools.storage.transcript import TRANSCRIPT, Transcript


def new_record(
    job: Job, dut: str | None, serial: str | None, operator: str | None, lot: LotMark | None = None
) -> AnyRecord:
    return Record(
        kind=job.kind.name,
        dut=dut,
        serial=serial,
        operator=operator,
        procedure=job.limits.procedure,
        bench=job.limits.bench.config,
        files=job.origin,
        context=job.context.but(lot=lot),
    )


class Recording:
    """Enter `opened` and pass each reading to `keep`. Then call `conclude`, and take `result`."""

    def __init__(self, job: Job, record: AnyRecord, folder: Path | None, resumed_at_s: float | None = None) -> None:
        """With no `folder`, one is made under ./runs. `resumed_at_s` is the time that it has run for already."""
        self.job, self.record, self.folder = job, record, folder
        self.bench: Bench | None = None
        self.result: RunResult | None = None
        self.on_rf: Callable[[bool], None] = lambda _: None
        """Told whenever RF goes on or off."""
        self.asks_when_simulated = False
        """A simulated bench usually agrees to its own questions."""
        self.questions: list[str] = []
        """What the user must agree to before RF, beside the plan's own question."""
        self.requests: list[str] = []
        """What the operator must do before RF."""
        self.prompt: Confirm = lambda _: False
        """Takes what the operator must do, and says whether that is done."""
        self.set_next: tuple[str, ...] | None = None
        """In a sequence: the controls that the next step sets. Any other chamber is waited for as it comes back."""
        self.admit: Callable[[dict[str, str]], None] = lambda _: None
        """Sees each instrument's identity before RF. What it raises refuses the run."""
        self.before_ending: Callable[[], None] = lambda: None
        """Called with RF off once all is measured. What it raises leaves the run unfinished."""
        self.wire: Callable[[], AbstractContextManager[Wiring]] = partial(
            wired, job.limits.bench, job.kind.connected, record.serial
        )
        self.late_stop: Interrupted | None = None
        """A stop that came when all had been measured. It does not spoil this run, but no other may follow."""
        self.earlier_readings = 0
        """How many the folder holds already."""
        self._resumed_at_s = resumed_at_s
        self._transcript = Transcript()
        self._file: ReadingsFile | None = None
        self._going = contextlib.ExitStack()
        self._began_s = 0.0
        self._bench_time_s = 0.0
        self._warned = 0

    @contextlib.contextmanager
    def opened(self, yes: bool | Confirm, is_kept: bool = True) -> Iterator[Bench]:
        """Open the bench and the run folder. On the way out RF goes off, and nothing else is done."""
        with self.wire() as wiring:
            limits = replace(self.job.limits, bench=wiring.bench)
            log = self._transcript if is_kept else lambda *_: None
            if is_kept:
                log(
                    RUN,
                    "#",
                    set_up_line(self.job, wiring, self.questions, self.requests, self.set_next, self.earlier_readings),
                )
            agrees = agreeing((wiring.is_own_simulation and not self.asks_when_simulated) or yes)

            def confirm(question: str) -> bool:
                answer = self.prompt(question) if isinstance(question, Prompt) else agrees(question)
                log(RUN, "?", f"{'yes' if answer else 'no'}: {' '.join(question.split())}")
                return answer

            clock = TappedClock(wiring.clock, log)
            self.bench = bench = Bench(limits, clock, log, confirm, not wiring.is_own_simulation, wiring.stand_ins)
            bench.tell_of_rf(self.on_rf)
            self._began_s = clock.now()
            try:
                with bench:
                    with explaining():
                        self._begin(bench, is_kept)
                    yield bench
            except KeyboardInterrupt:
                bench.close()  # the signal may have come just before the first close was shielded
                raise
            finally:
                self._bench_time_s = wiring.clock.now() - self._began_s

    def measure(self, keep: Callable[[Reading], None], stored: StoredByCorner) -> None:
        """Within `opened`: carry out the job's plan at every corner."""
        assert self.bench
        measure_corners(self.bench, self.job.plan.sweeps, self.job.corners, keep, stored)
        if self.set_next is not None:
            self.bench.controls.come_back(self.set_next)

    def conclude(self, error: BaseException | None) -> None:
        """Analyse the run and write its report. `error` is what ended it, and is raised with the partial run."""
        try:
            if self.bench:  # a signal may have come on the way into or out of `opened`
                self.bench.close()
        except BaseException as later:
            error = later
        failure = error and _with_first_cause(error)
        try:
            with signals.shielded(), self._going:
                self._transcript.close()
                if self._file and self.bench:
                    self._file.close()
                    failure = self._finish(self.bench, failure)
                elif self.bench and isinstance(failure, BenchtoolsError | Interrupted):
                    failure.warnings = tuple(self.bench.notices.findings)
        except Interrupted as stop:
            self.late_stop = stop
        if failure:
            raise failure

    def _begin(self, bench: Bench, is_kept: bool) -> None:
        """The folder is made last, so that a refusal leaves nothing behind."""
        job, record = self.job, self.record
        for question in self.questions:
            bench.notices.ask(question)
        for request in self.requests:
            bench.prompt(request)
        centres_hz = [each.stimulus.centre_hz for each in job.plan.sweeps]
        bench.accept_conditions(wanted_of_controls(job.limits.procedure, bench.config, job.plan), centres_hz)
        for name in job.plan.logged:
            bench.controls.read(name)
        instruments = {
            name: InstrumentRecord(
                identity=identity,
                driver=driver,
                resource=resource,
                serial=serial_in(identity),
                calibration_due=_earliest_due(record, name, bench.config.instruments[name].calibration_due),
            )
            for name, (identity, driver, resource) in bench.identities.items()
        }
        identities = {name: each["identity"] for name, each in instruments.items()}
        context, stale = of_these_instruments(job.context, identities)
        if not path_errors(context, job.limits.bench):
            job.limits.paths.errors.clear()
        if self._resumed_at_s is not None:
            self._check_same_bench(identities, context)
        self.admit(identities)
        if job.plan.demands:
            bench.accept(job.plan.demands, job.plan.analyzer_hz)
        bench.notices.ask(job.plan.question)
        self.record = replace(
            record,
            instruments=instruments,
            simulated=any(map(is_simulated, identities.values())),
            context=_with_instruments(context, bench).but(lot=record.context.lot),
            findings=(*record.findings, *job.warnings, *stale),
        )
        if is_kept:
            self._open_folder()

    @signals.shielded()
    def _open_folder(self) -> None:
        if self._resumed_at_s is None or not self.folder:
            self.folder = runs.new_folder(self.folder, self.record.kind, self.record.dut, self.record.serial)
            if self.job.reference_run:
                runs.copy_raw(self.job.reference_run, self.folder / REFERENCE_FOLDER)
            if self.job.waveform:
                write_whole(self.folder / runs.WAVEFORM, self.job.waveform)
        self._going.enter_context(going(self.folder, self.record.files.bench, self.record.dut, self.record.serial))
        with contextlib.ExitStack() as unless_all_goes_well:
            file = unless_all_goes_well.enter_context(contextlib.closing(ReadingsFile(self.folder)))
            write_record(self.folder, self.record)
            self._transcript.save_to(self.folder / TRANSCRIPT)
            unless_all_goes_well.pop_all()
        self._file = file

    def _check_same_bench(self, identities: dict[str, str], context: Context) -> None:
        for name, identity in identities.items():
            if name in self.record.instruments and (before := self.record.instruments[name]["identity"]) != identity:
                raise InputError(
                    f"Refused: {name} was '{before}' and is now '{identity}'. Put it back, or start a new run."
                )
        if path_errors(context, self.job.limits.bench) != path_errors(self.record.context, self.job.limits.bench):
            raise InputError("Refused: the bench has a new through since this run began. Start a new run.")

    def keep(self, reading: Reading) -> Reading:
        """Stamp a reading with the time. It is on disk when this returns."""
        assert self.bench
        reading = replace(reading, time_s=self.bench.clock.now() + ((self._resumed_at_s or 0.0) - self._began_s))
        if self._file and self.folder:
            with signals.shielded():
                self._file.append(reading)
                self._transcript.flush()
                if len(self.bench.notices.findings) > self._warned:  # so that a killed run keeps its warnings too
                    with contextlib.suppress(PermissionError):  # it is held: RF is on, so try at the next reading
                        write_record(self.folder, replace(self.record, findings=self.findings), 0.0)
                        self._warned = len(self.bench.notices.findings)
        return reading

    @property
    def findings(self) -> tuple[Finding, ...]:
        """Without the one that a served simulator causes by skipping its sweeps' time on purpose."""
        found = self.bench.notices.findings if self.bench else []
        return distinct([*self.record.findings, *(f for f in found if not (self.record.simulated and f.code == EARLY))])

    def _finish(self, bench: Bench, failure: BaseException | None) -> BaseException | None:
        """Write the record and the report. Gives what is to be raised."""
        assert self.folder
        if isinstance(failure, OnTimeError):
            bench.warn("max-on-time", str(failure))
        record = replace(
            self.record,
            status=status_after(failure),
            error=str(failure) if failure else None,
            ended=now(),
            findings=self.findings,
            bench_time_s=self.record.bench_time_s + self._bench_time_s,
            rf_on_time_s=self.record.rf_on_time_s + bench.on_time_s,
        )
        try:
            write_record(self.folder, record)
            gather_readings(self.folder)
            self.result = derive(self.folder)
            if failure is None and (failure := keep_calibration(self.job.limits.bench, self.result)):
                write_record(self.folder, replace(record, status="error", error=str(failure)))
                self.result = derive(self.folder)
        except OSError as error:
            return failure or _disk_error(error)
        except Exception:
            if failure is None:
                raise
            return failure  # what stopped the run matters more, above all if RF may be on
        if isinstance(failure, BenchtoolsError | Interrupted):
            failure.result = self.result
        return failure


def _with_instruments(context: Context, bench: Bench) -> Context:
    """Give what the analysis must know of them."""
    configs, detection = bench.config.instruments, bench.analyzer.detection
    unstated = [each for each in bench.instruments if "accuracy" not in configs[each.name].model_fields_set]
    return context.but(
        level_step_db=bench.level_step_db,
        assumed_accuracies=tuple(each.name for each in unstated),
        detection=None if detection == Detection() else detection,
        accuracies_db={each.name: each.accuracy_db for each in unstated if each.accuracy_db is not None} or None,
    )


def status_after(failure: BaseException | None) -> Status:
    if failure is None:
        return "complete"
    return "interrupted" if isinstance(failure, KeyboardInterrupt | SystemExit | OnTimeError) else "error"


def _disk_error(error: OSError) -> BenchError:
    return BenchError(f"{trouble(error)}, then use `benchtools resume`. RF is off, and the readings are kept.")


@contextlib.contextmanager
def explaining() -> Iterator[None]:
    """Around our own work, and not a script's: an error of the disk gets its cause and its remedy."""
    try:
        yield
    except OSError as error:
        raise _disk_error(error) from error


def _with_first_cause(error: BaseException) -> BaseException:
    cause = error.__context__
    if isinstance(error, RfStillOnError) and isinstance(cause, BenchError) and not isinstance(cause, RfStillOnError):
        return RfStillOnError(f"{error} The run had stopped because: {cause}")
    return Interrupted("Stopped by Ctrl-C.") if type(error) is KeyboardInterrupt else error


def _earliest_due(record: AnyRecord, name: str, due: date | None) -> str | None:
    """A resumed run keeps the date that held for its first readings, if the calibration has since been renewed."""
    before = record.instruments[name].get("calibration_due") if name in record.instruments else None
    return min(filter(None, [before, due.isoformat() if due else None]), default=None)
