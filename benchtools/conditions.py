"""The conditions under which a reading is taken, such as temperature and supply, as values and in words.

A *condition* has a name and a value. A *corner* is one value of each of a run's conditions. Its label, such as
"temperature = 85 °C, vdd = 4.5 V", is what a reading carries, whether it was measured or read from a file.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from benchtools import units
from benchtools.errors import InputError

Value = float | str
CELSIUS = "°C"

_SAME = 1e-9  # of a value; a range's steps leave rounding errors
_UNITS = {
    "": ("", 1.0),
    **dict.fromkeys(("c", "degc"), (CELSIUS, 1.0)),
    **{"v": ("V", 1.0), "mv": ("V", 1e-3), "a": ("A", 1.0), "ma": ("A", 1e-3)},
    **{"dbm": ("dBm", 1.0), "db": ("dB", 1.0), "percent": ("%", 1.0)},
    **{name: ("Hz", scale) for name, scale in units.HERTZ.items()},
}
_OTHER_DEGREES = ("f", "degf", "k")
_UNIT_IN_A_NAME = re.compile(r"\s*[(\[](.*)[)\]]$")
_PAIR = re.compile(r"(?:^|, )((?:(?! = ).)+?) = (.*?)(?=, [^,]+ = |, (?:sweep|line) \d+$|$)")


@dataclass(frozen=True)
class Condition:
    name: str
    value: Value
    unit: str = ""
    """One of °C, V, A, dBm, dB, % and Hz. It is empty for a text and for a bare number."""

    def __str__(self) -> str:
        return f"{self.name} = {in_words(self.value, self.unit)}"

    def has(self, value: Value) -> bool:
        """Say whether it has this value. A text is compared in any case."""
        if isinstance(value, str) or isinstance(self.value, str):
            return in_words(value).casefold() == in_words(self.value).casefold()
        return abs(value - self.value) <= _SAME * max(abs(value), 1.0)


Corner = tuple[Condition, ...]
"""The first is that of the outermost loop."""


def in_words(value: Value, unit: str = "") -> str:
    if isinstance(value, str):
        return value
    return units.format_hz(value) if unit == "Hz" else f"{value + 0.0:.10g} {unit}".strip()


def label_of(corner: Iterable[Condition]) -> str:
    return ", ".join(map(str, corner))


def values_of(corner: Iterable[Condition]) -> dict[str, Value]:
    return {each.name: each.value for each in corner}


def _split(typed: object) -> tuple[float, str] | None:
    text = re.sub(r"[°º˚]\s*|deg\s+", "deg", str(typed)).replace("℃", "degC").replace("℉", "degF")
    try:
        return None if isinstance(typed, bool) else units.split_quantity(text.replace("%", "percent"), "a quantity")
    except InputError:
        return None


def quantity(typed: object) -> tuple[float, str] | None:
    """Give a typed value as a number and its unit, or None if it is only a text."""
    if (parts := _split(typed)) is None:
        return None
    number, unit = parts
    if unit in units.MILLIWATTS and number > 0:
        return round(units.parse_dbm(typed), 4), "dBm"
    return (round(number * _UNITS[unit][1], 9), _UNITS[unit][0]) if unit in _UNITS else None


def refuse_other_degrees(typed: object) -> None:
    """A chamber that takes 185 °F for °C destroys the part, so no other scale is converted."""
    if (parts := _split(typed)) and parts[1] in _OTHER_DEGREES:
        raise InputError(f"{typed!r} is not in degrees Celsius. Write every temperature as in '85 C'.")


def parse_quantity(typed: object) -> tuple[float, str]:
    refuse_other_degrees(typed)
    if (found := quantity(typed)) is None:
        raise InputError(f"{typed!r} is not a quantity, such as '85 C' or '4.5 V' (C, V, A, dBm, dB, %, Hz).")
    return found


def as_typed(name: str, values: Sequence[object]) -> list[Condition]:
    """Give the values of a condition that no control describes. They are numbers if all of them are, and else texts."""
    found = [quantity(each) for each in values]
    numbers = [each for each in found if each]
    if len(numbers) < len(values):
        return [Condition(name, str(each).strip()) for each in values]
    if len(named := {unit for _, unit in numbers if unit}) > 1:
        raise InputError(f"the values are in {' and '.join(sorted(named))}. Give all of them in one unit.")
    return [Condition(name, number, next(iter(named), "")) for number, _ in numbers]


def from_label(label: str | None) -> Corner:
    """Give the conditions that a label names. Any other words in it are passed over."""
    return tuple(as_typed(name, [text])[0] for name, text in _PAIR.findall(label or ""))


def is_named(condition: Condition, name: str) -> bool:
    """A file's column 'Temp (°C)' is named 'temp' too."""
    own = condition.name.casefold()
    return name.casefold() in (own, _UNIT_IN_A_NAME.sub("", own))


def is_at(corner: Iterable[Condition], name: str, typed: Value) -> bool:
    """Say whether a corner has a condition at this value. A file may have its unit in its name, or nowhere."""
    for each in (each for each in corner if is_named(each, name)):
        if isinstance(each.value, str) or (wanted := quantity(typed)) is None:
            return each.has(typed)
        in_the_name = _UNIT_IN_A_NAME.search(each.name)
        value, unit = (in_the_name and quantity(f"{each.value} {in_the_name[1]}")) or (each.value, each.unit)
        if not wanted[1]:
            return each.has(wanted[0])
        return unit in ("", wanted[1]) and Condition(name, value).has(wanted[0])
    return False
