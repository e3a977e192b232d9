"""A passive part's model from two-tone products: one power law, unless the data demand more."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from benchtools.analysis.series import Series, Slope, fit_slope, sigmas_db
from benchtools.findings import Finding, Interval
from benchtools.models.device import Device, Model, Reals, two_tone_amplitudes
from benchtools.models.passive import MAX_SLOPE, Pade, PowerLaw, PowerSum, harmonic_factor, slope_from_ratio
from benchtools.units import to_db

_LEAST_SIGMA_DB = 0.1
_POOR_FIT = 4.0  # χ² a reading
_CLEARLY_BETTER = 10.0  # in BIC
_SLOPES_AGREE = 0.2
_SLOPES = (1.05, MAX_SLOPE)


@dataclass(frozen=True)
class PassiveFit:
    order: int
    slope: Slope
    slope_interval: Interval | None
    """With what the residual could do to it."""
    slope_from_ratio: float | None
    device: Device | None
    warnings: tuple[Finding, ...]


def _through(slope: float, order: int, tone_dbm: float, product_dbm: float) -> PowerLaw:
    factor = max(abs(harmonic_factor(slope, order)), 1e-9)
    return PowerLaw(slope, 10 ** ((product_dbm - slope * tone_dbm) / 20) / factor)


def fit_passive(products: dict[int, Series], residual_dbm: Reals | None = None) -> PassiveFit | None:
    """`products` are by order, against the tones' level. `residual_dbm` is the set-up's own PIM at each level."""
    order = min(products)
    series = products[order]
    if (slope := fit_slope(series, series.usable)) is None:
        return None
    x, y = series.input_dbm[series.usable], series.level_dbm[series.usable]
    half = slope.interval[1] - slope.slope if slope.interval else 0.5
    doubt_db = np.zeros(len(series.usable))
    if residual_dbm is not None:
        # It adds as a voltage of one unknown phase, and most where the part is weakest.
        doubt_db = -20 * np.log10(1 - np.minimum(np.nan_to_num(10 ** ((residual_dbm - series.level_dbm) / 20)), 0.9))
        shares = doubt_db[series.usable]
        half += max(abs(np.polyfit(x, shares, 1)[0]), abs(np.polyfit(x, shares * 10 ** ((x - x[-1]) / 20), 1)[0]))
    warnings: list[Finding] = []
    from_ratio = _slope_from_im5(products, slope.slope)
    if from_ratio is not None and abs(from_ratio - slope.slope) > _SLOPES_AGREE + half:
        message = (
            f"IM3 rises {slope.slope:.2f} dB/dB, but IM3/IM5 says {from_ratio:.2f}: one power law does not describe "
            "this part. Measure over a wider range of power."
        )
        warnings.append(Finding("slope-unconfirmed", message))
    device = None
    if _SLOPES[0] <= slope.slope <= _SLOPES[1]:
        centre_dbm, at_centre_dbm = float(x.mean()), float(y.mean())
        level_half_db = 2 * float(np.linalg.norm(sigmas_db(series)[series.usable])) / len(x) + float(
            doubt_db[series.usable].mean()
        )
        model: Model = _through(slope.slope, order, centre_dbm, at_centre_dbm)
        perturbed: tuple[Model, ...] = (
            _through(min(slope.slope + half, MAX_SLOPE), order, centre_dbm, at_centre_dbm),
            _through(slope.slope, order, centre_dbm, at_centre_dbm + level_half_db),
        )
        description, rivals = (
            f"power law of slope {slope.slope:.2f}",
            _richer(products, doubt_db, model, slope.slope),
        )
        if rivals:
            name = next(iter(rivals))
            description, model, rivals = f"{name} model", rivals.pop(name), {"one-term": model} | rivals
            rivals.pop(name, None)
            perturbed = (*rivals.values(),)
        im3 = abs(two_tone_amplitudes(model, x[-1:], (3,))[0, 0])
        two_tone = float(x[-1]), float(x[-1] - 20 * math.log10(im3))
        device = Device(
            model,
            True,
            f"fitted {description}",
            measured_peak_dbm=float(x[-1]) + to_db(4),
            two_tone=two_tone,
            perturbed=perturbed,
            rivals=rivals,
            warnings=tuple(warnings),
        )
    return PassiveFit(
        order,
        slope,
        (slope.slope - half, slope.slope + half) if slope.interval else None,
        from_ratio,
        device,
        tuple(warnings),
    )


def _slope_from_im5(products: dict[int, Series], near: float) -> float | None:
    if 3 not in products or 5 not in products or not (both := products[3].usable & products[5].usable).any():
        return None
    return slope_from_ratio(float(np.median((products[3].level_dbm - products[5].level_dbm)[both][-3:])), near)


def _richer(products: dict[int, Series], doubt_db: Reals, simple: Model, slope: float) -> dict[str, Model]:
    """Two terms and Padé, fitted to all orders at once, best first. Empty unless the data justify them."""
    orders, x = tuple(products), next(iter(products.values())).input_dbm
    usable = np.column_stack([series.usable for series in products.values()])
    measured_dbm = np.column_stack([series.level_dbm for series in products.values()])[usable]
    sigma_db = np.column_stack(
        [np.hypot(sigmas_db(series), _LEAST_SIGMA_DB + doubt_db) for series in products.values()]
    )[usable]
    top = 2 * 10 ** (x[usable.any(axis=1)].max() / 20)
    size = float(abs(simple.response(np.array([top]))[0]))

    def misfit(model: Model) -> Reals:
        return np.asarray(
            (20 * np.log10(np.abs(two_tone_amplitudes(model, x, orders)[usable]) + 1e-30) - measured_dbm) / sigma_db
        )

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
