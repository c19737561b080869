"""Reads a telegram whose records are known by their position alone. Pure.

A standard VIF gives the scale, a private one leaves it to the profile, and any other is a contradiction.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime
from fractions import Fraction

from bridge.mbus.codec import Cause, Function, MBusError, Record
from bridge.mbus.codec.data import Layout
from bridge.mbus.units import ENERGY, KILO, is_reading, scaled, width
from devices.codecs import decimals
from devices.profile import Field, Value
from devices.telegrams import CLOCK_PARTS
from devices.vocabulary import Nature
from devices.wire_types import Form

_ONE = Fraction(1)
# By a key's unit, the standard's units that can stand for it. Older meters have only Wh and W for all kinds.
_FACTORS: dict[str, Mapping[str, Fraction]] = {
    "kWh": ENERGY,
    "kvarh": {"varh": KILO, "Wh": KILO},
    "kVAh": {"VAh": KILO, "Wh": KILO},
    "var": {"W": _ONE},
    "VA": {"W": _ONE},
    "min": {"s": Fraction(1, 60)},
    "h": {"s": Fraction(1, 3600)},
}
_TIME_UNITS = ("s", "month", "year")
_DIRECTIONS = {"import": "forward_flow", "export": "backward_flow"}


def step_of(field: Field, record: Record) -> Fraction:
    """What 1 on the wire is worth in the key's unit. Raises MBusError if the record is something else."""
    meaning = field.meaning
    fitting = ("manufacturer_specific", f"phase_{meaning.phase}", _DIRECTIONS.get(meaning.direction or ""))
    is_number = record.unscaled is not None or record.value is None
    is_present = record.function not in (Function.MAXIMUM, Function.MINIMUM)
    if is_number and is_present and not record.offset and all(it in fitting for it in record.modifiers):
        if record.unit is None and record.scale in (1, field.scale):
            return field.scale
        if field.key in CLOCK_PARTS and record.unit in _TIME_UNITS:
            return field.scale
        factors = {field.unit or "": _ONE, **_FACTORS.get(field.unit or "", {})}
        if record.unit and record.unit in factors:
            return record.scale * factors[record.unit]
    what = ", ".join(filter(None, (record.quantity, record.unit, *record.modifiers)))
    raise MBusError(
        Cause.WRONG_TELEGRAM,
        f"where {field.key} belongs, it has the DIB {record.dib.hex().upper()} "
        f"and the VIF {record.vib.hex().upper()}: {what}",
    )


def values_of(fields: Sequence[Field], records: Sequence[Record]) -> dict[str, Value]:
    """All of a telegram or, with an MBusError, none of it."""
    if len(records) != len(fields):
        raise MBusError(Cause.WRONG_TELEGRAM, f"its record count is {len(records)}, not {len(fields)}")
    return {
        it.key: _value(it, record, step_of(it, record)) for it, record in zip(fields, records, strict=True)
    }


def clock_of(values: Mapping[str, Value]) -> datetime | None:
    parts = [part for key in CLOCK_PARTS if isinstance(part := values.get(key), int)]
    try:
        year, month, day, hour, minute, second = parts
        year += 2000 if 0 <= year < 100 else 0
        return datetime(year, month, day, hour, minute, second) if 2000 <= year < 2100 else None
    except (ValueError, OverflowError):
        return None


def _value(field: Field, record: Record, step: Fraction) -> Value:
    raw, nature = record.unscaled, field.meaning.nature
    if raw is None or not is_reading(record):
        return None
    if size := width(record, Layout.BINARY):
        # A private VIF says nothing of the sign, so the key does.
        half = 1 << 8 * size - 1
        raw = int(raw) % (2 * half)
        if raw == half - 1 or (raw == half and nature is not Nature.OTHER):
            return None
        raw -= 2 * half if raw > half and nature is not Nature.OTHER else 0
    number = scaled(record, raw, step)
    if field.labels:
        return field.labels.get(int(number)) if number == int(number) else None
    if field.form is Form.TEXT:
        return f"{number:.{decimals(step)}f}"
    if number < 0 and nature in (Nature.COUNTER, Nature.TRIP):
        return None
    return int(number) if nature is Nature.OTHER and number == int(number) else number
