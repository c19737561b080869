"""The entities that stand for no key of the meter."""

from discovery import controls
from discovery.device import Config, Device
from discovery.templates import DOCUMENT
from discovery.topics import Topics

EVENT_TYPES = ("counter_reset", "counter_jump", "meter_replaced")

# A state holds 255 characters. The attributes hold the whole.
_PROBLEM = f"{{{{ ({DOCUMENT}.get('problem') or 'OK') | truncate(255, true, '…', 0) }}}}"
_PROBLEM_ATTRIBUTES = (
    f"{{% set h = {DOCUMENT} %}}"
    "{{ {'problem': h.get('problem'), 'withheld': h.get('withheld', [])} | to_json }}"
)
_RESULT = (
    f"{{% set r = {DOCUMENT} %}}{{% set v = r.get('value') %}}"
    "{% set outcome = ' failed: ' ~ (r.get('detail') or r.get('error')) if not r.get('ok')"
    " else ': done' if v is none or v is mapping"
    " else ': ' ~ (('on' if v else 'off') if v is boolean else v) %}"
    "{{ (r.get('key') ~ outcome) | truncate(255, true, '…', 0) }}"
)


def extra_platforms(device: Device) -> dict[str, str]:
    found = {"problem": "sensor", "event": "event"}
    if any(map(device.may_write, device.fields)):
        found["last_command"] = "sensor"
    if any(field.key == "clock" and controls.is_offered(field, device) for field in device.fields):
        found["sync_clock"] = "button"
    return found


def extras(topics: Topics, device: Device) -> dict[str, Config]:
    # These tell why a meter is offline, so they must not go with it.
    reports = {"availability": [{"topic": topics.bridge_status}], "entity_category": "diagnostic"}
    health, result = topics.of(device.id, "health"), topics.of(device.id, "result")
    return {
        "problem": {
            **reports,
            "name": "Problem",
            "icon": "mdi:stethoscope",
            "state_topic": health,
            "value_template": _PROBLEM,
            "json_attributes_topic": health,
            "json_attributes_template": _PROBLEM_ATTRIBUTES,
        },
        "event": {
            **reports,
            "name": "Last event",
            "icon": "mdi:bell-outline",
            "state_topic": topics.of(device.id, "event"),
            "event_types": list(dict.fromkeys((*EVENT_TYPES, *device.event_types))),
        },
        "last_command": {
            **reports,
            "name": "Last command",
            "icon": "mdi:console-line",
            "state_topic": result,
            "value_template": _RESULT,
            "json_attributes_topic": result,
        },
        "sync_clock": {
            "name": "Sync clock",
            "icon": "mdi:clock-check-outline",
            "entity_category": "config",
            **controls.command(topics.of(device.id, "set", "clock")),
            "payload_press": "now",
        },
    }
