"""Measured multi-carrier C/I, with the prediction over it."""

import itertools
from collections.abc import Iterator

import numpy as np

from benchtools.estimate import half_width_of
from benchtools.kinds.multicarrier.results import MulticarrierResult
from benchtools.reports.plotting import BLUE, GREEN, GREY, ORANGE, PINK, Plot, finished, new_axes
from benchtools.reports.section import Section, View, number, row, table_of
from benchtools.results import converted
from benchtools.uncertainty import spread_in_words
from benchtools.units import format_hz

_CI_HEADINGS = {"notch": "C/I, dB", "golomb": "f1+f2-f3, dB", "plan": "worst C/I, dB"}
_COMPARED = ("ci_db", "predicted_ci_db")
_CI_CAPTIONS = {"notch": "at the band's centre", "golomb": "of one triple beat", "plan": "of the worst carrier"}


def section(found: MulticarrierResult) -> Section:
    columns = {
        "input_total_dbm": "in, dBm",
        "output_total_dbm": "out, dBm",
        "obo_db": "OBO, dB",
        "ci_notch_db": "notch, dB",
        "ci_db": _CI_HEADINGS[found.layout],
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
    compared = [each for point in found.points for each in point.channels or [point]]
    differences_db = [abs(each.difference_db) for each in compared if each.difference_db is not None]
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
    return finished(axes, f"Multi-carrier C/I {_CI_CAPTIONS[result.layout]}.")


def _carriers_section(result: MulticarrierResult) -> Section:
    pairs = [(point, each) for point in result.points for each in point.channels or ()]

    def column(key: str) -> list[str]:
        values = [getattr(each, key) for _, each in pairs]
        return list(map(number, values)) * any(each is not None for each in values)

    return table_of(
        {
            "in, dBm": [number(point.input_total_dbm) for point, _ in pairs],
            "carrier": [format_hz(each.frequency_hz) for _, each in pairs],
            "out, dBm": column("output_dbm"),
            "C/I, dB": column("ci_db"),
            "or over": column("least_ci_db"),
            "95% scatter, dB": [f"{half_width_of(x.ci_db):.2f}" if half_width_of(x.ci_db) else "-" for _, x in pairs],
            "predicted": column("predicted_ci_db"),
            "difference": column("difference_db"),
        },
        ", ".join(filter(None, ["Each carrier", result.condition])),
    )


def _carriers_plot(result: MulticarrierResult) -> Plot:
    axes = new_axes("Carrier frequency (MHz)", "C/I (dB)")
    for point, colour in zip(result.points, itertools.cycle((BLUE, ORANGE, GREEN, PINK, GREY))):
        carriers = point.channels or ()
        x, halves_db = [each.frequency_hz / 1e6 for each in carriers], [half_width_of(x.ci_db) for x in carriers]
        measured_db, predicted_db = (np.array([getattr(x, key) for x in carriers], float) for key in _COMPARED)
        label = f"{point.input_total_dbm:g} dBm in"
        axes.errorbar(x, measured_db, halves_db, fmt="o", color=colour, markersize=4, capsize=3, label=label)
        axes.plot(x, predicted_db, "_", color=colour, markersize=16)
    is_predicted = any(point.predicted_ci_db is not None for point in result.points)
    return finished(axes, "Each carrier's measured C/I." + " The dashes are predicted from two tones." * is_predicted)


def _plots(result: MulticarrierResult) -> Iterator[Plot]:
    if any(each.ci_db for point in result.points for each in point.channels or ()):
        yield _carriers_plot(result)
    if any(point.ci_db for point in result.points):
        yield _plot(result)


VIEW = View(
    MulticarrierResult,
    section,
    lambda result, _: _plots(result),
    together=lambda results: [_carriers_section(each) for each in results if each.layout == "plan" and each.points],
    beside_its_limits=section,
)
