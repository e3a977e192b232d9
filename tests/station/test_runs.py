"""Runs, and LF and backoff, in headless Chromium."""

import time

import pytest

from benchtools.files.text import MAX_BYTES
from tests.served import (
    as_a_person,
    error_at,
    field,
    held_back,
    is_fit_for_all,
    opened,
    serving,
    tab_to,
    traces,
    turn_to,
)

pytestmark = pytest.mark.campaign
HEADER = "Pin (dBm),Pout (dBm),IM3 (dBm)"
PREVIEWED = "#upload .result:not([aria-busy])"


def sheet(header, oip3_dbm):
    rows = [f"{x},{x + 20},{3 * (x + 20) - 2 * oip3_dbm}" for x in range(-30, -9, 2)]
    return {"name": f"{oip3_dbm}.csv", "mimeType": "text/csv", "buffer": "\n".join([header, *rows]).encode()}


def imported(page, dut, oip3_dbm):
    page.set_input_files("#drop input", sheet(HEADER, oip3_dbm))
    page.wait_for_selector(f"{PREVIEWED}:has-text('{oip3_dbm}.0')")
    page.fill(field("#upload", "dut"), dut)
    page.fill(field("#upload", "psat"), "25")
    page.click("#save-import")
    page.wait_for_selector(f"#run-list td:text-is('{dut}')")


def search(page, form, text):
    page.fill(field(form, "search"), text)
    page.wait_for_selector(f"table[data-search='{text}']:visible")


def test_an_import_is_previewed_and_saved_once_and_a_refused_file_leaves_nothing_to_save(browser, tmp_path):
    with serving(tmp_path) as own, opened(browser, own, "runs") as page:
        page.set_input_files("#drop input", sheet("A,B,C", 35))
        page.wait_for_selector("#upload > .error:has-text('which is which with the lists above the columns.')")
        assert page.locator("#tables tr").nth(4).inner_text().split() == ["-30", "-10", "-100"]
        for column, role in zip("ABC", ("input", "output", "im3"), strict=True):
            page.select_option(field("#upload", f"role:{column}"), role)
        page.wait_for_selector(f"{PREVIEWED}:has-text('35.0')")
        page.fill(field("#upload", "psat"), "high")
        assert "high" in error_at(page, field("#upload", "psat"))
        page.fill(field("#upload", "psat"), "25")
        page.click("#options summary")
        page.fill(field("#upload", "output_loss"), "2")
        page.wait_for_selector(f"{PREVIEWED}:has-text('37.0')")
        is_fit_for_all(page)
        assert not list(tmp_path.glob("runs/*/run.json"))
        tab_to(page, "#save-import")
        page.keyboard.type("\n\n")
        page.wait_for_selector("#run-list td:has-text('OIP3 37.0')")

        page.set_input_files("#drop input", sheet(HEADER, 33))
        page.wait_for_selector(f"{PREVIEWED}:has-text('33.0')")
        assert page.input_value(field("#upload", "psat")) == ""
        with (tmp_path / "big.csv").open("wb") as big:
            big.truncate(MAX_BYTES + 1)
        page.set_input_files("#drop input", tmp_path / "big.csv")
        page.wait_for_selector("#upload .error:has-text('the limit is')")
        assert (page.is_visible("#save-import"), page.inner_text("#upload .result")) == (False, "")
    assert len(list(tmp_path.glob("runs/*/run.json"))) == 1


def test_a_file_that_is_slow_to_arrive_is_not_taken_for_the_next_one(served, browser):
    with opened(browser, served, "runs") as page:
        with held_back(page, "upload") as is_asked:
            page.set_input_files("#drop input", sheet(HEADER, 35))
            is_asked()
            page.set_input_files("#drop input", sheet(HEADER, 33))
            page.wait_for_selector(f"{PREVIEWED}:has-text('33.0')")
        assert page.inner_text("#options h2") == "33.csv"
        page.click("#save-import")
        page.wait_for_selector("#run-list td:has-text('OIP3 33.0')")


