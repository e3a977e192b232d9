"""One VISA connection, which never lets a late reply answer the next query."""

import contextlib
import socket
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyvisa

from benchtools.errors import InputError, LinkError
from benchtools.instruments.clock import Clock

Log = Callable[[str, str, str], None]
"""Takes the instrument's name, a direction (`>`, `<` or `!`) and the text."""

_SLOWEST_BYTES_PER_S = 1e5
_BACK_ENDS = {
    "USB": 'install the usb extra (pip install ".[usb]" in the benchtools folder)',
    "ASRL": 'install the serial extra (pip install ".[serial]" in the benchtools folder)',
    "GPIB": 'install the adapter\'s driver and the gpib extra (pip install ".[gpib]" in the benchtools folder)',
}
_VENDOR = 'or use a vendor\'s VISA with library = "@ivi" under [visa] in the bench file'


@dataclass(frozen=True)
class Address:
    resource: str
    library: str = "@py"
    timeout_s: float = 3.0
    baud_rate: int | None = None


class Session:
    """Opens when first used. An exchange that does not finish, for any reason, costs the connection."""

    def __init__(self, name: str, address: Address, clock: Clock, log: Log) -> None:
        self.name = name
        self.address = address
        self.clock = clock
        self.pause_s = 0.0
        self.in_step = False
        self.is_suspect = True
        """The instrument may be dead: it failed us, or was being waited for. An unfetched reply is no such sign."""
        self._log = log
        self._link: Any = None
        self._timeout_s = 0.0

    def __str__(self) -> str:
        return f"{self.name} ({self.address.resource})"

    def write(self, message: str, block: bytes | None = None) -> None:
        self._send(message, block, None)
        self._pause()
        self.in_step = True

    def query(self, message: str, timeout_s: float | None = None) -> str:
        return self.ask(message, timeout_s)()

    def ask(self, message: str, timeout_s: float | None = None) -> Callable[[], str]:
        """Send a query, and give the function that waits for its reply. Other sessions may be used meanwhile."""
        self._send(message, None, timeout_s or self.address.timeout_s)
        return partial(self._receive, message)

    def garbled(self, message: str, reply: str) -> LinkError:
        self.in_step = False
        return LinkError(f"{self} answered '{message}' with {reply[:60]!r}, which makes no sense.")

    def close(self) -> None:
        link, self._link, self.in_step = self._link, None, False
        if link is not None:
            with contextlib.suppress(Exception):
                link.close()

    def _send(self, message: str, block: bytes | None, timeout_s: float | None) -> None:
        self.is_suspect = True
        if not self.in_step:
            self._open()
        self.in_step = False
        data = message.encode("ascii")
        if block is not None:
            data += f"#{len(str(len(block)))}{len(block)}".encode() + block
            message += f"<{len(block)} bytes>"
        self._log(self.name, ">", message)
        try:
            self._set_timeout(timeout_s or self.address.timeout_s + len(data) / _SLOWEST_BYTES_PER_S)
            self._link.write_raw(data + b"\n")
        except Exception as error:  # each back end has its own: RuntimeError from HiSLIP, ValueError from USB
            raise self._failure(message, error) from error
        self.is_suspect = False

    def _receive(self, message: str) -> str:
        self.is_suspect = True
        try:
            reply: str = self._link.read_raw().decode("latin-1").strip()
        except Exception as error:
            raise self._failure(message, error) from error
        self._log(self.name, "<", reply)
        self._pause()
        if not (reply and reply.isascii() and reply.isprintable()):
            raise self.garbled(message, reply)
        self.in_step, self.is_suspect = True, False
        return reply

    def _pause(self) -> None:
        if self.pause_s:
            self.clock.sleep(self.pause_s)

    def _failure(self, message: str, error: Exception) -> LinkError:
        self._log(self.name, "!", str(error))
        self._pause()
        if isinstance(error, ConnectionRefusedError):
            return self._unreachable("nothing listens there")
        timed_out = getattr(error, "error_code", None) == pyvisa.constants.StatusCode.error_timeout
        cause = f"did not answer within {self._timeout_s:.3g} s" if timed_out else f"lost its link ({error})"
        return LinkError(f"{self} {cause}, at '{message[:60]}'. Check its power and its cable.")

    def _set_timeout(self, timeout_s: float) -> None:
        if timeout_s != self._timeout_s:
            self._link.timeout, self._timeout_s = 1000 * timeout_s, timeout_s

    def _open(self) -> None:
        reopening = self._link is not None
        self.close()
        address = self.address
        try:
            # One manager is shared by the whole process, so it is never closed here.
            manager = pyvisa.ResourceManager(address.library)
        except Exception as error:
            raise InputError(
                f"The VISA library '{address.library}' cannot be loaded: {str(error).strip()} "
                'Install it, or set library = "@py" under [visa] in the bench file.'
            ) from error
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                link: Any = manager.open_resource(address.resource, open_timeout=int(1000 * address.timeout_s))
            self._link, self._timeout_s = link, 0.0
            link.read_termination = "\n"
            if address.baud_rate:
                link.baud_rate = address.baud_rate
        except Exception as error:  # pyvisa-py raises bare Exception and ValueError too
            raise self._open_failure(error) from error
        if address.resource.upper().endswith("SOCKET"):
            # Without this a write and then a query take 44 ms. The VISA attribute for it is broken
            # in pyvisa-py, so go to its private socket; vendors' libraries have it on already.
            with contextlib.suppress(AttributeError, KeyError, OSError):
                link.visalib.sessions[link.session].interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        elif reopening:
            # A device clear drops a pending reply. On a socket it would hang if the peer had gone.
            with contextlib.suppress(Exception):
                link.clear()

    def _open_failure(self, error: Exception) -> LinkError:
        cause = " ".join(str(error).split())
        for prefix, fix in _BACK_ENDS.items():
            lacking = "install" in cause.lower() or "backend" in cause.lower()
            if lacking and self.address.resource.upper().startswith(prefix):
                return LinkError(f"{self} needs a {prefix} back end, and there is none: {fix}, {_VENDOR}.")
        return self._unreachable(cause)

    def _unreachable(self, cause: str) -> LinkError:
        return LinkError(f"Cannot reach {self}: {cause}. Check the address, and that the instrument is on.")


def check_address(name: str, address: Address) -> None:
    """Refuse what is no VISA address, without opening anything. A vendor's library also takes aliases."""
    if address.library != "@py":
        return
    try:
        pyvisa.rname.parse_resource_name(address.resource)
    except pyvisa.rname.InvalidResourceName as error:
        raise InputError(
            f"{name}: '{address.resource}' is not a VISA address. Write it as "
            "TCPIP::host::5025::SOCKET, TCPIP::host::INSTR, USB0::...::INSTR or GPIB0::19::INSTR."
        ) from error
