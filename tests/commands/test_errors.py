"""Each way that a command can fail, and what reaches the wire."""

import json
import threading

import pytest

from tests.support.line import FakeMeter
from tests.support.obedient import ObedientMeter
from tests.support.wait import wait_for

CIRCUTOR = "circutor_line_cvm_d32"
BAD_INPUT = [
    ("main", "tarif", "T2", "unknown_key", "Did you mean tariff?"),
    ("main", "tariff/extra", "T2", "unknown_key", "no such key"),
    ("nobody", "tariff", "T2", "unknown_key", "no meter"),
    ("ipd", "event_log_pointer", "0", "unknown_key", "no such key"),
    ("main", "voltage_l1", "230", "not_allowed", "read-only"),
    ("ipd", "tariff", "T2", "not_allowed", "read-only"),
    ("main", "tariff", "T5", "bad_value", "tariff must be one of T1, T2, T3, T4"),
    ("main", "tariff", "0", "bad_value", "one of"),
    ("main", "tariff", " ", "bad_value", "one of"),
    ("main", "tariff", '{"value": "T2"', "bad_value", "not valid JSON"),
    ("main", "tariff", '{"value": "T2", "value": "T3"}', "bad_value", "not valid JSON"),
    ("main", "tariff", "[" * 50_000, "bad_value", "not valid JSON"),
    ("main", "tariff", {"valeu": "T2"}, "bad_value", "bare value"),
    ("main", "tariff", {"value": None}, "bad_value", "one value"),
    ("main", "tariff", {"value": ["T2"]}, "bad_value", "one value"),
    ("main", "tariff", '{"value": "T2", "id": NaN}', "bad_value", "id must be"),
    ("main", "tariff", b"T\xff2", "bad_value", "not UTF-8"),
    ("main", "tariff", "T2" + " " * 70_000, "bad_value", "over 64 kB"),
    ("main", "ct_primary", "NaN", "bad_value", "1 to 2000000 (A)"),
    ("main", "ct_primary", '{"value": NaN}', "bad_value", "1 to 2000000"),
    ("main", "ct_primary", '{"value": 1e999}', "bad_value", "1 to 2000000"),
    ("main", "ct_primary", {"value": True}, "bad_value", "1 to 2000000"),
    ("main", "ct_primary", "1e99999999", "bad_value", "1 to 2000000"),
    ("main", "ct_primary", "1,500", "bad_value", "1 to 2000000"),
    ("main", "ct_primary", "0.5", "bad_value", "1 to 2000000"),
    ("main", "demand_period", "1.5", "bad_value", "whole number"),
    ("main", "aggregation_period", "7", "bad_value", "divides 60"),
    ("main", "digital_output_1", "maybe", "bad_value", "ON or OFF"),
    ("main", "digital_output_1_variable", "25", "bad_value", "tables 10 to 13"),
    ("main", "currency", "EUROS", "bad_value", "at most 4"),
    ("main", "currency", "€", "bad_value", "no accents"),
    ("main", "reset_extremes", "ON", "bad_value", "PRESS"),
    ("main", "erase_all", "PRESS", "bad_value", "the meter's id, main"),
    ("main", "erase_all", "ipd", "bad_value", "the meter's id, main"),
    ("main", "clock", "2027-02-30T10:00", "bad_value", "now, or a time"),
    ("main", "clock", "2027-02-03", "bad_value", "now, or a time"),
    ("main", "clock", "0001-01-01T00:00+23:00", "bad_value", "now, or a time"),
    ("main", "clock", "1969-01-01T00:00", "bad_value", "1971"),
    ("ipd", "clock", "2038-01-01T00:00", "bad_value", "2000 to 2037"),
    ("ipd", "tou_switch_time", "2027-01-01T00:30", "bad_value", "whole hour"),
    ("ipd", "extremes_rollover", "124", "bad_value", "hour (0 to 23)"),
    ("ipd", "active_energy_import", "-1", "bad_value", "0 to 9999999.99"),
    ("ipd", "active_energy_import", "1.005", "bad_value", "steps of 0.01"),
    # These are found by reading the meter.
    ("ipd", "pulse_constant", "3200", "bad_value", "takes 1, 10 or 100"),
    ("ipd", "vt_secondary", "1", "bad_value", "at most 10000 times"),
    ("ipd", "digital_input_2_function", "tariff_switch", "bad_value", "input 1"),
    ("main", "digital_output_2", "ON", "not_allowed", "digital_output_2_variable is 34"),
]


