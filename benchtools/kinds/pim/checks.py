"""What makes a PIM test a broken one, which neither passes nor fails a part."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from benchtools.estimate import Rule, Term
from benchtools.findings import Finding
from benchtools.fitting.bench_faults import BenchFaults
from benchtools.fitting.screening import OWN_READINGS, Screening
from benchtools.kinds.pim.results import PimResult
from benchtools.prediction.load import Load
from benchtools.results import UNFINISHED_TEST
from benchtools.units import Band

CHECK_MARGIN_DB = 10.0  # the usual rule for a residual: this far under the limit
STANDARD_WITHIN_DB = 3.0  # the tolerance that makers give a PIM standard
UNKNOWN_RESIDUAL = Finding(
    "residual-pim",
    "The set-up's residual PIM is unknown, so no part can pass. Fit a low-PIM load and run the `residual` procedure.",
)
_RISE_DB = 6.0  # a residual repeats better than this when its connectors are mated again
_OUTSIDE_SIGNAL_DB = 13.0  # a signal this far under a product adds 0.2 dB to it
_SAME_PRODUCT_HZ = 50e3  # more than a product drifts in a run, and less than any step of a swept test
USUAL_LIMIT_DBC = -150.0  # the commonest limit for a part at 2 x 43 dBm
_WHOLE = "whole bench: "
_SPOILERS = {
    "overload": ({"overload"}, "The analyzer was overloaded during the test. Check the receive filter."),
    "unlevelled": (
        {"unlevelled", "carriers-wrong"},
        "A carrier was off its level during the test. Check the boosters.",
    ),
    "record-gap": ({"gap"}, "A fault cut a gap into the record, where a tap may have fallen. Test again."),
}


@dataclass(frozen=True)
class Residual:
    """The set-up's own PIM at one level of the tones."""

    level_dbm: float
    power_dbm: float
    """The tones' level that it holds for."""

    def at_dbm(self, power_dbm: np.ndarray) -> np.ndarray:
        """Give the most that it can be at other tone levels. Its slope is unknown, so it falls 1:1 and rises 3:1."""
        change_db = power_dbm - self.power_dbm
        return np.asarray(self.level_dbm + np.where(change_db > 0, 3.0, 1.0) * change_db)


@dataclass(frozen=True)
class PimOptions:
    """What a PIM reading is judged against."""

    complete: bool = True
    limit_dbm: float | None = None
    requirement: tuple[Load, Band, float] | None = None
    """A system's carriers, its receive band, and the C/I in dB that it needs there."""
    expected_dbm: float | None = None
    residual: Residual | None = None
    standard_error_db: float | None = None
    """How far the last check on a known PIM source read from its rating."""
    rule: Rule = "guard-band"
    carrier_terms: Sequence[Term] = ()
    receiver_terms: Sequence[Term] = ()
    """With `carrier_terms`, the errors of the levels at the part's port. A file's readings have none."""
    faults: BenchFaults = field(default_factory=BenchFaults)
    screening: Screening = OWN_READINGS
    logged: pd.DataFrame | None = None
    """The rows of the controls that a time record has logged."""


def evidence_of_life(readings: pd.DataFrame, judged: pd.DataFrame, options: PimOptions) -> tuple[str, ...]:
    """List, in words, the signs that the carriers and the receiver worked, as a dead bench also reads no PIM."""
    blanks = readings[readings["line"] == "carriers_off"]
    if blanks.empty:
        return ()
    steady, after = judged[judged["sweep"] != "pim_time"], readings[readings["line"].str.startswith("after_")]

    def shows(rows: pd.DataFrame) -> bool:
        return bool(rows.loc[~rows["bound"], "level_dbm"].max() > blanks["level_dbm"].max() + 3)

    standard_db = options.standard_error_db
    found = {
        "the sources report RF on and no fault": steady["flags"].str.contains("source-status").all(),
        "the power meter read the carriers": steady["flags"].str.contains("metered").all(),
        f"{_WHOLE}a product came and went with the carriers": shows(steady) and (after.empty or shows(after)),
        f"{_WHOLE}both carriers leaked through the filter, alike before and after": (
            readings.loc[readings["flags"] == "leak-steady", "line"].nunique() == 2
        ),
        f"{_WHOLE}a known PIM standard read within 3 dB": (
            standard_db is not None and abs(standard_db) <= STANDARD_WITHIN_DB
        ),
    }
    return tuple(text for text, holds in found.items() if holds)


