"""What a multi-carrier procedure applies and reads: products on a Golomb ruler, or a notch in a loaded band."""

from dataclasses import replace

import numpy as np

from benchtools.config.bench import BenchConfig
from benchtools.engine.plan import Plan, check_size, plan_of
from benchtools.engine.stepped import Stepped
from benchtools.engine.sweep import Carriers, Channel, LoadedBand, Product, Sweep
from benchtools.errors import InputError
from benchtools.findings import Finding
from benchtools.instruments.arb import Multitone
from benchtools.kinds.multicarrier.layouts import draw_phases_rad, golomb_layout, notch_layout
from benchtools.kinds.multicarrier.schema import MulticarrierProcedure
from benchtools.units import to_db

_GOLOMB_REALISATIONS = 4  # its products stand alone, so they hardly depend on the phases
_MOST_PHASES = 5_000_000  # of all realisations together, which then fit in 40 MB
_NOISE_LOAD_DB = 3.0  # a cubic's NPR is this much worse than the C/I of two tones that each have the load's power


def _waveforms(
    procedure: MulticarrierProcedure, carriers_hz: list[float], wanted: int, clear_hz: float | None
) -> list[Multitone]:
    """The phases are seeded and drawn here, so that their peaks are checked before RF is on."""
    if min(carriers_hz) <= 0:
        raise InputError("Refused: the carriers or their products reach below 0 Hz. Check the spacing and its unit.")
    count = min(wanted, procedure.max_draws, _MOST_PHASES // procedure.carriers)
    check_size(2 * count * len(procedure.total.levels_dbm))
    phases_rad = draw_phases_rad(procedure.seed, count, len(carriers_hz))
    return [Multitone(tuple(carriers_hz), each, clear_hz) for each in phases_rad]


def _notch(procedure: MulticarrierProcedure) -> tuple[Sweep, int]:
    """Give the sweep, and how many phase realisations it should have."""
    layout = notch_layout(procedure.frequency, procedure.carriers, procedure.spacing, procedure.notch)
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
    band = LoadedBand(carriers_hz, procedure.frequency, procedure.spacing, carriers_hz[-1] - carriers_hz[0], waveforms)
    return Sweep(band, Stepped(procedure.total, "total.stop"), [notch], name="notch"), wanted


def _golomb(procedure: MulticarrierProcedure, bench: BenchConfig) -> tuple[Sweep, int]:
    layout = golomb_layout(
        procedure.frequency, procedure.carriers, procedure.spacing, bench.pim.rx if bench.pim else None
    )
    carriers_hz = layout.carriers_hz.tolist()
    wanted = _GOLOMB_REALISATIONS if len(bench.sources) < procedure.carriers else 0
    waveforms = _waveforms(procedure, carriers_hz, wanted, None)
    carriers = Carriers(carriers_hz, procedure.frequency, procedure.spacing, layout.raster_hz, waveforms)
    products = [Product(*multiples, name=name) for name, multiples in layout.multiples.items()]
    return Sweep(carriers, Stepped(procedure.total, "total.stop"), products, name="golomb"), wanted


def plan_multicarrier(procedure: MulticarrierProcedure, bench: BenchConfig) -> tuple[Plan, list[Finding]]:
    if bench.pim and (procedure.layout == "notch" or len(bench.sources) < procedure.carriers):
        raise InputError(
            "Refused: on a PIM bench each carrier needs a source and a booster of its own, and the layout must be "
            '"golomb": one booster would make more IM than the part, and a notch lies outside the receive band.'
        )
    sweep, wanted = _notch(procedure) if procedure.layout == "notch" else _golomb(procedure, bench)
    count, played = len(sweep.stimulus.frequencies_hz), len(sweep.stimulus.waveforms)
    origin = f"{played} phase realisations from a vector generator" if played else "one generator each"
    steps = (
        f"{count} carriers around {procedure.place_in_words(procedure.frequency)}, {procedure.layout} layout, {origin}",
        f"Total: {procedure.total}",
    )
    few = Finding("few-draws", f"The uncertainty asked for needs {wanted} draws, and max_draws allows {played}.")
    return replace(plan_of([sweep], procedure, bench), steps=steps), [few] if played < wanted else []
