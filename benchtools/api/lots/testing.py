"""Testing one more part of a lot. Several processes may do so at once."""

import contextlib
import uuid
from dataclasses import replace
from pathlib import Path

from benchtools.api import jobs
from benchtools.api.derive import RunResult
from benchtools.api.lots import definition
from benchtools.api.lots.attempts import number_of
from benchtools.api.lots.exports import FILES
from benchtools.api.lots.keeping import current_record, kept
from benchtools.api.lots.summary import Lot, by_serial
from benchtools.api.planning import Job
from benchtools.api.recording import Recording
from benchtools.api.running import Attendant, Names
from benchtools.api.sequences import SequenceJob
from benchtools.api.wiring import is_simulated
from benchtools.errors import BenchtoolsError, InputError, Interrupted, NoToneError
from benchtools.files.outputs import check_replaceable
from benchtools.storage.lot import LotRecord, LotStep, locked, write_lot
from benchtools.storage.record import EarlierTest, LotMark, as_stored, now
from benchtools.storage.runs import safe_name
from benchtools.storage.serials import check_serial

_WAY_OUT = "Go on as the lot began, or begin another lot. RF was not turned on."


def _step(name: str, job: Job, identities: dict[str, str] | None = None) -> LotStep:
    """A simulator that another process serves is known for one only by its instruments' identities."""
    identities = identities or {}
    simulated = job.is_simulated or any(map(is_simulated, identities.values()))
    bench = definition.lot_bench(job.limits.bench.config, job.context.paths, simulated, identities)
    return LotStep(
        name=name, procedure=as_stored(job.limits.procedure), bench=bench, named_files=job.context.named_files
    )


def _steps(job: jobs.AnyJob) -> tuple[LotStep, ...]:
    if isinstance(job, SequenceJob):
        return tuple(_step(each.name, each.job) for each in job.steps)
    return (_step("", job),)


def check_gives_verdicts(job: jobs.AnyJob) -> None:
    definition.check_gives_verdicts(_steps(job))


