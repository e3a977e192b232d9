"""Measured ACLR and regrowth, with the prediction over them."""

from collections.abc import Iterator

import numpy as np

from benchtools.kinds.modulated.results import ModulatedPoint, ModulatedResult
from benchtools.reports.plotting import BLUE, ORANGE, Plot, finished, new_axes
from benchtools.reports.section import Curve, Section, View, number, row
from benchtools.results import converted
from benchtools.uncertainty import spread_in_words
from benchtools.units import format_hz

_COLUMNS = {
    "input_total_dbm": "in, dBm",
    "output_total_dbm": "out, dBm",
    "obo_db": "OBO, dB",
    "aclr_lower_db": "lower",
    "aclr_upper_db": "upper",
    "aclr_db": "ACLR, dB",
    "predicted_aclr_db": "predicted",
    "difference_db": "difference",
    "regrowth_db": "regrowth, dB",
    "predicted_regrowth_db": "predicted",
}
_NAMES = {"aclr_db": "ACLR", "regrowth_db": "Regrowth"}


def section(found: ModulatedResult) -> Section:
    columns = {key: title for key, title in _COLUMNS.items() if any(getattr(p, key) is not None for p in found.points)}
    table = [
        [
            *(number(getattr(point, key)) for key in columns),
            spread_in_words(budget) if (budget := point.uncertainty.get("aclr_db")) else "-",
        ]
        for point in found.points
    ]
    differences_db = [abs(point.difference_db) for point in found.points if point.difference_db is not None]
    headline = "Measured ACLR" + (
        f" is within {max(differences_db):.2f} dB of the two-tone prediction" if differences_db else " and regrowth"
    )
    width, offset, far = (
        format_hz(hz, 5) for hz in (found.channel_width_hz, found.channel_offset_hz, found.regrowth_offset_hz)
    )
    rows = [
        ("Channels", f"{width} wide, at an offset of {offset}; regrowth at {far}"),
        row("Source's own ACLR", found.source_aclr_least_db, "dB", note="or better" * (found.source_aclr_db is None)),
    ]
    title = f"{found.signal} at {format_hz(found.frequency_hz)}{converted(found)}"
    return Section(title, headline, rows, [*columns.values(), "uncertainty of ACLR"], table)


def _known(result: ModulatedResult, key: str) -> list[ModulatedPoint]:
    return [point for point in result.points if getattr(point, key) is not None]


def _plots(result: ModulatedResult) -> Iterator[Plot]:
    for key, name in _NAMES.items():
        if not (points := _known(result, key)):
            continue
        axes, x = new_axes("Total output (dBm)", f"{name} (dB)"), [point.output_total_dbm for point in points]
        y, ends = (np.array([getattr(point, each) for point in points]) for each in (key, f"{key}_interval"))
        axes.errorbar(
            x, y, np.abs(ends.T - y), fmt="o", color=BLUE, markersize=4, capsize=3, label="measured, with its interval"
        )
        if predicted := _known(result, f"predicted_{key}"):
            x = [point.output_total_dbm for point in predicted]
            axes.plot(
                x,
                [getattr(point, f"predicted_{key}") for point in predicted],
                color=ORANGE,
                label="predicted from two tones",
            )
        yield finished(axes, f"{name} against level, on the worse side.")


def _curves(result: ModulatedResult) -> Iterator[Curve]:
    for key, name in _NAMES.items():
        if points := _known(result, key):
            x, y = [point.output_total_dbm for point in points], [getattr(point, key) for point in points]
            yield Curve(f"{name} with {result.signal}.", "Total output (dBm)", f"{name} (dB)", x, y)


VIEW = View(ModulatedResult, section, lambda result, _: _plots(result), beside_its_limits=section, curves=_curves)
