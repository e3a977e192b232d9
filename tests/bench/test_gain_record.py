"""How the output of the next step is foreseen."""

from pytest import approx

from benchtools.bench.permit import GainRecord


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
