"""Link-layer frames (EN 13757-2). `bytes(frame)` is what goes on the wire."""

import re
from dataclasses import dataclass
from enum import IntEnum

from bridge.mbus.codec.errors import Cause, MBusError

_ACK, _SHORT, _LONG, _STOP = 0xE5, 0x10, 0x68, 0x16
_START = re.compile(b"[%b]" % bytes([_ACK, _SHORT, _LONG]))
_SHORT_SIZE = 5
_LONG_HEAD = 4
_LONG_OVERHEAD = 6
_MIN_LENGTH = 3
_MAX_DATA = 255 - _MIN_LENGTH
LONGEST_FRAME = 255 + _LONG_OVERHEAD


class Control(IntEnum):
    """C fields. `Control.REQ_UD2 | Control.FCB` sets the frame-count bit."""

    SND_NKE = 0x40
    SND_UD = 0x53
    REQ_UD1 = 0x5A
    REQ_UD2 = 0x5B
    RSP_UD = 0x08
    FCB = 0x20


@dataclass(frozen=True, slots=True)
class Ack:
    def __bytes__(self) -> bytes:
        return bytes([_ACK])


@dataclass(frozen=True, slots=True)
class ShortFrame:
    control: int
    address: int

    def __bytes__(self) -> bytes:
        return bytes([_SHORT]) + _sealed(pack_bytes(self.control, self.address))


@dataclass(frozen=True, slots=True)
class LongFrame:
    """With no data, this is the standard's control frame."""

    control: int
    address: int
    ci: int
    data: bytes = b""

    def __post_init__(self) -> None:
        if len(self.data) > _MAX_DATA:
            raise MBusError(Cause.TOO_LONG, f"a frame holds {_MAX_DATA} bytes of data, not {len(self.data)}")

    @property
    def is_reply(self) -> bool:
        # The two bits between are the meter's "access demand" and "data flow control".
        return self.control & 0xCF == Control.RSP_UD

    def __bytes__(self) -> bytes:
        body = pack_bytes(self.control, self.address, self.ci) + self.data
        return bytes([_LONG, len(body), len(body), _LONG]) + _sealed(body)


Frame = Ack | ShortFrame | LongFrame


@dataclass(frozen=True, slots=True)
class Found:
    frame: Frame
    end: int
    """The buffer's bytes before this index are used up."""


def parse_frame(raw: bytes) -> Frame:
    """Parse exactly one frame, with nothing before or after it."""
    size = _announced_size(raw)
    if len(raw) < size:
        raise MBusError(Cause.CUT_SHORT, f"the frame is cut short: {len(raw)} of its {size} bytes are there")
    if len(raw) > size:
        raise MBusError(Cause.TOO_LONG, f"the frame is too long: {len(raw)} bytes where it announces {size}")
    if raw[0] == _ACK:
        return Ack()
    if raw[-1] != _STOP:
        raise MBusError(Cause.FRAMING, f"the frame ends with {raw[-1]:02X}, not the stop byte 16")
    body = raw[1:-2] if raw[0] == _SHORT else raw[_LONG_HEAD:-2]
    if raw[-2] != _checksum(body):
        raise MBusError(
            Cause.CHECKSUM, f"the frame's checksum is {raw[-2]:02X}, but its bytes give {_checksum(body):02X}"
        )
    return (
        ShortFrame(body[0], body[1]) if raw[0] == _SHORT else LongFrame(body[0], body[1], body[2], body[3:])
    )


def find_frame(buffer: bytes | bytearray, *, echo: bytes = b"", final: bool = False) -> Found | None:
    """Find the first valid frame, passing over stray bytes, damaged frames and `echo`, the request.

    Returns None while more bytes are needed, and raises if a frame is corrupt and no other has begun.
    `final` says that no more will come: an unfinished frame is then corrupt, and None means silence.
    """
    damage: MBusError | None = None
    damaged_until = position = 0
    while match := _START.search(buffer, position):
        start, position = match.span()
        # An E5 or a short frame is too easily matched by chance among a damaged frame's data.
        if start < damaged_until and buffer[start] != _LONG:
            continue
        size = _likely_size(bytes(buffer[start : start + _SHORT_SIZE]))
        if size is None:
            if _follows_lengths(buffer, start):
                damage = damage or MBusError(Cause.FRAMING, "the frame's first byte is damaged or lost")
                damaged_until = max(damaged_until, position - _LONG_HEAD + buffer[start - 1] + _LONG_OVERHEAD)
            continue
        raw = bytes(buffer[start : start + size])
        try:
            frame = parse_frame(raw)
        except MBusError as error:
            if error.cause is Cause.CUT_SHORT and not final:
                return None
            damage = damage or error
            damaged_until = max(damaged_until, start + size)
            continue
        if raw != echo:
            return Found(frame, start + size)
        position = start + size
    if damage:
        raise damage
    return None


def pack_bytes(*values: int) -> bytes:
    try:
        return bytes(values)
    except ValueError:
        raise MBusError(Cause.UNENCODABLE, f"each of {values} must be 0 to 255") from None


def _announced_size(raw: bytes) -> int:
    if not raw:
        raise MBusError(Cause.CUT_SHORT, "the frame is empty")
    if raw[0] == _ACK:
        return 1
    if raw[0] == _SHORT:
        return _SHORT_SIZE
    if raw[0] != _LONG:
        raise MBusError(Cause.FRAMING, f"a wired M-Bus frame starts with 68, 10 or E5, not {raw[0]:02X}")
    if len(raw) < _LONG_HEAD:
        raise MBusError(Cause.CUT_SHORT, "the frame is cut short in its first four bytes")
    if raw[1] != raw[2] or raw[3] != _LONG or raw[1] < _MIN_LENGTH:
        raise MBusError(
            Cause.FRAMING,
            "a long frame starts with 68, its length (03 or more) twice, and 68, "
            f"not {raw[:_LONG_HEAD].hex(' ').upper()}",
        )
    return raw[1] + _LONG_OVERHEAD


def _likely_size(head: bytes) -> int | None:
    """The size of the frame, sound or damaged, that starts with `head`. None if its start is a stray byte."""
    if head[0] == _ACK:
        return 1
    if head[0] == _SHORT:
        return _SHORT_SIZE if len(head) < _SHORT_SIZE or head[-1] == _STOP else None
    if len(head) < _LONG_HEAD:
        return _LONG_HEAD
    if head[3] == _LONG or head[1] == head[2] >= _MIN_LENGTH:
        return max(head[1], head[2]) + _LONG_OVERHEAD
    return None


def _follows_lengths(buffer: bytes | bytearray, index: int) -> bool:
    """Whether the byte at `index` looks like the second 68 of a long frame."""
    return index >= 2 and buffer[index] == _LONG and buffer[index - 2] == buffer[index - 1] >= _MIN_LENGTH


def _checksum(body: bytes) -> int:
    return sum(body) & 0xFF


def _sealed(body: bytes) -> bytes:
    return body + bytes([_checksum(body), _STOP])
