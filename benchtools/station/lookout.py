"""What changes on disk while the page is open: runs from a terminal, the lot, and the figures of the run that is going.

It is looked at in the server's process, so that no analysis holds a measurement up.
"""

import contextlib
import threading
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from benchtools.api import browsing
from benchtools.api.watching import charts_of
from benchtools.errors import BenchtoolsError, in_words
from benchtools.findings import INTERNAL, to_json
from benchtools.station import assignment
from benchtools.station.asking import Place
from benchtools.storage.going import all_going
from benchtools.storage.lot import RECORD
from benchtools.storage.runs import RUNS

_TICK_S = 0.25
_REST = 3  # times as long as an analysis took, so that most of a core is left to the browser


@dataclass(frozen=True)
class Other:
    """A run that this page did not start, on a bench that it offers."""

    bench: str
    dut: str | None
    serial: str | None
    simulated: bool
    path: Path = field(metadata=INTERNAL)


def others_on(place: Place, bench: Path | None = None) -> list[Other]:
    going = [each for each in all_going() if each.process != place.desk.worker_id]
    offered = place.benches() if going else {}
    paths = ((each, browsing.among(each.bench, offered, "configs")) for each in going)
    found = [Other(path.stem, x.dut, x.serial, offered[path.stem].is_simulated, path) for x, path in paths if path]
    return [each for each in found if bench is None or each.bench == bench.stem]


def _modified(path: Path) -> tuple[int, int] | None:
    with contextlib.suppress(OSError):
        return (found := path.stat()).st_mtime_ns, found.st_size
    return None


class _Lookout:
    def __init__(self, place: Place) -> None:
        self._place = place
        self._others: list[Other] = []
        self._lot_seen: object = None
        self._run_seen: object = None
        self._due_s = 0.0

    def look(self) -> None:
        for each in (self._at_others, self._at_the_lot, self._at_the_run):
            try:
                each()
            except (BenchtoolsError, OSError):  # a file that is being written is read the next time
                continue
            except Exception as error:  # the page would show an old yield for good, if this thread ended
                warnings.warn(in_words(error), stacklevel=1)

    def _at_others(self) -> None:
        if (others := others_on(self._place)) != self._others:
            self._others = others
            self._place.desk.update(others=to_json(others))

    def _at_the_lot(self) -> None:
        if self._place.desk.is_testing_a_part:  # until its test ends, the lot counts that part as inconclusive
            return
        lot = assignment.read_assignment().lot
        if (seen := (_modified(assignment.FILE), lot and _modified(RUNS / lot / RECORD))) != self._lot_seen:
            self._lot_seen = seen if self._place.desk.renew_station(assignment.station_state) else None

    def _at_the_run(self) -> None:
        if (seen := self._place.desk.being_read) == self._run_seen or not seen:
            return
        if seen.place and time.monotonic() < self._due_s:  # once the run has ended, its whole curve is due at once
            return
        began_s = time.monotonic()
        charts = to_json(charts_of(seen.folder, seen.place))
        self._run_seen, self._due_s = seen, time.monotonic() + _REST * (time.monotonic() - began_s)
        self._place.desk.show_figures(seen, charts)


@contextlib.contextmanager
def looking_out(place: Place) -> Iterator[None]:
    """The first look is taken at once, so that no page is ever told of no lot while one is chosen."""
    lookout, is_over = _Lookout(place), threading.Event()

    def keep_looking() -> None:
        while not is_over.wait(_TICK_S):
            lookout.look()

    lookout.look()
    threading.Thread(target=keep_looking, daemon=True).start()
    try:
        yield
    finally:
        is_over.set()
