"""Users' sweep tables and analyzer traces, as the readings that a run would have taken."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from benchtools.analysis.traces import strongest_line, two_tone_lines
from benchtools.errors import InputError
from benchtools.files.grid import read_grids
from benchtools.files.table import Reals, Table, tables_in, words
from benchtools.findings import Finding
from benchtools.storage.columns import (
    PRODUCT_ROLES,
    Column,
    guess_role,
    index_of,
    map_columns,
    parse_overrides,
)
from benchtools.storage.runs import complete_frame
from benchtools.storage.trace_exports import parse_trace
from benchtools.units import TWO_TONES_DB, format_hz

Basis = Literal["per-tone", "total"]
_MOST_SWEEPS = 500


@dataclass
class Imported:
    frames: list[pd.DataFrame] = field(default_factory=list)
    columns: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each table, the header that was taken for each role."""
    other_traces: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)

    @property
    def readings(self) -> pd.DataFrame:
        frame = complete_frame(
            pd.concat([complete_frame(f) for f in self.frames], ignore_index=True) if self.frames else pd.DataFrame()
        )
        return frame.assign(draw=np.arange(len(frame)))  # a repeated level is another reading, not a correction

    def assume(self, code: str, message: str) -> None:
        self.warnings.append(Finding(code, message))


def import_files(paths: Sequence[Path], overrides: Mapping[str, str], basis: Basis | None) -> Imported:
    imported, wanted = Imported(), parse_overrides(overrides)
    is_pim = any(role.lower().startswith("pim") for role in overrides)
    unused = {header for header, _ in wanted.values()}
    names = {tuple(words(header)) for header in unused}
    for path in paths:
        grids, failures, before = read_grids(path), [], len(imported.frames) + len(imported.other_traces)
        for origin, grid in grids.items():
            if not wanted and (trace := parse_trace(origin, grid)):
                _add_trace(imported, origin, *trace)
                continue
            for table in tables_in(origin, grid, lambda name: bool(guess_role(name)) or tuple(words(name)) in names):
                unused -= {header for header in unused if index_of(table, header) is not None}
                columns, conditions = map_columns(table, wanted)
                if problem := _lacking(table, columns):
                    failures.append(problem)
                else:
                    _add_table(imported, table, columns, conditions, basis, is_pim)
        if before == len(imported.frames) + len(imported.other_traces):
            raise InputError(
                failures[0] if failures else f"{path.name} has no rows of numbers. Check that it is the right file."
            )
        imported.warnings += [Finding("table-skipped", failure) for failure in failures]
    if unused:
        raise InputError(f"--column: no file has a column '{min(unused)}'. Check the spelling, or give its number.")
    return imported


def _lacking(table: Table, columns: dict[str, Column]) -> str | None:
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


def _conditions(table: Table, candidates: list[int], frequency_hz: Reals, input_dbm: Reals) -> list[str]:
    """A supply or a temperature sets sweeps apart only if the drive runs anew at each of its values."""
    labels = [""] * len(table.rows)
    for index in candidates:
        values, _ = Table(table.origin, table.header, table.rows, table.lines).numbers(index)
        texts = table.texts(index) if np.isnan(values).any() else [f"{value:g}" for value in values]
        spans = (
            pd.DataFrame({"text": texts, "f": frequency_hz, "x": input_dbm})
            .groupby("text")["x"]
            .agg(["min", "max", "count"])
        )
        if (
            len(spans) > 1
            and spans["count"].median() >= 3
            and (spans["max"] - spans["min"]).median() > 0.4 * (spans["max"].max() - spans["min"].min())
        ):
            labels = [
                f"{label}, " * bool(label) + f"{table.header[index]} = {text}"
                for label, text in zip(labels, texts, strict=True)
            ]
    return labels


