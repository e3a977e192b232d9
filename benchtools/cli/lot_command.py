"""A production lot of PIM tests."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from benchtools.cli.options import (
    BenchName,
    Dut,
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
from benchtools.errors import InputError
from benchtools.report.section import Section, number

if TYPE_CHECKING:
    from benchtools.api.derive import RunResult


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

    found = lots.run_lot(out, job, _connected(console, serials, job.bench.config.simulator is not None), test)
    table = [
        [part.serial, part.verdict, number(part.pim_dbm), number(part.pim_dbc), number(part.margin_db)]
        for part in found.parts
    ]
    header, rows = ["serial", "verdict", "dBm", "dBc", "margin, dB"], [("Report", str(found.report))]
    emit(found, as_json, [Section("", lots.headline(found), rows, header, table)])
    if found.failed:
        raise typer.Exit(EXIT_STATUS["FAIL"])
    if found.inconclusive or not found.parts:
        raise typer.Exit(EXIT_STATUS["INCONCLUSIVE"])


def _connected(console: Console, serials: str | None, is_simulated: bool) -> Iterator[str]:
    """Each serial, once its part is on the bench. Without the pause, one part would be certified under every serial."""
    if serials is None:
        while serial := console.ask(
            "RF is off. Connect the next part and enter its serial (Enter alone ends the lot):"
        ):
            yield serial
        return
    for serial in filter(None, map(str.strip, serials.split(","))):
        if not (is_simulated or console.insists(f"RF is off. Connect {serial}, then enter y (n ends the lot):")):
            return
        yield serial
