"""Meters whose counter follows a script, and ways to meddle with the real process."""

from collections import deque

from tests.support.line import FakeMeter
from tests.support.requirements import ROOT

KEY = "active_energy_import"
# 1 kWh a second, so that a test need not wait for a tenth of one.
QUICK = {"groups": "energy:0.1", "max_power": 3_600_000}


class ScriptedMeter(FakeMeter):
    """Each read of the counter takes the next of `script`, and the last stays. Bytes go in as they are."""

    def __init__(self, reading, address=1, model="saci_tcidl3"):
        super().__init__(model, address)
        self.script = deque()
        self.set(KEY, reading)

    def answer(self, request):
        if self.script and request.covers(*self.place(KEY)):
            if isinstance(reading := self.script.popleft(), bytes):
                self.put(*self.place(KEY), reading)
            else:
                self.set(KEY, reading)
        return super().answer(request)


def counters(subscriber, meter, since=0):
    """(reading, continued) of each state so far, without repeats."""
    pairs = []
    for message in subscriber.on(f"meter2mqtt/{meter}/state/energy", since):
        state = message.json
        pair = state[KEY], state["continued"][KEY]
        pairs += [pair] * (pairs[-1:] != [pair])
    return pairs


def wait_reading(subscriber, meter, reading, since=0):
    """Returns `continued`."""
    __tracebackhide__ = True
    topic = f"meter2mqtt/{meter}/state/energy"
    return subscriber.wait_json(topic, lambda state: state[KEY] == reading, since=since)["continued"][KEY]


def preloading(folder, code):
    """The environment in which the process runs `code` first."""
    (folder / "sitecustomize.py").write_text(code)
    return {"PYTHONPATH": f"{folder}:{ROOT}"}


class HostClock:
    """Moves the wall clock of a process that has `env`."""

    def __init__(self, folder):
        self._file = folder / "clock"
        self.shift(0)
        code = "import pathlib, time\nreal = time.time\n"
        code += f"time.time = lambda: real() + float(pathlib.Path({str(self._file)!r}).read_text())\n"
        self.env = preloading(folder, code)

    def shift(self, seconds):
        self._file.with_suffix(".new").write_text(str(seconds))
        self._file.with_suffix(".new").replace(self._file)
