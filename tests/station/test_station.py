"""The station, in headless Chromium. A scanner is a keyboard, so these tests type."""

import csv
import math
import time
from functools import partial

import pytest

from benchtools.simulator.settings import DutSettings
from tests.benches import PIM, pim_bench, write
from tests.served import (
    AT_ONCE,
    NAME,
    agree,
    as_a_person,
    as_a_scanner,
    begin_lot,
    error_at,
    field,
    held_back,
    is_fit_for_all,
    lab,
    opened,
    send_keys,
    serving,
    tab_to,
    traces,
    until,
)

pytestmark = pytest.mark.campaign
TAPPED = PIM | {"mode": "time", "duration": 2, "interval": 0.2}
NOTE_THE_TONE = """() => {
    const sound = document.querySelector("#sound");
    window.tone = 0;
    const listen = () => { window.tone = +sound.dataset.hertz || window.tone; };
    new MutationObserver(listen).observe(sound, {attributes: true});
}"""


def quick_files(folder):
    write(folder / "procedures" / "tapped.toml", TAPPED)
    write(folder / "configs" / "quick.toml", pim_bench([{"im3": -115}], residual=-140, simulator=AT_ONCE))


def filed(folder, lot):
    """Give each test's serial and verdict, from the lot's export."""
    path = folder / "runs" / lot / "attempts.csv"
    rows = csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()) if path.exists() else []
    return [(row["serial"], row["verdict"]) for row in rows]


def judged(page, serial, may_be_asked=True):
    """Wait for a serial's verdict, and agree to the power if that is asked."""
    verdict = page.locator("#verdict:is([data-verdict=PASS], [data-verdict=FAIL])").filter(has_text=serial)
    if may_be_asked:
        verdict.or_(page.locator("#question:visible")).first.wait_for()
        if page.is_visible("#question"):
            agree(page)
    return verdict.get_attribute("data-verdict")


def scan(page, serial, may_be_asked=True):
    as_a_scanner(page, f"{serial}\n")
    return judged(page, serial, may_be_asked)


def is_drawn_whole(page, worst_dbc):
    drawn = traces(page, "#station .live .chart")["IM3 lower"]["y"]
    return len(drawn) >= 10 and abs(max(drawn) - worst_dbc) < 0.06


def test_a_lot_of_three_by_keyboard_alone(served, browser):
    quick_files(served.folder)
    parts = {"J-1": (-115, "PASS"), NAME: (-100, "FAIL"), "J-3": (-116, "PASS")}
    with lab(served, "pim", pim_bench([], residual=-140)) as simulation, opened(browser, served, "station") as page:
        page.keyboard.press("F4")
        for key, text in {"lot": "three", "operator": "Zoë", "bench": "pim", "procedure": "tapped"}.items():
            page.wait_for_selector("#new-lot .plan:not([aria-busy]) > *")
            tab_to(page, field("#new-lot", key))
            as_a_person(page, text)
        page.wait_for_selector("#new-lot .plan:not([aria-busy]) > *")
        is_fit_for_all(page)
        tab_to(page, "#new-lot button.main")
        page.keyboard.press("Enter")
        page.wait_for_selector("#lot-name:text('Lot three'):visible")
        for number, (serial, (level_dbm, verdict)) in enumerate(parts.items()):
            part = DutSettings(model="power-law", sources=[{"im3": level_dbm, "slope": 2.5}])
            simulation.world.settings = simulation.world.settings.model_copy(update={"dut": part})
            page.evaluate(NOTE_THE_TONE)
            assert (scan(page, serial, may_be_asked=number == 0), (hertz := page.evaluate("tone")) > 0) == (
                verdict,
                True,
            )
            worst_dbc = float(page.inner_text("#reading").removesuffix(" dBc"))
            until(partial(is_drawn_whole, page, worst_dbc))
            trace, limit, peak = (each["y"] for each in traces(page, "#station .live .chart").values())
            assert (limit[0], peak[0]) == (-150, max(trace))
            assert page.locator("#station .live .chart").evaluate("x => x.layout.yaxis.range") == [-190, -130]
            assert worst_dbc == pytest.approx(max(trace), abs=0.06)
            assert min(trace) - 0.1 < -150 + 10 * math.log2(hertz / 880) < max(trace) + 0.1
            assert "The limit is at most -150 dBc" in page.inner_text("#reason")
            assert ("Set the part aside" in page.inner_text("#next")) == (verdict == "FAIL")
        page.wait_for_selector("#yield:has-text('2 passed, 1 failed')")
        assert page.locator("main img").count() == 0
        is_fit_for_all(page)
        with page.expect_download() as pdf:
            page.keyboard.press("F2")
        assert ("J-3" in pdf.value.suggested_filename, pdf.value.path().read_bytes()[:5]) == (True, b"%PDF-")
    assert filed(served.folder, "three") == [(serial, verdict) for serial, (_, verdict) in parts.items()]


