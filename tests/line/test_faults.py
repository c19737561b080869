"""What goes wrong on the line, judged by what reaches MQTT and the wire."""

import json
import math
import random
import socket
import struct

import pytest

from tests.support.line import FakeMeter, rtu
from tests.support.wait import wait_for

LIVE, HEALTH, STATUS = (f"meter2mqtt/main/{topic}" for topic in ("state/live", "health", "status"))


def polls(subscriber, count, topic=LIVE):
    """The next states."""
    mark = subscriber.mark()
    wait_for(lambda: len(subscriber.on(topic, mark)) >= count, 60, f"{count} states on {topic}")
    return [message.json for message in subscriber.on(topic, mark)]


def assert_no_wrong_value(subscriber, meter, name="main"):
    for message in subscriber.on(f"meter2mqtt/{name}/state/+"):
        for key, value in message.json.items():
            assert key not in meter.expected or value in (meter.expected[key], None), key


def assert_whole(state, meter, group="live"):
    assert state.items() >= meter.group(group).items()


def statuses(subscriber, name="main"):
    return [message.payload for message in subscriber.on(f"meter2mqtt/{name}/status")]


@pytest.fixture
def start(make_line, bridge):
    def run(meter, kind="socket", fault=None, **settings):
        line = make_line(meter, kind=kind)
        line.fault = fault
        settings = {"groups": "live:0.02"} | settings
        return line, bridge({"timezone": "UTC", "meters": {"main": line.settings(**settings)}})

    return run


@pytest.mark.parametrize("kind", ["pty", "socket", "modbus-tcp"])
@pytest.mark.parametrize("lateness", [1, 2, 5])
def test_a_late_reply_never_lands_under_other_keys(kind, lateness, start, subscriber):
    """A meter stalls for some requests, and then stays one reply behind. Most replies are equally long."""
    meter, owed, count = FakeMeter("circutor_line_cvm_d32"), [], [0]

    def stall(request, reply):
        count[0] += 1
        turn = count[0] % 37 - 20
        owed.append(reply)
        keep = 0 if turn < 0 or turn > lateness + 3 else len(owed) if turn < lateness else 1
        return [owed.pop(0) for _ in range(len(owed) - keep)]

    start(meter, kind, stall, groups="harmonics:0", timeout=0.05)
    subscriber.wait_json(HEALTH, lambda health: health["timeouts"] >= 2 * lateness)
    mark = subscriber.mark()
    subscriber.wait_json("meter2mqtt/main/state/harmonics", lambda it: None not in it.values(), since=mark)
    assert_no_wrong_value(subscriber, meter)


def another_payload(reply):
    return rtu(reply[:3] + bytes(byte ^ 0x11 for byte in reply[3:-2]))


BEFORE_THE_GOOD_FRAME = {
    "a stale frame": lambda _, reply: [another_payload(reply) + reply],
    "byte by byte": lambda _, reply: [piece for byte in reply for piece in (bytes((byte,)), 0.0002)],
    "in slow pieces": lambda _, reply: [reply[:2], 0.02, reply[2:5], 0.02, reply[5:]],
    "noise": lambda _, reply: [b"\x00\xff" + reply[:2] + b"\x83", 0.002, reply + b"\x00"],
    "a wrong unit": lambda _, reply: [rtu(b"\x07" + another_payload(reply)[1:-2]), 0.002, reply],
    "a wrong length": lambda _, reply: [rtu(reply[:2] + bytes((reply[2] + 2,)) + bytes(reply[2] + 2)), reply],
    "a wrong checksum": lambda _, reply: [another_payload(reply)[:-2] + reply[-2:], 0.002, reply],
    "an echo": lambda request, reply: [request.frame, 0.002, reply],
}


