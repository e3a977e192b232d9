"""What each button does: a function from the request's fields to what the page shows. Each calls `api`."""

import re
import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from benchtools.api import advising, analyzing, benches, browsing, comparing, contacting, forms, jobs, lf
from benchtools.api.arguments import as_count, as_serial
from benchtools.api.browsing import Offered, name_in_runs, within_runs
from benchtools.api.derive import read_record
from benchtools.api.lots.testing import check_gives_verdicts
from benchtools.errors import BenchtoolsError, InputError
from benchtools.files.toml import read_toml
from benchtools.findings import Finding, to_json
from benchtools.importers.options import options_of
from benchtools.reports.page import fragment
from benchtools.reports.prediction_figures import backoff_section
from benchtools.reports.section import Section
from benchtools.station.desk import Desk
from benchtools.station.orders import Measure, Resume
from benchtools.station.uploads import Uploads
from benchtools.storage.lf.database import open_database
from benchtools.storage.lf.entry import Entry
from benchtools.storage.lot import folder_for, is_a_lot
from benchtools.storage.runs import RUNS

_MOST_LISTED = 300


class Asked(BaseModel):
    """Every field that a request may have. Each action reads its own."""

    model_config = ConfigDict(extra="forbid", str_strip_whitespace=True)

    bench: str = ""
    procedure: str = ""
    typed: dict[str, str] = {}
    stamp: str = ""
    """Of the procedure's file, as it was when the page made its form."""
    dut: str = ""
    serial: str = ""
    operator: str = ""
    lot: str = ""
    view: Literal["measure", "station"] = "measure"
    unattended: bool = False
    number: int = 0
    question: str = ""
    agrees: bool = False
    search: str = ""
    name: str = ""
    runs: list[str] = []
    files: list[str] = []
    columns: dict[str, str] = {}
    entry: int | None = None


Reply = dict[str, Any]


def _shown(sections: Iterable[Section], warnings: Iterable[Finding] = ()) -> Reply:
    """As HTML in which all text is escaped."""
    return {"html": fragment(list(sections), list(warnings))}


def _given(asked: Asked, *names: str) -> dict[str, Any]:
    return {name: text.strip() for name in names if (text := asked.typed.get(name, "")).strip()}


