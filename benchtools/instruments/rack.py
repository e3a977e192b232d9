"""From a bench file to identified instruments, and the lock that keeps two runs off one bench."""

import contextlib
import hashlib
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import filelock

from benchtools.config.bench import BenchConfig, BenchFile, SourceConfig
from benchtools.errors import BenchError, InputError, LinkError
from benchtools.instruments.clock import Clock
from benchtools.instruments.driver import Driver
from benchtools.instruments.profiles import choose_profile, load_profiles
from benchtools.instruments.session import Address, Log, Session, check_address

D = TypeVar("D", bound=Driver[Any])


def addresses(config: BenchConfig) -> dict[str, Address]:
    found = {}
    for name, instrument in config.instruments.items():
        found[name] = Address(instrument.resource, config.visa.library, config.visa.timeout, instrument.baud_rate)
        check_address(name, found[name])
    return found


class Rack:
    """The sessions of a bench. Two paths of one generator share theirs."""

    def __init__(self, bench: BenchFile, clock: Clock, log: Log) -> None:
        self.config = bench.config
        self._profiles = load_profiles(bench.path.parent)
        shared: dict[str, Session] = {}
        self.sessions = {
            name: shared.setdefault(address.resource.lower(), Session(name, address, clock, log))
            for name, address in addresses(bench.config).items()
        }

    def connect(self, name: str, driver: type[D]) -> D:
        session, config = self.sessions[name], self.config.instruments[name]
        try:
            identity = session.query("*IDN?")
        except LinkError:
            identity = session.query("*IDN?")
        kind = driver.__name__.lower()
        file = choose_profile(self._profiles, kind, identity, config.driver, f"{name} ({config.resource})")
        return driver(name, session, identity, file, config.path if isinstance(config, SourceConfig) else 1)

    def close(self) -> None:
        for session in self.sessions.values():
            session.close()


def _instrument_key(resource: str) -> str:
    """One LAN instrument answers on several protocols; on loopback each port is another instrument."""
    kind, *parts = resource.lower().replace("localhost", "127.0.0.1").split("::")
    if kind.startswith("tcpip") and parts and not parts[0].startswith("127."):
        gateway = [part for part in parts[1:2] if part.startswith("gpib")]
        return "::".join([parts[0], *gateway])
    return "::".join([re.sub(r"0$", "", kind), *(part for part in parts if part != "instr")])


@contextlib.contextmanager
def exclusive(config: BenchConfig) -> Iterator[None]:
    """Lock each instrument against other runs on this computer. A lock dies with its process."""
    with contextlib.ExitStack() as held:
        for key, resource in {_instrument_key(i.resource): i.resource for i in config.instruments.values()}.items():
            path = Path(tempfile.gettempdir()) / f"benchtools-{hashlib.sha256(key.encode()).hexdigest()[:16]}.lock"
            try:
                held.enter_context(filelock.FileLock(path, timeout=0, mode=0o666))
            except filelock.Timeout as error:
                raise BenchError(
                    f"Another benchtools run is using {resource}. Wait for it, or stop it with Ctrl-C."
                ) from error
            except OSError as error:
                raise InputError(
                    f"Cannot lock the bench through {path}: {error.strerror}. Remove that file."
                ) from error
        yield
