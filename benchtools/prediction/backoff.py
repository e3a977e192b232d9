"""The backoff for a target C/I, from a device's model and from the published rule."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchtools.arrays import Reals
from benchtools.errors import InputError
from benchtools.estimate import Estimate, WithIntervals
from benchtools.findings import Finding, Interval, distinct
from benchtools.models.amplifier import IDEAL_LIMITER
from benchtools.models.device import Device, Model, Scaled, droop_db
from benchtools.models.memory import Memory
from benchtools.prediction.extrapolation import extrapolation
from benchtools.prediction.load import NOISE_CREST_DB, Load, check_count, equal_carriers
from benchtools.prediction.memory import worse_side_db
from benchtools.prediction.spectrum.noise_load import noise_response_mw
from benchtools.units import from_db, to_db

_BELOW_SATURATION_DB = 70.0
_BELOW_DATA_DB = 10.0
_WEAK_RANGE_DBM = (-200.0, 130.0)
_FAR_DB = 3.0
_BEYOND = "extrapolated"
_SAME_BACKOFF_DB = 0.005
_LIMITER_STEPS = 8
_LIMITER_RANGE_DBM = (-25.0, 20.0)
_LIMITER_MOST_CI_DB = 60.0  # beyond this the series no longer resolves the limiter's corner
_ENDLESS_DB = 1e3  # the C/I where no product lands
_SAMPLED_ROUNDS = 2  # each takes a plan's named signals sample by sample at the last advice

NEAR_DB = 2.0
_RECOVERY_DB = 0.5
_STEP_DB = 1.0
_WALK_DB = 5.0  # C/I falls by less than this for each dB

Look = Callable[[float], tuple[float, float]]
"""From an input level to the output level and the C/I there."""


@dataclass(frozen=True)
class Point:
    """An operating point: the total levels of a load, and its C/I."""

    input_dbm: float
    output_dbm: float
    """All that comes out, products included, as a power meter reads it."""
    carriers_dbm: float
    ci_db: float
    """Or whichever ratio a `Criterion` goes by."""
    steering_db: float = -math.inf
    """Where a floor that does not move with the level hides how far off the target is: a ratio that shows it."""
    with_noise_db: Callable[[float], float] | None = None
    """Where carriers differ: gives the worst C/(N+I), from the noise in all their widths in dBm."""


@dataclass(frozen=True)
class Criterion:
    """A load, and a ratio in dB by which it is judged. The ratio falls as the level rises."""

    point: Callable[[Model, bool, float], Point]
    """Takes a model, whether that is weak, and the total input in dBm."""
    crest_db: float
    carriers: int | None = None
    name: str = "C/I"
    limiter_is_best: bool = True
    """No amplifier does better than an ideal limiter. That is not so for every ratio of a modulated signal."""


@dataclass(frozen=True)
class Backoff(WithIntervals):
    """The level at which to run a device for a C/I.

    OBO is Psat less the total output, products included. C/I is the worst channel's, or the band centre's.
    """

    device: str
    carriers: int | None
    ci_db: float
    obo_db: Estimate | None
    obo_rule_db: float | None
    obo_limiter_db: float | None
    ibo_db: float | None
    output_total_dbm: float | None
    output_carriers_dbm: float | None
    input_total_dbm: float | None
    output_per_carrier_dbm: float | None
    input_per_carrier_dbm: float | None
    c_over_n_plus_i_db: float | None
    warnings: tuple[Finding, ...]
    bandwidth_hz: float | None = None
    """The load's width, where that is known."""


def rule_obo_db(lf_db: float, ci_db: float) -> float:
    """Give the Eutelsat note's rule, OBO = −LF + 10·log10(6)/2 + C/I ÷ 2. It wants LF on the total basis."""
    return -lf_db + to_db(6) / 2 + ci_db / 2


