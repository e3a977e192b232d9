"""The keys of a modulated procedure file."""

from collections.abc import Collection
from typing import Annotated, Self

from pydantic import Field, model_validator

from benchtools.config.procedure import LevelRange, Procedure
from benchtools.errors import InputError
from benchtools.files.toml import Hz, WholeHz, typed
from benchtools.kinds.modulated.results import FIGURES
from benchtools.prediction.signals.catalogue import has_own_rate
from benchtools.units import parse_rate_hz

Rate = Annotated[float, typed(parse_rate_hz)]


class ModulatedProcedure(Procedure):
    figures = FIGURES

    frequency: WholeHz
    """The signal's centre."""
    signal: str | None = None
    """Such as qpsk, 16apsk, 64qam, ofdm or lte-20."""
    rolloff: float | None = Field(default=None, ge=0, le=1)
    """Of its root-raised-cosine filter; 0.35 by default."""
    symbol_rate: Rate | None = None
    """For OFDM, this is its width."""
    iq: str | None = None
    """A file of samples, in place of `signal`."""
    sample_rate: Rate | None = None
    """Of that file."""
    channel_width: Hz | None = None
    """For ACLR; the signal's full width by default."""
    channel_offset: Hz | None = None
    """For ACLR; the signal's full width by default."""
    regrowth_offset: float | None = None
    """Where regrowth is read, in symbol rates; 1 by default."""
    total: LevelRange
    """The sweep of the signal's power, at the DUT's input."""
    two_tone_run: str | None = None
    """A run of the same DUT, whose prediction is laid over this measurement."""

    set_together = frozenset({"signal", "iq", "rolloff", "sample_rate", "symbol_rate"})

    @property
    def judged_at_hz(self) -> tuple[float, ...]:
        return (self.frequency,)

    @model_validator(mode="after")
    def _has_one_signal(self) -> Self:
        if not (self.signal or self.iq):
            raise ValueError('there is nothing to play. Add signal = "qpsk" with a symbol_rate, or a file as iq.')
        return self

    def as_meant(self, keys: Collection[str], overridden: Collection[str]) -> Self:
        """A signal that `--set` names takes the place of the file's, and of the keys that shaped that."""
        named = {"signal", "iq"} & set(overridden)
        if self.signal and self.iq and len(named) != 1:
            raise InputError("both signal and iq say what is played. Keep one.")
        if not named:
            return self
        stale = {"signal", "iq", "rolloff", "sample_rate"} - set(overridden)
        is_own_rate = "iq" in overridden or has_own_rate(self.signal or "")
        return self.model_copy(
            update=dict.fromkeys(stale | ({"symbol_rate"} - set(overridden) if is_own_rate else set()))
        )
