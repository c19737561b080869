"""Tariff schedules, against registers laid out from the manual."""

import json
import re
import shlex
import signal
from datetime import date

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from tests.memory.ipd import Ipd
from tests.support.process import cli
from tests.support.requirements import ROOT

SCHEDULE = {
    "profiles": {"1": {"00:00": "T3", "08:00": "T2", "18:15": "T1"}, "2": {"00:00": "T3"}},
    "seasons": {"01-01": [1, 2, 2], "06-01": [2, 2, 2]},
    "alternate_days": {"2027-03-26": 2, "*-12-25": 2, "*-*-01": 1},
}
QUARTERS = [f"{hour:02}:{minute:02}" for hour in range(24) for minute in (0, 15, 30, 45)]
DAYS = [date.fromordinal(date(2000, 1, 1).toordinal() + n) for n in range(366)]
LARGEST = {
    "profiles": {str(n): dict.fromkeys(QUARTERS[:: n // 3 + 1][:12], "T4") for n in range(1, 21)},
    "seasons": {f"{month:02}-01": [20, month, 1] for month in range(1, 13)},
    "alternate_days": {f"*-{day:%m-%d}": 20 for day in DAYS[:90]},
}


def documented(language):
    return re.search(f"```{language}\n(.*?)```", (ROOT / "docs/meters/ipd3100c.md").read_text("utf-8"), re.S)[
        1
    ]


@st.composite
def schedules(draw):
    def timeline(starts, values):
        later = draw(st.sets(st.sampled_from(starts[1:]), max_size=11))
        return {start: draw(values) for start in (starts[0], *sorted(later))}

    numbers = sorted(draw(st.sets(st.integers(1, 20), min_size=1)))
    named = st.sampled_from(numbers)
    forms = st.sampled_from(["%Y-%m-%d", "*-%m-%d", "*-*-%d", "%Y-*-%d"])
    days = st.builds(format, st.dates(date(2000, 1, 1), date(2037, 12, 31)), forms)
    return {
        "profiles": {str(n): timeline(QUARTERS, st.sampled_from(["T1", "T2", "T3", "T4"])) for n in numbers},
        "seasons": timeline([f"{day:%m-%d}" for day in DAYS], st.lists(named, min_size=3, max_size=3)),
        "alternate_days": draw(st.dictionaries(days, named, max_size=90)),
    }


def test_any_valid_schedule_reads_back_over_any_other(direct):
    main = direct(Ipd())

    @settings(
        max_examples=30,
        suppress_health_check=list(HealthCheck),
    )
    @given(schedules())
    @example(LARGEST)
    @example(SCHEDULE | {"profiles": SCHEDULE["profiles"] | {"9": {"00:00": "T1"}}})
    def check(schedule):
        assert main.send("set", "tou_2", schedule)["value"] == schedule
        assert main.send("get", "tou_2", {})["value"] == schedule

    check()
    assert all(8100 <= it.address <= 8970 - it.count for it in main.line.writes)


def test_the_registers_are_the_manuals_and_only_differences_are_written(direct):
    meter = Ipd()
    main = direct(meter)
    assert main.send("set", "tou_1", SCHEDULE)["ok"]
    assert meter.hex(7100, 9) == "0101 0000 0001 0001 0601 0001 0001 0001 ffff"
    assert meter.hex(7200, 7) == "0000 0002 0800 0001 120f 0000 ffff"
    assert meter.hex(7224, 3) == "0000 0002 ffff"
    assert meter.hex(7700, 11) == "001b 031a 0001 00ff 0c19 0001 00ff ff01 0000 ffff ffff"
    main.line.requests.clear()
    assert main.send("set", "tou_1", {"value": SCHEDULE, "id": 1})["ok"]
    assert main.send("set", "tou_1", SCHEDULE | {"seasons": {"01-01": [1, 2, 2], "06-02": [2, 2, 2]}})["ok"]
    assert [(it.address, it.data.hex()) for it in main.line.writes] == [(7104, "0602")]


MISTAKES = [
    ({"profiles": None}, "profiles:"),
    ({"profiles": {}}, "profiles:"),
    ({"profiles": {"21": {"00:00": "T1"}}}, "profiles['21']"),
    ({"profiles": {"01": {"00:00": "T1"}}}, "profiles['01']"),
    ({"profiles": {"1": dict.fromkeys(QUARTERS[:13], "T1")}}, "1 to 12 entries, and has 13"),
    ({"profiles": {"1": {"01:00": "T1"}}}, "profiles['1']['01:00']: the first"),
    ({"profiles": {"1": {"00:00": "T1", "08:10": "T2"}}}, "['08:10']"),
    ({"profiles": {"1": {"00:00": "T1", "24:00": "T2"}}}, "['24:00']"),
    ({"profiles": {"1": {"00:00": "T1", "09:00": "T2", "08:00": "T1"}}}, "['08:00']: must be later"),
    ({"profiles": {"1": {"00:00": "T5"}}}, "['00:00']: the tariff"),
    ({"seasons": {"02-01": [1, 1, 1]}}, "seasons['02-01']: the first"),
    ({"seasons": {"01-01": [1, 1, 1], "04-31": [1, 1, 1]}}, "seasons['04-31']"),
    ({"seasons": {"01-01": [1] * 3, "06-01": [1] * 3, "05-01": [1] * 3}}, "['05-01']: must be later"),
    ({"seasons": {f"01-{day:02}": [1] * 3 for day in range(1, 14)}}, "has 13"),
    ({"seasons": {"01-01": [1, 1]}}, "each of the 3"),
    ({"seasons": {"01-01": [1, 3, 1]}}, "seasons['01-01'], day type 2"),
    ({"seasons": {"01-01": [1, True, 1]}}, "day type 2"),
    ({"alternate_days": {"2027-02-29": 1}}, "alternate_days['2027-02-29']"),
    ({"alternate_days": {"2038-01-01": 1}}, "['2038-01-01']"),
    ({"alternate_days": {"*-*-*": 1}}, "['*-*-*']"),
    ({"alternate_days": {"*-01-01": 7}}, "must name a profile"),
    ({"alternate_days": {f"*-{day:%m-%d}": 1 for day in DAYS[:91]}}, "has 91"),
    ({"holidays": {}}, "'holidays'"),
]


@pytest.mark.parametrize(("change", "place"), MISTAKES, ids=[place for _, place in MISTAKES])
def test_a_mistake_is_named_and_nothing_is_sent(direct, change, place):
    main = direct(Ipd())
    result = main.send("set", "tou_1", SCHEDULE | change)
    assert result["error"] == "bad_value"
    assert place in result["detail"]
    assert main.line.requests == []


def test_it_takes_configure_to_write_and_nothing_to_read(direct):
    main = direct(Ipd(), access="operate")
    assert "needs access configure" in main.send("set", "tou_1", SCHEDULE)["detail"]
    assert direct(Ipd(), access="read").send("get", "tou_1", {})["value"]["seasons"] == {"01-01": [1, 1, 1]}
    assert main.line.requests == []


def test_a_failure_midway_is_told_and_sending_again_mends_it(direct):
    meter = Ipd()
    main = direct(meter, timeout=1)

    def die_at_the_second(request):
        meter.store(request)
        meter.dead = len(main.line.writes) == 2

    meter.on_write = die_at_the_second
    result = main.send("set", "tou_1", SCHEDULE)
    assert result["error"] == "unconfirmed"
    assert "partly written" in result["detail"]
    assert len({it.frame for it in main.line.writes}) == len(main.line.writes)
    meter.dead, meter.on_write = False, lambda request: None
    assert main.send("set", "tou_1", SCHEDULE)["error"] == "mismatch"
    meter.on_write = lambda request: 3
    assert "tou_1 is unchanged" in main.send("set", "tou_1", SCHEDULE)["detail"]
    meter.on_write = None
    assert main.send("set", "tou_1", SCHEDULE)["value"] == SCHEDULE


def test_polls_go_on_during_a_write_and_the_next_command_waits(site):
    running = site(main=(Ipd(), {"groups": "default,live:0"}))
    running.subscriber.publish("meter2mqtt/main/set/tou_2", LARGEST)
    running.subscriber.publish("meter2mqtt/main/set/reset_extremes", "PRESS")
    assert [(it["key"], it["ok"]) for it in running.results("main", 2)] == [
        ("tou_2", True),
        ("reset_extremes", True),
    ]
    addresses = [it.address for it in running.lines["main"].requests if it.is_write or it.address == 0]
    first, last = addresses.index(8201), addresses.index(9605)
    assert addresses[first:last].count(0) >= 20
    assert set(addresses[last + 1 :]) <= {0}


def test_reading_one_holds_up_no_command(site):
    running = site(main=Ipd())
    running.lines["main"].fault = lambda request, reply: [0.1 * (request.address > 8000), reply]
    running.subscriber.publish("meter2mqtt/main/get/tou_2", {})
    running.subscriber.publish("meter2mqtt/main/set/reset_extremes", "PRESS")
    assert [it["key"] for it in running.results("main", 2)] == ["reset_extremes", "tou_2"]


def test_ctrl_c_midway_says_that_it_is_partly_written(direct):
    meter = Ipd()
    main = direct(meter, timeout=5)

    def interrupt(request):
        meter.dead = True
        process.send_signal(signal.SIGINT)

    meter.on_write = interrupt
    process = main.spawn("set", "main", "tou_1", json.dumps(SCHEDULE))
    assert "tou_1 may be partly written" in process.communicate(timeout=30)[1]
    assert process.returncode == 130


def test_the_documented_tariff_is_set_as_documented_and_what_get_prints_can_be_set(direct, tmp_path):
    meter = Ipd()
    meter.put(3, 7005, bytes(2))
    meter.put(3, 7009, bytes(14))
    meter.on_write = lambda it: meter.put(3, 7005, b"\0\1") if it.address == 7008 else meter.store(it)
    main = direct(meter)

    def run(*words):
        return cli(*words, "--config", main.file, cwd=tmp_path)

    (tmp_path / "2.0td.yaml").write_text(documented("yaml"), "utf-8")
    for line in documented("sh").splitlines():
        assert run(*shlex.split(line, comments=True)[1:]).returncode == 0
    assert meter.hex(8200, 13) == "0000 0002 0800 0001 0a00 0000 0e00 0001 1200 0000 1600 0001 ffff"
    assert meter.hex(7009, 7) == "0001 0000 0000 0000 0000 0000 0001"
    assert meter.hex(7005, 1) == "0001"

    (tmp_path / "copy.yaml").write_text(run("get", "main", "tou_2").stdout)
    written = json.loads(run("set", "main", "tou_1", "@copy.yaml", "--json").stdout)["value"]
    assert json.loads(run("get", "main", "tou_2", "--json").stdout) == written
    assert run("set", "main", "tou_2", "@none.yaml").returncode == 2
