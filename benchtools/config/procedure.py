"""Procedure files: what to measure."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from benchtools import units
from benchtools.errors import InputError
from benchtools.files import toml
from benchtools.files.shipped import find_file
from benchtools.files.toml import BandHz, CiDb, Db, Dbm, HzList, Seconds, Table, WholeHz

MAX_READINGS = 100_000


class Sweep(Table):
    start: Dbm
    stop: Dbm
    step: Db = 1.0

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.step <= 0:
            raise ValueError(f"a step of {self.step:g} dB makes an empty sweep. Use one above zero.")
        if self.stop < self.start:
            raise ValueError(
                f"the sweep is reversed: start = {self.start:g} dBm is above stop = {self.stop:g} dBm. "
                "Swap them; a sweep always rises."
            )
        if (self.stop - self.start) / self.step > MAX_READINGS:
            raise ValueError(f"that is over {MAX_READINGS:,} readings, the limit of a plan. Use a larger step.")
        return self

    @property
    def levels_dbm(self) -> tuple[float, ...]:
        count = math.floor((self.stop - self.start) / self.step + 1e-9) + 1
        return tuple(round(self.start + index * self.step, 6) for index in range(count))

    def __str__(self) -> str:
        return f"{self.start:.4g} to {self.levels_dbm[-1]:.4g} dBm in {self.step:g} dB steps"


class TwoToneSweep(Sweep):
    spacing: HzList = (1e6,)
    max_order: Literal[3, 5, 7, 9] = 5


class Dut(Table):
    max_input: Dbm | None = None
    max_gain: Db | None = None
    min_gain: Db = -25.0
    """Less gain than this is taken for a loose cable."""
    max_compression: Db | None = Field(default=None, gt=0)
    psat: Dbm | None = None


def _signed_hz(value: Any) -> float:
    text = units.plain(str(value))
    return -units.parse_hz(text[1:]) if text.startswith("-") else units.parse_hz(text)


class Converter(Table):
    """Output = offset + input; or offset - input if the spectrum is inverted."""

    offset: Annotated[float, toml.typed(_signed_hz)]
    inverted: bool = False

    def output_hz(self, input_hz: float) -> float:
        return self.offset - input_hz if self.inverted else self.offset + input_hz


class Procedure(Table):
    version: int = 1
    kind: str
    uncertainty: Db = Field(default=0.1, ge=0.02, le=3)
    settle: Seconds = 0.01
    warm_up: Seconds = 0.0
    max_on_time: Seconds | None = Field(default=None, gt=0)
    max_reading_time: Seconds = Field(default=10.0, ge=0.01, le=1000)
    dut: Dut = Field(default_factory=Dut)


class AmplifierProcedure(Procedure):
    """Also the `through` procedure, which sweeps the set-up with no DUT in it."""

    frequency: HzList
    target_ci: CiDb = 20.0
    compression: Sweep | None = None
    two_tone: TwoToneSweep | None = None
    converter: Converter | None = None

    @model_validator(mode="after")
    def _has_a_sweep(self) -> Self:
        if self.kind == "through" and (not self.two_tone or self.converter or self.compression):
            raise ValueError("a through takes a two_tone table, and neither compression nor converter.")
        if not (self.compression or self.two_tone):
            raise ValueError("there is nothing to sweep. Add a compression table, a two_tone table or both.")
        return self


class PimLimit(Table):
    value: float
    unit: Literal["dBm", "dBc"]

    def dbm(self, tone_dbm: float) -> float:
        return self.value + (tone_dbm if self.unit == "dBc" else 0.0)


def _limit(value: Any) -> Any:
    if isinstance(value, dict):
        return value
    _, unit = units.split_quantity(value, "a limit, such as '-150 dBc' or '-107 dBm'")
    if unit not in ("dbc", "dbm"):
        raise InputError(f"{value!r} could be dBm or dBc. Write the unit, as in '-150 dBc'.")
    if unit == "dbc":
        return {"value": -abs(units.parse_db(value)), "unit": "dBc"}
    return {"value": units.parse_dbm(value), "unit": "dBm"}


class Requirement(Table):
    """A system's need: IM in `rx` at least `ci` under the strongest carrier of the plan."""

    plan: str
    rx: BandHz
    ci: CiDb


