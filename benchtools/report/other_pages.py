"""The pages that are not of one run: a prediction, a lot, and the LF database's statistics."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchtools.prediction.predict import Prediction
from benchtools.report.page import page
from benchtools.report.plotting import BLUE, GREEN, GREY, ORANGE, Plot, finished, new_axes
from benchtools.report.prediction_figures import prediction_sections
from benchtools.report.run_page import plan_rows
from benchtools.report.section import Row, Section, number
from benchtools.storage.runs import Record
from benchtools.units import format_hz, to_db

_BINS = 600
_MOST_DOTS = 300


def prediction_page(found: Prediction) -> str:
    answer, load = prediction_sections(found, 0)[0], found.load
    names = [format_hz(hz) for hz in found.channel_frequency_hz or ()] or [str(n + 1) for n in range(len(load))]
    columns = zip(names, load.powers_mw, load.bandwidths_hz, found.channel_ci_db, strict=True)
    table = [[name, number(to_db(mw)), format_hz(hz) if hz else "CW", number(ci)] for name, mw, hz, ci in columns]
    title = "Channels" if len(table) <= _MOST_DOTS else f"The first {_MOST_DOTS} channels"
    channels = Section(title, header=["channel", "output, dBm", "bandwidth", "C/I, dB"], table=table[:_MOST_DOTS])
    plots = [_spectrum(found), *([_channels(found)] if any(found.channel_ci_db) else [])]
    return page(
        "Multicarrier prediction",
        [answer],
        found.warnings,
        [Section("Plots", plots=plots), channels],
    )


def _spectrum(found: Prediction) -> Plot:
    load, named = found.load, found.channel_frequency_hz is not None
    low_hz, high_hz = load.band.low_hz, load.band.high_hz
    span_hz = high_hz - low_hz
    reach_hz = min(2.01 * span_hz, low_hz - found.spectrum.unfolded.low_hz)  # to just past the fifth order
    edges_hz = np.linspace(low_hz - reach_hz, high_hz + reach_hz, _BINS + 1)
    centres_hz, bin_hz = (edges_hz[1:] + edges_hz[:-1]) / 2, edges_hz[1] - edges_hz[0]
    im_mw, _ = found.spectrum.between(edges_hz[:-1] + 0.25, edges_hz[1:] - 0.25)
    widths_hz = np.maximum(load.bandwidths_hz, 1e-3)
    below_mw = np.array(
        [load.powers_mw @ np.clip((edge - load.frequencies_hz) / widths_hz + 0.5, 0, 1) for edge in edges_hz]
    )

    def x(frequency_hz: Any) -> Any:
        return frequency_hz / 1e6 if named else 1 + (frequency_hz - low_hz) / span_hz * (len(load) - 1)

    axes = new_axes("Frequency (MHz)" if named else "Channel", "Output in one bin (dBm)")
    floor_dbm = 10 * np.log10(im_mw.max() or load.powers_mw.max() * 1e-9) - 50
    for powers_mw, colour, name in ((np.diff(below_mw), BLUE, "carriers"), (im_mw, ORANGE, "products")):
        seen = powers_mw > 10 ** (floor_dbm / 10)
        axes.vlines(
            x(centres_hz[seen]), floor_dbm, 10 * np.log10(powers_mw[seen]), color=colour, linewidth=1, label=name
        )
    if found.rx and found.rx.low_hz < edges_hz[-1] and found.rx.high_hz > edges_hz[0]:
        axes.axvspan(
            x(max(found.rx.low_hz, edges_hz[0])),
            x(min(found.rx.high_hz, edges_hz[-1])),
            color=GREEN,
            alpha=0.15,
            label="receive band",
        )
    axes.set_ylim(bottom=floor_dbm)
    return finished(
        axes,
        "The predicted spectrum around the carriers" + (f", in bins of {bin_hz / 1e3:.3g} kHz." if named else "."),
        "upper right",
    )


def _channels(found: Prediction) -> Plot:
    named = found.channel_frequency_hz is not None
    axes = new_axes("Frequency (MHz)" if named else "Channel", "C/I (dB)")
    x = found.load.frequencies_hz / 1e6 if named else np.arange(1, found.carriers + 1)
    axes.plot(
        x,
        np.array(found.channel_ci_db, float),
        "o" if found.carriers <= _MOST_DOTS else "-",
        color=BLUE,
        markersize=4,
        label="all orders",
    )
    if found.cubic and found.cubic.worst_ci_db is not None:
        axes.axhline(
            found.cubic.worst_ci_db, color=GREY, linestyle="--", linewidth=1, label="worst channel by the cubic law"
        )
    return finished(axes, "C/I in each channel.")


def lot_page(headline: str, rows: Sequence[Sequence[Any]], records: Sequence[Record]) -> str:
    header = ["serial", "verdict", "PIM, dBm", "PIM, dBc", "margin, dB", "tests", "certificate in"]
    table = [["-" if cell is None else str(cell) for cell in row] for row in rows]
    notices = ["Simulated bench: no real device was measured."] if any(record.simulated for record in records) else []
    about: list[Row] = []
    if records:
        limit = records[0].procedure.get("limit")
        about = [("Tested", f"{records[0].started[:10]} to {records[-1].started[:10]}"), *plan_rows(records[0])]
        about.append(
            ("Limit", f"{limit['value']:g} {limit['unit']}" if limit else "a system requirement, by prediction")
        )
    for name, values in (("Part", {r.dut for r in records}), ("Operator", {r.operator for r in records})):
        about += [(name, text)] if (text := ", ".join(sorted(filter(None, values)))) else []
    return page("PIM test lot", [Section("", headline, about, header, table)], notices=notices)


def lf_page(summary: Section, groups: dict[tuple[str, str], list[float]]) -> str:
    axes = new_axes("Spot LF, total basis (dB)", "")
    axes.set_position((0.3, 0.135, 0.67, 0.84))
    technologies = sorted({technology for technology, _ in groups})
    for source, colour, marker, shift in (("datasheet", BLUE, "o", -0.1), ("measured", ORANGE, "D", 0.1)):
        x: list[float] = []
        y: list[float] = []
        for technology in technologies:
            values = sorted(groups.get((technology, source), []))
            shown = values if len(values) <= _MOST_DOTS else np.quantile(values, np.linspace(0, 1, _MOST_DOTS)).tolist()
            x += shown
            y += [technologies.index(technology) + shift] * len(shown)
        if x:
            axes.plot(x, y, marker, color=colour, alpha=0.6, label=source)
    axes.set_yticks(range(len(technologies)), [name[:20] for name in technologies], parse_math=False)
    axes.margins(y=0.2)
    credit = "The shipped datasheet figures are those listed in the Eutelsat note 'Backoff calculations'."
    return page(
        "Linearity factor by technology",
        [summary],
        details=[Section("Plot", plots=[finished(axes, "One mark for each entry.")])],
        subtitle=credit,
    )
