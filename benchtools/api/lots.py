"""A production lot: one serial after another, and the yield."""

import csv
import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from benchtools.analysis.results import PimResult
from benchtools.api.derive import RunResult, derive
from benchtools.api.planning import Job
from benchtools.errors import InputError
from benchtools.files.grid import as_text
from benchtools.files.text import write_whole
from benchtools.findings import Finding
from benchtools.report.other_pages import lot_page
from benchtools.storage.runs import safe_name


@dataclass(frozen=True)
class Part:
    serial: str
    verdict: str
    pim_dbm: float | None
    pim_dbc: float | None
    margin_db: float | None
    tests: int
    run: str


@dataclass(frozen=True)
class Lot:
    parts: tuple[Part, ...]
    """The latest test of each serial."""
    passed: int
    failed: int
    inconclusive: int
    yield_percent: float | None
    report: Path
    warnings: tuple[Finding, ...] = ()


def run_lot(folder: Path, job: Job, serials: Iterable[str], test: Callable[[str, Path], RunResult]) -> Lot:
    """Add parts to a lot, new or begun earlier. Its summary is on disk after every part."""
    folder.mkdir(parents=True, exist_ok=True)
    earlier = sorted((path.parent for path in folder.glob("*/run.json")), key=lambda path: path.name)
    results = [derive(path, write=False) for path in earlier]
    procedure = job.procedure.config.model_dump(mode="json", exclude_none=True)
    if any(run.record.procedure != procedure for run in results):
        raise InputError(
            f"The lot in {folder} was tested to another procedure or limit. Use that one, or choose another --out."
        )
    lot = _summarise(folder, results)
    for serial in serials:
        number = 1 + max((int(path.name[:4]) for path in folder.glob("[0-9][0-9][0-9][0-9]-*")), default=0)
        results.append(test(serial, folder / f"{number:04d}-{safe_name(serial)}"))
        lot = _summarise(folder, results)
    return lot


def _summarise(folder: Path, results: list[RunResult]) -> Lot:
    parts: dict[str, Part] = {}
    for run in results:
        serial, pim = (
            run.serial or run.run.name,
            next((r for r in run.results if isinstance(r, PimResult)), PimResult(None, None)),
        )
        tests = parts[serial].tests + 1 if serial in parts else 1
        parts[serial] = Part(
            serial, run.verdict or "INCONCLUSIVE", pim.pim_dbm, pim.pim_dbc, pim.margin_db, tests, run.run.name
        )
    counts = [sum(part.verdict == verdict for part in parts.values()) for verdict in ("PASS", "FAIL", "INCONCLUSIVE")]
    lot = Lot(
        tuple(parts.values()),
        counts[0],
        counts[1],
        counts[2],
        100 * counts[0] / len(parts) if parts else None,
        folder.resolve() / "lot.html",
    )
    header, text = list(Part.__dataclass_fields__), io.StringIO()
    rows = [
        [round(value, 2) if isinstance(value, float) else value for value in vars(part).values()] for part in lot.parts
    ]
    csv.writer(text).writerows(
        [header, *([as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)]
    )
    write_whole(lot.report, lot_page(headline(lot), rows, [run.record for run in results]))
    write_whole(folder / "lot.csv", "\ufeff" + text.getvalue())
    return lot


def headline(lot: Lot) -> str:
    return (
        f"Yield {lot.yield_percent or 0:.1f}%: {lot.passed} passed, {lot.failed} failed, {lot.inconclusive}"
        " inconclusive"
    )
