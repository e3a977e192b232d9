"""What a new carrier plan is worth: `predict`'s figures before and after, the gain's interval, and what undoes it."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from benchtools.errors import InputError
from benchtools.estimate import Estimate, Term, WithIntervals
from benchtools.findings import INTERNAL, Finding, distinct
from benchtools.models.device import Device
from benchtools.prediction.backoff import limiter_obo_db, plan_criterion
from benchtools.prediction.plans.carriers import CarrierPlan
from benchtools.prediction.plans.judging import Aim, Judge, gain_db
from benchtools.prediction.plans.optimize import Chosen, Task
from benchtools.prediction.plans.powers import is_drive_limited
from benchtools.prediction.predict import Prediction, predict
from benchtools.units import format_hz

_FRAGILE_DB = 1.0
_NOTABLE_DB = 0.05
# These are at 95%, from simulations of the true device, as in the benchmarks plan_truth and plan_memory.
_WHOLE_MODEL_DB = 0.05  # what a fitted model of compression and AM/PM still gets wrong between two plans
_PARTIAL_MODEL_DB = 0.2  # the same for a bare power law, or for a device with memory
_MEMORY_SHARE = 0.4  # of what memory may do to one plan's C/I; the rest moves both plans alike
_STOPPED = Finding("incomplete", "The search was stopped, so this is only the best plan so far.")


@dataclass(frozen=True)
class PlannedCarrier:
    frequency_hz: float
    power_dbm: float
    bandwidth_hz: float
    ci_db: float | None
    """None where no product lands."""
    cni_db: float | None
    required_db: float | None
    margin_db: float | None
    fixed: bool


@dataclass(frozen=True)
class PlanFigures(WithIntervals):
    """What `predict` gives for a plan. Levels are at the output, unless a name says input."""

    carriers: tuple[PlannedCarrier, ...] = ()
    """In the order of the plan's rows."""
    worst_ci_db: Estimate | None = None
    rx_im_dbm: Estimate | None = None
    worst_cni_db: float | None = None
    worst_margin_db: float | None = None
    output_total_dbm: float | None = None
    input_total_dbm: float | None = None
    obo_db: float | None = None
    prediction: Prediction | None = field(default=None, metadata=INTERNAL, repr=False, compare=False)
    """None for a plan that the device cannot carry."""


@dataclass(frozen=True, kw_only=True)
class Optimization(PlanFigures):
    """A carrier plan that was improved. Its own figures are those of the new plan."""

    device: str
    aim: Aim
    before: PlanFigures
    was_legal: bool
    improvement_db: Estimate | None
    """In the figure of the aim. None if either plan has no product there."""
    step_hz: float | None
    """Between the frequencies that were tried."""
    seed: int
    warnings: tuple[Finding, ...]
    task: Task = field(metadata=INTERNAL, repr=False, compare=False)
    plan: str | None = None
    """The file that was written."""
    report: str | None = None


def figures_of(task: Task, plan: CarrierPlan) -> PlanFigures:
    found, carriers = predict(task.judge_of(plan).device, plan.load, task.rx, cn_db=task.cn_db), []
    for row, rank in enumerate(plan.ranks.tolist()):
        cni_db = found.channel_cni_db[rank] if found.channel_cni_db else None
        required_db = None if plan.required_db is None else float(plan.required_db[row])
        carrier = PlannedCarrier(
            frequency_hz=float(plan.frequencies_hz[row]),
            power_dbm=float(plan.levels_dbm[row]),
            bandwidth_hz=float(plan.bandwidths_hz[row]),
            ci_db=found.channel_ci_db[rank],
            cni_db=cni_db,
            required_db=required_db,
            margin_db=None if cni_db is None or required_db is None else cni_db - required_db,
            fixed=bool(plan.is_fixed[row]),
        )
        carriers.append(carrier)
    return PlanFigures(
        carriers=tuple(carriers),
        worst_ci_db=found.worst_ci_db,
        rx_im_dbm=found.rx_im_dbm,
        worst_cni_db=found.worst_cni_db,
        worst_margin_db=min((each.margin_db for each in carriers if each.margin_db is not None), default=None),
        output_total_dbm=found.output_total_dbm,
        input_total_dbm=found.input_total_dbm,
        obo_db=found.obo_db,
        prediction=found,
    )


def _merit_db(aim: Aim, figures: PlanFigures) -> float | None:
    if aim == "rx":
        return None if figures.rx_im_dbm is None else -figures.rx_im_dbm
    if aim == "ci":
        return figures.worst_ci_db
    return figures.worst_cni_db if figures.worst_margin_db is None else figures.worst_margin_db


def _model_error_db(device: Device) -> float:
    """A law that the user has typed is taken as it stands."""
    if not device.origin:
        return 0.0
    return _PARTIAL_MODEL_DB if device.weak or device.memory else _WHOLE_MODEL_DB


