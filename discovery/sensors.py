"""A key that is only shown: its classes, unit and precision."""

import re

from devices.codecs import decimals
from devices.profile import Field
from devices.vocabulary import COUNTING, Nature
from devices.wire_types import Form
from discovery import templates
from discovery.device import Config, Device

_MEASURED = {
    "V": "voltage",
    "A": "current",
    "Hz": "frequency",
    "W": "power",
    "var": "reactive_power",
    "VA": "apparent_power",
    "°C": "temperature",
    "m³/h": "volume_flow_rate",
    "bar": "pressure",
}
# Home Assistant refuses these classes on a measurement.
_COUNTED = {"kWh": "energy", "Wh": "energy", "kvarh": "reactive_energy", "m³": "volume"}
_CLASSES = _MEASURED | _COUNTED | {"h": "duration", "s": "duration", "kg": "weight"}
_STATE_CLASSES = {
    Nature.MEASUREMENT: "measurement",
    Nature.COUNTER: "total_increasing",
    Nature.BALANCE: "total",
}


def binary_sensor(field: Field, device: Device) -> Config:
    is_fault = {"fault", "alarm"} & set(field.key.split("_"))
    return {"value_template": templates.on_off(field), "device_class": "problem" if is_fault else None}


def sensor(field: Field, device: Device) -> Config:
    config: Config = {"value_template": templates.plain(field)}
    if field.labels:
        return config | {"device_class": "enum", "options": options(field)}
    if field.form is Form.TIME:
        return config | {"device_class": "timestamp"}
    if field.form is Form.NUMBER:
        return config | {
            "unit_of_measurement": unit(field, device),
            "device_class": _device_class(field, device),
            "state_class": _state_class(field),
            "suggested_display_precision": _precision(field),
        }
    return config


def options(field: Field) -> list[str]:
    return list(dict.fromkeys((field.labels or {}).values()))


def unit(field: Field, device: Device) -> str | None:
    if field.unit and field.unit.partition("/")[0] == "currency":
        currency = _currency_code(device) or device.fact("currency")
        return currency and currency + field.unit.removeprefix("currency")
    return field.unit


def _currency_code(device: Device) -> str | None:
    currency = device.fact("currency") or ""
    return currency.upper() if re.fullmatch(r"[A-Za-z]{3}", currency) else None


def _device_class(field: Field, device: Device) -> str | None:
    if field.meaning.quantity in ("power_factor", "displacement_power_factor"):
        return "power_factor"
    if field.unit == "currency":
        return "monetary" if _currency_code(device) else None
    if field.group == "settings":
        return None  # a class would round it for display
    if field.meaning.medium:
        return field.meaning.medium  # the Energy dashboard takes water and gas, and no plain volume
    unfit = _MEASURED if field.meaning.nature in COUNTING else _COUNTED if _state_class(field) else {}
    return None if field.unit in unfit else _CLASSES.get(field.unit or "")


def _state_class(field: Field) -> str | None:
    if field.meaning.extreme or field.meaning.aside or field.group in ("settings", "info"):
        return None
    if field.meaning.nature is Nature.OTHER and field.unit in _MEASURED:
        return "measurement"  # a profile's own key, such as a temperature
    state_class = _STATE_CLASSES.get(field.meaning.nature)
    # The only class that money may have. It is safe, because a continued counter never falls.
    return "total" if state_class and field.unit == "currency" else state_class


def _precision(field: Field) -> int | None:
    """What is worth showing, and never more than the meter resolves."""
    wanted = field.meaning.decimals
    if field.is_float:
        return wanted
    if field.allowed and field.allowed.step and wanted is None:
        return decimals(field.allowed.step)
    return decimals(field.scale) if wanted is None else min(wanted, decimals(field.scale))
