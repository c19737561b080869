"""`get`: a log or a tariff schedule, through the same path as over MQTT, with no broker."""

import argparse
import asyncio
import io
import json
import sys
from collections.abc import AsyncIterator
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from bridge.cli.choosing import chosen_meter
from bridge.cli.logs import start_logging
from bridge.cli.offline import as_yaml, exit_status, lone_desk, result_of
from bridge.commands.results import CommandError
from bridge.errors import UsageError
from bridge.memory.download import Download
from bridge.memory.spreadsheet import csv_lines
from bridge.settings import MeterSettings, Settings, load_settings
from devices.memory import memory_of
from devices.profile import spelled

Records = AsyncIterator[dict[str, Any]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("meter", metavar="METER", help="a meter's id")
    parser.add_argument("name", metavar="NAME", help="such as event_log, monthly_log, recorder_log or tou_1")
    parser.add_argument("--since", metavar="TIME", help="a log's records from this ISO 8601 date or time on")
    parser.add_argument("--limit", metavar="N", help="only a log's newest N records")
    style = parser.add_mutually_exclusive_group()
    style.add_argument("--json", action="store_true", help="print a list of records, or the schedule")
    style.add_argument("--csv", action="store_true", help="print a log as CSV")
    parser.add_argument(
        "--decimal-comma", action="store_true", help="CSV with 1,5 and semicolons, for much of Europe"
    )


def main(args: argparse.Namespace) -> int:
    settings = load_settings(args.config, args.env_file)
    start_logging(settings.log_level, with_time=False)
    meter = chosen_meter(settings, args.meter)
    memory = memory_of(meter.profile)
    if args.decimal_comma and not args.csv:
        raise UsageError("--decimal-comma goes with --csv.")
    if args.name in memory.documents:
        if args.csv or args.since or args.limit:
            raise UsageError(f"--csv, --since and --limit are for logs, and {args.name} is none.")
        return _print_document(asyncio.run(result_of(settings, meter, "get", args.name, b"{}")), args.json)
    if args.name not in memory.logs:
        names = ", ".join((*memory.logs, *memory.documents)) or "no logs or schedules"
        raise UsageError(f"the meter {meter.id} keeps {names}. `meter2mqtt read` shows its present values.")
    try:
        asyncio.run(_print_log(settings, meter, args))
    except CommandError as failure:
        return exit_status(failure.code, failure.detail)
    return 0


def _print_document(result: dict[str, Any], as_json: bool) -> int:
    if not result["ok"]:
        return exit_status(result["error"], result["detail"])
    print(json.dumps(result["value"], indent=2) if as_json else as_yaml(result["value"]))
    return 0


async def _print_log(settings: Settings, meter: MeterSettings, args: argparse.Namespace) -> None:
    async with lone_desk(settings, meter) as (desk, _):
        download = desk.download(meter.id, args.name, args.since, args.limit)
        records = _with_progress(download, args.name)
        try:
            if args.csv:
                await _print_csv(records, args.decimal_comma)
            else:
                await (_print_json if args.json else _print_table)(records)
        except asyncio.CancelledError:
            print(f"meter2mqtt: {download.broken_off('offline', 'It was interrupted.')}", file=sys.stderr)
            raise
    for note in download.notes + ([] if download.count else ["There are no records"]):
        print(f"{note}.", file=sys.stderr)


async def _with_progress(download: Download, name: str) -> Records:
    console = Console(stderr=True, soft_wrap=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    # On one terminal, the records are printed above the bar. Redirected, they must not go through it.
    with Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not console.is_terminal,
    ) as progress:
        bar = progress.add_task(name, total=None)
        async for record in download.records():
            progress.update(bar, total=download.expected, advance=1)
            yield record


async def _print_csv(records: Records, decimal_comma: bool) -> None:
    on_a_terminal = sys.stdout.isatty()
    if isinstance(sys.stdout, io.TextIOWrapper) and not on_a_terminal:
        sys.stdout.reconfigure(newline="")  # or Windows doubles the carriage returns
    async for line in csv_lines(records, decimal_comma):
        # Above the progress bar, a carriage return would wipe its line.
        sys.stdout.write(line.replace("\r", "") if on_a_terminal else line)


async def _print_json(records: Records) -> None:
    """It is a whole JSON document even if the download breaks off."""
    lead = "["
    try:
        async for record in records:
            print(f"{lead} {json.dumps(record)}")
            lead = ","
    finally:
        print("[]" if lead == "[" else "]")


async def _print_table(records: Records) -> None:
    """Row by row, since a log may take an hour."""
    widths: list[int] = []
    async for record in records:
        cells = ["-" if value is None else spelled(value) for value in record.values()]
        if not widths:
            is_text = (isinstance(value, str) for value in record.values())
            widths = [max(len(key), 29 if text else 10) for key, text in zip(record, is_text, strict=True)]
            print("  ".join(map(str.ljust, record, widths)).rstrip())
        print("  ".join(map(str.ljust, cells, widths)).rstrip())