def test_the_good_frame_is_used_and_nothing_else(make_line, bridge, subscriber):
    meters = {}
    for number, fault in enumerate(BEFORE_THE_GOOD_FRAME.values()):
        line = make_line(FakeMeter("ipd3100c"), kind=("pty", "socket")[number % 2])
        line.fault, meters[f"m{number}"] = fault, line.settings(groups="live:0.05,energy:0.2")
    running = bridge({"timezone": "UTC", "meters": meters})
    expected = FakeMeter("ipd3100c")
    for name, fault in zip(meters, BEFORE_THE_GOOD_FRAME, strict=True):
        for group in ("live", "energy"):
            assert_whole(polls(subscriber, 2, f"meter2mqtt/{name}/state/{group}")[-1], expected, group)
        assert_no_wrong_value(subscriber, expected, name)
        assert statuses(subscriber, name) == ["online"], fault
    assert not running.lines("WARNING|ERROR")


def test_a_gateway_that_repeats_its_last_frame(start, subscriber):
    meter, last = FakeMeter("circutor_line_cvm_d32"), [b""]

    def repeat(_, reply):
        stale, last[0] = last[0], reply
        return [stale, 0.005, reply]

    start(meter, fault=repeat, groups="harmonics:0")
    assert_whole(polls(subscriber, 2, "meter2mqtt/main/state/harmonics")[-1], meter, "harmonics")
    assert_no_wrong_value(subscriber, meter)


def test_blocks_that_truly_are_alike_are_published_and_cost_nothing_after_the_first_poll(start, subscriber):
    meter = FakeMeter("circutor_line_cvm_d32")
    for key in meter.group("harmonics"):
        meter.set(key, 0)
    line, _ = start(meter, groups="harmonics:0.05")
    assert_whole(polls(subscriber, 2, "meter2mqtt/main/state/harmonics")[-1], meter, "harmonics")
    seen = len(line.requests)
    polls(subscriber, 2, "meter2mqtt/main/state/harmonics")
    assert {request.count for request in line.requests[seen:]} == {40}


@pytest.mark.parametrize("kind", ["pty", "modbus-tcp"])
def test_only_the_dead_meter_goes_offline_and_it_is_probed_cheaply(kind, make_line, bridge, subscriber):
    alive, mortal = FakeMeter("ipd3100c", 1), FakeMeter("ipd3100c", 2)
    line = make_line(alive, mortal, kind=kind)
    if kind == "modbus-tcp":
        line.fault = lambda request, reply: [
            reply or line.frame(request, bytes((request.function | 0x80, 0x0B)))
        ]
    meters = {"main": line.settings(alive, interval=0.05), "mortal": line.settings(mortal, interval=0.05)}
    running = bridge({"meters": meters})
    subscriber.wait("meter2mqtt/mortal/state/energy")
    mortal.dead, died = True, len(line.requests)
    subscriber.wait("meter2mqtt/mortal/status", "offline")
    offline = len(line.requests)
    assert sum(request.unit == 2 and request.count > 10 for request in line.requests[died:offline]) <= 3

    wait_for(lambda: any(request.unit == 2 for request in line.requests[offline:]), what="a probe")
    probes = [request for request in line.requests[offline:] if request.unit == 2]
    assert all(request.count <= 4 for request in probes)
    assert len(line.requests[offline:]) > 5 * len(probes)
    mortal.dead = False
    subscriber.wait("meter2mqtt/mortal/state/live", since=subscriber.mark())
    assert statuses(subscriber, "mortal") == ["online", "offline", "online"]
    assert statuses(subscriber) == ["online"]
    assert len(running.lines("WARNING|ERROR")) == 1


def test_lost_replies_are_counted_and_retried_in_silence(start, subscriber):
    meter, chance = FakeMeter("circutor_line_cvm_d32"), random.Random(5)
    _, running = start(meter, "pty", lambda _, reply: [reply] * (chance.random() > 0.05), groups="live:0")
    states = polls(subscriber, 150)
    assert sum(None in state.values() for state in states) <= 2
    assert subscriber.wait_json(HEALTH, lambda health: health["timeouts"] >= 10)["problem"] is None
    assert statuses(subscriber) == ["online"]
    assert not running.lines("WARNING|ERROR")
    assert_no_wrong_value(subscriber, meter)


