"""The words in which a kind states its measurement, and the engine's rules that need no bench."""

import pytest

from benchtools.config.procedure import LevelRange
from benchtools.engine.closing import deepest_dip
from benchtools.engine.rising import is_saturated
from benchtools.engine.stepped import Stepped
from benchtools.engine.sweep import Product, Sweep, TwoTones
from benchtools.receivers.lines import Precision

PRECISION = Precision(0.1, 1)


@pytest.mark.parametrize(
    ("product", "formula", "name", "line_hz"),
    [
        (Product.sideband(3, "lower"), "2f1-f2", "im3_lower", 900e6),
        (Product.sideband(5, "upper"), "3f2-2f1", "im5_upper", 1300e6),
        (Product(1, 1), "f1+f2", "im2_sum", 2100e6),
        (Product(-1, 1), "f2-f1", "im2_difference", 100e6),
    ],
)
def test_a_product_has_its_formula_its_name_and_its_frequency(product, formula, name, line_hz):
    line = product.line(TwoTones(1e9, 1.1e9), [1e9, 1.1e9], False, PRECISION)
    assert (str(product), line.name, line.frequency_hz) == (formula, name, line_hz)


def test_the_lower_product_is_the_lower_at_the_output_of_an_inverting_converter():
    line = Product.sideband(3, "lower").line(TwoTones(1e9, 1.1e9), [9e9, 8.9e9], True, PRECISION)
    assert line.frequency_hz == 8.8e9


def test_an_even_product_has_only_the_room_to_the_nearest_other_line():
    tones_hz = [1e9, 2.0001e9]  # f2−f1 lies 100 kHz from f1
    assert Product(-1, 1).line(TwoTones(*tones_hz), tones_hz, False, PRECISION).clear_hz == 100e3


def test_tones_about_a_centre_begin_on_whole_hertz_and_keep_the_procedures_figures():
    tones = TwoTones.about(2e9, 1000.1)
    assert (tones.frequencies_hz[0], tones.centre_hz, tones.spacing_hz) == (1_999_999_500, 2e9, 1000.1)


def test_only_the_lowest_order_is_judged():
    products = [Product.sideband(order, side) for order in (3, 5) for side in ("lower", "upper")]
    assert Sweep(TwoTones(1e9, 1.1e9), Stepped(LevelRange(start=0, stop=1)), products).judged == products[:2]


@pytest.mark.parametrize(
    ("gains_db", "index"),
    [([20, 20, 17, 17, 20], 2), ([20, 19.8, 20], None), ([20, 19, 18, 15], None), ([17, 20, 20], None), ([20], None)],
)
def test_a_dip_is_a_gain_that_comes_back(gains_db, index):
    assert deepest_dip(gains_db) == index


def test_an_output_is_saturated_once_it_is_flat_over_two_db():
    assert is_saturated([(0, 30), (1, 30.04), (2, 30.05)])
    assert not is_saturated([(0, 30), (1, 30.2), (2, 30.21)])
    assert not is_saturated([(0, 30), (1, 30)])
