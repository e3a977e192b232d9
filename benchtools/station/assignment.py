"""runs/station.json: the lot that the next scanned part joins, and who tests it. All else is in the lot's record."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from benchtools.api.browsing import within_runs
from benchtools.api.lots import sections
from benchtools.api.lots.definition import limits_in_words
from benchtools.api.lots.keeping import read_summary
from benchtools.errors import InputError
from benchtools.files.text import read_json, write_json
from benchtools.reports.page import fragment
from benchtools.storage.runs import RUNS
from benchtools.storage.stored import Stored

FORMAT_VERSION = 1
FILE = RUNS / "station.json"
_LATEST_PARTS = 5


class Assignment(Stored):
    version: int = FORMAT_VERSION
    lot: str = ""
    """Its folder, within `runs`."""
    lot_id: str = ""
    """So that another lot in a folder of that name is not taken for it."""
    operator: str = ""


def read_assignment() -> Assignment:
    """A file that cannot be read chooses no lot, and so no part is taken."""
    try:
        return Assignment.model_validate(read_json(FILE, FORMAT_VERSION))
    except (InputError, ValidationError):
        return Assignment()


def write_assignment(assignment: Assignment) -> None:
    RUNS.mkdir(exist_ok=True)
    write_json(FILE, assignment.model_dump())


def station_state() -> dict[str, Any]:
    """Give what the operator's view shows between two parts."""
    assignment = read_assignment()
    state: dict[str, Any] = {"operator": assignment.operator, "lot": None, "problem": None}
    if not assignment.lot:
        return state
    try:
        lot = read_summary(within_runs(assignment.lot))
    except (InputError, OSError) as error:
        return state | {"problem": f"The lot {assignment.lot} cannot be opened. {error}"}
    if lot.record.id != assignment.lot_id:
        return state | {"problem": f"The folder {assignment.lot} now holds another lot. Choose the lot again."}
    last = {attempt.serial.casefold(): number for number, attempt in enumerate(lot.record.attempts)}
    latest = sorted(lot.parts, key=lambda each: -last[each.serial.casefold()])[:_LATEST_PARTS]
    parts = replace(sections.parts_section(replace(lot, parts=tuple(latest))), headline="")
    about = {
        "folder": assignment.lot,
        "name": lot.name,
        "dut": lot.dut,
        "bench": Path(lot.record.files.bench).stem,
        "procedure": Path(lot.record.files.procedure).stem,
        "simulated": any(step.bench and step.bench.simulated for step in lot.record.steps),
        "limits": limits_in_words(lot.record.steps),
        "headline": sections.headline(lot),
        "parts": fragment([parts], ()),
    }
    return state | {"lot": about}
