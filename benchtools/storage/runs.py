"""The run folder: raw readings and a record of how they were taken. All else is derived from these."""

import contextlib
import csv
import dataclasses
import io
import math
import os
import re
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any, Literal, TextIO

import pandas as pd

from benchtools.errors import BenchError, InputError
from benchtools.files.grid import as_text, from_text
from benchtools.files.text import read_json, write_json, write_whole
from benchtools.findings import Finding, to_json
from benchtools.readings import Reading

FORMAT_VERSION = 1
Status = Literal["running", "complete", "interrupted", "error"]

_FIELDS = dataclasses.fields(Reading)
_COLUMNS = [each.name for each in _FIELDS]
_TYPES: dict[str, Any] = {each.name: each.type if each.type in (float, int, bool) else str for each in _FIELDS}
_LOGGED_CHARACTERS = 240


def now() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


@dataclass(frozen=True)
class Record:
    """What run.json holds."""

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
    procedure: dict[str, Any] = field(default_factory=dict)
    bench: dict[str, Any] = field(default_factory=dict)
    instruments: dict[str, dict[str, str]] = field(default_factory=dict)
    files: dict[str, Any] = field(default_factory=dict)
    """Where the procedure, the bench or the imported data came from, with any settings."""
    context: dict[str, Any] = field(default_factory=dict)
    """All else that the analysis needs, such as the calibration, so that the folder stands alone."""
    findings: tuple[Finding, ...] = ()
    bench_time_s: float = 0.0
    rf_on_time_s: float = 0.0


def safe_name(text: str) -> str:
    """A folder name that every system takes."""
    name = re.sub(r"[^\w+-]+", "-", text).strip("-")[:40] or "unnamed"
    return f"{name}_" if re.fullmatch(r"(?i)con|prn|aux|nul|(com|lpt)\d", name) else name


def check_free(out: Path | None) -> None:
    if out is not None and out.exists() and (not out.is_dir() or any(out.iterdir())):
        hint = " or finish that run with `benchtools resume`" if (out / "run.json").exists() else ""
        raise InputError(f"{out} is not an empty folder, and a run is never overwritten. Choose another --out{hint}.")


def new_folder(out: Path | None, *names: str | None) -> Path:
    """`out` itself, or a new folder under ./runs."""
    check_free(out)
    stem = "-".join([time.strftime("%Y%m%d-%H%M%S"), *(safe_name(name) for name in names if name)])
    try:
        for number in range(1, 1000):
            folder = out or Path("runs") / (stem if number == 1 else f"{stem}-{number}")
            with contextlib.suppress(FileExistsError):
                folder.mkdir(parents=True, exist_ok=out is not None)
                return folder.resolve()
        raise FileExistsError(0, "a file is in the way")
    except OSError as error:
        raise InputError(f"Cannot make the folder {out or 'runs'}: {error.strerror}. Choose another --out.") from error


def write_record(folder: Path, record: Record) -> None:
    write_json(folder / "run.json", to_json(record))


def read_record(folder: Path) -> Record:
    if not (folder / "run.json").is_file():
        raise InputError(f"{folder} is not a run folder: it has no run.json. Check the path.")
    data = read_json(folder / "run.json", FORMAT_VERSION)
    try:
        data["findings"] = tuple(Finding(**finding) for finding in data["findings"])
        return Record(**data)
    except (TypeError, KeyError) as error:
        raise InputError(f"{folder / 'run.json'} is damaged ({error}). Restore it from a copy.") from error


def complete_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """With every column of a reading, each of its own type."""
    missing = {
        each.name: math.nan if each.default is dataclasses.MISSING else each.default
        for each in _FIELDS
        if each.name not in frame
    }
    return frame.assign(**missing)[_COLUMNS].astype(_TYPES)


def write_readings(folder: Path, frame: pd.DataFrame) -> None:
    frame = frame.assign(bound=frame["bound"].astype(int), condition=frame["condition"].map(as_text))
    write_whole(folder / "readings.csv", frame.to_csv(index=False, lineterminator="\n"))


def _whole_rows(data: bytes) -> bytes:
    """Without a last row that a crash cut short."""
    data = data.rstrip(b"\0")
    whole, _, last = data.rpartition(b"\n")
    if not last or max(last.count(b","), last.count(b";")) >= len(_COLUMNS) - 1:
        return data + b"\n" * bool(last)
    return whole + b"\n" * bool(whole)


def read_readings(folder: Path) -> pd.DataFrame:
    path = folder / "readings.csv"
    try:
        data = _whole_rows(path.read_bytes())
        european = data.startswith((b"sweep;", b"\xef\xbb\xbfsweep;"))  # as a spreadsheet may have saved it again
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=";" if european else ",",
            decimal="," if european else ".",
            dtype={name: kind for name, kind in _TYPES.items() if kind in (str, float)},
            keep_default_na=False,
            na_values={name: [""] for name, kind in _TYPES.items() if kind is float},
        )[_COLUMNS]
        frame = frame[frame["sweep"] != ""].astype({"bound": int})
        if (
            frame[["input_dbm", "level_dbm"]].isna().to_numpy().any()
            or not frame["role"].isin(["data", "probe", "check", "recheck"]).all()
        ):
            raise ValueError("a row has no level or role")
        return complete_frame(frame.round({"input_dbm": 6}).assign(condition=frame["condition"].map(from_text)))
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{path} is missing or damaged ({str(error).strip()[:80]}). Restore it from a copy."
        ) from error


def as_readings(frame: pd.DataFrame) -> Iterator[Reading]:
    return (Reading(*row) for row in frame.itertuples(index=False))


class ReadingsFile:
    """Each reading is on disk before `append` returns."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "readings.csv"
        kept = _whole_rows(self._path.read_bytes()) if self._path.exists() else b""
        write_whole(self._path, kept or ",".join(_COLUMNS) + "\n")
        self._file = self._path.open("ab", buffering=0)

    def append(self, reading: Reading) -> None:
        row = io.StringIO()
        csv.writer(row, lineterminator="\n").writerow(_cell(name, getattr(reading, name)) for name in _COLUMNS)
        data = row.getvalue().encode()
        try:
            while data:
                data = data[self._file.write(data) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            raise BenchError(
                f"Cannot write {self._path}: {error.strerror}. Free some space, then use `benchtools resume`."
            ) from error

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()


def _cell(name: str, value: Any) -> Any:
    if isinstance(value, float):
        # The columns of a reading's key keep every digit, so that a resumed run knows them again.
        return "" if math.isnan(value) else float(value) if name in _COLUMNS[:4] else round(float(value), 5)
    return int(value) if isinstance(value, bool) else value


class Transcript:
    """Every SCPI message. It is held in memory until there is a file, and a full disk never stops a command."""

    def __init__(self) -> None:
        self._began_s = time.monotonic()
        self._file: TextIO = io.StringIO()

    def __call__(self, name: str, direction: str, text: str) -> None:
        more = "..." if len(text) > _LOGGED_CHARACTERS else ""
        with contextlib.suppress(OSError, ValueError):
            self._file.write(
                f"{time.monotonic() - self._began_s:9.3f} {name} {direction} {text[:_LOGGED_CHARACTERS]}{more}\n"
            )

    def save_to(self, path: Path) -> None:
        held, self._file = self._file, path.open("a", encoding="utf-8")
        assert isinstance(held, io.StringIO)
        self._file.write(held.getvalue())

    def flush(self) -> None:
        with contextlib.suppress(OSError):
            self._file.flush()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
