"""The multi-carrier procedure: single products on a Golomb ruler, or the C/I in a notch of a loaded band."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from benchtools.bench.permission.limits import Demand
from benchtools.bench.reading.lines import Level, Line
from benchtools.bench.reading.own_products import Origin
from benchtools.bench.reading.receiver import Receiver
from benchtools.bench.stimulus import Stimulus
from benchtools.bench.sweeps.carriers import bring_up_carriers
from benchtools.bench.sweeps.first_rf import probe_each_tone
from benchtools.bench.sweeps.plan import Done, Place, Plan, check_size
from benchtools.bench.sweeps.probe import (
    PROBE_BELOW_DB,
    note_carrier,
)
from benchtools.bench.sweeps.rising import ask_for_top, may_rise, should_stop
from benchtools.bench.sweeps.waveforms import probe_waveform, read_whole
from benchtools.config.bench import BenchConfig
from benchtools.errors import InputError
from benchtools.instruments.comb import Comb
from benchtools.kinds.multicarrier.layouts import Golomb, Notch, draw_phases_rad, golomb_layout, notch_layout
from benchtools.kinds.multicarrier.schema import MulticarrierProcedure
from benchtools.readings import Reading
from benchtools.units import DB_PER_SHARE, Band, format_hz, from_db, to_db

_GOLOMB_DRAWS = 4  # its products stand alone, so they hardly depend on the phases
_FLOOR_DRAWS = 4
_MOST_NOISE_SWEEPS = 60
_MOST_PHASES = 5_000_000
_UPLOAD_S = 0.1


def plan_multicarrier(procedure: MulticarrierProcedure, bench: BenchConfig) -> Plan:
    """Plan the test. The draws of phases are seeded and made here, so that their peaks are checked before RF is on."""
    layout: Golomb | Notch
    count, totals_dbm = procedure.carriers, procedure.total.levels_dbm
    from_vector = procedure.layout == "notch" or len(bench.sources) < count
    if bench.pim and from_vector:
        raise InputError(
            "Refused: on a PIM bench each carrier needs a source and a booster of its own, and the layout must be "
            '"golomb": one booster would make more IM than the part, and a notch lies outside the receive band.'
        )
    if procedure.layout == "notch":
        layout = notch_layout(procedure.frequency, count, procedure.spacing, procedure.notch)
        wanted, lines, watched_hz = layout.draws_for(procedure.uncertainty), 2, [float(layout.slots_hz.mean())]
    else:
        layout = golomb_layout(procedure.frequency, count, procedure.spacing, bench.pim.rx if bench.pim else None)
        wanted, lines, watched_hz = _GOLOMB_DRAWS if from_vector else 1, 2 + count, list(layout.watched_hz.values())
    draws, carriers_hz = min(wanted, procedure.max_draws, _MOST_PHASES // count), tuple(layout.carriers_hz.tolist())
    if min(*carriers_hz, *watched_hz) <= 0:
        raise InputError("Refused: the carriers or their products reach below 0 Hz. Check the spacing and its unit.")
    check_size(readings := draws * len(totals_dbm) * lines)
    clear_hz = watched_hz[0] if isinstance(layout, Notch) else None
    combs = [
        Comb(carriers_hz, phases_rad, clear_hz) if from_vector else None
        for phases_rad in draw_phases_rad(procedure.seed, draws, len(carriers_hz))
    ]
    count_db, levels = to_db(len(carriers_hz)), draws * len(totals_dbm)
    stimuli = [Stimulus(carriers_hz, totals_dbm[-1] - count_db, comb=comb) for comb in combs]
    highest = max(stimuli, key=lambda stimulus: stimulus.peak_dbm)
    origin = f"{draws} random draws from a vector generator" if from_vector else "one generator each"
    return Plan(
        steps=(
            f"{len(carriers_hz)} carriers around {format_hz(procedure.frequency)}, {procedure.layout} layout, {origin}",
            f"Total: {procedure.total}",
        ),
        demands=[Demand(highest, "total.stop", totals_dbm[-1], totals_dbm[0] - count_db, procedure.frequency)],
        analyzer_hz=[carriers_hz[0], carriers_hz[-1], *watched_hz],
        readings=readings,
        levels=levels,
        weak_readings=0 if isinstance(layout, Notch) else 2 * levels,
        measure=partial(_measure, procedure, layout, stimuli, highest, wanted),
        fixed_s=levels * _UPLOAD_S,
    )


@dataclass(frozen=True)
class _Setting:
    procedure: MulticarrierProcedure
    receiver: Receiver
    place: Place
    shifts_hz: list[float]
    """Each carrier's frequency error."""
    noise: dict[float, tuple[float, float]] = field(default_factory=dict)
    """The noise in one slot in dBm and its uncertainty in dB, for each level of the sweep."""


