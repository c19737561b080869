"""The add-on's files, against the settings and against the Supervisor's rules as read in its source."""

import re
import struct
import subprocess

import pytest
import yaml

from bridge import __version__
from bridge.errors import UsageError
from bridge.settings import load_settings
from bridge.settings.schema import IngressWebSettings, every_setting
from devices.catalogue import model_names
from script.generate_addon import CHOICES, HIDDEN, files
from tests.addon.supervisor import write_options
from tests.support.requirements import ROOT, require

CONFIG = yaml.safe_load((ROOT / "config.yaml").read_text("utf-8"))
LABELS = yaml.safe_load((ROOT / "translations/en.yaml").read_text("utf-8"))["configuration"]


def options(schema=CONFIG["schema"], labels=LABELS, start=""):
    """The path, type and label of each."""
    assert set(labels) == set(schema)
    for name, kind in schema.items():
        if isinstance(kind, str):
            yield start + name, kind, labels[name]
        else:
            yield from options(
                kind[0] if isinstance(kind, list) else kind, labels[name]["fields"], f"{name}."
            )


def check_as_the_supervisor(schema, value):
    if isinstance(schema, list):
        for item in value:
            check_as_the_supervisor(schema[0], item)
    elif isinstance(schema, dict):
        assert {name for name, kind in schema.items() if not str(kind).endswith("?")} <= set(value)
        for name, item in value.items():
            check_as_the_supervisor(schema[name], item)
    else:
        kind, _, inner = schema.rstrip("?").removesuffix(")").partition("(")
        assert isinstance(value, {"bool": bool, "int": int, "float": float}.get(kind, str))
        assert kind != "list" or value in inner.split("|")
        assert kind != "match" or re.match(inner, value)


@pytest.fixture
def load(supervisor, tmp_path):
    def load(meter=None, **more):
        given = CONFIG["options"] | ({"meters": [{"id": "main"} | meter]} if meter else {}) | more
        check_as_the_supervisor(CONFIG["schema"], given)
        write_options(tmp_path, given)
        return load_settings(
            environ=supervisor.env | CONFIG["environment"] | {"METER2MQTT_DATA_DIR": str(tmp_path)}
        )

    return load


def test_the_generated_files_are_current():
    assert {path: path.read_text("utf-8") for path in files()} == files(), "run script/addon"
    assert CONFIG["version"] == __version__


def test_every_setting_is_an_option_with_a_label():
    settings = {".".join(filter(None, key)) for key in every_setting("")}
    wanted = {path for path in settings if not HIDDEN & {path, path.partition(".")[0]}}
    assert {path for path, *_ in options()} == wanted | {"meters.id", "meters.custom_model"}
    for path, kind, label in options():
        assert re.fullmatch(r"(bool|int|float|str|password|match\(.+\)|list\([\w|]+\))\??", kind), path
        assert label["name"] and label["description"], path


def test_untouched_options_start_on_the_page_with_the_proxy_off(load):
    settings = load()
    assert settings.meters == {} and isinstance(settings.web, IngressWebSettings)
    assert CONFIG["ingress"] and settings.web.port == CONFIG["ingress_port"]
    assert settings.proxy.port is None and CONFIG["ports"] == {"502/tcp": None}


def test_a_new_meter_asks_for_the_model_and_the_port(load):
    with pytest.raises(UsageError, match=r"(?s)main\.model: is missing.*main\.port: is missing") as caught:
        load({"port": ""})
    assert "METER2MQTT_" not in str(caught.value)


@pytest.mark.parametrize("model", model_names())
def test_a_model_and_a_port_are_enough(load, model):
    settings = load({"model": model, "port": "/dev/ttyUSB0"})
    assert settings.meters["main"].profile.name == model and settings.home_assistant.discovery


def test_a_custom_model_wins_over_the_list(load):
    settings = load({"model": "saci_tcidl3", "custom_model": "ipd3100c", "port": "/dev/ttyUSB0"})
    assert settings.meters["main"].profile.name == "ipd3100c"


def test_every_choice_and_kind_of_number_is_taken(load):
    meter = {"model": "saci_tcidl3", "port": "/dev/ttyUSB0", "address": 7, "interval": 2.0, "gap": 0.00001}
    for path, choices in CHOICES.items():
        section, _, name = path.rpartition(".")
        for choice in map(str, choices if name != "model" else ()):
            settings = load(meter | {name: choice}) if section else load(meter, **{name: choice})
            assert str(getattr(settings.meters["main"] if section else settings, name)) == choice
    assert (settings.meters["main"].address, settings.meters["main"].intervals["live"]) == (7, 2)


def test_nothing_else_is_taken_for_an_add_on():
    command = [require("git"), "ls-files", "--cached", "--others", "--exclude-standard"]
    names = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout.splitlines()
    assert [n for n in names if re.search(r"(^|/)config\.(.*\.)?(ya?ml|json)$", n)] == ["config.yaml"]


def test_the_store_finds_its_files():
    assert yaml.safe_load((ROOT / "repository.yaml").read_text())["name"]
    assert (ROOT / "DOCS.md").is_file() and "image" not in CONFIG  # so the Supervisor builds the Dockerfile
    icon = (ROOT / "icon.png").read_bytes()
    assert icon[1:4] == b"PNG" and struct.unpack(">II", icon[16:24]) == (128, 128)
