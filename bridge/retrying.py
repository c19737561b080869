"""How links and the broker are reopened. Never used around a write."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from tenacity import AsyncRetrying, RetryCallState, retry_if_exception_type, wait_exponential, wait_random

T = TypeVar("T")


async def keep_trying(
    attempt: Callable[[], Awaitable[T]], failure: type[Exception], report: Callable[[str], None]
) -> T:
    """Repeat `attempt` for as long as it raises `failure`, whose message goes to `report` each time."""

    def failed(state: RetryCallState) -> None:
        assert state.outcome
        report(str(state.outcome.exception()))

    pause = wait_exponential(multiplier=0.25, max=5) + wait_random(0, 0.5)
    retrying = AsyncRetrying(retry=retry_if_exception_type(failure), wait=pause, before_sleep=failed)
    async for trial in retrying:
        with trial:
            result = await attempt()
    return result
