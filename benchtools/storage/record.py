"""run.json: the record of how a run's readings were taken. It is read into these classes, and nowhere else."""

import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache, cached_property
from importlib import metadata
from pathlib import Path
from typing import Any, Generic, Literal, NotRequired, TypeVar

from pydantic import ConfigDict, Field, JsonValue, TypeAdapter, ValidationError
from typing_extensions import TypedDict

from benchtools.conditions import Corner
from benchtools.config.accuracy import Accuracy, PathAccuracy, worst_path
from benchtools.config.bench import BenchConfig
from benchtools.config.controls import corners_of
from benchtools.config.instrument import DEFAULT_ACCURACY_DB
from benchtools.config.procedure import Procedure
from benchtools.errors import InputError
from benchtools.files.held import PATIENCE_S
from benchtools.files.text import read_json, write_json
from benchtools.files.toml import Table
from benchtools.findings import Finding, to_json
from benchtools.readings import Detection
from benchtools.storage.calibration import Calibration
from benchtools.storage.stored import Stored, damaged

FORMAT_VERSION = 1
Status = Literal["running", "complete", "interrupted", "error"]


def changed_files(before: Mapping[str, str] | None, after: Mapping[str, str] | None) -> list[str]:
    """Give the names of the files whose digests are both known, and differ."""
    return [name for name, digest in (before or {}).items() if (after or {}).get(name, digest) != digest]


def now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


class InstrumentRecord(TypedDict):
    identity: str
    driver: str
    resource: str
    serial: NotRequired[str | None]
    calibration_due: NotRequired[str | None]


def serial_in(identity: str) -> str | None:
    """IEEE 488.2 puts an instrument's serial third, after its maker and its model, and 0 where it has none."""
    serial = "".join(identity.split(",")[2:3]).strip()
    return serial if serial.strip("0") else None


class EarlierTest(Stored):
    """An earlier test of the same serial, in a folder beside this one."""

    run: str
    id: str
    started: str
    verdict: str


class LotMark(Stored):
    """The lot that a run belongs to."""

    name: str
    earlier: tuple[EarlierTest, ...] = ()


class Origin(Stored):
    """The files that a run came from."""

    procedure: str = ""
    bench: str = ""
    settings: dict[str, JsonValue] = Field(default_factory=dict)
    sha256: dict[str, str] = Field(default_factory=dict)
    """Of each imported file, by its path."""


class Context(Stored):
    """All else that the analysis needs, so that the folder stands alone. A kind adds its own, such as calibrations."""

    paths: str = ""
    """A fingerprint of the bench's declared losses."""
    named_files: dict[str, str] | None = None
    """A digest of each file that the procedure names, such as a carrier plan or a waveform, by its name."""
    steps: tuple[str, ...] = ()
    """The plan, in words."""
    level_step_db: float = 0.0
    """The DUT may have had this much less than is recorded."""
    detection: Detection | None = None
    """Where the receiver has no RMS detector, or gives coarse levels."""
    accuracies_db: dict[str, float] | None = None
    """What drivers say of their instruments' accuracy, where the bench file says nothing."""
    assumed_accuracies: tuple[str, ...] | None = None
    """The instruments for which the bench file gives no accuracy. None in a run that is older than this key."""
    lot: LotMark | None = None
    labels: dict[str, float | str] | None = None
    """Conditions that the user stated for the whole run, and that nothing set."""
    psat_dbm: float | None = None
    target_ci_db: float | None = None
    load_bandwidth_hz: float | None = None
    memoryless: bool | None = None
    """These four are as `analyze` was last told."""

    @property
    def calibrations(self) -> dict[str, Calibration]:
        """By the name of the kind that measured each."""
        return {name: value for name, value in self if isinstance(value, Calibration)}

    @property
    def correcting_run(self) -> str | None:
        """The run of the calibration that corrects the paths, if one does."""
        return next((each.run for each in self.calibrations.values() if each.path_errors(1)), None)


P = TypeVar("P", bound=Table)
C = TypeVar("C", bound=Context)


