"""Data records (EN 13757-3)."""

import math
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from bridge.mbus.codec.cursor import Cursor
from bridge.mbus.codec.data import DataType, Invalid, read_content
from bridge.mbus.codec.dates import Moment
from bridge.mbus.codec.dib import Dib, Function
from bridge.mbus.codec.errors import Cause, MBusError
from bridge.mbus.codec.quantities import Meaning
from bridge.mbus.codec.vib import read_vib

Value = int | float | str | bytes | Moment | None

MANUFACTURER_DATA, MORE_FOLLOWS = 0x0F, 0x1F
_FILLER, _READ_ALL = 0x2F, 0x7F


@dataclass(frozen=True, slots=True)
class Record:
    dib: bytes
    vib: bytes
    data: bytes
    """As on the wire, with a variable field's length byte: `dib + vib + data` is the whole record."""
    data_type: DataType
    function: Function
    storage: int
    tariff: int
    subunit: int
    quantity: str
    """From the standard's tables. The meter's own words are only ever in `text_unit`."""
    text_unit: str | None
    modifiers: tuple[str, ...]
    """How this differs from the plain quantity: "upper_limit", "backward_flow", "phase_l1", …

    A reader must understand every one of them before it takes the value for a measurement.
    """
    manufacturer_vife: bytes
    unit: str | None
    value: Value
    unscaled: int | Decimal | None
    """The number on the wire: `value` is `unscaled × scale + offset`."""
    scale: Fraction
    offset: Fraction
    error: str | None
    """Why `value` is None."""


def parse_records(data: bytes, *, command: bool = False) -> tuple[Record, ...]:
    """The records in `data`, up to any manufacturer data. `command` is for those that a master sent."""
    return read_records(Cursor(data), command=command)


def read_records(cursor: Cursor, *, command: bool = False) -> tuple[Record, ...]:
    """Leaves the cursor at the end, or at the DIF that starts the manufacturer's data."""
    records: list[Record] = []
    while cursor.remaining and cursor.peek(1)[0] not in (MANUFACTURER_DATA, MORE_FOLLOWS):
        start = cursor.position
        dif = cursor.byte("a record's DIF")
        if dif == _FILLER or (command and dif == _READ_ALL):
            continue
        if dif & 0x0F == 0x0F:
            raise MBusError(Cause.BAD_RECORD, f"record {len(records)} has the reserved DIF {dif:02X}")
        dib = Dib.parse(dif, cursor.extensions(dif, "DIFE"))
        raw_dib, start = cursor.since(start), cursor.position
        meaning = read_vib(cursor, command=command)
        records.append(read_value(cursor, dib, meaning, raw_dib, cursor.since(start)))
    return tuple(records)


def read_value(
    cursor: Cursor, dib: Dib, meaning: Meaning, raw_dib: bytes = b"", raw_vib: bytes = b""
) -> Record:
    """Read the data field that completes a record."""
    start = cursor.position
    content = read_content(cursor, dib.data_type, meaning.coding)
    unscaled, error = None, meaning.error
    value: Value = None
    if isinstance(content, Invalid):
        error = error or content.reason
    elif not error:
        if isinstance(content, int | Decimal):
            unscaled, value = content, _scaled(content, meaning)
        else:
            value = content
    return Record(
        dib=raw_dib,
        vib=raw_vib,
        data=cursor.since(start),
        data_type=dib.data_type,
        function=dib.function,
        storage=dib.storage,
        tariff=dib.tariff,
        subunit=dib.subunit,
        quantity=meaning.quantity,
        text_unit=meaning.text_unit,
        modifiers=meaning.modifiers,
        manufacturer_vife=meaning.manufacturer_vife,
        unit=meaning.unit,
        value=value,
        unscaled=unscaled,
        scale=meaning.scale,
        offset=meaning.offset,
        error=error,
    )


def _scaled(number: int | Decimal, meaning: Meaning) -> int | float:
    exact = Fraction(number) * meaning.scale + meaning.offset
    if isinstance(number, int) and meaning.scale.denominator == meaning.offset.denominator == 1:
        return int(exact)
    if exact.denominator % 3:
        return float(exact)
    # From °F or J/h the decimals never end: keep two digits beyond the meter's own last one.
    last_digit = min(0, int(Decimal(number).as_tuple().exponent))
    return float(round(exact, max(0, 2 - last_digit - math.floor(math.log10(meaning.scale)))))
