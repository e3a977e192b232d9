"""A spectrum analyzer: one sweep with the settings asked for, or an error."""

import contextlib
import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from benchtools.errors import LinkError, RejectedError
from benchtools.instruments.driver import Driver
from benchtools.instruments.profiles import AnalyzerProfile, Setting

RBWS_HZ = tuple(float(step * 10**power) for power in range(1, 6) for step in (1, 3))
"""The 1-3-10 steps, which every family has."""
_MAX_VBW_HZ = 1e6
_LOWEST_REFERENCE_DBM = -50.0
_PLAUSIBLE_DBM = (-300.0, 60.0)
_POLL_S = 0.02


@dataclass(frozen=True)
class SweepSettings:
    centre_hz: float
    rbw_hz: float
    attenuation_db: float
    peak_dbm: float
    """The most that is expected at the input. It sets the reference level."""
    span_hz: float = 0.0
    time_s: float | None = None
    """None leaves it to the analyzer."""
    points: int = 101
    peak_detector: bool = False


@dataclass(frozen=True)
class Trace:
    powers_mw: NDArray[np.float64]
    centre_hz: float
    span_hz: float
    rbw_hz: float
    noise_bandwidth_hz: float
    time_s: float
    attenuation_db: float
    overloaded: bool

    @property
    def frequencies_hz(self) -> NDArray[np.float64]:
        return self.centre_hz + self.span_hz * np.linspace(-0.5, 0.5, len(self.powers_mw))