def operating_point(model: Model, weak: bool, carriers: int | None, input_dbm: float) -> Point:
    """Give the output and C/I at a total input. `carriers` counts equal, evenly spaced CW ones; None is noise-like."""
    if carriers is None:
        carriers_mw, products_mw, centre_mw = noise_response_mw(model, from_db(input_dbm))
        ci_db = (input_dbm if weak else to_db(carriers_mw)) - to_db(centre_mw)
    else:
        from benchtools.prediction.channels import channels

        result = channels(model, weak, equal_carriers(carriers, input_dbm - to_db(carriers)))
        carriers_mw, products_mw, ci_db = (
            float(result.carriers_mw.sum()),
            result.spectrum.total_mw,
            result.worst_ci_db,
        )
    if weak:
        carriers_mw, products_mw = from_db(input_dbm), 0.0
    return Point(input_dbm, to_db(carriers_mw + products_mw), to_db(carriers_mw), min(ci_db, _ENDLESS_DB))


def carriers_criterion(carriers: int | None, memory: Memory | None = None) -> Criterion:
    """Give the worst C/I of equal CW carriers, or with None that of a noise-like load."""

    def point(model: Model, weak: bool, input_dbm: float) -> Point:
        found = operating_point(model, weak, carriers, input_dbm)
        return replace(found, ci_db=found.ci_db - worse_side_db(memory, weak, input_dbm)) if carriers == 2 else found

    return Criterion(point, min(NOISE_CREST_DB, to_db(carriers or math.inf)), carriers)


def plan_criterion(device: Device, plan: Load, offsets_db: Reals | float = 0.0) -> Criterion:
    """Give the worst C/I of a plan whose carriers keep their shares of the output. `offsets_db` are for its signals."""
    from benchtools.prediction.channels import channels, keeping_shares, with_noise_db
    from benchtools.prediction.predict import with_memory

    def point(model: Model, weak: bool, input_dbm: float) -> Point:
        load = keeping_shares(model, weak, plan.at_total(input_dbm))
        found = channels(model, weak, load, is_quick=True)
        found = found if model is IDEAL_LIMITER else with_memory(device, load, found)
        ci_db, carriers_mw = found.ci_db + offsets_db, float(found.carriers_mw.sum())

        def worst_link_db(noise_dbm: float) -> float:
            noises_mw = from_db(noise_dbm) * plan.bandwidths_hz / plan.bandwidths_hz.sum()
            return float(with_noise_db(ci_db, found.carriers_mw, noises_mw).min())

        output_dbm = to_db(carriers_mw + (0.0 if weak else found.spectrum.total_mw))
        worst_db = min(found.worst_ci_db if plan.all_cw else float(ci_db.min()), _ENDLESS_DB)
        return Point(input_dbm, output_dbm, to_db(carriers_mw), worst_db, with_noise_db=worst_link_db)

    return Criterion(point, plan.peak_dbm - plan.total_dbm)


def plan_backoff(device: Device, plan: Load, ci_db: float | None, cn_db: float | None) -> Backoff:
    """Find the level of a whole plan at which its worst carrier meets a C/I, or has its best C/(N+I)."""
    from benchtools.prediction.channels import driven, noise_mw, sampling_offsets_db

    if cn_db is not None:
        noise_mw(plan.bandwidths_hz, device.psat_dbm, cn_db)
    advice = backoff_by(device, plan_criterion(device, plan), ci_db, cn_db)
    for _ in range(_SAMPLED_ROUNDS * bool(plan.named)):
        holding, load = driven(device, plan.at_total((advice.output_carriers_dbm or 0.0) - _SAME_BACKOFF_DB))
        offsets_db = sampling_offsets_db(holding.model, holding.weak, load)
        advice = backoff_by(device, plan_criterion(device, plan, offsets_db), ci_db, cn_db)
    return replace(advice, carriers=len(plan), bandwidth_hz=plan.band.high_hz - plan.band.low_hz)


