"""An IPD's memory as its manual lays it out (5.7 to 5.12). It uses none of the product's code."""

import struct
from datetime import datetime, timedelta

from tests.support.line import FakeMeter

EPOCH = datetime(2026, 1, 1)
FACTORY_PARAMETERS = (100, 101, 104, 105, 108, 603, 604, 605, 600, 601, 602, 109, 110, 111)


def stamp(time):
    parts = time.year - 2000, time.month, time.day, time.hour, time.minute, time.second
    return struct.pack(">6BH", *parts, time.microsecond // 1000)


def time_of(number):
    """Of the recorder's nth record, and of the nth event."""
    return EPOCH + timedelta(minutes=10 * number)


def iso(number):
    return f"{time_of(number).isoformat()}+00:00"


class Ipd(FakeMeter):
    """The recorder's nth record has n hundredths in every counter, and n + 0.5 in every float."""

    def __init__(self, records=0, depth=28400, parameters=FACTORY_PARAMETERS, address=None):
        super().__init__("ipd3100c", address)
        self.depth, self.parameters, self.time_of = depth, parameters, time_of
        self.months = {}  # by page: its registers from 981 on
        self.on_page = lambda number: None
        self.put(3, 6501, struct.pack(">HHIHH", 1, depth, 600, 0, len(parameters)))
        self.put(3, 6507, struct.pack(">16H", *parameters, *[0] * (16 - len(parameters))))
        self.put(3, 980, bytes(2 * 70))
        self.put(3, 20000, bytes(2 * 38))
        self.record_up_to(records)
        self.clear_events()
        for base in (7000, 8000):
            self.put(3, base + 100, bytes.fromhex("0101 0000 0000 0000" + "ffff 0000 0000 0000" * 11))
            self.put(3, base + 200, bytes.fromhex("0000 0000" + "ffff 0000" * 11) * 20)
            self.put(3, base + 700, b"\xff" * 6 * 90)

    def record_up_to(self, count):
        self.records = count
        self.put(3, 96, count.to_bytes(4))
        self.set_raw("active_energy_import", count)

    def clear_events(self):
        self.events = 0
        self.put(3, 94, bytes(4))
        self.put(3, 10000, bytes(2 * 128))

    def log(self, *events):
        """Each is a class, a subclass and a status. They appear at once."""
        words = {}
        for kind, subclass, status in events:
            data = bytes((kind, subclass)) + stamp(time_of(self.events + 1)) + bytes((0, status, 0, 0, 0, 0))
            words |= {
                (3, 10000 + self.events % 16 * 8 + n): it for n, it in enumerate(struct.unpack(">8H", data))
            }
            self.events += 1
        self.words.update(words | {(3, 94): self.events >> 16, (3, 95): self.events & 0xFFFF})

    def hex(self, address, count):
        return " ".join(f"{self.words[3, address + index]:04x}" for index in range(count))

    def store(self, request):
        number = int.from_bytes(request.data)
        if request.address == 980:
            if request.count != 1 or number > 12:
                return 3
            self.put(3, 981, self.months.get(number, bytes(2 * 69)))
        elif request.address == 20000:
            if request.count != 2 or not 1 <= number <= self.depth:
                return 3
            self.on_page(number)
            self.put(3, 20002, self._record(number))
        return super().store(request)

    def _record(self, slot):
        if slot > self.records:
            return bytes(2 * 36)
        number = slot + (self.records - slot) // self.depth * self.depth
        values = (
            struct.pack(">i", number) if 100 <= it <= 234 else struct.pack(">f", number + 0.5)
            for it in self.parameters
        )
        return stamp(self.time_of(number)) + b"".join(values)
