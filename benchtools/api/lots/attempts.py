"""From a lot's run folders to its record. Only a run that is new or has changed is analysed."""

import contextlib
import hashlib
import os
import re
from collections.abc import Sequence
from pathlib import Path

from benchtools.api.derive import RunResult, derive, read_record
from benchtools.api.lots import definition
from benchtools.api.lots.data_sheet import sheet_values
from benchtools.api.lots.definition import Column
from benchtools.errors import InputError
from benchtools.files.text import read_bytes
from benchtools.findings import OVERDUE
from benchtools.storage.lot import Attempt, LotRecord, LotStep
from benchtools.storage.record import AnyRecord, as_stored
from benchtools.uncertainty import budget_of, written

_NUMBERED = re.compile(r"(\d{4,})-(.*)")
_NOT_SOUND = frozenset({OVERDUE, "not-judged", "figure-missing", "no-prediction"})


def number_of(name: str) -> int:
    """Give a test's place in its lot, from its folder's name. It is 0 for any other name."""
    return int(found[1]) if (found := _NUMBERED.fullmatch(name)) else 0


def _in_order(name: str) -> tuple[int, str]:
    return number_of(name), name


def _modified_ns(folder: Path) -> dict[str, int]:
    """Give when each run's record was last written, in the order of testing."""
    found = {}
    for entry in os.scandir(folder):
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            found[entry.name] = os.stat(f"{entry.path}/run.json").st_mtime_ns  # noqa: PTH116 - a Path takes twice as long
    return {name: found[name] for name in sorted(found, key=_in_order)}


def _step(name: str, record: AnyRecord) -> LotStep:
    identities = {role: each["identity"] for role, each in record.instruments.items()}
    config, paths = record.bench, record.context.paths
    bench = definition.lot_bench(config, paths, record.simulated, identities) if config else None
    return LotStep(
        name=name, procedure=as_stored(record.procedure), bench=bench, named_files=record.context.named_files
    )


def _steps(folder: Path, record: AnyRecord) -> tuple[LotStep, ...]:
    """Give what a run was tested to."""
    if (planned := getattr(record.context, "planned", None)) is None:
        return (_step("", record),)
    return tuple(
        _step(each.name, read_record(folder / each.folder))
        if (folder / each.folder / "run.json").exists()
        else LotStep(name=each.name, procedure=each.procedure)
        for each in planned
    )


def from_its_runs(folder: Path) -> LotRecord | None:
    """Give the record of a lot that has none, from its first test that can be read. None if there is no test."""
    failures = []
    for name in _modified_ns(folder):
        try:
            first = read_record(folder / name)
            steps = _steps(folder / name, first)
        except InputError as error:
            failures.append(error)
            continue
        definition.check_gives_verdicts(steps)
        return LotRecord(
            id=hashlib.sha256(first.id.encode()).hexdigest()[:32],
            started=first.started,
            name=first.context.lot and first.context.lot.name,
            dut=first.dut,
            steps=steps,
            stop_on_fail=getattr(first.procedure, "stop_on_fail", None),
            files=first.files,
        )
    if failures:
        raise failures[0]
    return None


def _value(column: Column, run: RunResult | None) -> float | None:
    if run is None or not run.kind.lot:
        return None
    if column.limit is None:
        first = run.kind.lot.figures[0]
        return column.figure.of(max(run.results, key=lambda each: first.of(each) or 0.0, default=None))
    judged = run.analysis.limits[column.number]
    if judged.extremes:
        return judged.extremes[column.is_highest]
    return judged.worst if None in (judged.min, judged.max) else None


def _is_an_upper_bound(column: Column, value: float, run: RunResult) -> bool:
    return any(getattr(each, "pim_is_upper_bound", False) and column.figure.of(each) == value for each in run.results)


def _with_figures(attempt: Attempt, run: RunResult, columns: Sequence[Column]) -> Attempt:
    steps, figures, uncertainties, in_words = dict(run.by_step()), {}, {}, {}
    for column in columns:
        if (value := _value(column, steps.get(column.step))) is not None:
            figures[column.key] = float(value)
            if column.limit and (budget := budget_of(value)):
                uncertainties[column.key] = round(budget.above if column.is_highest else budget.below, 4)
                in_words[column.key] = written(value)
    cautions = tuple(dict.fromkeys(each.code for each in run.warnings if each.severity == "warning"))
    is_sound = _NOT_SOUND.isdisjoint(cautions) and not any(each.analysis.is_broken for each in steps.values())
    has_failed = any(each.verdict == "FAIL" and each.status == "complete" for each in steps.values())
    return attempt.but(
        has_judged=has_failed or (is_sound and run.status == "complete"),
        cautions=cautions,
        in_words=in_words,
        verdict=run.verdict if run.verdict and run.status == "complete" else "INCONCLUSIVE",
        figures=figures,
        uncertainties=uncertainties,
        upper_bounds=tuple(
            x.key for x in columns if x.key in figures and _is_an_upper_bound(x, figures[x.key], steps[x.step])
        ),
        sheet=tuple(sheet_values(run)),
    )


