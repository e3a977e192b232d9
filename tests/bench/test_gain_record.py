"""How the output of the next step is foreseen."""

import numpy as np
import pytest
from pytest import approx

from benchtools.bench.permit import GainRecord
from benchtools.bench.stimulus import Stimulus


def record(gains_db):
    gains = GainRecord()
    for level_dbm, gain_db in gains_db:
        gains.note(level_dbm, gain_db)
    return gains


def test_a_flat_gain_is_still_allowed_half_a_db_and_a_tenth_of_the_rise():
    assert record([(-30, 20), (-20, 20)]).highest_gain_db(-10) == approx(21.5)


def test_an_expansion_is_carried_on_and_a_compression_is_not():
    assert record([(-10, 5), (-8, 9)]).highest_gain_db(-7) == approx(9 + 0.5 + 2)
    assert record([(-10, 20), (-8, 19)]).highest_gain_db(-7) == approx(19 + 0.5 + 0.1)


def test_a_saturated_gain_is_never_used_for_a_lower_level():
    assert record([(-30, 20), (10, 8)]).nearest(0) == (-30, 20)


def test_a_cable_that_comes_loose_does_not_lower_the_record():
    assert record([(-10, 20), (-10, 14)]).nearest(-10) == (-10, 20)


@pytest.mark.parametrize("slope", [1, 3, 7])
def test_an_expanding_duts_products_are_those_of_two_tones_through_its_power_law(slope):
    gains = GainRecord()
    gains.note(-2.0, 0.0)
    gains.note(0.0, 2 * (slope - 1 + 0.1))
    envelope = np.cos(np.linspace(0, 2 * np.pi, 4096, endpoint=False))
    output = np.sign(envelope) * np.abs(envelope) ** slope
    amplitude = 2 * np.mean(output * envelope)
    expected_db = 10 * np.log10([np.mean(output**2) / (amplitude**2 / 2), 1 / amplitude**2])
    assert gains.distortion_db(Stimulus((1e9, 1.001e9), -3.0)) == approx(tuple(expected_db), abs=0.01)


def test_a_short_last_step_does_not_hide_the_expansion_before_it():
    gains = GainRecord()
    for level_dbm in (-2.0, -1.0, -0.1, -0.01, 0.0):
        gains.note(level_dbm, 5 * level_dbm)
    assert gains.expansion(0.0) == approx(5)
