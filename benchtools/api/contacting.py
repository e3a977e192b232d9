"""A bench file from typed addresses, losses and limits. Each instrument is asked who it is, and nothing more."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from benchtools.api.forms import named_values, stamp_of
from benchtools.bench.off.lock import exclusive
from benchtools.config.bench import SUPPLY, BenchConfig, BenchFile
from benchtools.config.conditions import check_name
from benchtools.config.controls import CONTROL_PREFIX, ControlConfig
from benchtools.errors import BenchtoolsError, FieldError, InputError, UnknownInstrumentError, in_field
from benchtools.files import toml
from benchtools.files.editing import with_keys
from benchtools.files.shipped import shipped_folder
from benchtools.files.text import read_text, write_whole
from benchtools.findings import Finding
from benchtools.instruments.clock import RealClock
from benchtools.instruments.python.loading import CONTROLS
from benchtools.instruments.rack import Rack, addresses
from benchtools.storage.runs import safe_name
from benchtools.storage.small_tables import declared_losses

_ROLES = ("analyzer", "meter", SUPPLY)
_MOST_ANALYZER_DBM = 30.0
_MARK = "# Written at first contact."
_WRITTEN = f"{_MARK} Run `benchtools check --rf` on it before you connect a DUT.\n"
_OF_AN_INSTRUMENT = ("resource", "loss", "baud_rate", "calibration_due")
_OF_A_CONTROL = (
    "resource",
    "driver",
    "min",
    "max",
    "tolerance",
    "soak",
    "channel",
    "frequency",
    "loss",
    "calibration_due",
)
_TABLES = {
    "sources.1": (*_OF_AN_INSTRUMENT, "max_level"),
    "sources.2": (*_OF_AN_INSTRUMENT, "max_level"),
    "analyzer": _OF_AN_INSTRUMENT,
    "meter": _OF_AN_INSTRUMENT,
    "limits": ("dut_input", "analyzer_input", "dut_output", "meter_input"),
    "pim": ("tx", "rx"),
    "visa": ("library", "adapter"),
    "laboratory": ("name",),
}
"""The keys that the form has. Any other in the file is left as it is."""
_VISAS = ("@py", "@ivi")


@dataclass(frozen=True)
class Identified:
    name: str
    identity: str | None = None
    driver: str | None = None
    problem: str | None = None


@dataclass(frozen=True)
class FirstContact:
    instruments: tuple[Identified, ...]
    path: Path | None
    """Of the file. None if an instrument did not answer, and nothing was written."""
    warnings: tuple[Finding, ...] = ()


@dataclass(frozen=True)
class BenchForm:
    """What the form holds of a bench."""

    typed: Mapping[str, str]
    """By dotted key."""
    controls: Sequence[Mapping[str, str]] = ()
    """Each with its `name`. A switch has `paths`, as in "A = 1; B = 2"."""
    stamp: str = ""
    """Of the file that it was read from. It is empty for a new bench."""


def _path_of(name: str) -> Path:
    if safe_name(name) != name:
        raise FieldError("name", "Give the bench a name of letters, digits and hyphens, such as bench-2.")
    return Path("configs", f"{name}.toml").resolve()


def written_benches() -> list[str]:
    """Give those that first contact wrote. It changes no other, since a bench's limits guard the hardware."""
    found = []
    for path in sorted(Path("configs").glob("*.toml")):
        with contextlib.suppress(InputError):
            found += [path.stem] * (_MARK in read_text(path))
    return found


def _tables_in(data: dict[str, Any]) -> dict[str, dict[str, Any]]:
    sources = {f"sources.{number}": each for number, each in enumerate(data.get("sources", ()), 1)}
    return {name: sources.get(name) or data.get(name) or {} for name in _TABLES}


def _text(value: object) -> str:
    return "" if value is None else " to ".join(map(str, value)) if isinstance(value, list) else str(value)


def form_of(name: str) -> BenchForm:
    if name not in written_benches():
        raise FieldError("name", f"The bench {name} was not written here, so it is changed only in its file.")
    toml.validate(BenchConfig, data := toml.read_toml(path := _path_of(name)), path.name)
    tables, of_controls = _tables_in(data), cast(dict[str, Any], data.get("controls", {}))
    typed = {f"{table}.{key}": _text(tables[table].get(key)) for table, keys in _TABLES.items() for key in keys}
    controls = [
        {key: _text(each.get(key)) for key in _OF_A_CONTROL}
        | {"name": control, "paths": "; ".join(f"{k} = {_position(x)}" for k, x in each.get("paths", {}).items())}
        for control, each in of_controls.items()
    ]
    return BenchForm(typed, controls, stamp_of(path))


def _position(path: Mapping[str, Any]) -> str:
    return ",".join(map(str, path["position"])) if isinstance(path["position"], list) else str(path["position"])


def _fill(table: dict[str, Any], typed: Mapping[str, str], place: str) -> None:
    """Change only what was changed in the form. An emptied field takes its key out."""
    for key, text in ((key, text.strip()) for key, text in typed.items()):
        if text == _text(table.get(key)):
            continue
        if text and ((key == "library" and text not in _VISAS) or (key == "driver" and text not in CONTROLS)):
            raise FieldError(
                f"{place}.{key}", "That can name code to be run, so it is only ever set in the bench file."
            )
        table[key] = int(text) if text.isdecimal() and key in ("baud_rate", "channel") else text
        if not text:
            del table[key]


