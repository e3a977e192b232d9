"""IM3 at one level, as a data sheet gives it, and the power that a backoff is counted from."""

from dataclasses import replace

import pandas as pd

from benchtools.config.accuracy import Accuracy, Port
from benchtools.estimate import Estimate, Term
from benchtools.fitting.compression import analyse_compression
from benchtools.fitting.screening import OWN_READINGS
from benchtools.fitting.series import by_line, current
from benchtools.kinds.amplifier.derived import port_hz
from benchtools.kinds.amplifier.results import AmplifierResult
from benchtools.kinds.amplifier.schema import AmplifierProcedure
from benchtools.readings import STEEPNESS_LINES, UNREACHED, Reading
from benchtools.units import TWO_TONES_DB

_CUBIC_DB_PER_DB = 2.0  # how far IM3 in dBc moves with the level
REFERENCES = {"p1db": "P1dB", "psat": "Psat"}


def reference_in(reference: str, readings: list[Reading]) -> float | None:
    """Give the output P1dB or the Psat that a sweep of one tone shows, if it does."""
    rows = [vars(each) for each in readings if each.line != UNREACHED]
    found = analyse_compression(OWN_READINGS.one_tone(by_line(current(pd.DataFrame(rows)))["tone"])) if rows else None
    return None if found is None else found.p1db_out_dbm if reference == "p1db" else found.psat_dbm


def with_im3_at_its_level(
    result: AmplifierResult, procedure: AmplifierProcedure, accuracy: Accuracy, rows: pd.DataFrame
) -> AmplifierResult:
    """Say how far the tones were backed off, and give IM3 the terms for all that is open in its level.

    `rows` are those of its frequency and spacing. Without a measured steepness, that of a cubic stage stands.
    """
    table, reference = procedure.two_tone, procedure.measured_reference
    if table is None or result.spot_tone_dbm is None:
        return result
    port: Port = "input" if table.output is None and table.backoff is None else "output"
    steepness = max([_CUBIC_DB_PER_DB, *rows.loc[rows["line"] == STEEPNESS_LINES[port], "level_dbm"].tail(1)])
    # Where the reference was measured, the analyzer's error is in it too, and cancels.
    terms = [] if reference else accuracy.at(port, port_hz(port, result, procedure))
    wanted_dbm = table.output
    if table.backoff is not None:
        reference_dbm = procedure.stated_reference_dbm
        reference_dbm = (
            {"p1db": result.p1db_out_dbm, "psat": result.psat_dbm}[reference] if reference else reference_dbm
        )
        if reference_dbm is None:
            return replace(result, im3_dbc=None)
        result = replace(result, backoff_db=float(reference_dbm) - result.spot_tone_dbm - TWO_TONES_DB)
        wanted_dbm = reference_dbm - table.backoff - TWO_TONES_DB
        terms += reference_dbm.belonging_to("the reference").terms if isinstance(reference_dbm, Estimate) else ()
    if wanted_dbm is not None and result.spot_tone_dbm is not None:
        terms.append(Term("the held level", 0.0, wanted_dbm - result.spot_tone_dbm, "in full", "rectangular"))
    if result.im3_dbc is None:
        return result
    return replace(result, im3_dbc=result.im3_dbc.widened(*(each.times(steepness) for each in terms)))
