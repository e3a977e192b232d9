"""Commands that make or derive run folders."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from benchtools import units
from benchtools.cli.lf_commands import confirm_flagged
from benchtools.cli.options import (
    Bandwidth,
    Basis,
    BenchName,
    Database,
    Dut,
    Force,
    Json,
    Labels,
    Manufacturer,
    Operator,
    Out,
    ProcedureName,
    Repeats,
    Serial,
    Set,
    Technology,
    Yes,
    option,
    pairs,
    settings_of,
)
from benchtools.cli.output import EXIT_STATUS, emit, print_sections, say
from benchtools.cli.progress import Console
from benchtools.errors import InputError
from benchtools.findings import to_json
from benchtools.reports.section import Section

if TYPE_CHECKING:
    from benchtools.api.derive import RunResult


def _print_run(result: "RunResult") -> None:
    unused = {origin: ("not used", ", ".join(names)) for origin, names in (result.unused_columns or {}).items()}
    mappings = [
        Section(f"Columns of {origin}", rows=[*columns.items(), unused.get(origin)])
        for origin, columns in (result.columns or {}).items()
    ]
    print_sections([*mappings, *result.sections()], result.warnings)
    for note in result.notes:
        print(note)
    if result.verdict:
        print(f"Verdict: {result.verdict}")
    print(f"Report{' (simulated)' if result.simulated else ''}: {result.report}")


def _show(result: "RunResult", as_json: bool) -> None:
    if as_json:
        emit(result, True, ())
    else:
        _print_run(result)
    raise typer.Exit(EXIT_STATUS.get(result.verdict or "", 0))


def demo(out: Out = None, as_json: Json = False) -> None:
    """Measure a simulated amplifier, verify its prediction, and test a part for PIM."""
    from benchtools.api import jobs
    from benchtools.files.shipped import shipped_folder

    def shipped(procedure: str, bench: str, **options: Any) -> "RunResult":
        files = (shipped_folder("procedures") / f"{procedure}.toml", shipped_folder("configs") / f"{bench}.toml")
        with contextlib.closing(Console()) as console:
            result = jobs.run(*files, progress=console.progress, **options)
        if not as_json:
            print(f"\n== benchtools run {procedure} --bench {bench}")
            _print_run(result)
        return result

    amplifier = shipped("amplifier", "sim-twta", out=out, dut="Simulated TWTA", settings={"dut.memoryless": True})
    settings = {"two_tone_run": str(amplifier.run), "uncertainty": "0.2 dB", "total.start": "-22 dBm"}
    check = shipped(
        "multicarrier", "sim-multicarrier", out=amplifier.run / "multicarrier", dut="Simulated TWTA", settings=settings
    )
    pim = shipped("pim", "sim-pim", out=amplifier.run / "pim", dut="Simulated jumper", serial="0001")
    if as_json:
        emit(to_json(amplifier) | {"multicarrier": check, "pim": pim}, True, ())


def run(
    procedure: ProcedureName,
    bench: BenchName,
    out: Out = None,
    dut: Dut = None,
    serial: Serial = None,
    operator: Operator = None,
    settings: Set = None,
    condition: Labels = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the plan, and open no instrument.")] = False,
    yes: Yes = False,
    record: Annotated[bool, typer.Option("--record", help="Add the result to the LF database.")] = False,
    manufacturer: Manufacturer = None,
    technology: Technology = None,
    db: Database = None,
    as_json: Json = False,
) -> None:
    """Measure, analyse and report."""
    from benchtools.api import jobs

    conditions = pairs(condition, "--condition", "NAME=VALUE")
    if dry_run:
        plan = jobs.dry_run(procedure, bench, settings=settings_of(settings), conditions=conditions)
        return emit(plan, as_json, [plan.section()])
    if record:
        from benchtools.storage.lf.database import open_database

        if not dut:
            raise InputError("--record needs the amplifier's model. Add --dut NAME.")
        with open_database(db):
            pass
    job = jobs.prepare_any(procedure, bench, settings_of(settings), conditions)
    with contextlib.closing(Console()) as console:
        result = jobs.start(job, jobs.names_of(dut, serial, operator), out, console.attendant(yes))
    return _show(_recorded(result, manufacturer, technology, db, yes) if record else result, as_json)


def _recorded(
    result: "RunResult", manufacturer: str | None, technology: str | None, db: str | None, yes: bool
) -> "RunResult":
    from benchtools.api.lf import Names, entries_of
    from benchtools.findings import Finding
    from benchtools.storage.lf.database import open_database

    try:
        entries = entries_of(result, Names(manufacturer, technology=technology))
        if not yes:
            confirm_flagged(entries)
        with open_database(db) as database:
            added = database.add(entries)
    except InputError as error:
        return replace(result, warnings=(*result.warnings, Finding("not-recorded", str(error))))
    say(f"Added {added} to the LF database{', flagged' * any(entry.flag for entry in entries)}.")
    return result


def resume(
    run: Annotated[Path, typer.Argument(help="The run folder.")],
    bench: Annotated[str | None, option("The bench file, if it has moved or names a .py driver.", "BENCH")] = None,
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """Finish an interrupted run."""
    from benchtools.api import jobs

    with contextlib.closing(Console()) as console:
        result = jobs.go_on(run.resolve(), bench, console.attendant(yes))
    _show(result, as_json)


def replay(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    bench: Annotated[str | None, option("The bench file, if it names a driver in Python.", "BENCH", "--bench")] = None,
    as_json: Json = False,
) -> None:
    """Run a run's code again on its recorded replies, with no instruments."""
    from benchtools.api import replaying

    found = replaying.replay(run, bench=bench)
    emit(found, as_json, [found.section()])
    raise typer.Exit(0 if found.same else 1)


