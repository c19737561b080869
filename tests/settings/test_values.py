"""Defaults, precedence, and values as people type them."""

from datetime import datetime, timedelta
from operator import attrgetter

import pytest

from bridge.links.ports import Line
from devices.vocabulary import Access

MAIN = {"METERS__MAIN__MODEL": "ipd3100c", "METERS__MAIN__PORT": "/dev/ttyUSB0"}
FILE = "meters:\n  main:\n    model: ipd3100c\n    port: /dev/ttyUSB0\n"


def test_two_variables_give_the_models_defaults(load):
    settings = load(**MAIN)
    meter = settings.meters["main"]
    assert (meter.id, meter.name, meter.address, meter.line) == ("main", "Main", 100, Line(9600, "8E1"))
    assert meter.intervals == {"live": 5, "status": 10, "energy": 30}
    assert (meter.access, meter.timeout, meter.gap, meter.max_read) == (Access.READ, None, None, None)
    assert settings.buses == {meter.port: [meter]}
    assert (settings.mqtt.host, settings.mqtt.port, settings.counter_confirm) == ("localhost", 1883, 120)
    assert settings.data_dir.name == "meter2mqtt"


def test_later_sources_win_key_by_key_over_a_list(load):
    settings = load(
        "mqtt: {host: a, username: a, client_id: a}\n"
        "meters: [{id: Main, model: ipd3100c, port: COM3, address: 1, baud: 1200, name: a}]",
        "METER2MQTT_MQTT__HOST=b\nMETER2MQTT_MQTT__USERNAME=b\nMETER2MQTT_METERS__MAIN__BAUD=2400\nOTHER=1",
        MQTT__HOST="c",
        MQTT__CLIENT_ID="",
        METERS__MAIN__ADDRESS="3",
    )
    assert (settings.mqtt.host, settings.mqtt.username, settings.mqtt.client_id) == ("c", "b", "a")
    assert attrgetter("address", "line.baud", "name")(settings.meters["main"]) == (3, 2400, "a")


def test_only_the_given_environment_is_read(load, monkeypatch):
    monkeypatch.setenv("METER2MQTT_LOG_LEVEL", "debug")
    monkeypatch.setenv("LOG_LEVEL", "debug")
    assert load(**MAIN).log_level == "info"


def test_a_variable_names_the_file_or_holds_json(load, tmp_path):
    (tmp_path / "other.yaml").write_text(FILE)
    settings = load(CONFIG="other.yaml", METERS='{"b": {"model": "IPD 3005C", "port": "com4"}}')
    assert [str(port) for port in settings.buses] == ["/dev/ttyUSB0", "COM4"]


@pytest.mark.parametrize(
    ("line", "attribute", "expected"),
    [
        ("format: 8e1", "line.format", "8E1"),
        ("format: 8-n-2", "line.format", "8N2"),
        ("address: 0x64", "address", 100),
        ("address: 010", "address", 10),
        ("Address: ' 7 '", "address", 7),
        ("timeout: 5s", "timeout", 5),
        ("timeout: 500ms", "timeout", 0.5),
        ("timeout: 0,5", "timeout", 0.5),
        ("interval: 2m", "interval", 120),
        ("max-power: 43,5 kW", "max_power", 43500),
        ("name: 012345", "name", "012345"),
        ("name: off", "name", "off"),
        ("name: <b>{{ 1 }} Küche 1/OG", "name", "<b>{{ 1 }} Küche 1/OG"),
        ("access: Operate", "access", Access.OPERATE),
        ("interval: 0", "intervals", {"live": 0, "status": 10, "energy": 30}),
        ("access: configure", "intervals", {"live": 5, "status": 10, "energy": 30, "settings": 3600}),
        ("groups: live:0,5, Energy:2m", "intervals", {"live": 0.5, "energy": 120}),
        ("groups: [live:0,5, energy: 7]", "intervals", {"live": 0.5, "energy": 7}),
        ("groups: energy:1, default, status:3", "intervals", {"live": 5, "status": 3, "energy": 30}),
        ("groups: cost, demand", "intervals", {"demand": 60}),
    ],
)
def test_values_as_people_type_them(load, line, attribute, expected):
    assert attrgetter(attribute)(load(f"{FILE}    {line}\n").meters["main"]) == expected


def test_all_is_every_group_of_the_model(load):
    meter = load(**MAIN, METERS__MAIN__GROUPS="all").meters["main"]
    assert set(meter.intervals) == set(meter.profile.groups) - {"info", "internal", "secret", "command"}


@pytest.mark.parametrize("name", ["INTERVAL", "TIMEOUT", "GAP", "MAX_POWER", "MAX_READ", "BAUD", "ADDRESS"])
@pytest.mark.parametrize("value", ["nan", ".inf", "inf", "-1", "1e999", "1,500", "9" * 5000, "５", "[1]"])
def test_bad_numbers_are_refused(refusal, name, value):
    assert refusal(**MAIN, **{f"METERS__MAIN__{name}": value}).startswith(
        f"METER2MQTT_METERS__MAIN__{name}: "
    )


def test_tls_moves_the_default_port(load):
    assert load(**MAIN, MQTT__TLS="yes").mqtt.port == 8883
    assert load(**MAIN, MQTT__TLS="yes", MQTT__PORT="1883").mqtt.port == 1883


def test_the_later_of_password_and_password_file_wins(load, tmp_path):
    (tmp_path / "secret").write_bytes(b" from file \r\n")
    from_file = load("mqtt: {password: x}", **MAIN, MQTT__PASSWORD_FILE="secret")
    assert from_file.mqtt.password.get_secret_value() == " from file "
    direct = load("mqtt: {password_file: secret}", **MAIN, MQTT__PASSWORD="x")
    assert direct.mqtt.password.get_secret_value() == "x"


@pytest.mark.parametrize(
    "variables",
    [
        {"TZ": "Europe/Madrid"},
        {"TZ": ":Europe/Madrid"},
        {"TZ": "CET-1CEST,M3.5.0,M10.5.0/3"},
        {"TZ": "Asia/Tokyo", "TIMEZONE": "europe/madrid"},
    ],
)
def test_zones_know_daylight_saving(load, variables):
    zone = load(**MAIN, **variables).zone
    assert [zone.utcoffset(datetime(2027, month, 1)) / timedelta(hours=1) for month in (1, 7)] == [1, 2]


@pytest.mark.parametrize("tz", ["Nowhere/Land", "../x", "Europe", "/no/file", "é"])
def test_a_broken_tz_still_gives_a_zone(load, monkeypatch, tz):
    monkeypatch.setenv("TZ", tz)
    assert load(**MAIN, TZ=tz).zone.utcoffset(datetime(2027, 1, 1)) is not None


def test_kubernetes_service_links_are_ignored(load):
    link = "tcp://127.0.0.1:80"
    links = {"SERVICE_HOST": "127.0.0.1", "SERVICE_PORT_HTTP": "80", "PORT": link, "PORT_80_TCP": link}
    assert list(load(**MAIN, **links, WEB_PORT=link, WEB_PORT_80_TCP_PROTO="tcp").meters) == ["main"]
