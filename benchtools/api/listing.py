"""The runs, lots and comparisons under ./runs, the newest first. Only those that are shown are read."""

import contextlib
import itertools
import json
import os
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from benchtools.api.derive import REFERENCE_FOLDER
from benchtools.api.lots.sections import headline
from benchtools.api.lots.summary import summary_of
from benchtools.errors import InputError
from benchtools.storage.going import all_going
from benchtools.storage.lot import RECORD, is_a_lot, read_lot
from benchtools.storage.runs import RUNS

_KEY_FIGURES = (("oip3_dbm", "OIP3", "dBm"), ("obo_db", "backoff", "dB"), ("pim_dbc", "PIM", "dBc"))
_DEEPEST = 3
_STAMP = re.compile(r"\d{8}-\d{6}")
_OF_A_RUN = re.compile(r"\d{8}-\d{6}-[a-z]")
_STAMP_FORMAT = "%Y%m%d-%H%M%S"
_REMEMBERED = 50_000  # rows, each of a few hundred bytes


@dataclass(frozen=True)
class Listed:
    name: str
    """Its folder, within `runs`."""
    started: str
    kind: str
    """That of a run, or "lot" or "comparison"."""
    dut: str = ""
    serial: str = ""
    operator: str = ""
    bench: str = ""
    lot: str = ""
    status: str = "complete"
    verdict: str = ""
    figures: str = ""
    simulated: bool = False
    has_a_model: bool = False
    report: str = ""
    """Its file within `runs`, if it has one."""

    def matches(self, search: str) -> bool:
        text = " ".join([*(x for x in vars(self).values() if isinstance(x, str)), "simulated" * self.simulated])
        return is_found(search, text)


def is_found(search: str, text: str) -> bool:
    """The text must hold every word, of any of the alternatives that commas part."""
    alternatives = [words for each in search.casefold().split(",") if (words := each.split())]
    folded = text.casefold()
    return not alternatives or any(all(word in folded for word in each) for each in alternatives)


def _read(path: Path) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError, RecursionError):
        if isinstance(data := json.loads(path.read_bytes()), dict):
            return data
    return {}


def _within(data: dict[str, Any], *keys: str) -> str:
    found: Any = data
    for key in keys:
        found = found.get(key) if isinstance(found, dict) else None
    return str(found or "")


def _report(name: str, file: str) -> str:
    return f"{name}/{file}" if (RUNS / name / file).is_file() else ""


def _run(name: str) -> Listed:
    record, result = _read(RUNS / name / "run.json"), _read(RUNS / name / "result.json")
    results = result.get("results")
    first = results[0] if isinstance(results, list) and results and isinstance(results[0], dict) else {}
    figures = [
        f"{what} {first[key]:.1f} {unit}" for key, what, unit in _KEY_FIGURES if isinstance(first.get(key), float)
    ]
    return Listed(
        name=name,
        started=_within(record, "started")[:19].replace("T", " "),
        kind=_within(record, "kind"),
        dut=_within(record, "dut"),
        serial=_within(record, "serial"),
        operator=_within(record, "operator"),
        bench=re.split(r"[\\/]", _within(record, "files", "bench"))[-1].removesuffix(".toml"),
        lot=_within(record, "context", "lot", "name"),
        status={"running": "unfinished", "": "damaged"}.get(status := _within(record, "status"), status),
        verdict=_within(result, "verdict"),
        figures=", ".join(figures),
        simulated=bool(record.get("simulated")),
        has_a_model=any(isinstance(first.get(key), float) for key in ("obo_db", "oip3_dbm", "slope")),
        report=_report(name, "report.html"),
    )


def _lot(name: str, started: str) -> Listed:
    """One that an earlier release made has no record until it is opened."""
    found = Listed(name, started, "lot", lot=name, report=_report(name, "lot.html"))
    try:
        if (record := read_lot(RUNS / name)) is None:
            return found
        figures = headline(summary_of(RUNS / name, record))
    except InputError:
        return replace(found, status="damaged")
    is_simulated = any(step.bench and step.bench.simulated for step in record.steps)
    return replace(found, lot=record.name or name, dut=record.dut or "", figures=figures, simulated=is_simulated)


def _modified_ns(path: str) -> int:
    try:
        return os.stat(path).st_mtime_ns  # noqa: PTH116 - a Path takes twice as long
    except OSError:
        return 0


@lru_cache(_REMEMBERED)
def _row(folder: str, name: str, modified_ns: tuple[int, ...]) -> Listed | None:
    """`folder` and `modified_ns` say whether a row that is remembered still holds."""
    if not Path(folder).resolve().is_relative_to(RUNS.resolve()):
        return None
    if (RUNS / name / "run.json").exists():
        return _run(name)
    started = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(max(modified_ns) / 1e9))
    if is_a_lot(RUNS / name):
        return _lot(name, started)
    report = _report(name, "report.html")
    return Listed(name, started, "comparison" if "compare" in name else "report", report=report) if report else None


def _current_row(root: str, name: str) -> Listed | None:
    folder = f"{root}/{name}"
    return _row(folder, name, tuple(_modified_ns(f"{folder}/{x}") for x in ("", "run.json", "result.json", RECORD)))


def _folders(within: str) -> list[str]:
    """Give the names of the folders in one, the newest first: by the time in their names, or else by their own."""

    def when(entry: os.DirEntry[str]) -> str:
        if _STAMP.match(entry.name):
            return entry.name
        return time.strftime(_STAMP_FORMAT, time.localtime(entry.stat().st_mtime)) + entry.name

    with contextlib.suppress(OSError), os.scandir(RUNS / within) as entries:
        found = sorted((each for each in entries if each.is_dir()), key=when, reverse=True)
        return [within + each.name for each in found]
    return []


def _walk(within: str, is_deep: bool) -> Iterator[Listed]:
    """Only a deep walk gives the tests of a lot and the steps of a sequence."""
    root = str(RUNS.resolve())
    for name in _folders(within):
        if within and name.endswith(f"/{REFERENCE_FOLDER}"):
            continue
        if row := _current_row(root, name):
            yield row
        if (row is None or (is_deep and row.kind in ("lot", "sequence"))) and name.count("/") + 1 < _DEEPEST:
            yield from _walk(f"{name}/", is_deep)


def listed(search: str, most: int) -> tuple[list[Listed], bool]:
    """Give so many rows that match, and whether there are more. A search also looks into lots and sequences."""
    found = list(itertools.islice((x for x in _walk("", bool(search.strip())) if x.matches(search)), most + 1))
    going = {Path(each.run) for each in all_going()}
    is_going = [each.status == "unfinished" and (RUNS / each.name).resolve() in going for each in found]
    rows = [replace(each, status="going") if now else each for each, now in zip(found, is_going, strict=True)]
    return rows[:most], len(rows) > most


def lots() -> list[Listed]:
    """Give every lot, the one that was last added to first. A folder that is named as a run's is passed over unread."""
    root = str(RUNS.resolve())
    rows = (_current_row(root, name) for name in _folders("") if not _OF_A_RUN.match(name))
    return [each for each in rows if each and each.kind == "lot"]


def dut_of(name: str) -> str:
    """Give the model that a run or a lot names."""
    return _within(_read(RUNS / name / "run.json") or _read(RUNS / name / RECORD), "dut")
