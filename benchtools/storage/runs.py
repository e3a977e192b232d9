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
from typing import Any, Literal, TextIO, get_args

import pandas as pd

from benchtools.config.procedure import KINDS
from benchtools.errors import BenchError, InputError
from benchtools.files.grid import as_text, from_text, read_grids
from benchtools.files.text import read_json, write_json, write_whole
from benchtools.findings import Finding, to_json
from benchtools.readings import SWEEPS, Reading, Role
from benchtools.units import plain

FORMAT_VERSION = 1
Status = Literal["running", "complete", "interrupted", "error"]

_FIELDS = dataclasses.fields(Reading)
_COLUMNS = [each.name for each in _FIELDS]
_TYPES: dict[str, Any] = {each.name: each.type if each.type in (float, int, bool) else str for each in _FIELDS}
_HEADER = ",".join(_COLUMNS) + "\n"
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
        if data["kind"] not in (*KINDS, "import") or data["status"] not in get_args(Status):
            raise KeyError("an unknown kind or status")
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


def _whole_rows(path: Path) -> str:
    """As we write it, even if a spreadsheet has saved it again; and without a last row that a crash cut short."""
    data = path.read_bytes().rstrip(b"\0")
    if data.startswith(_HEADER.encode()):
        text = data.decode("utf-8", "replace")
    else:
        rows = [row for row in next(iter(read_grids(path).values())) if len(row) >= len(_COLUMNS) - 1 and any(row)]
        names = [name.lower() for name in rows[0]] if rows else []
        if missing := [name for name in _COLUMNS if name not in names]:
            raise ValueError(f"no column '{missing[0]}'")
        written = io.StringIO()
        for row in rows[1:]:
            cells = dict(zip(names, [*row, ""], strict=False))
            tidy = (plain(cells[name]).replace(",", ".") if _TYPES[name] is float else cells[name] for name in _COLUMNS)
            csv.writer(written, lineterminator="\n").writerow(tidy)
        text = _HEADER + written.getvalue()
    whole, _, last = text.rpartition("\n")
    return f"{text}\n" if last.count(",") >= len(_COLUMNS) - 1 else f"{whole}\n"


def read_readings(folder: Path) -> pd.DataFrame:
    path = folder / "readings.csv"
    try:
        frame = pd.read_csv(
            io.StringIO(_whole_rows(path)),
            dtype={name: kind for name, kind in _TYPES.items() if kind in (str, float)},
            keep_default_na=False,
            na_values={name: [""] for name, kind in _TYPES.items() if kind is float},
        )
        frame = frame[frame["sweep"] != ""].astype({"bound": int})
        known = frame["role"].isin(get_args(Role)).all() and frame["sweep"].isin(SWEEPS).all()
        numbers = frame[["input_dbm", "level_dbm", "frequency_hz"]].fillna({"frequency_hz": 0.0})
        if not (known and (numbers.abs() < 1e15).to_numpy().all()):
            raise ValueError("a row has no level, or an unknown sweep or role")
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
        write_whole(self._path, _whole_rows(self._path) if self._path.exists() else _HEADER)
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
