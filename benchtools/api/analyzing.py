"""The same analysis and report from files, or again from a run folder."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from benchtools.api.derive import REFERENCE_FOLDER, RunResult, derive
from benchtools.errors import InputError
from benchtools.files.text import read_bytes, write_whole
from benchtools.findings import distinct
from benchtools.storage import runs
from benchtools.storage.importers import Basis, import_files
from benchtools.units import Quantity, parse_ci_db, parse_dbm


def analyze(
    *paths: str | Path,
    out: str | Path | None = None,
    psat: Quantity | None = None,
    ci: Quantity | None = None,
    columns: Mapping[str, str] | None = None,
    levels: Basis | None = None,
    dut: str | None = None,
    serial: str | None = None,
) -> RunResult:
    """Tables and traces of one DUT make a new run folder. A run folder is derived again, in place or into `out`."""
    given, folder = [Path(path) for path in paths], None if out is None else Path(out)
    given = [
        p.parent if p.name in ("run.json", "readings.csv") and (p.parent / "run.json").exists() else p for p in given
    ]
    context = {
        "psat_dbm": None if psat is None else parse_dbm(psat),
        "target_ci_db": None if ci is None else parse_ci_db(ci),
    }
    context = {key: value for key, value in context.items() if value is not None}
    if not given or (len(given) > 1 and any(path.is_dir() for path in given)):
        raise InputError("Give one run folder, or the files that describe one DUT.")
    if given[0].is_dir():
        record = runs.read_record(given[0])
        changed = replace(
            record, context=record.context | context, dut=dut or record.dut, serial=serial or record.serial
        )
        if folder is not None and folder.resolve() != given[0].resolve():
            runs.read_readings(given[0])
            folder = runs.new_folder(folder)
            for name in (
                "readings.csv",
                "scpi.log",
                "run.json",
                f"{REFERENCE_FOLDER}/readings.csv",
                f"{REFERENCE_FOLDER}/run.json",
            ):
                if (given[0] / name).exists():
                    (folder / name).parent.mkdir(exist_ok=True)
                    write_whole(folder / name, (given[0] / name).read_bytes())
        if changed != record:
            runs.write_record(folder or given[0], changed)
        return derive(folder or given[0])
    runs.check_free(folder)
    given = list(dict.fromkeys(given))
    imported = import_files(given, columns or {}, levels)
    digests = {str(path.resolve()): hashlib.sha256(read_bytes(path)).hexdigest() for path in given}
    record = runs.Record(
        "import",
        status="complete",
        id=hashlib.sha256("".join(sorted(digests.values())).encode()).hexdigest()[:32],
        ended=runs.now(),
        dut=dut,
        serial=serial,
        files={"sha256": digests},
        context=context | {"columns": imported.columns, "other_traces": imported.other_traces},
        findings=distinct(imported.warnings),
    )
    folder = runs.new_folder(folder, dut or given[0].stem)
    runs.write_readings(folder, imported.readings)
    runs.write_record(folder, record)
    return derive(folder)
