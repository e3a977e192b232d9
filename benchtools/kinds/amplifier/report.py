"""An amplifier's results in words and figures, the answer first."""

import statistics
from collections.abc import Sequence

from benchtools.estimate import interval_of
from benchtools.kinds.amplifier.memory_report import memory_sections, sideband_plots
from benchtools.kinds.amplifier.plots import amplifier_curves, amplifier_plots
from benchtools.kinds.amplifier.results import FIGURES, OVERVIEW, SPOT_OIP3, AmplifierResult
from benchtools.reports.section import Row, Section, View, row
from benchtools.results import Figure, label, title_of
from benchtools.uncertainty import written
from benchtools.units import format_hz

_SAME_LEVEL_DB = 0.5  # spot figures at levels this close can be compared
_AM_PM = Figure("am_pm_deg_per_db", "AM/PM", "°/dB", worst=None)


def _over(inputs_dbm: tuple[float, ...] | None) -> str:
    return f"over {inputs_dbm[0]:.1f} to {inputs_dbm[-1]:.1f} dBm in" if inputs_dbm else ""


def _headline(found: AmplifierResult) -> str:
    if found.obo_db is not None:
        width = f", {format_hz(found.load_bandwidth_hz)} wide" if found.load_bandwidth_hz else ""
        return (
            f"Back off {found.obo_db:.1f} dB from Psat for C/I {found.target_ci_db:g} dB with a noise-like load{width}"
        )
    if found.backoff_db is not None and found.im3_dbc is not None:
        return f"IM3 {written(found.im3_dbc, 'dBc', 1)} at {found.backoff_db:.1f} dB of total backoff"
    if found.is_rated_at_input and found.iip3_dbm is not None:
        return f"IIP3 {written(found.iip3_dbm, 'dBm', 1)}"
    if found.oip3_dbm is not None:
        return f"OIP3 {written(found.oip3_dbm, 'dBm', 1)}"
    if found.level_reached and found.spot_oip3_dbm is not None:
        name, value = ("IIP3", found.spot_iip3_dbm) if found.is_rated_at_input else ("OIP3", found.spot_oip3_dbm)
        level = f"{found.spot_tone_dbm:.1f} dBm a tone{' out' * found.is_rated_at_input}"
        return f"{name} {written(value or 0.0, 'dBm', 1)} at {level}"
    if found.level_reached is not None:
        return "No spot intercept" if found.level_reached else "The level was not reached"
    if found.two_tone:
        return "No third-order intercept"
    if found.compression:
        return "Compression"
    return "Stated figures" if found.amplitude_accuracy_db is None else "No figures"


def _lowest_spot(found: AmplifierResult) -> Row | None:
    """Where there is no intercept, the spot value at the lowest level comes nearest to one."""
    if found.oip3_dbm is not None or len(found.spots) < 2:
        return None
    spot = found.spots[0]
    return row(
        "Spot OIP3, lowest level", spot.oip3_dbm, "dBm", f"at {spot.tone_dbm:.2f} dBm a tone, C/I {spot.ci_db:.1f} dB"
    )


def section(found: AmplifierResult) -> Section:
    target, two = f"C/I {found.target_ci_db or 0:g} dB", found.two_tone is not None
    sweep = found.compression.series if found.compression else found.two_tone.tone if found.two_tone else None
    has_dbm = sweep is not None and sweep.unit == "dBm"
    is_compressed = has_dbm and found.compression is not None
    spot = (
        f"at {found.spot_tone_dbm:.2f} dBm a tone, C/I {found.spot_ci_db:.1f} dB"
        if found.spot_ci_db is not None and found.spot_tone_dbm is not None
        else ""
    )
    method = "from the spot value at C/I 25 dB" if found.lf_method == "spot" else ""
    is_below_psat = interval_of(found.psat_dbm) is None and found.max_output_dbm != found.psat_dbm
    is_lossy = found.is_mixer or (found.gain_db or 0.0) < 0
    steepest = "at its steepest" + ("" if found.am_pm_input_dbm is None else f", at {found.am_pm_input_dbm:.1f} dBm in")
    working = "at this level" if found.level_reached else "at that backoff"
    gain_note = "at a lower level" * (found.level_reached is False)
    gain_note = (
        ("small-signal" if found.compression else "at this level") if found.backoff_db is not None else gain_note
    )
    rows = [
        row("Gain", found.gain_db, "dB", gain_note),
        row("P1dB, output", found.p1db_out_dbm, "dBm", always=is_compressed),
        row("P1dB, input", found.p1db_in_dbm if found.p1db_out_dbm is None or is_lossy else None, "dBm"),
        row("Psat", found.psat_dbm, "dBm", "as stated" * found.is_psat_stated, always=is_compressed),
        row("Highest output", found.max_output_dbm if is_below_psat else None, "dBm"),
        row("AM/PM conversion", found.am_pm_deg_per_db, "°/dB", steepest),
        row("IM3 slope", found.im3_slope, "dB/dB", _over(found.im3_fit_input_dbm), two),
        row("IM5 slope", found.im5_slope, "dB/dB", _over(found.im5_fit_input_dbm)),
        row("IM7 slope", found.im7_slope, "dB/dB"),
        row("IM9 slope", found.im9_slope, "dB/dB"),
        row("OIP3 (output)", found.oip3_dbm, "dBm", _over(found.oip3_fit_range_dbm), two and has_dbm),
        row("IIP3 (input)", found.iip3_dbm, "dBm"),
        row("Spot OIP3", found.spot_oip3_dbm, "dBm", spot),
        row("IM3", found.im3_dbc, "dBc", "of the worse side, against one tone"),
        _lowest_spot(found),
        row("Spot IIP3", found.spot_iip3_dbm if found.level_reached or found.is_rated_at_input else None, "dBm"),
        row(
            "LF, per-tone basis",
            found.lf_tone_db,
            "dB",
            method,
            two and is_compressed,
        ),
        row("LF, total basis", found.lf_total_db, "dB", method),
        row(
            f"Backoff for {target}",
            found.obo_db,
            "dB",
            f"{found.output_total_dbm or 0:.1f} dBm out",
        ),
        row("By the published rule", found.obo_rule_db, "dB"),
        row("DC power", found.dc_power_w, "W", note=working),
        row("Efficiency", found.efficiency_percent, "%", working),
        row("Efficiency at P1dB", found.p1db_efficiency_percent, "%"),
        row("Peak efficiency", found.peak_efficiency_percent, "%", note="with one tone"),
    ]
    return Section(title_of(found), _headline(found), rows)


