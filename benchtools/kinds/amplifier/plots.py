"""An amplifier's intercept, compression, backoff and model."""

from collections.abc import Iterator

import numpy as np

from benchtools.fitting.compression import Compression
from benchtools.fitting.series import PhaseCurve
from benchtools.fitting.two_tone import TwoTone
from benchtools.kinds.amplifier.results import AmplifierResult
from benchtools.models.device import Device, droop_db
from benchtools.prediction.backoff import operating_point, rule_obo_db
from benchtools.readings import product_order
from benchtools.reports.plotting import BLUE, GREEN, GREY, ORANGE, Plot, finished, new_axes
from benchtools.reports.section import Curve
from benchtools.reports.series_plots import COLOURS, draw_model, draw_points
from benchtools.units import TWO_TONES_DB


def amplifier_plots(result: AmplifierResult, with_backoff: bool = True) -> Iterator[Plot]:
    if result.two_tone:
        yield _intercept(result, result.two_tone)
    if result.compression:
        yield _compression(result, result.compression)
    if result.phase:
        yield _am_pm(result, result.phase)
    if with_backoff and len(result.spots) > 1:
        yield _ci_against_backoff(result)
    if with_backoff and result.two_tone and result.device:
        yield _model(result.two_tone, result.device)
    if len(result.supply) > 1:
        yield _efficiency(result)


def amplifier_curves(result: AmplifierResult) -> Iterator[Curve]:
    if len(spots := result.spots) > 1:
        tones_dbm = [each.tone_dbm for each in spots]
        yield Curve("Two-tone C/I.", "Output per tone (dBm)", "C/I (dB)", tones_dbm, [each.ci_db for each in spots])
        yield Curve(
            "Spot OIP3.", "Output per tone (dBm)", "Spot OIP3 (dBm)", tones_dbm, [each.oip3_dbm for each in spots]
        )
    if result.compression and result.gain_db is not None:
        series = result.compression.series
        x, y = series.input_dbm[series.usable], series.level_dbm[series.usable]
        yield Curve("Compression.", "Output, one tone (dBm)", "Gain (dB)", y.tolist(), (y - x).tolist())


def _efficiency(result: AmplifierResult) -> Plot:
    axes = new_axes("Total output (dBm)", "Efficiency (%)")
    for tones, colour, name in ((1, BLUE, "one tone"), (2, ORANGE, "two tones")):
        if points := [each for each in result.supply if each.tones == tones]:
            x, y = [each.output_total_dbm for each in points], [each.efficiency_percent for each in points]
            axes.plot(x, y, "o-", color=colour, markersize=3, linewidth=1, label=name)
    if result.output_total_dbm is not None and result.efficiency_percent is not None:
        words = f"at the advised backoff: {result.efficiency_percent:.1f}%"
        axes.plot(result.output_total_dbm, result.efficiency_percent, "*", color="black", markersize=9, label=words)
    return finished(axes, "Efficiency: RF output over DC power.")


def _intercept(result: AmplifierResult, sweep: TwoTone) -> Plot:
    unit, is_absolute = sweep.tone.unit, result.gain_db is not None or result.is_rated_at_input
    axes = new_axes("Input per tone (dBm)" if is_absolute else "Drive per tone (dB)", f"Output per tone ({unit})")
    draw_points(axes, sweep.tone, BLUE, "tones")
    for name, series in sweep.products.items():
        order = product_order(name)
        inputs_dbm = sweep.slopes[order].inputs_dbm if order in sweep.slopes else (np.inf,)
        used = series.usable & (series.input_dbm >= inputs_dbm[0]) & (series.input_dbm <= inputs_dbm[-1])
        draw_points(axes, series, COLOURS[order], None, used, "s" if name.endswith("upper") else "o")
    for order, slope in sweep.slopes.items():
        x = np.array(slope.inputs_dbm)[[0, -1]]
        axes.plot(
            x,
            slope.intercept_dbm + slope.slope * x,
            color=COLOURS[order],
            linewidth=1.2,
            label=f"IM{order}, slope {slope.slope:.2f}",
        )
    if sweep.oip3_dbm is not None:
        iip3_dbm = sweep.oip3_dbm - sweep.gain_db
        x = np.array([sweep.spots[0].input_dbm, iip3_dbm])
        for order in (1, 3):
            axes.plot(x, sweep.oip3_dbm + order * (x - iip3_dbm), ":", color=GREY, linewidth=1)
        words = f"IIP3 {result.iip3_dbm:.2f} dBm" if result.is_rated_at_input else f"OIP3 {sweep.oip3_dbm:.2f} {unit}"
        axes.plot(iip3_dbm, sweep.oip3_dbm, "*", color="black", markersize=9, label=words)
    return finished(
        axes,
        "Intercept. Hollow points are outside the slope fits; triangles are in the noise; squares are upper sidebands.",
    )