def test_runs_and_lf_by_keyboard_alone(browser, tmp_path):
    def press(selector, keys="\n"):
        tab_to(page, selector)
        as_a_person(page, keys)

    with serving(tmp_path) as own, opened(browser, own, "runs") as page:
        tab_to(page, "#drop input")
        with page.expect_file_chooser() as chooser:
            page.keyboard.press("Space")
        chooser.value.set_files(sheet(HEADER, 35))
        press(field("#upload", "dut"), "Keyed")
        press(field("#upload", "psat"), "25")
        press("#save-import:enabled")
        page.wait_for_selector("#run-list td:text-is('Keyed')")
        press("#run-list input", " ")
        press("#lf-open", "\n\tKeyed\tsspa")
        page.wait_for_selector("#adding .result td:text-is('sspa')")
        press("#lf-add:enabled")
        page.wait_for_selector("#past .result:has-text('Added 1')")
        press("nav a[href='#lf']")
        press(field("#entries", "search"), "keyed")
        press("#entry-list[data-search=keyed] button")
        page.wait_for_selector("#advice .result:has-text('LF 13.01 dB')")
        tab_to(page, "#loads :checked")
        page.keyboard.press("ArrowRight")
        press(field("#signal", "aclr"), "40\n")
        page.wait_for_selector("#signal .result :is(img, svg)")
        for view in ("runs", "lf"):
            press(f"nav a[href='#{view}']")
            page.wait_for_selector(f"body[data-opened={view}]")
        assert "ACLR" in page.inner_text("#signal .result")  # a visit to another view does not take it away


def test_only_what_is_shown_is_stored_and_entries_are_corrected_replaced_and_removed(served, browser):
    with opened(browser, served, "runs") as page:
        imported(page, "Alpha", 35)
        imported(page, "Beta", 33)
        search(page, "#past", "alpha, beta")
        for box in page.locator("#run-list input").all():
            box.check()
        page.click("#compare")
        page.wait_for_selector("#past .result:has-text('OIP3')")
        search(page, "#past", "beta")
        for model, replaces, outcome in (("Wrong", False, "Added 1"), ("Beta 2", True, "replaced 1")):
            page.check("#run-list input")
            tab_to(page, "#lf-open")
            as_a_person(page, f"\n\t{model}\tsspa\t{' ' * replaces}")
            page.wait_for_selector(f"#adding:has(#lf-add:enabled) .result td:text-is('{model}')")
            assert "Alpha" not in page.inner_text("#adding .result")
            is_fit_for_all(page)
            page.click("#lf-add")
            page.wait_for_selector(f"#past .result:has-text('{outcome}')")
        search(page, "#past", "comparison")
        assert page.locator("#run-list a").count() == 1

        turn_to(page, "lf")
        search(page, "#entries", "beta, wrong, alpha")
        assert traces(page, "#entries .chart")["sspa"]["y"] == pytest.approx([33 + 3.01 - 25], abs=0.01)
        tab_to(page, "#entry-list >> text=Edit")
        page.keyboard.press("Enter")
        page.fill(field("#editing", "psat"), "much")
        page.keyboard.press("Enter")
        assert "much" in error_at(page, field("#editing", "psat"))
        page.fill(field("#editing", "psat"), "25")
        page.fill(field("#editing", "model"), "Beta 3")
        page.keyboard.press("Enter")
        page.wait_for_selector("#entry-list td:has-text('Beta 3, sspa')")
        page.click("#entry-list >> text=Edit")
        page.dblclick("#lf-remove")
        page.wait_for_timeout(300)
        assert served.call("lf_list", search="beta")["count"] == 1
        page.click("#lf-remove")
        page.wait_for_selector("#database .count:text('Nothing here matches')")


def test_a_file_of_options_is_dropped_with_the_files_and_a_far_load_is_questioned(served, browser, tmp_path):
    rows = "".join(f"2e9,{1000 * x},{x + 20},{3 * x - 10}\n" for x in range(-30, -15))
    (tmp_path / "odd.csv").write_text("F,A,B,C\n" + rows)
    (tmp_path / "lab.toml").write_text("scale.A = 0.001\ncolumns = {frequency = 1, input = 2, output = 3, im3 = 4}\n")
    with opened(browser, served, "runs") as page:
        page.set_input_files("#drop input", [tmp_path / "odd.csv", tmp_path / "lab.toml"])
        page.wait_for_selector(f"{PREVIEWED}:has-text('35.0')")
        page.fill(field("#upload", "dut"), "odd")
        page.fill(field("#upload", "psat"), "25 dBm")
        page.click("#save-import")
        page.click("#run-list tr:has(td:text-is('odd')) >> button")
        page.fill(field("#device", "frequency"), "12")
        page.wait_for_selector("#advice :text('the run was measured at 2 GHz')")


