"""Playing the signal at rising levels, and reading the power in its channels."""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from benchtools.bench.permission.limits import Demand
from benchtools.bench.reading.lines import Level
from benchtools.bench.reading.receiver import Receiver
from benchtools.bench.stimulus import Stimulus
from benchtools.bench.sweeps.plan import Done, Place, Plan, check_size
from benchtools.bench.sweeps.probe import PROBE_BELOW_DB, note_carrier
from benchtools.bench.sweeps.rising import ask_for_top, may_rise, should_stop
from benchtools.bench.sweeps.waveforms import probe_waveform, read_whole
from benchtools.config.bench import BenchConfig
from benchtools.errors import InputError
from benchtools.kinds.modulated.bands import Reach, bands_of
from benchtools.kinds.modulated.playing import modulation_of
from benchtools.kinds.modulated.schema import ModulatedProcedure
from benchtools.prediction.signals.catalogue import Signal
from benchtools.readings import Reading
from benchtools.units import DB_PER_SHARE, Band, format_hz, from_db, to_db

_CLEAR_RBWS = 2.5  # a Gaussian filter lets -90 dB of a flat band in from this far
_CLOSEST = 0.4  # of the uncertainty asked for
_BAND_S = 0.5
_OWN_IM_DB = 3.0  # an analyzer's own ACLR is no more than this under its two-tone C/I at the same total power


def plan_modulated(procedure: ModulatedProcedure, bench: BenchConfig, played: Signal) -> Plan:
    if bench.pim:
        raise InputError(
            "Refused: a PIM bench keeps the signal from its receiver. Use a bench file without a [pim] table."
        )
    centre_hz, totals_dbm = procedure.frequency, procedure.total.levels_dbm
    top, bands = Stimulus((centre_hz,), totals_dbm[-1], comb=modulation_of(played, centre_hz)), bands_of(played)
    reach_hz = max(abs(each.offset_hz) + each.width_hz / 2 for each in bands.values())
    if reach_hz >= centre_hz:
        raise InputError(
            "Refused: the signal's channels reach below 0 Hz. Check the frequency, the rate and their units."
        )
    check_size(readings := (len(totals_dbm) + 1) * (len(bands) + 1))
    return Plan(
        steps=(
            f"{played} at {format_hz(centre_hz)}, from a vector generator; it peaks"
            f" {top.peak_dbm - top.total_dbm:.1f} dB over its mean",
            f"Total: {procedure.total}",
        ),
        demands=[Demand(top, "total.stop", totals_dbm[-1], totals_dbm[0], centre_hz)],
        analyzer_hz=[centre_hz - reach_hz, centre_hz + reach_hz],
        readings=readings,
        levels=len(totals_dbm),
        weak_readings=0,
        measure=partial(_measure, procedure, played, top),
        fixed_s=readings * _BAND_S,
    )


def _measure(
    procedure: ModulatedProcedure, played: Signal, top: Stimulus, receiver: Receiver, done: Done
) -> Iterator[Reading]:
    bench, totals_dbm, place = receiver.bench, procedure.total.levels_dbm, Place("modulated", procedure.frequency)
    reader = _Reader(receiver, played, procedure.frequency)
    reader.shift_hz = yield from probe_waveform(receiver, place, top.at(totals_dbm[0]), reader.band)
    ask_for_top(bench, top)
    # Far under the sweep the DUT is linear, and what lies beside the signal is the source's own.
    quiet_dbm = round(max(totals_dbm[0] - PROBE_BELOW_DB, bench.permit.lowest_tone_dbm(top)), 3)
    yield from reader.read_level(replace(place, sweep="source_floor"), top.at(quiet_dbm), done)
    curve, warm_up_s = list[tuple[float, float]](), procedure.warm_up
    for total_dbm in totals_dbm:
        if not may_rise(bench, top.at(total_dbm), not curve):
            break
        whole = yield from reader.read_level(place, top.at(total_dbm), done, warm_up_s)
        curve.append((total_dbm, whole.level_dbm))
        if should_stop(bench, curve, [whole]):
            break
        warm_up_s = 0.0


