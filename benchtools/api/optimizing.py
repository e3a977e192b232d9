"""A better carrier plan, from what people type."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from benchtools.api import devices
from benchtools.api.arguments import Location, as_count, as_path
from benchtools.api.described import TypedDevice, TypedPlan, spread
from benchtools.errors import InputError, Interrupted, in_field
from benchtools.files.outputs import check_replaceable, is_remembered, page_path, write_page, write_remembered
from benchtools.findings import Finding
from benchtools.prediction.plans import optimize as searching
from benchtools.prediction.plans import worth
from benchtools.prediction.plans.carriers import CarrierPlan
from benchtools.prediction.plans.placement import Rules
from benchtools.storage.carrier_plans import SUFFIXES, PlanTable
from benchtools.units import Band, Quantity, parse_band, parse_db, parse_dbm, parse_hz, split_quantity

TypedBand = str | tuple[Quantity, Quantity]
_SCALED_DECIMALS = 4
_UNUSED = Finding("required-unused", "The plan's required C/(N+I) counts only with --cn, so the aim was C/I alone.")


class Optimization(worth.Optimization):
    __doc__ = worth.Optimization.__doc__

    def _repr_html_(self) -> str:
        """A notebook shows it with its plots."""
        from benchtools.reports.plan_page import plan_fragment

        return plan_fragment(self)


def _edges(band: object) -> Band:
    """A band's name stands for the part in which its carriers are sent."""
    from benchtools.config.bands import band_plan

    text = " to ".join(map(str, band)) if isinstance(band, tuple | list) else str(band)
    return band_plan(text).tx if text.strip()[:1].isalpha() else parse_band(text)


def _is_a_frequency(typed: object) -> bool:
    try:
        return bool(parse_hz(typed))
    except InputError:
        return False


def _rules(band: object, raster: Quantity | None, guard: Quantity | None, avoid: object) -> Rules:
    if band is None:
        raise InputError("Give the band that the carriers must lie in, as in --band 1930-1990MHz.")
    listed = list(avoid) if isinstance(avoid, list | tuple) else [avoid]
    is_one_pair = len(listed) == 2 and all(map(_is_a_frequency, listed))
    with in_field("avoid"):
        avoided = tuple(map(_edges, [listed] if is_one_pair else filter(None, listed)))
    with in_field("guard"):
        has_no_guard = guard is None or split_quantity(guard, "a frequency, such as '100 kHz'")[0] == 0
        guard_hz = 0.0 if has_no_guard else _at_least_1_hz(guard, "guard gap")
    with in_field("raster"):
        raster_hz = None if raster is None else _at_least_1_hz(raster, "raster")
    with in_field("band"):
        return Rules(_edges(band), raster_hz, guard_hz, avoided)


def _at_least_1_hz(typed: object, what: str) -> float:
    if (frequency_hz := parse_hz(typed)) < 1:
        raise InputError(f"The {what} must be 1 Hz or more. Check its unit.")
    return frequency_hz


def _plan(table: PlanTable, total_power: Quantity | None, has_noise: bool) -> CarrierPlan:
    required_db = table.required_db() if has_noise else None
    plan = replace(table.plan(), is_fixed=table.is_fixed(), required_db=required_db, names=tuple(table.names()))
    if total_power is None:
        return plan
    return plan.with_levels(plan.at_total(parse_dbm(total_power)).levels_dbm.round(_SCALED_DECIMALS))


def _check_writable(path: Path, typed: TypedPlan, force: bool) -> None:
    """Refuse now what would otherwise be refused after the search."""
    if path.suffix.lower() not in SUFFIXES or path.is_dir():
        raise InputError(f"--write {path}: name a file that ends in {' or '.join(SUFFIXES)}.")
    is_the_plan = isinstance(typed.plan, str | os.PathLike) and path.exists() and path.samefile(typed.plan)
    if is_the_plan and not force:
        raise InputError(f"--write {path} is the plan that was read. Choose another name, or add --force.")
    check_replaceable(path, is_remembered, force)
    path.parent.mkdir(parents=True, exist_ok=True)


