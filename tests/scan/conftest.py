import termios
from contextlib import ExitStack

import pytest

from tests.mbus.bus import Bus
from tests.scan.raw import RawLine


@pytest.fixture
def make_bus():
    """An M-Bus on which a 0 wins, so that replies which are sent together garble each other."""

    class Colliding(Bus):
        def together(self, replies):
            size, merged = max(map(len, replies), default=0), -1
            for reply in replies:
                merged &= int.from_bytes(reply.ljust(size, b"\xff"))
            return merged.to_bytes(size) if replies else b""

    with ExitStack() as cleanup:

        def make(*meters, kind="socket", in_turn=False):
            bus = (Bus if in_turn else Colliding)(kind, meters)
            cleanup.callback(bus.close)
            return bus

        yield make


@pytest.fixture
def make_raw_line():
    with ExitStack() as cleanup:

        def make(*meters, kind="pty", baud=None):
            line = RawLine(kind, meters, baud and getattr(termios, f"B{baud}"))
            cleanup.callback(line.close)
            return line

        yield make
