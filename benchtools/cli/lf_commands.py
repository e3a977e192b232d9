"""Commands of the LF database."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from benchtools.cli.options import Basis, Database, Force, Json, Manufacturer, Serial, Technology, new_app, option
from benchtools.cli.output import emit, say
from benchtools.errors import InputError
from benchtools.reports.section import Section, number
from benchtools.storage.lf.entry import Entry
from benchtools.units import TWO_TONES_DB, format_hz, parse_ci_db

if TYPE_CHECKING:
    from benchtools.storage.lf import database

app = new_app("The database of linearity factors.")

Model = Annotated[str | None, option("The amplifier's model.", "NAME")]
Psat = Annotated[str | None, option("One-tone saturated output.", "LEVEL")]
Frequency = Annotated[str | None, option("Where the figures hold.", "F")]
Provenance = Annotated[str | None, option("Where the figures come from.", "TEXT")]
EntryId = Annotated[int, typer.Argument(metavar="ID", help="As `lf list` shows it.")]
File = Annotated[Path, typer.Argument(help="CSV or a workbook.")]


@contextlib.contextmanager
def _open(db: str | None) -> Iterator["database.Database"]:
    from benchtools.storage.lf.database import open_database

    with open_database(db) as store:
        if store.made:  # a mistyped path would otherwise pass for the shared database
            say(f"Made a new LF database, with the shipped catalogue: {store.made}")
        yield store


def _cells(entry: Entry) -> dict[str, str]:
    return {
        "id": str(entry.id or "-"),
        "manufacturer": entry.manufacturer,
        "model": entry.model,
        "serial": entry.serial,
        "technology": entry.technology,
        "frequency": " to ".join(map(format_hz, filter(None, (entry.frequency_hz, entry.output_frequency_hz)))),
        "Psat, dBm": number(entry.psat_dbm, 1),
        "LF tone": number(entry.lf_total_db - TWO_TONES_DB),
        "LF total": number(entry.lf_total_db),
        "from": "spot" if entry.fit_lf_total_db is None else "fit",
        "source": entry.source + ", flagged" * bool(entry.flag),
    }


def _show(entries: Sequence[Entry], headline: str, as_json: bool, **more: Any) -> None:
    has_conditions = any(entry.condition for entry in entries)
    rows = [_cells(entry) | ({"condition": entry.condition} if has_conditions else {}) for entry in entries]
    section = Section(headline, header=list(rows[0]) if rows else (), table=[list(row.values()) for row in rows])
    emit({"entries": [entry.described() for entry in entries]} | more, as_json, [section])


def confirm_flagged(entries: Sequence[Entry]) -> None:
    """With nobody to ask, they are stored with their flags."""
    from benchtools.api.lf import flag_question
    from benchtools.cli.answers import is_terminal
    from benchtools.cli.progress import Console

    if (question := flag_question(entries)) and is_terminal() and not Console().agrees(f"{question} [y/N]"):
        raise InputError("Nothing was stored. The run's report shows what looks wrong.")


@app.command()
def add(
    run: Annotated[
        Path | None, typer.Argument(help="A run's or a lot's folder. Without one, give a datasheet's line.")
    ] = None,
    manufacturer: Manufacturer = None,
    technology: Technology = None,
    model: Model = None,
    serial: Serial = None,
    frequency: Frequency = None,
    psat: Psat = None,
    ci: Annotated[str | None, option("The datasheet's two-tone C/I.", "DB")] = None,
    at: Annotated[str | None, option("The output level that it is for.", "LEVEL")] = None,
    level_basis: Annotated[Basis | None, typer.Option(help="Whether that level is of each tone or of both.")] = None,
    ci_basis: Annotated[Basis | None, typer.Option(help="Whether that C/I is against one tone or both.")] = None,
    provenance: Provenance = None,
    yes: Annotated[bool, typer.Option("--yes", help="Store a run that looks wrong, flagged, without asking.")] = False,
    db: Database = None,
    as_json: Json = False,
) -> None:
    """Add a run, a lot, or a datasheet's line. Adding it again changes nothing."""
    from benchtools.api import lf

    line = lf.DatasheetLine(psat or None, ci or None, at or None, level_basis, ci_basis, frequency or None)
    entries, left_out = lf.new_entries(run, lf.Names(manufacturer, model, serial, technology, provenance), line)
    if not yes:
        confirm_flagged(entries)
    with _open(db) as store:
        added, stored, warnings = lf.add_entries(store, entries)
    _show(
        stored,
        f"Added {added}; {len(entries) - added} already there.",
        as_json,
        added=added,
        warnings=left_out + warnings,
    )


