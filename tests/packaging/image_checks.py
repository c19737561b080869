"""The built image, run as its own metadata says. script/image-test runs these; the suite does not."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import pytest

from bridge.demo.ports import free_port
from tests.addon.supervisor import NO_BROKER, TOKEN, StandInSupervisor, offer, write_options
from tests.support.wait import TIMEOUT, wait_for
from tests.web.client import Client, login

# An address of its own lets the broker have the usual port, so that three variables are enough.
BROKER = "127.18.83.1"
DEVICE_GROUP = 4242
MODEL = "saci_tcidl3"
LIVE = "meter2mqtt/main/state/live"


def buildah(*words):
    return subprocess.run(["buildah", *words], check=True, capture_output=True, text=True).stdout.strip()


class Container:
    def __init__(self, folder, cleanup):
        image = os.environ["IMAGE"]
        self.name = buildah("from", "--pull-never", image)
        cleanup.callback(buildah, "rm", self.name)
        cleanup.callback(self._end)
        self.config = json.loads(buildah("inspect", "--type", "image", image))["Docker"]["config"]
        self.data, self.log, self.process = folder / "data", folder / "log", None
        self.data.mkdir()
        self.env, self.options, self.mount = {}, [], "rw"

    def call(self, *words):
        return subprocess.run(self._command(words), capture_output=True, text=True, timeout=TIMEOUT)

    def start(self):
        with self.log.open("w") as log:
            command = self._command([*self.config["Entrypoint"], *self.config["Cmd"]])
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def health(self):
        kind, *words = self.config["Healthcheck"]["Test"]
        assert kind == "CMD"
        return self.call(*words).returncode

    @property
    def pid(self):
        """The bridge's, which is below buildah's own processes."""
        pid = self.process.pid
        while below := [
            n for f in Path(f"/proc/{pid}/task").glob("*/children") for n in f.read_text().split()
        ]:
            pid = int(below[0])
        return pid

    def status(self, name):
        text = Path(f"/proc/{self.pid}/status").read_text()
        return set(re.search(rf"(?m)^{name}:(.*)", text)[1].split())

    def stop(self):
        began = time.monotonic()
        os.kill(self.pid, signal.SIGTERM)
        assert self.process.wait(5) == 0
        print(f"Stopped in {time.monotonic() - began:.2f} s")

    def _command(self, words):
        variables = [f"--env={name}={value}" for name, value in self.env.items()]
        options = [
            "--isolation=chroot",
            f"--volume={self.data}:/data:{self.mount}",
            *self.options,
            *variables,
        ]
        return ["buildah", "run", *options, self.name, "--", *words]

    def _end(self):
        if self.process and self.process.poll() is None:
            os.kill(self.pid, signal.SIGKILL)
            self.process.wait()
        with suppress(FileNotFoundError):
            print(self.log.read_text())


@pytest.fixture
def container(tmp_path):
    with ExitStack() as cleanup:
        yield Container(tmp_path, cleanup)


@pytest.fixture
def device():
    """A simulated meter on a terminal that, like an adapter, is open only to root and one group."""
    command = [sys.executable, "-m", "bridge", "simulate", MODEL, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as simulator:
        (meter,) = json.loads(simulator.stdout.readline())["meters"].values()
        os.chown(meter["port"], 0, DEVICE_GROUP)
        Path(meter["port"]).chmod(0o660)
        yield meter["port"]
        simulator.terminate()


@pytest.fixture
def broker(make_broker):
    return make_broker(config=f"listener 1883 {BROKER}")


@pytest.fixture
def plain(container, device):
    container.env = {
        "METER2MQTT_MQTT__HOST": BROKER,
        "METER2MQTT_METERS__MAIN__MODEL": MODEL,
        "METER2MQTT_METERS__MAIN__PORT": device,
    }
    return container


def test_three_variables_publish_and_the_state_outlasts_a_restart(plain, broker, subscriber):
    assert plain.health() == 1
    began = time.monotonic()
    plain.start()
    assert 200 < subscriber.wait_json(LIVE)["voltage_l1"] < 260
    print(f"First value after {time.monotonic() - began:.2f} s")
    subscriber.wait_json("meter2mqtt/main/state/energy")
    assert plain.status("Uid") == plain.status("Gid") == {"10001"}
    assert "0" not in plain.status("Groups")
    assert plain.status("CapEff") == {"0" * 16}
    assert plain.health() == 0
    plain.stop()
    subscriber.wait("meter2mqtt/bridge/status", "offline")
    assert plain.health() == 1

    # Only the file can tell of this offset: the broker forgets all at its restart.
    state = json.loads((plain.data / "state.json").read_text())
    state["meters"]["main"]["counters"]["active_energy_import"][1] = 1000
    (plain.data / "state.json").write_text(json.dumps(state))
    broker.stop()
    plain.start()
    wait_for(lambda: "Cannot connect" in plain.log.read_text())
    assert plain.health() == 0
    since = subscriber.mark()
    broker.start()
    energy = subscriber.wait_json(
        "meter2mqtt/main/state/energy", lambda it: it["active_energy_import"], since=since
    )
    assert energy["continued"]["active_energy_import"] == pytest.approx(energy["active_energy_import"] + 1000)
    plain.stop()


@pytest.mark.parametrize("options", [[], [f"--user=1234:{DEVICE_GROUP}"]], ids=["by itself", "with --user"])
def test_a_users_folder_stays_theirs(plain, subscriber, options):
    os.chown(plain.data, 1234, 1234)
    plain.options = options
    plain.start()
    subscriber.wait(LIVE)
    assert plain.status("Uid") == {"1234"}
    assert plain.health() == 0
    plain.stop()
    assert {path.stat().st_uid for path in (plain.data, plain.data / "state.json")} == {1234}


def test_a_read_only_folder_publishes_and_is_healthy(plain, subscriber):
    plain.mount = "ro"
    plain.start()
    subscriber.wait(LIVE)
    assert plain.status("Uid") == {"10001"}
    assert plain.health() == 0
    assert list(plain.data.iterdir()) == []


def test_it_refuses_to_stay_root(plain):
    plain.options = ["--cap-drop=CAP_SETUID"]
    done = plain.call(*plain.config["Entrypoint"], "models")
    assert done.returncode == 1 and "--user 10001:10001" in done.stderr


def test_the_add_on_logs_in_once_the_supervisor_has_a_broker(container, device, make_broker):
    broker = make_broker(users={"addons": "the-brokers-password"})
    subscriber = broker.subscribe()
    meter = {"id": "main", "model": MODEL, "port": device, "name": ""}
    write_options(container.data, {"meters": [meter], "mqtt": {"host": ""}, "log_level": "debug"})
    with closing(StandInSupervisor()) as supervisor:
        supervisor.answers = [(502, {}), NO_BROKER]
        container.env = supervisor.env | {"TZ": "Asia/Kolkata"}
        container.start()
        wait_for(lambda: "Install and start" in container.log.read_text())
        assert container.health() == 0
        supervisor.answers = [offer(broker)]
        assert subscriber.wait_json(LIVE)["time"].endswith("+05:30")
        container.stop()
    assert not re.search(f"{TOKEN}|the-brokers-password", container.log.read_text())


def test_it_serves_the_page(plain, subscriber):
    page = Client(free_port(), login("secret"))
    plain.env |= {"METER2MQTT_WEB__PORT": page.port, "METER2MQTT_WEB__PASSWORD": "secret"}
    plain.start()
    subscriber.wait(LIVE)
    assert [page.get(path).status for path in ("/", "/static/main.js", "/api/ports")] == [200, 200, 200]
    assert 'key="voltage_l1"' in page.get("/metrics").text
    plain.stop()


def test_it_holds_no_compiler_and_no_tests(container):
    assert container.call("sh", "-c", "command -v cc || command -v gcc").stdout == ""
    files = container.call("find", "/opt").stdout
    assert f"{MODEL}.yaml" in files
    assert re.findall(r".*/(?:tests?|test_\w+\.py|conftest\.py|pip)\n", files) == []
