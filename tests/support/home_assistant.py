"""A real Home Assistant, in a process of its own. tests/home_assistant/probe.py is the other end."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from tests.support.requirements import ROOT
from tests.support.wait import wait_for

_PROBE = ROOT / "tests" / "home_assistant" / "probe.py"
_TIMEOUT = 60
NO_VALUE = (None, "unknown", "unavailable")


def require_home_assistant():
    """Its Python, where tests/home_assistant/install puts it."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("HOME_ASSISTANT_DIR") or cache / "meter2mqtt-tests" / "home-assistant")
    if not any(folder.glob("venv/.done-*")):
        pytest.skip("Home Assistant is not installed: run tests/home_assistant/install")
    return folder / "venv" / "bin" / "python"


class HomeAssistant:
    """Its registries and its database last through `stop()` and `start()`."""

    def __init__(
        self, folder, broker, *, enable_all=False, recorder=False, prefix="homeassistant", zone="UTC"
    ):
        self._command = [require_home_assistant(), _PROBE, f"--mqtt-port={broker.port}"]
        self._command += [f"--config-dir={folder}", f"--discovery-prefix={prefix}", f"--time-zone={zone}"]
        self._command += ["--enable-all"] * enable_all + ["--recorder"] * recorder
        self._process = None

    def start(self):
        """Returns once it has published its birth message."""
        self._process = subprocess.Popen(
            self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self._answer()
        return self

    def stop(self):
        if self._process is None:
            return
        try:
            warnings = self.warnings()
            self._process.communicate(timeout=_TIMEOUT)
        finally:
            self._process.kill()
            self._process.wait()
            self._process = None
        assert not warnings, "Home Assistant logged:\n" + "\n".join(line[:600] for line in warnings[:10])

    def restart(self):
        self.stop()
        return self.start()

    def devices(self):
        """{identifier: {id, name, manufacturer, model, serial_number, sw_version, via_device_id, …}}"""
        return self._ask("devices")

    def entities(self):
        """{entity id: entity} of the whole registry."""
        return self._ask("entities")

    def entity(self, entity_id):
        """{state, attributes, name, unique_id, device_id, enabled, category, precision}, or None."""
        return self._ask("entity", entity_id=entity_id)

    def state(self, entity_id):
        return (self.entity(entity_id) or {}).get("state")

    def wait_state(self, entity_id, expected=None, timeout=_TIMEOUT):
        """Returns the entity. `expected` is a state or a predicate on one; without it any value will do."""
        __tracebackhide__ = True

        def reached():
            entity = self.entity(entity_id)
            state = entity and entity["state"]
            if isinstance(expected, str):
                return state == expected and entity
            return state not in NO_VALUE and (not expected or expected(state)) and entity

        return wait_for(reached, timeout, lambda: f"{entity_id}, which is {self.state(entity_id)!r}")

    def wait_states(self, entity_ids, is_right):
        """Returns `entities()`, once the state of each of these is right. An absent entity's is None."""
        __tracebackhide__ = True
        entities = {}

        def wrong():
            nonlocal entities
            self.settle()
            entities = self.entities()
            states = {name: entities.get(name, {}).get("state") for name in entity_ids}
            return [(name, state) for name, state in states.items() if not is_right(state)]

        wait_for(lambda: not wrong(), 2 * _TIMEOUT, lambda: f"these to change: {wrong()[:10]}")
        return entities

    def call(self, service, entity_id, **data):
        """Such as call("select.select_option", "select.main_tariff", option="T2")."""
        self._ask("call", service=service, entity_id=entity_id, data=data)

    def run_actions(self, automation, trigger):
        """Check an automation's triggers, and run its actions as if `trigger` had fired."""
        self._ask("run_actions", automation=automation, trigger=trigger)

    def settle(self, quiet=0.3):
        """Returns once it has dealt with what was published. With a bridge that keeps polling, use 0."""
        self._ask("settle", quiet=quiet)

    def statistics(self):
        """{entity id: {sum, state} or {mean, min, max}} since the last start. `sum` is what it would book."""
        return self._ask("statistics")

    def warnings(self):
        """What it has logged at WARNING or above since the last call, and its open repairs."""
        return self._ask("warnings")

    def _ask(self, command, **arguments):
        print(json.dumps({"cmd": command, **arguments}), file=self._process.stdin, flush=True)
        return self._answer()

    def _answer(self):
        line = self._process.stdout.readline()
        assert line, "Home Assistant ended: see its stderr"
        answer = json.loads(line)
        assert answer["ok"], answer["error"]
        return answer.get("value")