def _controls(rows: Sequence[Mapping[str, str]], before: Mapping[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for number, row in enumerate(rows):
        with in_field(f"controls.{number}.name"):
            if (name := check_name(row.get("name", "").strip())) in found:
                raise InputError("Give each control a name of its own.")
        control = found[name] = dict(before.get(name, {}))
        _fill(control, {key: row.get(key, "") for key in _OF_A_CONTROL}, f"controls.{number}")
        with in_field(f"controls.{number}.paths"):
            positions = named_values(row.get("paths", ""), "A = 1; B = 2")
        known = control.pop("paths", {})
        paths = {key: dict(known.get(key, {})) for key in positions}
        for key, path in paths.items():
            if "position" not in path or _position(path) != positions[key]:
                path["position"] = positions[key]
        control |= {"paths": paths} if paths else {}
        try:
            toml.validate(ControlConfig, control, name)
        except InputError as error:
            named = (key for key in (*_OF_A_CONTROL, "paths") if re.search(rf"\b{key}\b", str(error)))
            raise FieldError(f"controls.{number}.{next(named, 'name')}", str(error)) from None
    return found


def _as_data(form: BenchForm, before: dict[str, Any]) -> dict[str, Any]:
    for key in form.typed.keys() - {f"{table}.{key}" for table, keys in _TABLES.items() for key in keys}:
        raise InputError(f"{key} is only ever set in the bench file itself, since some keys there can name code.")
    tables = {name: dict(each) for name, each in _tables_in(before).items()}
    for name, table in tables.items():
        _fill(table, {key: form.typed.get(f"{name}.{key}", "") for key in _TABLES[name]}, name)
        if name in ("sources.2", "meter") and not any(key in table for key in _TABLES[name]):
            table.clear()
    for name in (name for name in ("sources.1", "analyzer") if "resource" not in tables[name]):
        raise FieldError(f"{name}.resource", "Type this instrument's address.")
    sources = [*filter(None, (tables.pop(f"sources.{n}") for n in (1, 2))), *before.get("sources", [])[2:]]
    data = {"version": toml.VERSION} | before | {"sources": sources} | tables
    data["controls"] = _controls(form.controls, before.get("controls", {}))
    return {key: value for key, value in data.items() if value or key == "limits"}


def _identify(rack: Rack, name: str) -> Identified:
    found = Identified(name)
    try:
        if name.startswith(CONTROL_PREFIX) and name not in rack.config.generators:
            return Identified(name, rack.control(name).identify())
        found = replace(found, identity=(identity := rack.identify(name)))
        return replace(found, driver=rack.profile_for(name, name if name in _ROLES else "generator", identity).name)
    except UnknownInstrumentError as error:
        return replace(found, problem=str(error))
    except BenchtoolsError as error:
        return Identified(name, problem=str(error))


def _text_before(name: str, stamp: str) -> str:
    """Give the file that is to be corrected, or the head of a new one."""
    path = _path_of(name)
    if not stamp:
        if (shipped_folder("configs") / path.name).exists():
            raise FieldError("name", f"A shipped bench is called {name}, and this would hide it. Choose another name.")
        if path.exists() or Path(path.name).exists():
            raise FieldError("name", f"There is a bench called {name} already. Choose another name.")
        return _WRITTEN
    if form_of(name).stamp != stamp:
        raise InputError(f"{path.name} has been changed since it was read. Choose it again, to see what it now holds.")
    return read_text(path)


def first_contact(name: str, form: BenchForm) -> FirstContact:
    """Write or correct configs/NAME.toml, if every instrument answers. No address is searched for."""
    text, path = _text_before(name, form.stamp), _path_of(name)
    data = _as_data(form, toml.read_toml(path) if form.stamp else {})
    bench = BenchFile(path, toml.validate(BenchConfig, data, path.name))
    declared_losses(bench)
    with (
        exclusive(addresses(bench.config).values()),
        contextlib.closing(Rack(bench, RealClock(), lambda *_: None)) as rack,
    ):
        found = tuple(_identify(rack, each) for each in bench.config.instruments)
    if not all(each.identity for each in found):
        return FirstContact(found, None)
    path.parent.mkdir(exist_ok=True)
    write_whole(path, with_keys(text, data))
    return FirstContact(found, path, tuple(_doubts(bench.config)))


def _doubts(config: BenchConfig) -> Iterator[Finding]:
    for name, each in config.instruments.items():
        if isinstance(each.loss, float) and each.loss < 0:
            message = (
                f"{name}: a loss of {each.loss:g} dB means gain. Unless that path has an amplifier, write"
                f" {-each.loss:g} dB."
            )
            yield Finding("bench-doubtful", message)
    if config.limits.analyzer_input > _MOST_ANALYZER_DBM:
        message = (
            f"Hardly any analyzer survives {config.limits.analyzer_input:g} dBm. Give the limit at its own connector,"
            " after the pad."
        )
        yield Finding("bench-doubtful", message)
