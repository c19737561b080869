"""What follows a write: its place in the queue, the groups published again, and the line's new settings."""

import json
import termios
import threading

from tests.support.line import rtu
from tests.support.obedient import ObedientMeter
from tests.support.process import cli

CIRCUTOR = "circutor_line_cvm_d32"
RARELY = {"groups": "live:3600,status:3600,energy:3600"}


def test_a_write_goes_ahead_of_any_polling(site, subscriber):
    running = site(main=(ObedientMeter(CIRCUTOR), {"groups": "all,live:0,harmonics:0", "timeout": 30}))
    line, held, release = running.lines["main"], threading.Event(), threading.Event()
    line.fault = lambda _, reply: [held.set(), release.wait(30) and reply]
    assert held.wait(30)
    under_way = len(line.requests)
    subscriber.publish("meter2mqtt/main/set/tariff", "T2")
    running.send("main", "nothing", "1")  # answered at once, so the command before it has arrived
    release.set()
    running.results("main", 2)
    assert line.requests[under_way].frame == rtu("01 10 59DC 0001 02 0002")


def test_the_affected_groups_follow_the_result(site, subscriber):
    meter = ObedientMeter(CIRCUTOR)
    meter.set_raw("tariff", 1)
    running = site(main=(meter, RARELY))
    mark = subscriber.mark()
    running.send("main", "tariff", "T3")
    assert subscriber.wait_json("meter2mqtt/main/state/status", since=mark)["tariff"] == "T3"
    topics = [it.topic for it in subscriber.on("meter2mqtt/main/#", mark) if not it.topic.endswith("health")]
    assert topics == [f"meter2mqtt/main/{end}" for end in ("set/tariff", "result", "state/status")]


def test_our_own_reset_and_preset_are_believed_at_once_and_book_nothing(site, subscriber):
    saci, ipd = ObedientMeter("saci_tcidl3"), ObedientMeter("ipd3100c")
    for key in ipd.group("energy"):
        ipd.set(key, 4000)
    running = site(saci=(saci, RARELY), ipd=(ipd, RARELY))

    def energy_after(meter, key, payload):
        mark = subscriber.mark()
        assert running.send(meter, key, payload)["ok"]
        return subscriber.wait_json(f"meter2mqtt/{meter}/state/energy", since=mark)

    state = energy_after("saci", "reset_partial_active_energy", "PRESS")
    assert state["active_energy_import_partial"] == 0 < state["reactive_energy_import_partial"]
    ipd.set("active_energy_import", 4000.01)
    for key, payload, reading in (("erase_energy", "ipd", 0), ("active_energy_import", "50000", 50000)):
        state = energy_after("ipd", key, payload)
        assert (state["active_energy_import"], state["continued"]["active_energy_import"]) == (
            reading,
            4000.01,
        )
    events = [(it.json["event_type"], it.json["cause"]) for it in subscriber.on("meter2mqtt/ipd/event")]
    assert events == [("counter_reset", "command"), ("counter_jump", "command")]


def test_a_change_of_wiring_shows_in_live_at_once(site, subscriber):
    running = site(main=(ObedientMeter("ipd3100c"), RARELY))
    mark = subscriber.mark()
    running.send("main", "wiring", "3P3W")
    assert subscriber.wait_json("meter2mqtt/main/state/live", since=mark)["voltage_l1"] is None


def test_get_reads_any_group_now_at_access_read(site, subscriber):
    meter = ObedientMeter("ipd3100c")
    running = site(main=(meter, RARELY | {"access": "read"}))
    meter.set("voltage_l1", 231.5)
    for group in ("live", "demand"):
        result = running.send("main", group, {"id": group}, "get")
        assert (
            result.items()
            >= {"key": group, "id": group, "ok": True, "value": len(meter.group(group))}.items()
        )
        assert subscriber.on(f"meter2mqtt/main/state/{group}")[-1].json.items() >= meter.group(group).items()
    for name in ("cost", "secret", "internal"):
        assert running.send("main", name, "{}", "get")["error"] == "unknown_key"
    assert not running.lines["main"].writes


def test_the_read_back_uses_the_new_baud_rate_and_the_neighbour_keeps_its_own(make_line, bridge, subscriber):
    moved, neighbour = ObedientMeter("saci_tcidl3", 1), ObedientMeter("saci_tcidl3", 2)
    moved.set_raw("baud_rate", 9)
    line = make_line(moved, neighbour, kind="pty")

    def only_at_its_own_rate(request, reply):
        rate = termios.B19200 if request.unit == 1 and moved.words[3, 0x100C] == 7 else termios.B115200
        return [reply] if request.is_write or line.speed == rate else []

    line.fault = only_at_its_own_rate
    bridge(
        {"meters": {f"m{it.address}": line.settings(it, access="full", interval=0.1) for it in line.meters}}
    )
    subscriber.wait("meter2mqtt/m2/state/energy")
    subscriber.publish("meter2mqtt/m1/set/baud_rate", "19200")
    result = subscriber.wait_json("meter2mqtt/m1/result")
    assert result["value"] == "19200"
    assert result["detail"].startswith("Now set `baud: 19200`")
    for name in ("m1", "m2", "m1"):
        subscriber.wait(f"meter2mqtt/{name}/state/live", since=subscriber.mark())
    assert {message.payload for message in subscriber.on("meter2mqtt/+/status")} == {"online"}


def test_a_new_baud_rate_behind_a_gateway_says_to_change_the_gateway(site):
    meter = ObedientMeter("ipd3100c")
    running = site(main=meter)
    meter.on_write = lambda _: setattr(meter, "dead", True)
    result = running.send("main", "baud_rate", "19200")
    assert (result["ok"], result["value"]) == (True, None)
    assert "set the gateway to 19200 baud 8N1" in result["detail"]


def test_set_on_the_command_line(make_line):
    meter = ObedientMeter(CIRCUTOR)
    line = make_line(meter, kind="pty")
    env = {f"METER2MQTT_METERS__MAIN__{key.upper()}": value for key, value in line.settings().items()}
    refused = cli("set", "main", "tariff", "T2", env=env)
    assert refused.returncode == 2
    assert "METER2MQTT_METERS__MAIN__ACCESS=operate" in refused.stderr
    assert not line.requests

    env["METER2MQTT_METERS__MAIN__ACCESS"] = "operate"
    done = cli("set", "main", "tariff", "2", env=env)
    assert (done.returncode, done.stdout) == (0, "tariff: T2\n")
    assert "set tariff to T2, from the command line: ok" in done.stderr
    assert [request.frame for request in line.writes] == [rtu("01 10 59DC 0001 02 0002")]

    meter.dead, line.fault = True, lambda request, _: [request.frame]
    failed = cli("set", "main", "reset_extremes", "PRESS", "--json", env=env)
    assert (failed.returncode, json.loads(failed.stdout)["error"]) == (1, "offline")
    assert "echo" in json.loads(failed.stdout)["detail"]
    assert len(line.writes) == 1
