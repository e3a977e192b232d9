"""Users' sweep tables and analyzer traces, as the readings that a run would have taken."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from benchtools.analysis.traces import strongest_line, tone_inputs_dbm, two_tone_lines
from benchtools.errors import InputError
from benchtools.files.grid import read_grids
from benchtools.files.table import Reals, Table, tables_in, words
from benchtools.findings import Finding
from benchtools.storage.columns import (
    PRODUCT_ROLES,
    Column,
    guess_role,
    index_of,
    is_known,
    map_columns,
    parse_overrides,
)
from benchtools.storage.runs import complete_frame
from benchtools.storage.trace_exports import parse_trace
from benchtools.units import HERTZ, TWO_TONES_DB, format_hz

Basis = Literal["per-tone", "total"]
_MOST_SWEEPS = 500
_SWEEP = ["sweep", "frequency_hz", "spacing_hz", "condition"]
_REPEATS_AGREE_DB = 0.5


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
    traces: list[tuple[str, Reals, Reals]] = []
    for path in paths:
        grids, failures, before = read_grids(path), [], len(imported.frames) + len(traces)
        for origin, grid in grids.items():
            if not wanted and (trace := parse_trace(origin, grid)):
                traces.append((origin, *trace))
                continue
            for table in tables_in(origin, grid, lambda name: bool(guess_role(name)) or tuple(words(name)) in names):
                unused -= {header for header in unused if index_of(table, header) is not None}
                columns, conditions = map_columns(table, wanted)
                if problem := _lacking(table, columns):
                    failures.append(problem)
                else:
                    _add_table(imported, table, columns, conditions, basis, is_pim)
        if before == len(imported.frames) + len(traces):
            raise InputError(
                failures[0] if failures else f"{path.name} has no rows of numbers. Check that it is the right file."
            )
        imported.warnings += [Finding("table-skipped", failure) for failure in failures]
    if unused:
        raise InputError(f"--column: no file has a column '{min(unused)}'. Check the spelling, or give its number.")
    if imported.frames:
        imported.frames = [_apart_by_title(imported, pd.concat(imported.frames, ignore_index=True))]
    for origin, frequencies_hz, levels_dbm in traces:
        _add_trace(imported, origin, frequencies_hz, levels_dbm)
    if any(warning.code == "no-input-level" for warning in imported.warnings):
        _infer_inputs(imported)
    return imported


def _infer_inputs(imported: Imported) -> None:
    """One model is fitted to both sweeps, so two tones with no input level take theirs from the one-tone sweep."""
    frame = pd.concat([complete_frame(f).assign(no_input=f["no_input"]) for f in imported.frames], ignore_index=True)
    one_tone = frame[frame["sweep"] == "compression"]
    lacking = frame[frame["no_input"] & (frame["sweep"] == "two_tone")]
    inferred = 0
    for _, rows in lacking.groupby(_SWEEP, dropna=False):
        frequency_hz, condition = rows.iloc[0][["frequency_hz", "condition"]]
        same = one_tone[
            (one_tone["frequency_hz"].isna() | (one_tone["frequency_hz"] == frequency_hz) | math.isnan(frequency_hz))
            & (one_tone["condition"] == condition)
        ]
        if same["frequency_hz"].nunique(dropna=False) == 1 and np.ptp(same["input_dbm"]) >= 2:
            curve = same.groupby("input_dbm")["level_dbm"].mean()
            frame.loc[rows.index, "input_dbm"] = tone_inputs_dbm(
                curve.index.to_numpy(), curve.to_numpy(), rows["input_dbm"].to_numpy()
            )
            frame.loc[rows.index, "flags"] = same["flags"].iloc[0]
            inferred += len(rows)
    if inferred:
        imported.frames = [frame]
        imported.warnings = [w for w in imported.warnings if w.code != "no-input-level" or inferred < len(lacking)]
        imported.assume(
            "inferred-input",
            "The two-tone readings have no input level, so it was worked out from the one-tone sweep. That holds only"
            " if both give the output at the DUT's port, with any pad allowed for.",
        )


def _runs_anew(labels: Any, input_dbm: Any) -> bool:
    """A supply, a temperature or a title sets sweeps apart only if the drive runs anew at each of its values."""
    spans = pd.DataFrame({"label": labels, "x": input_dbm}).groupby("label")["x"].agg(["min", "max", "count"])
    return bool(
        len(spans) > 1
        and spans["count"].median() >= 3
        and (spans["max"] - spans["min"]).median() > 0.4 * (spans["max"].max() - spans["min"].min())
    )


def _frequency_in(title: str) -> float:
    found = re.findall(r"(?<![\d.,])(\d+(?:\.\d+)?) ?([kmg]hz)", title.lower())
    if unit_first := re.search(r"([kmg]hz)\W* (\d+(?:\.\d+)?)$", title.lower()):
        found = found or [(unit_first[2], unit_first[1])]
    is_carrier = len(found) == 1 and not re.search(r"(?i)spacing|delta|offset|separation|bw", title)
    return round(float(found[0][0]) * HERTZ[found[0][1]]) if is_carrier else math.nan


def _apart_by_title(imported: Imported, frame: pd.DataFrame) -> pd.DataFrame:
    """Sweeps that no column tells apart may differ in their titles, or in the names of their sheets or files."""
    for key in ("title", "sheet", "file"):
        for _, rows in frame.groupby(_SWEEP, dropna=False, sort=False):
            if not _runs_anew(rows[key], rows["input_dbm"]):
                continue
            titles = rows[key].unique()
            named_hz = {title: _frequency_in(title) for title in titles}
            if rows["frequency_hz"].isna().all() and pd.Series(named_hz).nunique() == len(titles):
                frame.loc[rows.index, "frequency_hz"] = rows[key].map(named_hz)
            elif key != "file":  # files of one DUT are repeats, unless their names give frequencies
                frame.loc[rows.index, "condition"] = (rows["condition"] + ", " + rows[key]).str.strip(", ")
    _limit_sweeps(frame["file"].iloc[0], frame)
    for _, rows in frame.groupby(_SWEEP, dropna=False, sort=False):
        levels = rows[rows["line"] == rows["line"].iloc[0]].groupby("input_dbm")["level_dbm"]
        differences_db = (levels.max() - levels.min())[levels.count() > 1]
        if len(differences_db) >= 3 and differences_db.median() > _REPEATS_AGREE_DB:
            imported.assume(
                "sweeps-merged",
                f"{', '.join(rows['file'].unique())}: readings at the same input level differ by"
                f" {differences_db.median():.1f} dB, and were taken as repeats of one sweep. If they are not, add a"
                " frequency or supply column, or name one with --column condition=HEADER.",
            )
    return frame


def _limit_sweeps(origin: str, frame: pd.DataFrame) -> None:
    if (sweeps := len(frame.drop_duplicates(_SWEEP[1:]))) > _MOST_SWEEPS:
        raise InputError(
            f"{origin} holds {sweeps:,} sweeps by frequency and supply; the limit is {_MOST_SWEEPS}. Split it."
        )


def _filled_down(table: Table, column: Column | None, is_offset: bool) -> tuple[Reals, Any]:
    """A frequency for each row, an empty cell being a merged one; and the rows whose cell holds something else."""
    if column is None:
        return np.full(len(table.rows), math.nan), False
    values = pd.Series(table.hz(column.index, column.unit, is_offset))
    if values.nunique() <= 1:
        return np.asarray(values.ffill().bfill(), float), False
    return np.asarray(values.ffill(), float), values.isna().to_numpy() & (np.array(table.texts(column.index)) != "")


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


def _conditions(table: Table, candidates: list[int], input_dbm: Reals) -> list[str]:
    labels = [""] * len(table.rows)
    for index in candidates:
        values, _ = Table(table.origin, table.header, table.rows, table.lines).numbers(index)
        cells = [text if math.isnan(x) else f"{x:g}" for text, x in zip(table.texts(index), values, strict=True)]
        texts = pd.Series([cell or None for cell in cells], dtype="string").ffill().fillna("").tolist()  # merged cells
        if _runs_anew(texts, input_dbm):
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
    frequency_hz, no_frequency = _filled_down(table, columns.get("frequency"), False)
    spacing_hz, no_spacing = _filled_down(table, columns.get("spacing"), True)
    input_dbm = np.where(no_frequency | no_spacing, math.nan, input_dbm)
    base = pd.DataFrame(
        {"frequency_hz": frequency_hz, "spacing_hz": spacing_hz, "input_dbm": input_dbm, "flags": flags}
    )
    base["condition"] = _conditions(table, conditions, input_dbm)
    base["title"] = pd.Series(table.captions, dtype=object).reindex(range(count)).ffill().fillna("").astype(str)
    sheet = re.search(r"(?i)\.xls\w \[(.*)\]", origin)
    base["sheet"], base["file"] = sheet[1] if sheet else "", re.sub(r" from line \d+$", "", origin)
    base["no_input"] = drive == "output"
    _limit_sweeps(origin, base)
    if not products:
        _note_unused(imported, table, columns)
        phase = table.numbers(columns["phase"].index)[0] if "phase" in columns else math.nan
        phase = np.degrees(phase) if "phase" in columns and columns["phase"].unit == "rad" else phase
        frames = [base.assign(sweep="compression", line="tone", level_dbm=tones["f1"], phase_deg=phase)]
    else:
        sweep, floor_dbm = ("pim_slope" if is_pim else "two_tone", level("floor") if "floor" in columns else math.nan)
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
        for known_hz in frame["frequency_hz"].unique():
            centre_hz = known_hz if abs(known_hz - centre_hz) < spacing_hz / 10 else centre_hz
        for known_hz in frame["spacing_hz"].unique():
            spacing_hz = known_hz if abs(known_hz - spacing_hz) < spacing_hz / 10 else spacing_hz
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
            no_input=True,
        )
    )
    imported.assume(
        "no-input-level",
        "A trace holds no input level and no pad: levels are as displayed, gain and IIP3 are unknown, and slopes are"
        " against the output.",
    )
