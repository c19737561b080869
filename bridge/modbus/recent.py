"""The registers that polls have read in the last second. No I/O."""

import struct
from collections import deque

from bridge.modbus.codec import Request

_SECONDS = 1
_MOST_BLOCKS = 32


class Recent:
    def __init__(self) -> None:
        self._blocks: deque[tuple[float, Request, bytes]] = deque(maxlen=_MOST_BLOCKS)  # the newest first

    def add(self, request: Request, data: bytes, now: float) -> None:
        self._blocks.appendleft((now, request, data))

    def clear(self) -> None:
        self._blocks.clear()

    def find(self, function: int, address: int, count: int, now: float) -> bytes | None:
        """A reply's data, if the polls cover all of it."""
        found, end = b"", address + count
        while address < end:
            for at, request, data in self._blocks:
                read_function, first, length = struct.unpack(">BHH", request.pdu)
                if now - at > _SECONDS or read_function != function or not first <= address < first + length:
                    continue
                if function in (1, 2):
                    if (first, length) == (address, count):
                        return data
                    continue
                found += data[2 * (address - first) : 2 * (end - first)]
                address = first + length
                break
            else:
                return None
        return found
