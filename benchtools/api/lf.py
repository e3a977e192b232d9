"""What goes into the LF database, and what it says of a technology. `lf_tables.py` and the commands share it."""

import math
import statistics
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, cast, get_args

import numpy as np

from benchtools.errors import InputError
from benchtools.findings import Finding
from benchtools.models.memory import power_mean_db
from benchtools.models.passive import lf_device
from benchtools.prediction.backoff import backoff
from benchtools.prediction.memory import NOTABLY_UNSEEN, Beats
from benchtools.storage.lf.database import Database, open_database
from benchtools.storage.lf.entry import Entry, datasheet_lf_total_db
from benchtools.storage.serials import clean_serial
from benchtools.units import Basis, Quantity, format_hz, parse_ci_db, parse_db, parse_dbm, parse_hz

if TYPE_CHECKING:
    from benchtools.api.derive import RunResult


@dataclass(frozen=True)
class LfStatistics:
    """Of spot LFs on the total basis, so that measured entries compare with datasheets."""

    technology: str
    source: str
    count: int
    min_lf_total_db: float
    median_lf_total_db: float
    max_lf_total_db: float
    spread_db: float | None
    """The standard deviation."""
    cautious_lf_total_db: float
    obo_db: float | None
    obo_rule_db: float | None
    condition: str = ""
    """That of all its entries. It is empty for those that name none."""


@dataclass(frozen=True)
class Names:
    """What a user calls an entry. None is not given."""

    manufacturer: str | None = None
    model: str | None = None
    serial: str | None = None
    technology: str | None = None
    provenance: str | None = None


@dataclass(frozen=True)
class DatasheetLine:
    """As typed: a two-tone C/I of `ci` at an output of `at`."""

    psat: Quantity | None
    ci: Quantity | None
    at: Quantity | None
    level_basis: str | None
    ci_basis: str | None
    frequency: Quantity | None


@dataclass(frozen=True)
class Correction:
    names: Names
    frequency: Quantity | None
    psat: Quantity | None
    lf_total: Quantity | None
    unflag: bool


def new_entries(run: Path | None, names: Names, line: DatasheetLine) -> tuple[list[Entry], list[Finding]]:
    """Give those of a run's or a lot's folder, or else the one of a datasheet's line; and warnings."""
    if run is None:
        return [_datasheet_entry(names, line)], []
    from benchtools.api.derive import derive

    if any(value is not None for value in vars(line).values()):
        raise InputError(
            "A run brings its own figures. To give it a Psat, use `benchtools analyze RUN --psat LEVEL` first."
        )
    if not (run / "run.json").exists() and any(run.glob("*/run.json")):
        return _lot_entries(run, names)
    return entries_of(derive(run, write=False), names), []


def _lot_entries(folder: Path, names: Names) -> tuple[list[Entry], list[Finding]]:
    """Of the test of each serial that counts, whatever its verdict."""
    from benchtools.api.derive import derive
    from benchtools.api.lots.keeping import read_summary

    if names.serial:
        raise InputError(f"{folder} is a lot, whose parts have their own serials. Leave --serial out.")
    entries, refusals = [], []
    for part in read_summary(folder).parts:
        try:
            entries += entries_of(derive(folder / part.run, write=False), names)
        except InputError as error:
            refusals.append(f"{part.serial}: {error}")
    if not entries:
        raise InputError(f"No part of this lot can be added. {refusals[0]}")
    return entries, [Finding("not-recorded", refusal) for refusal in refusals]


def _datasheet_entry(names: Names, line: DatasheetLine) -> Entry:
    bases = line.level_basis, line.ci_basis
    if not names.model or line.psat is None or line.ci is None or line.at is None or None in bases:
        raise InputError(
            "Give a run folder; or --model, --psat, --ci, --at, --level-basis and --ci-basis. The bases have no"
            " default: a wrong one is 3 dB."
        )
    if not all(basis in get_args(Basis) for basis in bases):
        raise InputError(f"A basis is 'per-tone' or 'total'; these are '{bases[0]}' and '{bases[1]}'.")
    lf_db, ci_db = datasheet_lf_total_db(
        parse_dbm(line.psat), parse_ci_db(line.ci), parse_dbm(line.at), *cast(tuple[Basis, Basis], bases)
    )
    return Entry(
        model=names.model,
        psat_dbm=parse_dbm(line.psat),
        manufacturer=names.manufacturer or "",
        serial=clean_serial(names.serial or ""),
        technology=names.technology or "",
        frequency_hz=None if line.frequency is None else parse_hz(line.frequency),
        spot_lf_total_db=lf_db,
        spot_ci_db=ci_db,
        provenance=names.provenance or "datasheet",
        date=time.strftime("%Y-%m-%d"),
    )


def flag_question(entries: Sequence[Entry]) -> str | None:
    """Give what to ask before these are stored, if any of them looks wrong."""
    flags = ". ".join(dict.fromkeys(entry.flag for entry in entries if entry.flag))
    return f"This run looks wrong: {flags}. Store it, flagged?" if flags else None


