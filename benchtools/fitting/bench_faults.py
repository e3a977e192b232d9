"""What the engine's checks say of the bench: drift, spurs, unequal tones, the sources' IM and the attenuator's steps.

It is worked out from a run's readings alone, in the same way for every kind.
"""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from benchtools.findings import Finding
from benchtools.fitting.series import KEY
from benchtools.readings import BLANK_PREFIX, FREQUENCY_DRIFT, IMBALANCE, NOTABLE_IMBALANCE_DB, SOURCE_IMD, STEP_PREFIX
from benchtools.units import format_hz

CLEAR_OF_SPUR_DB = 20.0
"""A spur this far under a product moves it by 0.04 dB as a power, and by under 1 dB even if it is coherent."""
_DRIFT_DB = 0.15  # a generator and an analyzer that have warmed up hold their levels better than this
_PRODUCT_DRIFT_DB = 1.0  # PIM itself wanders by some tenths
_NO_VERDICT_DB = 0.3  # beyond this, which of the gains is the DUT's is no longer known
_PLACE = ["sweep", "frequency_hz", "spacing_hz"]


@dataclass(frozen=True)
class Drift:
    """A line that read differently the second time."""

    change_db: float
    sweeps: frozenset[tuple[str, float]]
    """Those that took data between the two readings, each with its frequency."""


@dataclass(frozen=True)
class BenchFaults:
    warnings: tuple[Finding, ...] = ()
    drifts: tuple[Drift, ...] = ()
    imbalances_db: dict[float, float] = field(default_factory=dict)
    """By frequency: how far apart the tones came out. The input may have been off by as much."""
    source_ci_db: float | None = None
    """The C/I of products that kept pace with the fundamentals."""
    voiding: tuple[str, ...] = ()
    """The codes of those warnings that leave no result fit to judge."""

    def drift_db(self, frequency_hz: float | None) -> float:
        """Give the largest change of the path while this frequency was measured."""
        here = (each for each in self.drifts if any(hz == frequency_hz for _, hz in each.sweeps))
        return max((abs(each.change_db) for each in here), default=0.0)

    def doubt_of(self, frequency_hz: float | None, rests_on_the_input: bool) -> str | None:
        """Give the code of a warning that makes a figure at this frequency unfit to judge, if there is one."""
        if self.voiding:
            return self.voiding[0]
        if self.drift_db(frequency_hz) > _NO_VERDICT_DB:
            return "drift"
        is_unequal = self.imbalances_db.get(frequency_hz or 0.0, 0.0) > NOTABLE_IMBALANCE_DB
        return "tone-imbalance" if rests_on_the_input and is_unequal else None


def find_faults(readings: pd.DataFrame) -> tuple[pd.DataFrame, BenchFaults]:
    """Give the readings, in which any product that a spur may have lifted is now an upper bound, and the faults."""
    readings, warnings = _without_spurs(readings)
    checks, voiding = readings[readings["role"] == "check"], []
    if drifts := _drifts(readings):
        change_db = max((each.change_db for each in drifts), key=abs)
        message = (
            f"A line that was read again had moved by {change_db:+.2f} dB, and results may be off by as much. Look for"
            " a loose cable, or allow a longer warm_up."
        )
        warnings.append(Finding("drift", message))
    sources = checks[checks["line"] == SOURCE_IMD]
    source_ci_db = -float(sources["level_dbm"].max()) if len(sources) else None
    if (sources["flags"] == "source-im").any():
        message = (
            f"With the drive turned down, the products stay {source_ci_db:.0f} dB under the tones, so the sources make"
            " them, and they spoil the DUT's. Put an isolator or a pad on each source, and check with `through`."
        )
        warnings.append(Finding("source-im", message))
        voiding.append("source-im")
    if (checks["line"] == FREQUENCY_DRIFT).any():
        message = (
            "The tones drifted so fast that a product may have been missed. Lock all instruments to one reference."
        )
        warnings.append(Finding("off-frequency", message))
        voiding.append("off-frequency")
    imbalances = checks[checks["line"] == IMBALANCE]
    imbalances_db = {
        float(str(hz)): float(db) for hz, db in imbalances.groupby("frequency_hz")["level_dbm"].max().items()
    }
    return readings, BenchFaults(tuple(warnings), tuple(drifts), imbalances_db, source_ci_db, tuple(voiding))


