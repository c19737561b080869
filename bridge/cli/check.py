"""`meter2mqtt check`: validate the settings, opening no port and no connection."""

import argparse
import json
import sys
from collections.abc import Iterator

from bridge.links.ports import Port, PortKind
from bridge.polling.driver import Contact
from bridge.settings import MeterSettings, Settings, load_settings
from bridge.settings.effective import effective_settings
from bridge.settings.schema import SupervisedMqttSettings
from devices.catalogue import Catalogue


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the effective settings, passwords masked")


def main(args: argparse.Namespace) -> int:
    settings = load_settings(args.config, args.env_file)
    if args.json:
        print(json.dumps(effective_settings(settings), indent=2))
        return 0
    from bridge.protocols import expected_load  # brings the protocols' libraries, which --json does not need

    loads = {port: expected_load(meters) for port, meters in settings.buses.items()}
    print("\n".join(_report(settings, loads)), flush=True)
    if settings.profiles_dir:
        Catalogue(settings.profiles_dir).profiles()  # warns of the broken ones that no meter uses
    for warning in _warnings(settings, loads):
        print(f"Warning: {warning}", file=sys.stderr)
    return 0


def _report(settings: Settings, loads: dict[Port, float]) -> Iterator[str]:
    mqtt = settings.mqtt
    yield "The settings are valid."
    broker = f"{mqtt.host}, port {mqtt.port}{' with TLS' * mqtt.tls}"
    if isinstance(mqtt, SupervisedMqttSettings):
        broker = "from the Supervisor"
    yield f"Broker {broker}, topics under {mqtt.base_topic}/"
    for port, meters in settings.buses.items():
        yield ""
        yield f"{port} ({_line(port, meters)}): {_load(loads[port], meters)}"
        for meter in meters:
            where = f"{meter.profile.name} at {Contact(meter.address, meter.line, meter.secondary_address)}"
            yield f"  {meter.id} ({meter.name}): {where}, access {meter.access}"
            groups = (
                f"{name} {f'{time:g} s' if time else 'nonstop'}" for name, time in meter.intervals.items()
            )
            yield f"    {', '.join(groups) or 'no groups'}"


def _line(port: Port, meters: list[MeterSettings]) -> str:
    lines = " or ".join(dict.fromkeys(str(meter.line) for meter in meters))
    return lines if port.kind is PortKind.SERIAL else f"taken as {lines} behind the gateway"


def _load(load: float, meters: list[MeterSettings]) -> str:
    nonstop = [f"{meter.id} {name}" for meter in meters for name, time in meter.intervals.items() if not time]
    rest = f", and the rest of the line for {', '.join(nonstop)}" if nonstop else ""
    return f"expected load {load * 100:.1f} %{rest}"


def _warnings(settings: Settings, loads: dict[Port, float]) -> Iterator[str]:
    for port, load in loads.items():
        if load > 1:
            yield (
                f"{port} is asked for {load * 100:.0f} % of what its line can carry, so all its groups will "
                "be read less often. Lengthen the intervals, choose fewer groups, or raise the baud rate."
            )
    for meter in settings.meters.values():
        if not meter.intervals:
            yield (
                f"{meter.profile.name} has none of the groups chosen for {meter.id}. "
                f"`meter2mqtt models {meter.profile.name}` lists its groups."
            )
        if meter.ct_ratio != 1 and (ratios := meter.profile.ratio_keys(meter.profile.fields)):
            yield (
                f"{meter.id} is scaled by its own {' and '.join(ratios)}, and by the setting on top. "
                "Give the transformers' ratio in only one of the two places."
            )
    if settings.mqtt.password and not settings.mqtt.username:
        yield "MQTT sends a password only with a user name. Set mqtt.username."
