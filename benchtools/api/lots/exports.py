"""A lot's page and its tables for a factory's own system. Nothing is ever read back from them."""

import hashlib
import itertools
from collections.abc import Iterator
from pathlib import Path

from benchtools.api.lots.definition import limits_in_words
from benchtools.api.lots.sections import lot_page
from benchtools.api.lots.summary import Lot, by_serial
from benchtools.files.held import is_held, trouble
from benchtools.files.spreadsheet import as_csv, as_xlsx
from benchtools.files.text import write_whole
from benchtools.findings import Finding
from benchtools.storage.lot import Attempt, LotRecord, write_lot

TABLES = ("lot.csv", "attempts.csv", "lot.xlsx")
FILES = ("lot.html", *TABLES)

Cells = dict[str, object]


def _figures(lot: Lot, test: Attempt) -> Cells:
    values = ((each.key, test.figures.get(each.key)) for each in lot.columns)
    return {key: None if value is None else round(value, 2) for key, value in values}


def _about(lot: Lot, test: Attempt, limits: str) -> Cells:
    cells: Cells = {
        "time": test.started,
        "operator": test.operator,
        "model": test.dut or lot.dut,
        "lot": lot.name,
        "status": test.status,
        "simulated": "yes" if test.simulated else "no",
        "upper_bound": "yes" if test.upper_bounds else "no",
        "limit": limits,
    }
    for each in (each for each in lot.columns if each.limit):
        expanded = test.uncertainties.get(each.key)
        cells[f"{each.key}_{'max' if each.is_highest else 'min'}"] = each.end
        cells[f"{each.key}_uncertainty"] = expanded and round(expanded, 2)
    return cells


def _with_header(rows: list[Cells], example: Cells) -> list[list[object]]:
    return [list(example), *(list(each.values()) for each in rows)]


def _tables(lot: Lot) -> dict[str, bytes]:
    limits, nobody = "; ".join(limits_in_words(lot.record.steps)), Attempt(run="", serial="")
    counted = {each.run for each in lot.parts}
    numbers = {x.run: n for tests in by_serial(lot.record.attempts).values() for n, x in enumerate(tests, 1)}

    def row(test: Attempt, before_run: Cells, after_run: Cells) -> Cells:
        names: Cells = {"serial": test.serial, "verdict": test.verdict}
        return names | _figures(lot, test) | before_run | {"run": test.run} | after_run | _about(lot, test, limits)

    def of_a_part(test: Attempt, tests: int = 0, first_verdict: str = "") -> Cells:
        return row(test, {"tests": tests}, {"first_verdict": first_verdict})

    def of_an_attempt(test: Attempt) -> Cells:
        return row(test, {"attempt": numbers.get(test.run)}, {"counts": "yes" if test.run in counted else "no"})

    parts = _with_header([of_a_part(x.counted, x.tests, x.first_verdict) for x in lot.parts], of_a_part(nobody))
    attempts = _with_header([of_an_attempt(each) for each in lot.record.attempts], of_an_attempt(nobody))
    contents = as_csv(parts), as_csv(attempts), as_xlsx({"Attempts": attempts, "Parts": parts})
    return dict(zip(TABLES, contents, strict=True))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _set_aside(path: Path, is_inherited: bool) -> Finding:
    """Keep a copy of a table that somebody has changed. Of one that an earlier release wrote, that is not known."""
    copies = (path.with_stem(f"{path.stem}-edited-{number}") for number in itertools.count(1))
    content = path.read_bytes()
    copy = next(each for each in copies if not each.exists() or each.read_bytes() == content)
    write_whole(copy, content)
    cause = "is from an earlier release" if is_inherited else "was not as benchtools last wrote it"
    return Finding("table-edited", f"{path.name} {cause}, so it is kept as {copy.name}.").as_info(is_inherited)


def _write(
    path: Path, content: str | bytes, own: tuple[str, ...] | None, is_inherited: bool = False
) -> Iterator[Finding]:
    """`own` are the digests of what we have written there. None for a file that nobody edits."""
    try:
        if own is not None and path.is_file() and path.stat().st_size and _digest(path.read_bytes()) not in own:
            yield _set_aside(path, is_inherited)
        write_whole(path, content)
    except OSError as error:
        if not is_held(error):
            raise
        yield Finding("file-held", f"{trouble(error)}. It is out of date until the lot is next opened or added to.")


def export(folder: Path, lot: Lot) -> tuple[LotRecord, list[Finding]]:
    """Write the record, and then the page and the tables. Give the record as it now stands, and any warnings."""
    tables, earlier = _tables(lot), lot.record.written
    digests = {name: (_digest(content),) for name, content in tables.items()}
    # Until the new tables are there, the old ones and the new ones are both ours. So a kill makes none look edited.
    record = lot.record.but(written={name: (*earlier.get(name, ()), *digests[name]) for name in tables})
    write_lot(folder, record)
    warnings = list(_write(lot.report, lot_page(lot), None))
    for name, content in tables.items():
        warnings += _write(folder / name, content, record.written[name], is_inherited=name not in earlier)
    if not any(each.code == "file-held" for each in warnings):
        write_lot(folder, record := record.but(written=digests, is_exported=True))
    return record, warnings