def _add_table(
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
        return values - (2 * TWO_TONES_DB if column.is_peak else TWO_TONES_DB * is_total)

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
    frequency_hz, spacing_hz = (
        (
            table.hz(columns[role].index, columns[role].unit, role == "spacing")
            if role in columns
            else np.full(count, math.nan)
        )
        for role in ("frequency", "spacing")
    )
    base = pd.DataFrame(
        {"frequency_hz": frequency_hz, "spacing_hz": spacing_hz, "input_dbm": input_dbm, "flags": flags}
    )
    base["condition"] = _conditions(table, conditions, frequency_hz, input_dbm)
    base[["frequency_hz", "spacing_hz"]] = base[["frequency_hz", "spacing_hz"]].ffill()  # merged cells
    if (sweeps := len(base.drop_duplicates(["frequency_hz", "spacing_hz", "condition"]))) > _MOST_SWEEPS:
        raise InputError(
            f"{origin} holds {sweeps:,} sweeps by frequency and supply; the limit is {_MOST_SWEEPS}. Split it."
        )
    if not products:
        phase = table.numbers(columns["phase"].index)[0] if "phase" in columns else math.nan
        phase = np.degrees(phase) if "phase" in columns and columns["phase"].unit == "rad" else phase
        frames = [base.assign(sweep="compression", line="tone", level_dbm=tones["f1"], phase_deg=phase)]
    else:
        sweep, floor_dbm = (
            "pim_slope" if is_pim else "two_tone",
            level("floor") if "floor" in columns else math.nan,
        )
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


def _state_assumptions(
    imported: Imported, origin: str, columns: dict[str, Column], products: list[str], basis: Basis | None
) -> None:
    names = imported.columns[origin]
    levels = [role for role in ("input", "output", *products) if role in columns]
    if bare := [role for role in levels if not columns[role].unit]:
        fix = f"--column {bare[-1]}_{'dbc' if bare[-1] in products else 'w'}={columns[bare[-1]].index + 1}"
        imported.assume(
            "assumed-unit",
            f"{origin}: {', '.join(repr(names[role]) for role in bare)} taken as dBm, for want of a unit. If that is"
            f" wrong, say so, as in {fix}.",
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


def _add_trace(imported: Imported, origin: str, frequencies_hz: Reals, levels_dbm: Reals) -> None:
    lines = two_tone_lines(frequencies_hz, levels_dbm)
    if not lines:
        peak = strongest_line(frequencies_hz, levels_dbm)
        peak_dbm, peak_hz = float(levels_dbm[peak]), float(frequencies_hz[peak])
        imported.other_traces.append(
            {"file": origin, "trace_points": len(levels_dbm), "peak_dbm": peak_dbm, "peak_hz": peak_hz}
        )
        imported.assume(
            "no-two-tone",
            f"{origin} shows no two-tone test; its highest line is {peak_dbm:.2f} dBm at"
            f" {format_hz(round(peak_hz, -2))}. Save a trace with both tones and their IM3 in its span.",
        )
        return
    low, high = lines["f1"], lines["f2"]
    centre_hz, spacing_hz = (low.frequency_hz + high.frequency_hz) / 2, high.frequency_hz - low.frequency_hz
    for frame in imported.frames:  # traces of one test differ by a bin or two
        first = frame.iloc[0]
        if max(abs(first["frequency_hz"] - centre_hz), abs(first["spacing_hz"] - spacing_hz)) < spacing_hz / 10:
            centre_hz, spacing_hz = first["frequency_hz"], first["spacing_hz"]
    rows = [
        {"line": name, "line_hz": line.frequency_hz, "level_dbm": line.level_dbm, "floor_dbm": line.floor_dbm}
        for name, line in lines.items()
    ]
    drive_dbm = (low.level_dbm + high.level_dbm) / 2
    imported.frames.append(
        pd.DataFrame(rows).assign(
            sweep="two_tone",
            frequency_hz=round(centre_hz),
            spacing_hz=round(spacing_hz),
            input_dbm=drive_dbm,
            flags="relative-input",
        )
    )
    imported.assume(
        "no-input-level",
        "A trace holds no input level and no pad: levels are as displayed, gain and IIP3 are unknown, and slopes are"
        " against the output.",
    )
