"""The `[spec]` table of a procedure: limits on figures."""

import difflib
import math
import re
from collections.abc import Callable, Collection
from typing import Any, Self

from pydantic import model_validator

from benchtools import units
from benchtools.conditions import Condition, Corner, in_words, quantity
from benchtools.config.conditions import ConditionTable, Typed
from benchtools.errors import InputError
from benchtools.files.toml import BandHz, Table
from benchtools.results import corner_of, place_of


class Limit(Table):
    min: float | None = None
    """The lowest value that passes."""
    max: float | None = None
    """The highest."""
    band: BandHz | None = None
    """The frequencies that it holds for."""
    when: ConditionTable | None = None
    """The conditions that it holds for, such as { temperature = "25 C" }. Each may have a list or a range."""

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("it sets no limit. Give min, max or both.")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min = {self.min:g} is above max = {self.max:g}, so nothing could pass. Swap them.")
        return self

    def covers(self, frequency_hz: float | None) -> bool:
        return self.band is None or (frequency_hz is not None and frequency_hz in self.band)

    def holds_at(self, corner: Corner) -> bool:
        return all(
            any(each.name == name and is_meant(typed, each) for each in corner for typed in values)
            for name, values in (self.when or {}).items()
        )

    def applies_to(self, result: object) -> bool:
        """Tell whether a result lies in this limit's band, and at its conditions."""
        return self.covers(place_of(result)[0]) and self.holds_at(corner_of(result))

    @property
    def when_in_words(self) -> str:
        def tidy(typed: Typed) -> str:
            return in_words(*found) if (found := quantity(typed)) else str(typed)

        return ", ".join(f"{name} = {' or '.join(map(tidy, values))}" for name, values in (self.when or {}).items())

    def margin(self, value: float) -> float:
        """Give how far a value lies from the nearer limit. It is negative outside them."""
        above = math.inf if self.min is None else value - self.min
        return min(above, math.inf if self.max is None else self.max - value)

    def __str__(self) -> str:
        ends = [f"{word} {end:g}" for word, end in (("at least", self.min), ("at most", self.max)) if end is not None]
        return (
            " and ".join(ends)
            + (f" over {self.band}" if self.band else "")
            + (f" at {self.when_in_words}" if self.when else "")
        )


def is_meant(typed: Typed, condition: Condition) -> bool:
    """Say whether a typed value is that of a condition."""
    if isinstance(condition.value, str) or (found := quantity(typed)) is None:
        return condition.has(typed)
    return found[1] in ("", condition.unit) and condition.has(found[0])


def _parse_plain(value: object) -> float:
    number, unit = units.split_quantity(str(value).removesuffix("%"), "a number")
    if unit not in ("", "db/db"):
        raise InputError(f"{value!r} has a unit that this figure does not. Give a bare number.")
    return number


def _parse_watts(value: object) -> float:
    number, unit = units.split_quantity(value, "a power, such as '2 W'")
    return units.from_db(units.parse_dbm(value) - 30) if unit else number


def _parse_ci(value: object) -> float:
    """The sign of a limit in dBc could be read either way, and min and max would then change places."""
    if (ci_db := units.parse_db(value)) <= 0:
        raise InputError(
            f"C/I, ACLR and regrowth are positive. For products of at most {ci_db:g} dBc, write min = {-ci_db:g}."
        )
    return ci_db


def _parse_dbc(value: object) -> float:
    if (level_dbc := units.parse_db(value)) >= 0:
        raise InputError(f"products lie under the tones, so a limit in dBc is negative. Write max = {-level_dbc:g}.")
    return level_dbc


_PARSERS = {
    r"^im\d_dbc$": _parse_dbc,
    r"(^|_)(ci|aclr|regrowth)(_\w+)?_db$": _parse_ci,
    "_dbm$": units.parse_dbm,
    "_dbc?$": units.parse_db,
    "_w$": _parse_watts,
}


def limit_parser(key: str) -> Callable[[object], float]:
    return next((parse for pattern, parse in _PARSERS.items() if re.search(pattern, key)), _parse_plain)


def in_numbers(spec: Any, known: Collection[str]) -> Any:
    """The table as typed, with a list of limits for each figure, as numbers in the figure's unit."""
    if not isinstance(spec, dict):
        return spec
    if not spec:
        raise ValueError("it holds no limit. Add one, such as gain_db = { min = 20 }, or remove the table.")
    found = {}
    for key, limits in spec.items():
        if key not in known:
            near = [each for each in known if each.startswith(key.lower())] or difflib.get_close_matches(key, known, 2)
            named = " or ".join(f"'{each}'" for each in near[:2])
            hint = f"Did you mean {named}?" if near else f"The figures are: {', '.join(known)}."
            raise ValueError(f"unknown figure '{key}': this kind of measurement does not give it. {hint}")
        listed = limits if isinstance(limits, list | tuple) else [limits]
        if not listed or not all(isinstance(each, dict) for each in listed):
            raise ValueError(f"{key} needs a table with min, max or both, as in {key} = {{ min = 10 }}.")
        try:
            found[key] = [
                {name: limit_parser(key)(value) if name in ("min", "max") else value for name, value in each.items()}
                for each in listed
            ]
        except InputError as error:
            raise ValueError(f"{key}: {error}") from None
    return found
