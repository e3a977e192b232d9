"""The same analysis and report from files, or again from a run folder."""

import contextlib
import errno
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from benchtools.api.arguments import Location, as_name, as_path, as_paths, as_serial
from benchtools.api.derive import REFERENCE_FOLDER, RunResult, derive, read_record, read_run
from benchtools.config.losses import Loss
from benchtools.errors import InputError
from benchtools.files.grid import read_grids
from benchtools.files.layout import Layout, tables_in
from benchtools.importers import options as reading
from benchtools.importers.files import import_files
from benchtools.importers.names import is_known
from benchtools.importers.selection import chosen_sheets
from benchtools.kinds.imported.kind import IMPORT, record_of
from benchtools.storage import runs
from benchtools.storage.readings_file import write_readings
from benchtools.storage.record import AnyRecord, write_record
from benchtools.storage.small_tables import read_loss
from benchtools.units import Basis, Quantity, parse_ci_db, parse_db, parse_dbm, parse_hz

_PREVIEWED_ROWS = 5
_PREVIEWED_TABLES = 8


def analyze(
    *paths: Location | Sequence[Location],
    out: str | Path | None = None,
    psat: Quantity | None = None,
    ci: Quantity | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    levels: Basis | None = None,
    dut: str | None = None,
    serial: str | None = None,
    input_loss: Quantity | Path | None = None,
    output_loss: Quantity | Path | None = None,
    bandwidth: Quantity | None = None,
    memoryless: bool | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    matrix: bool | None = None,
    decimal: str | None = None,
    scale: Mapping[str, float] | None = None,
    ignore: str | Sequence[str] | None = None,
    where: str | Sequence[str] | None = None,
    gain: Quantity | None = None,
    repeats: str | None = None,
    as_read: bool | None = None,
    options: Location | None = None,
    save_options: Location | None = None,
) -> RunResult:
    """Analyse the tables and traces of one DUT into a new run folder; or derive a run folder again.

    Args:
        paths: CSV files, workbooks, MAT-files and analyzer traces; or one run folder.
        out: The new folder. By default files go to one under ./runs, and a run is derived in place.
        psat: The saturated output where the data do not reach it, as text or in dBm.
        ci: The C/I that the backoff is for, in dB; 20 by default.
        columns: The header or number of a column, by its role, as in {"im3_dbc": "IMD"}. A condition may have several.
        levels: "per-tone" or "total": what two-tone levels are, where their headers do not say.
        dut: The DUT's name, for the report.
        serial: Its serial number.
        input_loss: From the files' input levels to the DUT's input: dB, or a .s2p or .csv file.
        output_loss: The same, from the DUT's output to the files' output levels.
        bandwidth: The width of the load that the backoff is for. All spacings then make one model.
        memoryless: The DUT has no memory, so one spacing leaves no doubt. The run keeps this, and False undoes it.
        sheet: The one sheet to read, by its name or number.
        header_row: The row that holds the names, from 1; or 0 if none does.
        matrix: The table is a matrix. Its left, its top and its cells become the columns 1, 2 and 3.
        decimal: The decimal mark, "." or ",".
        scale: A factor for a column's numbers, by its role or header, as in {"input": 0.001}.
        ignore: Columns to leave out, by header or number.
        where: Filters on rows, such as "harmonic=1" or "Pin>=-20".
        gain: The DUT's small-signal gain, where the files lack a port's absolute level.
        repeats: "average" or "apart": what to do with repeats that disagree.
        as_read: Take the readings as they are, with no floor, glitch or step taken out. The run keeps this.
        options: A file that holds any of the options on how to read. Those given here come first.
        save_options: A file to write those options to, once they have worked.

    Returns:
        The same as `run` gives.

    Raises:
        InputError: A file cannot be read, or could be read in more than one way.
    """
    dut, serial = as_name(dut), as_serial(serial)
    given, folder = [_run_or_file(path) for path in as_paths(paths, "each file")], None if out is None else Path(out)
    told: dict[str, object] = {} if memoryless is None else {"memoryless": bool(memoryless)}
    told |= {} if bandwidth is None else {"load_bandwidth_hz": parse_hz(bandwidth)}
    told |= {} if psat is None else {"psat_dbm": parse_dbm(psat)}
    told |= {} if ci is None else {"target_ci_db": parse_ci_db(ci)}
    if not given or (len(given) > 1 and any(path.is_dir() for path in given)):
        raise InputError("Give one run folder, or the files that describe one DUT.")
    told |= {} if as_read is None else {"as_read": bool(as_read)}
    of_files: dict[str, object] = {
        "input_loss": input_loss, "output_loss": output_loss, "sheet": sheet, "header_row": header_row,
        "matrix": matrix, "decimal": decimal, "scale": scale, "ignore": ignore, "where": where, "gain": gain,
        "repeats": repeats,
    }  # fmt: skip
    if not given[0].is_dir():
        runs.check_free(folder)
        typed = of_files | {"columns": columns, "levels": levels, "as_read": as_read}
        chosen = reading.options_of(typed, None if options is None else as_path(options, "options"))
        try:
            new, readings = _imported(list(dict.fromkeys(given)), chosen)
        except InputError as error:
            if options is None:
                raise
            raise InputError(f"{error} The options in {as_path(options, 'options').name} were used.") from error
        if save_options is not None:
            reading.save_options(as_path(save_options, "save_options"), chosen)
        folder = runs.new_folder(folder, dut or given[0].stem)
        write_readings(folder, readings)
        write_record(folder, replace(new, context=new.context.but(**told), dut=dut, serial=serial))
        return derive(folder)
    of_files |= {"options": options, "save_options": save_options}
    if misplaced := [name for name, value in of_files.items() if value is not None]:
        raise InputError(
            "A run folder's levels are read, and at the DUT's ports, already. To change"
            f" --{misplaced[0].replace('_', '-')}, analyze the files again."
        )
    record = read_record(given[0])
    if as_read is not None and record.kind != IMPORT.name:
        raise InputError("--as-read is for your own files. A measured run's readings are not cleaned as those are.")
    folder = given[0] if folder is None or folder.resolve() == given[0].resolve() else _copied(given[0], folder)
    changed = replace(record, context=record.context.but(**told), dut=dut or record.dut, serial=serial or record.serial)
    try:
        if changed != record:
            write_record(folder, changed)
        return derive(folder)
    except OSError as error:
        if error.errno != errno.EROFS and not (isinstance(error, PermissionError) and _is_read_only(folder)):
            raise
        raise InputError(f"{folder} is read-only, so the report cannot be made again in it. Add --out DIR.") from error


