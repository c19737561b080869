"""From the standard's base units to the published ones."""

import math
from decimal import Decimal
from fractions import Fraction

from bridge.mbus.codec import DataType, Function, Record
from bridge.mbus.codec.data import FIXED_FIELDS, Layout

KILO = Fraction(1, 1000)
ENERGY = {"Wh": KILO, "J": Fraction(1, 3_600_000)}


def is_reading(record: Record) -> bool:
    return record.value is not None and record.function is not Function.DURING_ERROR


def width(record: Record, layout: Layout) -> int:
    """The bytes of a fixed field of this layout, and otherwise 0."""
    return len(record.data) if FIXED_FIELDS.get(record.data_type, (None,))[0] is layout else 0


def scaled(
    record: Record, unscaled: int | Decimal, step: Fraction, offset: Fraction | int = 0
) -> int | float:
    """With the meter's resolution, and no float noise."""
    exact = Fraction(unscaled) * step + offset
    if record.data_type is not DataType.REAL32 and step.denominator == offset.denominator == 1:
        return int(exact)
    if exact.denominator % 3:
        return float(exact)
    # From joules or seconds the decimals never end: keep enough that a counter's steps stay alike.
    last_digit = min(0, int(Decimal(unscaled).as_tuple().exponent))
    return float(round(exact, max(0, 3 - last_digit - math.floor(math.log10(step)))))
