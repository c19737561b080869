"""A mistake is reported with its place and its fix, and never with a secret."""

import pytest

MAIN = {"METERS__MAIN__MODEL": "saci_tcidl3", "METERS__MAIN__PORT": "/dev/ttyUSB0"}


def test_no_meters_shows_the_three_variables(refusal):
    message = refusal()
    for name in ("MQTT__HOST", "METERS__MAIN__MODEL", "METERS__MAIN__PORT"):
        assert f"METER2MQTT_{name}=" in message


def test_all_mistakes_come_at_once_and_each_only_once(refusal):
    heading, *lines = refusal(
        "mqtt:\n  hots: x\ntimezone: Europe/Madird\nmeters:\n"
        "  a:\n    modle: saci_tcidl3\n    port: COM1\n"
        "  b: {model: saci_tcidl, port: COM1}\n"
        "  c: {model: saci_tcidl3, port: COM1, groups: enrgy}\n"
        "  d: {model: saci_tcidl3, port: COM1}\n",
        "\n# comment\n\nMETER2MQTT_LOG_LEVEL=degub\n",
        MQTT_HOST="x",
    ).split("\n  ")
    expected = {
        "s.yaml, line 2:": "Did you mean host?",
        "s.yaml, line 3:": "Did you mean Europe/Madrid?",
        "s.yaml, line 6:": "Did you mean model?",
        "s.yaml, line 8:": "Did you mean saci_tcidl3?",
        "s.yaml, line 9:": "Did you mean energy?",
        "s.yaml, line 10:": "is taken by c (s.yaml, line 9)",
        "s.env, line 4, METER2MQTT_LOG_LEVEL:": "Did you mean debug?",
        "METER2MQTT_MQTT_HOST:": "Did you mean METER2MQTT_MQTT__HOST?",
    }
    assert heading == "8 mistakes in the settings:"
    for place, fix in expected.items():
        assert any(line.startswith(place) and fix in line for line in lines), place


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("METERS__HEAT_PUMP__ADRESS", "2", "METER2MQTT_METERS__HEAT_PUMP__ADDRESS?"),
        ("METERS_HEAT_PUMP_MAX_READ", "2", "METER2MQTT_METERS__HEAT_PUMP__MAX_READ?"),
        ("METERS__MAIN_BAUD", "9600", "METER2MQTT_METERS__MAIN__BAUD?"),
        ("PORT", "/dev/ttyUSB0", "METER2MQTT_METERS__MAIN__PORT?"),
        ("CONFG", "x", "METER2MQTT_CONFIG?"),
        ("METERS__BRIDGE__MODEL", "ipd3100c", "Choose another"),
        ("METERS__MAIN__PORT", "tcp://gw:502", "modbus-tcp://gw:502"),
        ("METERS__MAIN__PORT", "socket://gw", "a port from 1 to 65535"),
        ("METERS__MAIN__CLOCK_SYNC", "true", "access: operate"),
        ("METERS__MAIN__ADDRESS", "0", "broadcast"),
        ("METERS__MAIN__ADDRESS", "248", "1 to 247"),
        ("METERS__MAIN__MAX_POWER", "43.000", "Write 43000 or 43"),
        ("METERS__MAIN__NAME", "K\udcfcche", "UTF-8"),
        ("MQTT__BASE_TOPIC", "home/#", "no +, #"),
        ("HOME_ASSISTANT__PREFIX", "$SYS", "no $"),
        ("MQTT__HOST", "broker:1883", "their own settings"),
        ("MQTT__CA_FILE", "absent.pem", "Check the path"),
        ("MQTT__CA_FILE", __file__, "Set mqtt.tls"),
        ("TIMEZONE", "UTC+1", "must name a place"),
    ],
)
def test_a_variable_is_named_with_its_fix(refusal, name, value, expected):
    message = refusal(**MAIN | {name: value})
    assert message.startswith(f"METER2MQTT_{name}: ") and expected in message


@pytest.mark.parametrize(
    ("file", "line", "expected"),
    [
        ("mqtt:\n  host: a\n  host: b\n", 3, "given twice"),
        ("mqtt:\n  host: a\n  HOST: b\n", 3, "also given at s.yaml, line 2"),
        ("mqtt:\nhost: a\n", 2, "mqtt.host"),
        ("mqtt:\n\thost: a\n", 2, "not tabs"),
        ("meters:\n  - model: ipd3100c\n", 2, "needs an id"),
        ("meters:\n  model: ipd3100c\n", 2, "under the meter's id"),
        ("meters:\n  main: {}\n  MAIN: {}\n", 3, "also used at s.yaml, line 2"),
        ("meters:\n  Heat pump: {}\n", 2, "such as heat_pump"),
        ("meters:\n  other:\n    port: COM1\n", 2, "METER2MQTT_METERS__OTHER__MODEL"),
        ("log_level: info\n---\nlog_level: debug\n", 3, "second document"),
    ],
)
def test_a_line_is_named_with_its_fix(refusal, file, line, expected):
    message = refusal(file, **MAIN)
    assert message.startswith(f"s.yaml, line {line}: ") and expected in message


@pytest.mark.parametrize(
    "source",
    [
        {"file": "mqtt:\n  pasword: hunter2\n"},
        {"file": "mqtt:\n  password:hunter2\n"},
        {"file": "mqtt: {password:hunter2}"},
        {"file": "mqtt: {password: a,hunter2}"},
        {"file": "mqtt:\n  host: a\n    password:hunter2\n"},
        *({"file": f"mqtt:\n  password: {start}hunter2\n"} for start in "@*&!%'\"[{#"),
        {"file": "mqtt:\n  password: {hunter2}\n"},
        {"file": "mqtt:\n  password: !secret hunter2\n"},
        {"file": '{"mqtt": {"password": "hunter2\\q"}}', "name": "s.json"},
        {"env": "METER2MQTT_MQTT__PASSWORD='hunter2\n"},
        {"env": "METER2MQTT_MQTT__PASSWORD:hunter2\n"},
        {"env": "METER2MQTT_MQTT__PASSWORD:hunter2=\n"},
        {"MQTT__PASWORD": "hunter2"},
        {"MQTT__PASSWORD": "hunter2\udcff"},
        {"MQTT__PASSWORD_FILE": "hunter2"},
        {"MQTT__HOST": "mqtt://me:hunter2@broker"},
        {"METERS__MAIN__PORT": "socket://me:hunter2@gateway:1"},
    ],
)
def test_a_misplaced_password_is_refused_and_not_repeated(refusal, source):
    assert "hunter2" not in refusal(**MAIN | source).lower()


def test_a_flood_of_mistakes_is_cut_short(refusal):
    assert len(refusal("".join(f"key{n}: 1\n" for n in range(1000))).splitlines()) == 51
