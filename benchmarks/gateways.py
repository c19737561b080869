"""Modbus TCP gateways, each with a line of IPD3100C behind it. It runs as a process of its own.

    python -m benchmarks.gateways BAUD GATEWAYS METERS_EACH

It prints their ports. A reply comes whole, when the line would have carried it.
"""

import asyncio
import os
import struct
import sys
from functools import cache

from benchmarks.wire import lifelike, seconds_for
from tests.support.line import Request

METER = lifelike("ipd3100c", 1)


@cache
def reply_to(pdu):
    return METER.answer(Request(1, *struct.unpack(">BHH", pdu), b"", b""))


class Gateway(asyncio.Protocol):
    def __init__(self, baud, meters):
        self._baud, self._meters = baud, meters

    def connection_made(self, transport):
        self._transport = transport

    def data_received(self, frame):
        if 1 <= frame[6] <= self._meters:
            pdu = reply_to(frame[7:12])
            reply = frame[:4] + (len(pdu) + 1).to_bytes(2) + frame[6:7] + pdu
            delay = seconds_for(8, len(pdu) + 3, self._baud)
            asyncio.get_running_loop().call_later(delay, self._transport.write, reply)


async def main(baud, gateways, meters):
    loop = asyncio.get_running_loop()
    servers = [await loop.create_server(lambda: Gateway(baud, meters), "127.0.0.1") for _ in range(gateways)]
    print(*(server.sockets[0].getsockname()[1] for server in servers), flush=True)
    ended = loop.run_in_executor(None, sys.stdin.read)
    # It never sleeps. Waking a virtual core makes replies late and can stall the bridge's core too.
    while not ended.done():
        os.sched_yield()
        await asyncio.sleep(0)


if __name__ == "__main__":
    asyncio.run(main(*map(int, sys.argv[1:])))
