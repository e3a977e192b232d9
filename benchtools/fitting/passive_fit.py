"""A passive part's model from two-tone products: one power law, unless the data demand more."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from benchtools.arrays import Reals
from benchtools.estimate import Term
from benchtools.findings import Finding
from benchtools.fitting.regression import slope_of
from benchtools.fitting.screening import Screening
from benchtools.fitting.series import Series, Slope, fit_slope, sigmas_db
from benchtools.models.device import Device, Model, two_tone_levels_dbm
from benchtools.models.passive import MAX_SLOPE, Pade, PowerLaw, PowerSum, harmonic_factor, slope_from_ratio
from benchtools.units import TWO_TONE_PEAK_DB

_LEAST_SIGMA_DB = 0.1  # no part repeats its PIM more closely
_POOR_FIT = 4.0  # χ² a reading
_CLEARLY_BETTER = 10.0  # in BIC
_SLOPES_AGREE = 0.2  # in dB per dB; 1 dB of error in IM5 moves the slope from the ratio by about half of this
_UNKNOWN_SLOPE_HALF = 0.5  # where two points give a slope and no interval
_MISFIT_GROWS = 5.0  # a rough allowance for how a misfit in the range grows beyond it
_SLOPES = (1.05, MAX_SLOPE)  # a power law of slope 1 is linear, and makes no products


@dataclass(frozen=True)
class PassiveFit:
    order: int
    slope: Slope
    """Its interval holds what the residual could do to it."""
    slope_from_ratio: float | None
    device: Device | None
    warnings: tuple[Finding, ...]


def _through(slope: float, order: int, tone_dbm: float, product_dbm: float) -> PowerLaw:
    factor = max(abs(harmonic_factor(slope, order)), 1e-9)
    return PowerLaw(slope, 10 ** ((product_dbm - slope * tone_dbm) / 20) / factor)


def fit_passive(
    products: dict[int, Series], screening: Screening, residual_dbm: Reals | None = None
) -> PassiveFit | None:
    """Fit the lowest order's slope, and a device if that slope is plausible. Gives None if too few levels are usable.

    `products` are by order, against the tones' level. `residual_dbm` is the set-up's own PIM at each level.
    """
    order = min(products)
    series, warnings = screening.power_law(products[order])
    products = products | {order: series}
    if (slope := fit_slope(series, series.usable)) is None:
        return None
    half = slope.slope.half_width or _UNKNOWN_SLOPE_HALF
    pull_db = np.zeros(len(series.usable))
    if residual_dbm is not None:
        # It adds as a voltage of one unknown phase, and most where the part is weakest.
        pull_db = -20 * np.log10(1 - np.minimum(np.nan_to_num(10 ** ((residual_dbm - series.level_dbm) / 20)), 0.9))
        x, shares = series.input_dbm[series.usable], pull_db[series.usable]
        tilt = max(abs(slope_of(x, shares)[0]), abs(slope_of(x, shares * 10 ** ((x - x[-1]) / 20))[0]))
        slope, half = replace(slope, slope=slope.slope.widened(Term.bias("residual PIM", tilt))), half + tilt
    from_ratio = _slope_from_im5(products, slope.slope)
    if from_ratio is not None and abs(from_ratio - slope.slope) > _SLOPES_AGREE + half:
        message = (
            f"IM3 rises {slope.slope:.2f} dB/dB, but IM3/IM5 says {from_ratio:.2f}: one power law does not describe "
            "this part. Measure over a wider range of power."
        )
        warnings.append(Finding("slope-unconfirmed", message))
    device = None
    if _SLOPES[0] <= slope.slope <= _SLOPES[1]:
        device = _device(products, slope.slope, half, pull_db)
        warnings += device.warnings
        device = replace(device, warnings=tuple(warnings))
    return PassiveFit(order, slope, from_ratio, device, tuple(warnings))


def _device(products: dict[int, Series], slope: float, slope_half: float, pull_db: Reals) -> Device:
    """Build the device: one power law, or a richer model. `pull_db` is what the residual could do to each level."""
    order = min(products)
    series, used = products[order], products[order].usable
    x, y, sigma_db = series.input_dbm[used], series.level_dbm[used], sigmas_db(series)[used]
    centre_dbm, at_centre_dbm = float(x.mean()), float(y.mean())
    level_half_db = float(2 * np.linalg.norm(sigma_db) / len(x) + pull_db[used].mean())
    model: Model = _through(slope, order, centre_dbm, at_centre_dbm)
    perturbed: tuple[Model, ...] = (
        _through(min(slope + slope_half, MAX_SLOPE), order, centre_dbm, at_centre_dbm),
        _through(slope, order, centre_dbm, at_centre_dbm + level_half_db),
    )
    description, warnings = f"power law of slope {slope:.2f}", []
    if rivals := _richer(products, pull_db, model, slope):
        (name, best), *others = rivals.items()
        description, model, rivals = f"{name} model", best, {"one-term": model} | dict(others)
        perturbed = tuple(rivals.values())
    misfit_db = float(np.sqrt(np.mean((two_tone_levels_dbm(model, x, (order,))[:, 0] - y) ** 2)))
    if is_poor := misfit_db > 2 * float(np.median(np.hypot(sigma_db, _LEAST_SIGMA_DB + pull_db[used]))):
        message = (
            f"The model misses the measured products by {misfit_db:.1f} dB RMS, so predictions are unsure. Measure"
            " more levels, and IM5 too."
        )
        warnings.append(Finding("poor-model", message))
    if rivals and len(products) == 1:
        message = "The slope bends, and one order alone cannot say why. Measure IM5 too."
        warnings.append(Finding("slope-unconfirmed", message))
    top_dbm = float(x[-1])
    return Device(
        model,
        weak=True,
        description=f"fitted {description}",
        measured_peak_dbm=top_dbm + TWO_TONE_PEAK_DB,
        two_tone=(top_dbm, top_dbm - float(two_tone_levels_dbm(model, x[-1:], (3,))[0, 0])),
        perturbed=perturbed,
        ci_doubt_db=_MISFIT_GROWS * misfit_db if is_poor else 0.0,
        rivals=rivals,
        warnings=tuple(warnings),
    )


def _slope_from_im5(products: dict[int, Series], near: float) -> float | None:
    if 3 not in products or 5 not in products or not (both := products[3].usable & products[5].usable).any():
        return None
    return slope_from_ratio(float(np.median((products[3].level_dbm - products[5].level_dbm)[both][-3:])), near)


def _richer(products: dict[int, Series], pull_db: Reals, simple: Model, slope: float) -> dict[str, Model]:
    """Fit a two-term and a Padé model to all orders at once. Gives those that the data justify, the best first."""
    orders, x = tuple(products), next(iter(products.values())).input_dbm
    usable = np.column_stack([series.usable for series in products.values()])
    measured_dbm = np.column_stack([series.level_dbm for series in products.values()])[usable]
    sigma_db = np.column_stack(
        [np.hypot(sigmas_db(series), _LEAST_SIGMA_DB + pull_db) for series in products.values()]
    )[usable]
    top = 2 * 10 ** (x[usable.any(axis=1)].max() / 20)
    size = float(abs(simple.response(np.array([top]))[0]))

    def misfit(model: Model) -> Reals:
        return np.asarray((two_tone_levels_dbm(model, x, orders)[usable] - measured_dbm) / sigma_db)

    def term(p: float, at_top: float) -> PowerLaw:
        return PowerLaw(p, at_top / top**p)

    families: dict[str, tuple[Callable[[Reals], Model], list[tuple[float, ...]], tuple[list[float], list[float]]]] = {
        "two-term": (
            lambda v: PowerSum((term(v[0], size * math.exp(v[1])), term(v[0] + v[2], size * math.exp(v[1]) * v[3]))),
            [
                (slope + shift, 0.0, gap, weight)
                for shift, gap in ((-0.5, 1.0), (-0.2, 2.0), (0.2, 0.7))
                for weight in (-0.3, 0.7)
            ],
            ([1.05, -8, 0.1, -30], [6, 8, 3, 30]),
        ),
        "Padé": (
            lambda v: Pade(PowerSum((term(v[0], size * math.exp(v[1]) * (1 + v[3])),)), PowerSum((term(v[2], v[3]),))),
            [(slope + shift, 0.0, q, 2.0) for shift, q in ((0.3, 0.7), (0.7, 1.5))],
            ([1.05, -8, 0.1, 0], [6, 8, 4, 1e3]),
        ),
    }
    count, simple_chi2 = len(measured_dbm), float(np.sum(misfit(simple) ** 2))
    if count < 8 or simple_chi2 < _POOR_FIT * count:
        return {}
    fitted = []
    for name, (build, starts, bounds) in families.items():
        trials = [
            optimize.least_squares(lambda v, b=build: misfit(b(v)), np.clip(start, *bounds), bounds=bounds, max_nfev=80)
            for start in starts
        ]
        best = min(trials, key=lambda trial: trial.cost)
        if count * math.log(simple_chi2 / max(2 * best.cost, count)) > 2 * math.log(count) + _CLEARLY_BETTER:
            fitted.append((best.cost, name, build(best.x)))
    return {name: model for _, name, model in sorted(fitted, key=lambda item: item[0])}
