"""What differs in the Home Assistant add-on: where the settings are, and who names the broker."""

import logging
import os
from collections.abc import Mapping
from pathlib import Path

from pydantic import SecretStr

from bridge.settings.given import Given
from bridge.settings.schema import MAX_VALUES, MqttSettings, SupervisedMqttSettings
from devices.textfile import read_document

NO_METERS = "no meters are set. Add one under Meters, on the add-on's Configuration tab."
PROFILES_DIR = Path("/config")  # where the Supervisor mounts the add-on's config folder

_log = logging.getLogger(__name__)


def token(environ: Mapping[str, str]) -> SecretStr | None:
    text = environ.get("SUPERVISOR_TOKEN", "").strip()
    return SecretStr(text) if text else None


def put_options(given: Given, data_dir: Path) -> None:
    """There are none where another add-on, such as a terminal, runs the program."""
    path = data_dir / "options.json"
    if os.path.lexists(path):
        given.has_options = True
        options = read_document(path, MAX_VALUES).data
        if isinstance(options, dict):
            _prefer_custom_models(options.get("meters"))
            if os.access(PROFILES_DIR, os.R_OK | os.X_OK):
                options.setdefault("profiles_dir", str(PROFILES_DIR))
        # Its user sees a form, so a line number would not help.
        given.put_tree((), options, lambda _: f"the add-on's options ({path})")


def _prefer_custom_models(meters: object) -> None:
    """The form's `model` is a list of the built-in ones, so a user's own has a field of its own."""
    for meter in meters if isinstance(meters, list) else ():
        if isinstance(meter, dict) and (custom := str(meter.pop("custom_model", None) or "").strip()):
            meter["model"] = custom


def supervised(mqtt: MqttSettings, url: str, token: SecretStr) -> SupervisedMqttSettings:
    usual = MqttSettings()
    if unused := [f"mqtt.{n}" for n in SupervisedMqttSettings.TOLD if getattr(mqtt, n) != getattr(usual, n)]:
        _log.warning("With no mqtt.host, Home Assistant's broker is used. Ignored: %s.", ", ".join(unused))
    return SupervisedMqttSettings.model_construct(**vars(mqtt), supervisor_url=url, token=token)