def test_a_reload_a_second_tab_or_a_restart_changes_nothing_about_where_a_part_is_filed(browser, tmp_path):
    """The part is at -158 dBc. It fails the lot's limit, and would pass the procedure's."""
    quick_files(tmp_path)
    with serving(tmp_path) as own:
        with opened(browser, own, "station") as page:
            page.keyboard.type("A-0\n")
            page.wait_for_selector("#refusal:has-text('No lot is chosen')")
            begin_lot(page, "loose", "quick", "tapped")
            begin_lot(page, "strict", "quick", "tapped", limit="-165", operator="Ada")
        with opened(browser, own, "station") as page, opened(browser, own, "station") as second:
            assert "at most -165" in page.inner_text("#lot-about")
            page.keyboard.type("A-1\n")
            page.wait_for_selector("#question:visible")
            page.reload()
            assert (judged(page, "A-1"), judged(second, "A-1", may_be_asked=False)) == ("FAIL", "FAIL")
            assert scan(second, "A-2") == "FAIL"
            assert "changed meanwhile" in own.call("scan", serial="A-9", lot="loose")["error"]
    with serving(tmp_path) as own, opened(browser, own, "station") as page:
        assert (page.inner_text("#lot-name"), "2 failed" in page.inner_text("#yield")) == ("Lot strict", True)
        assert scan(page, "A-3") == "FAIL"
        page.keyboard.press("F4")
        page.select_option(field("#old-lot", "lot"), "loose")
        page.wait_for_selector("#old-lot .result:has-text('at most -150')")
        page.click("#old-lot button.main")
        page.wait_for_selector("#lot-name:text('Lot loose'):visible")
        assert page.get_attribute("#verdict", "data-verdict") == "READY"
        assert scan(page, "A-4") == "PASS"
    assert filed(tmp_path, "strict") == [(f"A-{number}", "FAIL") for number in (1, 2, 3)]
    assert filed(tmp_path, "loose") == [("A-4", "PASS")]


def test_a_scan_that_straddles_a_test_or_misses_the_pattern_is_refused_whole(served, browser):
    quick_files(served.folder)
    with opened(browser, served, "station") as page:
        begin_lot(page, "patterned", "quick", "tapped", pattern="J-######")
        page.keyboard.type("J-000416\n")
        page.wait_for_selector("#question:visible")
        page.keyboard.type("J-")
        assert judged(page, "J-000416") == "PASS"
        page.keyboard.type("000417\n")
        page.wait_for_selector("#refusal:has-text('J-000417 was NOT taken')")
        page.keyboard.type("000417\n")
        page.wait_for_selector("#refusal:has-text('J-######')")
        assert page.get_attribute("#verdict", "data-verdict") == "NOT TAKEN"
        assert scan(page, "J-000417") == "PASS"
        assert not page.is_visible("#refusal")
    assert filed(served.folder, "patterned") == [("J-000416", "PASS"), ("J-000417", "PASS")]


