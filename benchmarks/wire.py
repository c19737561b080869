"""A serial line that takes true wire time, on a pseudo-terminal. It runs as a process of its own.

    python -m benchmarks.wire BAUD MODEL@ADDRESS…

It prints its port. When its standard input ends, it prints every transaction as JSON.
"""

import json
import os
import random
import select
import struct
import sys
import time
import tty

from tests.support.line import FakeMeter, Request, rtu

BITS = 11
GAP = 3.5  # characters
TURNAROUND = 0.010


def seconds_for(request_bytes, reply_bytes, baud):
    """One transaction, with the gap after each frame."""
    return (request_bytes + reply_bytes + 2 * GAP) * BITS / baud + TURNAROUND


def lifelike(model, address):
    """Real meters use all the digits of a float, which costs more to print than a round number."""
    meter, chance = FakeMeter(model, address), random.Random(address)
    for key, row in meter.rows.items():
        if row["type"] == "f32" and row["group"] in ("live", "detail") and key != "frequency":
            meter.set_raw(key, chance.uniform(1, 400))
    return meter


def sleep_until(moment):
    if (wait := moment - time.monotonic()) > 0:
        time.sleep(wait)


def main(baud, *meters):
    character = BITS / int(baud)
    by_address = {int(it.split("@")[1]): lifelike(it.split("@")[0], int(it.split("@")[1])) for it in meters}
    line, device = os.openpty()
    tty.setraw(device)
    print(os.ttyname(device), flush=True)
    log, data, quiet_from = [], b"", 0.0
    while sys.stdin not in select.select([line, sys.stdin], [], [])[0]:
        start = time.monotonic()
        data += os.read(line, 512)
        size = 9 + data[6] if len(data) > 6 and data[1] == 16 else 8
        if len(data) < size:
            continue
        request, data = Request(*struct.unpack(">BBHH", data[:6]), data[7 : size - 2], data[:size]), b""
        meter = by_address.get(request.unit)
        reply = rtu(bytes((request.unit,)) + meter.answer(request)) if meter else b""
        end = start + size * character
        for index, byte in enumerate(reply, 1):
            sleep_until(start + (size + GAP + index) * character + TURNAROUND)
            end = time.monotonic()
            os.write(line, bytes((byte,)))
        entry = {"start": start, "end": end, "early": start < quiet_from + GAP * character}
        log.append(entry | dict(zip(("unit", "function", "address", "count"), request, strict=False)))
        log[-1]["seconds"] = seconds_for(size, len(reply), int(baud))
        quiet_from = end
    json.dump(log, sys.stdout)


if __name__ == "__main__":
    main(*sys.argv[1:])
