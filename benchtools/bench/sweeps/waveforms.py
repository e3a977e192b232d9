"""First RF for a waveform that fills a band, and reading all of that band."""

from collections.abc import Generator

from benchtools.bench.reading.lines import Level, Line
from benchtools.bench.reading.receiver import Receiver
from benchtools.bench.stimulus import Stimulus
from benchtools.bench.sweeps.plan import Place
from benchtools.bench.sweeps.probe import (
    LAST_PROBE_BELOW_DB,
    PROBE_BELOW_DB,
    check_waveform_level,
    level_by_meter,
    probe,
)
from benchtools.bench.sweeps.rising import may_rise
from benchtools.instruments.comb import Comb
from benchtools.readings import Reading
from benchtools.units import Band

_WHOLE_DB = 0.12


def read_whole(receiver: Receiver, band: Band, shift_hz: float = 0.0, uncertainty_db: float = _WHOLE_DB) -> Level:
    """All the power in the band that the waveform fills. `shift_hz` is the source's frequency error."""
    width_hz, playing = band.high_hz - band.low_hz, receiver.bench.stimulus and receiver.bench.stimulus.comb
    rbw_hz = receiver.analyzer.rbw_at_most(width_hz / 100)
    is_steady = not playing or (
        isinstance(playing, Comb) and playing.raster_hz > rbw_hz
    )  # no two lines beat in the RBW
    centre_hz = (band.low_hz + band.high_hz) / 2 + shift_hz
    return receiver.read_band(centre_hz, width_hz + 6 * rbw_hz, rbw_hz, None if is_steady else uncertainty_db)


def probe_waveform(receiver: Receiver, place: Place, lowest: Stimulus, band: Band) -> Generator[Reading, None, float]:
    """Probe with a CW tone; the waveform must then show the same gain. Gives the source's frequency error in Hz."""
    bench, lone = receiver.bench, Stimulus((lowest.centre_hz,), lowest.total_dbm)
    found = yield from probe(receiver, place, lone, lone.centre_hz)
    if bench.has_meter and may_rise(bench, lone, is_first=True):
        yield from level_by_meter(bench, place, lone)
    bench.permit.retune(lowest.centre_hz)
    bench.gains.note(lowest.total_dbm - LAST_PROBE_BELOW_DB, found.gain_db)
    quiet = lowest.at(max(lowest.tone_dbm - PROBE_BELOW_DB, bench.permit.lowest_tone_dbm(lowest)))
    receiver.attenuator.expect_output_of(quiet, quiet.centre_hz)
    bench.apply(quiet)
    if isinstance(lowest.comb, Comb):
        receiver.steps.steer_by(Line("carrier", band.low_hz + found.offset_hz, lowest.comb.raster_hz))
    else:  # it has no steady line on which a step of the attenuator could be measured
        receiver.steps.forget()
    level = read_whole(receiver, band, found.offset_hz)
    yield place.reading(quiet.total_dbm, "carriers", level, "probe")
    bench.off()
    if level.level_dbm > read_whole(receiver, band).level_dbm + 10:
        check_waveform_level(level.level_dbm - quiet.total_dbm, found.gain_db + bench.permit.trim_db(0))
    else:
        bench.warn(
            "guard-weakened",
            f"The waveform was lost in the noise {PROBE_BELOW_DB:g} dB under the sweep, so its level was not compared"
            " with a CW tone's before it was raised. Use a smaller pad, or start higher.",
        )
    return found.offset_hz
