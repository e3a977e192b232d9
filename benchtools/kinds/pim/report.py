"""A PIM test in words and figures, for its certificate and for the operator."""

from collections.abc import Iterator, Sequence

from benchtools.estimate import interval_of
from benchtools.fitting.series import current
from benchtools.kinds.kind import Narration, narrate_stage
from benchtools.kinds.pim.plots import logs_in, pim_plots
from benchtools.kinds.pim.results import FIGURES, PimResult
from benchtools.readings import UNATTENDED, Reading
from benchtools.reports.section import Curve, Row, Section, View, labelled, row
from benchtools.results import Figure
from benchtools.uncertainty import written
from benchtools.units import format_hz, format_seconds

_SAME_POWER_DB = 0.1  # PIM rises by up to three times as much
_NOTHING_DBM = -200.0  # a guard band that reaches so low has no lower end


def _level(found: PimResult) -> str:
    assert found.pim_dbm is not None
    if found.pim_is_upper_bound:
        return f"under {found.pim_dbm:.1f} dBm ({found.pim_dbc:.1f} dBc)"
    return f"{written(found.pim_dbm, 'dBm', 1)} ({found.pim_dbc:.1f} dBc)"


def _worst(found: PimResult) -> Iterator[Row]:
    product = f" at {format_hz(round(found.pim_hz))}" if found.pim_hz else ""
    yield "Worst PIM", f"{_level(found)}, order {found.order}{product}"
    tones = f" at {format_hz(found.f1_hz)} and {format_hz(found.f2_hz or 0)}" if found.f1_hz else ""
    yield "Worst with", f"2 x {found.power_dbm:.4g} dBm{tones}"
    for each in found.orders:
        level = f"{'under ' * each.pim_is_upper_bound}{each.pim_dbm:.1f} dBm at {format_hz(round(each.pim_hz))}"
        yield f"Order {each.order}", f"{level}, with {format_hz(each.f1_hz)} and {format_hz(each.f2_hz)}"


def _of_the_record(found: PimResult) -> Iterator[Row | None]:
    gaps = f"gaps {found.gaps_s or 0:.2f} s in all, the longest {1000 * (found.longest_gap_s or 0):.0f} ms"
    yield row("Watched for", found.observed_s, "s", note=gaps)
    if then := ", ".join(f"{name} at {value:.3g}" for name, value in (found.logged_at_peak or {}).items()):
        yield "Highest peak", f"after {format_seconds(found.peak_time_s or 0)}, with {then}"


def _against_the_limit(found: PimResult) -> Iterator[Row | None]:
    if found.limit_dbm is None:
        return
    equivalent = "  equivalent to the requirement" * (found.predicted_ci_db is not None)
    yield row("Limit", found.limit_dbm, "dBm", f"({found.limit_dbm - (found.power_dbm or 0):.1f} dBc){equivalent}")
    yield row("Margin", found.margin_db, "dB")
    if band := interval_of(found.pim_dbm):
        yield "Guard band", f"{f'{band[0]:.1f}' if band[0] > _NOTHING_DBM else 'nothing'} to {band[1]:.1f} dBm"


def section(found: PimResult) -> Section:
    higher = {5: found.im5_slope, 7: found.im7_slope, 9: found.im9_slope}
    lowest = found.orders[0].order if found.orders else found.order
    rows = [
        *_worst(found),
        *_against_the_limit(found),
        row("Predicted C/I", found.predicted_ci_db, "dB", note="under the carrier plan"),
        row("Residual", found.residual_dbm, "dBm", always=found.limit_dbm is not None),
        row("Carriers off", found.carriers_off_dbm, "dBm", note="or less"),
        row(f"IM{lowest} slope", found.slope, "dB/dB"),
        *(row(f"IM{order} slope", slope, "dB/dB") for order, slope in higher.items() if order != lowest),
        row("Slope by IM3/IM5", found.slope_from_im5, "dB/dB"),
        *_of_the_record(found),
        ("Rule", found.rule) if found.rule else None,
    ]
    return Section(found.condition or "", f"PIM {_level(found)}", rows, advice=labelled("Evidence", found.evidence))


def _beside_its_limits(found: PimResult) -> Section:
    residual = None if found.residual_dbm is None else ("Residual PIM", f"{found.residual_dbm:.1f} dBm, of the set-up")
    return Section(
        f"Readings at {found.condition}" if found.condition else "Readings",
        rows=[*_worst(found), residual, *_of_the_record(found)],
    )


def _curves(found: PimResult) -> Iterator[Curve]:
    for order, series in (found.products or {}).items():
        x, y = (each[series.usable].tolist() for each in (series.input_dbm, series.level_dbm))
        yield Curve(f"IM{order} against power.", "Each carrier (dBm)", "PIM (dBm)", x, y)


def _figures(results: Sequence[PimResult]) -> list[Figure]:
    known = (FIGURES["pim_dbm"], FIGURES["slope"])
    return [figure for figure in known if any(figure.of(each) is not None for each in results)]


def _unlike(figure: Figure, first: PimResult, second: PimResult) -> str:
    if first.order != second.order:
        return "of another order"
    if figure.key == "pim_dbm" and abs((first.power_dbm or 0.0) - (second.power_dbm or 0.0)) > _SAME_POWER_DB:
        return "at another power"
    return (
        "only an upper bound"
        if figure.key == "pim_dbm" and (first.pim_is_upper_bound or second.pim_is_upper_bound)
        else ""
    )


VIEW = View(
    PimResult,
    section,
    lambda result, readings: pim_plots(result, current(readings), logs_in(readings)),
    figures=_figures,
    note=lambda result: "upper bound" if result.pim_is_upper_bound else "",
    beside_its_limits=_beside_its_limits,
    curves=_curves,
    unlike=_unlike,
)


def narrate(reading: Reading) -> Narration:
    """Tell the operator the stage, and when to tap. A sweep is one stage, whatever its frequency."""
    if reading.sweep == "probe":
        return narrate_stage(reading)
    is_tapped = reading.sweep == "pim_time" and reading.role == "data" and UNATTENDED not in reading.flags
    cue = "Recording: tap and flex now, until told to stop." if is_tapped else ""
    return Narration(reading.sweep.replace("_", " "), "Stop tapping." if reading.line == "after_record" else cue)
