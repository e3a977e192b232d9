"""A run's report, which for a PIM test is its certificate."""

from collections.abc import Iterator
from pathlib import PureWindowsPath
from typing import Any

import pandas as pd

from benchtools.analysis.results import AmplifierResult, Analysis
from benchtools.report.page import page
from benchtools.report.run_figures import section
from benchtools.report.run_plots import plots
from benchtools.report.section import Row, Section, number
from benchtools.storage.runs import Record

_TITLES = {"amplifier": "Amplifier linearity", "through": "Through calibration", "pim": "PIM test certificate"}
_TITLES |= {
    "residual": "Residual PIM",
    "standard": "PIM standard check",
    "multicarrier": "Multi-carrier C/I",
    "import": "Linearity from files",
}
_MOST_PLOTTED = 12
_MOST_ROWS = 1000


def run_page(record: Record, status: str, analysis: Analysis, readings: pd.DataFrame) -> str:
    answers = [section(result) for result in analysis.results]
    several = len(answers) > 1
    details = [
        Section(f"Plots: {answer.title}" if several else "Plots", plots=drawn)
        for result, answer in zip(analysis.results[:_MOST_PLOTTED], answers, strict=False)
        if (drawn := list(plots(result, readings)))
    ]
    notices = ["Simulated bench: no real device was measured."] if record.simulated else []
    notices += [f"The run is not complete ({status}). {record.error or ''}"] if status != "complete" else []
    notices += (
        [f"Plots are drawn for the first {_MOST_PLOTTED} of {len(answers)} results."]
        if len(answers) > _MOST_PLOTTED
        else []
    )
    names = [
        record.dut,
        record.serial and f"serial {record.serial}",
        record.operator and f"operator {record.operator}",
        record.started.replace("T", " "),
    ]
    return page(
        _TITLES[record.kind],
        [*_overview(analysis), *answers],
        analysis.warnings,
        [*details, Section("Set-up", rows=list(_set_up(record)))],
        subtitle=", ".join(filter(None, names)),
        verdict=analysis.verdict,
        notices=notices,
        readings=_readings(readings) if len(readings) else None,
    )


def _overview(analysis: Analysis) -> list[Section]:
    results = [result for result in analysis.results if isinstance(result, AmplifierResult)]
    columns = {
        "gain_db": "gain, dB",
        "p1db_out_dbm": "P1dB, dBm",
        "psat_dbm": "Psat, dBm",
        "oip3_dbm": "OIP3, dBm",
        "lf_total_db": "LF total, dB",
        "obo_db": "backoff, dB",
    }
    table = [[section(result).title, *(number(getattr(result, key)) for key in columns)] for result in results]
    return [Section("Overview", header=["", *columns.values()], table=table)] if len(results) > 1 else []


def plan_rows(record: Record) -> list[Row]:
    return [("" if index else "Plan", step) for index, step in enumerate(record.context.get("steps", ()))]


def _set_up(record: Record) -> Iterator[Row]:
    bench, context = record.bench, record.context
    configs: list[Any] = [*bench.get("sources", ()), bench.get("analyzer"), bench.get("meter")]
    for (name, instrument), config in zip(record.instruments.items(), configs, strict=False):
        loss = config["loss"] if isinstance(config["loss"], str) else f"{config['loss']:g} dB"
        yield (name.capitalize(), f"{instrument['identity']}; loss {loss}; stated accuracy {config['accuracy']:g} dB")
    if bench:
        yield "Limits", ", ".join(f"{name} {level_dbm:g} dBm" for name, level_dbm in bench["limits"].items())
        yield from plan_rows(record)
        yield (
            "Readings",
            f"to {record.procedure['uncertainty']:g} dB, after {record.procedure['settle']:g} s of settling",
        )
        yield "Time", f"{record.bench_time_s:.0f} s, with RF on for {record.rf_on_time_s:.0f} s"
    if pim := bench.get("pim"):
        yield (
            "Method",
            (
                f"{pim['direction'].capitalize()} PIM, transmit {pim['tx']}, receive {pim['rx']}. It follows the IEC"
                " 62037 method; compliance is not claimed."
            ),
        )
    missing = (
        {"through": "none: losses are as declared, and the sources' own IM was not measured"}
        if record.kind in ("amplifier", "multicarrier")
        else {}
    )
    missing |= (
        {"residual": "as declared in the bench file, if at all", "standard": "not checked"}
        if record.kind == "pim"
        else {}
    )
    for kind, without in missing.items():
        yield (
            kind.capitalize(),
            f"run {context[kind]['run']} of {context[kind]['date']}" if kind in context else without,
        )
    for path in record.files.get("sha256", ()):
        yield "File", PureWindowsPath(path).name
    for origin, columns in context.get("columns", {}).items():
        yield "Columns", f"{origin}: " + ", ".join(f"{role} = '{header}'" for role, header in columns.items())
    yield ("Software", f"benchtools {record.software}. Levels are per tone at the DUT's ports unless named total.")


def _readings(readings: pd.DataFrame) -> Section:
    header = [
        "sweep",
        "role",
        "line",
        "MHz",
        "in, dBm",
        "out, dBm",
        "+/- dB",
        "floor, dBm",
        "RBW, Hz",
        "att., dB",
        "flags",
    ]
    table = [
        [
            *(row["sweep"], row["role"], row["line"], number(row["line_hz"] / 1e6, 4), number(row["input_dbm"])),
            *(
                "< " * row["bound"] + number(row["level_dbm"]),
                number(row["uncertainty_db"]),
                number(row["floor_dbm"], 1),
            ),
            *(number(row["rbw_hz"], 0), number(row["attenuation_db"], 0), row["flags"]),
        ]
        for row in readings.head(_MOST_ROWS).to_dict("records")
    ]
    rows = (
        [("Shown", f"the first {_MOST_ROWS:,} of {len(readings):,}; readings.csv has them all")]
        if len(readings) > _MOST_ROWS
        else []
    )
    return Section(rows=rows, header=header, table=table)
