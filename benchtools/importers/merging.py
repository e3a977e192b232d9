"""How the sweeps of several tables, sheets and files belong together."""

import math
import re

import numpy as np
import pandas as pd

from benchtools.importers.imported import SWEEP, Imported, limit_sweeps, runs_anew
from benchtools.importers.trace_lines import tone_inputs_dbm
from benchtools.readings import complete_frame
from benchtools.units import HERTZ

_REPEATS_AGREE_DB = 0.5


def infer_inputs(imported: Imported) -> None:
    """Give two-tone readings with no input level one from the one-tone sweep, as one model is fitted to both."""
    frame = pd.concat([complete_frame(f).assign(no_input=f["no_input"]) for f in imported.frames], ignore_index=True)
    one_tone = frame[frame["sweep"] == "compression"]
    without = frame[frame["no_input"] & (frame["sweep"] == "two_tone")]
    inferred = 0
    for _, rows in without.groupby(SWEEP, dropna=False):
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
        imported.warnings = [w for w in imported.warnings if w.code != "no-input-level" or inferred < len(without)]
        imported.assume(
            "inferred-input",
            "The two-tone readings have no input level, so it was worked out from the one-tone sweep. That holds only"
            " if both give the output at the DUT's port, with any pad allowed for.",
        )


def _frequency_in(title: str) -> float:
    found = re.findall(r"(?<![\d.,])(\d+(?:\.\d+)?) ?([kmg]hz)", title.lower())
    if unit_first := re.search(r"([kmg]hz)\W* (\d+(?:\.\d+)?)$", title.lower()):
        found = found or [(unit_first[2], unit_first[1])]
    is_carrier = len(found) == 1 and not re.search(r"(?i)spacing|delta|offset|separation|bw", title)
    return round(float(found[0][0]) * HERTZ[found[0][1]]) if is_carrier else math.nan


def _place_one_tone_sweeps(imported: Imported, frame: pd.DataFrame) -> None:
    """Give a one-tone sweep that has no frequency the one in its title, or warn that it serves for all.

    This is done only beside two-tone sweeps at several frequencies.
    """
    unplaced = frame[(frame["sweep"] == "compression") & frame["frequency_hz"].isna()]
    if unplaced.empty or frame.loc[frame["sweep"] == "two_tone", "frequency_hz"].nunique() < 2:
        return
    for names, rows in unplaced.groupby(["title", "sheet", "file"]):
        if named_hz := [hz for hz in map(_frequency_in, map(str, names)) if not math.isnan(hz)]:
            frame.loc[rows.index, "frequency_hz"] = named_hz[0]
        else:
            imported.assume(
                "assumed-frequency",
                f"{rows['file'].iloc[0]}: the one-tone sweep names no frequency, and its gain and Psat were taken for"
                " all. If they hold for one alone, add a frequency column.",
            )


def apart_by_title(imported: Imported, frame: pd.DataFrame) -> pd.DataFrame:
    """Set apart, by their titles or their sheets' or files' names, the sweeps that no column tells apart."""
    for key in ("title", "sheet", "file"):
        for _, rows in frame.groupby(SWEEP, dropna=False, sort=False):
            if not runs_anew(rows[key], rows["input_dbm"]):
                continue
            titles = rows[key].unique()
            named_hz = {title: _frequency_in(title) for title in titles}
            if rows["frequency_hz"].isna().all() and pd.Series(named_hz).nunique() == len(titles):
                frame.loc[rows.index, "frequency_hz"] = rows[key].map(named_hz)
            elif key != "file":  # files of one DUT are repeats, unless their names give frequencies
                frame.loc[rows.index, "condition"] = (rows["condition"] + ", " + rows[key]).str.strip(", ")
    sheets_hz = pd.Series({name: _frequency_in(name) for name in frame["sheet"].unique()})
    if sheets_hz.nunique() == 1 and frame["frequency_hz"].isna().all():  # it sets nothing apart, but is worth keeping
        frame["frequency_hz"] = frame["sheet"].map(sheets_hz)
    _place_one_tone_sweeps(imported, frame)
    limit_sweeps(frame["file"].iloc[0], frame)
    for _, rows in frame.groupby(SWEEP, dropna=False, sort=False):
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
