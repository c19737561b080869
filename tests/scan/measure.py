"""Times `scan PORT` from its start to its first find: python -m tests.scan.measure"""

import os
import subprocess
import sys
import termios
import time

from tests.mbus.bus import Countis
from tests.scan.raw import RawLine
from tests.scan.rig import COUNTIS, FACTORY, on_mains

_TURNAROUND, _PIECE = 0.02, 4


def measure(model, kind):
    baud = FACTORY[model][1]
    speed = getattr(termios, f"B{baud}") if kind == "pty" else None
    line = RawLine(kind, [Countis() if model == COUNTIS else on_mains(model)], speed)

    def at_the_wires_pace(request, reply):
        time.sleep(len(request.frame) * 11 / baud + _TURNAROUND)
        for start in range(0, len(reply), _PIECE):
            time.sleep(_PIECE * 11 / baud)
            os.write(next(iter(line._clients)), reply[start : start + _PIECE])
        return b""

    line.fault, began = at_the_wires_pace, time.monotonic()
    command = [sys.executable, "-m", "bridge", "scan", line.port]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        find = next(row for row in process.stderr if model in row)
        print(f"{kind:6} {time.monotonic() - began:4.1f} s  {find}", end="")
        process.terminate()
        process.communicate()
    line.close()


if __name__ == "__main__":
    for model in FACTORY:
        for kind in ("pty", "socket"):
            measure(model, kind)
