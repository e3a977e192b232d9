"""The page, in headless Chromium, on simulated instruments that take their real time."""

import csv
import json
import shutil
import subprocess
import sys
import threading
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

import benchtools
from benchtools.storage.lf.database import open_database
from tests.benches import PIM, TWO_TONE, bench, pim_bench, write
from tests.served import begin_lot, choose, chromium, lab, opened, serving, until

JUMPER = [{"im3": -113, "slope": 2.4}]
SWEEP = TWO_TONE | {"two_tone": {"start": -20, "stop": -4, "step": 0.5}}
NOTE_DRAWS = """window.draws = [];
new MutationObserver(([{ target }]) => draws.push([Date.now() / 1000, +target.dataset.drawn]))
  .observe(document.querySelector('#measure .live'), { attributeFilter: ['data-drawn'] })"""


def _note_readings(folder, times_s, done):
    """When each reading reached the disk."""
    while not done.wait(0.01):
        for path in sorted(folder.glob("runs/*/readings.csv"))[-1:]:
            count = sum(row["role"] == "data" for row in csv.DictReader(path.read_text().splitlines()))
            times_s += [time.time()] * (count - len(times_s))


def _measured(page):
    page.click("#measure button.main")
    page.wait_for_selector("#going:visible")
    page.wait_for_selector("#measure .outcome:visible")


def _bench_time_s(folder):
    return json.loads(max(folder.glob("runs/*/run.json")).read_text())["bench_time_s"]


def page(folder):
    write(folder / "procedures" / "sweep.toml", SWEEP)
    write(folder / "procedures" / "watch.toml", PIM | {"mode": "time", "duration": 60, "interval": 5})
    with serving(folder) as served, chromium() as browser, opened(browser, served, "measure") as shown:
        with lab(served, "lab", bench()):
            shown.reload()
            choose(shown, "#measure", "lab", "sweep")
            shown.evaluate(NOTE_DRAWS)
            read_s, done = [], threading.Event()
            threading.Thread(target=_note_readings, args=(folder, read_s, done), daemon=True).start()
            _measured(shown)
            done.set()
            draws = shown.evaluate("draws")
            lags_s = [min(at for at, count in draws if count > n) - when for n, when in enumerate(read_s)]
            yield (
                f"{len(lags_s)} readings, from the disk to the plot",
                f"median {np.median(lags_s):.2f} s, at most {max(lags_s):.2f}",
            )
            ratios = []
            for _ in range(3):
                _measured(shown)
                ours_s = _bench_time_s(folder)
                command = [sys.executable, "-m", "benchtools", "run", "sweep", "--bench", "lab"]
                subprocess.run(command, cwd=folder, check=True, capture_output=True)
                ratios.append(ours_s / _bench_time_s(folder))
            yield f"a run of {ours_s:.0f} s, over the terminal's", ", ".join(f"{each:.3f}" for each in ratios)
        with lab(served, "pim", pim_bench(JUMPER, residual=-140)) as simulation:
            shown.reload()
            choose(shown, "#measure", "pim", "watch")
            lags_s = []
            for trial in range(8):
                shown.click("#measure button.main")
                shown.click("#agree")
                time.sleep(3 + 0.6 * trial)
                assert until(lambda: simulation.world.emissions) < 5
                began_s = time.monotonic()
                shown.evaluate("document.querySelector('#stop').click()")
                until(lambda: not simulation.world.emissions)
                lags_s.append(time.monotonic() - began_s)
                shown.wait_for_selector("#measure .outcome:visible")
            yield (
                "RF off after Stop, 8 times in a PIM test",
                f"median {np.median(lags_s):.2f} s, at most {max(lags_s):.2f}",
            )


def _resident_mb(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * 4096 / 1e6


def page_memory(folder):
    """The hour passes on the simulator's clock. Linux only."""
    write(folder / "procedures" / "hour.toml", PIM | {"mode": "time", "duration": 3600, "interval": 0.2})
    write(folder / "configs" / "quick.toml", pim_bench(JUMPER, residual=-140, simulator={"paced": False}))
    with serving(folder) as served, chromium() as browser, opened(browser, served, "station") as shown:
        begin_lot(shown, "hour", "quick", "hour")
        shown.type("#serial", "1\n")
        shown.click("#agree")
        tools, pid = shown.context.new_cdp_session(shown), served.process.pid
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        for minute in (10, 35, 58):
            shown.wait_for_function(
                "s => document.querySelector('#station .live .chart').data?.[0].x.at(-1) > s",
                arg=60 * minute,
                timeout=900_000,
            )
            held = f"server {_resident_mb(pid):.1f} MB, measuring process {max(map(_resident_mb, children)):.1f} MB"
            assert json.loads(next(folder.glob("runs/*/*/run.json")).read_text())["status"] == "running"
            tools.send("HeapProfiler.collectGarbage")
            heap_mb, nodes = tools.send("Runtime.getHeapUsage")["usedSize"] / 1e6, shown.locator("*").count()
            yield f"minute {minute}", f"{held}, page {heap_mb:.1f} MB in {nodes} elements"


def _filled(folder, runs, entries):
    """Copy one real run and its entry. The readings are left out of the copies, since no list opens them."""
    first = benchtools.run("amplifier", "sim-twta", dut="Tube", out=folder / "first")
    for number in range(runs):
        (copy := folder / "runs" / f"20260101-{number:06}-amplifier").mkdir(parents=True)
        for name in ("run.json", "result.json"):
            shutil.copy(first.run / name, copy)
    with warnings.catch_warnings(action="ignore"):  # that the database is new
        benchtools.lf_add(first, technology="twta", db=(db := str(folder / "lf.sqlite")))
    with open_database(db) as database:
        [entry] = database.newest(1)
        database.add([replace(entry, id=None, model=f"M{n}", run_id=f"{n}") for n in range(entries)])
    return db


def _opening_s(shown, view):
    began_s = time.perf_counter()
    shown.evaluate("view => { location.hash = view }", view)
    shown.wait_for_function("view => document.body.dataset.opened === view", arg=view, polling=2)
    return time.perf_counter() - began_s


def page_size(folder):
    """Each view is opened nine times after a reload. The first is the server's first look at the folder."""
    views, times_s = ("runs", "lf", "station", "measure"), {}
    for runs, entries in ((50, 50), (5000, 10_000)):
        db = _filled(own := folder / str(runs), runs, entries)
        with serving(own, "--db", db) as served, chromium() as browser:
            for _ in range(9):
                with opened(browser, served, "contact") as shown:
                    for view in views:
                        times_s.setdefault((view, runs), []).append(_opening_s(shown, view))
    for view in views:
        few_s, many_s = (times_s[view, runs] for runs in (50, 5000))
        medians = f"{np.median(many_s):.3f} s against {np.median(few_s):.3f} s"
        yield view, f"{np.median(many_s) / np.median(few_s):.2f} ({medians}); the first time {many_s[0] / few_s[0]:.2f}"
