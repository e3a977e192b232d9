"""A signal generator, or one RF path of one. Only `Bench` and `check` may use it."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from benchtools.errors import BenchError, InputError, RejectedError
from benchtools.instruments import waveform
from benchtools.instruments.driver import Driver
from benchtools.instruments.profiles import GeneratorProfile, ProfileFile
from benchtools.instruments.session import Session
from benchtools.instruments.stimulus import WAVEFORM_MARGIN_DB, Comb
from benchtools.instruments.switch import RfSwitch, reads_on

_LEVEL_TOLERANCE_DB = 0.025  # an E4438C rounds to 0.02 dB
_FREQUENCY_TOLERANCE_HZ = 0.6
_UPLOAD_TIMEOUT_S = 30.0


@dataclass(frozen=True)
class Output:
    frequency_hz: float
    level_dbm: float


class Generator(Driver[GeneratorProfile]):
    def __init__(self, name: str, session: Session, identity: str, file: ProfileFile, path: int = 1) -> None:
        super().__init__(name, session, identity, file, path)
        if path != 1 and "{path}" not in self.profile.rf_off:
            raise InputError(f"{self} has one RF path. Remove path = {path} from the bench file.")
        self.switch = RfSwitch(name, session, self.fill(self.profile.rf_off), self.fill(self.profile.rf_query))
        self.frequency_range_hz = (0.0, math.inf)
        self.level_range_dbm = (-math.inf, math.inf)
        self.found_limit_dbm = math.inf
        """The level limit that someone had set on the instrument."""
        self.on = False
        self.comb: Comb | None = None
        self._output: Output | None = None
        self._carrier_hz = 0.0
        self.restoring: list[str] = []
        """The commands that put that limit back."""

    @property
    def is_vector(self) -> bool:
        return bool(self.profile.arb and re.match(self.profile.arb.models, self.model, re.I))

    def off(self) -> None:
        self.switch.off()
        self.on = False

    def prepare(self) -> None:
        """From any state to RF off, CW, dBm and no offsets. No reset: its state is not to be trusted."""
        self.off()
        self._output = self.comb = None
        self.set_up()
        if self.is_vector and self.profile.arb:
            self.run_step(self.profile.arb.stop)
        self._find_ranges()
        self.status_flags()

    def _find_ranges(self) -> None:
        for row in self.profile.ranges:
            if re.match(row.model, self.model, re.I):
                self.frequency_range_hz = row.frequency or self.frequency_range_hz
                self.level_range_dbm = row.level or self.level_range_dbm
                break
        queries = self.profile.range_queries
        if queries and all(self.answers(query) for query in queries):
            ends = [self.number(reply, "range") for reply in self.exchange(queries=queries)]
            self.frequency_range_hz, self.level_range_dbm = (ends[0], ends[1]), (ends[2], ends[3])
        limit = self.profile.limit
        if limit and not self.restoring and self.answers(limit.query):
            found_dbm = self.read_number(limit.query)
            enabled = not limit.enabled_query or self._reads_on(self.exchange(queries=[limit.enabled_query])[0])
            self.found_limit_dbm = found_dbm if enabled else math.inf
            self.restoring = [self.fill(limit.send, found_dbm), *([] if enabled else [self.fill(limit.disable)])]

    def set_limit(self, ceiling_dbm: float) -> None:
        """A second guard, inside the instrument. It is never set above the one that was found."""
        limit, (lowest_dbm, highest_dbm) = self.profile.limit, self.level_range_dbm
        ceiling_dbm = math.ceil(100 * ceiling_dbm - 1e-3) / 100
        if limit and self.restoring and lowest_dbm < ceiling_dbm < min(self.found_limit_dbm, highest_dbm):
            self.exchange([self.fill(self.profile.level.send, max(lowest_dbm, min(ceiling_dbm, -110)))])
            try:
                self.exchange([self.fill(limit.send, ceiling_dbm), *filter(None, [limit.enable])])
            except RejectedError:
                return  # below the range of its limit: the software's own check stands alone
            self._output = None

    def restore_limit(self) -> None:
        if self.restoring:
            self.exchange(self.restoring)

    def load(self, comb: Comb | None) -> None:
        """With RF off: play this comb from now on, or plain CW."""
        arb = self.profile.arb
        if comb is self.comb or arb is None:
            return
        self.off()
        self.comb = self._output = None
        self.run_step(arb.stop)
        if comb is None:
            self.set_up()
            return
        wave = waveform.synthesise(comb, arb.max_clock)
        encode = waveform.rs_bytes if arb.format == "rs" else waveform.keysight_bytes
        self.session.write(self.fill(arb.upload), encode(wave))
        self.exchange(
            queries=["*OPC?"], timeout_s=self.session.address.timeout_s + _UPLOAD_TIMEOUT_S * len(wave.samples) / 1e6
        )
        for step in arb.start.values():
            self.run_step(step, wave.clock_hz)
        self.comb, self._carrier_hz = comb, wave.carrier_hz

    def begin_set(self, wanted: Output) -> Callable[[], None]:
        """Gives the function that waits for it to settle and reads it back. The level is rounded down, never up."""
        profile, last = self.profile, self._output
        frequency_hz = self._carrier_hz if self.comb else wanted.frequency_hz
        wanted = Output(frequency_hz, math.floor(100 * wanted.level_dbm + 1e-6) / 100)
        if wanted == last:
            return lambda: None
        sends = [self.fill(profile.level.send, wanted.level_dbm)]
        if last is None or frequency_hz != last.frequency_hz:
            if self.on:  # retuning happens with RF off
                self.off()
            sends.insert(0, self.fill(profile.frequency.send, frequency_hz))
        self._output = None
        settled = self._begin_settling(sends, [profile.frequency.query, profile.level.query])

        def end() -> None:
            self._confirm(wanted, settled())
            if self.comb and profile.arb and profile.arb.peak_query:
                peak_dbm = self.read_number(profile.arb.peak_query)
                if peak_dbm > wanted.level_dbm + self.comb.crest_db + WAVEFORM_MARGIN_DB:
                    raise RejectedError(f"{self} expects peaks of {peak_dbm:.1f} dBm, above those of the waveform.")
            self._output = wanted

        return end

    def try_frequency(self, frequency_hz: float) -> None:
        self._output = None
        setting = self.profile.frequency
        [reply] = self.exchange([self.fill(setting.send, frequency_hz)], [setting.query])
        self.confirm("frequency", frequency_hz, reply, _FREQUENCY_TOLERANCE_HZ)

    def turn_on(self) -> None:
        if not self.on:
            self.on = True
            [reply] = self._begin_settling([self.profile.rf_on], [self.profile.rf_query])()
            if not self._reads_on(reply):
                raise RejectedError(f"{self} did not turn its RF on. Check its interlock and its messages.")

    def begin_verify(self) -> Callable[[], frozenset[str]]:
        """Gives the function that makes sure that the output is still as it was set, and says which flags are up."""
        profile, flags = self.profile, self.status_flags()
        status = list(dict.fromkeys(flag.query for flag in flags.values()))
        answered = self.begin(queries=[profile.rf_query, profile.frequency.query, profile.level.query, *status])

        def end() -> frozenset[str]:
            rf, *replies = answered()
            is_on, output = self._reads_on(rf), self._output if self.on else None
            if output:
                self._confirm(output, replies[:2])  # first, as a restart loses the settings too and can be cured
            if output and not is_on:
                raise BenchError(f"{self} was switched off, at its panel or by `benchtools off`, so the run stopped.")
            if is_on != self.on:
                raise RejectedError(f"{self} switched its RF by itself. Check that nobody else is using it.")
            answers = dict(zip(status, replies[2:], strict=True))
            return frozenset(name for name, flag in flags.items() if output and self.is_set(flag, answers[flag.query]))

        return end

    def _begin_settling(self, sends: list[str], queries: list[str]) -> Callable[[], list[str]]:
        waits = [self.profile.settled_query] if self.profile.settled_query else []
        answered = self.begin(sends, waits + queries)

        def end() -> list[str]:
            replies = answered()
            if self.profile.dwell:
                self.session.clock.sleep(self.profile.dwell)
            return replies[len(waits) :]

        return end

    def _confirm(self, wanted: Output, replies: list[str]) -> None:
        self.confirm("frequency", wanted.frequency_hz, replies[0], _FREQUENCY_TOLERANCE_HZ)
        self.confirm("level", wanted.level_dbm, replies[1], _LEVEL_TOLERANCE_DB)

    def _reads_on(self, reply: str) -> bool:
        return reads_on(self.session, self.profile.rf_query, reply)
