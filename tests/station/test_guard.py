"""What the server refuses. No browser is needed."""

import json
import os
import socket

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from benchtools.files.text import MAX_BYTES
from tests.benches import TWO_TONE, bench, write
from tests.served import lab, until

PATHS = ["/", "/static/shell.js", "/static/plotly.js", "/runs/a/report.html", "/api/choices", "/api/start", "/other"]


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
        "/static/..%2froutes.py",
        "/static/page.html",
    ]:
        assert served.request(f"{path}?{served.token}")[0] == 404, path
    assert "among the runs" in served.call("compare", runs=["../outside", "a"])["error"]
    assert "There is no procedure" in served.call("form", procedure="../outside/x")["error"]


def test_the_page_cannot_raise_a_benchs_limits_or_name_code(served):
    reply = served.call("start", bench="sim-twta", procedure="auto", typed={"bench.limits.dut_input": "40"})
    assert "has no key 'bench.limits.dut_input'" in reply["error"]
    assert "code" in served.call("first_contact", name="a", typed={"analyzer.driver": "x.py:X"})["error"]


def test_bad_requests_get_a_reason(served):
    for body in ("{", "[1]", '{"dut": 3}', '{"dut": "\\ud800"}', "[" * 100_000):
        status, text = served.request(f"/api/runs?{served.token}", body)
        assert (status, "request" in text) == (400, True), body[:20]
    status, text = served.request(f"/api/upload?name=big.csv&{served.token}", bytes(MAX_BYTES + 1))
    assert (status, "big.csv is over the limit" in text) == (413, True)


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
        until(lambda: served.call("runs", search="interrupted")["count"])
        assert not simulation.world.emissions


def test_a_port_in_use_is_named(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, error = cli("serve", "--port", port := taken.getsockname()[1], "--no-browser")
    assert (status, f"port {port}" in error, "--port" in error) == (2, True, True)
