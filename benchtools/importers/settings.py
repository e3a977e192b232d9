"""Columns that say where a sweep was taken: its frequency, its supply, its temperature."""

import math

import numpy as np
import pandas as pd

from benchtools.arrays import Mask, Reals
from benchtools.files.table import Table
from benchtools.importers.columns import Column
from benchtools.importers.imported import runs_anew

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
    values = pd.Series(as_set(table.hz(column.index, column.unit, is_offset), drive_dbm, "frequency"))
    if values.nunique() <= 1:
        return np.asarray(values.ffill().bfill(), float), nothing
    return np.asarray(values.ffill(), float), values.isna().to_numpy() & (np.array(table.texts(column.index)) != "")


def setting_texts(table: Table, index: int, drive_dbm: Reals) -> list[str]:
    """Each row's value in a column of settings, as text: without jitter, and with empty cells filled from above."""
    values, _ = Table(table.origin, table.header, table.rows, table.lines).numbers(index)
    # Serial numbers are neighbours without being jitter.
    values = values if (np.nan_to_num(values) % 1 == 0).all() else as_set(values, drive_dbm, "condition")
    cells = [text if math.isnan(x) else f"{x:g}" for text, x in zip(table.texts(index), values, strict=True)]
    return list(pd.Series([cell or None for cell in cells], dtype="string").ffill().fillna(""))  # merged cells


def condition_labels(table: Table, candidates: list[int], input_dbm: Reals) -> tuple[list[str], list[int]]:
    """A label for each row, from those of the columns at whose every value the drive runs anew; and those columns."""
    labels, used = [""] * len(table.rows), []
    for index in candidates:
        if runs_anew(texts := setting_texts(table, index, input_dbm), input_dbm):
            used.append(index)
            labels = [
                f"{label}, {table.header[index]} = {text}".removeprefix(", ")
                for label, text in zip(labels, texts, strict=True)
            ]
    return labels, used
