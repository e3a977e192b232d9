"""A prediction's report."""

from typing import TYPE_CHECKING

import numpy as np

from benchtools.arrays import Reals
from benchtools.prediction.predict import Prediction
from benchtools.prediction.spectrum.orders import EDGE_HZ
from benchtools.reports.page import page
from benchtools.reports.plotting import BLUE, GREEN, GREY, ORANGE, Plot, finished, new_axes
from benchtools.reports.prediction_figures import prediction_sections
from benchtools.reports.section import Section, number, table_of
from benchtools.units import Band, format_hz, to_db

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS = 600
_MOST_DOTS = 300
_UNDER_THE_TOP_DB = 50.0  # of the products
_WITHOUT_PRODUCTS_DB = 140.0


def prediction_page(found: Prediction) -> str:
    answer, load = prediction_sections(found, 0)[0], found.load
    names = [format_hz(hz) for hz in found.channel_frequency_hz or ()] or [str(n + 1) for n in range(len(load))]
    columns = {
        "channel": names,
        "output, dBm": [number(to_db(mw)) for mw in load.powers_mw],
        "bandwidth": [format_hz(hz) if hz else "CW" for hz in load.bandwidths_hz],
        "C/I, dB": list(map(number, found.channel_ci_db)),
        "C/(N+I), dB": list(map(number, found.channel_cni_db or ())),
    }
    title = "Channels" if len(names) <= _MOST_DOTS else f"The first {_MOST_DOTS} channels"
    channels = table_of({name: cells[:_MOST_DOTS] for name, cells in columns.items()}, title)
    plots = [_spectrum(found), *([_channels(found)] if any(found.channel_ci_db) else [])]
    return page(
        "Multicarrier prediction",
        [answer],
        found.warnings,
        [Section("Plots", plots=plots), channels],
    )


def shown_band(found: Prediction, carriers: Band) -> Band:
    """Give the band to plot around where the carriers lie: to just past the fifth order."""
    span_hz = carriers.high_hz - carriers.low_hz
    reach_hz = min(2.01 * span_hz, max(found.load.band.low_hz - found.spectrum.unfolded.low_hz, 0.02 * span_hz))
    return Band(carriers.low_hz - reach_hz, carriers.high_hz + reach_hz)


def binned_dbm(found: Prediction, band: Band) -> tuple[Reals, Reals, Reals]:
    """Give the bins' centres, and the carriers and the products in each. An empty bin is not a number."""
    load, edges_hz = found.load, np.linspace(band.low_hz, band.high_hz, _BINS + 1)
    im_mw, _ = found.spectrum.between(edges_hz[:-1] + EDGE_HZ, edges_hz[1:] - EDGE_HZ)
    im_mw[(edges_hz[:-1] < found.spectrum.unfolded.low_hz) | (edges_hz[1:] > found.spectrum.unfolded.high_hz)] = 0.0
    widths_hz = np.maximum(load.bandwidths_hz, 1e-3)
    below_mw = [load.powers_mw @ np.clip((edge - load.frequencies_hz) / widths_hz + 0.5, 0, 1) for edge in edges_hz]
    carriers_dbm, im_dbm = (10 * np.log10(np.where(mw > 0, mw, np.nan)) for mw in (np.diff(below_mw), im_mw))
    return (edges_hz[1:] + edges_hz[:-1]) / 2, carriers_dbm, im_dbm


def floor_dbm(carriers_dbm: Reals, im_dbm: Reals) -> float:
    """Give the bottom of a spectrum's plot."""
    is_empty = np.isnan(im_dbm).all()
    return float(np.nanmax(carriers_dbm) - _WITHOUT_PRODUCTS_DB if is_empty else np.nanmax(im_dbm) - _UNDER_THE_TOP_DB)


def draw_spectrum(axes: "Axes", x: Reals, carriers_dbm: Reals, im_dbm: Reals, bottom_dbm: float) -> None:
    for levels_dbm, colour, name in ((carriers_dbm, BLUE, "carriers"), (im_dbm, ORANGE, "products")):
        seen = levels_dbm > bottom_dbm
        axes.vlines(x[seen], bottom_dbm, levels_dbm[seen], color=colour, linewidth=1, label=name)
    axes.set_xlim(x[0], x[-1])
    axes.set_ylim(bottom=bottom_dbm)


def shade(axes: "Axes", band: Band, colour: str, name: str) -> None:
    """Mark as much of a band as lies on an axis in MHz."""
    left, right = axes.get_xlim()
    if band.low_hz / 1e6 < right and band.high_hz / 1e6 > left:
        edges = max(band.low_hz / 1e6, left), min(band.high_hz / 1e6, right)
        axes.axvspan(*edges, color=colour, alpha=0.15, linewidth=0, label=name)


def _spectrum(found: Prediction) -> Plot:
    load, named = found.load, found.channel_frequency_hz is not None
    centres_hz, *levels_dbm = binned_dbm(found, shown_band(found, load.band))
    channels = 1 + (centres_hz - load.band.low_hz) / (load.band.high_hz - load.band.low_hz) * (len(load) - 1)
    axes = new_axes("Frequency (MHz)" if named else "Channel", "Output in one bin (dBm)")
    draw_spectrum(axes, centres_hz / 1e6 if named else channels, levels_dbm[0], levels_dbm[1], floor_dbm(*levels_dbm))
    if found.rx:
        shade(axes, found.rx, GREEN, "receive band")
    bins = f", in bins of {(centres_hz[1] - centres_hz[0]) / 1e3:.3g} kHz" * named
    return finished(axes, f"The predicted spectrum around the carriers{bins}.")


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
