"""What real meters do to their counters: one process, and a meter for each mishap."""

import json
from typing import NamedTuple

import pytest

from tests.reliability.site import KEY, QUICK, HostClock, ScriptedMeter, counters, wait_reading

NULL = (None, None)


class Row(NamedTuple):
    start: float
    script: list
    published: list  # (reading, continued) after the start's
    flowed: float
    event: str | None = None


ROWS = {
    "silent": Row(4000, [4000.1], [(4000.1, 4000.1)], 0.1),
    "booting": Row(4000, [0, 0, 0, 4000.1], [NULL, (4000.1, 4000.1)], 0.1),
    "all_ones": Row(4000, [b"\xff" * 4, 4000.1], [NULL, (4000.1, 4000.1)], 0.1),
    "spike": Row(4000, [1_004_000, 4000.1], [NULL, (4000.1, 4000.1)], 0.1),
    "dip": Row(226.04, [226.02, 226.05], [NULL, (226.05, 226.05)], 0.01),
    "wrap": Row(999_999.98, [0.03], [(0.03, 1_000_000.03)], 0.05),
    "reset": Row(4000, [0, 0.05], [NULL, (0.05, 4000.05)], 0.05, "counter_reset"),
    "one_phase": Row(4000, [2700, 2700.05], [NULL, (2700.05, 4000.05)], 0.05, "counter_reset"),
    "preset": Row(4000, [9000, 9000.05], [NULL, (9000.05, 4000.05)], 0.05, "counter_jump"),
    "erased": Row(4000, [], [(0, 4000), (0.05, 4000.05)], 0.05, "counter_reset"),
    "swap_down": Row(12000, [], [(3, 12000), (3.05, 12000.05)], 0.05, "meter_replaced"),
    "swap_up": Row(12000, [], [(50000, 12000), (50000.05, 12000.05)], 0.05, "meter_replaced"),
    "week": Row(4000, [], [(4400, 4400)], 400),
    "boot_at_start": Row(4000, [], [NULL, (4000.1, 4000.1)], 0.1),
    "swap_while_off": Row(12000, [], [(12500, 12000)], 0, "meter_replaced"),
}


WHILE_OFF = ("week", "boot_at_start", "swap_while_off")


def swap(meter, reading):
    """In one go, since the line's thread is reading it."""
    new = ScriptedMeter(reading)
    new.set_raw("serial_number", "202699999999")
    new.set("active_energy_export", 0)
    meter.words = new.words


def erase(meter):
    for key, row in meter.rows.items():
        if row["group"].startswith("energy") and row["unit"]:
            meter.set_raw(key, 0)


class Site:
    def __init__(self, make_line, bridge, subscriber, folder):
        self.subscriber, self.clock = subscriber, HostClock(folder)
        self.meters = meters = {
            name: ScriptedMeter(row.start, address, "ipd3100c" if name == "erased" else "saci_tcidl3")
            for address, (name, row) in enumerate(ROWS.items(), 1)
        }
        for meter in meters.values():
            meter.set("active_energy_export", 0)
        meters["silent"].dead = True
        meters["erased"].on_write = lambda _: erase(meters["erased"])
        line, own_line = make_line(*meters.values()), make_line(meters["silent"])
        options = QUICK | {"groups": "energy:0.25", "access": "full"}
        settings = {
            name: (own_line if name == "silent" else line).settings(meter, **options)
            for name, meter in meters.items()
        }
        self.bridge = bridge({"counter_confirm": 3, "meters": settings}, self.clock.env)

        subscriber.wait("meter2mqtt/silent/status", "offline")
        assert not subscriber.on("meter2mqtt/silent/state/#")
        meters["silent"].script.extend([0, 4000])  # its first reading is false, and the second disagrees
        meters["silent"].dead = False
        for name, row in ROWS.items():
            wait_reading(subscriber, name, row.start)

    def play(self):
        meters, subscriber = self.meters, self.subscriber
        for name, row in ROWS.items():
            meters[name].script.extend(row.script)
        subscriber.publish("meter2mqtt/erased/set/erase_energy", "erased")
        swap(meters["swap_down"], 3)
        swap(meters["swap_up"], 50000)
        for name in ("erased", "swap_down", "swap_up"):
            (first, _), (second, _) = ROWS[name].published
            wait_reading(subscriber, name, first)
            meters[name].script.append(second)
        for name, row in ROWS.items():
            if name not in WHILE_OFF:
                wait_reading(subscriber, name, row.published[-1][0])

        assert self.bridge.stop() == 0
        self.clock.shift(7 * 86400)
        meters["week"].set(KEY, 4400)
        meters["boot_at_start"].script.extend([0, 0, 4000.1])
        swap(meters["swap_while_off"], 12500)
        subscriber.sync()
        mark = subscriber.mark()
        self.bridge.start()
        for name, row in ROWS.items():
            wait_reading(subscriber, name, row.published[-1][0], mark)


@pytest.fixture
def make_site(make_line, bridge, subscriber, tmp_path):
    return lambda: Site(make_line, bridge, subscriber, tmp_path)


def test_what_is_published(make_site, subscriber):
    site = make_site()
    site.play()
    assert site.bridge.stop() == 0
    subscriber.sync()

    expected = {name: [(row.start, row.start), *row.published] for name, row in ROWS.items()}
    assert {name: counters(subscriber, name) for name in ROWS} == expected
    events = {name: [it.json for it in subscriber.on(f"meter2mqtt/{name}/event")] for name in ROWS}
    assert {name: [it["event_type"] for it in found] for name, found in events.items()} == {
        name: [row.event] * bool(row.event) for name, row in ROWS.items()
    }
    assert events["reset"][0].items() >= {"key": KEY, "keys": [KEY], "old": 4000, "cause": "meter"}.items()
    assert events["erased"][0].items() >= {"key": KEY, "new": 0, "cause": "command"}.items()
    assert events["swap_up"][0].items() >= {"old": "202612345678", "new": "202699999999"}.items()
    # A doubtful key holds back no other, and a true 0 is published.
    assert {it.json["active_energy_export"] for it in subscriber.on("meter2mqtt/+/state/energy")} == {0}
    health = subscriber.wait_json("meter2mqtt/reset/health", lambda it: it["withheld"])
    assert (health["withheld"], health["last_good"][KEY]["reading"]) == ([KEY], 4000)
    stored = json.loads((site.bridge.data_dir / "state.json").read_text())["meters"]
    assert stored["reset"]["counters"][KEY][:2] == [0.05, 4000]


def test_home_assistant_books_the_energy_that_flowed(make_site, make_home_assistant):
    home_assistant = make_home_assistant(recorder=True)
    site = make_site()
    entities = {name: f"sensor.{name}_{KEY}" for name in ROWS}
    for name, row in ROWS.items():
        home_assistant.wait_state(entities[name], lambda state, row=row: float(state) == row.start)
    registry = home_assistant.entities().keys()
    site.play()
    for name, row in ROWS.items():
        home_assistant.wait_state(entities[name], lambda state, row=row: float(state) == row.published[-1][1])

    statistics = home_assistant.statistics()
    booked = {name: statistics[entity]["sum"] for name, entity in entities.items()}
    assert booked == pytest.approx({name: row.flowed for name, row in ROWS.items()}, abs=1e-6)
    assert home_assistant.entities().keys() == registry