def _imported(files: list[Path], options: reading.ReadOptions) -> tuple[AnyRecord, pd.DataFrame]:
    """Read the files of one DUT into a run's record and its readings."""
    losses = {port: loss for port, loss in (("input", options.input_loss), ("output", options.output_loss)) if loss}
    both = (_loss(options.input_loss, "input"), _loss(options.output_loss, "output")) if losses else None
    imported = import_files(files, options, both)
    return record_of(imported, files, losses, options), imported.readings


def _is_read_only(folder: Path) -> bool:
    """Only trying tells: on Windows, os.access does not see a folder's permissions."""
    trial = folder / f"trial.{os.getpid()}.part"
    try:
        trial.touch()
        trial.unlink()
    except OSError:
        return True
    return False


def _loss(given: str | None, port: str) -> Loss:
    if given and reading.is_file_name(given):
        return read_loss(Path(given))
    try:
        return Loss((0.0 if given is None else parse_db(given),))
    except InputError as error:
        raise InputError(f"--{port}-loss: {error} Give a number of dB, or a .s2p or .csv file.") from error


def _run_or_file(path: Path) -> Path:
    is_of_a_run = (
        path.name in ("run.json", "readings.csv", "result.json", "results.csv") and (path.parent / "run.json").exists()
    )
    return path.parent if is_of_a_run else path


def _copied(run: Path, out: Path) -> Path:
    read_run(run)  # a damaged run is refused before a folder is made
    folder = runs.new_folder(out)
    runs.copy_raw(run, folder, with_log=True)
    if (run / REFERENCE_FOLDER).is_dir():
        runs.copy_raw(run / REFERENCE_FOLDER, folder / REFERENCE_FOLDER)
    return folder


@dataclass(frozen=True)
class TablePreview:
    origin: str
    header: list[str]
    names: list[str]
    """Each column's name as `columns` takes it: its header, or its number where that is not plain."""
    rows: list[list[str]]
    row_count: int


def tables_preview(paths: Sequence[Path], options: reading.ReadOptions) -> list[TablePreview]:
    """For choosing the columns' roles: the top of each table in these files, as the options lay it out."""
    found, layout = [], Layout(options.header_row, options.matrix, options.decimal)
    for path in paths:
        with contextlib.suppress(InputError):
            for origin, grid in chosen_sheets(read_grids(path), options.sheet).items():
                for table in tables_in(origin, grid, is_known, layout=layout):
                    header = table.header
                    is_plain = [bool(name) and not name.isdigit() and header.count(name) == 1 for name in header]
                    names = [name if is_plain[index] else str(index + 1) for index, name in enumerate(header)]
                    rows = [[*row, *[""] * len(header)][: len(header)] for row in table.rows[:_PREVIEWED_ROWS]]
                    found.append(TablePreview(table.origin, header, names, rows, len(table.rows)))
    return found[:_PREVIEWED_TABLES]