def test_the_backoff_is_that_of_the_entry_that_was_chosen_whatever_is_searched_for(served, browser):
    entries = served.call("lf_list")["entries"]
    assert len({each["name"].split(" (no.")[0] for each in entries}) == len(entries)
    with opened(browser, served, "lf") as page:
        search(page, "#entries", "T04UO")
        tab_to(page, "#entry-list tr:has-text(', twta') button")
        page.keyboard.press("Enter")
        for ci_db, words in (
            (20, "sspa"),
            (30, "spacepath"),
        ):  # the published rule: C/I / 2 + 3.9 - LF, and this tube's LF is 5 dB
            page.fill("#advice [name=ci]", str(ci_db))
            page.wait_for_selector(f"#advice .headline:has-text('Back off {ci_db / 2 - 1.1:.1f} dB')")
            search(page, "#entries", words)
        assert "T04UO-A1, twta" in page.inner_text("#advice .result")
        assert "LF 5.00 dB" in page.inner_text("#advice .result")
        is_fit_for_all(page)


def test_a_modulated_signal_and_a_carrier_plan_come_with_their_plots(served, browser):
    with opened(browser, served, "lf") as page:
        page.select_option(field("#device", "source"), "cubic")
        for key, text in {"oip3": "55", "psat": "48"}.items():
            page.fill(field("#device", key), text)
        page.check("[name=load][value=signal]")
        page.fill(field("#signal", "aclr"), "forty")
        page.keyboard.press("Enter")
        assert "forty" in error_at(page, field("#signal", "aclr"))
        page.fill(field("#signal", "aclr"), "40")
        page.fill(field("#signal", "rolloff"), "35")
        page.keyboard.press("Enter")
        assert "between 0 and 1" in error_at(page, field("#signal", "rolloff"))
        page.fill(field("#signal", "rolloff"), "0,35")
        page.keyboard.press("Enter")
        page.wait_for_selector("#signal .result:has-text('ACLR') :is(img, svg)")
        is_fit_for_all(page)
        page.check("[name=load][value=planner]")
        for number in range(3):
            page.fill(field("#planner", f"carriers.{number}.frequency"), str(1931 + number))
            page.fill(field("#planner", f"carriers.{number}.power"), "30")
        page.keyboard.press("Enter")
        assert "band" in error_at(page, field("#planner", "band"))
        page.fill(field("#planner", "band"), "1931-1936")
        page.fill(field("#planner", "avoid"), "1934.5-1937")
        page.fill(field("#planner", "raster"), "1")
        page.keyboard.press("Enter")
        page.wait_for_selector("#planner .result :is(img, svg)")
        is_fit_for_all(page)
        with page.expect_download() as plan:
            page.click("text=Save the new plan as CSV")
        rows = plan.value.path().read_text("utf-8-sig").splitlines()[1:]
    found_mhz = sorted(float(row.split(",")[0]) for row in rows)
    assert found_mhz in ([1931, 1932, 1934], [1931, 1933, 1934])  # the only rulers of three marks in what is left


def test_an_answer_outlives_the_wait_after_typing_the_device_and_goes_as_soon_as_that_changes(served, browser):
    with opened(browser, served, "lf") as page:
        page.select_option(field("#device", "source"), "cubic")
        page.check("[name=load][value=signal]")
        page.clock.install()
        page.clock.pause_at(time.time() + 60)
        page.fill(field("#device", "oip3"), "55")
        page.fill(field("#signal", "aclr"), "forty")
        page.keyboard.press("Enter")
        assert "forty" in error_at(page, field("#signal", "aclr"))
        page.clock.run_for(1000)
        assert page.locator("#signal [aria-invalid]").count() == 1
        page.fill(field("#device", "oip3"), "56")
        assert page.locator("#signal [aria-invalid]").count() == 0
