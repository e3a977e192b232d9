"""Measured multi-carrier C/I, with the prediction over it."""

import numpy as np

from benchtools.estimate import half_width_of
from benchtools.kinds.multicarrier.results import MulticarrierResult
from benchtools.reports.plotting import BLUE, GREEN, GREY, ORANGE, Plot, finished, new_axes
from benchtools.reports.section import Section, View, number, row
from benchtools.results import converted
from benchtools.uncertainty import spread_in_words
from benchtools.units import format_hz


def section(found: MulticarrierResult) -> Section:
    columns = {
        "input_total_dbm": "in, dBm",
        "output_total_dbm": "out, dBm",
        "obo_db": "OBO, dB",
        "ci_notch_db": "notch, dB",
        "ci_db": "C/I, dB" if found.layout == "notch" else "f1+f2-f3, dB",
        "predicted_ci_db": "predicted",
        "difference_db": "difference",
        "ci_2f1_f2_db": "2f1-f2, dB",
        "predicted_ci_2f1_f2_db": "predicted",
    }
    columns = {
        key: title for key, title in columns.items() if any(getattr(point, key) is not None for point in found.points)
    }
    table = [
        [
            *(number(getattr(point, key)) for key in columns),
            spread_in_words(budget) if (budget := point.uncertainty.get("ci_db")) else "-",
        ]
        for point in found.points
    ]
    differences_db = [abs(point.difference_db) for point in found.points if point.difference_db is not None]
    headline = (
        f"Measured C/I is within {max(differences_db):.2f} dB of the two-tone prediction"
        if differences_db
        else "Measured multi-carrier C/I"
    )
    rows = [
        ("Phase realisations", str(max((point.draws for point in found.points), default=0))),
        row("Notch bias", found.notch_bias_db, "dB", note="taken off, to give C/I under the full load"),
        row("Source's own C/I", found.source_ci_db, "dB"),
    ]
    return Section(
        f"{found.carriers} carriers at {format_hz(found.frequency_hz)}{converted(found)}, {found.layout}",
        headline,
        rows,
        [*columns.values(), "uncertainty of C/I"],
        table,
    )


def _plot(result: MulticarrierResult) -> Plot:
    points = [point for point in result.points if point.ci_db is not None]
    by_backoff = points[0].obo_db is not None
    axes = new_axes("Output backoff from Psat (dB)" if by_backoff else "Total output (dBm)", "C/I (dB)")

    def column(name: str) -> np.ndarray:
        return np.array([getattr(point, name) for point in points], float)

    x = column("obo_db" if by_backoff else "output_total_dbm")
    halves_db = [half_width_of(point.ci_db) for point in points]
    axes.errorbar(
        x, column("ci_db"), halves_db, fmt="o", color=BLUE, markersize=4, capsize=3, label="measured, with its interval"
    )
    for name, style, colour, text in (
        ("predicted_ci_db", "-", ORANGE, "predicted from two tones"),
        ("ci_notch_db", "x", GREY, "as read in the notch"),
        ("ci_2f1_f2_db", "s", GREEN, "2f1-f2, measured"),
        ("predicted_ci_2f1_f2_db", "--", ORANGE, "2f1-f2, predicted"),
    ):
        if np.isfinite(column(name)).any():
            axes.plot(x, column(name), style, color=colour, markersize=4, linewidth=1, label=text)
    return finished(
        axes, "Multi-carrier C/I" + (" of one triple beat." if result.layout == "golomb" else " at the band's centre.")
    )


VIEW = View(
    MulticarrierResult,
    section,
    lambda result, _: [_plot(result)] if any(p.ci_db for p in result.points) else [],
    beside_its_limits=section,
)
