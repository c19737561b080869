"""What `reversed` and `ct_ratio` make of a meter's values. Pure.

Wired backwards, a meter sees every current turned by 180°. So a key is read from its mirror image: import
from export, Q1 from Q3, a maximum of power from its minimum. A key with no mirror image is null.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

from devices.profile import RATIO_KEYS, Condition, Field, Profile, Value, spelled
from devices.ratios import scaled
from devices.vocabulary import COUNTING, Meaning, meaning_of

_DIRECTIONS = {"import": "export", "consumed": "generated", "q1": "q3", "q2": "q4"}
_DIRECTIONS |= {second: first for first, second in _DIRECTIONS.items()}
_EXTREMES = {"max": "min", "min": "max"}
_POWER_FACTORS = ("power_factor", "displacement_power_factor")
_SCALED_UNIT = re.compile(r"[mkMG]?(A|W|var|VA)h?", re.IGNORECASE)


@dataclass(frozen=True)
class Corrections:
    reversed: bool = False
    ct_ratio: float = 1
    # A power factor's sign may tell lead from lag instead, which turning the current does not change.
    # None: a setting of the meter decides that, and has not been read.
    factor_follows_power: bool | None = True
    own_keys: frozenset[str] = frozenset()  # currents, powers and energies outside the vocabulary

    def __bool__(self) -> bool:
        return self.reversed or self.ct_ratio != 1

    def __str__(self) -> str:
        """As it is stored, to notice a change."""
        return " ".join(["reversed"] * self.reversed + [f"x{self.ct_ratio:.12g}"] * (self.ct_ratio != 1))

    def mirror(self, key: str) -> str | None:
        """The key that this one is read from, and so also the one that it is published as."""
        return _rule(self, key)[0]

    def apply(self, values: Mapping[str, Value]) -> dict[str, Value]:
        corrected: dict[str, Value] = {}
        for key, value in values.items():
            mirror, factor, turn = _rule(self, key)
            if isinstance(value, int | float) and not isinstance(value, bool):
                value = _turned(value, turn) if turn else _times(value, factor)
            corrected[mirror or key] = value if mirror else None
        return corrected

    def factor(self, key: str) -> float:
        return _rule(self, key)[1]

    def changes(self, key: str) -> bool:
        return _rule(self, key) != (key, 1, 0)


@cache
def fitted(corrections: Corrections, profile: Profile, convention: Value = None) -> Corrections:
    """For this model. `convention` is the value of the setting that its power factor's sign depends on."""
    sign = profile.factor_follows_power
    if isinstance(sign, Condition):
        follows = None if convention is None else spelled(convention) in sign.values
    else:
        follows = sign
    ratios = {*RATIO_KEYS, *profile.ratio_keys(profile.fields)}
    own = (key for key, field in profile.fields.items() if key not in ratios and _is_own_reading(field))
    return replace(corrections, factor_follows_power=follows, own_keys=frozenset(own))


def _is_own_reading(field: Field) -> bool:
    is_setting = field.group in ("settings", "info") or (
        field.access and field.meaning.nature not in COUNTING
    )
    return not (field.meaning.quantity or is_setting) and bool(_SCALED_UNIT.fullmatch(field.unit or ""))


@cache
def counter_ratios(profile: Profile) -> tuple[str, ...]:
    """The meter's own settings that its counters are multiplied by."""
    return profile.ratio_keys(
        key for key, field in profile.fields.items() if field.meaning.nature in COUNTING
    )


@cache
def corrected_profile(profile: Profile, corrections: Corrections) -> Profile:
    """With the resolutions, wraps and power that the counter guard must expect after the ratio."""
    fields = {
        key: scaled(field, abs(corrections.factor(key))) if field.meaning.nature in COUNTING else field
        for key, field in profile.fields.items()
    }
    return replace(
        profile, fields=fields, max_power=profile.max_power and profile.max_power * corrections.ct_ratio
    )


@cache
def _rule(corrections: Corrections, key: str) -> tuple[str | None, float, int]:
    """The key's mirror image, its value's factor, and the full circle if it is an angle or a quadrant."""
    meaning = meaning_of(key)
    is_scaled = _SCALED_UNIT.fullmatch(meaning.unit or "") or meaning.quantity in ("cost", "co2")
    factor = corrections.ct_ratio if is_scaled or key in corrections.own_keys else 1
    if not corrections.reversed or meaning.quantity is None:
        return key, factor, 0
    if meaning.direction == "combined":
        return None, factor, 0  # a setting of the meter says whether it is a sum or a difference
    is_signed = _is_signed(meaning, corrections.factor_follows_power)
    if is_signed is None:
        return None, factor, 0
    swaps = _DIRECTIONS | (_EXTREMES if is_signed else {})
    turn = {"current_angle": 360, "phase_angle": 360, "quadrant": 4}.get(meaning.quantity, 0)
    mirror = "_".join(swaps.get(word, word) for word in key.split("_"))
    return mirror, -factor if is_signed else factor, turn


def _is_signed(meaning: Meaning, factor_follows_power: bool | None) -> bool | None:
    if meaning.direction:
        return meaning.direction == "net"
    if meaning.quantity in _POWER_FACTORS:
        return factor_follows_power
    return meaning.quantity in ("active_power", "reactive_power")


def _times(value: float, factor: float) -> float:
    if factor == 1:
        return value
    if isinstance(value, int) and float(factor).is_integer():
        return value * int(factor)
    return float(f"{value * factor:.14g}") + 0.0


def _turned(value: float, circle: int) -> float | None:
    if circle == 4:
        return (value + 1) % 4 + 1 if 1 <= value <= 4 else None
    return round(value + 180 if value < 180 else value - 180, 5)
