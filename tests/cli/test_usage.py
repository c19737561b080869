"""What people type at first, and what they are told."""

import json

import pytest

from bridge import __version__
from tests.support.line import FakeMeter
from tests.support.process import cli


@pytest.mark.parametrize(
    ("words", "shown"),
    [("help", "validate the settings"), ("help scan", "--addresses"), ("version", __version__)],
)
def test_help_and_version_need_no_dashes(words, shown):
    done = cli(*words.split())
    assert done.returncode == 0
    assert shown in done.stdout


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        ("meters.yaml", "Write --config meters.yaml"),
        ("check meters.yaml", "Write --config meters.yaml"),
        ("check --jsno", "unrecognized arguments: --jsno"),
        ("--json chek", "Did you mean check?"),
        ("--seconds 0 demo", "--seconds: must be a number above 0"),
    ],
)
def test_a_slip_is_named(words, shown):
    done = cli(*words.split())
    assert done.returncode == 2
    assert shown in done.stderr


@pytest.mark.parametrize(
    ("key", "value", "error"),
    [("tarif", "T2", "unknown_key"), ("tariff", "T9", "bad_value"), ("tariff", "T2", "offline")],
)
def test_set_says_once_why_nothing_was_sent(tmp_path, key, value, error):
    meter = {"model": "circutor_line_cvm_d32", "port": str(tmp_path / "absent"), "access": "operate"}
    done = cli("set", "main", key, value, env={"METER2MQTT_METERS": json.dumps({"main": meter})})
    (line,) = done.stderr.splitlines()
    assert line.startswith(f"meter2mqtt: {error}: ")


def test_models_says_what_a_time_takes():
    values = {item["key"]: item["values"] for item in json.loads(cli("models", "ipd3100c", "--json").stdout)}
    assert values["tou_switch_time"] == "never, or an ISO 8601 time in the years 2000 to 2037"


@pytest.mark.parametrize(("given", "other"), [("socket", "modbus-tcp"), ("modbus-tcp", "socket")])
def test_the_other_kind_of_gateway_is_suggested(given, other, make_line):
    meter = make_line(FakeMeter("saci_tcidl3"), kind=given).settings(address=9, timeout=0.1)
    done = cli("read", env={f"METER2MQTT_METERS__MAIN__{name.upper()}": it for name, it in meter.items()})
    assert done.returncode == 1 and f"write {other}:// instead" in done.stderr
