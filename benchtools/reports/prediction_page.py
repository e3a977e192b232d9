"""A prediction's report."""

from typing import Any

import numpy as np

from benchtools.prediction.predict import Prediction
from benchtools.prediction.spectrum.orders import EDGE_HZ
from benchtools.reports.page import page
from benchtools.reports.plotting import BLUE, GREEN, GREY, ORANGE, Plot, finished, new_axes
from benchtools.reports.prediction_figures import prediction_sections
from benchtools.reports.section import Section, number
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
    im_mw, _ = found.spectrum.between(edges_hz[:-1] + EDGE_HZ, edges_hz[1:] - EDGE_HZ)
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
        axes, "The predicted spectrum around the carriers" + (f", in bins of {bin_hz / 1e3:.3g} kHz." if named else ".")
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
