"""python -m docs.remake: make the manual's pictures, outputs and list of keys from the product as it is."""

import contextlib
import io
import os
import sys
import tempfile
from pathlib import Path

from PIL import Image

from docs import key_reference
from tests.manual import PAGES, ROOT, with_outputs
from tests.served import SCREEN, agree, as_a_person, begin_lot, choose, chromium, opened, serving

PLOTS = {
    "first-oip3": ("first/report.html", 0),
    "data-sheet": ("band/report.html", 0),
    "corners": ("hot-and-cold/report.html", 1),
    "your-signal": ("advice/report.html", 0),
    "transponder": ("better.html", 0),
    "spreadsheets": ("lf.html", 0),
}
"""By walk-through: the report that it makes, and which of its plots is shown."""


def keep(name, png):
    Image.open(io.BytesIO(png)).convert("RGB").quantize(128).save(
        ROOT / "docs" / "pictures" / f"{name}.png", optimize=True
    )


@contextlib.contextmanager
def new_folder():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ["BENCHTOOLS_HOME"] = str(Path("home").resolve())
        os.environ.pop("BENCHTOOLS_DB", None)
        yield Path.cwd()


def walk_through(path, page):
    with new_folder() as folder:
        path.write_text(with_outputs(path.read_text(encoding="utf-8")), encoding="utf-8")
        if path.stem in PLOTS:
            report, number = PLOTS[path.stem]
            page.goto((folder / report).as_uri())
            keep(path.stem, page.locator("img").nth(number).screenshot())
        for picture in folder.glob("*.png"):
            keep(path.stem, picture.read_bytes())


def demo(page):
    with new_folder() as folder:
        with_outputs("```sh\nbenchtools demo --out demo\n```")
        page.goto((folder / "demo" / "report.html").as_uri())
        keep("report", page.screenshot(full_page=True, clip={"x": 0, "y": 0, "width": 900, "height": 925}))


def station(browser):
    with new_folder() as folder, serving(folder) as served, opened(browser, served, "measure") as page:
        choose(page, "#measure", "sim-gain-block", "datasheet", dut="Gain block", serial="0017")
        page.click("text=Add a limit")
        as_a_person(page, "Spot OIP3\t27")
        page.click("#measure button.main")
        page.wait_for_selector("#measure .word[data-verdict=PASS]")
        page.wait_for_timeout(2000)
        keep("measure", page.screenshot())
        page.click("nav >> text=Station")
        page.wait_for_selector("body[data-opened=station]")
        begin_lot(page, "Jumpers 12", "sim-pim-line", "tap", dut="Jumper 2 m", pattern="J-####")
        page.keyboard.type("J-0001\n")
        agree(page)
        page.wait_for_selector("#station:has(#verdict[data-verdict=PASS]) #yield:has-text('1 passed')")
        keep("pim-station", page.screenshot())


def main(names):
    """With the names of some walk-throughs, only those are made again."""
    (ROOT / "docs" / "keys.md").write_text(key_reference.page(), encoding="utf-8")
    with chromium() as browser:
        page = browser.new_page(viewport=SCREEN | {"width": 900}, device_scale_factor=1.4)
        for path in PAGES:
            if path.parent.name == "guides" and path.stem in (names or [path.stem]):
                walk_through(path, page)
        if not names or "demo" in names:
            demo(page)
        if not names or "station" in names:
            station(browser)


main(sys.argv[1:])
