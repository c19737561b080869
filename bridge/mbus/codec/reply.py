"""A meter's reply: the application layer of a long frame."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from bridge.mbus.codec.cursor import Cursor
from bridge.mbus.codec.errors import Cause, MBusError
from bridge.mbus.codec.fixed import parse_fixed
from bridge.mbus.codec.header import Header, read_long_header, read_short_header
from bridge.mbus.codec.link import Frame, LongFrame
from bridge.mbus.codec.records import MORE_FOLLOWS, Record, read_records


class CI(IntEnum):
    APPLICATION_RESET = 0x50
    SEND_DATA = 0x51
    SELECT = 0x52
    APPLICATION_ERROR = 0x70
    VARIABLE = 0x72
    FIXED = 0x73
    VARIABLE_HIGH_FIRST = 0x76
    FIXED_HIGH_FIRST = 0x77
    VARIABLE_NO_HEADER = 0x78
    VARIABLE_SHORT_HEADER = 0x7A


@dataclass(frozen=True, slots=True)
class Reply:
    address: int
    header: Header
    records: tuple[Record, ...]
    manufacturer_data: bytes | None = None
    """What follows DIF 0F or 1F, and None where there is neither."""
    more_follows: bool = False


_HEADER_READERS: dict[int, Callable[[Cursor], Header]] = {
    CI.VARIABLE: read_long_header,
    CI.VARIABLE_HIGH_FIRST: read_long_header,
    CI.VARIABLE_SHORT_HEADER: read_short_header,
    CI.VARIABLE_NO_HEADER: lambda _: Header(),
}
_BUSY = 0x08
_APPLICATION_ERRORS = {
    0x00: "unspecified error",
    0x01: "unimplemented CI field",
    0x02: "buffer too long",
    0x03: "too many records",
    0x04: "premature end of record",
    0x05: "more than 10 DIFEs",
    0x06: "more than 10 VIFEs",
    _BUSY: "application busy",
    0x09: "too many readouts",
}


def parse_reply(frame: Frame) -> Reply:
    """Either every record is parsed or none is: a fault in one casts doubt on where the others start."""
    if not (isinstance(frame, LongFrame) and frame.is_reply):
        raise MBusError(Cause.NOT_A_REPLY, "the frame is not a meter's reply with data")
    if frame.ci == CI.APPLICATION_ERROR:
        raise _application_error(frame.data[0] if frame.data else 0)
    high_byte_first = frame.ci in (CI.VARIABLE_HIGH_FIRST, CI.FIXED_HIGH_FIRST)
    if frame.ci in (CI.FIXED, CI.FIXED_HIGH_FIRST):
        return Reply(frame.address, *parse_fixed(frame.data, high_byte_first=high_byte_first))
    if frame.ci not in _HEADER_READERS:
        raise MBusError(Cause.UNSUPPORTED, f"replies with the CI field {frame.ci:02X} are not supported")
    cursor = Cursor(frame.data, high_byte_first=high_byte_first)
    header = _HEADER_READERS[frame.ci](cursor)
    records = read_records(cursor)
    rest = cursor.peek(cursor.remaining)
    if not rest:
        return Reply(frame.address, header, records)
    return Reply(frame.address, header, records, rest[1:], more_follows=rest[0] == MORE_FOLLOWS)


def _application_error(code: int) -> MBusError:
    return MBusError(
        Cause.APPLICATION_BUSY if code == _BUSY else Cause.APPLICATION_ERROR,
        f"the meter reports an application error: {_APPLICATION_ERRORS.get(code, f'code {code:02X}')}",
    )
