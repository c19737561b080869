"""`meter2mqtt simulate`: serve simulated meters until interrupted."""

import argparse
import asyncio
import ipaddress
import json
import os
import re
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

import tzlocal

from bridge.cli.signals import stop_on_signals
from bridge.errors import UsageError, UserError
from bridge.links.ports import Line, Port, PortKind, parse_port
from bridge.settings import load_catalogue
from bridge.simulator.dialects import DIALECTS
from bridge.simulator.meter import SimulatedMeter
from bridge.simulator.server import HAS_PTY, LOOPBACK, serve
from devices.catalogue import Catalogue, UnknownModel
from devices.profile import Profile
from devices.textfile import FileError

_LAST_ADDRESS = 247


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("meters", nargs="+", metavar="MODEL[@ADDRESS]", help="see `meter2mqtt models`")
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--port",
        help="socket://127.0.0.1:N or modbus-tcp://127.0.0.1:N, where 0 picks a free one "
        "(default: a pseudo-terminal)",
    )
    where.add_argument("--link", type=Path, metavar="PATH", help="a symlink to keep to the pseudo-terminal")
    parser.add_argument("--timezone", metavar="ZONE", help="of the meters' clocks (default: the host's)")
    parser.add_argument(
        "--dialect", choices=DIALECTS, default="subunit", help="of the M-Bus meters (default: %(default)s)"
    )
    parser.add_argument("--json", action="store_true", help="print the settings as one JSON document")


def main(args: argparse.Namespace) -> int:
    if args.link and not HAS_PTY:
        raise UsageError("this system has no pseudo-terminals, so --link cannot work. Use --port.")
    default = Port(PortKind.SERIAL if HAS_PTY else PortKind.SOCKET, LOOPBACK)
    wanted = _loopback_port(args.port) if args.port is not None else default
    catalogue = load_catalogue(args.config, args.env_file)
    asked = [_parse_meter(text, catalogue) for text in args.meters]
    _check_protocols({profile.protocol for profile, _ in asked}, wanted)
    placed = _place(asked)
    line = _common_line([profile for profile, _ in placed])
    zone = _zone(args.timezone)
    meters = [SimulatedMeter(profile, time.time(), at, zone=zone, line=line) for profile, at in placed]
    asyncio.run(_simulate(meters, wanted, line, args))
    return 0


async def _simulate(
    meters: list[SimulatedMeter], wanted: Port, line: Line | None, args: argparse.Namespace
) -> None:
    async with AsyncExitStack() as stack:
        stop = stack.enter_context(stop_on_signals())
        try:
            port = await stack.enter_async_context(
                serve(meters, wanted.kind, wanted.number, host=wanted.target, dialect=DIALECTS[args.dialect])
            )
        except OSError as error:
            place = "a pseudo-terminal" if wanted.kind is PortKind.SERIAL else wanted
            reason = os.strerror(error.errno) if error.errno else error
            raise UserError(
                f"cannot serve on {place}: {reason}. --port socket://{LOOPBACK}:0 picks a free port."
            ) from None
        if args.link:
            port = stack.enter_context(_linked(args.link.absolute(), port))
        settings = _settings(meters, port, line)
        _say(f"Serving {len(meters)} simulated meter{'s' * (len(meters) > 1)} on {port}. Ctrl-C stops.")
        folder = next((str(it.profile.file.parent) for it in meters if it.profile.file), None)
        if args.json:
            print(json.dumps(({"profiles_dir": folder} if folder else {}) | {"meters": settings}), flush=True)
        else:
            if sys.stdout.isatty():
                _say("Put this in a file, and try `meter2mqtt read --config FILE`:\n")
            print(_as_yaml(settings, folder), flush=True)
        await stop.wait()


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _parse_meter(text: str, catalogue: Catalogue) -> tuple[Profile, int | None]:
    model, at, address = text.partition("@")
    try:
        profile = catalogue.find(model)
    except (UnknownModel, FileError) as error:
        raise UsageError(str(error)) from None
    if profile.open_ended:
        raise UsageError(
            f"{profile.name} stands for any meter, so there is nothing to simulate. Simulate another M-Bus "
            f"model, and read it with `model: {profile.name}`."
        )
    if not at:
        return profile, None
    field = profile.fields.get("bus_address")
    first = min(profile.address, 1)
    last = int(field.allowed.ranges[-1][1]) if field and field.allowed else _LAST_ADDRESS
    if re.fullmatch(r"[0-9]{1,3}|0x[0-9a-f]{1,2}", address.lower()):
        number = int(address, 16 if "x" in address.lower() else 10)
        if first <= number <= last:
            return profile, number
    raise UsageError(f"{text}: the address must be a number from {first} to {last}, as in {profile.name}@2.")


