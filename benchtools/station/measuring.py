"""Measure: the form of a procedure, its dry run, and starting, answering and stopping a run."""

from dataclasses import replace
from pathlib import Path

from benchtools.api import benches, browsing, forms, jobs
from benchtools.api.arguments import as_serial
from benchtools.api.browsing import within_runs
from benchtools.api.derive import read_record
from benchtools.api.lots.testing import check_gives_verdicts
from benchtools.api.planning import Settings
from benchtools.errors import BenchtoolsError, InputError
from benchtools.files.toml import read_toml
from benchtools.findings import to_json
from benchtools.station.asking import Asked, Place, Reply, chosen, shown
from benchtools.station.lookout import others_on
from benchtools.station.orders import Measure, Order, Resume
from benchtools.storage.going import check_not_going
from benchtools.storage.lot import is_a_lot


def choices(place: Place, _: Asked) -> Reply:
    found = {"benches": place.benches(), "procedures": browsing.procedures()}
    return {
        name: [to_json(replace(each, path=Path(each.path.name))) for each in files.values()]
        for name, files in found.items()
    }


def form(_: Place, asked: Asked) -> Reply:
    path = chosen(browsing.procedures(), asked.procedure, "procedure").path
    return {"stamp": forms.stamp_of(path), "fields": to_json(forms.form_of(path))}


def paced(bench: Path) -> Settings:
    """A simulated bench runs in real time here, so that it can be watched, and stopped."""
    simulator = read_toml(bench).get("simulator")
    return {"bench.simulator.paced": True} if isinstance(simulator, dict) and "paced" not in simulator else {}


def order_of(place: Place, asked: Asked) -> Measure:
    procedures, offered = browsing.procedures(), place.benches()
    procedure, bench = chosen(procedures, asked.procedure, "procedure").path, chosen(offered, asked.bench, "bench").path
    settings = {**forms.settings_from(procedure, asked.keys, [*procedures, *offered]), **paced(bench)}
    names = asked.dut or None, as_serial(asked.serial) or None, asked.operator or None
    return Measure(procedure, bench, settings, *names)


def stale(order: Measure, asked: Asked) -> Reply | None:
    """Give the refusal for a form whose file has changed since it was shown."""
    if not asked.stamp or asked.stamp == forms.stamp_of(order.procedure):
        return None
    return {
        "error": f"{order.procedure.name} has changed, so nothing was done. Look at the new plan.",
        "is_stale": True,
    }


def dry_run(place: Place, asked: Asked) -> Reply:
    order = order_of(place, asked)
    job = jobs.prepare_any(order.procedure, order.bench, order.settings)
    if asked.lot:
        check_gives_verdicts(job)
    plan = jobs.dry_run_of_any(job)
    return shown([plan.section()], plan.warnings)


def begin(place: Place, order: Order, view: str, unattended: bool, stops: int) -> Reply:
    """`stops` is the desk's count when the request came."""
    if others_on(place, order.bench):
        raise InputError(f"A run that was started elsewhere is using {order.bench.stem}. Wait for it, or stop it.")
    place.desk.start(order, view, unattended, stops)
    return {}


def start(place: Place, asked: Asked) -> Reply:
    stops, order = place.desk.stops, order_of(place, asked)
    if refusal := stale(order, asked):
        return refusal
    jobs.prepare_any(order.procedure, order.bench, order.settings)  # so that a slip is shown at its field
    return begin(place, order, "measure", asked.unattended, stops)


def save_procedure(place: Place, asked: Asked) -> Reply:
    if refusal := stale(order := order_of(place, asked), asked):
        return refusal
    path = forms.save_procedure(order.procedure, order.bench, order.settings, asked.name, asked.replaces)
    return {"message": f"Saved as procedures/{path.name}."}


def resume(place: Place, asked: Asked) -> Reply:
    stops, record = place.desk.stops, read_record(folder := within_runs(asked.name))
    check_not_going(folder)
    if is_a_lot(folder.parent):
        raise InputError("That test belongs to a lot. Connect its part, and test the serial again at the station.")
    if record.status == "complete":
        raise InputError("That run is complete.")
    # A run folder may come from anyone, so it drives only a bench that this page offers.
    if (bench := browsing.among(record.files.bench, place.benches(), "configs")) is None:
        name = Path(record.files.bench).name
        raise InputError(f"That run's bench, {name}, is not offered here. Use `benchtools resume` for it.")
    order = Resume(folder, bench, Path(record.files.procedure), record.dut, record.serial)
    return begin(place, order, "measure", asked.unattended, stops)


def stop(place: Place, _: Asked) -> Reply:
    """With no run of ours going: switch off each bench that may be on, or else the last one that was used."""
    others, done, failed = others_on(place), [], []
    for other in (each for each in others if each.simulated):
        failed.append(f"The simulated run on {other.bench} was started in a terminal. Stop it there, with Ctrl-C.")
    wanted = place.desk.benches_to_turn_off() | {each.path for each in others if not each.simulated}
    for bench in sorted(wanted or ({place.given_bench.path} if place.given_bench and not others else set())):
        is_off = False
        try:
            names, is_off = ", ".join(benches.off(bench)), True
            done.append(f"RF is off on {bench.stem}, and reads back as off: {names}.")
        except BenchtoolsError as error:
            failed.append(f"{bench.stem}: {error}")
        finally:
            place.desk.turned_off(bench, is_off)
    if failed:
        return {"error": " ".join([*failed, *done])}
    return {"message": " ".join(done) or "Nothing is running, and no bench has been used yet."}


def answer(place: Place, asked: Asked) -> Reply:
    place.desk.answer(asked.number, asked.question, asked.agrees)
    return {}


ACTIONS = (choices, form, dry_run, start, save_procedure, resume, stop, answer)