def _measure(
    procedure: MulticarrierProcedure,
    layout: Golomb | Notch,
    stimuli: list[Stimulus],
    highest: Stimulus,
    wanted_draws: int,
    receiver: Receiver,
    done: Done,
) -> Iterator[Reading]:
    bench, place = receiver.bench, Place(procedure.layout, procedure.frequency, procedure.spacing)
    count_db, totals_dbm = to_db(len(highest.frequencies_hz)), procedure.total.levels_dbm
    if len(stimuli) < wanted_draws:
        bench.warn(
            "few-draws", f"The uncertainty asked for needs {wanted_draws} draws, and max_draws allows {len(stimuli)}."
        )
    if bench.config.pim:
        assert isinstance(layout, Golomb)
        found = yield from bring_up_carriers(receiver, place, highest, layout.watched_hz["im3_2f1_f2"])
        shifts_hz = [carrier.offset_hz for carrier in found]
    else:
        shifts_hz = yield from _probe(receiver, place, stimuli[0].at(totals_dbm[0] - count_db))
        ask_for_top(bench, highest)
        receiver.attenuator.begin_sweep(highest)
    setting = _Setting(procedure, receiver, place, shifts_hz)
    if isinstance(layout, Notch):
        yield from _source_floor(setting, layout, stimuli, totals_dbm[0])
    curve: list[tuple[float, float]] = []
    warm_up_s, last_line = procedure.warm_up, "notch" if isinstance(layout, Notch) else "im3_triple_beat"
    for total_dbm in totals_dbm:
        # The draw with the highest peak decides, so that a level has all its draws or none.
        if bench.gains:
            if not may_rise(bench, highest.at(total_dbm - count_db), total_dbm == totals_dbm[0]):
                break
            receiver.attenuator.expect_output_of(highest.at(total_dbm - count_db), highest.centre_hz)
        for draw, stimulus in enumerate(stimuli):
            if draw and place.key(total_dbm, last_line, draw) in done:
                continue
            bench.apply(step := stimulus.at(total_dbm - count_db))
            bench.wait(warm_up_s)
            warm_up_s = 0.0
            if isinstance(layout, Notch):
                carriers = [(yield from _read_notch(setting, layout, total_dbm, draw))]
            else:
                carriers = yield from _read_golomb(setting, layout, step, total_dbm, draw)
        if carriers:
            curve.append((total_dbm, to_db(sum(from_db(level.level_dbm) for level in carriers))))
            if should_stop(bench, curve, carriers):
                break


def _probe(receiver: Receiver, place: Place, lowest: Stimulus) -> Generator[Reading, None, list[float]]:
    """Gives each carrier's offset in Hz."""
    tones_hz = lowest.frequencies_hz
    if lowest.comb:
        return [(yield from probe_waveform(receiver, place, lowest, Band(tones_hz[0], tones_hz[-1])))] * len(tones_hz)
    seen_hz = yield from probe_each_tone(receiver, place, lowest, tones_hz)
    return [each_hz - tone_hz for each_hz, tone_hz in zip(seen_hz, tones_hz, strict=True)]


def _read_in_notch(setting: _Setting, layout: Notch) -> Level:
    """The power in one slot of the notch."""
    watched_hz, analyzer = layout.slots_hz[layout.watched], setting.receiver.analyzer
    guard_hz = float(np.abs(layout.carriers_hz[:, None] - watched_hz[[0, -1]]).min()) - layout.spacing_hz / 2
    span_hz = len(watched_hz) * layout.spacing_hz
    if analyzer.min_rbw_hz > guard_hz / 2.5:
        raise InputError(f"The narrowest RBW of {analyzer} cannot resolve this notch. Widen the spacing.")
    level = setting.receiver.read_band(
        float(watched_hz.mean()) + setting.shifts_hz[0], span_hz, analyzer.rbw_at_most(min(guard_hz / 3, span_hz / 10))
    )
    return replace(level, level_dbm=level.level_dbm - to_db(len(watched_hz)))


