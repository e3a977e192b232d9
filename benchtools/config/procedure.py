"""The keys that procedure files share. Each kind's schema adds its own."""

import math
from collections.abc import Collection
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from benchtools import units
from benchtools.files import toml
from benchtools.files.toml import Db, Dbm, Seconds, Table

MAX_READINGS = 100_000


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


class Sweep(Table):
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
    memoryless: bool | None = None
    """Its products do not change with the tones' spacing, so one spacing serves for every load."""


def _signed_hz(value: Any) -> float:
    text = units.plain(str(value))
    return -units.parse_hz(text[1:]) if text.startswith("-") else units.parse_hz(text)


class Converter(Table):
    """Output = offset + input; or offset - input if the spectrum is inverted."""

    offset: Annotated[float, toml.typed(_signed_hz)]
    """What the DUT adds to the frequency, such as "10 GHz"."""
    inverted: bool = False
    """Whether a higher input gives a lower output."""

    def output_hz(self, input_hz: float) -> float:
        return self.offset - input_hz if self.inverted else self.offset + input_hz


class Procedure(Table):
    is_passive: ClassVar[bool] = False
    """What sits in the DUT's place has no gain, so the plan's output is known before RF."""

    version: int = 1
    kind: str
    uncertainty: Db = Field(default=0.1, ge=0.02, le=3)
    """The standard deviation wanted of each reading, in dB."""
    settle: Seconds = 0.01
    """The wait after each change of level, in seconds or as "50 ms"."""
    warm_up: Seconds = 0.0
    """The wait with RF on before the first reading."""
    max_on_time: Seconds | None = Field(default=None, gt=0)
    """The most time for which RF may be on, such as "10 min"."""
    max_reading_time: Seconds = Field(default=10.0, ge=0.01, le=1000)
    """The longest that one weak line is read for."""
    dut: Dut = Field(default_factory=Dut)

    set_together: ClassVar[frozenset[str]] = frozenset()
    """Keys of which one, if overridden alone, displaces the others. A form that shows them all sets them all."""

    def as_meant(self, keys: Collection[str], overridden: Collection[str]) -> Self:
        """A kind's chance to refuse or mend a file by which `keys` it gives, and which of those `--set` gave."""
        return self