def entries_of(run: "RunResult", names: Names) -> list[Entry]:
    if not (model := names.model or run.dut):
        raise InputError("This run names no DUT. Give its model with --model.")
    entries = [
        replace(
            entry,
            model=model,
            manufacturer=names.manufacturer or "",
            serial=clean_serial(names.serial or run.serial or ""),
            technology=names.technology or "",
            source="simulated" if run.simulated else "measured",
            provenance=names.provenance or f"run {run.run.name}",
            date=run.record.started[:10],
            run_id=part.record.id,
        )
        for _, part in run.by_step()
        for entry in filter(None, map(part.kind.lf_entry, part.results))
    ]
    if not entries or run.status != "complete":
        cause = (
            "has no LF, which takes Psat and an intercept; its report says what is missing"
            if run.status == "complete"
            else "is not complete; finish it with `benchtools resume`"
        )
        raise InputError(f"{run.run} {cause}.")
    return entries


def essence_of(entry: Entry) -> Entry:
    """Two entries of one sweep differ if these do."""
    return replace(entry, id=None, date="", provenance="", flag="")


def add_entries(database: Database, entries: Sequence[Entry]) -> tuple[int, list[Entry], list[Finding]]:
    """How many were new; all of them as they are stored; and a warning for each that was there with other details."""
    checked = [entry.checked() for entry in entries]
    added, wanted = database.add(checked), {entry.fingerprint for entry in checked}
    stored = [entry for entry in database.entries() if entry.fingerprint in wanted]
    given = set(map(essence_of, checked))
    differing = [entry for entry in stored if essence_of(entry) not in given]
    message = "has other names or figures, and was kept. Use `lf edit` or `lf remove`."
    warnings = [Finding("entry-differs", f"Entry {entry.id} {message}") for entry in differing]
    return added, stored, warnings + flag_warnings(stored)


def flag_warnings(entries: Sequence[Entry]) -> list[Finding]:
    message = "It is left out of the statistics until `lf edit --unflag`."
    return [Finding("flagged", f"Entry {each.id} is flagged: {each.flag}. {message}") for each in entries if each.flag]


def entry_warnings(entry: Entry) -> list[Finding]:
    """Give what to know before trusting advice from this one entry."""
    simulated = (
        [Finding("simulated", f"The entry for {entry.model} is simulated.")] if entry.source == "simulated" else []
    )
    return [*flag_warnings([entry]), *simulated]


def read_table(file: Path, encoding: str | None) -> tuple[list[Entry], list[Finding]]:
    """Give a table's entries, and a warning if its code page had to be guessed."""
    from benchtools.files.text import guessed_code_page
    from benchtools.storage.lf.exchange import read_entries

    code_page = None if encoding else guessed_code_page(file)
    entries = read_entries(file, encoding)
    if not code_page:
        return entries, []
    texts = (text for entry in entries for text in vars(entry).values() if isinstance(text, str))
    shown = ", ".join(f"'{text[:40]}'" for text in list(dict.fromkeys(t for t in texts if not t.isascii()))[:5])
    message = (
        f"{file.name} is not UTF-8, and was read as {code_page}{f', which gave {shown}' * bool(shown)}. If"
        " names are garbled, remove those entries and import it with --encoding."
    )
    return entries, [Finding("assumed-code-page", message)]


def edit_entry(database: Database, entry_id: int, asked: Correction) -> Entry:
    """A new Psat alone leaves OIP3 as it is, and so moves LF."""
    if asked == Correction(Names(), None, None, None, False):
        raise InputError("Give what is to change, as in --technology sspa. See `benchtools lf edit --help`.")
    entry = database.get(entry_id)
    psat_dbm = entry.psat_dbm if asked.psat is None else parse_dbm(asked.psat)
    shift_db = entry.psat_dbm - psat_dbm if asked.lf_total is None else parse_db(asked.lf_total) - entry.lf_total_db
    changes = {name: text for name, text in vars(asked.names).items() if text is not None}
    changes |= {"frequency_hz": parse_hz(asked.frequency)} if asked.frequency is not None else {}
    changes |= {"flag": ""} if asked.unflag else {}
    names = [name for name in ("fit_lf_total_db", "spot_lf_total_db") if getattr(entry, name) is not None]
    changes |= {name: getattr(entry, name) + shift_db for name in names}
    database.update(replace(entry, psat_dbm=psat_dbm, **changes))
    return database.get(entry_id)


def spot_values_db(entries: Sequence[Entry]) -> dict[tuple[str, str, str], list[float]]:
    """By technology, source and conditions. Simulated and flagged entries are left out."""
    groups = defaultdict(list)
    for entry in entries:
        if entry.source != "simulated" and not entry.flag and entry.spot_lf_total_db is not None:
            groups[entry.technology, entry.source, entry.state].append(entry.spot_lf_total_db)
    return dict(sorted(groups.items()))