def test_a_serial_that_came_in_two_pieces_is_refused_even_without_a_pattern(served, browser):
    def stray_key():
        page.wait_for_timeout(1200)

    quick_files(served.folder)
    with opened(browser, served, "station") as page:
        begin_lot(page, "pieces", "quick", "tapped", operator="Ada")
        for head, between in (("J-00", page.reload), ("x", stray_key)):
            page.keyboard.type(head)
            between()
            page.wait_for_selector("body[data-opened] #lot-name:text('Lot pieces')")
            as_a_scanner(page, "0417\n")
            page.wait_for_selector(f"#refusal:has-text('{head}0417 was NOT taken')")
        page.keyboard.press("F4")
        page.click(field("#old-lot", "operator"))
        as_a_scanner(page, "J-0002\t")
        assert page.input_value(field("#old-lot", "operator")) == "Ada"
        as_a_scanner(page, ["G", "F4", *"-0417\n"])
        page.wait_for_selector("#refusal:has-text('-0417 was NOT taken')")
    assert filed(served.folder, "pieces") == []


def test_a_scan_reaches_the_serial_wherever_the_focus_is_and_a_repeat_shows_its_earlier_verdicts(served, browser):
    quick_files(served.folder)
    with opened(browser, served, "station") as page:
        begin_lot(page, "focus", "quick", "tapped", operator="Ada")
        scan(page, "F-1")
        page.click("#show-certificate")
        page.wait_for_selector("#shown:has-text('F-1')")
        is_fit_for_all(page)
        scan(page, "F-2")
        page.click("#verdict")
        page.keyboard.type("F-")
        assert page.get_attribute("#verdict", "data-verdict") == "READY"  # the last PASS has gone
        page.keyboard.type("3\n")
        judged(page, "F-3")
        assert not page.is_visible("#earlier")
        page.keyboard.press("F4")
        page.click(field("#old-lot", "operator"))
        as_a_scanner(page, "F-0004\n")
        page.wait_for_selector("#notice:has-text('F-0004 was NOT taken')")
        assert page.input_value(field("#old-lot", "operator")) == "Ada"
        page.keyboard.press("F4")
        scan(page, "F-1")
        assert "tested before: PASS on 20" in page.inner_text("#earlier")
    assert [serial for serial, _ in filed(served.folder, "focus")] == ["F-1", "F-2", "F-3", "F-1"]


def test_a_scanner_that_ends_in_tab_and_enter_cannot_agree_to_high_power(served, browser):
    quick_files(served.folder)
    with lab(served, "hot", pim_bench([])) as simulation, opened(browser, served, "station") as page:
        begin_lot(page, "scanner", "hot", "tapped")
        as_a_scanner(page, "S-1\t\n")
        page.wait_for_selector("#question:visible")
        for scanned in ("S-2\t\n", "S 3 y\t\t\n", "\t\n", [*"S-4", "F8", *"21\n"], ["F8", *"S-5\n"]):
            page.focus("#agree" if "S" in scanned else "#refuse")
            page.wait_for_timeout(300)
            as_a_scanner(page, scanned)
        page.wait_for_timeout(500)
        assert (page.is_visible("#question"), simulation.world.emissions) == (True, {})
        page.keyboard.press("Escape")
        page.wait_for_selector("#reason:has-text('You did not agree')")
        assert simulation.world.highest_input_dbm < 30


def test_the_reason_stays_when_a_refusal_comes_before_the_reply_to_the_scan(served, browser):
    def late(route):
        reply = route.fetch()
        page.wait_for_selector("#reason:has-text('analyzer')")
        route.fulfill(response=reply)

    quick_files(served.folder)
    with lab(served, "dead", pim_bench([])) as simulation, opened(browser, served, "station") as page:
        begin_lot(page, "refused", "dead", "tapped")
        simulation.saboteur = lambda name, _: "dead" if name == "analyzer" else None
        page.route("**/api/scan*", late)
        with page.expect_response("**/api/scan*"):
            page.keyboard.type("R-1\n")
        for _ in range(2):
            page.wait_for_selector("body:has(#verdict[data-verdict='NO TEST']) #reason:has-text('analyzer')")
            assert "has no verdict" in page.inner_text("#next")
            page.reload()


