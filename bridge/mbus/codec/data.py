"""A record's data field: its size, and its content before any scale."""

import math
import struct
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum, IntEnum, auto

from bridge.mbus.codec.cursor import Cursor
from bridge.mbus.codec.dates import Moment, decode_moment
from bridge.mbus.codec.errors import Cause, MBusError
from devices.floats import shortest_float32


class DataType(IntEnum):
    """The low four bits of a DIF. Dates use INT16 (type G), INT24 (J), INT32 (F) and INT48 (I)."""

    NONE = 0x0
    INT8 = 0x1
    INT16 = 0x2
    INT24 = 0x3
    INT32 = 0x4
    REAL32 = 0x5
    INT48 = 0x6
    INT64 = 0x7
    SELECTION = 0x8
    BCD2 = 0x9
    BCD4 = 0xA
    BCD6 = 0xB
    BCD8 = 0xC
    VARIABLE = 0xD
    BCD12 = 0xE


class Layout(Enum):
    """What the DIF, or a variable field's length byte, says of the bytes."""

    EMPTY = auto()
    BINARY = auto()
    REAL = auto()
    BCD = auto()
    NEGATIVE_BCD = auto()
    TEXT = auto()


class Coding(Enum):
    """What the VIB says of the bytes."""

    SIGNED = auto()  # type B: the most negative number marks "invalid"
    UNSIGNED = auto()  # type C: all ones marks "invalid"
    BITS = auto()  # type D: every pattern counts
    PRIVATE = auto()  # unknown, so read as signed with no marker
    DATE = auto()
    BYTES = auto()


FIXED_FIELDS = {
    DataType.NONE: (Layout.EMPTY, 0),
    DataType.SELECTION: (Layout.EMPTY, 0),
    DataType.INT8: (Layout.BINARY, 1),
    DataType.INT16: (Layout.BINARY, 2),
    DataType.INT24: (Layout.BINARY, 3),
    DataType.INT32: (Layout.BINARY, 4),
    DataType.INT48: (Layout.BINARY, 6),
    DataType.INT64: (Layout.BINARY, 8),
    DataType.REAL32: (Layout.REAL, 4),
    DataType.BCD2: (Layout.BCD, 1),
    DataType.BCD4: (Layout.BCD, 2),
    DataType.BCD6: (Layout.BCD, 3),
    DataType.BCD8: (Layout.BCD, 4),
    DataType.BCD12: (Layout.BCD, 6),
}
VARIABLE_FIELDS = {
    **{size: (Layout.TEXT, size) for size in range(0xC0)},
    **{0xC0 + size: (Layout.BCD, size) for size in range(10)},
    **{0xD0 + size: (Layout.NEGATIVE_BCD, size) for size in range(10)},
    **{0xE0 + size: (Layout.BINARY, size) for size in range(16)},
    **{0xF0 + index: (Layout.BINARY, size) for index, size in enumerate((16, 20, 24, 28, 32, 48, 64))},
}
_LONGEST_INTEGER = 8

Content = int | Decimal | str | bytes | Moment


@dataclass(frozen=True, slots=True)
class Invalid:
    reason: str


def read_content(cursor: Cursor, data_type: DataType, coding: Coding) -> Content | Invalid:
    layout, size = FIXED_FIELDS.get(data_type) or _read_length(cursor)
    data = cursor.field(size, "a record's value")
    if not data and layout is not Layout.TEXT:
        return Invalid("no_data")
    if coding is Coding.BYTES:
        return data
    if coding is Coding.DATE:
        is_date = layout is Layout.BINARY and data_type is not DataType.VARIABLE
        return (decode_moment(data) if is_date else None) or Invalid("invalid_date")
    return _DECODERS[layout](data, coding)


def decode_text(data: bytes) -> str:
    """Text travels last character first."""
    return data[::-1].decode("latin-1")


def _read_length(cursor: Cursor) -> tuple[Layout, int]:
    code = cursor.byte("a record's length")
    if code not in VARIABLE_FIELDS:
        raise MBusError(Cause.BAD_RECORD, f"a record has the reserved length code {code:02X}")
    return VARIABLE_FIELDS[code]


def _binary(data: bytes, coding: Coding) -> Content | Invalid:
    if len(data) > _LONGEST_INTEGER:
        return data
    number = int.from_bytes(data, "little", signed=coding in (Coding.SIGNED, Coding.PRIVATE))
    bits = 8 * len(data)
    markers = {Coding.SIGNED: -(1 << bits - 1), Coding.UNSIGNED: (1 << bits) - 1}
    return Invalid("marked_invalid") if number == markers.get(coding) else number


def _bcd(data: bytes, coding: Coding) -> int | Invalid:
    digits = data[::-1].hex()
    if digits.isdecimal():
        return int(digits)
    if digits[0] == "f" and digits[1:].isdecimal() and coding in (Coding.SIGNED, Coding.PRIVATE):
        return -int(digits[1:])
    return Invalid("invalid_bcd")


def _negative_bcd(data: bytes, _: Coding) -> int | Invalid:
    magnitude = _bcd(data, Coding.UNSIGNED)
    return magnitude if isinstance(magnitude, Invalid) else -magnitude


def _real(data: bytes, _: Coding) -> Decimal | Invalid:
    (number,) = struct.unpack("<f", data)
    if not math.isfinite(number):
        return Invalid("not_a_number")
    return Decimal(repr(shortest_float32(number))).normalize()


def _text(data: bytes, _: Coding) -> str:
    return decode_text(data)


_DECODERS = {
    Layout.BINARY: _binary,
    Layout.BCD: _bcd,
    Layout.NEGATIVE_BCD: _negative_bcd,
    Layout.REAL: _real,
    Layout.TEXT: _text,
}
