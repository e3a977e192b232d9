"""A procedure's keys as the fields of a form, made from its kind's schema; and what was typed, as settings."""

import hashlib
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel

from benchtools import units
from benchtools.api import jobs, labels
from benchtools.api.planning import Settings, kind_of, read_procedure
from benchtools.config.conditions import check_name, values_listed
from benchtools.config.keys import Key, keys_of
from benchtools.config.procedure import Procedure
from benchtools.config.spec import limit_parser
from benchtools.errors import FieldError, InputError, in_field
from benchtools.files import toml
from benchtools.files.editing import with_keys
from benchtools.files.shipped import shipped_folder
from benchtools.files.text import read_bytes, read_text, write_whole
from benchtools.storage.record import as_stored
from benchtools.storage.runs import safe_name

Control = Literal["text", "choice", "quantity", "frequencies", "list", "ticks", "limits", "conditions", "steps"]
Row = Mapping[str, str]

_FIXED = ("version", "kind")
_HERTZ = ("Hz", "kHz", "MHz", "GHz")
_UNITS = {
    "level": ("dBm",),
    "ratio": ("dB",),
    "time": ("s",),
    "frequency": _HERTZ,
    "frequencies": _HERTZ,
    "band": _HERTZ,
}
_OWN_CONTROLS: dict[str, Control] = {
    "spec": "limits",
    "conditions": "conditions",
    "steps": "steps",
    "find": "ticks",
    "order": "list",
}
_OWN_UNITS = {"limit": ("dBc", "dBm"), "converter.offset": _HERTZ, "symbol_rate": _HERTZ, "sample_rate": _HERTZ}
_ALWAYS_SHOWN = (
    "frequency",
    "find",
    "spec",
    "conditions",
    "limit",
    "two_tone.start",
    "two_tone.stop",
    "two_tone.output",
)
_LOWEST_CARRIER_HZ = 1e3


@dataclass(frozen=True)
class Field:
    key: str
    """Dotted, as for --set."""
    label: str
    group: str
    control: Control
    value: Any
    """What the file gives: a text, a list of texts, a range, or rows. It is empty if the file leaves the key out."""
    default: str
    hint: str
    is_main: bool
    choices: tuple[tuple[str, str, str], ...] = ()
    """Each with its value, its label and any unit."""
    units: tuple[str, ...] = ()
    unit: str = ""
    """That of a bare number."""


def _as_text(value: object) -> str:
    return "" if value is None else value if isinstance(value, str) else toml.as_toml(value)


def _listed(value: Any) -> list[Any]:
    return [] if value is None else value if isinstance(value, list) else [value]


def _conditions_in(table: Any) -> dict[str, list[str]]:
    """A range is shown as its values."""
    named = table.items() if isinstance(table, dict) else ()
    return {name: [x if isinstance(x, str) else f"{x:g}" for x in values_listed(each)] for name, each in named}


def _limit_rows(spec: Any) -> Iterator[Row]:
    for figure, limits in spec.items() if isinstance(spec, dict) else ():
        for each in (each for each in _listed(limits) if isinstance(each, dict)):
            when = "; ".join(f"{name} = {' or '.join(x)}" for name, x in _conditions_in(each.get("when")).items())
            band = " to ".join(map(_as_text, _listed(each.get("band"))))
            yield {"figure": figure, "band": band, "when": when} | {x: _as_text(each.get(x)) for x in ("min", "max")}


def _step_rows(steps: Any) -> Iterator[Row]:
    for number, step in enumerate(x for x in _listed(steps) if isinstance(x, dict)):
        changes = step["set"] if isinstance(step.get("set"), dict) else {}
        words = ", ".join(f"{labels.label_of(key).lower()} {_as_text(value)}" for key, value in changes.items())
        texts = {name: _as_text(step.get(name)) for name in ("name", "procedure", "bench", "prompt")}
        yield texts | {"origin": str(number), "changes": words}


