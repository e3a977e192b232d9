"""Writing down all that passes over a link and all that the clock says, and playing it back in their place.

A line of the transcript has one of these directions:

    >  bytes that were sent          <  bytes that came back         ~  the link found its place again
    +  a block that followed a `>`   !  a fault, and of which call   @  a reading of the clock
    ?  the user's answer             =  a result, for people         #  what a replay needs to begin
"""

import base64
import hashlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NoReturn, TypeVar

from benchtools.errors import BenchError, BenchtoolsError, Interrupted
from benchtools.instruments.clock import Clock
from benchtools.instruments.links.address import Address
from benchtools.instruments.links.direct import Link
from benchtools.instruments.links.gpib import AdapterError
from benchtools.instruments.links.port import is_timeout

T = TypeVar("T")

Log = Callable[[str, str, str], None]
"""Takes the instrument's name, a direction and the text."""
RUN = "run"
"""The name on the lines that belong to no instrument."""

_MOST_BLOCK_BYTES = 8_000_000  # in all; beyond that only a digest is kept, as a replay makes the same blocks anew
_FAULTS: dict[str, Callable[[str], BaseException]] = {
    "timeout": TimeoutError,
    "refused": ConnectionRefusedError,
    "adapter": AdapterError,
    "stop": BenchError,
    "interrupt": Interrupted,
    "other": ConnectionError,
}


def _escaped(data: bytes) -> str:
    return data.decode("latin-1").encode("unicode_escape").decode()


def _digest(block: bytes) -> str:
    return f"{len(block)} bytes {hashlib.sha256(block).hexdigest()[:16]}"


def _kind_of(error: BaseException) -> str:
    """Name a fault by what the session makes of it."""
    kinds = {
        "interrupt": not isinstance(error, Exception),
        "stop": isinstance(error, BenchtoolsError),
        "adapter": isinstance(error, AdapterError),
        "refused": isinstance(error, ConnectionRefusedError),
        "timeout": is_timeout(error),
    }
    return next((kind for kind, is_so in kinds.items() if is_so), "other")


class TappedLink(Link):
    """Another link, with all that it sends and receives written down."""

    def __init__(self, link: Link, name: str, log: Log) -> None:
        super().__init__(link.address)
        self.link, self._name, self._log = link, name, log
        self._blocks: dict[str, int] = {}
        """The size of each block that is in the transcript whole, by its digest."""

    def _noting_faults(self, call: str, action: Callable[..., T], *arguments: object) -> T:
        try:
            return action(*arguments)
        except BaseException as error:
            cause = error.__cause__ if isinstance(error, AdapterError) and error.__cause__ else error
            self._log(
                self._name, "!", f"{call} {_kind_of(error)} {' '.join(str(cause).split()) or type(cause).__name__}"
            )
            raise

    def _reply(self, action: Callable[..., bytes], *arguments: object) -> bytes:
        data = self._noting_faults("read", action, *arguments)
        self._log(self._name, "<", _escaped(data))
        return data

    def open(self, is_again: bool) -> None:
        self._noting_faults("open", self.link.open, is_again)

    def close(self) -> None:
        self.link.close()

    def clear(self) -> None:
        self._noting_faults("clear", self.link.clear)

    def go_to_local(self) -> None:
        self.link.go_to_local()

    def catch_up(self, timeout_s: float) -> bool:
        if took_a_message := self._noting_faults("catch-up", self.link.catch_up, timeout_s):
            self._log(self._name, "~", "asked *IDN?, and dropped all that came before the answer")
        return took_a_message

    def write(self, message: bytes, block: bytes = b"") -> None:
        self._log(self._name, ">", _escaped(message))
        if block:
            digest, whole = _digest(block), ""
            if digest not in self._blocks and sum(self._blocks.values()) + len(block) <= _MOST_BLOCK_BYTES:
                self._blocks[digest], whole = len(block), f" {base64.b64encode(block).decode()}"
            self._log(self._name, "+", digest + whole)
        self._noting_faults("write", self.link.write, message, block)

    def read(self, timeout_s: float) -> bytes:
        return self._reply(self.link.read, timeout_s)

    def read_until(self, ending: bytes, timeout_s: float) -> bytes:
        return self._reply(self.link.read_until, ending, timeout_s)

    def read_bytes(self, count: int, timeout_s: float) -> bytes:
        return self._reply(self.link.read_bytes, count, timeout_s)


@dataclass(frozen=True)
class TappedClock:
    """Another clock, with each reading written down, since some choices of a run depend on how long things took."""

    clock: Clock
    log: Log

    def now(self) -> float:
        now_s = float(self.clock.now())
        self.log(RUN, "@", repr(now_s))
        return now_s

    def sleep(self, seconds: float) -> None:
        self.clock.sleep(seconds)


