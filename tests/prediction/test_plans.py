"""Carrier plans: the search against other searches, its rules, its powers, and what it says of its answer."""

import inspect
import itertools
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import benchtools
from benchtools.errors import Interrupted
from benchtools.prediction.plans import optimize as searching
from tests import plan_references as references
from tests.benches import FULL, TUBE, bench, measure
from tests.memory_campaigns import ONE_SPACING, plan_trial
from tests.time_domain import saleh

CUBIC = {"oip3": 50}
PIM = {"slope": 2.4, "two_tone_ci": 150, "at": 43}
BAND = {"band": "1930-1960 MHz", "raster": "500 kHz"}
WIDE = [(1933e6, 30, 4e6), (1936.5e6, 27, 2e6), (1939e6, 24, 2e6), (1942e6, 28, 3e6)]


@pytest.fixture
def brief(monkeypatch):
    """Where the quality of the plan is not what is tested, a twentieth of the search will do."""
    monkeypatch.setattr(searching, "WORK", searching.WORK / 20)


def codes(found):
    return {each.code for each in found.warnings}


def test_eight_carriers_in_35_slots_get_no_third_order_product():
    assert references.counted(references.ours(8, 35)) == [0] * 8


def test_the_rivals_give_the_figures_that_are_known():
    assert max(references.counted(list(range(60)))) == 5133
    assert references.classic(4, list(range(7))) == references.annealed(4, list(range(7)), 2000) == 0


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(("count", "size", "barred"), [(20, 50, [(20, 27)]), (60, 90, [])])
def test_it_is_no_worse_than_the_classic_heuristic(count, size, barred):
    allowed = [slot for slot in range(size) if not any(low <= slot <= high for low, high in barred)]
    slots = references.ours(count, size, barred)
    assert set(slots) <= set(allowed) and len(set(slots)) == count
    assert max(references.counted(slots)) <= references.classic(count, allowed)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("seed", [1, 2, 0, 3, 5])
def test_it_finds_what_an_exhaustive_search_does(seed):
    _, case = references.small_case(seed)
    assert references.merit_db(benchtools.optimize(**case), "rx" in case) == approx(
        references.exhaustive_db(case), abs=0.01
    )


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("seed", [1, 3, 4, 5, 6, 7])
def test_every_rule_is_kept_and_the_figures_are_predicts_own_for_the_file(seed, brief):
    rng = np.random.default_rng(seed)
    widths = rng.choice([0, 0.7, 1.3, 2.2], 6)
    rows = [
        f"C{n};{1932 + 4 * n + 0.123 * (n == 2)};{rng.uniform(1, 5):.3f};{w or ''};{'Yes' * (n == 2)}"
        for n, w in enumerate(widths)
    ]
    Path("p.csv").write_text("\n".join(["Name;Centre (MHz);Power (W);BW (MHz);Fixed", *rows]).replace(".", ","))
    name, rx = ("new.csv", None) if seed % 2 else ("new.xlsx", "1900-1925 MHz")
    found = benchtools.optimize(
        **PIM, plan="p.csv", **BAND, guard="0.3 MHz", avoid=["1945-1948 MHz"], rx=rx, write=name
    )
    table = pd.read_csv(name, sep=";", decimal=",") if seed % 2 else pd.read_excel(name, engine="openpyxl")
    centres = table["Centre (MHz)"].to_numpy()
    assert (list(table["Name"]), centres[2]) == ([f"C{n}" for n in range(6)], 1940.123)
    assert list(table["Power (W)"]) == [float(row.split(";")[2]) for row in rows]
    lows, highs = centres - widths / 2, centres + widths / 2
    assert lows.min() >= 1930 and highs.max() <= 1960 and not ((highs > 1945 + 1e-9) & (lows < 1948 - 1e-9)).any()
    assert not (np.delete(centres, 2) % 0.5).any() and (np.sort(lows)[1:] - np.sort(highs)[:-1]).min() >= 0.3 - 1e-9
    again = benchtools.predict(**PIM, plan=name, rx=rx)
    assert (found.worst_ci_db, found.rx_im_dbm) == (again.worst_ci_db, again.rx_im_dbm)
    assert [x.ci_db for x in sorted(found.carriers, key=lambda x: x.frequency_hz)] == list(again.channel_ci_db)


