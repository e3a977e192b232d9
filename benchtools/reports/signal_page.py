"""A modulated signal's report: its figures, its predicted spectrum and its CCDF."""

import math

from benchtools.prediction.signals.linearity import Curves, SignalBackoff, SignalPrediction
from benchtools.reports.page import fragment, page
from benchtools.reports.plotting import BLUE, GREEN, GREY, ORANGE, Plot, finished, new_axes
from benchtools.reports.prediction_figures import signal_section
from benchtools.reports.section import Section
from benchtools.units import from_db

_RAREST = 1e-5


def signal_page(found: SignalPrediction | SignalBackoff) -> str:
    return page("A modulated signal", [signal_section(found)], found.warnings, [_plots(found)])


def signal_fragment(found: SignalPrediction | SignalBackoff) -> str:
    return fragment([signal_section(found), _plots(found)], found.warnings)


def _plots(found: SignalPrediction | SignalBackoff) -> Section:
    return Section("Plots", plots=[_spectrum(found.curves, found.aclr_db), _ccdf(found.curves, found.obo_db)])


def _spectrum(curves: Curves, aclr_db: float) -> Plot:
    signal, top_db = curves.of, float(curves.input_db.max())
    scale = signal.symbol_rate_hz / 1e6 if signal.symbol_rate_hz else 1.0
    unit = "MHz" if signal.symbol_rate_hz else "signal widths" if signal.rolloff is None else "symbol rates"
    axes = new_axes(f"Offset from the centre ({unit})", "Density (dB)")
    for side in (-1, 0, 1):
        low, high = (scale * (side * signal.channel_offset + edge * signal.channel_width) for edge in (-0.49, 0.49))
        axes.axvspan(low, high, color=GREEN if side else BLUE, alpha=0.08, linewidth=0)
    axes.plot(scale * curves.offsets, curves.input_db, color=GREY, linewidth=0.9, label="undistorted")
    axes.plot(scale * curves.offsets, curves.output_db, color=BLUE, linewidth=1.2, label="output")
    for side in (-1, 1):
        name = "regrowth is read here" if side > 0 else None
        axes.axvline(side * scale * signal.regrowth_offset, color=ORANGE, linestyle=":", linewidth=1, label=name)
    axes.set_ylim(top_db - aclr_db - 30, top_db + 14)
    return finished(axes, "The predicted spectrum. The shaded bands are the channels of ACLR.")


def _ccdf(curves: Curves, obo_db: float | None) -> Plot:
    axes = new_axes("Power above the mean (dB)", "Share of the time above it")
    shown = (curves.above_mean_db >= -1) & (curves.chances >= _RAREST / 10)
    x = curves.above_mean_db[shown]
    axes.semilogy(x, curves.chances[shown], color=BLUE, label="this signal")
    noise_db = [step / 10 for step in range(-10, 111)]
    axes.semilogy(
        noise_db, [math.exp(-from_db(each)) for each in noise_db], "--", color=GREY, linewidth=1, label="noise"
    )
    if obo_db is not None and obo_db < 14:
        axes.axvline(obo_db, color=ORANGE, linewidth=1, label="Psat")
    axes.set_ylim(_RAREST, 1)
    return finished(axes, "The signal's CCDF: how often its envelope is how far above its mean, before the amplifier.")