def _compression(result: AmplifierResult, found: Compression) -> Plot:
    axes = new_axes("Input, one tone (dBm)", f"Output ({found.series.unit})")
    draw_points(axes, found.series, BLUE, "measured")
    x = np.array([found.series.input_dbm[0], max(found.max_output_dbm + 1 - found.gain_db, found.series.input_dbm[0])])
    axes.plot(
        x,
        x + found.gain_db,
        ":",
        color=GREY,
        linewidth=1,
        label="linear" if result.gain_db is None else f"gain {found.gain_db:.2f} dB",
    )
    if result.device and not result.device.weak:
        x = np.linspace(found.series.input_dbm[0], found.series.input_dbm[-1], 100)
        axes.plot(
            x,
            20 * np.log10(np.abs(result.device.model.response(10 ** (x / 20)))) + droop_db(result.device.model, x),
            color=BLUE,
            linewidth=0.9,
            label="model",
        )
    if found.p1db_in_dbm is not None and found.p1db_out_dbm is not None:
        words = f"P1dB {found.p1db_out_dbm:.2f} {found.series.unit}"
        axes.plot(found.p1db_in_dbm, found.p1db_out_dbm, "D", color=ORANGE, label=words)
    if result.psat_dbm is not None:
        axes.axhline(result.psat_dbm, color=GREEN, linewidth=1, linestyle="--", label=f"Psat {result.psat_dbm:.2f} dBm")
    return finished(axes, "Compression.")


def _am_pm(result: AmplifierResult, phase: PhaseCurve) -> Plot:
    axes = new_axes("Input, one tone (dBm)", "Phase (°)")
    axes.plot(phase.input_dbm, phase.phase_deg, "o", color=BLUE, markersize=3)
    if result.am_pm_deg_per_db is not None and result.am_pm_input_dbm is not None:
        steps_db, phase_deg = np.array([-3.0, 3.0]), np.interp(result.am_pm_input_dbm, phase.input_dbm, phase.phase_deg)
        words = f"steepest: {result.am_pm_deg_per_db:.2f} °/dB"
        axes.plot(
            result.am_pm_input_dbm + steps_db, phase_deg + result.am_pm_deg_per_db * steps_db, color=ORANGE, label=words
        )
    return finished(axes, "AM/PM.")


def _ci_against_backoff(result: AmplifierResult) -> Plot:
    psat_dbm, device = result.psat_dbm, result.device
    axes = new_axes("Total output (dBm)" if psat_dbm is None else "Output backoff from Psat (dB)", "C/I (dB)")
    totals_dbm = np.array([spot.tone_dbm + TWO_TONES_DB for spot in result.spots])
    x = totals_dbm if psat_dbm is None else psat_dbm - totals_dbm
    axes.plot(x, [spot.ci_db for spot in result.spots], "o", color=ORANGE, markersize=3.5, label="two tones, measured")
    if device and psat_dbm is not None:
        inputs_dbm = totals_dbm if device.weak else np.array([spot.input_dbm + TWO_TONES_DB for spot in result.spots])
        points = [
            operating_point(device.model, device.weak, None, level)
            for level in np.linspace(inputs_dbm[0], inputs_dbm[-1] - 3, 40)
        ]
        axes.plot(
            [psat_dbm - p.output_dbm for p in points],
            [p.ci_db for p in points],
            color=BLUE,
            label="noise-like load, model",
        )
        if result.lf_total_db is not None:
            ci_db = np.array([10.0, max(point.ci_db for point in points)])
            axes.plot(
                [rule_obo_db(result.lf_total_db, ci) for ci in ci_db],
                ci_db,
                "--",
                color=GREY,
                linewidth=1,
                label="published rule",
            )
        if result.obo_db is not None and result.target_ci_db is not None:
            axes.plot(
                result.obo_db,
                result.target_ci_db,
                "*",
                color="black",
                markersize=9,
                label=f"advice {result.obo_db:.1f} dB",
            )
    return finished(axes, "C/I against level." if psat_dbm is None else "C/I against backoff.")


def _model(sweep: TwoTone, device: Device) -> Plot:
    axes = new_axes("Input per tone (dBm)", "Product (dBc)")
    for name, series in sweep.products.items():
        used = series.usable
        axes.plot(
            series.input_dbm[used],
            (series.level_dbm - sweep.tone.level_dbm)[used],
            "o",
            color=COLOURS[product_order(name)],
            markersize=3,
        )
    draw_model(axes, device, sweep.tone.input_dbm, sorted(sweep.slopes), sweep.gain_db, True)
    return finished(axes, f"The model over the measurements: {device.description}.")
