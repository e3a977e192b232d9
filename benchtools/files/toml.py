"""TOML files checked against a schema, with errors that name the key and the fix."""

import contextlib
import difflib
import json
import math
import re
import tomllib
import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer, ValidationError

from benchtools import units
from benchtools.errors import InputError
from benchtools.files.text import read_text

VERSION = 1
_MOST_POINTS = 20_001
_QUOTES = str.maketrans(dict.fromkeys("“”„‟«»＂", '"') | dict.fromkeys("‘’‚‛", "'"))
_ESCAPES = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r", "\x1b": r"\e"})
S = TypeVar("S", bound=BaseModel)


class Table(BaseModel):
    """A TOML table: frozen, and with no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def typed(parse: Callable[[Any], Any]) -> BeforeValidator:
    """Give a field validator from one of the parsers in `units`."""

    def validate(value: Any) -> Any:
        try:
            return parse(value)
        except InputError as error:
            raise ValueError(str(error)) from error

    return BeforeValidator(validate)


def _listed(value: Any) -> Any:
    if value == []:
        raise ValueError("the list is empty. Give at least one value.")
    return value if isinstance(value, list | tuple) else [value]


def _listed_or_ranged(value: Any) -> Any:
    if not isinstance(value, dict):  # a comma after a unit is no decimal mark
        return _listed(re.split(r"(?<=[zZ])\s*,", value) if isinstance(value, str) else value)
    try:
        return HzRange.model_validate(value).values_hz()
    except ValidationError as error:
        raise ValueError(_explain(HzRange, _first(error))) from None


Vswr = Annotated[float, typed(units.parse_vswr)]
Hz = Annotated[float, typed(units.parse_hz)]
WholeHz = Annotated[float, typed(lambda value: float(max(1, round(units.parse_hz(value)))))]
Dbm = Annotated[float, typed(units.parse_dbm)]
Db = Annotated[float, typed(units.parse_db)]
CiDb = Annotated[float, typed(units.parse_ci_db)]
Seconds = Annotated[float, typed(units.parse_seconds)]
BandHz = Annotated[units.Band, typed(units.parse_band), PlainSerializer(lambda band: str(band))]
HzList = Annotated[tuple[WholeHz, ...], BeforeValidator(_listed_or_ranged)]
"""One frequency, a list, or an `HzRange`."""
Listed = BeforeValidator(_listed)
"""Takes one value for a list of one."""


class HzRange(Table):
    start: Hz
    stop: Hz
    step: Hz | None = None
    points: int | None = None
    log: bool = False

    def values_hz(self) -> list[float]:
        """Rising, in whole hertz. A step may end short of `stop`."""
        start, stop, step, points = self.start, self.stop, self.step, self.points
        if stop < start:
            ends = f"start = {units.format_hz(start)} is above stop = {units.format_hz(stop)}"
            raise ValueError(f"the range is reversed: {ends}. Swap them, or check their units.")
        if (step is None) == (points is None) or (self.log and step):
            raise ValueError(f"give the range {'points, and no step, with log' if self.log else 'step or points'}.")
        count = math.floor((stop - start) / step + 1e-9) + 1 if step else points or 0
        if count < 1:
            raise ValueError(f"the range is empty with points = {count}. Give 2 or more.")
        if count > _MOST_POINTS:
            raise ValueError(f"the range has {count:,} points, over {_MOST_POINTS:,}. Use fewer, or check the unit.")
        if (count == 1) != (start == stop):
            cause = "the range is empty, as start and stop are the same" if count > 1 else "stop is never reached"
            raise ValueError(f"{cause}. Correct the range, or give one frequency in its place.")
        shares = [index / max(count - 1, 1) for index in range(count)]
        span = step * (count - 1) if step else stop - start
        values = (start * (stop / start) ** share if self.log else start + span * share for share in shares)
        return list(dict.fromkeys(float(round(value)) for value in values))


def _parse(path: Path, text: str) -> dict[str, object]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        with contextlib.suppress(tomllib.TOMLDecodeError):  # what a word processor or a web page does to pasted text
            return tomllib.loads(units.plain(text).translate(_QUOTES))
        if "Invalid date" in str(error):
            raise InputError(f"{path.name} has a date that is none: {error}. Write it as in 2027-06-30.") from error
        raise InputError(
            f'{path.name} is not valid TOML: {error}. A value with a unit needs quotes, as in loss = "6 dB". A date is'
            " written as 2027-06-30, and a Windows path needs single quotes, as in 'C:\\cal\\a.s2p'."
        ) from error


def _check_texts(path: Path, key: str, value: Any) -> None:
    """In double quotes, the \\n of 'cal\\new.csv' is a line break."""
    if isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value, 1):
            _check_texts(path, f"{key}.{name}".removeprefix("."), item)
    elif isinstance(value, str) and re.fullmatch(r"(?s).*[\x08\t\n\f\r\x1b].*\.\w{2,4}", value):
        typed = value.translate(_ESCAPES)
        raise InputError(
            f'{path.name}: in {key} = "{typed}", a backslash within double quotes makes a control character. Use single'
            f" quotes, as in '{typed}', or forward slashes."
        )


def read_toml(path: Path) -> dict[str, object]:
    try:
        data = _parse(path, read_text(path))
        _check_texts(path, "", data)
    except RecursionError:
        raise InputError(f"{path.name} nests its lists or tables too deeply. Look for unclosed brackets.") from None
    if data.get("version") == str(VERSION):
        data["version"] = VERSION
    if data.get("version", VERSION) != VERSION:
        raise InputError(
            f"{path.name} has version = {data['version']!r}; this release reads version = {VERSION}. "
            "Correct it, or upgrade benchtools."
        )
    return data


def _place(dotted: str, key: str, items: list[Any]) -> int:
    if not (key.isdigit() and 1 <= int(key) <= len(items)):
        raise InputError(f"Cannot set {dotted}: '{key}' must be a number from 1 to {len(items)}. Lists count from 1.")
    return int(key) - 1


def override(data: dict[str, object], settings: Mapping[str, object]) -> None:
    """Set dotted keys, as `--set two_tone.stop=3dBm` or `sources.1.loss` (counted from 1) does.

    None takes a key out, and a table with it if that was its last.
    """
    for dotted, value in settings.items():
        *parents, last = dotted.split(".")
        try:
            table: Any = data
            outer = table
            for key in parents:
                outer, table = (
                    table,
                    table[_place(dotted, key, table)] if isinstance(table, list) else table.setdefault(key, {}),
                )
            table[_place(dotted, last, table) if isinstance(table, list) else last] = value
            if value is None and isinstance(table, dict):
                del table[last]
                if parents and not table and isinstance(outer, dict):
                    del outer[parents[-1]]
        except (ValueError, IndexError, TypeError, AttributeError) as error:
            whole = f'"{".".join(parents)}={{{last}=...}}"'
            raise InputError(
                f"Cannot set {dotted}: {'.'.join(parents)} is not a table. Set all of it, as in {whole}."
            ) from error


def typed_value(text: str) -> Any:
    """Give what someone typed for a key: TOML where it can be, and else text. [1 GHz, 2 GHz] needs no quotes."""
    with contextlib.suppress(tomllib.TOMLDecodeError, RecursionError):
        if text.lstrip("+-") not in ("nan", "inf"):  # as text, they are refused by name
            return tomllib.loads(f"value = {text}")["value"]
    return [item.strip() for item in text[1:-1].split(",")] if text[:1] + text[-1:] == "[]" else text


def _as_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key, ensure_ascii=False)


def _is_tables(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, list) and all(isinstance(each, dict) for each in value))


def as_toml(value: Any) -> str:
    """One value, on one line."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_as_key(key)} = {as_toml(item)}" for key, item in value.items()) + " }"
    return (
        f"[{', '.join(map(as_toml, value))}]"
        if isinstance(value, list)
        else json.dumps(value, ensure_ascii=False, default=str)
    )


