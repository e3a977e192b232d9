"""A table of levels against the drive, as readings."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from benchtools.arrays import Reals
from benchtools.errors import InputError
from benchtools.files.cells import words
from benchtools.files.table import Table
from benchtools.storage.importing.columns import (
    PRODUCT_ROLES,
    Column,
    is_known,
)
from benchtools.storage.importing.imported import Imported, limit_sweeps, runs_anew
from benchtools.units import TWO_TONE_PEAK_DB, TWO_TONES_DB, Basis

_PASSIVE_GAIN_DB = 3.0


def lacking(table: Table, columns: dict[str, Column]) -> str | None:
    has_products = any(role in columns for role in PRODUCT_ROLES)
    if ("input" in columns and (has_products or columns.keys() & {"output", "gain"})) or (
        has_products and "output" in columns
    ):
        return None
    names = ", ".join(f"'{name}'" for name in table.header if name) or "unnamed"
    missing = "output" if "input" in columns else "input"
    return (
        f"{table.origin} has no {missing} level that can be recognised; its columns are {names}. Say which is which, as"
        " in --column input=1 --column output=2."
    )


def _filled_down(table: Table, column: Column | None, is_offset: bool) -> tuple[Reals, Any]:
    """A frequency for each row, an empty cell being a merged one; and the rows whose cell holds something else."""
    if column is None:
        return np.full(len(table.rows), math.nan), False
    values = pd.Series(table.hz(column.index, column.unit, is_offset))
    if values.nunique() <= 1:
        return np.asarray(values.ffill().bfill(), float), False
    return np.asarray(values.ffill(), float), values.isna().to_numpy() & (np.array(table.texts(column.index)) != "")


def _conditions(table: Table, candidates: list[int], input_dbm: Reals) -> list[str]:
    labels = [""] * len(table.rows)
    for index in candidates:
        values, _ = Table(table.origin, table.header, table.rows, table.lines).numbers(index)
        cells = [text if math.isnan(x) else f"{x:g}" for text, x in zip(table.texts(index), values, strict=True)]
        texts = pd.Series([cell or None for cell in cells], dtype="string").ffill().fillna("").tolist()  # merged cells
        if runs_anew(texts, input_dbm):
            labels = [
                f"{label}, {table.header[index]} = {text}".removeprefix(", ")
                for label, text in zip(labels, texts, strict=True)
            ]
    return labels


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
        return tones or ({"f1": self.drive_dbm + self.of("gain")} if "gain" in self.columns else {})

    def product_dbm(self, role: str) -> Reals:
        """A column in dBc is against the nearer tone, and may be written with either sign."""
        values = self.of(role)
        if self.columns[role].unit not in ("dbc", "db"):
            return values
        first_dbm = self.tones_dbm.get("f1", self.drive_dbm)
        near_dbm = self.tones_dbm.get("f2", first_dbm) if role.endswith("upper") else first_dbm
        return near_dbm + (-values if np.nanmedian(np.append(values, 0)) > 0 else values)

    def looks_passive(self, names: dict[str, str]) -> bool:
        """'Pim3' is also how the power of an amplifier's IM3 is written, so the name counts only with no gain."""
        if not self.tones_dbm:
            return True
        said_pim = any("pim" in words(names[role]) or "PIM" in names[role] for role in self.products)
        return said_pim and abs(float(np.nanmedian(self.tones_dbm["f1"] - self.drive_dbm))) < _PASSIVE_GAIN_DB


