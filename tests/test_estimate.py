"""A figure's terms, and the one rule for a verdict."""

import math
import pickle
from dataclasses import dataclass

import pytest
from pytest import approx

from benchtools.estimate import Estimate, Term, WithIntervals, judge, stray_product, worst_of


def test_independent_terms_add_in_quadrature_and_a_bias_in_full():
    figure = Estimate(35, Term.normal("fit", 0.3), Term.normal("drift", 0.4), Term.bias("source IM", 0.2))
    assert figure.interval == approx((34.3, 35.7))


def test_a_stated_accuracy_is_in_the_guard_band_and_not_in_the_interval():
    figure = Estimate(35, Term.normal("fit", 0.3), Term.stated("output level", 0.4))
    assert (figure.interval, figure.guard_band) == (approx((34.7, 35.3)), approx((34.5, 35.5)))


def test_an_error_that_two_figures_share_cancels_in_their_difference_unless_each_has_its_own():
    oip3_dbm = Estimate(35, Term.normal("fit", 0.3), Term.normal("output level", 2))
    psat_dbm = Estimate(27, Term.normal("top", 0.4), Term.normal("output level", 2))
    assert oip3_dbm.minus(psat_dbm).interval == approx((7.5, 8.5))
    assert oip3_dbm.minus(psat_dbm.belonging_to("another bench")).half_width == approx(math.sqrt(8.25))


def test_a_one_sided_term_changes_side_with_the_sign():
    assert Estimate(1, Term("step", 0, 0.5)).times(-2).interval == approx((-3, -2))


def test_a_figure_of_unknown_error_gets_no_interval_from_a_small_known_one():
    assert Estimate(35).widened(Term.normal("drift", 0.1)).interval is None


def test_a_product_20_db_down_moves_a_level_by_a_tenth_in_voltage():
    assert Estimate(0, stray_product("source IM", 20)).interval == approx((-0.828, 0.915), abs=0.001)


def test_a_result_gets_an_interval_beside_each_estimate_and_it_survives_pickling():
    @dataclass(frozen=True)
    class Result(WithIntervals):
        oip3_dbm: Estimate | None = None

    figure = pickle.loads(pickle.dumps(Estimate(35, Term.normal("fit", 0.5))))
    assert (Result(figure).oip3_dbm_interval, Result().oip3_dbm_interval) == ((34.5, 35.5), None)


@pytest.mark.parametrize(
    ("least", "most", "guarded", "simple"),
    [
        (34, None, "PASS", "PASS"),
        (34.5, 35.5, "PASS", "PASS"),
        (34.8, None, "INCONCLUSIVE", "PASS"),
        (35.2, None, "INCONCLUSIVE", "FAIL"),
        (35.6, None, "FAIL", "FAIL"),
        (None, 35.2, "INCONCLUSIVE", "PASS"),
        (30, 34.4, "FAIL", "FAIL"),
    ],
)
def test_a_verdict_needs_the_whole_guard_band_on_one_side(least, most, guarded, simple):
    figure = Estimate(35, Term.normal("fit", 0.5))
    assert (judge(figure, least, most), judge(figure, least, most, "simple")) == (guarded, simple)


@pytest.mark.parametrize("figure", [None, Estimate(math.nan), Estimate(math.inf)])
def test_a_missing_figure_neither_passes_nor_fails(figure):
    assert judge(figure, 0, None) == judge(figure, 0, None, "simple") == "INCONCLUSIVE"


def test_one_failure_outweighs_all_else():
    assert (worst_of(["PASS", "INCONCLUSIVE", "FAIL"]), worst_of(["PASS", "INCONCLUSIVE"])) == ("FAIL", "INCONCLUSIVE")