@dataclass
class Actions:
    desk: Desk
    uploads: Uploads
    given_bench: Offered | None
    """The one that the command named."""
    db: str | None
    _drawing: threading.Lock = field(default_factory=threading.Lock)
    """Reports are drawn one at a time, since matplotlib is not safe in threads."""

    def by_name(self) -> dict[str, Callable[[Asked], Reply]]:
        listed = (
            *(self.choices, self.form, self.dry_run, self.start, self.resume, self.stop, self.answer),
            *(self.runs, self.compare, self.analyze, self.lf_add, self.lf_list, self.backoff, self.first_contact),
        )
        return {action.__name__: action for action in listed}

    def _benches(self) -> dict[str, Offered]:
        """A bench that was named is the only one offered."""
        return {self.given_bench.name: self.given_bench} if self.given_bench else browsing.benches()

    def choices(self, _: Asked) -> Reply:
        found = {"benches": self._benches(), "procedures": browsing.procedures()}
        return {
            name: [to_json(replace(each, path=Path(each.path.name))) for each in files.values()]
            for name, files in found.items()
        }

    def form(self, asked: Asked) -> Reply:
        path = _chosen(browsing.procedures(), asked.procedure, "procedure").path
        return {"stamp": forms.stamp_of(path), "fields": to_json(forms.form_of(path))}

    def _order(self, asked: Asked) -> Measure:
        procedure, bench = (
            _chosen(browsing.procedures(), asked.procedure, "procedure"),
            _chosen(self._benches(), asked.bench, "bench"),
        )
        settings, simulator = (
            dict(forms.settings_from(procedure.path, asked.typed)),
            read_toml(bench.path).get("simulator"),
        )
        if isinstance(simulator, dict) and "paced" not in simulator:  # so that it can be watched, and stopped
            settings["bench.simulator.paced"] = True
        return Measure(
            procedure.path,
            bench.path,
            settings,
            asked.dut or None,
            as_serial(asked.serial) or None,
            asked.operator or None,
        )

    def dry_run(self, asked: Asked) -> Reply:
        order = self._order(asked)
        job = jobs.prepare_any(order.procedure, order.bench, order.settings)
        if asked.view == "station":
            check_gives_verdicts(job)
        plan = jobs.dry_run_of_any(job)
        return _shown([plan.section()], plan.warnings)

    def start(self, asked: Asked) -> Reply:
        stops, order = self.desk.stops, self._order(asked)
        if asked.stamp and asked.stamp != forms.stamp_of(order.procedure):
            changed = f"{order.procedure.name} has changed, so the run was not started."
            return {"error": f"{changed} Look at the new plan, and start again.", "is_stale": True}
        if asked.view == "station":
            if not (order.serial and asked.lot):
                raise InputError(
                    "lot: give the lot a name." if order.serial else "Scan or type the part's serial first."
                )
            order = replace(order, lot=folder_for(asked.lot, RUNS), lot_name=asked.lot)
        self.desk.start(order, asked.view, asked.unattended, stops)
        return {}

    def resume(self, asked: Asked) -> Reply:
        stops, record = self.desk.stops, read_record(folder := within_runs(asked.name))
        if is_a_lot(folder.parent):
            raise InputError("That test belongs to a lot. Connect its part, and test the serial again at the station.")
        if record.status == "complete":
            raise InputError("That run is complete.")
        # A run folder may come from anyone, so it drives only a bench that this page offers.
        if (bench := Path(record.files.bench)) not in [each.path for each in self._benches().values()]:
            raise InputError(f"That run's bench, {bench.name}, is not offered here. Use `benchtools resume` for it.")
        self.desk.start(Resume(folder, bench), "measure", asked.unattended, stops)
        return {}

    def stop(self, _: Asked) -> Reply:
        """With no run going: switch off each bench that may be on, or else the last one that was used."""
        given = {self.given_bench.path} if self.given_bench else set()
        done, failed = [], []
        for bench in sorted(self.desk.benches_to_turn_off() or given):
            is_off = False
            try:
                names, is_off = ", ".join(benches.off(bench)), True
                done.append(f"RF is off on {bench.stem}, and reads back as off: {names}.")
            except BenchtoolsError as error:
                failed.append(f"{bench.stem}: {error}")
            finally:
                self.desk.turned_off(bench, is_off)
        if failed:
            return {"error": " ".join([*failed, *done])}
        return {"message": " ".join(done) or "Nothing is running, and no bench has been used yet."}

    def answer(self, asked: Asked) -> Reply:
        self.desk.answer(asked.number, asked.question, asked.agrees)
        return {}

    def runs(self, asked: Asked) -> Reply:
        found = browsing.past_runs(asked.search)
        return {"runs": to_json(found[:_MOST_LISTED]), "count": len(found)}

    def compare(self, asked: Asked) -> Reply:
        with self._drawing:
            found = comparing.compare([within_runs(name) for name in asked.runs])
        return _shown([found.summary], found.warnings) | {"report": name_in_runs(found.report)}

    def analyze(self, asked: Asked) -> Reply:
        """The columns come back in any case, so that their roles can be chosen."""
        paths = [self.uploads.path_of(name) for name in asked.files]
        kept = next((path for path in paths if path.suffix.lower() == ".toml"), None)  # options, dropped with the files
        paths = [path for path in paths if path != kept]
        reply: Reply = {"columns": list(analyzing.columns_in(paths).items())}
        options = _given(asked, "psat", "ci", "bandwidth", "levels", "output_loss")
        if re.search(r"[^\d\s.,+dDbB-]", options.get("output_loss", "")):
            return reply | {"error": "output_loss: give a number of dB."}
        try:
            if kept and options_of({}, kept).names_files:
                raise InputError(f"{kept.name} gives a loss as a file, which the page cannot open. Give it in dB.")
            with self._drawing:
                run = analyzing.analyze(paths, options=kept, columns=asked.columns, dut=asked.dut or None, **options)
        except InputError as error:
            return reply | {"error": str(error)}
        taken = [
            Section(f"Columns of {origin}", rows=list(roles.items())) for origin, roles in (run.columns or {}).items()
        ]
        return reply | _shown([*run.sections(), *taken], run.warnings) | {"report": name_in_runs(run.report)}

    def lf_add(self, asked: Asked) -> Reply:
        names = lf.Names(**_given(asked, "manufacturer", "model", "technology"))
        entries: list[Entry] = []
        warnings: list[Finding] = []
        for name in asked.runs:
            found, left_out = lf.new_entries(within_runs(name), names, lf.DatasheetLine(*[None] * 6))
            entries, warnings = [*entries, *found], [*warnings, *left_out]
        if not entries:
            raise InputError("Tick the runs that are to be added.")
        with open_database(self.db) as database:
            added, stored, more = lf.add_entries(database, entries)
        headline = f"Added {added} to the LF database; {len(stored) - added} were there already."
        return _shown([Section(headline=headline)], [*warnings, *more])

    def lf_list(self, asked: Asked) -> Reply:
        with open_database(self.db) as database:
            entries, words = database.entries(), asked.search.casefold().split()
        texts = (
            f"{each.manufacturer} {each.model} {each.serial} {each.technology} {each.source}".casefold()
            for each in entries
        )
        found = [entry for entry, text in zip(entries, texts, strict=True) if all(word in text for word in words)]
        return {"entries": to_json([entry.described() for entry in found[-_MOST_LISTED:]]), "count": len(found)}

    def backoff(self, asked: Asked) -> Reply:
        options = _given(asked, "ci", "bandwidth")
        options |= {name: as_count(text, name) for name, text in _given(asked, "carriers", "result").items()}
        if asked.entry is None:
            advice = advising.backoff(run=within_runs(asked.name), **options, **_given(asked, "frequency"))
        else:
            with open_database(self.db) as database:
                entry = database.get(asked.entry)
            if "bandwidth" in options:  # the model's entries at all spacings then count
                advice = advising.backoff(
                    model=entry.model, technology=entry.technology, psat=entry.psat_dbm, db=self.db, **options
                )
            else:
                advice = advising.backoff(lf=entry.least_lf_total_db, psat=entry.psat_dbm, **options)
                warnings = (*advice.warnings, *lf.entry_warnings(entry))
                advice = replace(advice, device=f"{entry.model}: {advice.device}", warnings=warnings)
        return _shown([backoff_section(advice)], advice.warnings)

    def first_contact(self, asked: Asked) -> Reply:
        if self.desk.is_running:
            raise InputError("A run is going, so no instrument is disturbed. Wait for it, or press Stop.")
        found = contacting.first_contact(asked.name, asked.typed)
        rows = [
            (
                each.name.capitalize(),
                " ".join(filter(None, [each.identity, each.driver and f"(driver {each.driver})", each.problem])),
            )
            for each in found.instruments
        ]
        if found.path is None:
            return _shown([Section(rows=rows)]) | {
                "error": "Not every instrument answered as one of its kind, so no file was written."
            }
        rows.append(("Next", f"With a pad in the DUT's place, run: benchtools check --bench {found.path.stem} --rf"))
        return _shown([Section(headline=f"Wrote configs/{found.path.name}", rows=rows)], found.warnings)


def _chosen(files: dict[str, Offered], name: str, what: str) -> Offered:
    if name not in files:
        raise InputError(f"There is no {what} '{name}' here. If its file was changed, it may no longer be valid TOML.")
    return files[name]
