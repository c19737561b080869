"""The disk, the clock and the process let the bridge down."""

import json
import os
import shutil
import time

import pytest

from tests.reliability.site import KEY, QUICK, HostClock, ScriptedMeter, counters, preloading, wait_reading
from tests.support.process import Bridge, cli
from tests.support.requirements import ROOT
from tests.support.wait import wait_for

VERSION_1 = ROOT / "tests/fixtures/state-version-1.json"


@pytest.fixture
def meter():
    return ScriptedMeter(4000)


@pytest.fixture
def start(meter, make_line, bridge, tmp_path):
    """A bridge on `meter`, with `tmp_path / "data"` as its data_dir."""

    def start(env=None, confirm=0.5, **options):
        meters = {"main": make_line(meter).settings(**QUICK | options)}
        return bridge({"data_dir": tmp_path / "data", "counter_confirm": confirm, "meters": meters}, env)

    return start


@pytest.fixture
def state_file(tmp_path):
    (tmp_path / "data").mkdir()
    return tmp_path / "data" / "state.json"


def test_a_file_of_version_1_opens(meter, start, state_file, subscriber):
    shutil.copy(VERSION_1, state_file)
    subscriber.publish("meter2mqtt/garage/state/live", "{}", retain=True)
    meter.set(KEY, 3.06)
    meter.set("active_energy_export", 7)
    running = start()
    continued = subscriber.wait_json("meter2mqtt/main/state/energy")["continued"]
    assert (continued[KEY], continued["active_energy_export"]) == (12000.06, 250.5)
    subscriber.wait("meter2mqtt/garage/state/live", "")
    subscriber.wait("homeassistant/device/meter2mqtt_garage/config", "")
    assert not running.lines("WARNING|ERROR")


def test_a_newer_file_is_left_untouched(start, state_file, subscriber):
    state_file.write_text(newer := '{"version": 2, "everything": "else"}')
    running = start()
    assert wait_reading(subscriber, "main", 4000) == 4000
    assert running.stop() == 0
    assert state_file.read_text() == newer
    assert len(running.lines("is from a newer meter2mqtt")) == 1


def test_a_second_bridge_on_the_data_dir_ends_and_disturbs_nothing(start, subscriber):
    running = start()
    wait_reading(subscriber, "main", 4000)
    second = cli("run", "--config", running.config_file)
    assert second.returncode == 1
    assert "another meter2mqtt is using" in second.stderr
    wait_reading(subscriber, "main", 4000, subscriber.mark())
    assert [it.payload for it in subscriber.on("meter2mqtt/bridge/status")] == ["online"]


def test_a_full_disk_keeps_the_old_file_and_stops_nothing(meter, start, state_file, subscriber, tmp_path):
    shutil.copy(VERSION_1, state_file)
    full = tmp_path / "full"
    full.touch()
    code = f"""import os
sync = os.fsync
def fsync(descriptor):
    if os.path.exists({str(full)!r}):
        raise OSError(28, os.strerror(28))
    sync(descriptor)
os.fsync = fsync
"""
    meter.set(KEY, 3.06)
    running = start(preloading(tmp_path, code))
    running.wait_log("Cannot save .*No space left")
    meter.set(KEY, 0)
    assert wait_reading(subscriber, "main", 0) == 12000.06
    assert state_file.read_bytes() == VERSION_1.read_bytes()
    assert len(running.lines("Cannot save")) == 1

    full.unlink()
    state_file.parent.rename(tmp_path / "gone")  # and someone clears up too well
    assert running.stop() == 0
    assert json.loads(state_file.read_text())["meters"]["main"]["counters"][KEY][:2] == [0, 12000.06]


def test_a_data_dir_that_cannot_be_made_stops_nothing(start, subscriber, tmp_path):
    (tmp_path / "data").touch()
    running = start()
    running.wait_log("Cannot save .*Publishing goes on")
    wait_reading(subscriber, "main", 4000, subscriber.mark())
    assert running.stop() == 0


def test_it_stops_while_the_disk_hangs(start, state_file):
    os.mkfifo(state_file)  # opening it waits for a writer
    running = start()
    wait_for(state_file.with_name("lock").exists)
    assert running.stop() == 0


def test_totals_come_back_from_the_broker(meter, start, state_file, subscriber):
    running = start()
    wait_reading(subscriber, "main", 4000)
    wait_for(
        lambda: (
            state_file.exists()
            and KEY in json.loads(state_file.read_text())["meters"].get("main", {}).get("counters", {})
        )
    )
    behind = state_file.read_bytes()
    meter.set(KEY, 3)
    assert wait_reading(subscriber, "main", 3) == 4000
    running.settings["counter_confirm"] = 3600

    def kill():
        mark = subscriber.mark()
        running.kill()
        subscriber.wait("meter2mqtt/bridge/status", "offline", since=mark)
        return subscriber.mark()

    mishaps = {
        3.01: lambda: shutil.rmtree(state_file.parent),
        3.02: lambda: state_file.write_bytes(behind),
        3.03: lambda: state_file.write_bytes(behind[:99]),
    }
    for reading, mishap in mishaps.items():
        mark = kill()
        mishap()
        meter.set(KEY, reading)
        running.start()
        wait_reading(subscriber, "main", reading, mark)
        assert counters(subscriber, "main", mark) == [(reading, round(reading + 3997, 2))]
    assert len(running.lines("is damaged, and was set aside")) == 1

    # While a counter is withheld its state is null, through any number of starts.
    meter.set(KEY, 0)
    for _ in range(2):
        wait_reading(subscriber, "main", None, mark)
        mark = kill()
        shutil.rmtree(state_file.parent)
        running.start()
    wait_reading(subscriber, "main", None, mark)
    meter.set(KEY, 3.04)
    wait_reading(subscriber, "main", 3.04, mark)
    assert counters(subscriber, "main", mark) == [(None, None), (3.04, 4000.04)]


