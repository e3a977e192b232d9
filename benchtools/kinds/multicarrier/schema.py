"""The keys of a multi-carrier procedure file."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from benchtools.config.procedure import LevelRange, Procedure
from benchtools.files.toml import Db, WholeHz
from benchtools.kinds.multicarrier.results import FIGURES

_OF_A_GRID = ("frequency", "carriers", "spacing", "notch")


class MulticarrierProcedure(Procedure):
    figures = FIGURES

    uncertainty: Db = Field(default=0.3, ge=0.02, le=3)
    """The standard deviation wanted of C/I, in dB. It sets the number of draws."""
    frequency: WholeHz | None = None
    """The centre of the carriers."""
    carriers: int | None = Field(default=None, ge=3, le=10_000)
    """How many there are."""
    spacing: WholeHz | None = None
    """From one to the next."""
    layout: Literal["notch", "golomb", "plan"] = "notch"
    """A loaded band with a notch, a few carriers on a Golomb ruler, or those of `plan`."""
    plan: str | None = None
    """A carrier plan's file. It takes the place of `frequency`, `carriers`, `spacing`, `layout` and `notch`."""
    notch: int | None = Field(default=None, ge=1)
    """How many carriers are left out; 5% by default."""
    total: LevelRange
    """The sweep of all carriers' power together, at the DUT's input."""
    max_draws: int = Field(default=1000, ge=1)
    """The most sets of random phases that are played."""
    seed: int = Field(default=1, ge=0)
    """Of those phases."""
    two_tone_run: str | None = None
    """A run of the same DUT, whose prediction is laid over this measurement."""

    @property
    def judged_at_hz(self) -> tuple[float, ...]:
        return (self.frequency,) if self.frequency else ()

    @property
    def grid(self) -> tuple[float, int, float]:
        """The centre, the number and the spacing of carriers that no plan gives."""
        assert self.frequency and self.carriers and self.spacing
        return self.frequency, self.carriers, self.spacing

    @model_validator(mode="before")
    @classmethod
    def _as_the_plan_has_it(cls, keys: Any) -> Any:
        if not (isinstance(keys, dict) and keys.get("plan")):
            return keys
        return {key: value for key, value in keys.items() if key not in _OF_A_GRID} | {"layout": "plan"}

    @model_validator(mode="after")
    def _layout_fits(self) -> Self:
        if self.layout == "plan":
            if not self.plan:
                raise ValueError('layout = "plan" needs the carriers. Add plan = "plan.csv".')
            for unread in sorted(set(self.spec or ()) - {"ci_db", "output_total_dbm"}):
                raise ValueError(f"spec.{unread} means nothing here: a plan does not read it. Use ci_db.")
            return self
        for key in (each for each in ("frequency", "carriers", "spacing") if getattr(self, each) is None):
            raise ValueError(f"'{key}' is missing. Give frequency, carriers and spacing, or a plan.")
        return self._checked_grid(self.grid[1])

    def _checked_grid(self, carriers: int) -> Self:
        if self.layout == "notch" and carriers < 8:
            raise ValueError('a notch needs 8 carriers or more. Use layout = "golomb" for fewer.')
        if self.layout == "notch" and (self.notch or 0) > carriers // 2:
            raise ValueError(f"the notch may take half of the carriers at most: {carriers // 2}.")
        others = {"ci_notch_db"} if self.layout == "golomb" else {"ci_2f1_f2_db", "ci_triple_beat_db"}
        if unread := sorted(others & set(self.spec or ())):
            raise ValueError(
                f"spec.{unread[0]} means nothing here: a {self.layout} layout does not read it. Use ci_db."
            )
        if self.layout == "golomb" and carriers > 12:
            raise ValueError('a Golomb layout takes 3 to 12 carriers. Use layout = "notch" for more.')
        return self
