"""What the engine's check readings are taken to mean."""

import pandas as pd
import pytest
from pytest import approx

from benchtools.fitting.bench_faults import find_faults, step_residue_db
from benchtools.readings import IMBALANCE, SOURCE_IMD, Reading, blank_name, complete_frame, step_name


def row(line, level_dbm, role="data", frequency_hz=2e9, **more):
    values = {"uncertainty_db": 0.02, "line_hz": frequency_hz, "input_dbm": -10.0} | more
    return Reading("two_tone", frequency_hz, 1e6, line=line, level_dbm=level_dbm, role=role, **values)


def table(*rows):
    return complete_frame(pd.DataFrame([vars(each) for each in rows]))


@pytest.mark.parametrize(
    ("change_db", "codes", "doubt"), [(0.2, [], None), (-0.28, ["drift"], None), (-0.7, ["drift"], "drift")]
)
def test_a_small_drift_warns_and_a_large_one_voids_a_verdict(change_db, codes, doubt):
    _, faults = find_faults(table(row("f1", 10), row("f1", 10 + change_db, "recheck")))
    assert ([each.code for each in faults.warnings], faults.doubt_of(2e9, False)) == (codes, doubt)


def test_a_drift_concerns_the_frequencies_that_were_read_meanwhile():
    before, after = row("f1", 10, frequency_hz=1e9), row("f1", 7, frequency_hz=4e9)
    _, faults = find_faults(
        table(before, row("f1", 10), row("f1", 7, frequency_hz=3e9), row("f1", 7, "recheck"), after)
    )
    assert [faults.drift_db(hz) for hz in (1e9, 2e9, 3e9, 4e9)] == approx([0, 3, 3, 0])


@pytest.mark.parametrize(("again_dbm", "has_drifted"), [(-110, False), (-130, True)])
def test_an_upper_bound_shows_a_fall_and_no_rise(again_dbm, has_drifted):
    rows = table(row("im3_lower", -120), row("im3_lower", again_dbm, "recheck", bound=True))
    assert bool(find_faults(rows)[1].drifts) == has_drifted


def test_products_within_20_db_of_what_is_there_with_rf_off_are_upper_bounds():
    products = [row("im3_lower", -55), row("im3_lower", -45, input_dbm=-7.0), row("im3_upper", -55)]
    readings, faults = find_faults(table(*products, row(blank_name("im3_lower"), -70, "check")))
    assert (list(readings["bound"][:3]), [each.code for each in faults.warnings]) == ([True, False, False], ["spur"])


@pytest.mark.parametrize(("flags", "doubt"), [("", None), ("source-im", "source-im")])
def test_source_im_is_on_record_and_voids_a_verdict_only_where_it_is_near(flags, doubt):
    _, faults = find_faults(table(row("f1", 10), row(SOURCE_IMD, -60, "check", flags=flags)))
    assert (faults.source_ci_db, faults.doubt_of(2e9, False)) == (60, doubt)


def test_unequal_tones_put_the_gain_in_doubt_and_not_the_output():
    _, faults = find_faults(table(row("f1", 10), row(IMBALANCE, 2, "check")))
    assert (faults.doubt_of(2e9, True), faults.doubt_of(2e9, False)) == ("tone-imbalance", None)


def test_only_the_attenuators_steps_between_the_data_count():
    steps = [row(step_name(db - 10), 0, "check", attenuation_db=db, uncertainty_db=db / 1000) for db in (20, 30, 40)]
    data = [row("f1", 10, attenuation_db=db, input_dbm=db) for db in (20, 40)]
    assert step_residue_db(table(*steps, *data), 2e9) == approx(0.05)
