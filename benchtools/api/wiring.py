"""Connects a bench file to real instruments, or starts the simulated ones that it names."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from benchtools.config.bench import BenchFile
from benchtools.config.controls import CONTROL_PREFIX
from benchtools.errors import InputError
from benchtools.instruments.clock import Clock, RealClock
from benchtools.instruments.rack import StandIns
from benchtools.simulator.instrument import SERIAL_PREFIX
from benchtools.simulator.server import Simulation
from benchtools.storage.small_tables import declared_losses


@dataclass(frozen=True)
class Wiring:
    bench: BenchFile
    """With addresses that VISA can open."""
    clock: Clock
    is_own_simulation: bool
    """It ends with this process, so it needs no lock and no watchdog, and nobody need confirm its power."""
    stand_ins: StandIns | None = None


def agreeing(yes: bool | Callable[[str], bool]) -> Callable[[str], bool]:
    """Give what the user's `yes` makes of a question. Nothing but True, or a function's word, agrees."""
    return yes if callable(yes) else lambda _: yes in (True,)


def is_simulated(identity: str) -> bool:
    return SERIAL_PREFIX in identity


def _addressed(bench: BenchFile, simulation: Simulation) -> BenchFile:
    config = bench.config
    moved = {
        name: each.model_copy(update={"resource": simulation.resources[name], "baud_rate": simulation.baud_rate})
        for name, each in config.instruments.items()
    }
    sources = tuple(each for name, each in moved.items() if name.startswith("source"))
    controls = {name: moved[CONTROL_PREFIX + name] for name in config.controls or ()} or None
    others = {name: each for name, each in moved.items() if not name.startswith(("source", CONTROL_PREFIX))}
    update = others | {"sources": sources, "controls": controls, "simulator": None}
    visa = config.visa.model_copy(update={"adapter": simulation.adapter})
    return replace(bench, config=config.model_copy(update=update | {"visa": visa}))


@contextlib.contextmanager
def wired(bench: BenchFile, connected: str = "dut", serial: str | None = None) -> Iterator[Wiring]:
    """`connected` is what a simulated bench has in the DUT's place, and `serial` is that part's."""
    if bench.config.simulator is None:
        yield Wiring(bench, RealClock(), False)
        return
    with Simulation(bench.config, declared_losses(bench), connected, serial=serial) as simulation:
        yield Wiring(_addressed(bench, simulation), simulation, True)


@contextlib.contextmanager
def served(bench: BenchFile, first_port: int, connected: str) -> Iterator[BenchFile]:
    """For clients in other processes. Gives the bench as they reach it."""
    if bench.config.simulator is None:
        raise InputError(f"{bench.path.name} is a real bench. Give one with a [simulator] table, such as sim-twta.")
    with Simulation(
        bench.config, declared_losses(bench), connected, real_time=True, first_port=first_port
    ) as simulation:
        yield _addressed(bench, simulation)
