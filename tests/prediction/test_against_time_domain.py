import numpy as np
import pytest
from pytest import approx

from benchtools.models.amplifier import Rapp, Saleh
from benchtools.models.device import Device
from benchtools.models.passive import Pade, PowerLaw, PowerSum, even_term, power_law_device
from benchtools.prediction.backoff import backoff, operating_point
from benchtools.prediction.channels import channels
from benchtools.prediction.load import equal_carriers, make_load
from benchtools.prediction.predict import predict
from benchtools.units import Band
from tests import time_domain


def db(x):
    return 10 * np.log10(x)


def random_device(rng):
    kind = rng.integers(4)
    if kind == 0:
        p = rng.uniform(1.3, 4.5)
        return PowerLaw(p, 1.0), lambda r: r**p
    if kind == 1:
        s = rng.uniform(0.8, 3)
        return Rapp(s), time_domain.rapp(s)
    if kind == 2:
        p, b = rng.uniform(2, 3), rng.uniform(0.5, 3)
        return Pade(PowerSum((PowerLaw(p, 1.0),)), PowerSum((PowerLaw(0.7, b),))), lambda r: r**p / (1 + b * r**0.7)
    parameters = (2, 1, rng.uniform(0, 4), rng.uniform(1, 9))
    return Saleh(*parameters), time_domain.saleh(*parameters)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize(("seed", "n"), list(enumerate([3, 4, 5, 7, 9, 12, 16, 22, 30, 50])))
def test_unequal_uneven_plans_agree_with_simulation(seed, n):
    rng = np.random.default_rng(seed)
    model, response = random_device(rng)
    slots = np.sort(rng.choice(n + n // 3, n, replace=False))
    levels_dbm = rng.uniform(-10, 0, n)
    levels_dbm -= db((10 ** (levels_dbm / 10)).sum()) + rng.uniform(4, 10)
    load = make_load(1e9 + 1e6 * slots, levels_dbm)
    carriers, im = time_domain.simulate(response, slots, load.powers_mw, 60_000 if n < 30 else 40_000)
    assert channels(model, False, load).ci_db == approx(db(carriers / im[slots]), abs=0.1)


def test_one_strong_carrier_among_many_weak_ones():
    levels_dbm = np.full(150, -30.0)
    levels_dbm[40] = -8
    load = make_load(1e9 + 1e5 * np.arange(150), levels_dbm)
    carriers, im = time_domain.simulate(time_domain.rapp(1), np.arange(150), load.powers_mw, 6000, size=1024)
    ours = channels(Rapp(1), False, load)
    assert db(ours.carriers_mw) == approx(db(carriers), abs=0.05)
    ours_im = ours.carriers_mw / 10 ** (ours.ci_db / 10)
    assert db(ours_im.reshape(10, -1).sum(axis=1)) == approx(db(im[:150].reshape(10, -1).sum(axis=1)), abs=0.1)


def test_modulated_and_cw_carriers_together():
    slots = np.concatenate([np.arange(200), np.arange(300, 400), [450]])
    powers_mw = np.concatenate([np.full(200, 0.1 / 200), np.full(100, 0.03 / 100), [0.05]])
    parameters = (2, 1, 2.0, 3.0)
    _, im = time_domain.simulate(time_domain.saleh(*parameters), slots, powers_mw, 4000, noisy=slots < 450, size=4096)
    load = make_load(1e9 + 1e4 * np.array([99.5, 349.5, 450]), db([0.1, 0.03, 0.05]), np.array([2e6, 1e6, 0]))
    ours = channels(Saleh(*parameters), False, load)
    assert (db(ours.carriers_mw) - ours.ci_db)[:2] == approx(db([im[:200].sum(), im[300:400].sum()]), abs=0.1)
    assert ours.ci_db[2] == np.inf


def test_receive_band_power_of_high_orders():
    slots = np.array([0, 3, 4, 9, 10, 12])
    _, im = time_domain.simulate(lambda r: r**2.2, slots, np.ones(6), 60_000)
    result = predict(
        Device(PowerLaw(2.2, 1.0), True, ""), make_load(2e9 + 1e6 * slots, np.zeros(6)), Band(2040e6, 2050e6)
    )
    assert result.rx_im_dbm == approx(db(im[40:51].sum()), abs=0.1)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(("low", "high"), [(1, 12), (195, 216), (290, 330), (395, 440)])
def test_even_terms_and_harmonic_zones_match_the_real_waveform(low, high):
    slots, size = np.array([100, 103, 108]), 8192
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (1500, 3, 1))
    angle = 2 * np.pi * np.arange(size) / size

    def lines(x, odd, even):
        y = odd * x * np.abs(x) ** 1.4 + even * np.abs(x) ** 1.7
        return (np.abs(2 * np.fft.rfft(y, norm="forward")) ** 2).reshape(-1, size // 2 + 1).mean(axis=0)

    pair = np.cos(100 * angle) + np.cos(103 * angle)
    odd_ci, even_ci = -db(lines(pair, 1e-3, 0)[97]), -db(lines(pair, 0, 2e-3)[203])
    truth = lines(np.cos(slots[:, None] * angle + phases).sum(axis=1), 1e-3, 2e-3)[low : high + 1].sum()
    base = power_law_device(2.4, odd_ci, 0)
    device = Device(base.model, True, "", even=even_term(1.7, even_ci, 0))
    load, band = make_load(1e6 * slots, np.zeros(3)), Band(low * 1e6, high * 1e6)
    assert predict(device, load, band).rx_im_dbm == approx(db(truth), abs=0.1)
    warned = "even-order-unmeasured" in [w.code for w in predict(base, load, band).warnings]
    assert warned == (low != 290)


@pytest.mark.parametrize("slope", [3.0, 5.0])
def test_results_are_continuous_through_odd_slopes(slope):
    worst = [predict(power_law_device(slope + d, 100, 30), equal_carriers(8, 30)).worst_ci_db for d in (-1e-4, 0, 1e-4)]
    assert np.ptp(worst) < 0.005


@pytest.mark.parametrize("model", [PowerLaw(1.5, 1.0), Saleh(2, 1, 1.0, 1), Rapp(3)])
def test_results_are_continuous_where_the_method_changes(model):
    for around in (8, 12, 20, 128, 512):
        counts = [around - 2, around, around + 2]
        ci = [channels(model, False, equal_carriers(n, -5 - db(n))).ci_db[0] for n in counts]
        assert ci[1] == approx(np.interp(1 / around, [1 / counts[2], 1 / counts[0]], [ci[2], ci[0]]), abs=0.04)


def test_ten_thousand_carriers_reach_the_gaussian_limit():
    output_dbm, ci_db, _ = time_domain.noise_load(time_domain.rapp(1.5), -6)
    for carriers in (10_000, None):
        point = operating_point(Rapp(1.5), False, carriers, -6)
        assert (point.carriers_dbm, point.ci_db) == approx((output_dbm, ci_db), abs=0.1)


def test_advice_stays_below_a_sweet_spot():
    class ClassAB:
        def response(self, r):
            return r * (1 + 0.35 * r**2 / (0.01 + r**2)) / np.sqrt(1 + r**2)

    levels = np.arange(-50, 0, 0.25)
    tone, im3 = (time_domain.two_tone_dbm(ClassAB().response, levels, order) for order in (1, 3))
    first = np.argmax(tone - im3 < 35)
    assert (tone - im3)[first:].max() > 40
    result = backoff(Device(ClassAB(), False, "", psat_dbm=2.6, saturating_input_dbm=10), 35, carriers=2)
    assert result.output_per_carrier_dbm == approx(tone[first], abs=0.3)
