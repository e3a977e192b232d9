"""A run's report, which is a certificate where it has a verdict."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from benchtools.config.bench import BenchConfig
from benchtools.config.procedure import Procedure
from benchtools.files.toml import as_toml
from benchtools.readings import CONDITIONS_SWEEP
from benchtools.reports.budgets import budget_sections, budgets_of
from benchtools.reports.corners import corner_plots, has_corners, points_in
from benchtools.reports.overview import Overview, section_of, spec_section, split
from benchtools.reports.page import page
from benchtools.reports.plotting import Plot
from benchtools.reports.section import Row, Section, View, labelled, number, results_of, view_of
from benchtools.reports.traceability import document_number, earlier_tests_section, instruments_section
from benchtools.reports.trends import trend_plots
from benchtools.results import Analysis, Figure, place_of
from benchtools.storage.record import AnyRecord, Context, Record
from benchtools.units import format_hz

SIMULATED = "Simulated bench: no real device was measured."

_MOST_PLOTTED = 12
_MOST_TELLING = 3  # the first figures are plotted even if they have no limit
_MOST_ROWS = 1000


def run_page(
    title: str,
    views: Sequence[View[Any]],
    record: AnyRecord,
    analysis: Analysis,
    readings: pd.DataFrame,
    set_up: Iterable[Row],
) -> str:
    """`set_up` holds what the run's kind adds to the account of the bench."""
    answers, details = answers_and_details(views, record, analysis, readings)
    software = ("Software", f"benchtools {record.software}. Levels are per tone at the DUT's ports unless named total.")
    rows = [*(_bench_rows(record, record.bench) if record.bench else ()), *set_up, software]
    instruments = [instruments_section([record], with_set_up=True)] if record.instruments else []
    notices = notices_of(record)
    if len(others := split(views, analysis.results, analysis.spec)[1]) > _MOST_PLOTTED:
        notices.append(f"Plots are drawn for the first {_MOST_PLOTTED} of {len(others)} results.")
    return page(
        title,
        [*answers, *filter(None, [earlier_tests_section(record)])],
        analysis.warnings,
        [*details, *instruments, Section("Set-up", rows=rows)],
        subtitle=subtitle_of(record),
        verdict=analysis.verdict,
        notices=notices,
        readings=_readings(readings) if len(readings) else None,
    )


def notices_of(record: AnyRecord) -> list[str]:
    unfinished = f"The run is not complete ({record.status}). {record.error or ''}"
    return [SIMULATED] * record.simulated + [unfinished] * (record.status != "complete")


def subtitle_of(record: AnyRecord) -> str:
    names = [
        record.dut,
        record.serial and f"serial {record.serial}",
        record.context.lot and f"lot {record.context.lot.name}",
        record.operator and f"operator {record.operator}",
        record.started.replace("T", " "),
        record.bench.laboratory.name if record.bench and record.bench.laboratory else None,
        f"test number {document_number(record.started, record.id)}",
    ]
    return ", ".join(filter(None, names))


def answers_and_details(
    views: Sequence[View[Any]], record: AnyRecord, analysis: Analysis, readings: pd.DataFrame
) -> tuple[list[Section], list[Section]]:
    """Give the sections that stand before the warnings, and those that stand after them."""
    overviews, others = split(views, analysis.results, analysis.spec)
    answers = [spec_section(analysis.spec, analysis.rule, analysis.notes)] if analysis.spec else []
    details: list[Section] = []
    for overview in overviews:
        plots = over_corners(record, overview.results, overview.figures) or list(trend_plots(overview))
        answers += [overview.summary(), Section(plots=plots)]
        details += _details(overview, readings)
    if isinstance(record.procedure, Procedure):
        answers += (
            [Section(plots=drawn)] if (drawn := over_corners(record, others, record.procedure.figures.values())) else []
        )
    answers += [section_of(views, result) for result in others]
    for view in views:
        answers += view.together(alike := results_of(view, analysis.results))
        answers += [Section(plots=drawn)] if (drawn := list(view.together_plots(alike))) else []
    for result in others[:_MOST_PLOTTED]:
        if drawn := plots_of(view_of(views, result), result, readings):
            title = f"Plots: {section_of(views, result).title}" if len(analysis.results) > 1 else "Plots"
            details.append(Section(title, plots=drawn))
    return answers, [*details, *budget_sections(budgets_of(views, record, analysis))]


