"""The page in real Chromium, directly and through a stand-in for ingress."""

import csv
import json
import re
import threading
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import pytest
import yaml
from playwright.sync_api import expect, sync_playwright

from bridge.settings import load_settings
from tests.memory.ipd import Ipd
from tests.support.line import FakeMeter
from tests.support.requirements import require
from tests.support.wait import TIMEOUT
from tests.web.ingress import Ingress, addon_environment

NAME = "<b>{{ 1 }}"
OFFLINE_FLAGS = ("quic", "background-networking", "component-update", "sync", "gpu")

expect.set_options(timeout=1000 * TIMEOUT)


def is_on_loopback(url):
    return urlsplit(url.removeprefix("blob:")).hostname == "127.0.0.1"


@pytest.fixture
def tab():
    """A script error, a refused resource, or a request to another host fails the test."""
    chromium, faults = require("chromium"), []
    # For one test only: while Playwright is up, no other event loop can run in this thread.
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{name}" for name in OFFLINE_FLAGS)]
        with closing(playwright.chromium.launch(executable_path=chromium, args=flags)) as browser:
            tab = browser.new_page(locale="en-US")
            tab.on("pageerror", faults.append)
            tab.on("console", lambda it: "Content Security Policy" in it.text and faults.append(it.text))
            tab.on("request", lambda it: is_on_loopback(it.url) or faults.append(it.url))
            tab.on("response", lambda it: it.status == 404 and faults.append(it.url))
            yield tab
    assert faults == []


@pytest.fixture
def open_addon(supervisor, serve, make_line, tab, tmp_path):
    with ExitStack() as cleanup:

        def open_addon(main=None, **more):
            adapter = make_line(FakeMeter("saci_tcidl3"), kind="pty")
            web = serve(main, env=addon_environment(supervisor, tmp_path, adapter.port), **more)
            tab.goto(cleanup.enter_context(closing(Ingress(web))).url)
            cleanup.callback(tab.close)
            return tab.frame_locator("iframe"), adapter

        yield open_addon


def command(page, name):
    return page.locator("form.row", has=page.get_by_text(name, exact=True))


@pytest.mark.parametrize("way", ["directly", "through ingress"])
def test_watching_commanding_and_scanning(way, tab, serve, open_addon, meter, line):
    line.meters.append(FakeMeter("saci_tcidl3", address=2))
    if way == "directly":
        page = tab
        tab.goto(serve({"name": NAME}).url)
    else:
        page, _ = open_addon({"name": NAME})
    for watts, shown in ((1234, "Importing1,234 W"), (-567, "Exporting-567 W")):
        meter.set("active_power", watts)
        expect(page.locator(".power")).to_have_text(shown)
    expect(page.get_by_text("Cannot connect to the broker")).to_be_visible()
    expect(page.get_by_text("Broker connected")).to_be_hidden()
    expect(page.locator(".buses")).to_contain_text(line.port)

    page.get_by_role("link", name=NAME).press("Enter")
    expect(page.locator("h1")).to_have_text(NAME)
    page.get_by_label("Search values").fill("voltage_l1_l2")
    expect(page.locator(".values tr:visible .value")).to_have_text([str(meter.expected["voltage_l1_l2"])])
    expect(page.locator(".values caption:visible")).to_contain_text("meter2mqtt/main/state/live")

    tariff = command(page, "Tariff")
    tariff.get_by_role("combobox").select_option("T2")
    tariff.get_by_role("button").press("Enter")
    expect(tariff.get_by_role("status")).to_have_text("Done. The meter reads T2.")
    expect(page.locator(".headlines")).to_contain_text("TariffT2")

    meter.on_write = lambda _: 4
    reset = command(page, "Reset extremes")
    for answer in ("Cancel", "Reset"):
        reset.get_by_role("button").click()
        expect(page.get_by_role("dialog")).to_contain_text(NAME)
        page.get_by_role("dialog").get_by_role("button", name=answer).click()
        expect(page.get_by_role("dialog")).to_have_count(0)
    expect(reset.get_by_role("status")).to_contain_text("refused: ")

    page.get_by_role("link", name="Scan").click()
    page.get_by_label("Port").select_option(line.port)
    page.get_by_text("Narrow the search").click()
    page.get_by_label("Addresses").fill("1-2")
    page.get_by_role("button", name="Scan").click()
    expect(page.get_by_text("Finished, with 1 new meter")).to_be_visible()
    expect(page.locator("pre")).to_contain_text("saci_tcidl3")
    assert len(line.writes) == 2


def test_with_no_meter_the_add_on_starts_on_a_scan_whose_settings_load(open_addon, tmp_path):
    page, adapter = open_addon(meters={})
    expect(page.locator("h1")).to_have_text("Find your first meter")
    page.get_by_label("Port").select_option(adapter.port)
    page.get_by_role("button", name="Scan").click()
    expect(page.locator(".finds")).to_contain_text("saci_tcidl3")
    page.get_by_role("button", name="Stop").click()
    expect(page.get_by_text("Stopped, with 1 new meter")).to_be_visible()
    options = yaml.safe_load(page.locator("pre").text_content())
    (tmp_path / "options.json").write_text(json.dumps(options))
    (found,) = load_settings(str(tmp_path / "options.json"), environ={}).meters.values()
    assert (options["meters"][0]["id"], str(found.port), adapter.writes) == (found.id, adapter.port, [])


