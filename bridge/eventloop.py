"""An event loop whose short timers are not rounded up to a whole millisecond."""

import asyncio
import select
import selectors
import sys

_SHORT = 0.5

if sys.platform == "linux":

    class _FineSelector(selectors.EpollSelector):
        """epoll counts milliseconds, which would stretch every gap between two frames."""

        def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
            if timeout and timeout < _SHORT:
                if not select.select([self], [], [], timeout)[0]:
                    return []
                timeout = 0
            return super().select(timeout)


def new_event_loop() -> asyncio.AbstractEventLoop:
    if sys.platform == "linux":
        return asyncio.SelectorEventLoop(_FineSelector())
    # Not Windows's usual loop, which cannot watch the broker's socket.
    return asyncio.SelectorEventLoop()
