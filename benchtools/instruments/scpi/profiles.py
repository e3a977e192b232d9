"""Driver profiles: a table of commands and facts for each instrument family."""

import re
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from benchtools.errors import BenchError, InputError, UnknownInstrumentError
from benchtools.files.shipped import shipped_folder
from benchtools.files.text import read_text
from benchtools.files.toml import Db, Dbm, Hz, Seconds, Table, read_toml, validate
from benchtools.instruments.python.loading import SHIPPED


def _command(text: str) -> str:
    if text and not (text[0] in ":*" and text.isascii() and text.isprintable()):
        raise ValueError(f"{text!r} must be one line of ASCII that begins with ':' or '*'.")
    if re.search("[{}]", re.sub(r"\{(value|kilo|path)\}", "", text)):
        raise ValueError(f"{text!r} may hold only the placeholders {{value}}, {{kilo}} and {{path}}.")
    return text


def _bare_command(text: str) -> str:
    """It is sent alone, so it need not begin at SCPI's root, nor be SCPI."""
    _command(f":{text}")
    return text


def _regex(text: str) -> str:
    try:
        re.compile(text)
    except re.error as error:
        raise ValueError(f"{text!r} is not a regular expression: {error}.") from error
    return text


Command = Annotated[str, AfterValidator(_command)]
BareCommand = Annotated[str, AfterValidator(_bare_command)]
Pattern = Annotated[str, AfterValidator(_regex)]


class Setting(Table):
    """A command with `{value}`, and the query that reads it back."""

    send: Command
    """The command, in which `{value}` is filled in."""
    query: Command
    """Reads the setting back."""


class Step(Table):
    """One command of the set-up. An empty `send` drops an inherited step."""

    send: Command
    """The command. An empty one drops a step of the profile that is extended."""
    query: Command = ""
    """Reads back what the command set."""
    expect: tuple[str, ...] = ()
    """The replies to `query` that show that the command has taken."""
    optional: bool = False
    """Some models or options lack it, so an error is tolerated; a wrong read-back is not."""
    wait: Seconds = 0.0
    """A pause after the command."""
    synchronised: bool = False
    """It needs `*OPC?` in its own message."""
    patience: Seconds = 0.0
    """For so long `query` is repeated until it gives what is expected, where `*OPC?` does not wait for the command."""
    what: str = ""
    """Names a setting that can move a level. If it is found set, the user is told, and it must be cleared."""
    restore: Command = ""
    """Puts back at the end what was found, which is `{value}`."""
    tames: Pattern = ""
    """A setting found like this may have been holding a booster down, so the user is asked before RF."""
    restore_with: Setting | None = None
    """Another setting, which `restore` moves."""


class Tables(Table):
    """Correction tables that have names, and are switched one by one. `{value}` is a name, in quotes."""

    what: str
    """Their name for the user."""
    active_query: Command = ""
    """Gives the names of those that are on."""
    list_query: Command = ""
    """Gives the names of all, where `active_query` is not known."""
    select: Command
    """Selects the table whose name is `{value}`."""
    switch: Setting
    """Turns the selected table on or off."""


class Flag(Table):
    query: Command
    """Gives a register, or an entry of the error queue."""
    mask: int = -1
    """The bits that count; -1 means all."""
    optional: bool = False
    """Only some models have it, so nothing is said if one does not answer."""


class Range(Table):
    """For models that cannot be asked. The first row whose pattern fits holds."""

    model: Pattern = ""
    """A pattern for the models that this row is for."""
    frequency: tuple[Hz, Hz] | None = None
    """The lowest and the highest frequency."""
    level: tuple[Dbm, Dbm] | None = None
    """The lowest and the highest level."""


StatusName = Literal["unlevelled", "level-warning", "tripped", "unlocked", "overload", "mixer-overload"]


class Profile(Table):
    version: int = 1
    """The version of the file's format."""
    draft: bool = False
    """Written by `check` for an unknown instrument. No run takes it until a person has removed this."""
    instrument: Literal["generator", "analyzer", "meter", "supply"]
    """What the profile is for."""
    description: str
    """The family, in words."""
    evidence: str
    """Where its commands come from."""
    vendor: Pattern
    """A regular expression for the first field of `*IDN?`."""
    model: Pattern
    """A regular expression for the second field."""
    compound: bool | Literal["queries"] = False
    """Whether commands may share one message. With "queries" only those may, as settings could run out of order."""
    pause: Seconds = 0.0
    """A wait after each message."""
    errors: Flag | None = None
    """The error queue's query, or an event register with the mask of its error bits."""
    reference_query: Command = ""
    """Says which 10 MHz reference is in use."""
    setup: dict[str, Step] = Field(default_factory=dict)
    """The steps that bring the instrument to a known state, in their order."""
    status: dict[StatusName, Flag] = Field(default_factory=dict)
    """The flags that are read back: `unlevelled`, `level-warning`, `tripped`, `unlocked`, `overload` and
    `mixer-overload`."""
    language: BareCommand = ""
    """Selects SCPI, on an instrument that has another language too."""
    local: BareCommand = ""
    """Unlocks the front panel over a socket or a serial line. The other links have their own message for it."""


