"""The keys of the three PIM procedures' files."""

import math
from collections.abc import Collection
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from benchtools import units
from benchtools.conditions import parse_quantity
from benchtools.config.conditions import Typed
from benchtools.config.controls import KelvinPerMinute
from benchtools.config.procedure import LevelRange, Procedure
from benchtools.config.spec import Limit
from benchtools.errors import InputError
from benchtools.estimate import Rule
from benchtools.files import toml
from benchtools.files.toml import BandHz, CiDb, Dbm, Listed, Seconds, Table, WholeHz
from benchtools.kinds.pim.results import FIGURES, PREDICTED_CI
from benchtools.results import Figure

HIGHEST_ORDER = 25  # a higher one is too weak to test with


class PimLimit(Table):
    value: float
    """The number, where the limit is written as a table."""
    unit: Literal["dBm", "dBc"]
    """Its unit."""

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


def _orders(value: Any) -> int | tuple[int, ...]:
    listed = [str(each).strip().removesuffix(".0") for each in (value if isinstance(value, list | tuple) else [value])]
    if not (listed and all(each.isdecimal() and int(each) in range(3, HIGHEST_ORDER + 1, 2) for each in listed)):
        raise InputError(f"it must be odd, from 3 to {HIGHEST_ORDER}; or a list of such, as in [3, 5, 7].")
    orders = tuple(sorted(set(map(int, listed))))
    return orders if len(orders) > 1 else orders[0]


class RampTable(Table):
    """A chamber's cycle during a record against time. It is repeated for as long as the record lasts."""

    control: str = "temperature"
    """The chamber, by its name in the bench file."""
    through: Annotated[tuple[Typed, ...], Listed] = Field(min_length=2)
    """Its temperatures in turn, such as ["25 C", "85 C", "-40 C"]."""
    rate: KelvinPerMinute
    """Such as "2 C/min"."""
    dwell: Seconds = 0.0
    """At each temperature, once the chamber is there."""


class Requirement(Table):
    """A system's need: IM in `rx` at least `ci` under the strongest carrier of the plan."""

    plan: str
    """A table of the system's carriers."""
    rx: BandHz
    """Its receive band."""
    ci: CiDb
    """How far the products must lie under the strongest carrier."""


