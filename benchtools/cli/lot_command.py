"""A production lot."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from benchtools.cli.answers import is_terminal
from benchtools.cli.options import (
    BenchName,
    Dut,
    Force,
    Json,
    Operator,
    ProcedureName,
    Set,
    Yes,
    option,
    settings_of,
)
from benchtools.cli.output import EXIT_STATUS, emit, say
from benchtools.cli.progress import Console
from benchtools.errors import BenchtoolsError, InputError, Interrupted
from benchtools.findings import Finding, distinct, first_few, for_people
from benchtools.storage.serials import check_serial, clean_serial, read_serials, serial_pattern

if TYPE_CHECKING:
    from benchtools.api.derive import RunResult

_NEXT = "RF is off. Connect the next part and enter its serial (Enter alone ends the lot):"


def lot(
    procedure: ProcedureName,
    bench: BenchName,
    out: Annotated[Path, option("The lot's folder. One that exists is added to.", "DIR")],
    serials: Annotated[str | None, option("Else each is asked for, from the keyboard or a scanner.", "S,S,...")] = None,
    serials_file: Annotated[Path | None, option("The same from a file, one to a line.", "FILE")] = None,
    name: Annotated[str | None, option("The lot's name; by default that of its folder.", "NAME", "--name")] = None,
    pattern: Annotated[
        str | None, option("What its serials look like, as in J-######. The lot keeps it.", "MASK")
    ] = None,
    dut: Dut = None,
    operator: Operator = None,
    settings: Set = None,
    yes: Yes = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Test one serial after another, to a [spec] or a PIM limit, and give the yield."""
    from benchtools.api import jobs
    from benchtools.api.lots import keeping, sections, testing
    from benchtools.api.lots.data_sheet import sheet_section

    job, console = jobs.prepare_any(procedure, bench, settings_of(settings)), Console()
    testing.check_gives_verdicts(job)
    if serials is not None and serials_file:
        raise InputError("Give --serials or --serials-file, not both.")
    listed = None if serials is None else list(filter(None, map(clean_serial, serials.split(","))))
    of_its_files = list[Finding]()
    listed = read_serials(serials_file, of_its_files.append) if serials_file else listed
    serial_pattern(pattern or "")
    is_simulated, dropped = job.is_simulated, list[Finding]()

    def test(serial: str) -> "RunResult":
        """The files are read again for each part, since a calibration may have been renewed."""
        try:
            with contextlib.closing(console):
                now = jobs.prepare_any(procedure, bench, job.origin.settings)
                return opened.add(now, serial, operator, console.attendant(yes))
        except (BenchtoolsError, Interrupted):
            say(f"The lot so far: {sections.headline(opened.summary)}. Report: {opened.summary.report}")
            raise

    opened = testing.OpenLot(out, job, name, dut, force)
    if pattern is not None:
        keeping.set_serial_pattern(out, pattern)
    pattern = opened.summary.record.serial_pattern if pattern is None else pattern.strip()
    for serial in listed or ():
        check_serial(serial, pattern, "Correct the list. No part was tested.")
    of_its_files += [each for each in opened.summary.warnings if each.code == "table-edited"]
    for serial in _asked(console, pattern) if listed is None else _listed(console, listed, is_simulated):
        result = test(serial)
        of_its_files += [each for each in result.warnings if each.code == "table-edited"]
        if result.error:
            say(result.error)
        # Before the verdict is told, since a handler may answer that at once.
        waiting = [] if is_simulated or listed is not None else console.answers.drop_waiting()
        dropped.extend(early := [_too_early(waiting)] if waiting else [])
        notes = "".join(
            f"\n  {warning.code}: {warning.message}" for warning in for_people((*result.warnings, *early))[0]
        )
        # In lower case and on a line of its own, so that no handler takes it for the verdict.
        earlier = ", ".join(each.verdict.lower() for each in result.record.context.lot.earlier)
        say(f"{serial}: {result.verdict}" + f"\n  earlier tests: {earlier}" * bool(earlier) + notes)
    found = replace(opened.summary, warnings=distinct([*opened.summary.warnings, *of_its_files, *dropped]))
    spread = [sections.spread_section(found)] if len(found.parts) > 1 else []
    spread += [sheet_section(found.data_sheet)] if any(each.condition for each in found.data_sheet) else []
    emit(found, as_json, [replace(sections.parts_section(found), rows=[("Report", str(found.report))]), *spread])
    if found.failed:
        raise typer.Exit(EXIT_STATUS["FAIL"])
    if found.inconclusive or not found.parts or (dropped and not is_terminal()):
        raise typer.Exit(EXIT_STATUS["INCONCLUSIVE"])


def _listed(console: Console, serials: list[str], is_simulated: bool) -> Iterator[str]:
    """Each serial, once its part is on the bench. Without the pause, one part would be certified under every serial."""
    for serial in serials:
        if not (is_simulated or console.insists(f"RF is off. Connect {serial}, then enter y (n ends the lot):")):
            return
        yield serial


def _asked(console: Console, pattern: str | None) -> Iterator[str]:
    """At a terminal, a scan that is no serial is asked for again. A handler gets the error, as it cannot see that."""
    while serial := clean_serial(console.ask(_NEXT)):
        try:
            check_serial(serial, pattern)
        except InputError as error:
            if not is_terminal():
                raise
            say(str(error))
        else:
            yield serial


def _too_early(waiting: list[str]) -> Finding:
    shown = first_few(list(map(clean_serial, waiting)), 3)
    return Finding(
        "serials-dropped",
        f"Not taken, because it came before the last test had ended: {shown}. The part was still the same."
        " Send each serial once its part is connected, or give the list with --serials-file.",
    )
