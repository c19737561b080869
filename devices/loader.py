"""Loads one profile file, and reports its mistakes by line."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from pydantic import ValidationError

from devices import patterns, schema
from devices.mbus_rows import build_layout, expand_key
from devices.profile import Absence, Expectation, Field, Profile, Refresh, Rule
from devices.rows import expand_row
from devices.textfile import Document, FileError, read_document
from devices.vocabulary import meaning_of
from devices.wire_types import Form

_NOT_THIS_MODEL = "Check that the model is right, and compare the values with the meter's display."


def load_profile(path: Path) -> Profile:
    document = read_document(path)
    try:
        spec = schema.ProfileFile.model_validate(document.data)
    except ValidationError as failure:
        error = failure.errors()[0]
        name = ".".join(map(str, error["loc"][-1:]))
        raise FileError(f"{document.where(error['loc'])}: {name}: {error['msg']}.") from None
    if bool(spec.mbus) == bool(spec.blocks) or (spec.mbus and "modbus" in spec.model_fields_set):
        raise FileError(f"{document.where(())}: give either blocks of Modbus registers, or an mbus section.")
    fields, bus = _fields(document, spec), spec.mbus or spec.modbus
    with _at(document, "mbus"):
        layout = build_layout(spec.mbus, fields) if spec.mbus else None

    def known(key: str) -> str:
        if key not in fields:
            raise ValueError(f"{key} is no key of this profile")
        return key

    with _at(document, "absent"):
        absences = tuple(
            Absence(known(item.when), frozenset(item.is_), frozenset(patterns.select(item.keys, fields)))
            for item in spec.absent
        )
    with _at(document, "rules"):
        rules = [
            Rule(known(item.key), known(item.needs), item.because, frozenset(item.to), frozenset(item.is_))
            for item in spec.rules
        ]
    with _at(document, "ratios"):
        for ratio in spec.ratios:
            because = f"{ratio.key} may be at most {ratio.at_most} times {ratio.over}"
            rules.append(Rule(known(ratio.key), known(ratio.over), because, times=ratio.at_most))
    with _at(document, "identify"):
        identify = {known(key): frozenset(values) for key, values in spec.identify.items()}
    with _at(document, "expect"):
        expectations = [
            Expectation(known(key), it.hint, between=it.between) for key, it in spec.expect.items()
        ]
        expectations += [
            Expectation(key, _NOT_THIS_MODEL, values) for key, values in identify.items() if values
        ]
    with _at(document, "refresh"):
        refresh = Refresh(known(spec.refresh.key), spec.refresh.seconds) if spec.refresh else None
    return Profile(
        name=path.stem,
        manufacturer=spec.manufacturer,
        model=spec.model,
        protocol="mbus" if layout else "modbus",
        address=bus.address,
        baud=bus.baud,
        serial_format=bus.format,
        fields=fields,
        aliases=tuple(spec.aliases),
        max_read=None if layout else spec.modbus.max_read,
        max_power=spec.max_power,
        no_answer_hint=spec.no_answer_hint,
        identify=identify,
        absences=absences,
        rules=tuple(rules),
        expectations=tuple(expectations),
        refresh=refresh,
        layout=layout,
        open_ended=bool(layout and not layout.telegrams),
    )


@contextmanager
def _at(document: Document, *place: str | int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise FileError(f"{document.where(place)}: {place[-1]}: {error}.") from None


def _rows(spec: schema.ProfileFile) -> Iterator[tuple[tuple[str | int, ...], Iterator[Field]]]:
    """Each row's place in the file, and its fields. A row's mistakes show when those are taken."""
    for index, block in enumerate(spec.blocks):
        for pattern, row in block.rows.items():
            yield ("blocks", index, "rows", pattern), expand_row(block, pattern, row)
    for pattern, key in spec.mbus.keys.items() if spec.mbus else ():
        yield ("mbus", "keys", pattern), expand_key(pattern, key)


def _fields(document: Document, spec: schema.ProfileFile) -> Mapping[str, Field]:
    fields: dict[str, Field] = {}
    owners: dict[tuple[int, int], Field] = {}
    actions = []
    for place, row in _rows(spec):
        with _at(document, *place):
            for field in row:
                if field.key in fields:
                    raise ValueError(f"{field.key} is defined twice")
                if len(fields) >= patterns.MAX_KEYS:
                    raise ValueError(f"a profile may have at most {patterns.MAX_KEYS} keys")
                fields[field.key] = field
                if field.form is Form.ACTION:
                    actions.append((field, place))
                elif field.register:
                    _claim(field, owners)
    readable = [key for key, field in fields.items() if field.group not in ("command", "secret", "settings")]
    for action, place in actions:
        with _at(document, *place):
            fields[action.key] = replace(action, clears=patterns.select(action.clears, readable))
    if clock := fields.get("clock"):
        fields["clock_drift"] = Field("clock_drift", clock.group, meaning_of("clock_drift"), Form.NUMBER)
    return fields


def _claim(field: Field, owners: dict[tuple[int, int], Field]) -> None:
    """Only bits may share a register."""
    register = field.register
    assert register
    for address in range(register.address, register.end):
        owner = owners.setdefault((register.function, address), field)
        if owner is not field and not (owner.form is field.form is Form.BIT):
            raise ValueError(
                f"{field.key} overlaps {owner.key} at 0x{address:04X}. Check addresses and types"
            )
