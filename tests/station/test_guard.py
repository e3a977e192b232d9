"""What the server refuses. No browser is needed."""

import contextlib
import json
import os
import socket

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from benchtools import InputError
from benchtools.files.text import MAX_BYTES
from benchtools.station.desk import Desk
from benchtools.station.orders import Measure
from tests.benches import PIM, TWO_TONE, bench, pim_bench, write
from tests.served import lab, until

PATHS = ["/", "/static/x/main.js", "/static/plotly.js", "/runs/a/report.html", "/api/choices", "/api/start", "/other"]


PLANS = {
    **dict.fromkeys(("pim", "tap", "residual", "standard"), "sim-pim"),
    **dict.fromkeys(("amplifier", "auto", "through", "second-order"), "sim-twta"),
    **dict.fromkeys(("multicarrier", "golomb"), "sim-multicarrier"),
    **{"datasheet": "sim-gain-block", "converter": "sim-mixer", "wideband": "sim-sspa", "modulated": "sim-sspa"},
}
MODULATED = {
    "kind": "modulated",
    "frequency": 2e9,
    "signal": "qpsk",
    "symbol_rate": 1e6,
    "total": {"start": -20, "stop": -10},
}


def live(served, query, **options):
    return connect(f"ws://127.0.0.1:{served.port}/live?{query}", proxy=None, **options)


@pytest.mark.parametrize("query", ["", "token=", "token=wrong", "token=%C3%A4"])
def test_every_address_needs_the_token(served, query):
    for path in PATHS:
        status, text = served.request(f"{path}?{query}", "{}" if "api" in path else None)
        assert (status, "token is missing" in text, served.token[6:] in text) == (403, True, False), path
    with pytest.raises(InvalidStatus, match="403"):
        live(served, query)


@pytest.mark.parametrize("header", ["Host", "Origin"])
def test_a_foreign_host_or_origin_is_refused_even_with_the_token(served, header):
    scheme = "http://" * (header == "Origin")
    for foreign in (
        f"other.invalid:{served.port}",
        f"127.0.0.1:{served.port + 1}",
        f"127.0.0.1.invalid:{served.port}",
        "null",
    ):
        assert served.request(f"/api/choices?{served.token}", "{}", {header: scheme + foreign})[0] == 403
    assert served.request(f"/api/choices?{served.token}", "{}", {header: f"{scheme}localhost:{served.port}"})[0] == 200
    with pytest.raises(InvalidStatus, match="403"):
        live(served, served.token, origin="http://other.invalid")
    with live(served, served.token) as ours:
        assert json.loads(ours.recv(10))["state"]["running"] is False


def test_it_listens_on_loopback_alone():
    from benchtools.station.server import _listening

    with _listening(0) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"


