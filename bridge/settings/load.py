"""From the user's file and variables to checked settings."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, SecretStr, ValidationError

from bridge.data_dir import CONFIG, default_data_dir, find_data_dir
from bridge.errors import UsageError
from bridge.settings import addon, variables
from bridge.settings.given import Given
from bridge.settings.meters import resolve_meters
from bridge.settings.mistakes import Key, Mistakes
from bridge.settings.schema import (
    MAX_VALUES,
    IngressWebSettings,
    MeterEntry,
    MqttSettings,
    Settings,
    variable,
)
from bridge.settings.servers import check_proxy, resolve_web
from bridge.settings.zones import host_zone
from devices.catalogue import Catalogue
from devices.textfile import Document, FileError, read_document, read_text

_Model = TypeVar("_Model", bound=BaseModel)

_NO_METERS = """no meters are set. Give a file with --config FILE, or set these variables:
  METER2MQTT_MQTT__HOST=broker.lan
  METER2MQTT_METERS__MAIN__MODEL=<a name from `meter2mqtt models`>
  METER2MQTT_METERS__MAIN__PORT=/dev/ttyUSB0
To try it with no meter, run `meter2mqtt demo`."""


def load_settings(
    config: str | None = None, env_file: str | None = None, environ: Mapping[str, str] | None = None
) -> Settings:
    """Raises UsageError with every mistake found. `environ` None is the process's environment."""
    environ = os.environ if environ is None else environ
    given, tz = _gather(config, env_file, environ)
    written = given.data.pop("meters", {})
    settings = _validate(Settings, given.data, (), given)
    assert settings
    mqtt = _resolve_mqtt(settings.mqtt, given)
    catalogue = Catalogue(settings.profiles_dir)
    entries = {
        name: _validate(MeterEntry, data, ("meters", name), given, catalogue)
        for name, data in written.items()
    }
    meters = resolve_meters({name: entry for name, entry in entries.items() if entry}, given)
    web = resolve_web(settings.web, given, in_addon=bool(addon.token(environ)))
    check_proxy(settings, meters, given)
    given.mistakes.raise_any()
    # The add-on's users have no shell, so it starts with no meter, on the page that scans for one.
    if not meters and not (web.port and isinstance(web, IngressWebSettings)):
        raise UsageError(addon.NO_METERS if given.has_options else _NO_METERS)
    if (token := addon.token(environ)) and ("mqtt", "host") not in given.origins:
        mqtt = addon.supervised(mqtt, settings.supervisor_url, token)
    resolved: dict[str, Any] = {"mqtt": mqtt, "meters": meters, "web": web}
    if "timezone" not in given.data:
        resolved["timezone"] = host_zone(tz)
    if "data_dir" not in given.data:
        resolved["data_dir"] = default_data_dir()
    return settings.model_copy(update=resolved)


def load_catalogue(config: str | None, env_file: str | None) -> Catalogue:
    """For the commands that need the models and no other setting. Raises UsageError."""
    given, _ = _gather(config, env_file, os.environ)
    if ("profiles_dir",) not in given.mistakes.spoilt:
        given.mistakes = Mistakes()
    wanted = {name: value for name, value in given.data.items() if name == "profiles_dir"}
    settings = _validate(Settings, wanted, (), given)
    given.mistakes.raise_any()
    assert settings
    return Catalogue(settings.profiles_dir)


def _gather(config: str | None, env_file: str | None, environ: Mapping[str, str]) -> tuple[Given, str]:
    """What the sources give, and the value of TZ."""
    given = Given(Mistakes())
    try:
        return given, _take_sources(given, config, env_file, environ)
    except FileError as error:
        raise UsageError(str(error)) from None


def _take_sources(given: Given, config: str | None, env_file: str | None, environ: Mapping[str, str]) -> str:
    from_file = variables.from_file(Path(env_file), given.mistakes) if env_file else []
    from_environment = variables.from_environment(environ)
    last = {item.name.upper(): item.value for item in (*from_file, *from_environment) if item.value}
    if config := config or last.get(CONFIG):
        document = read_document(Path(config), MAX_VALUES)
        given.put_tree((), document.data, document.where)
        _check_commented_passwords(document, given)
    elif addon.token(environ):
        addon.put_options(given, find_data_dir(None, env_file, environ))
    variables.put_variables(given, from_file)
    variables.put_variables(given, from_environment)
    return last.get("TZ", "")


def _check_commented_passwords(document: Document, given: Given) -> None:
    """YAML would silently take `password: #abc` for no password."""
    if match := re.search(r"(?m)^ *password: #[^\s#]\S*$", document.text):
        line = document.text.count("\n", 0, match.start()) + 1
        given.mistakes.add(f"{document.path}, line {line}: # starts a comment. Put the password in quotes")


def _validate(
    model: type[_Model], data: dict[str, Any], start: Key, given: Given, catalogue: Catalogue | None = None
) -> _Model | None:
    """Report and drop each bad value, so that the rest can still be checked. None: a required one is bad."""
    try:
        return model.model_validate(data, context=catalogue)
    except ValidationError as failure:
        errors = failure.errors(include_url=False, include_input=False)
    for error in errors:
        inner = tuple(map(str, error["loc"]))
        key = (*start, *inner)
        if error["type"] == "missing":
            if not given.mistakes.spoilt & {key, start, ()}:
                other_way = "" if given.has_options else f", or set {variable(key)}"
                given.report(key, f"is missing. Add it to the meter{other_way}")
            continue
        given.report(key, error["msg"].removeprefix("Value error, "))
        (data[inner[0]] if len(inner) > 1 else data).pop(inner[-1])
    is_complete = all(name in data for name, field in model.model_fields.items() if field.is_required())
    return model.model_validate(data, context=catalogue) if is_complete else None


def _resolve_mqtt(mqtt: MqttSettings, given: Given) -> MqttSettings:
    def source(name: str) -> int:
        origin = given.origins.get(("mqtt", name))
        return origin.source if origin else -1

    resolved: dict[str, Any] = {}
    if mqtt.tls and source("port") < 0:
        resolved["port"] = 8883
    for name in ("ca_file", "cert_file"):
        if getattr(mqtt, name) and source("tls") < 0:
            given.report(("mqtt", name), "has no effect without TLS. Set mqtt.tls to true")
    if mqtt.key_file and source("cert_file") < 0:
        given.report(("mqtt", "key_file"), "needs its certificate. Give mqtt.cert_file too")
    if mqtt.password_file:
        if source("password") == source("password_file"):
            given.report(("mqtt", "password_file"), "is given as well as mqtt.password. Remove one")
        elif source("password") > source("password_file"):
            resolved["password_file"] = None
        else:
            resolved["password"] = _read_password(mqtt.password_file, given)
    return mqtt.model_copy(update=resolved)


def _read_password(path: Path, given: Given) -> SecretStr | None:
    try:
        password = read_text(path).rstrip("\n")
    except FileError as error:
        given.report(("mqtt", "password_file"), str(error))
        return None
    if not password or "\n" in password:
        given.report(("mqtt", "password_file"), f"{path} must hold the password alone, on one line")
    return SecretStr(password)
