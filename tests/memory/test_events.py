"""Each of the meter's events reaches the broker once, in order."""

import json

from tests.memory.ipd import Ipd, iso
from tests.support.wait import wait_for

TOPIC = "meter2mqtt/main/event"
POWER_ON, POWER_OFF, LOG_ERASED = (5, 1, 0), (5, 2, 0), (5, 21, 0)
OFTEN = {"groups": "default,status:0.1"}


def started(site, old_events=3):
    meter = Ipd()
    meter.log(*[POWER_ON] * old_events)
    running = site(main=(meter, OFTEN))
    wait_for(lambda: stored_pointer(running) == old_events)
    return meter, running


def stored_pointer(running):
    file = running.bridge.data_dir / "state.json"
    return json.loads(file.read_text()).get("events", {}).get("main", [None])[0] if file.exists() else None


def told(subscriber, count, since=0):
    wait_for(lambda: len(subscriber.on(TOPIC, since)) >= count, what=f"{count} events")
    return [it.json.get("sequence", it.json["event_type"]) for it in subscriber.on(TOPIC, since)]


def test_a_ring_that_wraps_overflows_and_is_cleared(site, subscriber):
    meter, running = started(site, old_events=14)
    meter.log((1, 2, 1), (1, 2, 0), (5, 4, 0), (9, 7, 1))
    assert told(subscriber, 4) == [15, 16, 17, 18]
    events = [message.json for message in subscriber.on(TOPIC)]
    assert [(it["time"], it["event_type"], it["source"], it["class"], it["subclass"]) for it in events] == [
        (iso(15), "digital_input_2_on", None, 1, 2),
        (iso(16), "digital_input_2_off", None, 1, 2),
        (iso(17), "settings_changed", "panel", 5, 4),
        (iso(18), "unknown_event", None, 9, 7),
    ]
    assert running.send("main", "event_log", {"since": iso(15)}, "get")["value"] == 4
    assert [message.json for message in subscriber.on("meter2mqtt/main/log/event_log")] == events

    mark = subscriber.mark()
    meter.log(*[POWER_OFF] * 21)
    assert told(subscriber, 17, mark) == ["events_lost", *range(24, 40)]
    assert subscriber.on(TOPIC, mark)[0].json["count"] == 5

    mark = subscriber.mark()
    meter.clear_events()
    assert told(subscriber, 1, mark) == ["event_log_cleared"]
    meter.log(LOG_ERASED)
    assert told(subscriber, 2, mark) == ["event_log_cleared", 1]


def test_across_restarts_and_a_broker_outage(site, subscriber, broker):
    meter, running = started(site)
    meter.log(POWER_OFF)
    assert told(subscriber, 1) == [4]
    assert running.bridge.stop() == 0
    meter.log(POWER_ON)
    running.bridge.start()
    assert told(subscriber, 2) == [4, 5]

    # An event that was read, and that no broker took, is still news after a restart.
    broker.stop()
    running.bridge.wait_log("Lost the connection")
    requests = running.lines["main"].requests
    before = len(requests)
    meter.log(POWER_OFF)
    wait_for(
        lambda: sum(request.address == 10000 for request in requests[before:]) and requests[-1].address < 100
    )
    assert running.bridge.stop() == 0
    assert stored_pointer(running) == 5
    broker.start()
    subscriber.sync()
    running.bridge.start()
    assert told(subscriber, 3) == [4, 5, 6]

    # Cleared, and filled beyond the old pointer, with nobody looking.
    assert running.bridge.stop() == 0
    meter.clear_events()
    meter.log(*[LOG_ERASED] * 7)
    running.bridge.start()
    assert told(subscriber, 11) == [4, 5, 6, "event_log_cleared", *range(1, 8)]

    # Another meter's past is no news.
    assert running.bridge.stop() == 0
    meter.set_raw("serial_number", 42)
    meter.log(POWER_ON)
    mark = subscriber.mark()
    running.bridge.start()
    wait_for(lambda: stored_pointer(running) == 8)
    meter.log(POWER_OFF)
    subscriber.wait_json(TOPIC, lambda it: it.get("sequence") == 9, since=mark)
    assert [it for it in told(subscriber, 1, mark) if it != "meter_replaced"] == [9]


def test_home_assistant_gets_an_event_once(site, subscriber, home_assistant):
    meter, running = started(site)
    home_assistant.wait_state("sensor.main_voltage_l1")
    assert home_assistant.state("event.main_event") == "unknown"
    meter.log((1, 1, 1))
    fired = home_assistant.wait_state("event.main_event")
    assert (fired["attributes"]["event_type"], fired["attributes"]["sequence"]) == ("digital_input_1_on", 4)

    running.send("main", "tou_1", {}, "get")
    home_assistant.wait_state("sensor.main_last_command", "tou_1: done")

    for restart in (running.bridge.restart, home_assistant.restart):
        restart()
        subscriber.wait("meter2mqtt/main/state/status", since=subscriber.mark())
        home_assistant.wait_state("sensor.main_voltage_l1")
        assert home_assistant.wait_state("event.main_event")["state"] == fired["state"]  # when it fired

    # One that comes while the bridge is down fires when it is back.
    assert running.bridge.stop() == 0
    home_assistant.wait_state("event.main_event", "unavailable")
    meter.log(POWER_OFF)
    running.bridge.start()
    late = home_assistant.wait_state("event.main_event", lambda state: state != fired["state"])
    assert (late["attributes"]["event_type"], late["attributes"]["sequence"]) == ("power_off", 5)

    meter.clear_events()
    home_assistant.wait_state("event.main_event", lambda state: state != late["state"])
    assert told(subscriber, 3) == [4, 5, "event_log_cleared"]
