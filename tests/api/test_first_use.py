"""What people do at first, without the manual."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import benchtools
from tests.benches import CUBIC, FULL, bench, measure


@pytest.mark.campaign
def test_predictions_join_the_cubic_law_at_small_signal(tmp_path):
    run = measure(tmp_path, FULL | {"dut": {"memoryless": True}}, bench(CUBIC)).result
    for power_dbm in range(-21, 2, 3):
        found = benchtools.predict(run=run, carriers=8, power=power_dbm)
        truth_db = 2 * (35 - power_dbm) - 10 * np.log10(4 * 15 + 3)  # 15 triple beats and 3 of 2f1−f2 at the centre
        assert found.worst_ci_db == approx(truth_db, abs=0.4)
        assert found.worst_ci_db_interval[0] <= truth_db <= found.worst_ci_db_interval[1]
        assert np.ptp(found.worst_ci_db_interval) < (1 if power_dbm < -3 else 3)  # above that, the splines take over
        assert not found.comparisons
    assert "fitted" in benchtools.predict(run=run, carriers=8, power=12).device
    advice = benchtools.backoff(run=run, ci=70, carriers=8.0)
    assert advice.output_per_carrier_dbm == approx(35 - (70 + 10 * np.log10(63)) / 2, abs=0.15)
    assert advice.output_total_dbm - advice.input_total_dbm == approx(20, abs=0.05)
    assert "simulated run" in advice.device


def test_python_values_are_taken_or_refused_by_name():
    device = {"slope": np.float32(2), "two_tone_ci": 150, "at": 43, "power": 43, "first": 1930e6, "spacing": 60e6}
    assert benchtools.predict(**device, carriers="2", rx=(1870e6, 1871e6)).rx_im_dbm == approx(-107, abs=0.01)
    assert (
        benchtools.dry_run("amplifier", "sim-twta", settings={"frequency": np.array([1e9, 2e9])}).steps[0]
        == "At 1 GHz, 2 GHz"
    )
    assert benchtools.run("standard", "sim-pim", serial=np.int64(42)).serial == "42"
    with pytest.raises(benchtools.InputError, match="whole number"):
        benchtools.predict(**device, carriers=2.5)
    with pytest.raises(benchtools.InputError, match="no power column"):
        benchtools.predict(oip3=40, plan=pd.DataFrame({"frequency": [1e9, 2e9]}))


def test_lowering_the_pim_power_lowers_its_sweep_too():
    assert benchtools.dry_run("pim", "sim-pim", settings={"power": 30}).peak_input_dbm == approx(36.02, abs=0.01)
    both = benchtools.dry_run("pim", "sim-pim", settings={"power": 30, "slope.stop": 40})
    assert "slope-above-power" in [warning.code for warning in both.warnings]


def test_a_duration_without_its_mode_is_refused():
    with pytest.raises(benchtools.InputError, match='mode = "time"'):
        benchtools.dry_run("pim", "sim-pim", settings={"duration": 5})


def test_a_plan_with_symbol_rates_is_not_taken_as_cw(tmp_path):
    (tmp_path / "plan.csv").write_text("Freq (MHz),Power (dBm),Symbol rate (Msps)\n1930,10,5\n1940,10,5\n")
    with pytest.raises(benchtools.InputError, match="no bandwidth"):
        benchtools.predict(oip3=40, plan="plan.csv")


def workbook(sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("book.xlsx")
    return "book.xlsx"


def two_tone(pad_db=0):
    """Gain 30 dB and OIP3 45 dBm."""
    return [[x, *[x + 30 - pad_db] * 2, *[3 * (x + 30) - 90 - pad_db] * 2] for x in range(-26, -8, 2)]


@pytest.mark.parametrize(
    "header",
    [
        [["Pin/tone", "Fund L", "Fund H", "IM3 L", "IM3 H"]],
        [["Pin (dBm)", "Pout (dBm)", None, "IM3 (dBm)", None], [None, "f1", "f2", "2f1-f2", "2f2-f1"]],
    ],
)
def test_both_tones_and_a_name_merged_downward_are_recognised(header):
    [found] = benchtools.analyze([workbook({"IP3": header + two_tone()})]).results
    assert (found.gain_db, found.oip3_dbm) == approx((30, 45), abs=0.01)


def test_raw_products_are_not_paired_with_a_corrected_output():
    header = [
        "Pin (dBm)",
        "SA F1 (dBm)",
        "SA F2 (dBm)",
        "SA IM3 lo (dBm)",
        "SA IM3 hi (dBm)",
        "Pout (dBm)",
        "IM3 (dBm)",
    ]
    path = workbook({"IP3": [header, *([*row, row[1] + 30, row[3] + 30] for row in two_tone(30))]})
    with pytest.raises(benchtools.InputError, match="--column im3=7"):
        benchtools.analyze(path)
    assert benchtools.analyze(path, columns={"im3": "7"}).results[0].oip3_dbm == approx(45, abs=0.01)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(("title", "served"), [("P1dB 1.8 GHz", 1), ("P1dB", 2)])
def test_a_one_tone_sheet_serves_the_frequency_that_it_names_or_all_with_a_warning(title, served):
    rows = [["Pin", "Pout1", "Pout2", "IM3 low", "IM3 high"], *two_tone()]
    one_tone = [["Pin", "Pout"], *([x, x + 30 - 5 * np.log10(1 + 10 ** ((x - 7) / 5))] for x in range(-20, 17))]
    run = benchtools.analyze(workbook({"IP3 1.8 GHz": rows, "IP3 2.1GHz": rows, title: one_tone}))
    assert [found.psat_dbm is not None for found in run.results] == [True, served == 2]
    assert ("assumed-frequency" in [warning.code for warning in run.warnings]) == (served == 2)
