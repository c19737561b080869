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

_log = logging.getLogger(__name__)


def token(environ: Mapping[str, str]) -> SecretStr | None:
    text = environ.get("SUPERVISOR_TOKEN", "").strip()
    return SecretStr(text) if text else None


def put_options(given: Given, data_dir: Path) -> None:
    """There are none where another add-on, such as a terminal, runs the program."""
    path = data_dir / "options.json"
    if os.path.lexists(path):
        given.has_options = True
        # Its user sees a form, so a line number would not help.
        given.put_tree((), read_document(path, MAX_VALUES).data, lambda _: f"the add-on's options ({path})")


def supervised(mqtt: MqttSettings, url: str, token: SecretStr) -> SupervisedMqttSettings:
    usual = MqttSettings()
    if unused := [f"mqtt.{n}" for n in SupervisedMqttSettings.TOLD if getattr(mqtt, n) != getattr(usual, n)]:
        _log.warning("With no mqtt.host, Home Assistant's broker is used. Ignored: %s.", ", ".join(unused))
    return SupervisedMqttSettings.model_construct(**vars(mqtt), supervisor_url=url, token=token)
