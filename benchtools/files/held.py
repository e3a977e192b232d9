"""Files that another program has open. On Windows that keeps us from writing them, mostly for a moment only."""

import errno
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

PATIENCE_S = 3.0
_PAUSE_S = 0.05


def is_held(error: OSError) -> bool:
    """Windows reports a sharing or a lock violation as a denial of access."""
    return isinstance(error, PermissionError) or error.errno == errno.EBUSY


def patiently(action: Callable[[], T], patience_s: float = PATIENCE_S) -> T:
    deadline_s = time.monotonic() + patience_s
    while True:
        try:
            return action()
        except OSError as error:
            if not is_held(error) or time.monotonic() >= deadline_s:
                raise
        time.sleep(_PAUSE_S)


def trouble(error: OSError, path: Path | None = None) -> str:
    """Give the file, the likely cause and the fix."""
    name = path or error.filename or "a file"
    if is_held(error):
        return f"{name} is open in another program, such as Excel or a backup tool, or is read-only. Close it there"
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    return f"Cannot write {name}: {error.strerror}. {'Free some space' if is_full else 'Check the disk or the network'}"
