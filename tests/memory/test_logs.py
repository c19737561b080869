"""The three logs, against registers laid out from the manual."""

import contextlib
import csv
import json
import os
import signal
import struct
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from bridge.commands.results import CommandError
from bridge.memory.download import zoned
from devices.ipd3100c.recorder import PARAMETERS
from tests.memory.ipd import Ipd, iso, stamp
from tests.support.line import FakeMeter
from tests.support.process import cli
from tests.support.wait import wait_for


def numbers(records):
    """Each record's number, once its time and its values agree on it."""
    found = [round(100 * record["active_energy_import"]) for record in records]
    assert [record["time"] for record in records] == list(map(iso, found))
    assert [record["active_power_demand"] for record in records] == [number + 0.5 for number in found]
    return found


def pages(main):
    return [int.from_bytes(request.data) for request in main.line.writes]


@pytest.mark.parametrize(
    ("count", "wanted"),
    [
        (0, []),
        (7, range(1, 8)),
        (40, range(1, 41)),
        (41, range(2, 42)),
        (80, range(41, 81)),
        (97, range(58, 98)),
    ],
    ids=["empty", "partly filled", "full", "just wrapped", "twice round", "wrapped"],
)
def test_the_recorder_comes_oldest_first(direct, count, wanted):
    main = direct(Ipd(count, depth=40), access="read")
    assert numbers(main.records("recorder_log")) == list(wanted)
    assert main.notes == []
    assert {request.address for request in main.line.writes} <= {20000}


def test_since_is_found_by_bisection_and_limit_keeps_the_newest(direct):
    main = direct(Ipd(30000))
    assert numbers(main.records("recorder_log", since=iso(29998))) == [29998, 29999, 30000]
    assert len(pages(main)) <= 15 + 1 + 3
    assert numbers(main.records("recorder_log", since=iso(5), limit=2)) == [29999, 30000]
    assert numbers(main.records("recorder_log", since=iso(30000), limit=9)) == [30000]
    assert main.records("recorder_log", since=iso(30001)) == []


@pytest.mark.parametrize(("at_page", "gained", "first"), [(20, 1, 6), (6, 1, 7), (6, 9, 15)])
def test_a_record_gained_meanwhile_never_passes_for_an_old_one(direct, at_page, gained, first):
    meter = Ipd(45, depth=40)
    meter.on_page = lambda number: number == at_page and meter.record_up_to(45 + gained)
    main = direct(meter)
    assert numbers(main.records("recorder_log")) == list(range(first, 46))
    assert [note.rpartition(": ")[2] for note in main.notes] == [str(first - 6)] * (first > 6)


def test_an_erase_meanwhile_ends_the_download(direct):
    meter = Ipd(40)
    meter.on_page = lambda number: number == 10 and meter.record_up_to(0)
    with pytest.raises(CommandError, match=r"after 7 of 40 records.*erased"):
        direct(meter).records("recorder_log")


def test_the_hour_that_happens_twice(direct):
    meter = Ipd(12)
    meter.time_of = lambda n: datetime(2026, 10, 25, 1) + timedelta(minutes=20 * n - 60 * (n >= 6))
    main = direct(meter, timezone="Europe/Madrid")
    times = [record["time"][11:] for record in main.records("recorder_log", since="2026-10-25T02:30+02:00")]
    assert times[:4] == ["02:40:00+02:00", "02:00:00+01:00", "02:20:00+01:00", "02:40:00+01:00"]
    assert main.records("recorder_log", since="2026-10-25T02:10+01:00")[0]["time"][11:] == "02:20:00+01:00"


@pytest.mark.parametrize(
    ("now", "offset"), [("00:30:05", "+0200"), ("01:00:00", "+0200"), ("01:30:05", "+0100")]
)
def test_a_new_event_in_that_hour_has_the_offset_in_force(now, offset):
    now = datetime.fromisoformat(f"2026-10-25T{now}Z").timestamp()
    assert f"{zoned({'time': datetime(2026, 10, 25, 2, 30)}, ZoneInfo('Europe/Madrid'), now):%z}" == offset


def test_a_download_outlasts_lost_replies(direct):
    main = direct(Ipd(45, depth=40), timeout=0.3)
    main.line.fault = lambda request, reply: [reply if len(main.line.requests) % 13 else None]
    assert numbers(main.records("recorder_log")) == list(range(6, 46))


