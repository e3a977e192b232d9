"""The kind `import`: a run folder made from a user's files."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PureWindowsPath

from pydantic import Field

from benchtools.files.text import read_bytes
from benchtools.files.toml import Table, as_toml
from benchtools.findings import distinct
from benchtools.importers.cleaning import AS_READ, FILES
from benchtools.importers.imported import Imported, StatedFigures, TraceResult
from benchtools.importers.options import ReadOptions
from benchtools.kinds.amplifier import report as amplifier
from benchtools.kinds.amplifier.analysis import analyse_amplifier
from benchtools.kinds.amplifier.kind import lf_entry
from benchtools.kinds.amplifier.modelling import AmplifierOptions
from benchtools.kinds.amplifier.results import FIGURES as AMPLIFIER_FIGURES
from benchtools.kinds.imported.stated import analyse_stated
from benchtools.kinds.kind import Kind, Run
from benchtools.kinds.pim import report as pim
from benchtools.kinds.pim.analysis import analyse_pim
from benchtools.kinds.pim.checks import PimOptions
from benchtools.kinds.pim.results import FIGURES as PIM_FIGURES
from benchtools.remedies import reworded
from benchtools.reports.section import Row, Section, View, row
from benchtools.results import Analysis
from benchtools.storage.record import Context, Origin, Record, now
from benchtools.units import format_hz


class ImportContext(Context):
    losses: dict[str, str] = Field(default_factory=dict)
    """The losses that were allowed for, by port, as the user gave them."""
    columns: dict[str, dict[str, str]] | None = None
    unused_columns: dict[str, list[str]] | None = None
    other_traces: tuple[TraceResult, ...] = ()
    figures: tuple[StatedFigures, ...] = ()
    as_read: bool = False
    """The readings are to be taken as they are."""
    told: tuple[str, ...] = ()
    """The user's other options on how to read, in words."""


def record_of(
    imported: Imported, files: Sequence[Path], losses: Mapping[str, str], options: ReadOptions
) -> Record[Table, ImportContext]:
    """Make an import's record. Its id follows from the files' contents, so that the LF database knows them again."""
    digests = {str(path.resolve()): hashlib.sha256(read_bytes(path)).hexdigest() for path in files}
    context = ImportContext(
        columns=imported.columns,
        unused_columns=imported.unused,
        other_traces=tuple(imported.other_traces),
        figures=tuple(imported.figures),
    )
    told = options.model_dump(exclude_defaults=True, exclude={"columns", "input_loss", "output_loss", "as_read"})
    words = tuple(
        f"{key} = {as_toml(list(value) if isinstance(value, tuple) else value)}" for key, value in told.items()
    )
    context = context.but(**{key: value for key, value in (("as_read", options.as_read), ("told", words)) if value})
    return Record(
        kind=IMPORT.name,
        status="complete",
        id=hashlib.sha256("".join(sorted(digests.values())).encode()).hexdigest()[:32],
        ended=now(),
        procedure=Table(),
        files=Origin(sha256=digests),
        context=context.but(losses=dict(losses)) if losses else context,
        findings=distinct(imported.warnings),
    )


def _analyse(run: Run[Table, ImportContext]) -> Analysis:
    context, readings = run.record.context, run.readings
    screening = AS_READ if context.as_read else FILES
    options = AmplifierOptions(
        context.target_ci_db or 20.0,
        context.psat_dbm,
        psat_overrides=True,
        load_bandwidth_hz=context.load_bandwidth_hz,
        is_memoryless=bool(context.memoryless),
        screening=screening,
        wants_backoff=any((context.target_ci_db, context.load_bandwidth_hz, context.psat_dbm is not None)),
    )
    passive = readings[readings["sweep"] == "pim_slope"].groupby(
        ["frequency_hz", "spacing_hz", "condition"], dropna=False, sort=False
    )
    parts = [
        analyse_amplifier(readings, options),
        *(analyse_pim(rows, PimOptions(screening=screening)) for _, rows in passive),
        analyse_stated(context.figures, options),
        Analysis(context.other_traces),
    ]
    results, warnings = sum((part.results for part in parts), ()), sum((part.warnings for part in parts), ())
    return Analysis(results, reworded(warnings, "file"), columns=context.columns, unused_columns=context.unused_columns)


def _trace_section(found: TraceResult) -> Section:
    rows = [
        ("Points", str(found.trace_points)),
        row("Highest line", found.peak_dbm, "dBm", note=f"at {format_hz(round(found.peak_hz))}"),
    ]
    return Section(found.file, "No two-tone test in this trace", rows)


def _set_up(record: Record[Table, ImportContext]) -> Iterator[Row]:
    for path in record.files.sha256:
        yield "File", PureWindowsPath(path).name
    for origin, columns in (record.context.columns or {}).items():
        yield "Columns", f"{origin}: " + ", ".join(f"{role} = '{header}'" for role, header in columns.items())
    for origin, names in (record.context.unused_columns or {}).items():
        yield "Not used", f"{origin}: " + ", ".join(f"'{name}'" for name in names)
    if record.context.told:
        yield "Options", "; ".join(record.context.told)
    if record.context.as_read:
        yield "Readings", "taken as they are, with no floor, glitch or step taken out"
    for port, loss in record.context.losses.items():
        yield f"{port.capitalize()} loss", f"{PureWindowsPath(loss).name}, allowed for"


IMPORT = Kind(
    name="import",
    title="Linearity from files",
    schema=Table,
    context=ImportContext,
    sweeps=("compression", "two_tone", "pim_slope"),
    plan=None,
    analyse=_analyse,
    views=(amplifier.VIEW, pim.VIEW, View(TraceResult, _trace_section)),
    figures=(*AMPLIFIER_FIGURES.values(), *PIM_FIGURES.values()),
    set_up=_set_up,
    lf_entry=lf_entry,
)