def _range_dbm(device: Device, load: Criterion) -> tuple[float, float]:
    if device.weak:
        return _WEAK_RANGE_DBM
    top_dbm = device.measured_peak_dbm if device.saturating_input_dbm is None else device.saturating_input_dbm
    if device.lowest_peak_dbm is None:
        return (top_dbm or 0.0) - _BELOW_SATURATION_DB, (top_dbm or 0.0) + 10
    return (
        device.lowest_peak_dbm - (load.crest_db if device.small_signal else NOISE_CREST_DB + _BELOW_DATA_DB),
        (top_dbm or 0.0) + 10,
    )


def _first_failure(point_at: Callable[[float], Point], range_dbm: Interval, ci_db: float, name: str) -> Point:
    """Find the point at which C/I first falls to `ci_db`, or the top of the useful range if it never does.

    It walks up from the bottom, so that the target holds at every level below: a sweet spot is not trusted.
    """
    good = point_at(range_dbm[0])
    if good.ci_db < ci_db:
        raise InputError(
            f"{name} of {ci_db:.4g} dB cannot be reached: even at {good.output_dbm:.0f} dBm of output the model "
            f"gives {good.ci_db:.1f} dB. Ask for less, or measure at lower levels."
        )
    while good.input_dbm < range_dbm[1]:
        bad = point_at(good.input_dbm + float(np.clip((max(good.ci_db, good.steering_db) - ci_db) / 5, 0.5, 10)))
        if bad.ci_db < ci_db:
            for _ in range(30):
                share = np.clip((good.ci_db - ci_db) / (good.ci_db - bad.ci_db), 0.02, 0.98)
                middle = point_at(good.input_dbm + float(share) * (bad.input_dbm - good.input_dbm))
                if abs(middle.ci_db - ci_db) < 1e-3:
                    return middle
                good, bad = (middle, bad) if middle.ci_db > ci_db else (good, middle)
            break
        if bad.carriers_dbm < good.carriers_dbm:  # more drive now gives less power
            break
        good = bad
    return good


def _best_link(point_at: Callable[[float], Point], range_dbm: tuple[float, float], noise_dbm: float) -> Point:
    def merit(point: Point) -> float:
        return _with_noise_db(point, noise_dbm)

    best = max(map(point_at, np.arange(*range_dbm, 2.0).tolist()), key=merit)
    for step_db in 0.5 ** np.arange(8):
        best = max(best, point_at(best.input_dbm - step_db), point_at(best.input_dbm + step_db), key=merit)
    return best


def _with_noise_db(point: Point, noise_dbm: float) -> float:
    if point.with_noise_db:
        return point.with_noise_db(noise_dbm)
    return -to_db(from_db(-point.ci_db) + from_db(noise_dbm - point.carriers_dbm))


def limiter_obo_db(ci_db: float, load: Criterion) -> float:
    """Give the output backoff that an ideal limiter needs for this C/I under the same load.

    No amplifier does better.
    """
    point = _first_failure(
        lambda level: load.point(IDEAL_LIMITER, False, level),
        _LIMITER_RANGE_DBM,
        min(ci_db, _LIMITER_MOST_CI_DB),
        load.name,
    )
    return -point.output_dbm


def _choose(
    range_dbm: Interval, point_at: Callable[[float], Point], ci_db: float | None, noise_dbm: float | None, name: str
) -> tuple[Point, float]:
    """Give the lower of the point that meets the target and the link's best; and the C/I that it stands for."""
    on_target = None if ci_db is None else (_first_failure(point_at, range_dbm, ci_db, name), ci_db)
    best = None if noise_dbm is None else _best_link(point_at, range_dbm, noise_dbm)
    if best and not (on_target and on_target[0].input_dbm <= best.input_dbm):
        return best, best.ci_db
    if on_target is None:
        raise InputError("Give the C/I to reach, as in --ci 20, or a link's C/N at saturation with --cn.")
    return on_target


