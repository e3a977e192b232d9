"""What each column of a sweep table is, by the names and units that people use."""

import difflib
import itertools
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from benchtools.errors import InputError
from benchtools.files.cells import UNITS, unit_of, without_quantities, words
from benchtools.files.table import Table, in_dbm
from benchtools.units import HERTZ, plain

PRODUCT_ROLES = tuple(f"im{order}{side}" for order in (3, 5, 7, 9) for side in ("", "_lower", "_upper"))
ROLES = (
    "input",
    "input2",
    "output",
    "output2",
    "gain",
    "phase",
    "pim",
    "floor",
    "frequency",
    "spacing",
    "condition",
    *PRODUCT_ROLES,
)
_OTHER_NAMES = {
    "input": ("input1", "pin", "power"),
    "output": ("output1", "pout", "tone", "tone1", "f1"),
    "output2": ("tone2", "f2"),
    "im3_lower": ("lower", "im3_low"),
    "im3_upper": ("upper", "im3_high"),
    "floor": ("noise",),
    "condition": ("supply",),
}
_ALIASES = {name: role for role, names in _OTHER_NAMES.items() for name in names}

_SUMMARY_WITHIN_DB = 3.5  # it may be the sum of both
_RESULTS = re.compile(
    r"\b([oi]?ip ?[2357]|toi|pae|de|eff\w*|current|dc|dissipat\w*|figure|nf|limit|margin|[oi]?p ?1 ?db|psat|reflected"
    r"|reverse|return|slope|uncertainty|error|std|harmonic|rbw|vbw|ideal|fit|extrapolated|compression|loss|atten\w*"
    r"|offset|correction|back ?off|imd? ?[2468]|2nd|second order)\b"
)
_CONDITION = re.compile(r"\b(volt\w*|v(dd|cc|ds|gs|d|g)|supply|bias|temp\w*|v|dut|serial|sample)\b")
_INPUT = re.compile(
    r"\b(p?in|pi|p?input|drive|source|src|gen|generator|sg|siggen|psg|pgen|pavs|stimulus|rfin)([12])?\b"
)
_OUTPUT = re.compile(r"\b(p?out|po|p?output|p?fund|fundamental|am am|amam|main|rfout|measured|t(?=[12]))([12])?\b")
_VAGUE = re.compile(r"\b(tones?|carriers?|power|pwr|level|p|pf|f(?=[12])|signal|tx)([12])?\b")
_PRODUCT = re.compile(
    r"\b(?:(?:p|to|c)?imd? ?([3579])?([lhu]|lo|hi|low|high)?|(?:inter ?mod\w*|products?|c i|ci|cir|imr)"
    r" ?([3579])?|i[12]|third|3rd|fifth|5th)\b"
)
_LOWER = re.compile(r"\b(low|lower|lo|l|left|lsb|minus|i1)\b")
_UPPER = re.compile(r"\b(high|higher|upper|up|hi|h|u|right|usb|plus|i2)\b")


@dataclass(frozen=True)
class Column:
    index: int
    unit: str
    is_total: bool | None
    """Of both tones together, by its name; None if the name does not say."""
    is_peak: bool


def _product_role(header: str, text: str) -> str | None:
    if sum_of := re.search(r"([2-5])\*?f([12])[-_]?\d?\*?f[12]", plain(header).lower().replace(" ", "")):
        return f"im{2 * int(sum_of[1]) - 1}_{'lower' if sum_of[2] == '1' else 'upper'}"
    if not (match := _PRODUCT.search(text)):
        return None
    order = match[1] or match[3] or ("5" if re.search(r"\b(fifth|5th)\b", text) else "3")
    text = f"{text} {match[2] or ''}"
    if sign := re.search(r"[3579] ?\(?([+-])(?!\w| [a-ce-zA-Z])", plain(header)):
        text += " plus" if sign[1] == "+" else " minus"
    side = "_lower" if _LOWER.search(text) else "_upper" if _UPPER.search(text) else ""
    return f"im{order}{side}"


def guess_role(header: str) -> str | None:
    """`vague` is a level that names neither port."""
    # The 'in' of 'Pout in dBm' is not the input; that of 'P in dBm' and 'RF in dBm' is.
    name = re.sub(r"(?i)(?<!\bp)(?<!\brf) in (?=(db\w*|m?w|[kmg]?hz)$)", " ", without_quantities(header))
    text, unit = " ".join(words(name)), unit_of(header)
    if re.search(r"\b(db[mc] hz|deg db)\b", text):  # a density or a rate is no reading of a line
        return None
    if unit in HERTZ or re.search(r"\b(freq\w*|spacing)\b", text):
        if re.search(r"\b(spacing|delta|df|separation|offset)\b", text):
            return "spacing"
        return None if re.search(r"\b(rbw|vbw|span|f2|2|pim|imd?\d?|lo)\b", text) else "frequency"
    if _RESULTS.search(text) or unit in ("a", "ma", "s"):
        return None
    if _CONDITION.search(text) and unit in ("", "v", "mv", "deg") and not (_INPUT.search(text) or _OUTPUT.search(text)):
        return "condition"
    if re.search(r"\b(phase|am pm|ampm)\b", text):
        return "phase"
    if re.search(r"\b(noise|floor|danl|residual)\b", text):
        return "floor"
    if role := _product_role(header, text):
        return role
    if re.search(r"\b(gain|s21)\b", text) or (unit == "db" and "am am" in text):
        return "gain"
    if re.search(r"\bdelta\b", text):
        return None
    second = "2" if re.search(r"\b([a-z]*2|upper|high|hi|h|u|usb)\b", text) else ""
    for role, pattern in (("input", _INPUT), ("output", _OUTPUT), ("vague", _VAGUE)):
        if pattern.search(text):
            return role + second
    return None


def is_known(header: str) -> bool:
    return bool(guess_role(header) or _RESULTS.search(" ".join(words(header))))


def parse_overrides(overrides: Mapping[str, str]) -> dict[str, tuple[str, str]]:
    """`im3_dbc=HEADER` gives a role, and a unit for a header that has none. Gives header and unit by role."""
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
    """By name, with or without its unit, or by number from 1."""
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
    """One that is neither is at another port, as a level corrected for a pad is, and only the user knows which."""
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


def map_columns(table: Table, overrides: Mapping[str, tuple[str, str]]) -> tuple[dict[str, Column], list[int]]:
    """The columns by role, and those that may set one sweep apart from another."""
    chosen = {role: index for role, (header, _) in overrides.items() if (index := index_of(table, header)) is not None}
    guesses: dict[str, list[int]] = {}
    for index in _block(table, chosen.values()):
        if index not in chosen.values() and (role := guess_role(table.header[index])):
            guesses.setdefault(role, []).append(index)
    conditions = [chosen.pop("condition")] if "condition" in chosen else guesses.get("condition", [])
    guesses.pop("condition", None)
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
        if len(found) > 1 and not superseded and not (role == "gain" and "output" in have):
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

    def column(role: str, index: int) -> Column:
        name = set(words(table.header[index]))
        per_tone = bool(name & {"per", "each", "tone", "carrier", "f1", "f2", "t1", "t2", "fund", "fundamental"})
        total = bool(name & {"total", "composite", "sum", "combined", "tot"})
        unit = (
            overrides.get(role, ("", ""))[1]
            or table.unit(index)
            or ("db" if name & {"ci", "cir", "imr"} or {"c", "i"} <= name else "")
        )
        return Column(index, unit, total if total or per_tone else None, "pep" in name)

    return {role: column(role, index) for role, index in sorted(chosen.items(), key=lambda item: item[1])}, conditions
