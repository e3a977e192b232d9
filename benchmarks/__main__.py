"""python -m benchmarks [NAME...]"""

import os
import platform
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from benchmarks import (
    accuracy,
    bench_time,
    checks,
    conditions,
    documents,
    lab,
    levels,
    loads,
    plans,
    prediction,
    scaling,
    station,
)

# start_up comes first: a child's peak memory counts what its parent held.
SPEED = (
    scaling.start_up,
    bench_time.instrument_time,
    bench_time.host_time,
    bench_time.transcript,
    prediction.prediction,
    prediction.products,
)
SCALE = (scaling.growth, scaling.long_record)
TRUST = (accuracy.oip3, accuracy.oip2, accuracy.backoff, accuracy.bad_benches, accuracy.pim, accuracy.multicarrier)
FILES = (accuracy.messy, accuracy.false_alarms)
LAB = (lab.hostile, lab.attenuator, lab.rf_off, lab.python_drivers)
LEVELS = (levels.held, levels.find, levels.strong_sweep, levels.many_frequencies)
LOADS = (loads.memory, loads.circuit, loads.opendpd, loads.signals, loads.modulated, loads.signal_time, loads.notch)
CHECKS = (checks.matrix, checks.false_warnings)
CONDITIONS = (conditions.corners, conditions.many_corners, conditions.thermal_cycle, conditions.control_faults)
DOCUMENTS = (documents.coverage, documents.pdf_time, documents.lot_size)
PLANS = (plans.plan_rivals, plans.plan_optimum, plans.plan_truth, plans.plan_memory, plans.plan_growth)
PAGE = (station.page, station.page_memory, station.page_size)
FAULTS = (lab.faults, lab.script_faults, lab.level_faults, lab.driver_faults)
GROUPS = (SPEED, SCALE, TRUST, FILES, LEVELS, LOADS, LAB, CHECKS, PAGE, FAULTS, CONDITIONS, DOCUMENTS, PLANS)
BENCHMARKS = {function.__name__: function for group in GROUPS for function in group}


def main():
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join(BENCHMARKS)}.")
    print(f"Python {platform.python_version()}, {platform.system()} {platform.machine()}, {os.cpu_count()} cores")
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n{name}")
        with tempfile.TemporaryDirectory() as folder:
            os.environ["BENCHTOOLS_HOME"] = folder
            for what, figure in BENCHMARKS[name](Path(folder)):
                print(f"  {what}: {figure}", flush=True)


main()
