"""Columns that say where a sweep was taken: its frequency, its supply, its temperature."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from benchtools.arrays import Mask, Reals
from benchtools.errors import InputError
from benchtools.files.table import Table, filled_down
from benchtools.findings import first_few
from benchtools.importers.columns import Column, Roles, is_in_hertz
from benchtools.importers.imported import Imported
from benchtools.importers.names import names_a_reading
from benchtools.importers.offers import described, range_of
from benchtools.importers.repeats import TELLING_DB, apart_db, follows_the_drive, is_planned, runs_anew
from benchtools.units import HERTZ

_MOST_NAMED = 5
_DECIMAL = re.compile(r"[-+]?\d*[.,]\d+([eE][-+]?\d+)?")  # 3.0 and 3.00 are one setting, but 007 is a name
_JITTER = {"condition": (2e-3, 0.06), "frequency": (1e-7, 1e-4)}
"""As shares of the value: what is always only jitter, and the most that can be."""


def _is_a_plan(values: Reals, drive_dbm: Reals) -> bool:
    """Say whether each value has a whole sweep, in a block or in its turn, as no jitter would give it."""
    counts = np.unique(values, return_counts=True)[1]
    is_in_turn = len(counts) < len(values) and (values[len(counts) :] == values[: -len(counts)]).all()
    is_in_blocks = np.count_nonzero(np.diff(values)) < len(values) / 3 and np.ptp(counts) <= 1
    return bool((is_in_turn or is_in_blocks) and runs_anew(values, drive_dbm) and _repeats(values, drive_dbm))


def _repeats(values: Reals, drive_dbm: Reals) -> bool:
    """Say whether the drive comes back to about the same levels, and does not just go on."""
    steps_db = np.abs(np.diff(drive_dbm[values == values[0]]))
    others_dbm = drive_dbm[values != values[0]]
    apart_db = np.abs(drive_dbm[values == values[0]][:20, None] - others_dbm[:100_000]).min(axis=1)
    return bool(len(steps_db) and np.median(apart_db) < np.median(steps_db) / 5)


def as_set(values: Reals, drive_dbm: Reals, kind: str) -> Reals:
    """Undo the jitter of a value that was read back: all that belong to one setting become their median.

    Nobody changes a setting a little while the drive takes its next step, so such changes show how large the jitter is.
    """
    known, (least, most) = np.isfinite(values), _JITTER[kind]
    if known.sum() < 2 or _is_a_plan(values[known], np.nan_to_num(drive_dbm[known])):
        return values
    changes, size = np.abs(np.diff(values[known])), np.abs(values[known][1:])
    steps_db = np.diff(np.nan_to_num(drive_dbm[known]))
    usual_db = float(np.median(steps_db))
    within_sweep = (steps_db * usual_db > 0.2 * usual_db**2) & (np.abs(usual_db) > 0.05)
    wander = changes[within_sweep & (changes > 0) & (changes <= most * size)]
    distinct, which = np.unique(values[known], return_inverse=True)
    allowed = np.maximum(3 * np.median(wander) if len(wander) > 1 else 0.0, least * np.abs(distinct[1:]))
    groups = np.concatenate([[0], np.cumsum(np.diff(distinct) > allowed)])[which]
    settled = values.copy()
    settled[known] = pd.Series(values[known]).groupby(groups).transform("quantile", 0.5, interpolation="lower")
    return settled


def frequencies_hz(table: Table, column: Column | None, drive_dbm: Reals, is_offset: bool) -> tuple[Reals, Mask]:
    """Give a frequency for each row, an empty cell being a merged one; and the rows whose cell holds something else."""
    nothing = np.zeros(len(table.rows), bool)
    if column is None:
        return np.full(len(table.rows), math.nan), nothing
    role = "spacing" if is_offset else "frequency"
    if column.unit not in HERTZ and not is_in_hertz(table, column.index, role):
        raise InputError(
            f"{table.origin}: {described(table, column.index)} holds {range_of(table, column.index)}, which is hardly"
            f" in hertz. Give its unit, as in --column {role}_mhz={column.index + 1}."
        )
    values = pd.Series(as_set(table.hz(column.index, column.unit, is_offset), drive_dbm, "frequency"))
    if values.nunique() <= 1:
        return np.asarray(values.ffill().bfill(), float), nothing
    return np.asarray(values.ffill(), float), values.isna().to_numpy() & (np.array(table.texts(column.index)) != "")


def setting_texts(table: Table, index: int, drive_dbm: Reals) -> list[str]:
    """Each row's value in a column of settings, as text: without jitter, and with empty cells filled from above."""
    values = table.values(index)
    # Serial numbers are neighbours without being jitter.
    settled = values if (np.nan_to_num(values) % 1 == 0).all() else as_set(values, drive_dbm, "condition")
    cells = [
        f"{value:.10g}" if math.isfinite(value) and (value != read or _DECIMAL.fullmatch(text)) else text
        for text, read, value in zip(table.texts(index), values, settled, strict=True)
    ]
    return filled_down(cells)