@dataclass(frozen=True, kw_only=True)
class Record(Generic[P, C]):
    __pydantic_config__ = ConfigDict(extra="forbid")

    kind: str
    version: int = FORMAT_VERSION
    status: Status = "running"
    id: str = field(default_factory=lambda: uuid.uuid4().hex)
    software: str = field(default_factory=lambda: metadata.version("rf-benchtools"))
    started: str = field(default_factory=now)
    ended: str | None = None
    error: str | None = None
    dut: str | None = None
    serial: str | None = None
    operator: str | None = None
    simulated: bool = False
    procedure: P
    bench: BenchConfig | None = None
    """None where nothing was measured."""
    instruments: dict[str, InstrumentRecord] = field(default_factory=dict)
    files: Origin
    context: C
    findings: tuple[Finding, ...] = ()
    bench_time_s: float = 0.0
    rf_on_time_s: float = 0.0

    @property
    def corners(self) -> list[Corner]:
        """Those of its conditions, in the order of measuring. A run without conditions has one, which is empty."""
        conditions = self.procedure.conditions if isinstance(self.procedure, Procedure) else None
        return corners_of(conditions, self.bench.controls if self.bench else None, self.context.labels)

    def accuracy_db(self, name: str) -> float:
        """Give the stated amplitude accuracy of an instrument with its path, at 95%."""
        assert self.bench
        return (self.context.accuracies_db or {}).get(name, self.bench.instruments[name].accuracy)

    def is_accuracy_assumed(self, name: str) -> bool:
        if (assumed := self.context.assumed_accuracies) is not None:
            return name in assumed
        return name in (self.context.accuracies_db or {}) or self.accuracy_db(name) == DEFAULT_ACCURACY_DB

    def _path_accuracy(self, name: str) -> PathAccuracy:
        assert self.bench
        config = self.bench.instruments[name]
        stated = config.loss_uncertainty, config.vswr, config.mismatch or "u-shaped"
        return PathAccuracy(name, self.accuracy_db(name), self.is_accuracy_assumed(name), *stated)

    @cached_property
    def accuracy(self) -> Accuracy:
        """Of the levels at the DUT's two ports, in a run that was measured."""
        assert self.bench and isinstance(self.procedure, Procedure)
        bench, dut, codes = self.bench, self.procedure.dut, {each.code for each in self.findings}
        calibrations = self.context.calibrations.values()
        corrections = {name: x for each in calibrations for name, x in each.path_errors(len(bench.sources)).items()}
        # Without a meter a through knows only the paths' sum at one frequency, and a converter uses two.
        is_split = bool(bench.meter) or not self.procedure.converter
        is_switched = any(each.paths for each in (bench.controls or {}).values())  # a through is of one path
        # Reverse PIM leaves by the port that the carriers enter.
        is_reverse = bench.pim is not None and bench.pim.direction == "reverse"
        return Accuracy(
            source=worst_path("source", [self._path_accuracy(x) for x in bench.instruments if x.startswith("source")]),
            analyzer=self._path_accuracy("analyzer"),
            meter=self._path_accuracy("meter") if bench.meter else None,
            is_levelled="not-levelled" not in codes,
            dut_vswrs={"input": dut.input_vswr, "output": (dut.input_vswr if is_reverse else None) or dut.output_vswr},
            corrections=corrections,
            through_noise_db=max((each.noise_db for each in calibrations), default=0.0),
            is_gain_calibrated=bool(corrections) and is_split and not is_switched and "calibration-range" not in codes,
        )


AnyRecord = Record[Any, Any]
Schemas = tuple[type[Table], type[Context]]


def as_stored(table: Table | None) -> dict[str, JsonValue]:
    """Give a procedure or a bench, with every default spelt out."""
    return table.model_dump(mode="json", exclude_none=True) if table else {}


def write_record(folder: Path, record: AnyRecord, patience_s: float = PATIENCE_S) -> None:
    tables = {"procedure": as_stored(record.procedure), "bench": as_stored(record.bench)}
    tables |= {"files": record.files.to_json(), "context": record.context.to_json()}
    findings = [to_json(each) | ({"place": each.place} if each.place else {}) for each in record.findings]
    write_json(folder / "run.json", to_json(record) | tables | {"findings": findings}, patience_s)


@cache
def _reader(schemas: Schemas) -> TypeAdapter[AnyRecord]:
    return TypeAdapter(Record[schemas])  # type: ignore[misc, valid-type]


def read_record(folder: Path, schemas_of: Callable[[str], Schemas | None]) -> AnyRecord:
    """`schemas_of` gives the classes of a kind's procedure and context, or None for an unknown kind."""
    if not (path := folder / "run.json").is_file():
        raise InputError(f"{folder} is not a run folder: it has no run.json. Check the path.")
    data = read_json(path, FORMAT_VERSION)
    if (schemas := schemas_of(str(data.get("kind")))) is None:
        raise InputError(
            f"{path} is of the unknown kind {data.get('kind')!r}. Upgrade benchtools, or restore it from a copy."
        )
    try:
        record = _reader(schemas).validate_python(data | {"bench": data.get("bench") or None})
    except ValidationError as error:
        raise damaged(path, error) from None
    if isinstance(record.procedure, Procedure) and record.bench is None:
        raise InputError(f"{path} is damaged (it has no bench). Restore it from a copy.")
    return record
