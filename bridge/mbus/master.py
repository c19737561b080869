"""One M-Bus exchange at a time on one link: addressing, frame-count bits and retries."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar
from weakref import WeakKeyDictionary

from bridge.links.link import Link
from bridge.mbus.codec import (
    CI,
    LONGEST_FRAME,
    Ack,
    Cause,
    Control,
    Frame,
    LongFrame,
    MBusError,
    Reply,
    ShortFrame,
    encode_identity,
    find_frame,
    parse_reply,
)
from bridge.mbus.codec.addressing import selects
from bridge.polling.driver import Contact, NoReply, Traffic

_T = TypeVar("_T")

TRIES = 3
IDLE_BITS = 33
_MOST_FRAMES = 16
_LONGEST_TIMEOUT = 3.0
_LONG_START = re.compile(rb"\x68(.)\1\x68", re.DOTALL)


def standard_wait(baud: int) -> float:
    """The seconds within which EN 13757-2 has a meter begin its reply."""
    return 330 / baud + 0.05


class BadReply(NoReply):
    """Something came, and it is of no use. The message starts with the cause's name."""

    def __init__(self, error: MBusError) -> None:
        super().__init__(error.named)


@dataclass(slots=True)
class Station:
    """One meter, and the state of its link layer."""

    contact: Contact
    timeout: float | None  # the user's; None adapts
    gap: float
    traffic: Traffic = field(default_factory=Traffic)
    ids: set[str] = field(default_factory=set)  # that its replies may bear; empty until the first
    in_step: bool = False  # if not, what it last heard is unknown, and it must be reset
    upsets: int = 0  # the bus's, at its last reset
    bit: bool = True  # the next frame's frame-count bit
    request_bit: bool | None = None  # the last request's, since the reset
    last_reply: Reply | None = None
    slowest: float = 0  # its response time: a peak that fades
    misses: int = 0  # time-outs in a row

    def patience(self, is_local: bool) -> float:
        if self.timeout:
            return self.timeout
        standard = standard_wait(self.contact.line.baud) + (0.1 if is_local else 0.2)
        # The second try is generous, and then every eighth: a dead meter must stay cheap to ask.
        stretch = 3 if self.misses % 8 == 1 else 1
        return min(stretch * max(standard, 2 * self.slowest), _LONGEST_TIMEOUT)


@dataclass(slots=True)
class _Wires:
    """What holds for a whole bus, whichever master is using it."""

    selected: Station | None = None
    upsets: int = 0


_WIRES: WeakKeyDictionary[Link, _Wires] = WeakKeyDictionary()


