"""Reading a frame's bytes in order, with our own error at their end."""

from bridge.mbus.codec.errors import Cause, MBusError

EXTENSION_BIT = 0x80
MAX_EXTENSIONS = 10


class Cursor:
    def __init__(self, data: bytes, *, high_byte_first: bool = False) -> None:
        self._data = data
        self._high_byte_first = high_byte_first
        self.position = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self.position

    def peek(self, count: int) -> bytes:
        return self._data[self.position : self.position + count]

    def since(self, start: int) -> bytes:
        return self._data[start : self.position]

    def take(self, count: int, what: str) -> bytes:
        if count > self.remaining:
            raise MBusError(Cause.CUT_SHORT, f"the data is cut short in {what}")
        self.position += count
        return self.since(self.position - count)

    def byte(self, what: str) -> int:
        return self.take(1, what)[0]

    def field(self, count: int, what: str) -> bytes:
        """A field of several bytes, low byte first whatever its order on the wire."""
        taken = self.take(count, what)
        return taken[::-1] if self._high_byte_first else taken

    def extensions(self, previous: int, name: str) -> bytes:
        """The DIFEs or VIFEs that follow the byte `previous`."""
        start = self.position
        while previous & EXTENSION_BIT:
            if self.position - start == MAX_EXTENSIONS:
                raise MBusError(Cause.BAD_RECORD, f"a record has more than {MAX_EXTENSIONS} {name}s")
            previous = self.byte(f"a record's {name}s")
        return self.since(start)
