"""A simulated bench, served on loopback over the link that its settings name."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Self, cast

import numpy as np

from benchtools.config.bench import SIMULATED_PREFIX, BenchConfig
from benchtools.config.controls import CONTROL_PREFIX, ControlConfig
from benchtools.config.losses import Loss
from benchtools.errors import InputError
from benchtools.files.toml import validate
from benchtools.simulator import analyzers, chambers, generators, meters, scpi, supplies, switches
from benchtools.simulator.clock import VirtualClock
from benchtools.simulator.duts import with_its_part
from benchtools.simulator.instrument import SERIAL_PREFIX, Instrument
from benchtools.simulator.left_overs import leave_used
from benchtools.simulator.links.channel import Answer, Channel, Fault
from benchtools.simulator.links.hislip import Hislip
from benchtools.simulator.links.prologix import Prologix
from benchtools.simulator.links.streams import HOST, Plain, Streams
from benchtools.simulator.links.vxi11 import Vxi11
from benchtools.simulator.native import hp, synthhd
from benchtools.simulator.native.tinysa import TinySa
from benchtools.simulator.settings import DutSettings, SimulatorSettings
from benchtools.simulator.world import World

Saboteur = Callable[[str, str], Fault | None]
"""Sees each instrument's name and message, and says what goes wrong with it."""


class Simulation:
    """Serves a bench file's instruments while it is open."""

    def __init__(
        self,
        bench: BenchConfig,
        losses: dict[str, Loss],
        connected: str = "dut",
        real_time: bool = False,
        first_port: int = 0,
        serial: str | None = None,
    ) -> None:
        """`connected` is what sits in the DUT's place: the `dut` of this `serial`, a `through` or a PIM `standard`."""
        settings = with_its_part(validate(SimulatorSettings, bench.simulator or {}, "[simulator]"), serial)
        if connected != "dut":
            sources = (settings.standard,) if connected == "standard" else ()
            # Through a matched line, the sources see the analyzer's path.
            line = DutSettings(
                model="power-law", sources=sources, bias=settings.dut.bias, input_match=settings.analyzer.match
            )
            settings = settings.model_copy(update={"dut": line})
        self.world = World(settings, losses, bench.pim, VirtualClock(real_time))
        self.instruments = _build(bench, self.world)
        if settings.hostile:
            rng = np.random.default_rng([settings.seed, 1])
            for instrument in dict.fromkeys(self.instruments.values()):
                leave_used(instrument, rng)
        self.resources: dict[str, str] = {}
        self.adapter: str | None = None
        self.baud_rate = settings.baud_rate if settings.link == "serial" else None
        self.saboteur: Saboteur | None = None
        self.dead: set[Instrument] = set()
        self.streams = Streams(self.world.clock, settings.baud_rate, settings.paced)
        self._first_port = first_port
        self._bus: dict[int, Channel] = {}

    def __enter__(self) -> Self:
        addresses: dict[Instrument, str] = {}
        for name, instrument in self.instruments.items():
            if instrument not in addresses:
                port = self._first_port and self._first_port + len(addresses)
                try:
                    addresses[instrument] = self._serve(name, port)
                except (OSError, OverflowError) as error:
                    self.__exit__()
                    raise InputError(f"Cannot listen on port {port}: {error}. Choose another --port.") from error
            self.resources[name] = addresses[instrument]
        return self

    def __exit__(self, *_: object) -> None:
        self.streams.close()

    def now(self) -> float:
        return self.world.clock.now()

    def sleep(self, seconds: float) -> None:
        """The clock of a client in this process. What it has sent is dealt with before its time passes."""
        self.streams.wait_until_read()
        with self.streams.lock:
            self.world.clock.sleep(seconds)

    def _serve(self, name: str, port: int) -> str:
        """Gives the instrument's VISA address."""
        settings, instrument, listen = self.world.settings, self.instruments[name], self.streams.listen
        channel = partial(Channel, instrument, partial(self._answer, name))
        link = "serial" if instrument.is_usb else settings.link
        if link == "vxi11":
            return f"TCPIP::{HOST},{listen(port, partial(Vxi11, channel(is_pulled=True)))}::inst0::INSTR"
        if link == "hislip":
            return f"TCPIP::{HOST}::hislip0,{listen(port, partial(Hislip, [], channel))}::INSTR"
        if link == "prologix":
            if self.adapter is None:
                port = listen(port, Prologix(self._bus).connected, takes_one=True)
                self.adapter = f"PRLGX-TCPIP0::{HOST}::{port}::INTFC"
            self._bus[len(self._bus) + 1] = channel(is_pulled=True)
            return f"GPIB0::{len(self._bus)}::INSTR"
        if link == "serial":
            line = Plain(channel(), can_hang_up=False)
            if sys.platform != "win32":
                return f"ASRL{self.streams.terminal(line, instrument.is_usb)}::INSTR"
            # Windows has no pseudo-terminals, so there the line is behind a serial device server.
            return (
                f"TCPIP::{HOST}::{listen(port, lambda: line, takes_one=True, is_serial=not instrument.is_usb)}::SOCKET"
            )
        takes_one = settings.one_connection or instrument.takes_one_connection
        return f"TCPIP::{HOST}::{listen(port, lambda: Plain(channel()), takes_one)}::SOCKET"

    def _answer(self, name: str, units: scpi.Units) -> Answer:
        instrument, clock = self.instruments[name], self.world.clock
        began_s = clock.now()
        clock.sleep(self.world.settings.message_time)
        if self.world.controls:
            self.world.feel_the_controls()
        fault = self.saboteur(name, ";".join(text for text, _ in units)) if self.saboteur else None
        if fault == "dead" or instrument in self.dead:
            self.dead.add(instrument)
            return Answer(b"", "dead")
        if fault in ("restart", "silent-restart"):
            instrument.power_cycle()
        if fault in ("timeout", "restart"):
            return Answer(b"", fault)
        reply = instrument.handle(units) or b""
        if fault == "garble" and len(reply) > 1:
            cut = int(self.world.rng.integers(len(reply) - 1))
            reply = reply[:cut] + b"\xff?" + reply[cut + 1 :]
        return Answer(reply, fault, clock.now() - began_s if self.streams.is_paced else 0.0)


