"""Raw register contents to values, and back."""

import struct
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import Any

from devices.floats import shortest_float32
from devices.profile import Field, Value
from devices.vocabulary import Nature
from devices.wire_types import Form, WireType

Decoder = Callable[[Any], Value]

# Meters mark "no value" with the largest float. Nothing that they measure comes near.
_FLOAT_MARKER = 1e30


@cache
def decoder(field: Field) -> Decoder:
    """A function from what the field's `read_code` unpacks to its value, or None if that is no reading."""
    assert field.register
    wire, markers = field.register.type, field.no_value
    plain = _plain_decoder(field, wire)
    screened: Decoder = (lambda raw: None if raw in markers else plain(raw)) if markers else plain
    if wire.low_first:
        unpack = struct.Struct(f">{wire.code}").unpack
        return lambda data: screened(unpack(wire.ordered(data))[0])
    return screened


def _plain_decoder(field: Field, wire: WireType) -> Decoder:
    if wire.decode:
        return _or_none(wire.decode)
    if field.form is Form.BIT:
        mask = 1 << (wire.bit or 0)
        return lambda raw: bool(raw & mask)
    if field.labels:
        return field.labels.get
    if field.form is Form.TEXT:
        return lambda raw: number_as_text(field, raw)
    rises = field.meaning.nature in (Nature.COUNTER, Nature.TRIP)
    if wire.span is None:
        return _float_decoder(field.scale, rises)
    low, high = wire.span
    if field.meaning.nature is not Nature.OTHER:
        # The ends of a type are "no value" markers. A setting may use them, a reading never does.
        low, high = 0 if rises or low == 0 else low + 1, high - 1
    return _integer_decoder(field.scale, field.offset, low, high)


def decode(field: Field, data: bytes) -> Value:
    assert field.register
    return decoder(field)(struct.unpack(f">{field.register.type.read_code}", data)[0])


def encode(field: Field, value: Value, present: bytes = bytes(2)) -> bytes:
    """The bytes for `value`. A bit keeps the other bits of `present`. ValueError says what would fit."""
    assert field.register
    wire = field.register.type
    if value is None and wire.unset:
        return wire.unset
    if wire.encode:
        return wire.encode(value)
    if wire.bit is not None:
        return (int.from_bytes(present) & ~(1 << wire.bit) | bool(value) << wire.bit).to_bytes(2)
    try:
        return wire.ordered(struct.pack(f">{wire.code}", _raw_number(field, wire, value)))
    except (struct.error, OverflowError):
        raise ValueError(f"a number that fits the meter's {wire.name}") from None


def number_as_text(field: Field, raw: int) -> str:
    """A serial number or version that is a number on the wire."""
    if not field.mask:
        return f"{float(raw * field.scale):.{decimals(field.scale)}f}"
    first, *rest = field.mask.split(".")
    digits = str(raw).zfill(len(first) + sum(map(len, rest)))
    parts: list[str] = []
    for part in reversed(rest):
        digits, last = digits[: -len(part)], digits[-len(part) :]
        parts.insert(0, last)
    return ".".join([digits, *parts])


@cache
def decimals(scale: Fraction) -> int:
    """The places that show one step of `scale`: exactly if it is decimal, else enough to tell steps apart."""
    exact = (places for places in range(13) if (scale * 10**places).denominator == 1)
    return next(exact, len(str(scale.denominator)))


def _raw_number(field: Field, wire: WireType, value: Value) -> float:
    if field.form is Form.BIT:
        return bool(value)
    if field.labels:
        return next(raw for raw, label in field.labels.items() if label == value)
    number = Fraction(str(value).replace(".", "") if field.mask else str(value))
    raw = (number - field.offset) / field.scale
    return float(raw) if wire.span is None else round(raw)


def _or_none(decode: Callable[[bytes], Value]) -> Decoder:
    def decode_or_none(data: bytes) -> Value:
        try:
            return decode(data)
        except ValueError:
            return None

    return decode_or_none


@cache
def _float_decoder(scale: Fraction, rises: bool) -> Decoder:
    low, factor = 0 if rises else -_FLOAT_MARKER, float(scale)
    if scale == 1:
        return lambda raw: shortest_float32(raw) if low <= raw < _FLOAT_MARKER else None
    return lambda raw: float(f"{shortest_float32(raw) * factor:.12g}") if low <= raw < _FLOAT_MARKER else None


@cache
def _integer_decoder(scale: Fraction, offset: int, low: int, high: int) -> Decoder:
    times, over, places = scale.numerator, scale.denominator, decimals(scale)
    if over == 1:
        return lambda raw: raw * times + offset if low <= raw <= high else None
    return lambda raw: round(raw * times / over + offset, places) if low <= raw <= high else None
