"""All that the scheduler and the command path know of a meter's protocol."""

from collections.abc import AsyncGenerator, Awaitable, Callable, Set
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from bridge.links.ports import Line
from devices.profile import Field, Profile, Value


class NoReply(Exception):
    """The meter gave no usable answer. The message, if any, says what came instead."""


class Refused(Exception):
    """The meter answered that it will not do this."""


class CannotWrite(Exception):
    """What the meter showed rules the write out. Nothing was sent."""


class Batch(NamedTuple):
    """What one transaction brought."""

    time: float  # on the wall clock, when the meter took the values
    values: dict[str, Value]
    answered: bool = True  # if not, the values are all None


class PreparedWrite(NamedTuple):
    delay: float  # seconds from `send` until the meter has the whole frame
    # Sends once. False if the meter is already as asked. Raises NoReply, Refused, CannotWrite or LinkDown.
    send: Callable[[Value], Awaitable[bool]]


@dataclass(frozen=True, slots=True)
class Contact:
    """How a meter is reached. A command can change it."""

    address: int
    line: Line
    secondary: str | None = None  # the id by which it is selected, before it answers at `address`

    def __str__(self) -> str:
        return f"secondary address {self.secondary}" if self.secondary else f"address {self.address}"


@dataclass(slots=True)
class Traffic:
    requests: int = 0
    timeouts: int = 0
    bad_frames: int = 0


class Source(Protocol):
    """Where readings come from. Every call may also raise LinkDown."""

    @property
    def profile(self) -> Profile: ...

    @property
    def unproven(self) -> Set[str]:
        """Optional keys that have never answered. A new object whenever it changes."""

    def read(self, keys: tuple[str, ...]) -> AsyncGenerator[Batch, None]:
        """Yields after every transaction, the first keys first, until each key has come, if only as None.

        Anything else may use the bus between two batches, and whoever has all their keys need not come
        back. Raises NoReply once the meter is silent altogether.
        """


class Driver(Source, Protocol):
    contact: Contact

    @property
    def traffic(self) -> Traffic: ...

    @property
    def refused(self) -> Set[str]:
        """Keys that the meter will not give. A new object whenever it changes."""

    @property
    def problem(self) -> str | None:
        """A sentence on why a meter that answers gives no values."""

    async def probe(self) -> None:
        """One cheap try at a meter that is not known to be there. Raises NoReply."""

    async def prepare_write(self, field: Field) -> PreparedWrite:
        """Do any reading that the write needs. Raises NoReply or CannotWrite."""
