"""`meter2mqtt demo`, as a user runs it."""

import json
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest
from rich.console import Console

from bridge.demo.board import Board
from bridge.demo.setup import demo_profiles
from tests.support.process import clean_environment, cli
from tests.support.requirements import require
from tests.support.wait import TIMEOUT, wait_for
from tests.web.client import Client

METERS = list(demo_profiles())


class Demo:
    def __init__(self, file, args, env):
        self._file = file
        with file.open("w") as output:
            command = [sys.executable, "-m", "bridge", "demo", *args]
            self.process = subprocess.Popen(command, env=clean_environment(env), stdout=output, stderr=output)

    @property
    def output(self):
        return self._file.read_text("utf-8")

    def wait(self, pattern):
        return wait_for(lambda: re.search(pattern, self.output), what=lambda: f"{pattern} in {self.output}")[
            0
        ]

    def stop(self, how):
        self.process.send_signal(how)
        assert self.process.wait(TIMEOUT) == 0, self.output
        assert "Traceback" not in self.output


@pytest.fixture
def demo(tmp_path):
    with ExitStack() as cleanup:

        def start(*args, env=None):
            running = Demo(tmp_path / "output", args, env)
            cleanup.enter_context(running.process)
            cleanup.callback(running.process.kill)
            for meter in METERS:
                running.wait(rf"{meter}: .* kWh")
            return running

        yield start


def test_it_prints_kwh_for_every_meter_and_ignores_the_users_installation(demo, tmp_path):
    mine = {
        "METER2MQTT_METERS__MAIN__MODEL": "no such model",
        "METER2MQTT_CONFIG": tmp_path / "absent.yaml",
        "METER2MQTT_DATA_DIR": tmp_path / "data",
        "METER2MQTT_MQTT__TLS": "true",
        "XDG_STATE_HOME": tmp_path,
        "TMPDIR": tmp_path,
    }
    running = demo(env=mine)
    running.stop(signal.SIGTERM)
    for meter in METERS:
        assert re.search(rf"(?m)^{meter}: .*active_energy_import [1-9]\d*\.\d\d kWh", running.output)
    assert [path.name for path in tmp_path.iterdir()] == ["output"]


def test_the_program_that_it_names_starts_without_being_on_the_path(demo, tmp_path):
    environment = {"PATH": tmp_path}
    running = demo(env=environment)
    command = shlex.split(running.wait(r"(?<=`).* models(?=`)"))
    listed = subprocess.run(command, env=clean_environment(environment), capture_output=True, text=True)
    assert "saci_tcidl3" in listed.stdout
    running.stop(signal.SIGTERM)


def test_its_printed_commands_and_address_work_through_the_built_in_broker(demo):
    require("mosquitto_pub")
    running = demo()
    subscribe, publish = (shlex.split(running.wait(f"mosquitto_{verb} .*")) for verb in ("sub", "pub"))
    heard = subprocess.run([*subscribe, "-C", "1"], capture_output=True, text=True, timeout=TIMEOUT)
    assert heard.stdout.startswith("meter2mqtt_demo/")
    subprocess.run(publish, check=True, timeout=TIMEOUT)
    running.wait("Command demo_circutor tariff: ok, T2")
    running.wait("demo_circutor: .*tariff T2")
    page = Client(int(running.wait(r"(?<=http://127\.0\.0\.1:)\d+")))
    assert page.get("/api/meters").json["demo_circutor"]["values"]["tariff"] == "T2"
    running.stop(signal.SIGINT)


def test_on_the_users_broker_it_leaves_nothing_and_removes_nothing_else(demo, make_broker):
    broker = make_broker(users={"me": "pä$s #1"}, tls=True)
    subscriber = broker.subscribe()
    real = {
        "meter2mqtt/bridge/status": "online",
        "meter2mqtt/main/status": "online",
        "homeassistant/device/meter2mqtt_main/config": "{}",
        "homeassistant/device/meter2mqtt_demo_room/config": "{}",
    }
    for topic, payload in real.items():
        subscriber.publish(topic, payload, retain=True)
    login = {"USERNAME": "me", "PASSWORD": "pä$s #1", "TLS": "true", "CA_FILE": broker.ca_file}
    theirs = login | {"BASE_TOPIC": "meter2mqtt", "CLIENT_ID": "the_real_bridge"}
    variables = {f"METER2MQTT_MQTT__{name}": value for name, value in theirs.items()}
    running = demo("--mqtt", f"{broker.host}:{broker.port}", env=variables)
    subscriber.wait(f"homeassistant/device/meter2mqtt_demo_{METERS[0]}/config")
    running.stop(signal.SIGTERM)
    assert broker.retained() == real
    assert "the_real_bridge" not in broker.log
    assert "pä$s" not in running.output


def test_it_says_why_no_value_can_arrive(make_broker, reserve_port):
    locked = make_broker(users={"me": "secret"})
    for port, reason in ((reserve_port(), "refused"), (locked.port, "Not authorized")):
        done = cli("demo", "--mqtt", f"127.0.0.1:{port}", "--seconds", 1)
        assert done.returncode == 1
        assert reason in done.stderr


def test_it_exits_1_when_the_broker_passes_nothing_on(make_broker, tmp_path):
    (tmp_path / "acl").write_text("topic read #\n")
    broker = make_broker(config=f"acl_file {tmp_path / 'acl'}")
    done = cli("demo", "--mqtt", f"{broker.host}:{broker.port}", "--seconds", 1)
    assert done.returncode == 1
    assert "no value arrived" in done.stderr


def test_without_the_extra_it_says_what_to_install(tmp_path):
    program = "import sys, bridge.cli; sys.modules['amqtt'] = None; sys.exit(bridge.cli.main(['demo']))"
    done = subprocess.run(
        [sys.executable, "-c", program], env=clean_environment(), capture_output=True, text=True
    )
    assert done.returncode == 1
    assert "pip install" in done.stderr


@pytest.mark.parametrize(
    "args",
    [("--seconds", "nan"), ("--seconds", "0"), ("--mqtt", "127.0.0.1:x"), ("--mqtt", "me:pw1@127.0.0.1")],
)
def test_bad_arguments_exit_2(args):
    done = cli("demo", *args)
    assert done.returncode == 2
    assert args[0] in done.stderr
    assert "pw1" not in done.stderr


def test_the_table_fits_80_columns_and_shows_payloads_as_text():
    board = Board(METERS)
    state = {"active_power": -12345.6, "active_energy_import": 9999999.99, "active_energy_export": 9999999.99}
    for meter in METERS:
        board.take(f"base/{meter}/state/live", json.dumps(state | {"tariff": "[/b]\x1b"}).encode())
        board.take(f"base/{meter}/state/live", b"\xff[")
    console = Console(width=80, record=True)
    console.print(board.table())
    text = console.export_text()
    assert text.count("9999999.99") == 2 * text.count("[/b]") == 2 * len(METERS)
    assert "\x1b" not in text
