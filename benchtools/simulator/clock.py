"""The simulator's clock, on which an hour of bench time passes at once and is still counted."""

import threading
import time


class VirtualClock:
    def __init__(self, also_real: bool = False) -> None:
        """`also_real` adds real time, for clients that wait on their own clock."""
        self._skipped_s = 0.0
        self._began_s = time.monotonic() if also_real else None
        self._lock = threading.Lock()

    def now(self) -> float:
        return self._skipped_s + (0.0 if self._began_s is None else time.monotonic() - self._began_s)

    def sleep(self, seconds: float) -> None:
        with self._lock:
            self._skipped_s += max(seconds, 0.0)
