"""Holding the instruments for one run, and leaving them with RF off however it ends."""

import contextlib
from collections.abc import Callable

from benchtools.bench.consent import Notices
from benchtools.bench.off import leaving
from benchtools.bench.off.lock import exclusive
from benchtools.bench.off.watchdog import Watchdog
from benchtools.findings import weakened
from benchtools.instruments import signals
from benchtools.instruments.rack import Rack


class Shutdown:
    def __init__(self, rack: Rack, notices: Notices) -> None:
        self._rack, self._notices = rack, notices
        self._held = contextlib.ExitStack()
        self._watchdog: Watchdog | None = None

    def guard(self) -> None:
        """For instruments that outlive this process: lock them against other runs, and start a watchdog."""
        self._held.enter_context(exclusive(session.address for session in self._rack.sessions.values()))
        self._watchdog = Watchdog()

    def arm(self) -> None:
        """Give the watchdog its orders. Call it again whenever there may be more to put back."""
        if self._watchdog:
            restoring = [(each.session, each.restoring) for each in reversed(self._rack.connected)]
            self._watchdog.arm([source.switch for source in self._rack.sources], restoring)

    def check_watchdog(self) -> None:
        if self._watchdog and not self._watchdog.is_alive:
            self._notices.note(
                [weakened("The watchdog process has ended, so RF would stay on if this one were killed.")]
            )

    def close(self, switch_off: Callable[[], None]) -> None:
        """RF off, then the instruments put back. Every step is tried even if one fails; a second call is harmless."""
        with signals.shielded(), self._held:
            self._held.callback(self._rack.close)
            instruments, watchdog, is_off = self._rack.connected, self._watchdog, False
            try:
                switch_off()
                is_off = True
                self._notices.note(finding for each in instruments for finding in leaving.cleared(each))
                self._notices.note(leaving.hand_back(instruments))
            finally:
                self._rack.forget_all()
                self._watchdog = None
                if watchdog:
                    watchdog.dismiss(is_off)
