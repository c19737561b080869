"""The header of a reply: who sent it, and in what state."""

import re
from dataclasses import dataclass

from bridge.mbus.codec.cursor import Cursor
from bridge.mbus.codec.errors import Cause, MBusError
from bridge.mbus.codec.link import pack_bytes

_MEDIA = {
    0x00: "Other",
    0x01: "Oil",
    0x02: "Electricity",
    0x03: "Gas",
    0x04: "Heat: Outlet",
    0x05: "Steam",
    0x06: "Warm water (30-90°C)",
    0x07: "Water",
    0x08: "Heat Cost Allocator",
    0x09: "Compressed Air",
    0x0A: "Cooling load meter: Outlet",
    0x0B: "Cooling load meter: Inlet",
    0x0C: "Heat: Inlet",
    0x0D: "Heat / Cooling load meter",
    0x0E: "Bus/System",
    0x0F: "Unknown Medium",
    0x10: "Irrigation Water",
    0x11: "Water Logger",
    0x12: "Gas Logger",
    0x13: "Gas Converter",
    0x14: "Calorific value",
    0x15: "Hot water (>90°C)",
    0x16: "Cold water",
    0x17: "Dual water",
    0x18: "Pressure",
    0x19: "A/D Converter",
    0x1A: "Smoke Detector",
    0x1B: "Ambient Sensor",
    0x1C: "Gas Detector",
    0x20: "Breaker: Electricity",
    0x21: "Valve: Gas or Water",
    0x25: "Customer Unit: Display Device",
    0x28: "Waste Water",
    0x29: "Garbage",
    0x30: "Service Unit",
    0x31: "Communication Controller",
    0x32: "Unidirectional Repeater",
    0x33: "Bidirectional Repeater",
    0x36: "Radio Converter: System",
    0x37: "Radio Converter: Meter",
}
_FIXED_MEDIA = _MEDIA | {0x04: "Heat", 0x06: "Hot Water", 0x08: "H.C.A."}
_STATUS_FLAGS = {  # by mask and value
    (0x03, 0x01): "busy",
    (0x03, 0x02): "application_error",
    (0x03, 0x03): "alarm",
    (0x04, 0x04): "power_low",
    (0x08, 0x08): "permanent_error",
    (0x10, 0x10): "temporary_error",
}
# The signature's bits that count the encrypted data, by security mode. With none, the records are plain.
_ENCRYPTED_LENGTH = {2: 0xFF, 3: 0xFF, 5: 0xF0}
# Meters older than encryption leave anything in the signature, so reserved modes are taken as plain.
_SECURITY_MODES = range(1, 16)
_LETTER_SHIFTS = (10, 5, 0)
_WILDCARD = 0xFF
_WHAT = "the header"


@dataclass(frozen=True, slots=True)
class Header:
    """What a reply's kind of header does not carry is None."""

    id: str | None = None
    """Eight characters, which may include A to F."""
    manufacturer: str | None = None
    version: int | None = None
    medium: int | None = None
    access_number: int | None = None
    status: int = 0
    signature: int = 0
    fixed_structure: bool = False

    @property
    def medium_name(self) -> str | None:
        if self.medium is None:
            return None
        return (_FIXED_MEDIA if self.fixed_structure else _MEDIA).get(self.medium, "Reserved")

    @property
    def status_flags(self) -> tuple[str, ...]:
        return tuple(name for (mask, bits), name in _STATUS_FLAGS.items() if self.status & mask == bits)


def read_id(cursor: Cursor) -> str:
    return cursor.field(4, _WHAT)[::-1].hex().upper()


def read_long_header(cursor: Cursor) -> Header:
    meter_id = read_id(cursor)
    code = int.from_bytes(cursor.field(2, _WHAT), "little")
    manufacturer = "".join(chr(0x40 + (code >> shift & 0x1F)) for shift in _LETTER_SHIFTS)
    version, medium = cursor.take(2, _WHAT)
    return Header(meter_id, manufacturer, version, medium, *_read_state(cursor))


def read_short_header(cursor: Cursor) -> Header:
    return Header(None, None, None, None, *_read_state(cursor))


def encode_identity(
    meter_id: str, manufacturer: str | None = None, version: int | None = None, medium: int | None = None
) -> bytes:
    """The eight bytes that start a header or select a meter. None, and F in the id, match any meter."""
    if not re.fullmatch("[0-9A-Fa-f]{8}", meter_id):
        raise MBusError(Cause.UNENCODABLE, f"an id has 8 digits, unlike {meter_id!r}")
    code = 0xFFFF
    if manufacturer is not None:
        if not re.fullmatch("[@-_]{3}", manufacturer):
            raise MBusError(Cause.UNENCODABLE, f"a manufacturer has 3 capitals, unlike {manufacturer!r}")
        code = sum(ord(c) - 0x40 << shift for c, shift in zip(manufacturer, _LETTER_SHIFTS, strict=True))
    kind = pack_bytes(*(_WILDCARD if field is None else field for field in (version, medium)))
    return bytes.fromhex(meter_id)[::-1] + code.to_bytes(2, "little") + kind


def encode_header(header: Header) -> bytes:
    identity = encode_identity(header.id or "", header.manufacturer, header.version, header.medium)
    high, low = divmod(header.signature, 256)
    return identity + pack_bytes(header.access_number or 0, header.status, low, high)


def _read_state(cursor: Cursor) -> tuple[int, int, int]:
    access_number, status = cursor.take(2, _WHAT)
    signature = int.from_bytes(cursor.field(2, _WHAT), "little")
    mode = signature >> 8 & 0x1F
    if mode in _SECURITY_MODES and signature & _ENCRYPTED_LENGTH.get(mode, 0xFFFF):
        raise MBusError(
            Cause.ENCRYPTED,
            f"the records are encrypted (security mode {mode}), and only plain ones can be read",
        )
    return access_number, status, signature