def _improvement_db(task: Task, plan: CarrierPlan, before: PlanFigures, after: PlanFigures) -> Estimate | None:
    """Put both plans through each model that fits the data. What moves them alike then cancels."""
    judge = task.judge_of(plan)
    before_db, after_db = _merit_db(judge.aim, before), _merit_db(judge.aim, after)
    if before_db is None or after_db is None or not (before.prediction and after.prediction):
        return None
    if plan is task.plan:
        return Estimate(0.0, Term.normal("the method", 0.0))
    quick = replace(judge, offsets_db=np.zeros(len(plan)))
    device, other_device = judge.driven(plan)[0], judge.driven(task.plan)[0]

    def gained_db(by: Judge) -> float:
        return gain_db(by.merit_db(plan), by.merit_db(task.plan))

    method_db = math.hypot(before.prediction.method_error_db, after.prediction.method_error_db)
    if device.model is not other_device.model:  # one lies below the data, so that their errors are not the same
        halves_db = (each.worst_ci_db.half_width for each in (before, after) if each.worst_ci_db is not None)
        return Estimate(after_db - before_db, Term.normal("the models", math.hypot(method_db, *halves_db)))
    own_db = gained_db(quick) if device.perturbed or device.rivals else 0.0
    shifts_db, of_rivals_db = (
        [shift_db for each in models if math.isfinite(shift_db := gained_db(replace(quick, other_model=each)) - own_db)]
        for models in (device.perturbed, device.rivals.values())
    )
    return Estimate(
        after_db - before_db,
        Term.normal("the fit", device.magnification * math.hypot(*shifts_db)),
        Term("the model's form", min([0.0, *of_rivals_db]), max([0.0, *of_rivals_db])),
        Term.normal("the method", math.hypot(method_db, _model_error_db(device))),
        Term.normal("memory", _MEMORY_SHARE * device.ci_doubt_db * bool(device.memory)),
    )


def _near_misses(task: Task, plan: CarrierPlan) -> Iterator[Finding]:
    if plan.bandwidths_hz.all():
        return
    judge = replace(task.judge_of(plan), offsets_db=np.zeros(len(plan)))
    blurred_db = judge.blurred_merit_db(plan, task.blur_hz)
    if gain_db(judge.merit_db(plan), blurred_db) > _FRAGILE_DB:
        missed, then = (
            ("the receive band", f"it would hold {-blurred_db:.1f} dBm")
            if task.rx
            else ("a carrier", f"the worst C/I would be {blurred_db:.1f} dB")
        )
        yield Finding(
            "fragile-plan",
            f"CW products miss {missed} by less than {format_hz(task.blur_hz, 2)}. If modulation or a frequency error"
            f" brought them in, {then}. Give the carriers their real bandwidths, or use a coarser --raster.",
        )


def _of_the_powers(task: Task, plan: CarrierPlan, after: PlanFigures) -> Iterator[Finding]:
    if task.cn_db is None:
        return
    judge = task.judge_of(plan)
    if after.worst_margin_db is not None and after.worst_margin_db < 0:
        yield Finding(
            "requirements-unmet",
            f"The requirements cannot be met: at best, the carriers are {-after.worst_margin_db:.2f} dB short of them."
            " Lower them by that much, drop a carrier, or raise the link's C/N.",
        )
    if is_drive_limited(judge, plan):
        yield Finding(
            "drive-limited",
            "More power would give more margin, but it would pass Psat, or its peaks would pass the highest drive that"
            " was measured. If the part allows, measure higher.",
        )
    if judge.device.weak and after.obo_db is not None and after.worst_ci_db is not None:
        floor_db = limiter_obo_db(after.worst_ci_db, plan_criterion(judge.device, replace(plan.load, signals=())))
        if after.obo_db < floor_db - _NOTABLE_DB:
            yield Finding(
                "limiter-floor",
                f"This model does not compress. For its C/I, even an ideal limiter needs {floor_db:.1f} dB of backoff,"
                f" and the plan has {after.obo_db:.1f} dB. Measure the amplifier, and use --from.",
            )


def _of_the_given_plan(task: Task, chosen: Chosen, improvement_db: float | None) -> Iterator[Finding]:
    is_worse = improvement_db is not None and improvement_db < 0
    if not chosen.was_legal:
        message = "The plan as it was broke the rules, or passed the drive that was measured."
        yield Finding("plan-was-illegal", message + " So the new one can be worse." * is_worse).as_info(not is_worse)
    elif is_worse:
        message = "The powers that are best for C/(N+I) put more into the receive band. Leave out --cn to keep them."
        yield Finding("rx-traded", message)


def worth(task: Task, chosen: Chosen) -> Optimization:
    after, before = figures_of(task, chosen.plan), PlanFigures()
    with contextlib.suppress(InputError):  # its carriers may share a frequency, or ask more than the device has
        before = after if chosen.plan is task.plan else figures_of(task, task.plan)
    assert after.prediction
    improvement_db = _improvement_db(task, chosen.plan, before, after)
    warnings = (
        *[_STOPPED] * chosen.was_stopped,
        *_of_the_powers(task, chosen.plan, after),
        *_near_misses(task, chosen.plan),
        *_of_the_given_plan(task, chosen, improvement_db),
        *(each for each in after.prediction.warnings if each.code != "nothing-in-band"),  # that is the aim
    )
    return Optimization(
        **after.values(),
        device=after.prediction.device,
        aim=Judge(task.device, task.rx, task.cn_db).aim,
        before=before,
        was_legal=chosen.was_legal,
        improvement_db=improvement_db,
        step_hz=chosen.step_hz,
        seed=task.seed,
        warnings=distinct(warnings),
        task=task,
    )
