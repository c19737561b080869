"""Lets one task sleep until it is woken or a deadline passes."""

import asyncio
import math
import time


class Wakeup:
    """Unlike an Event it remembers nothing, so look at the state first. A time-out raises nothing."""

    def __init__(self) -> None:
        self._waiter: asyncio.Future[None] | None = None

    def set(self) -> None:
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)

    async def wait(self, deadline: float = math.inf) -> None:
        loop = asyncio.get_running_loop()
        self._waiter = loop.create_future()
        timer = loop.call_later(deadline - time.monotonic(), self.set) if deadline < math.inf else None
        try:
            await self._waiter
        finally:
            if timer:
                timer.cancel()
