"""What a through connection says of the paths and of the set-up's own IM."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from benchtools.arrays import Reals
from benchtools.estimate import COVERAGE_95
from benchtools.findings import Finding
from benchtools.fitting.regression import slope_of
from benchtools.fitting.series import Series, by_line, current
from benchtools.results import Analysis, AtConditions

_NOTABLE_DB = 0.3  # less than this is within the instruments' own accuracy
_MEDIAN_SCATTER = math.sqrt(math.pi / 2)  # over that of a mean


@dataclass(frozen=True)
class ThroughResult(AtConditions):
    """What a through shows at one frequency and spacing."""

    frequency_hz: float
    spacing_hz: float
    tones_hz: tuple[float, ...]
    source_errors_db: tuple[float, ...]
    """More loss than declared, in each tone's path."""
    analyzer_errors_db: tuple[float, ...]
    input_dbm: tuple[float, ...]
    setup_ci_db: tuple[float, ...]
    setup_ci_is_bound: tuple[bool, ...]
    condition: str | None = field(default=None, kw_only=True)
    noise_db: float = 0.0
    """Of each path's whole error, at 95%."""


def analyse_through(readings: pd.DataFrame) -> Analysis:
    """Find each path's error and the set-up's own C/I, at each frequency and spacing.

    Without a meter only each path's sum is known, and its error goes where it errs on the safe side.
    Missing power is laid on the analyzer's path, so that no source is turned up; a surplus on the sources'.
    """
    results, unsplit_db, uneven_db = [], 0.0, 0.0
    data = current(readings)
    for _, rows in data[data["sweep"] == "two_tone"].groupby(["frequency_hz", "spacing_hz"]):
        lines = by_line(rows)
        frequency_hz, spacing_hz = float(rows["frequency_hz"].iloc[0]), float(rows["spacing_hz"].iloc[0])
        if not {"f1", "f2", "im3_lower", "im3_upper"} <= lines.keys():
            continue
        tones, products = [lines["f1"], lines["f2"]], [lines["im3_lower"], lines["im3_upper"]]
        errors_db = np.array([np.nanmedian(tone.input_dbm - tone.level_dbm) for tone in tones])
        uneven_db = max(uneven_db, *map(_unevenness_db, tones))
        here = readings[(readings["frequency_hz"] == frequency_hz) & (readings["spacing_hz"] == spacing_hz)]
        metered = here[here["line"].str.startswith("meter")].drop_duplicates("line", keep="last").sort_values("line")
        if len(metered) == 2:
            sources_db = (metered["input_dbm"] - metered["level_dbm"]).to_numpy()
        else:
            sources_db = errors_db - max(errors_db.min(), 0.0)
            unsplit_db = max(unsplit_db, abs(float(errors_db.min())))
        worse_dbm = np.fmax(*(np.where(side.usable, side.level_dbm, np.nan) for side in products))
        is_bound = np.isnan(worse_dbm)
        ci_db = (tones[0].level_dbm + tones[1].level_dbm) / 2 - np.where(
            is_bound, np.fmax(*(side.level_dbm for side in products)), worse_dbm
        )
        read, low_hz = np.isfinite(ci_db), float(round(frequency_hz - spacing_hz / 2))
        tones_hz = low_hz, low_hz + spacing_hz
        columns = (sources_db, errors_db - sources_db, tones[0].input_dbm[read], ci_db[read], is_bound[read])
        sources, analyzers, inputs, ratios, bounds = (tuple(each.tolist()) for each in columns)
        noise_db = max(map(_noise_db, tones))
        results.append(
            ThroughResult(frequency_hz, spacing_hz, tones_hz, sources, analyzers, inputs, ratios, bounds, noise_db)
        )
    message = (
        f"The paths are {unsplit_db:.1f} dB from their declared sum, and without a power meter nobody can tell which"
        " one. Gain will be right, but absolute levels such as OIP3 may be off by as much. Add a meter, or measure the"
        " pad."
    )
    warnings = [Finding("paths-unsplit", message)] if unsplit_db > _NOTABLE_DB else []
    message = (
        f"A tone's path changes by {uneven_db:.1f} dB with the level, as when a source's attenuator is off, so no one"
        " correction holds for all levels. Check the source with a power meter."
    )
    warnings += [Finding("level-step", message)] if uneven_db > 2 * _NOTABLE_DB else []
    return Analysis(tuple(results), tuple(warnings))


def _noise_db(tone: Series) -> float:
    """Give the 95% half-width of the median of a through's loss over its levels."""
    losses_db, noises_db = (tone.input_dbm - tone.level_dbm)[tone.usable], tone.sigma_db[tone.usable]
    if not len(losses_db):
        return 0.0
    each_db = max(float(losses_db.std()), float(np.median(noises_db)))
    return COVERAGE_95 * _MEDIAN_SCATTER * each_db / math.sqrt(len(losses_db))


def _unevenness_db(tone: Series) -> float:
    """Give how far a through's loss differs between levels, beyond what their noise explains."""
    losses_db, noises_db = (tone.input_dbm - tone.level_dbm)[tone.usable], 3 * tone.sigma_db[tone.usable]
    return float(np.max(losses_db - noises_db) - np.min(losses_db + noises_db)) if tone.usable.any() else 0.0


def setup_ci_db(through: ThroughResult, input_dbm: Reals) -> Reals | None:
    """Give the set-up's own C/I at these levels. None if the through showed no product at any level.

    With no DUT's gain behind them the products sink into the noise early. They are still there, so they are
    carried on at the slope that they showed, up to the cubic's; and they are under what the noise could hide.
    """
    x, ci_db, seen = np.array(through.input_dbm), np.array(through.setup_ci_db), ~np.array(through.setup_ci_is_bound)
    if not seen.any():
        return None
    lowest_dbm, highest_dbm = x[seen][[0, -1]]
    fall = -slope_of(x[seen], ci_db[seen])[0] if highest_dbm - lowest_dbm > 1.9 else 0.0
    beyond_db = np.clip(input_dbm, lowest_dbm, highest_dbm) - input_dbm
    carried_db = np.interp(input_dbm, x[seen], ci_db[seen]) + np.clip(fall, 0, 2) * beyond_db
    return np.asarray(np.where(beyond_db > 0, np.maximum(carried_db, np.interp(input_dbm, x, ci_db)), carried_db))
