"""A key that can be set from Home Assistant, and the control that suits it."""

import math
from fractions import Fraction
from functools import cache

from devices.profile import Allowed, Field, spelled
from devices.vocabulary import COUNTING, Access
from devices.wire_types import Form
from discovery import sensors, templates
from discovery.device import Config, Device

_PLATFORMS = {
    Form.ACTION: "button",
    Form.BIT: "switch",
    Form.LABEL: "select",
    Form.NUMBER: "number",
    Form.TEXT: "text",
    Form.TIME: "text",  # the datetime platform is too new
}
_SMALLEST_STEP = 0.001  # Home Assistant's
_MOST_CHOICES = 60
_LONGEST_SEARCH = 100_000


def is_offered(field: Field, device: Device) -> bool:
    """A control cannot ask "are you sure?", so nothing drastic gets one, whatever level a profile names."""
    drastic = (
        field.access is Access.FULL or field.key.startswith("erase_") or field.meaning.nature in COUNTING
    )
    return device.may_write(field) and not drastic


def platform(field: Field) -> str:
    is_choice = field.form is Form.NUMBER and field.allowed and _choices(field.allowed)
    return "select" if is_choice else _PLATFORMS[field.form]


def command(topic: str) -> Config:
    # Older releases ignore a qos that is shared at the root.
    return {"command_topic": topic, "qos": 1, "retain": False}


def button(field: Field, device: Device) -> Config:
    return {"payload_press": "PRESS"}


def switch(field: Field, device: Device) -> Config:
    return {"value_template": templates.on_off(field)}


def select(field: Field, device: Device) -> Config:
    if field.labels or not field.allowed:
        return {"options": sensors.options(field), "value_template": templates.plain(field)}
    # Looked up by number, so that 15.0 is the option "15", and a value that is no option is unknown.
    choices = _choices(field.allowed)
    table = ", ".join(f"{choice}: '{choice}'" for choice in choices)
    return {"options": list(choices), "value_template": templates.shaped(field, f"{{{table}}}.get(v)")}


def number(field: Field, device: Device) -> Config:
    """It spans any gaps in the range. The bridge refuses a value in one, and says so in the result."""
    assert field.allowed
    low = float(min(low for low, _ in field.allowed.ranges))
    high = float(max(high for _, high in field.allowed.ranges))
    return {
        "min": low,
        "max": high,
        "step": max(float(field.allowed.step or 0), _SMALLEST_STEP),
        "mode": "box",  # a slider would write whatever a slip of the finger chose
        "unit_of_measurement": sensors.unit(field, device),
        "value_template": templates.shaped(field, f"v if v is number and {low} <= v <= {high} else none"),
    }


def text(field: Field, device: Device) -> Config:
    # A text has no unknown state: None would show as the word.
    return {"value_template": templates.shaped(field, "'' if v is none else v")}


@cache
def _choices(allowed: Allowed) -> tuple[str, ...]:
    """The allowed numbers where they are a few scattered ones, and otherwise nothing."""
    numbers: list[Fraction] = []
    if all(low == high for low, high in allowed.ranges):
        numbers = [low for low, _ in allowed.ranges]
    elif allowed.divides and allowed.step and allowed.step.denominator == 1:
        small = range(1, min(math.isqrt(abs(allowed.divides)), _LONGEST_SEARCH) + 1)
        pairs = ((each, allowed.divides // each) for each in small if allowed.divides % each == 0)
        numbers = [Fraction(each) for pair in pairs for each in pair]
    found = sorted({each for each in numbers if each in allowed})
    return tuple(spelled(float(each)) for each in found) if len(found) <= _MOST_CHOICES else ()
