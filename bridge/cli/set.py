"""`set`: one command, through the same path as over MQTT, with no broker."""

import argparse
import asyncio
import json
import sys
from typing import Any

from bridge.assembly import build_bus
from bridge.cli.choosing import chosen_meter
from bridge.cli.logs import start_logging
from bridge.commands.desk import Desk
from bridge.settings import MeterSettings, Settings, load_settings
from devices.profile import spelled

_BAD_USAGE = ("unknown_key", "bad_value", "not_allowed")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("meter", metavar="METER", help="a meter's id")
    parser.add_argument("key", metavar="KEY", help="what to write: `meter2mqtt models MODEL` lists the keys")
    parser.add_argument("value", metavar="VALUE", help="as over MQTT; put -- before one that starts with -")
    parser.add_argument("--json", action="store_true", help="print the result as it would be published")


def main(args: argparse.Namespace) -> int:
    settings = load_settings(args.config, args.env_file)
    start_logging(settings.log_level, with_time=False)
    payload = args.value.encode(errors="surrogateescape")
    result = asyncio.run(_send(settings, chosen_meter(settings, args.meter), args.key, payload))
    if args.json:
        print(json.dumps(result, indent=2))
    elif result["ok"]:
        print(f"{args.key}: {'done' if result['value'] is None else spelled(result['value'])}")
        if "detail" in result:
            print(f"{result['detail']}.")
    else:
        print(f"meter2mqtt: {result['error']}: {result['detail']}", file=sys.stderr)
    return 0 if result["ok"] else 2 if result["error"] in _BAD_USAGE else 1


async def _send(settings: Settings, meter: MeterSettings, key: str, payload: bytes) -> dict[str, Any]:
    # Its neighbours are there so that their addresses are known. The bus never runs, so none is polled.
    neighbours = next(meters for meters in settings.buses.values() if meter in meters)
    bus = build_bus(settings, neighbours, {})
    desk = Desk([bus], settings.zone)
    result: asyncio.Future[dict[str, Any]] = asyncio.get_running_loop().create_future()
    desk.submit(meter.id, "set", key, payload, "the command line", result.set_result)
    try:
        await bus.run_errands()
    finally:
        await bus.link.close()
    return await result
