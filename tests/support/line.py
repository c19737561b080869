"""A bus of register images that records every request and can misbehave. It uses none of our code."""

import contextlib
import os
import select
import socket
import struct
import termios
import threading
import tty
from typing import NamedTuple

from tests.support.images import Image

_MAX_READ = {"saci_tcidl3": 100, "circutor_line_cvm_d32": 40, "ipd3100c": 120}
_FACTORY_ADDRESS = {"saci_tcidl3": 1, "circutor_line_cvm_d32": 1, "ipd3100c": 100}


def crc16(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 if value & 1 else value >> 1
    return value.to_bytes(2, "little")


def rtu(data):
    """A frame from bytes or hex."""
    data = bytes.fromhex(data) if isinstance(data, str) else data
    return data + crc16(data)


class Request(NamedTuple):
    unit: int
    function: int
    address: int
    count: int  # for function 5, the value
    data: bytes  # what function 16 writes
    frame: bytes

    @property
    def is_write(self):
        return self.function > 4

    def covers(self, function, address):
        return self.function == function and self.address <= address < self.address + self.count


class FakeMeter(Image):
    """It refuses holes and long reads. A write lands in its registers, unless `on_write` takes it."""

    def __init__(self, model, address=None, optional=True):
        super().__init__(model, optional)
        self.model, self.address = model, address or _FACTORY_ADDRESS[model]
        self.max_read = _MAX_READ[model]
        self.dead = False
        self.refusal = 2  # the exception for a bad read; None: silence
        self.on_write = None  # gets the Request; returns an exception code, or None to acknowledge
        if model == "ipd3100c":
            self.put(3, 10000, bytes(256))  # the event log

    def answer(self, request):
        """The reply's PDU, or None."""
        function, address, count = request.function, request.address, request.count
        if request.is_write:
            code = (self.on_write or self.store)(request)
            return bytes((function | 0x80, code)) if code else struct.pack(">BHH", function, address, count)
        known = dict(self.words)  # a test may be changing them
        words = [known.get((function, address + index)) for index in range(count)]
        if count > self.max_read or None in words:
            return self.refusal and bytes((function | 0x80, self.refusal))
        if function > 2:
            return struct.pack(f">BB{count}H", function, 2 * count, *words)
        bits = sum(bit << index for index, bit in enumerate(words)).to_bytes((count + 7) // 8, "little")
        return bytes((function, len(bits))) + bits

    def store(self, request):
        if request.function == 16:
            self.put(3, request.address, request.data)
        for function in (1, 2) if request.function == 5 else ():
            if (function, request.address) in self.words:
                self.words[function, request.address] = int(request.count == 0xFF00)


class FakeLine:
    """`kind` is pty, socket or modbus-tcp.

    `fault(request, reply)` may replace what is sent back. It gets the whole frame, or None for silence, and
    returns pieces: bytes to write, or seconds to wait.
    """

    def __init__(self, kind, meters):
        self.kind, self.meters = kind, list(meters)
        self.requests, self.fault, self.connections = [], None, 0
        self._clients, self._closing, self._hang_up = {}, threading.Event(), threading.Event()
        if kind == "pty":
            self._listener, (master, self._slave) = None, os.openpty()
            tty.setraw(self._slave)
            self.port, self._clients[master] = os.ttyname(self._slave), b""
        else:
            self._listener = socket.create_server(("127.0.0.1", 0))
            self._listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self.port = f"{kind}://127.0.0.1:{self._listener.getsockname()[1]}"
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def writes(self):
        return [request for request in self.requests if request.is_write]

    @property
    def speed(self):
        """What the pseudo-terminal was last opened with, as a termios constant."""
        return termios.tcgetattr(self._slave)[5]

    def settings(self, meter=None, **more):
        """The bridge's settings for one of its meters."""
        meter = meter or self.meters[0]
        line = {"baud": 115200, "format": "8N1"}
        return {"model": meter.model, "port": self.port, "address": meter.address} | line | more

    def hang_up(self):
        """Close the open TCP connections."""
        self._hang_up.set()

    def close(self):
        """On a pseudo-terminal, this is an unplugged adapter."""
        if not self._closing.is_set():
            self._closing.set()
            self._thread.join()
            self._drop(*self._clients)
            self._listener.close() if self._listener else os.close(self._slave)

    def _serve(self):
        while not self._closing.is_set():
            if self._hang_up.is_set():
                self._hang_up.clear()
                self._drop(*self._clients)
            for ready in select.select([*self._clients, *filter(None, [self._listener])], [], [], 0.02)[0]:
                if ready is self._listener:
                    self._clients[ready.accept()[0].detach()] = b""
                    self.connections += 1
                    continue
                with contextlib.suppress(OSError):
                    if data := os.read(ready, 4096):
                        self._clients[ready] += data
                        while request := self._take(ready):
                            self._answer(ready, request)
                        continue
                self._drop(ready)

    def _drop(self, *clients):
        for client in clients:
            del self._clients[client]
            os.close(client)

    def _take(self, client):
        data, is_tcp = self._clients[client], self.kind == "modbus-tcp"
        body = data[6:] if is_tcp else data
        size = 7 + body[6] if len(body) > 6 and body[1] == 16 else 6
        end = size + (6 if is_tcp else 2)
        if len(data) < end:
            return None
        frame, self._clients[client] = data[:end], data[end:]
        assert frame[2:6] == size.to_bytes(4) if is_tcp else frame == rtu(frame[:-2]), frame.hex(" ")
        return Request(*struct.unpack(">BBHH", body[:6]), body[7:size], frame)

    def _answer(self, client, request):
        self.requests.append(request)
        meter = next((it for it in self.meters if it.address == request.unit and not it.dead), None)
        pdu = meter and meter.answer(request)
        reply = self.frame(request, pdu) if pdu else None
        for piece in self.fault(request, reply) if self.fault else [reply]:
            if isinstance(piece, bytes):
                os.write(client, piece)
            elif piece:
                self._closing.wait(piece)

    def frame(self, request, pdu):
        """A reply to this request."""
        body = bytes((request.unit,)) + pdu
        return request.frame[:4] + len(body).to_bytes(2) + body if self.kind == "modbus-tcp" else rtu(body)
