"""A carrier plan before and after it was improved: in words, in tables and in plots."""

import numpy as np

from benchtools.prediction.plans.worth import Optimization, PlanFigures
from benchtools.reports.page import fragment, page
from benchtools.reports.plotting import BLUE, GREEN, GREY, RED, Plot, dressed, finished, in_a_page, new_axes
from benchtools.reports.prediction_page import binned_dbm, draw_spectrum, floor_dbm, shade, shown_band
from benchtools.reports.section import Section, number, row, table_of
from benchtools.units import Band, format_hz

_TITLE = "Carrier plan"
_BESIDE_THE_BAND = 0.5  # of its width; that shows most of the third order
_FIGURES = {
    "worst_margin_db": "Worst margin, dB",
    "worst_cni_db": "Worst C/(N+I), dB",
    "worst_ci_db": "Worst C/I, dB",
    "output_total_dbm": "Output, all carriers, dBm",
    "input_total_dbm": "Input, total, dBm",
    "obo_db": "Output backoff, dB",
}


def _headline(found: Optimization) -> str:
    if found.aim == "rx":
        key, unit, what, nothing = "rx_im_dbm", "dBm", f"IM in {found.task.rx}", f"No product lands in {found.task.rx}"
    elif found.aim == "ci":
        key, unit, what, nothing = "worst_ci_db", "dB", "Worst C/I", "No product lands on a carrier"
    elif found.worst_margin_db is None:
        key, unit, what, nothing = "worst_cni_db", "dB", "Worst C/(N+I)", ""
    else:
        key, unit, what, nothing = "worst_margin_db", "dB", "Worst margin", ""
    after, before = getattr(found, key), getattr(found.before, key)
    now = nothing if after is None else f"{what} {after:.1f} {unit}"
    if found.carriers == found.before.carriers:
        return f"{now}. No better plan was found"
    if before is None:
        return now
    return (
        f"{now}; before, it held {before:.1f} {unit}"
        if after is None and found.task.rx
        else f"{now}, from {before:.1f} {unit}"
    )


def _rules_in_words(found: Optimization) -> str:
    rules = found.task.rules
    parts = (
        f"within {rules.band}",
        rules.raster_hz and f"on a raster of {format_hz(rules.raster_hz)}",
        rules.guard_hz and f"{format_hz(rules.guard_hz)} apart at the least",
        rules.avoided and f"clear of {' and '.join(map(str, rules.avoided))}",
        found.step_hz not in (None, rules.raster_hz) and f"tried in steps of {format_hz(found.step_hz or 0.0)}",
    )
    return ", ".join(part for part in parts if part)


def _carriers(found: Optimization) -> Section:
    after, before = found.carriers, found.task.plan
    has_new_powers = found.task.cn_db is not None

    def column(name: str) -> list[str]:
        values = [getattr(each, name) for each in after]
        return list(map(number, values)) if any(each is not None for each in values) else []

    return table_of(
        {
            "row": [str(index) for index in range(1, len(after) + 1)],
            "name": list(before.names) * any(before.names),
            "was at": list(map(format_hz, before.frequencies_hz.tolist())),
            "goes to": ["fixed" if each.fixed else format_hz(each.frequency_hz) for each in after],
            "width": [format_hz(each.bandwidth_hz) if each.bandwidth_hz else "CW" for each in after],
            "was, dBm": list(map(number, before.levels_dbm.tolist())) * has_new_powers,
            "output, dBm": column("power_dbm"),
            "C/I, dB": column("ci_db"),
            "C/(N+I), dB": column("cni_db"),
            "required": column("required_db"),
        }
    )


def plan_sections(found: Optimization, most_carriers: int) -> list[Section]:
    names = {"rx_im_dbm": f"IM in {found.task.rx}, dBm"} | _FIGURES
    pairs = {name: [getattr(each, key) for each in (found.before, found)] for key, name in names.items()}
    table = [[name, *map(number, pair)] for name, pair in pairs.items() if pair != [None, None]]
    rows = [
        row("Improvement", found.improvement_db, "dB"),
        ("Device", found.device),
        ("Carriers", _rules_in_words(found)),
    ]
    answer = Section("", _headline(found), rows, ["", "before", "after"], table)
    return [answer, _carriers(found)] if len(found.carriers) <= most_carriers else [answer]


