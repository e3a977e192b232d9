"""Measure, in headless Chromium."""

import sys
import tomllib

import pytest

from tests.benches import PIM, TWO_TONE, bench, pim_bench, write
from tests.lab_campaigns import press_ctrl_c, start
from tests.served import (
    AT_ONCE,
    NAME,
    agree,
    as_a_person,
    as_a_scanner,
    choose,
    error_at,
    field,
    is_fit_for_all,
    lab,
    newest,
    opened,
    serving,
    status_of,
    tab_to,
    traces,
    turn_to,
    until,
)

pytestmark = pytest.mark.campaign
FORM, START, PLANNED = "#measure", "#measure button.main", "#measure .plan:not([aria-busy])"
LONG = TWO_TONE | {"frequency": {"start": 1e9, "stop": 2e9, "points": 200}}
NOTE_A_LIVE_POINT = """() => {
    const live = "body:has(#rf[data-rf=on]) #measure .live[data-drawn] .scatterlayer .point";
    window.wasLive = false;
    const look = () => { window.wasLive ||= Boolean(document.querySelector(live)); };
    new MutationObserver(look).observe(document.body, {subtree: true, childList: true, attributes: true});
}"""


def test_a_sweep_is_plotted_as_it_goes_and_users_text_stays_text(served, browser):
    write(served.folder / "procedures" / "short.toml", TWO_TONE)
    with lab(served, "cubic", bench()), opened(browser, served, "measure") as page:
        choose(page, FORM, "cubic", "short", two_tone__stop="-2", dut=NAME)
        assert "peak at 4.0 dBm" in page.inner_text("#measure .plan")
        page.evaluate(NOTE_A_LIVE_POINT)
        page.click(START)
        page.wait_for_selector("#measure .outcome:visible")
        assert page.evaluate("wasLive")
        until(lambda: max(traces(page, "#measure .live .chart").get("IM3 lower", {"x": [-9]})["x"]) > -2.1)
        trace = traces(page, "#measure .live .chart")["IM3 lower"]
        assert trace["y"] == pytest.approx([3 * (x + 20) - 2 * 35 for x in trace["x"]], abs=0.5)
        assert (page.inner_text("#rf"), NAME in page.inner_text("#measure .about")) == ("RF off", True)
        assert "OIP3" in page.inner_text("#measure .result")
        is_fit_for_all(page)
        with page.expect_popup() as report:
            page.click("text=Open the report")
        report.value.wait_for_load_state()
        assert NAME in report.value.inner_text("body")
        turn_to(page, "runs")
        page.fill("#past [name=search]", "müller")
        page.wait_for_selector("#run-list[data-search=müller] td")
        assert NAME in page.inner_text("#run-list")
        assert page.locator("main img").count() == 0


def test_a_range_and_a_limit_by_keyboard_alone_then_saved_as_a_procedure(served, browser):
    write(served.folder / "configs" / "quick.toml", bench(simulator=AT_ONCE))
    path = write(served.folder / "procedures" / "plain.toml", TWO_TONE)
    path.write_text("# Ask before you change this.\n" + path.read_text())
    with opened(browser, served, "measure") as page:
        page.wait_for_selector(f"{PLANNED} > *")
        started = []
        page.on("request", lambda asked: "/api/start" in asked.url and started.append(asked))
        tab_to(page, field(FORM, "serial"))
        for scanned in ("0041\t\n", "0042\n"):  # each scan replaces the last, and starts nothing
            as_a_scanner(page, scanned)
        tab_to(page, field(FORM, "bench"))
        before = page.input_value(field(FORM, "bench"))
        as_a_scanner(page, "sim-pim\t")
        page.wait_for_selector("#notice:has-text('the list was left as it was')")
        assert page.input_value(field(FORM, "bench")) == before
        page.wait_for_timeout(1100)  # a list forgets what was typed into it after a second
        typed = {"bench": "quick", "procedure": "plain", "frequency:kind": "A"}
        for key, text in (typed | {"frequency.start": "1", "frequency.stop": "2", "frequency.points": "3"}).items():
            tab_to(page, field(FORM, key))
            as_a_person(page, text)
            page.wait_for_selector(PLANNED)
        assert started == []
        tab_to(page, "#measure button:text('Add a limit')")
        page.keyboard.press("Enter")
        as_a_person(page, "OIP3\t33")
        tab_to(page, START)
        as_a_scanner(page, "017\n")
        page.wait_for_selector("#notice:has-text('nothing was started')")  # nor does a scan that falls on the button
        page.wait_for_timeout(400)
        page.keyboard.press("Enter")
        page.wait_for_selector("#measure .word[data-verdict=PASS]")
        assert page.locator("#measure .word").bounding_box()["y"] < 200
        until(lambda: len(next(iter(traces(page, "#measure .figures-live .chart").values()))["x"]) == 3)
        figure, limit, worst = traces(page, "#measure .figures-live .chart").values()
        assert (figure["x"], figure["y"]) == ([1000, 1500, 2000], pytest.approx([35] * 3, abs=0.3))
        assert (set(limit["y"]), worst["y"]) == ({33}, [min(figure["y"])])
        assert "serial 0042: plain on quick (simulated), 20" in page.inner_text("#measure .about")
        is_fit_for_all(page)
        assert not page.is_visible(".earlier-run")
        page.fill(field(FORM, "serial"), "0043")
        assert page.is_visible(".earlier-run")  # an old PASS does not stand beside a new serial
        page.click("#saving summary")
        page.fill(field(FORM, "save_as"), "amplifier")
        page.click("#save-procedure")
        assert "shipped" in error_at(page, field(FORM, "save_as"))
        page.fill(field(FORM, "save_as"), "three")
        page.click("#save-procedure")
        page.wait_for_selector("#saving .message:text('procedures/three.toml')")
    text = (served.folder / "procedures" / "three.toml").read_text()
    assert text.startswith("# Ask before you change this.")
    assert tomllib.loads(text)["frequency"] == {"start": "1 GHz", "stop": "2 GHz", "points": 3}


