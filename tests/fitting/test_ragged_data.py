"""Sweeps as files hold them: noisy, coarse, glitched or at odds with each other."""

import numpy as np
import pytest
from pytest import approx

import benchtools
from tests import time_domain
from tests.benches import watch

TUBE = time_domain.saleh(2, 1, np.pi / 3, 1)  # gain 6.02 dB, Psat 0 dBm, OIP3 4.41 dBm


def table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), "%.4f", ",", header=header, comments="")
    return path


def files(folder, response=TUBE, one=None, two=None, spoil=lambda *_: None):
    one = np.arange(-30, 4.0) if one is None else one
    two = np.arange(-30, -1.0) if two is None else two
    output = 20 * np.log10(np.abs(response(10 ** (one / 20))))
    tone, im3 = (time_domain.two_tone_dbm(response, two, order) for order in (1, 3))
    spoil(output, tone, im3)
    return (
        table(folder / "one.csv", "pin_dbm,pout_dbm", one, output),
        table(folder / "two.csv", "pin_per_tone_dbm,pout_per_tone_dbm,im3_dbm", two, tone, im3),
    )


def analysed(*paths, **options):
    return watch(lambda: benchtools.analyze(*paths, **options))


@pytest.mark.parametrize("column", [0, 1, 2])
def test_one_bad_reading_changes_nothing(column, tmp_path):
    found = analysed(
        *files(tmp_path, spoil=lambda *columns: np.add.at(columns[column], 7, (-30, -30, 25)[column]))
    ).first
    assert (found.gain_db, found.lf_tone_db, found.obo_db) == approx((6.02, 4.41, 6.2), abs=0.05)


def test_a_low_last_reading_is_no_saturation(tmp_path):
    paths = files(tmp_path, one=np.arange(-30, -9.0), spoil=lambda output, *_: np.add.at(output, -1, -1))
    assert analysed(paths[0]).first.psat_dbm is None


def test_sweeps_whose_gains_disagree_give_no_lf(tmp_path):
    def forgotten_pad(_, tone, im3):
        tone -= 3
        im3 -= 3

    outcome = analysed(*files(tmp_path, spoil=forgotten_pad))
    assert (outcome.first.lf_tone_db, outcome.first.obo_db) == (None, None)
    assert "gain-mismatch" in outcome.codes


def test_steps_too_coarse_for_p1db_give_none(tmp_path):
    outcome = analysed(files(tmp_path, lambda r: np.minimum(r, 1), one=np.arange(-32, 15, 5.0))[0])
    assert (outcome.first.p1db_out_dbm, outcome.first.psat_dbm) == (None, approx(0, abs=0.01))
    assert {"coarse-steps", "am-pm-unmeasured"} <= outcome.codes


def test_no_distortion_is_invented_below_the_data(tmp_path):
    paths = files(tmp_path, time_domain.rapp(2), one=np.arange(-8, 12.0), two=np.arange(-10, 4.0))
    assert analysed(*paths).first.obo_db == approx(4.93, abs=0.1)


def test_far_below_the_data_the_cubic_law_holds(tmp_path):
    run = analysed(*files(tmp_path)).result.run
    assert benchtools.predict(run=run, carriers=3, power=-50).ci_triple_beat_db == approx(2 * 54.41 - 6.02, abs=0.1)
    assert benchtools.backoff(run=run, ci=80).obo_db == approx(-4.41 + 0.88 + 40, abs=0.1)


def test_a_pim_tables_noise_floor_is_not_taken_for_a_lower_slope(tmp_path):
    x = np.arange(30, 44.0)
    pim = 10 * np.log10(10 ** ((-100 + 2.2 * (x - 43)) / 10) + 10**-12.2)
    outcome = analysed(table(tmp_path / "pim.csv", "power (dBm),PIM (dBm)", x, pim))
    assert outcome.first.im3_slope == approx(2.2, abs=0.03)
    assert "noise-floor" in outcome.codes


def test_a_spacing_that_is_no_whole_hertz_still_puts_products_on_carriers():
    found = benchtools.predict(slope=2, two_tone_ci=121, at=37, carriers=8, power=37, first="1930 MHz", spacing=1e6 / 3)
    assert found.channel_ci_db[:4] == approx([113.43, 112.31, 111.71, 111.43], abs=0.05)


def test_narrow_carriers_far_apart(tmp_path):
    (tmp_path / "plan.csv").write_text("frequency,power,bandwidth\n1 GHz,0,1 kHz\n1.5 GHz,0,1 kHz\n")
    # Each holds 2/3 of its own distortion (2) and of the other's cross-modulation (4).
    assert benchtools.predict(oip3=30, plan="plan.csv").worst_ci_db == approx(60 - 10 * np.log10(4), abs=0.05)


@pytest.mark.parametrize(("pad_db", "top_dbm"), [(0, 4), (10, 4), (20, -12)])
def test_a_forgotten_pad_beside_a_stated_psat_is_implausible(pad_db, top_dbm, tmp_path):
    angles, rows = np.linspace(0, 2 * np.pi, 256, endpoint=False), ["Pin (dBm),Pout (dBm),IM3 (dBm)"]
    for level_dbm in range(-27, top_dbm, 3):
        x = 2 * 10 ** ((level_dbm - 3) / 20) * np.cos(angles)
        lines_dbm = 43 - pad_db + 20 * np.log10(np.abs(np.fft.fft(x / np.hypot(1, x), norm="forward")[[1, 3]]))
        rows.append(f"{level_dbm},{lines_dbm[0]:.2f},{lines_dbm[1]:.2f}")
    (tmp_path / "pa.csv").write_text("\n".join(rows))
    codes = {each.code for each in benchtools.analyze(tmp_path / "pa.csv", psat=43).warnings}
    assert ("implausible" in codes) == bool(pad_db)
