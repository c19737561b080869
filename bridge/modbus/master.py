"""One Modbus transaction at a time on one link. It sends each request exactly once."""

import itertools
import time
from dataclasses import dataclass, field

from bridge.links.link import Link
from bridge.links.ports import PortKind
from bridge.modbus.codec import Request
from bridge.modbus.framing import Exchange, RtuExchange, Search, TcpExchange
from bridge.polling.driver import Contact, NoReply, Refused, Traffic

_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "busy",
}
_GATEWAY_EXCEPTIONS = (0x0A, 0x0B)
_LONGEST_TIMEOUT = 3.0
_WRITE_TIMEOUT = 1.0  # a meter may store a setting before it answers, and a write gets no second try
_BETWEEN_PIECES = 0.1
# An echo that noise has damaged must not make the next one pass for an acknowledgement.
_ECHO_MEMORY = 20


class ModbusRefusal(Refused):
    def __init__(self, code: int) -> None:
        super().__init__(f"Modbus exception {code} ({_EXCEPTIONS.get(code, 'unknown')})")
        self.is_passing = code not in (1, 2, 3)  # worth asking again
        self.is_busy = code in (5, 6)  # says nothing of the registers


@dataclass(slots=True)
class Unit:
    """One meter, and what the line has taught about its timing."""

    contact: Contact
    timeout: float | None  # the user's; None adapts
    gap: float
    traffic: Traffic = field(default_factory=Traffic)
    slowest: float = 0.07  # its response time: a peak that fades
    misses: int = 0  # time-outs in a row

    def patience(self, request: Request, is_local: bool) -> float:
        if self.timeout:
            return self.timeout
        if not request.is_read:
            return min(_WRITE_TIMEOUT + 3 * self.slowest, _LONGEST_TIMEOUT)
        # The second try is generous, and then every eighth: a dead meter must stay cheap to ask.
        stretch = 3 if self.misses % 8 == 1 else 1
        return min(stretch * (3 * self.slowest + (0.1 if is_local else 0.2)), _LONGEST_TIMEOUT)


class ModbusMaster:
    def __init__(self, link: Link) -> None:
        self.link = link
        self.sampled_at = 0.0  # on the wall clock: when the meter began its last reply
        self._is_tcp = link.port.kind is PortKind.MODBUS_TCP
        self._transactions = itertools.cycle(range(1, 0x10000))
        self._reads_since_echo = _ECHO_MEMORY
        self._overdue: tuple[Unit, bytes, float] | None = (
            None  # the last time-out: who, its reply's start, when
        )

    async def transact(self, unit: Unit, request: Request) -> bytes:
        """The reply's data. Raises NoReply or ModbusRefusal, or LinkDown if nothing was sent."""
        address, line = unit.contact.address, unit.contact.line
        exchange: Exchange
        if self._is_tcp:
            exchange, silence = TcpExchange(address, request, next(self._transactions)), 0.0
        else:
            exchange = RtuExchange(address, request, self._reads_since_echo < _ECHO_MEMORY)
            silence = max(3.5 * 11 / line.baud, 0.00175)
        self._learn_from_late(await self.link.send(exchange.frame, line, silence + unit.gap))
        unit.traffic.requests += 1
        sent, reply_time = time.monotonic(), (request.reply_size + 3) * line.character
        asked = sent + len(exchange.frame) * line.character
        # A gateway may hold the reply back until it has all of it.
        deadline = (
            asked + unit.patience(request, self.link.is_local) + (0 if self.link.is_local else reply_time)
        )
        found = await self._await_reply(exchange, deadline, reply_time, line.character)
        self.link.buffer = b"" if found.pdu else found.junk
        self._learn_from_late(found.junk)
        if request.is_read and (found.echoed or found.pdu):
            self._reads_since_echo = 0 if found.echoed else self._reads_since_echo + 1
        if found.junk:
            unit.traffic.bad_frames += 1
        if found.pdu is None or (found.pdu[0] & 0x80 and found.pdu[1] in _GATEWAY_EXCEPTIONS):
            unit.traffic.timeouts += 1
            unit.misses += 1
            if not found.junk:
                self._overdue = unit, bytes((address,)) + request.reply_head, asked
            raise NoReply(self._instead(found))
        unit.misses = 0
        if request.is_read:
            unit.slowest = max(self.link.heard_at - asked - reply_time, unit.slowest * 0.95)
        if found.pdu[0] & 0x80:
            raise ModbusRefusal(found.pdu[1])
        self.sampled_at = time.time() - (time.monotonic() - max(sent, self.link.heard_at - reply_time))
        return found.pdu[2:]

    async def _await_reply(
        self, exchange: Exchange, deadline: float, reply_time: float, character: float
    ) -> Search:
        link = self.link
        last_chance = deadline + 2 * reply_time + _LONGEST_TIMEOUT  # endless noise must not hold the bus
        found, due, pieces = Search(None), 0.0, 0
        while found.pdu is None and time.monotonic() < last_chance and await link.receive(deadline, due):
            found, pieces = exchange.search(link.buffer), pieces + 1
            rest = found.missing * character
            deadline = min(max(deadline, link.heard_at + rest + _BETWEEN_PIECES), last_chance)
            # A gateway's baud rate is only assumed, so rest there only if it trickles.
            trickles = link.is_local or len(link.buffer) <= 4 * pieces
            due = link.heard_at + rest - 0.001 if trickles else 0
        return found

    def _learn_from_late(self, junk: bytes) -> None:
        """A reply that came after its time-out shows how long that meter needs."""
        if self._overdue and self._overdue[1] in junk:
            unit, _, asked = self._overdue
            unit.slowest = max(unit.slowest, min(self.link.heard_at - asked, _LONGEST_TIMEOUT / 3))
            self._overdue = None

    def _instead(self, found: Search) -> str:
        if found.pdu:
            return "the gateway reports that it is silent"
        if not self.link.is_open:
            return "the connection was closed"
        if found.junk:
            return "only garbled bytes come back"
        return "only the adapter's echo comes back" if found.echoed else ""
