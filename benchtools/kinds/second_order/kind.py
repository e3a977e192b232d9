"""The kind `second-order`."""

from benchtools.engine.stepped import Stepped
from benchtools.engine.sweep import Product, Sweep, TwoTones
from benchtools.kinds.kind import Kind, Run, lot_by_spec, one_sweep
from benchtools.kinds.second_order.analysis import analyse_second_order
from benchtools.kinds.second_order.report import VIEW
from benchtools.kinds.second_order.schema import SecondOrderProcedure
from benchtools.readings import Detection
from benchtools.results import Analysis
from benchtools.storage.record import Context, Record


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
    lot=lot_by_spec("Second-order test lot"),
)
