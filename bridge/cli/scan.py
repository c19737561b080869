"""`scan`: find the meters on a port and print their settings, or list the ports."""

import argparse
import asyncio
import json
import math
import signal
import sys
from contextlib import suppress

from rich.console import Console
from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as Bar
from rich.table import Column

from bridge.errors import UsageError, UserError
from bridge.links.link import Link
from bridge.links.opening import LinkDown
from bridge.links.ports import parse_port
from bridge.scan import Find, Scan, as_document, as_yaml, list_ports, parse_options
from bridge.settings import load_catalogue

_LONG = 60  # seconds: time enough to check the wires meanwhile


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "port",
        nargs="?",
        metavar="PORT",
        help="a device, socket://host:port or modbus-tcp://host; with none, the serial ports are listed",
    )
    parser.add_argument("--protocol", metavar="modbus|mbus", help="try only this one")
    parser.add_argument("--addresses", metavar="1-20,100", help="try only these")
    parser.add_argument("--baud", metavar="9600", help="try only this rate")
    parser.add_argument("--format", metavar="8E1", help="try only these data bits, parity and stop bits")
    parser.add_argument("--json", action="store_true", help="print the settings as one JSON document")


def main(args: argparse.Namespace) -> int:
    options = parse_options(args.protocol, args.addresses, args.baud, args.format)
    # The settings alone go to standard output, so that they can be sent to a file.
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    if args.port is None:
        return _show_ports(console, args.json)
    try:
        link = Link(parse_port(args.port))
    except ValueError as error:
        raise UsageError(f"{error}.") from None
    scan = Scan(link, options, profiles=load_catalogue(args.config, args.env_file).profiles())
    failure = None
    try:
        asyncio.run(_follow(scan, link, console))
    except (KeyboardInterrupt, asyncio.CancelledError):
        console.print("Stopped before the end.")
    except LinkDown as down:
        failure = UserError(str(down))
        if not scan.finds:
            raise failure from None
    finds = scan.finds
    console.print(f"\nFound {len(finds) or 'no'} meter{'s' * (len(finds) > 1)}.", style="bold")
    for remark in scan.remarks():
        console.print(remark)
    if args.json:
        print(json.dumps(as_document(link.port, finds), indent=2))
    elif finds:
        if sys.stdout.isatty():
            console.print("Put this in a file, and try `meter2mqtt read --config FILE`:\n")
        print(as_yaml(link.port, finds), end="")
    if failure:
        raise failure
    return 0 if finds else 1


async def _follow(scan: Scan, link: Link, console: Console) -> None:
    task = asyncio.current_task()
    assert task
    with suppress(NotImplementedError):  # on Windows
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    bar = Bar(
        BarColumn(20),
        TextColumn("{task.fields[left]}", table_column=Column(min_width=12, no_wrap=True)),
        TextColumn("{task.description}", markup=False),
        console=console,
        transient=True,
        refresh_per_second=4,
        disable=not console.is_terminal,
    )
    row, has_begun, has_advised = bar.add_task("", total=1, left=""), False, False
    try:
        with bar:
            async for event in scan.run():
                if isinstance(event, Find):
                    console.print(str(event), style="green" if event.model else "yellow", soft_wrap=True)
                    continue
                left = _duration(event.seconds_left)
                if not has_begun:
                    has_begun = True
                    console.print(f"Scanning {link.port}, the likeliest settings first.")
                    console.print("Press Ctrl-C once your meters are listed, to get their settings.")
                if event.is_long_shot and event.seconds_left > _LONG and not (has_advised or scan.finds):
                    has_advised = True
                    console.print(f"No meter has the likely settings. The rest takes about {left}.")
                    console.print(*scan.remarks(), sep="\n")
                bar.update(row, completed=event.fraction, description=event.doing, left=f"up to {left}")
    finally:
        await link.close()


def _duration(seconds: float) -> str:
    return f"{math.ceil(seconds)} s" if seconds < 100 else f"{round(seconds / 60)} min"


def _show_ports(console: Console, as_json: bool) -> int:
    ports = list_ports()
    if as_json:
        print(json.dumps({"ports": [port._asdict() for port in ports]}, indent=2))
        return 0
    for port in ports:
        details = ", ".join(filter(None, (port.device * (port.device != port.name), port.description)))
        print(f"{port.name}  ({details})" if details else port.name)
    if ports:
        console.print("\nTo find the meters on one, run `meter2mqtt scan PORT`.")
    else:
        console.print("There is no serial port here. Plug the adapter in, and give a container its device.")
    console.print("A gateway is scanned as socket://host:port or modbus-tcp://host.")
    return 0
