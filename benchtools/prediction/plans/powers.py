"""The backoff, and each carrier's share, for the best worst margin over what the carriers need.

Power taken from a carrier with margin to spare helps all the others, so at the best all margins are equal. That leaves
one number to search for, the total.
"""

import math
from dataclasses import dataclass

import numpy as np

from benchtools.errors import InputError
from benchtools.prediction.channels import drive_for
from benchtools.prediction.plans.carriers import CarrierPlan
from benchtools.prediction.plans.judging import Judge

_EQUAL_DB = 0.004  # margins that are this near each other
_MOST_ROUNDS = 12  # of evening them out; each leaves about a third of their spread
_COARSE_DB = 2.0
_FINEST_DB = 0.015
_DEEPEST_DB = 150.0  # under Psat
_PAST_THE_BEST_DB = 4.0  # once the margin has fallen this far, noise rules, and less power only lowers it
_AT_THE_LIMIT_DB = 0.1
DECIMALS = 2
"""Of a level that is written."""


@dataclass(frozen=True)
class Shared:
    plan: CarrierPlan
    margin_db: float
    """The worst. It is minus infinity for a plan beyond the drive that was measured."""


def is_within_the_drive(judge: Judge, plan: CarrierPlan) -> bool:
    """Say whether the device delivers a plan, with peaks that are no higher than those that it was measured with."""
    try:
        peak_dbm = drive_for(judge.device, plan.load).peak_dbm
    except InputError:
        return False
    return judge.device.measured_peak_dbm is None or peak_dbm <= judge.device.measured_peak_dbm


def is_drive_limited(judge: Judge, plan: CarrierPlan) -> bool:
    return not is_within_the_drive(judge, plan.at_total(plan.total_dbm + _AT_THE_LIMIT_DB))


def evened(judge: Judge, plan: CarrierPlan, rounds: int = _MOST_ROUNDS) -> Shared:
    """Share the plan's total so that all margins are equal. Gives the best that was seen on the way."""
    best, total_dbm = Shared(plan, -math.inf), plan.total_dbm
    for _ in range(rounds):
        if not is_within_the_drive(judge, plan):
            break
        margins_db = judge.margins_db(plan)
        best = max(best, Shared(plan, float(margins_db.min())), key=lambda each: each.margin_db)
        if np.ptp(margins_db) < _EQUAL_DB:
            break
        # A carrier's own products rise with it, so a whole step would fall short. It never overshoots.
        plan = plan.with_levels(plan.levels_dbm - margins_db).at_total(total_dbm)
    return best


def _coarsely(judge: Judge, plan: CarrierPlan) -> Shared:
    """Come down from Psat, with each carrier's share as noise alone would have it."""
    assert judge.device.psat_dbm is not None
    plan = plan.with_levels(plan.needed_db + 10 * np.log10(plan.bandwidths_hz))
    best = Shared(plan, -math.inf)
    for backoff_db in np.arange(_FINEST_DB, _DEEPEST_DB, _COARSE_DB).tolist():
        tried = evened(judge, plan.at_total(judge.device.psat_dbm - backoff_db), rounds=2)
        if tried.margin_db < best.margin_db - _PAST_THE_BEST_DB:
            break
        best = max(best, tried, key=lambda each: each.margin_db)
    if best.margin_db == -math.inf:
        raise InputError("No level of this plan lies within the drive that was measured. Check --psat and the device.")
    return best


def best_powers(judge: Judge, plan: CarrierPlan, is_near: bool = False) -> CarrierPlan:
    """Choose the total and the shares. `is_near` says that the plan's own total is within a decibel of the best."""
    best = evened(judge, plan if is_near else _coarsely(judge, plan).plan)
    step_db = _COARSE_DB / 2
    while step_db > _FINEST_DB:
        for signed_db in (-step_db, step_db):
            if (tried := evened(judge, best.plan.at_total(best.plan.total_dbm + signed_db))).margin_db > best.margin_db:
                best = tried
                break
        step_db /= 2
    return best.plan


def as_written(plan: CarrierPlan) -> CarrierPlan:
    """Round the levels down, so that they stay within the drive."""
    return plan.with_levels(np.floor(plan.levels_dbm * 10**DECIMALS) / 10**DECIMALS)
