"""One Modbus transaction at a time on one link. It sends each request exactly once."""

import itertools
import time

from bridge.links.link import Link
from bridge.links.ports import PortKind
from bridge.modbus.codec import Request
from bridge.modbus.framing import Exchange, RtuExchange, Search, TcpExchange
from bridge.modbus.unit import LONGEST_TIMEOUT, Unit
from bridge.polling.driver import NoReply, Refused

_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "busy",
}
_GATEWAY_EXCEPTIONS = (0x0A, 0x0B)
_BETWEEN_PIECES = 0.1
# An echo that noise has damaged must not make the next one pass for an acknowledgement.
_ECHO_MEMORY = 20


class ModbusRefusal(Refused):
    def __init__(self, code: int) -> None:
        super().__init__(f"Modbus exception {code} ({_EXCEPTIONS.get(code, 'unknown')})")
        self.code = code
        self.is_passing = code not in (1, 2, 3)  # worth asking again
        self.is_busy = code in (5, 6)  # says nothing of the registers


class ModbusMaster:
    def __init__(self, link: Link) -> None:
        self.link = link
        self.sampled_at = 0.0  # on the wall clock: when the meter began its last reply
        self.last_exchange: tuple[Request, bytes]  # the last that was answered, and its data
        self._is_tcp = link.port.kind is PortKind.MODBUS_TCP
        self._transactions = (n % 0xFFFF + 1 for n in itertools.count())  # cycle() would keep them all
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
        found = await self._await_reply(unit, exchange, asked + reply_time, deadline, reply_time)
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
        if found.pdu[0] & 0x80:
            raise ModbusRefusal(found.pdu[1])
        self.sampled_at = time.time() - (time.monotonic() - max(sent, self.link.heard_at - reply_time))
        self.last_exchange = request, found.pdu[2:]
        return self.last_exchange[1]

    async def _await_reply(
        self, unit: Unit, exchange: Exchange, earliest: float, deadline: float, reply_time: float
    ) -> Search:
        """`earliest` is when the reply would be complete if the meter took no time at all."""
        link, character = self.link, unit.contact.line.character
        last_chance = deadline + 2 * reply_time + LONGEST_TIMEOUT  # endless noise must not hold the bus
        found, enough = Search(None), round(reply_time / character)
        due = 0 if unit.quickest is None else min(earliest + unit.quickest - character, deadline + reply_time)
        while (
            found.pdu is None and time.monotonic() < last_chance and await link.receive(deadline, due, enough)
        ):
            found = exchange.search(link.buffer)
            rest, enough = found.missing * character, len(link.buffer) + found.missing
            deadline = min(max(deadline, link.heard_at + rest + _BETWEEN_PIECES), last_chance)
            # A gateway's baud rate is only assumed, so rest there only if it trickles.
            trickles = link.is_local or unit.quickest is not None or len(link.buffer) <= 4 * link.pieces
            due = link.heard_at + rest - character if trickles else 0
        if found.pdu:
            unit.answered(link.heard_at - earliest, saw_it_end=link.pieces > 1)
        return found

    def _learn_from_late(self, junk: bytes) -> None:
        """A reply that came after its time-out shows how long that meter needs."""
        if self._overdue and self._overdue[1] in junk:
            unit, _, asked = self._overdue
            unit.answered(self.link.heard_at - asked, saw_it_end=False)
            self._overdue = None

    def _instead(self, found: Search) -> str:
        if found.pdu:
            return "the gateway reports that it is silent"
        if not self.link.is_open:
            return "the connection was closed"
        if found.junk:
            return "only garbled bytes come back"
        return "only the adapter's echo comes back" if found.echoed else ""
