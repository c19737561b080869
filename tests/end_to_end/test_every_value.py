"""The main job: the real process, a real broker, and registers filled from the tables."""

import json

import pytest

from tests.support.line import FakeMeter
from tests.support.process import cli
from tests.support.tables import MODBUS_MODELS
from tests.support.wait import TIMEOUT

IDS = dict(zip(("saci", "circutor", "ipd"), MODBUS_MODELS, strict=True))


def three_meters():
    return {name: FakeMeter(model, address) for address, (name, model) in enumerate(IDS.items(), 1)}


@pytest.mark.parametrize("kind", ["pty", "socket", "modbus-tcp"])
def test_every_value_of_three_models_on_one_bus(kind, make_line, bridge, subscriber):
    meters = three_meters()
    line = make_line(*meters.values(), kind=kind)
    settings = {
        name: line.settings(meter, groups="all", access="full", timeout=TIMEOUT)
        for name, meter in meters.items()
    }
    running = bridge({"timezone": "UTC", "meters": settings})

    for name, meter in meters.items():
        for group in {row["group"] for key, row in meter.rows.items() if key in meter.expected} - {"info"}:
            state = subscriber.wait_json(f"meter2mqtt/{name}/state/{group}")
            continued = state.pop("continued", {})
            assert state.pop("time").endswith("+00:00")
            assert (state.pop("clock_drift", None) is not None) == (group == "status")
            assert state == meter.group(group)
            assert continued.items() <= state.items()
            assert ("active_energy_import" in continued) == (group == "energy")
        info = subscriber.wait_json(
            f"meter2mqtt/{name}/info", lambda it, m=meter: m.expected.keys() <= it["keys"].keys()
        )
        assert meter.group("info").items() <= info.items()
        assert info["profile"] == meter.model
        assert info["keys"]["voltage_l1"].items() >= {"group": "live", "unit": "V", "access": None}.items()
        assert "password" not in info["keys"]

    assert running.stop() == 0
    assert not running.lines("WARNING|ERROR")
    assert not line.writes
    for meter in meters.values():
        mine = [request for request in line.requests if request.unit == meter.address]
        assert not any(meter.answer(request)[0] & 0x80 for request in mine), "a hole or a long read"
        assert not any(
            request.covers(*meter.place("password")) for request in mine if "password" in meter.rows
        )


def test_topics_are_retained_with_their_qos_and_go_offline_at_the_end(make_line, bridge, subscriber):
    line = make_line(FakeMeter("ipd3100c"))
    running = bridge({"mqtt": {"base_topic": "site/a"}, "meters": {"main": line.settings(timeout=TIMEOUT)}})
    states = [f"main/state/{group}" for group in ("live", "status", "energy")]
    others = ["bridge/status", "main/status", "main/info", "main/health"]
    first = {topic: subscriber.wait(f"site/a/{topic}") for topic in states + others}

    assert {topic: (it.qos, it.retain) for topic, it in first.items()} == (
        dict.fromkeys(states, (0, True)) | dict.fromkeys(others, (1, True))
    )
    assert first["bridge/status"].payload == first["main/status"].payload == "online"
    health = first["main/health"].json
    assert health.items() >= {"timeouts": 0, "bad_frames": 0, "withheld": [], "problem": None}.items()
    assert health["requests"] > 0
    configs = [it.topic for it in subscriber.on("homeassistant/#")]
    assert configs[:2] == [f"homeassistant/device/site_a_{name}/config" for name in ("bridge", "main")]

    assert running.stop() == 0
    retained = subscriber.retained("site/#")
    assert retained.keys() == {f"site/a/{topic}" for topic in states + others}
    assert retained["site/a/bridge/status"] == retained["site/a/main/status"] == "offline"


def test_the_will_says_offline(make_line, bridge, subscriber):
    running = bridge({"meters": {"main": make_line(FakeMeter("saci_tcidl3")).settings()}})
    subscriber.wait("meter2mqtt/bridge/status", "online")
    running.kill()
    assert subscriber.wait("meter2mqtt/bridge/status", "offline").retain


def test_plain_topics_carry_bare_values_when_they_change(make_line, bridge, subscriber):
    meter = FakeMeter("ipd3100c")
    meter.set("voltage_l1", 230.1)
    meter.set_raw("tariff", 1)
    meter.set_raw("digital_input_1", 1)
    meter.set("active_energy_import", 12345.67)
    bridge(
        {
            "mqtt": {"plain_topics": True},
            "meters": {"main": make_line(meter).settings(interval=0.05, timeout=TIMEOUT)},
        }
    )
    wanted = {"value/voltage_l1": "230.1", "value/tariff": "T2", "value/digital_input_1": "true"}
    wanted |= {"continued/active_energy_import": "12345.67", "value/firmware_version": "1.02.03"}
    assert {topic: subscriber.wait(f"meter2mqtt/main/{topic}").payload for topic in wanted} == wanted

    meter.set("voltage_l1", float("nan"))
    subscriber.wait("meter2mqtt/main/value/voltage_l1", "null")
    assert len(subscriber.on("meter2mqtt/main/value/voltage_l1")) == 2
    assert len(subscriber.on("meter2mqtt/main/value/voltage_l2")) == 1


