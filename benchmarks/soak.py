"""The real process on a bad line and a broker that keeps crashing. Exit status 1 if a promise was broken.

Three meters share a pseudo-terminal, and a fourth is behind a gateway. It needs Linux, mosquitto and the
development environment, and stays on loopback.
"""

import argparse
import random
import statistics
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from tests.support.broker import Broker
from tests.support.line import FakeLine, FakeMeter
from tests.support.process import Bridge

DAMAGED = 0.05
TICK = 0.5
COUNTER = "active_energy_import"
# Each command writes its own id here, so the wire shows which command a write came from.
SETTING = "digital_input_1_pulse_weight"
MOST_GROWTH_MIB = 1.0


class Soak:
    def __init__(self, folder, cleanup, seed):
        self.random, self.counts, self.faults = random.Random(seed), Counter(), []
        models = {"saci": "saci_tcidl3", "circutor": "circutor_line_cvm_d32", "ipd": "ipd3100c"}
        self.meters = {
            name: FakeMeter(model, number) for number, (name, model) in enumerate(models.items(), 1)
        }
        local = FakeLine("pty", self.meters.values())
        self.meters["remote"] = FakeMeter("ipd3100c")
        self.lines = dict.fromkeys(models, local) | {"remote": FakeLine("socket", [self.meters["remote"]])}
        for line in set(self.lines.values()):
            line.fault = self.damage
            cleanup.callback(line.close)
        self.broker = Broker(folder).start()
        cleanup.callback(self.broker.close)
        self.client = self.broker.subscribe()
        options = {"interval": 1, "groups": "all,energy:2,status:5", "access": "configure"}
        meters = {name: self.lines[name].settings(meter, **options) for name, meter in self.meters.items()}
        self.bridge = Bridge(folder, {"mqtt": self.broker.settings, "timezone": "UTC", "meters": meters})
        cleanup.callback(lambda: self.bridge.running and self.bridge.kill())
        self.shown = {name: set() for name in self.meters}  # every reading that the counter has had
        self.highest = dict.fromkeys(self.meters, 0)
        self.sent, self.answers, self.heard, self.samples = Counter(), Counter(), set(), []
        self.confirmed = set()

    def damage(self, _request, reply):
        self.counts["replies"] += 1
        if reply is None or self.random.random() >= DAMAGED:
            return [reply]
        self.counts["replies damaged"] += 1
        at = self.random.randrange(len(reply))
        flipped = reply[:at] + bytes([reply[at] ^ 1 << self.random.randrange(8)]) + reply[at + 1 :]
        noise = self.random.randbytes(self.random.randint(1, 8))
        return self.random.choice([[None], [flipped], [reply[:at]], [noise + reply], [0.7, reply]])

    def run(self, minutes, broker_seconds):
        self.count_up(0)
        self.bridge.start()
        began = restarted = time.monotonic()
        tick = 0
        while time.monotonic() - began < minutes * 60 and self.bridge.running:
            tick += 1
            self.count_up(tick)
            self.judge_messages()
            self.command(tick)
            if time.monotonic() - restarted >= broker_seconds:
                self.samples.append(usage(self.bridge.process.pid))
                self.restart_broker()
                restarted = time.monotonic()
            time.sleep(TICK)
        if not self.bridge.running or self.bridge.stop() != 0:
            self.faults.append(f"the bridge ended with {self.bridge.process.returncode}")
        self.client.sync()
        self.judge_messages()
        if self.counts["values null"] >= self.counts["values"] * DAMAGED:
            self.faults.append("as many values are null as if nothing were retried")
        self.judge_commands()
        self.judge_usage()
        self.faults += self.bridge.lines("Traceback|ERROR(?!.*Cannot connect)")

    def count_up(self, tick):
        """18 kW. The value is noted first, since the line's thread may serve it at once."""
        for name, meter in self.meters.items():
            reading = 4000 + tick // 4 / 100
            self.shown[name].add(round(reading, 2))
            meter.set(COUNTER, reading)

    def command(self, number):
        """One in ten is sent twice, as by a client that retries."""
        name = self.random.choice(["ipd", "remote"])
        for _ in range(1 + (self.random.random() < 0.1)):
            self.sent[number] += 1
            self.client.publish(f"meter2mqtt/{name}/set/{SETTING}", {"value": number, "id": number})

    def restart_broker(self):
        """Straight after a command, which is then under way."""
        wanted = {f"meter2mqtt/{name}/{end}" for name in self.meters for end in ("status", "state/energy")}
        wanted |= {f"homeassistant/device/meter2mqtt_{name}/config" for name in self.meters}
        wanted |= {"meter2mqtt/ipd/result", "meter2mqtt/remote/result"}
        if missing := wanted - self.heard:
            self.faults.append(f"not heard since the broker's last start: {sorted(missing)}")
        self.broker.stop()
        time.sleep(self.random.uniform(0, 3))
        self.judge_messages()
        self.heard.clear()
        self.broker.start()
        self.counts["broker restarts"] += 1

    def judge_messages(self):
        messages = self.client.messages[:]
        del self.client.messages[: len(messages)]
        for message in messages:
            self.heard.add(message.topic)
            _, name, kind, *_ = message.topic.split("/")
            if kind == "state":
                self.judge_state(name, message.json)
            elif kind == "result":
                result = message.json
                self.answers[result["id"]] += 1
                self.counts[f"results {result.get('error', 'ok')}"] += 1
                if result["ok"]:
                    self.confirmed.add(result["id"])
            elif kind == "event":
                self.faults.append(f"{name}: an event with no cause: {message.payload}")
            elif kind == "status" and name in self.meters and message.payload == "offline":
                self.counts["meters offline"] += self.bridge.running

    def judge_state(self, name, state):
        continued = state.pop("continued", {})
        for key, value in state.items():
            if key in ("time", "clock_drift"):
                continue
            if self.meters[name].expected[key] is not None:
                self.counts["values" if value is not None else "values null"] += 1
            if value is None:
                is_right = continued.get(key) is None
            elif key == COUNTER:
                is_right = value in self.shown[name] and value >= self.highest[name]
                self.highest[name] = value
            else:
                is_right = value == self.meters[name].expected[key] or (key == SETTING and value in self.sent)
            if not is_right or continued.get(key, value) != value:
                self.faults.append(f"{name}: a wrong {key}: {value}, continued {continued.get(key)}")

    def judge_commands(self):
        place = self.meters["ipd"].place(SETTING)[1]
        writes = [write for line in set(self.lines.values()) for write in line.writes]
        written = Counter(int.from_bytes(write.data) for write in writes)
        self.counts.update({"commands sent": self.sent.total(), "writes": len(writes)})
        checks = {
            "writes elsewhere": [write for write in writes if write.address != place],
            "written more than once, or unasked": [n for n in written if written[n] > (n in self.sent)],
            "answered more often than sent": [n for n in self.answers if self.answers[n] > self.sent[n]],
            "ok but never written": sorted(self.confirmed - written.keys()),
        }
        self.faults += [f"{what}: {found[:10]}" for what, found in checks.items() if found]

    def judge_usage(self):
        """The second quarter of the run against the last, since the first fills caches."""
        quarter = len(self.samples) // 4
        if not quarter:
            self.faults.append("too short to judge memory: it needs four broker restarts")
            return
        early, late = self.samples[quarter : 2 * quarter], self.samples[-quarter:]
        for index, (what, most) in enumerate({"MiB": MOST_GROWTH_MIB, "file descriptors": 0}.items()):
            before, after = (statistics.median(sample[index] for sample in part) for part in (early, late))
            self.counts[f"{what}, early"], self.counts[f"{what}, late"] = round(before, 1), round(after, 1)
            if after - before > most:
                self.faults.append(f"{what} grew from {before:.1f} to {after:.1f}")


def usage(pid):
    """Resident MiB, and open file descriptors."""
    status = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return int(status["VmRSS"].split()[0]) / 1024, len(list(Path(f"/proc/{pid}/fd").iterdir()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--broker-seconds", type=float, default=60, help="between the broker's restarts")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
        soak = Soak(Path(folder), cleanup, args.seed)
        soak.run(args.minutes, args.broker_seconds)
        if soak.faults:
            print(soak.bridge.log[-5000:], file=sys.stderr)
    for name, count in sorted(soak.counts.items()):
        print(f"{name:28}{count:>10}")
    print(*soak.faults[:20], f"{len(soak.faults)} faults", sep="\n")
    return 1 if soak.faults else 0


if __name__ == "__main__":
    sys.exit(main())