class RfProfile(Profile):
    frequency: Setting
    """The frequency that it is tuned to."""


class LevelLimit(Setting):
    enable: Command = ""
    """Turns the limit on."""
    disable: Command = ""
    """Turns it off again, if it was found so."""
    enabled_query: Command = ""
    """Says whether it is on."""


class ArbClock(Table):
    """The first row that fits both the model and its `*OPT?` holds."""

    model: Pattern = ""
    """A pattern for the models that this row is for."""
    option: Pattern = ""
    """A pattern that the reply to `*OPT?` must hold."""
    max_clock: Hz
    """The highest sample rate."""
    flat_share: float = Field(default=0.4, gt=0, lt=0.5)
    """Of the clock, each side of the carrier, over which tones come out undistorted."""


class Arb(Table):
    models: Pattern
    """A pattern for the models that can play a waveform."""
    format: Literal["keysight", "rs"]
    """The maker's format for a waveform."""
    max_clock: Hz
    """The highest sample rate, unless `clocks` or `clock_query` gives it."""
    clocks: tuple[ArbClock, ...] = ()
    """The sample rates by model and option. The first row that fits holds."""
    clock_query: Command = ""
    """Gives the fastest clock, on units that know it."""
    stop: Step
    """Stops the waveform."""
    clear: dict[str, Step] = Field(default_factory=dict)
    """The steps that are taken once, before the first waveform."""
    closest_tones: Hz | None = None
    """The levelling loop may follow the beat of tones that are closer together."""
    upload: Command
    """The command that the waveform's bytes follow."""
    start: dict[str, Step]
    """The steps that play it. `{value}` is the sample rate."""
    peak_query: Command = ""
    """Gives the peak envelope power of the waveform that plays."""


class GeneratorProfile(RfProfile):
    emits_rf: tuple[str, ...]
    """The keys of the commands that can put RF on the connector. `check` never sends them."""
    rf_on: Command
    """Turns RF on."""
    rf_off: Command
    """Turns RF off."""
    rf_query: Command
    """Says whether RF is on."""
    level: Setting
    """The output level, in dBm."""
    level_step: Db = Field(default=0.01, gt=0)
    """The resolution of the level."""
    frequency_step: Hz = 1.0
    """The resolution of the frequency."""
    overshoot: Db = Field(default=10.0, ge=0)
    """The most by which a change of level may overshoot, as its attenuator switches. Nobody publishes it."""
    level_warnings: Pattern = ""
    """Entries of the error queue which mean that the level is in doubt, and not that a command failed."""
    settled_query: Command = ""
    """It is answered only once the output has settled."""
    dwell: Seconds = 0.0
    """A wait after each change of frequency or level."""
    range_queries: tuple[Command, ...] = ()
    """Lowest and highest frequency, then lowest and highest level."""
    ranges: tuple[Range, ...] = ()
    """For models that cannot be asked. The first row that fits holds."""
    limit: LevelLimit | None = None
    """The generator's own limit on its level."""
    arb: Arb | None = None
    """How it plays a waveform."""

    @model_validator(mode="after")
    def _safe(self) -> Self:
        if "rf_on" not in self.emits_rf:
            raise ValueError('emits_rf must list "rf_on".')
        if not (self.rf_off and self.rf_query):
            raise ValueError("rf_off and rf_query cannot be empty.")
        if len(self.range_queries) not in (0, 4):
            raise ValueError("range_queries takes four queries, or none.")
        return self


class Preselector(Table):
    above: Hz
    """The frequency above which it is in the path."""
    centre: tuple[Command, ...]
    """The commands that centre it. `{value}` is the frequency of a tone on the screen."""


