"""The one run that may be going: its state for every page, and the rule that somebody must be watching."""

import contextlib
import itertools
import multiprocessing
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchtools.errors import InputError
from benchtools.findings import to_json
from benchtools.station.orders import Answer, BeingRead, Measure, Order, Stop, Watched
from benchtools.station.worker import Line, work

UNWATCHED_S = 1.4
"""A run that no page has watched for this long is stopped, unless it was started as unattended.

That leaves a page the time to reload, and RF is still off within 2 s.
"""

MOST_POINTS = 1500
LOT_CHANGED = "The lot has been changed meanwhile. Check its name, and scan again."

_TICK_S = 0.1
_FRESH: dict[str, Any] = {
    **dict.fromkeys(("question", "error", "result", "run", "verdict", "reason", "advice", "steps")),
    **dict.fromkeys(("limit", "peak", "chart", "left_s", "figures", "decided")),
    **dict.fromkeys(("resumable", "stopping", "simulated", "is_prompt"), False),
    **{"stage": "connecting", "cue": "", "done": 0, "planned": 0, "unit": "dBm"},
}
"""The state of a run as it begins. `State` in static/state.js says what each key means."""
_AT_FIRST: dict[str, Any] = {
    **dict.fromkeys(("about", "view", "station", "search")),
    **{"number": 0, "running": False, "unattended": False, "rf": "unchecked", "unconfirmed": [], "others": []},
}
_LARGE = ("result", "figures", "station")
"""A page is told these only when they have changed."""
_LOST = "The measuring process ended. Its watchdog turns RF off; press Stop to make sure. The readings are kept."


@dataclass
class Viewer:
    """How far one page has been told."""

    wake: Callable[[], None]
    version: int = -1
    chart: int = -1
    points: int = 0
    large: dict[str, object] = field(default_factory=dict)


def _about(order: Order) -> dict[str, object]:
    """Give what a run and its result are named by."""
    names = {key: getattr(order, key, None) for key in ("dut", "serial")}
    return names | {
        "bench": order.bench.stem,
        "procedure": getattr(order, "procedure", Path("check")).stem,
        "started": time.strftime("%Y-%m-%d %H:%M:%S"),
        "earlier": to_json(getattr(order, "earlier", ())),
    }


