"""The kind `second-order`: the keys of its procedure file, and what it measures."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from benchtools.config.procedure import LevelRange, Procedure
from benchtools.engine.stepped import Stepped
from benchtools.engine.sweep import Product, Sweep, TwoTones
from benchtools.files.toml import Hz
from benchtools.kinds.kind import Kind, LotRules, Run, one_sweep
from benchtools.kinds.second_order.analysis import analyse_second_order
from benchtools.kinds.second_order.report import VIEW
from benchtools.kinds.second_order.results import FIGURES
from benchtools.readings import Detection
from benchtools.results import Analysis
from benchtools.storage.record import Context, Record


class SecondOrderSweep(LevelRange):
    spacing: Hz | None = None
    """Between the tones."""


class SecondOrderProcedure(Procedure):
    figures = FIGURES
    meaningless: ClassVar[dict[str, str]] = {
        "converter": "a converter's own filters take out f1+f2 and f2-f1, which lie far from its band"
    }

    f1: Hz | None = None
    """The lower tone."""
    f2: Hz | None = None
    """The upper tone."""
    frequency: Hz | None = None
    """Midway between the tones. With `two_tone.spacing` it stands in for `f1` and `f2`."""
    two_tone: SecondOrderSweep
    """The sweep of each tone's level."""
    products: tuple[Literal["sum", "difference"], ...] = Field(default=("sum", "difference"), min_length=1)
    """The only one that is read. By default both are."""

    @model_validator(mode="after")
    def _has_two_tones(self) -> Self:
        given = [each is not None for each in (self.f1, self.f2, self.frequency, self.two_tone.spacing)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError("give the tones in one way: as f1 and f2, or as frequency and two_tone.spacing.")
        if self.tones_hz[0] <= 0:
            raise ValueError("the lower tone is not above zero. Check the frequency, the spacing and their units.")
        return self

    @property
    def judged_at_hz(self) -> tuple[float, ...]:
        return (sum(self.tones_hz) / 2,)

    @property
    def tones_hz(self) -> tuple[float, float]:
        """The lower one comes first."""
        if self.f1 and self.f2:
            return min(self.f1, self.f2), max(self.f1, self.f2)
        spacing_hz = self.two_tone.spacing or 0.0
        low_hz = float(round((self.frequency or 0.0) - spacing_hz / 2))
        return low_hz, low_hz + spacing_hz


def plan(procedure: SecondOrderProcedure) -> Sweep:
    """Step two tones upward, and read their sum and difference at each level."""
    products = {"sum": Product(1, 1), "difference": Product(-1, 1)}
    return Sweep(
        stimulus=TwoTones(*procedure.tones_hz),
        levels=Stepped(procedure.two_tone),
        products=[products[name] for name in dict.fromkeys(procedure.products)],
    )


def _analyse(run: Run[SecondOrderProcedure, Context]) -> Analysis:
    detection = run.record.context.detection or Detection()
    return analyse_second_order(run.readings, run.record.accuracy_db("analyzer"), detection)


def _note(_: Record[SecondOrderProcedure, Context]) -> str:
    return "Losses are as declared, at the products too. To see the sources' own products, run this without the DUT."


SECOND_ORDER = Kind(
    name="second-order",
    title="Second-order products",
    schema=SecondOrderProcedure,
    context=Context,
    sweeps=("second_order",),
    plan=one_sweep(plan),
    analyse=_analyse,
    views=(VIEW,),
    note=_note,
    lot=LotRules("Second-order test lot"),
)
