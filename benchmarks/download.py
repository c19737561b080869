"""The data recorder's download. As a program, it is benchmarks.wire with a full recorder in every meter."""

import itertools
import sys
import time
from contextlib import closing
from unittest import mock

from benchmarks import wire
from benchmarks.rig import Rig
from benchmarks.scenarios import BAUD, OURS
from tests.memory.ipd import Ipd
from tests.support.line import FakeLine
from tests.support.wait import wait_for

RECORDS = 28400
GET, LOG, RESULT = (f"meter2mqtt/main/{it}" for it in ("get/recorder_log", "log/recorder_log", "result"))


def download_memory():
    """The whole of a wrapped recorder, over Modbus TCP with no wire time."""
    with Rig() as rig, closing(FakeLine("modbus-tcp", [Ipd(RECORDS + 1000)])) as line:
        subscriber = rig.broker.subscribe(RESULT)
        rig.listen(LOG)
        rig.start(*rig.bridge_command("run", {"main": line.settings()}))
        rig.watch(5, 0)
        subscriber.publish(GET, {})
        wait_for(lambda: len(rig.heard()) >= 100)
        _, _, before = rig.watch(0, 0)
        assert subscriber.wait_json(RESULT, timeout=600)["value"] == RECORDS
        wait_for(lambda: len(rig.heard()) == RECORDS)
        _, _, after = rig.watch(0, 0)
    return {("Growth of peak memory from record 100 to 28,400 of a download, MiB", OURS): after - before}


def download_on_a_line():
    """30 s of one, while `live` is polled every second."""
    with Rig() as rig:
        (port,) = rig.serve("download", BAUD, "ipd3100c@100")
        subscriber = rig.broker.subscribe(RESULT)
        rig.listen(LOG)
        rig.start(*rig.bridge_command("run", {"main": {"model": "ipd3100c", "port": port, "interval": 1}}))
        rig.watch(6, 0)
        asked = time.monotonic()
        subscriber.publish(GET, {})
        (begin, end), _, _ = rig.watch(8, 30)
        records = sum(begin <= when <= end for when, _ in rig.heard())
        polls = [it["start"] for it in rig.transactions() if it["address"] == 0 and it["count"] > 10]
    # The last poll before the download sets the grid, so a missed turn shows as a whole second.
    origin = max(start for start in polls if start < asked)
    during = (start for start in polls if asked <= start <= end)
    late = max(start - due for start, due in zip(during, itertools.count(origin + 1)))
    return {
        ("Latest live poll during a download, ms", OURS): 1000 * late,
        ("Records downloaded a second, with live every second", OURS): records / (end - begin),
    }


if __name__ == "__main__":
    with mock.patch.object(wire, "lifelike", lambda _, address: Ipd(RECORDS, address=address)):
        wire.main(*sys.argv[1:])
