"""The keys that procedure files share. Each kind's schema adds its own."""

import math
from collections.abc import Collection, Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from benchtools import units
from benchtools.config.conditions import ConditionTable
from benchtools.config.spec import Limit, in_numbers
from benchtools.estimate import Rule
from benchtools.files import toml
from benchtools.files.toml import Db, Dbm, Hz, Seconds, Table, Vswr
from benchtools.results import Figure
from benchtools.units import format_hz

MAX_READINGS = 100_000
"""A plan with more would run for days, and is a slip."""


def check_rises(start: float, stop: float, step: float) -> None:
    if step <= 0:
        raise ValueError(f"a step of {step:g} dB makes an empty sweep. Use one above zero.")
    if stop < start:
        raise ValueError(
            f"the sweep is reversed: start = {start:g} dBm is above stop = {stop:g} dBm. "
            "Swap them; a sweep always rises."
        )
    if (stop - start) / step > MAX_READINGS:
        raise ValueError(f"that is over {MAX_READINGS:,} readings, the limit of a plan. Use a larger step.")


class LevelRange(Table):
    start: Dbm
    """The lowest level, at the DUT's input."""
    stop: Dbm
    """The highest."""
    step: Db = 1.0
    """In dB."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        check_rises(self.start, self.stop, self.step)
        return self

    @property
    def levels_dbm(self) -> tuple[float, ...]:
        count = math.floor((self.stop - self.start) / self.step + 1e-9) + 1
        return tuple(round(self.start + index * self.step, 6) for index in range(count))

    def __str__(self) -> str:
        return f"{self.start:.4g} to {self.levels_dbm[-1]:.4g} dBm in {self.step:g} dB steps"


class Dut(Table):
    max_input: Dbm | None = None
    """The most that its input may get, as peak envelope power."""
    max_gain: Db | None = None
    """The most gain that it can have. The plan is checked at this gain."""
    min_gain: Db = -25.0
    """Less gain than this is taken for a loose cable."""
    max_compression: Db | None = Field(default=None, gt=0)
    """A sweep ends at this much compression."""
    psat: Dbm | None = None
    """Its saturated output, if you know it."""
    rated_output: Dbm | None = None
    """The output power that its maker rates it for."""
    memoryless: bool | None = None
    """Its products do not change with the tones' spacing, so one spacing serves for every load."""
    input_vswr: Vswr | None = None
    """Of its input, for the mismatch in the uncertainty."""
    output_vswr: Vswr | None = None
    """Of its output, likewise."""


def _signed_hz(value: Any) -> float:
    text = units.plain(str(value))
    return -units.parse_hz(text[1:]) if text.startswith("-") else units.parse_hz(text)


class Converter(Table):
    """Output = offset + input; or offset - input if the spectrum is inverted."""

    offset: Annotated[float, toml.typed(_signed_hz)] | None = None
    """What the DUT adds to the frequency, such as "10 GHz"."""
    inverted: bool = False
    """Whether a higher input gives a lower output."""
    output: Hz | None = None
    """In place of an offset: the fixed IF, where an LO of the bench tracks the input."""

    @model_validator(mode="after")
    def _has_one_rule(self) -> Self:
        if self.offset is None and self.output is None:
            raise ValueError("'offset' is missing. Add it; or add output, for a fixed IF with a tracking LO.")
        if self.offset is not None and self.output is not None:
            raise ValueError("both offset and output say where the signal comes out. Keep one.")
        return self

    def offset_hz(self, centre_hz: float) -> float:
        """Give the offset while the input is centred here. Its size is the frequency of a mixer's LO."""
        if self.output is None:
            return self.offset or 0.0
        return self.output + centre_hz if self.inverted else self.output - centre_hz

    def output_hz(self, input_hz: float, centre_hz: float) -> float:
        return self.offset_hz(centre_hz) + (-input_hz if self.inverted else input_hz)