def test_one_read_that_fails_for_good_leaves_the_rest_of_its_poll(start, subscriber):
    meter = FakeMeter("circutor_line_cvm_d32")
    line, _ = start(meter, timeout=0.3)
    subscriber.wait(LIVE)
    line.fault = lambda request, reply: [] if request.covers(*meter.place("reactive_power_l2")) else [reply]
    state = subscriber.wait_json(LIVE, lambda it: it["reactive_power_l2"] is None)
    assert state["voltage_l1"] == meter.expected["voltage_l1"]
    assert statuses(subscriber) == ["online"]
    assert_no_wrong_value(subscriber, meter)


@pytest.mark.parametrize("refusal", [2, 4, None], ids=["refused", "failed", "ignored"])
@pytest.mark.parametrize("key", ["voltage_l1", "current_l2", "voltage_angle_l2"])
def test_a_refused_register_is_narrowed_down(key, refusal, start, subscriber):
    """The first is also a probe's register. The last is not wanted, and only lies in the way."""
    meter = FakeMeter("ipd3100c")
    meter.remove(key)
    meter.refusal = refusal
    line, running = start(meter, timeout=5 if refusal else 0.3)
    wanted = meter.group("live") | ({key: None} if key in meter.group("live") else {})
    assert subscriber.wait_json(LIVE).items() >= wanted.items()
    seen = len(line.requests)
    assert polls(subscriber, 5)[-1].items() >= wanted.items()
    assert not any(request.covers(*meter.place(key)) for request in line.requests[seen:])
    assert len(running.lines("WARNING")) == 1
    assert statuses(subscriber) == ["online"]


@pytest.mark.parametrize("refusal", [3, None], ids=["refused", "ignored"])
def test_long_reads_are_cut_down(refusal, start, subscriber):
    meter = FakeMeter("ipd3100c")
    meter.max_read, meter.refusal = 20, refusal
    line, running = start(meter, timeout=5 if refusal else 0.3, groups="live:0.02,energy_detail")
    assert_whole(subscriber.wait_json("meter2mqtt/main/state/energy_detail"), meter, "energy_detail")
    seen = len(line.requests)
    assert_whole(polls(subscriber, 5)[-1], meter)
    assert 8 <= max(request.count for request in line.requests[seen:]) <= 20
    assert len(running.lines("WARNING")) == len(running.lines("long reads")) == 1


def test_a_meter_that_refuses_everything_for_a_while_teaches_nothing(start, subscriber):
    meter = FakeMeter("ipd3100c")
    line, running = start(meter)
    subscriber.wait(LIVE)
    line.fault = lambda request, _: [line.frame(request, b"\x83\x02")]
    assert "model" in subscriber.wait_json(HEALTH, lambda health: health["problem"])["problem"]
    line.fault = None
    assert_whole(polls(subscriber, 2)[-1], meter)
    assert not running.lines("does not give")


@pytest.mark.parametrize(
    ("model", "markers"),
    [
        ("ipd3100c", {"voltage_l1": math.nan, "current_l1": math.inf, "active_power": -3.4028234e38}),
        ("saci_tcidl3", {"voltage_l1": 0x7FFFFFFF, "frequency": 0x7FFF, "active_power": -0x80000000}),
    ],
)
def test_a_marker_is_null_in_valid_json(model, markers, start, subscriber):
    meter = FakeMeter(model)
    for key, raw in markers.items():
        meter.set_raw(key, raw)
    start(meter)
    state = json.loads(subscriber.wait(LIVE).payload, parse_constant=pytest.fail)
    assert state.items() >= (meter.group("live") | dict.fromkeys(markers)).items()


@pytest.mark.parametrize("kind", ["socket", "modbus-tcp"])
def test_no_sample_is_lost_to_an_idle_close(kind, start, subscriber):
    meter = FakeMeter("ipd3100c")
    line, running = start(meter, kind, groups="live:0.2")
    for _ in range(5):
        assert_whole(polls(subscriber, 1)[0], meter)
        line.hang_up()
    assert line.connections >= 3
    assert statuses(subscriber) == ["online"]
    assert not running.lines("WARNING|ERROR")


