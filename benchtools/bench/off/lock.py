"""The lock that keeps two runs off one instrument, and the note by which `benchtools off` stops its holder."""

import contextlib
import hashlib
import math
import os
import re
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import filelock

from benchtools.errors import BenchError, InputError
from benchtools.instruments import signals
from benchtools.instruments.links.address import Address


def _folder() -> Path:
    """Give a folder that is the same for every user and shell of this computer, as the temporary one is not."""
    if sys.platform == "win32":
        return Path(os.environ.get("PUBLIC") or os.environ.get("ALLUSERSPROFILE") or "C:/ProgramData")
    return Path("/tmp")


def _instrument_key(address: Address) -> str:
    """One LAN instrument answers on several protocols; on loopback each port is another instrument."""
    resource = (address.of_adapter() if address.is_on_adapter else address).resource
    kind, *parts = resource.lower().replace("localhost", "127.0.0.1").split("::")
    if kind.startswith("tcpip") and parts and not parts[0].startswith("127.") and not address.is_serial:
        gateway = [part for part in parts[1:2] if part.startswith("gpib")]
        return "::".join([parts[0], *gateway])
    return "::".join([re.sub(r"^(tcpip|gpib|usb)0$", r"\1", kind), *(part for part in parts if part != "instr")])


def _locks(addresses: Iterable[Address]) -> dict[Path, str]:
    """Give each lock's file, with a resource that it stands for."""
    digests = {hashlib.sha256(_instrument_key(each).encode()).hexdigest()[:16]: each.resource for each in addresses}
    return {_folder() / f"benchtools-{digest}.lock": resource for digest, resource in digests.items()}


def _notes(locks: Iterable[Path]) -> list[bytes]:
    found = []
    for path in locks:
        try:
            found.append(path.with_suffix(".off").read_bytes())
        except OSError:
            found.append(b"")
    return found


@contextlib.contextmanager
def exclusive(addresses: Iterable[Address]) -> Iterator[None]:
    """Lock each instrument against other runs on this computer. A lock dies with its process.

    Within the block, any wait for an instrument raises `BenchError` once `benchtools off` has asked for a stop.
    """
    locks = _locks(addresses)
    before, read_at_s, is_told = _notes(locks), -math.inf, False

    def listen() -> None:
        nonlocal read_at_s, is_told
        if not is_told and time.monotonic() > read_at_s + signals.SLICE_S:
            read_at_s = time.monotonic()
            is_told = any(now and now != then for now, then in zip(_notes(locks), before, strict=True))
        if is_told:
            raise BenchError("The bench was switched off by `benchtools off`, so the run stopped.")

    with contextlib.ExitStack() as held:
        for path, resource in locks.items():
            try:
                held.enter_context(filelock.FileLock(path, timeout=0, mode=0o666))
            except filelock.Timeout as error:
                raise BenchError(
                    f"Another benchtools run is using {resource}. Wait for it, or stop it with `benchtools off`."
                ) from error
            except OSError as error:
                raise InputError(
                    f"Cannot lock the bench through {path}: {error.strerror}. Remove that file."
                ) from error
        with signals.listening(listen):
            yield


def _is_held(path: Path) -> bool:
    try:
        with filelock.FileLock(path, timeout=0, mode=0o666):
            return False
    except OSError:  # filelock's Timeout is one
        return True


def tell_holder(addresses: Iterable[Address]) -> bool:
    """Ask a run that has any of these instruments to stop. Gives whether there is one."""
    held = [path for path in _locks(addresses) if _is_held(path)]
    for note in (path.with_suffix(".off") for path in held):
        with contextlib.suppress(OSError):
            # In a folder that all share, a file that is another user's opens only without O_CREAT.
            flags = os.O_WRONLY | getattr(os, "O_NOFOLLOW", 0) | (0 if note.exists() else os.O_CREAT | os.O_EXCL)
            with os.fdopen(os.open(note, flags, 0o666), "w") as file:
                file.write(os.urandom(8).hex())
            note.chmod(0o666)
    return bool(held)


def wait_until_free(addresses: Iterable[Address], most_s: float) -> bool:
    locks, deadline_s = _locks(addresses), time.monotonic() + most_s
    while any(map(_is_held, locks)):
        if time.monotonic() > deadline_s:
            return False
        time.sleep(signals.SLICE_S)
    return True
