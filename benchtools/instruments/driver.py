"""What all drivers share: sending a profile's commands, reading back, and heeding the error queue."""

import re
from collections.abc import Sequence
from typing import Generic, TypeVar

from benchtools.errors import BenchError, LinkError, RejectedError
from benchtools.instruments.profiles import Flag, Profile, ProfileFile, Step
from benchtools.instruments.session import Session
from benchtools.units import HERTZ

P = TypeVar("P", bound=Profile)

_NOT_A_NUMBER = 9e37  # SCPI's infinity and NaN start here
_PROBE_TIMEOUT_S = 1.0
_LONGEST_QUEUE = 100
_SWITCHES = {"ON": "1", "OFF": "0"}


def fixed(value: float) -> str:
    """Fixed-point, because seven digits of `%e` miss a frequency by hundreds of hertz."""
    return f"{value:.6f}".rstrip("0").rstrip(".")


class Driver(Generic[P]):
    def __init__(self, name: str, session: Session, identity: str, file: ProfileFile, path: int = 1) -> None:
        self.name = name
        self.session = session
        self.identity = identity
        self.file = file
        self.profile: P = file.profile  # type: ignore[assignment]
        self.path = path
        self.model = f"{identity},".split(",")[1].strip()
        self.compound = self.profile.compound
        self.unanswered: list[str] = []
        """Queries of the profile that this unit does not know."""
        self._known: dict[str, bool] = {}
        session.pause_s = self.profile.pause
        session.clock.sleep(session.pause_s)  # *IDN? was asked before the pause was known

    def __str__(self) -> str:
        return f"{self.name} ({self.model})"

    def fill(self, command: str, value: float | None = None) -> str:
        return command.format(path=self.path, value="" if value is None else fixed(value))

    def exchange(
        self, sends: Sequence[str] = (), queries: Sequence[str] = (), timeout_s: float | None = None
    ) -> list[str]:
        """Send, ask, and then look at the error queue: all in one message where the family allows."""
        errors = self.errors
        sends = [self.fill(command) for command in sends]
        asked = [self.fill(query) for query in [*queries, *([errors.query] if errors else [])]]
        if self.compound and asked:
            message = ";".join(sends + asked)
            reply = self.session.query(message, timeout_s)
            replies = reply.split(";", len(asked) - 1)
            if len(replies) != len(asked):
                raise self.session.garbled(message, reply)
        else:
            for command in sends:
                self.session.write(command)
            replies = [self.session.query(query, timeout_s) for query in asked]
        if errors and self.is_set(errors, report := replies.pop()):
            self.drain_errors()
            raise RejectedError(
                f"{self} reports {report} after '{';'.join(sends or asked)[:100]}'. "
                "`benchtools check` shows which line of its profile to change."
            )
        return replies

    @property
    def errors(self) -> Flag | None:
        flag = self.profile.errors
        return flag if flag and self._known.get(flag.query) else None

    def is_set(self, flag: Flag, reply: str) -> bool:
        return bool(int(self.number(reply.split(",")[0], flag.query)) & flag.mask)

    def number(self, reply: str, query: str) -> float:
        """Takes blanks between digits and a frequency unit, as Rigol sends them."""
        match = re.fullmatch(r"([-+]?\d*\.?\d+\.?(?:e[-+]?\d+)?)([kmg]?hz|dbm?|s)?", reply.replace(" ", "").lower())
        if not match or abs(float(match[1])) >= _NOT_A_NUMBER:
            raise self.session.garbled(query, reply)
        return float(match[1]) * HERTZ.get(match[2], 1.0)

    def drain_errors(self) -> None:
        if errors := self.errors:
            for _ in range(_LONGEST_QUEUE):
                if not self.is_set(errors, self.session.query(errors.query)):
                    return

    def answers(self, query: str) -> bool:
        """Whether this unit knows a query. An unknown one gets only silence, so it is asked twice."""
        if query and query not in self._known:
            for _ in range(2):
                try:
                    self.session.query(self.fill(query), min(_PROBE_TIMEOUT_S, self.session.address.timeout_s))
                    self._known[query] = True
                    break
                except LinkError:
                    self.confirm_identity()
            else:
                self._known[query] = False
                self.unanswered.append(query)
            self.drain_errors()
        return bool(query) and self._known[query]

    def status_flags(self) -> dict[str, Flag]:
        return {name: flag for name, flag in self.profile.status.items() if self.answers(flag.query)}

    def confirm_identity(self) -> None:
        if (identity := self.session.query("*IDN?")) != self.identity:
            if identity.count(",") < 3:
                raise self.session.garbled("*IDN?", identity)
            raise BenchError(f"{self.session} was '{self.identity}' and is now '{identity}'. Check the address.")

    def run_step(self, step: Step, value: float | None = None) -> None:
        if not step.send:
            return
        command = self.fill(step.send, value)
        try:
            if step.wait:  # too slow, or too disruptive, to share a message
                self.session.write(command)
                self.session.clock.sleep(step.wait)
            self.exchange([] if step.wait else [command], timeout_s=self.session.address.timeout_s + 5 * step.wait)
        except RejectedError:
            if step.optional:
                return
            raise
        if step.query and (not step.optional or self.answers(step.query)):
            [reply] = self.exchange(queries=[step.query])
            if not any(_agrees(reply, self.fill(expected, value)) for expected in step.expect):
                raise RejectedError(f"{self} reads {reply} after '{command}'. Preset it, and try again.")

    def open_error_queue(self) -> None:
        if self.profile.errors and self.answers(self.profile.errors.query):
            self.drain_errors()

    def set_up(self) -> None:
        self.open_error_queue()
        for step in self.profile.setup.values():
            self.run_step(step)

    def confirm(self, what: str, wanted: float, reply: str, tolerance: float) -> float:
        actual = self.number(reply, what)
        if abs(actual - wanted) > max(tolerance, 1e-9 * abs(wanted)):  # some families reply with ten digits
            raise RejectedError(
                f"{self} has its {what} at {fixed(actual)} where {fixed(wanted)} was set. "
                "Check its range, and that nobody else is using it."
            )
        return actual


def _agrees(reply: str, expected: str) -> bool:
    """Numbers by value, keywords by their short form."""
    reply, expected = (_SWITCHES.get(text, text) for text in (reply.upper().strip('"'), expected.upper()))
    try:
        return abs(float(reply) - float(expected)) <= 1e-9 * max(abs(float(expected)), 1)
    except ValueError:
        return reply.startswith(expected)
