"""What leaves the settings leaves the broker and Home Assistant. What is only silent stays."""

import json

import pytest

from tests.support.line import FakeMeter
from tests.support.wait import wait_for

NAMES = ("main", "gone", "silent")


class Site:
    def __init__(self, make_line, bridge, subscriber):
        self.subscriber = subscriber
        self.meters = {name: FakeMeter("circutor_line_cvm_d32") for name in NAMES}
        options = {"access": "operate", "groups": "live,status,energy"}
        self.settings = {name: make_line(it).settings(**options) for name, it in self.meters.items()}
        self.bridge = bridge({"mqtt": {"plain_topics": True}, "meters": self.settings})
        for name in NAMES:
            subscriber.wait(f"meter2mqtt/{name}/state/energy")

    def shrink(self):
        """A meter, a group, the controls and the plain topics go. Another meter falls silent."""
        assert self.bridge.stop() == 0
        del self.settings["gone"]
        self.settings["main"] |= {"access": "read", "groups": "status,energy"}
        self.meters["silent"].dead = True
        self.bridge.settings["mqtt"]["plain_topics"] = False
        self.bridge.start()
        ends = ("status", "info", "health", "state/status", "state/energy")
        left = {f"meter2mqtt/{name}/{end}" for name in ("main", "silent") for end in ends}
        self.wait_retained(
            "meter2mqtt/#", left | {"meter2mqtt/bridge/status", "meter2mqtt/silent/state/live"}
        )

    def turn_discovery_off(self):
        self.bridge.settings["home_assistant"] = {"discovery": False}
        self.bridge.restart()
        self.wait_retained("homeassistant/device/#", set())

    def wait_retained(self, pattern, topics):
        def left():
            latest = {message.topic: message.payload for message in self.subscriber.on(pattern)}
            return {topic for topic, payload in latest.items() if payload}

        wait_for(lambda: left() == topics, what=lambda: f"these to change: {sorted(left() ^ topics)[:20]}")
        assert self.subscriber.retained(pattern).keys() == topics


@pytest.fixture
def make_site(make_line, bridge, subscriber):
    return lambda: Site(make_line, bridge, subscriber)


def test_retained_topics_go(make_site, subscriber):
    site = make_site()
    before = subscriber.retained("homeassistant/#")
    site.shrink()
    after = subscriber.retained("homeassistant/#")
    main, gone, silent = (f"homeassistant/device/meter2mqtt_{name}/config" for name in NAMES)
    assert before.keys() - after.keys() == {gone}
    assert after[silent] == before[silent]
    old, new = (json.loads(configs[main])["components"] for configs in (before, after))
    assert "voltage_l1" in old.keys() - new.keys()
    assert "button" in {it["platform"] for it in old.values()} - {it["platform"] for it in new.values()}

    site.bridge.settings["home_assistant"] = {"prefix": "elsewhere"}
    site.bridge.restart()
    site.wait_retained("homeassistant/#", set())
    site.wait_retained("elsewhere/#", {topic.replace("homeassistant", "elsewhere") for topic in after})


def announced(subscriber):
    """The entity ids on the broker, once no removal is midway. One is repeated at every start."""

    def is_going(item):
        topics = (it["topic"] for it in item.get("availability", ()))
        return item.keys() == {"platform"} or any(topic.endswith("/removed") for topic in topics)

    def settled():
        configs = map(json.loads, subscriber.retained("homeassistant/device/#").values())
        items = [item for config in configs for item in config["components"].values()]
        return None if any(map(is_going, items)) else [{item["default_entity_id"] for item in items}]

    return wait_for(settled, what="the removals to end")[0]


@pytest.mark.parametrize("is_down", [False, True], ids=["running", "down"])
def test_entities_go_from_home_assistant(is_down, home_assistant, make_site, subscriber):
    def expect(*devices):
        wanted = announced(subscriber), {f"meter2mqtt_{name}" for name in devices}

        def found():
            return set(home_assistant.entities()), set(home_assistant.devices())

        wait_for(
            lambda: found() == wanted, what=lambda: [a ^ b for a, b in zip(found(), wanted, strict=True)]
        )
        return wanted[0]

    site = make_site()
    before = expect("bridge", *NAMES)
    if is_down:
        home_assistant.stop()
    site.shrink()
    if is_down:
        # The bridge misses its start, too.
        assert site.bridge.stop() == 0
        home_assistant.start()
        site.bridge.start()
    after = expect("bridge", "main", "silent")
    assert {name for name in before if ".silent_" in name} <= after
    assert "sensor.main_voltage_l1" in before - after
    home_assistant.wait_state("sensor.main_active_energy_import")
    home_assistant.wait_state("sensor.silent_active_energy_import", "unavailable")

    if is_down:
        home_assistant.stop()
    site.turn_discovery_off()
    if is_down:
        home_assistant.start()
    assert expect() == set()
    if is_down:
        state = site.bridge.data_dir / "state.json"

        def owed():
            return [
                it["withdrawn"] for it in json.loads(state.read_text())["announced"]["meter2mqtt"].values()
            ]

        wait_for(lambda: not any(owed()), what="the removals to be forgotten")
