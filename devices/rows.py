"""Turns a profile's rows into fields: patterns and repeats are expanded, and the key fills in the rest."""

import difflib
import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

from devices import patterns, schema
from devices.profile import Allowed, Field, Register
from devices.vocabulary import COUNTING, QUANTITIES, Access, Meaning, Nature, meaning_of
from devices.wire_types import Form, WireType, wire_type

Traits = dict[str, Any]

_RESERVED_KEYS = ("time", "continued", "keys", "profile", "manufacturer", "clock_drift")
_EXAMPLES = {"allowed": "[0, 5..99]", "factory": "15"}
_NO_MARKERS = frozenset[int]()  # one for all fields


def expand_row(block: schema.Block, pattern: str, row: schema.Row) -> Iterator[Field]:
    """The fields of one row. ValueError says what is wrong with it."""
    traits = given_traits(block) | given_traits(row)
    keys = list(_spread(pattern, row.at, traits))
    for copies in itertools.product(*(level.items() for level in block.repeat)):
        copied = traits | {name: value for _, copy in copies for name, value in given_traits(copy).items()}
        suffix, shift = "".join(suffix for suffix, _ in copies), sum(copy.shift for _, copy in copies)
        for key, address in keys:
            key += suffix
            register = _register(address + shift, copied, address + shift - row.at)
            yield build_field(key, register.type, copied, register)


def build_field(key: str, wire: WireType, traits: Traits, register: Register | None = None) -> Field:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,99}", key) or key in _RESERVED_KEYS:
        raise ValueError(f"{key} cannot be a key. Use a-z, 0-9 and _, and not {', '.join(_RESERVED_KEYS)}")
    form = _form(key, wire, traits)
    meaning = _meaning(key, form, traits)
    group = "command" if form is Form.ACTION else traits.get("group", meaning.group)
    if group is None:
        close = difflib.get_close_matches(key, QUANTITIES, n=1)
        raise ValueError(
            f"{key} is not in the vocabulary. Check its spelling{f' ({close[0]}…)' if close else ''}, "
            "or give it a unit, or a group if it has no unit"
        )
    _check_traits(key, wire, form, meaning, traits)
    scale = traits.get("scale", Fraction(1))
    ratios = tuple(traits.get("multiply_by", ())), tuple(traits.get("divide_by", ()))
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
        no_value=_markers(wire, traits["no_value"]) if "no_value" in traits else _NO_MARKERS,
        multiply_by=ratios[0],
        divide_by=ratios[1],
    )


def _meaning(key: str, form: Form, traits: Traits) -> Meaning:
    meaning, unit = meaning_of(key), traits.get("unit")
    if "name" in traits:
        meaning = replace(meaning, name=traits["name"])
    if meaning.quantity:
        if unit and unit != meaning.unit:
            times = {f"k{meaning.unit}": 1000, f"m{meaning.unit}": 0.001}.get(unit)
            times = 0.001 if f"k{unit}" == meaning.unit else times
            fix = f"multiply its scale by {times}" if times else "convert it with scale"
            raise ValueError(
                f"{key} is in {meaning.unit or 'no unit'} on every meter. Remove unit, and {fix}"
            )
        if traits.get("nature", meaning.nature.value) != meaning.nature.value:
            raise ValueError(f"the nature of {key} is the same on every meter. Remove nature")
        return meaning
    if not unit and "nature" not in traits:
        return meaning
    nature = Nature(traits.get("nature", "other"))
    if nature is not Nature.OTHER and form is not Form.NUMBER:
        raise ValueError(f"{key} is no number. Remove nature")
    is_counted = nature in COUNTING or re.fullmatch(r"[kMG]?(Wh|varh|VAh)|Ah|m³", unit or "")
    if not is_counted and form is Form.NUMBER and traits.get("group", "live") == "live":
        nature = Nature.MEASUREMENT
    return replace(meaning, unit=unit, nature=nature, group="energy" if is_counted else "live")


