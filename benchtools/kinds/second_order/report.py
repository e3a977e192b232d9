"""Second-order results in words, figures and a plot."""

from collections.abc import Iterator

import numpy as np

from benchtools.kinds.second_order.results import FIGURES, EvenProduct, SecondOrderResult
from benchtools.reports.plotting import BLUE, GREEN, GREY, ORANGE, Plot, finished, new_axes
from benchtools.reports.section import Row, Section, View, row
from benchtools.reports.series_plots import draw_points
from benchtools.uncertainty import written
from benchtools.units import format_hz

_PASSIVE_DB = 0.5  # of gain. `predict` takes even terms for passive parts alone


def _rows(found: EvenProduct) -> Iterator[Row | None]:
    name, fit = found.product, found.fit
    over = f"over {fit.inputs_dbm[0]:.1f} to {fit.inputs_dbm[-1]:.1f} dBm in" if fit else ""
    yield name, f"at {format_hz(round(found.product_hz, -3))}"
    yield row(f"{name}, slope", found.im2_slope, "dB/dB", over)
    yield f"{name}, OIP2", "unknown" if found.oip2_dbm is None else f"{found.oip2_dbm:.1f} dBm"
    spot = f"at {found.spot_tone_dbm or 0:.2f} dBm a tone, C/I {found.spot_ci_db or 0:.1f} dB"
    yield row(f"{name}, spot OIP2", found.spot_oip2_dbm, "dBm", note=spot)
    yield row(f"{name}, spot OIP2", found.least_oip2_dbm, "dBm", note="or more")


def _for_predict(found: SecondOrderResult) -> Iterator[Row]:
    for each in found.products:
        if each.product == "f1+f2" and each.fit and (found.gain_db or 0.0) < _PASSIVE_DB:
            flags = f"--even-slope {each.fit.slope:.2f} --even-ci {each.spot_ci_db:.1f} --at {each.spot_tone_dbm:.2f}"
            yield "For `predict`", flags


def _section(found: SecondOrderResult) -> Section:
    if found.oip2_dbm is not None:
        headline = f"OIP2 {written(found.oip2_dbm, 'dBm', 1)}, from {found.product}"
    else:
        slope = f": {found.product} rises {found.im2_slope:.2f} dB per dB" if found.im2_slope is not None else ""
        headline = f"No second-order intercept{slope}"
    rows = [
        row("Gain", found.gain_db, "dB"),
        row("IIP2 (input)", found.iip2_dbm, "dBm", note="by the gain at the tones"),
        *(each for product in found.products for each in _rows(product)),
    ]
    tones_hz = (found.frequency_hz + sign * found.spacing_hz / 2 for sign in (-1, 1))
    return Section(
        f"Tones at {' and '.join(map(format_hz, tones_hz))}", headline, rows, advice=list(_for_predict(found))
    )


def _plots(found: SecondOrderResult) -> Iterator[Plot]:
    axes = new_axes("Input per tone (dBm)", "Output per tone (dBm)")
    if found.tone and found.gain_db is not None:
        draw_points(axes, found.tone, BLUE, "tones")
    for product, colour, marker in zip(found.products, (ORANGE, GREEN), "os", strict=False):
        series, fit = product.series, product.fit
        if series:
            used = series.usable & np.isin(series.input_dbm, fit.inputs_dbm if fit else ())
            draw_points(
                axes, series, colour, product.product + (f", slope {fit.slope:.2f}" if fit else ""), used, marker
            )
        if fit:
            x = np.array(fit.inputs_dbm)[[0, -1]]
            axes.plot(x, fit.intercept_dbm + fit.slope * x, color=colour, linewidth=1.2)
    if found.tone and found.oip2_dbm is not None and found.iip2_dbm is not None:
        x = np.array([found.tone.input_dbm[0], found.iip2_dbm])
        for order in (1, 2):
            axes.plot(x, found.oip2_dbm + order * (x - found.iip2_dbm), ":", color=GREY, linewidth=1)
        axes.plot(x[1], found.oip2_dbm, "*", color="black", markersize=9, label=f"OIP2 {found.oip2_dbm:.2f} dBm")
    caption = "Second-order products. Hollow points are outside the slope fits, and triangles are in the noise."
    yield finished(axes, caption)


_FIGURES = (FIGURES["oip2_dbm"], FIGURES["gain_db"])
VIEW = View(SecondOrderResult, _section, lambda found, _: _plots(found), figures=lambda _: _FIGURES)