_SOURCES: dict[str, Callable[[World, str, str], generators.Generator | synthhd.SynthHd]] = {
    **dict.fromkeys(generators.MODELS, generators.Generator),
    **dict.fromkeys(synthhd.MODELS, synthhd.SynthHd),
}
_OTHERS: dict[str, dict[str, Callable[[World, str, str], Instrument]]] = {
    "analyzer": {
        **dict.fromkeys(analyzers.MODELS, analyzers.Analyzer),
        **dict.fromkeys(hp.MODELS, hp.Hp),
        "tinySA-Ultra": TinySa,
    },
    "meter": dict.fromkeys(meters.MODELS, meters.Meter),
    "supply": dict.fromkeys(supplies.MODELS, supplies.Supply),
}


def _build(bench: BenchConfig, world: World) -> dict[str, Instrument]:
    instruments: dict[str, Instrument] = {}
    source: generators.Generator | synthhd.SynthHd | None = None
    for index, (name, config) in enumerate(bench.instruments.items()):
        model, serial = config.resource.removeprefix(SIMULATED_PREFIX), f"{SERIAL_PREFIX}{index + 1}"
        if isinstance(config, ControlConfig):
            alike = (
                instruments[x]
                for x, each in bench.instruments.items()
                if x in instruments and each.resource == config.resource
            )
            instruments[name] = _control(
                world, name.removeprefix(CONTROL_PREFIX), config, serial, next(alike, None), index
            )
            continue
        if model not in (known := _OTHERS.get(name, _SOURCES)):
            raise InputError(f"The simulator has no {name} '{model}'. It has: {', '.join(known)}.")
        if name in _OTHERS:
            instruments[name] = _OTHERS[name][model](world, model, serial)
            continue
        path = bench.sources[index].path
        if not (source and path == source.paths == 2):
            source = _SOURCES[model](world, model, serial)
        source.cabled[min(path, source.paths)] = index
        instruments[name] = source
    return instruments


def _control(
    world: World, name: str, config: ControlConfig, serial: str, alike: Instrument | None, index: int
) -> Instrument:
    """A supply or a box of switches is the same one as an earlier instrument of its model, and so is a second path."""
    model = config.resource.removeprefix(SIMULATED_PREFIX)
    known = _SOURCES if config.is_lo else switches.MODELS if config.paths else chambers.MODELS | supplies.MODELS
    if model not in known:
        raise InputError(f"The simulator has no '{model}' for controls.{name}. It has: {', '.join(known)}.")
    if config.is_lo:
        is_shared = isinstance(alike, generators.Generator | synthhd.SynthHd) and config.path == alike.paths == 2
        generator = cast(generators.Generator, alike) if is_shared else _SOURCES[model](world, model, serial)
        generator.cabled[min(config.path, generator.paths)] = index
        world.lo_names[index] = name
        return generator
    if config.paths:
        box = alike if isinstance(alike, switches.SwitchBox) else switches.MODELS[model](world, model, serial)
        box.cable(name, config.channel, {each.position: path for path, each in config.paths.items()})
        return box
    if model in chambers.MODELS:
        return chambers.MODELS[model](world, name, serial)
    supply = alike if isinstance(alike, supplies.Supply) else supplies.Supply(world, model, serial)
    supply.cable(name, config.channel, config.limits if config.max else None)
    return supply
