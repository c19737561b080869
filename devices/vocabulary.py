"""What a key means: its unit, its nature, its usual group and its display name, the same on every meter.

quantity [_kind] [_direction] [_demand] [_phase] [_tariff] [_partial] [_max|_min [_previous] [_time]]
"""

import re
from dataclasses import dataclass
from enum import Enum, IntEnum
from functools import cache
from typing import NamedTuple

# Polled groups and their default seconds.
GROUP_SECONDS: dict[str, float] = {
    "live": 5,
    "status": 10,
    "energy": 30,
    "detail": 10,
    "quality": 30,
    "demand": 60,
    "energy_detail": 60,
    "cost": 60,
    "harmonics": 300,
    "extremes": 300,
    "settings": 3600,
}
# `info` is read once a contact. The other three are never published.
GROUPS = (*GROUP_SECONDS, "info", "internal", "secret", "command")


class Access(IntEnum):
    """How much may be changed in a meter. Each level includes those before it."""

    READ = 0
    OPERATE = 1
    CONFIGURE = 2
    FULL = 3

    def __str__(self) -> str:
        return self.name.lower()


class Nature(Enum):
    """How a value behaves over time."""

    MEASUREMENT = "measurement"
    COUNTER = "counter"  # only rises
    BALANCE = "balance"  # import less export: it can fall, and be negative
    TRIP = "trip"  # rises, and is meant to be reset
    OTHER = "other"  # a state, a setting, a time


COUNTING = frozenset({Nature.COUNTER, Nature.BALANCE, Nature.TRIP})


class Quantity(NamedTuple):
    name: str
    unit: str | None
    nature: Nature
    decimals: int  # worth showing to a person
    group: str


_M, _C = Nature.MEASUREMENT, Nature.COUNTER
QUANTITIES = {
    "voltage": Quantity("Voltage", "V", _M, 1, "live"),
    "current": Quantity("Current", "A", _M, 2, "live"),
    "frequency": Quantity("Frequency", "Hz", _M, 2, "live"),
    "active_power": Quantity("Power", "W", _M, 0, "live"),
    "reactive_power": Quantity("Reactive power", "var", _M, 0, "live"),
    "apparent_power": Quantity("Apparent power", "VA", _M, 0, "live"),
    "power_factor": Quantity("Power factor", None, _M, 2, "live"),
    "displacement_power_factor": Quantity("Cos φ", None, _M, 2, "detail"),
    "voltage_angle": Quantity("Voltage angle", "°", _M, 1, "detail"),
    "current_angle": Quantity("Current angle", "°", _M, 1, "detail"),
    "phase_angle": Quantity("Phase angle", "°", _M, 1, "detail"),
    "quadrant": Quantity("Quadrant", None, Nature.OTHER, 0, "detail"),
    "active_energy": Quantity("Energy", "kWh", _C, 2, "energy"),
    "reactive_energy": Quantity("Reactive energy", "kvarh", _C, 2, "energy"),
    "apparent_energy": Quantity("Apparent energy", "kVAh", _C, 2, "energy"),
    "voltage_thd": Quantity("Voltage THD", "%", _M, 1, "quality"),
    "current_thd": Quantity("Current THD", "%", _M, 1, "quality"),
    "current_tdd": Quantity("Current TDD", "%", _M, 1, "quality"),
    "current_k_factor": Quantity("Current K-factor", None, _M, 2, "quality"),
    "current_crest_factor": Quantity("Current crest factor", None, _M, 2, "quality"),
    "voltage_unbalance": Quantity("Voltage unbalance", "%", _M, 1, "quality"),
    "current_unbalance": Quantity("Current unbalance", "%", _M, 1, "quality"),
    "swell_count": Quantity("Voltage swells", None, Nature.TRIP, 0, "quality"),
    "dip_count": Quantity("Voltage dips", None, Nature.TRIP, 0, "quality"),
    "interruption_count": Quantity("Interruptions", None, Nature.TRIP, 0, "quality"),
    "voltage_fundamental": Quantity("Voltage fundamental", "V", _M, 1, "harmonics"),
    "current_fundamental": Quantity("Current fundamental", "A", _M, 2, "harmonics"),
    "voltage_harmonic": Quantity("Voltage harmonic", "%", _M, 1, "harmonics"),
    "current_harmonic": Quantity("Current harmonic", "%", _M, 1, "harmonics"),
    "pulse_count": Quantity("Pulse count", None, _C, 0, "energy"),
    "cost": Quantity("Cost", "currency", _C, 2, "cost"),
    "co2": Quantity("CO₂", "kg", _C, 1, "cost"),
    "operating_time": Quantity("Operating time", "h", _C, 1, "status"),
    "panel_change_count": Quantity("Changes at the panel", None, Nature.TRIP, 0, "status"),
    "bus_change_count": Quantity("Changes over the bus", None, Nature.TRIP, 0, "status"),
    "clock_drift": Quantity("Clock drift", "s", _M, 0, "status"),
}