class OpenLot:
    """A lot, new or begun earlier, to which parts are added. Its record is on disk after every part."""

    def __init__(
        self, folder: Path, job: jobs.AnyJob, name: str | None = None, dut: str | None = None, force: bool = False
    ) -> None:
        """`name` and `dut`, the parts' model, are the lot's own by default."""
        check_gives_verdicts(job)
        if (folder / "run.json").exists():
            raise InputError(f"{folder} holds a single run, and no lot. Choose another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder
        self._name = name
        self._dut = dut
        with locked(folder):
            if (record := current_record(folder)) is None:
                for each in FILES:
                    check_replaceable(folder / each, _is_of_an_empty_lot, force)
            self.summary: Lot = kept(folder, self._taking(record, job))

    def _highest_number(self) -> int:
        """Of the folders that hold a test, or that a process has set aside for one."""
        return max((number_of(each.name) for each in self.folder.iterdir()), default=0)

    def _taking(self, record: LotRecord | None, job: jobs.AnyJob) -> LotRecord:
        """Give the record of the lot as it takes this job's tests, or refuse them. An empty lot takes any."""
        steps, stop_on_fail = _steps(job), job.procedure.stop_on_fail if isinstance(job, SequenceJob) else None
        if record is None:
            name = self._name or self.folder.resolve().name
            record = LotRecord(id=uuid.uuid4().hex, started=now(), name=name, dut=None, steps=steps, files=job.origin)
        is_empty = not (record.attempts or self._highest_number())
        lot = record.but(steps=steps, stop_on_fail=stop_on_fail, dut=self._dut or record.dut) if is_empty else record
        self._refuse_if_other(lot, steps, stop_on_fail)
        names = {"name": lot.name or self._name, "dut": lot.dut or self._dut}
        taken = definition.with_benches(lot, steps).but(**names, files=job.origin)
        keys = ("steps", "stop_on_fail", "name", "dut", "files")
        return record if all(getattr(taken, x) == getattr(record, x) for x in keys) else taken.but(is_exported=False)

    def _refuse_if_other(self, record: LotRecord, steps: tuple[LotStep, ...], stop_on_fail: bool | None) -> None:
        if self._name and record.name and self._name.casefold() != record.name.casefold():
            raise InputError(f"Refused: {self.folder} holds the lot '{record.name}', not '{self._name}'. {_WAY_OUT}")
        if difference := definition.procedure_difference(record, steps, stop_on_fail):
            raise self._refusal("procedure or limit", difference)
        if difference := definition.model_difference(record, self._dut):
            raise self._refusal("model", difference)
        self._check_benches(record, steps)

    def _refusal(self, what: str, difference: str) -> InputError:
        return InputError(
            f"Refused: this is another {what} than that of the lot in {self.folder}: {difference}. {_WAY_OUT}"
        )

    def _check_benches(self, record: LotRecord, steps: tuple[LotStep, ...]) -> None:
        if difference := definition.benches_difference(record, steps):
            raise self._refusal("bench", difference)

    def _admit(self, name: str, job: Job, identities: dict[str, str]) -> None:
        """Refuse instruments other than those of the lot's first test. This may be that test."""
        with locked(self.folder):
            record = current_record(self.folder) or self.summary.record
            steps = tuple(_step(name, job, identities) if each.name == name else each for each in record.steps)
            self._check_benches(record, steps)
            if (known := definition.with_benches(record, steps)).steps != record.steps:
                write_lot(self.folder, known)

    def _reserve(self, job: jobs.AnyJob, serial: str, operator: str | None) -> tuple[Path, Names]:
        """Set a folder aside for the next test."""
        with locked(self.folder):
            record = self._taking(current_record(self.folder), job)
            check_serial(serial, record.serial_pattern)
            write_lot(self.folder, record)
            number = 1 + max([self._highest_number(), *(each.number for each in record.attempts)])
            (folder := self.folder / f"{number:04d}-{safe_name(serial)}").mkdir()
        earlier = tuple(
            EarlierTest(run=each.run, id=each.id, started=each.started, verdict=each.verdict)
            for each in by_serial(record.attempts).get(serial.casefold(), ())
        )
        mark = LotMark(name=record.name or self.folder.resolve().name, earlier=earlier)
        return folder, Names(record.dut, serial, operator, mark)

    def add(self, job: jobs.AnyJob, serial: str, operator: str | None, attendant: Attendant) -> RunResult:
        """Test one part. A test that is cut short is inconclusive."""
        names_left = iter(each.name for each in _steps(job))

        def attach(recording: Recording) -> None:
            name = next(names_left)
            recording.admit = lambda identities: self._admit(name, recording.job, identities)
            attendant.attach(recording)

        folder, names = self._reserve(job, serial, operator)
        try:
            result = jobs.start(job, names, folder, replace(attendant, attach=attach))
        except (BenchtoolsError, Interrupted) as error:
            with contextlib.suppress(OSError):  # what stopped the test matters more
                folder.rmdir()
            with contextlib.suppress(OSError, InputError):
                self._keep(error.result)
            if not (isinstance(error, NoToneError) and error.result):  # a dead part, or its cable: neither ends the lot
                raise
            result = error.result
        else:
            self._keep(result)
        of_its_files = (each for each in self.summary.warnings if each.code in ("file-held", "table-edited"))
        return replace(result, warnings=(*result.warnings, *of_its_files))

    def _keep(self, fresh: RunResult | None) -> None:
        with locked(self.folder):
            self.summary = kept(self.folder, current_record(self.folder, fresh) or self.summary.record)


def _is_of_an_empty_lot(path: Path) -> bool:
    """Tell whether a release without lot.json left this file, in a lot that has no test."""
    head = path.read_bytes()[:20_000]
    return b"No part has been tested yet" in head or head.strip().endswith(b",tests,run")
