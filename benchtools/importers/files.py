"""Each file, sheet and table goes to the reader of its kind."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from benchtools.arrays import Reals
from benchtools.config.losses import Loss
from benchtools.errors import InputError
from benchtools.files.cells import words
from benchtools.files.grid import read_grids
from benchtools.files.layout import tables_in
from benchtools.findings import Finding
from benchtools.importers.columns import index_of, map_columns, parse_overrides
from benchtools.importers.figure_tables import add_figures, holds_figures
from benchtools.importers.imported import Imported
from benchtools.importers.losses import allow_for_losses
from benchtools.importers.merging import apart_by_title, infer_inputs
from benchtools.importers.names import figure_role, guess_role
from benchtools.importers.sweep_tables import add_table, lacking
from benchtools.importers.trace_exports import add_trace, parse_bare_trace, parse_trace
from benchtools.units import Basis


def import_files(
    paths: Sequence[Path], overrides: Mapping[str, str], basis: Basis | None, losses: tuple[Loss, Loss] | None = None
) -> Imported:
    """Read one DUT's files into readings, stated figures and warnings of what was assumed.

    `overrides` gives headers by role, as --column does. `basis` says whether two-tone levels are per tone or totals,
    where a header does not. `losses` are those before and after the DUT.
    """
    imported, wanted = Imported(), parse_overrides(overrides)
    is_pim = any(role.lower().startswith("pim") for role in overrides)
    unused = {header for header, _ in wanted.values()}
    names = {tuple(words(header)) for header in unused}
    traces: list[tuple[str, Reals, Reals]] = []

    def is_name(name: str) -> bool:
        return bool(guess_role(name) or figure_role(name)) or tuple(words(name)) in names

    def count() -> int:
        return len(imported.frames) + len(imported.figures) + len(traces)

    for path in paths:
        grids, failures, before = read_grids(path), [], count()
        for origin, grid in grids.items():
            if not wanted and (trace := parse_trace(origin, grid) or parse_bare_trace(imported, origin, grid)):
                traces.append((origin, *trace))
                continue
            for table in tables_in(origin, grid, is_name):
                unused -= {header for header in unused if index_of(table, header) is not None}
                columns, conditions = map_columns(table, wanted)
                problem = lacking(table, columns)
                if holds_figures(table, columns) and (problem or not wanted.keys() & {"input", "output"}):
                    add_figures(imported, table, columns, conditions)
                elif problem:
                    failures.append(problem)
                else:
                    add_table(imported, table, columns, conditions, basis, is_pim)
        if before == count():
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
    if losses:
        allow_for_losses(imported, *losses)
    if any(warning.code == "no-input-level" for warning in imported.warnings):
        infer_inputs(imported)
    return imported
