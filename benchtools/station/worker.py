"""The process that measures. It takes orders from the server, and tells it what happens without waiting to be heard.

If the server goes, the run stops. If this process goes, the bench's watchdog turns RF off.
"""

import contextlib
import queue
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from typing import Any, Protocol

from benchtools.api import jobs, running
from benchtools.api.browsing import name_in_runs
from benchtools.api.derive import RunResult
from benchtools.api.lots.sections import parts_section
from benchtools.api.lots.testing import OpenLot
from benchtools.api.recording import Recording
from benchtools.api.running import Attendant, Names
from benchtools.api.sequences import SequenceJob
from benchtools.bench.consent import Consent
from benchtools.errors import BenchtoolsError, Interrupted, RfStillOnError, in_words
from benchtools.findings import Finding
from benchtools.instruments import signals
from benchtools.kinds.kind import Live
from benchtools.readings import UNREACHED, Reading
from benchtools.reports.page import fragment
from benchtools.reports.section import Section
from benchtools.station.orders import Answer, Measure, Order, Resume, Stop, Watched

_LATEST_PARTS = 8
_NOT_AGREED = "You did not agree, so the run did not go on. RF is off."


class Line(Protocol):
    """One end of a pipe between processes."""

    def send(self, message: Any, /) -> None: ...

    def recv(self) -> Any: ...

    def close(self) -> None: ...


def work(line: Line) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a run has handlers of its own, and the server ends us
    _Worker(line).serve()


def _point(reading: Reading, live: Live) -> dict[str, object] | None:
    if reading.role != "data" or reading.line == UNREACHED:
        return None
    axis = live.axis_of(reading)
    x = {"level": reading.input_dbm, "frequency": reading.frequency_hz / 1e6, "time": reading.time_s}[axis]
    name = reading.line.replace("im", "IM", reading.line.startswith("im")).replace("_", " ")
    return {
        "chart": [axis, reading.frequency_hz if axis == "level" else None, reading.condition],
        "series": f"{reading.sweep} {reading.spacing_hz if axis == 'level' else ''} {name}",
        "name": name,
        "x": x,
        "y": reading.level_dbm,
        "bound": bool(reading.bound),
    }


class _Worker:
    def __init__(self, line: Line) -> None:
        self._line = line
        self._orders: queue.SimpleQueue[Order | None] = queue.SimpleQueue()
        self._news: queue.SimpleQueue[dict[str, object]] = queue.SimpleQueue()
        self._answer: bool | None = None
        self._stop = ""
        self._is_watched = False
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
        self._tell(question=str(question))
        while self._answer is None:
            self._heed()
            time.sleep(signals.SLICE_S)
        self._tell(question=None)
        return self._answer

    def _outcome(self, order: Order) -> dict[str, object]:
        news: dict[str, object] = {}
        self._answer = None
        try:
            result: RunResult | None = self._resume(order) if isinstance(order, Resume) else self._measure(order)
            error = result and result.error
        except (BenchtoolsError, Interrupted) as failure:
            is_on = isinstance(failure, RfStillOnError)
            result, error = failure.result, _NOT_AGREED if self._answer is False and not is_on else str(failure)
            news |= {"rf": "unknown"} if is_on else {}
        except Exception as failure:
            result, error = None, in_words(failure)
        if result:
            news |= {
                "run": name_in_runs(result.run),
                "verdict": result.verdict,
                "resumable": result.status != "complete",
            }
            notes = [Section(rows=[("Note", note)]) for note in result.notes]
            news |= {"result": fragment([*result.sections(), *notes], result.warnings)}
        if isinstance(order, Measure) and order.lot:
            is_open = self._lot and self._lot[1].folder == order.lot
            news |= {"lot": self._lot_news(self._lot[1]) if self._lot and is_open else None}
        return news | {"error": error}

    def _resume(self, order: Resume) -> RunResult:
        return jobs.go_on(order.run, order.bench, self._attendant(self._ask))

    def _measure(self, order: Measure) -> RunResult:
        job = jobs.prepare_any(order.procedure, order.bench, order.settings)
        if order.lot is None:
            return jobs.start(job, Names(order.dut, order.serial, order.operator), None, self._attendant(self._ask))
        alike = replace(order, serial=None)
        if not (self._lot and self._lot[0] == alike and _same_files(self._lot[3], job)):
            self._lot = None
            self._lot = alike, OpenLot(order.lot, job, order.lot_name, order.dut), Consent(self._ask), job
        return self._lot[1].add(job, order.serial or "", order.operator, self._attendant(self._lot[2].confirm))

    def _attendant(self, confirm: Callable[[str], bool]) -> Attendant:
        live, cue = Live(), ""

        def attach(recording: Recording) -> None:
            nonlocal live, cue
            live, cue = recording.job.kind.live(recording.job.limits.procedure), ""
            self._tell(limit_dbm=live.limit_dbm, simulated=recording.job.is_simulated, chart=None, peak_dbm=None)
            recording.on_rf = lambda is_on: self._tell(rf="on" if is_on else "off")
            recording.asks_when_simulated = True
            recording.before_ending = self._wait_for_a_page

        def progress(reading: Reading, count: int, planned: int) -> None:
            nonlocal cue
            narration = running.narrate(reading)
            cue = narration.cue or cue
            if narration.stage:
                self._tell(stage=narration.stage, cue=cue, done=count, planned=planned, point=_point(reading, live))

        def tell(warning: Finding) -> None:
            nonlocal cue
            self._tell(cue=(cue := warning.message))

        return Attendant(confirm, self._ask, progress, attach, tell)

    @staticmethod
    def _lot_news(lot: OpenLot) -> dict[str, object]:
        section = parts_section(lot.summary)
        latest = replace(section, headline="", table=section.table[::-1][:_LATEST_PARTS])
        return {
            "headline": section.headline,
            "parts": fragment([latest], ()),
            "report": name_in_runs(lot.summary.report),
        }


def _same_files(before: jobs.AnyJob, now: jobs.AnyJob) -> bool:
    """Either may have been edited since the last part, and the agreements were for the old ones."""

    def files_of(job: jobs.AnyJob) -> object:
        if isinstance(job, SequenceJob):
            return job.procedure, [files_of(step.job) for step in job.steps]
        return job.limits.procedure, job.limits.bench

    return files_of(before) == files_of(now)
