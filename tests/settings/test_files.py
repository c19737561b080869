"""Files as people and their editors save them, and the limits on files."""

import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bridge.errors import UsageError

MAIN = {"METERS__MAIN__MODEL": "saci_tcidl3", "METERS__MAIN__PORT": "/dev/ttyUSB0"}
PASSWORD = " #a @:$%\"' ${HOME} é€ \\n #b "
seeded = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))


def sources(password):
    escaped = password.replace("\\", "\\\\").replace('"', '\\"')
    return {
        "yaml": {"file": "mqtt:\n  password: '" + password.replace("'", "''") + "'\n"},
        "json": {"file": json.dumps({"mqtt": {"password": password}}, indent="\t", ensure_ascii=False)},
        "env": {"env": f'# broker\nexport METER2MQTT_MQTT__PASSWORD = "{escaped}"  # mine\n'},
    }


@pytest.mark.parametrize("kind", ["yaml", "json", "env"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_password_survives_every_way_of_saving(load, kind, newline, encoding):
    saved = {
        key: text.replace("\n", newline).encode(encoding) for key, text in sources(PASSWORD)[kind].items()
    }
    loaded = load(**saved, **MAIN)
    assert loaded.mqtt.password.get_secret_value() == PASSWORD
    assert "HOME" not in repr(loaded)


@pytest.mark.parametrize("password", ["012345", "00068526", "1e3", "off", "0x10", "a#b", "${x}", "$a:b@c%d"])
def test_an_unquoted_password_stays_as_typed(load, password):
    for source in (
        {"file": f"mqtt:\n  password: {password}"},
        {"env": f"METER2MQTT_MQTT__PASSWORD={password}"},
    ):
        assert load(**source, **MAIN).mqtt.password.get_secret_value() == password


@seeded
@given(st.text(st.characters(codec="utf-8", exclude_characters="\0\ufeff")), st.booleans())
def test_json_carries_any_text(load, text, ensure_ascii):
    password = f"{text}😀\u2028\x7f"
    file = json.dumps(
        {"mqtt": {"password": password}}, ensure_ascii=ensure_ascii, separators=(",", "\n\t:\t")
    )
    assert load(file, name="s.json", **MAIN).mqtt.password.get_secret_value() == password


def test_a_code_page_is_not_guessed_silently(load, caplog):
    assert load("\nmqtt: {username: José}".encode("cp1252"), **MAIN).mqtt.username == "José"
    assert "If line 2 comes out wrong, save it as UTF-8" in caplog.text


def test_anchors_share_settings(load):
    file = "meters:\n  a: &a {model: ipd3100c, port: COM1, gap: 1}\n  b: {<<: [*a], address: 2}\n"
    meter = load(file).meters["b"]
    assert (meter.address, meter.gap) == (2, 1)


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 12))
CHAIN = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 30))


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ({"file": "#" * 1_000_001}, "over 1 MB"),
        ({"env": "#" * 1_000_001}, "over 1 MB"),
        ({"file": "[" * 500_000}, "more than 20 deep"),
        ({"file": '{"a":' * 30 + "1" + "}" * 30, "name": "s.json"}, "more than 20 deep"),
        ({"file": CHAIN}, "more than 20 deep"),
        ({"file": BOMB}, "expands to more than"),
        ({"file": b"PK\x03\x04\x00\x00"}, "is not text"),
        ({"file": '{\n"mqtt": {},\n}', "name": "s.json"}, "is not valid JSON"),
        ({"file": "METER2MQTT_MQTT__HOST=a\n"}, "--env-file"),
        ({"file": "# Küche\n".encode() + "# Büro\n".encode("cp1252")}, "line 2: is not UTF-8"),
        ({"file": "mqtt:\n  host:\xa0a\n  port: 1\n"}, "non-breaking spaces"),
        ({"file": "```yaml\nmqtt:\n```\n"}, "Remove the ```"),
        ({"file": "// mine\n{}", "name": "s.json"}, "no comments"),
        ({"CONFIG": "absent.yaml"}, "absent.yaml: cannot be read"),
    ],
)
def test_unusable_files(refusal, source, expected):
    assert expected in refusal(**source)


NAMES = st.sampled_from("mqtt meters main id model port groups timezone data_dir password tls <<".split())  # noqa: SIM905
TREES = st.recursive(
    st.none() | st.text(max_size=6) | st.sampled_from(["ipd3100c", "COM1", "live:1"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=4),
)


@seeded
@given(st.dictionaries(NAMES, TREES))
def test_any_shape_loads_or_is_refused_in_words(load, tree):
    try:
        assert "main" in load(json.dumps(tree), **MAIN).meters
    except UsageError as error:
        assert "s.yaml" in str(error)
