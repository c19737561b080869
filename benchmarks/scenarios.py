"""What is measured. Each scenario returns {(row, program): figure}."""

import itertools
import json
import math
import random
import re
import sys
import time
from pathlib import Path

from benchmarks.rig import Rig
from benchmarks.wire import seconds_for
from tests.support.tables import MODBUS_MODELS, table

OURS, MODPOLL, PLAIN = "meter2mqtt", "modpoll2mqtt", "plain loop"
BAUD, UNITS = 9600, (1, 2, 3, 4)
# Long enough to hold two probes of a dead meter.
WARM_UP, WINDOW = 35, 50


def best_blocks():
    """`live` and `detail` of the IPD. Its table has one hole among them and no unwanted row: two requests."""
    rows = [
        (int(it["address"], 16), key)
        for key, it in table("ipd3100c").items()
        if it["group"] in ("live", "detail")
    ]
    runs = itertools.groupby(enumerate(sorted(rows)), lambda item: item[1][0] - 2 * item[0])
    return [(run[0][0], [key for _, key in run]) for run in ([row for _, row in run] for _, run in runs)]


def start_on_four_meters(rig, program, modpoll, dead=(), access="read"):
    (port,) = rig.serve("wire", BAUD, *(f"ipd3100c@{unit}" for unit in UNITS if unit not in dead))
    if program == OURS:
        meter = {"model": "ipd3100c", "port": port, "groups": "live:0,detail:0", "access": access}
        rig.start(*rig.bridge_command("run", {f"m{unit}": meter | {"address": unit} for unit in UNITS}))
    elif program == PLAIN:
        script = Path(__file__).with_name("plain_loop.py")
        rig.start(sys.executable, script, port, BAUD, rig.broker.port, json.dumps(best_blocks()), *UNITS)
    else:
        lines = []
        for unit in UNITS:
            lines.append(f"device,m{unit},{unit}")
            for address, keys in best_blocks():
                lines.append(f"poll,holding_register,{address},{2 * len(keys)},BE_BE")
                lines += [f"ref,{key},{address + 2 * index},float32,r" for index, key in enumerate(keys)]
        (rig.folder / "meters.csv").write_text("\n".join(lines) + "\n")
        broker = "--mqtt-host", rig.broker.host, "--mqtt-port", rig.broker.port
        line = "--serial", port, "--serial-baud", BAUD
        rig.start(modpoll, "-f", rig.folder / "meters.csv", *line, *broker, "--rate", 0.001, "--no-output")


def cycle(log, window, units):
    """The mean time between one meter's polls over the wire's own, for the meter that fares worst."""
    best = len(units) * sum(seconds_for(8, 5 + 4 * len(keys), BAUD) for _, keys in best_blocks())
    ratios = []
    for unit in units:
        polls = [it["start"] for it in log if (it["unit"], it["address"]) == (unit, 0) and it["count"] > 10]
        polls = [start for start in polls if window[0] <= start <= window[1]]
        ratios.append((polls[-1] - polls[0]) / (len(polls) - 1) / best if len(polls) > 1 else math.inf)
    return max(ratios)


def four_meters(program, modpoll):
    with Rig() as rig:
        rig.listen("meter2mqtt/+/state/live" if program == OURS else "+/+/data")
        start_on_four_meters(rig, program, modpoll)
        window, cpu, memory = rig.watch(5, 30)
        values = sum(window[0] <= when <= window[1] for when, _ in rig.heard())
        values *= sum(len(keys) for _, keys in best_blocks())
        log = rig.transactions()
    return {
        ("Cycle / best wire time", program): cycle(log, window, UNITS),
        ("Requests sent before the gap had passed, %", program): 100
        * sum(it["early"] for it in log)
        / len(log),
        ("CPU seconds per 1,000 values", program): 1000 * cpu / values,
        ("Peak resident memory, MiB", program): memory,
    }


def one_dead(program, modpoll):
    with Rig() as rig:
        start_on_four_meters(rig, program, modpoll, dead=(2,))
        window, _, _ = rig.watch(WARM_UP, WINDOW)
        return {
            ("The three others' cycle / wire time, one meter dead", program): cycle(
                rig.transactions(), window, (1, 3, 4)
            )
        }