class Desk:
    """Its methods may be called from any thread, and none of them waits for a page."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._state: dict[str, Any] = _FRESH | _AT_FIRST
        self.being_read: BeingRead | None = None
        self.lots_chosen = 0
        """How often a lot has been chosen."""
        self._points: deque[dict[str, Any]] = deque(maxlen=MOST_POINTS)
        self._version = self._chart = self._count = 0
        self._viewers: list[Viewer] = []
        self._bench: Path | None = None
        self._unconfirmed: set[Path] = set()
        self.stops = 0
        """How often Stop has been pressed."""
        self._watched_s, self._is_closed = time.monotonic(), False
        self._line = self._start_worker()
        threading.Thread(target=self._watch, daemon=True).start()

    def _start_worker(self) -> Line:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        self._process = context.Process(target=work, args=(theirs,), name="benchtools-measuring")
        self._process.start()
        theirs.close()
        threading.Thread(target=self._listen, args=(ours,), daemon=True).start()
        return ours

    def _listen(self, line: Line) -> None:
        with contextlib.suppress(EOFError, OSError):
            while True:
                self._hear(line.recv())
        with self._lock:
            if self.is_running and line is self._line:
                self._hear({"running": False, "question": None, "rf": "unknown", "error": _LOST})

    def _hear(self, news: dict[str, Any]) -> None:
        with self._lock:
            if self._bench and "rf" in news:
                self._set_rf(self._bench, news.pop("rf"))
            self.being_read = news.pop("being_read", self.being_read)
            self.update(**news)

    @property
    def worker_id(self) -> int | None:
        return self._process.pid

    def show_figures(self, of: BeingRead, charts: object) -> None:
        """Those of a run that another has since replaced are dropped."""
        with self._lock:
            if self.being_read and self.being_read.folder == of.folder:
                self.update(figures=charts)

    def check_lot_may_change(self) -> None:
        if self.is_testing_a_part:
            raise InputError("The lot cannot be changed while a part is being tested.")

    @contextlib.contextmanager
    def between_parts(self) -> Iterator[None]:
        """No part's test begins within the block."""
        with self._lock:
            self.check_lot_may_change()
            yield

    def change_station(self, station: dict[str, Any]) -> None:
        """The last verdict goes with the lot that it belongs to."""
        with self._lock:
            self.lots_chosen += 1
            if self._state["view"] == "station" and not self.is_running:
                self._new_chart(None)
                self.being_read = None
                self._state |= _FRESH | {"about": None, "view": None}
            self.update(station=station)

    def renew_station(self, read: Callable[[], dict[str, Any]]) -> bool:
        """Gives whether the lot was read and is shown. What was read as another lot or a part came is dropped."""
        chosen, station = self.lots_chosen, read()
        with self._lock:
            if chosen != self.lots_chosen or self.is_testing_a_part:
                return False
            if station != self._state["station"]:
                self.update(station=station)
            return not station["problem"]

    def _set_rf(self, bench: Path, rf: str) -> None:
        """A bench that could not be confirmed off stays so, whatever is done on another."""
        self._unconfirmed = self._unconfirmed | {bench} if rf == "unknown" else self._unconfirmed - {bench}
        self._state["rf"] = "unknown" if self._unconfirmed and rf != "on" else rf
        self._state["unconfirmed"] = sorted(each.stem for each in self._unconfirmed)

    def benches_to_turn_off(self) -> set[Path]:
        return self._unconfirmed or ({self._bench} if self._bench else set())

    def turned_off(self, bench: Path, is_confirmed: bool) -> None:
        """Between runs. Once another has begun, that run tells what RF does."""
        with self._lock:
            if not (self.is_running and is_confirmed):
                self._set_rf(bench, "off" if is_confirmed else "unknown")
                self.update()

    def _watch(self) -> None:
        while not self._is_closed:
            time.sleep(_TICK_S)
            with self._lock:
                if self._viewers or not self.is_running or self._state["unattended"]:
                    self._watched_s = time.monotonic()
                elif time.monotonic() > self._watched_s + UNWATCHED_S and not self._state["stopping"]:
                    self.stop(f"Stopped, because no page had been open for {UNWATCHED_S:g} s.")

    @property
    def is_running(self) -> bool:
        return bool(self._state["running"])

    @property
    def is_testing_a_part(self) -> bool:
        return self.is_running and self._state["view"] == "station"

    def update(self, points: Sequence[dict[str, Any]] = (), **news: Any) -> None:
        with self._lock:
            if "chart" in news:  # one step's points must not be shown in the next one's unit
                self._new_chart(news["chart"])
            self._state |= news
            for point in points:
                if (chart := point.pop("chart")) != self._state["chart"]:
                    self._new_chart(chart)
                self._points.append(point)
                self._count += 1
            self._version += 1
            for viewer in self._viewers:
                viewer.wake()

    def _new_chart(self, chart: object) -> None:
        self._points.clear()
        self._state["chart"], self._chart, self._count = chart, self._chart + 1, 0

    def start(self, order: Order, view: str, unattended: bool, stops: int) -> None:
        """`view` names the part of the page that shows it. `stops` is that count when the order was asked for."""
        with self._lock:
            if stops != self.stops:
                raise InputError("Stop was pressed, so the run was not started.")
            if self.is_running:
                raise InputError("A run is going already, and there is only one at a time. Wait for it, or press Stop.")
            if isinstance(order, Measure) and order.lot and order.lots_chosen != self.lots_chosen:
                raise InputError(LOT_CHANGED)
            if not self._process.is_alive():
                self._line = self._start_worker()
            self._watched_s, self._bench, self.being_read = time.monotonic(), order.bench, None
            self._line.send(order)
            number = self._state["number"] + 1
            self.update(**_FRESH, number=number, running=True, view=view, unattended=unattended, about=_about(order))
            self._tell_if_watched()

    def _tell_if_watched(self) -> None:
        if self.is_running:
            self._send(Watched(bool(self._viewers) or self._state["unattended"]))

    def stop(self, cause: str) -> bool:
        """Gives whether there was a run to stop."""
        with self._lock:
            self.stops += 1
            if was_running := self.is_running:
                self._send(Stop(cause))
                self.update(stopping=True)
            return was_running

    def answer(self, number: int, question: str, agrees: bool) -> None:
        """An answer counts only for the question that was shown, in the run that asked it."""
        with self._lock:
            if (number, question) != (self._state["number"], self._state["question"]):
                raise InputError("That question is no longer open.")
            self._send(Answer(agrees))
            self.update(question=None)

    def _send(self, message: object) -> None:
        with contextlib.suppress(OSError):  # the process has gone, and `_listen` says so
            self._line.send(message)

    @contextlib.contextmanager
    def watched_by(self, viewer: Viewer) -> Iterator[None]:
        with self._lock:
            self._viewers.append(viewer)
            self._tell_if_watched()
        try:
            yield
        finally:
            with self._lock:
                self._viewers = [each for each in self._viewers if each is not viewer]
                self._tell_if_watched()

    def news_for(self, viewer: Viewer) -> dict[str, Any] | None:
        """Give the state, and the points that this page lacks.

        A slow page gets fewer messages, and nothing piles up.
        """
        with self._lock:
            if viewer.version == self._version:
                return None
            is_new = viewer.chart != self._chart
            lacking = self._count - (0 if is_new else viewer.points)
            points = list(itertools.islice(self._points, max(len(self._points) - lacking, 0), None))
            viewer.version, viewer.chart, viewer.points = self._version, self._chart, self._count
            known = {key for key in _LARGE if key in viewer.large and viewer.large[key] is self._state[key]}
            viewer.large = {key: self._state[key] for key in _LARGE}
            state = {key: value for key, value in self._state.items() if key not in known}
            return {"state": state, "points": points, "clear": is_new, "most_points": MOST_POINTS}

    def close(self) -> None:
        """Stop any run, and wait until RF is off and its folder is written."""
        with self._lock:
            self._is_closed = True
            self._send(None)
        while self._process.is_alive():
            with contextlib.suppress(KeyboardInterrupt):
                self._process.join(_TICK_S)
