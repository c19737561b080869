"""How a key looks on the device's page: its name, section and icon, and whether it starts enabled."""

import re
from fnmatch import fnmatchcase, translate

from devices.profile import Field
from devices.vocabulary import Access
from devices.wire_types import Form

# What people look at. Every other entity starts disabled, because each costs the recorder time and disk.
_HEADLINES = (
    *("voltage", "voltage_l[123]", "voltage_l[123]_l[123]", "current", "current_l[123]", "current_n"),
    *("active_power", "active_power_l[123]", "reactive_power", "apparent_power", "power_factor", "frequency"),
    *("active_energy", "active_energy_??port", "active_energy_??port_partial", "reactive_energy_??port"),
    *("active_energy_import_t[1-4]", "tariff", "clock_drift", "reset_*"),
    # From groups that the user has to ask for.
    *("active_power_demand", "active_power_demand_max", "active_power_import_demand", "cost_??port"),
    *("voltage_thd", "voltage_thd_l[123]", "current_thd", "current_thd_l[123]"),
)
_HEADLINE = re.compile("|".join(map(translate, _HEADLINES)))
# For entities whose device class brings no icon. The first match wins.
_ICONS = {
    "reset_*": "restore",
    "unlatch_*": "lock-open-variant-outline",
    "tariff": "cash-clock",
    "tou_*": "calendar-clock",
    "cost*": "cash",
    "price_*": "cash",
    "currency": "cash",
    "co2*": "molecule-co2",
    "digital_input_*": "import",
    "digital_output_*": "export",
    "apparent_energy*": "lightning-bolt-outline",
    "*_angle*": "angle-acute",
    "quadrant*": "axis-arrow",
    "*_unbalance*": "scale-unbalanced",
    "*_count*": "counter",
    "pulse_*": "pulse",
    "ct_*": "current-ac",
    "voltage_*": "waveform",
    "current_*": "waveform",
}
_GROUP_ICONS = {"settings": "cog-outline", "info": "information-outline"}
_VAGUE_CLASSES = (None, "enum", "weight")


def name(field: Field, platform: str) -> str:
    """A list of options has no place for a unit but its name."""
    has_options = platform == "select" or field.form is Form.LABEL
    return f"{field.meaning.name} ({field.unit})" if has_options and field.unit else field.meaning.name


def is_enabled(field: Field) -> bool:
    if field.enabled is not None:
        return field.enabled
    if field.optional:
        return False
    is_operated = field.access is Access.OPERATE and field.form not in (Form.ACTION, Form.TIME)
    is_models_own = field.meaning.quantity is None and field.group in ("live", "energy")
    return is_operated or is_models_own or bool(_HEADLINE.match(field.key))


def category(field: Field, is_control: bool) -> str | None:
    if is_control:
        return "config" if field.group in ("settings", "command") else None
    if field.key == "tariff" or (field.key.startswith("digital_") and field.group == "status"):
        return None
    is_about_the_meter = field.group in ("settings", "info", "status") or "fault" in field.key.split("_")
    return "diagnostic" if is_about_the_meter else None


def icon(field: Field, device_class: str | None) -> str | None:
    if device_class not in _VAGUE_CLASSES:
        return None
    matches = (icon for pattern, icon in _ICONS.items() if fnmatchcase(field.key, pattern))
    found = next(matches, _GROUP_ICONS.get(field.group))
    return found and f"mdi:{found}"
