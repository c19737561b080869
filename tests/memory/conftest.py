import asyncio
import json
import subprocess
import sys

import pytest

from bridge.cli.offline import lone_desk, result_of
from bridge.settings import load_settings
from tests.commands.conftest import site  # noqa: F401
from tests.support.line import FakeLine
from tests.support.process import clean_environment


class Direct:
    """The command path on a line of its own, in this process."""

    def __init__(self, line, folder, timezone="UTC", **more):
        self.line, self.file = line, folder / "settings.json"
        meters = {"main": line.settings(**{"access": "configure"} | more)}
        self.file.write_text(json.dumps({"timezone": timezone, "meters": meters}))
        self._settings = load_settings(str(self.file), environ={})
        self._meter, self.notes = self._settings.meters["main"], []

    def send(self, verb, key, payload):
        return asyncio.run(result_of(self._settings, self._meter, verb, key, json.dumps(payload).encode()))

    def spawn(self, *words, output=subprocess.PIPE):
        """The command line, still running."""
        command = [sys.executable, "-m", "bridge", *words, "--config", self.file]
        environment = clean_environment({"TERM": "xterm", "COLUMNS": 60})
        return subprocess.Popen(command, env=environment, stdout=output, stderr=output, encoding="utf-8")

    def records(self, name, **query):
        async def fetch():
            async with lone_desk(self._settings, self._meter) as (desk, _):
                download = desk.download("main", name, **query)
                return [record async for record in download.records()], download.notes

        records, self.notes = asyncio.run(fetch())
        return records


@pytest.fixture
def direct(tmp_path):
    lines = []

    def make(meter, **settings):
        lines.append(FakeLine("modbus-tcp", [meter]))
        return Direct(lines[-1], tmp_path, **settings)

    yield make
    for line in lines:
        line.close()
