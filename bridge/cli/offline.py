"""What `set` and `get` share: the command path for one meter, with no broker and no polls."""

import asyncio
import json
import logging
import sys
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import Any

from bridge.assembly import build_bus
from bridge.commands.desk import Desk, Verb
from bridge.polling.bus import Bus
from bridge.settings import MeterSettings, Settings

_BAD_USAGE = ("unknown_key", "bad_value", "not_allowed")


@asynccontextmanager
async def lone_desk(settings: Settings, meter: MeterSettings) -> AsyncIterator[tuple[Desk, Bus]]:
    # Its neighbours are there so that their addresses are known. The bus never runs, so none is polled.
    neighbours = next(meters for meters in settings.buses.values() if meter in meters)
    bus = build_bus(settings, neighbours, {})
    desk = Desk([bus], settings.zone, are_polled=False)
    try:
        yield desk, bus
    finally:
        await desk.close()  # after Ctrl-C, this logs how far a write got
        await bus.link.close()


async def result_of(
    settings: Settings, meter: MeterSettings, verb: Verb, key: str, payload: bytes
) -> dict[str, Any]:
    result: asyncio.Future[dict[str, Any]] = asyncio.get_running_loop().create_future()
    logging.getLogger(Desk.__module__).addFilter(_is_no_refusal)
    async with lone_desk(settings, meter) as (desk, bus):
        desk.submit(meter.id, verb, key, payload, "the command line", result.set_result)
        await bus.run_errands()
        return await asyncio.shield(result)


def _is_no_refusal(record: logging.LogRecord) -> bool:
    """The caller prints a refusal, so the log would only repeat it. Writes are still logged."""
    return not any(f": {error}. " in record.getMessage() for error in (*_BAD_USAGE, "offline"))


def exit_status(error: str, detail: str | None = None) -> int:
    """It prints the error, if it is given the detail."""
    if detail:
        print(f"meter2mqtt: {error}: {detail}", file=sys.stderr)
    return 2 if error in _BAD_USAGE else 1


def as_yaml(document: Mapping[str, Mapping[str, Any]]) -> str:
    """An entry a line, with every key quoted: some YAML readers take 10:00 for a number."""
    lines = []
    for part, entries in document.items():
        lines.append(f"{part}:" if entries else f"{part}: {{}}")
        lines += [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    return "\n".join(lines)
