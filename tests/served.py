"""`benchtools serve` in a process of its own, and a headless browser to use it with."""

import contextlib
import http.client
import json
import os
import re
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from benchtools.files.text import read_text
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
NAME = "<img src=x onerror=alert(1)> & Müller"
AT_ONCE = {"paced": False}
"""For a simulated bench that need not be watched."""
_IS_ANSWERED = (
    "text => document.querySelector('#question').hidden || document.querySelector('#asked').innerText !== text"
)
_NAMED_KEYS = {"\t": ("Tab", 9, ""), "\n": ("Enter", 13, "\r"), "F4": ("F4", 115, ""), "F8": ("F8", 119, "")}
_MARKED = """selector => {
    const field = document.querySelector(`${selector}[aria-invalid]`);
    const note = document.getElementById(field?.getAttribute("aria-errormessage"));
    return note?.checkVisibility() && {
        text: note.innerText,
        note_top: note.getBoundingClientRect().top,
        field_bottom: field.getBoundingClientRect().bottom,
    };
}"""
"""One look at a field and its error, since a newer reply may write the error anew between two."""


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
        page.wait_for_selector(f"body[data-opened={tab}] #rf:not([data-rf=lost])")
        yield page
    except Exception as error:
        error.add_note(f"The page shows: {' '.join(page.inner_text('body').split())}")
        raise
    finally:
        page.context.close()
    assert wrong == []


def field(form, key):
    return f"{form} [name='{key}']"


def choose(page, form, bench, procedure, **keys):
    """Fill in a procedure's form, and wait for its dry run. A key's dots are written as two underscores."""
    planned = f"{form} .plan:not([aria-busy]) > *"
    page.wait_for_selector(planned, state="attached")
    page.select_option(field(form, "bench"), bench)
    page.select_option(field(form, "procedure"), procedure)
    page.wait_for_selector(planned, state="attached")
    for key, text in keys.items():
        if not page.is_visible(selector := field(form, key.replace("__", "."))):
            page.click(f"{form} summary:has-text('More settings')")
        page.fill(selector, text)
    page.wait_for_selector(planned, state="attached")


def begin_lot(page, name, bench, procedure, **keys):
    page.keyboard.press("F4")
    choose(page, "#new-lot", bench, procedure, lot=name, **keys)
    page.click("#new-lot button.main")
    page.get_by_role("heading", name=f"Lot {name}", exact=True).wait_for()


def agree(page):
    """Say yes as a person does: not within a moment of other keys, or of the last yes."""
    page.wait_for_selector("#question:visible")
    asked = page.inner_text("#asked")
    page.wait_for_timeout(750)
    with page.expect_response("**/api/answer*"):
        page.keyboard.press("F8")
    page.wait_for_function(_IS_ANSWERED, arg=asked)


def traces(page, selector):
    """Give a plot's traces by their names, once it has been drawn."""
    page.wait_for_selector(f"{selector} .scatterlayer .trace", state="attached")
    drawn = page.locator(selector).first.evaluate("place => place.data.map(({name, x, y}) => ({name, x, y}))")
    return {each["name"]: each for each in drawn}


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


def newest(served, name):
    return max(served.folder.glob(f"runs/*/{name}"), key=lambda path: path.stat().st_mtime)


def status_of(served):
    return json.loads(read_text(newest(served, "run.json")))["status"]


def turn_to(page, view):
    page.click(f"nav a[href='#{view}']")
    page.wait_for_selector(f"body[data-opened={view}]")


def error_at(page, selector):
    """Give the error that marks a field. It must leave the field uncovered, and name no flag or key of a file."""
    found = page.wait_for_function(_MARKED, arg=selector).json_value()
    assert found["note_top"] >= found["field_bottom"] - 1
    assert not re.search(r"--[a-z]|[a-z]_[a-z]|[a-z]{3}\.(?!toml|csv)[a-z]{2}|dictionary", found["text"])
    return found["text"]


def is_fit_for_all(page):
    """The view fits both screens with Stop in sight, and axe-core, where it is at hand, finds no serious fault."""
    for width in (683, 1366):
        page.set_viewport_size({"width": width, "height": 768})
        page.wait_for_function("width => document.documentElement.scrollWidth <= width", arg=width)
        page.mouse.wheel(0, 5000)
        for box in (page.locator(each).bounding_box() for each in ("#rf", "#stop")):
            assert 0 <= box["y"] < 100
            assert box["x"] + box["width"] <= width
        if pictures := os.environ.get("BENCHTOOLS_SCREENSHOTS"):
            page.evaluate("scrollTo(0, 0)")
            page.screenshot(path=Path(pictures, f"{time.monotonic_ns()}-{width}.png"))
    if axe := os.environ.get("BENCHTOOLS_AXE"):
        page.evaluate(Path(axe).read_text(encoding="utf-8"))
        faults = [x for x in page.evaluate("axe.run()")["violations"] if x["impact"] in ("serious", "critical")]
        assert [(x["id"], [node["html"] for node in x["nodes"]][:3]) for x in faults] == []


def tab_to(page, selector):
    """Reach a control with the Tab key alone."""
    target = page.locator(selector).first
    target.wait_for()
    for _ in range(200):
        if target.evaluate("each => each === document.activeElement"):
            return
        page.keyboard.press("Tab")
    raise AssertionError(f"Tab does not reach {selector}")


def send_keys(page, keys, gap_s, first_s=None):
    """Send characters, or a list that may hold F4 and F8. Each key carries its own time, however slow the test is."""
    browser, first_s = page.context.new_cdp_session(page), first_s or time.time() - gap_s * len(keys)
    for number, each in enumerate(keys):
        key, code, text = _NAMED_KEYS.get(each, (each, 32 * (each == " "), each))
        event = {"key": key, "windowsVirtualKeyCode": code, "timestamp": first_s + gap_s * number}
        browser.send("Input.dispatchKeyEvent", event | {"type": "keyDown", "text": text})
        browser.send("Input.dispatchKeyEvent", event | {"type": "keyUp"})
    browser.detach()


def as_a_scanner(page, keys):
    send_keys(page, keys, 0.002)


def as_a_person(page, keys):
    page.wait_for_timeout(80 * len(keys))
    send_keys(page, keys, 0.08)


@contextlib.contextmanager
def held_back(page, action):
    """Keep the reply to the next request for an action from the page, until the block ends."""
    routes = []
    page.route(f"**/api/{action}?*", lambda route: routes.append((route, route.fetch())), times=1)
    yield lambda: until(lambda: page.wait_for_timeout(20) or routes)
    [(route, reply)] = routes
    with page.expect_response(f"**/api/{action}?*"):
        route.fulfill(response=reply)
    page.wait_for_timeout(200)  # for the page to do any harm with it
