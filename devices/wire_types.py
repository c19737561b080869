"""How values lie in registers. Numbers need only a struct code; texts and times have a pair of functions."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from enum import Enum
from functools import cache
from typing import Any

_EPOCH = datetime(1970, 1, 1)


class Form(Enum):
    """What a value is, once decoded."""

    NUMBER = "number"
    BIT = "bit"
    LABEL = "label"
    TEXT = "text"
    TIME = "time"  # a naive datetime: the meter's wall time
    ACTION = "action"  # has no value


@dataclass(frozen=True, slots=True)
class WireType:
    name: str
    code: str  # for struct, big-endian
    form: Form = Form.NUMBER
    # `decode` raises ValueError for bytes that hold no value, `encode` for a value that does not fit.
    decode: Callable[[bytes], Any] | None = None
    encode: Callable[[Any], bytes] | None = None
    bit: int | None = None  # one bit of a register
    unset: bytes | None = None  # written for "never"
    # For a clock whose coding is partly unknown: fit the bytes to write to what the meter has shown.
    # `adapt` gets those bytes, the present reading, and the last reading for which `is_sample` held.
    is_sample: Callable[[bytes], bool] | None = None
    adapt: Callable[[bytes, bytes, bytes | None], bytes] | None = None
    low_first: bool = False  # a number whose least significant register comes first

    @property
    def read_code(self) -> str:
        """For struct, on the bytes as they arrive."""
        return f"{2 * self.size}s" if self.low_first else self.code

    def ordered(self, data: bytes) -> bytes:
        """From the wire's order to big-endian, or back."""
        if not self.low_first:
            return data
        return b"".join(data[start : start + 2] for start in range(len(data) - 2, -1, -2))

    @property
    def size(self) -> int:
        """In registers, or 1 for a coil."""
        return (struct.calcsize(f">{self.code}") + 1) // 2

    @property
    def span(self) -> tuple[int, int] | None:
        """The lowest and highest raw value of an integer."""
        if self.form is not Form.NUMBER or self.code == "f":
            return None
        half = 1 << (16 * self.size - 1)
        return (-half, half - 1) if self.code.islower() else (0, 2 * half - 1)


def _decode_text(data: bytes) -> str:
    text = data.replace(b"\0", b"").decode("ascii").strip()
    if not text or not text.isprintable():
        raise ValueError("no text")
    return text


def _encode_text(text: str, length: int) -> bytes:
    if len(text) > length or not (text.isascii() and text.isprintable()):
        raise ValueError(f"at most {length} characters, with no accents")
    return text.encode().ljust(length, b"\0")


def _decode_epoch(data: bytes) -> datetime:
    if data in (bytes(4), b"\xff" * 4):
        raise ValueError("no time")
    return _EPOCH + timedelta(seconds=int.from_bytes(data))


def _encode_epoch(time: datetime) -> bytes:
    if not 1970 < time.year < 2106:
        raise ValueError("a year from 1971 to 2105")
    return int((time - _EPOCH).total_seconds()).to_bytes(4)


def _decode_calendar(data: bytes) -> datetime:
    year, month, day, hour, minute, second, millisecond = struct.unpack(">6BH", data.ljust(8, b"\0"))
    return datetime(2000 + year, month, day, hour, minute, second, millisecond * 1000)


