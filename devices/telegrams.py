"""Where an M-Bus model's keys lie, and what its commands send."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

# Where a key comes from, if not from a record of its own.
Source = Literal["id", "address", "baud", "status", "clock"]
CLOCK_PARTS = tuple(f"clock_{part}" for part in ("year", "month", "day", "hour", "minute", "second"))


@dataclass(frozen=True, eq=False)
class Telegram:
    number: int
    keys: tuple[str, ...]  # of its records, in order
    optional: bool = False

    @property
    def selector(self) -> bytes:
        """What follows CI 50 to ask for it."""
        return bytes([0x10 + self.number])


@dataclass(frozen=True)
class Command:
    """One SND_UD: the CI field, a DIB, `head`, and the value in the DIB's data type."""

    ci: int | None  # None: the number of the label that is written
    dib: bytes = b""
    head: bytes = b""  # a VIB, or all the data of a command that has no record
    dib_of: str | None = None  # use this key's DIB, as the meter sends it, with no data
    vib_of: str | None = None  # complete `head` from this key's VIB, as the meter sends it


@dataclass(frozen=True, eq=False)
class Layout:
    manufacturer: str | None
    telegrams: tuple[Telegram, ...]
    sizes: Mapping[str, int]  # the bytes of each record's value
    sources: Mapping[str, Source]
    commands: Mapping[str, Command]

    def keys_in(self, telegram: Telegram) -> frozenset[str]:
        """Those of its records, and those that follow from them or from any reply."""
        has_clock = set(CLOCK_PARTS) <= set(telegram.keys)
        derived = (key for key, source in self.sources.items() if source != "clock" or has_clock)
        return frozenset((*telegram.keys, *derived))
