"""Which column of a sweep table has which role, by the user's word and else by its name."""

import difflib
import itertools
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from benchtools.errors import InputError
from benchtools.files.cells import UNITS, unit_of, words
from benchtools.files.table import Table, in_dbm
from benchtools.importers.names import guess_role, is_total, names_a_product

PRODUCT_ROLES = tuple(f"im{order}{side}" for order in (3, 5, 7, 9) for side in ("", "_lower", "_upper"))
FIGURE_ROLES = ("oip3", "iip3", "p1db_out", "p1db_in", "psat")
ROLES = (
    "input",
    "input2",
    "output",
    "output2",
    "gain",
    "loss",
    "phase",
    "pim",
    "floor",
    "frequency",
    "spacing",
    "condition",
    *PRODUCT_ROLES,
    *FIGURE_ROLES,
)
_OTHER_NAMES = {
    "input": ("input1", "pin", "power"),
    "output": ("output1", "pout", "tone", "tone1", "f1"),
    "output2": ("tone2", "f2"),
    "im3_lower": ("lower", "im3_low"),
    "im3_upper": ("upper", "im3_high"),
    "floor": ("noise",),
    "p1db_out": ("p1db", "op1db"),
    "p1db_in": ("ip1db",),
    "condition": ("supply",),
}
_ALIASES = {name: role for role, names in _OTHER_NAMES.items() for name in names}

_SUMMARY_WITHIN_DB = 3.5  # it may be the sum of both


@dataclass(frozen=True)
class Column:
    index: int
    unit: str
    is_total: bool | None
    """Whether its name says that it holds both tones together; None if the name does not say."""
    is_peak: bool
    """It is the peak envelope power; or, for a product in dB, it is counted from that."""

    @property
    def is_ratio(self) -> bool:
        return self.unit in ("dbc", "db") or (self.is_peak and not self.unit)


