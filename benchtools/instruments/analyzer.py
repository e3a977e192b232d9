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
_HEADROOM_DB = 3.0
_NARROW_SPAN_HZ = 10e3
_COUPLED = {
    "attenuation": ("reference_level",),
    "span": ("frequency", "sweep_time"),
    "rbw": ("sweep_time",),
    "points": ("sweep_time",),
}
_TOLERANCES = {"frequency": (1.0, 0.0), "attenuation": (0.01, 0.0), "span": (0.0, 0.01), "rbw": (0.0, 0.1)}
"""A margin, and a share of the value. The other settings may be rounded or clamped: what is read back is used."""
_OVERLOAD_REPORT = re.compile(r"(?i)\+?\d+,.*(overload|over ?range)")
_WITNESSES = ("frequency", "span")  # read with every trace, as a restart or a hand on the panel would move them

Values = dict[str, float | None]
"""By the profile's name for each setting. None leaves it to the analyzer."""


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
    _overload_reported = False

    def prepare(self) -> None:
        """Preset, then find what this unit's options allow. It ends at full attenuation."""
        profile = self.profile
        self._sent: Values = {}
        self._actual: dict[str, float] = {}
        self.set_up()
        if not self.max_attenuation_db:
            steps = sorted({profile.attenuation_step, 5.0, 10.0})
            fine = self._first_taken(profile.attenuation, [20 + step for step in steps])
            self.attenuation_step_db = fine - 20
            self._apply({"span": _NARROW_SPAN_HZ})  # the narrowest filters may need one
            rbws = [rbw for rbw in RBWS_HZ if rbw >= profile.min_rbw]
            self.min_rbw_hz = self._first_taken(profile.rbw, rbws)
            self._settable_points = False
            if profile.points and self.answers(profile.points.query):
                with contextlib.suppress(RejectedError):  # some models of a family keep one length
                    self._settable_points = bool(self._first_taken(profile.points, [101]))
        tops = [profile.max_attenuation, *(top for top in (60, 50, 45, 40, 30) if top < profile.max_attenuation)]
        self.max_attenuation_db = self._first_taken(profile.attenuation, tops)
        self.status_flags()

    def hand_back(self) -> None:
        """Sweeping, as its user expects to find it; and at full attenuation, for whatever is connected next."""
        if self.max_attenuation_db and self.session.in_step:
            full = self.fill(self.profile.attenuation.send, self.max_attenuation_db)
            self.exchange([full, *filter(None, [self.profile.continuous])])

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
        """Send what changed, and read it back."""
        self._apply(self._wanted(settings))

    def _wanted(self, settings: SweepSettings) -> Values:
        """In the order of sending: attenuation before reference level, and the time last."""
        profile = self.profile
        top_dbm = min(settings.attenuation_db + profile.max_mixer_level, profile.max_reference_level)
        above_peak_dbm = 10.0 * math.ceil(max(settings.peak_dbm + _HEADROOM_DB, _LOWEST_REFERENCE_DBM) / 10)
        return {
            "attenuation": settings.attenuation_db,
            "reference_level": min(above_peak_dbm, top_dbm),
            "span": settings.span_hz,
            "frequency": round(settings.centre_hz),
            "rbw": settings.rbw_hz,
            **({"points": settings.points} if self._settable_points else {}),
            "sweep_time": settings.time_s,
        }

    def _changes(self, wanted: Values) -> Values:
        """What differs from the last that was sent, with what the instrument couples to that."""
        changed = {name for name, value in wanted.items() if name not in self._sent or self._sent[name] != value}
        changed.update(*(_COUPLED.get(name, ()) for name in changed))
        return {name: value for name, value in wanted.items() if name in changed}

    def _commands(self, changes: Values) -> list[str]:
        """Until they are read back, these settings count as unknown."""
        profile, commands = self.profile, []
        for name, value in changes.items():
            self._sent.pop(name, None)
            if value is None:
                commands.append(profile.auto_time)
            elif name == "span" and value == 0 and profile.zero_span:
                commands.append(profile.zero_span)
            else:
                commands.append(self.fill(getattr(profile, name).send, value))
            if name == "rbw" and value:
                commands.append(self.fill(profile.vbw, min(10 * value, _MAX_VBW_HZ)))
        return commands

    def _queries(self, values: Values) -> list[str]:
        return [getattr(self.profile, name).query for name in values]

    def _read_back(self, values: Values, replies: list[str]) -> None:
        for (name, value), reply in zip(values.items(), replies, strict=False):
            margin, share = _TOLERANCES.get(name, (math.inf, 0.0))
            self._actual[name] = self.confirm(name, value or 0.0, reply, margin + share * (value or 0.0))
            self._sent[name] = value

    def _apply(self, wanted: Values) -> None:
        if not (changes := self._changes(wanted)):
            return
        commands, queries = self._commands(changes), self._queries(changes)
        try:
            replies = self.exchange(commands, queries)
        except RejectedError:
            if commands[-1] != self.profile.auto_time:
                raise
            # An FFT sweep takes its own time, and may refuse to be told so.
            replies = self.exchange(commands[:-1], queries)
        self._read_back(changes, replies)

    @property
    def sweep_time_s(self) -> float:
        return self._actual["sweep_time"]

    def _heed(self, report: str, commands: str) -> None:
        """An overload may be queued like an error. It spoils the sweep, and more attenuation is the cure."""
        if not _OVERLOAD_REPORT.match(report):
            super()._heed(report, commands)
        self._overload_reported |= "clear" not in report.lower()

    def sweep(self, settings: SweepSettings) -> Trace:
        """Where the family allows, one message sets, sweeps, reads back and fetches."""
        profile, wanted = self.profile, self._wanted(settings)
        if self._sent.get("detector") != settings.peak_detector:
            self.run_step(profile.detectors["peak" if settings.peak_detector else "rms"])
            self._sent["detector"] = settings.peak_detector
        in_one = self.joins_queries and profile.sweeping is None
        # A span that is set in the sweep's own message could not bear witness, nor could a time be known.
        if not in_one or settings.time_s is None or self._sent.get("span") != settings.span_hz:
            self._apply(wanted)
        self._overload_reported = False
        changes = self._changes(wanted)
        checked = changes | {name: wanted[name] for name in _WITNESSES}
        overload = self.status_flags().get("overload")
        queries = [*self._queries(checked), *([overload.query] if overload else [])]
        time_s = (settings.time_s if changes else None) or self.sweep_time_s
        timeout_s = 2 * time_s + self.session.address.timeout_s  # the time that instruments report omits processing
        if in_one:
            sends = [*self._commands(changes), f"{profile.trigger};*WAI"]
        else:
            sends = []
            self._wait_for_sweep(timeout_s)
        *replies, text = self.begin(sends, queries, timeout_s, last=profile.trace_query)()
        self._read_back(checked, replies)
        levels_dbm, actual = self._parse_trace(text), self._actual
        flagged = self._overload_reported or bool(overload and self.is_set(overload, replies[-1]))
        return Trace(
            powers_mw=10 ** (levels_dbm / 10),
            centre_hz=round(settings.centre_hz),
            span_hz=actual["span"],
            rbw_hz=actual["rbw"],
            noise_bandwidth_hz=actual["rbw"] * profile.noise_bandwidth,
            time_s=actual["sweep_time"],
            attenuation_db=actual["attenuation"],
            overloaded=flagged or bool(levels_dbm.max() > actual["reference_level"] + 1),
        )

    def _wait_for_sweep(self, timeout_s: float) -> None:
        profile, session = self.profile, self.session
        if not profile.waits_only_with_trigger:
            session.write(profile.trigger)
        if profile.sweeping is None:
            message = f"{profile.trigger};*OPC?" if profile.waits_only_with_trigger else "*OPC?"
            if self.number(reply := session.query(message, timeout_s), message) != 1:
                raise session.garbled(message, reply)
            return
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
