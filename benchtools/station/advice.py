"""LF and backoff: the database's entries, and what one device allows: a backoff, a modulated signal, a carrier plan."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from benchtools.api import advising, lf, optimizing, predicting
from benchtools.api.arguments import as_count
from benchtools.api.browsing import within_runs
from benchtools.api.forms import named_values, split_list, with_unit
from benchtools.api.listing import is_found
from benchtools.errors import FieldError, InputError, Interrupted, in_field
from benchtools.findings import Finding, to_json
from benchtools.prediction.memory import flat_beats
from benchtools.prediction.plans.carriers import CarrierPlan
from benchtools.reports.plan_page import plan_fragment
from benchtools.reports.prediction_figures import backoff_section
from benchtools.reports.signal_page import signal_fragment
from benchtools.station.asking import Asked, Place, Reply, as_file, shown
from benchtools.storage.carrier_plans import PlanTable
from benchtools.storage.lf.database import open_database
from benchtools.storage.lf.entry import Entry
from benchtools.units import TWO_TONES_DB, format_hz, parse_db, parse_dbm, parse_hz

_PLAN_COLUMNS = {
    "name": "name",
    "frequency": "frequency (MHz)",
    "power": "power (dBm)",
    "bandwidth": "bandwidth (MHz)",
    "signal": "signal",
    "rolloff": "roll-off",
    "fixed": "fixed",
    "required": "required (dB)",
}


def entry_name(entry: Entry) -> str:
    """Give all that tells it from another entry of its model."""
    parts = (
        " ".join(filter(None, [entry.manufacturer, entry.model, entry.serial])),
        entry.technology,
        entry.frequency_hz and format_hz(entry.frequency_hz),
        entry.spacing_hz and f"{format_hz(entry.spacing_hz)} spacing",
        entry.condition,
    )
    return f"{', '.join(part for part in parts if part)} (no. {entry.id})"


def _described(entry: Entry) -> dict[str, Any]:
    return dict(to_json(entry.described())) | {"name": entry_name(entry), "used_lf_total_db": entry.least_lf_total_db}


def lf_list(place: Place, asked: Asked) -> Reply:
    with open_database(place.db) as database:
        if not asked.search:
            return {"entries": list(map(_described, database.newest(max(asked.most, 1)))), "count": database.count()}
        found = [each for each in database.entries() if is_found(asked.search, f"{entry_name(each)} {each.source}")]
    return {"entries": list(map(_described, found[::-1][: asked.most])), "count": len(found)}


def lf_edit(place: Place, asked: Asked) -> Reply:
    """Only the fields that were changed are sent."""
    names = lf.Names(**{key: asked.typed[key] for key in vars(lf.Names()) if key in asked.typed})
    figures = {}
    for key, parse in (("frequency", parse_hz), ("psat", parse_dbm), ("lf_total", parse_db)):
        with in_field(key):
            figures[key] = parse(asked.typed[key]) if key in asked.typed else None
    with open_database(place.db) as database:
        correction = lf.Correction(names, **figures, unflag=bool(asked.given("unflag")))
        return {"entry": _described(lf.edit_entry(database, asked.entry or 0, correction))}


def lf_remove(place: Place, asked: Asked) -> Reply:
    with open_database(place.db) as database:
        return {"message": f"Removed {entry_name(database.remove(asked.entry or 0))}."}


@dataclass(frozen=True)
class _Device:
    keywords: dict[str, Any]
    words: str = ""
    """In place of the answer's own description of it."""
    warnings: tuple[Finding, ...] = ()

    def named_in(self, answer: Any) -> Any:
        return replace(answer, device=self.words or answer.device, warnings=(*answer.warnings, *self.warnings))


def _of_an_entry(place: Place, number: int, width: str | None) -> _Device:
    """With a load's width, the entries of the same sweep at its other spacings count too."""
    with open_database(place.db) as database:
        entry = database.get(number)
        of_its_run = database.where("run_id", entry.run_id) if entry.run_id else [entry]
    lf_db, warnings = entry.least_lf_total_db, tuple(lf.entry_warnings(entry))
    which = "the lower of its fitted and spot values" if entry.fit_lf_total_db and entry.spot_lf_total_db else ""
    if width:
        with in_field("bandwidth"):
            beats = flat_beats(parse_hz(width))
        alike = [x for x in of_its_run if (x.frequency_hz, x.condition) == (entry.frequency_hz, entry.condition)]
        lf_db, _, warnings = lf.least_lf(alike, entry.model, beats)
        which = f"weighted over its {len(alike)} spacings" if len(alike) > 1 else which
    words = ", ".join(filter(None, [f"{entry_name(entry)}: LF {lf_db:.2f} dB on the total basis", which]))
    return _Device({"lf": lf_db, "psat": entry.psat_dbm}, f"{words}; by the cubic law", warnings)


def _device(place: Place, asked: Asked) -> _Device:
    if asked.entry is not None:
        return _of_an_entry(place, asked.entry, asked.given("bandwidth").get("bandwidth"))
    if asked.name:
        keywords = {"run": within_runs(asked.name), **asked.given("frequency", "psat")}
        with in_field("condition"):
            keywords["conditions"] = named_values(asked.typed.get("condition", ""), "temperature = 85 C")
        keywords["result"] = as_count(asked.given("result").get("result"), "result")
        return _Device(keywords | {"memoryless": bool(asked.given("memoryless"))})
    if not (typed := asked.given("oip3", "slope", "two_tone_ci", "at", "psat")):
        raise InputError("Choose an amplifier from the list or a run, or type its figures.")
    return _Device(typed)