def over_corners(record: AnyRecord, results: Sequence[object], figures: Iterable[Figure]) -> list[Plot]:
    """Plot the figures that have limits and the most telling of the rest, if the results differ in their conditions."""
    if not has_corners(points := points_in(results)):
        return []
    procedure = record.procedure if isinstance(record.procedure, Procedure) else None
    plotted = {
        each.key: (each, procedure.limits_on(each) if procedure else []) for each in figures if not each.is_condition
    }
    chosen = [pair for number, pair in enumerate(plotted.values()) if pair[1] or number < _MOST_TELLING]
    return list(corner_plots(points, chosen))


def plots_of(view: View[Any], result: object, readings: pd.DataFrame) -> list[Plot]:
    condition = place_of(result)[2]
    return list(view.plots(result, readings[readings["condition"] == condition] if condition else readings))


def _details(overview: Overview, readings: pd.DataFrame) -> Iterator[Section]:
    """Give the table, and the worst result in full. Where there are few, so are the others that have plots."""
    view, worst = overview.view, overview.worst
    yield replace(overview.table(), title="All results")
    few = overview.results if len(overview.results) <= _MOST_PLOTTED else ()
    for result in (worst, *(each for each in few if each is not worst)):
        section, plots = section_of([view], result), plots_of(view, result, readings)
        if plots or result is worst:
            yield replace(
                section, title=f"The worst: {section.title}" if result is worst else section.title, plots=plots
            )


def plan_rows(record: AnyRecord) -> list[Row]:
    return labelled("Plan", record.context.steps)


def _bench_rows(record: Record[Procedure, Context], bench: BenchConfig) -> Iterator[Row]:
    if detection := record.context.detection:
        steps = f", in steps of {detection.resolution_db:.2g} dB" if detection.resolution_db else ""
        if above_hz := detection.lower_of_two_above_hz:
            steps += f"; the lower of two samples above {format_hz(above_hz)}"
        yield (
            "Detector",
            f"{detection.detector}{steps}. Readings are corrected for it, and their uncertainty is larger.",
        )
    yield "Limits", ", ".join(f"{name} {level_dbm:g} dBm" for name, level_dbm in bench.limits if level_dbm is not None)
    yield from plan_rows(record)
    yield "Readings", f"to {record.procedure.uncertainty:g} dB, after {record.procedure.settle:g} s of settling"
    yield "Time", f"{record.bench_time_s:.0f} s, with RF on for {record.rf_on_time_s:.0f} s"
    if settings := record.files.settings:
        yield "Settings", "; ".join(f"{key} = {as_toml(value)}" for key, value in settings.items())
    yield from pim_method_rows(bench)


def pim_method_rows(bench: BenchConfig) -> Iterator[Row]:
    if pim := bench.pim:
        method = f"{pim.direction.capitalize()} PIM, transmit {pim.tx}, receive {pim.rx}."
        yield "PIM method", f"{method} It follows the IEC 62037 method; compliance is not claimed."


def _readings(readings: pd.DataFrame) -> Section:
    shown = readings[readings["sweep"] != CONDITIONS_SWEEP].head(_MOST_ROWS)  # those rows hold no levels

    def numbers(name: str, digits: int = 2, scale: float = 1.0) -> list[str]:
        return [number(value / scale, digits) for value in shown[name]]

    columns = {
        "sweep": list(shown["sweep"]),
        "role": list(shown["role"]),
        "line": list(shown["line"]),
        "MHz": numbers("line_hz", 4, 1e6),
        "in, dBm": numbers("input_dbm"),
        "out, dBm": [f"< {x}" if bound else x for x, bound in zip(numbers("level_dbm"), shown["bound"], strict=True)],
        "+/- dB": numbers("uncertainty_db"),
        "floor, dBm": numbers("floor_dbm", 1),
        "RBW, Hz": numbers("rbw_hz", 0),
        "att., dB": numbers("attenuation_db", 0),
        "flags": list(shown["flags"]),
    }
    columns |= {"condition": list(shown["condition"])} if shown["condition"].any() else {}
    cut = ("Shown", f"the first {len(shown):,} of {len(readings):,}; readings.csv has them all")
    table = list(zip(*columns.values(), strict=True))
    return Section(rows=[cut] if len(shown) < len(readings) else [], header=list(columns), table=table)
