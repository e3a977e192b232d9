"""The kind `script`, and a script's readings as a table and a plot."""

from collections import defaultdict
from collections.abc import Iterator
from typing import ClassVar

from benchtools.config.procedure import Procedure
from benchtools.kinds.kind import Kind, Run
from benchtools.kinds.script.results import LineReading, ScriptResult
from benchtools.kinds.through.calibration import USES_THROUGH, WithThrough
from benchtools.readings import SCRIPT_SWEEP, as_readings
from benchtools.reports.plotting import Plot, finished, new_axes
from benchtools.reports.section import Section, View, number, row
from benchtools.results import Analysis
from benchtools.units import format_hz

_MOST_ROWS = 200  # of the table in a report
_MOST_CURVES = 8  # that can be told apart in one plot


def _section(found: ScriptResult) -> Section:
    table = [
        [
            line.tones if line.tones.count(",") < 3 else f"{line.tones.count(',') + 1} tones",
            "RF off" if line.input_dbm is None else number(line.input_dbm),
            format_hz(round(line.frequency_hz)),
            "< " * line.is_bound + number(line.level_dbm),
            number(line.uncertainty_db),
            " ".join(line.flags),
        ]
        for line in found.lines[:_MOST_ROWS]
    ]
    rows = [
        row("Amplitude accuracy", found.amplitude_accuracy_db, "dB", note="as stated; it comes on top"),
        ("Shown", f"the first {_MOST_ROWS}; result.json has them all") if len(found.lines) > _MOST_ROWS else None,
    ]
    header = ["tones", "each, dBm", "line", "level, dBm", "+/- dB", "flags"]
    return Section(headline=f"Lines read: {len(found.lines)}", rows=rows, header=header, table=table)


def _plots(found: ScriptResult) -> Iterator[Plot]:
    """Against the tones' level if a few lines were followed through several, and else against frequency."""
    curves: dict[float, list[LineReading]] = defaultdict(list)
    for line in (line for line in found.lines if line.input_dbm is not None):
        curves[round(line.frequency_hz, -3)].append(line)
    if not curves:
        return
    by_level = len(curves) <= _MOST_CURVES and any(len({x.input_dbm for x in each}) > 1 for each in curves.values())
    axes = new_axes("Input per tone (dBm)" if by_level else "Frequency (MHz)", "Level at the output (dBm)")
    for index, (frequency_hz, lines) in enumerate(curves.items()):
        for is_bound, marker, fill in ((False, "o", "full"), (True, "v", "none")):
            if chosen := [line for line in lines if line.is_bound == is_bound]:
                axes.plot(
                    [line.input_dbm or 0.0 if by_level else line.frequency_hz / 1e6 for line in chosen],
                    [line.level_dbm for line in chosen],
                    marker,
                    color=f"C{index * by_level}",
                    fillstyle=fill,
                    markersize=4,
                    label=format_hz(frequency_hz) if by_level and (not is_bound or chosen == lines) else None,
                )
    yield finished(axes, "The lines that were read with RF on. A hollow triangle is an upper bound.")


VIEW = View(ScriptResult, _section, lambda found, _: _plots(found))


class ScriptProcedure(Procedure):
    """The keys that a script may give in `settings`."""

    meaningless: ClassVar[dict[str, str]] = dict.fromkeys(("spec", "rule"), "a script judges its readings itself") | {
        "conditions": "a script has its own loops"
    }


def _analyse(run: Run[ScriptProcedure, WithThrough]) -> Analysis:
    lines = tuple(map(LineReading.of, as_readings(run.readings[run.readings["role"] == "data"])))
    return Analysis((ScriptResult(lines, run.record.accuracy_db("analyzer")),))


SCRIPT = Kind(
    name="script",
    title="A script's readings",
    schema=ScriptProcedure,
    context=WithThrough,
    sweeps=(SCRIPT_SWEEP,),
    plan=None,
    analyse=_analyse,
    views=(VIEW,),
    uses=USES_THROUGH,
)