def _encode_calendar(time: datetime, length: int) -> bytes:
    if not 2000 <= time.year <= 2099:
        raise ValueError("a year from 2000 to 2099")
    parts = time.year - 2000, time.month, time.day, time.hour, time.minute, time.second
    return struct.pack(">6BH", *parts, time.microsecond // 1000)[:length]


def _encode_hour(time: datetime) -> bytes:
    if time.minute or time.second or time.microsecond:
        raise ValueError("a whole hour")
    return _encode_calendar(time, 4)


def _decode_bcd_clock(data: bytes) -> datetime:
    _, year, month, day, _, hour, minute, second = (int(f"{byte:x}") for byte in data)
    return datetime(2000 + year, month, day, hour, minute, second)


def _encode_bcd_clock(time: datetime) -> bytes:
    parts = _encode_calendar(time, 6)
    return bytes(int(str(part), 16) for part in (0, *parts[:3], time.isoweekday(), *parts[3:]))


def _shows_sunday(data: bytes) -> bool:
    # A clock that was never set is all zeros, which says nothing of how it numbers Sunday.
    return data[4] in (0, 7) and data[2] != 0


def _adapt_bcd_clock(new: bytes, present: bytes, sunday: bytes | None) -> bytes:
    try:
        if any(present):
            _decode_bcd_clock(present)
    except ValueError:
        raise ValueError(
            f"the meter's clock reads {present.hex(' ')}, which is no BCD time, so its coding is unknown"
        ) from None
    return new[:4] + sunday[4:5] + new[5:] if new[4] == 7 and sunday else new


def _decode_date(data: bytes) -> str:
    year, month, day = struct.unpack(">3H", data)
    return datetime(2000 + year, month, day).date().isoformat()


def _encode_date(text: str) -> bytes:
    date = datetime.fromisoformat(text)
    return struct.pack(">3H", date.year - 2000, date.month, date.day)


def _decode_version(data: bytes) -> str:
    return ".".join(map(str, struct.unpack(">3H", data)))


def _encode_version(text: str) -> bytes:
    return struct.pack(">3H", *map(int, text.split(".")))


def _encode_wide(text: str) -> bytes:
    return struct.pack(">20H", *_encode_text(text.ljust(20), 20))


_TYPES = (
    WireType("u16", "H"),
    WireType("s16", "h"),
    WireType("u32", "I"),
    WireType("s32", "i"),
    WireType("u64", "Q"),
    WireType("s64", "q"),
    WireType("f32", "f"),
    WireType("bit", "?", Form.BIT),
    WireType("wide20", "40s", Form.TEXT, _decode_text, _encode_wide),
    WireType("serial48", "6s", Form.TEXT, lambda data: data.hex().upper(), bytes.fromhex),
    WireType("version3", "6s", Form.TEXT, _decode_version, _encode_version),
    WireType("ymd3", "6s", Form.TEXT, _decode_date, _encode_date),
    WireType("epoch32", "4s", Form.TIME, _decode_epoch, _encode_epoch),
    WireType("ymdh", "4s", Form.TIME, _decode_calendar, _encode_hour, unset=b"\xff" * 4),
    WireType("ymdhms", "6s", Form.TIME, _decode_calendar, lambda time: _encode_calendar(time, 6)),
    WireType("ymdhms_ms", "8s", Form.TIME, _decode_calendar, lambda time: _encode_calendar(time, 8)),
    WireType(
        "clock_saci",
        "8s",
        Form.TIME,
        _decode_bcd_clock,
        _encode_bcd_clock,
        is_sample=_shows_sunday,
        adapt=_adapt_bcd_clock,
    ),
)
TYPE_NAMES = (*(known.name for known in _TYPES), "bit0 to bit15", "ascii2 to ascii250 (even)")


@cache
def wire_type(name: str, low_first: bool = False) -> WireType:
    """The order of words is a matter only for numbers of more than one."""
    wire = _named(name)
    return replace(wire, low_first=True) if low_first and wire.form is Form.NUMBER and wire.size > 1 else wire


def _named(name: str) -> WireType:
    for known in _TYPES:
        if known.name == name:
            return known
    if sized := re.fullmatch(r"(bit|ascii)(\d{1,3})", name):
        number = int(sized[2])
        if sized[1] == "bit" and number < 16:
            return WireType(name, "H", Form.BIT, bit=number)
        if sized[1] == "ascii" and 0 < number <= 250 and number % 2 == 0:
            return WireType(
                name, f"{number}s", Form.TEXT, _decode_text, lambda text: _encode_text(text, number)
            )
    if name.lower() in ("float", "real"):
        raise ValueError(f"there is no type {name}. Write f32")
    if spelt := re.fullmatch(r"(u|s|f|)(?:int|loat)_?(16|32|64)(?:_t)?", name.lower()):
        ours = (spelt[1] or "s") + spelt[2]
        if ours in TYPE_NAMES:
            raise ValueError(f"there is no type {name}. Write {ours}")
    raise ValueError(f"there is no type {name}. Give one of {', '.join(TYPE_NAMES)}")