def _check_protocols(protocols: set[str], port: Port) -> None:
    if len(protocols) > 1:
        raise UsageError("Modbus and M-Bus meters cannot share a port. Start a simulator for each.")
    if "mbus" in protocols and port.kind is PortKind.MODBUS_TCP:
        raise UsageError(f"modbus-tcp:// cannot carry M-Bus. Give --port socket://{LOOPBACK}:N.")


def _place(asked: list[tuple[Profile, int | None]]) -> list[tuple[Profile, int]]:
    """A meter with no address gets its factory one or, if that is taken, the next that is free."""
    taken = Counter(address for _, address in asked if address is not None)
    for twice, count in taken.items():
        if count > 1:
            raise UsageError(f"{count} meters have the address {twice}. Give each its own.")
    placed = []
    for profile, address in asked:
        if address is None:
            order = (profile.address, *range(profile.address, _LAST_ADDRESS + 1), *range(1, profile.address))
            address = next((number for number in order if number not in taken), None)
            if address is None:
                raise UsageError(f"one port has room for {_LAST_ADDRESS} meters. Start a second simulator.")
            if address != profile.address:
                _say(f"Address {profile.address} is taken, so {profile.name} has address {address}.")
            taken[address] = 1
        placed.append((profile, address))
    return placed


def _common_line(profiles: list[Profile]) -> Line | None:
    """None if the models agree already."""
    if len({(profile.baud, profile.serial_format) for profile in profiles}) == 1:
        return None
    formats = {profile.serial_format for profile in profiles}
    return Line(min(profile.baud for profile in profiles), formats.pop() if len(formats) == 1 else "8N1")


def _loopback_port(text: str) -> Port:
    forms = f"Give socket://{LOOPBACK}:N or modbus-tcp://{LOOPBACK}:N"
    any_free = re.fullmatch(r"(.*):0/?", text.strip())
    try:
        port = parse_port(f"{any_free[1]}:1" if any_free else text)
    except ValueError:
        raise UsageError(f"--port is not understood. {forms}, with N from 0 (any) to 65535.") from None
    if port.kind is PortKind.SERIAL:
        raise UsageError(f"--port takes no device. {forms}, or --link PATH for a pseudo-terminal.")
    host = LOOPBACK if port.target == "localhost" else port.target
    try:
        is_loopback = ipaddress.ip_address(host).is_loopback
    except ValueError:
        is_loopback = False
    if not is_loopback:
        raise UsageError(f"the simulator serves on loopback only, not on {host}. {forms}.")
    return replace(port, target=host, number=0 if any_free else port.number)


def _zone(name: str | None) -> ZoneInfo:
    try:
        return ZoneInfo(name) if name else tzlocal.get_localzone()
    except (KeyError, ValueError, OSError):
        problem = f"there is no time zone {name!r}" if name else "the host's time zone is not known"
        raise UsageError(f"{problem}. Give one such as --timezone Europe/Madrid.") from None


@contextmanager
def _linked(link: Path, port: Port) -> Iterator[Port]:
    try:
        # Only what a killed simulator leaves is replaced: its terminal is gone, or has become ours.
        if link.is_symlink():
            old = str(link.readlink())
            if old == port.target or (not link.exists() and old.startswith(port.target.rstrip("0123456789"))):
                link.unlink()
        link.symlink_to(port.target)
    except OSError as error:
        raise UsageError(f"cannot make the link {link}: {error.strerror}. Give another path.") from None
    try:
        yield Port(PortKind.SERIAL, str(link))
    finally:
        if link.is_symlink() and str(link.readlink()) == port.target:
            link.unlink()


def _settings(meters: list[SimulatedMeter], port: Port, line: Line | None) -> dict[str, dict[str, object]]:
    models = Counter(meter.profile.name for meter in meters)
    shared = {"baud": line.baud, "format": line.format} if line else {}
    settings: dict[str, dict[str, object]] = {}
    for meter in meters:
        model = meter.profile.name
        name = re.sub(r"[^a-z0-9]+", "_", model.lower())[:60]
        if models[model] > 1 or name in settings or name == "bridge":
            name += f"_{meter.address}"
        settings[name] = {"model": model, "port": str(port), "address": meter.address, **shared}
    return settings


def _as_yaml(settings: dict[str, dict[str, object]], profiles_dir: str | None) -> str:
    def shown(value: object) -> object:
        return value if re.fullmatch(r"[\w/:.-]+", str(value)) else json.dumps(value, ensure_ascii=False)

    lines = [f"profiles_dir: {shown(profiles_dir)}", "meters:"] if profiles_dir else ["meters:"]
    for name, meter in settings.items():
        lines.append(f"  {name}:")
        lines += (f"    {key}: {shown(value)}" for key, value in meter.items())
    return "\n".join(lines)
