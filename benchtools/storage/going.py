"""The runs that are going on this computer, so that none is resumed meanwhile and the page can show them.

Each holds a lock in the user's data folder, which ends with its process, and leaves a note beside that.
"""

import contextlib
import hashlib
import json
import os
import threading
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import filelock

from benchtools.errors import InputError
from benchtools.files.shipped import data_folder

_PATIENCE_S = 0.5  # whoever only looks holds the lock for a moment
_looking = threading.Lock()


@dataclass(frozen=True)
class Going:
    run: str
    bench: str
    """These two are paths."""
    dut: str | None
    serial: str | None
    process: int


def _lock_of(run: Path) -> Path:
    digest = hashlib.sha256(os.fsencode(os.path.normcase(run.resolve()))).hexdigest()[:16]
    return data_folder() / "going" / f"{digest}.lock"


def _is_held(lock: Path) -> bool:
    """The note of a run that was killed is removed, so that nobody else takes this look for that run."""
    try:
        with _looking, filelock.FileLock(lock, timeout=0):
            _remove(lock.with_suffix(".json"))
            return False
    except filelock.Timeout:
        return True


def _still_going(run: Path) -> InputError:
    return InputError(f"Refused: {run.name} is still going, in another process. Wait for it, or stop it there.")


def check_not_going(run: Path) -> None:
    with contextlib.suppress(OSError):
        if (lock := _lock_of(run)).exists() and _is_held(lock):
            raise _still_going(run)


@contextlib.contextmanager
def going(run: Path, bench: str, dut: str | None, serial: str | None) -> Iterator[None]:
    """Mark a run for as long as the block lasts. A data folder that cannot be written keeps no run from starting."""
    with contextlib.ExitStack() as held:
        try:
            (lock := _lock_of(run)).parent.mkdir(exist_ok=True)
            acquired = filelock.FileLock(lock, timeout=_PATIENCE_S, thread_local=False).acquire()
            held.callback(_remove, lock)
            held.enter_context(acquired)
            held.callback(_remove, lock.with_suffix(".json"))
            note = Going(str(run.resolve()), bench, dut, serial, os.getpid())
            lock.with_suffix(".json").write_text(json.dumps(asdict(note)), encoding="utf-8")
        except filelock.Timeout:
            raise _still_going(run) from None
        except OSError:
            pass
        yield


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def all_going() -> list[Going]:
    """A sequence stands for its steps. What a killed run has left is passed over."""
    found = []
    with contextlib.suppress(OSError):
        for note in (data_folder() / "going").glob("*.json"):
            with contextlib.suppress(OSError, ValueError, TypeError):
                if _is_held(note.with_suffix(".lock")):
                    found.append(Going(**json.loads(note.read_text(encoding="utf-8"))))
    whole = {each.run: each for each in found}
    return [x for x in found if (outer := whole.get(str(Path(x.run).parent))) is None or outer.bench != x.bench]
