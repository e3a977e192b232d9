"""Commands that make or derive run folders."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from benchtools.cli.output import Json, emit, option, pairs, print_sections, say
from benchtools.cli.progress import Console
from benchtools.errors import InputError
from benchtools.report.section import Section, number

if TYPE_CHECKING:
    from benchtools.api.derive import RunResult

ProcedureName = Annotated[str, typer.Argument(metavar="PROCEDURE", help="A path, or a name such as amplifier or pim.")]
BenchName = Annotated[str, option("A path, or a name such as sim-twta.", "BENCH", "--bench")]
Out = Annotated[Path | None, option("The run folder; by default a new one under ./runs.", "DIR")]
Dut = Annotated[str | None, option("The DUT's model or part name.", "NAME")]
Serial = Annotated[str | None, option("The DUT's serial number.", "S")]
Operator = Annotated[str | None, option("For the certificate.", "NAME")]
Set = Annotated[
    list[str] | None, option("Override a key, as in two_tone.stop=0dBm; bench.KEY for the bench.", "KEY=VALUE", "--set")
]
Yes = Annotated[bool, typer.Option("--yes", help="Do not ask before more than 30 dBm.")]
Database = Annotated[
    str | None, option("The LF database; by default BENCHTOOLS_DB, or a file in your data folder.", "PATH_OR_URL")
]
Manufacturer = Annotated[str | None, option("Who makes it.", "NAME")]
Technology = Annotated[str | None, option("Such as twta, linearized-twta or sspa.", "NAME")]

EXIT_STATUS = {"FAIL": 1, "INCONCLUSIVE": 4}


class Basis(StrEnum):
    PER_TONE = "per-tone"
    TOTAL = "total"


def settings_of(texts: list[str] | None) -> dict[str, Any]:
    """A value is TOML where it can be, and text where it cannot; [1 GHz, 2 GHz] needs no quotes."""
    import tomllib

    def value(text: str) -> Any:
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"value = {text}")["value"]
        return [item.strip() for item in text[1:-1].split(",")] if text[:1] + text[-1:] == "[]" else text

    return {key: value(text) for key, text in pairs(texts, "--set", "KEY=VALUE").items()}


def _print_run(result: "RunResult") -> None:
    from benchtools.report.run_figures import section

    mappings = [
        Section(f"Columns of {origin}", rows=list(columns.items()))
        for origin, columns in (result.columns or {}).items()
    ]
    print_sections([*mappings, *map(section, result.results)], result.warnings)
    if result.record.kind == "amplifier" and not (result.calibration or result.simulated):
        print("No through is on record: losses are as declared, and the sources' own IM is unchecked.")
    if result.verdict:
        print(f"Verdict: {result.verdict}")
    print(f"Report{' (simulated)' * result.simulated}: {result.report}")


def _show(result: "RunResult", as_json: bool) -> None:
    if as_json:
        emit(result, True, ())
    else:
        _print_run(result)
    raise typer.Exit(EXIT_STATUS.get(result.verdict or "", 0))


def demo(out: Out = None, as_json: Json = False) -> None:
    """Measure a simulated amplifier, verify its prediction, and test a part for PIM."""
    from benchtools.api import running
    from benchtools.files.shipped import shipped_folder

    def shipped(procedure: str, bench: str, **options: Any) -> "RunResult":
        files = (shipped_folder("procedures") / f"{procedure}.toml", shipped_folder("configs") / f"{bench}.toml")
        with contextlib.closing(Console()) as console:
            result = running.run(*files, progress=console.progress, **options)
        if not as_json:
            print(f"\n== benchtools run {procedure} --bench {bench}")
            _print_run(result)
        return result

    amplifier = shipped("amplifier", "sim-twta", out=out, dut="Simulated TWTA")
    settings = {"two_tone_run": str(amplifier.run), "uncertainty": "0.2 dB", "total.start": "-22 dBm"}
    check = shipped(
        "multicarrier", "sim-multicarrier", out=amplifier.run / "multicarrier", dut="Simulated TWTA", settings=settings
    )
    pim = shipped("pim", "sim-pim", out=amplifier.run / "pim", dut="Simulated jumper", serial="0001")
    if as_json:
        emit(amplifier.to_json() | {"multicarrier": check, "pim": pim}, True, ())


def run(
    procedure: ProcedureName,
    bench: BenchName,
    out: Out = None,
    dut: Dut = None,
    serial: Serial = None,
    operator: Operator = None,
    settings: Set = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the plan, and open no instrument.")] = False,
    yes: Yes = False,
    record: Annotated[bool, typer.Option("--record", help="Add the result to the LF database.")] = False,
    manufacturer: Manufacturer = None,
    technology: Technology = None,
    db: Database = None,
    as_json: Json = False,
) -> None:
    """Measure, analyse and report."""
    from benchtools.api import running

    if dry_run:
        return _dry_run(procedure, bench, settings_of(settings), as_json)
    if record:
        from benchtools.storage.lf.database import open_database

        if not dut:
            raise InputError("--record needs the amplifier's model. Add --dut NAME.")
        with open_database(db):
            pass
    with contextlib.closing(Console()) as console:
        options = {"out": out, "dut": dut, "serial": serial, "operator": operator, "settings": settings_of(settings)}
        result = running.run(procedure, bench, yes=yes or console.confirm, progress=console.progress, **options)  # type: ignore[arg-type]
    return _show(_recorded(result, manufacturer, technology, db) if record else result, as_json)


def _recorded(result: "RunResult", manufacturer: str | None, technology: str | None, db: str | None) -> "RunResult":
    from benchtools.api.lf import entries_of
    from benchtools.findings import Finding
    from benchtools.storage.lf.database import open_database

    try:
        with open_database(db) as database:
            added = database.add(entries_of(result, None, manufacturer, technology))
    except InputError as error:
        return replace(result, warnings=(*result.warnings, Finding("not-recorded", str(error))))
    say(f"Added {added} to the LF database.")
    return result


def _dry_run(procedure: str, bench: str, settings: dict[str, Any], as_json: bool) -> None:
    from benchtools.api.planning import dry_run

    plan = dry_run(procedure, bench, settings=settings)
    rows = [("Plan" if index == 0 else "", step) for index, step in enumerate(plan.steps)]
    rows += [
        ("Peak", f"{peak.what} {peak.level_dbm:.1f} dBm; {peak.limit_name} is {peak.limit_dbm:.1f} dBm")
        for peak in plan.peaks
    ]
    longest = (
        f", and at most {plan.longest_time_s:.0f} s if every product is weak"
        if plan.longest_time_s > plan.time_s
        else ""
    )
    rows.append(("Time", f"{plan.readings} readings in at least {plan.time_s:.0f} s{longest}"))
    emit(
        plan,
        as_json,
        [Section(headline="Dry run: the plan is within the limits. No instrument was opened.", rows=rows)],
    )


def resume(
    run: Annotated[Path, typer.Argument(help="The run folder.")], yes: Yes = False, as_json: Json = False
) -> None:
    """Finish an interrupted run."""
    from benchtools.api import running

    with contextlib.closing(Console()) as console:
        result = running.resume(run, yes=yes or console.confirm, progress=console.progress)
    _show(result, as_json)


def lot(
    procedure: ProcedureName,
    bench: BenchName,
    out: Annotated[Path, option("The lot's folder. One that exists is added to.", "DIR")],
    serials: Annotated[str | None, option("Else each is asked for, from the keyboard or a scanner.", "S,S,...")] = None,
    dut: Dut = None,
    operator: Operator = None,
    settings: Set = None,
    yes: Yes = False,
    as_json: Json = False,
) -> None:
    """PIM-test one serial after another, and give the yield."""
    from benchtools.api import lots, planning, running

    job, console = planning.prepare(procedure, bench, settings_of(settings)), Console()
    config = job.procedure.config
    if config.kind != "pim" or not (getattr(config, "limit", None) or getattr(config, "requirement", None)):
        raise InputError("A lot needs a verdict for each part. Use a pim procedure with a limit or a requirement.")

    def parts() -> Iterator[str]:
        if serials is None:
            yield from iter(
                lambda: console.ask(
                    "RF is off. Connect the next part and enter its serial (Enter alone ends the lot):"
                ),
                "",
            )
        for serial in filter(None, map(str.strip, (serials or "").split(","))):
            # Without a pause, one part would be certified under every serial.
            if job.bench.config.simulator is None and console.ask(
                f"RF is off. Connect {serial}, then enter y:"
            ).lower() not in ("y", "yes"):
                return
            yield serial

    def test(serial: str, folder: Path) -> "RunResult":
        with contextlib.closing(console):
            result = running.run(
                procedure,
                bench,
                out=folder,
                dut=dut,
                serial=serial,
                operator=operator,
                settings=job.settings,
                yes=yes or console.confirm,
                progress=console.progress,
            )
        say(
            f"{serial}: {result.verdict}"
            + "".join(f"\n  {warning.code}: {warning.message}" for warning in result.warnings)
        )
        return result

    found = lots.run_lot(out, job, parts(), test)
    table = [
        [part.serial, part.verdict, number(part.pim_dbm), number(part.pim_dbc), number(part.margin_db)]
        for part in found.parts
    ]
    emit(
        found,
        as_json,
        [
            Section(
                "",
                lots.headline(found),
                [("Report", str(found.report))],
                ["serial", "verdict", "dBm", "dBc", "margin, dB"],
                table,
            )
        ],
    )
    raise typer.Exit(
        EXIT_STATUS["FAIL"]
        if found.failed
        else EXIT_STATUS["INCONCLUSIVE"]
        if found.inconclusive or not found.parts
        else 0
    )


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
    out: Out = None,
    dut: Dut = None,
    serial: Serial = None,
    as_json: Json = False,
) -> None:
    """The same analysis and report, from files or an earlier run."""
    from benchtools.api import analyzing

    # The Windows shell leaves wildcards to the program.
    paths = [
        match
        for path in paths
        for match in ([path] if path.exists() else sorted(path.parent.glob(path.name)) or [path])
    ]
    columns = pairs(column, "--column", "ROLE=HEADER")
    _show(
        analyzing.analyze(
            *paths,
            out=out,
            psat=psat,
            ci=ci,
            columns=columns,
            levels=levels.value if levels else None,
            dut=dut,
            serial=serial,
        ),
        as_json,
    )