class Analyzer(Driver[AnalyzerProfile]):
    max_attenuation_db = 0.0
    attenuation_step_db = 10.0
    min_rbw_hz = RBWS_HZ[0]
    _settable_points = False

    def prepare(self) -> None:
        """Preset, then find what this unit's options allow. It ends at full attenuation."""
        profile = self.profile
        self._sent: dict[str, float | None] = {}
        self._actual: dict[str, float] = {}
        self.set_up()
        if not self.max_attenuation_db:
            steps = sorted({profile.attenuation_step, 5.0, 10.0})
            fine = self._first_taken(profile.attenuation, [20 + step for step in steps])
            self.attenuation_step_db = fine - 20
            rbws = [rbw for rbw in RBWS_HZ if rbw >= profile.min_rbw]
            self.min_rbw_hz = self._first_taken(profile.rbw, rbws)
            self._settable_points = False
            if profile.points and self.answers(profile.points.query):
                with contextlib.suppress(RejectedError):  # some models of a family keep one length
                    self._settable_points = bool(self._first_taken(profile.points, [101]))
        tops = [profile.max_attenuation, *(top for top in (60, 50, 45, 40, 30) if top < profile.max_attenuation)]
        self.max_attenuation_db = self._first_taken(profile.attenuation, tops)
        self.status_flags()

    def _first_taken(self, setting: Setting, values: list[float]) -> float:
        for value in values:
            try:
                [reply] = self.exchange([self.fill(setting.send, value)], [setting.query])
            except RejectedError:
                continue
            if math.isclose(self.number(reply, setting.query), value, rel_tol=0.01):
                return value
        raise RejectedError(f"{self} takes none of {values} for '{setting.send}'. Run `benchtools check`.")

    def rbw_at_most(self, rbw_hz: float) -> float:
        return max((rbw for rbw in RBWS_HZ if self.min_rbw_hz <= rbw <= rbw_hz * 1.001), default=self.min_rbw_hz)

    def attenuation_at_least(self, attenuation_db: float) -> float:
        step_db = self.attenuation_step_db
        wanted_db = min(max(attenuation_db, 0.0), self.max_attenuation_db)
        return min(step_db * math.ceil(wanted_db / step_db - 1e-9), self.max_attenuation_db)

    def forget_settings(self) -> None:
        """After a rejected one, which may have moved others."""
        self._sent.clear()

    def try_frequency(self, frequency_hz: float) -> None:
        self.forget_settings()
        self._apply({"span": 0.0, "frequency": round(frequency_hz)})

    def configure(self, settings: SweepSettings) -> None:
        """Send what changed, attenuation before reference level, and read it back."""
        profile = self.profile
        if self._sent.get("detector") != settings.peak_detector:
            self.run_step(profile.detectors["peak" if settings.peak_detector else "rms"])
            self._sent["detector"] = settings.peak_detector
        top_dbm = min(settings.attenuation_db + profile.max_mixer_level, profile.max_reference_level)
        reference_dbm = min(10.0 * math.ceil(max(settings.peak_dbm + 3, _LOWEST_REFERENCE_DBM) / 10), top_dbm)
        wanted: dict[str, float | None] = {"attenuation": settings.attenuation_db, "reference_level": reference_dbm}
        wanted |= {"span": settings.span_hz, "frequency": round(settings.centre_hz), "rbw": settings.rbw_hz}
        wanted |= {"points": settings.points} if self._settable_points else {}
        self._apply(wanted | {"sweep_time": settings.time_s})

    def _apply(self, wanted: dict[str, float | None]) -> None:
        changed = {name for name, value in wanted.items() if name not in self._sent or self._sent[name] != value}
        if not changed:
            return
        # What the instrument couples to a change is sent again after it.
        changed |= {"reference_level"} if "attenuation" in changed else set()
        changed |= {"frequency", "sweep_time"} if "span" in changed else set()
        changed |= {"sweep_time"} if changed & {"rbw", "points"} else set()
        names = [name for name in wanted if name in changed]
        settings: list[Setting] = [getattr(self.profile, name) for name in names]
        sends = []
        for name, setting in zip(names, settings, strict=True):
            self._sent.pop(name, None)
            value = wanted[name]
            special = self.profile.zero_span if (name, value) == ("span", 0) else ""
            sends.append(self.profile.auto_time if value is None else special or self.fill(setting.send, value))
            if name == "rbw" and value:
                sends.append(self.fill(self.profile.vbw, min(10 * value, _MAX_VBW_HZ)))
        for name, reply in zip(names, self.exchange(sends, [setting.query for setting in settings]), strict=True):
            value = wanted[name]
            # Sweep time, points and reference level may be rounded or clamped: what is read back is used.
            tolerance = {"frequency": 1.0, "attenuation": 0.01, "span": 0.01 * (value or 0), "rbw": 0.1 * (value or 0)}
            self._actual[name] = self.confirm(name, value or 0.0, reply, tolerance.get(name, math.inf))
            self._sent[name] = value

    @property
    def sweep_time_s(self) -> float:
        return self._actual["sweep_time"]

    def sweep(self) -> Trace:
        profile, actual = self.profile, self._actual
        # Processing is not in the sweep time that instruments report.
        timeout_s = 2 * self.sweep_time_s + self.session.address.timeout_s
        self._wait_for_sweep(timeout_s)
        overload = self.status_flags().get("overload")
        queries = [profile.trace_query, profile.frequency.query, *([overload.query] if overload else [])]
        text, centre, *status = self.exchange(queries=queries)
        self.confirm("frequency", actual["frequency"], centre, 1.0)  # a restart would have moved it
        levels_dbm = self._parse_trace(text)
        flagged = bool(overload and self.is_set(overload, status[0]))
        return Trace(
            powers_mw=10 ** (levels_dbm / 10),
            centre_hz=self._sent["frequency"] or 0.0,
            span_hz=actual["span"],
            rbw_hz=actual["rbw"],
            noise_bandwidth_hz=actual["rbw"] * profile.noise_bandwidth,
            time_s=self.sweep_time_s,
            attenuation_db=actual["attenuation"],
            overloaded=flagged or bool(levels_dbm.max() > actual["reference_level"] + 1),
        )

    def _wait_for_sweep(self, timeout_s: float) -> None:
        profile, session = self.profile, self.session
        if profile.sweeping is None:
            if not (joined := self.compound or profile.waits_only_with_trigger):
                session.write(profile.trigger)
            message = f"{profile.trigger};*OPC?" if joined else "*OPC?"
            if self.number(reply := session.query(message, timeout_s), message) != 1:
                raise session.garbled(message, reply)
            return
        session.write(profile.trigger)
        session.query(profile.sweeping.query)  # the sweep has begun by the time this is answered
        deadline_s = session.clock.now() + timeout_s
        session.clock.sleep(self.sweep_time_s)
        while self.is_set(profile.sweeping, session.query(profile.sweeping.query)):
            if session.clock.now() > deadline_s:
                raise LinkError(f"{self} did not finish its sweep in {timeout_s:.1f} s. Check its trigger.")
            session.clock.sleep(_POLL_S)

    def _parse_trace(self, text: str) -> NDArray[np.float64]:
        header = re.match(r"#([1-9])", text)
        values = text[2 + int(header[1]) if header else 0 :].rstrip(", ").split(",")
        try:
            levels_dbm = np.array(values, dtype=float)
        except ValueError:
            raise self.session.garbled(self.profile.trace_query, text) from None
        whole = len(levels_dbm) == self._actual.get("points", self.profile.fixed_points or len(levels_dbm))
        if not (whole and levels_dbm.min() > _PLAUSIBLE_DBM[0] and levels_dbm.max() < _PLAUSIBLE_DBM[1]):
            raise self.session.garbled(self.profile.trace_query, text)
        return levels_dbm
