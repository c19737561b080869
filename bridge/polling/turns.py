"""Work that is no poll, such as a download, a scan or another program's read, waiting for a gap."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Any

from bridge.links.opening import LinkDown
from bridge.polling.priority import Claim


class Turn:
    def __init__(self, action: Callable[[], Awaitable[Any]], rank: float) -> None:
        now = time.monotonic()
        self.claim = Claim(rank, now, now, is_poll=False)
        self.outcome: asyncio.Future[Any] = asyncio.get_running_loop().create_future()
        self._action = action

    async def take(self) -> None:
        """What goes wrong is for whoever asked, unless they have given up."""
        try:
            result = await self._action()
        except Exception as error:
            if not self.outcome.done():
                self.outcome.set_exception(error)
        else:
            if not self.outcome.done():
                self.outcome.set_result(result)

    def refuse(self, problem: str) -> None:
        if not self.outcome.done():
            self.outcome.set_exception(LinkDown(problem))