@spread
def optimize(
    device: TypedDevice,
    load: TypedPlan,
    /,
    *,
    band: TypedBand | None = None,
    raster: Quantity | None = None,
    guard: Quantity | None = None,
    avoid: Sequence[TypedBand] = (),
    rx: TypedBand | None = None,
    cn: Quantity | None = None,
    total_power: Quantity | None = None,
    seed: int = 1,
    write: Location | None = None,
    out: Location | None = None,
    force: bool = False,
    progress: Callable[[str, float], None] | None = None,
) -> Optimization:
    """Move a plan's carriers for the best worst C/I, or for the least IM in a receive band.

    Give one device: `run`, `slope` or `oip3`. The plan may have the columns `fixed` and `required`. A quantity is text,
    such as "20 W", or a number in Hz, dBm or dB. A band is text, such as "1930-1990 MHz", or a pair of edges.

    Args:
        band: Each carrier lies within it, with its width.
        raster: The carriers' centres lie on it. It is counted from the band's lower edge.
        guard: The least gap between two carriers' edges.
        avoid: Bands that no carrier may lie in.
        rx: A receive band. The aim is then the least IM in it.
        cn: A link's C/N at saturation, in the carriers' summed width. The powers are then chosen too, for the best
            worst margin over each carrier's `required` C/(N+I).
        total_power: Scale the plan to this total first.
        seed: The same inputs and seed give the same plan.
        write: A .csv or .xlsx file for the new plan.
        out: A folder or an .html file for a report.
        force: Let these replace other files, the plan that was read among them.
        progress: Called with what is being done, and the share of that which is done.

    Returns:
        `carriers`, `worst_ci_db`, `rx_im_dbm`, `before`, `improvement_db` and the other JSON keys, as attributes. The
        figures are those that `predict` gives for the new plan.

    Raises:
        InputError: The device or the plan is wrong, or the carriers do not fit.
        KeyboardInterrupt: The search was stopped. Its `result` is the best plan so far, which has been written.
    """
    devices.check_one_device(device)
    if load.plan is None:
        raise InputError("Give the carriers with --plan FILE: a table of frequency, power and bandwidth.")
    rules, table = _rules(band, raster, guard, avoid), devices.plan_table(load)
    plan, path = _plan(table, total_power, cn is not None), None if write is None else as_path(write, "write")
    if path:
        _check_writable(path, load, force)
    if out is not None:
        from benchtools.reports.plan_page import blank_plan_page, plan_page

        page_path(Path(out), blank_plan_page(), force)
    if (number := as_count(seed, "seed") or 0) < 0:
        raise InputError("The seed must be 0 or more.")
    load_hz = devices.load_frequency_hz(device) or (rules.band.low_hz + rules.band.high_hz) / 2
    model = devices.typed_device(device, True, load_hz)
    rx_band, cn_db = None if rx is None else devices.typed_band(rx), None if cn is None else parse_db(cn)
    task = searching.Task(model, plan, rules, rx_band, cn_db, number)
    chosen = searching.optimize(task, progress or (lambda *_: None))
    if path:
        write_remembered(path, table.as_bytes(chosen.plan, path.suffix))
    found = Optimization(**worth.worth(task, chosen).values())
    unused = [_UNUSED] * (cn is None and table.has_requirements)
    found = replace(found, plan=str(path.resolve()) if path else None, warnings=(*found.warnings, *unused))
    found = devices.with_run_warnings(found, model, load_hz)
    if out is not None:
        found = replace(found, report=str(write_page(Path(out), plan_page(found), force)))
    if chosen.was_stopped:
        stop = Interrupted("Stopped by Ctrl-C.")
        stop.result = found
        raise stop
    return found
