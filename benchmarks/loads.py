"""Amplifiers with memory, and modulated loads."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import benchtools
from benchmarks.timing import best_s
from tests import signal_truth, witnesses
from tests.benches import FULL, TUBE, bench, measure, table_dut
from tests.campaigns import SHAPES
from tests.memory_campaigns import FOR_THE_LOAD, ONE_SPACING, aclr_trial, memory_trial, true_noise_point
from tests.time_domain import pass_through

STEPPED = FULL | {
    "compression": {"start": -45, "stop": 9},
    "two_tone": {"start": -45, "stop": 3},
    "dut": {"memoryless": True},
}
UNSEEN_SEEDS = range(300, 400)
"""None of these was looked at while the method and its intervals were chosen."""


def _listed(values):
    return ", ".join(f"{each:+.2f}" for each in values)


def memory(folder):
    joint, single = (
        [memory_trial(folder, seed, procedure) for seed in UNSEEN_SEEDS] for procedure in (FOR_THE_LOAD, ONE_SPACING)
    )
    for name, trials in (("with load_bandwidth", joint), ("one spacing", single)):
        errors_db = np.array([each.errors_db for each in trials])
        yield (
            name,
            f"{100 * np.mean(np.abs(errors_db) <= 0.3):.1f}% within 0.3 dB; RMS {np.sqrt(np.mean(errors_db**2)):.2f};"
            f" from {errors_db.min():.2f} to {errors_db.max():+.2f} (too bold);"
            f" {100 * np.mean([each.inside for each in trials]):.1f}% inside the interval, whose median is"
            f" ±{np.median([each.half_widths_db for each in trials]):.2f}",
        )
    ratios = [ours.time_s / other.time_s for ours, other in zip(joint, single, strict=True)]
    yield (
        "bench time over one spacing's",
        f"{np.median(ratios):.2f} in the median; the highest three are {_listed(sorted(ratios)[-3:])}",
    )
    for name in ("ofdm", "qpsk"):
        sides = np.array([aclr_trial(seed, each.run, name) for seed, each in zip(UNSEEN_SEEDS, joint, strict=True)])
        for side, (errors_db, inside) in zip(("worse", "better"), sides.transpose(1, 2, 0), strict=True):
            yield (
                f"the {side} side's ACLR with {name}",
                f"RMS {np.sqrt(np.mean(errors_db**2)):.2f} dB, from {errors_db.min():.2f} to {errors_db.max():+.2f};"
                f" {inside.sum():.0f} inside the interval",
            )


def circuit(folder):
    for network in witnesses.NETWORKS:
        run = witnesses.circuit_run(folder / network, network)
        for input_dbm in (0, 4, 7):
            truth = witnesses.circuit_truth(folder, network, input_dbm, draws=6)
            errors_db = witnesses.circuit_errors_db(run, *truth)
            yield (
                f"{network}, C/I {truth[1]:.1f} dB",
                f"centre, whole band, lower and upper ACLR: {_listed(errors_db)} dB",
            )


def opendpd(folder):
    if not (checkout := os.environ.get("BENCHTOOLS_OPENDPD")):
        yield "skipped", "set BENCHTOOLS_OPENDPD to a checkout of lab-emi/OpenDPD"
        return
    for data in sorted(Path(checkout, "datasets").glob("?PA_*")):
        measured, ours = witnesses.opendpd_figures(folder / data.name, data)
        pairs = zip(measured, (ours.worst_ci_db, ours.aclr_lower_db, ours.aclr_upper_db), strict=True)
        halves = f"±{np.ptp(ours.worst_ci_db_interval) / 2:.2f} and ±{np.ptp(ours.aclr_db_interval) / 2:.2f}"
        yield (
            data.name,
            "C/I, lower, upper (measured; ours): " + ", ".join(f"{a:.2f}; {b:.2f}" for a, b in pairs) + f"; {halves}",
        )


def signals(folder):
    limits = (("aclr", 30), ("aclr", 45), ("regrowth", 30), ("evm", 26))
    errors_db = {limit: [] for limit in limits}
    for shape in SHAPES.values():

        def response(r, shape=shape):
            return 10 * shape(r)

        run = measure(folder, STEPPED, bench(table_dut(response))).result
        for name in signal_truth.SIGNALS:
            for limit in limits:
                advice = benchtools.backoff(run=run, signal=name, **signal_truth.as_limit(*limit))
                error_db = signal_truth.level_error_db(
                    lambda x: pass_through(response, x), name, advice, *limit, 1 << 17
                )
                errors_db[limit].append(abs(error_db))
    for (key, limit_db), found in errors_db.items():
        yield (
            f"{key} {limit_db} dB",
            f"{sum(each <= 0.1 for each in found)} of {len(found)} within 0.1 dB; worst {max(found):.3f}",
        )


def modulated(folder):
    run, differences_db, inside = measure(folder, STEPPED, bench(TUBE)).result.run, [], []
    for seed, name in enumerate(signal_truth.SIGNALS):
        procedure = {
            "kind": "modulated",
            "frequency": "2 GHz",
            "signal": name,
            "symbol_rate": "1 MHz",
            "two_tone_run": str(run),
        }
        lab = bench(
            TUBE, [("SMBV100B", "N5182B")[seed % 2]], ("FSV-7", "N9020A")[seed % 2], 20, simulator={"seed": seed}
        )
        for point in measure(folder, procedure | {"total": {"start": -22, "stop": -6, "step": 4}}, lab).first.points:
            differences_db.append(abs(point.difference_db))
            inside.append(point.aclr_db_interval[0] <= point.predicted_aclr_db <= point.aclr_db_interval[1])
    yield (
        f"{len(inside)} levels",
        f"{max(differences_db):.2f} dB from the prediction at worst, which is inside {sum(inside)} intervals",
    )


def signal_time(folder):
    run = measure(folder, STEPPED, bench(TUBE)).result.run

    def command_s(*arguments):
        command = [sys.executable, "-m", "benchtools", "backoff", "--from", run, *arguments]
        return best_s(lambda: subprocess.run(command, check=True, capture_output=True), 3)

    noise_s, inside_s = command_s("--ci", "20"), best_s(lambda: benchtools.backoff(run=run, ci=20), 3)
    for name, key, limit in (("qpsk", "aclr", 30), ("256qam", "evm", 3.5), ("ofdm", "aclr", 45)):
        ratio = best_s(lambda n=name, k=key, v=limit: benchtools.backoff(run=run, signal=n, **{k: v}), 3) / inside_s
        yield (
            f"{name}, {key}",
            f"the command {command_s('--signal', name, f'--{key}', str(limit)) / noise_s:.2f} x; the function"
            f" {ratio:.2f} x",
        )


def notch(folder):
    """The demo's two weakest rows, with its draws and with others."""
    tube = {"model": "saleh", "gain": 50, "psat": 44, "phase": [1.0472, 1.0]}
    truths_db, errors_db, inside = [true_noise_point(tube, level, tones=1 << 20)[1] for level in (-22, -17)], [], []
    for seed in range(1, 13):
        settings = {"uncertainty": 0.2, "total.start": -22, "total.stop": -17, "bench.simulator.seed": seed}
        run = benchtools.run(
            "multicarrier", "sim-multicarrier", out=folder / str(seed), settings=settings | {"seed": max(seed - 5, 1)}
        )
        pairs = list(zip(run.results[0].points, truths_db, strict=True))
        errors_db.append([point.ci_db - true_db for point, true_db in pairs])
        inside += [point.ci_db_interval[0] <= true_db <= point.ci_db_interval[1] for point, true_db in pairs]
    for name, found in (("the demo's draws", errors_db[:6]), ("other draws", errors_db[6:])):
        yield name, f"mean {_listed(np.mean(found, axis=0))} dB; deviation {_listed(np.std(found, axis=0))}"
    yield "inside the interval", f"{sum(inside)} of {len(inside)}"
