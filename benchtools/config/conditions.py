"""A procedure's `[conditions]`: their names and values as they are typed, and the corners that they make."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

from benchtools.conditions import Condition, Corner, as_typed, in_words, parse_quantity, refuse_other_degrees
from benchtools.errors import InputError
from benchtools.files.toml import typed

Typed = float | str
"""A value as a file gives it."""
MOST_CORNERS = 2000
"""More would run for weeks, and are a slip."""

_LONGEST_NAME, _LONGEST_TEXT = 30, 60
_AXES = ("frequency", "spacing", "level", "time")


def check_name(name: str) -> str:
    if not re.fullmatch(rf"[^\W\d_]\w{{0,{_LONGEST_NAME - 1}}}", name):
        raise InputError(f"{name!r} cannot name a condition. Use letters, digits and _, and begin with a letter.")
    if name.lower() in _AXES:
        raise InputError(f"{name!r} is an axis of every run already. Use the procedure's own key, or another name.")
    return name


def check_value(value: object) -> Typed:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float) and math.isfinite(value):
        return float(value)
    if not (isinstance(value, str) and value.strip().isprintable() and 0 < len(value.strip()) <= _LONGEST_TEXT):
        raise InputError(f"{value!r} is no value. Give a quantity, or a text of up to {_LONGEST_TEXT} characters.")
    if ", " in value or "=" in value:
        raise InputError(f'{value!r} holds a comma or an equals sign. Write a list as ["25 C", "85 C"].')
    return value.strip()


def _range(table: Mapping[str, Any]) -> list[Typed]:
    """A range may fall as well as rise. A step may end short of `stop`."""
    if set(table) not in ({"start", "stop", "step"}, {"start", "stop", "points"}):
        raise InputError(f"a range has start, stop, and step or points; this one has {', '.join(table) or 'nothing'}.")
    given = {key: parse_quantity(table[key]) for key in ("start", "stop", "step") if key in table}
    if len(named := {unit for _, unit in given.values() if unit} - ({"dB"} if "step" in given else set())) > 1:
        raise InputError(f"the range is in {' and '.join(sorted(named))}. Give all of it in one unit.")
    unit, start, span = given["start"][1] or next(iter(named), ""), given["start"][0], given["stop"][0]
    span -= start
    if "step" in given:
        if not (step := math.copysign(given["step"][0], span)):
            raise InputError("a step of zero makes an empty range. Use one above zero.")
        count = math.floor(span / step + 1e-9) + 1
    else:
        if not (isinstance(count := table["points"], int) and count > 1):
            raise InputError(f"the range is empty with points = {count!r}. Give 2 or more.")
        step = span / (count - 1)
    if count > MOST_CORNERS:
        raise InputError(f"the range has {count:,} values, over {MOST_CORNERS:,}. Use fewer, or check the unit.")
    return [in_words(round(start + index * step, 9), unit) for index in range(count)]


def values_listed(values: Any) -> list[Typed]:
    if isinstance(values, dict):
        return _range(values)
    if isinstance(values, list | tuple) and not values:
        raise InputError("the list is empty. Give at least one value.")
    return [check_value(each) for each in (values if isinstance(values, list | tuple) else [values])]


def _table(table: Any) -> dict[str, list[Typed]]:
    if not (isinstance(table, dict) and table):
        raise InputError('it names no condition. Add one, such as temperature = ["25 C", "85 C"], or remove the table.')
    found = {}
    for name, values in table.items():
        try:
            found[check_name(name)] = values_listed(values)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    if (count := math.prod(map(len, found.values()))) > MOST_CORNERS:
        raise InputError(f"these make {count:,} combinations, over {MOST_CORNERS:,}. Use fewer values.")
    return found


ConditionTable = Annotated[dict[str, tuple[Typed, ...]], typed(_table)]
"""Each condition's one value, list or range, as a list."""


def by_hand(name: str, values: Sequence[Typed]) -> list[Condition]:
    """Give the values of a condition that the operator sets, or that only labels a run."""
    if "temp" in name.lower():
        for each in values:
            refuse_other_degrees(each)
    return as_typed(name, values)


def combined(loops: Sequence[Sequence[Condition]]) -> list[Corner]:
    """Give every corner in the order of measuring. With no loops there is one corner, which is empty."""
    for values in loops:
        if len(set(values)) < len(values):
            twice = next(each for each in values if values.count(each) > 1)
            raise InputError(
                f"conditions: {twice} is listed twice, and its second readings would replace the first. Remove one."
            )
    return list(itertools.product(*loops))
