"""The real program, as a user starts it."""

import json
import os
import re
import signal
import subprocess
import sys

from tests.support.requirements import ROOT
from tests.support.wait import TIMEOUT, wait_for

_COMMAND = [sys.executable, "-m", "bridge"]
_TRACEBACK = "Traceback (most recent call last)"


def clean_environment(extra=None):
    """Ours, without anything that the program would take for a setting."""
    kept = {k: v for k, v in os.environ.items() if not k.upper().startswith(("METER2MQTT_", "SUPERVISOR_"))}
    fixed = {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1", "PYTHONUTF8": "1"}
    return kept | fixed | {name: str(value) for name, value in (extra or {}).items()}


def cli(*args, env=None, timeout=60, **options):
    """Run a command to its end: `.returncode`, `.stdout`, `.stderr`. A traceback fails the test."""
    command = [*_COMMAND, *map(str, args)]
    done = subprocess.run(
        command, env=clean_environment(env), capture_output=True, encoding="utf-8", timeout=timeout, **options
    )
    assert _TRACEBACK not in done.stderr, done.stderr
    return done


class Bridge:
    """A `run` process. `settings` may be changed between starts; `data_dir` and the log carry on."""

    def __init__(self, folder, settings, env=None):
        self.settings = {"data_dir": str(folder / "data"), **settings}
        self.data_dir, self.config_file = folder / "data", folder / "settings.json"
        self.env, self.process = env, None
        self._log_file = folder / "bridge.log"
        self._log_file.touch()

    @property
    def log(self):
        return self._log_file.read_text("utf-8", errors="replace")

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    def start(self):
        assert not self.running
        self.config_file.write_text(json.dumps(self.settings, default=str))
        with self._log_file.open("a") as log:
            command = [*_COMMAND, "run", "--config", self.config_file]
            self.process = subprocess.Popen(
                command, env=clean_environment(self.env), stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )
        return self

    def mark(self):
        return len(self.log)

    def lines(self, pattern, since=0):
        """The log's lines since a `mark()` that match a regular expression."""
        return [line for line in self.log[since:].splitlines() if re.search(pattern, line)]

    def wait_log(self, pattern, *, since=0, timeout=TIMEOUT):
        __tracebackhide__ = True
        wait_for(lambda: self.lines(pattern, since) or not self.running, timeout, f"{pattern!r} in the log")
        found = self.lines(pattern, since)
        assert found, f"the bridge ended with {self.process.returncode}, and never logged {pattern!r}"
        return found[0]

    def stop(self, how=signal.SIGTERM):
        """Returns the exit status."""
        self.process.send_signal(how)
        return self.process.wait(TIMEOUT)

    def kill(self):
        self.stop(signal.SIGKILL)

    def restart(self):
        if self.running:
            assert self.stop() == 0
        return self.start()

    def close(self):
        if self.running:
            self.kill()
        print(self.log)  # pytest shows it when the test has failed
        assert _TRACEBACK not in self.log, "the bridge logged a traceback"
