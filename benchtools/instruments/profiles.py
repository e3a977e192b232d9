"""Driver profiles: a table of commands and facts for each instrument family."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from benchtools.errors import BenchError, InputError
from benchtools.files.shipped import shipped_folder
from benchtools.files.text import read_text
from benchtools.files.toml import Db, Dbm, Hz, Seconds, Table, read_toml, validate


def _command(text: str) -> str:
    if text and not (text[0] in ":*" and text.isascii() and text.isprintable()):
        raise ValueError(f"{text!r} must be one line of ASCII that begins with ':' or '*'.")
    if re.search("[{}]", re.sub(r"\{(value|path)\}", "", text)):
        raise ValueError(f"{text!r} may hold only the placeholders {{value}} and {{path}}.")
    return text


def _regex(text: str) -> str:
    try:
        re.compile(text)
    except re.error as error:
        raise ValueError(f"{text!r} is not a regular expression: {error}.") from error
    return text


Command = Annotated[str, AfterValidator(_command)]
Pattern = Annotated[str, AfterValidator(_regex)]


class Setting(Table):
    """A command with `{value}`, and the query that reads it back."""

    send: Command
    query: Command


class Step(Table):
    """One command of the set-up. An empty `send` drops an inherited step."""

    send: Command
    query: Command = ""
    expect: tuple[str, ...] = ()
    optional: bool = False
    """Some models or options lack it, so an error is tolerated; a wrong read-back is not."""
    wait: Seconds = 0.0


class Flag(Table):
    query: Command
    mask: int = -1


class Range(Table):
    """For models that cannot be asked. The first row whose pattern fits holds."""

    model: Pattern = ""
    frequency: tuple[Hz, Hz] | None = None
    level: tuple[Dbm, Dbm] | None = None


class Profile(Table):
    version: int = 1
    instrument: Literal["generator", "analyzer", "meter"]
    description: str
    evidence: str
    vendor: Pattern
    model: Pattern
    compound: bool | Literal["queries"] = False
    """Several commands may share one message; or only queries may, where settings need not run in their order."""
    pause: Seconds = 0.0
    errors: Flag | None = None
    """The error queue's query, or an event register with the mask of its error bits."""
    reference_query: Command = ""
    setup: dict[str, Step] = Field(default_factory=dict)
    status: dict[Literal["unlevelled", "tripped", "unlocked", "overload"], Flag] = Field(default_factory=dict)
    frequency: Setting


class LevelLimit(Setting):
    enable: Command = ""
    disable: Command = ""
    enabled_query: Command = ""


class Arb(Table):
    models: Pattern
    format: Literal["keysight", "rs"]
    max_clock: Hz
    stop: Step
    upload: Command
    start: dict[str, Step]
    """`{value}` is the sample rate."""
    peak_query: Command = ""


class GeneratorProfile(Profile):
    emits_rf: tuple[str, ...]
    """The keys of the commands that can put RF on the connector. `check` never sends them."""
    rf_on: Command
    rf_off: Command
    rf_query: Command
    level: Setting
    settled_query: Command = ""
    dwell: Seconds = 0.0
    range_queries: tuple[Command, ...] = ()
    """Lowest and highest frequency, then lowest and highest level."""
    ranges: tuple[Range, ...] = ()
    limit: LevelLimit | None = None
    arb: Arb | None = None

    @model_validator(mode="after")
    def _safe(self) -> Self:
        if "rf_on" not in self.emits_rf:
            raise ValueError('emits_rf must list "rf_on".')
        if not (self.rf_off and self.rf_query):
            raise ValueError("rf_off and rf_query cannot be empty.")
        if len(self.range_queries) not in (0, 4):
            raise ValueError("range_queries takes four queries, or none.")
        return self


