"""The key, unit and nature of any record, by one rule. Pure. The keys are public: the rule cannot change.

quantity [_direction] [_phase] [_tN] [_max|_min] [_modifiers] [_xVIFE] [_unitN] [_storedN]
"""

import re
from dataclasses import replace
from datetime import date, time
from fractions import Fraction
from typing import NamedTuple

from bridge.mbus.codec import DataType, Function, Record
from bridge.mbus.units import ENERGY, KILO
from devices.vocabulary import Meaning, Nature, meaning_of
from devices.wire_types import Form

_ELECTRICITY = 0x02
_MEDIA = dict.fromkeys((0x03, 0x12, 0x13), "gas") | dict.fromkeys(
    (0x06, 0x07, 0x10, 0x11, 0x15, 0x16, 0x17, 0x28), "water"
)
_LONGEST_STEM = 56  # leaves room for any subunit, storage number and repeat in a key's 100 characters
# Where the standard's name would make a poor key, or one that means something else here.
_RENAMED = {
    "Time point (date)": "date",
    "Time point (date & time)": "date_time",
    "H.C.A.": "heat_cost_units",
    "Fabrication No": "fabrication_number",
    "(Enhanced) Identification": "identification",
    "Manufacturer": "manufacturer_code",
    "Manufacturer specific": "private",
    "Access Number (transmission count)": "access_number",
}
_SECRETS = ("access_code", "password", "security_key")
_COUNTERS = {"energy", "reactive_energy", "apparent_energy", "volume", "mass", "heat_cost_units"}
_RUNNING_TIMES = {"on_time", "operating_time"}
_MEASUREMENTS = {
    *("power", "reactive_power", "apparent_power", "voltage", "current", "frequency", "volume_flow"),
    *("mass_flow", "pressure", "relative_humidity", "temperature", "temperature_difference"),
    *("flow_temperature", "return_temperature", "external_temperature"),
    *("phase_angle_voltage_to_voltage", "phase_angle_voltage_to_current"),
}
_IDENTITY = {
    *("fabrication_number", "identification", "manufacturer_code", "medium", "customer", "customer_location"),
    *("model_version", "hardware_version", "firmware_version", "software_version"),
    "parameter_set_identification",
}
_UNEXPLAINED = {"private", "reserved", "any_vif"}
_UNITS: dict[str, tuple[str | None, Fraction]] = {
    **{unit: ("kWh", factor) for unit, factor in ENERGY.items()},
    "varh": ("kvarh", KILO),
    "VAh": ("kVAh", KILO),
    "Units for H.C.A.": (None, Fraction(1)),
    "Currency units": (None, Fraction(1)),
}
_DIRECTIONS = {"forward_flow": ("forward", "import"), "backward_flow": ("backward", "export")}
# With these, a record is still the present reading of its quantity.
_STILL_PRESENT = re.compile(r"quadrant_\d|uncorrected|at_base_conditions|absolute")
_EXTREMES = {Function.MAXIMUM: "max", Function.MINIMUM: "min"}


class Named(NamedTuple):
    key: str
    meaning: Meaning  # with its group
    form: Form
    factor: Fraction  # from the record's unit to the meaning's


def name_record(record: Record, medium: int | None) -> Named | None:
    """None for a secret."""
    quantity = _RENAMED.get(record.quantity) or _slug(record.quantity)
    if record.text_unit is not None:
        quantity = f"text_{_slug(record.text_unit)}".rstrip("_")
    if quantity.startswith(_SECRETS):
        return None
    known = (*_DIRECTIONS, "manufacturer_specific")
    others = [it for it in record.modifiers if it not in known and not it.startswith("phase_")]
    aside = bool(record.storage) or not all(map(_STILL_PRESENT.fullmatch, others))
    key = _key(record, quantity, others, medium == _ELECTRICITY)
    unit, factor = _UNITS.get(record.unit or "", (record.unit, Fraction(1)))
    if quantity in _RUNNING_TIMES and unit == "s":
        unit, factor = "h", Fraction(1, 3600)
    form, common = _form(record, quantity), meaning_of(key)
    if common.quantity and form is Form.NUMBER:
        return Named(key, common, form, factor)
    extreme = _EXTREMES.get(record.function)
    nature, group = _nature(quantity, form)
    if aside or extreme:
        nature, group = (
            Nature.OTHER,
            "energy_detail" if record.storage else "extremes" if extreme else "detail",
        )
    meaning = Meaning(
        common.name, None, unit, nature, 3 if unit else None, group, extreme=extreme, aside=aside
    )
    if unit == "m³" and nature is Nature.COUNTER:
        meaning = replace(meaning, medium=_MEDIA.get(medium or 0))
    return Named(key, meaning, form, factor)


def _key(record: Record, quantity: str, others: list[str], is_electricity: bool) -> str:
    is_private = "manufacturer_specific" in record.modifiers
    # Makers put reactive energy and power under Wh and W, set apart by a subunit or a private VIFE.
    is_certain = is_electricity and not record.subunit and not is_private
    private = record.vib if quantity == "reserved" else record.manufacturer_vife
    parts = [
        f"active_{quantity}" if is_certain and quantity in ("energy", "power") else quantity,
        *(_DIRECTIONS[it][is_electricity] for it in record.modifiers if it in _DIRECTIONS),
        *(it.removeprefix("phase_") for it in record.modifiers if it.startswith("phase_")),
        record.tariff and f"t{record.tariff}",
        _EXTREMES.get(record.function),
        *others,
        (is_private or private) and f"x{private.hex()}",
    ]
    stem = "_".join(str(part) for part in parts if part)[:_LONGEST_STEM].rstrip("_")
    return (
        stem
        + f"_unit{record.subunit}" * bool(record.subunit)
        + f"_stored{record.storage}" * bool(record.storage)
    )


def _nature(quantity: str, form: Form) -> tuple[Nature, str]:
    if form is Form.NUMBER and quantity in _COUNTERS | _RUNNING_TIMES:
        return Nature.COUNTER, "energy" if quantity in _COUNTERS else "status"
    if form is Form.NUMBER and quantity in _MEASUREMENTS:
        return Nature.MEASUREMENT, "live"
    return (
        Nature.OTHER,
        "info" if quantity in _IDENTITY else "detail" if quantity in _UNEXPLAINED else "status",
    )


def _form(record: Record, quantity: str) -> Form:
    if isinstance(record.value, date | time) or record.error == "invalid_date":
        return Form.TIME if record.data_type in (DataType.INT32, DataType.INT48) else Form.TEXT
    return Form.TEXT if quantity in _IDENTITY or isinstance(record.value, str | bytes) else Form.NUMBER


def _slug(text: str) -> str:
    """It never ends like a repeat's number, `_no2`."""
    return "_".join(re.findall(r"no(?=\d)|[a-z0-9]+", text.lower()))
