"""The RF between the simulated instruments: combiner, DUT, pad or receive filter."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from benchtools.arrays import Reals
from benchtools.config.bench import PimBench
from benchtools.config.losses import Loss
from benchtools.simulator.clock import VirtualClock
from benchtools.simulator.duts import (
    Envelope,
    amplify_with_memory,
    as_conditioned,
    even_zones,
    passive_im,
    responses_db,
)
from benchtools.simulator.settings import SimulatorSettings, SourceFaults
from benchtools.units import from_db, to_db

_THERMAL_MW_HZ = from_db(-174.0)
_CABLE_M_PER_S = 0.88 * 299_792_458
_OVERSAMPLING = 8  # keeps aliases of a loaded band's high orders out of the band
_MAX_SAMPLES = 1 << 21
_RANGE_DB = 5.0
_MANY_LINES = 100
_OPEN = Loss((45.0,))  # each side of a switch that joins nothing


def _gain_db(response: tuple[tuple[float, float], ...], frequencies_hz: Reals | float) -> Reals | float:
    return np.interp(frequencies_hz, *np.array(response).T) if response else 0.0


@dataclass(frozen=True)
class Emission:
    """What leaves one generator: a carrier, or a looped waveform of unit mean power on it."""

    frequency_hz: float
    level_dbm: float
    waveform: Envelope | None = field(default=None, compare=False)
    clock_hz: float = 0.0
    waveform_id: int = 0


@dataclass(frozen=True)
class Move:
    """A control was given a set point."""

    control: str
    value: float | str
    with_rf_on: bool


@dataclass(frozen=True)
class Signal:
    """A periodic envelope as its spectral lines, in FFT order."""

    frequencies_hz: Reals
    amplitudes: Envelope

    @property
    def envelope(self) -> Envelope:
        return np.fft.ifft(self.amplitudes, norm="forward")

    @property
    def power_mw(self) -> float:
        return float(np.sum(np.abs(self.amplitudes) ** 2))

    def with_envelope(self, envelope: Envelope) -> "Signal":
        return replace(self, amplitudes=np.fft.fft(envelope, norm="forward"))

    def filtered(self, response: tuple[tuple[float, float], ...]) -> "Signal":
        return replace(self, amplitudes=self.amplitudes * 10 ** (_gain_db(response, self.frequencies_hz) / 20))

    def even_products(self, intercept_dbm: float, slope: float = 2.0) -> "Signal":
        """Give the lines around zero, and then those around twice the carrier. Together they are no one envelope."""
        low, high = (self.with_envelope(zone).amplitudes for zone in even_zones(self.envelope, intercept_dbm, slope))
        offsets_hz, is_positive = self.frequencies_hz - self.frequencies_hz[0], np.fft.fftfreq(len(low)) > 0
        return Signal(
            np.abs(np.append(offsets_hz[is_positive], self.frequencies_hz + self.frequencies_hz[0])),
            np.append(low[is_positive], high),
        )


class World:
    def __init__(
        self, settings: SimulatorSettings, losses: dict[str, Loss], pim: PimBench | None, clock: VirtualClock
    ) -> None:
        self.settings = settings
        """Its `dut` is the DUT as the controls have made it."""
        self.controls: dict[str, Callable[[], float]] = {}
        """Each gives what the DUT feels of a control, by its name."""
        self.switched: dict[str, str | None] = {}
        """The path that each switch stands at. None is a position that joins nothing."""
        self.lo_names: dict[int, str] = {}
        """The generators that are LOs, by their place in `emissions`."""
        self.moves: list[Move] = []
        self._dut_as_built = settings.dut
        self._felt: object = None
        self._root_watts: float | None = None
        self.losses = losses
        self.pim = pim
        self.clock = clock
        self.rng = np.random.default_rng(settings.seed)
        self.emissions: dict[int, Emission] = {}
        self.version = 0
        """Counts changes of the RF, so that instruments know when their cached view is stale."""
        self.highest_input_dbm = -math.inf
        """The highest peak envelope power that the DUT ever saw."""
        self.highest_output_dbm = -math.inf
        self.highest_analyzer_dbm = -math.inf
        self.extra_output_loss_db = 0.0
        """Set it to loosen the cable to the analyzer."""
        self.between_even_zones_hz = -math.inf, math.inf
        """No even product up to the eighth order falls here, so a sweep in it need not work them out."""
        self.line_spacing_hz = 0.0
        """Between the lines of what is on, if there are many."""
        self._first_rf_s = math.inf
        self._phases: dict[tuple[int, float], float] = {}
        self._input = self._output = self._received = Signal(np.zeros(1), np.zeros(1, complex))

    def faults(self, source: int) -> SourceFaults:
        known = self.settings.sources
        return known[source] if source < len(known) else SourceFaults()

    def emit(self, source: int, emission: Emission | None) -> None:
        if (before := self.emissions.get(source)) == emission:
            return
        overshoot_db = self.faults(source).overshoot
        if overshoot_db and before and emission and before.level_dbm // _RANGE_DB != emission.level_dbm // _RANGE_DB:
            self._emit(source, replace(emission, level_dbm=max(before.level_dbm, emission.level_dbm) + overshoot_db))
        self._emit(source, emission)

    def _emit(self, source: int, emission: Emission | None) -> None:
        if emission is None:
            del self.emissions[source]
        else:
            self.emissions[source] = emission
            self._first_rf_s = min(self._first_rf_s, self.clock.now())
        self.feel_the_controls(has_changed=True)

    def note_move(self, control: str, value: float | str) -> None:
        self.moves.append(Move(control, value, bool(self.emissions)))

    @property
    def since_first_rf_s(self) -> float:
        return self.clock.now() - self._first_rf_s

    def feel_the_controls(self, has_changed: bool = False) -> None:
        """Make the DUT what its temperature, its supplies, its LO and the switches make it now."""
        dut = self._dut_as_built
        oscillators = {self.lo_names[index]: each for index, each in self.emissions.items() if index in self.lo_names}
        values = {name: feel() for name, feel in self.controls.items() if name in dut.responds}
        values |= {name: self.lo_dbm(name, each) for name, each in oscillators.items()}
        lo = oscillators.get(dut.mixes_with or "")
        felt = responses_db(dut, values), lo.frequency_hz if lo else None, dict(self.switched)
        if felt != self._felt and (dut.responds or dut.mixes_with):
            self.settings = self.settings.model_copy(update={"dut": as_conditioned(dut, felt[0], felt[1])})
        if (felt != self._felt and self.emissions) or has_changed:
            self._work_out()
        self._felt = felt

    def lo_dbm(self, name: str, emission: Emission) -> float:
        return emission.level_dbm - self._loss_db(f"control {name}", emission.frequency_hz)

    def _switched_db(self, side: str, frequencies_hz: Reals | float) -> Reals | float:
        losses = (self.losses[f"{name} {path} {side}"] if path else _OPEN for name, path in self.switched.items())
        return sum((np.interp(frequencies_hz, x.frequencies_hz or (0.0,), x.losses_db) for x in losses), 0.0)

    def _work_out(self) -> None:
        self.version += 1
        self._root_watts = None
        self._input, peak_mw = self._combine()
        self._output = self._through_dut(0.0)
        self._received = self._to_analyzer(self._output)
        strengths = np.abs(self._input.amplitudes)
        band_hz = self._output.frequencies_hz[strengths >= strengths.max() / 100]
        self.line_spacing_hz = float(np.ptp(band_hz)) / len(band_hz) if len(band_hz) > _MANY_LINES else 0.0
        self.between_even_zones_hz = 4 * np.ptp(band_hz) + 1e7, 2 * band_hz.min() - 3 * np.ptp(band_hz) - 1e7
        self.highest_input_dbm = max(self.highest_input_dbm, to_db(peak_mw))
        self.highest_output_dbm = max(self.highest_output_dbm, to_db(self._output.power_mw))
        self.highest_analyzer_dbm = max(self.highest_analyzer_dbm, to_db(self._received.power_mw))

    def at_meter_mw(self) -> float:
        """The meter sits on a coupler at the DUT's input, before any switch."""
        frequency_hz = self._input.frequencies_hz[0]
        faults = self.settings.meter
        loss_db = self._loss_db("meter", frequency_hz) + faults.loss_error
        loss_db += faults.match.facing(self.settings.dut.input_match) - float(self._switched_db("input", frequency_hz))
        return self._input.power_mw / from_db(loss_db)

    def supply_amperes(self) -> float:
        bias = self.settings.dut.bias
        if self._root_watts is None:  # it is asked for at every message, and a waveform's envelope is long
            self._root_watts = float(np.mean(np.abs(self._output.envelope))) / math.sqrt(1000)
        return math.hypot(bias.idle_amperes, bias.amperes_per_root_watt * self._root_watts)

    def at_analyzer(self, bursting: bool) -> Signal:
        bursts = self.settings.dut.bursts
        signal = self._to_analyzer(self._through_dut(bursts.rise)) if bursting and bursts else self._received
        return replace(signal, amplitudes=signal.amplitudes * 10 ** (-self.extra_output_loss_db / 20))

    def even_at_analyzer(self) -> Envelope | float:
        """Give the DUT's even products, in the order of `Signal.even_products`.

        They follow the drive in a polynomial, whose tones compress under them, and the output in the other models.
        """
        dut = self.settings.dut
        if dut.oip2 is None:
            return 0.0
        driven = replace(self._output, amplitudes=self._input.amplitudes * 10 ** (dut.gain / 20))
        even = (driven if dut.model == "polynomial" else self._output).even_products(dut.oip2, dut.even_slope)
        return np.asarray(self._to_analyzer(even).amplitudes * 10 ** (-self.extra_output_loss_db / 20))

    def drift(self) -> float:
        """Give what time has done to the power that reaches the analyzer."""
        dut, cable, now_s = self.settings.dut, self.settings.loose_cable, self.clock.now()
        on_s = max(now_s - self._first_rf_s, 0.0)
        change_db = dut.drift_db_per_min * now_s / 60
        if dut.warming:
            change_db += dut.warming.gain * (1 - math.exp(-on_s / dut.warming.time))
        if cable and on_s >= cable.after:
            change_db -= cable.loss
        return from_db(change_db)

    def bursting(self, starts_s: Reals, length_s: float) -> NDArray[np.bool_]:
        """Give which of these stretches of time a burst touches."""
        bursts = self.settings.dut.bursts
        if bursts is None:
            return np.zeros(len(starts_s), bool)
        since_s = starts_s + length_s - bursts.first
        return (since_s >= 0) & (since_s % bursts.period < bursts.length + length_s)

    def dut_noise_mw_hz(self, frequency_hz: float) -> float:
        dut = self.settings.dut
        excess_db = 0.0 if dut.model == "power-law" else dut.gain + dut.noise_figure
        excess_db += float(_gain_db(dut.output_response, frequency_hz))
        return _THERMAL_MW_HZ * from_db(excess_db - self._loss_db("analyzer", frequency_hz))

    def _loss_db(self, name: str, frequency_hz: float) -> float:
        loss = self.losses[name]
        return float(np.interp(frequency_hz, loss.frequencies_hz or (0.0,), loss.losses_db))

    def _amplitude(self, source: int, emission: Emission) -> float:
        faults = self.faults(source)
        level_dbm = min(emission.level_dbm, faults.unlevelled_above)
        level_dbm += emission.level_dbm < faults.underrange_below
        level_dbm += faults.step if emission.level_dbm > faults.step_above else 0.0
        loss_db = self._loss_db(f"source {source + 1}", emission.frequency_hz) + faults.loss_error
        loss_db += float(self._switched_db("input", emission.frequency_hz))
        loss_db -= faults.match.facing(self.settings.dut.input_match)
        return math.sqrt(from_db(level_dbm - loss_db))

    def _combine(self) -> tuple[Signal, float]:
        """Give the DUT's input, and its peak envelope power."""
        emissions = {source: each for source, each in self.emissions.items() if source not in self.lo_names}
        for source, emission in emissions.items():
            if emission.waveform is not None:
                signal = self._played(source, emission, emission.waveform)
                return signal, float(np.max(np.abs(signal.envelope)) ** 2)
        if not emissions:
            return Signal(np.zeros(1), np.zeros(1, complex)), 0.0
        tones = sorted(emissions.items(), key=lambda item: item[1].frequency_hz)
        amplitudes = np.array([self._amplitude(*tone) for tone in tones])
        return self._tones(tones, amplitudes), float(amplitudes.sum() ** 2)

    def _tones(self, tones: list[tuple[int, Emission]], amplitudes: Reals) -> Signal:
        nominal_hz = np.array([emission.frequency_hz for _, emission in tones])
        actual_hz = nominal_hz * [1 + 1e-6 * self.faults(source).frequency_error_ppm for source, _ in tones]
        offsets = np.rint(nominal_hz - nominal_hz[0]).astype(np.int64)
        raster = max(int(np.gcd.reduce(offsets)), 1, math.ceil(offsets[-1] * 32 / _MAX_SAMPLES))
        slots = np.rint(offsets / raster).astype(int)
        size = 1 if slots[-1] == 0 else max(512, 1 << int(32 * slots[-1]).bit_length())
        spectrum = np.zeros(size, complex)
        for (source, emission), slot, amplitude in zip(tones, slots, amplitudes, strict=True):
            phase = self._phases.setdefault((source, emission.frequency_hz), self.rng.uniform(0, 2 * np.pi))
            spectrum[slot] += amplitude * np.exp(1j * phase)
        if (own := self.settings.source_im) and len(tones) == 2 and size > 1:
            low, high = spectrum[0], spectrum[1]
            mean_mw = abs(low * high)
            ratio = 10 ** ((own.dbc + (own.slope - 1) * (to_db(mean_mw) - own.at)) / 20) / mean_mw
            turn = ratio * np.exp(1j * np.radians(own.phase_deg))
            spectrum[-1], spectrum[2] = turn * low**2 * np.conj(high), turn * high**2 * np.conj(low)
        step_hz = (actual_hz[-1] - actual_hz[0]) / max(slots[-1], 1)
        return Signal(actual_hz[0] + step_hz * np.fft.fftfreq(size, 1 / size), spectrum)

    def _played(self, source: int, emission: Emission, waveform: Envelope) -> Signal:
        faults = self.faults(source)
        samples = waveform + 10 ** (faults.image / 20) * np.conj(waveform) + 10 ** (faults.carrier_leak / 20)
        count = len(samples)
        size = 1 << (min(_OVERSAMPLING * count, max(_MAX_SAMPLES, count)) - 1).bit_length()
        spectrum = np.zeros(size, complex)
        bins = np.rint(np.fft.fftfreq(count, 1 / count)).astype(int)
        spectrum[bins] = np.fft.fft(samples, norm="forward") * self._amplitude(source, emission)
        nominal_hz = emission.frequency_hz + emission.clock_hz / count * np.fft.fftfreq(size, 1 / size)
        signal = Signal(nominal_hz * (1 + 1e-6 * faults.frequency_error_ppm), spectrum)
        x = signal.envelope
        return signal.with_envelope(
            x * (1 + 1j * math.sqrt(from_db(-faults.npr) / 1.5) * np.abs(x) ** 2 / signal.power_mw)
        )

    def _through_dut(self, burst_db: float) -> Signal:
        dut = self.settings.dut
        signal = self._input.filtered(dut.input_response)
        x = signal.envelope
        beats_hz = signal.frequencies_hz - signal.frequencies_hz[0]
        amplitudes = signal.with_envelope(amplify_with_memory(dut, x, beats_hz)).amplitudes
        sources = [(source, burst_db) for source in dut.sources]
        sources += [(self.settings.residual, 0.0)] if self.settings.residual else []
        for source, rise_db in sources:
            # A reverse product goes out with the carriers and comes back alone; forward ones keep in step.
            reverse = self.pim is not None and self.pim.direction == "reverse"
            delay_s = 2 * source.distance_m / _CABLE_M_PER_S if reverse else 0.0
            turn = 10 ** (rise_db / 20) * np.exp(-2j * np.pi * signal.frequencies_hz * delay_s)
            amplitudes = amplitudes + signal.with_envelope(passive_im(source, x)).amplitudes * turn
        if dut.asymmetry and len(amplitudes) > 2:
            amplitudes[2 : len(amplitudes) // 2] *= 10 ** (dut.asymmetry / 20)
        sign = -1 if dut.inverted else 1
        return Signal(dut.offset_hz + sign * signal.frequencies_hz, amplitudes).filtered(dut.output_response)

    def _to_analyzer(self, signal: Signal) -> Signal:
        loss, frequencies_hz = self.losses["analyzer"], signal.frequencies_hz
        loss_db = np.interp(frequencies_hz, loss.frequencies_hz or (0.0,), loss.losses_db)
        loss_db += self.settings.analyzer.loss_error + self._switched_db("output", frequencies_hz)
        loss_db -= self.settings.analyzer.match.facing(self.settings.dut.output_match)
        if self.pim:
            outside = (frequencies_hz < self.pim.rx.low_hz - 1e4) | (frequencies_hz > self.pim.rx.high_hz + 1e4)
            loss_db += self.settings.isolation * outside
        return replace(signal, amplitudes=signal.amplitudes * 10 ** (-loss_db / 20))