class AnalyzerProfile(RfProfile):
    span: Setting
    """The span."""
    zero_span: Command = ""
    """Sets zero span, where a span of 0 is not taken."""
    rbw: Setting
    """The resolution bandwidth."""
    vbw: Command
    """Sets the video bandwidth."""
    sweep_time: Setting
    """The sweep time."""
    auto_time: Command
    """Lets the analyzer choose the sweep time."""
    auto_time_query: Command = ""
    """Gives the time that it chose, where `sweep_time` is for zero span only."""
    points: Setting | None = None
    """The trace's length."""
    point_counts: tuple[int, ...] = ()
    """The lengths that a trace can have, if not any. Those that a unit does not take are left out."""
    fixed_points: int | None = None
    """The trace's length, where it cannot be set."""
    attenuation: Setting
    """The input attenuation."""
    reference_level: Setting
    """The reference level."""
    detectors: dict[Literal["rms", "peak"], Step]
    """The steps that select the `rms` and the `peak` detector."""
    trigger: Command
    """Starts one sweep."""
    waits_only_with_trigger: bool = False
    """`*OPC?` waits for the sweep only in the trigger's own message."""
    sweeping: Flag | None = None
    """Polled where `*OPC?` does not wait for the sweep."""
    trace_query: Command
    """Reads the trace."""
    continuous: Command = ""
    """Sent at the end, to give the analyzer back to its user."""
    tables: Tables | None = None
    """Its correction tables, which are switched off for a run."""
    hold_alignment: Step | None = None
    """Keeps it from aligning itself during a time record."""
    preselector: Preselector | None = None
    """How its preselector is centred."""
    ac_coupled_below: Hz | None = None
    """Below this frequency an AC-coupled input reads low."""
    coupling_query: Command = ""
    """Says whether the input is AC-coupled."""
    display_range: Db | None = None
    """How far below the reference level it is calibrated, where that is limited."""
    reference_attenuation: Db = 10.0
    """The attenuation at which its accuracy is specified."""
    max_attenuation: Db
    """The highest setting of its attenuator."""
    attenuation_step: Db = Field(gt=0)
    """The attenuator's step."""
    max_mixer_level: Dbm
    """The highest level at the mixer that is used."""
    max_reference_level: Dbm = 20.0
    """The highest reference level."""
    min_rbw: Hz = 10.0
    """The narrowest resolution bandwidth."""
    toi: Dbm
    """Its own third-order intercept, on the low side. The choice of attenuation starts from it, and is then tested."""
    noise_bandwidth: float = 1.06
    """The noise bandwidth of its filter, over the resolution bandwidth."""


class MeterProfile(RfProfile):
    zero: Command
    """Zeroes the sensor."""
    trigger: Command = ""
    """Starts a reading, where `read_query` does not."""
    read_query: Command
    """Gives the power, in watts."""


def _measuring(text: str) -> str:
    if not re.fullmatch(r"(?i):?(MEAS|FETC)[\w:]*\?( [\w(@){}]+)?", text):
        raise ValueError(f"{text!r} is not one MEASure or FETCh query, and a supply is only ever read.")
    return _bare_command(text)


Measuring = Annotated[str, AfterValidator(_measuring)]


class SupplyProfile(Profile):
    """It has no key for a command of its own choosing, so that no profile can change a supply's output."""

    volts: Measuring
    """The `MEAS` or `FETC` query for the voltage. `{value}` is the channel."""
    amperes: Measuring
    """That for the current."""
    channels: tuple[Annotated[str, Field(pattern=r"^\w+$")], ...] = ("1",)
    """What the supply calls its channels 1, 2 and so on."""
    selects_channel: bool = False
    """A channel is chosen with INST:NSEL, and the selection is put back after each reading."""
    remote_on_serial: bool = False
    """A serial line needs SYST:REM first, and SYST:LOC at the end."""

    @model_validator(mode="after")
    def _only_reads(self) -> Self:
        if self.setup or self.status or self.language or self.local or self.errors or self.reference_query:
            raise ValueError(
                "a supply is only ever read. Remove setup, status, errors, language, local and reference_query."
            )
        return self


SCHEMAS: dict[str, type[Profile]] = {
    "generator": GeneratorProfile,
    "analyzer": AnalyzerProfile,
    "meter": MeterProfile,
    "supply": SupplyProfile,
}


@dataclass(frozen=True)
class ProfileFile:
    name: str
    profile: Profile
    paths: tuple[Path, ...]
    """The file, then those that it extends."""

    def fits(self, identity: str) -> bool:
        vendor, model, *_ = (field.strip() for field in f"{identity},".split(","))
        return bool(re.search(self.profile.vendor, vendor, re.I) and re.match(self.profile.model, model, re.I))

    def where(self, command: str) -> str:
        """File and line of a command, for repairs."""
        for path in self.paths:
            for number, line in enumerate(read_text(path).splitlines(), 1):
                if f'"{command}"' in line or f"'{command}'" in line:
                    return f"{path}, line {number}"
        return str(self.paths[0])