class MBusMaster:
    """Every call raises NoReply, or LinkDown."""

    def __init__(self, link: Link) -> None:
        self.link = link
        self.sampled_at = 0.0  # on the wall clock: when the meter began the first frame of its last reply
        self._began_at = 0.0
        self._wires = _WIRES.setdefault(link, _Wires())

    def upset(self) -> None:
        """What is sent next may reach any meter, so each must be reset and selected before its next use."""
        self._wires.upsets += 1

    async def reset(self, station: Station, tries: int = TRIES) -> None:
        """Start the meter's frame count, and with it a reply of several frames, from the beginning."""
        station.in_step = False
        if station.contact.secondary:
            await self.select(station, tries)
        await self._exchange(station, ShortFrame(Control.SND_NKE, station.contact.address), _ack, tries)
        if station.contact.secondary:
            await self.select(station, TRIES)  # the reset deselected it
        station.in_step, station.bit, station.request_bit = True, True, None
        station.upsets = self._wires.upsets

    async def reach(self, station: Station) -> None:
        is_deselected = station.contact.secondary and self._wires.selected is not station
        if not station.in_step or is_deselected or station.upsets != self._wires.upsets:
            await self.reset(station)

    async def send(self, station: Station, ci: int, data: bytes, tries: int) -> None:
        """An acknowledgement confirms receipt, not effect."""
        frame = LongFrame(_counted(Control.SND_UD, station), station.contact.address, ci, data)
        await self._exchange(station, frame, _ack, tries)
        station.bit = not station.bit

    async def request(self, station: Station) -> Reply:
        """One frame."""
        frame = ShortFrame(_counted(Control.REQ_UD2, station), station.contact.address)
        reply = await self._exchange(station, frame, lambda it: _reply(station, it), TRIES)
        station.request_bit, station.bit, station.last_reply = station.bit, not station.bit, reply
        if reply.header.id:
            station.ids.add(reply.header.id)
        self.sampled_at = self._began_at
        return reply

    async def peek(self, station: Station) -> LongFrame:
        """One try for a frame from whoever answers, whether or not its records can be read."""
        frame = ShortFrame(_counted(Control.REQ_UD2, station), station.contact.address)
        station.bit = not station.bit
        reply = await self._exchange(station, frame, _any_reply, 1)
        if _LONG_START.search(self.link.buffer.replace(bytes(reply), b"")):
            raise BadReply(MBusError(Cause.ANOTHER_METER, "more than one meter answers"))
        return reply

    async def follow(self, station: Station, first: Reply, records: int | None = None) -> list[Reply]:
        """`first` and the frames after it. Unless `records` are due, a meter that starts over has ended."""
        replies, sampled_at = [first], self.sampled_at
        while replies[-1].more_follows and len(replies) < _MOST_FRAMES:
            if records is not None and sum(len(reply.records) for reply in replies) > records:
                break
            reply = await self.request(station)
            if records is None and _outline(reply) in map(_outline, replies):
                break
            replies.append(reply)
        self.sampled_at = sampled_at
        return replies

    async def select(self, station: Station, tries: int) -> None:
        identity, self._wires.selected = encode_identity(station.contact.secondary or ""), None
        frame = LongFrame(Control.SND_UD, station.contact.address, CI.SELECT, identity)
        await self._exchange(station, frame, _ack, tries)
        self._wires.selected = station

    async def _exchange(
        self, station: Station, frame: Frame, accept: Callable[[Frame], _T | None], tries: int
    ) -> _T:
        """The frame is repeated unchanged. Of the failures, one that says what came is worth the most."""
        was_in_step, station.in_step = station.in_step, False
        failure = NoReply()
        for _ in range(tries):
            try:
                answer = await self._try(station, bytes(frame), accept)
            except NoReply as error:
                failure = failure if isinstance(failure, BadReply) else error
            else:
                station.in_step = was_in_step
                return answer
        raise failure

    async def _try(self, station: Station, request: bytes, accept: Callable[[Frame], _T | None]) -> _T:
        link, line = self.link, station.contact.line
        await link.send(request, line, IDLE_BITS / line.baud + station.gap)
        station.traffic.requests += 1
        sent, patience = time.monotonic(), station.patience(link.is_local)
        asked, longest = sent + len(request) * line.character, LONGEST_FRAME * line.character
        # A gateway may hold a reply back until it has all of it.
        deadline = asked + patience + (0 if link.is_local or accept is _ack else longest)
        last_chance = deadline + 2 * longest + _LONGEST_TIMEOUT  # endless noise must not hold the bus
        due = 0.0
        while time.monotonic() < last_chance and await link.receive(deadline, due):
            answer, size, fault = _search(link.buffer, request, accept, final=False)
            if answer is not None:
                break
            deadline = link.heard_at + patience if fault else max(deadline, link.heard_at + patience)
            due = link.heard_at + _missing(link.buffer) * line.character if link.is_local else 0
        else:
            answer, size, fault = _search(link.buffer, request, accept, final=True)
        station.traffic.bad_frames += bool(fault)
        if answer is None:
            raise BadReply(fault) if fault else self._timed_out(station, request)
        began = max(sent, link.heard_at - size * line.character)
        station.misses, station.slowest = 0, max(began - asked, station.slowest * 0.95)
        self._began_at = time.time() - (time.monotonic() - began)
        return answer

    def _timed_out(self, station: Station, request: bytes) -> NoReply:
        station.traffic.timeouts += 1
        station.misses += 1
        if not self.link.is_open:
            return NoReply("the connection was closed")
        if self.link.buffer.replace(request, b""):
            why = "only stray bytes come back, as when two meters share an address"
            return BadReply(MBusError(Cause.FRAMING, why))
        return NoReply("only the converter's echo comes back" if self.link.buffer else "")


def _counted(control: Control, station: Station) -> int:
    return control | Control.FCB * station.bit


def _ack(frame: Frame) -> Ack | None:
    return frame if isinstance(frame, Ack) else None


def _any_reply(frame: Frame) -> LongFrame | None:
    return frame if isinstance(frame, LongFrame) and frame.is_reply else None


def _reply(station: Station, frame: Frame) -> Reply | None:
    if not isinstance(frame, LongFrame):
        return None
    secondary = station.contact.secondary
    if frame.is_reply and not secondary and frame.address != station.contact.address:
        raise MBusError(Cause.ANOTHER_METER, f"the reply is from address {frame.address}")
    reply = parse_reply(frame)
    meter_id = reply.header.id
    if secondary and meter_id and not selects(secondary, meter_id):
        raise MBusError(Cause.ANOTHER_METER, f"the reply is from the id {meter_id}")
    if station.ids and meter_id and meter_id not in station.ids:
        raise MBusError(Cause.ANOTHER_METER, f"the reply is from the id {meter_id}, not {min(station.ids)}")
    return reply


def _search(
    buffer: bytes, request: bytes, accept: Callable[[Frame], _T | None], final: bool
) -> tuple[_T | None, int, MBusError | None]:
    """The answer among what came, its size, and what was wrong with any frame before it."""
    fault = None
    try:
        while found := find_frame(buffer, echo=request, final=final):
            try:
                if (answer := accept(found.frame)) is not None:
                    return answer, len(bytes(found.frame)), fault
            except MBusError as error:
                fault = error
            buffer = buffer[found.end :]
    except MBusError as error:
        fault = fault or error
    return None, 0, fault


def _missing(buffer: bytes) -> int:
    """The bytes still to come of the first long frame."""
    start = _LONG_START.search(buffer)
    return max(0, start.start() + start[1][0] + 6 - len(buffer)) if start else 0


def _outline(reply: Reply) -> list[bytes]:
    return [record.dib + record.vib for record in reply.records]
