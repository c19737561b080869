"""Puts meters on their buses, fills in their defaults, and checks what no single setting shows."""

import os
import re
from collections.abc import Mapping
from typing import Any

from bridge.links.ports import Port, PortKind
from bridge.settings.given import Given
from bridge.settings.schema import MeterEntry, MeterSettings
from devices.vocabulary import GROUP_SECONDS, Access

DEFAULT_GROUPS = ("live", "status", "energy")
_SELECTED = 253  # where an M-Bus meter answers once its secondary address has selected it
_PROTOCOLS = {"modbus": "Modbus", "mbus": "M-Bus"}
_LINE_DEFAULTS = {"baud": "baud", "format": "serial_format"}  # a setting, and the profile's name for it

Bus = dict[str, MeterEntry]


def resolve_meters(entries: Mapping[str, MeterEntry], given: Given) -> dict[str, MeterSettings]:
    buses: dict[tuple[str, int], Bus] = {}
    for name, entry in entries.items():
        _check_meter(name, entry, given)
        buses.setdefault(_endpoint(entry.port), {})[name] = entry
    meters = {}
    for (target, _), bus in buses.items():
        # Of two names for one device, a link outlasts the number that it points to.
        ports = [entry.port for entry in bus.values()]
        port = next((port for port in ports if port.target != target), ports[0])
        is_one_kind = _check_one_protocol(bus, given)
        if is_one_kind:
            _check_addresses(bus, given)
        if is_one_kind and port.kind is PortKind.SERIAL:
            for setting in _LINE_DEFAULTS:
                _check_one_line(bus, setting, given)
        shared = {setting: next(iter(_stated(bus, setting).values()), None) for setting in _LINE_DEFAULTS}
        for name, entry in bus.items():
            resolved: dict[str, Any] = {
                "id": name,
                "name": entry.name or name.replace("_", " ").strip().capitalize() or name,
                "port": port,
                "address": _address(entry),
                "secondary_address": entry.secondary_address and entry.secondary_address.upper(),
                "baud": entry.baud or shared["baud"] or entry.model.baud,
                "format": entry.format or shared["format"] or entry.model.serial_format,
                "gap": entry.model.gap or None if entry.gap is None else entry.gap,
                "intervals": _intervals(entry),
            }
            meters[name] = MeterSettings.model_construct(set(), **vars(entry) | resolved)
    return {name: meters[name] for name in entries}


def _endpoint(port: Port) -> tuple[str, int]:
    is_path = port.kind is PortKind.SERIAL and port.target.startswith(("/", "."))
    return os.path.realpath(port.target) if is_path else port.target, port.number


def _address(entry: MeterEntry) -> int:
    usual = _SELECTED if entry.secondary_address and entry.model.protocol == "mbus" else entry.model.address
    return usual if entry.address is None else entry.address


def _stated(bus: Bus, setting: str) -> dict[str, Any]:
    return {name: value for name, entry in bus.items() if (value := getattr(entry, setting))}


def _intervals(entry: MeterEntry) -> dict[str, float]:
    usual = GROUP_SECONDS | {"live": entry.interval}
    default = (*DEFAULT_GROUPS, "settings") if entry.access >= Access.CONFIGURE else DEFAULT_GROUPS
    chosen = {}
    for item, seconds in entry.groups:
        for group in default if item == "default" else usual if item == "all" else (item,):
            chosen[group] = float(usual[group] if seconds is None else seconds)
    present = usual if entry.model.open_ended else entry.model.groups
    return {group: chosen[group] for group in usual if group in chosen and group in present}


