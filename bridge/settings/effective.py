"""The settings as they take effect, in the shape of a settings file."""

from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from pydantic import BaseModel, SecretStr

from bridge.links.ports import Port
from bridge.settings.schema import MeterSettings, Settings, SupervisedMqttSettings, fields_of, sections
from devices.profile import Profile
from devices.vocabulary import Access

MASK = "********"


def effective_settings(settings: Settings) -> dict[str, Any]:
    """Plain data, with passwords masked."""
    document = _section(settings, None)
    document |= {name: _section(getattr(settings, name), name) for name in sections()}
    if settings.mqtt.password_file:
        document["mqtt"]["password"] = None
    if isinstance(settings.mqtt, SupervisedMqttSettings):
        document["mqtt"] |= dict.fromkeys(SupervisedMqttSettings.TOLD)
    # The host's zone may have no name. Left empty, it means the same.
    name = settings.zone.key if isinstance(settings.zone, ZoneInfo) else None
    document["timezone"] = name if name in available_timezones() else None
    document["meters"] = {name: _meter(meter) for name, meter in settings.meters.items()}
    return document


def _meter(meter: MeterSettings) -> dict[str, Any]:
    groups = [name if name == "live" else f"{name}:{_plain(time)}" for name, time in meter.intervals.items()]
    interval = _plain(meter.intervals.get("live", meter.interval))
    return _section(meter, "meters") | {"groups": groups, "interval": interval}


def _section(section: BaseModel, name: str | None) -> dict[str, Any]:
    return {key: _plain(getattr(section, key)) for key in fields_of(name)}


def _plain(value: object) -> object:
    match value:
        case SecretStr():
            return MASK
        case Profile():
            return value.name
        case Path() | Port() | Access():
            return str(value)
        case float() if value.is_integer():
            return int(value)
    return value
