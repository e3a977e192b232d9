"""The engine's checks: what they catch, and how often they warn of a fault that is not there."""

import collections

from benchmarks.accuracy import fresh
from tests import matrix as cells

SEEDS = 30


def matrix(folder):
    faults = {cell: found for cell in cells.CELLS if (found := cells.cell_faults(fresh(folder), *cell))}
    yield "size", f"{len(cells.MODES)} modes, {len(cells.CONDITIONS)} conditions, {len(cells.CELLS)} cells"
    yield "not clean", faults or "none"


def false_warnings(folder):
    """Every other bench starts as a last user left it, and has errors in its attenuator."""
    for name, mode in cells.MODES.items():
        counts = collections.Counter()
        for seed in range(SEEDS):
            change = cells.CONDITIONS["left in any state" if seed % 2 else "good"].change(mode, None)
            outcome = cells.run_mode(fresh(folder), mode, cells.merged(mode.lab, change), seed=100 + seed)
            counts.update(outcome.codes & cells.FAULT_CODES if outcome.result else ())
            counts.update([f"stopped ({outcome.error})"] if outcome.error else ())
        yield f"{name}, of {SEEDS} runs", dict(counts) or "none"