def _always_met(device: Device, point: Point, target_db: float, name: str) -> list[Finding]:
    if point.ci_db <= target_db + 0.1:
        return []
    if device.weak and device.psat_dbm is None:
        raise InputError(
            f"{name} stays above {target_db:.4g} dB at any real level, so it sets no limit. Check the figures."
        )
    return [Finding("target-always-met", f"{name} is still {point.ci_db:.1f} dB at the most that the device delivers.")]


def _above_limiter(
    point: Point, point_at: Callable[[float], Point], psat_dbm: float | None, floor_db: float
) -> tuple[Point, list[Finding]]:
    """The point, backed off as far as an ideal limiter would have to be if the model asks for less."""
    if psat_dbm is None or psat_dbm - point.output_dbm >= floor_db - _SAME_BACKOFF_DB:
        return point, []
    message = (
        f"The model asks for {psat_dbm - point.output_dbm:.2f} dB, less than an ideal limiter needs under "
        f"this load. The advice is the limiter's {floor_db:.2f} dB; a real amplifier needs more."
    )
    for _ in range(_LIMITER_STEPS):
        point = point_at(point.input_dbm - (point.output_dbm - psat_dbm + floor_db))
    return point, [Finding("limiter-floor", message)]


def backoff(device: Device, ci_db: float | None, carriers: int | None = None, cn_db: float | None = None) -> Backoff:
    """Find the level at which a device meets a target C/I. `carriers` is None for a noise-like load.

    Given `cn_db`, a link's C/N at saturation, it finds the best C/(N+I) that also meets any target.
    """
    if carriers is not None:
        check_count(carriers)
    if cn_db is not None and device.psat_dbm is None:
        raise InputError("A link's C/N is given at saturation, and this device has no Psat. Add --psat.")
    return backoff_by(device, carriers_criterion(carriers, device.memory), ci_db, cn_db)


def backoff_by(device: Device, load: Criterion, ci_db: float | None, cn_db: float | None = None) -> Backoff:
    """Find the level at which the criterion's ratio is `ci_db`."""
    advice = _within_its_data(device, ci_db, load, cn_db)
    if ci_db is None or advice.input_total_dbm is None or device.measured_peak_dbm is None:
        return advice

    def look(input_dbm: float) -> tuple[float, float]:
        point = load.point(device.model, device.weak, input_dbm)
        return point.output_dbm, point.ci_db

    range_dbm = _range_dbm(device, load)[0], device.measured_peak_dbm - load.crest_db
    dips = ci_dips(look, range_dbm, advice.input_total_dbm, ci_db, device.psat_dbm, load.name)
    return replace(advice, warnings=(*advice.warnings, *dips))


def _within_its_data(device: Device, ci_db: float | None, load: Criterion, cn_db: float | None) -> Backoff:
    """Advise from the model where readings bear it out, and from the cubic law below and beyond them.

    Where one takes over from the other, an easier target must never get a lower level than a stricter one.
    """
    if (cubic := device.below_its_data()) is None:
        return _advise(device, ci_db, load, cn_db)[0]
    point_at = partial(load.point, device.model, device.weak)
    if ci_db is not None and (bottom := point_at(_range_dbm(device, load)[0])).ci_db < ci_db:
        weak = _lifted(cubic, load, bottom, lowering=True)  # the answer lies at small signal
        return _with_inputs(_advise(weak, ci_db, load, cn_db)[0], device)
    advice, is_beyond = _advise(device, ci_db, load, cn_db)
    if not is_beyond or device.saturating_input_dbm is not None or device.measured_peak_dbm is None:
        return advice
    # A model that never saw saturation may flatter the device: the cubic law has the last word if it is stricter.
    # It goes on from the top of the data, though, if the device is better there than its small-signal intercept.
    top = point_at(device.measured_peak_dbm - load.crest_db)
    stricter = _advise(_lifted(cubic, load, top, lowering=False), ci_db, load, cn_db)[0]
    if (stricter.output_total_dbm or 0.0) >= (advice.output_total_dbm or 0.0):
        return advice
    of_the_model = (w for w in advice.warnings if w.code != "limiter-floor")  # that was of the advice set aside
    return replace(stricter, warnings=distinct([*of_the_model, *(w for w in stricter.warnings if w.code != _BEYOND)]))


