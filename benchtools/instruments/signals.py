"""Every way of being told to stop becomes one `Interrupted`, which cannot cut clean-up short."""

import _thread
import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from benchtools.errors import Interrupted

SLICE_S = 0.05
"""No wait blocks for longer than this at a time, so that a stop is heard."""

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGTSTP", "SIGBREAK")
_DEAF_S = 2.0  # a second signal so soon after the first is impatience, and must not cut the way to clean-up short
_CONSOLE_GRACE_S = 4.5  # Windows ends the process 5 s after its console closes


@dataclass
class _State:
    shields: int = 0
    received: str = ""
    raised_at_s: float | None = None


_state = _State()
_listener: ContextVar[Callable[[], None] | None] = ContextVar("listener", default=None)


def _raise_once() -> None:
    if _state.received and not _state.shields and _state.raised_at_s is None:
        _state.raised_at_s = time.monotonic()
        raise Interrupted(f"Stopped by {_state.received}.")


def _handler(number: int, _: Any) -> None:
    if _state.raised_at_s is not None and not _state.shields and time.monotonic() > _state.raised_at_s + _DEAF_S:
        _state.received, _state.raised_at_s = "", None  # a script has caught the last one, and gone on
    _state.received = _state.received or signal.Signals(number).name.replace("SIGINT", "Ctrl-C")
    _raise_once()


@contextlib.contextmanager
def handled() -> Iterator[None]:
    """Outside the main thread Python allows no handlers, and the watchdog stands alone."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    _state.received, _state.raised_at_s = "", None
    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    numbers = [n for n in numbers if not (n.name == "SIGHUP" and signal.getsignal(n) == signal.SIG_IGN)]  # nohup
    before = {number: signal.signal(number, _handler) for number in numbers}
    try:
        with _console_close():
            yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


@contextlib.contextmanager
def shielded() -> Iterator[None]:
    """A signal waits until the block has ended."""
    _state.shields += 1
    try:
        yield
    finally:
        _state.shields -= 1
    if threading.current_thread() is threading.main_thread():
        _raise_once()


@contextlib.contextmanager
def listening(listener: Callable[[], None]) -> Iterator[None]:
    """For a stop that comes by no signal: `listener` is called during this thread's waits, and raises to end them."""
    before = _listener.get()

    def both() -> None:
        listener()
        if before:
            before()

    _listener.set(both)
    try:
        yield
    finally:
        _listener.set(before)


def heed() -> None:
    """Every wait calls this between its slices."""
    if (listener := _listener.get()) and not _state.shields:
        listener()


@contextlib.contextmanager
def _console_close() -> Iterator[None]:
    if sys.platform == "win32":
        import ctypes

        finished = threading.Event()

        def on_event(event: int) -> bool:
            if event < 2:  # Ctrl-C and Ctrl-Break arrive as signals
                return False
            _thread.interrupt_main()
            finished.wait(_CONSOLE_GRACE_S)
            return True

        callback = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(on_event)
        ctypes.windll.kernel32.SetConsoleCtrlHandler(callback, True)
        try:
            yield
        finally:
            finished.set()
            ctypes.windll.kernel32.SetConsoleCtrlHandler(callback, False)
    else:
        yield
