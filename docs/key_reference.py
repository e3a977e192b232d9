"""docs/keys.md: every key of the files that users write, as the schemas describe them."""

from collections.abc import Iterator

from pydantic import BaseModel

from benchtools import units
from benchtools.config.bench import BenchConfig
from benchtools.config.instrument import InstrumentConfig
from benchtools.config.keys import Key, keys_of
from benchtools.config.procedure import Procedure
from benchtools.files import toml
from benchtools.importers.options import ReadOptions
from benchtools.instruments.scpi import profiles
from benchtools.kinds.table import KINDS
from benchtools.simulator.settings import SimulatorSettings

_INTRODUCTION = """# Every key

This page is made from the schemas that check your files. [Procedures and bench files](procedures.md) says how they
are written, and [drivers](drivers.md) explains a driver's profile. `limits.dut_input` stands for the key `dut_input`
of the table `[limits]`. A table's required keys are needed only if the table is there.
"""
_NOT_WRITTEN_BY_USERS = ("import", "script")
_WITHIN = {"controls": "NAME.", "paths": "NAME.", "responds": "NAME.", "spec": "FIGURE."}
_SHARED = {
    InstrumentConfig: "Every instrument",
    profiles.Setting: "A setting",
    profiles.Step: "A step",
    profiles.Flag: "A flag",
}
"""The tables that have a section of their own, with its title."""
_UNITS = {"level": "dBm", "ratio": "dB", "time": "s"}


def _default(key: Key) -> str:
    if key.is_required or key.default is None:
        return "required" * key.is_required
    if isinstance(key.default, bool | str):
        return f"`{toml.as_toml(key.default)}`"
    if key.measure in ("frequency", "frequencies"):
        return units.format_hz(key.default)
    return f"{key.default:g} {_UNITS.get(key.measure, '')}".strip()


def _takes(key: Key) -> str:
    if key.choices and not key.table:
        return ", ".join(f"`{toml.as_toml(each)}`" for each in key.choices)
    return ("tables" if key.is_a_list else "a table") if key.table else key.measure


def _added(schema: type[BaseModel], *bases: type[BaseModel]) -> list[Key]:
    """Give the keys that it has not taken unchanged from one of these."""
    shared = [key for base in bases if issubclass(schema, base) and schema is not base for key in keys_of(base)]
    return [each for each in keys_of(schema) if each not in shared]


def _rows(keys: list[Key], prefix: str, seen: dict[type, str]) -> Iterator[str]:
    """A table whose keys have been listed already only points to them."""
    for key in keys:
        name, meaning = prefix + key.name, " ".join(key.hint.split())
        if key.table in seen:
            meaning += f" Its keys are those of {seen[key.table]}."
        elif base := next((each for each in _SHARED if key.table and issubclass(key.table, each)), None):
            meaning += f" It also has the keys of {seen[base]}."
        yield f"| `{name}` | {_takes(key)} | {_default(key)} | {meaning} |"
        if key.table and key.table not in seen:
            seen[key.table] = f"`{name}`"
            inner = f"{name}.{_WITHIN.get(key.name, '')}"
            yield from _rows(_added(key.table, *_SHARED), inner, seen)


def _section(title: str, keys: list[Key], prefix: str = "") -> str:
    head = [f"## {title}", "", "| Key | Takes | Default | Meaning |", "|---|---|---|---|"]
    links: dict[type, str] = {x: f"[{name.lower()}](#{name.lower().replace(' ', '-')})" for x, name in _SHARED.items()}
    return "\n".join([*head, *_rows(keys, prefix, links), ""])


def _kinds() -> Iterator[str]:
    """Kinds that have the same keys share a section."""
    by_keys: dict[tuple[Key, ...], list[str]] = {}
    for name, kind in KINDS.items():
        if name not in _NOT_WRITTEN_BY_USERS:
            own = tuple(each for each in _added(kind.schema, Procedure) if each.name not in ("version", "kind"))
            by_keys.setdefault(own, []).append(f"`{name}`")
    for keys, names in by_keys.items():
        yield _section(f"Kind {', '.join(names)}", list(keys))


def _profiles() -> Iterator[str]:
    yield _section("Every driver profile", keys_of(profiles.Profile))
    for name, schema in profiles.SCHEMAS.items():
        yield _section(f"The {name}'s profile", _added(schema, profiles.Profile))
    for schema in (profiles.Setting, profiles.Step, profiles.Flag):
        yield _section(_SHARED[schema], keys_of(schema))


def page() -> str:
    sections = [
        _section("A bench file", keys_of(BenchConfig)),
        _section(_SHARED[InstrumentConfig], keys_of(InstrumentConfig)),
        _section("Every procedure", keys_of(Procedure)),
        *_kinds(),
        _section("The options of `analyze`", keys_of(ReadOptions)),
        _section("A simulated bench", keys_of(SimulatorSettings), "simulator."),
        *_profiles(),
    ]
    return "\n".join([_INTRODUCTION, *sections])
