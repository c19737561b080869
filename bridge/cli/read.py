"""`read`: every chosen group once, with no broker."""

import argparse
import asyncio
import json
import sys
from collections.abc import Mapping, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from bridge.assembly import build_bus
from bridge.cli.choosing import chosen_meter
from bridge.cli.logs import start_logging
from bridge.links.opening import LinkDown
from bridge.polling.driver import NoReply
from bridge.polling.meter import Meter
from bridge.polling.silence import no_answer
from bridge.polling.timetable import BASIS, INFO, keys_of
from bridge.settings import MeterSettings, Settings, load_settings
from devices.profile import Value, spelled

_TRIES = 2


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("meter", nargs="?", metavar="METER", help="a meter's id; default: all")
    parser.add_argument("--json", action="store_true", help="print {meter: {key: value}}")
    parser.add_argument("--raw", action="store_true", help="also print the frames in hex, for bug reports")


def main(args: argparse.Namespace) -> int:
    settings = load_settings(args.config, args.env_file)
    start_logging(settings.log_level, with_time=False)
    buses = [[chosen_meter(settings, args.meter)]] if args.meter else list(settings.buses.values())
    frames: list[str] | None = [] if args.raw else None

    async def read_all() -> dict[Meter, dict[str, Value]]:
        results = await asyncio.gather(*(_read_bus(settings, meters, frames) for meters in buses))
        return {meter: values for result in results for meter, values in result.items()}

    results = asyncio.run(read_all())
    if frames:
        print(*frames, "", sep="\n", file=sys.stderr if args.json else sys.stdout)
    if args.json:
        print(json.dumps({meter.id: values for meter, values in results.items()}, indent=2))
    else:
        for meter, values in results.items():
            Console().print(_table(meter, values))
    troubled = any(meter.driver.problem for meter in results)
    return 0 if len(results) == sum(map(len, buses)) and not troubled else 1


async def _read_bus(
    settings: Settings, meters: Sequence[MeterSettings], frames: list[str] | None
) -> dict[Meter, dict[str, Value]]:
    bus, results, lines = build_bus(settings, meters, {}), {}, [f"# {meters[0].port}"]

    def trace(direction: str, data: bytes) -> None:
        if direction == "<" and lines[-1].startswith("<"):
            lines[-1] += f" {data.hex(' ').upper()}"  # the rest of a frame that came in pieces
        else:
            lines.append(f"{direction} {data.hex(' ').upper()}")

    bus.link.trace = trace
    try:
        for meter in bus.meters:
            try:
                results[meter] = await _read_meter(meter)
                problem = meter.driver.problem
            except NoReply as silence:
                problem = no_answer(meter.settings, meter.driver, silence)
            except LinkDown as down:
                problem = str(down)
            if problem:
                print(f"Meter {meter.id}: {problem}", file=sys.stderr)
    finally:
        await bus.link.close()
        if frames is not None:
            frames += lines
    return results


async def _read_meter(meter: Meter) -> dict[str, Value]:
    for tries_left in reversed(range(_TRIES)):
        try:
            await meter.driver.probe()
            break
        except NoReply:
            if not tries_left:
                raise
    profile = meter.driver.profile
    groups = [group for group in (INFO, *meter.settings.intervals) if group in profile.groups]
    values = await meter.readings.fetch(*keys_of(profile, (BASIS,)))
    values |= await meter.readings.fetch(*keys_of(profile, tuple(groups)))
    keys = (key for group in groups for key in profile.groups[group])
    unproven = meter.unproven
    return {key: values.get(key) for key in keys if key not in unproven}


def _table(meter: Meter, values: Mapping[str, Value]) -> Table:
    profile = meter.driver.profile
    title = Text(f"{meter.id}: {profile.manufacturer} {profile.model}", style="bold")
    table = Table("Group", title=title, title_justify="left", box=None)
    table.add_column("Key", overflow="fold")
    table.add_column("Value", justify="right", overflow="fold")
    table.add_column("Unit")
    currency, group = str(meter.readings.interpreter.facts.get("currency", "currency")), None
    for key, value in values.items():
        field = profile.fields[key]
        unit = (field.unit or "").replace("currency", currency)
        cells = (
            "" if field.group == group else field.group,
            key,
            "null" if value is None else spelled(value),
            unit,
        )
        table.add_row(*map(Text, cells))
        group = field.group
    return table
