"""The user's settings: read from a file and from variables, checked, and with every default filled in."""

from bridge.settings.load import load_catalogue, load_settings
from bridge.settings.schema import HomeAssistantSettings, MeterSettings, MqttSettings, Settings

__all__ = [
    "HomeAssistantSettings",
    "MeterSettings",
    "MqttSettings",
    "Settings",
    "load_catalogue",
    "load_settings",
]
