"""One client's byte stream to a simulated Modbus bus: bytes in, in any pieces, and replies out."""

import struct

from bridge.modbus.codec import crc, rtu_frame, tcp_frame
from bridge.simulator.modbus import ModbusBus

_LONGEST_RTU = 264  # a header, and as many bytes as its count can claim
_TCP_HEADER = struct.Struct(">HHHB")


class RtuSession:
    """Finds requests by their length and CRC, never by silence, and skips whatever lies between them."""

    def __init__(self, bus: ModbusBus) -> None:
        self._bus = bus
        self._buffer = b""

    def feed(self, data: bytes, now: float) -> bytes:
        buffer, start, used, replies = self._buffer + data, 0, 0, b""
        while start + 4 <= len(buffer):
            end = _request_end(buffer, start)
            is_ours = end <= len(buffer) and buffer[start] in self._bus
            if not is_ours or crc(buffer[start : end - 2]) != buffer[end - 2 : end]:
                start += 1
                continue
            if reply := self._bus.answer(buffer[start], buffer[start + 1 : end - 2], now):
                replies += rtu_frame(buffer[start], reply)
            start = used = end
        self._buffer = buffer[used:][-_LONGEST_RTU:]
        return replies


def _request_end(buffer: bytes, start: int) -> int:
    function = buffer[start + 1]
    if function in (15, 16):
        return start + 9 + sum(buffer[start + 6 : start + 7])
    if 1 <= function <= 6:
        return start + 8
    # The length of any other request is not known: it can only be all that has come. Above 127 it is a reply.
    plausible = 0 < function < 0x80 and len(buffer) - start <= _LONGEST_RTU
    return len(buffer) if plausible else len(buffer) + 1


class TcpSession:
    def __init__(self, bus: ModbusBus) -> None:
        self._bus = bus
        self._buffer = b""

    def feed(self, data: bytes, now: float) -> bytes:
        buffer, start, replies = self._buffer + data, 0, b""
        while start + _TCP_HEADER.size <= len(buffer):
            transaction, protocol, length, unit = _TCP_HEADER.unpack_from(buffer, start)
            if protocol or not 2 <= length <= 254:
                start += 1
                continue
            end = start + 6 + length
            if end > len(buffer):
                break
            if reply := self._bus.answer(unit, buffer[start + _TCP_HEADER.size : end], now):
                replies += tcp_frame(transaction, unit, reply)
            start = end
        self._buffer = buffer[start:]
        return replies