_KEY = re.compile(
    rf"(?P<quantity>{'|'.join(sorted(QUANTITIES, key=len, reverse=True))})"
    r"(?:_(?P<number>\d+))?"
    r"(?:_(?P<kind>inductive|capacitive|odd|even|q[1-4]|ln_avg|ll_avg|avg|vector_sum|sum))?"
    r"(?:_(?P<direction>import|export|net|total|combined|consumed|generated))?"
    r"(?P<demand>_demand)?"
    r"(?:_(?P<phase>l1_l2|l2_l3|l3_l1|l[1-3]|n))?"
    r"(?:_t(?P<tariff>\d+))?"
    r"(?P<partial>_partial)?"
    r"(?:_(?P<extreme>max|min)(?P<previous>_previous)?(?P<time>_time)?)?"
)
# Whole runs of words first, then single words.
_WORDING = {
    "l1_l2": "L1-L2",
    "l2_l3": "L2-L3",
    "l3_l1": "L3-L1",
    "ln_avg": "L-N average",
    "ll_avg": "L-L average",
    "max_previous": "previous maximum",
    "min_previous": "previous minimum",
    "avg": "average",
    "max": "maximum",
    "min": "minimum",
    "n": "neutral",
    "co2": "CO₂",
    "ct": "CT",
    "vt": "VT",
    "id": "ID",
    "led": "LED",
    "thd": "THD",
    "tou": "time-of-use",
}
_WORD = re.compile(rf"(?:{'|'.join(_WORDING)}|[^_]+)(?![^_])")


@dataclass(frozen=True, slots=True)
class Meaning:
    """A key taken apart. `quantity` is None for a key outside the pattern, such as a setting."""

    name: str
    quantity: str | None = None
    unit: str | None = None
    nature: Nature = Nature.OTHER
    decimals: int | None = None
    group: str | None = None
    number: int | None = None  # a harmonic's order, an input's number
    kind: str | None = None
    direction: str | None = None
    demand: bool = False
    phase: str | None = None
    tariff: int | None = None
    partial: bool = False
    extreme: str | None = None
    previous: bool = False
    time: bool = False  # when the extreme happened
    aside: bool = False  # not the present reading of its unit: a stored value, a limit
    medium: str | None = None  # what a volume is of: water or gas


@cache
def meaning_of(key: str) -> Meaning:
    match = _KEY.fullmatch(key)
    if not match:
        words = _spell(key)
        return Meaning(words[:1].upper() + words[1:])
    parts, quantity = match.groupdict(), QUANTITIES[match["quantity"]]
    is_time = bool(parts["time"])
    return Meaning(
        name=f"{quantity.name} {_spell(key[match.end('quantity') :])}".strip(),
        quantity=parts["quantity"],
        unit=None if is_time else quantity.unit,
        nature=_nature(quantity, parts),
        decimals=None if is_time else quantity.decimals,
        group=_group(quantity, parts),
        number=int(parts["number"]) if parts["number"] else None,
        kind=parts["kind"],
        direction=parts["direction"],
        demand=bool(parts["demand"]),
        phase=parts["phase"],
        tariff=int(parts["tariff"]) if parts["tariff"] else None,
        partial=bool(parts["partial"]),
        extreme=parts["extreme"],
        previous=bool(parts["previous"]),
        time=is_time,
    )


def _spell(words: str) -> str:
    def spell(word: str) -> str:
        if re.fullmatch(r"[ltq]\d+", word):
            return word.upper()
        return word.capitalize() if re.fullmatch(r"[a-z]{3,}day", word) else _WORDING.get(word, word)

    return " ".join(map(spell, _WORD.findall(words)))


def _nature(quantity: Quantity, parts: dict[str, str | None]) -> Nature:
    if parts["time"]:
        return Nature.OTHER
    if quantity.nature is Nature.COUNTER and parts["direction"] in ("net", "combined"):
        return Nature.BALANCE
    return Nature.TRIP if parts["partial"] else quantity.nature


def _group(quantity: Quantity, parts: dict[str, str | None]) -> str:
    if parts["demand"]:
        return "demand"
    if parts["extreme"]:
        return "extremes"
    if quantity.group == "energy":
        by_tariff = parts["tariff"] and parts["quantity"] != "active_energy"
        return (
            "energy_detail" if by_tariff or parts["phase"] or parts["direction"] == "combined" else "energy"
        )
    if quantity.group == "live":
        plain = not parts["direction"] and (parts["kind"] or "avg").endswith("avg")
        return "live" if plain and not (parts["quantity"] == "frequency" and parts["phase"]) else "detail"
    return quantity.group
