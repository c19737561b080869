"""A large site: many gateways, each with a full line of meters."""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

from benchmarks.rig import Rig
from benchmarks.scenarios import OURS
from devices.vocabulary import GROUP_SECONDS

BAUD, METERS_A_GATEWAY = 115200, 20
INTERVALS = {"live": 1, "status": GROUP_SECONDS["status"], "energy": GROUP_SECONDS["energy"]}
ON_TIME = 1.25  # intervals from one poll to the next
WINDOW = 3 * INTERVALS["energy"]


class Figures(NamedTuple):
    on_time: dict[str, float]  # %, by group
    memory: float
    cpu: float
    started: float
    stolen: float  # %


def run_site(count, warm_up, seconds):
    with Rig() as rig:
        ports = rig.serve("gateways", BAUD, count // METERS_A_GATEWAY, METERS_A_GATEWAY)
        meter = {"model": "ipd3100c", "baud": BAUD, "interval": INTERVALS["live"]}
        meters = {
            f"g{port}_{unit}": meter | {"port": f"modbus-tcp://127.0.0.1:{port}", "address": unit}
            for port in ports
            for unit in range(1, METERS_A_GATEWAY + 1)
        }
        rig.listen("meter2mqtt/+/state/+")
        rig.start(*rig.bridge_command("run", meters))
        (begin, end), cpu, memory = rig.watch(warm_up, seconds)
        polls = defaultdict(lambda: defaultdict(list))  # by group and meter
        for when, topic in rig.heard():
            _, name, _, group = topic.split("/")
            polls[group][name].append(when)
    on_time = {
        group: 100 * sum(share_on_time(times, every, begin, end) for times in polls[group].values()) / count
        for group, every in INTERVALS.items()
    }
    firsts = [times[0] for times in polls["live"].values()]
    started = max(firsts) - rig.started if len(firsts) == count else math.inf
    return Figures(on_time, memory, cpu / (end - begin), started, rig.stolen)


def share_on_time(times, interval, begin, end):
    """Of one meter's polls that were due. Its first has no earlier one, so the window starts no sooner."""
    begin = max(begin, times[0])
    on_time = sum(begin < b <= end and b - a <= ON_TIME * interval for a, b in itertools.pairwise(times))
    return min(1, on_time / max(1, (end - begin) // interval))


def scale():
    small, large = run_site(100, 20, INTERVALS["energy"]), run_site(1000, 20, WINDOW)
    return {
        **{(f"1,000 meters: `{group}` on time, %", OURS): share for group, share in large.on_time.items()},
        ("1,000 meters: peak memory, MiB", OURS): large.memory,
        ("1,000 meters: CPU / CPU at 100 meters", OURS): large.cpu / small.cpu,
        ("1,000 meters: share of one core", OURS): large.cpu,
        ("1,000 meters: seconds until all publish", OURS): large.started,
        ("1,000 meters: time that this machine waited for its host, %", OURS): large.stolen,
    }
