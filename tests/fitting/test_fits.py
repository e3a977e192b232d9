"""The fits, on the closed-form readings of a cubic with a gain of 20 dB and an OIP3 of 35 dBm."""

import numpy as np
import pytest
from pytest import approx

from benchtools.fitting.compression import analyse_compression
from benchtools.fitting.outliers import outliers
from benchtools.fitting.screening import OWN_READINGS
from benchtools.fitting.series import Series, fit_slope
from benchtools.fitting.two_tone import analyse_two_tone

X = np.arange(-24, -3.0)
SHARE = 10 ** ((X + 20 - 35) / 10)
TONE_DBM, IM3_DBM = X + 20 + 20 * np.log10(1 - 3 * SHARE), 3 * (X + 20) - 70


def series(input_dbm, level_dbm):
    count = len(input_dbm)
    sigma_db, floor_dbm, none = np.full(count, 0.02), np.full(count, -150.0), np.zeros(count, bool)
    return Series(input_dbm, level_dbm, sigma_db, floor_dbm, none, ~none, np.zeros(count))


def two_tones(im3_dbm):
    tone, product = series(X, TONE_DBM), series(X, im3_dbm)
    return analyse_two_tone({"f1": tone, "f2": tone, "im3_lower": product, "im3_upper": product}, OWN_READINGS, 0.2)


def test_two_tones_give_the_gain_the_slope_and_the_intercept():
    found = two_tones(IM3_DBM)
    assert (found.gain_db, found.slopes[3].slope, found.oip3_dbm) == approx((20, 3, 35), abs=0.01)
    assert found.warnings == ()


def test_a_slope_of_2_has_no_intercept():
    found = two_tones(2 * X - 30)
    assert (found.oip3_dbm, [each.code for each in found.warnings]) == (None, ["slope-not-3"])


@pytest.mark.parametrize("sign", [1, -1])
def test_source_im_at_a_steady_ci_is_named_and_does_not_move_the_intercept(sign):
    found = two_tones(20 * np.log10(np.abs(10 ** (IM3_DBM / 20) + sign * 10 ** ((TONE_DBM - 92) / 20))))
    assert found.oip3_dbm == approx(35, abs=0.05) and [each.code for each in found.warnings] == ["source-im"]


def test_readings_on_a_spur_become_upper_bounds():
    found = two_tones(10 * np.log10(10 ** (IM3_DBM / 10) + 10 ** (-70 / 10)))
    assert found.products["im3_lower"].bound[IM3_DBM < -62].all()
    assert "noise-floor" in [each.code for each in found.warnings]


def test_one_tone_gives_the_p1db_and_the_psat_of_a_cubic():
    x = np.arange(-20, 11.6, 0.5)
    y = x + 20 + 20 * np.log10(1 - 10 ** ((x + 20 - 35) / 10))
    found = analyse_compression(OWN_READINGS.one_tone(series(x, y)))
    assert (found.p1db_out_dbm, found.psat_dbm) == approx((35 - 9.636 - 1, 35 + 10 * np.log10(4 / 27)), abs=0.03)


def test_a_step_of_the_source_is_taken_out_and_widens_the_gain_on_its_side():
    tone = OWN_READINGS.one_tone(series(X, X + 20 + 1.0 * (X > -12)))
    assert (tone.gain.gain_db, tone.gain_shifts_db) == (approx(20, abs=0.01), approx((1.0,)))
    assert [each.code for each in tone.warnings] == ["level-step"]


@pytest.mark.parametrize(("off_db", "count"), [(0.2, 0), (1, 1), (-1, 1)])
def test_a_reading_is_an_outlier_from_three_tenths_of_a_db(off_db, count):
    assert outliers(series(X, TONE_DBM + off_db * (X == -15))).sum() == count


def test_a_hard_knee_is_no_outlier():
    assert not outliers(series(X, np.minimum(X, -12))).any()


def test_a_slope_has_the_interval_of_its_readings_noise():
    slope = fit_slope(series(X, 2.4 * X), np.ones(len(X), bool)).slope
    spread_db = np.sqrt(len(X) * (len(X) ** 2 - 1) / 12)
    assert (slope, slope.half_width) == approx((2.4, 1.96 * np.hypot(0.02, 0.02) / spread_db))
