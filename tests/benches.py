"""Simulated benches for tests and benchmarks, with a way to look inside them."""

import contextlib
import json
import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock

import numpy as np

import benchtools
from benchtools.api import wiring
from benchtools.config.bench import BenchConfig, BenchFile
from benchtools.errors import Interrupted
from benchtools.simulator.server import Simulation
from benchtools.storage.small_tables import declared_losses

CUBIC = {"model": "polynomial", "gain": 20, "oip3": 35}
TUBE = {"model": "saleh", "gain": 30, "psat": 24, "phase": [1.0472, 1.0]}
SHIPPED_BENCHES = {
    "auto": "sim-sspa",
    "amplifier": "sim-twta",
    "converter": "sim-mixer",
    "corners": "sim-chamber",
    "datasheet": "sim-gain-block",
    "golomb": "sim-multicarrier",
    "jumper": "sim-jumper-1900",
    "modulated": "sim-multicarrier",
    "multicarrier": "sim-multicarrier",
    "play-plan": "sim-multicarrier",
    "second-order": "sim-gain-block",
    "through": "sim-twta",
    "wideband": "sim-sspa",
} | dict.fromkeys(("pim", "residual", "standard", "tap"), "sim-pim")
"""A bench for each shipped procedure."""
TWO_TONE = {"kind": "amplifier", "frequency": "2 GHz", "two_tone": {"start": -20, "stop": -4, "step": 2}}
FULL = TWO_TONE | {"compression": {"start": -30, "stop": 8}, "two_tone": {"start": -30, "stop": 2}}
PIM = {"kind": "pim", "f1": "1930 MHz", "f2": "1990 MHz", "power": 43, "limit": "-150 dBc"}


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + " }"
    return "[" + ", ".join(map(toml, value)) + "]" if isinstance(value, list | tuple) else json.dumps(value)