def spoiling_faults(readings: pd.DataFrame, options: PimOptions) -> list[Finding]:
    """Find the faults that make any reading worthless, a standard's too."""
    found = []
    flags = {flag for text in readings.loc[readings["role"] != "probe", "flags"].unique() for flag in text.split()}
    if not options.complete:
        found.append(UNFINISHED_TEST)
    for code, (causes, message) in _SPOILERS.items():
        if flags & causes:
            found.append(Finding(code, message))
    if doubt := options.faults.doubt_of(None, False) or ("drift" if _has_fallen(options.faults) else None):
        found.append(Finding("not-judged", f"The warning '{doubt}' puts the test in doubt, so it judges nothing."))
    return found


def _has_fallen(faults: BenchFaults) -> bool:
    """Say whether the product that stands in for unseen carriers read lower at the end, as after a loss in the path."""
    return any(each.change_db < 0 for each in faults.drifts)


def outside_signal(result: PimResult, readings: pd.DataFrame) -> list[Finding]:
    """Warn if something that is there with the carriers off may be a notable part of the worst reading."""
    blanks = readings[(readings["line"] == "carriers_off") & ~readings["bound"]]
    near_dbm = blanks.loc[(blanks["line_hz"] - (result.pim_hz or 0.0)).abs() < _SAME_PRODUCT_HZ, "level_dbm"]
    if near_dbm.empty or result.pim_dbm is None or near_dbm.max() < result.pim_dbm - _OUTSIDE_SIGNAL_DB:
        return []
    message = (
        f"With the carriers off there is a signal of {near_dbm.max():.1f} dBm at the product, which therefore reads too"
        " high. Shield the set-up, or move a tone a little."
    )
    return [Finding("spur", message)]


def bench_faults(result: PimResult, readings: pd.DataFrame, options: PimOptions) -> list[Finding]:
    """Give those faults, and the want of any sign of life, without which a low reading says nothing."""
    found = spoiling_faults(readings, options)
    # A generator's status says nothing of a booster, and a disconnected analyzer still shows noise.
    if options.complete and not any(text.startswith(_WHOLE) for text in result.evidence):
        message = (
            "Nothing shows that the carriers and the receiver were alive. Check the boosters and cables, then run"
            " `standard` on a known PIM source."
        )
        found.append(Finding("no-evidence", message))
    return found


def high_residual(result: PimResult, options: PimOptions) -> list[Finding]:
    """Give the warning for a `residual` run that looks like a part's PIM, and not a load's."""
    assert result.pim_dbm is not None and result.pim_dbc is not None and result.power_dbm is not None
    before_dbm = float(options.residual.at_dbm(np.array(result.power_dbm))) if options.residual else math.inf
    limit_dbm = result.power_dbm + USUAL_LIMIT_DBC if options.limit_dbm is None else options.limit_dbm
    if result.pim_is_upper_bound:
        return []
    if result.pim_dbm > before_dbm + _RISE_DB:
        symptom = f"is {result.pim_dbm - before_dbm:.0f} dB above the one that was last measured or declared"
    elif result.pim_dbm > limit_dbm - CHECK_MARGIN_DB:
        symptom = f"lets no part pass a limit under {result.pim_dbc + CHECK_MARGIN_DB:.0f} dBc"
    else:
        return []
    message = (
        f"This residual, {result.pim_dbm:.1f} dBm, {symptom}. Is a part still connected, or a connector loose? It is"
        " kept as measured: fit the low-PIM load alone, and run `residual` again."
    )
    return [Finding("residual-high", message)]


def failed_checks(result: PimResult, judged: pd.DataFrame, options: PimOptions) -> list[Finding]:
    """Find why the bench cannot judge this limit: its residual, its level with the carriers off, or its standard."""
    assert result.limit_dbm is not None and result.pim_dbm is not None
    allowed_dbm, found = result.limit_dbm - CHECK_MARGIN_DB + 1e-9, []
    if result.residual_dbm is None:
        found.append(UNKNOWN_RESIDUAL)
    elif result.residual_dbm > allowed_dbm:
        message = (
            f"The set-up's residual, {result.residual_dbm:.1f} dBm, is less than 10 dB under the limit. Clean and"
            " torque the connectors, then run `residual`."
        )
        found.append(Finding("residual-pim", message))
    if result.carriers_off_dbm is not None and result.carriers_off_dbm > allowed_dbm:
        code = "noise-floor" if result.carriers_off_dbm < judged["floor_dbm"].min() else "outside-signal"
        message = (
            f"With the carriers off the receiver reads {result.carriers_off_dbm:.1f} dBm, less than 10 dB under the"
            " limit. Shield the set-up, move the tones, or add a preamplifier."
        )
        found.append(Finding(code, message))
    if options.standard_error_db is not None and abs(options.standard_error_db) > STANDARD_WITHIN_DB:
        found.append(
            Finding(
                "standard-failed",
                f"The PIM standard last read {options.standard_error_db:+.1f} dB from its rating. Mend the bench, and"
                " run `standard` again.",
            )
        )
    return found