def _shown(control: Control, value: Any, is_in_hertz: bool) -> Any:
    def text(each: object) -> str:
        return units.format_hz(each) if is_in_hertz and isinstance(each, int | float) else _as_text(each)

    if control == "limits":
        return list(_limit_rows(value))
    if control == "conditions":
        return [{"name": name, "values": ", ".join(each)} for name, each in _conditions_in(value).items()]
    if control == "steps":
        return list(_step_rows(value))
    if control == "frequencies" and isinstance(value, dict):
        return {key: _as_text(each) if key in ("points", "log") else text(each) for key, each in value.items()}
    if control == "ticks" and isinstance(value, str):
        return [each.strip().lower() for each in value.split(",")]
    if control in ("frequencies", "list", "ticks"):
        return [text(each) for each in _listed(value)]
    if isinstance(value, dict) and value.keys() == {"value", "unit"}:
        return f"{value['value']} {value['unit']}"
    return " to ".join(map(text, _listed(value)))


def _control(key: str, about: Key, has_units: bool) -> Control:
    if key in _OWN_CONTROLS:
        return _OWN_CONTROLS[key]
    if about.measure == "frequencies":
        return "frequencies"
    if about.choices:
        return "ticks" if about.is_a_list else "choice"
    return "quantity" if has_units else "list" if about.is_a_list else "text"


def _choices(key: str, about: Key, schema: type[BaseModel]) -> tuple[tuple[str, str, str], ...]:
    if key == "spec":
        return tuple((name, each.title, each.unit) for name, each in getattr(schema, "figures", {}).items())
    if key == "find":
        return tuple((name, label, "") for name, label in labels.FINDABLE.items())
    return tuple((_as_text(x), ("no", "yes")[x] if isinstance(x, bool) else str(x), "") for x in about.choices)


def _fields(schema: type[BaseModel], data: Mapping[str, Any], prefix: str = "") -> Iterator[Field]:
    for about in (each for each in keys_of(schema) if prefix or each.name not in _FIXED):
        key, value = prefix + about.name, data.get(about.name)
        if about.table and key in labels.GROUPS:
            yield from _fields(about.table, value if isinstance(value, dict) else {}, f"{key}.")
            continue
        own_units = _OWN_UNITS.get(key) or _UNITS.get(about.measure, ())
        control, is_in_hertz = _control(key, about, bool(own_units)), own_units == _HERTZ
        usual = units.format_hz(about.default) if is_in_hertz and isinstance(about.default, float) else about.default
        yield Field(
            key=key,
            label=labels.label_of(key),
            group=labels.GROUPS.get(prefix.removesuffix("."), ""),
            control=control,
            value=_shown(control, value, is_in_hertz),
            default=f"{usual:g}" if isinstance(usual, float) else _as_text(usual),
            hint=labels.HINTS.get(key, about.hint).replace("`", "").replace('"', ""),
            is_main=value is not None or key in _ALWAYS_SHOWN,
            choices=_choices(key, about, schema),
            units=own_units,
            unit=("GHz" if key == "frequency" else "MHz") if is_in_hertz else next(iter(own_units), ""),
        )


def form_of(procedure: Path) -> list[Field]:
    """The kind's own keys come first, then its limits and conditions, and last those that all kinds share."""
    data = toml.read_toml(procedure)
    schema = kind_of(data, procedure.name).schema
    shared = Procedure.model_fields
    last = {"spec": 1, "conditions": 1}
    fields = list(_fields(schema, data))
    fields.sort(key=lambda each: last.get(each.key, 2 * (each.key.partition(".")[0] in shared)))
    is_unused = {"spec"} if "limit" in data or "requirement" in data else set()
    return [replace(each, is_main=False) if each.key in is_unused and not each.value else each for each in fields]


def stamp_of(procedure: Path) -> str:
    """Give a fingerprint of the file, by which a form is known to be out of date."""
    return hashlib.sha256(read_bytes(procedure)).hexdigest()


def split_list(text: str) -> list[str]:
    """A comma between two digits marks decimals. Any other parts two values."""
    return [each.strip() for each in re.split(r";|(?<!\d),|,(?!\d)", text) if each.strip()]


def with_unit(text: str, unit: str) -> str:
    """Give a bare number the unit that stands beside its field."""
    return f"{text.strip()} {unit}" if unit and re.search(r"[\d.]\s*$", text) else text.strip()


