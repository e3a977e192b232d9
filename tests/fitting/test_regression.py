"""The regression kernel, against closed forms and the first data set of Anscombe (1973)."""

import numpy as np
from pytest import approx

from benchtools.fitting.regression import polynomial, regress, slope_of

X = np.array([10, 8, 13, 9, 11, 14, 6, 4, 12, 7, 5.0])
Y = np.array([8.04, 6.95, 7.58, 8.81, 8.33, 9.96, 7.24, 4.26, 10.84, 4.82, 5.68])


def test_a_line_has_anscombes_coefficients_and_errors():
    fit = polynomial(X, Y, 1)
    assert fit.coefficients == approx([3.0, 0.5], abs=1e-3)
    assert (fit.chi2, fit.dof) == (approx(13.75, abs=0.02), 9)
    assert fit.half_width(1) == approx(2.262 * 0.118, abs=1e-3)  # Student's t for 9, times the published error


def test_a_constant_is_the_mean_weighted_by_inverse_variance():
    fit = polynomial(np.zeros(2), np.array([1.0, 6.0]), 0, np.array([1.0, 2.0]))
    assert (fit.coefficients[0], fit.variances[0], fit.chi2) == approx((2.0, 0.8, 5.0))


def test_a_value_of_infinite_deviation_counts_for_nothing():
    x, values, sigma = np.arange(4.0), np.array([0, 3, 6, 100.0]), np.array([1, 1, 1, np.inf])
    assert slope_of(x, values, sigma) == approx((3, 2**-0.5))


def test_columns_that_differ_by_many_decades_are_all_resolved():
    power = 10 ** np.linspace(-6, 0, 30)
    design = power[:, None] ** np.array([0.0, 1.0, -3.0])
    assert regress(design, design @ [1, -0.2, 1e-18]).coefficients == approx([1, -0.2, 1e-18], rel=1e-6, abs=0)


def test_a_stack_of_fits_gives_each_its_own_answer():
    fits = polynomial(np.stack([X, X]), np.stack([2 * X + 1, 3 - X]), 1)
    assert fits.coefficients == approx(np.array([[1, 2], [3, -1]]))