def test_each_slip_marks_its_field_in_the_forms_words_and_nothing_typed_is_lost(served, browser):
    write(served.folder / "procedures" / "short.toml", TWO_TONE)
    with lab(served, "dead", bench()) as simulation, opened(browser, served, "measure") as page:
        simulation.saboteur = lambda name, _: "dead" if name == "analyzer" else None
        choose(page, FORM, "dead", "short", frequency="2.4", dut="LNA")
        assert "2.4 GHz" in page.inner_text("#measure .plan")
        page.click("text=Add a limit")
        page.click("text=Add a condition")
        good = {"spec.0.min": "10", "conditions.0.name": "temperature", "conditions.0.values": "25 C"}
        for key, text in good.items():
            page.fill(field(FORM, key), text)
        slips = [
            ("frequency", "2.4 Hz", "too low"),
            ("frequency", "900,1800", "one frequency or two"),
            ("two_tone.step", "0", "empty sweep"),
            ("spec.0.band", "5-6 GHz", "no frequency lies"),
            ("two_tone.stop", "lots", "lots"),
            ("two_tone.stop", "9", "DUT's input"),
            ("two_tone.start", "5", "start"),
            ("spec.0.min", "ten", "ten"),
            ("spec.0.min", "", "no value"),
            ("spec.0.band", "2 to", "2 to"),
            ("conditions.0.values", "", "value"),
        ]
        for key, text, reason in slips:
            before = page.input_value(field(FORM, key))
            page.fill(field(FORM, key), text)
            page.wait_for_selector(PLANNED)
            assert reason.lower() in error_at(page, "#measure input:is([aria-invalid])").lower(), (key, text)
            marked = page.get_attribute("[aria-invalid]", "name")
            assert marked == key or (marked, text) == ("two_tone.stop", "5")
            assert page.input_value(field(FORM, key)) == text
            page.fill(field(FORM, key), before)
            page.wait_for_selector(PLANNED)
            assert page.locator("#measure form .error:visible").count() == 0
        page.click("#measure [aria-label='condition 1'] >> text=Remove")
        page.click(START)
        page.wait_for_selector("#measure .outcome .error:has-text('analyzer')")
        page.reload()
        assert [page.input_value(field(FORM, key)) for key in ("spec.0.min", "dut")] == ["10", "LNA"]
        page.wait_for_selector("#measure .outcome .error:visible")
        page.select_option(field(FORM, "bench"), "sim-twta")
        assert not page.is_visible("#measure .outcome .error")


def test_a_slip_in_a_shipped_procedure_marks_the_right_row(served, browser):
    slips = [
        ("sim-jumper-1900", "jumper", "steps.2.name", ""),
        ("sim-chamber", "corners", "conditions.0.values", "850 C"),
        ("sim-pim", "tap", "f1", "1.93"),
        ("sim-gain-block", "datasheet", "frequency.start", "1000"),
        ("sim-multicarrier", "play-plan", "plan", "none.csv"),
    ]
    with opened(browser, served, "measure") as page:
        for bench_name, procedure, key, text in slips:
            choose(page, FORM, bench_name, procedure, **{key: text})
            assert "f1" not in error_at(page, field(FORM, key))
            is_fit_for_all(page)


def test_a_stopped_run_resumes_with_its_earlier_points_once_the_dut_is_confirmed(served, browser):
    write(served.folder / "procedures" / "thrice.toml", TWO_TONE | {"frequency": [1e9, 1.5e9, 2e9, 3e9]})
    with lab(served, "cubic", bench()) as simulation, opened(browser, served, "measure") as page:
        choose(page, FORM, "cubic", "thrice", dut="LNA", serial="7")
        page.click(START)
        page.wait_for_selector("#going:is(:has-text('at 1.5 GHz'), :has-text('at 2 GHz'))")
        page.click("#stop")
        page.wait_for_selector("#measure .outcome .error:has-text('Stopped from the page')")
        assert (simulation.world.emissions, page.inner_text("#rf"), status_of(served)) == ({}, "RF off", "interrupted")
        kept = newest(served, "readings.csv").read_text()
        page.reload()
        page.click("#measure >> text=Resume")
        assert "LNA" in page.inner_text("#asked:visible")
        assert not simulation.world.emissions
        agree(page)
        page.wait_for_selector("#measure .result:has-text('3 GHz'):visible")
        until(lambda: {1000, 3000} <= set(next(iter(traces(page, "#measure .figures-live .chart").values()))["x"]))
        assert "Stopped" not in page.inner_text("#measure .run")  # the old message has gone
        assert status_of(served) == "complete"
        assert newest(served, "readings.csv").read_text().startswith(kept)