def labels_from(table: Table, texts: Mapping[int, Sequence[str]]) -> list[str]:
    """Give each row's condition in words, from its values in these columns."""
    named = [[f"{table.name(index)} = {text}" for text in texts[index]] for index in sorted(texts)]
    return [", ".join(parts) for parts in zip(*named, strict=True)] if texts else [""] * len(table.rows)


def could_be_settings(table: Table, roles: Roles) -> list[int]:
    """Give the columns with no role that are not known to hold a reading or a result. Those of text come first."""
    used = {*roles.named_conditions, *roles.conditions, *(column.index for column in roles.columns.values())}
    spare = [
        index
        for index, name in enumerate(table.header)
        if index not in used and any(table.texts(index)) and not names_a_reading(name)
    ]
    return sorted(spare, key=lambda index: bool(np.isfinite(table.values(index)).any()))


def _is_one_pass(input_dbm: Reals) -> bool:
    """Say whether the drive only rises, or only falls, and never nearly stands still."""
    steps_db = np.diff(input_dbm) * np.sign(input_dbm[-1] - input_dbm[0])
    return not len(steps_db) or bool(steps_db.min() > steps_db.mean() / 5)


def _sets_apart(texts: Any, sweep: pd.DataFrame, is_expected: bool) -> bool:
    """Say whether a column parts some readings into sweeps of their own. Unless `is_expected`, they must differ."""
    rows = sweep.drop_duplicates("row")
    labels, input_dbm = texts[rows["row"]], rows["input_dbm"].to_numpy()
    if not runs_anew(labels, input_dbm) or not is_planned(labels, input_dbm) or follows_the_drive(labels, input_dbm):
        return False
    return is_expected or apart_db(sweep, texts[sweep["row"]], TELLING_DB) > 0


def condition_columns(table: Table, roles: Roles, readings: pd.DataFrame, drive_dbm: Reals) -> dict[int, list[str]]:
    """Find the columns that set sweeps apart, and give each row's value in them.

    Those that the user named always do. One that is named like a supply or a temperature does if the drive runs anew
    at each of its values. Any other does if the readings then differ too. `readings` has each one's `row` in the table.
    """
    chosen = {index: setting_texts(table, index, drive_dbm) for index in roles.named_conditions}

    def sweeps() -> list[pd.DataFrame]:
        """Give the sweeps, as they are told apart so far, in which levels come more than once."""
        labels = np.array(labels_from(table, chosen))[readings["row"]]
        groups = readings.groupby(["frequency_hz", "spacing_hz", "title", labels], dropna=False, sort=False)
        return [rows for _, rows in groups if not _is_one_pass(rows.drop_duplicates("row")["input_dbm"].to_numpy())]

    left = sweeps()
    for index in [*roles.conditions, *could_be_settings(table, roles)]:
        if not left:
            break
        texts, is_expected = setting_texts(table, index, drive_dbm), index in roles.conditions
        # Where there is but one level, any column of numbers would seem to explain the readings.
        is_numeric = not is_expected and np.isfinite(table.values(index)).any()
        tried = [rows for rows in left if not (is_numeric and rows["input_dbm"].nunique() == 1)]
        if len(set(texts)) > 1 and any(_sets_apart(np.array(texts), rows, is_expected) for rows in tried):
            chosen[index] = texts
            left = sweeps()
    return chosen


def note_rows_without_frequency(imported: Imported, table: Table, column: Column | None, is_without: Mask) -> None:
    """Warn of the rows that have no frequency, in a table whose other rows have one."""
    if column and (lines := [str(table.lines[row]) for row in np.flatnonzero(is_without)]):
        imported.assume(
            "no-frequency",
            f"{table.origin}, line {first_few(lines, _MOST_NAMED)}: there is no frequency under"
            f" '{table.header[column.index]}'. Fill it in, or leave a row out with --where \"line!={lines[0]}\".",
        )
