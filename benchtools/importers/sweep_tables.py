"""A table of levels against the drive, as readings."""

import math
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from benchtools.arrays import Reals
from benchtools.errors import InputError
from benchtools.files.cells import is_number, words
from benchtools.files.table import Table
from benchtools.importers.columns import FIGURE_ROLES, PRODUCT_ROLES, Column
from benchtools.importers.imported import Imported, limit_sweeps
from benchtools.importers.names import guess_role
from benchtools.importers.remarks import note_columns, note_unused, state_assumptions
from benchtools.importers.settings import condition_labels, frequencies_hz
from benchtools.units import TWO_TONE_PEAK_DB, TWO_TONES_DB, Basis

_PASSIVE_GAIN_DB = 3.0
_TONES_WITHIN_DB = 20.0


def lacking(table: Table, columns: dict[str, Column]) -> str | None:
    """Give a message that says why these columns make no sweep, or None if they make one."""
    has_products = any(role in columns for role in PRODUCT_ROLES)
    if ("input" in columns and (has_products or columns.keys() & {"output", "gain", "loss"})) or (
        has_products and "output" in columns
    ):
        return None
    if not any(table.header) and guess_role(table.rows[0][0]) and all(map(is_number, table.rows[0][1:3])):
        return (
            f"{table.origin} looks like a matrix, with levels or frequencies along its top, and does not say what its"
            " cells are. Save one row for each reading, under the names frequency, input and output."
        )
    names = ", ".join(f"'{name}'" for name in table.header if name) or "unnamed"
    missing = "output" if "input" in columns else "input"
    return (
        f"{table.origin} has no {missing} level that can be recognised; its columns are {names}. Say which is which, as"
        " in --column input=1 --column output=2."
    )


@dataclass(frozen=True)
class _Levels:
    """A table's columns by role, as levels per tone."""

    table: Table
    columns: dict[str, Column]
    basis: Basis | None

    @property
    def products(self) -> list[str]:
        return [role for role in self.columns if role in PRODUCT_ROLES]

    def of(self, role: str) -> Reals:
        column = self.columns[role]
        values = self.table.decibels(column.index, column.unit)
        if not self.products or role not in ("input", "output") or f"{role}2" in self.columns:
            return values
        if column.is_peak:
            return values - TWO_TONE_PEAK_DB
        is_total = self.basis == "total" if column.is_total is None else column.is_total
        return values - TWO_TONES_DB if is_total else values

    @cached_property
    def drive_dbm(self) -> Reals:
        """The input; or the output, where the table has no other."""
        drive_dbm = self.of("input" if "input" in self.columns else "output")
        return (drive_dbm + self.of("input2")) / 2 if "input2" in self.columns else drive_dbm

    @cached_property
    def tones_dbm(self) -> dict[str, Reals]:
        tones = {line: self.of(role) for line, role in (("f1", "output"), ("f2", "output2")) if role in self.columns}
        if not tones and "loss" in self.columns:  # it is written with either sign
            return {"f1": self.drive_dbm - np.abs(self.of("loss"))}
        return tones or ({"f1": self.drive_dbm + self.of("gain")} if "gain" in self.columns else {})

    def product_dbm(self, role: str) -> Reals:
        """Give a product's levels.

        A column in dBc, of either sign, is against the nearer tone, or PEP if it says so.
        """
        values, column = self.of(role), self.columns[role]
        if not column.is_ratio:
            return values - TWO_TONES_DB if column.is_total and "_" not in role else values
        first_dbm = self.tones_dbm.get("f1", self.drive_dbm)
        second_dbm = self.tones_dbm.get("f2", first_dbm)
        near_dbm = second_dbm if role.endswith("upper") else first_dbm
        if column.is_peak:
            near_dbm = 20 * np.log10(10 ** (first_dbm / 20) + 10 ** (second_dbm / 20))
        return near_dbm + (-values if np.nanmedian(np.append(values, 0)) > 0 else values)

    def says_pim(self, names: dict[str, str]) -> bool:
        return any("pim" in words(names[role]) or "PIM" in names[role] for role in self.products)

    def looks_passive(self, names: dict[str, str]) -> bool:
        """Say whether this is a PIM test: it has no output, or it is named PIM and has no gain.

        'Pim3' is also how the power of an amplifier's IM3 is written, so the name alone does not count.
        """
        if not self.tones_dbm:
            return True
        gains_db = self.tones_dbm["f1"] - self.drive_dbm
        return self.says_pim(names) and abs(float(np.nanmedian(np.append(gains_db, 0)))) < _PASSIVE_GAIN_DB


