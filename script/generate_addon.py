"""Writes the add-on's config.yaml and translations/en.yaml. `script/addon` runs this.

Every setting becomes an option with a label, unless it is in HIDDEN.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, get_args, get_origin

import yaml
from pydantic import SecretStr
from pydantic.fields import FieldInfo

from bridge import __version__
from bridge.health import SOCKET_NAME
from bridge.settings.schema import fields_of, sections, variable
from devices.catalogue import model_names
from devices.vocabulary import Access

ROOT = Path(__file__).resolve().parent.parent

INGRESS_PORT, PROXY_PORT = 8099, 502
_EVERY_ADDRESS = "0.0.0.0"  # of the add-on's own container

MANIFEST = {
    "name": "meter2mqtt",
    "slug": "meter2mqtt",
    "version": __version__,
    "description": "Wired electricity meters on MQTT and in Home Assistant",
    "arch": ["aarch64", "amd64"],
    "homeassistant": "2025.10.0",
    "services": ["mqtt:want"],
    "uart": True,
    "map": [{"type": "ssl", "read_only": True}, {"type": "addon_config", "read_only": True}],
    "ingress": True,
    "ingress_port": INGRESS_PORT,
    "panel_icon": "mdi:meter-electric",
    "panel_title": "Meters",
    "environment": {
        variable(("web", "port")): str(INGRESS_PORT),
        variable(("web", "host")): _EVERY_ADDRESS,
        variable(("proxy", "host")): _EVERY_ADDRESS,
    },
    "ports": {f"{PROXY_PORT}/tcp": None},
    "backup_exclude": [SOCKET_NAME],
}

# Settings, or whole sections, that the add-on decides or has no use for.
HIDDEN = {"data_dir", "profiles_dir", "supervisor_url", "mqtt.password_file", "web", "proxy.host"}
CHOICES: dict[str, Iterable[object]] = {
    "log_level": ("debug", "info", "warning", "error", "critical"),
    "meters.model": model_names(),
    "meters.access": tuple(Access),
    "meters.format": ("8N1", "8E1", "8O1", "8N2", "8E2", "8O2"),
}
# Where the setting's own name or description does not serve in the form.
NAMES = {
    "timezone": "Time zone",
    "counter_confirm": "Counter confirmation",
    "mqtt": "MQTT broker",
    "proxy": "Modbus TCP proxy",
}
DESCRIPTIONS = {
    "meters": "For each meter, choose its model and give its port. The add-on's page can scan for them.",
    "meters.id": "Lower-case letters, digits and _. It is in every entity id, so keep it once it is chosen.",
    "meters.model": "The meter's make and model.",
    "meters.custom_model": (
        "The name of your own profile, a .yaml file in the add-on's config folder. Used instead of Model."
    ),
    "meters.port": "/dev/serial/by-id/…, socket://host:port or modbus-tcp://host.",
    "meters.groups": "What to read, and how often, such as: default, demand, live:2",
    "mqtt": "Leave this as it is to use the broker of Home Assistant.",
    "mqtt.host": "Only for another broker. Port, login and TLS count only with it.",
    "home_assistant": "How the meters are announced.",
    "proxy": "Lets other programs read the meters. It never writes, and has no login.",
    "proxy.port": f"Give {PROXY_PORT} to switch it on for Home Assistant and its add-ons. Default: off.",
    "timezone": "The zone that the meters' clocks show. Default: that of Home Assistant.",
}
_NETWORK = {f"{PROXY_PORT}/tcp": "Opens the Modbus TCP proxy, if it is on, to your network. It has no login."}
_CAPITALS = {"tls": "TLS", "ca": "CA", "ct": "CT", "id": "ID", "assistant": "Assistant"}
_TYPES = {bool: "bool", int: "int", float: "float", SecretStr: "password"}
_HEADER = "# script/addon writes this file. Change script/generate_addon.py instead.\n"


def offered(section: str | None) -> Iterator[tuple[str, str, FieldInfo]]:
    """The name, path and field of each option in a section, the meters first."""
    for name, field in sorted(fields_of(section).items(), key=lambda item: item[0] != "meters"):
        if (path := f"{section}.{name}" if section else name) not in HIDDEN:
            yield name, path, field


def option_type(path: str, field: FieldInfo) -> str:
    kind = field.annotation
    while type(None) in get_args(kind) or get_origin(kind) is Annotated:
        kind = get_args(kind)[0]
    if path not in CHOICES:
        return _TYPES.get(kind, "str") + "?" * (not field.is_required())
    # Even a required choice is marked optional. Else one would have to be preselected, and the wrong
    # model gives wrong numbers. The bridge asks for it instead.
    return f"list({'|'.join(map(str, CHOICES[path]))})?"


def schema(section: str | None = None) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, path, field in offered(section):
        if path == "meters":
            found[name] = [{"id": "match(^[A-Za-z0-9_]{1,64}$)"} | schema(name)]
        else:
            found[name] = schema(name) if path in sections() else option_type(path, field)
        if path == "meters.model":
            found["custom_model"] = "str?"
    return found


def defaults(section: str | None = None) -> dict[str, Any]:
    """The Supervisor demands every section, and its form would show a switch with no value as off."""
    found: dict[str, Any] = {}
    for name, path, field in offered(section):
        if path == "meters":
            found[name] = []
        elif path in sections():
            found[name] = defaults(name)
        elif field.default is True:
            found[name] = True
    return found


def label(path: str, field: FieldInfo | None = None) -> dict[str, Any]:
    words = " ".join(_CAPITALS.get(word, word) for word in path.rpartition(".")[2].split("_"))
    found = {"name": NAMES.get(path, words[0].upper() + words[1:])}
    if path in DESCRIPTIONS:
        found["description"] = DESCRIPTIONS[path]
    elif field and field.description:
        usual = field.json_schema_extra["shown"]
        if not (usual or field.is_required() or field.default is None or isinstance(field.default, bool)):
            usual = str(field.default).removesuffix(".0")
        found["description"] = (field.description + f" Default: {usual}." * bool(usual)).replace("`", "")
    return found


def labels(section: str | None = None) -> dict[str, Any]:
    found = {"id": label("meters.id")} if section == "meters" else {}
    for name, path, field in offered(section):
        found[name] = label(path, field)
        if path == "meters" or path in sections():
            found[name]["fields"] = labels(name)
        if path == "meters.model":
            found["custom_model"] = label("meters.custom_model")
    return found


def files() -> dict[Path, str]:
    documents = {
        "config.yaml": MANIFEST | {"options": defaults(), "schema": schema()},
        "translations/en.yaml": {"configuration": labels(), "network": _NETWORK},
    }
    return {
        ROOT / name: _HEADER + yaml.safe_dump(document, sort_keys=False, allow_unicode=True, width=1000)
        for name, document in documents.items()
    }


if __name__ == "__main__":
    for file, text in files().items():
        file.write_text(text, "utf-8", newline="\n")