def test_a_good_plan_comes_back_no_worse_and_one_seed_gives_one_plan(brief):
    good = [(1930e6 + 1e6 * slot, 20) for slot in (0, 1, 6, 10, 23, 26, 34, 41, 53, 55)]
    found = benchtools.optimize(**CUBIC, plan=good, band="1930-1985 MHz", raster=1e6)
    assert found.worst_ci_db is None and found.carriers == found.before.carriers
    first, second = (benchtools.optimize(**CUBIC, plan=WIDE, **BAND, seed=7) for _ in range(2))
    assert (
        first.carriers == second.carriers and first.improvement_db == first.worst_ci_db - first.before.worst_ci_db > 1
    )


@pytest.mark.campaign
@pytest.mark.parametrize("rx_mhz", [(17.5, 19.5), (20.5, 22.5), (14.5, 15.5)])
def test_products_around_the_third_harmonic_count_where_they_matter(rx_mhz):
    """The band spans an octave, so both f1+f2+f3 and 3f2-2f1 can reach each of these receive bands."""
    carriers = [(5e6, 43), (6e6, 40), (10e6, 41)]
    plan = [{"frequency": hz, "power": dbm, "bandwidth": 0, "fixed": False} for hz, dbm in carriers]
    case = PIM | {"plan": plan, "band": (5e6, 11e6), "raster": 1e6, "rx": tuple(1e6 * each for each in rx_mhz)}
    assert references.merit_db(benchtools.optimize(**case), True) == approx(references.exhaustive_db(case), abs=0.01)


def test_moving_one_carrier_empties_a_receive_band_and_a_near_miss_is_warned_of(brief):
    plan = [{"frequency": 1990e6, "power": 43, "fixed": True}, {"frequency": 1945e6, "power": 43}]
    case = {"oip3": 120, "plan": plan, "rx": "1850-1910 MHz", "raster": "100 kHz"}
    found = benchtools.optimize(**case, band="1930-1990 MHz")
    assert (found.before.rx_im_dbm, found.rx_im_dbm) == (approx(3 * 43 - 2 * 120, abs=0.01), None)
    assert 2 * found.carriers[1].frequency_hz - 1990e6 > 1913e6 and "fragile-plan" not in codes(found)
    tight = benchtools.optimize(**case, band="1930-1990 MHz", avoid="1950.35-1989 MHz", guard="2 MHz")
    assert tight.rx_im_dbm is None and "fragile-plan" in codes(tight)


def test_products_that_miss_a_carrier_by_a_hair_are_warned_of():
    plan = [{"frequency": hz, "power": 20, "fixed": True} for hz in (1930e6, 1935e6, 1940.001e6, 1952e6)]
    found = benchtools.optimize(**CUBIC, plan=plan, **BAND)
    [warning] = found.warnings
    assert (found.worst_ci_db, warning.code) == (None, "fragile-plan") and "54.0 dB" in warning.message


def test_one_carriers_best_power_is_the_closed_forms(brief):
    """A cubic leaves 4/3·(P/OIP3)² of a flat, noise-like carrier in its band. At the best, the noise is twice that."""
    case = {
        **CUBIC,
        "psat": 40,
        "cn": 35,
        "plan": [{"frequency": 1940e6, "power": 0, "bandwidth": 5e6, "required": 40}],
    }
    found = benchtools.optimize(**case, **BAND)
    power_mw = (10**0.5 * 1e10 * 3 / 8) ** (1 / 3)
    cni_db = 10 * math.log10(power_mw / 10**0.5 / 1.5)
    assert (found.output_total_dbm, found.worst_cni_db) == (
        approx(10 * math.log10(power_mw), abs=0.1),
        approx(cni_db, abs=0.02),
    )
    assert found.worst_margin_db == approx(cni_db - 40, abs=0.02) and "requirements-unmet" in codes(found)
    assert benchtools.backoff(**case).c_over_n_plus_i_db == approx(cni_db, abs=0.02)


