"""A large site: many gateways, each with a full line of meters."""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

from benchmarks.rig import Rig
from benchmarks.scenarios import OURS
from devices.vocabulary import GROUP_SECONDS

BAUD, METERS_A_GATEWAY = 115200, 20
ON_TIME = 1.25  # seconds from one poll of `live` to the next
SLOWER = ("status", "energy")


class Figures(NamedTuple):
    on_time: float  # %
    slower_made: float  # %, of the group that fares worst
    memory: float
    cpu: float
    started: float
    stolen: float  # %


def run_site(count):
    with Rig() as rig:
        ports = rig.serve("gateways", BAUD, count // METERS_A_GATEWAY, METERS_A_GATEWAY)
        meter = {"model": "ipd3100c", "baud": BAUD, "interval": 1}
        meters = {
            f"g{port}_{unit}": meter | {"port": f"modbus-tcp://127.0.0.1:{port}", "address": unit}
            for port in ports
            for unit in range(1, METERS_A_GATEWAY + 1)
        }
        rig.listen("meter2mqtt/+/state/+")
        rig.start(*rig.bridge_command("run", meters))
        (begin, end), cpu, memory = rig.watch(20 if count > 100 else 10, 30)
        polls = defaultdict(lambda: defaultdict(list))  # by group and meter
        for when, topic in rig.heard():
            _, name, _, group = topic.split("/")
            polls[group][name].append(when)
    lives, due = polls["live"].values(), count * (end - begin)
    pairs = (pair for times in lives for pair in itertools.pairwise(times))
    on_time = sum(begin <= later <= end and later - earlier <= ON_TIME for earlier, later in pairs)
    slower_made = min(
        GROUP_SECONDS[group] * sum(begin <= when <= end for times in polls[group].values() for when in times)
        for group in SLOWER
    )
    started = max(times[0] for times in lives) - rig.started if len(lives) == count else math.inf
    shares = (min(100, 100 * made / due) for made in (on_time, slower_made))
    return Figures(*shares, memory, cpu / (end - begin), started, rig.stolen)


def scale():
    small, large = run_site(100), run_site(1000)
    return {
        ("1,000 meters: polls of `live` on time, %", OURS): large.on_time,
        ("1,000 meters: polls of the slower groups made, %", OURS): large.slower_made,
        ("1,000 meters: peak memory, MiB", OURS): large.memory,
        ("1,000 meters: CPU / CPU at 100 meters", OURS): large.cpu / small.cpu,
        ("1,000 meters: share of one core", OURS): large.cpu,
        ("1,000 meters: seconds until all publish", OURS): large.started,
        ("1,000 meters: time that this machine waited for its host, %", OURS): large.stolen,
    }