def test_bad_input_gets_its_error_and_sends_nothing_now_or_later(site):
    circutor, ipd = ObedientMeter(CIRCUTOR), ObedientMeter("ipd3100c")
    circutor.set_raw("digital_output_2_variable", 34)
    ipd.set_raw("vt_primary", 20000)
    ipd.set_raw("digital_input_1_function", 0)
    running = site(main=circutor, ipd=ipd)
    running.subscriber.publish("meter2mqtt/main/set/tariff", "")
    for meter, key, payload, error, detail in BAD_INPUT:
        result = running.send(meter, key, payload)
        assert (result["key"], result["ok"], result["error"]) == (key, False, error), result
        assert detail in result["detail"], result
    assert running.send("main", "tariff", {"value": "T9", "id": 7})["id"] == 7
    assert running.send("main", "tariff", "T2")["ok"]
    assert [len(line.writes) for line in running.lines.values()] == [1, 0]
    assert len(running.subscriber.on("meter2mqtt/+/result")) == len(BAD_INPUT) + 2
    assert not running.subscriber.retained("meter2mqtt/+/result")


def test_a_retained_command_is_never_run_on_replay(site, subscriber):
    subscriber.publish("meter2mqtt/main/set/reset_partial_energy", {"value": "PRESS", "id": "x"}, retain=True)
    running = site(main=ObedientMeter("saci_tcidl3"))
    running.results("main", 1)
    running.bridge.restart()
    assert [(it["error"], it["id"]) for it in running.results("main", 2)] == [("retained", "x")] * 2
    assert running.send("main", "live", "{}", "get")["ok"]
    assert not running.lines["main"].writes


def test_a_command_for_an_offline_meter_is_not_kept_for_later(site, subscriber):
    meter = ObedientMeter(CIRCUTOR)
    running = site(main=(meter, {"interval": 0.05}))
    meter.dead = True
    subscriber.wait("meter2mqtt/main/status", "offline")
    command = {"value": "T2", "id": 1}
    assert running.send("main", "tariff", command)["error"] == "offline"
    assert running.send("main", "live", "{}", "get")["error"] == "offline"
    mark, meter.dead = subscriber.mark(), False
    subscriber.wait("meter2mqtt/main/state/energy", since=mark)
    assert not running.lines["main"].writes
    assert running.send("main", "tariff", command)["ok"], (
        "nothing was sent the first time, so it is no repeat"
    )


def test_a_flood_is_answered_busy_and_each_command_once(site, subscriber):
    meter, release = ObedientMeter(CIRCUTOR), threading.Event()
    running = site(main=(meter, {"timeout": 30}))
    meter.on_write = lambda request: release.wait(30) and meter.store(request)
    for number in range(100):
        subscriber.publish("meter2mqtt/main/set/tariff", {"value": number % 4 + 1, "id": number})
    assert {result["error"] for result in running.results("main", 67)} == {"busy"}
    release.set()
    results = running.results("main", 100)
    assert sorted(result["id"] for result in results) == list(range(100))
    assert [result["id"] for result in results if result["ok"]] == list(range(33))
    assert len(running.lines["main"].writes) == 33
    assert len(running.bridge.lines("busy")) <= 20


def test_what_the_meter_makes_of_a_write(site):
    """key, payload, what the meter does, and the result."""
    meter = ObedientMeter(CIRCUTOR)
    meter.set_raw("tariff", 1)
    running = site(main=meter)
    line = running.lines["main"]

    def lose(request, reply):
        return [] if request.is_write else [reply]

    def ignore(_):
        return None

    for key, payload, on_write, fault, outcome in [
        ("tariff", "T2", lambda _: 3, None, "refused"),
        ("tariff", "T2", ignore, None, "mismatch"),
        ("clock", "now", ignore, None, "mismatch"),
        ("erase_energy", "main", ignore, None, "mismatch"),
        ("tariff", "T2", ignore, lose, "unconfirmed"),
        ("reset_extremes", "PRESS", None, lose, "unconfirmed"),
        ("password", "1", None, lose, "unconfirmed"),
        ("tariff", "T2", None, lose, "T2"),
        ("erase_energy", "main", None, lose, None),
    ]:
        meter.on_write, line.fault = on_write, fault
        result, frames = running.written("main", key, payload)
        assert (result["value"] if result["ok"] else result["error"], len(frames)) == (outcome, 1), result
    assert len(line.writes) == 9


def test_a_late_acknowledgement_or_a_slow_meter_is_settled_by_reading(site):
    meter = ObedientMeter(CIRCUTOR)
    meter.set_raw("tariff", 1)
    running = site(main=(meter, {"timeout": 0.4}))
    meter.on_write = lambda request: threading.Timer(0.75, meter.store, [request]).start()
    running.lines["main"].fault = lambda request, reply: [0.5 * request.is_write, reply]
    result, frames = running.written("main", "tariff", "T3")
    assert (result.get("value"), len(frames)) == ("T3", 1)


