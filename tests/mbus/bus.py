"""An M-Bus with meters written from the manual and its table. It uses none of our code."""

import csv
import os
import re
from pathlib import Path
from typing import NamedTuple

from tests.support.line import FakeLine

with (Path(__file__).parents[1] / "tables" / "socomec_countis_e45.csv").open(encoding="utf-8") as file:
    ROWS = list(csv.DictReader(file))
ROW = {row["key"]: row for row in ROWS}
TELEGRAMS = {n: [row["key"] for row in ROWS if row["telegram"] == str(n)] for n in (1, 2, 3, 4, 6, 9)}
ACK, SOC = b"\xe5", bytes.fromhex("E3 4D")
# For the table's steps: 1 kWh, 10 W, 0.01 V, 1 mA and 1 s.
VIFS = {"kWh": "06", "kvarh": "06", "W": "2C", "var": "2C", "VA": "2C", "V": "FD47", "A": "FD59", "min": "70"}
NEWER_VIFS = VIFS | {"kvarh": "FB02"}
SETTINGS = {"02FD67": "wiring", "42FD67": "ct_secondary", "8201FD67": "ct_primary"}
CLOCK = [f"clock_{part}" for part in ("year", "month", "day", "hour", "minute", "second")]


class Dialect(NamedTuple):
    apart: str
    vifs: dict | None  # None: all are private
    lasts: bool
    bits: int  # frame-count bits; with 0 it ignores them
    century: int = 0
    records_a_frame: int = 99
    counts_replies: bool = True


DIALECTS = {
    "subunit": Dialect("subunit", VIFS, lasts=True, bits=1),
    "storage": Dialect("storage", NEWER_VIFS, lasts=False, bits=2, century=2000),
    "vife": Dialect("vife", VIFS, lasts=True, bits=2, records_a_frame=10, counts_replies=False),
    "private": Dialect("vife", None, lasts=False, bits=0, century=2000),
}


def long_frame(body):
    body = bytes.fromhex(body) if isinstance(body, str) else body
    return bytes([0x68, len(body), len(body), 0x68, *body, sum(body) % 256, 0x16])


def reply(records, address=1, meter_id="12345678", medium=2, signature="0000"):
    """Records in hex, from a meter by ABB."""
    header = f"{bytes.fromhex(meter_id)[::-1].hex()} 4204 01 {medium:02X} 00 00 {signature}"
    return long_frame(f"08 {address:02X} 72 {header} {records}")


class Request(NamedTuple):
    control: int
    address: int
    data: bytes  # from the CI field on
    frame: bytes

    @property
    def is_read(self):
        return self.control & 0xDF == 0x5B

    @property
    def telegram(self):
        return self.data[1] - 0x10 if self.data[:1] == b"\x50" and self.data[1] >> 4 == 1 else None

    @property
    def is_command(self):
        return bool(self.data) and self.telegram is None and self.data[0] != 0x52


class Slave:
    """The link layer. `frames` are what it sends in turn, from the first after each reset."""

    bits = 1

    def __init__(self, *frames, address=1, meter_id="12345678"):
        self.frames, self.address, self.id = list(frames), address, meter_id
        self.selected, self.dead, self._bits, self._last, self._turn = False, False, {}, None, 0

    def answer(self, request):
        if request.address == 253 and request.data[:1] == b"\x52":
            mask = request.data[4:0:-1].hex().upper().replace("F", ".")
            self.selected = bool(re.fullmatch(mask, self.id.upper())) and request.data[5:] == b"\xff" * 4
            return ACK if self.selected else None
        if self.dead or request.address not in (self.address, 254, *[253] * self.selected):
            return None
        if request.control == 0x40:
            self._bits, self._turn, self.selected = {}, 0, self.selected and request.address != 253
            return ACK
        kind, bit = request.is_read and self.bits == 2, request.control & 0x20
        is_new, self._bits[kind] = not self.bits or self._bits.get(kind, 0) != bit, bit
        if request.is_read:
            self._last = self.next_frame() if is_new else self._last
            return self._last
        if is_new:
            self.obey(request)
        return ACK

    def next_frame(self):
        self._turn += 1
        return self.frames[(self._turn - 1) % len(self.frames)]

    def obey(self, request):
        pass


