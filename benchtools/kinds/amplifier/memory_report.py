"""What several spacings show together: the sidebands against spacing, and the backoff for the load's width."""

from collections.abc import Iterator, Sequence

import numpy as np

from benchtools.fitting.spacings import VIDEO_BANDWIDTH_DB
from benchtools.kinds.amplifier.results import AmplifierResult
from benchtools.reports.plotting import BLUE, GREEN, GREY, ORANGE, Plot, finished, new_axes
from benchtools.reports.section import Row, Section, number, row
from benchtools.reports.trends import SPACING, lines_along, spacing_axis
from benchtools.units import format_hz

_MOST_IN_FULL = 4  # more plots than this would bury the report


def _groups(results: Sequence[AmplifierResult]) -> dict[str, list[AmplifierResult]]:
    """Group the results whose sidebands were compared by frequency and condition, rising in spacing."""
    return lines_along([each for each in results if each.sidebands_tone_dbm is not None], SPACING)


def _roughly(frequency_hz: float | None) -> str:
    return "-" if frequency_hz is None else format_hz(frequency_hz, 3)


def _rows(group: list[AmplifierResult], with_backoff: bool) -> list[Row | None]:
    first, narrowest, widest = group[0], _roughly(group[0].spacing_hz), _roughly(group[-1].spacing_hz)
    moved = f"{VIDEO_BANDWIDTH_DB:g} dB from its level at {narrowest}"
    video = f"about {_roughly(first.video_bandwidth_hz)}, where a sideband is {moved}"
    output = f"{first.output_total_dbm or 0:.1f} dBm out"
    return [
        row("Output backoff", first.obo_db, "dB", output) if with_backoff else None,
        ("Video bandwidth", video if first.video_bandwidth_hz else f"over {widest}: no sideband moves {moved}"),
        ("Resonance", f"near a spacing of {_roughly(first.resonance_hz)}" if first.resonance_hz else "none seen"),
        row("Each tone out", first.sidebands_tone_dbm, "dBm", note="for the table below"),
    ]


def memory_sections(results: Sequence[AmplifierResult]) -> Iterator[Section]:
    if len(groups := _groups(results)) > _MOST_IN_FULL:
        table = [
            [
                name,
                number(first.obo_db if first.load_bandwidth_hz else None),
                *map(_roughly, (first.video_bandwidth_hz, first.resonance_hz)),
            ]
            for name, (first, *_) in groups.items()
        ]
        yield Section("Memory", header=["at", "backoff for the load, dB", "video bandwidth", "resonance"], table=table)
        return
    for name, group in groups.items():
        first, headline = group[0], ""
        if first.load_bandwidth_hz and first.obo_db is not None and not any(each.is_for_memory for each in group):
            load = f"a noise-like load, {format_hz(first.load_bandwidth_hz)} wide"
            headline = f"Back off {first.obo_db:.1f} dB from Psat for C/I {first.target_ci_db:g} dB with {load}"
        table = [
            [format_hz(each.spacing_hz or 0.0), number(each.im3_lower_dbc), number(each.im3_upper_dbc)]
            for each in group
        ]
        header = ["spacing", "lower IM3, dBc", "upper IM3, dBc"]
        yield Section(f"Memory at {name}" if name else "Memory", headline, _rows(group, bool(headline)), header, table)


def sideband_plots(results: Sequence[AmplifierResult]) -> Iterator[Plot]:
    for name, group in list(_groups(results).items())[:_MOST_IN_FULL]:
        axes, first = new_axes("Tone spacing", "IM3 (dBc)"), group[0]
        x = [each.spacing_hz or 0.0 for each in group]
        for side, style, colour in (("lower", "o-", BLUE), ("upper", "s-", ORANGE)):
            y = np.array([getattr(each, f"im3_{side}_dbc") for each in group], float)
            axes.plot(x, y, style, color=colour, markersize=4, linewidth=1.2, label=f"{side} sideband")
        for hz, colour, what in (
            (first.video_bandwidth_hz, GREY, "video bandwidth"),
            (first.resonance_hz, GREEN, "resonance"),
        ):
            if hz:
                axes.axvline(hz, color=colour, linestyle="--", linewidth=1, label=f"{what}, {_roughly(hz)}")
        spacing_axis(axes)
        where = f"{name}, " * bool(name)
        yield finished(
            axes,
            f"Each sideband against spacing, at {where}{first.sidebands_tone_dbm:.1f} dBm a tone. Without memory both"
            " are flat and equal.",
        )