def parse_overrides(overrides: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    """Parse the user's --column choices into a header and a unit by role.

    `im3_dbc=HEADER` gives a role, and a unit for a header that has none.
    """
    parsed = {}
    for typed, header in overrides.items():
        role, _, unit = typed.lower().rpartition("_")
        role, unit = (role, unit) if unit in UNITS else (typed.lower(), "")
        role = _ALIASES.get(role, role)
        if role not in ROLES:
            near = difflib.get_close_matches(role, ROLES, 1)
            raise InputError(
                f"--column: there is no role '{typed}'. "
                + (f"Did you mean '{near[0]}'?" if near else f"Use: {', '.join(ROLES)}.")
            )
        parsed["im3" if role == "pim" else role] = header, unit
    return parsed


def index_of(table: Table, header: str) -> int | None:
    """Find a column's index by its name, with or without its unit, or by its number from 1. None if there is none."""
    if header.isdigit() and 0 < int(header) <= len(table.header):
        return int(header) - 1
    for normal in (words, lambda name: [word for word in words(name) if word not in UNITS]):
        found = [index for index, name in enumerate(table.header) if name and normal(name) == normal(header)]
        if len(found) > 1:
            raise InputError(
                f"{table.origin} has {len(found)} columns named '{header}'. Give its number instead, such as"
                f" {found[0] + 1}."
            )
        if found:
            return found[0]
    return None


def _block(table: Table, chosen: Collection[int]) -> range:
    """Of tables side by side, each with its own input, the one that holds the chosen columns."""
    everything = range(len(table.header))
    roles = [guess_role(name) for name in table.header]
    inputs = [index for index in everything if roles[index] == "input"]
    gaps = [index for index in everything if not table.header[index]]
    starts = [0]
    for one, other in itertools.pairwise(inputs):
        gap = next((index for index in gaps if one < index < other), None)
        if gap is not None or "output" in roles[one:other]:
            starts.append(other - inputs[0] if gap is None else gap)
    blocks = itertools.starmap(range, itertools.pairwise([*starts, len(table.header)]))
    return next((block for block in blocks if chosen and all(index in block for index in chosen)), everything)


def _check_summary(table: Table, summary: int | None, lower: int, upper: int, role: str) -> None:
    """Refuse a third column of a product that lies far from both of its sidebands.

    Such a column is at another port, as a level corrected for a pad is, and only the user knows which one to take.
    """
    if summary is None or table.unit(summary) != table.unit(lower):
        return
    cells = Table(table.origin, table.header, table.rows, table.lines)  # keeps its own note of unreadable cells
    third, *sides = (np.abs(cells.numbers(index)[0]) for index in (summary, lower, upper))
    apart_db = np.fmin(*(np.abs(third - side) for side in sides))
    if np.isfinite(apart_db).any() and np.nanmedian(apart_db) > _SUMMARY_WITHIN_DB:
        raise InputError(
            f"{table.origin}: '{table.header[summary]}' (column {summary + 1}) lies {np.nanmedian(apart_db):.0f} dB"
            f" from '{table.header[lower]}' and '{table.header[upper]}'. Choose what goes with the output, as in"
            f" --column {role}={summary + 1}, or --column {role}_lower={lower + 1}."
        )


def _still_guessed(table: Table, role: str, found: list[int], named: Collection[str]) -> list[int]:
    """Give which of the columns guessed for a role still count, given the roles that the user has `named`.

    No second tone is guessed beside a named column. With both ports named, a product needs a name that is beyond doubt.
    """
    has_ports = "input" in named and any(each in named for each in ("output", "gain", "loss"))
    if role.endswith("2") and role[:-1].replace("vague", "output") in named:
        return []
    if has_ports and role in PRODUCT_ROLES:
        return [index for index in found if names_a_product(table.header[index])]
    return [] if has_ports and role in ("output", "output2", "vague", "vague2", "gain", "loss") else found


def column_of(table: Table, index: int, unit: str = "") -> Column:
    """Describe a column from its header. `unit` is the one that the user gave, which comes before the header's."""
    name = set(words(table.header[index]))
    unit = unit or table.unit(index) or ("db" if name & {"ci", "cir", "imr"} or {"c", "i"} <= name else "")
    return Column(index, unit, is_total(table.header[index]), "pep" in name)


def map_columns(table: Table, overrides: Mapping[str, tuple[str, str]]) -> tuple[dict[str, Column], list[int]]:
    """Give the columns by role, and the indices of those that may set one sweep apart from another."""
    chosen = {role: index for role, (header, _) in overrides.items() if (index := index_of(table, header)) is not None}
    guesses: dict[str, list[int]] = {}
    for index in _block(table, chosen.values()):
        if index not in chosen.values() and (role := guess_role(table.header[index])):
            guesses.setdefault(role, []).append(index)
    conditions = [chosen.pop("condition")] if "condition" in chosen else guesses.get("condition", [])
    guesses.pop("condition", None)
    guesses = {role: kept for role, found in guesses.items() if (kept := _still_guessed(table, role, found, chosen))}
    have = guesses.keys() | chosen.keys()
    vague, vague2 = guesses.pop("vague", []), guesses.pop("vague2", [])
    if "input" not in have and len(vague) == 2 and vague2 and "output" not in have:
        guesses |= {"input": vague[:1], "output": vague[1:], "output2": vague2}
    elif "output" not in have and ("input" in have or vague2):
        guesses |= {role: found for role, found in (("output", vague), ("output2", vague2)) if found}
    elif "input" not in have and vague:
        guesses["input"] = vague
    for role, found in guesses.items():
        # A column in dBm beside the same in watts or dBc is one reading twice.
        absolute = [index for index in found if unit_of(table.header[index]) not in ("dbc", "db")]
        found = absolute if role in PRODUCT_ROLES and len(absolute) == 1 else in_dbm(table, found) or found
        superseded = role in chosen or (role in PRODUCT_ROLES and role[:3] in chosen)
        if len(found) > 1 and not superseded and not (role in ("gain", "loss") and "output" in have):
            names = " and ".join(f"'{table.header[index]}' (column {index + 1})" for index in found)
            raise InputError(
                f"{table.origin}: {names} could each be the {role}. Choose, as in --column {role}={found[0] + 1}."
            )
        if not superseded:
            chosen[role] = found[0]
    for order in PRODUCT_ROLES[::3]:  # beside both sidebands, a third column is their worst or their mean
        if {f"{order}_lower", f"{order}_upper"} <= chosen.keys() and order not in overrides:
            summary = chosen.pop(order, None)
            if overrides.keys().isdisjoint((f"{order}_lower", f"{order}_upper")):
                _check_summary(table, summary, chosen[f"{order}_lower"], chosen[f"{order}_upper"], order)
    in_order = sorted(chosen.items(), key=lambda item: item[1])
    return {role: column_of(table, index, overrides.get(role, ("", ""))[1]) for role, index in in_order}, conditions
