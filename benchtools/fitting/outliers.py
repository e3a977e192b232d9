"""Single readings that stand far off a curve on which their neighbours agree.

Throughout, `x` is the input in dBm, `y` the level in dBm and `sigma` its standard deviation in dB.
"""

import itertools

import numpy as np

from benchtools.arrays import Mask, Reals
from benchtools.fitting.regression import polynomial
from benchtools.fitting.series import Series, off_line_db, sigmas_db

LEAST_OUTLIER_DB = 0.3
"""A reading that is off by less moves no figure by more than the instruments' own linearity does."""

_NEIGHBOURS = 6  # three on each side
_FOURS = np.array(list(itertools.combinations(range(_NEIGHBOURS), 4)))  # the fewest that can misfit a parabola
_FEWEST_AGAINST = 4  # of those 15 parabolas, five leave out any one neighbour that is itself wrong
_MOST_OUTLIERS = 1 / 5  # where more of a sweep is off, there is no curve to be off from


def outliers(series: Series) -> Mask:
    """Mark the outliers, taking the worst first. The last point is never one: it may be where the DUT gives way."""
    found = np.zeros(len(series.usable), bool)
    sigma = sigmas_db(series)
    while found.sum() < int(_MOST_OUTLIERS * series.usable.sum()):
        index = np.flatnonzero(series.usable & ~found)
        x, y = series.input_dbm[index], series.level_dbm[index]
        distances_db = _among_neighbours_db if len(x) > _NEIGHBOURS else _among_few_db
        off_db = distances_db(x, y, sigma[index]) * _is_spike(x, y)
        if not off_db.any():
            found[index[0]] = _is_first_off(x, y, sigma[index])
            break
        found[index[np.argmax(off_db)]] = True
    return found


def _among_neighbours_db(x: Reals, y: Reals, sigma: Reals) -> Reals:
    """Give how far off each outlier is, and zero elsewhere. A parabola through each four neighbours has a vote."""
    count = len(x)
    points = np.arange(count)
    window = np.clip(points - _NEIGHBOURS // 2, 0, count - _NEIGHBOURS - 1)[:, None] + np.arange(_NEIGHBOURS + 1)
    fours = window[window != points[:, None]].reshape(count, _NEIGHBOURS)[:, _FOURS]
    offsets_db = x[fours] - x[:, None, None]
    nearest_db = np.abs(offsets_db).min(axis=2)

    parabolas = polynomial(offsets_db, y[fours], 2, sigma[fours])
    misfit_db = np.abs(parabolas.residuals).max(axis=2)
    bend_db = np.abs(parabolas.coefficients[..., 2]) * nearest_db**2
    off_db = np.abs(y[:, None] - parabolas.coefficients[..., 0])
    noise_db = np.sqrt(sigma[:, None] ** 2 + parabolas.variances[..., 0])
    allowed_db = np.maximum(5 * noise_db, LEAST_OUTLIER_DB)

    surrounds = (offsets_db.min(axis=2) < 0) & (offsets_db.max(axis=2) > 0)
    is_against = surrounds & (off_db > np.maximum(allowed_db, np.maximum(10 * misfit_db, 6 * bend_db)))
    is_near = nearest_db <= nearest_db.min(axis=1, keepdims=True) * 1.01
    is_for = (off_db <= allowed_db) & (misfit_db <= 2 * sigma[fours].mean(axis=2) + 0.03) & is_near
    against = is_against.sum(axis=1)
    is_outlier = (against >= _FEWEST_AGAINST) & (against > 2 * is_for.sum(axis=1))
    return np.where(is_outlier, np.where(is_against, off_db, np.inf).min(axis=1), 0.0)


def _among_few_db(x: Reals, y: Reals, sigma: Reals) -> Reals:
    """Do the same for a sweep of five or six levels, in which all the other points must agree."""
    found_db = np.zeros(len(x))
    for point in range(len(x)) if len(x) > 4 else ():
        others = np.arange(len(x)) != point
        parabola = polynomial(x[others] - x[point], y[others], 2)
        off_db = abs(y[point] - parabola.coefficients[0])
        if off_db > max(7 * sigma[point], 15 * np.abs(parabola.residuals).max(), LEAST_OUTLIER_DB):
            found_db[point] = off_db
    return found_db


def _is_spike(x: Reals, y: Reals) -> Mask:
    """An outlier bends the curve one way at itself, and the other way at its neighbours. A knee bends one way only."""
    bends_db = np.pad(off_line_db(x, y), 2)
    own_db = bends_db[1:-1]
    beside_db = np.stack([bends_db[:-2], bends_db[2:]])
    return np.asarray((beside_db * own_db < -(own_db**2) / 6).any(axis=0))


def _is_first_off(x: Reals, y: Reals, sigma: Reals) -> bool:
    """Say whether the first point stands off the line that the next three agree on."""
    line = polynomial(x[1:4] - x[0], y[1:4], 1, sigma[1:4])
    noise_db = np.sqrt(sigma[0] ** 2 + line.variances[0])
    allowed_db = max(4.5 * noise_db, 25 * np.abs(line.residuals).max(), LEAST_OUTLIER_DB)
    return bool(abs(y[0] - line.coefficients[0]) > allowed_db)
