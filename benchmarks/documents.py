"""What a customer gets: how true the uncertainty is, how long a PDF takes, and how a lot grows."""

import collections
import json
import shutil
import subprocess
import sys
import time

import benchtools
from benchmarks.accuracy import fresh
from benchtools.api import jobs
from benchtools.api.derive import derive
from benchtools.api.lots import exports, keeping
from benchtools.api.lots.testing import OpenLot
from benchtools.api.running import Attendant
from tests import budget_campaign
from tests.benches import SHIPPED_BENCHES

_BENCHES = 1000


def coverage(folder, count=_BENCHES):
    outcomes = collections.defaultdict(list)
    for seed in range(count):
        for trial in (budget_campaign.amplifier_trial, budget_campaign.pim_trial):
            variant, found = trial(fresh(folder), seed)
            for key, outcome in found.items():
                outcomes[key, "all"].append(outcome)
                outcomes[key, variant].append(outcome)
    for (key, variant), found in sorted(outcomes.items()):
        given = [each for each in found if each]
        within, passed = (100 * sum(column) / len(given) for column in zip(*given, strict=True))
        yield (
            f"{key}, {variant}",
            f"{len(given)} of {len(found)} given; {within:.1f}% within; {passed:.1f}% of parts just outside pass",
        )


def _least_s(action):
    times_s = []
    for _ in range(3):
        began_s = time.perf_counter()
        action()
        times_s.append(time.perf_counter() - began_s)
    return min(times_s)


def _command(*arguments):
    subprocess.run([sys.executable, "-m", "benchtools", *map(str, arguments)], capture_output=True, input=b"")


def pdf_time(folder):
    for name in ("pim", "amplifier", "jumper", "corners"):
        run = benchtools.run(name, SHIPPED_BENCHES[name], out=folder / name).run
        html_s, pdf_s = _least_s(lambda run=run: derive(run)), _least_s(lambda run=run: benchtools.report(run))
        whole = [_least_s(lambda run=run, each=each: _command(each, run)) for each in ("analyze", "report")]
        yield name, f"{pdf_s / html_s:.2f} x its HTML within a process, and {whole[1] / whole[0]:.2f} x as a command"
    for count in (10, 1000):
        lot = _lot_of(count, folder)
        html_s = _least_s(lambda lot=lot: exports.export(lot, keeping.read_summary(lot)))
        pdf_s = _least_s(lambda lot=lot: benchtools.report(lot))
        yield f"a lot of {count}", f"{pdf_s:.2f} s, {pdf_s / html_s:.2f} x its page and tables"


def _open(lot):
    return OpenLot(lot, jobs.prepare_any("pim", "sim-pim-line", None))


def _lot_of(count, folder):
    """Ten parts are tested, and their runs are copied under other serials."""
    opened, job = _open(lot := folder / f"lot of {count}"), jobs.prepare_any("pim", "sim-pim-line", None)
    runs = [opened.add(job, f"S{number}", None, Attendant()).run for number in range(10)]
    for number in range(10, count):
        copy = shutil.copytree(runs[number % 10], lot / f"{number + 1:04d}-S{number}")
        record = json.loads((copy / "run.json").read_text()) | {"serial": f"S{number}"}
        (copy / "run.json").write_text(json.dumps(record))
    _open(lot)
    return lot


def lot_size(folder):
    found = []
    for count in (10, 1000):
        began_s, lot = time.perf_counter(), _lot_of(count, folder)
        first_s, job = time.perf_counter() - began_s, jobs.prepare_any("pim", "sim-pim-line", None)
        inside_s = _least_s(lambda lot=lot: _open(lot))
        command_s = _least_s(lambda lot=lot: _command("lot", "pim", "--bench", "sim-pim-line", "--out", lot))
        opened = _open(lot)
        part_s = _least_s(lambda opened=opened, job=job: opened.add(job, "more", None, Attendant()))
        found.append((command_s, inside_s))
        yield (
            f"{count} parts",
            f"opens in {command_s:.2f} s as a command, {inside_s:.3f} s within a process; one more part {part_s:.2f} s;"
            f" made and first read in {first_s:.0f} s",
        )
    yield (
        "from 10 to 1,000",
        f"{found[1][0] / found[0][0]:.2f} x, and {found[1][1] / found[0][1]:.1f} x within a process",
    )