def test_every_parameter_of_appendix_a_decodes(direct):
    ids = [*range(1, 40), *range(100, 235), *range(300, 416), *range(600, 624)]
    assert list(PARAMETERS) == ids
    found = {}
    for start in range(0, len(ids), 16):
        (record,) = direct(Ipd(1, parameters=ids[start : start + 16])).records("recorder_log")
        found |= zip(ids[start : start + 16], list(record.items())[1:], strict=True)
    assert len({key for key, value in found.values() if value is not None}) == len(ids)
    samples = {
        4: ("voltage_ln_avg", 1.5),
        13: ("current_n", 1.5),
        17: ("active_power", 1.5),
        30: ("frequency", 1.5),
        39: ("displacement_power_factor_l3", 1.5),
        108: ("apparent_energy", 0.01),
        111: ("pulse_count_3", 1),
        112: ("reactive_energy_q1", 0.01),
        135: ("apparent_energy_t4", 0.01),
        138: ("active_energy_net_l1", 0.01),
        189: ("reactive_energy_import_l2_t2", 0.01),
        234: ("apparent_energy_l3_t4", 0.01),
        309: ("current_k_factor_l1", 1.5),
        316: ("current_unbalance", 150),
        325: ("voltage_thd_even_l3", 150),
        415: ("parameter_415", 150),
        606: ("current_demand_l1_max", 1.5),
        616: ("reactive_power_demand_t2_max", 1.5),
        623: ("apparent_power_demand_t4_max", 1.5),
    }
    assert {number: found[number] for number in samples} == samples


def test_counters_in_another_format_are_null_or_doubted(direct):
    meter = Ipd(500)
    meter.set("active_energy_import", 50)
    main = direct(meter)
    main.records("recorder_log", limit=1)
    assert "active_energy_import 5, and its counter shows 50" in main.notes[0]
    meter.parameters = [1] * 14  # floats where the setup says counters
    assert main.records("recorder_log", limit=1)[0]["active_energy_import"] is None


def test_corrections_wiring_and_a_short_max_read_apply(direct):
    meter = Ipd(3, parameters=(100, 17, 1, 5))
    meter.set_raw("wiring", 4)
    meter.max_read = 9
    (record,) = direct(meter, reversed=True, ct_ratio=10, max_read=9).records("recorder_log", limit=1)
    values = {"active_energy_export": 0.3, "active_power": -35, "voltage_l1": None, "voltage_l1_l2": 3.5}
    assert record == {"time": iso(3), **values}


def test_the_monthly_log(direct):
    meter = Ipd()
    for page, time in enumerate(
        (datetime(2016, 10, 9, 8, 7, 6), datetime(2016, 10, 1), datetime(2016, 9, 1))
    ):
        meter.months[page] = stamp(time)[:6] + struct.pack(">33i", 1000 + page, 2, -3, *range(4, 34))
    main = direct(meter, access="read")
    records = main.records("monthly_log")
    assert [(it["time"][:19], it["active_energy_import"]) for it in records] == [
        ("2016-09-01T00:00:00", 10.02),
        ("2016-10-01T00:00:00", 10.01),
        ("2016-10-09T08:07:06", 10.0),
    ]
    keys = (
        "active_energy_net",
        "apparent_energy",
        "reactive_energy_q4",
        "active_energy_export_t2",
        "apparent_energy_t4",
    )
    assert [records[0][key] for key in keys] == [-0.03, 0.09, 0.13, 0.2, 0.33]
    assert (
        main.records("monthly_log", since="2016-10-01") == main.records("monthly_log", limit=2) == records[1:]
    )


def test_a_page_that_was_not_selected_is_never_taken(direct):
    meter = Ipd(5)
    meter.on_write = lambda request: None
    with pytest.raises(CommandError, match="another page"):
        direct(meter).records("recorder_log")


def test_a_slow_broker_slows_the_download_and_commands_go_first(site, broker):
    meter = Ipd(400)
    running = site(main=(meter, {"groups": "default,live:0.2"}))
    line, subscriber = running.lines["main"], running.subscriber
    subscriber.publish("meter2mqtt/main/get/recorder_log", {"id": 1})
    assert running.send("main", "reset_extremes", "PRESS")["key"] == "reset_extremes"
    broker.pause()
    wait_for(lambda: [request.address for request in line.requests[-50:]].count(0) >= 10)
    assert len(line.writes) < 400
    broker.resume()
    assert subscriber.wait_json("meter2mqtt/main/result", lambda it: it["id"] == 1)["value"] == 400
    *records, last = [it for it in subscriber.messages if it.topic.endswith(("/recorder_log", "/result"))]
    assert last.topic.endswith("result")
    assert numbers([it.json for it in records if "/log/" in it.topic]) == list(range(1, 401))


