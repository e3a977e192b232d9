"""A table of levels against the drive, as readings."""

import math
import re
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


def add_table(
    imported: Imported,
    table: Table,
    columns: dict[str, Column],
    conditions: list[int],
    basis: Basis | None,
    is_pim: bool,
) -> None:
    origin, count = table.origin, len(table.rows)
    products = [role for role in columns if role in PRODUCT_ROLES]
    if "output" in columns:
        columns = {role: column for role, column in columns.items() if role != "gain"}
    imported.columns[origin] = {
        role: table.header[column.index] or f"column {column.index + 1}" for role, column in columns.items()
    }
    names = imported.columns[origin]

    def level(role: str) -> Reals:
        column = columns[role]
        values = table.decibels(column.index, column.unit)
        if not products or role not in ("input", "output") or f"{role}2" in columns:
            return values
        is_total = basis == "total" if column.is_total is None else column.is_total
        if column.is_peak:
            return values - TWO_TONE_PEAK_DB
        return values - TWO_TONES_DB if is_total else values

    drive = "input" if "input" in columns else "output"
    input_dbm = (level(drive) + level("input2")) / 2 if "input2" in columns else level(drive)
    tones = {line: level(role) for line, role in (("f1", "output"), ("f2", "output2")) if role in columns}
    if not tones and "gain" in columns:
        tones = {"f1": input_dbm + level("gain")}
    # 'Pim3' is also how the power of an amplifier's IM3 is written.
    said_pim = any("pim" in words(names[role]) or "PIM" in names[role] for role in products)
    is_pim |= not tones or (said_pim and abs(float(np.nanmedian(tones["f1"] - input_dbm))) < 3)
    flags = "relative-input" if drive == "output" or any(column.unit == "dbfs" for column in columns.values()) else ""
    _state_assumptions(imported, origin, columns, products, basis)
    frequency_hz, no_frequency = _filled_down(table, columns.get("frequency"), False)
    spacing_hz, no_spacing = _filled_down(table, columns.get("spacing"), True)
    input_dbm = np.where(no_frequency | no_spacing, math.nan, input_dbm)
    base = pd.DataFrame(
        {"frequency_hz": frequency_hz, "spacing_hz": spacing_hz, "input_dbm": input_dbm, "flags": flags}
    )
    base["condition"] = _conditions(table, conditions, input_dbm)
    base["title"] = pd.Series(table.captions, dtype="string").reindex(range(count)).ffill().fillna("").astype(str)
    sheet = re.search(r"(?i)\.xls\w \[(.*)\]", origin)
    base["sheet"], base["file"] = sheet[1] if sheet else "", re.sub(r" from line \d+$", "", origin)
    base["no_input"] = drive == "output"
    limit_sweeps(origin, base)
    if not products:
        _note_unused(imported, table, columns)
        phase = table.numbers(columns["phase"].index)[0] if "phase" in columns else math.nan
        phase = np.degrees(phase) if "phase" in columns and columns["phase"].unit == "rad" else phase
        frames = [base.assign(sweep="compression", line="tone", level_dbm=tones["f1"], phase_deg=phase)]
    else:
        sweep, floor_dbm = "pim_slope" if is_pim else "two_tone", level("floor") if "floor" in columns else math.nan
        frames = [base.assign(sweep=sweep, line=line, level_dbm=values) for line, values in tones.items() if not is_pim]
        for role in products:
            values = level(role)
            if columns[role].unit in ("dbc", "db"):
                near = tones.get("f2" if role.endswith("upper") else "f1", tones.get("f1", input_dbm))
                values = near + (-values if np.nanmedian(np.append(values, 0)) > 0 else values)
            frames.append(base.assign(sweep=sweep, line=role, level_dbm=values, floor_dbm=floor_dbm))
    frames = [frame.dropna(subset=["input_dbm", "level_dbm"]) for frame in frames]
    if frames[0].empty or (products and all(frame.empty for frame in frames[-len(products) :])):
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
