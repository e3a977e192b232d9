"""Instruments as their last user left them."""

import io
import re
from unittest import mock

import pytest
from pytest import approx

import benchtools
from benchtools.files.shipped import shipped_folder
from benchtools.storage.readings_file import read_readings
from tests import lab_campaigns
from tests.benches import PIM, TWO_TONE, bench, measure, pim_bench, reaching, simulated, watch, write

SHORT = TWO_TONE | {"two_tone": {"start": -14, "stop": -6, "step": 2, "max_order": 3}}
TIGHT = {"dut_input": 0.5}
QUICK = {"visa": {"timeout": 0.25}}


def left_with(name, **state):
    return lambda simulation: simulation.instruments[name].state.update(state)


def told(outcome):
    return " ".join(warning.message for warning in outcome.result.warnings if warning.code == "state-cleared")


@pytest.mark.quick_cases(4)
@pytest.mark.parametrize(
    ("model", "key", "value", "words"),
    [
        ("N5181B", "detector1", "DIOD", "external levelling"),
        ("E8257D", "correction1", True, "flatness"),
        ("E4438C", "relative_level1", True, "relative level"),
        ("N5181B", "alc1", False, "level control"),
        ("SMA100B", "alc1", "EALC", "level control (EALC)"),
        ("SMB100A", "sensor_levelling1", True, "power sensor"),
        ("SMW200A", "response1", True, "frequency response"),
        ("SML03", "correction1", True, "user correction"),
        ("SSG3032X", "sensor_levelling1", True, "power sensor"),
        ("SSG3032X", "correction1", True, "flatness"),
        ("8648C", "relative_level1", True, "relative level"),
    ],
)
def test_a_generators_setting_is_cleared_told_and_put_back(model, key, value, words, tmp_path):
    lab = bench(sources=[model, "N5181B"], limits=TIGHT, **QUICK)
    outcome = measure(tmp_path, SHORT, lab, left_with("source 1", **{key: value}))
    assert (outcome.first.gain_db, outcome.first.oip3_dbm) == approx((20, 35), abs=0.15)
    assert outcome.world.highest_input_dbm <= 0.5
    assert words in told(outcome)
    state = outcome.simulation.instruments["source 1"].state
    assert (state[key], state["rf1"], state["level1"]) == (value, False, -110)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize(
    ("model", "state"),
    [
        ("N5182B", {"alc_hold1": "M1"}),
        ("N5182B", {"alternate1": "M4", "blanking1": "M2"}),
        ("E4438C", {"sequence1": "SING"}),
        ("N5182B", {"start1": "TRIG"}),
        ("N5182B", {"AM2": True}),
        ("N5182B", {"noise1": True, "baseband_offset1": 3e6}),
        ("SMBV100B", {"noise1": True}),
        ("SMW200A", {"digital_attenuation1": -3.5}),
    ],
)
def test_what_a_waveform_would_inherit_is_cleared_before_it_plays(model, state, tmp_path):
    outcome = measure(tmp_path, SHORT, bench(sources=[model], limits=TIGHT), left_with("source 1", **state))
    assert (outcome.first.gain_db, outcome.first.oip3_dbm) == approx((20, 35), abs=0.15)
    assert outcome.world.highest_input_dbm <= 0.5
    assert told(outcome)


def test_close_tones_from_one_generator_get_its_narrowest_levelling_loop(tmp_path):
    procedure = SHORT | {"two_tone": SHORT["two_tone"] | {"spacing": "100 kHz"}}
    outcome = measure(tmp_path, procedure, bench(sources=["N5182B"]), left_with("source 1", loop1=20e3))
    assert outcome.first.oip3_dbm == approx(35, abs=0.15)
    procedure["two_tone"]["spacing"] = "10 kHz"
    warnings = measure(tmp_path, procedure, bench(sources=["N5182B"])).result.warnings
    assert any("levelling loop" in warning.message for warning in warnings)


