import re

import pytest

import benchtools
from tests.served import BROWSER, chromium

NAME = "<img src=x onerror=alert(1)> & Müller"


@pytest.mark.skipif(BROWSER is None, reason="no Chromium on PATH or in BENCHTOOLS_BROWSER")
@pytest.mark.campaign
def test_every_page_stands_alone_shows_its_plots_and_fits_a4(cli, tmp_path):
    _, demo, _ = cli("demo", "--out", "demo", "--json")
    benchtools.analyze("demo", dut=NAME)
    prediction = benchtools.predict(run="demo", carriers=8, total_power=35, out="prediction").report
    lf = cli("lf", "stats", "--out", "lf.html", "--json")[1]["report"]
    pages = {
        demo["report"]: (4, [NAME, "Back off 6.2 dB", "Simulated"]),
        demo["pim"]["report"]: (2, ["PASS", "serial 0001", "compliance is not claimed"]),
        demo["multicarrier"]["report"]: (1, ["two-tone prediction"]),
        prediction: (2, ["cubic law"]),
        lf: (1, ["twta", "Eutelsat"]),
    }
    with chromium() as browser:
        page = browser.new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        for path, (plots, texts) in pages.items():
            requests.clear()
            page.emulate_media(media="screen")
            page.goto((tmp_path / path).as_uri())
            assert [url for url in requests if not url.startswith("data:")] == [page.url]
            assert page.eval_on_selector_all("img", "all => all.map(img => img.naturalWidth > 0)") == [True] * plots
            assert all(text in page.inner_text("body") for text in texts), path
            page.set_viewport_size({"width": 688, "height": 1000})  # A4 less its margins
            page.emulate_media(media="print")
            assert page.evaluate("document.documentElement.scrollWidth") <= 688
            assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) <= 2
