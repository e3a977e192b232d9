"""Files that were dropped on the page: a preview that keeps nothing, and then one run."""

import re
from pathlib import Path
from typing import Any

from benchtools.api import analyzing
from benchtools.api.arguments import as_count, as_number
from benchtools.api.browsing import name_in_runs
from benchtools.api.derive import RunResult
from benchtools.errors import FieldError, InputError, in_field
from benchtools.findings import to_json
from benchtools.importers.columns import PRODUCT_ROLES
from benchtools.importers.options import options_of
from benchtools.reports.section import Section
from benchtools.station.asking import Asked, Place, Reply, failure_of, shown
from benchtools.units import parse_db

_IGNORED = "ignore"
_PRODUCTS = {role: " ".join([*role.split("_")[1:], role[:3].upper()]) for role in PRODUCT_ROLES}
ROLES = {
    "input": "input level",
    "input2": "input of the second tone",
    "output": "output level",
    "output2": "output of the second tone",
    "gain": "gain",
    "loss": "loss",
    **_PRODUCTS,
    "pim": "PIM",
    "floor": "noise floor",
    "phase": "phase",
    "frequency": "frequency",
    "spacing": "tone spacing",
    "condition": "a condition",
    "oip3": "OIP3",
    "iip3": "IIP3",
    "p1db_out": "output P1dB",
    "p1db_in": "input P1dB",
    "psat": "Psat",
    _IGNORED: "leave it out",
}


def _of_the_columns(asked: Asked) -> dict[str, Any]:
    """Each row is one column's `name`, with any `role`, `unit` and `scale`."""
    columns: dict[str, list[str]] = {}
    ignored, scales = [], {}
    for row in asked.rows:
        name, role, unit = row.get("name", ""), row.get("role", ""), row.get("unit", "")
        if unit and role in ("", _IGNORED):
            raise FieldError(f"role:{name}", "Choose this column's role, which its unit goes with.")
        if role not in ("", "condition") and any(re.fullmatch(rf"{role}(_(?!lower|upper)\w+)?", x) for x in columns):
            raise FieldError(f"role:{name}", "Another column has this role. Change one.")
        if role == _IGNORED:
            ignored.append(name)
        elif role:
            columns.setdefault("_".join(filter(None, [role, unit.lower()])), []).append(name)
        if text := row.get("scale", "").strip():
            with in_field(f"scale:{name}"):
                scales[name] = as_number(text.replace(",", "."), "The factor")
    return {"columns": columns, "ignore": ignored, "scale": scales}


def _how_to_read(place: Place, asked: Asked) -> dict[str, Any]:
    """A loss is a number of dB, or a file that was dropped for it. The page opens no other file."""
    options = asked.given("sheet", "decimal", "levels", "gain", "repeats") | _of_the_columns(asked)
    options |= dict.fromkeys(asked.given("matrix", "as_read"), True)
    with in_field("header_row"):
        options["header_row"] = as_count(asked.given("header_row").get("header_row"), "The header's row")
    options["where"] = [each.strip() for each in asked.typed.get("where", "").split(";") if each.strip()]
    for name in ("input_loss", "output_loss"):
        with in_field(name):
            if key := asked.typed.get(f"{name}_file"):
                options[name] = str(place.uploads.path_of(key))
            elif text := asked.typed.get(name, "").strip():
                options[name] = f"{parse_db(text)} dB"
    return options


def _files(place: Place, asked: Asked) -> tuple[list[Path], Path | None]:
    """Give the tables, and any file of options that was dropped with them."""
    paths = [place.uploads.path_of(name) for name in asked.files]
    kept = next((path for path in paths if path.suffix.lower() == ".toml"), None)
    if kept and options_of({}, kept).names_files:
        raise InputError(f"{kept.name} gives a loss as a file, which the page cannot open. Choose that file below.")
    return [path for path in paths if path != kept], kept


def _analysed(place: Place, asked: Asked, out: Path | None) -> RunResult:
    paths, kept = _files(place, asked)
    told: dict[str, Any] = asked.given("dut", "serial", "psat", "ci", "bandwidth") | dict.fromkeys(
        asked.given("memoryless"), True
    )
    with place.drawing:
        return analyzing.analyze(paths, out=out, options=kept, **told, **_how_to_read(place, asked))


def preview(place: Place, asked: Asked) -> Reply:
    """The tables come back in any case, so that their columns' roles can be chosen."""
    paths, kept = _files(place, asked)
    reply: Reply = {"tables": None}
    try:
        reply["tables"] = to_json(analyzing.tables_preview(paths, options_of(_how_to_read(place, asked), kept)))
        with place.uploads.scratch() as scratch:
            run = _analysed(place, asked, scratch / "preview")
    except InputError as error:
        return reply | failure_of(error)
    return reply | shown(run.sections(), run.warnings) | {"taken": run.columns}


def save_import(place: Place, asked: Asked) -> Reply:
    """The files are then forgotten, so that a second press cannot make a second run."""
    run = _analysed(place, asked, None)
    place.uploads.forget(asked.files)
    return shown([Section(headline=f"Saved as the run {name_in_runs(run.run)}.")]) | {
        "report": name_in_runs(run.report)
    }


ACTIONS = (preview, save_import)