def test_a_terminals_run_is_shown_and_is_resumed_only_once_it_has_ended_and_after_init(browser, tmp_path):
    command = [sys.executable, "-m", "benchtools"]
    arguments = ["run", "datasheet", "--bench", "sim-gain-block", "--serial", "T-1", "--set", "frequency.points=300"]
    with serving(tmp_path) as own, opened(browser, own, "runs") as page:
        with start([*command, *arguments, "--set", "bench.simulator.paced=true"], tmp_path) as terminal:
            try:
                page.wait_for_selector("#elsewhere:has-text('sim-gain-block (simulated), serial T-1')")
                assert page.inner_text("#rf") == "RF MAY BE ON"
                until(lambda: list(tmp_path.glob("runs/*/readings.csv")))
                name = newest(own, "run.json").parent.name
                assert [each["status"] for each in own.call("runs")["runs"]] == ["going"]
                assert "going" in own.call("resume", name=name)["error"]
                assert "started elsewhere" in own.call("start", bench="sim-gain-block", procedure="auto")["error"]
                with start([*command, "resume", f"runs/{name}"], tmp_path) as second:
                    assert "going" in second.communicate(timeout=60)[1]
            finally:
                press_ctrl_c(terminal)
                terminal.communicate(timeout=60)
        page.wait_for_selector("#elsewhere", state="hidden")
        with start([*command, "init"], tmp_path) as init:
            init.communicate(timeout=60)
        assert (tmp_path / "configs" / "sim-gain-block.toml").exists()
        page.click("#run-list >> text=Resume")
        agree(page)
        page.wait_for_selector("#rf[data-rf=on]")
        page.keyboard.press("Escape")
        page.wait_for_selector("#measure .word[data-verdict=STOPPED]")


def test_a_closed_page_turns_rf_off_unless_the_run_is_unattended(served, browser):
    write(served.folder / "procedures" / "long.toml", LONG)
    with lab(served, "cubic", bench()) as simulation:
        for unattended in (False, True):
            with opened(browser, served, "measure") as page:
                choose(page, FORM, "cubic", "long")
                page.set_checked("[name=unattended]", unattended)
                page.click(START)
                page.wait_for_selector("#rf[data-rf=on]")
            if unattended:
                with pytest.raises(AssertionError):
                    until(lambda: status_of(served) != "running", 3)
                served.call("stop")
            until(lambda: status_of(served) == "interrupted")
            assert not simulation.world.emissions
            assert ("no page had been open" in newest(served, "run.json").read_text()) != unattended
            with opened(browser, served, "measure") as page:
                page.wait_for_selector("#measure >> text=Resume")


def test_a_limit_that_is_added_to_the_file_holds_for_a_form_that_is_already_open(served, browser):
    path = write(served.folder / "procedures" / "edited.toml", TWO_TONE)
    with lab(served, "cubic", bench()) as simulation, opened(browser, served, "measure") as page:
        choose(page, FORM, "cubic", "edited", two_tone__step="4")
        write(path, TWO_TONE | {"dut": {"max_input": -9}})
        page.click(START)
        page.wait_for_selector("#measure form .error:has-text('edited.toml has changed')")
        assert page.input_value("#measure [name='dut.max_input']") == "-9"
        assert page.input_value("#measure [name='two_tone.step']") == "4"
        page.click(START)
        assert "-9.0 dBm" in error_at(page, "#measure input:is([aria-invalid])")
        assert simulation.world.highest_input_dbm < -9


def test_a_refused_question_keeps_the_drive_down(served, browser):
    write(served.folder / "procedures" / "strong.toml", PIM)
    with lab(served, "pim", pim_bench([])) as simulation, opened(browser, served, "measure") as page:
        choose(page, FORM, "pim", "strong")
        page.click(START)
        page.wait_for_selector("#question:focus")
        assert "no longer open" in served.call("answer", number=0, question="", agrees=True)["error"]
        is_fit_for_all(page)
        page.keyboard.press("Escape")
        page.wait_for_selector("#measure .outcome .error:has-text('You did not agree')")
        assert simulation.world.highest_input_dbm < 30


def test_rf_goes_off_when_the_server_is_killed(browser, tmp_path):
    write(tmp_path / "procedures" / "long.toml", LONG)
    with serving(tmp_path) as own, lab(own, "cubic", bench()) as simulation, opened(browser, own, "measure") as page:
        choose(page, FORM, "cubic", "long")
        page.click(START)
        page.wait_for_selector("#rf[data-rf=on]")
        own.process.kill()
        page.wait_for_selector("#rf[data-rf=lost]")
        until(lambda: status_of(own) == "interrupted")
        assert not simulation.world.emissions