class _Reader:
    """Summarises runs for a lot's record, and learns from them what the record does not yet know."""

    def __init__(self, folder: Path, lot: LotRecord, fresh: RunResult | None) -> None:
        self.lot = lot
        self._folder = folder
        self._fresh = fresh
        self._numbers = {each.id: each.number for each in lot.attempts}
        self._columns = definition.columns_of(lot.steps)

    def attempt(self, name: str, modified_ns: int, known: Attempt | None) -> Attempt | None:
        """None for a sequence that has not begun its first step, and so has tested nothing."""
        path = self._folder / name
        try:
            digest = hashlib.sha256(read_bytes(path / "run.json")).hexdigest()[:16]
            if known and known.digest == digest:  # the lot has only been copied
                return known.but(modified_ns=modified_ns)
            record = read_record(path)
            steps = _steps(path, record)
        except InputError:
            return self._damaged(name, known)
        if difference := definition.procedure_difference(
            self.lot, steps, getattr(record.procedure, "stop_on_fail", None)
        ):
            raise InputError(f"{path} was tested to another procedure or limit: {difference}. Move it out of the lot.")
        if not any(each.bench for each in steps):
            return None
        differs = definition.model_difference(self.lot, record.dut) or definition.benches_difference(self.lot, steps)
        if not differs:
            self.lot = definition.with_benches(self.lot, steps).but(dut=self.lot.dut or record.dut)
        attempt = Attempt(
            run=name,
            number=self._numbers.get(record.id, number_of(name)),
            serial=record.serial or name,
            status="unfinished" if record.status == "running" else record.status,
            id=record.id,
            started=record.started,
            ended=record.ended,
            dut=record.dut,
            operator=record.operator,
            simulated=record.simulated or any(each.bench.simulated for each in steps if each.bench),
            differs=differs,
            modified_ns=modified_ns,
            digest=digest,
        )
        if record.status == "running":  # another process may be writing it
            return attempt
        try:
            run = self._fresh if self._fresh and self._fresh.record == record else derive(path, write=False)
        except InputError:
            return self._damaged(name, known if known and known.id == record.id else attempt.but(status="damaged"))
        return _with_figures(attempt, run, self._columns)

    @staticmethod
    def _damaged(name: str, known: Attempt | None) -> Attempt:
        """What was known of a test stands. One that was never read counts as a part that has not passed."""
        serial = found[2] if (found := _NUMBERED.fullmatch(name)) else name
        known = known or Attempt(run=name, number=number_of(name), serial=serial)
        return known.but(is_damaged=True, modified_ns=0, digest="")  # so it is tried again at each opening


def in_step_with_its_runs(folder: Path, lot: LotRecord, fresh: RunResult | None = None) -> LotRecord:
    """Give the record with every run in the folder. A test whose folder has gone stays on record.

    `fresh` is a run that has just been analysed.
    """
    attempts, reader = {each.run: each for each in lot.attempts}, _Reader(folder, lot, fresh)
    has_changed = False
    for name, modified_ns in (present := _modified_ns(folder)).items():
        known = attempts.get(name)
        is_current = known and known.modified_ns == modified_ns and known.status != "unfinished"
        if not is_current and (attempt := reader.attempt(name, modified_ns, known)) and attempt != known:
            if known and known.id not in ("", attempt.id):  # another test has taken its folder's name
                gone = f"{name} (replaced, {known.id[:8]})"
                attempts[gone] = known.but(run=gone)
            attempts[name], has_changed = attempt, True
    if not has_changed:
        return lot
    present_ids = {each.id for name, each in attempts.items() if name in present and each.id}
    # A folder that was renamed is still one test.
    listed = [each for name, each in attempts.items() if name in present or each.id not in present_ids]
    listed.sort(key=lambda each: (each.number, each.started, each.run))
    return reader.lot.but(attempts=tuple(listed), is_exported=False)
