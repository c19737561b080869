"""The host's two clocks. Durations use the monotonic one; the wall clock may step, or be plain wrong."""

import time
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

# A host with no battery starts in 1970, or on the day that its image was built.
_PLAUSIBLE = datetime(2026, 1, 1, tzinfo=UTC).timestamp(), datetime(2090, 1, 1, tzinfo=UTC).timestamp()


class Instant(NamedTuple):
    monotonic: float
    wall: float


def now() -> Instant:
    return Instant(time.monotonic(), time.time())


def plausible(wall: float) -> bool:
    return _PLAUSIBLE[0] <= wall <= _PLAUSIBLE[1]


def iso(wall: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(wall, zone).isoformat(timespec="milliseconds")


def wall_time(wall: float, zone: tzinfo) -> datetime:
    """What a meter's clock should show."""
    return datetime.fromtimestamp(wall, zone).replace(tzinfo=None)