def _lifted(cubic: Device, load: Criterion, point: Point, lowering: bool) -> Device:
    """The cubic law, moved to pass through a point of the model if it would pass below it (above, if `lowering`)."""
    short_db = point.ci_db - load.point(cubic.model, cubic.weak, point.output_dbm).ci_db
    if (short_db > 0) == lowering:
        return cubic
    return replace(cubic, model=Scaled(cubic.model, 10 ** (-short_db / 20)))


def _with_inputs(advice: Backoff, device: Device) -> Backoff:
    """Add the input levels to the cubic law's advice. It knows no gain, but the device that it stands in for does."""
    input_dbm = (advice.output_carriers_dbm or 0.0) - device.small_signal_gain_db
    return replace(
        advice,
        input_total_dbm=input_dbm,
        input_per_carrier_dbm=input_dbm - to_db(advice.carriers) if advice.carriers else None,
        ibo_db=None if device.saturating_input_dbm is None else device.saturating_input_dbm - input_dbm,
    )


def _advise(device: Device, ci_db: float | None, load: Criterion, cn_db: float | None) -> tuple[Backoff, bool]:
    """Give the advice from this one model, and whether the load then lies outside its data."""
    psat_dbm, point_at = device.psat_dbm, partial(load.point, device.model, device.weak)
    noise_dbm = None if cn_db is None or psat_dbm is None else psat_dbm - cn_db
    point, target_db = _choose(_range_dbm(device, load), point_at, ci_db, noise_dbm, load.name)
    top_dbm = math.inf if device.measured_peak_dbm is None else device.measured_peak_dbm
    if device.saturating_input_dbm is not None and point.input_dbm > top_dbm:
        point = point_at(top_dbm)  # it saturated by then, and nobody knows whether it survives more
    always_met, carriers = _always_met(device, point, target_db, load.name), load.carriers
    floor_db = None
    if load.limiter_is_best or device.weak:
        # Psat is that of a steady tone. Under a lighter mean load, a device that droops saturates higher.
        droops_db = droop_db(device.model, np.array([point.input_dbm, device.saturating_input_dbm or point.input_dbm]))
        floor_db = limiter_obo_db(target_db, load) - max(float(droops_db[0] - droops_db[1]), 0.0)
    point, raised = (point, []) if floor_db is None else _above_limiter(point, point_at, psat_dbm, floor_db)
    peak_dbm = point.input_dbm + load.crest_db
    beyond = extrapolation(device, peak_dbm)
    # Far beyond the data the error is the model's form, of which the fit knows nothing.
    far_beyond = device.saturating_input_dbm is None and peak_dbm > top_dbm + _FAR_DB
    half_db = 0.0 if far_beyond else _half_width_db(device, load, point, point_at)
    half_db = half_db and math.hypot(half_db, device.psat_doubt_db)
    obo_db = None if psat_dbm is None else psat_dbm - point.output_dbm
    input_dbm = None if device.weak else point.input_dbm
    least_db = 0.0 if device.memory else floor_db or 0.0  # a droop that was not seen would lower the floor
    advice = Backoff(
        device=device.name,
        carriers=carriers,
        ci_db=target_db,
        obo_db=None if obo_db is None else _backoff_estimate(obo_db, half_db, least_db),
        obo_rule_db=None if device.lf_total_db is None else rule_obo_db(device.lf_total_db, target_db),
        obo_limiter_db=floor_db,
        ibo_db=None if device.saturating_input_dbm is None else device.saturating_input_dbm - point.input_dbm,
        output_total_dbm=point.output_dbm,
        input_total_dbm=input_dbm,
        output_carriers_dbm=point.carriers_dbm,
        output_per_carrier_dbm=point.carriers_dbm - to_db(carriers) if carriers else None,
        input_per_carrier_dbm=input_dbm - to_db(carriers) if carriers and input_dbm is not None else None,
        c_over_n_plus_i_db=None if noise_dbm is None else _with_noise_db(point, noise_dbm),
        warnings=(*device.warnings, *always_met, *raised, *beyond),
    )
    return advice, bool(beyond)


