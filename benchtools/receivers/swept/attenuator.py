"""Choosing the analyzer's attenuation. Each setting has an error of its own and wears the switch, so few are used."""

import math

from benchtools.bench.bench import Bench
from benchtools.bench.stimulus import Stimulus
from benchtools.instruments.traces import SweepSettings
from benchtools.receivers.lines import SHORTEST_S

RATED_DB = 10.0
"""An analyzer's maximum input is stated for at least this much attenuation."""
BEYOND_DOUBT_DB = 20.0
"""No analyzer's intercept is this much lower than it is believed to be. With so much to spare, it needs no test."""
SPAN_POINTS = 401
"""Asked of a trace across a span."""
_SAFE_UNATTENUATED_DBM = 10.0  # the lowest such rating among analyzers
_MIXER_HEADROOM_DB = 3.0  # under the level at which the analyzer reports an overload
_COMPRESSION_MARGIN_DB = 30.0  # the peak this far under the analyzer's TOI is compressed by 0.01 dB
_HYSTERESIS_DB = 3.0  # so much needless attenuation doubles a reading's time, which is cheaper than a switching
_LEAST_JUMP_DB = 6.0  # a rising sweep then switches once in several steps
_RELIEF_DB = 10.0  # added after an overload; the coarsest attenuators have this step
_QUICK_DB_HZ = 60.0  # a line this far over the noise density takes no longer than the shortest sweep
_POOR_DANL_DBM_HZ = -135.0  # assumed until the noise has been read
_POOR_SOI_DBM = 35.0  # the lowest second-harmonic intercept in the drivers' data sheets
_QUIET_DBM = -30.0  # with RF off, nothing at the analyzer's input is stronger
_TOP_MARGIN_DB = 1.0  # for gain expansion between here and the sweep's top


