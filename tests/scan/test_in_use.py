"""A scan in the gaps of a bus that is being polled."""

import asyncio
import json
import termios
from dataclasses import replace
from itertools import pairwise

import pytest

from bridge.assembly import build_bus
from bridge.errors import UsageError
from bridge.links.opening import LinkDown
from bridge.links.ports import Line
from bridge.polling.observer import Observer
from bridge.scan import Scan, parse_options
from bridge.settings import load_settings
from devices.catalogue import all_profiles
from tests.mbus.bus import DIALECTS, Countis
from tests.scan.rig import CIRCUTOR, COUNTIS, IPD, SACI, found, on_mains
from tests.support.wait import wait_for


class Record(Observer):
    def __init__(self):
        self.states, self.statuses = [], []

    def state(self, state):
        self.states.append(state)

    def status(self, online):
        self.statuses.append(online)


@pytest.fixture
async def poll(tmp_path, make_line, make_bus):
    """poll(settings, …) gives a running bus, once each meter has been read. It ends before the lines do."""
    tasks = []

    async def start(*entries):
        file = tmp_path / f"{len(tasks)}.json"
        file.write_text(json.dumps({"meters": {f"m{n}": it for n, it in enumerate(entries)}}))
        settings = load_settings(str(file), environ={})
        bus = build_bus(settings, list(settings.meters.values()), {})
        for meter in bus.meters:
            meter.observer = Record()
        tasks.append(asyncio.create_task(bus.run()))
        await polled_again(bus)
        return bus

    yield start
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)


async def polled_again(bus):
    before = [len(meter.observer.states) for meter in bus.meters]
    pairs = list(zip(bus.meters, before, strict=True))
    await asyncio.to_thread(wait_for, lambda: all(len(it.observer.states) > count for it, count in pairs))


def scan_of(bus, **options):
    return Scan(bus.link, parse_options(**options), profiles=all_profiles(), bus=bus)


async def finish(bus, **options):
    scanning = scan_of(bus, **options)
    async for _ in scanning.run():
        pass
    await polled_again(bus)
    return scanning


def assert_undisturbed(meter, expected):
    live = [state.values for state in meter.observer.states if state.group == "live"]
    assert len(live) > 3 and meter.observer.statuses == [True]
    assert all(values == {key: expected[key] for key in values} for values in live)


@pytest.mark.parametrize("kind", ["pty", "modbus-tcp"])
async def test_modbus_polls_go_on_unharmed(kind, make_line, poll):
    line = make_line(on_mains(CIRCUTOR), on_mains(IPD, 3), kind=kind)
    speeds = set()

    def fault(request, reply):
        if kind == "pty":
            speeds.add(line.speed)
            return [reply]
        return [reply] if reply else [1.5, line.frame(request, bytes((request.function | 0x80, 0x0B)))]

    line.fault = fault
    bus = await poll(line.settings(groups="live:0.2", timeout=0.7))
    scanning = await finish(bus, addresses="1,3")
    assert (found(scanning), scanning.already_set) == ({3: IPD}, ["m0: address 1, already set"])
    assert_undisturbed(bus.meters[0], line.meters[0].expected)
    assert (bus.meters[0].driver.traffic.timeouts, line.writes) == (0, [])
    assert speeds <= {termios.B115200}


async def test_a_reply_to_the_scan_that_comes_during_a_poll_is_no_value(make_line, poll):
    line = make_line(on_mains(SACI), on_mains(SACI, 2))
    polled, other = line.meters
    other.set("voltage_l1", 111)
    owed = []

    def fault(request, reply):
        if request.unit == 2:
            owed.append(request)
            return []
        # The worst case: it is as long as the reply that the poll waits for, and comes last.
        late = [line.frame(owed.pop(), other.answer(request))] if owed and reply else []
        return [(reply or b"") + b"".join(late)]

    line.fault = fault
    bus = await poll(line.settings(groups="live:0.05"))
    await finish(bus, addresses="2")
    assert any(request.unit == 2 for request in line.requests) and not owed
    assert_undisturbed(bus.meters[0], polled.expected)


async def test_mbus_polls_survive_selections_and_frame_counts(make_bus, poll):
    async def try_with(dialect):
        by_address, by_id = Countis(dialect, 5, "00000015"), Countis(dialect, 0, "00000021")
        new = Countis(dialect, 0, "00000032")
        by_id.raw["voltage_l1"], new.raw["voltage_l1"] = 22200, 11100
        line = make_bus(by_address, by_id, new)
        more = {"groups": "live:0.2", "timeout": 1}
        bus = await poll(line.settings(**more), line.settings(by_id, secondary_address=by_id.id, **more))
        scanning = scan_of(bus)
        async for _ in scanning.run():
            if scanning.finds and any(it.data[:2] == b"\x52\xf9" for it in line.requests):
                break
        await polled_again(bus)
        assert (found(scanning), line.commands) == ({new.id: COUNTIS}, [])
        # The scan's read may have moved its frame count, so that a poll would get an old reply again.
        reached = [it for it in line.requests if it.address == 5 or it.data[:5] == b"\x52\xf5\xff\xff\xff"]
        after = [second for first, second in pairwise(reached) if first.address == 253]
        assert [request.control for request in after] == [0x40]
        for meter, fake in zip(bus.meters, (by_address, by_id), strict=True):
            assert_undisturbed(meter, fake.expected())
            assert (meter.driver.traffic.timeouts, meter.driver.traffic.bad_frames) == (0, 0)

    await asyncio.gather(*map(try_with, DIALECTS))


async def test_another_line_or_protocol_is_refused(make_line, poll):
    bus = await poll(make_line(on_mains(SACI), kind="pty").settings())
    for options in ({"baud": "9600"}, {"format": "8E1"}, {"protocol": "mbus"}):
        with pytest.raises(UsageError, match="in use for Modbus at 115200 baud 8N1"):
            scan_of(bus, **options)


@pytest.mark.parametrize("change", [{"address": 9}, {"line": Line(9600, "8N1")}], ids=["address", "baud"])
async def test_it_ends_when_a_polled_meter_moves(change, make_line, poll):
    bus = await poll(make_line(on_mains(SACI), kind="pty").settings())
    events, driver = scan_of(bus).run(), bus.meters[0].driver
    await anext(events)
    driver.contact = replace(driver.contact, **change)
    with pytest.raises(LinkDown, match="changed during the scan"):
        await anext(events)