def test_no_counter_is_published_before_a_late_broker_has_had_its_say(meter, make_broker, bridge, make_line):
    broker = make_broker()
    client = broker.subscribe()
    state = {"time": "2026-12-21T00:00:00+00:00", KEY: 3999, "continued": {KEY: 15999}}
    client.publish("meter2mqtt/main/state/energy", state, retain=True)
    # None of these may be taken for a counter.
    for group, reading in enumerate(["", [], "4000", 1e300, float("nan")]):
        client.publish(
            f"meter2mqtt/main/state/{group}", state | {KEY: reading, "continued": {KEY: "1"}}, retain=True
        )
    client.publish("meter2mqtt/main/health", "[1]", retain=True)
    client.sync()
    mark, line = client.mark(), make_line(meter)
    broker.pause()
    bridge({"mqtt": broker.settings, "meters": {"main": line.settings(**QUICK)}})
    meter.script.extend([4000] * 5)
    wait_for(lambda: not meter.script, what="polls")
    broker.resume()
    wait_reading(client, "main", 4000, mark)
    assert counters(client, "main", mark) == [(4000, 16000)]


def test_the_hosts_clock_misleads_nothing(make_line, bridge, subscriber, tmp_path):
    clock, meter = HostClock(tmp_path), ScriptedMeter(4000, model="ipd3100c")
    clock.shift(1000 - time.time())
    line = make_line(meter)
    options = QUICK | {"groups": "energy:0.1,status:0.1", "access": "operate", "clock_sync": True}
    settings = {
        "timezone": "Europe/Madrid",
        "counter_confirm": 1,
        "meters": {"main": line.settings(**options)},
    }
    running = bridge(settings, clock.env)
    wait_reading(subscriber, "main", 4000)
    assert subscriber.wait_json("meter2mqtt/main/state/status")["clock_drift"] is None
    subscriber.publish("meter2mqtt/main/set/clock", "now")
    assert subscriber.wait_json("meter2mqtt/main/result")["error"] == "not_allowed"
    assert running.stop() == 0
    assert not line.writes

    running.settings["meters"]["main"]["clock_sync"] = False
    clock.shift(0)
    mark = subscriber.mark()
    running.start()
    wait_reading(subscriber, "main", 4000, mark)
    # A jump stays a jump when the clock steps, into summer time or back, and the polls keep their pace.
    for days, reading in ((182, 4400), (-182, 4800), (-20_000, 5200)):
        mark = subscriber.mark()
        meter.set(KEY, reading)
        wait_reading(subscriber, "main", None, mark)
        clock.shift(days * 86400)
        assert wait_reading(subscriber, "main", reading, mark) == 4000


BUG = """import os, {module}
real = {module}.{name}
def broken(*args, **options):
    if os.path.exists({trigger!r}):
        raise ZeroDivisionError("a bug")
    return real(*args, **options)
{module}.{name} = broken
"""


@pytest.fixture
def with_bug(meter, broker, subscriber, make_line, tmp_path):
    """with_bug(module, name) gives a bridge in which that function fails while the returned file exists."""
    started = []

    def start(module, name):
        trigger = tmp_path / "bug"
        env = preloading(tmp_path, BUG.format(module=module, name=name, trigger=str(trigger)))
        settings = {"mqtt": broker.settings, "meters": {"main": make_line(meter).settings(**QUICK)}}
        started.append(Bridge(tmp_path, settings, env).start())
        wait_reading(subscriber, "main", 4000)
        trigger.touch()
        return started[0], trigger

    yield start
    for running in started:
        if running.running:
            running.kill()


def test_a_bus_with_a_bug_goes_offline_and_starts_again(with_bug, subscriber):
    running, trigger = with_bug("bridge.counters.guard", "Guard.screen")
    subscriber.wait("meter2mqtt/main/status", "offline")
    running.wait_log("A bug stopped the bus")
    mark = subscriber.mark()
    trigger.unlink()
    subscriber.wait("meter2mqtt/main/status", "online", since=mark)
    wait_reading(subscriber, "main", 4000, mark)


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("bridge.mqtt.inbox", "Inbox.receive"),
        ("discovery", "device_config"),
        ("bridge.store", "write_atomically"),
    ],
)
def test_any_other_bug_ends_the_process_offline(module, name, with_bug, meter, subscriber):
    running, _ = with_bug(module, name)
    subscriber.publish("homeassistant/status", "online")
    meter.set(KEY, 0)  # a doubt is saved at once
    assert running.process.wait(30) == 1
    assert running.lines("A bug stopped the bridge") and running.lines("ZeroDivisionError")
    subscriber.wait("meter2mqtt/bridge/status", "offline")