@pytest.mark.parametrize(
    ("model", "fits", "too_wide"), [("N5172B", "25 MHz", "70 MHz"), ("SMBV100A", "25 MHz", "62 MHz")]
)
def test_tones_keep_within_what_this_units_arb_can_play(model, fits, too_wide, tmp_path):
    def spaced(spacing):
        return measure(tmp_path, SHORT | {"two_tone": SHORT["two_tone"] | {"spacing": spacing}}, bench(sources=[model]))

    assert spaced(fits).first.gain_db == approx(20, abs=0.15)
    refused = spaced(too_wide)
    assert "faster clock" in str(refused.error)
    assert not refused.rf_was_on


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize(
    ("model", "state"),
    [
        ("N9020A", {"external_gain": 10.0, "corrections": True, "floor_extension": True}),
        ("E4440A", {"external_gain": -20.0}),
        ("SSA3021X", {"corrections": True}),
        ("DSA832", {"corrections": True}),
        ("RSA3045", {"external_gain": 10.0}),
        ("N9918A", {"external_gain": 10.0, "antenna": True}),
        ("MS2830A", {"corrections": True}),
    ],
)
def test_an_analyzers_corrections_are_cleared_told_and_put_back(model, state, tmp_path):
    outcome = measure(tmp_path, SHORT, bench(analyzer=model, **QUICK), left_with("analyzer", **state))
    assert (outcome.first.gain_db, outcome.first.oip3_dbm) == approx((20, 35), abs=0.15)
    assert told(outcome)
    after = outcome.simulation.instruments["analyzer"].state
    assert {key: after[key] for key in state} == state
    assert after.get("adaptive", True)


@pytest.mark.parametrize("model", ["FSW-26", "FSP-7"])
def test_transducers_are_switched_off_by_name_and_none_is_made_or_lost(model, tmp_path):
    tables = {"cable": True, "Dämpfung, Joe's": True, "horn": False}
    outcome = measure(
        tmp_path, SHORT, bench(analyzer=model), lambda sim: sim.instruments["analyzer"].transducers.update(tables)
    )
    assert outcome.first.oip3_dbm == approx(35, abs=0.15)
    assert "Dämpfung, Joe's" in told(outcome)
    assert outcome.simulation.instruments["analyzer"].transducers == tables


def test_a_part_that_fails_is_not_passed_by_an_external_gain(tmp_path):
    lab = pim_bench([{"im3": -102}])
    lab["analyzer"]["resource"] = "sim:N9020A"
    found = measure(tmp_path, PIM, lab, left_with("analyzer", external_gain=10.0))
    assert (found.result.verdict, found.first.pim_dbm) == ("FAIL", approx(-102, abs=0.6))


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("state", [{"detector1": "DIOD"}, {"correction1": True}])
def test_what_may_have_lowered_level_a_booster_is_asked_about_before_rf_and_after_a_check_too(state, tmp_path):
    asked = []
    with simulated(bench()) as simulation:
        source = simulation.instruments["source 1"]
        source.state |= state
        files = write(tmp_path / "p.toml", SHORT), write(tmp_path / "b.toml", reaching(simulation, bench()))
        assert "state-cleared" in {warning.code for warning in benchtools.check(files[1]).warnings}
        with pytest.raises(benchtools.InputError, match=r"booster.*--yes"):
            benchtools.run(*files, yes=asked.append)
        assert (len(asked), simulation.world.highest_input_dbm < -200) == (1, True)
        assert state.items() <= source.state.items()
        assert benchtools.run(*files, yes=True).results[0].gain_db == approx(20, abs=0.15)


@pytest.mark.parametrize(
    ("name", "state"), [("source 1", {"detector1": "DIOD"}), ("analyzer", {"external_gain": 10.0})]
)
def test_a_setting_that_cannot_be_cleared_keeps_rf_off(name, state, tmp_path):
    def stick(simulation):
        simulation.instruments[name].state |= state
        simulation.instruments[name].stuck = state

    outcome = measure(tmp_path, SHORT, bench(), stick)
    assert "could not be cleared" in str(outcome.error)
    assert not outcome.rf_was_on
    assert not watch(lambda: benchtools.check(tmp_path / "bench.toml"), stick).result.ok


def test_a_labs_profile_can_keep_a_correction_on(tmp_path):
    text = 'extends = "rs-generator"\n[setup]\nuser_correction = { send = ":SOUR{path}:CORR:STAT ON" }\n'
    (tmp_path / "mine.toml").write_text(text)
    lab = bench(sources=["SMB100A"] * 2, simulator={"sources": [{"loss_error": 4}] * 2})
    assert measure(tmp_path, SHORT, lab).first.gain_db == approx(20, abs=0.15)


def external_levelling(simulation):
    source = simulation.instruments["source 1"]
    source.state["detector1"] = "DIOD"
    simulation.instruments["analyzer"].state["external_gain"] = 10.0


def test_profiles_that_stand_alone_get_the_clearing_steps_of_the_shipped_ones(tmp_path):
    for name in ("keysight-mxg", "keysight-xseries"):
        lines = (shipped_folder("drivers") / f"{name}.toml").read_text().splitlines()
        kept = [re.sub(", what = .*", " }", line) for line in lines if not re.search("tames|external gain", line)]
        (tmp_path / f"my-{name}.toml").write_text("\n".join(kept))
    outcome = measure(tmp_path, SHORT, bench(), external_levelling)
    assert outcome.result.record.instruments["source 1"]["driver"] == "my-keysight-mxg"
    assert outcome.world.highest_input_dbm < 10
    assert outcome.first.oip3_dbm == approx(35, abs=0.15)


