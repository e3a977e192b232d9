"""The page, in headless Chromium, on simulated instruments that take their real time."""

import csv
import json
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np

from tests.benches import PIM, TWO_TONE, bench, pim_bench, write
from tests.served import choose, chromium, lab, opened, serving, until

JUMPER = [{"im3": -113, "slope": 2.4}]
SWEEP = TWO_TONE | {"two_tone": {"start": -20, "stop": -4, "step": 0.5}}
NOTE_DRAWS = """window.draws = [];
new MutationObserver(([{ target }]) => draws.push([Date.now() / 1000, +target.dataset.drawn]))
  .observe($('#measure .live'), { attributeFilter: ['data-drawn'] })"""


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
            choose(shown, "measure", "lab", "sweep")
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
            choose(shown, "measure", "pim", "watch")
            lags_s = []
            for trial in range(8):
                shown.click("#measure button.main")
                shown.click("#agree")
                time.sleep(3 + 0.6 * trial)
                assert until(lambda: simulation.world.emissions) < 5
                began_s = time.monotonic()
                shown.evaluate("$('#stop').click()")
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
        choose(shown, "station", "quick", "hour")
        shown.type("#serial", "1\n")
        shown.click("#agree")
        tools, pid = shown.context.new_cdp_session(shown), served.process.pid
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        for minute in (10, 35, 58):
            shown.wait_for_function(
                "s => $('#station .chart').data?.[0].x.at(-1) > s", arg=60 * minute, timeout=900_000
            )
            held = f"server {_resident_mb(pid):.1f} MB, measuring process {max(map(_resident_mb, children)):.1f} MB"
            assert json.loads(next(folder.glob("runs/*/*/run.json")).read_text())["status"] == "running"
            tools.send("HeapProfiler.collectGarbage")
            heap_mb, nodes = tools.send("Runtime.getHeapUsage")["usedSize"] / 1e6, shown.locator("*").count()
            yield f"minute {minute}", f"{held}, page {heap_mb:.1f} MB in {nodes} elements"
