"""Gathers a profile's fields, its own and those that it inherits, and checks them against each other."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from devices import patterns, schema
from devices.mbus_rows import expand_key
from devices.mistakes import at
from devices.profile import Field
from devices.rows import expand_row
from devices.textfile import Document, Place
from devices.vocabulary import meaning_of
from devices.wire_types import Form

_MOST_ACTIONS = 200

Owners = dict[tuple[int, int, bool], Field]  # by function, address, and whether it is read alone


def gather(document: Document, spec: schema.ProfileFile, inherited: Mapping[str, Field]) -> dict[str, Field]:
    with at(document, "remove"):
        removed = {"clock_drift", *patterns.select(spec.remove, inherited)}
    own, places = _own_fields(document, spec)
    fields = {key: field for key, field in inherited.items() if key not in removed} | own
    readable = [key for key, field in fields.items() if field.group not in ("command", "secret", "settings")]
    owners: Owners = {}
    # The inherited first, so that a clash is reported at the row that the user wrote.
    for key in sorted(fields, key=own.__contains__):
        field = fields[key]
        with at(document, *places.get(key, ("remove",))):
            _check_ratios(field, fields)
            if field.form is not Form.ACTION:
                _claim(field, owners, own)
            elif key in own:
                fields[key] = replace(field, clears=patterns.select(field.clears, readable))
            else:
                fields[key] = replace(field, clears=tuple(it for it in field.clears if it in fields))
    if clock := fields.get("clock"):
        fields["clock_drift"] = Field("clock_drift", clock.group, meaning_of("clock_drift"), Form.NUMBER)
    return fields


def _own_fields(document: Document, spec: schema.ProfileFile) -> tuple[dict[str, Field], dict[str, Place]]:
    fields: dict[str, Field] = {}
    places: dict[str, Place] = {}
    actions = 0
    for place, row in _rows(spec):
        with at(document, *place):
            for field in row:
                if field.key in fields:
                    first = document.lines.get(places[field.key], "above")
                    raise ValueError(f"{field.key} is defined twice, first on line {first}. Remove one")
                actions += field.form is Form.ACTION
                if len(fields) >= patterns.MAX_KEYS or actions > _MOST_ACTIONS:
                    raise ValueError(
                        f"a profile may have at most {patterns.MAX_KEYS} keys and {_MOST_ACTIONS} actions"
                    )
                fields[field.key], places[field.key] = field, place
    return fields, places


def _rows(spec: schema.ProfileFile) -> Iterator[tuple[Place, Iterator[Field]]]:
    """Each row's place in the file, and its fields. A row's mistakes show when those are taken."""
    for index, block in enumerate(spec.blocks):
        for pattern, row in block.rows.items():
            yield ("blocks", index, "rows", pattern), expand_row(block, pattern, row)
    for pattern, key in spec.mbus.keys.items() if spec.mbus else ():
        yield ("mbus", "keys", pattern), expand_key(pattern, key)


def _claim(field: Field, owners: Owners, own: Mapping[str, Field]) -> None:
    """Only different bits may share a register."""
    for register in filter(None, (field.register, field.register and field.register.fallback)):
        for address in register.reach:
            owner = owners.setdefault((register.function, address, register.alone), field)
            if owner is not field and not (owner.form is field.form is Form.BIT):
                fix = "Check addresses and types" if owner.key in own else f"Add `remove: {owner.key}`"
                raise ValueError(f"{field.key} overlaps {owner.key} at 0x{address:04X}. {fix}")


def _check_ratios(field: Field, fields: Mapping[str, Field]) -> None:
    for key in (*field.multiply_by, *field.divide_by):
        ratio = fields.get(key)
        if not ratio or ratio.form is not Form.NUMBER or ratio.group == "secret":
            raise ValueError(f"{field.key} is scaled by {key}, so that needs a row, with a number")
        if ratio.multiply_by or ratio.divide_by:
            raise ValueError(f"{key} is a ratio, so it cannot have one. Move it to a block of its own")
