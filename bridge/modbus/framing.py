"""Finds the reply to one request among whatever the line delivered. No I/O.

A frame is never ended by silence, since adapters and gateways deliver it in pieces. It is searched for by
its expected start, length and checksum, so noise, echoes and other meters' frames are passed over.
"""

from dataclasses import dataclass

from bridge.modbus.codec import Request, crc, rtu_frame, tcp_frame, tcp_head

_SHORTEST_RTU_FRAME = 5


@dataclass(slots=True)
class Search:
    pdu: bytes | None  # the reply, or an exception
    missing: int = 0  # without one: at least this many bytes must still come
    junk: bytes = b""  # what is neither the reply nor an echo
    echoed: bool = False


class RtuExchange:
    def __init__(self, unit: int, request: Request, line_echoes: bool) -> None:
        self.frame = rtu_frame(unit, request.pdu)
        self._shapes = (
            (bytes((unit,)) + request.reply_head, request.reply_size + 3),
            (bytes((unit, request.pdu[0] | 0x80)), _SHORTEST_RTU_FRAME),
        )
        # A coil's acknowledgement is a copy of its request, so only earlier reads can tell it from an echo.
        self._is_own_reply = request.reply_head == request.pdu
        self._strip_echo = line_echoes or not self._is_own_reply

    def search(self, data: bytes) -> Search:
        echoed = self._strip_echo and self.frame in data
        if echoed:
            data = data.replace(self.frame, b"", 1)
        reply: tuple[int, int] | None = None
        missing = 0
        for head, size in self._shapes:
            start = data.find(head)
            while start >= 0:
                frame = data[start : start + size]
                if len(frame) < size:
                    # One that has begun after a whole one shows the whole one to be stale.
                    reply, missing = None, size - len(frame)
                    break
                if crc(frame[:-2]) == frame[-2:] and not self._may_be_echo(frame):
                    # Of two that fit, the earlier is the stale one.
                    reply, start = (start, size), start + size - 1
                start = data.find(head, start + 1)
            # Five bytes within a reply can look like an exception, so that counts only with none in sight.
            if reply or missing:
                break
        if reply is None:
            return Search(None, missing or 1, data, echoed)
        start, size = reply
        return Search(data[start + 1 : start + size - 2], 0, data[:start] + data[start + size :], echoed)

    def _may_be_echo(self, frame: bytes) -> bool:
        # When a request's last byte is 0, its first seven have a good checksum of their own.
        return not self._is_own_reply and self.frame.startswith(frame)


class TcpExchange:
    def __init__(self, unit: int, request: Request, transaction: int) -> None:
        self.frame = tcp_frame(transaction, unit, request.pdu)
        self._shapes = (
            (tcp_head(transaction, unit, request.reply_size) + request.reply_head, 7 + request.reply_size),
            (tcp_head(transaction, unit, 2) + bytes((request.pdu[0] | 0x80,)), 7 + 2),
        )

    def search(self, data: bytes) -> Search:
        for head, size in self._shapes:
            start = data.find(head)
            if 0 <= start <= len(data) - size:
                return Search(data[start + 7 : start + size], 0, data[:start] + data[start + size :])
        return Search(None, 1, data)


Exchange = RtuExchange | TcpExchange
