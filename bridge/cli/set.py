"""`set`: one command, through the same path as over MQTT, with no broker."""

import argparse
import asyncio
import json
from pathlib import Path

from bridge.cli.choosing import chosen_meter
from bridge.cli.logs import start_logging
from bridge.cli.offline import as_yaml, exit_status, result_of
from bridge.errors import UsageError
from bridge.settings import load_settings
from devices.memory import memory_of
from devices.profile import spelled
from devices.textfile import FileError, read_document


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("meter", metavar="METER", help="a meter's id")
    parser.add_argument("key", metavar="KEY", help="what to write: `meter2mqtt models MODEL` lists the keys")
    parser.add_argument(
        "value",
        metavar="VALUE",
        help="as over MQTT, or @FILE for a schedule in YAML or JSON; put -- before one that starts with -",
    )
    parser.add_argument("--json", action="store_true", help="print the result as it would be published")


def main(args: argparse.Namespace) -> int:
    settings = load_settings(args.config, args.env_file)
    start_logging(settings.log_level, with_time=False)
    meter = chosen_meter(settings, args.meter)
    is_document = args.key in memory_of(meter.profile).documents
    payload = (_document(args.value) if is_document else args.value).encode(errors="surrogateescape")
    result = asyncio.run(result_of(settings, meter, "set", args.key, payload))
    if args.json:
        print(json.dumps(result, indent=2))
    elif result["ok"] and is_document:
        print(f"# {args.key}, as read back\n{as_yaml(result['value'])}")
    elif result["ok"]:
        print(f"{args.key}: {'done' if result['value'] is None else spelled(result['value'])}")
        if "detail" in result:
            print(f"{result['detail']}.")
    return 0 if result["ok"] else exit_status(result["error"], None if args.json else result["detail"])


def _document(value: str) -> str:
    if value.lstrip().startswith("{"):
        return value
    if not value.startswith("@"):
        raise UsageError("give a schedule as JSON, or its file with an @ in front, as in @schedule.yaml.")
    try:
        return json.dumps({"value": read_document(Path(value[1:]).expanduser()).data})
    except (FileError, RuntimeError) as error:
        raise UsageError(str(error)) from None