@dataclass(frozen=True)
class Event:
    """One line of a transcript."""

    line: int
    name: str
    direction: str
    text: str


@dataclass(frozen=True)
class Difference:
    """Where a replay first does something other than the recorded run did."""

    line: int | None
    """In the transcript. None if that has ended."""
    recorded: str
    replayed: str


class EndOfTape(BaseException):
    """The replay can go no further. It is no `Exception`, so that nothing tries to recover from it."""


class Tape:
    """A recorded run's events, which stand in for its instruments, its clock and its user."""

    def __init__(self, events: Iterable[Event]) -> None:
        self._events = [event for event in events if event.direction != "="]
        self._next = 0
        self._now_s = 0.0
        self.messages = 0
        """How many have been sent as they were recorded."""
        self.other_blocks = 0
        """How many blocks had the recorded length, but other bytes."""
        self.difference: Difference | None = None

    def now(self) -> float:
        """Give the next recorded reading. Code that looks at the clock more often than the run did sees it stand."""
        if self._next < len(self._events) and self._events[self._next].direction == "@":
            self._now_s = float(self._events[self._next].text)
            self._next += 1
        return self._now_s

    def sleep(self, seconds: float) -> None:
        """The recorded readings of the clock hold every wait."""

    def _ahead(self, passed_over: str) -> int:
        ahead = self._next
        while ahead < len(self._events) and self._events[ahead].direction in passed_over:
            ahead += 1
        return ahead

    def take(self, name: str, direction: str, start: str = "") -> Event | None:
        """Take the next event if it is of this kind, and its text begins so."""
        if self.difference:
            raise EndOfTape
        ahead = self._ahead("@" if direction == "?" else "@?")
        event = self._events[ahead] if ahead < len(self._events) else None
        if not (event and (event.name, event.direction) == (name, direction) and event.text.startswith(start)):
            return None
        for skipped in self._events[self._next : ahead]:
            self._now_s = float(skipped.text) if skipped.direction == "@" else self._now_s
        self._next = ahead + 1
        return event

    def differ(self, replayed: str, event: Event | None = None) -> NoReturn:
        """End the replay, which did this in place of `event`, or of the next one."""
        ahead = self._ahead("@?")
        if event := event or (self._events[ahead] if ahead < len(self._events) else None):
            self.difference = Difference(event.line, f"{event.name} {event.direction} {event.text}", replayed)
        else:
            self.difference = Difference(None, "nothing more", replayed)
        raise EndOfTape

    def expect_the_end(self) -> None:
        if self._ahead("@?") < len(self._events):
            self.differ("nothing more")

    def agrees(self) -> bool:
        """Give the user's answer to the next question."""
        answer = self.take(RUN, "?")
        return answer is None or answer.text.startswith("yes")


class ReplayedLink(Link):
    """It opens nothing, and answers from a tape."""

    def __init__(self, tape: Tape, name: str, address: Address) -> None:
        super().__init__(address)
        self._tape, self._name = tape, name

    def _fail_as_recorded(self, call: str) -> None:
        if fault := self._tape.take(self._name, "!", f"{call} "):
            _, kind, words = f"{fault.text}  ".split(" ", 2)
            error = _FAULTS.get(kind, ConnectionError)(words.strip())
            raise error from ConnectionError(words.strip())  # an adapter's fault is told by its cause

    def open(self, is_again: bool) -> None:
        self._fail_as_recorded("open")

    def clear(self) -> None:
        self._fail_as_recorded("clear")

    def go_to_local(self) -> None:
        """There is no front panel."""

    def catch_up(self, timeout_s: float) -> bool:
        self._fail_as_recorded("catch-up")
        return self._tape.take(self._name, "~") is not None

    def write(self, message: bytes, block: bytes = b"") -> None:
        tape, text = self._tape, _escaped(message)
        if (sent := tape.take(self._name, ">")) is None or sent.text != text:
            tape.differ(f"{self._name} > {text}", sent)
        if block:
            # Another computer may round a waveform's last bit the other way, so only the length must agree.
            if (recorded := tape.take(self._name, "+", f"{len(block)} bytes ")) is None:
                tape.differ(f"{self._name} + {_digest(block)}")
            tape.other_blocks += not recorded.text.startswith(_digest(block))
        tape.messages += 1
        self._fail_as_recorded("write")

    def read(self, timeout_s: float) -> bytes:
        self._fail_as_recorded("read")
        if (reply := self._tape.take(self._name, "<")) is None:
            self._tape.differ(f"{self._name} is waited for")
        return reply.text.encode().decode("unicode_escape").encode("latin-1")

    def read_until(self, ending: bytes, timeout_s: float) -> bytes:
        return self.read(timeout_s)

    def read_bytes(self, count: int, timeout_s: float) -> bytes:
        return self.read(timeout_s)
