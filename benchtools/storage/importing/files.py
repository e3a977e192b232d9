"""Each file, sheet and table goes to the reader of its kind."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from benchtools.arrays import Reals
from benchtools.errors import InputError
from benchtools.files.cells import words
from benchtools.files.grid import read_grids
from benchtools.files.layout import tables_in
from benchtools.findings import Finding
from benchtools.storage.importing.columns import (
    guess_role,
    index_of,
    map_columns,
    parse_overrides,
)
from benchtools.storage.importing.imported import Imported
from benchtools.storage.importing.merging import apart_by_title, infer_inputs
from benchtools.storage.importing.sweep_tables import (
    add_table,
    lacking,
)
from benchtools.storage.importing.trace_exports import add_trace, parse_trace
from benchtools.units import Basis


def import_files(paths: Sequence[Path], overrides: Mapping[str, str], basis: Basis | None) -> Imported:
    imported, wanted = Imported(), parse_overrides(overrides)
    is_pim = any(role.lower().startswith("pim") for role in overrides)
    unused = {header for header, _ in wanted.values()}
    names = {tuple(words(header)) for header in unused}
    traces: list[tuple[str, Reals, Reals]] = []
    for path in paths:
        grids, failures, before = read_grids(path), [], len(imported.frames) + len(traces)
        for origin, grid in grids.items():
            if not wanted and (trace := parse_trace(origin, grid)):
                traces.append((origin, *trace))
                continue
            for table in tables_in(origin, grid, lambda name: bool(guess_role(name)) or tuple(words(name)) in names):
                unused -= {header for header in unused if index_of(table, header) is not None}
                columns, conditions = map_columns(table, wanted)
                if problem := lacking(table, columns):
                    failures.append(problem)
                else:
                    add_table(imported, table, columns, conditions, basis, is_pim)
        if before == len(imported.frames) + len(traces):
            raise InputError(
                failures[0] if failures else f"{path.name} has no rows of numbers. Check that it is the right file."
            )
        imported.warnings += [Finding("table-skipped", failure) for failure in failures]
    if unused:
        raise InputError(f"--column: no file has a column '{min(unused)}'. Check the spelling, or give its number.")
    if imported.frames:
        imported.frames = [apart_by_title(imported, pd.concat(imported.frames, ignore_index=True))]
    for origin, frequencies_hz, levels_dbm in traces:
        add_trace(imported, origin, frequencies_hz, levels_dbm)
    if any(warning.code == "no-input-level" for warning in imported.warnings):
        infer_inputs(imported)
    return imported
