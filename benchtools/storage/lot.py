"""lot.json: what a lot is tested to, and a summary of every test in it.

The run folders beside it hold the readings. A summary is made again whenever its run's record has changed.
"""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock
from pydantic import Field, JsonValue, ValidationError

from benchtools.conditions import Value
from benchtools.errors import InputError
from benchtools.estimate import Verdict
from benchtools.files.text import read_json, write_whole
from benchtools.storage.record import Origin
from benchtools.storage.runs import safe_name
from benchtools.storage.stored import Stored, damaged

FORMAT_VERSION = 1
RECORD = "lot.json"
_REBUILT = "Or delete it, and it is made again from the lot's tests."


class LotBench(Stored):
    """What makes a bench the same one: its losses and its instruments. Addresses and dates may change."""

    paths: str
    """The fingerprint of its declared losses."""
    losses: dict[str, JsonValue]
    """As the bench file gives them, so that a refusal can say which one differs."""
    simulated: bool
    instruments: dict[str, str] = Field(default_factory=dict)
    """Each one's identity, once a test has opened them."""


class LotStep(Stored):
    """One step of a lot's sequence. A single procedure is one step without a name."""

    name: str
    procedure: dict[str, JsonValue]
    bench: LotBench | None = None
    named_files: dict[str, str] | None = None
    """The digests of the files that the procedure names. A requirement's plan, for one, sets its limit."""


class SheetValues(Stored):
    """One figure of one test at one condition, over all its frequencies."""

    step: str
    figure: str
    heading: str
    condition: str | None
    conditions: dict[str, Value]
    values: tuple[float, ...]
    upper_bounds: int


class Attempt(Stored):
    """One test of one serial."""

    run: str
    """Its folder's name."""
    number: int = 0
    """Its place in the lot, which stays if its folder is renamed."""
    serial: str
    verdict: Verdict = "INCONCLUSIVE"
    status: str = "damaged"
    id: str = ""
    started: str = ""
    ended: str | None = None
    dut: str | None = None
    operator: str | None = None
    simulated: bool = False
    figures: dict[str, float] = Field(default_factory=dict)
    uncertainties: dict[str, float] = Field(default_factory=dict)
    """Expanded, in each figure's unit, on the side of its limit."""
    in_words: dict[str, str] = Field(default_factory=dict)
    """Each figure that has a limit, with its uncertainty, as its certificate gives it."""
    has_judged: bool = False
    """It ran to its end on a sound set-up, or a step of it failed the part."""
    cautions: tuple[str, ...] = ()
    """The codes of its warnings."""
    upper_bounds: tuple[str, ...] = ()
    """The keys of the figures that rest on PIM which lay in the noise."""
    is_damaged: bool = False
    """Its folder cannot be read. What was known of it stands."""
    sheet: tuple[SheetValues, ...] = ()
    differs: str = ""
    """How its model or its bench differs from the lot's. Releases without lot.json took such tests."""
    modified_ns: int = 0
    digest: str = ""
    """With `modified_ns`, of its run.json when this summary was made."""


class LotRecord(Stored):
    version: int = FORMAT_VERSION
    id: str
    started: str
    name: str | None
    """None for a lot that a release without lot.json began, until it is given one."""
    dut: str | None
    """The parts' model."""
    steps: tuple[LotStep, ...]
    stop_on_fail: bool | None = None
    """None unless it is tested with a sequence."""
    files: Origin
    """Those that it was last tested with."""
    serial_pattern: str | None = None
    attempts: tuple[Attempt, ...] = ()
    written: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """Digests of the last tables that were written, by which a user's changes to one are noticed."""
    is_exported: bool = False
    """The page and the tables hold all of these tests."""


def is_a_lot(folder: Path) -> bool:
    """Releases without lot.json left lot.csv."""
    return (folder / RECORD).exists() or (folder / "lot.csv").exists()


def read_lot(folder: Path) -> LotRecord | None:
    if not (path := folder / RECORD).exists():
        return None
    try:
        return LotRecord.model_validate(read_json(path, FORMAT_VERSION, is_limited=False))
    except ValidationError as error:
        raise InputError(f"{damaged(path, error)} {_REBUILT}") from None
    except InputError as error:
        raise InputError(f"{error} {_REBUILT}" if "damaged" in str(error) else str(error)) from None


def write_lot(folder: Path, record: LotRecord) -> None:
    write_whole(folder / RECORD, record.model_dump_json() + "\n")


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other processes from the lot's record. The system ends the lock if this one is killed."""
    with FileLock(folder / "lot.lock"):
        yield


def folder_for(name: str, parent: Path) -> Path:
    """Give the folder of the lot with this name. Two names that make the same folder name get a folder each."""
    folders = (parent / (safe_name(name) + f"-{number}" * (number > 1)) for number in itertools.count(1))
    return next(folder for folder in folders if _may_hold(folder, name))


def _may_hold(folder: Path, name: str) -> bool:
    if (folder / "run.json").exists() or folder.is_file():
        return False
    record = read_lot(folder)
    return record is None or record.name is None or record.name.casefold() == name.casefold()
