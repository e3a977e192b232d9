"""First contact, in headless Chromium."""

import tomllib

import pytest

from tests.benches import bench
from tests.served import agree, error_at, field, is_fit_for_all, lab, opened, tab_to

pytestmark = pytest.mark.campaign
FORM = "#bench-file"


def test_first_contact_only_asks_and_its_bench_is_corrected_tried_and_chosen(served, browser):
    path = served.folder / "configs" / "new.toml"
    adapter = {"model": "polynomial", "gain": 0, "oip3": 90}
    with lab(served, "unused", bench(adapter)) as simulation, opened(browser, served, "contact") as page:
        heard = []
        simulation.saboteur = lambda _, message: heard.append(message)
        typed = {"name": "sim-twta"}
        for name, resource in simulation.resources.items():
            key = name.replace("source ", "sources.")
            typed |= {f"{key}.resource": resource, f"{key}.loss": "30" if key == "analyzer" else "-6,5 dB"}
        for key, text in (typed | {"limits.dut_input": "10", "limits.analyzer_input": "20\n"}).items():
            tab_to(page, field(FORM, key))
            page.keyboard.type(text)
        assert "shipped" in error_at(page, field(FORM, "name"))
        page.fill(field(FORM, "name"), "new")
        page.keyboard.press("Enter")
        page.wait_for_selector(f"{FORM} .result:has-text('Wrote configs/new.toml')")
        assert "N9020A" in page.inner_text(f"{FORM} .result")
        assert "a loss of -6.5 dB means gain" in page.inner_text(f"{FORM} .result")
        assert set(heard) == {"*IDN?"}
        is_fit_for_all(page)

        path.write_text(path.read_text().replace("[analyzer]", "# The pad is the blue one.\n[analyzer]"))
        page.click(f"{FORM} button.main")
        page.wait_for_selector(f"{FORM} .error:has-text('changed'):visible")
        for name in ("", "new"):
            page.select_option(field(FORM, "existing"), name)
            page.wait_for_selector("#trial", state="visible" if name else "hidden")
        corrected = {"sources.1.loss": "6.5", "sources.2.loss": "6.5", "analyzer.calibration_due": "2099-05-01"}
        for key, text in corrected.items():
            page.fill(field(FORM, key), text)
        page.click(f"{FORM} button.main")
        page.wait_for_selector(f"{FORM} .result:has-text('Wrote configs/new.toml')")
        written = tomllib.loads(path.read_text())
        assert "# The pad is the blue one." in path.read_text()
        assert (written["sources"][1]["loss"], str(written["analyzer"]["calibration_due"])) == ("6.5 dB", "2099-05-01")

        page.click("#trial button.main")
        agree(page)
        page.wait_for_selector("#trial .result:has-text('source 2')")
        assert (page.is_visible("#trial .error"), simulation.world.emissions) == (False, {})
        page.click("#through")
        page.wait_for_selector("body[data-opened=measure]")
        assert [page.input_value(field("#measure", key)) for key in ("bench", "procedure")] == ["new", "through"]
        assert "within the limits" in page.inner_text("#measure .plan")
