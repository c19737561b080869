"""The state file by itself."""

import subprocess
import sys

import pytest

from bridge import store
from bridge.store import Store
from tests.support.requirements import ROOT

VERSION_1 = (ROOT / "tests/fixtures/state-version-1.json").read_text()

# It forks in a process of its own, as pytest's has threads.
KILLER = """
import asyncio, itertools, os, random, signal, sys, time
from pathlib import Path
from bridge.store import Store

def state(number):
    counters = {f"key_{index}": (number, 0, 0) for index in range(500)}
    meter = {"serial": None, "counters": counters, "facts": {}}
    return {"version": 1, "meters": {"main": meter}, "announced": {}}

async def save_for_ever(store, last, told):
    for number in itertools.count(last + 1):
        await store.save(state(number))
        os.write(told, b".")

folder, chance, last, cut_short = Path(sys.argv[1]), random.Random(1), 0, 0
for _ in range(200):
    heard, told = os.pipe()
    if not (child := os.fork()):
        store = Store(folder)
        store.open()
        asyncio.run(save_for_ever(store, last, told))
    os.close(told)
    assert os.read(heard, 1)
    time.sleep(chance.uniform(0, 0.01))
    os.kill(child, signal.SIGKILL)
    os.waitpid(child, 0)
    saved = last + 1 + len(os.read(heard, 1000))
    os.close(heard)
    cut_short += (folder / "state.json.new").exists()
    store = Store(folder)
    counters = store.open()["meters"]["main"]["counters"]
    store.close()
    (last,) = {reading for reading, _, _ in counters.values()}
    assert len(counters) == 500 and last in (saved, saved + 1)
print(cut_short)
"""


def test_200_kills_while_saving_leave_the_old_state_or_the_new(tmp_path):
    done = subprocess.run([sys.executable, "-c", KILLER, tmp_path], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert int(done.stdout) > 0, "no kill fell within a write"


@pytest.mark.parametrize(
    "damaged",
    [
        "",
        "\0" * 100,
        VERSION_1[:200],
        "[]",
        "[" * 100_000,
        '{"version": "one"}',
        VERSION_1.replace("3.05", "NaN"),
        VERSION_1.replace("3.05", "9" * 400),
        VERSION_1.replace("1797838200.123", "1797838200e123"),
        VERSION_1.replace("state/live", "state/#"),
    ],
    ids=range(10),
)
def test_a_damaged_file_is_set_aside(damaged, tmp_path, caplog):
    (tmp_path / "state.json").write_text(damaged)
    opened = Store(tmp_path)
    assert opened.open() == {"version": 1, "meters": {}, "announced": {}}
    opened.close()
    (aside,) = tmp_path.glob("state.json*")
    assert aside.read_text() == damaged
    assert f"is damaged, and was set aside as {aside.name}" in caplog.text


async def test_a_day_of_constant_changes_is_few_writes(tmp_path, monkeypatch):
    """In simulated time: a change that is urgent comes every 30 s."""
    now, writes, subject = 0.0, [], Store(tmp_path)

    async def wait(deadline):
        nonlocal now
        now = min(deadline, now + 30)
        subject.save_soon()

    async def save(_):
        writes.append(now)
        if now > 86400:
            raise TimeoutError

    monkeypatch.setattr(store, "time", type("Time", (), {"monotonic": lambda: now}))
    monkeypatch.setattr(store, "_GATHER_SECONDS", 0)
    monkeypatch.setattr(store.Wakeup, "wait", lambda _, deadline: wait(deadline))
    monkeypatch.setattr(subject, "save", save)
    with pytest.raises(TimeoutError):
        await subject.run(dict)
    assert writes[0] == 30
    assert 280 < len(writes) <= 310