def test_no_file_is_served_from_outside_the_run_folders(served):
    for name in ("runs/a/report.html", "runs/a/run.json", "outside/report.html"):
        (served.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (served.folder / name).write_text(name)
    if os.name != "nt":
        (served.folder / "runs" / "link").symlink_to(served.folder / "outside")
    assert served.request(f"/runs/a/report.html?{served.token}") == (200, "runs/a/report.html")
    outside = [
        "../outside",
        "%2e%2e/outside",
        "a/..%2f..%2foutside",
        "..%5coutside",
        "link",
        "%00",
        (served.folder / "outside").as_posix(),
    ]
    for path in [
        *(f"/runs/{each}/report.html" for each in outside),
        "/runs/a/run.json",
        f"/static/{served.token[6:]}/..%2froutes.py",
        f"/static/{served.token[6:]}/page.html",
    ]:
        assert served.request(f"{path}?{served.token}")[0] == 404, path
    assert "among the runs" in served.call("compare", runs=["../outside", "a"])["error"]
    assert "There is no procedure" in served.call("form", procedure="../outside/x")["error"]


def test_the_page_cannot_raise_a_benchs_limits_or_name_code(served):
    reply = served.call("start", bench="sim-twta", procedure="auto", keys={"bench.limits.dut_input": "40"})
    assert "has no key 'bench.limits.dut_input'" in reply["error"]
    assert "code" in served.call("first_contact", name="a", typed={"analyzer.driver": "x.py:X"})["error"]


def test_bad_requests_get_a_reason(served):
    for body in ("{", "[1]", '{"dut": 3}', '{"dut": "\\ud800"}', "[" * 100_000):
        status, text = served.request(f"/api/runs?{served.token}", body)
        assert (status, "request" in text) == (400, True), body[:20]
    status, text = served.request(f"/api/upload?name=big.csv&{served.token}", bytes(MAX_BYTES + 1))
    assert (status, "big.csv is over the limit" in text) == (413, True)


@pytest.mark.campaign
def test_one_run_at_a_time_and_a_page_that_never_reads_holds_nothing_up(served):
    write(
        served.folder / "procedures" / "long.toml", TWO_TONE | {"frequency": {"start": 1e9, "stop": 2e9, "points": 50}}
    )
    with lab(served, "lab", bench()) as simulation, live(served, served.token, max_queue=1, close_timeout=0):
        assert served.call("start", bench="lab", procedure="long") == {}
        until(
            lambda: any(len(path.read_text().splitlines()) > 60 for path in served.folder.glob("runs/*/readings.csv"))
        )
        assert "one at a time" in served.call("start", bench="sim-twta", procedure="auto")["error"]
        assert "A run is going" in served.call("first_contact", name="a")["error"]
        served.call("stop")
        until(lambda: not state_of(served)["running"])
        assert len(served.call("runs", search="interrupted")["runs"]) == 1
        assert not simulation.world.emissions


@pytest.mark.campaign
def test_a_test_whose_page_closes_just_before_its_end_does_not_pass(served):
    tapped = PIM | {"mode": "time", "duration": 1, "interval": 0.1}
    write(served.folder / "procedures" / "tapped.toml", tapped)
    with lab(served, "pim", pim_bench([{"im3": -112}], residual=-140)) as simulation:
        earlier = set(served.folder.glob("runs/*/result.json"))
        with live(served, served.token) as page:
            assert served.call("start", bench="pim", procedure="tapped") == {}
            while "Stop tapping" not in (state := json.loads(page.recv(60))["state"])["cue"]:
                if state["question"]:
                    served.call("answer", number=state["number"], question=state["question"], agrees=True)
                page.send("")
        until(lambda: set(served.folder.glob("runs/*/result.json")) - earlier)
        assert not simulation.world.emissions
        until(lambda: not state_of(served)["running"])
    [path] = set(served.folder.glob("runs/*/result.json")) - earlier
    result = json.loads(path.read_text())
    assert (result["status"], result["verdict"]) == ("interrupted", "INCONCLUSIVE")
    assert "no page had been open" in result["error"]


def test_a_port_in_use_is_named(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, error = cli("serve", "--port", port := taken.getsockname()[1], "--no-browser")
    assert (status, f"port {port}" in error, "--port" in error) == (2, True, True)


def state_of(served):
    with live(served, served.token) as page:
        return json.loads(page.recv(10))["state"]


@pytest.mark.campaign
def test_a_source_that_was_lost_with_rf_on_stays_in_doubt_until_it_is_reached(served):
    def ran(bench_name):
        assert served.call("start", bench=bench_name, procedure="long", unattended=True) == {}
        until(lambda: (state := state_of(served))["rf"] == "on" or not state["running"])

    def ended():
        until(lambda: not state_of(served)["running"], 120)
        return state_of(served)["rf"], state_of(served)["unconfirmed"]

    write(
        served.folder / "procedures" / "long.toml", TWO_TONE | {"frequency": {"start": 1e9, "stop": 2e9, "points": 50}}
    )
    with lab(served, "lost", bench(visa={"timeout": 0.3})) as lost, lab(served, "other", bench()):
        ran("lost")
        lost.saboteur = lambda name, _: "dead" if name == "source 2" else None
        assert ended() == ("unknown", ["lost"])
        ran("lost")
        assert ended() == ("unknown", ["lost"])
        ran("other")
        served.call("stop")
        assert ended() == ("unknown", ["lost"])
        lost.saboteur = None
        lost.dead.clear()
        assert "RF is off on lost" in served.call("stop")["message"]
        assert (ended(), lost.world.emissions) == (("off", []), {})


@pytest.mark.campaign
def test_a_stop_that_overtakes_a_start_cancels_it(tmp_path):
    with contextlib.closing(Desk()) as desk:
        stops = desk.stops
        assert not desk.stop("")
        with pytest.raises(InputError, match="Stop was pressed"):
            desk.start(Measure(tmp_path, tmp_path), "measure", False, stops)


def test_what_the_form_shows_is_what_is_planned(served):
    def typed_in(procedure):
        return {field["key"]: field["value"] for field in served.call("form", procedure=procedure)["fields"]}

    for procedure, bench_name in PLANS.items():
        typed = typed_in(procedure)
        asked = {"bench": bench_name, "procedure": procedure}
        untouched = served.call("dry_run", **asked, keys=typed)["html"]
        assert served.call("dry_run", **asked, keys=typed | {"dut.min_gain": "-26 dB"}).get("html") == untouched, (
            procedure
        )
    lowered = served.call("dry_run", bench="sim-pim", procedure="pim", keys=typed_in("pim") | {"power": "30 dBm"})
    assert "43" not in lowered["html"]
    write(served.folder / "procedures" / "sharp.toml", MODULATED | {"rolloff": 0.2})
    plan = served.call("dry_run", bench="sim-sspa", procedure="sharp", keys={"signal": "8psk", "rolloff": "0.2"})
    assert "8PSK, roll-off 0.2" in plan["html"]


def test_an_entry_at_one_spacing_warns_of_a_wide_load(served):
    entry = served.call("lf_list")["entries"][0]["id"]
    assert "spacing" in served.call("backoff", entry=entry, typed={"ci": "25", "bandwidth": "100 MHz"})["html"]
