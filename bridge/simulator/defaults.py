"""What a simulated meter's settings, states and identity are when it starts."""

import re
import zlib
from fractions import Fraction

from bridge.links.ports import Line
from devices.codecs import number_as_text
from devices.profile import Field, Profile, Value, spelled
from devices.wire_types import Form

# What an installer would have entered, where the profile has no factory value. The first allowed
# values would be a 1 V transformer and free energy.
_COMMISSIONED = {
    r"vt_(primary|secondary)": "230",
    r"ct_primary": "100",
    r"ct_secondary": "5",
    r"wiring": "3P4W",
    r"demand_period": "15",
    r"price_import_t1": "0.32",
    r"price_import_t\d+": "0.21",
    r"price_export_t\d+": "0.08",
    r"co2_factor_.*": "0.25",
}
_SHORTEST_RECORD_MARKER = 0x7FFF
_PARITIES = {"N": "none", "E": "even", "O": "odd"}


def seed_of(*parts: object) -> int:
    """The same in every process, unlike hash()."""
    return zlib.crc32(repr(parts).encode())


def starting_values(profile: Profile, address: int, line: Line) -> dict[str, Value]:
    """A value for every field that is not measured or counted."""
    bus = {
        "bus_address": str(address),
        "baud_rate": str(line.baud),
        "serial_format": line.format,
        "parity": _PARITIES[line.format[1]],
        "stop_bits": line.format[2],
    }
    return {
        key: _starting_value(profile, field, bus.get(key), address)
        for key, field in profile.fields.items()
        if not field.meaning.quantity and field.form is not Form.ACTION
    }


def _starting_value(profile: Profile, field: Field, on_bus: str | None, address: int) -> Value:
    identifying = max(profile.identify.get(field.key, ()), default=None)
    identifying = identifying and identifying.removesuffix("*")
    commissioned = next((text for keys, text in _COMMISSIONED.items() if re.fullmatch(keys, field.key)), None)
    texts = [text for text in (on_bus, field.factory, identifying, commissioned) if text is not None]
    if field.labels:
        labels = list(field.labels.values())
        return next((text for text in texts if text in labels), labels[0])
    if field.form is Form.BIT:
        return texts[:1] == [spelled(True)]
    if field.form is Form.TIME:
        return None
    # The address is in the digits, so no two meters of a model can share a serial number.
    serial = (10_000 + seed_of(profile.name, field.key) % 90_000) * 1000 + address % 1000
    if field.form is Form.TEXT:
        return texts[0] if texts else _text(profile, field, serial)
    if texts:
        return plain_number(Fraction(texts[0]))
    if field.key in profile.ratio_keys(profile.fields):
        return 1
    if field.key.endswith("_id") and not field.allowed:
        return _fitted(field, serial)
    if field.allowed:
        low, high = field.allowed.ranges[0]
        return 0 if low <= 0 <= high else plain_number(low)
    return field.offset


def plain_number(number: Fraction) -> int | float:
    return int(number) if number.denominator == 1 else float(number)


def _fitted(field: Field, number: int) -> int:
    span = field.register.type.span if field.register else (0, _SHORTEST_RECORD_MARKER)
    return number % span[1] if span else number


def _text(profile: Profile, field: Field, serial: int) -> str:
    wire = field.register.type if field.register else None
    is_serial = field.key.endswith("serial_number") or field.digits
    if (wire and wire.form is Form.NUMBER) or field.scale != 1:
        return number_as_text(field, _fitted(field, serial) if is_serial else max(1, round(1 / field.scale)))
    if is_serial:
        candidates = [str(serial), f"{serial:012}", str(serial)[-4:]]
    elif field.key.endswith("_date"):
        candidates = ["2023-05-17"]
    elif field.key.endswith("_version"):
        candidates = ["1.0.3", "1"]
    else:
        candidates = [profile.model, profile.model.rpartition("-")[2]]
    return next((text for text in candidates if _fits(field, text)), "S")


def _fits(field: Field, text: str) -> bool:
    wire = field.register.type if field.register else None
    try:
        return not (wire and wire.encode) or len(wire.encode(text)) == 2 * wire.size
    except ValueError:
        return False
