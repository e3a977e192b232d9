"""A simulated bench as SCPI servers on loopback TCP."""

import contextlib
import select
import socket
import threading
import time
from collections.abc import Callable
from typing import Literal, Self

from benchtools.config.bench import SIMULATED_PREFIX, BenchConfig
from benchtools.config.losses import Loss
from benchtools.errors import InputError
from benchtools.files.toml import validate
from benchtools.simulator import analyzers, generators, meters, scpi
from benchtools.simulator.clock import VirtualClock
from benchtools.simulator.instrument import SERIAL_PREFIX, Instrument
from benchtools.simulator.settings import DutSettings, SimulatorSettings
from benchtools.simulator.world import World

Fault = Literal["timeout", "drop", "garble", "late", "restart", "silent-restart", "dead"]
Saboteur = Callable[[str, str], Fault | None]
"""Sees each instrument's name and message, and says what goes wrong with it."""

_HOST = "127.0.0.1"


class Simulation:
    """Serves a bench file's instruments while it is open."""

    def __init__(
        self,
        bench: BenchConfig,
        losses: dict[str, Loss],
        connected: str = "dut",
        real_time: bool = False,
        first_port: int = 0,
    ) -> None:
        """`connected` is what sits in the DUT's place: `dut`, a `through` or a PIM `standard`."""
        settings = validate(SimulatorSettings, bench.simulator or {}, "[simulator]")
        if connected != "dut":
            sources = (settings.standard,) if connected == "standard" else ()
            settings = settings.model_copy(update={"dut": DutSettings(model="power-law", sources=sources)})
        self.world = World(settings, losses, bench.pim, VirtualClock(real_time))
        self.instruments = _build(bench, self.world)
        self.resources: dict[str, str] = {}
        self.saboteur: Saboteur | None = None
        self.dead: set[Instrument] = set()
        self._first_port = first_port
        self._lock = threading.Lock()
        self._sockets: set[socket.socket] = set()

    def __enter__(self) -> Self:
        addresses: dict[Instrument, str] = {}
        for name, instrument in self.instruments.items():
            if instrument not in addresses:
                port = self._first_port and self._first_port + len(addresses)
                try:
                    listener = socket.create_server((_HOST, port))
                except (OSError, OverflowError) as error:
                    self.__exit__()
                    raise InputError(f"Cannot listen on port {port}: {error}. Choose another --port.") from error
                self._sockets.add(listener)
                addresses[instrument] = f"TCPIP::{_HOST}::{listener.getsockname()[1]}::SOCKET"
                threading.Thread(target=self._accept, args=(listener, name), daemon=True).start()
            self.resources[name] = addresses[instrument]
        return self

    def __exit__(self, *_: object) -> None:
        for open_socket in list(self._sockets):
            with contextlib.suppress(OSError):
                open_socket.shutdown(socket.SHUT_RDWR)
            open_socket.close()

    def now(self) -> float:
        return self.world.clock.now()

    def sleep(self, seconds: float) -> None:
        """The clock of a client in this process. What it has sent is dealt with before its time passes."""
        while True:
            with contextlib.suppress(OSError, ValueError):  # a link that has just closed
                links = [link for link in list(self._sockets) if link.fileno() >= 0]
                if not links or not select.select(links, [], [], 0)[0]:
                    break
            time.sleep(0)
        with self._lock:
            self.world.clock.sleep(seconds)

    def _accept(self, listener: socket.socket, name: str) -> None:
        with contextlib.suppress(OSError):
            while True:
                link, _ = listener.accept()
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._sockets.add(link)
                threading.Thread(target=self._converse, args=(link, name), daemon=True).start()

    def _converse(self, link: socket.socket, name: str) -> None:
        buffer = held = b""
        with link, contextlib.suppress(OSError):
            while link.recv(1, socket.MSG_PEEK):
                with self._lock:
                    buffer += link.recv(1 << 18)
                    answers = []
                    while message := scpi.take_message(buffer):
                        units, buffer = message
                        answers.append(self._answer(name, units))
                for reply, fault in answers:
                    if fault in ("drop", "restart", "dead"):
                        link.shutdown(socket.SHUT_RDWR)
                    elif fault == "late":  # it comes when the client has given up and asked something else
                        held += reply
                    elif reply:
                        link.sendall(held + reply)
                        held = b""
        self._sockets.discard(link)

    def _answer(self, name: str, units: list[tuple[str, bytes]]) -> tuple[bytes, Fault | None]:
        instrument = self.instruments[name]
        self.world.clock.sleep(self.world.settings.message_time)
        fault = self.saboteur(name, ";".join(text for text, _ in units)) if self.saboteur else None
        if fault == "dead" or instrument in self.dead:
            self.dead.add(instrument)
            return b"", "dead"
        if fault in ("restart", "silent-restart"):
            instrument.power_cycle()
        if fault in ("timeout", "restart"):
            return b"", fault
        reply = instrument.handle(units) or b""
        if fault == "garble" and reply:
            cut = int(self.world.rng.integers(len(reply) - 1))
            reply = reply[:cut] + b"\xff?" + reply[cut + 1 :]
        return reply, fault


def _build(bench: BenchConfig, world: World) -> dict[str, Instrument]:
    instruments: dict[str, Instrument] = {}
    for index, (name, config) in enumerate(bench.instruments.items()):
        model, serial = config.resource.removeprefix(SIMULATED_PREFIX), f"{SERIAL_PREFIX}{index + 1}"
        known = {"analyzer": list(analyzers.MODELS), "meter": list(meters.MODELS)}.get(name, list(generators.MODELS))
        if model not in known:
            raise InputError(f"The simulator has no {name} '{model}'. It has: {', '.join(known)}.")
        if name == "analyzer":
            instruments[name] = analyzers.Analyzer(world, model, serial)
        elif name == "meter":
            instruments[name] = meters.Meter(world, model, serial)
        else:
            path = bench.sources[index].path
            before = instruments.get(f"source {index}")
            shared = path == 2 and isinstance(before, generators.Generator) and before.model.paths == 2
            generator = before if shared else generators.Generator(world, model, serial)
            assert isinstance(generator, generators.Generator)
            generator.cabled[min(path, generator.model.paths)] = index
            instruments[name] = generator
    return instruments
