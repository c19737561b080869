"""Those who wait for a fresh state of one meter's groups."""

import asyncio
from collections.abc import Iterable, Iterator

from bridge.polling.readings import State

Waiter = asyncio.Future[State | None]


class Awaited:
    def __init__(self) -> None:
        self._waiters: dict[str, list[Waiter]] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._waiters))

    def __contains__(self, group: str) -> bool:
        return group in self._waiters

    def add(self, group: str) -> Waiter:
        waiter: Waiter = asyncio.get_running_loop().create_future()
        self._waiters.setdefault(group, []).append(waiter)
        return waiter

    def so_far(self, group: str) -> tuple[Waiter, ...]:
        """A read that begins now is fresh for these, and not for any that come later."""
        return tuple(self._waiters.get(group, ()))

    def answer(self, group: str, waiters: Iterable[Waiter], state: State | None) -> None:
        for waiter in waiters:
            if not waiter.done():
                waiter.set_result(state)
        if later := [waiter for waiter in self._waiters.pop(group, ()) if not waiter.done()]:
            self._waiters[group] = later

    def give_up(self) -> None:
        for group in self:
            self.answer(group, self.so_far(group), None)
