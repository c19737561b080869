import json
import os
import shutil
import signal
import socket
import subprocess
import sys

import pytest

from bridge import health
from bridge.data_dir import find_data_dir
from bridge.errors import UserError
from bridge.health import SOCKET_NAME, Heartbeat, check_health
from bridge.settings import load_settings
from tests.support.process import clean_environment, cli
from tests.support.wait import wait_for

only_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has abstract sockets")

# The real `run`, whose loop hangs on SIGUSR1.
HANGING = """
import signal, sys, threading
from bridge.cli import main
signal.signal(signal.SIGUSR1, lambda *_: threading.Event().wait())
sys.exit(main())
"""


def problem(data_dir):
    try:
        check_health(data_dir)
    except UserError as error:
        return str(error)
    return None


def freeze(process):
    process.send_signal(signal.SIGSTOP)
    os.waitpid(process.pid, os.WUNTRACED)


def wait_healthy(data_dir):
    wait_for(lambda: problem(data_dir) is None, what=lambda: problem(data_dir))


@pytest.fixture
def meters(reserve_port):
    return {"main": {"model": "saci_tcidl3", "port": f"socket://127.0.0.1:{reserve_port()}"}}


@pytest.fixture
def folder(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(health, "RECHECK_SECONDS", 0.02)
    return tmp_path_factory.mktemp("d")


def test_it_follows_the_process_and_not_the_meter_or_the_broker(bridge, broker, meters, tmp_path):
    broker.stop()
    running = bridge({"meters": meters})

    def ask():
        done = cli("health", "--config", running.config_file)
        return done.returncode, done.stderr

    running.wait_log("Cannot connect to the broker")
    wait_healthy(running.data_dir)
    assert ask() == (0, "")
    assert cli("health", env={"METER2MQTT_DATA_DIR": tmp_path}).returncode == 1

    assert "another meter2mqtt" in cli("run", "--config", running.config_file).stderr
    assert ask() == (0, "")

    freeze(running.process)
    assert ask() == (1, "meter2mqtt: the bridge does not answer: it is stopped or stuck. Restart it.\n")
    running.kill()
    assert ask()[0] == 1 and "no bridge is running" in problem(running.data_dir)

    wait_healthy(running.start().data_dir)
    assert running.stop() == 0
    assert ask()[0] == 1


def test_a_stuck_loop_fails_and_a_turning_one_does_not(broker, meters, folder, monkeypatch):
    monkeypatch.setattr(health, "STUCK_SECONDS", 2)
    (folder / "s.json").write_text(json.dumps({"meters": meters, "mqtt": broker.settings}))
    command = [sys.executable, "-c", HANGING, "--config", folder / "s.json"]
    with subprocess.Popen(command, env=clean_environment({"METER2MQTT_DATA_DIR": folder})) as process:
        try:
            wait_healthy(folder)
            freeze(process)
            assert "does not answer" in problem(folder)  # which takes longer than STUCK_SECONDS
            process.send_signal(signal.SIGCONT)
            wait_healthy(folder)
            process.send_signal(signal.SIGUSR1)
            wait_for(lambda: "has been stuck" in (problem(folder) or ""))
        finally:
            process.kill()


def test_a_second_bridge_waits_its_turn(folder):
    second = Heartbeat(folder, pytest.fail)
    second._last_beat -= 100  # so that its answers can be told apart
    with Heartbeat(folder, pytest.fail):
        wait_healthy(folder)
        second._claim()
        assert problem(folder) is None
    with second:
        wait_for(lambda: "has been stuck" in (problem(folder) or ""))
    wait_for(lambda: not (folder / SOCKET_NAME).exists())


def test_it_outlasts_a_deleted_folder_and_callers_that_hang_up(folder):
    with Heartbeat(folder / "data", pytest.fail):
        wait_healthy(folder / "data")
        for _ in range(20):
            with socket.socket(socket.AF_UNIX) as caller:
                caller.connect(next(filter(health._is_served, health._addresses(folder / "data"))))
        shutil.rmtree(folder / "data", ignore_errors=True)
        wait_healthy(folder / "data")


@only_linux
@pytest.mark.parametrize("name", ["long" * 50, "file/cannot_be_made", "taken"])
def test_a_folder_that_takes_no_socket_still_answers(folder, name):
    (folder / "file").touch()
    (folder / "taken" / SOCKET_NAME).mkdir(parents=True)
    with Heartbeat(folder / name, pytest.fail):
        wait_healthy(folder / name)
        assert problem(folder / f"{name}2")
    wait_for(lambda: problem(folder / name))


@pytest.mark.parametrize(
    ("file", "env_file", "environ"),
    [
        ("", "", {}),
        ("Data-Dir: ~/a", "", {"METER2MQTT_DATA_DIR": " "}),
        ("data_dir: a", "export METER2MQTT_DATA_DIR='b $c'", {}),
        ("data_dir: a", "METER2MQTT_DATA_DIR=b", {"meter2mqtt_data_dir": "c "}),
        ("data_dir: 010", "METER2MQTT_DATA_DIR=", {}),
    ],
)
def test_it_finds_the_same_data_dir_as_run(tmp_path, meters, file, env_file, environ):
    (tmp_path / "s.yaml").write_text(f"meters: {meters}\n{file}")
    (tmp_path / "s.env").write_text(f"METER2MQTT_CONFIG={tmp_path / 's.yaml'}\n{env_file}")
    sources = None, str(tmp_path / "s.env"), environ
    assert find_data_dir(*sources) == load_settings(*sources).data_dir


def test_a_missing_settings_file_is_bad_usage(tmp_path):
    done = cli("health", "--config", tmp_path / "absent.yaml")
    assert done.returncode == 2 and "cannot be read" in done.stderr


def test_it_imports_no_library(tmp_path):
    log = cli("health", env={"METER2MQTT_DATA_DIR": tmp_path, "PYTHONPROFILEIMPORTTIME": 1}).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "bridge.health" in imported
    assert not imported & {"asyncio", "pydantic", "yaml", "dotenv", "platformdirs", "bridge.settings"}
