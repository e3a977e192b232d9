"""What a spectrum analyzer makes of its input: mixer, RBW filter, noise and detectors."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import erf

from benchtools.arrays import Indices, Reals
from benchtools.simulator.world import World
from benchtools.units import from_db

NOISE_BANDWIDTH = math.sqrt(math.pi / math.log(16))
"""Of a Gaussian filter, over its 3 dB width."""
_SHAPE = math.sqrt(math.log(16))
_FAR_PHASE_NOISE = from_db(-150.0)
_MANY_LINES = 5
_MOST_SAMPLES = 64  # drawn for each point of a detector that has no closed form


@dataclass(frozen=True)
class Hardware:
    noise_dbm_hz: float
    toi_dbm: float
    phase_noise_dbc_hz: float
    """Within 10 kHz of a carrier; it falls 20 dB a decade beyond."""
    overload_dbm: float = -5.0
    soi_dbm: float = 45.0
    """The second-order intercept of two tones."""


@dataclass(frozen=True)
class Sweep:
    centre_hz: float
    span_hz: float
    rbw_hz: float
    time_s: float
    points: int
    attenuation_db: float
    detector: str
    """rms, log, voltage, sample, peak or negative."""
    drift_hz: float = 0.0
    """How far the tuning moves while the sweep lasts."""


class FrontEnd:
    def __init__(self, world: World, usual: Hardware) -> None:
        self.world = world
        faults = world.settings.analyzer
        worse = {"noise_dbm_hz": faults.noise_dbm_hz, "toi_dbm": faults.toi, "soi_dbm": faults.soi}
        self.hardware = replace(usual, **{name: value for name, value in worse.items() if value is not None})
        self.overloaded = False
        self._cached: dict[bool, tuple[object, Reals, Reals, bool]] = {}
        self._last_view: object = None
        self._last_expected = np.zeros(1), np.zeros(1)
        self._strongest: dict[bool, Indices] = {}

    def attenuator_error_db(self, attenuation_db: float, exact_db: float) -> float:
        """Give what a level reads too high. The setting `exact_db` is the one that it is calibrated at."""
        if attenuation_db == exact_db:
            return 0.0
        rng = np.random.default_rng([self.world.settings.seed, 2, round(attenuation_db)])
        return float(self.world.settings.analyzer.attenuator_error * rng.choice([-1, 1]) * rng.uniform(0.5, 1))

    def trace_dbm(self, sweep: Sweep, gain_db: float) -> Reals:
        world = self.world
        if rate := 1e-6 * world.settings.analyzer.drift_ppm_per_s * sweep.centre_hz:
            shift_hz = rate * (world.clock.now() + sweep.time_s / 2)
            sweep = replace(sweep, centre_hz=sweep.centre_hz + shift_hz, drift_hz=rate * sweep.time_s)
        view = sweep, world.version, world.extra_output_loss_db
        if view != self._last_view or not world.line_spacing_hz:  # many lines are slow, and are swept again and again
            self._last_view, self._last_expected = view, self._expected(sweep, False)
        signal_mw, noise_mw = self._last_expected
        bucket_s = sweep.time_s / sweep.points
        if world.settings.dut.bursts:
            hit = world.bursting(world.clock.now() + bucket_s * np.arange(sweep.points), bucket_s)
            signal_mw = np.where(hit, self._expected(sweep, True)[0], signal_mw)
        jitter = from_db(world.rng.normal(0, world.settings.analyzer.jitter))
        signal_mw = signal_mw * world.drift() * from_db(gain_db)
        if 0 < world.line_spacing_hz < sweep.rbw_hz / _MANY_LINES:  # they beat, and so read as noise does
            signal_mw, noise_mw = 0 * signal_mw, noise_mw + signal_mw
        return 10 * np.log10(self._detect(sweep, signal_mw, noise_mw) * jitter + 1e-30)

    def _lines(self, sweep: Sweep, bursting: bool) -> tuple[Reals, Reals]:
        """Lines after the mixer, referred to the input. Its own products add to the DUT's as voltages."""
        world, attenuation_db = self.world, sweep.attenuation_db
        low_hz, high_hz = world.between_even_zones_hz
        is_even = not low_hz < sweep.centre_hz - sweep.span_hz <= sweep.centre_hz + sweep.span_hz < high_hz
        key = (world.version, attenuation_db, world.extra_output_loss_db, is_even)
        if self._cached.get(bursting, (None,))[0] != key:
            signal = world.at_analyzer(bursting)
            x = signal.envelope
            mixer_mw = np.abs(x) ** 2 / from_db(attenuation_db)
            mixed = signal.with_envelope(x / np.sqrt(1 + 2 * mixer_mw / from_db(self.hardware.toi_dbm)))
            lines_hz, amplitudes = np.abs(mixed.frequencies_hz), mixed.amplitudes
            if is_even:
                own = signal.even_products(self.hardware.soi_dbm + attenuation_db)
                lines_hz = np.append(lines_hz, own.frequencies_hz)
                amplitudes = np.append(amplitudes, own.amplitudes + world.even_at_analyzer())
            powers_mw = np.abs(amplitudes) ** 2
            seen, spurs = powers_mw > 1e-22, world.settings.spurs
            self._cached[bursting] = (
                key,
                np.append(lines_hz[seen], [spur.frequency for spur in spurs]),
                np.append(powers_mw[seen], [from_db(spur.level) for spur in spurs]),
                bool(mixer_mw.max() > from_db(self.hardware.overload_dbm)),
            )
            self._strongest[bursting] = np.argsort(self._cached[bursting][2])[-8:]
        _, lines_hz, powers_mw, self.overloaded = self._cached[bursting]
        return lines_hz, powers_mw

    def _expected(self, sweep: Sweep, bursting: bool) -> tuple[Reals, Reals]:
        lines_hz, powers_mw = self._lines(sweep, bursting)
        if sweep.span_hz == 0:
            axis_hz = np.array([sweep.centre_hz])
            tuned_hz = axis_hz + sweep.drift_hz * np.linspace(-0.5, 0.5, sweep.points if sweep.drift_hz else 1)
            shape = np.exp(-np.minimum((_SHAPE * (lines_hz[:, None] - tuned_hz) / sweep.rbw_hz) ** 2, 200))
            signal_mw = powers_mw @ shape
        else:
            axis_hz = sweep.centre_hz + sweep.span_hz * np.linspace(-0.5, 0.5, sweep.points)
            signal_mw = _swept(sweep, axis_hz, lines_hz, powers_mw)
        strongest = self._strongest[bursting]
        offsets_hz = np.maximum(np.abs(axis_hz[:, None] - lines_hz[strongest]), 1e4)
        skirts = from_db(self.hardware.phase_noise_dbc_hz) * (1e4 / offsets_hz) ** 2 @ powers_mw[strongest]
        density = from_db(self.hardware.noise_dbm_hz + sweep.attenuation_db) + _FAR_PHASE_NOISE * powers_mw.sum()
        noise_mw = (density + self.world.dut_noise_mw_hz(sweep.centre_hz) + skirts) * sweep.rbw_hz
        full = np.ones(sweep.points)
        return signal_mw * full, noise_mw * NOISE_BANDWIDTH * full

    def _detect(self, sweep: Sweep, signal_mw: Reals, noise_mw: Reals) -> Reals:
        rng, points = self.world.rng, sweep.points
        independent = max(NOISE_BANDWIDTH * sweep.rbw_hz * sweep.time_s, sweep.span_hz / sweep.rbw_hz, 1.0)
        each = independent / points
        if sweep.detector == "rms" and each >= 1:
            return noise_mw / (2 * each) * rng.noncentral_chisquare(2 * each, 2 * each * signal_mw / noise_mw)
        count = 1 if sweep.detector == "sample" else int(np.clip(each, 1, _MOST_SAMPLES))
        # Points closer together than the filter's memory share their noise.
        cells = min(points, round(independent))
        noise = rng.normal(size=(cells, count, 2)).view(complex)[np.arange(points) * cells // points, :, 0]
        if sweep.detector == "peak" and each > count:
            noise *= math.sqrt((math.log(each) + np.euler_gamma) / (math.log(count) + np.euler_gamma))
        power = np.abs(np.sqrt(signal_mw)[:, None] + np.sqrt(noise_mw / 2)[:, None] * noise) ** 2
        if sweep.detector == "log":
            return np.asarray(np.exp(np.log(power).mean(axis=1)))
        if sweep.detector == "voltage":
            return np.asarray(np.sqrt(power).mean(axis=1) ** 2)
        return np.asarray(power.min(axis=1) if sweep.detector == "negative" else power.max(axis=1))


def _swept(sweep: Sweep, axis_hz: Reals, lines_hz: Reals, powers_mw: Reals) -> Reals:
    """Each point covers a bucket: a peak detector takes its highest, an averaging one its mean."""
    bucket_hz = sweep.span_hz / max(sweep.points - 1, 1)
    near = np.abs(lines_hz - sweep.centre_hz) < sweep.span_hz / 2 + 4 * sweep.rbw_hz + bucket_hz
    lines_hz, powers_mw = lines_hz[near], powers_mw[near]
    width = min(2 * math.ceil(4 * sweep.rbw_hz / bucket_hz) + 3, sweep.points)
    first = np.clip(np.rint((lines_hz - axis_hz[0]) / bucket_hz) - width // 2, 0, sweep.points - width)
    index = first.astype(int)[:, None] + np.arange(width)
    distance = np.abs(axis_hz[index] - lines_hz[:, None]) * _SHAPE / sweep.rbw_hz
    half = bucket_hz / 2 * _SHAPE / sweep.rbw_hz
    if sweep.detector in ("peak", "sample"):
        reach = half if sweep.detector == "peak" else 0.0
        shape = np.exp(-np.minimum(np.maximum(distance - reach, 0) ** 2, 200))
    else:
        shape = (erf(distance + half) - erf(distance - half)) * math.sqrt(math.pi) / (4 * half)
    return np.bincount(index.ravel(), (shape * powers_mw[:, None]).ravel(), sweep.points).astype(float)