def _places(levels: _Levels, conditions: list[int]) -> tuple[pd.DataFrame, list[int]]:
    """For each row: where it was taken, and all that might set its sweep apart. Also the conditions that do so."""
    table, columns, origin = levels.table, levels.columns, levels.table.origin
    frequency_hz, no_frequency = frequencies_hz(table, columns.get("frequency"), levels.drive_dbm, is_offset=False)
    spacing_hz, no_spacing = frequencies_hz(table, columns.get("spacing"), levels.drive_dbm, is_offset=True)
    input_dbm = np.where(no_frequency | no_spacing, math.nan, levels.drive_dbm)
    is_relative = "input" not in columns or any(column.unit == "dbfs" for column in columns.values())
    titles = pd.Series(table.captions, dtype="string").reindex(range(len(table.rows))).ffill().fillna("").astype(str)
    sheet = re.search(r"\.\w+ \[(.*)\]( from line \d+)?$", origin)
    labels, apart_by = condition_labels(table, conditions, input_dbm)
    places = pd.DataFrame({"frequency_hz": frequency_hz, "spacing_hz": spacing_hz, "input_dbm": input_dbm}).assign(
        flags="relative-input" if is_relative else "",
        condition=labels,
        title=titles,
        sheet=sheet[1] if sheet else "",
        file=re.sub(r" from line \d+$", "", origin),
        no_input="input" not in columns,
    )
    return places, apart_by


def _one_tone(levels: _Levels, places: pd.DataFrame) -> pd.DataFrame:
    frame = places.assign(sweep="compression", line="tone", level_dbm=levels.tones_dbm["f1"], phase_deg=math.nan)
    if column := levels.columns.get("phase"):
        phase, _ = levels.table.numbers(column.index)
        frame["phase_deg"] = np.degrees(phase) if column.unit == "rad" else phase
    return frame


def _two_tones(levels: _Levels, places: pd.DataFrame, is_pim: bool) -> list[pd.DataFrame]:
    """One frame for each line, the tones first."""
    places = places.assign(sweep="pim_slope" if is_pim else "two_tone")
    floor_dbm = levels.of("floor") if "floor" in levels.columns else math.nan
    tones = [] if is_pim else [places.assign(line=line, level_dbm=dbm) for line, dbm in levels.tones_dbm.items()]
    products = [
        places.assign(line=role, level_dbm=levels.product_dbm(role), floor_dbm=floor_dbm) for role in levels.products
    ]
    return tones + products


def _second_tones(table: Table, columns: dict[str, Column]) -> dict[str, Column]:
    """Give the columns, less an `input2` or `output2` that cannot be a second tone: a harmonic is often named so."""
    levels, kept = _Levels(table, columns, None), dict(columns)
    for role in (role for role in ("input2", "output2") if role in columns):
        apart_db = np.abs(levels.of(role) - levels.of(role[:-1])) if role[:-1] in columns else np.array([np.inf])
        apart_db = apart_db[~np.isnan(apart_db)]
        if not (levels.products and len(apart_db) and np.median(apart_db) < _TONES_WITHIN_DB):
            del kept[role]
    return kept


def add_table(
    imported: Imported,
    table: Table,
    columns: dict[str, Column],
    conditions: list[int],
    basis: Basis | None,
    is_pim: bool,
) -> None:
    """Add a table's sweeps to `imported`, as readings. `is_pim` says that the user has called a column PIM."""
    superseded = ("gain", "loss") if "output" in columns else ("loss",) if "gain" in columns else ()
    used = {role: column for role, column in columns.items() if role not in (*superseded, *FIGURE_ROLES)}
    used = _second_tones(table, used)
    levels, origin = _Levels(table, used, basis), table.origin
    names = note_columns(imported, table, used)
    state_assumptions(imported, origin, used, basis)
    places, apart_by = _places(levels, conditions)
    limit_sweeps(origin, places)
    note_unused(imported, table, used, apart_by)
    if levels.products:
        frames = _two_tones(levels, places, is_pim or levels.looks_passive(names))
        if not (is_pim or levels.tones_dbm or levels.says_pim(names)):
            imported.assume(
                "assumed-passive",
                f"{origin} has no output level, so it was taken as a PIM test, with carriers as strong as the input."
                " For an amplifier or a mixer, name its --column output=... or gain=...; for PIM, say --column pim=...",
            )
    else:
        frames = [_one_tone(levels, places)]
    frames = [frame.dropna(subset=["input_dbm", "level_dbm"]) for frame in frames]
    if frames[0].empty or all(frame.empty for frame in frames[-len(levels.products) :]):
        raise InputError(
            f"{origin} has no row with a number in each of: {', '.join(names.values())}. Check the columns."
        )
    imported.frames += frames
    imported.warnings += table.skipped()
