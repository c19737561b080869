"""Simulated meters on an M-Bus: frames in, replies out."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime

from bridge.mbus.codec import (
    CI,
    LONGEST_FRAME,
    Ack,
    Control,
    Header,
    LongFrame,
    MBusError,
    ShortFrame,
    encode_identity,
    encode_reply,
    find_frame,
    parse_records,
)
from bridge.mbus.codec.addressing import EVERY_METER, EVERY_METER_SILENTLY, SELECTED, selects
from bridge.simulator.defaults import plain_number
from bridge.simulator.dialects import Dialect, codings
from bridge.simulator.meter import Refusal, SimulatedMeter
from devices.profile import Field, Value
from devices.telegrams import CLOCK_PARTS, Command, Telegram
from devices.vocabulary import COUNTING
from devices.wire_types import Form

_VERSION, _ELECTRICITY = 1, 2
_ACK = bytes(Ack())


class MBusMeter:
    """Like a real one, it acknowledges any sound frame, whether or not it then obeys."""

    def __init__(self, meter: SimulatedMeter, dialect: Dialect, now: float) -> None:
        assert meter.profile.layout
        self._meter, self._dialect, self._layout = meter, dialect, meter.profile.layout
        self._codings = codings(meter.profile, dialect)
        self._telegrams = {
            it.selector: it for it in self._layout.telegrams if dialect.has_optional or not it.optional
        }
        self._id = str(meter.value(meter.profile.fields["serial_number"], now))
        self._default = self._telegram = self._layout.telegrams[0]
        self._is_selected = False
        self._bits: dict[bool, int] = {}  # the last frame-count bit, by whether it is the requests' own
        self._unsent: list[bytes] = []
        self._last_reply = b""
        self._replies = 0

    def answer(self, frame: ShortFrame | LongFrame, now: float) -> bytes:
        control = frame.control & ~Control.FCB
        if isinstance(frame, LongFrame) and (frame.address, frame.ci) == (SELECTED, CI.SELECT):
            self._is_selected = self._matches(frame.data)
            return _ACK * self._is_selected
        addresses = (self._meter.address, EVERY_METER, EVERY_METER_SILENTLY, *[SELECTED] * self._is_selected)
        if frame.address not in addresses:
            return b""
        reply = _ACK
        if control == Control.SND_NKE:
            self._bits, self._unsent = {}, []
            self._is_selected &= frame.address != SELECTED
        elif control == Control.REQ_UD2:
            if self._is_new(frame, self._dialect.two_bits) or not self._last_reply:
                self._last_reply = self._next_reply(now)
            reply = self._last_reply
        elif control == Control.SND_UD and isinstance(frame, LongFrame):
            if self._is_new(frame, False):
                self._obey(frame.ci, frame.data, now)
        elif control != Control.REQ_UD1:
            return b""
        return b"" if frame.address == EVERY_METER_SILENTLY else reply

    def _is_new(self, frame: ShortFrame | LongFrame, counter: bool) -> bool:
        last, self._bits[counter] = self._bits.get(counter), frame.control & Control.FCB
        return last != self._bits[counter]

    def _matches(self, pattern: bytes) -> bool:
        own = encode_identity(self._id, self._layout.manufacturer, _VERSION, _ELECTRICITY)
        if len(pattern) != len(own):
            return False
        rest = zip(pattern[4:], own[4:], strict=True)
        mask, meter_id = pattern[:4].hex().upper(), own[:4].hex().upper()
        return selects(mask, meter_id) and all(asked in (0xFF, it) for asked, it in rest)

    def _next_reply(self, now: float) -> bytes:
        if not self._unsent:
            self._unsent = self._records(self._telegram, now)
            if not self._dialect.selection_lasts:
                self._telegram = self._default
        count = self._dialect.records_a_frame
        records, self._unsent = self._unsent[:count], self._unsent[count:]
        self._replies += 1
        header = Header(self._id, self._layout.manufacturer, _VERSION, _ELECTRICITY, self._replies % 256)
        return bytes(encode_reply(self._meter.address, header, records, more_follows=bool(self._unsent)))

    def _records(self, telegram: Telegram, now: float) -> list[bytes]:
        fields = self._meter.profile.fields
        return [self._codings[key].record(self._raw(fields[key], now)) for key in telegram.keys]

    def _raw(self, field: Field, now: float) -> int | None:
        if field.key in CLOCK_PARTS:
            clock = self._meter.value(self._meter.profile.fields["clock"], now)
            part = int(getattr(clock, field.key.removeprefix("clock_")))
            return part if self._dialect.full_year else part % 100
        value = self._meter.value(field, now)
        if field.labels:
            return next(raw for raw, label in field.labels.items() if label == value)
        steps = float(str(value)) / self._codings[field.key].step
        return math.floor(steps + 1e-6) if field.meaning.nature in COUNTING else round(steps)

    def _obey(self, ci: int, data: bytes, now: float) -> None:
        if ci == CI.APPLICATION_RESET:
            self._telegram, self._unsent = self._telegrams.get(data, self._default), []
        for key, command in self._layout.commands.items():
            field, head = self._meter.profile.fields[key], self._head(command)
            is_its_ci = ci in (field.labels or ()) if command.ci is None else ci == command.ci
            if is_its_ci and data.startswith(head):
                with suppress(Refusal, MBusError):
                    value = (field.labels or {})[ci] if command.ci is None else _value(field, data)
                    self._meter.write({field: value}, now)
                    if self._layout.sources.get(key) == "id":
                        self._id = str(value)

    def _head(self, command: Command) -> bytes:
        if command.dib_of:
            dib = parse_records(self._codings[command.dib_of].record(0))[0].dib
            return bytes([dib[0] & 0xF0]) + dib[1:] + command.head
        return self._codings[command.vib_of].head if command.vib_of else command.dib + command.head


def _value(field: Field, data: bytes) -> Value:
    if field.form is Form.ACTION:
        return None
    value = parse_records(data, command=True)[0].value
    if isinstance(value, datetime):
        return value
    if not isinstance(value, int):
        raise Refusal(f"{field.key} has no value")
    if field.digits:
        return str(value).zfill(field.digits)
    return field.labels.get(value) if field.labels else plain_number(value * field.scale)


class MBusSession:
    """One client's byte stream, in any pieces."""

    def __init__(self, meters: Sequence[MBusMeter]) -> None:
        self._meters = meters
        self._buffer = b""

    def feed(self, data: bytes, now: float) -> bytes:
        buffer, replies = self._buffer + data, b""
        try:
            while found := find_frame(buffer):
                buffer = buffer[found.end :]
                if not isinstance(found.frame, Ack):
                    replies += _together(meter.answer(found.frame, now) for meter in self._meters)
        except MBusError:
            buffer = b""
        self._buffer = buffer[-LONGEST_FRAME:]
        return replies


def _together(replies: Iterable[bytes]) -> bytes:
    """On the line a 0 wins. So equal replies look like one, and others are garbled."""
    sent = list(replies)
    size, merged = max(map(len, sent)), -1
    for reply in sent:
        merged &= int.from_bytes(reply.ljust(size, b"\xff"))
    return merged.to_bytes(size)
