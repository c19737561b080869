"""The files that install the bridge, checked with the programs that read them where those run anywhere."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from bridge.settings import load_settings
from tests.support.line import FakeMeter
from tests.support.requirements import ROOT, require


def test_hadolint_is_clean():
    done = subprocess.run(
        [Path(sys.executable).with_name("hadolint"), ROOT / "Dockerfile"], capture_output=True
    )
    assert (done.returncode, done.stdout) == (0, b"")


def test_the_pins_satisfy_the_project():
    lines = [line for line in (ROOT / "requirements.txt").read_text().splitlines() if line[0] != "#"]
    assert [line for line in lines if not re.fullmatch(r"[\w.-]+==[\w.]+", line)] == []
    pins = {canonicalize_name(line.partition("==")[0]): line.partition("==")[2] for line in lines}
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    for requirement in map(Requirement, wanted):
        pin = pins.get(canonicalize_name(requirement.name))
        assert pin and pin in requirement.specifier, f"{requirement}: run script/requirements"


def test_the_variables_of_compose_and_of_the_docs_are_settings():
    service = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]["meter2mqtt"]
    composed = {name: "saci_tcidl3" if "${MODEL" in v else v for name, v in service["environment"].items()}
    documented = dict(re.findall(r"(?m)^  -e (\w+)=(\S+)", (ROOT / "docs/install.md").read_text("utf-8")))
    assert len(documented) == 3
    for variables in (composed | {"TZ": "UTC"}, documented):
        assert str(load_settings(environ=variables).meters["main"].port) == "/dev/ttyUSB0"


def test_the_acl_lets_only_home_assistant_command(make_broker, make_line, bridge, tmp_path):
    # The test's own subscriber is the first user.
    acl = f"user test\ntopic readwrite #\n{(ROOT / 'packaging/mosquitto.acl').read_text()}"
    (tmp_path / "acl").write_text(acl)
    users = dict.fromkeys(("test", "meter2mqtt", "homeassistant", "dashboard"), "secret")
    broker = make_broker(users=users, config=f"acl_file {tmp_path / 'acl'}")
    subscriber = broker.subscribe()
    meter = {"model": "saci_tcidl3", "port": make_line(FakeMeter("saci_tcidl3")).port}
    login = {"username": "meter2mqtt", "password": "secret"}
    bridge({"mqtt": broker.settings | login, "meters": {"main": meter}})
    subscriber.wait("homeassistant/device/meter2mqtt_main/config")
    subscriber.wait("meter2mqtt/main/state/live")
    for user in ("dashboard", "homeassistant"):
        command = [require("mosquitto_pub"), "-h", broker.host, "-p", str(broker.port), "-q", "1"]
        command += ["-u", user, "-P", "secret", "-t", "meter2mqtt/main/set/tariff"]
        subprocess.run([*command, "-m", f'{{"value": "T2", "id": "{user}"}}'], check=True)
    assert subscriber.wait_json("meter2mqtt/main/result")["id"] == "homeassistant"
