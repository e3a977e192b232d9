"""The same analysis and report from files, or again from a run folder."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchtools.api.arguments import Location, as_name, as_path
from benchtools.api.derive import REFERENCE_FOLDER, RunResult, derive
from benchtools.errors import InputError
from benchtools.files.text import read_bytes
from benchtools.findings import distinct
from benchtools.storage import runs
from benchtools.storage.importing.files import import_files
from benchtools.storage.readings_file import read_readings, write_readings
from benchtools.units import Basis, Quantity, parse_ci_db, parse_dbm


def analyze(
    *paths: Location | Sequence[Location],
    out: str | Path | None = None,
    psat: Quantity | None = None,
    ci: Quantity | None = None,
    columns: Mapping[str, str] | None = None,
    levels: Basis | None = None,
    dut: str | None = None,
    serial: str | None = None,
) -> RunResult:
    """Tables and traces of one DUT make a new run folder. A run folder is derived again, in place or into `out`."""
    listed = [each for path in paths for each in (path if isinstance(path, list | tuple) else [path])]
    dut, serial = as_name(dut), as_name(serial)
    given, folder = [_run_or_file(as_path(path, "each file")) for path in listed], None if out is None else Path(out)
    context: dict[str, Any] = {} if psat is None else {"psat_dbm": parse_dbm(psat)}
    if ci is not None:
        context["target_ci_db"] = parse_ci_db(ci)
    if not given or (len(given) > 1 and any(path.is_dir() for path in given)):
        raise InputError("Give one run folder, or the files that describe one DUT.")
    if not given[0].is_dir():
        record = runs.Record("import", status="complete", ended=runs.now(), dut=dut, serial=serial, context=context)
        return derive(_imported(list(dict.fromkeys(given)), folder, record, columns or {}, levels))
    record = runs.read_record(given[0])
    folder = given[0] if folder is None or folder.resolve() == given[0].resolve() else _copied(given[0], folder)
    changed = replace(record, context=record.context | context, dut=dut or record.dut, serial=serial or record.serial)
    if changed != record:
        runs.write_record(folder, changed)
    return derive(folder)


def _run_or_file(path: Path) -> Path:
    is_of_a_run = path.name in ("run.json", "readings.csv") and (path.parent / "run.json").exists()
    return path.parent if is_of_a_run else path


def _copied(run: Path, out: Path) -> Path:
    read_readings(run)  # a damaged run is refused before a folder is made
    folder = runs.new_folder(out)
    runs.copy_raw(run, folder, with_log=True)
    if (run / REFERENCE_FOLDER).is_dir():
        runs.copy_raw(run / REFERENCE_FOLDER, folder / REFERENCE_FOLDER)
    return folder


def _imported(
    files: list[Path], out: Path | None, record: runs.Record, columns: Mapping[str, str], levels: Basis | None
) -> Path:
    runs.check_free(out)
    imported = import_files(files, columns, levels)
    digests = {str(path.resolve()): hashlib.sha256(read_bytes(path)).hexdigest() for path in files}
    record = replace(
        record,
        id=hashlib.sha256("".join(sorted(digests.values())).encode()).hexdigest()[:32],
        files={"sha256": digests},
        context=record.context | {"columns": imported.columns, "other_traces": imported.other_traces},
        findings=distinct(imported.warnings),
    )
    folder = runs.new_folder(out, record.dut or files[0].stem)
    write_readings(folder, imported.readings)
    runs.write_record(folder, record)
    return folder
