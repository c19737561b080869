"""Turns a profile's rows into fields: patterns and repeats are expanded, and the key fills in the rest."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

from devices import patterns, schema
from devices.profile import Allowed, Field, Register
from devices.vocabulary import COUNTING, Access, meaning_of
from devices.wire_types import Form, WireType, wire_type

Traits = dict[str, Any]

_RESERVED_KEYS = ("time", "continued", "keys", "profile", "manufacturer")


def expand_row(block: schema.Block, pattern: str, row: schema.Row) -> Iterator[Field]:
    """The fields of one row. ValueError says what is wrong with it."""
    traits = given_traits(block) | given_traits(row)
    keys = list(_spread(pattern, row.at, traits))
    for copies in itertools.product(*(level.items() for level in block.repeat)):
        copied = traits | {name: value for _, copy in copies for name, value in given_traits(copy).items()}
        suffix, shift = "".join(suffix for suffix, _ in copies), sum(copy.shift for _, copy in copies)
        for key, address in keys:
            key += suffix
            register = _register(address + shift, copied)
            yield build_field(key, register.type, copied, register)


def build_field(key: str, wire: WireType, traits: Traits, register: Register | None = None) -> Field:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,99}", key) or key in _RESERVED_KEYS:
        raise ValueError(f"{key} cannot be a key. Use a-z, 0-9 and _, and not {', '.join(_RESERVED_KEYS)}")
    meaning, form = meaning_of(key), _form(key, wire, traits)
    if "unit" in traits:
        if meaning.quantity and traits["unit"] != meaning.unit:
            raise ValueError(f"{key} is in {meaning.unit or 'no unit'} on every meter. Convert it with scale")
        meaning = replace(meaning, unit=traits["unit"])
    if "name" in traits:
        meaning = replace(meaning, name=traits["name"])
    group = "command" if form is Form.ACTION else traits.get("group", meaning.group)
    if group is None:
        raise ValueError(f"{key} is not in the vocabulary. Check its spelling, or give it a group and a unit")
    if form is Form.ACTION and "access" not in traits:
        raise ValueError(f"the action {key} needs an access level")
    scale = traits.get("scale", Fraction(1))
    if not scale:
        raise ValueError("scale cannot be 0")
    wrap = traits.get("wrap", wire.span and wire.span[1] + 1) if meaning.nature in COUNTING else None
    writable = "access" in traits
    limited = writable and (form is Form.NUMBER or "allowed" in traits)
    return Field(
        key=key,
        group=group,
        meaning=meaning,
        form=form,
        register=register,
        scale=scale,
        offset=traits.get("offset", 0),
        mask=traits.get("mask"),
        labels=traits.get("labels"),
        access=Access[traits["access"].upper()] if writable else None,
        allowed=_allowed(wire, scale, wrap, traits) if limited else None,
        wrap=wrap and wrap * scale,
        optional=traits.get("optional", False),
        enabled=traits.get("enabled"),
        factory=traits.get("factory"),
        clears=tuple(traits.get("clears", ())),
    )


def given_traits(traits: schema.KeyTraits) -> Traits:
    values = ((name, getattr(traits, name)) for name in traits.model_fields_set)
    return {name: value for name, value in values if value is not None}


def _type_of(traits: Traits) -> WireType:
    if "type" not in traits:
        raise ValueError("it has no type. Give one here or on its block, such as type: f32")
    return wire_type(traits["type"])


def _spread(pattern: str, first: int, traits: Traits) -> Iterator[tuple[str, int]]:
    """Keys follow one another, unless a stride says how far apart they lie."""
    counts = [len(words) for words in patterns.choices(pattern)]
    strides = list(traits.get("stride") or [_type_of(traits).size])
    if len(strides) not in (1, len(counts)):
        raise ValueError("stride takes one number, or one for each pair of braces")
    while len(strides) < len(counts):
        strides.insert(0, strides[0] * counts[-len(strides)])
    for key, positions in patterns.expand(pattern):
        yield key, first + sum(stride * place for stride, place in zip(strides, positions, strict=False))


def _register(address: int, traits: Traits) -> Register:
    wire, function = _type_of(traits), traits.get("function")
    if "press" in traits:
        functions = (5,) if wire.name == "bit" else (16,)
    else:
        functions = (1, 2) if wire.name == "bit" else (3, 4)  # type: ignore[assignment]
    if function not in functions:
        raise ValueError(f"its function must be {' or '.join(map(str, functions))}")
    if not 0 <= address <= 0x10000 - wire.size:
        raise ValueError(f"it reaches the address {address}, beyond 0 to 65535")
    other = traits.get("fallback")
    return Register(
        function,
        address,
        wire,
        write_address=traits.get("write_at"),
        word=traits.get("press", traits.get("toggle")),
        fallback=other and _register(other.at, {"function": other.function, "type": wire.name}),
    )


def _form(key: str, wire: WireType, traits: Traits) -> Form:
    if "press" in traits:
        return Form.ACTION
    if "labels" in traits:
        return Form.LABEL
    if wire.form is Form.NUMBER and key.endswith(("_version", "serial_number")):
        return Form.TEXT
    return wire.form


def _allowed(wire: WireType, scale: Fraction, wrap: int | None, traits: Traits) -> Allowed:
    if "allowed" in traits:
        texts = [text for item in traits["allowed"] for text, _ in patterns.expand(item)]
        try:
            ranges = [(Fraction(text.split("..")[0]), Fraction(text.split("..")[-1])) for text in texts]
        except ValueError:
            raise ValueError("allowed takes numbers and ranges, such as [0, 5..99]") from None
    else:
        low, high = (0, wrap - 1) if wrap else wire.span or (-(10**9), 10**9)
        ranges = [(low * scale, high * scale)]
    step, divides = traits.get("step"), traits.get("divides")
    if step is None and wire.span and 10**12 % scale.denominator == 0:
        step = scale
    parts = [_show(low) if low == high else f"{_show(low)} to {_show(high)}" for low, high in ranges]
    text = " or ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    if step and any(low != high for low, high in ranges):
        text = f"a whole number, {text}" if step == 1 else f"{text}, in steps of {_show(step)}"
    if divides:
        text += f", that divides {divides}"
    return Allowed(tuple(ranges), traits.get("allowed_text", text), step, divides)


def _show(number: Fraction) -> str:
    return f"{float(number):.12g}"
