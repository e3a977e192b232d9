"""The one routine that reads a level: it picks attenuation, RBW and time, and says how good the result is."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from benchtools.bench.bench import Bench
from benchtools.bench.reading.attenuator import Attenuator
from benchtools.bench.reading.detectors import DETECTORS
from benchtools.bench.reading.lines import Level, Line
from benchtools.bench.reading.looks import LEAST_TIME_S, REPEATABILITY_DB, Look, Looks
from benchtools.bench.reading.own_products import OwnProducts
from benchtools.bench.reading.steps import Steps
from benchtools.bench.reading.surroundings import Floor, Surroundings
from benchtools.errors import InputError
from benchtools.instruments.traces import Trace
from benchtools.units import DB_PER_SHARE, from_db, to_db

_STEP_DB = 0.015
_STEP_S = 0.3
_STEP_SWEEPS = 4
_CENTRED_SHARE = 0.01
_NARROWEST_RBW_HZ = 30.0  # an error of 1 Hz costs 0.01 dB here
_NARROWEST_UNLOCKED_HZ = 100.0
_VALUE_DB = 1.0  # a line known no better than this is an upper bound


class Receiver:
    """Reads lines at the DUT's output. It keeps what it has learnt of the analyzer and of each line's surroundings."""

    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.analyzer = bench.analyzer
        self.attenuator = Attenuator(bench)
        self.steps = Steps(bench, self.attenuator, self._read_closely)
        self.own_products = OwnProducts(bench, self.attenuator)
        self.unlocked = False
        self.placed_hz: dict[int, float] = {}
        """By source: the frequency up to which its tone is known to be just where it should be."""
        self.surroundings = Surroundings(bench, self.attenuator)
        self._looks = Looks(bench, self.attenuator)

    def loss_db(self, frequency_hz: float) -> float:
        return self.bench.limits.paths.loss_db("analyzer", frequency_hz)

    def is_placed(self, source: int, frequency_hz: float) -> bool:
        """Whether a tone need not be placed finely again."""
        is_steady = self.bench.tunes_exactly and not self.unlocked
        return is_steady and frequency_hz <= self.placed_hz.get(source, 0.0)

    def read(
        self,
        line: Line,
        uncertainty_db: float,
        most_s: float,
        expected_dbm: float | None = None,
        is_rough: bool = False,
    ) -> Level:
        """A line that is lost in the noise comes back as an upper bound.

        A rough reading, or one that enters only a ratio, does not have the attenuator's error measured for it.
        """
        if not (is_rough or line.is_product):
            self.steps.steer_by(line)
        if not is_rough and self.needs_centring(line.frequency_hz):
            self.bench.warn(
                "preselector",
                f"The preselector of {self.analyzer} could not be centred on a tone near every line, so levels may read"
                " low by a dB or so. If the tones are weak, start the sweep higher, or use a smaller pad.",
            )
        read = partial(self._read, line, uncertainty_db, most_s, expected_dbm)
        return self._corrected(read, is_rough)

    def _corrected(self, read: Callable[[], Level], is_rough: bool = False) -> Level:
        """With no overload, if attenuation can cure it, and with the attenuator's error taken out."""
        while True:
            if not is_rough:
                self.steps.measure()
            level = read()
            if "overload" not in level.flags or not self.attenuator.relieve():
                error_db = self.steps.error_db(level.attenuation_db)
                return replace(level, level_dbm=level.level_dbm - error_db, floor_dbm=level.floor_dbm - error_db)

    def _read_closely(self, line: Line, expected_dbm: float) -> Level:
        """A strong line is limited by how well one sweep repeats the last, so several are averaged."""
        most_s = min(_STEP_S, self.bench.limits.procedure.max_reading_time)
        levels = [self._read(line, _STEP_DB, most_s, expected_dbm)]
        while len(levels) < _STEP_SWEEPS and levels[0].duration_s <= LEAST_TIME_S and not levels[0].bound:
            levels.append(self._read(line, _STEP_DB, most_s, levels[0].level_dbm))
        levels_dbm = np.array([level.level_dbm for level in levels])
        spread_db = max(levels[0].uncertainty_db, float(levels_dbm.std(ddof=1)) if len(levels) > 1 else 0.0)
        return replace(
            levels[0],
            level_dbm=float(levels_dbm.mean()),
            uncertainty_db=max(spread_db / math.sqrt(len(levels)), self.analyzer.detection.rounding_db),
        )

    def _read(self, line: Line, uncertainty_db: float, most_s: float, expected_dbm: float | None) -> Level:
        loss_db, attenuator = self.loss_db(line.frequency_hz), self.attenuator
        expected_mw = None
        if expected_dbm is not None:
            expected_mw = from_db(expected_dbm - loss_db + self.steps.error_db(attenuator.setting_db))
        self.surroundings.survey(line, expected_mw)

        def measure() -> tuple[Look, Floor]:
            floor, widest_hz = self.surroundings.floor(line, expected_mw), self.surroundings.widest_rbw_hz(line)
            rbws_hz = min(_NARROWEST_UNLOCKED_HZ if self.unlocked else _NARROWEST_RBW_HZ, widest_hz), widest_hz
            return self._looks.until_known(
                line, uncertainty_db, most_s, expected_mw, floor.density_mw_hz, rbws_hz
            ), floor

        look, floor = self.bench.observe(measure, lambda found: found[0].is_near(expected_mw))
        if floor.serves_above_mw and look.power_mw < floor.serves_above_mw:
            return self._read(line, uncertainty_db, most_s, None)
        self.surroundings.keep(line, floor)
        own_db = math.hypot(look.uncertainty_db, DB_PER_SHARE * look.doubt_mw / max(look.power_mw, look.noise_mw))
        bound = own_db > _VALUE_DB or look.power_mw < look.noise_mw
        return Level(
            level_dbm=to_db(look.upper_mw if bound else look.power_mw) + loss_db,
            uncertainty_db=math.nan
            if bound
            else math.hypot(own_db, REPEATABILITY_DB, self.analyzer.detection.rounding_db),
            bound=bound,
            floor_dbm=to_db(look.noise_mw) + loss_db,
            line_hz=line.frequency_hz,
            rbw_hz=look.trace.rbw_hz,
            attenuation_db=look.trace.attenuation_db,
            duration_s=look.trace.time_s,
            flags=self.flags_of(look.trace),
        )

    def flags_of(self, trace: Trace) -> frozenset[str]:
        """What spoils the reading that was just observed."""
        flags = self.bench.source_flags & {"unlevelled", "level-warning"}
        return flags | ({"unlevelled"} if flags else set()) | ({"overload"} if trace.overloaded else set())

    def needs_centring(self, frequency_hz: float) -> bool:
        is_centred = abs(self.analyzer.centred_hz - frequency_hz) <= _CENTRED_SHARE * frequency_hz
        return frequency_hz > self.analyzer.preselected_above_hz and not is_centred

    def read_band(self, centre_hz: float, span_hz: float, rbw_hz: float, uncertainty_db: float | None = None) -> Level:
        """All the power in a band, the analyzer's noise included.

        What is noise-like within the RBW differs from sweep to sweep. With `uncertainty_db`, enough are averaged.
        """
        if not DETECTORS[detector := self.analyzer.detection.detector].averages_power:
            raise InputError(
                f"The {detector} detector of {self.analyzer} cannot read the power in a band. Use its sample detector."
            )
        read = partial(self._corrected, partial(self._read_band, centre_hz, span_hz, rbw_hz))
        level = read()
        if uncertainty_db is None:
            return level
        # A sweep holds one independent sample for each RBW of its span at the least, and more if it is slow.
        each = max(span_hz / level.rbw_hz, level.rbw_hz * level.duration_s)
        most = self.bench.limits.procedure.max_reading_time / max(level.duration_s, LEAST_TIME_S)
        count = max(math.ceil(min((DB_PER_SHARE / uncertainty_db) ** 2 / each, most)), 1)
        levels = [level, *(read() for _ in range(count - 1))]
        return replace(
            levels[-1],
            level_dbm=to_db(sum(from_db(one.level_dbm) for one in levels) / count),
            uncertainty_db=math.hypot(DB_PER_SHARE / math.sqrt(each * count), REPEATABILITY_DB),
            duration_s=sum(one.duration_s for one in levels),
            flags=frozenset().union(*(one.flags for one in levels)),
        )

    def _read_band(self, centre_hz: float, span_hz: float, rbw_hz: float) -> Level:
        trace = self.bench.observe(lambda: self.bench.sweep(self.attenuator.settings(centre_hz, rbw_hz, span_hz)))
        powers_mw = trace.powers_mw
        power_mw = float(np.trapezoid(powers_mw)) / (len(powers_mw) - 1) * trace.span_hz / trace.noise_bandwidth_hz
        return Level.of_trace(trace, to_db(power_mw) + self.loss_db(centre_hz), self.flags_of(trace))
