"""Plots of a figure against any axis."""

import itertools
from types import SimpleNamespace

import pytest

import benchtools
from benchtools.conditions import Condition
from benchtools.config.spec import Limit
from benchtools.reports.corners import Point, corner_plot
from benchtools.reports.plotting import as_svg
from benchtools.results import AtConditions, Figure
from tests.benches import measure
from tests.control_campaign import HELD, SUPPLY, with_controls

OIP3 = Figure("oip3_dbm", "OIP3", "dBm")


def grid(temperatures, volts, ports):
    points = []
    for t, v, port, hz in itertools.product(temperatures, volts, ports, (1e9, 2e9, 3e9)):
        corner = (Condition("temperature", t, "°C"), Condition("vdd", v, "V"), Condition("port", port))
        where = {each.name: each for each in (*corner, Condition("frequency", hz, "Hz"))}
        points.append(
            Point(
                where, SimpleNamespace(oip3_dbm=30 - t / 50 + v - hz / 1e9 - len(port) / 7), AtConditions(corner=corner)
            )
        )
    return points


@pytest.mark.parametrize("against", ["temperature", "port", "frequency"])
@pytest.mark.parametrize("count", [2, pytest.param(15, marks=pytest.mark.campaign)])
def test_every_point_is_drawn_and_the_legend_covers_none(against, count):
    points = grid([float(each) for each in range(0, 10 * count, 10)], [4.0, 5.0, 6.0], ["A", "$B_$"])
    canvas, caption = corner_plot(OIP3, against, points, [Limit(min=20), Limit(min=40, when={"temperature": 0})])
    as_svg(canvas)
    drawn = {round(y, 6) for axes in canvas.axes for line in axes.lines for y in line.get_ydata()}
    assert drawn >= {round(each.value(OIP3), 6) for each in points} | {20, 40}
    assert all(axes.get_ylim()[0] < 20 and axes.get_ylim()[1] > 40 for axes in canvas.axes)
    legend = canvas.legends[0].get_window_extent()
    assert not any(legend.overlaps(axes.get_window_extent()) for axes in canvas.axes)
    assert "Least margin: 30.43 dBm at temperature = 0 °C, vdd = 4 V, port = $B_$, frequency = 3 GHz." in caption


@pytest.mark.campaign
def test_a_plot_is_saved_as_svg_and_replaces_only_its_own(tmp_path, cli):
    procedure = HELD | {
        "frequency": ["2 GHz", "3 GHz"],
        "conditions": {"vdd": [4.5, 5.5]},
        "spec": {"oip3_dbm": {"min": 30}},
    }
    result = measure(tmp_path, procedure, with_controls(vdd=SUPPLY)).result
    for _ in range(2):
        status, out, _ = cli(
            "plot", result.run, "oip3_dbm", "--against", "frequency", "--panels", "vdd", "--out", "a.svg", "--json"
        )
    assert (status, "vdd = 4.5 V" in out["caption"], b"<svg" in (tmp_path / "a.svg").read_bytes()) == (0, True, True)
    (tmp_path / "mine.svg").write_text("<svg/>")
    for arguments, cause in (
        ({"out": "mine.svg"}, "--force"),
        ({"out": "a.png"}, "End its name in .svg"),
        ({"against": "temperature"}, "They do in: vdd, frequency"),
        ({"figure": "psat_dbm"}, "has no figure 'psat_dbm'"),
    ):
        with pytest.raises(benchtools.InputError, match=cause):
            benchtools.plot(result, **arguments)
