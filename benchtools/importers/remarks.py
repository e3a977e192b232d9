"""Telling the user how a table was read: which columns were used, which were not, and what had to be assumed."""

from collections.abc import Collection

from benchtools.files.cells import is_number
from benchtools.files.table import Table
from benchtools.importers.columns import FIGURE_ROLES, PRODUCT_ROLES, Column
from benchtools.importers.imported import Imported
from benchtools.importers.names import figure_role, guess_role, is_known, strange_words
from benchtools.units import Basis

_LEVEL_ROLES = ("input", "input2", "output", "output2", "gain", "loss", "floor", *PRODUCT_ROLES, *FIGURE_ROLES)
_SAMPLED_ROWS = 200


def _name(table: Table, index: int) -> str:
    return table.header[index] or f"column {index + 1}"


def note_columns(imported: Imported, table: Table, columns: dict[str, Column]) -> dict[str, str]:
    """Record the header of each role, and warn of every word in one that was not allowed for. Gives those headers."""
    names = imported.columns[table.origin] = {role: _name(table, column.index) for role, column in columns.items()}
    is_two_tone = any(role in PRODUCT_ROLES for role in columns)
    for role, column in columns.items():
        header, is_ratio = table.header[column.index], role in PRODUCT_ROLES and column.is_ratio
        is_recognised = role in _LEVEL_ROLES and (guess_role(header) or figure_role(header))
        if is_recognised and (strange := strange_words(header, role, is_ratio, is_two_tone)):
            taken = "counted from one tone" if is_ratio and not column.is_peak else "at the DUT's port"
            imported.assume(
                "unknown-qualifier",
                f"{table.origin}: '{' '.join(strange)}' in '{header}' is not understood. The column was taken as the"
                f" plain {role}, {taken}. If it means something else, the results are wrong: convert the column, or"
                " give a pad with --output-loss or --input-loss.",
            )
    return names


def note_unused(imported: Imported, table: Table, columns: dict[str, Column], others: Collection[int]) -> None:
    """List the columns of numbers that were not used. Warn of those that could be a tone or a product."""
    used = {*others, *(column.index for column in columns.values())}
    sample = Table(table.origin, table.header, table.rows[:_SAMPLED_ROWS], table.lines)
    filled = {index: list(filter(None, sample.texts(index))) for index in range(len(table.header)) if index not in used}
    unused = [index for index, cells in filled.items() if 2 * sum(map(is_number, cells)) > len(cells)]
    if unused:
        imported.unused[table.origin] = [_name(table, index) for index in unused]
    has_products = any(role in (*PRODUCT_ROLES, *FIGURE_ROLES) for role in columns)
    for index in unused:
        name, role = table.header[index], guess_role(table.header[index]) or ""
        is_level = table.unit(index) in ("dbm", "dbc") or not name
        if not has_products and (role in PRODUCT_ROLES or (is_level and not is_known(name))):
            imported.assume(
                "column-unused",
                f"{table.origin} was taken as a single-tone sweep, without '{_name(table, index)}'. If that is a"
                f" product, add --column im3={index + 1}.",
            )
        elif has_products and role in ("input2", "output2") and role not in columns:
            imported.assume(
                "column-unused",
                f"{table.origin}: '{name}' was not used, so the tones were taken as equal. If it is the second tone,"
                f" add --column {role}={index + 1}.",
            )


def _lacks_unit(column: Column, is_product: bool) -> bool:
    return not (column.unit or column.is_ratio) if is_product else column.unit in ("", "db")


def state_assumptions(imported: Imported, origin: str, columns: dict[str, Column], basis: Basis | None) -> None:
    """Warn of what a table leaves open: missing units, per tone or total, levels in dBFS, and no input level."""
    names, products = imported.columns[origin], [role for role in columns if role in PRODUCT_ROLES]
    levels = [role for role in ("input", "output", *products) if role in columns]
    if bare := [role for role in levels if _lacks_unit(columns[role], role in products)]:
        fix = f"--column {bare[-1]}_{'dbc' if bare[-1] in products else 'w'}={columns[bare[-1]].index + 1}"
        imported.assume(
            "assumed-unit",
            f"{origin}: {', '.join(repr(names[role]) for role in bare)} taken as dBm, for want of a unit of power. If"
            f" that is wrong, say so, as in {fix}.",
        )
    unsaid = [
        role
        for role in levels
        if role in ("input", "output")
        and columns[role].is_total is None
        and f"{role}2" not in columns
        and not columns[role].is_peak
    ]
    if products and unsaid and basis is None:
        imported.assume(
            "assumed-per-tone",
            f"{origin}: {' and '.join(repr(names[role]) for role in unsaid)} taken as per tone. If it is the total of"
            " both, add --levels total.",
        )
    if relative := [role for role in levels if columns[role].unit == "dbfs"]:
        effect = (
            "gain and IIP3 are unknown"
            if relative == ["input"]
            else "output levels and intercepts are in dBFS too, whatever their keys say"
        )
        imported.assume("relative-units", f"{origin}: '{names[relative[0]]}' is in dBFS, so {effect}.")
    if "input" not in columns:
        imported.assume(
            "no-input-level",
            f"{origin} has no input level: gain and IIP3 are unknown, and slopes are against the output.",
        )