class PimProcedure(Procedure):
    """Also `residual` (a low-PIM load as the part) and `standard` (a known PIM source)."""

    band: str | None = None
    f1: WholeHz | None = None
    f2: WholeHz | None = None
    rx: BandHz | None = None
    order: int | None = Field(default=None, ge=3, le=25)
    power: Dbm
    limit: Annotated[PimLimit, toml.typed(_limit)] | None = None
    requirement: Requirement | None = None
    expected: Dbm | None = None
    mode: Literal["fixed", "swept", "time"] = "fixed"
    sweep_step: WholeHz = 1e6
    duration: Seconds = Field(default=30.0, gt=0)
    slope: Sweep | None = None
    rule: Literal["guard-band", "simple"] = "guard-band"

    @field_validator("band", mode="before")
    @classmethod
    def _band_as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, int) else value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.band is None and (self.f1 is None or self.f2 is None):
            raise ValueError('give the tones, as f1 and f2, or a band, as in band = "band-2".')
        if self.order is not None and self.order % 2 == 0:
            raise ValueError("order must be odd: 3, 5, 7 and so on.")
        if self.limit and self.requirement:
            raise ValueError("give a limit or a requirement, not both.")
        if self.requirement and not self.slope:
            raise ValueError("a requirement is judged through the measured slope. Add a slope table.")
        if self.kind == "standard" and self.expected is None:
            raise ValueError('give the standard\'s rated PIM at this power, as in expected = "-80 dBm".')
        return self


class MulticarrierProcedure(Procedure):
    uncertainty: Db = Field(default=0.3, ge=0.02, le=3)
    frequency: WholeHz
    carriers: int = Field(ge=3, le=10_000)
    spacing: WholeHz
    layout: Literal["notch", "golomb"] = "notch"
    notch: int | None = Field(default=None, ge=1)
    total: Sweep
    max_draws: int = Field(default=1000, ge=1)
    seed: int = Field(default=1, ge=0)
    two_tone_run: str | None = None
    """A run of the same DUT, whose prediction is laid over this measurement."""

    @model_validator(mode="after")
    def _layout_fits(self) -> Self:
        if self.layout == "notch" and self.carriers < 8:
            raise ValueError('a notch needs 8 carriers or more. Use layout = "golomb" for fewer.')
        if self.layout == "notch" and (self.notch or 0) > self.carriers // 2:
            raise ValueError(f"the notch may take half of the carriers at most: {self.carriers // 2}.")
        if self.layout == "golomb" and self.carriers > 12:
            raise ValueError('a Golomb layout takes 3 to 12 carriers. Use layout = "notch" for more.')
        return self


KINDS: dict[str, type[Procedure]] = {
    "amplifier": AmplifierProcedure,
    "through": AmplifierProcedure,
    "pim": PimProcedure,
    "residual": PimProcedure,
    "standard": PimProcedure,
    "multicarrier": MulticarrierProcedure,
}


@dataclass(frozen=True)
class ProcedureFile:
    path: Path
    config: Procedure


def load_procedure(name_or_path: str | Path, settings: Mapping[str, Any] | None = None) -> ProcedureFile:
    path = find_file(name_or_path, "procedures", "procedure")
    data = toml.read_toml(path)
    toml.override(data, settings or {})
    kind = str(data.get("kind", "")).lower()
    if kind not in KINDS:
        near = difflib.get_close_matches(kind, KINDS, 1)
        typo = difflib.get_close_matches("kind", data, 1)
        without = f"unknown key '{typo[0]}'" if typo else "no kind"
        problem = f"kind = {kind!r} is unknown" if kind else without
        hint = f'Did you mean "{near[0]}"?' if near else f"Set 'kind' to one of: {', '.join(KINDS)}."
        raise InputError(f"{path.name}: {problem}. {hint}")
    config = toml.validate(KINDS[kind], data | {"kind": kind}, path.name)
    if isinstance(config, PimProcedure):
        for key, mode in (("duration", "time"), ("sweep_step", "swept")):
            if key in data and "mode" not in data:
                raise InputError(f'{path.name}: {key} has no effect on fixed tones. Add mode = "{mode}", or remove it.')
        config = _slope_under_power(config, settings or {})
    return ProcedureFile(path, config)


def _slope_under_power(config: PimProcedure, settings: Mapping[str, Any]) -> PimProcedure:
    """Who lowers the power for a delicate part does not mean the file's power sweep to go higher."""
    slope, is_set = config.slope, {key.partition(".")[0] for key in settings}
    if not (slope and slope.stop > config.power and "power" in is_set and "slope" not in is_set):
        return config
    lowered = Sweep(start=slope.start - slope.stop + config.power, stop=config.power, step=slope.step)
    return config.model_copy(update={"slope": lowered})
