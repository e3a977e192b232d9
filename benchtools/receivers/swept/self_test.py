"""The analyzer's part of `check --rf`: its attenuator, its RBW and its noise, each tried by measurement."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from benchtools.bench.bench import Bench
from benchtools.instruments.traces import Trace
from benchtools.receivers.lines import Line
from benchtools.receivers.swept.attenuator import Attenuator
from benchtools.receivers.swept.receiver import SweptReceiver
from benchtools.receivers.swept.switching import FAULTY_DB
from benchtools.units import format_hz, to_db

_HALF_POWER_DB = (1.5, 4.5)  # an RBW that is 25% off, which is more than any data sheet allows
_DENSITIES_AGREE_DB = 1.2  # averaging of logarithms would part them by 2.5 dB
_PLAUSIBLE_NOISE_DBM_HZ = (-175.0, -110.0)  # from thermal noise to the poorest handheld
_NOISE_SAMPLES = 500  # independent ones, which give the noise to 0.2 dB


@dataclass(frozen=True)
class RfTrial:
    instrument: str
    what: str
    ok: bool
    detail: str


def try_analyzer(bench: Bench, receiver: SweptReceiver, tone: Line) -> Iterator[RfTrial]:
    """Call it with that tone on. It leaves RF off."""
    yield _try_attenuator(bench, receiver, tone)
    yield _try_rbw(bench, receiver.attenuator, tone)
    bench.off()
    yield from _try_noise(bench, receiver.attenuator, tone)


def _sweep(bench: Bench, attenuator: Attenuator, centre_hz: float, rbw_hz: float, time_s: float) -> Trace:
    return bench.observe(partial(bench.sweep, attenuator.settings(centre_hz, rbw_hz, time_s=time_s)))


def _settings_db(bench: Bench, attenuator: Attenuator) -> list[float]:
    """Give settings from the one in use, upward in steps of 10 dB."""
    first_db = attenuator.setting_db
    return sorted({bench.analyzer.attenuation_at_least(first_db + more_db) for more_db in (0, 10, 20)})


def _try_attenuator(bench: Bench, receiver: SweptReceiver, line: Line) -> RfTrial:
    attenuator = receiver.attenuator
    levels_dbm, settings_db = [], _settings_db(bench, attenuator)
    for attenuator.setting_db in settings_db:
        levels_dbm.append(receiver.read([line], lambda *_: None)[0].level_dbm)
    attenuator.setting_db = settings_db[0]
    errors_db = [level_dbm - levels_dbm[0] for level_dbm in levels_dbm]
    words = ", ".join(f"{error:+.2f} dB at {db:g} dB" for db, error in zip(settings_db, errors_db, strict=True))
    return RfTrial("analyzer", "attenuator", max(map(abs, errors_db)) <= FAULTY_DB, f"the tone read {words}")


def _try_rbw(bench: Bench, attenuator: Attenuator, line: Line) -> RfTrial:
    rbw_hz = bench.analyzer.rbw_at_most(1e4)
    low, centre, high = (
        to_db(_sweep(bench, attenuator, line.frequency_hz + share * rbw_hz, rbw_hz, 0.05).powers_mw.mean())
        for share in (-0.5, 0.0, 0.5)
    )
    down_db = centre - (low + high) / 2
    words = f"at the edges of {format_hz(rbw_hz)} the tone is {down_db:.1f} dB down, where 3 is right"
    return RfTrial("analyzer", "RBW", _HALF_POWER_DB[0] <= down_db <= _HALF_POWER_DB[1], words)


def _try_noise(bench: Bench, attenuator: Attenuator, line: Line) -> Iterator[RfTrial]:
    def density_dbm_hz(rbw_hz: float, sweeps: int, time_s: float) -> float:
        traces = [_sweep(bench, attenuator, line.frequency_hz, rbw_hz, time_s) for _ in range(sweeps)]
        return to_db(sum(each.powers_mw.mean() / each.noise_bandwidth_hz for each in traces) / sweeps)

    analyzer, settings_db = bench.analyzer, _settings_db(bench, attenuator)
    wide_hz, narrow_hz = analyzer.rbw_at_most(1e5), analyzer.rbw_at_most(1e3)
    # With less than one sample in a point, the detector has nothing to average, and cannot do it wrongly.
    wide, narrow = density_dbm_hz(wide_hz, 1, 0.1), density_dbm_hz(narrow_hz, 10, _NOISE_SAMPLES / 10 / narrow_hz)
    low_dbm_hz, high_dbm_hz = _PLAUSIBLE_NOISE_DBM_HZ
    yield RfTrial(
        "analyzer",
        "noise floor",
        low_dbm_hz <= wide - settings_db[0] <= high_dbm_hz and abs(wide - narrow) <= _DENSITIES_AGREE_DB,
        f"{wide:.1f} dBm/Hz through {format_hz(wide_hz)} and {narrow:.1f} through {format_hz(narrow_hz)}, with"
        f" {settings_db[0]:g} dB of attenuation",
    )
    attenuator.setting_db = settings_db[-1]
    rise_db, step_db = density_dbm_hz(wide_hz, 1, 0.1) - wide, settings_db[-1] - settings_db[0]
    words = f"{step_db:g} dB more attenuation raised it by {rise_db:.1f} dB"
    yield RfTrial("analyzer", "noise against attenuation", step_db / 2 <= rise_db <= step_db + FAULTY_DB, words)