def argument_of(command: object) -> str:
    """Give what a command sets, in one spelling."""
    text = re.sub(r"(\.0*)? ?DB$|\.0*$", "", str(command).upper().partition(" ")[2].strip())
    return {"OFF": "0", "ON": "1"}.get(text, text[:3])


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    if "what" in base and argument_of(changes.get("send", base["send"])) != argument_of(base["send"]):
        # It no longer clears the setting. A lab may well want its flatness table on.
        stale = ("what", "restore", "restore_with", "tames", *(("query", "expect") if "tames" in base else ()))
        base = {key: value for key, value in base.items() if key not in stale}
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


def load_profile(path: Path) -> ProfileFile:
    return profile_from(*_read(path))


def profile_from(data: dict[str, Any], paths: tuple[Path, ...]) -> ProfileFile:
    """Make a profile of what its files hold together."""
    schema = SCHEMAS.get(str(data.get("instrument")), Profile)
    return ProfileFile(paths[0].stem, validate(schema, data, paths[0].name), paths)


@cache
def shipped_profiles() -> dict[str, ProfileFile]:
    return {path.stem: load_profile(path) for path in sorted(shipped_folder("drivers").glob("*.toml"))}


def load_profiles(bench_folder: Path) -> dict[str, ProfileFile]:
    """The lab's own profiles, beside its bench file or in `drivers` there, come before ours."""
    own = {}
    for path in sorted([*bench_folder.glob("*.toml"), *bench_folder.glob("drivers/*.toml")]):
        if path.parent == shipped_folder("drivers"):
            continue
        if re.search(rb"(?m)^\W*(extends|instrument)\s*=", path.read_bytes().replace(b"\0", b"")):
            own[path.stem] = load_profile(path)
    return own | {name: file for name, file in shipped_profiles().items() if name not in own}


def choose_profile(
    profiles: dict[str, ProfileFile], instrument: str, identity: str, driver: str | None, who: str
) -> ProfileFile:
    suitable = {name: file for name, file in profiles.items() if file.profile.instrument == instrument}
    if driver is not None:
        if (name := driver.removesuffix(".toml")) not in suitable:
            known = ", ".join([*suitable, *SHIPPED])
            raise InputError(f"{who}: there is no {instrument} driver '{driver}'. Use: {known}, or a .py file.")
        return suitable[name]
    for file in profiles.values():
        if file.fits(identity):
            if file.profile.instrument != instrument:
                raise BenchError(f"{who} is the {file.profile.instrument} '{identity}'. Correct the addresses.")
            return file
    is_drafted = instrument != "supply"  # a draft is made by trying commands
    advice = "`benchtools check` drafts a profile for it" if is_drafted else "Write a profile for it"
    raise (UnknownInstrumentError if is_drafted else BenchError)(
        f"{who} is '{identity}', an unknown {instrument}. {advice}. If it speaks"
        f' like a known family, name that in the bench file with driver = "..." ({", ".join(suitable)}).'
    )


def _header(command: str) -> tuple[str, ...]:
    """Give one spelling for long and short forms, and with or without the nodes that may be left out."""
    nodes = [node[:3] for node in re.findall("[A-Z]+", command.replace("{path}", "").upper().partition(" ")[0])]
    return tuple(nodes[nodes[:1] in (["SOU"], ["SEN"]) : len(nodes) - (nodes[-1:] == ["STA"])])


def with_known_hazards(file: ProfileFile, identity: str) -> ProfileFile:
    """Give a profile that extends none the clearing steps of the shipped one that fits this instrument.

    A setting that it gives another value on purpose, such as a flatness table that it turns on, is left to it.
    """
    fitting = (each for each in shipped_profiles().values() if each.fits(identity))
    shipped = next((each for each in fitting if type(each.profile) is type(file.profile)), None)
    if shipped is None or len(file.paths) > 1 or file in shipped_profiles().values():
        return file
    setup: dict[str, Step] = dict(file.profile.setup)
    for name, known in shipped.profile.setup.items():
        own = next((key for key, step in setup.items() if _header(step.send) == _header(known.send)), None)
        if not known.what or (own and setup[own].what):
            continue
        if own is None:
            setup[f"{name} of {shipped.name}"] = known.model_copy(update={"optional": True})
        elif argument_of(setup[own].send) == argument_of(known.send):
            setup[own] = known.model_copy(update={"send": setup[own].send, "optional": setup[own].optional})
    changes: dict[str, object] = {"setup": setup}
    if isinstance(file.profile, AnalyzerProfile) and isinstance(shipped.profile, AnalyzerProfile):
        changes["tables"] = file.profile.tables or shipped.profile.tables
    return replace(file, profile=file.profile.model_copy(update=changes), paths=(*file.paths, *shipped.paths))