class Procedure(Table):
    is_passive: ClassVar[bool] = False
    """What sits in the DUT's place has no gain, so the plan's output is known before RF."""

    figures: ClassVar[Mapping[str, Figure]] = {}
    """Those that `[spec]` can limit, by their keys."""
    meaningless: ClassVar[Mapping[str, str]] = {}
    """Those of the keys below that mean nothing for this kind, each with the reason."""

    version: int = 1
    """The version of the file's format."""
    kind: str
    """The type of measurement."""
    uncertainty: Db = Field(default=0.1, ge=0.02, le=3)
    """The standard deviation wanted of each reading, in dB."""
    settle: Seconds = 0.01
    """The wait after each change of level, in seconds or as "50 ms"."""
    warm_up: Seconds = 0.0
    """The wait with RF on before the first reading."""
    max_on_time: Seconds | None = Field(default=None, gt=0)
    """The most time for which RF may be on, such as "10 min"."""
    max_reading_time: Seconds = Field(default=10.0, ge=0.01, le=1000)
    """The longest that one weak line is read for. Products above IM3 get 0.1 s at most."""
    dut: Dut = Field(default_factory=Dut)
    """What you know of the DUT."""
    converter: Converter | None = None
    """For a DUT that shifts the frequency."""
    conditions: ConditionTable | None = None
    """The states to measure in, the outermost loop first, such as { temperature = ["25 C", "85 C"] }."""
    spec: dict[str, tuple[Limit, ...]] | None = None
    """Limits for a verdict, such as { oip3_dbm = { min = 32 } }."""
    rule: Rule | None = None
    """Whether a verdict allows for the uncertainty (guard-band) or not."""

    set_together: ClassVar[frozenset[str]] = frozenset()
    """Keys of which one, if overridden alone, displaces the others. A form that shows them all sets them all."""

    @model_validator(mode="before")
    @classmethod
    def _has_no_meaningless_key(cls, data: Any) -> Any:
        for key, reason in cls.meaningless.items():
            if isinstance(data, dict) and data.get(key) is not None:
                raise ValueError(f"{key} means nothing here: {reason}. Remove it.")
        return data

    @field_validator("spec", mode="before")
    @classmethod
    def _spec_in_numbers(cls, spec: Any) -> Any:
        return in_numbers(spec, cls.figures)

    @model_validator(mode="after")
    def _limits_apply(self) -> Self:
        for key, limits in (self.spec or {}).items():
            for limit in limits:
                if limit.band and not any(map(limit.covers, self.judged_at_hz)):
                    raise ValueError(
                        f"spec.{key}: no frequency lies in its band, {limit.band}, so it would never be judged. Correct"
                        " the band, or add a frequency in it."
                    )
                if self.figures[key].spread_of and len(set(filter(limit.covers, self.judged_at_hz))) < 2:
                    raise ValueError(f"spec.{key} takes two frequencies or more. Add some, or widen its band.")
        return self

    @property
    def judged_at_hz(self) -> tuple[float, ...]:
        """The frequencies of its results, which the band of a limit chooses among."""
        return ()

    @property
    def ramped_through_c(self) -> tuple[float, ...]:
        """The temperatures that a chamber must reach while it measures."""
        return ()

    def figure(self, key: str) -> Figure:
        """Give what a key of `[spec]` means in this procedure."""
        return self.figures[key]

    @property
    def own_limits(self) -> list[tuple[Figure, Limit]]:
        """Those that the kind has keys of its own for, and judges itself."""
        return []

    @property
    def all_limits(self) -> list[tuple[str, Figure, Limit]]:
        """Each with its key and its figure: the kind's own, and then those of `[spec]`."""
        of_spec = [(key, self.figure(key), each) for key, limits in (self.spec or {}).items() for each in limits]
        return [*((figure.key, figure, limit) for figure, limit in self.own_limits), *of_spec]

    def limits_on(self, figure: Figure) -> list[Limit]:
        return [
            each for key, limits in (self.spec or {}).items() if self.figure(key).key == figure.key for each in limits
        ]

    def place_in_words(self, frequency_hz: float) -> str:
        """Name an input frequency, with a converter's output frequency."""
        output = f" (output at {format_hz(self.output_hz(frequency_hz))})" if self.converter else ""
        return format_hz(frequency_hz) + output

    def output_hz(self, input_hz: float, centre_hz: float | None = None) -> float:
        """Give where a tone comes out. `centre_hz` is that of its stimulus, if it is not alone."""
        return self.converter.output_hz(input_hz, centre_hz or input_hz) if self.converter else input_hz

    def lo_hz(self, centre_hz: float) -> float:
        """Give the frequency of an LO that tracks a stimulus with this centre."""
        return abs(self.converter.offset_hz(centre_hz)) if self.converter else 0.0

    @property
    def is_inverted(self) -> bool:
        return bool(self.converter and self.converter.inverted)

    def as_meant(self, keys: Collection[str], overridden: Collection[str]) -> Self:
        """Let a kind refuse or mend a file by which `keys` it gives, and which of those `--set` gave."""
        return self
