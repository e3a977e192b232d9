"""The warning for a C/I that does not fall steadily with the level, so that the advice could jump."""

from collections.abc import Callable

import numpy as np

from benchtools.findings import Finding

NEAR_DB = 2.0
_RECOVERY_DB = 0.5
_STEP_DB = 1.0
_WALK_DB = 5.0  # C/I falls by less than this for each dB

Look = Callable[[float], tuple[float, float]]
"""From an input level to the output level and the C/I there."""


def _walk(look: Look, start_dbm: float, stop_dbm: float, target_db: float) -> list[tuple[float, float]]:
    """Sample the output and C/I from `start_dbm` upward, in steps that are small only where C/I is near the target."""
    found = []
    while start_dbm < stop_dbm:
        found.append(look(start_dbm))
        start_dbm += float(np.clip((abs(found[-1][1] - target_db) - NEAR_DB) / _WALK_DB, _STEP_DB, 10))
    return found


def ci_dips(
    look: Look, range_dbm: tuple[float, float], advised_dbm: float, target_db: float, psat_dbm: float | None, name: str
) -> list[Finding]:
    """Warn of a dip that comes near the target below the advised input, or that sets the advice from just above it."""

    def named(output_dbm: float) -> str:
        return f"{output_dbm:.1f} dBm of output" + (
            "" if psat_dbm is None else f" ({psat_dbm - output_dbm:.1f} dB of backoff)"
        )

    advice, below = named(look(advised_dbm)[0]), _walk(look, range_dbm[0], advised_dbm, target_db)
    for index, (output_dbm, ci_db) in sorted(enumerate(below), key=lambda each: each[1][1]):
        is_dip = max(later_db for _, later_db in below[index:]) > ci_db + _RECOVERY_DB
        if is_dip and ci_db < target_db + NEAR_DB:
            message = (
                f"{name} dips to {ci_db:.1f} dB at {named(output_dbm)}, and recovers before the advised {advice}."
                f" Another unit, spacing or temperature may miss {target_db:g} dB in that dip."
            )
            return [Finding("ci-dip", message)]
    above = _walk(look, advised_dbm + _STEP_DB / 2, range_dbm[1], target_db)
    lowest_db = np.minimum.accumulate([ci_db for _, ci_db in above])
    again = [i for i, (_, ci_db) in enumerate(above) if ci_db >= max(target_db, lowest_db[i] + _RECOVERY_DB)]
    if not again:
        return []
    message = (
        f"The advised {advice} is set by a dip of {name} to {lowest_db[again[-1]]:.1f} dB. Above it, {target_db:g} dB"
        f" holds again up to about {named(above[again[-1]][0])}, but only a load that stays there could use it."
    )
    return [Finding("ci-dip", message)]