def toml_text(data: Mapping[str, Any]) -> str:
    """Give a whole file, with a heading for each table."""
    lines = [f"{key} = {as_toml(value)}" for key, value in data.items() if not _is_tables(value)]
    for key, value in data.items():
        for table in () if not _is_tables(value) else value if isinstance(value, list) else [value]:
            lines += ["", f"[[{key}]]" if isinstance(value, list) else f"[{key}]"]
            lines += [f"{_as_key(name)} = {as_toml(item)}" for name, item in table.items()]
    return "\n".join(lines) + "\n"


def validate(schema: type[S], data: Any, origin: str) -> S:
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{origin}: {_explain(schema, _first(error))}") from None


def _first(error: ValidationError) -> Mapping[str, Any]:
    """A mistyped key is also a missing one: the typo is the cause."""
    return min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")


def _explain(schema: type[BaseModel], error: Mapping[str, Any]) -> str:
    place = error["loc"]
    key = ".".join(str(part + 1) if isinstance(part, int) else part for part in place)
    if error["type"] == "extra_forbidden":
        known = _keys_at(schema, place[:-1])
        near = difflib.get_close_matches(str(place[-1]).lower(), known, 1, 0.5)
        hint = f"Did you mean '{near[0]}'?" if near else f"The keys there are: {', '.join(known)}."
        return f"unknown key '{key}'. {hint}"
    if error["type"] == "missing":
        inner = _keys_at(schema, place)
        return f"'{key}' is missing. Add it" + (f"; its keys are {', '.join(inner)}." if inner else ".")
    if error["type"] == "value_error":
        return (f"{key}: " if key else "") + str(error["msg"]).removeprefix("Value error, ")
    if error["type"] == "model_type":
        return f"{key} must be a table with the keys {', '.join(_keys_at(schema, place))}."
    return f"{key} = {error['input']!r}: {error['msg'].replace('Input', 'it', 1)}."


def _keys_at(schema: Any, place: tuple[Any, ...]) -> list[str]:
    for part in place:
        if isinstance(part, str) and schema is not None:
            field = schema.model_fields.get(part)
            schema = _table_in(field.annotation) if field else schema  # else it is a key of a mapping of such tables
    return list(schema.model_fields) if schema else []


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if typing.get_origin(annotation) is None and isinstance(annotation, type):
        return annotation if issubclass(annotation, BaseModel) else None
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)
