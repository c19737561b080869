"""A log's records as CSV that a spreadsheet opens with times as times and numbers as numbers."""

import csv
import io
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any


async def csv_lines(
    records: AsyncIterable[Mapping[str, Any]], decimal_comma: bool = False
) -> AsyncIterator[str]:
    """The header, and a line for each record. ASCII, so it needs no byte-order mark.

    A spreadsheet takes an ISO 8601 time with an offset for text, so the offset has a column of its own.
    """
    keys = None
    async for record in records:
        if keys is None:
            keys = [key for key in record if key != "time"]
            yield _line(["time", "utc_offset_hours", *keys], decimal_comma)
        yield _line([*_time_cells(record["time"]), *(record.get(key) for key in keys)], decimal_comma)
    if keys is None:
        yield _line(["time", "utc_offset_hours"], decimal_comma)


def _time_cells(text: str | None) -> tuple[str | None, float | None]:
    if text is None:
        return None, None
    time = datetime.fromisoformat(text)
    offset = time.utcoffset()
    return f"{time:%Y-%m-%d %H:%M:%S}", offset.total_seconds() / 3600 if offset else 0


def _line(cells: Iterable[object], decimal_comma: bool) -> str:
    def shown(cell: object) -> object:
        if not isinstance(cell, float):
            return cell
        return f"{Decimal(repr(cell)).normalize():f}".replace(".", "," if decimal_comma else ".")

    line = io.StringIO()
    csv.writer(line, delimiter=";" if decimal_comma else ",").writerow(map(shown, cells))
    return line.getvalue()
