"""The real process and a real broker. The commands' bytes are the manual's."""

import pytest

from tests.mbus.bus import DIALECTS, Countis, Slave, reply
from tests.support.line import FakeMeter
from tests.support.wait import wait_for

M = "meter2mqtt/main"
# The DIB of the meter's own partial import record, with no data.
RESET_DIBS = {"subunit": "80 80 C0 40", "storage": "80 03", "vife": "00", "private": "00"}


@pytest.fixture
def command(subscriber):
    def command(key, value):
        mark = subscriber.mark()
        subscriber.publish(f"{M}/set/{key}", value)
        result = subscriber.wait_json(f"{M}/result", since=mark)
        return result["value"] if result["ok"] else (result["error"], result["detail"])

    return command


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_value_and_every_command(dialect, make_bus, bridge, subscriber, command):
    bus = make_bus(meter := Countis(dialect), kind="pty")
    settings = bus.settings(baud=4800, groups="all", access="full")
    running = bridge({"timezone": "UTC", "meters": {"main": settings}})

    more = {
        "status": {"clock": "2025-03-09T07:05:01+00:00"},
        "settings": {"bus_address": 0, "secondary_address": "00068526", "baud_rate": "4800"},
    }
    for group in ("live", "status", "energy", "energy_detail", "settings"):
        state = subscriber.wait_json(f"{M}/state/{group}")
        values = {key: it for key, it in state.items() if key not in ("time", "continued", "clock_drift")}
        assert values == meter.expected(group) | more.get(group, {})
    info = subscriber.wait_json(f"{M}/info")
    assert info.items() >= (meter.expected("info") | {"serial_number": "00068526"}).items()
    assert not bus.commands

    commands = [
        ("clock", "2026-12-21T14:45:30+00:00", "2026-12-21T14:45:30+00:00", "51 06 6D 1E 2D 2E 55 3C 34"),
        ("tariff", "3", "T3", "51 02 7C 03 66 69 54 03 00"),
        ("reset_partial_energy", "PRESS", None, f"51 {RESET_DIBS[dialect]} 86 07"),
        ("wiring", "3P3W", "3P3W", "51 02 FD 67 03 00"),
        ("ct_secondary", "1", 1, "51 42 FD 67 01 00"),
        ("ct_primary", "1250", 1250, "51 82 01 FD 67 E2 04"),
        ("secondary_address", "01234567", "01234567", "51 0C 79 67 45 23 01"),
        ("baud_rate", "9600", "9600", "BD"),
        ("restart_communication", "PRESS", None, "50 90"),
        ("bus_address", "250", 250, "51 01 7A FA"),
    ]
    for key, given, shown, _ in commands:
        assert command(key, given) == shown
    assert [(it.control & 0xDF, it.address, it.data.hex(" ").upper()) for it in bus.commands] == [
        (0x53, 0, data) for *_, data in commands
    ]
    subscriber.wait_json(f"{M}/state/energy", lambda it: it["active_energy_import_partial"] == 0)
    subscriber.wait_json(f"{M}/info", lambda it: it["serial_number"] == "01234567")
    assert [it.payload for it in subscriber.on(f"{M}/status")] == ["online"]
    assert [it.json["event_type"] for it in subscriber.on(f"{M}/event")] == ["counter_reset"]
    assert running.stop() == 0


def test_commands_that_fail_and_a_meter_selected_by_its_id(make_bus, bridge, subscriber, command):
    bus = make_bus(meter := Countis("storage"), other := Countis(address=7, meter_id="11111111"))
    main = bus.settings(secondary_address=meter.id, access="full")
    bridge({"meters": {"main": main, "other": bus.settings(other)}})
    subscriber.wait("meter2mqtt/other/state/energy")

    for key, value in [
        *(("secondary_address", it) for it in ("1234567", "1234567F", other.id)),
        *(("bus_address", "7"), ("bus_address", "251"), ("ct_secondary", "2"), ("ct_primary", "32767")),
        ("clock", "1999-01-01T00:00"),
    ]:
        assert command(key, value)[0] == "bad_value"
    error, detail = command("baud_rate", "9600")
    assert error == "not_allowed" and "gateway" in detail
    assert not bus.commands

    meter.obeys = False
    assert command("tariff", "T4")[0] == "mismatch"
    assert command("reset_partial_energy", "PRESS")[0] == "mismatch"
    bus.fault = lambda request, answer: [request.frame] if request.is_command else [answer]
    assert command("tariff", "T4")[0] == "unconfirmed"
    meter.obeys = True
    assert command("tariff", "T4") == "T4"
    assert len(bus.commands) == 4

    assert command("bus_address", "9") == 9
    assert command("secondary_address", "00000042") == "00000042"
    assert "`secondary_address: 00000042`" in subscriber.on(f"{M}/result")[-1].json["detail"]
    subscriber.wait_json(f"{M}/info", lambda it: it["serial_number"] == "00000042")
    assert {request.address for request in bus.commands} == {253}
    assert not subscriber.on(f"{M}/event")


def test_steps_of_1_kwh_are_believed_and_another_id_is_a_replaced_meter(make_bus, bridge, subscriber):
    bus = make_bus(meter := Countis())
    bridge({"meters": {"main": bus.settings(groups="energy:0.1")}})
    key, topic = "active_energy_import", f"{M}/state/energy"
    for _ in range(3):
        meter.raw[key] += 1
        subscriber.wait_json(topic, lambda it: it[key] == meter.raw[key])
    assert None not in [it.json[key] for it in subscriber.on(topic)]

    total, bus.meters = meter.raw[key], [new := Countis(meter_id="22222222")]
    subscriber.wait_json(f"{M}/health", lambda it: "another_meter" in (it["problem"] or ""))
    assert subscriber.wait_json(f"{M}/event")["event_type"] == "meter_replaced"
    assert subscriber.wait_json(topic, lambda it: it[key] == new.raw[key])["continued"][key] == total


def test_modbus_is_polled_while_m_bus_waits_for_a_reply(make_bus, make_line, bridge):
    bus, line = make_bus(Countis()), make_line(FakeMeter("saci_tcidl3"))
    bus.fault = lambda request, answer: [answer[:9]] if request.is_read else [answer]
    bridge({"meters": {"main": bus.settings(timeout=30), "fast": line.settings(interval=0)}})
    wait_for(lambda: len(bus.requests) == 2)
    before = len(line.requests)
    wait_for(lambda: len(line.requests) > before + 100)
    assert len(bus.requests) == 2


def test_a_meter_that_is_never_understood_says_why_and_has_no_state(make_bus, bridge, subscriber):
    bridge({"meters": {"main": make_bus(Slave(reply("AB" * 16, signature="1005"))).settings()}})
    subscriber.wait_json(f"{M}/health", lambda it: "encrypted" in (it["problem"] or ""))
    assert not subscriber.on(f"{M}/state/#")
