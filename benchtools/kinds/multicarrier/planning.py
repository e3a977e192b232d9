"""What a multi-carrier procedure applies and reads: products on a Golomb ruler, a notch, or a plan's carriers."""

from dataclasses import replace

import numpy as np

from benchtools.arrays import Indices, Reals
from benchtools.config.bench import BenchConfig
from benchtools.engine.plan import Plan, check_size, plan_of
from benchtools.engine.stepped import Stepped
from benchtools.engine.sweep import Carriers, Channel, LoadedBand, Product, Sweep
from benchtools.errors import InputError
from benchtools.findings import Finding
from benchtools.instruments.arb import Multitone
from benchtools.kinds.multicarrier.combs import Comb, centre_of, combs_for, line_names
from benchtools.kinds.multicarrier.layouts import draw_phases_rad, golomb_layout, notch_layout
from benchtools.kinds.multicarrier.schema import MulticarrierProcedure
from benchtools.prediction.load import Load
from benchtools.units import to_db

_GOLOMB_REALISATIONS = 4  # its products stand alone, so they hardly depend on the phases
_MOST_PHASES = 5_000_000  # of all realisations together, which then fit in 40 MB
_NOISE_LOAD_DB = 3.0  # a cubic's NPR is this much worse than the C/I of two tones that each have the load's power


def _waveforms(
    procedure: MulticarrierProcedure,
    carriers_hz: list[float],
    wanted: int,
    clear_hz: float | None,
    powers: Reals | None = None,
) -> list[Multitone]:
    """The phases are seeded and drawn here, so that their peaks are checked before RF is on."""
    if min(carriers_hz) <= 0:
        raise InputError("Refused: the carriers or their products reach below 0 Hz. Check the spacing and its unit.")
    count = min(wanted, procedure.max_draws, _MOST_PHASES // (procedure.carriers or len(carriers_hz)))
    check_size(2 * count * len(procedure.total.levels_dbm))
    phases_rad = draw_phases_rad(procedure.seed, count, len(carriers_hz))
    return [Multitone(tuple(carriers_hz), each, clear_hz, powers=powers) for each in phases_rad]


def _notch(procedure: MulticarrierProcedure) -> tuple[Sweep, int]:
    """Give the sweep, and how many phase realisations it should have."""
    layout = notch_layout(*procedure.grid, procedure.notch)
    carriers_hz, watched_hz = layout.carriers_hz.tolist(), layout.slots_hz[layout.watched]
    centre_hz, wanted = float(layout.slots_hz.mean()), layout.draws_for(procedure.uncertainty)
    waveforms = _waveforms(procedure, carriers_hz, wanted, centre_hz)
    notch = Channel(
        "notch",
        offset_hz=float(watched_hz.mean()) - centre_hz,
        width_hz=len(watched_hz) * layout.spacing_hz,
        gap_hz=float(np.abs(layout.carriers_hz[:, None] - watched_hz[[0, -1]]).min()) - layout.spacing_hz / 2,
        imd_excess_db=_NOISE_LOAD_DB - to_db(len(carriers_hz)),
        slots=len(watched_hz),
    )
    band = LoadedBand(carriers_hz, procedure.grid[0], layout.spacing_hz, carriers_hz[-1] - carriers_hz[0], waveforms)
    return Sweep(band, Stepped(procedure.total, "total.stop"), [notch], name="notch"), wanted


def _golomb(procedure: MulticarrierProcedure, bench: BenchConfig) -> tuple[Sweep, int]:
    centre_hz, count, spacing_hz = procedure.grid
    layout = golomb_layout(centre_hz, count, spacing_hz, bench.pim.rx if bench.pim else None)
    carriers_hz = layout.carriers_hz.tolist()
    wanted = _GOLOMB_REALISATIONS if len(bench.sources) < count else 0
    waveforms = _waveforms(procedure, carriers_hz, wanted, None)
    carriers = Carriers(carriers_hz, centre_hz, spacing_hz, layout.raster_hz, waveforms)
    products = [Product(*multiples, name=name) for name, multiples in layout.multiples.items()]
    return Sweep(carriers, Stepped(procedure.total, "total.stop"), products, name="golomb"), wanted


def _of_a_comb(procedure: MulticarrierProcedure, comb: Comb, centre_hz: float) -> tuple[Sweep, int]:
    tones_hz, shares = comb.tones_hz.tolist(), comb.shares[comb.shares > 0]
    middle_hz, wanted = (tones_hz[0] + tones_hz[-1]) / 2, comb.draws_for(procedure.uncertainty)

    def channel(name: str, slots: Indices, gap_slots: float) -> Channel:
        offset_hz = comb.first_hz + comb.step_hz * float(slots.mean()) - middle_hz
        return Channel(name, offset_hz, len(slots) * comb.step_hz, gap_slots * comb.step_hz, slots=len(slots))

    own = [replace(channel(line_names(each)[0], each.teeth, len(each.teeth)), order=0) for each in comb.probes]
    own += [
        replace(channel(line_names(each)[2], each.mirror, each.gap_slots), order=0)
        for each in comb.probes
        if each.mirror is not None
    ]
    notches = [
        replace(channel(line_names(each)[1], each.notch, each.gap_slots), imd_excess_db=to_db(each.beats))
        for each in comb.probes
    ]
    waveforms = _waveforms(procedure, tones_hz, wanted, middle_hz, shares / shares.mean())
    band = LoadedBand(tones_hz, centre_hz, comb.name_hz, tones_hz[-1] - tones_hz[0], waveforms)
    return Sweep(band, Stepped(procedure.total, "total.stop"), [*own, *notches], name="plan"), wanted


def _check_bench(procedure: MulticarrierProcedure, bench: BenchConfig) -> None:
    if bench.pim and (procedure.layout != "golomb" or len(bench.sources) < procedure.grid[1]):
        raise InputError(
            "Refused: on a PIM bench each carrier needs a source and a booster of its own, and the layout must be "
            '"golomb": one booster would make more IM than the part, and a notch lies outside the receive band.'
        )


def plan_multicarrier(
    procedure: MulticarrierProcedure, bench: BenchConfig, load: Load | None = None
) -> tuple[Plan, list[Finding]]:
    """`load` holds the carriers of the procedure's plan, if it has one."""
    _check_bench(procedure, bench)
    if load:
        planned = [_of_a_comb(procedure, each, centre_of(load)) for each in combs_for(load)]
    else:
        planned = [_notch(procedure) if procedure.layout == "notch" else _golomb(procedure, bench)]
    sweep, wanted = planned[0]
    count, played = len(load or sweep.stimulus.frequencies_hz), len(sweep.stimulus.waveforms)
    origin = f"{played} phase realisations from a vector generator" if played else "one generator each"
    place = procedure.place_in_words(sweep.stimulus.centre_hz)
    steps = [f"{count} carriers around {place}, {procedure.layout} layout, {origin}", f"Total: {procedure.total}"]
    if load and load.all_cw:
        steps.append("Each carrier in turn is moved aside, and the products on its frequency are read")
    elif load:
        steps.append("Each modulated carrier is played as a comb of tones, and its IM is read in a notch")
    few = Finding("few-draws", f"The uncertainty asked for needs {wanted} draws, and max_draws allows {played}.")
    plan = plan_of([each for each, _ in planned], procedure, bench)
    return replace(plan, steps=tuple(steps)), [few] if played < wanted else []
