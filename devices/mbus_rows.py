"""Turns a profile's `mbus` section into fields and a layout. ValueError says what is wrong."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TypeVar

from devices import patterns, schema
from devices.profile import Field
from devices.rows import build_field, given_traits
from devices.telegrams import CLOCK_PARTS, Command, Layout, Telegram
from devices.wire_types import Form, WireType, wire_type

_T = TypeVar("_T")

_ID_DIGITS = 8
_TEXT, _TIME = WireType("text", "8s", Form.TEXT), WireType("time", "6s", Form.TIME)
_SOURCE_TYPES = {"id": _TEXT, "status": _TEXT, "clock": _TIME}


def expand_key(pattern: str, row: schema.MBusKey) -> Iterator[Field]:
    traits = given_traits(row)
    if bool(row.access) != bool(row.write):
        raise ValueError("access and write go together")
    if row.action:
        traits["press"] = 0
    wire = _SOURCE_TYPES.get(row.source or "") or wire_type("s32" if row.bytes == 4 else "u16")
    for key, _ in patterns.expand(pattern):
        field = build_field(key, wire, traits)
        yield replace(field, digits=_ID_DIGITS) if row.source == "id" else field


def build_layout(section: schema.MBus, fields: Mapping[str, Field], base: Layout | None) -> Layout:
    base = base or Layout(None, (), {}, {}, {})
    rows = {key: row for pattern, row in section.keys.items() for key, _ in patterns.expand(pattern)}
    manufacturer = section.manufacturer or base.manufacturer

    def inherited(table: Mapping[str, _T]) -> dict[str, _T]:
        return {key: value for key, value in table.items() if key in fields and key not in rows}

    sizes = inherited(base.sizes)
    sizes |= {key: row.bytes for key, row in rows.items() if not (row.source or row.action)}
    numbered = {it.number: it for it in base.telegrams} | {
        number: Telegram(number, tuple(patterns.expand_all(spec.records)), spec.optional)
        for number, spec in section.telegrams.items()
    }
    telegrams = tuple(numbered.values())
    recorded = {key for telegram in telegrams for key in telegram.keys}
    if stray := sorted(recorded ^ sizes.keys()):
        raise ValueError(f"{stray[0]} must be both under keys and in a telegram")
    if len({len(telegram.keys) for telegram in telegrams}) < len(telegrams):
        raise ValueError("two telegrams have the same number of records, so they cannot be told apart")
    if telegrams and (not manufacturer or all(telegram.optional for telegram in telegrams)):
        raise ValueError("telegrams need a manufacturer, and one of them must not be optional")
    sources = inherited(base.sources) | {key: row.source for key, row in rows.items() if row.source}
    if "clock" in sources.values() and not any(set(CLOCK_PARTS) <= set(it.keys) for it in telegrams):
        raise ValueError(f"a clock needs one telegram with {', '.join(CLOCK_PARTS)}")
    commands = inherited(base.commands)
    commands |= {key: _command(fields[key], row.write, recorded) for key, row in rows.items() if row.write}
    return Layout(manufacturer, telegrams, sizes, sources, commands)


def _command(field: Field, spec: schema.MBusWrite, recorded: set[str]) -> Command:
    if not recorded or {spec.dib_of, spec.vib_of} - {None, *recorded}:
        raise ValueError(f"{field.key} is written, so the keys that it depends on must be in a telegram")
    if spec.ci == "label" and not field.labels:
        raise ValueError(f"{field.key} takes its CI field from a label, and has no labels")
    if spec.ci != "label" and field.form is not Form.ACTION and not spec.dib:
        raise ValueError(f"{field.key} is written with a value, so it needs a dib")
    ci = None if spec.ci == "label" else spec.ci
    return Command(ci, spec.dib, spec.vib + spec.data, spec.dib_of, spec.vib_of)
