"""First contact: writing or correcting a bench file, and trying the bench with weak tones."""

from benchtools.api import contacting
from benchtools.errors import InputError, in_field
from benchtools.findings import to_json
from benchtools.reports.section import Section
from benchtools.station import measuring
from benchtools.station.asking import Asked, Place, Reply, chosen, shown
from benchtools.station.orders import Check
from benchtools.units import parse_hz


def written_benches(_place: Place, _: Asked) -> Reply:
    return {"names": contacting.written_benches()}


def bench_form(_: Place, asked: Asked) -> Reply:
    return dict(to_json(contacting.form_of(asked.name)))


def first_contact(place: Place, asked: Asked) -> Reply:
    if place.desk.is_running:
        raise InputError("A run is going, so no instrument is disturbed. Wait for it, or press Stop.")
    found = contacting.first_contact(asked.name, contacting.BenchForm(asked.typed, asked.rows, asked.stamp))
    rows = [
        (
            each.name.capitalize(),
            " ".join(filter(None, [each.identity, each.driver and f"(driver {each.driver})", each.problem])),
        )
        for each in found.instruments
    ]
    if found.path is None:
        silent = next(each for each in found.instruments if not each.identity)
        controls = [f"control {row.get('name', '').strip()}" for row in asked.rows]
        table = (
            f"controls.{controls.index(silent.name)}"
            if silent.name in controls
            else silent.name.replace("source ", "sources.")
        )
        error = f"{silent.problem} So nothing was written."
        return shown([Section(rows=rows)]) | {"error": error, "field": f"{table}.resource"}
    return shown([Section(headline=f"Wrote configs/{found.path.name}", rows=rows)], found.warnings)


def check(place: Place, asked: Asked) -> Reply:
    stops, bench = place.desk.stops, chosen(place.benches(), asked.bench, "bench")
    with in_field("frequency"):
        frequency_hz = parse_hz(asked.typed.get("frequency", ""))
    return measuring.begin(place, Check(bench.path, frequency_hz), "contact", False, stops)


ACTIONS = (written_benches, bench_form, first_contact, check)