def commands():
    with Rig() as rig:
        subscriber, chance, sent = rig.broker.subscribe("meter2mqtt/+/result"), random.Random(1), []
        start_on_four_meters(rig, OURS, None, access="operate")
        rig.watch(4, 0)
        for _ in range(60):
            time.sleep(chance.uniform(0.1, 0.35))
            mark = subscriber.mark()
            subscriber.publish(f"meter2mqtt/m{chance.choice(UNITS)}/set/reset_extremes", "PRESS")
            sent.append(time.monotonic())  # the broker has confirmed it, and so passed it on
            assert subscriber.wait_json("meter2mqtt/+/result", since=mark)["ok"]
        log = rig.transactions()
    writes = [it["start"] for it in log if it["function"] == 16]
    waits = sorted(write - arrival for arrival, write in zip(sent, writes, strict=True))
    # A command that is still on its way from the broker can cross a poll. The delay tells that from a queue.
    delays = [
        it["start"] - arrival
        for arrival, write in zip(sent, writes, strict=True)
        for it in log
        if arrival < it["start"] < write
    ]
    return {
        ("Polls begun between a command and its write, in 60 commands", OURS): len(delays),
        ("The latest of them, ms after the broker confirmed the command", OURS): 1000
        * max(delays, default=0),
        ("A command's longest wait / the longest request", OURS): waits[-1]
        / max(it["seconds"] for it in log),
    }


def all_groups():
    with Rig() as rig:
        (port,) = rig.serve("wire", 19200, "circutor_line_cvm_d32@1")
        meter = {"model": "circutor_line_cvm_d32", "port": port, "groups": "all", "interval": 1}
        rig.start(*rig.bridge_command("run", {"main": meter}))
        rig.watch(0, 35)
        log = rig.transactions()
    polls = [it["start"] for it in log if (it["function"], it["address"]) == (4, 0) and it["count"] > 2]
    offsets = [start - turn for turn, start in enumerate(polls)]
    # The first poll also waits for the meter's plan and its discovery to be made.
    first, *later = ((offset - min(offsets)) / max(it["seconds"] for it in log) for offset in offsets)
    overtook = sum(
        min(offsets) + turn < it["start"] < start for turn, start in enumerate(polls) for it in log
    )
    return {
        ("Circutor, `groups: all`: lateness of the first `live` / the longest request", OURS): first,
        ("Circutor, `groups: all`: worst lateness of a later `live` / the longest request", OURS): max(later),
        ("Circutor, `groups: all`: requests begun while `live` was due", OURS): overtook,
    }


def three_meters():
    with Rig() as rig:
        (port,) = rig.serve("wire", BAUD, *(f"{model}@{unit}" for unit, model in enumerate(MODBUS_MODELS, 1)))
        line = {"port": port, "baud": BAUD, "format": "8E1"}
        meters = {
            f"m{unit}": line | {"model": model, "address": unit}
            for unit, model in enumerate(MODBUS_MODELS, 1)
        }
        predicted = (
            float(re.search(r"([\d.]+) %", rig.output_of(*rig.bridge_command("check", meters)))[1]) / 100
        )
        rig.listen("meter2mqtt/+/state/live")
        rig.start(*rig.bridge_command("run", meters))
        window, _, memory = rig.watch(8, 30)
        firsts = {topic: when - rig.started for when, topic in reversed(rig.heard())}
        log = rig.transactions()
    load = sum(it["seconds"] for it in log if window[0] <= it["start"] <= window[1]) / (window[1] - window[0])
    assert len(firsts) == len(meters)
    return {
        ("Three models on default groups: seconds to the first values", OURS): min(firsts.values()),
        ("Three models on default groups: seconds until all have published", OURS): max(firsts.values()),
        ("Three models on default groups: peak memory, MiB", OURS): memory,
        ("Three models on default groups: load that `check` predicts / measured", OURS): predicted / load,
    }