def _half_width_db(device: Device, load: Criterion, point: Point, point_at: Callable[[float], Point]) -> float:
    lower = point_at(point.input_dbm - 0.5)
    output_per_ci = (point.output_dbm - lower.output_dbm) / max(lower.ci_db - point.ci_db, 0.05)
    others = [load.point(model, device.weak, point.input_dbm) for model in device.perturbed]
    shifts_db = [other.output_dbm - point.output_dbm + (other.ci_db - point.ci_db) * output_per_ci for other in others]
    return math.hypot(device.magnification * math.hypot(*shifts_db), device.ci_doubt_db * output_per_ci)


def _backoff_estimate(obo_db: float, half_db: float, least_db: float) -> Estimate:
    """No amplifier needs less backoff than `least_db`, so the interval ends there."""
    interval = max(obo_db - half_db, min(least_db, obo_db)), obo_db + half_db
    return Estimate.within(obo_db, interval if half_db else None, "the model")


def _walk(look: Look, start_dbm: float, stop_dbm: float, target_db: float) -> list[tuple[float, float]]:
    """Sample the output and C/I from `start_dbm` upward, in steps that are small only where C/I is near the target."""
    found = []
    while start_dbm < stop_dbm:
        found.append(look(start_dbm))
        start_dbm += float(np.clip((abs(found[-1][1] - target_db) - NEAR_DB) / _WALK_DB, _STEP_DB, 10))
    return found


def ci_dips(
    look: Look, range_dbm: tuple[float, float], advised_dbm: float, target_db: float, psat_dbm: float | None, name: str
) -> list[Finding]:
    """Warn of a dip that comes near the target below the advised input, or that sets the advice from just above it."""

    def named(output_dbm: float) -> str:
        return f"{output_dbm:.1f} dBm of output" + (
            "" if psat_dbm is None else f" ({psat_dbm - output_dbm:.1f} dB of backoff)"
        )

    advice, below = named(look(advised_dbm)[0]), _walk(look, range_dbm[0], advised_dbm, target_db)
    for index, (output_dbm, ci_db) in sorted(enumerate(below), key=lambda each: each[1][1]):
        is_dip = max(later_db for _, later_db in below[index:]) > ci_db + _RECOVERY_DB
        if is_dip and ci_db < target_db + NEAR_DB:
            message = (
                f"{name} dips to {ci_db:.1f} dB at {named(output_dbm)}, and recovers before the advised {advice}."
                f" Another unit, spacing or temperature may miss {target_db:g} dB in that dip."
            )
            return [Finding("ci-dip", message)]
    above = _walk(look, advised_dbm + _STEP_DB / 2, range_dbm[1], target_db)
    lowest_db = np.minimum.accumulate([ci_db for _, ci_db in above])
    again = [i for i, (_, ci_db) in enumerate(above) if ci_db >= max(target_db, lowest_db[i] + _RECOVERY_DB)]
    if not again:
        return []
    message = (
        f"The advised {advice} is set by a dip of {name} to {lowest_db[again[-1]]:.1f} dB. Above it, {target_db:g} dB"
        f" holds again up to about {named(above[again[-1]][0])}, but only a load that stays there could use it."
    )
    return [Finding("ci-dip", message)]