def test_a_gateway_that_hangs_is_reconnected(start, subscriber):
    meter = FakeMeter("ipd3100c")
    line, _ = start(meter)
    subscriber.wait(LIVE)
    line.fault = lambda _, reply: [reply] * (line.connections > 1)
    wait_for(lambda: line.connections > 1, what="a new connection")
    assert_whole(polls(subscriber, 2)[-1], meter)


def test_a_gateway_that_is_down_is_named_once(bridge, subscriber):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        port = f"socket://127.0.0.1:{reserved.getsockname()[1]}"
        meters = {
            name: {"model": "ipd3100c", "port": port, "address": n} for n, name in ((1, "main"), (2, "b"))
        }
        running = bridge({"meters": meters})
        assert port in subscriber.wait_json(HEALTH)["problem"]
        subscriber.wait("meter2mqtt/b/status", "offline")
        assert running.stop() == 0
    assert len(running.lines("Cannot connect to socket")) == 1


def test_an_adapter_that_is_absent_then_unplugged_and_returns_under_another_number(
    make_line, bridge, subscriber, tmp_path
):
    meter, link = FakeMeter("saci_tcidl3"), tmp_path / "usb-adapter"
    first, second, stranger = (make_line(meter, kind="pty") for _ in range(3))
    running = bridge({"meters": {"main": first.settings(port=str(link), interval=0.05)}})
    running.wait_log("usb-adapter: it does not exist")
    subscriber.wait(STATUS, "offline")
    link.symlink_to(first.port)
    subscriber.wait(LIVE)

    mark = subscriber.mark()
    link.unlink()
    first.close()
    subscriber.wait(STATUS, "offline", since=mark)
    link.symlink_to(second.port)
    assert_whole(polls(subscriber, 2)[-1], meter)
    assert second.requests
    assert not stranger.requests
    assert statuses(subscriber) == ["offline", "online", "offline", "online"]


def test_a_port_that_another_bridge_has_open(start, bridge, subscriber):
    line, _ = start(FakeMeter("ipd3100c"), "pty")
    subscriber.wait(LIVE)
    bridge({"mqtt": {"base_topic": "other"}, "meters": {"main": line.settings()}}).wait_log("another program")


def test_a_slow_meter_is_waited_for_with_no_setting(start, subscriber):
    meter = FakeMeter("ipd3100c")
    start(meter, "pty", lambda _, reply: [0.45, reply], groups="live:0")
    assert_whole(subscriber.wait_json(LIVE), meter)
    assert statuses(subscriber) == ["online"]


def test_an_overloaded_line_slows_all_fairly_and_says_so_once(make_line, bridge, subscriber):
    line = make_line(*(FakeMeter("ipd3100c", address) for address in (1, 2, 3, 4)))
    line.fault = lambda _, reply: [0.02, reply]
    groups = "live:0.02,energy:0.05,harmonics:1"
    running = bridge({"meters": {f"m{it.address}": line.settings(it, groups=groups) for it in line.meters}})
    warning = running.wait_log("overloaded")
    asked, carried = (
        float(word.rstrip(".")) for word in warning.split() if word[0].isdigit() and "." in word
    )
    assert asked > 3 * carried

    def is_fair(group):
        counts = [len(subscriber.on(f"meter2mqtt/m{address}/state/{group}")) for address in (1, 2, 3, 4)]
        return min(counts) >= max(2, max(counts) * 0.6)

    wait_for(lambda: all(map(is_fair, ("live", "energy", "harmonics"))), what="a fair share for each meter")
    assert len(running.lines("WARNING")) == 1


def test_a_block_that_holds_what_looks_like_an_exception(start, subscriber):
    meter = FakeMeter("saci_tcidl3")
    lookalike = rtu("01 83 02") + b"\x00"
    meter.set_raw("current_l1", struct.unpack(">i", b"\x00\x00" + lookalike[:2])[0])
    meter.set_raw("current_l2", struct.unpack(">i", lookalike[2:])[0])
    start(meter, fault=lambda _, reply: [reply[:60], 0.005, reply[60:]])
    assert_whole(subscriber.wait_json(LIVE), meter)
