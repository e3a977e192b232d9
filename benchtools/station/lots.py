"""Station: choosing or making the lot, and taking a scanned serial into it. A scan brings nothing but its serial."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchtools.api import browsing, documents, jobs, listing
from benchtools.api.arguments import as_serial
from benchtools.api.browsing import name_in_runs, within_runs
from benchtools.api.derive import derive, readings_of
from benchtools.api.lots import keeping, sections
from benchtools.api.lots.definition import limits_in_words
from benchtools.api.lots.summary import by_serial
from benchtools.api.lots.testing import OpenLot
from benchtools.api.planning import read_procedure, split_settings
from benchtools.errors import FieldError, InputError, in_field
from benchtools.findings import to_json
from benchtools.reports.section import Section, labelled, of_step
from benchtools.station import measuring
from benchtools.station.asking import Asked, Place, Reply, as_file, shown
from benchtools.station.assignment import Assignment, read_assignment, station_state, write_assignment
from benchtools.station.desk import LOT_CHANGED
from benchtools.station.orders import Earlier, Measure
from benchtools.storage.lot import LotRecord, folder_for, is_a_lot
from benchtools.storage.runs import RUNS, safe_name
from benchtools.storage.serials import check_serial, serial_pattern

_SIMULATOR = "bench.simulator."


def lots(_place: Place, _: Asked) -> Reply:
    return {"lots": to_json(listing.lots())}


def _order_for(place: Place, folder: Path, record: LotRecord) -> Measure:
    """A lot's folder may come from anyone. So it names only files that the page offers, and changes no bench."""
    files, name = record.files, record.name or folder.name
    procedure = browsing.among(files.procedure, browsing.procedures(), "procedures")
    bench = browsing.among(files.bench, place.benches(), "configs")
    if procedure is None or bench is None:
        what, path = ("procedure", files.procedure) if bench else ("bench", files.bench)
        raise InputError(f"The lot {name} is tested with the {what} {Path(path).name}, which is not offered here.")
    for key in (x for x in files.settings if x.startswith("bench.") and not x.startswith(_SIMULATOR)):
        raise InputError(f"The lot {name} was last tested with {key} overridden. Go on with it in the terminal.")
    if any(key.startswith("steps") for key in files.settings):
        _check_steps(procedure, files.settings, [*browsing.procedures(), *place.benches()])
    return Measure(procedure, bench, {**measuring.paced(bench), **files.settings}, record.dut, lot=folder)


def _check_steps(procedure: Path, settings: Mapping[str, Any], offered: list[str]) -> None:
    """A lot's own steps may name and override only what the page or the sequence's file does."""
    allowed, steps = (read_procedure(procedure, each)[1].steps for each in ({}, split_settings(settings)[0]))
    names = {None, *offered, *(name for each in allowed for name in (each.procedure, each.bench))}
    for step in steps:
        if {step.procedure, step.bench} - names or step.set not in (None, *(each.set for each in allowed)):
            raise InputError(
                f"The lot's step '{step.name}' has settings that {procedure.name} has not. Use the terminal."
            )


def _assign(place: Place, folder: Path, operator: str) -> Reply:
    lot = keeping.read_summary(folder)
    with place.desk.between_parts():
        write_assignment(Assignment(lot=name_in_runs(folder), lot_id=lot.record.id, operator=operator))
        place.desk.change_station(station_state())
    return {}


def choose_lot(place: Place, asked: Asked) -> Reply:
    """The lot's files are checked now, so that the operator does not meet a refusal at the first part."""
    place.desk.check_lot_may_change()
    with in_field("lot"):
        if not (asked.lot and is_a_lot(folder := within_runs(asked.lot))):
            raise InputError("Choose a lot, or make a new one.")
        order = _order_for(place, folder, keeping.read_summary(folder).record)
        OpenLot(folder, jobs.prepare_any(order.procedure, order.bench, order.settings))
    if "pattern" in asked.typed:
        with in_field("pattern"):
            keeping.set_serial_pattern(folder, asked.typed["pattern"])
    return _assign(place, folder, asked.operator)


