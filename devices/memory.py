"""What a model keeps that is no plain register: logs, events, and documents such as a tariff schedule.

A model that has these describes them as `MEMORY`, in a package named like its profile. Times are naive:
the meter's wall time.
"""

import importlib
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple, Protocol

from devices.profile import Field, Profile, Value
from devices.vocabulary import Access

_MODELS = ("ipd3100c",)

Record = dict[str, Value]  # `time` first. All the records of one download have the same keys.


class Registers(Protocol):
    """Holding registers. Anything else may use the bus between two calls."""

    async def read(self, address: int, count: int, step: int = 2) -> bytes:
        """A long read is split, at multiples of `step`."""

    async def page(self, address: int, selector: bytes, count: int) -> bytes:
        """Write `selector` at `address`, and read the `count` registers after it, with nothing between."""


class LogChanged(Exception):
    """The log is no longer the one whose download began. The message says why."""


class Query(NamedTuple):
    since: datetime | None = None  # a log may still give earlier records
    limit: int | None = None  # the newest so many


@dataclass
class Selection:
    count: int  # at most
    records: AsyncIterator[Record]  # oldest first
    notes: list[str] = field(default_factory=list)  # for the user; complete once the records are


class Mark(NamedTuple):
    """How far an event log has been read."""

    pointer: int
    fingerprint: str  # of the event there, since a log that was cleared can reach the same pointer again


class News(NamedTuple):
    mark: Mark
    events: list[tuple[Record, Mark]]  # oldest first
    cleared: bool = False
    lost: int = 0  # overwritten before they were read


class Events(NamedTuple):
    pointer: str  # the key that changes with each event
    group: str  # with which that key is polled
    types: tuple[str, ...]
    after: Callable[[Registers, Mark | None], Awaitable[News]]  # with no mark, nothing is news


class DocumentError(ValueError):
    """The message names the place of the mistake, and the rule."""


Image = Any  # a document's registers, as its `read` gives them


class Document(Protocol):
    access: Access  # needed to write it

    def checked(self, given: object) -> dict[str, Any]:
        """In the form that `shown` gives. Raises DocumentError."""

    async def read(self, registers: Registers) -> Image: ...

    def shown(self, image: Image) -> dict[str, Any]: ...

    def writes(self, wanted: Mapping[str, Any], image: Image) -> list[tuple[int, bytes]]:
        """Addresses and data, in the order to send them. None are left once the meter is as wanted."""


class SimulatedHost(Protocol):
    """The simulated meter around a simulated memory. Times are Unix times."""

    profile: Profile
    settings: dict[str, Value]

    def recorded(self, key: str, when: float) -> Value:
        """What a key showed at that time, whatever was written since."""


class SimulatedMemory(Protocol):
    def holds(self, address: int) -> bool: ...

    def read(self, address: int, count: int, now: float) -> bytes:
        """Raises LookupError for a bad address."""

    def write(self, address: int, data: bytes, now: float) -> None:
        """Raises LookupError for a bad address, ValueError for a bad value."""

    def changed(self, fields: list[Field], now: float) -> None:
        """These were written, or pressed."""

    def values(self, now: float) -> Mapping[str, Value]:
        """The keys that follow from the memory, `tariff` among them."""

    def tariff(self, clock: datetime) -> int:
        """From 1: the tariff that the present settings give for that time."""


@dataclass(frozen=True)
class Memory:
    logs: Mapping[str, Callable[[Registers, Profile, Query], Awaitable[Selection]]]
    documents: Mapping[str, Document]
    events: Events | None = None
    simulate: Callable[[SimulatedHost, float], SimulatedMemory] | None = None


_NONE = Memory({}, {})


def memory_of(profile: Profile) -> Memory:
    for name in profile.lineage:
        if name in _MODELS:
            memory: Memory = importlib.import_module(f"devices.{name}").MEMORY
            return memory
    return _NONE
