"""Reading a lot, and bringing its record and its files up to date."""

import contextlib
from dataclasses import replace
from pathlib import Path

from benchtools.api.derive import RunResult
from benchtools.api.lots.attempts import from_its_runs, in_step_with_its_runs, number_of
from benchtools.api.lots.exports import FILES, export
from benchtools.api.lots.summary import Lot, summary_of
from benchtools.errors import InputError
from benchtools.storage.lot import LotRecord, is_a_lot, locked, read_lot, write_lot
from benchtools.storage.serials import serial_pattern


def current_record(folder: Path, fresh: RunResult | None = None) -> LotRecord | None:
    """Give a lot's record with all the runs in its folder. None if there is neither. Nothing is written."""
    record = read_lot(folder) or from_its_runs(folder)
    return record and in_step_with_its_runs(folder, record, fresh)


def read_summary(folder: Path) -> Lot:
    if (record := current_record(folder)) is None:
        raise InputError(f"{folder} is no lot: it has neither lot.json nor a test. Check the path.")
    return summary_of(folder, record)


def kept(folder: Path, record: LotRecord) -> Lot:
    """With the lot locked: write whatever is out of date, and give the summary."""
    if record.is_exported and all((folder / name).exists() for name in FILES):
        return summary_of(folder, record)
    write_lot(folder, record)  # before anything that could fail
    lot = summary_of(folder, record)
    record, warnings = export(folder, lot)
    return replace(lot, record=record, warnings=(*lot.warnings, *warnings))


def refresh_lot_of(run: Path) -> None:
    """If this run belongs to a lot, bring that up to date. Whatever keeps that from working is told at its next use."""
    if number_of(run.name) and is_a_lot(run.parent):
        with contextlib.suppress(InputError, OSError), locked(run.parent):
            if record := current_record(run.parent):
                kept(run.parent, record)


def set_serial_pattern(folder: Path, pattern: str) -> None:
    """An empty pattern lets any serial in."""
    serial_pattern(pattern := pattern.strip())
    with locked(folder):
        if record := current_record(folder):
            write_lot(folder, record.but(serial_pattern=pattern or None))