def lot_settings(_: Place, asked: Asked) -> Reply:
    lot = keeping.read_summary(within_runs(asked.lot))
    files, limits = lot.record.files, limits_in_words(lot.record.steps)
    rows = [
        ("Model", lot.dut or "not named"),
        ("Bench", Path(files.bench).stem),
        ("Procedure", Path(files.procedure).stem),
    ]
    about = Section(headline=sections.headline(lot), rows=[*rows, *labelled("Limits", limits)])
    return shown([about], lot.warnings) | {"pattern": lot.record.serial_pattern or ""}


def new_lot(place: Place, asked: Asked) -> Reply:
    place.desk.check_lot_may_change()
    if not asked.lot:
        raise FieldError("lot", "Give the lot a name.")
    if refusal := measuring.stale(order := measuring.order_of(place, asked), asked):
        return refusal
    if is_a_lot(folder := folder_for(asked.lot, RUNS)) and keeping.read_summary(folder).parts:
        raise FieldError(
            "lot", f"There is a lot called {asked.lot} already. Choose it from the list, or use another name."
        )
    with in_field("pattern"):
        serial_pattern(pattern := asked.typed.get("pattern", ""))
    OpenLot(folder, jobs.prepare_any(order.procedure, order.bench, order.settings), asked.lot, order.dut)
    keeping.set_serial_pattern(folder, pattern)
    return _assign(place, folder, asked.operator)


def scan(place: Place, asked: Asked) -> Reply:
    """`asked.lot` is the lot that the operator saw. The part goes to the server's, and only if that is the same."""
    stops, lots_chosen, assignment = place.desk.stops, place.desk.lots_chosen, read_assignment()
    if not (serial := as_serial(asked.serial)):
        raise InputError("Scan or type the part's serial first.")
    if not assignment.lot:
        raise InputError("No lot is chosen. Choose one with F4.")
    record = keeping.read_summary(folder := within_runs(assignment.lot)).record
    if asked.lot != assignment.lot or record.id != assignment.lot_id:
        raise InputError(LOT_CHANGED)
    check_serial(serial, record.serial_pattern)
    tests = by_serial(record.attempts).get(serial.casefold(), ())
    earlier = tuple(Earlier(each.verdict, each.started[:16].replace("T", " "), each.status) for each in tests)
    order = replace(
        _order_for(place, folder, record),
        serial=serial,
        operator=assignment.operator or None,
        earlier=earlier,
        lots_chosen=lots_chosen,
    )
    return measuring.begin(place, order, "station", False, stops)


def certificate(place: Place, asked: Asked) -> Reply:
    """A test's or a lot's figures, to be shown within the page. Another tab would take the scanner's keys."""
    from benchtools.reports.run_page import answers_and_details, subtitle_of

    if is_a_lot(folder := within_runs(asked.name)):
        lot = keeping.read_summary(folder)
        whole = sections.parts_in_full(lot, lot.columns, "Parts")
        return shown(
            [Section(f"Lot {lot.name}", sections.headline(lot)), sections.spread_section(lot), whole], lot.warnings
        )
    run = derive(folder, write=False)
    found = [Section(f"{run.verdict or 'No verdict'}: {subtitle_of(run.record)}")]
    with place.drawing:
        for name, step in run.by_step():
            answers, details = answers_and_details(step.kind.views, step.record, step.analysis, readings_of(step))
            found += of_step(name, [*answers, *details]) if name else [*answers, *details]
    return shown(found, run.warnings)


def pdf(place: Place, asked: Asked) -> Reply:
    """It is made aside, since one in the run's folder may name a customer."""
    folder = within_runs(asked.name)
    with place.drawing, place.uploads.scratch() as scratch:
        issued = documents.report(folder, out=scratch / "report.pdf")
        return as_file(f"{safe_name(folder.name)}.pdf", issued.report.read_bytes())


ACTIONS = (lots, choose_lot, lot_settings, new_lot, scan, certificate, pdf)