def _figures(results: Sequence[AmplifierResult]) -> list[Figure]:
    """The spot value is shown where it is the answer, or where some result has nothing better."""
    is_spot_needed = any(each.spot_oip3_dbm is not None and each.oip3_dbm is None for each in results)
    found = [figure for figure in OVERVIEW if any(figure.of(each) is not None for each in results)]
    found = [figure for figure in found if figure != SPOT_OIP3 or is_spot_needed]
    if is_spot_needed:
        found.insert(found.index(SPOT_OIP3) + 1, FIGURES["spot_tone_dbm"])
    if 2 * sum(each.oip3_dbm is None and each.spot_oip3_dbm is not None for each in results) > len(results):
        found.sort(key=lambda figure: figure.key != SPOT_OIP3.key)  # the worst of a few is not the worst
    if any(each.backoff_db is not None for each in results):
        found.insert(0, FIGURES["im3_dbc"])
    at_the_input = [FIGURES["iip3_dbm"]]
    if any(each.iip3_dbm is None for each in results):
        at_the_input.append(FIGURES["spot_iip3_dbm"])
    if all(each.is_rated_at_input for each in results):
        found = [*at_the_input, *found]
    elif any(each.is_rated_at_input for each in results):
        found += at_the_input
    if any(each.p1db_in_dbm is not None and each.p1db_out_dbm is None for each in results):
        found.append(FIGURES["p1db_in_dbm"])
    found = [figure for figure in (*found, _AM_PM) if any(figure.of(each) is not None for each in results)]
    return found or [FIGURES["gain_db"]]


def _about(results: Sequence[AmplifierResult]) -> str:
    spacings_hz = {each.spacing_hz for each in results}
    parts = [f"{len(results)} results", label(None, spacings_hz.pop(), None) if len(spacings_hz) == 1 else ""]
    spots = [each.spots[0] for each in results if each.level_reached and each.spots]
    for port, levels_dbm in (("out", [each.tone_dbm for each in spots]), ("in", [each.input_dbm for each in spots])):
        if spots and max(levels_dbm) - min(levels_dbm) < _SAME_LEVEL_DB / 2:
            parts.append(f"each tone at {statistics.median(levels_dbm):.1f} dBm {port}")
    return ", ".join(filter(None, parts))


def _unlike(figure: Figure, first: AmplifierResult, second: AmplifierResult) -> str:
    is_held = any(each.level_reached and not each.compression for each in (first, second))
    is_of_the_level = figure.key == "efficiency_percent" or (figure.key == "gain_db" and is_held)
    if is_of_the_level and bool(first.level_reached) != bool(second.level_reached):
        return "taken at other levels"
    if (figure.key.startswith("spot_") or (is_of_the_level and first.level_reached)) and first.spots and second.spots:
        at = [
            (each.spot_tone_dbm, each.spot_ci_db, (each.spot_iip3_dbm or 0) - (each.spot_ci_db or 0) / 2)
            for each in (first, second)
        ]
        if not any(a is not None and b is not None and abs(a - b) < _SAME_LEVEL_DB for a, b in zip(*at, strict=True)):
            return "taken at other levels"
    if figure.key == "obo_db" and first.load_bandwidth_hz != second.load_bandwidth_hz:
        return "for a load of another width"
    return "for another C/I" if figure.key == "obo_db" and first.target_ci_db != second.target_ci_db else ""


VIEW = View(
    AmplifierResult,
    section,
    lambda result, _: amplifier_plots(result),
    figures=_figures,
    note=lambda result: "level not reached" if result.level_reached is False else "",
    is_aside=lambda result: result.is_for_memory,
    about=_about,
    together=memory_sections,
    together_plots=sideband_plots,
    curves=amplifier_curves,
    asked_plots=lambda result, asked: amplifier_plots(result, any(each.is_of_the_backoff for each in asked)),
    unlike=_unlike,
)