def analyze(
    paths: Annotated[
        list[Path], typer.Argument(metavar="FILE_OR_RUN...", help="Tables or traces of one DUT, or one run folder.")
    ],
    psat: Annotated[str | None, option("Psat, where the data do not reach it.", "LEVEL")] = None,
    ci: Annotated[str | None, option("The C/I that the backoff is for; 20 dB by default.", "DB")] = None,
    column: Annotated[
        list[str] | None, option("Say what a column is, by name or number, as in im3_dbc=IMD.", "ROLE=HEADER")
    ] = None,
    levels: Annotated[
        Basis | None, typer.Option(help="What two-tone levels are, where their headers do not say.")
    ] = None,
    input_loss: Annotated[str | None, option("From the files' input level to the DUT: dB, or a file.", "LOSS")] = None,
    output_loss: Annotated[
        str | None, option("From the DUT to the files' output levels, such as a pad.", "LOSS")
    ] = None,
    sheet: Annotated[str | None, option("The one sheet to read, by name or number.", "NAME")] = None,
    header_row: Annotated[int | None, option("The row that holds the names, from 1; 0 if none does.", "N")] = None,
    matrix: Annotated[
        bool, typer.Option("--matrix", help="A matrix's left, top and cells become columns 1, 2 and 3.")
    ] = False,
    decimal: Annotated[str | None, option("The decimal mark, where it is in doubt.", "MARK")] = None,
    scale: Annotated[list[str] | None, option("Multiply a column, as in input=0.001.", "COLUMN=FACTOR")] = None,
    ignore: Annotated[list[str] | None, option("Leave a column out, by name or number.", "HEADER")] = None,
    where: Annotated[list[str] | None, option('Keep only some rows, as in harmonic=1 or "Pin>-20".', "FILTER")] = None,
    gain: Annotated[str | None, option("The DUT's gain, where the files lack a port's level.", "DB")] = None,
    repeats: Annotated[Repeats | None, typer.Option(help="What to do with repeats that disagree.")] = None,
    as_read: Annotated[
        bool | None, typer.Option("--as-read/--cleaned", help="Take the readings as they are, floors and glitches too.")
    ] = None,
    options: Annotated[Path | None, option("A file of these options.", "FILE")] = None,
    save_options: Annotated[Path | None, option("Keep these options in a file, for the next files.", "FILE")] = None,
    bandwidth: Bandwidth = None,
    memoryless: Annotated[
        bool | None, typer.Option("--memoryless/--no-memoryless", help="Whether the DUT is known to have no memory.")
    ] = None,
    out: Out = None,
    dut: Dut = None,
    serial: Serial = None,
    as_json: Json = False,
) -> None:
    """The same analysis and report, from files or an earlier run."""
    from benchtools.api import analyzing
    from benchtools.api.arguments import as_number

    columns: dict[str, list[str]] = {}
    for text in column or ():
        [(role, header)] = pairs([text], "--column", "ROLE=HEADER").items()
        columns[role] = [*columns.pop(role, []), header]
    factors = {key: as_number(text, f"--scale {key}") for key, text in pairs(scale, "--scale", "COLUMN=FACTOR").items()}
    basis: units.Basis | None = levels.value if levels else None
    result = analyzing.analyze(
        *_expanded(paths),
        out=out,
        psat=psat,
        ci=ci,
        columns=columns,
        levels=basis,
        dut=dut,
        serial=serial,
        input_loss=input_loss,
        output_loss=output_loss,
        bandwidth=bandwidth,
        memoryless=memoryless,
        sheet=sheet,
        header_row=header_row,
        matrix=matrix or None,
        decimal=decimal,
        scale=factors or None,
        ignore=ignore or None,
        where=where or None,
        gain=gain,
        repeats=repeats.value if repeats else None,
        as_read=as_read,
        options=options,
        save_options=save_options,
    )
    _show(result, as_json)


