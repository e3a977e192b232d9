"""Runs: listing and comparing them, and adding them to the LF database once the user has seen what will be stored."""

import hashlib
from dataclasses import dataclass, replace

from benchtools.api import comparing, lf, listing
from benchtools.api.browsing import name_in_runs, within_runs
from benchtools.errors import InputError
from benchtools.findings import Finding, to_json
from benchtools.reports.section import Section, number, table_of
from benchtools.station.asking import Asked, Place, Reply, shown
from benchtools.storage.lf.database import Database, open_database
from benchtools.storage.lf.entry import Entry
from benchtools.units import format_hz


def runs(_: Place, asked: Asked) -> Reply:
    found, has_more = listing.listed(asked.search, max(asked.most, 1))
    return {"runs": to_json(found), "has_more": has_more}


def compare(place: Place, asked: Asked) -> Reply:
    with place.drawing:
        found = comparing.compare([within_runs(name) for name in asked.runs])
    return shown([found.summary], found.warnings) | {"report": name_in_runs(found.report)}


@dataclass(frozen=True)
class _Addition:
    run: str
    entry: Entry
    stored: Entry | None
    """The one of the same sweep that is there already."""

    @property
    def differs(self) -> bool:
        return self.stored is not None and lf.essence_of(self.stored) != lf.essence_of(self.entry)

    def outcome(self, replaces: bool) -> str:
        if self.stored is None:
            return "new"
        if not self.differs:
            return f"there already, as no. {self.stored.id}"
        return f"{'replaces' if replaces else 'kept as it is:'} no. {self.stored.id}, {self.stored.model}"


def _additions(database: Database, asked: Asked) -> tuple[list[_Addition], list[Finding]]:
    if not asked.runs:
        raise InputError("Tick the runs that are to be added.")
    names, found, warnings = lf.Names(**asked.given("manufacturer", "model", "technology")), [], []
    for name in asked.runs:
        entries, left_out = lf.new_entries(within_runs(name), names, lf.DatasheetLine(*[None] * 6))
        warnings += left_out
        for entry in (each.checked() for each in entries):
            found.append(_Addition(name, entry, next(iter(database.where("fingerprint", entry.fingerprint)), None)))
    return found, warnings


def _stamp(additions: list[_Addition], replaces: bool) -> str:
    return hashlib.sha256(repr((additions, replaces)).encode()).hexdigest()


def lf_preview(place: Place, asked: Asked) -> Reply:
    with open_database(place.db) as database:
        additions, warnings = _additions(database, asked)
    duts = {name: listing.dut_of(name) for name in asked.runs}
    if len(named := sorted(set(filter(None, duts.values())))) > 1 and asked.given("model"):
        message = f"These runs are of {' and '.join(named)}, and all would be stored as {additions[0].entry.model}."
        warnings.append(Finding("models-differ", message))
    warnings += [Finding("flagged", question)] if (question := lf.flag_question([x.entry for x in additions])) else []
    entries = [each.entry for each in additions]
    columns = {
        "run": [each.run for each in additions],
        "its DUT": [duts[each.run] or "-" for each in additions],
        "stored as": [" ".join(filter(None, [x.manufacturer, x.model, x.serial])) for x in entries],
        "technology": [each.technology for each in entries],
        "frequency": [format_hz(each.frequency_hz) if each.frequency_hz else "-" for each in entries],
        "condition": [each.condition for each in entries],
        "Psat, dBm": [number(each.psat_dbm) for each in entries],
        "LF total, dB": [number(each.lf_total_db) for each in entries],
        "entry": [each.outcome(asked.replaces) for each in additions],
    }
    table = table_of(columns, "What will be stored")
    return shown([table], warnings) | {"stamp": _stamp(additions, asked.replaces)}


def lf_add(place: Place, asked: Asked) -> Reply:
    with open_database(place.db) as database:
        additions, warnings = _additions(database, asked)
        if asked.stamp != _stamp(additions, asked.replaces):
            raise InputError("That is no longer what was shown, so nothing was stored. Look at it again.")
        replaced = [each for each in additions if each.stored and each.differs and asked.replaces]
        for each in replaced:
            database.update(replace(each.entry, id=each.stored.id if each.stored else None))
        added = database.add([each.entry for each in additions])
    kept = len(additions) - added - len(replaced)
    return shown(
        [Section(headline=f"Added {added} to the LF database, replaced {len(replaced)} and kept {kept}.")], warnings
    )


ACTIONS = (runs, compare, lf_preview, lf_add)
