"""Building records and replies."""

import struct
from collections.abc import Iterable
from datetime import date, time

from bridge.mbus.codec.data import FIXED_FIELDS, VARIABLE_FIELDS, DataType, Layout
from bridge.mbus.codec.dates import encode_moment
from bridge.mbus.codec.dib import Dib, Function
from bridge.mbus.codec.errors import Cause, MBusError
from bridge.mbus.codec.header import Header, encode_header
from bridge.mbus.codec.link import Control, LongFrame
from bridge.mbus.codec.records import MANUFACTURER_DATA, MORE_FOLLOWS, Value
from bridge.mbus.codec.reply import CI
from bridge.mbus.codec.vib import TEXT_VIF

_LENGTH_CODES = {field: code for code, field in VARIABLE_FIELDS.items()}


def encode_record(
    data_type: DataType,
    vib: bytes,
    unscaled: Value = None,
    *,
    function: Function = Function.INSTANTANEOUS,
    storage: int = 0,
    tariff: int = 0,
    subunit: int = 0,
) -> bytes:
    """One record. `unscaled` is what goes on the wire: the VIB's scale is not applied.

    An integer type takes signed and unsigned numbers alike, so check a user's number against its own range.
    """
    try:
        data = _variable(unscaled) if data_type is DataType.VARIABLE else _fixed(data_type, unscaled)
    except (ValueError, OverflowError):
        raise MBusError(Cause.UNENCODABLE, f"{data_type.name} cannot hold {unscaled!r}") from None
    return bytes(Dib(data_type, function, storage, tariff, subunit)) + vib + data


def text_vib(unit: str) -> bytes:
    """The VIB of a record whose unit is plain text."""
    try:
        return bytes([TEXT_VIF]) + _variable(unit)
    except ValueError:
        raise MBusError(Cause.UNENCODABLE, f"a plain-text unit cannot hold {unit!r}") from None


def encode_reply(
    address: int,
    header: Header,
    records: Iterable[bytes],
    *,
    manufacturer_data: bytes | None = None,
    more_follows: bool = False,
) -> LongFrame:
    data = encode_header(header) + b"".join(records)
    if more_follows or manufacturer_data is not None:
        data += bytes([MORE_FOLLOWS if more_follows else MANUFACTURER_DATA]) + (manufacturer_data or b"")
    return LongFrame(Control.RSP_UD, address, CI.VARIABLE, data)


def _fixed(data_type: DataType, value: Value) -> bytes:
    layout, size = FIXED_FIELDS[data_type]
    match layout, value:
        case Layout.EMPTY, None:
            return b""
        case Layout.BINARY, int(number):
            return number.to_bytes(size, "little", signed=number < 0)
        case Layout.BINARY, date() | time() as moment:
            return encode_moment(moment, size)
        case Layout.BCD, int(number):
            return _bcd(number, size)
        case Layout.REAL, int(real) | float(real):
            return struct.pack("<f", float(real))
    raise ValueError


def _variable(value: Value) -> bytes:
    match value:
        case str():
            layout, data = Layout.TEXT, value.encode("latin-1")[::-1]
        case bytes():
            layout, data = Layout.BINARY, value
        case int():
            layout = Layout.NEGATIVE_BCD if value < 0 else Layout.BCD
            data = _bcd(abs(value), (len(str(abs(value))) + 1) // 2)
        case _:
            raise ValueError
    if (layout, len(data)) not in _LENGTH_CODES:
        raise ValueError
    return bytes([_LENGTH_CODES[layout, len(data)]]) + data


def _bcd(number: int, size: int) -> bytes:
    digits = f"{number:0{2 * size}d}".replace("-", "F")
    if len(digits) > 2 * size:
        raise ValueError
    return bytes.fromhex(digits)[::-1]