class PimProcedure(Procedure):
    figures = FIGURES
    meaningless: ClassVar[dict[str, str]] = {"converter": "a passive part converts no frequency"}

    band: str | None = None
    """A name such as band-2, which supplies f1, f2 and rx."""
    f1: WholeHz | None = None
    """The lower tone."""
    f2: WholeHz | None = None
    """The upper tone."""
    rx: BandHz | None = None
    """The receive band, such as "1850-1910 MHz"."""
    order: Annotated[int | tuple[int, ...], toml.typed(_orders)] | None = None
    """Of the product; by default the lowest that lands in rx. Each of a list, such as [3, 5, 7], gets its own tones."""
    power: Dbm
    """Each tone, at the part's port."""
    limit: Annotated[PimLimit, toml.typed(_limit)] | None = None
    """With its unit, such as "-150 dBc" or "-107 dBm"."""
    requirement: Requirement | None = None
    """In place of a limit: what a system's carrier plan needs."""
    expected: Dbm | None = None
    """For a standard: its rated PIM at this power."""
    mode: Literal["fixed", "swept", "time"] = "fixed"
    """Fixed tones, each tone swept in turn, or a record against time."""
    sweep_step: WholeHz = 1e6
    """For the mode swept."""
    duration: Seconds = Field(default=30.0, gt=0)
    """Of a record against time."""
    interval: Seconds | None = Field(default=None, ge=0.05, le=10)
    """Each reading of that record is the peak of so long; 1 s by default."""
    log: Annotated[tuple[str, ...], Listed] | None = None
    """The bench's controls and sensors that are read beside that record, by name."""
    ramp: RampTable | None = None
    """A thermal cycle during a record against time."""
    slope: LevelRange | None = None
    """A power sweep, which shows how fast PIM rises."""
    rule: Rule = "guard-band"
    """Whether the verdict allows for the uncertainty (guard-band) or not."""

    @field_validator("band", mode="before")
    @classmethod
    def _band_as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, int) else value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.band is None and (self.f1 is None or self.f2 is None):
            raise ValueError('give the tones, as f1 and f2, or a band, as in band = "band-2".')
        if (self.log or self.ramp) and self.mode != "time":
            raise ValueError('log and ramp belong to a record against time. Add mode = "time".')
        if self.ramp and self.ramp.control in (self.conditions or {}):
            raise ValueError(f"{self.ramp.control} is both ramped and a condition. Keep one.")
        if self.limit and self.requirement:
            raise ValueError("give a limit or a requirement, not both.")
        if self.requirement and not self.slope:
            raise ValueError("a requirement is judged through the measured slope. Add a slope table.")
        for key, limits in (self.spec or {}).items():
            if key == "slope" and not self.slope:
                raise ValueError("spec.slope means nothing without a power sweep. Add a slope table.")
            if key != "slope" and (self.limit or self.requirement):
                raise ValueError(f"spec.{key} and limit or requirement both limit the PIM. Keep one.")
            if key != "slope" and any(each.min is not None for each in limits):
                raise ValueError(f"spec.{key}: a min means nothing here, since less PIM is always better. Give a max.")
        return self

    def as_meant(self, keys: Collection[str], overridden: Collection[str]) -> Self:
        """Lower the power sweep with an overridden `power`. Refuse a key without its mode, and a limit over 1 mW.

        Who lowers the power for a delicate part does not mean the file's power sweep to go higher.
        """
        for key, mode in (("duration", "time"), ("interval", "time"), ("sweep_step", "swept")):
            if key in keys and "mode" not in keys:
                raise InputError(f'{key} has no effect on fixed tones. Add mode = "{mode}", or remove it.')
        if self.limit_dbm is not None and self.limit_dbm > 0:
            key = "limit" if self.limit else "spec"
            raise InputError(
                f"{key}: every part would pass a limit of {self.limit_dbm:+g} dBm. Is its minus sign missing?"
            )
        slope = self.slope
        if not (slope and slope.stop > self.power and "power" in overridden and "slope" not in overridden):
            return self
        lowered = LevelRange(start=slope.start - slope.stop + self.power, stop=self.power, step=slope.step)
        return self.model_copy(update={"slope": lowered})

    @property
    def own_limits(self) -> list[tuple[Figure, Limit]]:
        if self.requirement:
            return [(PREDICTED_CI, Limit(min=self.requirement.ci))]
        return [(FIGURES[f"pim_{self.limit.unit.lower()}"], Limit(max=self.limit.value))] if self.limit else []

    @property
    def ramped_through_c(self) -> tuple[float, ...]:
        return tuple(parse_quantity(each)[0] for each in self.ramp.through) if self.ramp else ()

    @property
    def orders(self) -> tuple[int, ...]:
        """Those that were asked for, the lowest first."""
        return self.order if isinstance(self.order, tuple) else (self.order,) if self.order else ()

    @property
    def sweeps_in_time(self) -> int:
        """How many readings a record against time has."""
        return math.ceil(self.duration / (self.interval or min(1.0, self.max_reading_time)))

    @property
    def limit_dbm(self) -> float | None:
        """Given by `limit`, or else by the strictest in `[spec]`."""
        spec = self.spec or {}
        limits_dbm = [each.max for each in spec.get("pim_dbm", ()) if each.max is not None]
        limits_dbm += [each.max + self.power for each in spec.get("pim_dbc", ()) if each.max is not None]
        return self.limit.dbm(self.power) if self.limit else min(limits_dbm, default=None)

    @field_validator("spec", mode="before")
    @classmethod
    def _has_no_band(cls, spec: Any) -> Any:
        listed = (
            (each if isinstance(each, list | tuple) else [each] for each in spec.values())
            if isinstance(spec, dict)
            else ()
        )
        if any(isinstance(limit, dict) and limit.get("band") for limits in listed for limit in limits):
            raise ValueError("a band means nothing here: a PIM test has one result, its worst. Narrow rx instead.")
        return spec


class ResidualProcedure(PimProcedure):
    meaningless: ClassVar[dict[str, str]] = PimProcedure.meaningless | {"spec": "this measures the bench, and no part"}

    @property
    def own_limits(self) -> list[tuple[Figure, Limit]]:
        """A limit only says how low the residual should be. It judges no part."""
        return []


class StandardProcedure(ResidualProcedure):
    @model_validator(mode="after")
    def _is_rated(self) -> Self:
        if self.expected is None:
            raise ValueError('give the standard\'s rated PIM at this power, as in expected = "-80 dBm".')
        return self