class Countis(Slave):
    """`raw` holds each key's number in the table's steps. `records` replaces whole records, in hex."""

    def __init__(self, dialect="subunit", address=0, meter_id="00068526"):
        super().__init__(address=address, meter_id=meter_id)
        self.dialect, self.bits = DIALECTS[dialect], DIALECTS[dialect].bits
        self.raw = {key: 101 + 7 * index for index, key in enumerate(ROW)}
        self.raw |= {"tariff": 2, "wiring": 5, "ct_secondary": 5, "ct_primary": 400, "demand_period": 900}
        self.raw |= {"product_order_id": 100, "firmware_version": 103, "industrial_mode": 0}
        self.raw |= {"active_power_l2": -321, "reactive_power": -45, "power_factor_l2": -870}
        self.raw |= dict(zip(CLOCK, (self.dialect.century + 25, 3, 9, 7, 5, 1), strict=True))
        self.records, self.telegrams, self.maker, self.obeys = {}, dict(TELEGRAMS), SOC, True
        self._telegram, self._unsent, self._replies = 1, [], 0

    def expected(self, group=None):
        values = {key: round(raw * float(ROW[key]["scale"]), 6) for key, raw in self.raw.items()}
        values |= {"tariff": "T2", "wiring": "3P4W", "firmware_version": "1.03"}
        groups = {group} if group else {row["group"] for row in ROWS} - {"internal"}
        return {key: value for key, value in values.items() if ROW[key]["group"] in groups}

    def head(self, key):
        if key == "tariff":
            return bytes.fromhex("02 7C 03") + b"fiT"
        row, dialect = ROW[key], self.dialect
        vif = "FD67" if key in SETTINGS.values() else (dialect.vifs or {}).get(row["unit"], "FD3A")
        vib, size = bytes.fromhex(vif), int(row["bytes"])
        place = [other for other in ROW if ROW[other]["unit"] == row["unit"]].index(key)
        if dialect.vifs is None:
            return bytes([size, 0xFF, list(ROW).index(key)])
        if dialect.apart == "vife":
            return bytes([size, *vib[:-1], vib[-1] | 0x80, 0xFF, place])
        if dialect.apart == "storage":
            return bytes([0x80 | place % 2 << 6 | size, place // 2]) + vib
        difes = [(place >> bit & 1) << 6 for bit in range(place.bit_length())]
        *chain, last = size, *difes
        return bytes([*(byte | 0x80 for byte in chain), last]) + vib

    def record(self, key):
        if key in self.records:
            return bytes.fromhex(self.records[key])
        return self.head(key) + self.raw[key].to_bytes(int(ROW[key]["bytes"] or 2), "little", signed=True)

    def next_frame(self):
        if not self._unsent or not self._turn:
            self._unsent = [self.record(key) for key in self.telegrams[self._telegram]]
            self._telegram, self._turn = self._telegram if self.dialect.lasts else 1, 1
        count = self.dialect.records_a_frame
        records, self._unsent = self._unsent[:count], self._unsent[count:]
        self._replies += self.dialect.counts_replies
        header = bytes.fromhex(self.id)[::-1] + self.maker + bytes([4, 3, self._replies % 256, 0, 0, 0])
        more = b"\x1f" * bool(self._unsent)
        return long_frame(bytes([0x08, self.address, 0x72]) + header + b"".join(records) + more)

    def obey(self, request):
        if request.telegram is not None:
            self._telegram, self._unsent = request.telegram if request.telegram in self.telegrams else 1, []
        if request.data[0] != 0x51 or not self.obeys:
            return
        data = request.data[1:]
        word = int.from_bytes(data[-2:], "little")
        if data[:-2] == self.head("tariff"):
            self.raw["tariff"] = word
        elif key := SETTINGS.get(data[:-2].hex().upper()):
            self.raw[key] = word
        elif data[:2] == b"\x06\x6d":
            second, minute, hour, day, month, _ = data[2:]
            year = self.dialect.century + (day >> 5 | month >> 4 << 3)
            self.raw |= dict(zip(CLOCK, (year, month & 15, day & 31, hour & 31, minute, second), strict=True))
        elif data[-2:] == b"\x86\x07":
            self.raw |= {key: 0 for key in ROW if key.endswith("_partial")}
        elif data[:2] == b"\x01\x7a":
            self.address = data[2]
        elif data[:2] == b"\x0c\x79":
            self.id = data[:1:-1].hex()


class Bus(FakeLine):
    """`kind` is pty or socket. `fault(request, reply)` gives what to send: bytes, or seconds to wait."""

    @property
    def commands(self):
        return [request for request in self.requests if request.is_command]

    def settings(self, meter=None, **more):
        """A baud rate that no M-Bus has keeps the pauses between frames short."""
        meter = meter or self.meters[0]
        model = "socomec_countis_e45" if isinstance(meter, Countis) else "mbus_generic"
        where = {} if "secondary_address" in more else {"address": meter.address}
        return {"model": model, "port": self.port, "baud": 38400, **where, **more}

    def together(self, replies):
        return b"".join(replies)

    def _take(self, client):
        data = self._clients[client]
        if len(data) < 5 or len(data) < (end := 5 if data[0] == 0x10 else data[1] + 6):
            return None
        frame, self._clients[client] = data[:end], data[end:]
        body = frame[1:-2] if end == 5 else frame[4:-2]
        assert frame in (long_frame(body), b"\x10" + long_frame(body)[4:]), frame.hex(" ")
        return Request(body[0], body[1], body[2:], frame)

    def _answer(self, client, request):
        self.requests.append(request)
        answer = self.together([reply for meter in self.meters if (reply := meter.answer(request))])
        for piece in self.fault(request, answer) if self.fault else [answer]:
            os.write(client, piece) if isinstance(piece, bytes) else self._closing.wait(piece)
