"""The fixed data structure of early meters: two counters, with their units in six bits each."""

from bridge.mbus.codec.cursor import Cursor
from bridge.mbus.codec.data import DataType
from bridge.mbus.codec.dib import Dib, Function
from bridge.mbus.codec.errors import Cause, MBusError
from bridge.mbus.codec.header import Header, read_id
from bridge.mbus.codec.quantities import FIXED_UNITS, RESERVED
from bridge.mbus.codec.records import Record, read_value

_SIZE = 16
_BINARY, _STORED = 0x01, 0x02  # in the status
_SAME_BUT_STORED = 0x3E
# These media stand for gas, heat, hot water, water and heat cost, sent high byte first.
_HIGH_FIRST_MEDIA = {0xA: 0x3, 0xB: 0x4, 0xC: 0x6, 0xD: 0x7, 0xE: 0x8}
_UNKNOWN_MEDIA = {0x9: 0xF}


def parse_fixed(data: bytes, *, high_byte_first: bool) -> tuple[Header, tuple[Record, ...]]:
    if len(data) != _SIZE:
        cause = Cause.CUT_SHORT if len(data) < _SIZE else Cause.TOO_LONG
        raise MBusError(cause, f"the fixed data structure has {_SIZE} bytes, not {len(data)}")
    medium = data[6] >> 6 | data[7] >> 6 << 2
    cursor = Cursor(data, high_byte_first=high_byte_first or medium in _HIGH_FIRST_MEDIA)
    meter_id = read_id(cursor)
    access_number, status, first, second = cursor.take(4, "the header")
    header = Header(
        id=meter_id,
        medium=(_HIGH_FIRST_MEDIA | _UNKNOWN_MEDIA).get(medium, medium),
        access_number=access_number,
        # These two bits describe the counters here, and would otherwise read as "busy" and "error".
        status=status & ~(_BINARY | _STORED),
        fixed_structure=True,
    )
    data_type = DataType.INT32 if status & _BINARY else DataType.BCD8

    def read_counter(unit: int) -> Record:
        stored = unit == _SAME_BUT_STORED or bool(status & _STORED)
        meaning = FIXED_UNITS.get(first & 0x3F if unit == _SAME_BUT_STORED else unit, RESERVED)
        return read_value(cursor, Dib(data_type, Function.INSTANTANEOUS, int(stored), 0, 0), meaning)

    return header, (read_counter(first & 0x3F), read_counter(second & 0x3F))
