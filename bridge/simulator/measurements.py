"""What each quantity of the vocabulary reads at one moment."""

import cmath
import math
from collections.abc import Callable, Sequence
from functools import cache
from statistics import fmean
from typing import NamedTuple

from bridge.simulator.load import Moment, Phase
from devices.vocabulary import Meaning

_QUADRANTS = {
    "inductive": (1, 3),
    "capacitive": (2, 4),
    "consumed": (1, 4),
    "generated": (2, 3),
    "import": (1, 4),
    "export": (2, 3),
    "total": (1, 2, 3, 4),
    "combined": (1, 2, 3, 4),
    **{f"q{number}": (number,) for number in (1, 2, 3, 4)},
}
_REACTIVE_QUADRANTS = _QUADRANTS | {"import": (1, 2), "export": (3, 4)}
_THIRD_HARMONIC = {"voltage": 1.8, "current": 6.5}  # percent


class Measurand(NamedTuple):
    """The parts of a key that say what is measured, without those that say over which time."""

    quantity: str
    kind: str | None = None
    direction: str | None = None
    phase: str | None = None
    number: int | None = None

    @classmethod
    def of(cls, meaning: Meaning) -> "Measurand":
        return cls(meaning.quantity or "", meaning.kind, meaning.direction, meaning.phase, meaning.number)


def measure(what: Measurand, moment: Moment) -> float:
    """0 for a quantity that this site does not have, such as voltage dips."""
    if not _applies(what, moment.phases[0]):
        return 0.0
    chosen = [int(what.phase[1]) - 1] if what.phase and what.phase != "n" else range(len(moment.phases))
    phases = [moment.phases[index] for index in chosen]
    family, _, aspect = what.quantity.partition("_")
    if family in _THIRD_HARMONIC:
        if aspect == "unbalance":
            sizes = [_size(family, phase) for phase in phases]
            return 100 * max(abs(size / fmean(sizes) - 1) for size in sizes)
        if what.phase == "n" or what.kind == "vector_sum":
            neutral = abs(sum(_phasor("current", moment, index) for index in chosen))
            if not aspect:
                return neutral if family == "current" else neutral / 20
        return sum(_of_wave(what, moment, index) for index in chosen) / len(chosen)
    value = _of_power(what.quantity, phases, moment)
    return abs(value) if what.kind in _QUADRANTS or what.direction in _QUADRANTS else value


def _quadrant(phase: Phase) -> int:
    return (1 if phase.vars >= 0 else 4) if phase.watts >= 0 else (2 if phase.vars >= 0 else 3)


def _applies(what: Measurand, phase: Phase) -> bool:
    table = _REACTIVE_QUADRANTS if what.quantity == "reactive_power" else _QUADRANTS
    return all(_quadrant(phase) in table[part] for part in (what.kind, what.direction) if part in table)


def _of_power(quantity: str, phases: Sequence[Phase], moment: Moment) -> float:
    watts = sum(phase.watts for phase in phases)
    match quantity:
        case "active_power":
            return watts
        case "reactive_power":
            return sum(phase.vars for phase in phases)
        case "apparent_power":
            return sum(phase.volt_amperes for phase in phases)
        case "power_factor" | "displacement_power_factor":
            return watts / sum(phase.volt_amperes for phase in phases)
        case "phase_angle":
            return math.degrees(math.atan2(sum(phase.vars for phase in phases), watts)) % 360
        case "quadrant":
            return _quadrant(phases[0])
        case "frequency":
            return moment.hertz
        case "operating_time" | "pulse_count":
            return 1.0
    return 0.0


def _of_wave(what: Measurand, moment: Moment, index: int) -> float:
    """One phase's voltage or current, or something about its shape."""
    family, _, aspect = what.quantity.partition("_")
    phase = moment.phases[index]
    if not aspect:
        if what.kind == "ll_avg" or "_" in (what.phase or ""):
            following = (index + 1) % len(moment.phases)
            return abs(_phasor(family, moment, index) - _phasor(family, moment, following))
        return _size(family, phase)
    third = _THIRD_HARMONIC[family] * phase.distortion
    thd = third * _root_sum(moment.top_harmonic, what.kind)
    aspects: dict[str, Callable[[], float]] = {
        "angle": lambda: math.degrees(cmath.phase(_phasor(family, moment, index))) % 360,
        "harmonic": lambda: third * _harmonic(what.number or 3),
        "thd": lambda: thd,
        "tdd": lambda: thd * phase.amperes / moment.full_load,
        "fundamental": lambda: _size(family, phase) / math.hypot(1, thd / 100),
        "crest_factor": lambda: math.sqrt(2) * (1 + thd / 100),
        "k_factor": lambda: (1e4 + (third * _root_sum(moment.top_harmonic, None, 1)) ** 2) / (1e4 + thd**2),
    }
    return aspects.get(aspect, float)()


def _size(family: str, phase: Phase) -> float:
    return phase.volts if family == "voltage" else phase.amperes


def _phasor(family: str, moment: Moment, index: int) -> complex:
    phase = moment.phases[index]
    lag = math.atan2(phase.vars, phase.watts) if family == "current" else 0
    return cmath.rect(_size(family, phase), -index * math.tau / 3 - lag)


def _harmonic(order: int) -> float:
    """As a share of the third."""
    return math.pow(3 / order, 1.4) * (1 if order % 2 else 0.05)


@cache
def _root_sum(top: int, kind: str | None, weight: int = 0) -> float:
    orders = range(3 if kind == "odd" else 2, top + 1, 2 if kind in ("odd", "even") else 1)
    return math.hypot(*(_harmonic(order) * order**weight for order in orders))
