"""`benchtools serve` in a process of its own, and a headless browser to use it with."""

import contextlib
import http.client
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from tests.benches import reaching, simulated, write
from tests.lab_campaigns import press_ctrl_c, start

BROWSER = os.environ.get("BENCHTOOLS_BROWSER") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome", "msedge"))), None
)
QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
SCREEN = {"width": 1366, "height": 768}


@dataclass
class Served:
    url: str
    folder: Path
    process: subprocess.Popen

    @property
    def port(self):
        return urlsplit(self.url).port

    @property
    def token(self):
        """As a query."""
        return urlsplit(self.url).query

    def request(self, path, body=None, headers=None):
        """The status and the text. The path is sent as it is written."""
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request("GET" if body is None else "POST", path, body, headers or {})
            reply = connection.getresponse()
            return reply.status, reply.read().decode()

    def call(self, action, **fields):
        return json.loads(self.request(f"/api/{action}?{self.token}", json.dumps(fields))[1])


@contextlib.contextmanager
def serving(folder, *arguments, python=sys.executable):
    command = [python, "-m", "benchtools", "serve", "--port", "0", "--no-browser", "--json", *arguments]
    with start(command, folder) as process:
        try:
            line = process.stdout.readline()
            assert line, process.stderr.read()
            yield Served(json.loads(line)["url"], Path(folder), process)
        finally:
            if process.poll() is None:
                press_ctrl_c(process)
            errors = process.communicate(timeout=60)[1]
    assert "Traceback" not in errors, errors


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER, args=QUIET)


@contextlib.contextmanager
def opened(browser, served, tab):
    """A page that fails if a script does, or if it asks any other address for anything."""
    page, wrong = browser.new_page(viewport=SCREEN), []
    page.set_default_timeout(60_000)
    page.on("pageerror", lambda error: wrong.append(str(error)))
    page.on("console", lambda message: "Content Security Policy" in message.text and wrong.append(message.text))
    page.on("request", lambda asked: urlsplit(asked.url).port == served.port or wrong.append(asked.url))
    try:
        page.goto(f"{served.url}#{tab}")
        page.wait_for_selector("#rf:not([data-rf=lost])")
        yield page
    finally:
        page.context.close()
    assert wrong == []


def choose(page, view, bench, procedure, **keys):
    """Fill in a form, and wait for its dry run. A key's dots are written as two underscores."""
    page.wait_for_selector(f"#{view} .key")
    page.select_option(f"#{view} [name=bench]", bench)
    page.select_option(f"#{view} [name=procedure]", procedure)
    page.wait_for_selector(f"#{view} .plan:not([aria-busy])", state="attached")
    for key, text in keys.items():
        page.fill(f"#{view} [name='{key.replace('__', '.')}']", text)
    page.wait_for_selector(f"#{view} .plan:not([aria-busy])", state="attached")


@contextlib.contextmanager
def lab(served, name, bench_data):
    """Simulated instruments in real time, which the page reaches as it would a lab's, through a bench file."""
    bench_data = bench_data | {"simulator": bench_data["simulator"] | {"paced": True}}
    with simulated(bench_data, real_time=True) as simulation:
        write(served.folder / "configs" / f"{name}.toml", reaching(simulation, bench_data))
        yield simulation


def until(condition, within_s=60):
    """Gives how long it took."""
    began_s = time.monotonic()
    while not condition():
        assert time.monotonic() < began_s + within_s
        time.sleep(0.002)
    return time.monotonic() - began_s
