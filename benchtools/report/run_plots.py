"""The plots of a run. Points left out of a fit are hollow, and a fit is solid only where it holds."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from benchtools.analysis.compression import Compression
from benchtools.analysis.results import AmplifierResult, MulticarrierResult, PimResult, Result
from benchtools.analysis.series import Series, current
from benchtools.analysis.two_tone import TwoTone
from benchtools.models.device import Device, two_tone_amplitudes
from benchtools.prediction.backoff import operating_point, rule_obo_db
from benchtools.report.plotting import BLUE, GREEN, GREY, ORANGE, PINK, Plot, finished, new_axes

_COLOURS = {1: BLUE, 3: ORANGE, 5: GREEN, 7: PINK, 9: GREY}
_MOST_POINTS = 4000
_MODEL_HOLDS_DBC = -72.0  # the fit gives no weight to weaker products


def plots(result: Result, readings: pd.DataFrame) -> Iterator[Plot]:
    if isinstance(result, AmplifierResult):
        if result.two_tone:
            yield _intercept(result, result.two_tone)
        if result.compression:
            yield _compression(result, result.compression)
        if result.spots:
            yield _ci_against_backoff(result)
        if result.two_tone and result.device:
            yield _model(result.two_tone, result.device)
    elif isinstance(result, PimResult):
        yield from _pim(result, current(readings))
    elif isinstance(result, MulticarrierResult) and any(point.ci_db for point in result.points):
        yield _multicarrier(result)


def _points(
    axes: Axes, series: Series, colour: str, label: str | None, used: np.ndarray | None = None, marker: str = "o"
) -> None:
    used = series.usable if used is None else used
    x, y = series.input_dbm, series.level_dbm
    axes.plot(x[used], y[used], marker, color=colour, markersize=3.5, label=label)
    for chosen, shape in ((~used & ~series.bound, marker), (series.bound, "v")):
        axes.plot(
            x[chosen], y[chosen], shape, color=colour, markersize=3.5, markerfacecolor="white", markeredgewidth=0.7
        )


def _intercept(result: AmplifierResult, sweep: TwoTone) -> Plot:
    axes = new_axes(
        "Input per tone (dBm)" if result.gain_db is not None else "Drive per tone (dB)", "Output per tone (dBm)"
    )
    _points(axes, sweep.tone, BLUE, "tones")
    for name, series in sweep.products.items():
        order = int(name[2])
        inputs_dbm = sweep.slopes[order].inputs_dbm if order in sweep.slopes else (np.inf,)
        used = series.usable & (series.input_dbm >= inputs_dbm[0]) & (series.input_dbm <= inputs_dbm[-1])
        _points(axes, series, _COLOURS[order], None, used, "s" if name.endswith("upper") else "o")
    for order, slope in sweep.slopes.items():
        x = np.array(slope.inputs_dbm)[[0, -1]]
        axes.plot(
            x,
            slope.intercept_dbm + slope.slope * x,
            color=_COLOURS[order],
            linewidth=1.2,
            label=f"IM{order}, slope {slope.slope:.2f}",
        )
    if sweep.oip3_dbm is not None:
        iip3_dbm = sweep.oip3_dbm - sweep.gain_db
        x = np.array([sweep.spots[0].input_dbm, iip3_dbm])
        for order in (1, 3):
            axes.plot(x, sweep.oip3_dbm + order * (x - iip3_dbm), ":", color=GREY, linewidth=1)
        axes.plot(iip3_dbm, sweep.oip3_dbm, "*", color="black", markersize=9, label=f"OIP3 {sweep.oip3_dbm:.2f} dBm")
    return finished(
        axes,
        "Intercept. Hollow points are outside the slope fits; triangles are in the noise; squares are upper sidebands.",
        "lower right",
    )


def _compression(result: AmplifierResult, found: Compression) -> Plot:
    axes = new_axes("Input, one tone (dBm)", "Output (dBm)")
    _points(axes, found.series, BLUE, "measured")
    x = np.array([found.series.input_dbm[0], max(found.max_output_dbm + 1 - found.gain_db, found.series.input_dbm[0])])
    axes.plot(x, x + found.gain_db, ":", color=GREY, linewidth=1, label=f"gain {found.gain_db:.2f} dB")
    if result.device and not result.device.weak:
        x = np.linspace(found.series.input_dbm[0], found.series.input_dbm[-1], 100)
        axes.plot(
            x,
            20 * np.log10(np.abs(result.device.model.response(10 ** (x / 20)))),
            color=BLUE,
            linewidth=0.9,
            label="model",
        )
    if found.p1db_in_dbm is not None and found.p1db_out_dbm is not None:
        axes.plot(found.p1db_in_dbm, found.p1db_out_dbm, "D", color=ORANGE, label=f"P1dB {found.p1db_out_dbm:.2f} dBm")
    if result.psat_dbm is not None:
        axes.axhline(result.psat_dbm, color=GREEN, linewidth=1, linestyle="--", label=f"Psat {result.psat_dbm:.2f} dBm")
    return finished(axes, "Compression.", "lower right")


def _ci_against_backoff(result: AmplifierResult) -> Plot:
    psat_dbm, device = result.psat_dbm, result.device
    axes = new_axes("Total output (dBm)" if psat_dbm is None else "Output backoff from Psat (dB)", "C/I (dB)")
    totals_dbm = np.array([spot.tone_dbm + 3.01 for spot in result.spots])
    x = totals_dbm if psat_dbm is None else psat_dbm - totals_dbm
    axes.plot(x, [spot.ci_db for spot in result.spots], "o", color=ORANGE, markersize=3.5, label="two tones, measured")
    if device and psat_dbm is not None:
        inputs_dbm = totals_dbm if device.weak else np.array([spot.input_dbm + 3.01 for spot in result.spots])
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


def _model_lines(
    axes: Axes, device: Device, inputs_dbm: np.ndarray, orders: list[int], gain_db: float, relative: bool
) -> None:
    x = np.linspace(inputs_dbm.min(), inputs_dbm.max(), 120)
    levels_dbm = 20 * np.log10(
        np.abs(two_tone_amplitudes(device.model, x + gain_db * device.weak, (1, *orders))) + 1e-30
    )
    tone_dbm = x + gain_db if device.weak else levels_dbm[:, 0]
    limits = axes.get_ylim()
    for column, order in enumerate(orders, 1):
        holds = device.weak | (levels_dbm[:, column] - tone_dbm > _MODEL_HOLDS_DBC)
        axes.plot(
            x,
            np.where(holds, levels_dbm[:, column] - tone_dbm * relative, np.nan),
            color=_COLOURS.get(order, GREY),
            linewidth=1,
            label=f"IM{order}, model",
        )
    axes.set_ylim(limits)


def _model(sweep: TwoTone, device: Device) -> Plot:
    axes = new_axes("Input per tone (dBm)", "Product (dBc)")
    for name, series in sweep.products.items():
        used = series.usable
        axes.plot(
            series.input_dbm[used],
            (series.level_dbm - sweep.tone.level_dbm)[used],
            "o",
            color=_COLOURS[int(name[2])],
            markersize=3,
        )
    _model_lines(axes, device, sweep.tone.input_dbm, sorted(sweep.slopes), sweep.gain_db, True)
    return finished(axes, f"The model over the measurements: {device.description}.", "lower right")


def peaks_kept(rows: pd.DataFrame) -> pd.DataFrame:
    """A long record thinned to what a plot can hold, by keeping the highest of each stretch."""
    stretch = np.arange(len(rows)) * min(_MOST_POINTS, len(rows)) // len(rows)
    return rows.loc[rows["level_dbm"].groupby(stretch).idxmax().to_numpy()]


def _pim(result: PimResult, data: pd.DataFrame) -> Iterator[Plot]:
    def with_limits(axes: Axes, caption: str) -> Plot:
        for level_dbm, colour, name in ((result.limit_dbm, "black", "limit"), (result.residual_dbm, GREY, "residual")):
            if level_dbm is not None:
                axes.axhline(
                    level_dbm, color=colour, linewidth=1, linestyle="--" if name == "limit" else ":", label=name
                )
        axes.margins(y=0.15)
        return finished(axes, caption)

    record, steady = data[data["sweep"] == "pim_time"], data[data["sweep"].isin(["pim", "pim_f1", "pim_f2"])]
    if len(steady) and not len(record):
        axes = new_axes("Product frequency (MHz)", "PIM (dBm)")
        for sweep, style, colour, name in (
            ("pim_f1", ".-", BLUE, "f1 swept"),
            ("pim_f2", ".-", GREEN, "f2 swept"),
            ("pim", "D", ORANGE, "fixed tones"),
        ):
            if len(rows := steady[steady["sweep"] == sweep]):
                axes.plot(rows["line_hz"] / 1e6, rows["level_dbm"], style, color=colour, linewidth=1, label=name)
        if len(bounds := steady[steady["bound"]]):
            axes.plot(
                bounds["line_hz"] / 1e6,
                bounds["level_dbm"],
                "v",
                color=GREY,
                markerfacecolor="white",
                label="upper bound",
            )
        axes.set_xlim(steady["line_hz"].min() / 1e6 - 2, steady["line_hz"].max() / 1e6 + 2)
        yield with_limits(axes, "PIM against frequency.")
    if len(record):
        axes, rows = new_axes("Time (s)", "Peak PIM (dBm)"), peaks_kept(record)
        axes.plot(
            rows["time_s"] - record["time_s"].iloc[0],
            rows["level_dbm"],
            color=BLUE,
            linewidth=0.8,
            drawstyle="steps-pre",
            label="peak of each sweep",
        )
        yield with_limits(axes, "PIM against time.")
    if result.products:
        axes = new_axes("Each tone (dBm)", "PIM (dBm)")
        for order, series in result.products.items():
            _points(axes, series, _COLOURS.get(order, GREY), f"IM{order}")
        if result.device:
            _model_lines(
                axes, result.device, next(iter(result.products.values())).input_dbm, list(result.products), 0.0, False
            )
        yield finished(
            axes, f"PIM against power, with the {result.device.description}." if result.device else "PIM against power."
        )


def _multicarrier(result: MulticarrierResult) -> Plot:
    points = [point for point in result.points if point.ci_db is not None]
    by_backoff = points[0].obo_db is not None
    axes = new_axes("Output backoff from Psat (dB)" if by_backoff else "Total output (dBm)", "C/I (dB)")

    def column(name: str) -> np.ndarray:
        return np.array([getattr(point, name) for point in points], float)

    x = column("obo_db" if by_backoff else "output_total_dbm")
    halves_db = [
        (point.ci_db_interval[1] - point.ci_db_interval[0]) / 2 if point.ci_db_interval else 0.0 for point in points
    ]
    axes.errorbar(x, column("ci_db"), halves_db, fmt="o", color=BLUE, markersize=4, capsize=3, label="measured, 95%")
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