@dataclass
class _Reader:
    receiver: Receiver
    played: Signal
    centre_hz: float
    shift_hz: float = 0.0
    """The source's frequency error."""
    _noise: dict[tuple[str, float], Level] = field(default_factory=dict)
    """With RF off, by line and attenuation."""

    def __post_init__(self) -> None:
        for reach in bands_of(self.played).values():
            if self.receiver.analyzer.min_rbw_hz > reach.width_hz / 10:
                raise InputError(
                    f"Refused: the narrowest RBW of {self.receiver.analyzer} cannot resolve a band"
                    f" {format_hz(round(reach.width_hz))} wide. Use a higher symbol rate. RF was not turned on."
                )

    @property
    def band(self) -> Band:
        half_hz = self.played.width * (self.played.symbol_rate_hz or 0.0) / 2
        return Band(self.centre_hz - half_hz, self.centre_hz + half_hz)

    def read_level(
        self, place: Place, step: Stimulus, done: Done, warm_up_s: float = 0.0
    ) -> Generator[Reading, None, Level]:
        """Gives the whole signal's power, which a resumed run reads again to confirm the gain."""
        receiver, bench, total_dbm = self.receiver, self.receiver.bench, step.total_dbm
        receiver.attenuator.expect_output_of(step, self.centre_hz)
        bench.apply(step)
        bench.wait(warm_up_s)
        whole = read_whole(receiver, self.band, self.shift_hz, bench.limits.procedure.uncertainty / 2)
        yield place.reading(total_dbm, "carriers", whole)
        if is_of_the_dut := place.sweep != "source_floor":  # there it may be mostly noise
            note_carrier(bench, whole, whole.level_dbm - total_dbm)
        mixer_dbm = whole.level_dbm - receiver.loss_db(self.centre_hz) - whole.attenuation_db
        own_db = 2 * (receiver.attenuator.intercepts_dbm[3] - mixer_dbm + to_db(2)) - _OWN_IM_DB
        yield place.reading(total_dbm, "analyzer_im", replace(whole, level_dbm=whole.level_dbm - own_db), "check")
        for name, reach in bands_of(self.played).items():
            if place.key(total_dbm, name) not in done:
                yield place.reading(total_dbm, name, self._cleared(name, reach, step, is_of_the_dut))
        return whole

    def _cleared(self, name: str, reach: Reach, step: Stimulus, may_linger: bool) -> Level:
        """A band beside the signal is read for longer if the noise is much of it, and the DUT's part shows."""
        wanted_db = self.receiver.bench.limits.procedure.uncertainty
        if not reach.offset_hz:
            return self._less_noise(name, reach, step, wanted_db / 2, 1.0)
        level = self._less_noise(name, reach, step, wanted_db, wanted_db)
        if not (may_linger and level.uncertainty_db > 2 * wanted_db):
            return level
        closer_db = wanted_db * max(wanted_db / level.uncertainty_db, _CLOSEST)
        return self._less_noise(name, reach, step, closer_db, closer_db)

    def _less_noise(self, name: str, reach: Reach, step: Stimulus, wanted_db: float, of_the_noise_db: float) -> Level:
        """The band's power with the noise taken off; or an upper bound, if that leaves too little."""
        bench, level = self.receiver.bench, self._read(reach, wanted_db)
        noise = self._noise.get(key := (name, level.attenuation_db))
        if noise is None or noise.uncertainty_db > 1.5 * of_the_noise_db:
            bench.off()
            noise = self._noise[key] = self._read(reach, of_the_noise_db)
            bench.apply(step)
        share = from_db(noise.level_dbm - level.level_dbm)
        sigma = math.hypot(level.uncertainty_db, share * noise.uncertainty_db) / DB_PER_SHARE
        if 1 - share < 4 * sigma:
            upper_dbm = level.level_dbm + to_db(max(1 - share, 0.0) + 3 * sigma)
            return replace(level, level_dbm=upper_dbm, uncertainty_db=math.nan, bound=True, floor_dbm=noise.level_dbm)
        level_dbm, uncertainty_db = level.level_dbm + to_db(1 - share), DB_PER_SHARE * sigma / (1 - share)
        return replace(level, level_dbm=level_dbm, uncertainty_db=uncertainty_db, floor_dbm=noise.level_dbm)

    def _read(self, reach: Reach, uncertainty_db: float) -> Level:
        """A band that touches the signal is read without the sliver into which the RBW would smear that."""
        analyzer, rate_hz = self.receiver.analyzer, self.played.symbol_rate_hz or 0.0
        gap_hz = abs(reach.offset_hz) - (reach.width_hz + self.played.width * rate_hz) / 2
        rbw_hz, cut_hz = analyzer.rbw_at_most(reach.width_hz / 100), 0.0
        if reach.offset_hz and -rbw_hz < gap_hz < _CLEAR_RBWS * rbw_hz:
            rbw_hz = analyzer.rbw_at_most(reach.width_hz / 400)
            cut_hz = min(max(_CLEAR_RBWS * rbw_hz + reach.width_hz / 800 - gap_hz, 0.0), reach.width_hz / 2)
        centre_hz = self.centre_hz + self.shift_hz + reach.offset_hz + math.copysign(cut_hz / 2, reach.offset_hz)
        level = self.receiver.read_band(
            round(centre_hz), span_hz := round(reach.width_hz - cut_hz), rbw_hz, uncertainty_db
        )
        return replace(level, level_dbm=level.level_dbm + to_db(reach.width_hz / span_hz))