def test_a_clearing_command_that_a_lab_spells_otherwise_is_still_told_and_put_back(tmp_path):
    text = 'extends = "keysight-mxg"\n[setup]\ndetector = { send = ":SOUR:POW:ALC:SOUR INTernal" }\n'
    (tmp_path / "mine.toml").write_text(text)
    outcome = measure(tmp_path, SHORT, bench(), external_levelling)
    assert any("external levelling" in warning.message for warning in outcome.result.warnings)
    assert outcome.simulation.instruments["source 1"].state["detector1"] == "DIOD"


def test_a_refused_run_still_says_what_it_changed(tmp_path, cli):
    with simulated(bench()) as simulation:
        external_levelling(simulation)
        files = write(tmp_path / "p.toml", SHORT), write(tmp_path / "b.toml", reaching(simulation, bench()))
        with mock.patch("sys.stdin", io.StringIO("n\n")):
            status, _, error = cli("run", files[0], "--bench", files[1])
    assert (status, "Warning [state-cleared]" in error) == (2, True)


def test_the_gains_interval_allows_for_a_coarse_generator(tmp_path):
    lab = bench(sources=["8648C"])
    lab["sources"][0]["loss"] = 6.59
    sweep = {"start": -30, "stop": -20}
    found = measure(tmp_path, {"kind": "amplifier", "frequency": "1 GHz", "compression": sweep}, lab).first
    assert found.gain_db < 19.95 < 20 < found.gain_db_interval[1]


def test_a_coarse_generator_is_never_rounded_up(tmp_path):
    lab = bench(sources=["8648C"], limits={"dut_input": -6})
    lab["sources"][0]["loss"] = 6.58
    sweep = {"start": -10, "stop": -6}
    outcome = measure(tmp_path, {"kind": "amplifier", "frequency": 1_000_000_004, "compression": sweep}, lab)
    assert outcome.world.highest_input_dbm == approx(-6.08, abs=1e-6)
    assert "recovered" not in outcome.codes


def test_rigols_status_bits_are_told_apart(tmp_path):
    def having(name):
        lab = bench(sources=["DSG830", "N5181B"], **QUICK)

        def happen(simulation, *_):
            setattr(simulation.instruments["source 1"], name, simulation.world.highest_input_dbm > -5)

        return measure(tmp_path, SHORT, lab, saboteur=happen)

    assert having("is_warming_up").codes == {"not-saturated"}
    assert "reverse-power" in str(having("is_tripped").error)


def test_an_analyzer_that_has_disconnected_its_input_stops_the_run(tmp_path):
    def trip(simulation, *_):
        simulation.instruments["analyzer"].is_disconnected = simulation.world.highest_input_dbm > -5

    outcome = measure(tmp_path, SHORT, bench(analyzer="FSW-26"), saboteur=trip)
    assert "disconnected its input" in str(outcome.error)
    assert not outcome.world.emissions


def test_self_alignment_is_held_off_for_a_record_and_put_back(tmp_path):
    lab = pim_bench([{"im3": -115}], simulator={"analyzer": {"alignment_every": 3}})
    lab["analyzer"]["resource"] = "sim:N9020A"
    outcome = measure(tmp_path, PIM | {"mode": "time", "duration": 12}, lab)
    assert read_readings(outcome.result.run).query("sweep == 'pim_time'")["time_s"].diff().max() < 1.1
    assert outcome.simulation.instruments["analyzer"].state["alignment"] == "ON"


def test_a_preselector_is_centred_and_ac_coupling_is_named(tmp_path):
    lab = bench(simulator={"analyzer": {"preselector_loss": 1.5}})
    high = measure(tmp_path, SHORT | {"frequency": "5 GHz"}, lab)
    assert (high.first.oip3_dbm, high.codes) == (approx(35, abs=0.15), {"not-saturated"})
    assert "ac-coupled" in measure(tmp_path, SHORT | {"frequency": "5 MHz"}, lab).codes


@pytest.mark.parametrize("seed", range(7, 27))
@pytest.mark.campaign
def test_a_random_hostile_start_passes_no_limit_and_gives_oip3_or_the_cause(seed, tmp_path):
    wrong, error_db, cause = lab_campaigns.hostile_trial(tmp_path, seed)
    assert wrong == []
    assert abs(error_db) <= 0.2 if error_db is not None else "could not be cleared" in cause