def named_values(text: str, example: str) -> dict[str, str]:
    """Read `name = value; name = value`."""
    pairs = [each.partition("=") for each in re.split(r";|,(?=[^,=]*=)", text) if each.strip()]
    if not all(name.strip() and value.strip() for name, _, value in pairs):
        raise InputError(f"Write each name with its value, as in: {example}.")
    return {name.strip(): value.strip() for name, _, value in pairs}


def _rows(field: Field, value: Any) -> list[Row]:
    if not (isinstance(value, list) and all(isinstance(each, dict) for each in value)):
        raise FieldError(field.key, f"{field.label} must be given row by row.")
    return [{key: str(text).strip() for key, text in row.items()} for row in value]


def _when(text: str) -> dict[str, list[str]]:
    named = named_values(text, "temperature = 25 C; vdd = 5 V")
    return {check_name(name): split_list(values.replace(" or ", ";")) for name, values in named.items()}


def _spec(field: Field, rows: list[Row]) -> dict[str, list[dict[str, Any]]]:
    spec: dict[str, list[dict[str, Any]]] = {}
    for number, row in enumerate(rows):
        figure, place = row.get("figure", ""), f"{field.key}.{number}"
        limit: dict[str, Any] = {key: text for key in ("min", "max", "band", "when") if (text := row.get(key))}
        ends = {}
        for end in limit.keys() & {"min", "max"}:
            with in_field(f"{place}.{end}"):
                ends[end] = limit_parser(figure)(limit[end])
        if not ends:
            raise FieldError(
                f"{place}.min", "This limit has no value. Give a minimum, a maximum or both; or remove it."
            )
        if len(ends) == 2 and ends["min"] > ends["max"]:
            raise FieldError(f"{place}.min", "The minimum is above the maximum, so nothing could pass. Swap them.")
        if "band" in limit:
            with in_field(f"{place}.band"):
                if limit["band"][-1].isdigit() and units.parse_band(limit["band"]).high_hz < 1e5:
                    raise InputError("Write the band with its unit, as in 1.8-2.2 GHz.")
                units.parse_band(limit["band"])
        if "when" in limit:
            with in_field(f"{place}.when"):
                limit["when"] = _when(limit["when"])
        spec.setdefault(figure, []).append(limit)
    return spec


def _conditions(field: Field, rows: list[Row]) -> dict[str, list[str]]:
    table: dict[str, list[str]] = {}
    for number, row in enumerate(rows):
        with in_field(f"{field.key}.{number}.name"):
            if not (name := row.get("name", "")) or check_name(name) in table:
                raise InputError("Give each condition a name of its own, such as temperature; or remove the row.")
        with in_field(f"{field.key}.{number}.values"):
            values_listed(values := split_list(row.get("values", "")))
        table[name] = values
    return table


def _steps(field: Field, rows: list[Row], given: list[Any], offered: Collection[str]) -> list[dict[str, Any]]:
    """A step keeps the settings that the file gives it. It may name only what the file or the page does."""
    steps = []
    named = {*offered, *(row[key] for row in field.value for key in ("procedure", "bench"))}
    for number, row in enumerate(rows):
        if not row.get("name"):
            raise FieldError(f"{field.key}.{number}.name", "Give the step a name.")
        for key in (key for key in ("procedure", "bench") if row.get(key) and row[key] not in named):
            raise FieldError(f"{field.key}.{number}.{key}", f"There is no {key} '{row[key]}' here.")
        origins = (each for index, each in enumerate(given) if str(index) == row.get("origin"))
        kept = {key: value for key, value in next(origins, {}).items() if key == "set"}
        steps.append({key: row[key] for key in ("name", "procedure", "bench", "prompt") if row.get(key)} | kept)
    return steps