def _places(levels: _Levels, conditions: list[int]) -> pd.DataFrame:
    """For each row: where it was taken, and all that might set its sweep apart from another."""
    table, columns, origin = levels.table, levels.columns, levels.table.origin
    frequency_hz, no_frequency = _filled_down(table, columns.get("frequency"), is_offset=False)
    spacing_hz, no_spacing = _filled_down(table, columns.get("spacing"), is_offset=True)
    input_dbm = np.where(no_frequency | no_spacing, math.nan, levels.drive_dbm)
    is_relative = "input" not in columns or any(column.unit == "dbfs" for column in columns.values())
    titles = pd.Series(table.captions, dtype="string").reindex(range(len(table.rows))).ffill().fillna("").astype(str)
    sheet = re.search(r"(?i)\.xls\w \[(.*)\]", origin)
    return pd.DataFrame({"frequency_hz": frequency_hz, "spacing_hz": spacing_hz, "input_dbm": input_dbm}).assign(
        flags="relative-input" if is_relative else "",
        condition=_conditions(table, conditions, input_dbm),
        title=titles,
        sheet=sheet[1] if sheet else "",
        file=re.sub(r" from line \d+$", "", origin),
        no_input="input" not in columns,
    )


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


def add_table(
    imported: Imported,
    table: Table,
    columns: dict[str, Column],
    conditions: list[int],
    basis: Basis | None,
    is_pim: bool,
) -> None:
    """`is_pim` says that the user has called a column PIM."""
    used = {role: column for role, column in columns.items() if role != "gain" or "output" not in columns}
    levels, origin = _Levels(table, used, basis), table.origin
    names = {role: table.header[column.index] or f"column {column.index + 1}" for role, column in used.items()}
    imported.columns[origin] = names
    _state_assumptions(imported, origin, used, levels.products, basis)
    limit_sweeps(origin, places := _places(levels, conditions))
    if levels.products:
        frames = _two_tones(levels, places, is_pim or levels.looks_passive(names))
    else:
        _note_unused(imported, table, used)
        frames = [_one_tone(levels, places)]
    frames = [frame.dropna(subset=["input_dbm", "level_dbm"]) for frame in frames]
    if frames[0].empty or all(frame.empty for frame in frames[-len(levels.products) :]):
        raise InputError(
            f"{origin} has no row with a number in each of: {', '.join(names.values())}. Check the columns."
        )
    imported.frames += frames
    imported.warnings += table.skipped()


def _note_unused(imported: Imported, table: Table, columns: dict[str, Column]) -> None:
    """Products under a name that we do not know would pass a two-tone sweep off as a single-tone one."""
    used = {column.index for column in columns.values()}
    for index, name in enumerate(table.header):
        if index not in used and table.unit(index) in ("dbm", "dbc") and not is_known(name):
            imported.assume(
                "column-unused",
                f"{table.origin} was taken as a single-tone sweep, without '{name}'. If that is a product, add --column"
                f" im3={index + 1}.",
            )


def _state_assumptions(
    imported: Imported, origin: str, columns: dict[str, Column], products: list[str], basis: Basis | None
) -> None:
    names = imported.columns[origin]
    levels = [role for role in ("input", "output", *products) if role in columns]
    if bare := [role for role in levels if columns[role].unit in (("",) if role in products else ("", "db"))]:
        fix = f"--column {bare[-1]}_{'dbc' if bare[-1] in products else 'w'}={columns[bare[-1]].index + 1}"
        imported.assume(
            "assumed-unit",
            f"{origin}: {', '.join(repr(names[role]) for role in bare)} taken as dBm, for want of a unit of power. If"
            f" that is wrong, say so, as in {fix}.",
        )
    unsaid = [
        role
        for role in levels
        if role in ("input", "output")
        and columns[role].is_total is None
        and f"{role}2" not in columns
        and not columns[role].is_peak
    ]
    if products and unsaid and basis is None:
        imported.assume(
            "assumed-per-tone",
            f"{origin}: {' and '.join(repr(names[role]) for role in unsaid)} taken as per tone. If it is the total of"
            " both, add --levels total.",
        )
    if relative := [role for role in levels if columns[role].unit == "dbfs"]:
        effect = (
            "gain and IIP3 are unknown"
            if relative == ["input"]
            else "output levels and intercepts are in dBFS too, whatever their keys say"
        )
        imported.assume("relative-units", f"{origin}: '{names[relative[0]]}' is in dBFS, so {effect}.")
    if "input" not in columns:
        imported.assume(
            "no-input-level",
            f"{origin} has no input level: gain and IIP3 are unknown, and slopes are against the output.",
        )
