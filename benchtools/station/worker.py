"""The process that measures. It takes orders from the server, and tells it what happens without waiting to be heard.

If the server goes, the run stops. If this process goes, the bench's watchdog turns RF off.
"""

import contextlib
import queue
import signal
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any, Protocol

from benchtools.api import benches, jobs
from benchtools.api.derive import RunResult
from benchtools.api.lots.testing import OpenLot
from benchtools.api.recording import Recording
from benchtools.api.running import Attendant, Names
from benchtools.api.sequences import SequenceJob
from benchtools.bench.consent import Consent, Prompt
from benchtools.errors import BenchtoolsError, Interrupted, RfStillOnError, in_words
from benchtools.instruments import signals
from benchtools.reports.page import fragment
from benchtools.station.orders import Answer, Check, Measure, Order, Resume, Stop, Watched
from benchtools.station.telling import Narrator, outcome_of

_NOT_AGREED = "You did not agree, so the run did not go on. RF is off."


class Line(Protocol):
    """One end of a pipe between processes."""

    def send(self, message: Any, /) -> None: ...

    def recv(self) -> Any: ...

    def close(self) -> None: ...


def work(line: Line) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a run has handlers of its own, and the server ends us
    _Worker(line).serve()


class _Worker:
    def __init__(self, line: Line) -> None:
        self._line = line
        self._orders: queue.SimpleQueue[Order | None] = queue.SimpleQueue()
        self._news: queue.SimpleQueue[dict[str, object]] = queue.SimpleQueue()
        self._answer: bool | None = None
        self._stop = ""
        self._is_watched = False
        self._narrator = Narrator(self._tell)
        self._lot: tuple[Measure, OpenLot, Consent, jobs.AnyJob] | None = None

    def serve(self) -> None:
        for target in (self._listen, self._send):
            threading.Thread(target=target, daemon=True).start()
        for name in ("matplotlib.figure", "benchtools.reports.run_page"):  # now, and not after the first run
            import_module(name)
        while order := self._orders.get():
            with signals.listening(self._heed):
                self._tell(running=False, question=None, cue="", **self._outcome(order))

    def _listen(self) -> None:
        with contextlib.suppress(EOFError, OSError):
            while (message := self._line.recv()) is not None:
                if isinstance(message, Stop):
                    self._stop = message.cause
                elif isinstance(message, Watched):
                    self._is_watched = message.is_so
                elif isinstance(message, Answer):
                    self._answer = message.agrees
                else:
                    self._stop = ""
                    self._orders.put(message)
        self._stop = "Stopped, because the server ended."
        self._orders.put(None)

    def _send(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                self._line.send(self._news.get())

    def _tell(self, **news: object) -> None:
        self._news.put(news)

    def _heed(self) -> None:
        if self._stop:
            raise Interrupted(self._stop)

    def _wait_for_a_page(self) -> None:
        """A test that ends with no page open is not finished. A page that reloads is back before the desk stops it."""
        while not self._is_watched:
            self._heed()
            time.sleep(signals.SLICE_S)

    def _ask(self, question: str) -> bool:
        self._answer = None
        self._tell(question=str(question), is_prompt=isinstance(question, Prompt))
        while self._answer is None:
            self._heed()
            time.sleep(signals.SLICE_S)
        self._tell(question=None)
        return self._answer

    def _outcome(self, order: Order) -> dict[str, object]:
        news: dict[str, object] = {}
        self._answer, self._narrator = None, Narrator(self._tell)
        try:
            result = self._carry_out(order)
            error = result and result.error
        except (BenchtoolsError, Interrupted) as failure:
            is_on = isinstance(failure, RfStillOnError)
            result, error = failure.result, _NOT_AGREED if self._answer is False and not is_on else str(failure)
            news |= {"rf": "unknown"} if is_on else {}
        except Exception as failure:
            result, error = None, in_words(failure)
        if error:
            self._lot = None  # so the next part is asked about again, before high power
        return news | self._narrator.ended() | (outcome_of(result) if result else {}) | {"error": error}

    def _carry_out(self, order: Order) -> RunResult | None:
        if not (isinstance(order, Measure) and order.lot):
            self._lot = None  # the bench may be cabled otherwise afterwards, so the next part is asked about again
        if isinstance(order, Check):
            self._check(order)
            return None
        if isinstance(order, Resume):
            part = (
                " ".join(filter(None, [order.dut, order.serial and f"serial {order.serial}"])) or "the same as before"
            )
            question = f"The run goes on from where it stopped. The DUT that is connected must be {part}."
            return jobs.go_on(order.run, order.bench, self._attendant(self._ask, [question]))
        job = jobs.prepare_any(order.procedure, order.bench, order.settings)
        if order.lot is None:
            return jobs.start(job, Names(order.dut, order.serial, order.operator), None, self._attendant(self._ask))
        alike = replace(order, serial=None, earlier=(), dut=None)
        if not (self._lot and self._lot[0] == alike and _same_files(self._lot[3], job)):
            self._lot = None
            self._lot = alike, OpenLot(order.lot, job), Consent(self._ask), job
        return self._lot[1].add(job, order.serial or "", order.operator, self._attendant(self._lot[2].confirm))

    def _check(self, order: Check) -> None:
        """RF counts as on from the user's word until the end, though the tones are brief."""
        was_agreed = False

        def ask(question: str) -> bool:
            nonlocal was_agreed
            if agrees := self._ask(question):
                was_agreed = True
                self._tell(rf="on", stage="trying the instruments")
            return agrees

        try:
            found = benches.check(order.bench, rf=True, frequency=order.frequency_hz, yes=ask)
        finally:
            if was_agreed:  # a source that could not be confirmed off is told of next
                self._tell(rf="off")
        self._tell(result=fragment(found.sections(was_with_rf=True), found.warnings))

    def _attendant(self, confirm: Callable[[str], bool], questions: Sequence[str] = ()) -> Attendant:
        """`questions` are asked once, before any RF, unless the run has such a question of its own."""
        narrator, unasked = self._narrator, list(questions)

        def attach(recording: Recording) -> None:
            narrator.attach(recording)
            recording.questions = recording.questions or list(unasked)
            unasked.clear()
            recording.on_rf = lambda is_on: self._tell(rf="on" if is_on else "off")
            recording.asks_when_simulated = True
            recording.before_ending = self._wait_for_a_page

        return Attendant(confirm, self._ask, narrator.progress, attach, narrator.warn, narrator.begin_step)


def _same_files(before: jobs.AnyJob, now: jobs.AnyJob) -> bool:
    """Either may have been edited since the last part, and the agreements were for the old ones."""

    def files_of(job: jobs.AnyJob) -> object:
        if isinstance(job, SequenceJob):
            return job.procedure, [files_of(step.job) for step in job.steps]
        return job.limits.procedure, job.limits.bench

    return files_of(before) == files_of(now)
