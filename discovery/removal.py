"""Taking entities out of Home Assistant's registry.

It removes only a component that it has been told of since it started. So each is first announced
again as a stand-in, and then withdrawn. That works whether or not Home Assistant saw the change
happen, and however often it is repeated. Every step must reach the broker, in order.
"""

from collections.abc import Mapping

from discovery.configs import PRODUCT, device_config, device_id, identity
from discovery.device import Config, Device
from discovery.topics import Topics

_LAST = "_last"  # no key starts like this


def removal_steps(topics: Topics, device: Device, version: str, gone: Mapping[str, str]) -> list[Config]:
    """What to publish before the device's config. `gone` maps keys to the platforms that they had."""
    config = device_config(topics, device, version)
    kept = config["components"]
    gone = {key: old for key, old in gone.items() if key not in kept or kept[key]["platform"] != old}
    steps = (_stand_ins(topics, device.id, gone), _withdrawals(gone))
    return [config | {"components": kept | step} for step in steps] if gone else []


def device_removal_steps(topics: Topics, meter_id: str, gone: Mapping[str, str]) -> list[Config]:
    """What to publish before the empty payload that removes a meter. `gone` is its last `platforms`."""
    root = {
        "device": {"identifiers": [device_id(topics, meter_id)], "name": meter_id},
        "origin": {"name": PRODUCT},
    }
    # An empty payload that finds nothing to remove earns a warning, so one stand-in is left for it.
    # It misses a component whose platform is still loading; the bridge's own device has loaded this one.
    last = _stand_ins(topics, meter_id, {_LAST: "binary_sensor"})
    last[_LAST]["enabled_by_default"] = True  # older releases do not find a disabled one
    steps = (_stand_ins(topics, meter_id, gone), _withdrawals(gone))
    return [root | {"components": last | step} for step in steps]


def _stand_ins(topics: Topics, meter_id: str, gone: Mapping[str, str]) -> dict[str, Config]:
    """The least that each platform accepts. They are never available, so they record and send nothing."""
    unused = topics.of(meter_id, "removed")
    shown, operated = {"state_topic": unused}, {"command_topic": unused}
    needs: dict[str, Config] = {
        "sensor": shown,
        "binary_sensor": shown,
        "event": shown | {"event_types": ["removed"]},
        "select": operated | {"options": ["removed"]},
    }
    common = {"availability": [{"topic": unused}], "enabled_by_default": False}
    return {
        key: identity(topics, meter_id, key, platform) | common | needs.get(platform, operated)
        for key, platform in gone.items()
    }


def _withdrawals(gone: Mapping[str, str]) -> dict[str, Config]:
    return {key: {"platform": platform} for key, platform in gone.items()}