def statistics_warnings(entries: Sequence[Entry]) -> list[Finding]:
    """Give which entries the statistics leave out. It is an error if that is all of them."""
    if not spot_values_db(entries):
        raise InputError(
            "No entry of that kind has a spot LF and is not simulated. `benchtools lf list` shows them all."
        )
    warnings = flag_warnings(entries)
    if no_spot := sum(entry.source != "simulated" and entry.spot_lf_total_db is None for entry in entries):
        warnings.append(Finding("no-spot-value", f"Entries left out for want of a spot value at C/I 25 dB: {no_spot}."))
    return warnings


def lf_statistics(groups: dict[tuple[str, str, str], list[float]], ci_db: float) -> list[LfStatistics]:
    found = []
    for (technology, source, condition), values in groups.items():
        cautious_db, spread_db = float(math.floor(min(values))), statistics.stdev(values) if len(values) > 1 else None
        advice = backoff(lf_device(cautious_db, 0.0), ci_db)
        found.append(
            LfStatistics(
                technology,
                source,
                len(values),
                min(values),
                statistics.median(values),
                max(values),
                spread_db,
                cautious_db,
                advice.obo_db,
                advice.obo_rule_db,
                condition,
            )
        )
    return found


def model_entries(entries: Sequence[Entry], model: str) -> list[Entry]:
    """Give a model's entries. Simulated and flagged ones count only where there are no others."""
    entries = [entry for entry in entries if entry.model.casefold() == model.strip().casefold()]
    if not (entries := [entry for entry in entries if entry.source != "simulated"] or entries):
        raise InputError(f"The LF database has no model '{model}'. `benchtools lf list` shows what it has.")
    return [entry for entry in entries if not entry.flag] or entries


def cautious_lf(
    technology: str | None, model: str | None, db: str | Path | None, beats: Beats | None = None
) -> tuple[float, str, tuple[Finding, ...]]:
    """A technology's least LF, rounded down, or a model's least as it stands; with a description and warnings.

    For a load with known `beats`, the entries of one run count as one, weighted by their spacings.
    """
    with open_database(db) as database:
        everything, entries = database.entries(), database.entries(technology=technology)
    if model is None:
        if not (values := [value for group in spot_values_db(entries).values() for value in group]):
            known = ", ".join(sorted({name for name, *_ in spot_values_db(everything)}))
            raise InputError(f"The LF database has no technology '{technology}'. It has: {known}.")
        least_db, origin = math.floor(min(values)), f"{len(values)} {entries[0].technology} entries"
        return least_db, f"LF {least_db} dB (total basis), the least of {origin}, rounded down", ()
    return least_lf(model_entries(entries, model), model, beats)


def least_lf(entries: Sequence[Entry], model: str, beats: Beats | None) -> tuple[float, str, tuple[Finding, ...]]:
    """Give the least LF of one model's entries, with a description and warnings."""
    tests: dict[object, list[Entry]] = defaultdict(list)
    for entry in entries:
        is_weighed = beats and entry.run_id and entry.spacing_hz and entry.spot_lf_total_db is not None
        tests[(entry.run_id, entry.frequency_hz, entry.condition) if is_weighed else entry].append(entry)
    lf_db, worst = min(((_lf_for_db(test, beats), test) for test in tests.values()), key=lambda each: each[0])
    spacings_hz, warnings = tuple(sorted(filter(None, (entry.spacing_hz for entry in worst)))), []
    where = f" at a spacing of {format_hz(spacings_hz[0])}" if len(spacings_hz) == 1 else ""
    where = f" over {len(spacings_hz)} spacings" if len(spacings_hz) > 1 else where
    where += f", at {worst[0].state}" if worst[0].state else ""
    if beats and (len(spacings_hz) < 2 or beats.unseen_share(spacings_hz) > NOTABLY_UNSEEN):
        message = (
            f"The LF of {model} holds{where or ' at an unknown spacing'}, and memory may make it worse for a load"
            " this wide. Measure it with load_bandwidth, and add that run."
        )
        warnings.append(Finding("spacings-short", message))
    if len(kinds := sorted({entry.technology for entry in entries})) > 1:
        warnings.append(
            Finding(
                "several-entries",
                f"{model} is listed as {' and '.join(kinds)}; the lower LF was taken. Choose with --technology.",
            )
        )
    warnings += flag_warnings(entries)
    if entries[0].source == "simulated":
        warnings.append(Finding("simulated", f"The only entries for {model} are simulated."))
    return lf_db, f"{model}, LF {lf_db:.2f} dB (total basis; the lower of fit and spot){where}", tuple(warnings)


def _lf_for_db(entries: Sequence[Entry], beats: Beats | None) -> float:
    """The lower of the fitted and the spot LF. Spot LFs at several spacings are averaged as their products add."""
    entries = sorted(entries, key=lambda entry: entry.spacing_hz or 0.0)
    if len(entries) == 1 or beats is None:
        return entries[0].least_lf_total_db
    spots_db = np.array([entry.spot_lf_total_db for entry in entries], float)
    fits_db = np.array([entry.fit_lf_total_db for entry in entries], float)
    weights = beats.weights(tuple(entry.spacing_hz or 0.0 for entry in entries)).reshape(2, -1).sum(axis=0)
    return float(-power_mean_db(-2 * spots_db, weights) / 2 + np.nanmin([0.0, *(fits_db - spots_db)]))
