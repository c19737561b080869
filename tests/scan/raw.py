"""A line that takes any bytes, as a real one does while a scan tries the other protocol."""

import os
import struct

from tests.mbus import bus
from tests.support import line


def take(data):
    """The first whole frame, which must be a sound one of Modbus RTU or M-Bus."""
    if len(data) >= 8 and data[:8] == line.rtu(data[:6]):
        return line.Request(*struct.unpack(">BBHH", data[:6]), b"", data[:8])
    for end, body in ((5, data[1:3]), (data[1] + 6, data[4 : data[1] + 4])) if len(data) >= 5 else ():
        if data[:end] == (b"\x10" + bus.long_frame(body)[4:] if end == 5 else bus.long_frame(body)):
            return bus.Request(body[0], body[1], body[2:], data[:end])
    return None


class RawLine(line.FakeLine):
    """Its meters hear only their own protocol, and on a pseudo-terminal only at `only_speed`, if given."""

    def __init__(self, kind, meters, only_speed=None):
        self.only_speed, self.unanswered = only_speed, 0
        super().__init__(kind, meters)

    @property
    def changes(self):
        """Whatever was sent that is no read, reset of the link, or selection."""
        requests = [it for it in self.requests if isinstance(it, line.Request) and it.function not in (3, 4)]
        requests += [it for it in self.requests if isinstance(it, bus.Request) and it.is_command]
        return [it.frame for it in requests] + [rest for rest in self._clients.values() if rest]

    def _drop(self, *clients):
        assert not any(self._clients[client] for client in clients), "bytes were sent that are no frame"
        super()._drop(*clients)

    def _take(self, client):
        if request := take(self._clients[client]):
            self._clients[client] = self._clients[client][len(request.frame) :]
        return request

    def _answer(self, client, request):
        self.requests.append(request)
        is_mbus, reply = isinstance(request, bus.Request), b""
        for meter in self.meters if not self.only_speed or self.speed == self.only_speed else ():
            if is_mbus and isinstance(meter, bus.Slave):
                reply += meter.answer(request) or b""
            elif not is_mbus and isinstance(meter, line.FakeMeter) and meter.address == request.unit:
                reply += self.frame(request, pdu) if (pdu := meter.answer(request)) else b""
        self.unanswered += not reply
        os.write(client, self.fault(request, reply) if self.fault else reply)
