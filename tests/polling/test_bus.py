"""The real bus, meters and plans on made-up time. A request takes what it would at 9600 baud."""

import asyncio
import itertools
import json
import selectors
from collections import defaultdict
from datetime import UTC
from types import SimpleNamespace

import pytest

from bridge import clocks
from bridge.counters.guard import Guard
from bridge.links.link import Link
from bridge.modbus.planner import Limits, plan, request_cost, wire_seconds
from bridge.polling.bus import Bus
from bridge.polling.driver import Batch, Contact
from bridge.polling.meter import Meter
from bridge.polling.observer import Observer
from bridge.settings import load_settings

# The IPD3100C's: `live` is one request, and the longest of the others is one of `energy`.
LIVE_REQUEST, LONGEST_SLOW_REQUEST = 0.199, 0.171


class Clock(selectors.SelectSelector):
    """Waiting moves it on."""

    now = 0.0

    def select(self, timeout=None):
        self.now += timeout + 1e-7
        return []


class Loop(asyncio.SelectorEventLoop):
    def time(self):
        return self._selector.now


class OpenLink(Link):
    async def open(self, line):
        pass


class TimedDriver:
    unproven = refused = frozenset()

    def __init__(self, settings):
        self.profile, self.contact = settings.profile, Contact(settings.address, settings.line)

    async def probe(self):
        pass

    async def read(self, keys):
        line = self.contact.line
        for block in plan(self.profile, keys, Limits(125, request_cost(line, 0))).blocks:
            await asyncio.sleep(wire_seconds([block], line, 0))
            yield Batch(asyncio.get_running_loop().time(), dict.fromkeys(block.keys))


class Polls(Observer, defaultdict):
    """By group, when each poll ended."""

    def state(self, state):
        self[state.group].append(asyncio.get_running_loop().time())


@pytest.fixture
def play(monkeypatch, tmp_path):
    """play(count, during) polls so many meters until `during(bus)` ends. Gives their Polls and its result."""
    loop = Loop(Clock())
    for module in ("polling.bus", "polling.meter", "polling.turns", "wakeup"):
        monkeypatch.setattr(f"bridge.{module}.time", SimpleNamespace(monotonic=loop.time, time=loop.time))

    async def run(count, during, **options):
        entry = {"model": "ipd3100c", "port": "socket://127.0.0.1:1", "interval": 1} | options
        document = {"meters": {f"m{n}": entry | {"address": n + 1} for n in range(count)}}
        (tmp_path / "settings.json").write_text(json.dumps(document))
        meters = [
            Meter(it, TimedDriver(it), UTC, Guard(None, 120, clocks.now()))
            for it in load_settings(tmp_path / "settings.json", environ={}).meters.values()
        ]
        for meter in meters:
            meter.observer = Polls(list)
        bus = Bus(OpenLink(meters[0].settings.port), meters)
        running = asyncio.create_task(bus.run())
        result = await during(bus)
        running.cancel()
        return [meter.observer for meter in meters], result

    with asyncio.Runner(loop_factory=lambda: loop) as runner:
        yield lambda *arguments, **options: runner.run(run(*arguments, **options))


def ten_minutes(_):
    return asyncio.sleep(600)


def test_slow_groups_of_several_meters_keep_to_the_gaps_while_those_suffice(play):
    meters, _ = play(4, ten_minutes)
    for polls in meters:
        steady = [time for time in polls["live"] if time > 60]
        assert max(b - a for a, b in itertools.pairwise(steady)) <= 1 + LONGEST_SLOW_REQUEST
        assert (len(polls["status"]), len(polls["energy"])) == (60, 20)


@pytest.mark.parametrize(
    ("count", "options", "group", "due"),
    [
        (6, {}, "status", 60),
        (1, {"groups": "live:0.01,status:2"}, "status", 300),
        (1, {"groups": "live:0,status:2"}, "status", 300),
    ],
)
def test_on_a_full_line_slow_groups_do_not_wait_for_gaps(play, count, options, group, due):
    meters, _ = play(count, ten_minutes, **options)
    assert min(len(polls[group]) for polls in meters) >= 0.95 * due


def test_before_a_line_counts_as_full_a_slow_group_waits_half_its_interval(play):
    meters, _ = play(6, ten_minutes)
    assert all(5 < polls["status"][0] < 25 for polls in meters)


def test_another_programs_read_does_not_wait_for_a_gap(play):
    async def read(bus):
        await asyncio.sleep(4)
        asked = asyncio.get_running_loop().time()
        await bus.in_a_gap(lambda: asyncio.sleep(0))
        return asyncio.get_running_loop().time() - asked

    _, waited = play(6, read, groups="live")
    assert waited <= 1 + 6 * LIVE_REQUEST