def _drifts(readings: pd.DataFrame) -> list[Drift]:
    """Compare each `recheck` with the latest reading of the same line before it: a data reading, or else a probe's."""
    if not (readings["role"] == "recheck").any():
        return []
    rows = readings.reset_index(drop=True).rename_axis("row").reset_index()
    is_data = rows["role"] == "data"
    pairs = rows[rows["role"] == "recheck"].merge(
        rows[is_data | (rows["role"] == "probe")], on=KEY, suffixes=("", "_0")
    )
    pairs = pairs[pairs["row_0"] < pairs["row"]].assign(is_probe=pairs["role_0"] == "probe")
    pairs = pairs.sort_values(["is_probe", "row_0"], ascending=[False, True]).drop_duplicates("row", keep="last")

    change_db = pairs["level_dbm"] - pairs["level_dbm_0"]
    allowed_db = np.where(pairs["line"].str.startswith("im"), _PRODUCT_DRIFT_DB, _DRIFT_DB)
    noise_db = np.hypot(pairs["uncertainty_db"].fillna(0.0), pairs["uncertainty_db_0"].fillna(0.0))
    is_open = np.where(change_db > 0, pairs["bound"], pairs["bound_0"])  # an upper bound proves nothing that way
    moved = pairs[(change_db.abs() > allowed_db + 3 * noise_db) & ~is_open]

    drifts = []
    for first, last, moved_db in zip(moved["row_0"], moved["row"], change_db[moved.index], strict=True):
        between = rows[is_data & (rows["row"] >= first) & (rows["row"] < last)]
        drifts.append(Drift(float(moved_db), frozenset(zip(between["sweep"], between["frequency_hz"], strict=True))))
    return drifts


def _without_spurs(readings: pd.DataFrame) -> tuple[pd.DataFrame, list[Finding]]:
    is_blank = np.array([line.startswith(BLANK_PREFIX) for line in readings["line"].tolist()], bool)
    is_lifted, warnings = pd.Series(False, readings.index), []
    for _, blank in readings[is_blank & ~readings["bound"]].iterrows():
        is_here = (readings[_PLACE] == blank[_PLACE]).all(axis=1) & (readings["role"] == "data")
        is_here &= readings["line"] == blank["line"].removeprefix(BLANK_PREFIX)
        is_near = is_here & (readings["level_dbm"] < blank["level_dbm"] + CLEAR_OF_SPUR_DB)
        if (is_near & ~is_lifted).any():
            message = (
                f"With RF off there is a signal of {blank['level_dbm']:.1f} dBm at the product at"
                f" {format_hz(round(blank['line_hz']))}. Readings within {CLEAR_OF_SPUR_DB:g} dB of it are only upper"
                " bounds. Move a tone a little."
            )
            warnings.append(Finding("spur", message, (float(blank["frequency_hz"]), None, None)))
        is_lifted |= is_near
    return (readings.assign(bound=readings["bound"] | is_lifted) if warnings else readings), warnings


def step_residue_db(readings: pd.DataFrame, frequency_hz: float | None) -> float:
    """Give the standard uncertainty of the attenuator's steps that lie between the data readings at one frequency.

    A step that all of them rest on moves them alike, and belongs to the analyzer's absolute accuracy.
    """
    if not any(line.startswith(STEP_PREFIX) for line in readings["line"].tolist()):
        return 0.0
    here = readings[readings["frequency_hz"] == frequency_hz]
    is_data = here["role"] == "data"
    is_before_data = is_data[::-1].cummax()[::-1]
    rows = here[here["line"].str.startswith(STEP_PREFIX) & (here["role"] == "check") & is_before_data]
    starts_db = pd.to_numeric(rows["line"].str.removeprefix(STEP_PREFIX), errors="coerce")
    steps = dict(zip(rows["attenuation_db"], zip(starts_db, rows["uncertainty_db"], strict=True), strict=True))
    chains = []
    for setting_db in here.loc[is_data, "attenuation_db"].dropna().unique():
        chain: set[float] = set()
        while setting_db in steps and setting_db not in chain:
            chain.add(setting_db)
            setting_db = steps[setting_db][0]
        chains.append(chain)
    between = set.union(*chains) - set.intersection(*chains) if chains else set()
    return math.hypot(*(steps[setting_db][1] for setting_db in between))
