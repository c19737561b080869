"""`meter2mqtt models`: list the models, or one model's keys."""

import argparse
import json
import sys
from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table

from bridge.cli.logs import start_logging
from bridge.errors import UsageError
from bridge.settings import load_catalogue
from devices.catalogue import Catalogue, UnknownModel
from devices.profile import Field, Profile
from devices.textfile import FileError
from devices.vocabulary import GROUP_SECONDS, GROUPS
from devices.wire_types import Form

_PIPE_WIDTH = 1000  # so that a row stays on one line for grep


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", nargs="?", metavar="MODEL", help="list this model's keys")
    parser.add_argument("--json", action="store_true", help="print a JSON list, one item each")


def main(args: argparse.Namespace) -> int:
    start_logging("warning", with_time=False)
    catalogue, is_open_ended = _catalogue(args), False
    columns: Sequence[str]
    if args.model is None:
        items = [describe_model(profile) for profile in catalogue.profiles()]
        columns = (
            "name",
            "manufacturer",
            "model",
            "protocol",
            "address",
            "baud",
            "format",
            "keys",
            "aliases",
        )
    else:
        try:
            chosen = catalogue.find(args.model)
        except (UnknownModel, FileError) as error:
            raise UsageError(str(error)) from None
        items, is_open_ended = describe_keys(chosen), chosen.open_ended
        columns = ("key", "group", "name", "unit", "access", "values")
    if args.json:
        print(json.dumps(items, indent=2))
    else:
        _print_table(columns, items)
    if is_open_ended:
        print(
            "Its other keys follow from the meter's records: `meter2mqtt read` shows them.", file=sys.stderr
        )
    return 0


def _catalogue(args: argparse.Namespace) -> Catalogue:
    """Whoever is mending their settings may need the list for it."""
    try:
        return load_catalogue(args.config, args.env_file)
    except UsageError as error:
        print(f"Only the built-in models are known. {error}", file=sys.stderr)
        return Catalogue()


def describe_model(profile: Profile) -> dict[str, Any]:
    return {
        "name": profile.name,
        "manufacturer": profile.manufacturer,
        "model": profile.model,
        "aliases": list(profile.aliases),
        "protocol": profile.protocol,
        "address": profile.address,
        "baud": profile.baud,
        "format": profile.serial_format,
        "groups": [group for group in GROUP_SECONDS if group in profile.groups],
        "keys": len(_public_fields(profile)),
        "verified": profile.verified,
        "file": profile.file and str(profile.file),
    }


def describe_keys(profile: Profile) -> list[dict[str, Any]]:
    """`access` is the level that writing needs, and None for a key that is read-only."""
    return [
        {
            "key": field.key,
            "group": field.group,
            "name": field.meaning.name,
            "unit": field.unit,
            "access": None if field.access is None else str(field.access),
            "values": _values(field),
            "optional": field.optional,
        }
        for field in _public_fields(profile)
    ]


def _public_fields(profile: Profile) -> list[Field]:
    fields = (field for field in profile.fields.values() if field.published or field.access is not None)
    return sorted(fields, key=lambda field: GROUPS.index(field.group))


def _values(field: Field) -> str | None:
    if field.form is Form.ACTION:
        return "the meter's id" if field.key.startswith("erase_") else "PRESS"
    if field.labels:
        return ", ".join(field.labels.values())
    if field.form is Form.BIT:
        return "true, false"
    if field.key == "clock" and field.access is not None:
        return "now, or an ISO 8601 time"
    if field.form is Form.TIME and field.access is not None:
        years = f" in the years {field.allowed.text}" if field.allowed else ""
        return f"{'never, or ' * bool(field.register and field.register.type.unset)}an ISO 8601 time{years}"
    if field.digits and field.access is not None:
        return f"{field.digits} digits"
    return field.allowed.text if field.allowed else None


def _print_table(columns: Sequence[str], items: list[dict[str, Any]]) -> None:
    # The first column is what people copy, so it is never broken.
    headings = (Column(name.capitalize(), overflow="fold", no_wrap=name == columns[0]) for name in columns)
    table = Table(*headings, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for item in items:
        cells = ("" if item[name] is None else item[name] for name in columns)
        table.add_row(*(", ".join(cell) if isinstance(cell, list) else str(cell) for cell in cells))
    width = None if sys.stdout.isatty() else _PIPE_WIDTH
    console = Console(markup=False, emoji=False, highlight=False, width=width)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))
