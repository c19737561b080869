"""The payloads of the config topics: one for the bridge, one for each meter."""

from devices.profile import Field
from devices.wire_types import Form
from discovery import controls, presentation, sensors
from discovery.device import Config, Device
from discovery.extras import extra_platforms, extras
from discovery.topics import BRIDGE, Topics

PRODUCT = "meter2mqtt"

_SENSORS = {"sensor": sensors.sensor, "binary_sensor": sensors.binary_sensor}
_CONTROLS = {
    "button": controls.button,
    "switch": controls.switch,
    "select": controls.select,
    "number": controls.number,
    "text": controls.text,
}


def bridge_config(topics: Topics, version: str) -> Config:
    """Publish it before any meter's, which refers to it."""
    status = {
        **identity(topics, BRIDGE, "status", "binary_sensor"),
        "default_entity_id": f"binary_sensor.{topics.installation.lower().replace('-', '_')}_bridge_status",
        "name": "Status",
        "device_class": "connectivity",
        "entity_category": "diagnostic",
        "state_topic": topics.bridge_status,
        "payload_on": "online",
        "payload_off": "offline",
    }
    return {
        "device": {
            "identifiers": [device_id(topics, BRIDGE)],
            "name": f"{topics.base} bridge",
            "manufacturer": PRODUCT,
            "model": "Bridge",
            "sw_version": version,
        },
        "origin": {"name": PRODUCT, "sw_version": version},
        "components": {"status": status},
    }


def device_config(topics: Topics, device: Device, version: str) -> Config:
    own = extras(topics, device)
    fields = {field.key: field for field in device.fields if _platform(field, device)}
    components = {
        key: identity(topics, device.id, key, platform)
        | (_component(topics, device, fields[key], platform) if key in fields else own[key])
        for key, platform in platforms(device).items()
    }
    about = {
        "identifiers": [device_id(topics, device.id)],
        "name": device.name,
        "manufacturer": device.manufacturer,
        "model": device.model,
        "model_id": None if device.fact("model") == device.model else device.fact("model"),
        "serial_number": device.fact("serial_number"),
        "sw_version": device.fact("firmware_version"),
        "hw_version": device.fact("hardware_version"),
        "via_device": device_id(topics, BRIDGE),
    }
    return {
        "device": _without_none(about),
        "origin": {"name": PRODUCT, "sw_version": version},
        "availability": [{"topic": topics.bridge_status}, {"topic": topics.of(device.id, "status")}],
        "availability_mode": "all",
        "components": components,
    }


def platforms(device: Device) -> dict[str, str]:
    """Each component's key and platform. A meter's own key wins over one of ours."""
    of_fields = {field.key: platform for field in device.fields if (platform := _platform(field, device))}
    return extra_platforms(device) | of_fields


def device_id(topics: Topics, meter_id: str) -> str:
    return f"{topics.installation}_{meter_id}"


def identity(topics: Topics, meter_id: str, key: str, platform: str) -> Config:
    return {
        "platform": platform,
        "unique_id": f"{device_id(topics, meter_id)}_{key}",
        "default_entity_id": f"{platform}.{meter_id}_{key}",
    }


def _platform(field: Field, device: Device) -> str | None:
    if not field.published and field.form is not Form.ACTION:
        return None
    # The clock is set by a button of its own.
    if field.key != "clock" and controls.is_offered(field, device):
        return controls.platform(field)
    if field.form is Form.ACTION:
        return None
    return "binary_sensor" if field.form is Form.BIT else "sensor"


def _component(topics: Topics, device: Device, field: Field, platform: str) -> Config:
    is_control = platform in _CONTROLS
    config = (_CONTROLS if is_control else _SENSORS)[platform](field, device)
    config |= {
        "name": presentation.name(field, platform),
        "icon": presentation.icon(field, config.get("device_class")),
        "entity_category": presentation.category(field, is_control),
        "enabled_by_default": presentation.is_enabled(field),
    }
    if field.published:
        config["state_topic"] = topics.state(device.id, field.group)
    if is_control:
        config |= controls.command(topics.of(device.id, "set", field.key))
    return _without_none(config)


def _without_none(config: Config) -> Config:
    return {name: value for name, value in config.items() if value is not None}