def _source_floor(setting: _Setting, layout: Notch, stimuli: list[Stimulus], lowest_dbm: float) -> Iterator[Reading]:
    """Read the notch far below the sweep, where the DUT is linear and what fills the notch is the source's own."""
    bench = setting.receiver.bench
    tone_dbm = max(
        lowest_dbm - to_db(len(layout.carriers_hz)) - PROBE_BELOW_DB, bench.permit.lowest_tone_dbm(stimuli[0])
    )
    if (under_db := lowest_dbm - stimuli[0].at(tone_dbm).total_dbm) < PROBE_BELOW_DB - 0.01:
        bench.warn(
            "guard-weakened",
            f"Source 1 goes only {under_db:.0f} dB under the sweep, so some of the DUT's IM may count as the source's"
            " own. A pad after the source mends that.",
        )
    place = replace(setting.place, sweep="source_floor")
    for draw, stimulus in enumerate(stimuli[:_FLOOR_DRAWS]):
        bench.apply(stimulus.at(tone_dbm))
        yield from _read_notch(replace(setting, place=place), layout, round(stimulus.at(tone_dbm).total_dbm, 3), draw)


def _read_notch(setting: _Setting, layout: Notch, total_dbm: float, draw: int) -> Generator[Reading, None, Level]:
    receiver, bench, shift_hz = setting.receiver, setting.receiver.bench, setting.shifts_hz[0]
    carriers = read_whole(receiver, Band(*layout.slots_hz[[0, -1]].tolist()), shift_hz)
    yield setting.place.reading(total_dbm, "carriers", carriers, draw=draw)
    note_carrier(bench, carriers, carriers.level_dbm - total_dbm)
    notch = _read_in_notch(setting, layout)
    if total_dbm not in setting.noise:
        bench.off()
        setting.noise[total_dbm] = _notch_noise(setting, layout, notch.level_dbm)
    floor_dbm, floor_uncertainty_db = setting.noise[total_dbm]
    notch = replace(notch, floor_dbm=floor_dbm, uncertainty_db=floor_uncertainty_db)
    yield setting.place.reading(total_dbm, "notch", notch, draw=draw)
    return carriers


def _notch_noise(setting: _Setting, layout: Notch, notch_dbm: float) -> tuple[float, float]:
    """Read the noise in one slot while RF is off. Gives it in dBm, and its uncertainty in dB.

    It is read for longer where it is a large part of the notch.
    """
    powers_mw: list[float] = []
    for _ in range(_MOST_NOISE_SWEEPS):
        powers_mw.append(from_db(_read_in_notch(setting, layout).level_dbm))
        error_mw = float(np.std(powers_mw)) / math.sqrt(max(len(powers_mw) - 1, 1))
        if len(powers_mw) >= 4 and error_mw < 0.01 * from_db(notch_dbm):
            break
    return to_db(float(np.mean(powers_mw))), DB_PER_SHARE * error_mw / float(np.mean(powers_mw))


def _read_golomb(
    setting: _Setting, layout: Golomb, step: Stimulus, total_dbm: float, draw: int
) -> Generator[Reading, None, list[Level]]:
    receiver, procedure, bench = setting.receiver, setting.procedure, setting.receiver.bench
    uncertainty_db, most_s, carriers = min(procedure.uncertainty, 0.05), procedure.max_reading_time, []
    for number, carrier_hz in enumerate(step.frequencies_hz if not bench.config.pim else ()):
        level = receiver.read(
            Line("carrier", carrier_hz + setting.shifts_hz[number], 3 * layout.raster_hz), uncertainty_db, most_s
        )
        yield setting.place.reading(total_dbm, f"carrier_{number + 1}", level, draw=draw)
        note_carrier(bench, level, level.level_dbm - step.tone_dbm)
        carriers.append(level)
    for name, product_hz in layout.watched_hz.items():
        shift_hz = sum(k * setting.shifts_hz[index] for index, k in layout.takes_part[name])
        line = Line(name, product_hz + shift_hz, layout.raster_hz, is_product=True)
        read = partial(receiver.read, line, uncertainty_db, most_s)
        # A triple beat is 6 dB up on a two-tone product, in the analyzer too: as if the tones were 2 dB up.
        tone_dbm = max((each.level_dbm + 2 for each in carriers), default=None)
        level = (
            read() if tone_dbm is None else receiver.own_products.cleared(read, Origin(3, tone_dbm, line.frequency_hz))
        )
        yield setting.place.reading(total_dbm, name, level, draw=draw)
    return carriers