def write(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{key} = {toml(value)}\n" for key, value in data.items()), encoding="utf-8")
    return path


def bench(dut=CUBIC, sources=("N5182B", "SMB100A"), analyzer="N9020A", pad=30, limits=None, simulator=None, **more):
    return {
        "sources": [{"resource": f"sim:{model}", "loss": 6.5} for model in sources],
        "analyzer": {"resource": f"sim:{analyzer}", "loss": pad},
        "limits": {"dut_input": 10, "analyzer_input": 20} | (limits or {}),
        "visa": {"timeout": 1},
        "simulator": {"dut": dut} | (simulator or {}),
    } | more


NATIVE_DRIVERS = {"8563E": "hp-856x", "8594E": "hp-859x", "tinySA-Ultra": "tinysa-ultra"}


def native_bench(analyzer, dut=CUBIC, pad=30, limits=None, **more):
    """A SynthHD and a receiver, neither of which speaks SCPI."""
    lab = bench(dut, ["SynthHD"] * 2, analyzer, pad, {"analyzer_input": 0} | (limits or {}), **more)
    return lab | {
        "sources": [each | {"driver": "windfreak-synthhd", "path": n} for n, each in enumerate(lab["sources"], 1)],
        "analyzer": lab["analyzer"] | {"driver": NATIVE_DRIVERS[analyzer]},
    }


def pim_bench(parts, residual=-130, sources=("N5181B", "N5181B"), simulator=None, bursts=None, **more):
    own = {"residual": {"im3": residual, "slope": 2.5, "phase_deg": 40}} if residual else {}
    dut = {"model": "power-law", "sources": parts} | ({"bursts": bursts} if bursts else {})
    return (
        bench(dut, sources, "FSW-26", 1, {"dut_input": 50}, own | (simulator or {}))
        | {
            "sources": [{"resource": f"sim:{model}", "loss": -42, "max_level": 5} for model in sources],
            "pim": {"tx": "1930-1990 MHz", "rx": "1850-1910 MHz"} | ({"residual": residual} if residual else {}),
        }
        | more
    )


def table_dut(response):
    """Any envelope response, for the simulator."""
    input_dbm = np.arange(-70, 30, 0.05)
    y = response(10 ** (input_dbm / 20)) + 0j
    rows = np.column_stack([input_dbm, 20 * np.log10(np.abs(y)), np.degrees(np.unwrap(np.angle(y)))])
    return {"model": "table", "table": rows.tolist()}


def simulated(bench_data, real_time=False):
    config = BenchConfig.model_validate(bench_data)
    return Simulation(config, declared_losses(BenchFile(Path(), config)), real_time=real_time)


def reaching(simulation, bench_data):
    """The same bench as another process, or a lab, would reach it."""
    line = {"baud_rate": simulation.baud_rate} if simulation.baud_rate else {}
    at = {name: line | {"resource": resource} for name, resource in simulation.resources.items()}
    controls = {name: each | at[f"control {name}"] for name, each in bench_data.get("controls", {}).items()}
    reached = {key: value for key, value in bench_data.items() if key != "simulator"}
    return (
        reached
        | ({"controls": controls} if controls else {})
        | {
            "sources": [source | at[f"source {n}"] for n, source in enumerate(bench_data["sources"], 1)],
            "analyzer": bench_data["analyzer"] | at["analyzer"],
            "visa": bench_data["visa"] | ({"adapter": simulation.adapter} if simulation.adapter else {}),
        }
    )


@dataclass
class Outcome:
    result: object = None
    error: BaseException | None = None
    simulation: Simulation | None = None
    messages: list = field(default_factory=list)

    @property
    def first(self):
        assert self.error is None, self.error
        return self.result.results[0]

    @property
    def codes(self):
        return {warning.code for warning in self.result.warnings}

    @property
    def world(self):
        return self.simulation.world

    @property
    def rf_was_on(self):
        return self.simulation is not None and self.world.highest_input_dbm > -np.inf


def watch(job, before=None, saboteur=None, report=False):
    """Call `job` and catch the simulation that it starts. `before` may tamper with it first."""
    outcome = Outcome()

    def started(*arguments, **options):
        outcome.simulation = simulation = Simulation(*arguments, **options)

        def listen(name, message):
            outcome.messages.append((name, message))
            return saboteur(simulation, name, message) if saboteur else None

        simulation.saboteur = listen
        if before:
            before(simulation)
        return simulation

    quick = contextlib.nullcontext() if report else mock.patch("benchtools.reports.run_page.run_page", return_value="")
    with mock.patch.object(wiring, "Simulation", started), quick:
        try:
            outcome.result = job()
        except (benchtools.BenchtoolsError, Interrupted) as error:
            outcome.error, outcome.result = error, error.result
    return outcome


def measure(folder, procedure, bench_data, before=None, saboteur=None, report=False, **options):
    folder = Path(folder)
    files = write(folder / "procedure.toml", procedure), write(folder / "bench.toml", bench_data)
    out = folder / f"run{len(list(folder.glob('run*')))}"
    return watch(lambda: benchtools.run(*files, out=out, **options), before, saboteur, report)


def script(folder, bench_data, body, before=None, saboteur=None, report=False, **options):
    """Call `body` with the open bench. Its warnings are in the result."""
    path = write(Path(folder) / "bench.toml", bench_data)
    out = path.with_name(f"run{len(list(path.parent.glob('run*')))}")

    def job():
        with warnings.catch_warnings(action="ignore"), benchtools.open_bench(path, out=out, **options) as held:
            body(held)
        return held.result

    return watch(job, before, saboteur, report)


def inside(folder, procedure, bench_data, body, before=None):
    """Open the bench for a procedure, and call `body` with the engine and the sweeps in place of measuring."""
    with mock.patch("benchtools.engine.corners.measure", body):
        outcome = measure(folder, procedure, bench_data, before)
    assert outcome.error is None, outcome.error
    return outcome


def wait_for_the_watchdog(simulation):
    """Until RF is off and all is quiet. One that is cut short would go on trying a port that the next test may get."""
    last_s = [time.monotonic()]
    simulation.saboteur, deadline_s = lambda *_: last_s.append(time.monotonic()), time.monotonic() + 30
    while (simulation.world.emissions or time.monotonic() < last_s[-1] + 1.5) and time.monotonic() < deadline_s:
        time.sleep(0.01)