def test_no_other_powers_give_a_better_worst_margin(brief):
    required = [12, 18, 15, 9]
    plan = [
        dict(zip(("frequency", "power", "bandwidth", "required"), (*row, need), strict=True))
        for row, need in zip(WIDE, required, strict=True)
    ]
    link = {**CUBIC, "psat": 42, "cn": 28}
    found = benchtools.optimize(**link, plan=pd.DataFrame(plan), **BAND)
    assert [each.margin_db for each in found.carriers] == approx([found.worst_margin_db] * 4, abs=0.03)
    by_frequency = sorted(found.carriers, key=lambda each: each.frequency_hz)
    for steps_db in itertools.product((-0.3, 0.3), repeat=4):
        rows = [
            (x.frequency_hz, x.power_dbm + step, x.bandwidth_hz) for x, step in zip(by_frequency, steps_db, strict=True)
        ]
        cni_db = benchtools.predict(**link, plan=rows).channel_cni_db
        assert min(cni - x.required_db for cni, x in zip(cni_db, by_frequency, strict=True)) < found.worst_margin_db


@pytest.mark.campaign
def test_on_a_measured_tube_the_gain_is_true_and_the_drive_stays_within_the_sweep(tmp_path):
    run = {"run": measure(tmp_path, FULL, bench(TUBE)).result, "memoryless": True}
    found = benchtools.optimize(**run, **references.random_plan(1, 24.0))
    tube, unit = saleh(2.0, 1.0, 1.0472, 1.0), 10**1.2
    before_db, after_db = (
        references.true_ci_db(lambda r: unit * tube(r * 10**1.5 / unit / 2), 30, each.carriers, 3000)
        for each in (found.before, found)
    )
    assert found.improvement_db == approx(after_db - before_db, abs=0.3) and after_db > before_db + 0.5
    assert 0 < found.improvement_db.half_width < found.worst_ci_db.half_width
    loud = benchtools.optimize(**run, **references.random_plan(1, 24.0), cn=0)
    assert "drive-limited" in codes(loud) and "extrapolated" not in codes(loud)


@pytest.mark.campaign
def test_named_signals_are_judged_and_backed_off_as_predict_takes_them(brief):
    plan = [{"frequency": hz, "power": dbm, "bandwidth": width, "signal": "qpsk"} for hz, dbm, width in WIDE[:3]]
    found = benchtools.optimize(**CUBIC, plan=plan, **BAND, write="q.csv")
    assert found.before.worst_ci_db < found.worst_ci_db == benchtools.predict(**CUBIC, plan="q.csv").worst_ci_db
    total_dbm = benchtools.backoff(**CUBIC, plan=plan, ci=35).output_carriers_dbm
    assert benchtools.predict(**CUBIC, plan=plan, total_power=total_dbm).worst_ci_db == approx(35, abs=0.05)