def test_a_sequence_shows_its_steps_and_prompts_and_a_slip_in_a_lot_is_marked(served, browser):
    quick_files(served.folder)
    steps = [
        {"name": "End A", "procedure": "tapped", "set": {"limit": "-170 dBc"}},
        {"name": "End B", "procedure": "tapped", "prompt": "Turn it."},
    ]
    write(served.folder / "procedures" / "ends.toml", {"kind": "sequence", "steps": steps})
    with opened(browser, served, "station") as page:
        begin_lot(page, "ends", "quick", "ends")
        page.keyboard.type("E-1\n")
        agree(page)
        page.wait_for_selector("#asked:has-text('Turn it.'):visible")
        assert page.locator("#station .steps li").all_inner_texts() == ["End A: FAIL", "End B: going"]
        assert (page.is_visible("#meter"), page.inner_text("#yield")) == (False, "No part has been tested yet")
        is_fit_for_all(page)
        agree(page)
        assert judged(page, "E-1") == "FAIL"
        assert (page.inner_text("#reading-name")[:6], page.inner_text("#limit")) == ("End A:", "at most -170 dBc")
        page.keyboard.press("F4")
        page.wait_for_selector("#new-lot .plan:not([aria-busy]) > *")
        page.fill(field("#new-lot", "lot"), "ends")
        with held_back(page, "dry_run") as is_asked:
            page.fill(field("#new-lot", "steps.0.name"), "End 1")
            is_asked()
            page.click("#new-lot button.main")
            error_at(page, field("#new-lot", "lot"))
        assert "already" in error_at(page, field("#new-lot", "lot"))


def test_a_double_press_does_not_answer_the_next_question(served, browser):
    quick_files(served.folder)
    steps = [{"name": "End A", "procedure": "tapped", "prompt": "Connect end A."}]
    write(served.folder / "procedures" / "prompted.toml", {"kind": "sequence", "steps": steps})
    with opened(browser, served, "station") as page:
        begin_lot(page, "20270102-000123", "quick", "prompted")
        as_a_scanner(page, "D-1\n")
        page.wait_for_selector("#asked:has-text('end A'):visible")
        page.wait_for_timeout(1000)
        first_s = time.time()
        send_keys(page, ["F8"], 0, first_s)
        page.wait_for_selector("#asked:has-text('Go on?'):visible")
        send_keys(page, ["F8"], 0, first_s + 0.15)
        page.wait_for_selector("#notice:has-text('was not taken')")
        assert judged(page, "D-1") == "PASS"
    assert "20270102-000123" in [each["lot"] for each in served.call("lots")["lots"]]


def test_a_late_reply_changes_neither_the_lot_that_is_chosen_nor_the_next_verdict_and_power_is_asked_anew(
    served, browser
):
    quick_files(served.folder)
    with opened(browser, served, "station") as page:
        begin_lot(page, "other", "quick", "tapped")
        begin_lot(page, "late", "quick", "tapped")
        scan(page, "L-1")
        with held_back(page, "certificate") as is_asked:
            page.click("#show-certificate")
            is_asked()
            scan(page, "L-2", may_be_asked=False)
        assert not page.is_visible("#shown")
        with held_back(page, "lots") as is_asked:
            page.keyboard.press("F4")
            is_asked()
            page.select_option(field("#old-lot", "lot"), "other")
            page.fill(field("#old-lot", "pattern"), "O-#")
        assert [page.input_value(field("#old-lot", each)) for each in ("lot", "pattern")] == ["other", "O-#"]
        page.select_option(field("#old-lot", "lot"), "late")
        page.click("#old-lot button.main")
        page.wait_for_selector("#lot-name:text('Lot late'):visible")
        as_a_scanner(page, "L-3\n")
        agree(page)  # the yes for L-1 ended when a lot was chosen
        assert judged(page, "L-3") == "PASS"