def test_a_silent_meter_is_logged_once_and_the_others_go_on(make_line, bridge, subscriber):
    meters = three_meters()
    meters["circutor"].dead = True
    line, other_bus = make_line(*meters.values(), kind="pty"), make_line(FakeMeter("saci_tcidl3"))
    settings = {name: line.settings(meter, interval=0.1) for name, meter in meters.items()}
    running = bridge({"meters": settings | {"other": other_bus.settings()}})

    subscriber.wait("meter2mqtt/circutor/status", "offline")
    problem = subscriber.wait_json("meter2mqtt/circutor/health", lambda it: it["problem"])["problem"]
    assert all(word in problem for word in ("wiring", "address 2", "baud", "parity", "9600"))
    subscriber.wait("meter2mqtt/other/state/live")
    for name in ("saci", "ipd"):
        subscriber.wait(f"meter2mqtt/{name}/state/live", since=subscriber.mark())
    subscriber.wait_json("meter2mqtt/circutor/health", lambda it: it["timeouts"] >= 3)
    assert len(running.lines("No answer")) == 1
    assert not subscriber.on("meter2mqtt/circutor/state/#")

    mark, meters["circutor"].dead = subscriber.mark(), False
    subscriber.wait("meter2mqtt/circutor/state/live")
    assert [it.payload for it in subscriber.on("meter2mqtt/circutor/status")] == ["offline", "online"]
    subscriber.wait_json("meter2mqtt/circutor/health", lambda it: it["problem"] is None, since=mark)


@pytest.mark.parametrize("refusal", [2, None], ids=["refused", "ignored"])
def test_optional_rows_that_a_meter_lacks_are_dropped_quietly(refusal, make_line, bridge, subscriber):
    meter = FakeMeter("saci_tcidl3", optional=False)
    meter.refusal = refusal
    running = bridge(
        {"meters": {"main": make_line(meter, kind="pty").settings(timeout=TIMEOUT if refusal else 1)}}
    )
    state = subscriber.wait_json("meter2mqtt/main/state/energy")
    assert state.keys() - {"time", "continued"} == meter.group("energy").keys()
    assert state.items() >= meter.group("energy").items()
    assert (
        "active_energy_import_t1" not in subscriber.retained()["homeassistant/device/meter2mqtt_main/config"]
    )
    assert not running.lines("WARNING|ERROR")


def test_three_wire_meter_has_no_values_by_phase(make_line, bridge, subscriber):
    meter = FakeMeter("ipd3100c")
    meter.set_raw("wiring", 4)
    bridge({"meters": {"main": make_line(meter).settings(groups="live")}})
    state = subscriber.wait_json("meter2mqtt/main/state/live")
    powers = ("active_power", "reactive_power", "apparent_power", "power_factor", "voltage")
    absent = {f"{name}_l{phase}" for name in powers for phase in (1, 2, 3)} | {"voltage_ln_avg", "current_n"}
    assert {key for key, value in state.items() if value is None} == absent


def test_circutor_quirks(make_line, bridge, subscriber):
    meter = FakeMeter("circutor_line_cvm_d32")
    meter.remove("tariff")
    meter.words[3, 0x59DC] = 3
    meter.set_raw("measurement_refresh", 1)
    meter.set("frequency", 1e-9)
    running = bridge({"meters": {"main": make_line(meter).settings(interval=1)}})
    assert subscriber.wait_json("meter2mqtt/main/state/status")["tariff"] == "T3"
    running.wait_log("measurement_refresh is 3s")
    running.wait_log("unexpected frequency.*word order")


def test_another_firmware_warns_and_is_read(make_line, bridge, subscriber):
    meter = FakeMeter("saci_tcidl3")
    meter.set_raw("firmware_version", 402)
    running = bridge({"meters": {"main": make_line(meter).settings()}})
    subscriber.wait("meter2mqtt/main/state/live")
    assert len(running.lines("unexpected firmware_version of 4.02")) == 1


@pytest.mark.parametrize("client_certificates", [False, True])
def test_login_over_tls(client_certificates, make_broker, make_line, bridge):
    password = "p#ß @:$%\"' é"
    broker = make_broker(users={"me": password}, tls=True, client_certificates=client_certificates)
    mqtt = broker.settings | {"username": "me", "password": password, "tls": True, "ca_file": broker.ca_file}
    mqtt |= {"cert_file": broker.cert_file, "key_file": broker.key_file}
    line, subscriber = make_line(FakeMeter("circutor_line_cvm_d32")), broker.subscribe()
    running = bridge({"mqtt": mqtt, "log_level": "debug", "meters": {"main": line.settings(groups="all")}})
    subscriber.wait("meter2mqtt/main/state/extremes")
    assert password not in running.log


def variables(line, **meters):
    return {"METER2MQTT_TIMEZONE": "UTC"} | {
        f"METER2MQTT_METERS__{name}__{key}".upper(): value
        for name, meter in meters.items()
        for key, value in line.settings(meter, groups="all").items()
    }


def test_read_prints_every_value(make_line):
    meters = three_meters()
    line = make_line(*meters.values(), kind="pty")
    done = cli("read", "--json", env=variables(line, **meters))
    assert done.returncode == 0
    for name, values in json.loads(done.stdout).items():
        assert values.pop("clock_drift") < 0
        assert values == meters.pop(name).expected
    assert not meters
    assert not line.writes


def test_read_shows_a_table_and_the_frames_and_names_a_silent_meter(make_line):
    good, silent = FakeMeter("saci_tcidl3"), FakeMeter("ipd3100c")
    good.set("voltage_l1", 230.1)
    silent.dead = True
    done = cli("read", "--raw", env=variables(make_line(good, silent), good=good, silent=silent))
    assert done.returncode == 1
    assert ["live", "voltage_l1", "230.1", "V"] in [row.split() for row in done.stdout.splitlines()]
    assert "> 01 03 04 00 00 02 C5 3B\n< 01 03 04 00 03 82 D4" in done.stdout
    assert "Meter silent: No answer from address 100" in done.stderr