def _check_meter(name: str, entry: MeterEntry, given: Given) -> None:
    def report(setting: str, problem: str) -> None:
        given.report(("meters", name, setting), problem)

    model, address = entry.model, _address(entry)
    is_modbus_tcp = entry.port.kind is PortKind.MODBUS_TCP
    if model.protocol == "mbus":
        if is_modbus_tcp:
            report(
                "port", f"{model.name} speaks M-Bus, which modbus-tcp:// cannot carry. Use socket://host:port"
            )
        if not entry.secondary_address:
            if address > 250:
                report("address", "must be from 0 to 250 on M-Bus. Or give secondary_address instead")
        elif not re.fullmatch("[0-9A-Fa-f]{8}", entry.secondary_address):
            report("secondary_address", "must be the meter's id: 8 digits, with any leading zeros")
        elif address != _SELECTED:
            report("secondary_address", "is used instead of address. Remove one of the two")
    elif entry.secondary_address:
        report("secondary_address", f"is for M-Bus, and {model.name} speaks Modbus. Give address instead")
    elif address == 0:
        report("address", "0 is Modbus's broadcast, which no meter answers. Give the meter's own, from 1 up")
    elif address > 247 and not is_modbus_tcp and not _takes_address(entry, address):
        report("address", "must be from 1 to 247 on Modbus")
    if entry.reversed and not model.knows_direction:
        report("reversed", f"{model.name} counts the same whichever way it is wired. Remove this setting")
    if entry.clock_sync:
        clock = model.fields.get("clock")
        if not clock or clock.access is None:
            report("clock_sync", f"{model.name} has no clock that can be set. Remove this setting")
        elif entry.access < clock.access and ("meters", name, "access") not in given.mistakes.spoilt:
            report(
                "clock_sync",
                f"writes to the meter, so it needs access: {clock.access}. Set that, or remove this",
            )


def _takes_address(entry: MeterEntry, address: int) -> bool:
    """Some models can be set to the addresses that Modbus reserves."""
    field = entry.model.fields.get("bus_address")
    ranges = field.allowed.ranges if field and field.allowed else ()
    return address == entry.model.address or any(low <= address <= high for low, high in ranges)


def _check_one_protocol(bus: Bus, given: Given) -> bool:
    (first_name, first), *others = bus.items()
    for name, entry in others:
        if entry.model.protocol != first.model.protocol:
            mine, theirs = _PROTOCOLS[entry.model.protocol], _PROTOCOLS[first.model.protocol]
            problem = (
                f"{name} speaks {mine}, but {first_name} on the same port speaks {theirs}. Each needs its own"
            )
        elif entry.port.kind is not first.port.kind:
            problem = f"{first_name} reaches the same gateway as {first.port}. Use one form for both"
        else:
            continue
        given.report(("meters", name, "port"), problem)
        return False
    return True


def _check_addresses(bus: Bus, given: Given) -> None:
    owners: dict[int, str] = {}
    ids: dict[str, str] = {}
    for name, entry in bus.items():
        if entry.secondary_address:
            if (owner := ids.setdefault(entry.secondary_address.upper(), name)) != name:
                given.report(
                    ("meters", name, "secondary_address"),
                    f"this id on {entry.port} is taken by {owner} "
                    f"({given.place(('meters', owner, 'secondary_address'))}). Give each its own",
                )
            continue
        key, address = ("meters", name, "address"), _address(entry)
        if key not in given.mistakes.spoilt and (owner := owners.setdefault(address, name)) != name:
            factory = " (the factory's)" if entry.address is None else ""
            given.report(
                key,
                f"address {address}{factory} on {entry.port} is taken by {owner} "
                f"({given.place(('meters', owner, 'address'))}). Give each its own, at its panel too",
            )


def _check_one_line(bus: Bus, setting: str, given: Given) -> None:
    if any(("meters", name, setting) in given.mistakes.spoilt for name in bus):
        return
    stated = _stated(bus, setting)
    factory = {name: getattr(entry.model, _LINE_DEFAULTS[setting]) for name, entry in bus.items()}
    (first, expected), *others = (stated or factory).items()
    for name, value in others:
        if value == expected:
            continue
        if stated:
            problem = (
                f"{value} clashes with {expected} for {first} ({given.place(('meters', first, setting))}). "
                f"Meters on {bus[name].port} share one {setting}: give the same, or give it once"
            )
        else:
            problem = (
                f"{name} leaves the factory with {setting} {value} and {first} with {expected}, but they "
                f"share {bus[name].port}. Set them alike at their panels, and give that {setting} for one"
            )
        given.report(("meters", name, setting), problem)
        return
