"""What the engine gives to every kind: `converter`, `[spec]` and `resume`."""

import itertools
import math
from dataclasses import replace

import pytest
from pytest import approx

import benchtools
from tests import matrix
from tests.benches import measure, reaching, simulated, watch
from tests.matrix import MODES

CONVERTING = ["found OIP3", "golomb from one source", "modulated", "held input", "stepped two tones", "notch"]
RESUMED = ["held output", "second order", "PIM slope", "stepped two tones", "stepped one tone", "found OIP3"]
RESUMED += ["golomb from three sources", "modulated"]


def assert_true_figures(mode, result):
    assert list(matrix.wrong_figures(mode.figures(result.results))) == []


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("name", CONVERTING)
@pytest.mark.parametrize("inverted", [True, False])
def test_a_converter_is_measured_and_judged_at_its_output_frequency(name, inverted, tmp_path):
    mode, offset_hz = MODES[name], 3e9 if inverted else 1.2e9
    lab = matrix.merged(mode.lab, {"simulator": {"dut": {"offset_hz": offset_hz, "inverted": inverted}}})
    procedure = mode.procedure | {"converter": {"offset": offset_hz, "inverted": inverted}}
    result = matrix.run_mode(tmp_path, mode, lab, procedure).result
    assert_true_figures(mode, result)
    assert (result.verdict, result.results[0].output_frequency_hz) == ("PASS", 1e9 if inverted else 3.2e9)
    assert f"output at {'1' if inverted else '3.2'} GHz" in result.sections()[0].title


def test_a_converters_lf_entry_has_both_frequencies(tmp_path):
    mode = MODES["found LF"]
    lab = matrix.merged(mode.lab, {"simulator": {"dut": {"offset_hz": 1.2e9}}})
    run = measure(tmp_path, mode.procedure | {"converter": {"offset": "1.2 GHz"}}, lab, yes=True).result
    benchtools.lf_add(run, model="BUC", technology="gan")
    [entry] = benchtools.lf_list(model="BUC").itertuples()
    assert (entry.frequency_hz, entry.output_frequency_hz) == (2e9, 3.2e9)


@pytest.mark.parametrize(
    ("name", "spec", "worst"),
    [
        ("second order", {"oip2_dbm": {"min": 53}}, 50),
        ("golomb from three sources", {"ci_db": {"min": 58}}, 2 * (35 - 10 + 4.77) - 6.02),
        ("fixed PIM", {"pim_dbc": {"max": -160}}, -112 - 43),
    ],
)
def test_a_part_outside_its_specification_fails(name, spec, worst, tmp_path):
    procedure = {key: value for key, value in MODES[name].procedure.items() if key != "limit"}
    result = measure(tmp_path, procedure | {"spec": spec}, MODES[name].lab, yes=True).result
    assert (result.verdict, result.spec[0].worst) == ("FAIL", approx(worst, abs=0.5))


@pytest.mark.parametrize(
    ("name", "key", "reason"),
    [
        ("second order", {"converter": {"offset": "1 GHz"}}, "converter's own filters"),
        ("fixed PIM", {"converter": {"offset": "1 GHz"}}, "converts no frequency"),
        ("through", {"converter": {"offset": "1 GHz"}}, "converts nothing"),
        ("through", {"spec": {"gain_db": {"min": 0}}}, "judges no part"),
        ("residual", {"spec": {"pim_dbm": {"max": -120}}}, "and no part"),
        ("notch", {"spec": {"oip3_dbm": {"min": 30}}}, "does not give it"),
        ("golomb from one source", {"spec": {"aclr_db": {"min": 30}}}, "does not give it"),
        ("second order", {"spec": {"psat_dbm": {"min": 30}}}, "does not give it"),
        ("modulated", {"spec": {"aclr_db": {"max": -30}}}, "write min = 30"),
    ],
)
def test_a_key_that_means_nothing_for_a_kind_is_refused_before_rf(name, key, reason, tmp_path):
    outcome = measure(tmp_path, MODES[name].procedure | key, MODES[name].lab)
    assert isinstance(outcome.error, benchtools.InputError) and reason in str(outcome.error)
    assert outcome.simulation is None


def test_a_verdict_without_a_through_says_so_in_a_note_and_not_in_a_warning(tmp_path):
    mode = MODES["held input"]
    before = measure(tmp_path, mode.procedure | {"spec": mode.spec}, mode.lab, report=True).result
    assert (before.verdict, before.warnings) == ("PASS", ()) and "Only a through can show" in before.notes[0]
    assert "Only a through can show" in before.report.read_text(encoding="utf-8")
    measure(tmp_path, MODES["through"].procedure, mode.lab)
    assert measure(tmp_path, mode.procedure | {"spec": mode.spec}, mode.lab).result.notes == ()


def test_a_through_at_a_converters_input_frequency_does_not_vouch_for_its_gain(tmp_path):
    mode = MODES["held input"]
    measure(tmp_path, MODES["through"].procedure, mode.lab)
    lab = matrix.merged(mode.lab, {"simulator": {"dut": {"offset_hz": 1.2e9}}})
    outcome = measure(tmp_path, mode.procedure | {"converter": {"offset": "1.2 GHz"}, "spec": mode.spec}, lab)
    [(low_db, high_db)] = [each.worst_guard_band for each in outcome.result.spec if each.figure == "gain_db"]
    assert "calibration-range" in outcome.codes and high_db - low_db > 2 * math.hypot(0.5, 0.5)


def interrupted(folder, mode, after=6, **options):
    """Stop a run once it has read that many products, or tones if it reads no product."""
    count = itertools.count(1)

    def stop(reading, *_):
        is_counted = reading.role == "data" and reading.sweep != "source_floor" and reading.line not in ("f1", "f2")
        if is_counted and next(count) == after:
            raise KeyboardInterrupt

    result = measure(folder, mode.procedure, mode.lab, yes=True, progress=stop, **options).result
    assert result.status == "interrupted"
    return result


@pytest.mark.quick_cases(3)
@pytest.mark.parametrize("name", RESUMED)
def test_a_run_goes_on_with_the_same_part_and_not_with_another(name, tmp_path):
    mode = MODES[name]
    run = interrupted(tmp_path, mode, 4 if name in ("held output", "PIM slope") else 6)
    other = {"sources": [matrix.PART | {"im3": -108}]} if mode.is_passive else {"oip3": 33.5, "oip2": 47}
    other |= {"gain": 19} if name == "stepped one tone" else {}
    with matrix.another_part(other):
        refused = watch(lambda: benchtools.resume(run, yes=True))
    assert "the part or the cabling has changed" in str(refused.error) and not refused.world.emissions
    again = watch(lambda: benchtools.resume(run, yes=True))
    assert (again.error, again.result.status) == (None, "complete")
    assert_true_figures(mode, again.result)


def test_resuming_a_part_of_a_lot_asks_whether_it_is_still_connected(tmp_path):
    mode, asked = MODES["held output"], []
    with simulated(mode.lab) as simulation:
        run = interrupted(tmp_path, replace(mode, lab=reaching(simulation, mode.lab)), 4, serial="A17")
        (tmp_path / "lot.csv").touch()
        simulation.world.highest_input_dbm = -math.inf
        with pytest.raises(benchtools.InputError):
            benchtools.resume(run, yes=lambda question: bool(asked.append(question)))
        assert "must be A17, and no other" in asked[0] and simulation.world.highest_input_dbm == -math.inf