@app.command("list")
def list_entries(
    manufacturer: Manufacturer = None,
    model: Model = None,
    technology: Technology = None,
    serial: Serial = None,
    source: Annotated[str | None, option("datasheet, measured or simulated.", "KIND")] = None,
    db: Database = None,
    as_json: Json = False,
) -> None:
    """List the entries. LF is in dB."""
    with _open(db) as store:
        entries = store.entries(
            manufacturer=manufacturer, model=model, technology=technology, serial=serial, source=source
        )
    _show(entries, f"{len(entries)} entries", as_json)


@app.command()
def edit(
    entry_id: EntryId,
    manufacturer: Manufacturer = None,
    model: Model = None,
    serial: Serial = None,
    technology: Technology = None,
    frequency: Frequency = None,
    psat: Annotated[str | None, option("A corrected Psat. OIP3 stays, so LF moves.", "LEVEL")] = None,
    lf_total: Annotated[str | None, option("A corrected LF, on the total basis.", "DB")] = None,
    provenance: Provenance = None,
    unflag: Annotated[bool, typer.Option("--unflag", help="You have checked it, and it is right.")] = False,
    db: Database = None,
    as_json: Json = False,
) -> None:
    """Correct an entry."""
    from benchtools.api import lf

    names = lf.Names(manufacturer, model, serial, technology, provenance)
    with _open(db) as store:
        entry = lf.edit_entry(
            store, entry_id, lf.Correction(names, frequency or None, psat or None, lf_total or None, unflag)
        )
    _show([entry], "Corrected.", as_json)


@app.command()
def remove(entry_id: EntryId, db: Database = None, as_json: Json = False) -> None:
    """Remove an entry."""
    with _open(db) as store:
        entry = store.remove(entry_id)
    _show([entry], "Removed.", as_json)


@app.command("import")
def import_entries(
    file: File,
    encoding: Annotated[str | None, option("A CSV's code page, such as gbk or cp932.", "NAME")] = None,
    db: Database = None,
    as_json: Json = False,
) -> None:
    """Add a table's rows, all or none. Those already there are skipped."""
    from benchtools.api import lf

    entries, warnings = lf.read_table(file, encoding)
    with _open(db) as store:
        added = store.add(entries)
    emit(
        {"added": added, "skipped": len(entries) - added, "warnings": warnings},
        as_json,
        [Section(f"Added {added}; {len(entries) - added} already there.")],
    )


@app.command("export")
def export_entries(file: File, force: Force = False, db: Database = None, as_json: Json = False) -> None:
    """Write every entry to a table that `lf import` reads back whole."""
    from benchtools.storage.lf.exchange import write_entries

    with _open(db) as store:
        entries = store.entries()
    write_entries(file, entries, force)
    emit(
        {"exported": len(entries), "file": file.resolve()},
        as_json,
        [Section(f"Wrote {len(entries)} entries to {file}.")],
    )


@app.command()
def stats(
    ci: Annotated[str, option("The C/I that the backoff is for; 20 dB by default.", "DB")] = "20",
    technology: Technology = None,
    out: Annotated[Path | None, option("Write a page with a plot: a folder, or an .html file.", "PATH")] = None,
    force: Force = False,
    db: Database = None,
    as_json: Json = False,
) -> None:
    """Spot LF by technology, with datasheets, measurements and conditions apart."""
    from benchtools.api import lf

    with _open(db) as store:
        entries = store.entries(technology=technology)
    warnings, groups = lf.statistics_warnings(entries), lf.spot_values_db(entries)
    found = lf.lf_statistics(groups, parse_ci_db(ci))
    header = [
        "technology",
        "source",
        "count",
        "least",
        "median",
        "most",
        "std. dev.",
        "cautious",
        "backoff",
        "by the rule",
    ]
    table = [
        [each.technology, each.source, str(each.count), *map(number, list(vars(each).values())[3:-1])] for each in found
    ]
    if any(each.condition for each in found):
        header, table = [*header, "condition"], [[*row, each.condition] for row, each in zip(table, found, strict=True)]
    summary = Section(
        f"Spot LF on the total basis, and the backoff for C/I {parse_ci_db(ci):g} dB, in dB", header=header, table=table
    )
    report = None
    if out:
        from benchtools.files.outputs import write_page
        from benchtools.reports.lf_page import lf_page

        report = write_page(out, lf_page(summary, groups), force)
    emit(
        {"statistics": found, "report": report, "warnings": warnings},
        as_json,
        [summary, Section(f"Report: {report}" if out else "For a plot, add --out lf.html.")],
    )