def _both(found: Optimization) -> list[tuple[str, PlanFigures]]:
    return [(name, each) for name, each in (("before", found.before), ("after", found)) if each.prediction]


def _spectra(found: Optimization) -> Plot:
    from matplotlib.figure import Figure

    predictions = {name: each.prediction for name, each in _both(found) if each.prediction}
    bands, rx = [found.task.rules.band, *(each.load.band for each in predictions.values())], found.task.rx
    carriers = Band(min(each.low_hz for each in bands), max(each.high_hz for each in bands))
    beside_hz, widest = (
        _BESIDE_THE_BAND * (carriers.high_hz - carriers.low_hz),
        shown_band(predictions["after"], carriers),
    )
    shown = widest if rx else Band(carriers.low_hz - beside_hz, carriers.high_hz + beside_hz)
    binned = {name: binned_dbm(each, shown) for name, each in predictions.items()}
    bottom_dbm = min(floor_dbm(*each[1:]) for each in binned.values())
    top_dbm = max(float(np.nanmax(each[1])) for each in binned.values())
    figure = Figure(figsize=(9.0, 2.6 * len(binned)))
    panels = figure.subplots(len(binned), squeeze=False, gridspec_kw={"left": 0.08, "right": 0.98, "top": 0.98})[:, 0]
    for axes, (name, (centres_hz, carriers_dbm, im_dbm)) in zip(panels, binned.items(), strict=True):
        dressed(axes, "Frequency (MHz)" * (name == "after"), f"{name.capitalize()}: in one bin (dBm)")
        draw_spectrum(axes, centres_hz / 1e6, carriers_dbm, im_dbm, bottom_dbm)
        axes.set_ylim(top=top_dbm + 0.05 * (top_dbm - bottom_dbm))
        for band in found.task.rules.avoided:
            shade(axes, band, GREY, "to avoid")
        if rx:
            shade(axes, rx, GREEN, "receive band")
    bin_hz = binned["after"][0][1] - binned["after"][0][0]
    return in_a_page(figure, f"The carriers and their products at the output, in bins of {format_hz(bin_hz, 3)}.")


def _ratios(found: Optimization) -> Plot:
    key, what = ("ci_db", "C/I") if found.task.cn_db is None else ("cni_db", "C/(N+I)")
    axes = new_axes("Frequency (MHz)", f"{what} (dB)")
    axes.locator_params(axis="x", nbins=5)  # a frequency has many digits
    marks = [(name, each, key, "o", BLUE if name == "after" else GREY) for name, each in _both(found)]
    for name, figures, attribute, marker, colour in (*marks, ("required", found, "required_db", "_", RED)):
        values_db = np.array([getattr(each, attribute) for each in figures.carriers], float)
        if np.isfinite(values_db).any():
            x = [each.frequency_hz / 1e6 for each in figures.carriers]
            face, size = "none" if name == "before" else colour, 12 if marker == "_" else 5
            axes.plot(x, values_db, marker, color=colour, markerfacecolor=face, markersize=size, label=name)
    return finished(axes, f"Each carrier's {what}. One on which no product lands is left out.")


def _plots(found: Optimization) -> Section:
    has_ratios = any(carrier.ci_db is not None for _, each in _both(found) for carrier in each.carriers)
    return Section("Plots", plots=[_spectra(found), *([_ratios(found)] if has_ratios else [])])


def plan_fragment(found: Optimization) -> str:
    return fragment([*plan_sections(found, len(found.carriers)), _plots(found)], found.warnings)


def plan_page(found: Optimization) -> str:
    answer, carriers = plan_sections(found, len(found.carriers))
    details = [_plots(found), Section("Carriers", header=carriers.header, table=carriers.table)]
    return page(_TITLE, [answer], found.warnings, details)


def blank_plan_page() -> str:
    """It tells whether a file may be replaced, before the search has begun."""
    return page(_TITLE, [])
