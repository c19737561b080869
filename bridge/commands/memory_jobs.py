"""The commands that take many requests: downloading a log, and reading or writing a document."""

import asyncio
import logging
import re
from collections.abc import Awaitable, Callable, Hashable, Mapping
from datetime import datetime, tzinfo
from typing import Any

from bridge.commands.results import Code, CommandError, Outcome
from devices.memory import Document, DocumentError

log = logging.getLogger(__name__)

_YEARS = range(1971, 3000)


class Jobs:
    """A task each. Those in one lane run one after the other."""

    def __init__(self) -> None:
        self._last: dict[Hashable, asyncio.Future[Outcome]] = {}
        self._last_write: dict[Hashable, asyncio.Future[Outcome]] = {}
        self._tasks: set[asyncio.Task[Outcome]] = set()

    def start(
        self,
        lane: Hashable,
        work: Callable[[], Awaitable[Outcome]],
        broken_off: Callable[[Code, str], CommandError],
        result: "asyncio.Future[Outcome]",
        writes: bool = False,
    ) -> None:
        before, self._last[lane] = self._last.get(lane), result
        if writes:
            self._last_write[lane] = result

        async def run() -> Outcome:
            if before:
                await asyncio.shield(before)
            return await work()

        def end(task: "asyncio.Task[Outcome]") -> None:
            self._tasks.discard(task)
            for last in (self._last, self._last_write):
                if last.get(lane) is result:
                    del last[lane]
            failure = (
                broken_off("offline", "The bridge is stopping.") if task.cancelled() else task.exception()
            )
            if failure and not isinstance(failure, CommandError):
                log.error("A bug stopped a command. Please report this.", exc_info=failure)
                failure = broken_off("unconfirmed", "There was an internal error: see the log.")
            result.set_result(Outcome.of(failure) if isinstance(failure, CommandError) else task.result())

        self._tasks.add(task := asyncio.create_task(run()))
        task.add_done_callback(end)

    def after_writes(self, lane: Hashable, action: Callable[[], None]) -> None:
        if last := self._last_write.get(lane):
            last.add_done_callback(lambda _: action())
        else:
            action()

    def stop(self) -> None:
        for task in self._tasks:
            task.cancel()


def checked_document(name: str, document: Document, members: Mapping[str, Any]) -> dict[str, Any]:
    """It may be the payload itself, or its `value`."""
    try:
        return document.checked(members["value"] if members.keys() == {"value"} else dict(members))
    except DocumentError as mistake:
        raise CommandError("bad_value", f"{name}: {mistake}") from None


def checked_since(given: object, zone: tzinfo) -> datetime | None:
    """Without an offset, it is the meters' wall time."""
    if given is None:
        return None
    try:
        if isinstance(given, str) and (since := datetime.fromisoformat(given.strip())).year in _YEARS:
            return since if since.tzinfo else since.replace(tzinfo=zone)
    except ValueError:
        pass
    raise CommandError("bad_value", "since must be a date or a time, such as 2027-03-28T14:00:00+02:00")


def checked_limit(given: object) -> int | None:
    if given is None:
        return None
    if not isinstance(given, int | str) or not re.fullmatch("[1-9][0-9]{0,17}", str(given)):
        raise CommandError("bad_value", "limit must be a whole number, 1 or more")
    return int(given)
