"""`read(lines)` on its own: a cubic with a gain of 20 dB and an OIP3 of 35 dBm, at −15 dBm for each tone."""

from pytest import approx

from benchtools.engine.in_view import InView
from benchtools.engine.sweep import Step
from benchtools.receivers.lines import Line, Precision, time_needed_s
from tests.benches import TWO_TONE, bench, inside

IM3_DBM = 3 * 5 - 70
IM3 = Line("im3_lower", 1998.5e6, Precision(0.1, 10), order=3)


def read(folder, lab, *lines):
    """Gives the levels, and the checks that came with them, by name."""
    levels, checks = [], {}

    def body(engine, sweeps):
        run = InView(engine, sweeps[0])
        run.open()
        run.take(Step(-15, "fundamentals"))
        tell = lambda name, level, is_check: checks.update({name: level} if is_check else {})  # noqa: E731
        levels.extend(engine.receiver.read(lines, tell, is_final=True))
        assert engine.bench.stimulus.tone_dbm == -15

    outcome = inside(folder, TWO_TONE | {"two_tone": {"start": -15, "stop": -15}}, lab, body)
    assert outcome.world.highest_input_dbm < -15 + 6.1  # it never raises the drive
    return levels, checks


def test_a_product_is_read_to_the_precision_asked_and_an_empty_line_is_an_upper_bound(tmp_path):
    [product, empty], _ = read(tmp_path, bench(), IM3, Line("nothing", 2.01e9, Precision(0.1, 0.1), order=0))
    assert (product.level_dbm, product.bound) == (approx(IM3_DBM, abs=0.3), False) and product.uncertainty_db < 0.11
    assert empty.bound and empty.level_dbm < -85


def test_an_analyzer_that_makes_a_stronger_product_than_the_dut_is_caught_and_attenuated(tmp_path):
    [product], _ = read(tmp_path, bench(pad=10, simulator={"analyzer": {"toi": -5}}), IM3)
    assert product.level_dbm == approx(IM3_DBM, abs=0.35) and product.attenuation_db >= 45


def test_a_spur_on_a_product_is_read_with_rf_off(tmp_path):
    lab = bench(simulator={"spurs": [{"frequency": IM3.frequency_hz, "level": IM3_DBM - 30}]})
    _, checks = read(tmp_path, lab, IM3)
    assert checks["rf_off_im3_lower"].level_dbm == approx(IM3_DBM, abs=1.5)


def test_a_reading_takes_the_time_that_noise_demands():
    assert time_needed_s(1e-3, 0.1) == approx(37.7 * 1e-3 / 0.1**2, rel=0.002)
