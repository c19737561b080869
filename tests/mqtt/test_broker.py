"""The broker is away, forgets, stalls or refuses."""

import asyncio
from itertools import pairwise

import pytest

from bridge.mqtt.connection import Connection
from bridge.mqtt.outbox import Outbox
from bridge.settings import MqttSettings
from discovery.topics import Topics
from tests.reliability.site import KEY, QUICK, ScriptedMeter, preloading, wait_reading
from tests.support.broker import make_certificate
from tests.support.line import FakeMeter
from tests.support.wait import TIMEOUT, wait_for

PASSWORD = "p#ß @:$%\"' é${HOME}"


def test_everything_returns_after_an_outage_a_wipe_and_a_start_of_home_assistant(broker, make_line, bridge):
    meter = ScriptedMeter(4000, model="ipd3100c")
    line = make_line(meter)
    broker.stop()
    running = bridge({"meters": {"main": line.settings(access="configure", interval=3600)}})
    running.wait_log("Cannot connect to the broker")
    running.wait_log("Meter main is online")
    ends = ("status", "info", "health", "state/live", "state/status", "state/energy", "state/settings")
    topics = {"meter2mqtt/bridge/status", *(f"meter2mqtt/main/{end}" for end in ends)}
    topics |= {f"homeassistant/device/meter2mqtt_{name}/config" for name in ("bridge", "main")}

    for minutes in (5, 10):
        broker.restart()
        client = broker.subscribe()
        for topic in topics:
            client.wait(topic)
        retained = client.retained()
        assert retained.keys() == topics
        assert retained["meter2mqtt/bridge/status"] == retained["meter2mqtt/main/status"] == "online"
        client.publish("meter2mqtt/main/set/demand_period", {"value": minutes, "id": minutes})
        assert client.wait_json("meter2mqtt/main/result", lambda it, id=minutes: it["id"] == id)["ok"]

    mark = client.mark()
    client.publish("homeassistant/status", "online")
    for topic in topics:
        client.wait(topic, since=mark)
    assert len(line.writes) == 2

    mark = running.mark()
    broker.stop()
    running.wait_log("Lost the connection|keeps dropping", since=mark)
    assert running.stop() == 0


def test_a_stalled_broker_gets_the_latest_state_and_no_backlog(
    broker, subscriber, make_line, bridge, tmp_path
):
    small_buffer = """import socket
connect = socket.create_connection
def create_connection(*args, **options):
    connection = connect(*args, **options)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
    return connection
socket.create_connection = create_connection
"""
    meter = ScriptedMeter(4000)
    line = make_line(meter)
    settings = {"meters": {"main": line.settings(**QUICK | {"groups": "energy:0"})}}
    running = bridge(settings, preloading(tmp_path, small_buffer))
    wait_reading(subscriber, "main", 4000)

    def stall(polls):
        broker.pause()
        meter.script.extend([4000.01] * polls)
        wait_for(lambda: not meter.script, timeout=120, what="polling to go on")

    mark = subscriber.mark()
    stall(polls=600)
    meter.script.extend([4000.02] * 3)
    wait_for(lambda: not meter.script)
    broker.resume()
    wait_reading(subscriber, "main", 4000.02)
    states = [message.json for message in subscriber.on("meter2mqtt/main/state/energy", mark)]
    assert sum(state[KEY] == 4000.01 for state in states) < 300, "more was queued than the sockets hold"
    assert all(old["time"] <= new["time"] for old, new in pairwise(states))

    stall(polls=10)
    assert running.stop() == 0
    broker.resume()
    subscriber.wait("meter2mqtt/bridge/status", "offline")


@pytest.mark.parametrize(
    ("wrong", "message"),
    [("password", "Check mqtt.username and mqtt.password"), ("ca_file", "is not trusted")],
)
def test_a_refusal_is_one_message_and_tried_again(wrong, message, make_broker, make_line, bridge, tmp_path):
    broker = make_broker(users={"me": PASSWORD}, tls=True)
    mqtt = broker.settings | {"username": "me", "password": PASSWORD, "tls": True, "ca_file": broker.ca_file}
    mqtt[wrong] = {"password": f"{PASSWORD}x", "ca_file": make_certificate(tmp_path, "stranger")[0]}[wrong]
    meters = {"main": make_line(FakeMeter("saci_tcidl3")).settings()}
    running = bridge({"mqtt": mqtt, "log_level": "debug", "meters": meters})
    running.wait_log(message)
    wait_for(lambda: broker.log.count("New connection from") >= 3, what="more tries")
    assert len(running.lines("WARNING|ERROR")) == 1
    assert "p#ß" not in running.log


def test_a_second_bridge_on_the_base_topic_is_named(make_line, bridge):
    rivals = [bridge({"meters": {"main": make_line(FakeMeter("saci_tcidl3")).settings()}}) for _ in range(2)]
    for rival in rivals:
        rival.wait_log(r"a second one has the same base_topic \(meter2mqtt\)")


def test_a_retained_command_is_reported_and_never_run(broker, subscriber, make_line, bridge):
    line = make_line(FakeMeter("saci_tcidl3"))
    subscriber.publish("meter2mqtt/main/set/reset_partial_energy", "PRESS", retain=True)
    running = bridge({"meters": {"main": line.settings(access="operate")}})
    result = subscriber.wait_json("meter2mqtt/main/result")
    assert result.items() >= {"key": "reset_partial_energy", "ok": False, "error": "retained"}.items()
    subscriber.wait("meter2mqtt/main/state/energy")
    assert running.stop() == 0
    assert not line.writes


def test_a_password_stays_secret_and_names_stay_text(make_broker, make_line, bridge):
    broker = make_broker(users={"me": PASSWORD})
    client, names = broker.subscribe(), {"kitchen": "Küche 1/OG #+", "odd": "<b>{{ 1 }}"}
    line = make_line(FakeMeter("saci_tcidl3", 1), FakeMeter("saci_tcidl3", 2))
    meters = {id: line.settings(it, name=names[id]) for id, it in zip(names, line.meters, strict=True)}
    mqtt = broker.settings | {"username": "me", "password": PASSWORD, "plain_topics": True}
    running = bridge({"mqtt": mqtt, "log_level": "debug", "meters": meters})
    for id, name in names.items():
        client.wait(f"meter2mqtt/{id}/state/energy")
        config = client.wait_json(f"homeassistant/device/meter2mqtt_{id}/config")
        assert config["device"].pop("name") == name
        assert name not in str(config)
    assert running.stop() == 0
    client.sync()
    assert all(message.topic.isascii() and "{" not in message.topic for message in client.messages)
    written = running.log, (running.data_dir / "state.json").read_text(), str(client.messages)
    assert not any("@:$%" in text for text in written)


async def test_after_its_goodbye_it_stays_away(broker):
    outbox, is_connected = Outbox(), asyncio.Event()

    async def prepare(_session):
        is_connected.set()

    settings = MqttSettings(host=broker.host, port=str(broker.port))
    connection = Connection(settings, Topics("base"), outbox, print, prepare)
    running = asyncio.create_task(connection.run())
    await is_connected.wait()
    await connection.say_goodbye()
    await asyncio.wait_for(running, TIMEOUT)
    assert broker.retained() == {}, "the will was published"