def _frequencies(field: Field, value: Any) -> Any:
    def checked(text: object, place: str) -> str:
        with in_field(place):
            if re.search(r"\d,\d{3}", typed := with_unit(str(text), field.unit)):
                raise InputError(f"'{text}' may be one frequency or two. Use a point, or a space after the comma.")
            if (hertz := units.parse_hz(typed)) < _LOWEST_CARRIER_HZ and field.key == "frequency":
                raise InputError(f"{units.format_hz(hertz)} is too low for RF. Check the unit.")
        return typed

    if not isinstance(value, dict):
        listed = [
            checked(each, field.key) for each in (split_list(value) if isinstance(value, str) else _listed(value))
        ]
        return listed[0] if len(listed) == 1 else listed
    found: dict[str, Any] = {}
    for name in ("start", "stop", "step" if "step" in value else "points"):
        if not (text := str(value.get(name, "")).strip()):
            raise FieldError(f"{field.key}.{name}", f"The range needs its {name}.")
        if name == "points" and not text.isdecimal():
            raise FieldError(f"{field.key}.points", f"'{text}' is not a whole number of points.")
        found[name] = int(text) if name == "points" else checked(text, f"{field.key}.{name}")
    return found | ({"log": True} if value.get("log") == "true" else {})


def _setting(field: Field, value: Any, data: Mapping[str, Any], offered: Collection[str]) -> Any:
    if field.control == "limits":
        return _spec(field, _rows(field, value))
    if field.control == "conditions":
        return _conditions(field, _rows(field, value))
    if field.control == "steps":
        return _steps(field, _rows(field, value), _listed(data.get("steps")), offered)
    if field.control == "frequencies":
        return _frequencies(field, value)
    if field.control in ("list", "ticks"):
        return split_list(value) if isinstance(value, str) else [str(each) for each in _listed(value)]
    text = re.sub(r"^(\d+),(\d{1,2})$", r"\1.\2", with_unit(str(value), field.unit))
    return (
        toml.typed_value(text)
        if field.control == "choice" or re.fullmatch(r"[-+]?(0|[1-9]\d*)(\.\d+)?", text)
        else text
    )


def settings_from(procedure: Path, typed: Mapping[str, Any], offered: Collection[str] = ()) -> Settings:
    """Give what differs from the file. An emptied field takes its key out. The bench's own keys cannot be set so.

    `offered` are the names of the procedures and benches that a sequence's step may have.
    """
    data, fields = toml.read_toml(procedure), {field.key: field for field in form_of(procedure)}
    if unknown := typed.keys() - fields.keys():
        raise InputError(f"{procedure.name} has no key '{min(unknown)}'. Choose the procedure again.")
    changed = {key: value for key, value in typed.items() if value != fields[key].value}
    together: frozenset[str] = getattr(kind_of(data, procedure.name).schema, "set_together", frozenset())
    if changed.keys() & together:
        changed = {key: fields[key].value for key in together if fields[key].value} | changed
    settings = {key: _setting(fields[key], value, data, offered) for key, value in changed.items()}
    return {key: None if value in ("", [], {}) else value for key, value in settings.items()}


def save_procedure(procedure: Path, bench: Path, settings: Settings, name: str, replaces: bool) -> Path:
    """Write procedures/NAME.toml, which plans just what the form does. The comments of the file are kept."""
    if safe_name(name) != name:
        raise FieldError("save_as", "Give it a name of letters, digits and hyphens, such as lna-band-3.")
    path = Path("procedures", f"{name}.toml").resolve()
    if (shipped_folder("procedures") / path.name).exists() and not path.exists():
        raise FieldError(
            "save_as", f"A shipped procedure is called {name}, and this would hide it. Choose another name."
        )
    if Path(path.name).exists() or (path.exists() and not replaces):
        raise FieldError("save_as", f"There is a procedure called {name} already. Choose another name, or replace it.")
    own = {key: value for key, value in settings.items() if not key.startswith("bench.")}
    toml.override(data := toml.read_toml(procedure), own)
    (kind, meant), text = read_procedure(procedure, own), read_text(procedure)
    # A setting can move other keys, as a lower power lowers the power sweep.
    written, wanted = as_stored(kind.schema.model_validate(data | {"kind": kind.name})), as_stored(meant)
    toml.override(data, {key: wanted.get(key) for key in data if written.get(key) != wanted.get(key)})
    path.parent.mkdir(exist_ok=True)
    trial = path.with_name(f"{name}.trial")
    try:
        write_whole(trial, with_keys(text, data))
        jobs.prepare_any(trial, bench, None)  # a file that it names may not be found from its new place
        trial.replace(path)
    finally:
        trial.unlink(missing_ok=True)
    return path
