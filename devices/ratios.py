"""Values that a meter gives on the secondary side, with the ratios to multiply them by."""

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cache, lru_cache

from devices.profile import Field, Profile, Value


def factor(field: Field, facts: Mapping[str, Value]) -> float | None:
    """1 for an ordinary field. None while a ratio has not been read, or is not above 0."""
    ratios = [facts.get(key) for key in (*field.multiply_by, *field.divide_by)]
    numbers = [ratio for ratio in ratios if isinstance(ratio, int | float) and ratio > 0]
    if len(numbers) < len(ratios):
        return None
    count = len(field.multiply_by)
    return math.prod(numbers[:count]) / math.prod(numbers[count:])


def multiplied(profile: Profile, values: Mapping[str, Value], facts: Mapping[str, Value]) -> dict[str, Value]:
    """Those of `values` that have ratios, on the primary side."""
    found: dict[str, Value] = {}
    for field in _with_ratios(profile):
        if isinstance(value := values.get(field.key), int | float):
            times = factor(field, facts)
            found[field.key] = None if times is None else float(f"{value * times:.12g}")
    return found


@lru_cache(maxsize=1024)
def scaled(counter: Field, times: float) -> Field:
    """With the resolution and the wrap that it has once it is multiplied."""
    if times == 1:
        return counter
    ratio = Fraction(str(times))
    return replace(counter, scale=counter.scale * ratio, wrap=counter.wrap and counter.wrap * ratio)


@cache
def _with_ratios(profile: Profile) -> tuple[Field, ...]:
    return tuple(field for field in profile.fields.values() if field.multiply_by or field.divide_by)
