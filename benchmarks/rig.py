"""One measurement's processes: a mosquitto, a listener, a line, and the program under test. Linux only."""

import json
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from tests.support.broker import Broker
from tests.support.process import clean_environment
from tests.support.requirements import ROOT, require


class Rig(ExitStack):
    def __enter__(self):
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.broker = Broker(self.folder)
        self.callback(self.broker.close)
        self.broker.start()
        # An installed program has its byte code, and its start should not be timed without.
        self._env = clean_environment(
            {"PYTHONPYCACHEPREFIX": Path(tempfile.gettempdir()) / "meter2mqtt-bytecode"}
        )
        self._env.pop("PYTHONDONTWRITEBYTECODE", None)
        return self

    def spawn(self, *command, **options):
        process = subprocess.Popen(list(map(str, command)), env=self._env, cwd=ROOT, text=True, **options)
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def serve(self, module, *arguments):
        """Starts the line or the gateways, and returns their ports."""
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self._server = self.spawn(sys.executable, "-m", f"benchmarks.{module}", *arguments, **pipes)
        return self._server.stdout.readline().split()

    def transactions(self):
        """Ends the line, and returns what it carried."""
        return json.loads(self._server.communicate()[0])

    def listen(self, pattern):
        """Starts noting when each topic arrives, in a process that costs little."""
        self._heard = self.folder / "heard"
        place = "-h", self.broker.host, "-p", self.broker.port
        with self._heard.open("w") as file:
            self.spawn(require("mosquitto_sub"), *place, "-t", pattern, "-F", "%U %t", stdout=file)

    def heard(self):
        """(time on the monotonic clock, topic) of each message so far."""
        shift = time.monotonic() - time.time()
        lines = self._heard.read_text().split("\n")[:-1]
        return [(float(when) + shift, topic) for when, topic in map(str.split, lines)]

    def bridge_command(self, command, meters):
        settings = {"mqtt": self.broker.settings, "data_dir": str(self.folder / "data"), "meters": meters}
        (self.folder / "settings.json").write_text(json.dumps(settings))
        return sys.executable, "-m", "bridge", command, "--config", self.folder / "settings.json"

    def output_of(self, *command):
        return self.spawn(*command, stdout=subprocess.PIPE).communicate()[0]

    def start(self, *command):
        """The program under test."""
        with (self.folder / "log").open("w") as log:
            self.started = time.monotonic()
            self.program = self.spawn(*command, stdout=log, stderr=log)

    def watch(self, warm_up, seconds):
        """Waits out both. Returns the window, the program's CPU seconds in it, and its peak MiB."""
        time.sleep(max(0, self.started + warm_up - time.monotonic()))
        begin, cpu, stolen = time.monotonic(), self._cpu_seconds(), _stolen_seconds()
        time.sleep(seconds)
        self.stolen = 100 * (_stolen_seconds() - stolen) / os.cpu_count() / (time.monotonic() - begin)
        assert self.program.poll() is None, (self.folder / "log").read_text()
        status = Path(f"/proc/{self.program.pid}/status").read_text()
        memory = int(status.partition("VmHWM:")[2].split()[0]) / 1024
        return (begin, time.monotonic()), self._cpu_seconds() - cpu, memory

    def _cpu_seconds(self):
        return time.clock_gettime(~self.program.pid << 3 | 2)  # Linux's clock id for a process's CPU time


def _stolen_seconds():
    """For which the virtual cores wanted to run, and the host did not run them."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


def machine():
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = model[1] if model else platform.machine()
    return f"{os.cpu_count()} cores of {processor}, Python {platform.python_version()}"
