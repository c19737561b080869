"""Dates and times of types F, G, I and J. They are the meter's wall time, and have no zone."""

from collections.abc import Callable
from datetime import date, datetime, time
from typing import Any

from bridge.mbus.codec.errors import Cause, MBusError

Moment = datetime | date | time

_INVALID = 0x80  # in the minute's byte
_LAST_YEAR_OF_2000S = 80  # where a date does not give its century


def decode_moment(data: bytes) -> Moment | None:
    """The size tells the type. None for another size, a date marked invalid, or one with wildcards."""
    decode = _DECODERS.get(len(data))
    try:
        return decode(data) if decode else None
    except ValueError:
        return None


def encode_moment(moment: Moment, size: int) -> bytes:
    kind, years, encode = _ENCODERS.get(size, (None, range(0), bytes))
    if type(moment) is not kind or (isinstance(moment, date) and moment.year not in years):
        raise MBusError(Cause.UNENCODABLE, f"no date type of {size} bytes holds {moment.isoformat()}")
    return encode(moment)


def _decode_g(data: bytes, centuries: int = 0) -> date:
    year = data[0] >> 5 | data[1] >> 4 << 3
    if year > 99:
        raise ValueError("every year, or none")
    if not centuries and year <= _LAST_YEAR_OF_2000S:
        centuries = 1
    return date(1900 + 100 * centuries + year, data[1] & 0x0F, data[0] & 0x1F)


def _decode_j(data: bytes) -> time:
    if data[1] & _INVALID:
        raise ValueError("marked invalid")
    return time(data[2] & 0x1F, data[1] & 0x3F, data[0] & 0x3F)


def _decode_f(data: bytes) -> datetime:
    return datetime.combine(_decode_g(data[2:], centuries=data[1] >> 5 & 3), _decode_j(b"\0" + data[:2]))


def _decode_i(data: bytes) -> datetime:
    return datetime.combine(_decode_g(data[3:5], centuries=1), _decode_j(data[:3]))


def _encode_g(day: date) -> bytes:
    year = day.year % 100
    return bytes([(year & 7) << 5 | day.day, year >> 3 << 4 | day.month])


def _encode_j(clock: time) -> bytes:
    return bytes([clock.second, clock.minute, clock.hour])


def _encode_f(moment: datetime) -> bytes:
    return bytes([moment.minute, (moment.year - 1900) // 100 << 5 | moment.hour]) + _encode_g(moment)


def _encode_i(moment: datetime) -> bytes:
    _, week, weekday = moment.isocalendar()
    return bytes([moment.second, moment.minute, weekday << 5 | moment.hour, *_encode_g(moment), week])


_DECODERS: dict[int, Callable[[bytes], Moment]] = {2: _decode_g, 3: _decode_j, 4: _decode_f, 6: _decode_i}
_ENCODERS: dict[int, tuple[type | None, range, Callable[[Any], bytes]]] = {
    2: (date, range(1981, 2081), _encode_g),
    3: (time, range(0), _encode_j),
    4: (datetime, range(1981, 2300), _encode_f),
    6: (datetime, range(2000, 2100), _encode_i),
}
