"""The terms of those figures of an amplifier that are worked out from others."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from benchtools.config.accuracy import Accuracy, Port
from benchtools.estimate import Estimate, Term
from benchtools.kinds.amplifier.results import AmplifierResult
from benchtools.kinds.amplifier.schema import AmplifierProcedure
from benchtools.uncertainty import passed_on

_AGAINST_PSAT = ("lf_tone_db", "lf_total_db", "obo_db", "obo_rule_db")


def port_hz(port: Port, result: AmplifierResult, procedure: AmplifierProcedure) -> float | None:
    return procedure.output_hz(result.frequency_hz) if result.frequency_hz and port == "output" else result.frequency_hz


def _with_terms(result: AmplifierResult, keys: Sequence[str], terms: Sequence[Term]) -> AmplifierResult:
    changes: dict[str, Any] = {
        key: Estimate(value, *getattr(value, "terms", ()), *terms)
        for key in keys
        if (value := getattr(result, key)) is not None
    }
    return replace(result, **changes) if changes else result


def with_derived_terms(result: AmplifierResult, procedure: AmplifierProcedure, accuracy: Accuracy) -> AmplifierResult:
    """Pass the terms of LF and of the backoff on to what follows from them.

    The output's error cancels in both only if Psat was measured too. Where the user stated it, that error is added.
    """
    result = _with_terms(result, ["obo_rule_db"], passed_on(result.lf_total_db, -1))
    result = _with_terms(result, ["output_total_dbm"], passed_on(result.obo_db, -1))
    if not result.is_psat_stated:
        return result
    of_the_output = accuracy.at("output", port_hz("output", result, procedure))
    # An instrument's accuracy is no part of the guard band of a ratio.
    terms = [
        replace(term, adds="to the budget alone") if term.name.endswith("accuracy") else term
        for term in of_the_output
        if term.adds != "to the guard band alone"
    ]
    return _with_terms(result, _AGAINST_PSAT, [*terms, Term.not_included("the stated Psat")])
