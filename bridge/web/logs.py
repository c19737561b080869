"""A meter's log on its way to the page."""

import json
from collections.abc import AsyncIterator

from bridge.commands.results import CommandError
from bridge.memory.download import Download
from bridge.memory.spreadsheet import csv_lines


async def log_lines(download: Download, decimal_comma: bool) -> AsyncIterator[str]:
    """CSV, then a line of JSON that tells how it ended. A proxy can make a broken stream look whole."""
    try:
        async for line in csv_lines(download.records(), decimal_comma):
            yield line
    except CommandError as failure:
        yield json.dumps({"ok": False, "detail": failure.detail})
    else:
        yield json.dumps({"ok": True, "detail": ". ".join(download.notes)})