def test_an_echo_never_confirms_a_write(site):
    meter = ObedientMeter(CIRCUTOR)
    running = site(kind="pty", main=(meter, {"groups": "live:3600,status:3600,energy:3600"}))
    line = running.lines["main"]
    line.fault = lambda request, reply: [request.frame, reply]
    assert running.send("main", "live", "{}", "get")["ok"]
    assert running.send("main", "reset_demand", "PRESS")["ok"]

    meter.dead = True
    result, frames = running.written("main", "reset_extremes", "PRESS")
    assert (result["error"], len(frames)) == ("unconfirmed", 1)
    for key, payload in (("tariff", "T2"), ("digital_output_1", "ON"), ("reset_demand", "PRESS")):
        assert running.send("main", key, payload)["error"] == "offline"
    assert len(line.writes) == 2


def test_the_same_command_again_gets_its_first_result(site, subscriber):
    running = site(main=ObedientMeter(CIRCUTOR))
    command = {"value": "PRESS", "id": "a"}
    for _ in range(3):
        subscriber.publish("meter2mqtt/main/set/reset_extremes", command)
    assert all(result["ok"] and result["id"] == "a" for result in running.results("main", 3))
    assert running.send("main", "reset_extremes", command)["ok"]
    assert len(running.lines["main"].writes) == 1
    for key, payload in (
        ("reset_extremes", command | {"id": "b"}),
        ("reset_demand", command),
        *[("reset_demand", "PRESS")] * 2,
    ):
        assert len(running.written("main", key, payload)[1]) == 1


def test_a_password_appears_nowhere(site, subscriber):
    running = site(
        main=(ObedientMeter(CIRCUTOR), {"groups": "all"}), low=(FakeMeter(CIRCUTOR), {"access": "read"})
    )
    for meter, key, payload in [
        ("main", "password", "86421"),
        ("main", "password", "864219"),
        ("main", "pasword", "86421"),
        ("main", "password", '{"value": 86421'),
        ("low", "password", "86421"),
    ]:
        running.send(meter, key, payload)
    running.bridge.wait_log(r"set password to \(hidden\), from MQTT: ok")
    assert running.bridge.stop() == 0
    ours = [message for message in subscriber.messages if "/set/" not in message.topic]
    stored = (running.bridge.data_dir / "state.json").read_text()
    assert "86421" not in json.dumps(ours) + running.bridge.log + stored


def test_an_address_that_a_neighbour_has(make_line, bridge, subscriber):
    line = make_line(ObedientMeter("saci_tcidl3", 1), ObedientMeter("saci_tcidl3", 2))
    bridge({"meters": {f"m{it.address}": line.settings(it, access="full") for it in line.meters}})
    subscriber.wait("meter2mqtt/m1/state/live")
    subscriber.publish("meter2mqtt/m1/set/bus_address", "2")
    assert "m2" in subscriber.wait_json("meter2mqtt/m1/result")["detail"]
    assert not line.writes


@pytest.mark.parametrize("obeys", [True, False])
def test_a_new_address_is_followed_only_if_the_meter_took_it(obeys, site, subscriber):
    meter = ObedientMeter("saci_tcidl3")
    running = site(main=(meter, {"interval": 0.05}))
    meter.on_write = None if obeys else lambda _: None
    result = running.send("main", "bus_address", "9")
    if obeys:
        assert "`address: 9`" in result["detail"]
        assert "METER2MQTT_METERS__MAIN__ADDRESS=9" in result["detail"]
    else:
        assert result["error"] == "mismatch"
    mark = subscriber.mark()
    wait_for(lambda: len(subscriber.on("meter2mqtt/main/state/live", mark)) > 2, what="more polls")
    assert not subscriber.on("meter2mqtt/main/status", mark)


def test_commands_that_wait_at_a_stop_are_answered_and_not_sent(site, subscriber):
    meter, reached = ObedientMeter(CIRCUTOR), threading.Event()
    running = site(main=(meter, {"timeout": 30}))
    meter.on_write = lambda request: reached.set()
    for number in range(10):
        subscriber.publish("meter2mqtt/main/set/backlight_time", {"value": number + 1, "id": number})
    running.send("main", "nothing", "1")
    assert reached.wait(30)
    assert running.bridge.stop() == 0
    results = [result for result in running.results("main", 11) if result["key"] != "nothing"]
    assert sum(result["error"] != "offline" for result in results) == len(running.lines["main"].writes) < 10


@pytest.mark.parametrize("correction", [{"reversed": True}, {"ct_ratio": 20}])
def test_a_corrected_counter_cannot_be_preset(site, correction):
    running = site(main=(FakeMeter("ipd3100c"), correction))
    result, frames = running.written("main", "active_energy_import", "5")
    assert (result["error"], frames) == ("not_allowed", [])
    assert "Remove them" in result["detail"]
