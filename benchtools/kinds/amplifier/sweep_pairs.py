"""Which one-tone sweep goes with which two-tone sweep."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import pandas as pd

from benchtools.fitting.series import known
from benchtools.kinds.amplifier.results import AmplifierResult
from benchtools.readings import STEP_PREFIX


def _sweeps(data: pd.DataFrame, sweep: str) -> list[tuple[AmplifierResult, pd.DataFrame]]:
    """Each sweep's rows, with a result that so far only says where it was taken."""
    groups = data[data["sweep"] == sweep].groupby(["frequency_hz", "spacing_hz", "condition"], sort=False, dropna=False)
    firsts = ((rows.iloc[0], rows) for _, rows in groups)
    return [
        (AmplifierResult(known(first["frequency_hz"]), known(first["spacing_hz"]), first["condition"] or None), rows)
        for first, rows in firsts
    ]


def _go_together(one: AmplifierResult, two: AmplifierResult) -> bool:
    """Whether a one-tone and a two-tone sweep share a place. A file that names no frequency or supply goes with any."""
    apart_hz = abs(one.frequency_hz - two.frequency_hz) if one.frequency_hz and two.frequency_hz else 0.0
    return apart_hz <= (two.spacing_hz or 0.0) and (
        not one.condition or not two.condition or one.condition == two.condition
    )


def sweep_pairs(data: pd.DataFrame) -> Iterator[tuple[AmplifierResult, pd.DataFrame, pd.DataFrame]]:
    """Pair each two-tone sweep with its one-tone sweep; then give the one-tone sweeps that are left.

    Each item is an empty result that names the place, the one-tone rows and the two-tone rows. Either may have none.
    """
    ones, used = dict(_sweeps(data, "compression")), set()
    for two, rows in _sweeps(data, "two_tone"):
        exact = replace(two, spacing_hz=None)
        fitting = [exact] if exact in ones else [one for one in ones if _go_together(one, two)]
        if len(fitting) == 1:
            used.add(fitting[0])
        yield two, ones[fitting[0]] if len(fitting) == 1 else rows[:0], rows
    yield from ((one, rows, rows[:0]) for one, rows in ones.items() if one not in used)


def last_attempts(readings: pd.DataFrame, sweeps: Collection[str]) -> pd.DataFrame:
    """Leave out what was read of these sweeps before they were begun anew, at other levels."""
    place = [readings[name] for name in ("sweep", "frequency_hz", "spacing_hz")]
    number = pd.Series(range(len(readings)), readings.index)
    last_data = number.where(readings["role"] == "data").groupby(place).transform("max")
    is_start = readings["line"].str.startswith("source_") & (readings["role"] == "probe")
    is_start &= readings["sweep"].isin(sweeps) & (number < last_data)
    is_stale = number < number.where(is_start).groupby(place).transform("max")
    return readings[~(is_stale & ~readings["line"].str.startswith(STEP_PREFIX))]
