"""Measured stages in a cascade, and choosing a run's result by its frequency or its condition."""

import math
from pathlib import Path

import pytest
from pytest import approx

import benchtools

pytestmark = pytest.mark.usefixtures("no_reports")


def swept(name, figures):
    """Analyse the sweeps of a cubic. `figures` gives the gain and OIP3 by frequency in MHz and by temperature."""
    rows = [
        f"{mhz},{celsius},{x},{x + gain},{3 * (x + gain) - 2 * oip3}"
        for (mhz, celsius), (gain, oip3) in figures.items()
        for x in range(-30, -15)
    ]
    Path(f"{name}.csv").write_text("\n".join(["Frequency (MHz),Temperature (C),Pin,Pout,IM3", *rows]))
    return benchtools.analyze(f"{name}.csv", out=name)


@pytest.fixture
def stages():
    swept("lna", {(900, 25): (20, 30), (1800, 25): (18, 28), (2700, 25): (16, 26)})
    swept("driver", {(mhz, c): (10, 40 - mhz / 900 - c / 20) for mhz in (1800, 2700, 3600) for c in (20, 80)})


def oip3_dbm(first_dbm, gain_db, second_dbm):
    return -10 * math.log10(10 ** (-(first_dbm + gain_db) / 10) + 10 ** (-second_dbm / 10))


def test_runs_are_cascaded_at_the_frequencies_that_they_share(stages, cli):
    command = "budget", "cascade", "--stage", "lna,2", "--stage", "-3", "--stage", "driver", "--json"
    assert "Choose with --condition" in cli(*command)[1]["error"]
    found = cli(*command, "--condition", "temperature=80C")[1]
    assert [(x["frequency_hz"], x["gain_db"], x["oip3_dbm"]) for x in found["results"]] == [
        approx((1800e6, 25, oip3_dbm(28, 7, 34)), abs=0.02),
        approx((2700e6, 23, oip3_dbm(26, 7, 33)), abs=0.02),
    ]
    assert (found["frequency_hz"], found["nf_db"], found["p1db_out_dbm"]) == (1800e6, None, None)


def test_an_lf_entry_is_a_stage_and_stages_that_share_no_frequency_are_refused(stages, cli):
    line = {"psat": 40, "ci": 30, "at": 30, "level_basis": "per-tone", "ci_basis": "per-tone"}
    benchtools.lf_add(model="PA 7", frequency="1.9 GHz", **line)
    command = "budget", "cascade", "--stage", "lna", "--stage", "lf:pa 7,15", "--json"
    assert "share no frequency" in cli(*command)[1]["error"]
    assert cli(*command, "--frequency", "1.85GHz")[1]["oip3_dbm"] == approx(oip3_dbm(28, 15, 45), abs=0.02)
    assert "holds no gain" in cli("budget", "cascade", "--stage", "lf:PA 7", "--json")[1]["error"]
    assert "no run's folder" in cli("budget", "cascade", "--stage", "lnb,2", "--json")[1]["error"]


def test_a_result_is_chosen_by_the_plans_frequency_and_by_its_condition(stages):
    case = {"run": "driver", "plan": [(2699e6, -15), (2701e6, -15)]}
    found = benchtools.predict(**case, conditions={"temperature": "80 C"})
    assert found.worst_ci_db == approx(2 * (33 + 15), abs=0.1)
    with pytest.raises(benchtools.InputError, match=r"no result at temperature = 50.*= 20.*= 80"):
        benchtools.predict(**case, conditions={"temperature": 50})
