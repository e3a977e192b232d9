"""An attenuator that is only as exact as its data sheet."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from benchtools.fitting.bench_faults import step_residue_db
from benchtools.storage.readings_file import read_readings
from tests import campaigns, lab_campaigns
from tests.benches import CUBIC, FULL, TUBE, TWO_TONE, bench, measure

OFF = {"analyzer": {"attenuator_error": 0.5}}


def settings_db(outcome):
    return outcome.simulation.instruments["analyzer"].attenuations_db


@pytest.mark.campaign
@pytest.mark.parametrize("model", ["N9020A", "N9010A", "FSW-26", "SSA3021X"])
def test_steps_half_a_db_off_move_no_figure_and_few_are_taken(model, tmp_path):
    differences_db, switchings = lab_campaigns.attenuator_trial(tmp_path, 1, model)
    assert np.abs(differences_db).max() <= 0.15
    assert switchings <= 20


def test_every_stored_level_is_referred_to_the_reference_setting(tmp_path):
    procedure = TWO_TONE | {"two_tone": TWO_TONE["two_tone"] | {"max_order": 3}}
    outcome = measure(tmp_path, procedure, bench(pad=10, simulator=OFF))
    rows, analyzer = read_readings(outcome.result.run), outcome.simulation.instruments["analyzer"]
    steps = rows[rows["line"].str.startswith("step_from_")]
    assert len(steps)
    for line, to_db, found_db in steps[["line", "attenuation_db", "level_dbm"]].to_numpy():
        true_db = analyzer.attenuator_error_db(to_db) - analyzer.attenuator_error_db(float(line.split("_")[-1]))
        assert found_db == approx(true_db, abs=0.03)
    assert campaigns.wrong_values(rows) == 0


def test_a_step_that_an_overload_forces_is_measured_at_a_lower_level(tmp_path):
    def overload(simulation, name, message):
        analyzer = simulation.instruments["analyzer"]
        if "*WAI" in message and simulation.world.highest_input_dbm > -9 and not done:
            done.append(analyzer.errors.append('+129,"Input Overload"'))

    done = []
    outcome = measure(tmp_path, FULL, bench(TUBE, simulator=OFF), saboteur=overload)
    assert "overload" in outcome.codes
    assert (outcome.first.p1db_out_dbm, outcome.first.psat_dbm) == approx((19.88, 24), abs=0.1)


def test_only_steps_between_data_readings_widen_an_interval():
    rows = [
        ("check", "step_from_10", 20, 0.3),
        ("check", "step_from_20", 30, 0.03),
        ("check", "step_from_20", 40, 0.04),
    ]
    rows += [("check", "step_from_20", 50, 0.3), ("data", "f1", 30, 0.01), ("data", "f1", 40, 0.01)]
    frame = pd.DataFrame(rows, columns=["role", "line", "attenuation_db", "uncertainty_db"]).assign(frequency_hz=1e9)
    assert (step_residue_db(frame, 1e9), step_residue_db(frame, 2e9)) == approx((0.05, 0))


def test_a_broken_step_is_taken_out_and_named(tmp_path):
    outcome = measure(tmp_path, FULL, bench(TUBE, pad=20, simulator={"analyzer": {"attenuator_error": 4}}))
    assert "attenuator" in outcome.codes
    assert outcome.first.lf_tone_db == approx(4.41, abs=0.1)


@pytest.mark.parametrize(("dut", "least_db"), [({}, 10), ({"psat": 25}, 0)])
def test_under_10_db_only_where_the_most_that_could_arrive_is_safe(dut, least_db, tmp_path):
    procedure = TWO_TONE | {"two_tone": {"start": -62, "stop": -40, "step": 2, "max_order": 3}, "dut": dut}
    outcome = measure(tmp_path, procedure, bench(CUBIC | {"gain": 50, "oip3": 30}, pad=40))
    assert min(settings_db(outcome)) == least_db


def test_a_product_beyond_the_displays_calibrated_range_is_read_right(tmp_path):
    procedure = TWO_TONE | {"two_tone": {"start": -20, "stop": -14, "step": 2, "max_order": 3}, "uncertainty": 0.05}
    rows = read_readings(measure(tmp_path, procedure, bench(analyzer="E4407B", pad=10)).result.run)
    floors = rows.query("role == 'data' and line == 'im3_lower'")
    assert floors["floor_dbm"].to_numpy() == approx(-148 + floors["attenuation_db"].to_numpy() + 30.27 + 10, abs=1.5)
    assert campaigns.wrong_values(rows) == 0


@pytest.mark.campaign
def test_sources_are_compared_at_one_attenuation_even_if_a_tone_is_first_seen_at_the_top_of_its_probe(tmp_path):
    differences_db, _ = lab_campaigns.attenuator_trial(tmp_path, 2, "FSV-7")
    assert differences_db == approx([0, 0, 0], abs=0.15)