def backoff(place: Place, asked: Asked) -> Reply:
    device = _device(place, asked)
    if not asked.given("ci"):
        raise FieldError("ci", "Give the C/I to reach.")
    if asked.given("carriers").get("carriers") == "1":
        raise FieldError("carriers", "One CW carrier makes no products. Choose “One modulated signal” above.")
    advice = device.named_in(advising.backoff(**device.keywords, **asked.given("ci", "bandwidth", "carriers")))
    return shown([backoff_section(advice)], advice.warnings)


def _as_a_cubic(keywords: dict[str, Any]) -> dict[str, Any]:
    """Only `backoff` takes an LF. It is a cubic with the same intercept."""
    if "lf" not in keywords:
        return keywords
    return {"oip3": keywords["psat"] + keywords["lf"] - TWO_TONES_DB, "psat": keywords["psat"]}


def signal(place: Place, asked: Asked) -> Reply:
    """With an output, it gives the figures there. Otherwise it finds the output for the limits."""
    device, load = _device(place, asked), asked.given("signal", "rolloff", "symbol_rate", "sample_rate")
    if asked.files:
        load = {key: load[key] for key in load.keys() & {"symbol_rate", "sample_rate"}}
        load["iq"] = place.uploads.path_of(asked.files[0])
    else:
        load.pop("sample_rate", None)
    level, limits = asked.given("total_power"), asked.given("aclr", "regrowth", "evm")
    if bool(level) == bool(limits):
        raise FieldError("total_power" if level else "aclr", "Give either one or more limits, or an output.")
    if level:
        answer: Any = predicting.predict(**_as_a_cubic(device.keywords), **load, **level)
    else:
        answer = advising.backoff(**device.keywords, **load, **limits)
    with place.drawing:
        return {"html": signal_fragment(device.named_in(answer))}


def _rows_of(plan: CarrierPlan, table: PlanTable) -> Iterator[dict[str, str]]:
    names, rolloffs = table.signal_texts()
    labels = table.names()
    for row in range(len(plan)):
        yield {
            "name": labels[row],
            "frequency": f"{plan.frequencies_hz[row] / 1e6:.12g}",
            "power": f"{plan.levels_dbm[row]:.6g}",
            "bandwidth": f"{plan.bandwidths_hz[row] / 1e6:.12g}" if plan.bandwidths_hz[row] else "",
            "signal": names[row],
            "rolloff": rolloffs[row],
            "fixed": "yes" * bool(plan.is_fixed[row]),
            "required": "" if plan.required_db is None else f"{plan.required_db[row]:g}",
        }


def read_plan(place: Place, asked: Asked) -> Reply:
    table = PlanTable.read(place.uploads.path_of(next(iter(asked.files), "")))
    plan = replace(table.plan(), is_fixed=table.is_fixed(), required_db=table.required_db())
    return {"rows": list(_rows_of(plan, table))}


def _typed_plan(asked: Asked) -> list[dict[str, str]]:
    """Each cell is tried alone, so that a slip is shown where it is."""
    for number, row in enumerate(asked.rows):
        for key, parse, unit in (
            ("frequency", parse_hz, "MHz"),
            ("power", parse_dbm, ""),
            ("bandwidth", parse_hz, "MHz"),
            ("required", parse_db, ""),
        ):
            if (text := row.get(key, "").strip()) not in ("", "0") or key in ("frequency", "power"):
                with in_field(f"carriers.{number}.{key}"):
                    parse(with_unit(text, unit))
    if not asked.rows:
        raise InputError("Add the carriers, or load them from a file.")
    used = {key: name for key, name in _PLAN_COLUMNS.items() if any(row.get(key) for row in asked.rows)}
    return [{name: row.get(key, "") for key, name in used.items()} for row in asked.rows]


def optimize(place: Place, asked: Asked) -> Reply:
    device, rows = _device(place, asked), _typed_plan(asked)
    if not asked.given("band"):
        raise FieldError("band", "Give the band that the carriers must lie in, such as 1930-1990 MHz.")
    avoided = [with_unit(each, "MHz") for each in split_list(asked.typed.get("avoid", ""))]
    rules = asked.given("band", "raster", "guard", "rx", "cn") | {"avoid": avoided}

    def progress(stage: str, share: float) -> None:
        place.desk.update(search={"stage": stage, "share": share})
        if place.ends_the_search.is_set():
            place.ends_the_search.clear()
            raise KeyboardInterrupt

    place.ends_the_search.clear()
    with place.uploads.scratch() as scratch:
        try:
            keywords = _as_a_cubic(device.keywords) | rules
            found = optimizing.optimize(**keywords, plan=rows, write=scratch / "plan.csv", progress=progress)
        except Interrupted as stop:
            found = stop.result
        except KeyboardInterrupt:
            raise InputError("The search was ended before it had a plan.") from None
        finally:
            place.desk.update(search=None)
        with place.drawing:
            return {"html": plan_fragment(device.named_in(found))} | as_file(
                "plan.csv", (scratch / "plan.csv").read_bytes()
            )


def end_search(place: Place, _: Asked) -> Reply:
    place.ends_the_search.set()
    return {}


ACTIONS = (lf_list, lf_edit, lf_remove, backoff, signal, read_plan, optimize, end_search)