def _check_traits(key: str, wire: WireType, form: Form, meaning: Meaning, traits: Traits) -> None:
    """Refuses what would otherwise be passed over, and give a wrong value or a wrong write."""
    is_action, is_number = form is Form.ACTION, form is Form.NUMBER
    has_ratios = traits.get("multiply_by") or traits.get("divide_by")
    states = len(traits["labels"]) if "labels" in traits else 2 * (form is Form.BIT)
    is_time = key == "clock" or meaning.time
    for is_wrong, problem in (
        (is_action and "access" not in traits, "is an action, so it needs an access level"),
        (not is_action and traits.get("group") == "command", "is in the group command. Give it `press`"),
        (is_time and form is not Form.TIME, "is a time. Give it a type such as epoch32"),
        (meaning.quantity and not is_time and not is_number, "is a number. Give it a type such as f32"),
        (traits.get("scale") == 0 or traits.get("step", 1) <= 0, "cannot have a scale or a step of 0"),
        (
            "labels" in traits and (wire.decode or wire.bit is not None),
            "has labels, so it needs a number's type",
        ),
        (
            (traits.get("offset") or "mask" in traits) and not wire.span,
            "is no integer. Remove offset and mask",
        ),
        ("no_value" in traits and wire.form is not Form.NUMBER, "is no number on the wire. Remove no_value"),
        (has_ratios and not is_number, "is no number. Remove multiply_by and divide_by"),
        (has_ratios and "access" in traits, "is scaled by another key, so it cannot be written"),
        ("toggle" in traits and states != 2, "has a toggle, so it needs two labels or a bit's type"),
    ):
        if is_wrong:
            raise ValueError(f"{key} {problem}")
    if is_number and "factory" in traits:
        _number("factory", traits["factory"])


def _number(trait: str, text: str) -> Fraction:
    try:
        return schema.exact(text)
    except ValueError:
        raise ValueError(f"{trait} takes numbers, such as {_EXAMPLES[trait]}") from None


def _markers(wire: WireType, numbers: list[int]) -> frozenset[int]:
    """Manuals give the marker of a signed type by its bits, such as 0x8000."""
    if not wire.span:
        return frozenset(numbers)
    (low, high), size = wire.span, 1 << 16 * wire.size
    if not all(low <= number < size for number in numbers):
        raise ValueError(f"no_value does not fit the type {wire.name}. Check both")
    return frozenset(number - size if number > high else number for number in numbers)


def given_traits(traits: schema.KeyTraits) -> Traits:
    values = ((name, getattr(traits, name)) for name in traits.model_fields_set)
    return {name: value for name, value in values if value is not None}


def _type_of(traits: Traits) -> WireType:
    if "type" not in traits:
        raise ValueError("it has no type. Give one here or on its block, such as type: f32")
    return wire_type(traits["type"], traits.get("word_order") == "low_first")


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


def _register(address: int, traits: Traits, moved: int = 0) -> Register:
    """`moved` is how far this key lies from its row's first. Its other addresses move as far."""
    wire, function = _type_of(traits), traits.get("function")
    if "press" in traits:
        functions = (5,) if wire.name == "bit" else (16,)
    else:
        functions = (1, 2) if wire.name == "bit" else (3, 4)  # type: ignore[assignment]
    if function not in functions:
        raise ValueError(f"its function must be {' or '.join(map(str, functions))}")
    write_address = traits["write_at"] + moved if "write_at" in traits else None
    for place in (address, write_address or 0):
        if not 0 <= place <= 0x10000 - wire.size:
            raise ValueError(f"it reaches the address {place}, beyond 0 to 65535")
    if "access" in traits and function == 4 and write_address is None:
        raise ValueError("an input register cannot be written. Give write_at, or remove access")
    other, fallback = traits.get("fallback"), None
    if "access" in traits and other and other.if_zero and write_address is None:
        raise ValueError("it lies in one of two maps, so a write could miss. Give write_at, or remove access")
    if "press" in traits and wire.size > 1:
        raise ValueError("an action writes one word. Give it the type u16 or bit")
    if other:
        kept = {name: traits[name] for name in ("type", "word_order", "alone") if name in traits}
        fallback = _register(other.at + moved, kept | {"function": other.function or function})
    return Register(
        function,
        address,
        wire,
        write_address=write_address,
        word=traits.get("press", traits.get("toggle")),
        fallback=fallback,
        if_zero=bool(other and other.if_zero),
        alone=traits.get("alone", False),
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
    if traits.get("allowed"):
        ends = (text.split("..") for text in patterns.expand_all(traits["allowed"]))
        ranges = [(_number("allowed", it[0]), _number("allowed", it[-1])) for it in ends]
        if any(low > high for low, high in ranges):
            raise ValueError("allowed has a range that counts down. Put the lower end first")
    else:
        low, high = (0, wrap - 1) if wrap else wire.span or (-(10**9), 10**9)
        first, last = sorted(end * scale + traits.get("offset", 0) for end in (low, high))
        ranges = [(first, last)]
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