class Attenuator:
    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._analyzer = bench.analyzer
        self.intercepts_dbm = {2: _POOR_SOI_DBM, 3: self._analyzer.toi_dbm}
        """What the analyzer is believed to have with no attenuation, by order. A test may lower them."""
        self.setting_db = self._analyzer.max_attenuation_db
        """What the next sweep uses."""
        self.peak_dbm = bench.config.limits.analyzer_input
        """The most that is expected at the analyzer's input."""
        self.floor_db = RATED_DB
        self.used_db: set[float] = set()
        """The settings whose error is known, and which are therefore preferred."""
        self.danl_dbm_hz = _POOR_DANL_DBM_HZ
        """The lowest noise density that has been seen, referred to 0 dB."""
        self.is_untested = False
        """No third-order product is being read, and so no test would show that the analyzer compresses."""
        self._top: Stimulus | None = None
        self._is_new_sweep = False
        self._extra_db = 0.0

    def begin_sweep(self, top: Stimulus | None) -> None:
        """Say where it will end, so that one setting can be chosen for all of it."""
        self._top = top
        self._is_new_sweep = top is not None

    def loss_db(self, frequency_hz: float) -> float:
        return self._bench.limits.paths.loss_db("analyzer", frequency_hz)

    def least_db(self, peak_dbm: float) -> float:
        """Give the least setting that is safe and linear with this peak at the analyzer's input."""
        return self._analyzer.attenuation_at_least(max(peak_dbm - self.linear_dbm, self.floor_db))

    @property
    def linear_dbm(self) -> float:
        """The highest peak that the analyzer reads truly with no attenuation."""
        safe_dbm = self._analyzer.max_mixer_dbm - _MIXER_HEADROOM_DB
        return min(safe_dbm, self.intercepts_dbm[3] - _COMPRESSION_MARGIN_DB) - self._extra_db

    def ready_for_dbm(self, frequency_hz: float) -> float:
        """Give the highest peak at the DUT's output for which the present setting will do."""
        return self.linear_dbm + self.setting_db + self.loss_db(frequency_hz)

    def foreseen_peak_dbm(self, stimulus: Stimulus, output_hz: float) -> float:
        """Foresee the peak at the analyzer's input, from the gain that has been measured."""
        return stimulus.peak_dbm + self._bench.gains.highest_gain_db(stimulus.total_dbm) - self.loss_db(output_hz)

    def allow_for(self, most_dbm: float) -> None:
        """Less than the rated attenuation is used only if this, the most that could ever arrive, is safe with it."""
        safe_dbm = min(self._bench.config.limits.analyzer_input - RATED_DB, _SAFE_UNATTENUATED_DBM)
        self.floor_db = min(max(most_dbm - safe_dbm, 0.0), RATED_DB)

    def expect_anything(self, frequency_hz: float, is_full: bool = True) -> None:
        """Prepare for an unknown gain. Unless `is_full`, a setting that served at another frequency stays."""
        self.floor_db = RATED_DB
        self.peak_dbm = self._bench.config.limits.analyzer_input
        wanted_db = math.inf if is_full else max(self.setting_db, RATED_DB)
        self.setting_db = self._analyzer.attenuation_at_least(wanted_db)
        self._protect(self.setting_db, frequency_hz)

    def expect_quiet(self, frequency_hz: float) -> None:
        """Prepare for a reading with RF off, or of a tone that full attenuation hides."""
        self.allow_for(math.inf)
        self.expect(self.loss_db(frequency_hz) + _QUIET_DBM, frequency_hz)

    def expect(
        self, peak_dbm: float, frequency_hz: float, at_least_db: float = 0.0, weakest_dbm: float = -math.inf
    ) -> None:
        """Choose the setting for this peak before it comes, and for this weakest line. Both are at the DUT's output."""
        self.peak_dbm = peak_dbm - self.loss_db(frequency_hz)
        least_db = self.least_db(self.peak_dbm)
        low_db = self._analyzer.attenuation_at_least(max(least_db, at_least_db))
        free_db = self.free_db(weakest_dbm, frequency_hz)
        if least_db > self.setting_db:  # the level is rising, and would soon ask for the next setting too
            free_db = max(free_db, least_db + _LEAST_JUMP_DB)
        if self._is_new_sweep or not low_db <= self.setting_db <= max(low_db + _HYSTERESIS_DB, free_db):
            self.setting_db = self._chosen_db(low_db, free_db, frequency_hz)
            self._is_new_sweep = False
        self._protect(least_db, frequency_hz)

    def free_db(self, weakest_dbm: float, frequency_hz: float) -> float:
        """Give the most attenuation that costs a line of this level no time."""
        return weakest_dbm - self.loss_db(frequency_hz) - self.danl_dbm_hz - _QUICK_DB_HZ

    def _chosen_db(self, low_db: float, free_db: float, frequency_hz: float) -> float:
        """Choose a setting that lasts to the sweep's top, as far as that costs no time; or a used one near it."""
        wanted_db = low_db
        if self._top and self._bench.gains:
            top_dbm = self._top.peak_dbm + self._bench.gains.highest_db
            psat_dbm = self._bench.limits.procedure.dut.psat
            top_dbm = min(top_dbm, math.inf if psat_dbm is None else psat_dbm) + _TOP_MARGIN_DB
            top_db = self.least_db(min(top_dbm - self.loss_db(frequency_hz), self._bench.config.limits.analyzer_input))
            wanted_db = max(low_db, min(top_db, self._analyzer.attenuation_at_most(free_db)))
        used_db = {*self.used_db, self._analyzer.reference_attenuation_db}
        high_db = max(low_db + _HYSTERESIS_DB, free_db)
        near_db = [each for each in used_db if max(low_db, wanted_db - _HYSTERESIS_DB) <= each <= high_db]
        return min(near_db, key=lambda each: (each < wanted_db, abs(each - wanted_db)), default=wanted_db)

    def expect_output_of(
        self, stimulus: Stimulus, output_hz: float, at_least_db: float = 0.0, weakest_dbm: float = -math.inf
    ) -> None:
        """Do as `expect` does, from the gain that has been measured."""
        loss_db = self.loss_db(output_hz)
        self.allow_for(self._bench.permit.most_output_dbm(stimulus) - loss_db)
        self.expect(self.foreseen_peak_dbm(stimulus, output_hz) + loss_db, output_hz, at_least_db, weakest_dbm)

    def beyond_doubt_db(self, stimulus: Stimulus, output_hz: float, weakest_dbm: float) -> float:
        """Give a setting at which no analyzer compresses this stimulus, as far as its weakest line can afford that."""
        sure_db = self.foreseen_peak_dbm(stimulus, output_hz) - self.linear_dbm + BEYOND_DOUBT_DB
        free_db = self.free_db(weakest_dbm, output_hz)
        if self.setting_db >= min(sure_db, free_db):
            return min(self.setting_db, sure_db)
        rise_db = self._top.tone_dbm - stimulus.tone_dbm if self._top else _RELIEF_DB  # so that the setting lasts
        highest_db = self._bench.config.limits.analyzer_input - self.linear_dbm + BEYOND_DOUBT_DB
        return min(sure_db + rise_db, highest_db, self._analyzer.attenuation_at_most(free_db))

    def _protect(self, least_db: float, frequency_hz: float) -> None:
        """Switch now only if the coming level needs it: otherwise the step is measured on the way."""
        if self._analyzer.attenuation_db < least_db:
            self.switch(frequency_hz)

    def settings(
        self, centre_hz: float, rbw_hz: float, span_hz: float = 0.0, time_s: float | None = None
    ) -> SweepSettings:
        """Describe a sweep at the attenuation that has been chosen."""
        points = SPAN_POINTS if span_hz else 101
        reference_dbm = self.peak_dbm + self._extra_db
        return SweepSettings(centre_hz, rbw_hz, self.setting_db, reference_dbm, span_hz, time_s, points)

    def switch(self, frequency_hz: float) -> None:
        rbw_hz = self._analyzer.rbw_at_most(3e3)
        self._bench.protect_analyzer(self.settings(frequency_hz, rbw_hz, time_s=SHORTEST_S))

    def relieve(self) -> bool:
        """After an overload, use more attenuation from here on. Gives False if there is no more."""
        if self.setting_db >= self._analyzer.max_attenuation_db:
            return False
        self.setting_db = self._analyzer.attenuation_at_least(self.setting_db + _RELIEF_DB)
        self._extra_db += max(_RELIEF_DB, self.setting_db - self.least_db(self.peak_dbm))
        self._bench.warn(
            "overload",
            "The analyzer was overloaded, so readings were taken again with more attenuation. Look for a strong"
            " harmonic or an oscillation.",
        )
        return True