def test_a_download_that_breaks_off_says_how_far_it_got(site):
    meter = Ipd(40)
    meter.on_page = lambda number: setattr(meter, "dead", number == 20)
    running = site(main=meter, plain=FakeMeter("saci_tcidl3"))
    for payload in ({"since": "yesterday"}, {"limit": 0}, {"limit": True}, {"limits": 1}, "PRESS"):
        assert running.send("main", "recorder_log", payload, "get")["error"] == "bad_value"
    assert running.send("plain", "recorder_log", {}, "get")["error"] == "unknown_key"
    result = running.send("main", "recorder_log", {}, "get")
    assert (result["error"], result["value"]) == ("offline", 15)
    assert f"after 15 of 40 records, at {iso(15)}" in result["detail"]
    assert len(running.subscriber.on("meter2mqtt/main/log/recorder_log")) == 15


def test_a_stop_answers_the_download(site):
    running = site(main=Ipd(28400))
    running.subscriber.publish("meter2mqtt/main/get/recorder_log", {})
    running.subscriber.wait("meter2mqtt/main/log/recorder_log")
    assert running.bridge.stop() == 0
    (result,) = running.results("main", 1)
    assert "The bridge is stopping" in result["detail"]
    assert result["value"] == len(running.subscriber.on("meter2mqtt/main/log/recorder_log"))


def test_get_prints_json_and_csv(direct):
    main = direct(Ipd(3, parameters=(100, 603)), timezone="Asia/Kolkata")

    def get(*words):
        return cli("get", "main", *words, "--config", main.file)

    assert json.loads(get("recorder_log", "--json").stdout) == main.records("recorder_log")
    assert json.loads(get("event_log", "--json").stdout) == []
    assert list(csv.reader(get("recorder_log", "--csv", "--limit", 1).stdout.splitlines())) == [
        ["time", "utc_offset_hours", "active_energy_import", "active_power_demand"],
        ["2026-01-01 00:30:00", "5.5", "0.03", "3.5"],
    ]
    assert get("recorder_log", "--csv", "--decimal-comma").stdout.endswith("00:30:00;5,5;0,03;3,5\n")
    for words in (["recorder"], ["tou_1", "--csv"], ["recorder_log", "--since", "soon"]):
        assert get(*words).returncode == 2


def test_on_a_terminal_the_records_stay_whole_above_the_bar(direct):
    main, (screen, terminal) = direct(Ipd(3)), os.openpty()
    process, shown = main.spawn("get", "main", "recorder_log", "--csv", output=terminal), b""
    os.close(terminal)
    with contextlib.suppress(OSError), os.fdopen(screen, "rb", buffering=0) as file:
        while piece := file.read(4096):
            shown += piece
    assert process.wait() == 0
    assert b"3/3" in shown
    for line in cli("get", "main", "recorder_log", "--csv", "--config", main.file).stdout.splitlines():
        assert f"{line}\r\n".encode() in shown


def test_ctrl_c_leaves_valid_json_and_says_how_far_it_got(direct):
    meter = Ipd(28400)
    meter.on_page = lambda number: number == 20 and process.send_signal(signal.SIGINT)
    process = direct(meter).spawn("get", "main", "recorder_log", "--json")
    output, errors = process.communicate(timeout=30)
    count = len(records := json.loads(output))
    assert numbers(records) == list(range(1, count + 1))
    assert f"after {count} of 28400 records, at {iso(count)}" in errors
    assert process.returncode == 130


def test_a_profile_that_extends_the_model_keeps_its_logs(direct, tmp_path):
    (tmp_path / "profiles").mkdir()
    (tmp_path / "profiles" / "mine.yaml").write_text("format_version: 1\nextends: ipd3100c\n")
    main = direct(Ipd(3))
    variables = {"METER2MQTT_PROFILES_DIR": tmp_path / "profiles", "METER2MQTT_METERS__MAIN__MODEL": "mine"}
    done = cli("get", "main", "recorder_log", "--json", "--config", main.file, env=variables)
    assert numbers(json.loads(done.stdout)) == [1, 2, 3]
