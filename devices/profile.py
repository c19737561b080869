"""A model as the rest of the program sees it: fields, and the rules between them. Shared, never changed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from fractions import Fraction
from functools import cached_property
from pathlib import Path

from devices.telegrams import Layout
from devices.vocabulary import Access, Meaning
from devices.wire_types import Form, WireType

Value = float | int | bool | str | datetime | None

RATIO_KEYS = ("ct_primary", "ct_secondary", "vt_primary", "vt_secondary", "ct_ratio", "vt_ratio")
# What a meter behind current transformers can see at its own terminals: 3 × 300 V × 6 A.
SECONDARY_WATTS = 5400


@dataclass(frozen=True, slots=True)
class Allowed:
    """The numbers that may be written. For a time, its years."""

    ranges: tuple[tuple[Fraction, Fraction], ...]
    text: str  # completes "must be …"
    step: Fraction | None = None
    divides: int | None = None

    def __contains__(self, number: Fraction) -> bool:
        return (
            any(low <= number <= high for low, high in self.ranges)
            and not (self.step and number % self.step)
            and not (self.divides and (not number or self.divides % number))
        )


@dataclass(frozen=True, slots=True)
class Register:
    """Where a field lies in a Modbus meter."""

    function: int  # 1 to 4 to read it; 5 or 16 for an action
    address: int
    type: WireType
    write_address: int | None = None  # where that differs
    word: int | None = None  # what an action or a toggle writes
    fallback: "Register | None" = None  # read this if the meter refuses the other
    if_zero: bool = False  # the fallback is in another map, and the map that is not in use may read as zeros
    alone: bool = False  # it has this meaning only in a request of its own

    @property
    def end(self) -> int:
        return self.address + self.type.size

    @property
    def reach(self) -> range:
        return range(self.address, self.end)


@dataclass(frozen=True, slots=True, eq=False)
class Field:
    """One key of a meter. Its value is raw × scale + offset."""

    key: str
    group: str
    meaning: Meaning  # with the name, unit and nature that the profile may have given
    form: Form
    register: Register | None = None
    scale: Fraction = Fraction(1)
    offset: int = 0
    mask: str | None = None  # sets a version's digits apart: #.##.##
    labels: Mapping[int, str] | None = None
    access: Access | None = None  # needed to write it; None: read-only
    allowed: Allowed | None = None
    wrap: Fraction | None = None  # the value at which a counter is 0 again
    optional: bool = False  # not in the manual: has no entity until it has answered
    enabled: bool | None = None  # in Home Assistant; None: by the general rule
    factory: str | None = None  # a new meter's value, as a command would spell it
    clears: tuple[str, ...] = ()  # the keys that an action sets back
    digits: int | None = None  # a text that is written as exactly this many digits
    floating: bool = False  # a float that lies in no register
    lag: float = 0  # the seconds for which the meter may go on showing an old count
    no_value: frozenset[int] = frozenset()  # raw numbers that mean "not available"
    multiply_by: tuple[str, ...] = ()  # keys of the same meter, such as its CT's ratio
    divide_by: tuple[str, ...] = ()

    @property
    def unit(self) -> str | None:
        return self.meaning.unit

    @property
    def is_float(self) -> bool:
        """On the wire, so that `scale` is not its resolution."""
        return self.floating or (self.register is not None and self.register.type.code == "f")

    @property
    def published(self) -> bool:
        return self.group not in ("internal", "secret", "command")


@dataclass(frozen=True)
class Condition:
    """That `key` has one of `values`."""

    key: str
    values: frozenset[str]


@dataclass(frozen=True)
class Absence(Condition):
    """Keys that have no meaning while the condition holds."""

    absent: frozenset[str]


@dataclass(frozen=True)
class Rule:
    """A condition on writing `key`: `other` has one of `values`, or key ≤ other × `times`."""

    key: str
    other: str
    because: str
    to: frozenset[str] = frozenset()  # applies only when one of these is written
    values: frozenset[str] = frozenset()
    times: Fraction | None = None


@dataclass(frozen=True)
class Expectation:
    """What a key shows on a genuine, rightly understood meter. Anything else earns a warning."""

    key: str
    hint: str
    values: frozenset[str] = frozenset()
    between: tuple[float, float] | None = None

    def holds_for(self, value: Value) -> bool:
        if self.between and isinstance(value, int | float):
            return value == 0 or self.between[0] <= value <= self.between[1]  # 0: nothing to measure
        return _is_among(value, self.values)


@dataclass(frozen=True)
class Refresh:
    """The setting that says how often the meter measures, and the most seconds for each of its labels."""

    key: str
    seconds: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Profile:
    name: str
    manufacturer: str
    model: str
    protocol: str
    address: int
    baud: int
    serial_format: str
    fields: Mapping[str, Field]
    aliases: tuple[str, ...] = ()
    max_read: int | None = None
    max_power: float | None = None
    no_answer_hint: str = ""
    identify: Mapping[str, frozenset[str]] = field(default_factory=dict)  # no values: any answer
    absences: tuple[Absence, ...] = ()
    rules: tuple[Rule, ...] = ()
    expectations: tuple[Expectation, ...] = ()
    refresh: Refresh | None = None
    factor_follows_power: bool | Condition = False  # else its sign tells lead from lag, or it has none
    layout: Layout | None = None  # on M-Bus
    open_ended: bool = False  # the meter tells what keys it has, and has not done so yet
    bases: tuple[str, ...] = ()  # the profiles that it extends, the nearest first
    file: Path | None = None  # where a user's own profile lies
    verified: str | None = None
    gap: float = 0  # seconds of extra silence before a request
    spare: frozenset[tuple[int, int]] = frozenset()  # by function and address: no row's, but harmless to read
    secrets: frozenset[int] = frozenset()  # the addresses of secret rows, also of those that it has removed

    @property
    def lineage(self) -> tuple[str, ...]:
        """The built-in models that this one is, or extends."""
        return self.bases if self.file else (self.name, *self.bases)

    @property
    def knows_direction(self) -> bool:
        """False if its power has no sign, and nothing counts export."""
        power = self.fields.get("active_power")
        is_unsigned = power and power.register and power.register.type.name[0] == "u" and not power.offset
        return not is_unsigned or any(it.meaning.direction == "export" for it in self.fields.values())

    @cached_property
    def groups(self) -> Mapping[str, tuple[str, ...]]:
        found: dict[str, list[str]] = {}
        for item in self.fields.values():
            found.setdefault(item.group, []).append(item.key)
        return {group: tuple(keys) for group, keys in found.items()}

    @cached_property
    def basis(self) -> tuple[str, ...]:
        """The keys that others depend on, which are read whatever the groups."""
        wanted = {*RATIO_KEYS, "currency", *(absence.key for absence in self.absences)}
        wanted.update(self.ratio_keys(self.fields))
        return tuple(
            key for key in self.fields if key in wanted or (self.refresh and key == self.refresh.key)
        )

    def recognises(self, values: Mapping[str, Value]) -> bool:
        """Whether these are this model's. An empty register proves nothing: some meters answer any read."""
        return all(
            values.get(key) is not None and (not wanted or _is_among(values[key], wanted))
            for key, wanted in self.identify.items()
        )

    def ratio_keys(self, keys: Iterable[str]) -> tuple[str, ...]:
        """What these keys are multiplied or divided by."""
        fields = (self.fields[key] for key in keys if key in self.fields)
        return tuple(dict.fromkeys(key for it in fields for key in (*it.multiply_by, *it.divide_by)))

    def power_limit(self, values: Mapping[str, Value]) -> float | None:
        """The most watts that this meter can count, given its transformer settings. None: not known."""
        ratio = 1.0
        for kind in ("ct", "vt"):
            primary, secondary = values.get(f"{kind}_primary"), values.get(f"{kind}_secondary")
            if isinstance(primary, int | float) and isinstance(secondary, int | float) and secondary > 0:
                ratio *= primary / secondary
            elif isinstance(stated := values.get(f"{kind}_ratio"), int | float) and stated > 0:
                ratio *= stated
            elif f"{kind}_primary" in self.fields or f"{kind}_ratio" in self.fields:
                return None
        return self.max_power and max(self.max_power, SECONDARY_WATTS * ratio)


def _is_among(value: Value, texts: frozenset[str]) -> bool:
    shown = spelled(value)
    return shown in texts or any(text.endswith("*") and shown.startswith(text[:-1]) for text in texts)


def spelled(value: Value) -> str:
    """A value as profiles and commands spell it."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
