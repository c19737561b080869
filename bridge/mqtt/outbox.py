"""What is still to be published, in order and in bounded memory. No I/O.

Retained topics hold only their latest payload, so an old state never follows a new one, and all of them
can be published again to a broker that has lost them. Results and events wait in the same queue.
"""

import asyncio
import itertools
import logging
from collections import Counter, OrderedDict
from collections.abc import Awaitable, Callable, Iterable
from typing import NamedTuple

log = logging.getLogger(__name__)

_MOST_OF_A_KIND = 5000
_WINDOW = 50

# Large payloads are made only when they are sent. Several are published one after the other.
Payload = str | Callable[[], Iterable[str]]


class Message(NamedTuple):
    topic: str
    payload: Payload
    qos: int = 1
    retain: bool = False
    resend: bool = False  # if the connection is lost before the broker confirms it
    on_confirmed: Callable[[], object] | None = None

    @property
    def is_limited(self) -> bool:
        """Whether it counts towards the most that may wait."""
        return not (self.retain or self.on_confirmed)


class Outbox:
    def __init__(self) -> None:
        self.on_ready: Callable[[], None] = lambda: None
        self._kept: dict[str, Message] = {}
        self._queue: OrderedDict[str | int, Message] = OrderedDict()
        self._numbers = itertools.count()
        self._passing: Counter[bool] = Counter()  # queued and not retained, by `resend`
        self._told_of_loss = False
        self._watchers: list[asyncio.Future[None]] = []

    def keep(self, topic: str, payload: Payload, qos: int = 1) -> None:
        """Make this a retained topic's payload. One that still waits keeps its place in the queue."""
        self._kept[topic] = self._queue[topic] = Message(topic, payload, qos, retain=True)
        self.on_ready()

    def keep_if_changed(self, topic: str, payload: str) -> None:
        if topic not in self._kept or self._kept[topic].payload != payload:
            self.keep(topic, payload)

    def clear(self, topic: str, payload: Payload = "") -> None:
        """Take a retained topic off the broker. A `payload` of several must end in the empty one."""
        self._kept.pop(topic, None)
        self._queue[topic] = Message(topic, payload, retain=True, resend=True)
        self.on_ready()

    def withdraw(self, topic: str) -> None:
        """Forget a payload that has not been published yet."""
        self._kept.pop(topic, None)
        self._queue.pop(topic, None)

    def send(self, topic: str, payload: str, resend: bool) -> None:
        """A message that is not retained. With `resend` it may arrive twice; without, perhaps never."""
        if self._passing[resend] < _MOST_OF_A_KIND:
            self._passing[resend] += 1
            self._queue[next(self._numbers)] = Message(topic, payload, resend=resend)
            self.on_ready()
        elif not self._told_of_loss:
            self._told_of_loss = True
            log.warning("%d messages wait for the broker, so further ones are dropped.", _MOST_OF_A_KIND)

    def deliver(self, topic: str, payload: str, on_confirmed: Callable[[], object]) -> None:
        """Never dropped, so the caller must bound how many of its messages are unconfirmed."""
        self._queue[next(self._numbers)] = Message(topic, payload, resend=True, on_confirmed=on_confirmed)
        self.on_ready()

    def sender(self, topic: str) -> Callable[[str], Awaitable[None]]:
        """For a long stream of messages. Sending waits while the broker is behind."""
        window = asyncio.Semaphore(_WINDOW)

        async def send(payload: str) -> None:
            await window.acquire()
            self.deliver(topic, payload, window.release)

        return send

    def pop(self) -> Message | None:
        if not self._queue:
            return None
        message = self._queue.popitem(last=False)[1]
        if message.is_limited:
            self._passing[message.resend] -= 1
        return message

    def put_back(self, unconfirmed: Iterable[Message]) -> None:
        for message in reversed([message for message in unconfirmed if message.resend]):
            key = message.topic if message.retain else next(self._numbers)
            if key not in self._queue and key not in self._kept:
                self._queue[key] = message
                self._queue.move_to_end(key, last=False)
                self._passing[True] += message.is_limited

    def replay(self) -> None:
        """Publish every retained topic again, ahead of what waits: an event needs its entity to be there."""
        waiting, self._queue = self._queue, OrderedDict(self._kept.items())
        self._queue.update(waiting)
        self.on_ready()

    async def drained(self) -> None:
        """Returns once the broker has all that was queued."""
        self._watchers.append(asyncio.get_running_loop().create_future())
        watcher = self._watchers[-1]
        self.on_ready()
        await watcher

    def report_drained(self) -> None:
        self._told_of_loss = False
        while self._watchers:
            if not (watcher := self._watchers.pop()).done():
                watcher.set_result(None)
