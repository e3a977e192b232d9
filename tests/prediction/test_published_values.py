"""Values from Sombrin et al., the Eutelsat note and brute-force simulation."""

import math

import numpy as np
import pytest
from pytest import approx

from benchtools.models.amplifier import IDEAL_LIMITER, Rapp, Saleh
from benchtools.models.device import Device, two_tone_levels_dbm
from benchtools.models.passive import PowerLaw, cubic_device, harmonic_factor, power_law_device, slope_from_ratio
from benchtools.prediction.backoff import backoff, operating_point, rule_obo_db
from benchtools.prediction.calculators.spec import spec
from benchtools.prediction.channels import channels
from benchtools.prediction.load import equal_carriers, make_load
from benchtools.prediction.predict import predict
from benchtools.prediction.spectrum.bessel import product_amplitude
from benchtools.units import Band

TUBE = Saleh(2, 1, math.pi / 3, 1)
STRONG_AM_PM = Saleh(2.1587, 1.1517, 4.0033, 9.104)


def amplifier(model):
    r = np.geomspace(1e-2, 1e3, 20001)
    psat_dbm = 20 * math.log10(np.abs(model.response(r)).max())
    return Device(model, False, "", psat_dbm=psat_dbm, saturating_input_dbm=0.0)


@pytest.mark.parametrize(
    ("slope", "same_carrier", "same_total", "needed"),
    [
        (1.5, (134.04, 127.69), (137.05, 130.70), 108.31),
        (1.6, (133.19, 126.86), (136.80, 130.47), 109.14),
        (2, (129.75, 123.51), (135.77, 129.53), 112.49),
        (2.5, (125.41, 119.28), (134.44, 128.31), 116.72),
        (3, (121.00, 114.98), (133.04, 127.02), 121.02),
        (3.5, (116.53, 110.61), (131.58, 125.67), 125.39),
        (4, (111.99, 106.18), (130.05, 124.25), 129.82),
    ],
)
def test_eight_carrier_products_match_sombrins_tables(slope, same_carrier, same_total, needed):
    result = predict(power_law_device(slope, 121, 37), equal_carriers(8, 37))
    assert (result.ci_2f1_f2_db, result.ci_triple_beat_db) == approx(same_carrier, abs=0.05)
    total = result.comparisons[-1]
    assert (total.ci_2f1_f2_db, total.ci_triple_beat_db) == approx(same_total, abs=0.05)
    assert result.cubic.ci_triple_beat_db == approx(114.98, abs=0.01)
    assert spec(slope, 8, 115).two_tone_ci_db == approx(needed, abs=0.05)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    ("slope", "half", "far_dbc"),
    [
        (1.6, [116.56, 115.49, 114.91, 114.64], -133.21),
        (2, [113.43, 112.31, 111.71, 111.43], -133.42),
        (3, [105.08, 103.92, 103.30, 103.01], None),
    ],
)
def test_channel_sums_and_a_slot_that_no_third_order_reaches(slope, half, far_dbc):
    load = equal_carriers(8, 37, 2e9, 1e6)
    result = predict(power_law_device(slope, 121, 37), load, Band(2015e6, 2015e6))
    assert result.channel_ci_db == approx(half + half[::-1], abs=0.05)
    assert result.rx_im_dbm == (None if far_dbc is None else approx(37 + far_dbc, abs=0.1))


@pytest.mark.parametrize(("slope", "ratio_db"), [(1.6, 13.47), (2, 16.90), (2.5, 23.52), (3.5, 24.61)])
def test_im3_over_im5_confirms_the_slope(slope, ratio_db):
    pair, law = equal_carriers(2, 0), PowerLaw(slope, 1)
    im3, im5 = product_amplitude(law, pair, (2, -1)), product_amplitude(law, pair, (3, -2))
    assert 20 * math.log10(im3 / im5) == approx(ratio_db, abs=0.01)
    assert im3 == approx(harmonic_factor(slope, 3), rel=1e-4)
    assert slope_from_ratio(ratio_db, slope) == approx(slope, abs=0.002)


def test_five_carrier_beat_is_21_58_db_above_3f1_minus_2f2_at_degree_five():
    load, law = equal_carriers(5, 0), PowerLaw(5, 1)
    ratio = product_amplitude(law, load, (1, 1, 1, -1, -1)) / product_amplitude(law, load, (3, -2))
    assert 20 * math.log10(ratio) == approx(21.58, abs=0.01)


def test_unequal_tones_follow_the_cubic_formula():
    load = make_load(np.array([1e9, 1.001e9]), np.array([10.0, 4.0]))
    assert predict(cubic_device(40), load, product=(2, -1)).product_dbm == approx(2 * 10 + 4 - 2 * 40, abs=0.001)


@pytest.mark.parametrize(
    ("model", "lf_tone_db", "obos_db"),
    [
        (TUBE, 4.41, [3.66, 6.20, 11.36, 16.43]),
        (STRONG_AM_PM, 0.44, [3.04, 6.09, 14.05, 20.03]),
        (Rapp(1), 3.01, [4.09, 7.03, 12.56, 17.77]),
        (Rapp(2), None, [2.97, 4.93, 8.33, 11.23]),
        (IDEAL_LIMITER, None, [2.48, 3.93, 6.17, 7.78]),
    ],
)
def test_backoff_under_a_noise_like_load(model, lf_tone_db, obos_db):
    device = amplifier(model)
    assert [backoff(device, ci).obo_db for ci in (15, 20, 30, 40)] == approx(obos_db, abs=0.03)
    if lf_tone_db is not None:
        tone, im3 = two_tone_levels_dbm(model, np.array([-50.0]), (1, 3))[0]
        assert tone + (tone - im3) / 2 - device.psat_dbm == approx(lf_tone_db, abs=0.01)


@pytest.mark.parametrize(
    ("n", "obo", "edge", "centre"), [(4, 5.34, 24.03, 21.51), (8, 5.42, 21.77, 19.73), (64, 5.48, 20.32, 18.58)]
)
def test_tube_with_n_carriers_at_10_db_input_backoff(n, obo, edge, centre):
    result = channels(TUBE, False, equal_carriers(n, -10 - 10 * math.log10(n)))
    assert -10 * math.log10(result.carriers_mw.sum()) == approx(obo, abs=0.03)
    assert (result.ci_db[0], result.ci_db[n // 2]) == approx((edge, centre), abs=0.1)


def test_best_backoff_for_a_link():
    result = backoff(amplifier(TUBE), None, cn_db=20)
    assert result.c_over_n_plus_i_db == approx(13.06, abs=0.03)
    assert -result.output_carriers_dbm == approx(5.2, abs=0.1)


def test_the_published_rule_and_the_true_cubic_law():
    assert (rule_obo_db(4, 20), rule_obo_db(8, 20)) == approx((9.9, 5.9), abs=0.02)
    assert operating_point(cubic_device(0).model, True, None, -10.88).ci_db == approx(20, abs=0.01)
