"""The host's two clocks. Durations use the monotonic one; the wall clock may step, or be plain wrong."""

import sys
import time
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

# A host with no battery starts in 1970, or on the day that its image was built.
_PLAUSIBLE = datetime(2026, 1, 1, tzinfo=UTC).timestamp(), datetime(2090, 1, 1, tzinfo=UTC).timestamp()


class Instant(NamedTuple):
    monotonic: float
    wall: float


def now() -> Instant:
    # Linux's monotonic clock stands still while the host sleeps, and the meters count on.
    steady = time.clock_gettime(time.CLOCK_BOOTTIME) if sys.platform == "linux" else time.monotonic()
    return Instant(steady, time.time())


def plausible(wall: float) -> bool:
    return _PLAUSIBLE[0] <= wall <= _PLAUSIBLE[1]


def iso(wall: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(wall, zone).isoformat(timespec="milliseconds")


def wall_time(wall: float, zone: tzinfo) -> datetime:
    """What a meter's clock should show."""
    return datetime.fromtimestamp(wall, zone).replace(tzinfo=None)