def press_tab_until(tab, target):
    for _ in range(40):
        tab.keyboard.press("Tab")
        if target.evaluate("it => it === document.activeElement"):
            return
    pytest.fail(f"the Tab key never reaches {target}")


def test_by_keyboard_alone_behind_a_password(tab, serve, line):
    web = serve({"access": "full"}, password="pä$s")
    web.wait_value("tariff", "T1")
    tab.goto(web.url.replace("//", "//me:p%C3%A4%24s@"))
    press_tab_until(tab, tab.get_by_role("link", name="Main"))
    tab.keyboard.press("Enter")
    tariff = command(tab, "Tariff")
    press_tab_until(tab, tariff.get_by_role("combobox"))
    for key in ("ArrowDown", "ArrowDown", "Tab", "Enter"):
        tab.keyboard.press(key)
    expect(tariff.get_by_role("status")).to_have_text("Done. The meter reads T2.")

    reset = command(tab, "Reset extremes").get_by_role("button")
    press_tab_until(tab, reset)
    for way_out in ("Escape", "Enter"):  # the dialog opens on Cancel
        tab.keyboard.press("Enter")
        expect(tab.get_by_role("dialog")).to_be_visible()
        tab.keyboard.press(way_out)
        expect(tab.locator("dialog")).to_have_count(0)
        expect(reset).to_be_focused()
    assert len(line.writes) == 1


def test_logs_and_schedules(tab, serve, make_line):
    meter, go_on = Ipd(records=300), threading.Event()
    line = make_line(meter, kind="modbus-tcp")
    web = serve(line.settings(access="configure", timeout=TIMEOUT), timezone="UTC")
    tab.goto(f"{web.url}#meters/main")
    recorder = tab.get_by_role("form", name="Recorder log")

    def saved(download):
        return download.value.suggested_filename, list(csv.DictReader(download.value.path().open()))

    tab.get_by_label("Since this day").fill("2026-01-03")
    with tab.expect_download() as download:
        recorder.get_by_role("button", name="Download").click()
    name, rows = saved(download)
    assert (name, len(rows), rows[0]["time"]) == ("main-recorder_log.csv", 13, "2026-01-03 00:00:00")
    assert rows[0]["active_energy_import"] == "2.88"
    expect(recorder).to_contain_text("Saved 13 records.")

    tab.get_by_label("Since this day").fill("")
    meter.on_page = lambda number: number != 20 or go_on.wait(TIMEOUT)
    recorder.get_by_role("button", name="Download").click()
    expect(recorder).to_contain_text(re.compile(r"Reading… \d\d records"))
    with tab.expect_download() as download:
        recorder.get_by_role("button", name="Stop").click()
    name, rows = saved(download)
    assert name == "main-recorder_log-incomplete.csv" and 10 <= len(rows) < 20
    go_on.set()

    schedule = tab.locator("details", has_text="Time-of-use 1")
    schedule.locator("summary").click()
    expect(schedule.get_by_role("status")).to_have_text("Done.")
    for tariff, outcome in (("T9", "bad_value: "), ("T3", "Done.")):
        wanted = {"profiles": {"1": {"00:00": tariff}}, "seasons": {"01-01": [1, 1, 1]}}
        schedule.get_by_role("textbox").fill(json.dumps(wanted))
        schedule.get_by_role("button", name="Write").click()
        tab.get_by_role("dialog").get_by_role("button", name="Write").click()
        expect(schedule.get_by_role("status")).to_contain_text(outcome)
    assert meter.hex(7200, 2) == "0000 0002"


def test_on_a_phone_it_fits_asks_before_erasing_and_shows_no_old_value(tab, serve, meter, line):
    web = serve({"access": "full", "timeout": 0.3, "name": "W" * 60})
    meter.set("active_power", 1234)
    tab.set_viewport_size({"width": 360, "height": 700})
    tab.goto(f"{web.url}#meters/main")
    tab.get_by_text("Erasing, presets").click()
    tab.get_by_role("button", name=": Erase").first.click()
    erase = tab.get_by_role("dialog").get_by_role("button", name="Erase")
    expect(erase).to_be_disabled()
    tab.keyboard.type("mai\nn\n")
    expect(tab.get_by_text("Done.")).to_be_visible()
    expect(tab.locator("dialog")).to_have_count(0)
    assert len(line.writes) == 1
    assert tab.locator("html").evaluate("it => it.scrollWidth") == 360

    expect(tab.locator(".power b")).to_have_text("1,234 W")
    assert web.bridge.stop() == 0
    expect(tab.get_by_role("alert")).to_be_visible()
    assert set(tab.locator(".power b, .phases td, .value").all_text_contents()) == {"–"}
    web.bridge.start()
    expect(tab.locator(".power b")).to_have_text("1,234 W")
    meter.dead = True
    expect(tab.locator(".card")).to_contain_text("No answer from address 1")
    expect(tab.locator(".power b")).to_have_text("–")
