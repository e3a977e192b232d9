"""Weighted linear least squares, which every linear fit of readings goes through."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from benchtools.arrays import Reals


@dataclass(frozen=True, eq=False)
class Regression:
    """The solution of one fit, or of a stack of fits, in which case each array has the stack's axes in front."""

    coefficients: Reals
    covariance: Reals
    """Of the coefficients, from the standard deviations that were given. It is not scaled by the misfit."""
    residuals: Reals
    """The fit less the values."""
    chi2: Reals

    @property
    def variances(self) -> Reals:
        return np.diagonal(self.covariance, axis1=-2, axis2=-1)

    @property
    def dof(self) -> int:
        """The degrees of freedom: how many more values there are than coefficients."""
        return int(self.residuals.shape[-1] - self.coefficients.shape[-1])

    @property
    def misfit(self) -> float:
        """The root of χ² for each degree of freedom. For a fit with no weights, that is the scatter of the values."""
        return math.sqrt(float(self.chi2) / self.dof)

    def half_width(self, index: int) -> float:
        """Give the 95% half-width of one coefficient, taking the noise from the misfit alone."""
        return t95(self.dof) * self.misfit * math.sqrt(self.variances[index])


def regress(design: Reals, values: Reals, sigma: Reals | float = 1.0) -> Regression:
    """Fit `values` with the columns of `design`. A value whose standard deviation `sigma` is infinite has no weight.

    The columns are scaled to one length first, since powers of a level that spans 60 dB differ by many decades.
    """
    weights = np.broadcast_to(1 / np.asarray(sigma, float), design.shape[:-1])
    weighted = design * weights[..., None]
    lengths = np.linalg.norm(weighted, axis=-2, keepdims=True)
    lengths[lengths == 0] = 1.0
    inverse = np.linalg.pinv(weighted / lengths) / np.swapaxes(lengths, -1, -2)
    coefficients = inverse @ (values * weights)[..., None]
    residuals = (design @ coefficients)[..., 0] - values
    return Regression(
        coefficients=coefficients[..., 0],
        covariance=inverse @ np.swapaxes(inverse, -1, -2),
        residuals=residuals,
        chi2=np.sum((residuals * weights) ** 2, axis=-1),
    )


def polynomial(x: Reals, values: Reals, degree: int, sigma: Reals | float = 1.0) -> Regression:
    """Fit a polynomial in `x`. The constant term comes first, and is the value at x = 0."""
    return regress(x[..., None] ** np.arange(degree + 1), values, sigma)


def slope_of(x: Reals, values: Reals, sigma: Reals | float = 1.0) -> tuple[float, float]:
    """Give the slope of the best straight line, and its standard deviation."""
    fit = polynomial(x - x.mean(), values, 1, sigma)
    return float(fit.coefficients[1]), math.sqrt(fit.variances[1])


def t95(dof: float) -> float:
    """Give Student's t for a two-sided 95% interval."""
    return float(special.stdtrit(dof, 0.975))