class AnalyzerProfile(Profile):
    span: Setting
    zero_span: Command = ""
    """Where a span of 0 is not taken."""
    rbw: Setting
    vbw: Command
    sweep_time: Setting
    auto_time: Command
    points: Setting | None = None
    fixed_points: int | None = None
    """For families whose trace length cannot be set."""
    attenuation: Setting
    reference_level: Setting
    detectors: dict[Literal["rms", "peak"], Step]
    trigger: Command
    waits_only_with_trigger: bool = False
    """`*OPC?` waits for the sweep only in the trigger's own message."""
    sweeping: Flag | None = None
    """Polled where `*OPC?` does not wait for the sweep."""
    trace_query: Command
    continuous: Command = ""
    """Sent at the end, to give the analyzer back to its user."""
    max_attenuation: Db
    attenuation_step: Db = Field(gt=0)
    max_mixer_level: Dbm
    max_reference_level: Dbm = 20.0
    min_rbw: Hz = 10.0
    toi: Dbm
    """Typical and on the low side: where the choice of attenuation starts, before it is tested."""
    noise_bandwidth: float = 1.06


class MeterProfile(Profile):
    zero: Command
    trigger: Command = ""
    read_query: Command


_SCHEMAS: dict[str, type[Profile]] = {"generator": GeneratorProfile, "analyzer": AnalyzerProfile, "meter": MeterProfile}


@dataclass(frozen=True)
class ProfileFile:
    name: str
    profile: Profile
    paths: tuple[Path, ...]
    """The file, then those that it extends."""

    def where(self, command: str) -> str:
        """File and line of a command, for repairs."""
        for path in self.paths:
            for number, line in enumerate(read_text(path).splitlines(), 1):
                if f'"{command}"' in line or f"'{command}'" in line:
                    return f"{path}, line {number}"
        return str(self.paths[0])


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    both = {key for key in changes if isinstance(changes[key], dict) and isinstance(base.get(key), dict)}
    return base | changes | {key: _merged(base[key], changes[key]) for key in both}


def _read(path: Path) -> tuple[dict[str, Any], tuple[Path, ...]]:
    data = read_toml(path)
    if "extends" not in data:
        return data, (path,)
    parent = shipped_folder("drivers") / f"{data.pop('extends')}.toml"
    if not parent.is_file():
        raise InputError(f"{path.name} extends '{parent.stem}'. Choose one of: {', '.join(shipped_profiles())}.")
    base, paths = _read(parent)
    return _merged(base, data), (path, *paths)


def _load(path: Path) -> ProfileFile:
    data, paths = _read(path)
    schema = _SCHEMAS.get(str(data.get("instrument")), Profile)
    return ProfileFile(path.stem, validate(schema, data, path.name), paths)


@cache
def shipped_profiles() -> dict[str, ProfileFile]:
    return {path.stem: _load(path) for path in sorted(shipped_folder("drivers").glob("*.toml"))}


def load_profiles(bench_folder: Path) -> dict[str, ProfileFile]:
    """The lab's own profiles, beside its bench file or in `drivers` there, come before ours."""
    own = {}
    for path in sorted([*bench_folder.glob("*.toml"), *bench_folder.glob("drivers/*.toml")]):
        if path.parent == shipped_folder("drivers"):
            continue
        if re.search(rb"(?m)^\W*(extends|instrument)\s*=", path.read_bytes().replace(b"\0", b"")):
            own[path.stem] = _load(path)
    return own | {name: file for name, file in shipped_profiles().items() if name not in own}


def choose_profile(
    profiles: dict[str, ProfileFile], instrument: str, identity: str, driver: str | None, who: str
) -> ProfileFile:
    suitable = {name: file for name, file in profiles.items() if file.profile.instrument == instrument}
    if driver is not None:
        if (name := driver.removesuffix(".toml")) not in suitable:
            raise InputError(f"{who}: there is no {instrument} driver '{driver}'. Use: {', '.join(suitable)}.")
        return suitable[name]
    vendor, model, *_ = (field.strip() for field in f"{identity},".split(","))
    for file in profiles.values():
        if re.search(file.profile.vendor, vendor, re.I) and re.match(file.profile.model, model, re.I):
            if file.profile.instrument != instrument:
                raise BenchError(f"{who} is the {file.profile.instrument} '{identity}'. Correct the addresses.")
            return file
    raise BenchError(
        f"{who} is '{identity}', an unknown {instrument}. If it speaks like a known family, name that in "
        f'the bench file with driver = "..." ({", ".join(suitable)}); or add a profile beside the bench file.'
    )