def test_ctrl_c_keeps_and_writes_the_best_so_far():
    def stop(stage, share):
        if share > 0.05:
            raise KeyboardInterrupt

    with pytest.raises(Interrupted) as stopped:
        benchtools.optimize(**CUBIC, plan=WIDE, **BAND, write="new.csv", progress=stop)
    found = stopped.value.result
    assert "incomplete" in codes(found) and found.improvement_db > 1
    assert benchtools.predict(**CUBIC, plan="new.csv").worst_ci_db == found.worst_ci_db


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"band": "1930-1940 MHz"}, "take 11 MHz, and the band is 10 MHz wide"),
        ({"plan": [(1930e6 + n * 1e6, 0) for n in range(62)]}, "only 61 slots"),
        ({"avoid": ["1932-1945 MHz", "1947-1958 MHz"]}, "the bands to avoid"),
        ({"plan": [{"f": 1940e6 + n, "p": 0, "bw": 1e6, "fixed": "x"} for n in (0, 5e5)]}, "1.9405 GHz overlap"),
        ({"plan": [{"f": hz, "p": 0, "bw": 1e6, "fixed": 1} for hz in (1930e6, 1940e6)]}, "not lie wholly within"),
        ({"plan": [{"f": hz, "p": 0, "fixed": "perhaps"} for hz in (1930e6, 1940e6)]}, "'perhaps' .* not yes or no"),
        ({"cn": 20}, "no Psat"),
        ({"cn": 20, "psat": 40, "plan": [(1935e6, 0), (1940e6, 0, 1e6)]}, "CW carrier has no width"),
        ({"plan": [(1930e6 + n * 1e3, 0) for n in range(401)]}, "limit of 400"),
        ({"plan": [1930e6, 1940e6]}, "Row 1"),
        ({"write": "new.txt"}, "ends in .csv"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause(changes, cause):
    with pytest.raises(benchtools.InputError, match=cause):
        benchtools.optimize(**CUBIC | {"plan": WIDE} | BAND | changes)


def test_the_command_replaces_no_plan_or_other_file_unasked(cli, brief):
    Path("p.csv").write_text(text := "frequency,power\n1930 MHz,1 W\n1931 MHz,1 W\n1932 MHz,1 W\n")
    Path("notes.csv").write_text("a,b\n1,2\n")
    command = "optimize", "--oip3", "50", "--plan", "p.csv", "--band", "1930-1935MHz", "--raster", "1MHz", "--write"
    assert [cli(*command, name)[0] for name in ("./p.csv", "notes.csv", "new.csv", "new.csv")] == [2, 2, 0, 0]
    assert Path("p.csv").read_text() == text
    status, found, _ = cli(*command, "p.csv", "--force", "--json", "--out", "plan.html")
    assert (status, found["worst_ci_db"], found["before"]["worst_ci_db"]) == (0, None, approx(40 - 6.02, abs=0.01))
    assert {"frequency_hz", "power_dbm", "bandwidth_hz", "ci_db", "cni_db"} <= set(found["carriers"][0])
    assert benchtools.predict(**CUBIC, plan="p.csv").worst_ci_db is None
    assert "<img" in Path("plan.html").read_text(encoding="utf-8")


def test_a_plans_backoff_and_its_two_tone_limit_are_the_closed_forms(cli):
    """The weak carrier gets one triple beat of the others. In the receive band lies 2f1-f2 of two unequal carriers."""
    plan = [(1930e6, 10), (1931e6, 10), (1935e6, 10), (1936e6, 0)]
    advice = benchtools.backoff(**CUBIC, plan=plan, ci=40)
    assert advice.output_total_dbm == approx((100 - 40 - 6.02 - 10) / 2 + 10 * math.log10(3.1), abs=0.01)
    Path("p.csv").write_text("frequency (MHz),power (dBm)\n1930,40\n1980,46\n")
    found = cli("spec", "--slope", 3, "--plan", "p.csv", "--rx", "band-2", "--ci", 150, "--at", "20W", "--json")[1]
    assert found["limit_dbm"] == approx(46 - 150 + 3 * 43.01 - (2 * 40 + 46), abs=0.01)
    words = cli("predict", "--oip3", 120, "--plan", "p.csv", "--rx", "band-2")[1]
    assert words.startswith("-114.0 dBm of IM in 1.85 GHz to 1.91 GHz")


def test_the_three_commands_describe_a_device_alike():
    shared = [
        set(inspect.signature(each).parameters)
        for each in (benchtools.predict, benchtools.backoff, benchtools.optimize)
    ]
    assert {"run", "slope", "oip3", "psat", "conditions", "frequency", "plan"} <= set.intersection(*shared)
    assert "two_tone_ci: With a slope" in benchtools.optimize.__doc__
    with pytest.raises(TypeError, match="oip4"):
        benchtools.predict(oip4=3)


@pytest.mark.parametrize("name", ["new.csv", "new.xlsx"])
def test_cells_that_are_not_moved_are_written_as_they_were(name, brief):
    others = ["1,250", "192.168.100.101", "123456789012345678", "007", "1E5"]
    rows = [f'{935 + n}.125,{n + 1}.00E-01,"{text}"' for n, text in enumerate(others)]
    Path("p.csv").write_text("\n".join(["frequency (MHz),power (W),note", *rows]))
    found = benchtools.optimize(**CUBIC, plan="p.csv", band="935.125-947.125 MHz", raster=1e6, write=name)
    again = benchtools.predict(**CUBIC, plan=name)
    assert again.output_total_dbm == approx(10 * math.log10(1500))
    assert again.channel_frequency_hz == tuple(sorted(each.frequency_hz for each in found.carriers))
    table = pd.read_csv(name, dtype=str) if "csv" in name else pd.read_excel(name, dtype=str, engine="openpyxl")
    assert list(table["note"]) == others
    Path("other.csv").write_text(Path("p.csv").read_text().replace("93", "85"))
    with pytest.raises(benchtools.InputError, match="--force"):
        benchtools.optimize(**CUBIC, plan="p.csv", band="935-948 MHz", write="other.csv")


@pytest.mark.parametrize("raster", [None, 500])
def test_in_a_full_band_the_carriers_orders_are_tried(raster):
    plan = [(2000e6, 30, 12.345e6), (2001e6, 20, 11.31e6), (2002e6, 30, 12.345e6)]
    found = benchtools.optimize(**CUBIC, plan=plan, band="2000-2036 MHz", raster=raster)
    packed = [
        [(2000e6 + sum(x[2] for x in order[:n]) + row[2] / 2, *row[1:]) for n, row in enumerate(order)]
        for order in itertools.permutations(plan)
    ]
    assert found.worst_ci_db == approx(max(benchtools.predict(**CUBIC, plan=each).worst_ci_db for each in packed))


@pytest.mark.campaign
def test_the_improvements_interval_allows_for_memory_that_was_not_measured(tmp_path):
    error_db, is_inside, found = plan_trial(tmp_path, 1014, ONE_SPACING)
    assert (error_db > 0.3, is_inside, found.improvement_db.half_width < 1) == (True, True, True)


def test_a_cubic_law_says_that_it_has_no_fifth_order():
    pair = {"oip3": 50, "plan": [(1930e6, 30), (1940e6, 30)]}
    asked, in_a_band = benchtools.predict(**pair, product=(3, -2)), benchtools.predict(**pair, rx="1905-1915 MHz")
    assert (asked.product_dbm, "order-unmodelled" in codes(asked) & codes(in_a_band)) == (None, True)
    assert "order-unmodelled" not in codes(benchtools.predict(**pair, product=(2, -1), rx="1915-1925 MHz"))


def test_a_prediction_names_the_carriers_that_miss_their_requirement():
    rows = [{"frequency": hz, "power": 20, "bandwidth": 1e6, "required": db} for hz, db in ((2e9, 3), (1.99e9, 30))]
    found = benchtools.predict(oip3=60, psat=40, plan=rows, cn=30)
    [message] = (each.message for each in found.warnings if each.code == "requirements-unmet")
    assert ("1.99 GHz by 16.99" in message, "2 GHz" in message) == (True, False)  # C/N is 30 - 20 + 3.01 dB


def test_a_typed_plan_is_the_one_in_the_current_folder_though_a_shipped_one_has_its_name():
    Path("plan.csv").write_text("Frequency (MHz),Power (dBm),Bandwidth (MHz)\n1990,0,1\n1992,0,1\n")
    planned = benchtools.dry_run("play-plan", "sim-multicarrier", settings={"plan": "plan.csv"})
    assert "2 carriers" in str(planned)
