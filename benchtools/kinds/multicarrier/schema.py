"""The keys of a multi-carrier procedure file."""

from typing import Literal, Self

from pydantic import Field, model_validator

from benchtools.config.procedure import LevelRange, Procedure
from benchtools.files.toml import Db, WholeHz
from benchtools.kinds.multicarrier.results import FIGURES


class MulticarrierProcedure(Procedure):
    figures = FIGURES

    uncertainty: Db = Field(default=0.3, ge=0.02, le=3)
    """The standard deviation wanted of C/I, in dB. It sets the number of draws."""
    frequency: WholeHz
    """The centre of the carriers."""
    carriers: int = Field(ge=3, le=10_000)
    """How many there are."""
    spacing: WholeHz
    """From one to the next."""
    layout: Literal["notch", "golomb"] = "notch"
    """A loaded band with a notch, or a few carriers on a Golomb ruler."""
    notch: int | None = Field(default=None, ge=1)
    """How many carriers are left out; 5% by default."""
    total: LevelRange
    max_draws: int = Field(default=1000, ge=1)
    """The most sets of random phases that are played."""
    seed: int = Field(default=1, ge=0)
    """Of those phases."""
    two_tone_run: str | None = None
    """A run of the same DUT, whose prediction is laid over this measurement."""

    @property
    def judged_at_hz(self) -> tuple[float, ...]:
        return (self.frequency,)

    @model_validator(mode="after")
    def _layout_fits(self) -> Self:
        if self.layout == "notch" and self.carriers < 8:
            raise ValueError('a notch needs 8 carriers or more. Use layout = "golomb" for fewer.')
        if self.layout == "notch" and (self.notch or 0) > self.carriers // 2:
            raise ValueError(f"the notch may take half of the carriers at most: {self.carriers // 2}.")
        others = {"ci_notch_db"} if self.layout == "golomb" else {"ci_2f1_f2_db", "ci_triple_beat_db"}
        if unread := sorted(others & set(self.spec or ())):
            raise ValueError(
                f"spec.{unread[0]} means nothing here: a {self.layout} layout does not read it. Use ci_db."
            )
        if self.layout == "golomb" and self.carriers > 12:
            raise ValueError('a Golomb layout takes 3 to 12 carriers. Use layout = "notch" for more.')
        return self
