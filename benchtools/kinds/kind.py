"""What a kind of measurement supplies, and what it is given.

`P` is the class of its procedure file, and `C` that of the context in its run.json.
"""

import contextlib
import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, Literal

import pandas as pd

from benchtools.config.bench import BenchConfig, BenchFile
from benchtools.engine.plan import Plan, plan_of
from benchtools.engine.sweep import Sweep
from benchtools.files.shipped import beside
from benchtools.findings import Finding
from benchtools.fitting.bench_faults import BenchFaults
from benchtools.models.device import Device
from benchtools.readings import Reading
from benchtools.reports.section import Row, View
from benchtools.results import Analysis, Figure
from benchtools.storage.calibration import Calibration
from benchtools.storage.lf.entry import Entry
from benchtools.storage.record import C, P, Record
from benchtools.units import format_hz

DeviceOf = Callable[[Path, float], Device]
"""Gives the model in another run's folder that is nearest to a frequency."""


@dataclass(frozen=True)
class Request(Generic[P, C]):
    """What a plan is made from. No instrument is open yet."""

    procedure: P
    path: Path
    """Of the procedure's file."""
    bench: BenchFile
    context: C
    """With those of the bench's calibrations that the kind uses, where they still hold."""
    device_of: DeviceOf | None
    """None in a replay, which needs no other run."""
    played: bytes = b""
    """In a replay: the waveform that the run folder keeps, which stands in for the user's file."""
    digests: dict[str, str] = field(default_factory=dict)
    """Of each file that `named_file` has given, by which a lot and a resumed run notice a change."""

    def reference_run(self, name: str | None, frequency_hz: float) -> Path | None:
        """Give the two-tone run that the procedure names. One without a model is refused now, not after the run."""
        if not (name and self.device_of):
            return None
        self.device_of(path := self._found(name), frequency_hz)
        return path

    def named_file(self, name: str) -> Path:
        """Give a file that the procedure names, and note its digest. Whoever reads it tells of any fault."""
        path = self._found(name)
        with contextlib.suppress(OSError), path.open("rb") as file:
            self.digests[name] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
        return path

    def _found(self, name: str) -> Path:
        """It lies beside the procedure, or else in the current folder."""
        return path if (path := beside(self.path, name)).exists() else Path(name)


@dataclass(frozen=True)
class Planned(Generic[C]):
    plan: Plan
    context: C
    warnings: Sequence[Finding] = ()
    reference_run: Path | None = None
    """Another run, which is copied into this one's folder for its analysis."""
    waveform: bytes = b""
    """What is played, as a NumPy file. The run folder keeps it."""


def one_sweep(sweep_of: Callable[[Any], Sweep]) -> Callable[[Request[Any, C]], Planned[C]]:
    """Give the `plan` of a kind whose procedure is one sweep, and which needs nothing else."""
    return lambda asked: Planned(
        plan_of([sweep_of(asked.procedure)], asked.procedure, asked.bench.config), asked.context
    )


@dataclass(frozen=True)
class Run(Generic[P, C]):
    """What an analysis is made from: a run folder's raw files."""

    record: Record[P, C]
    readings: pd.DataFrame
    reference_device: Callable[..., Device]
    """Gives the model in the plan's `reference_run` that is nearest to a frequency, and if it can at a `condition`."""
    waveform: Callable[[], bytes]
    """Gives the plan's `waveform`."""
    faults: BenchFaults = field(default_factory=BenchFaults)
    logged: pd.DataFrame | None = None
    """The rows of the controls that a time record has logged."""

    @property
    def bench(self) -> BenchConfig:
        assert self.record.bench
        return self.record.bench


@dataclass(frozen=True)
class Narration:
    """What the operator is told while a reading is taken."""

    stage: str
    cue: str = ""
    """Something to do. It is told once, with a bell."""


Axis = Literal["level", "frequency", "time"]


@dataclass(frozen=True)
class Live:
    """How a procedure's readings are plotted as they arrive."""

    axis_of: Callable[[Reading], Axis] = lambda _: "level"
    limit_dbm: float | None = None
    carrier_dbm: float | None = None
    """Where the limit is in dBc: the level that the readings are shown against."""


def narrate_stage(reading: Reading) -> Narration:
    stage = "probing" if "probe" in (reading.role, reading.sweep) else reading.sweep.replace("_", " ")
    return Narration(f"{stage} at {format_hz(reading.frequency_hz)}")


@dataclass(frozen=True)
class LotRules:
    """How a kind that gives verdicts is listed in a production lot."""

    title: str
    figures: Sequence[Figure] = ()
    """Those that are listed whatever the limits are. They are of the result in which the first is highest."""


@dataclass(frozen=True, kw_only=True)
class Kind(Generic[P, C]):
    name: str
    title: str
    """Of its report."""
    schema: type[P]
    context: type[C]
    sweeps: tuple[str, ...]
    """The names that its readings have in the column `sweep`."""
    plan: Callable[[Request[P, C]], Planned[C]] | None
    """None for a kind that no procedure file can ask for."""
    analyse: Callable[[Run[P, C]], Analysis]
    views: tuple[View[Any], ...]
    """One for each class of result that it gives."""

    figures: Sequence[Figure] = ()
    """Those that get a budget, for a kind that has no procedure to name them."""
    uses: Mapping[str, str] = field(default_factory=dict)
    """The calibrations that are fields of its context, each with what the report says where there is none."""
    calibrate: Callable[[Run[P, C], Analysis, Calibration], Calibration | None] | None = None
    """Adds its findings to a blank calibration, to be kept with the bench. It raises `BenchError` to refuse them."""
    set_up: Callable[[Record[P, C]], Iterable[Row]] = lambda _: ()
    """More rows for the report's set-up."""
    note: Callable[[Record[P, C]], str] = lambda _: ""
    """What its results take for granted, if anything."""
    narrate: Callable[[Reading], Narration] = narrate_stage
    live: Callable[[P], Live] = lambda _: Live()
    lf_entry: Callable[[object], Entry | None] = lambda _: None
    """A result's figures for the LF database, if it has an LF."""
    has_one_page: bool = False
    """Its document is set smaller, if that gets it onto one page."""
    lot: LotRules | None = None
    connected: Literal["dut", "through", "standard"] = "dut"
    """What a simulated bench puts in the DUT's place."""


AnyKind = Kind[Any, Any]