def report(
    run: Annotated[Path, typer.Argument(metavar="RUN_OR_LOT", help="The folder of a run, a sequence or a lot.")],
    out: Annotated[Path | None, option("The PDF; by default report.pdf in that folder.", "FILE.pdf")] = None,
    customer: Annotated[str | None, option("The customer's name, and any address.", "TEXT")] = None,
    order: Annotated[str | None, option("The customer's order.", "TEXT")] = None,
    bench: Annotated[str | None, option("Another bench file, for its [laboratory] table.", "BENCH", "--bench")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write the PDF that a customer gets, with a place to sign."""
    from benchtools.api import documents

    found = documents.report(run, out=out, customer=customer, order=order, bench=bench, force=force)
    emit(found, as_json, [Section(rows=[("Number", found.number), ("Report", str(found.report))])])


def compare(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN RUN...", help="Run folders. The first is the reference.")],
    out: Annotated[Path | None, option("A folder or an .html file for the report.", "DIR")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Lay runs over one another, and say which differences are beyond the uncertainty."""
    from benchtools.api import comparing

    found = comparing.compare(*_expanded(runs), out=out, force=force)
    emit(found, as_json, [found.summary, Section(f"Report: {found.report}")])


def plot(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")],
    figure: Annotated[str | None, typer.Argument(metavar="[FIGURE]", help="Its key, such as oip3_dbm.")] = None,
    against: Annotated[str | None, option("A condition, or frequency, spacing or level.", "AXIS")] = None,
    panels: Annotated[list[str] | None, option("An axis whose values get a panel each.", "AXIS")] = None,
    out: Annotated[Path | None, option("The .svg file; by default one in the run folder.", "FILE")] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Save a plot of any figure against any axis of a run."""
    from benchtools.api import plotting

    found = plotting.plot(run, figure, against=against, panels=panels or None, out=out, force=force)
    emit(found, as_json, [Section(found.caption), Section(f"Plot: {found.plot}")])


def _expanded(paths: list[Path]) -> list[Path]:
    """The Windows shell leaves wildcards to the program."""
    return [
        match
        for path in paths
        for match in ([path] if path.exists() else sorted(path.parent.glob(path.name)) or [path])
    ]
