"""The site behind a simulated meter: a building with solar panels, whose day repeats.

A day is 96 slots of steady load, times a ripple that changes every second and averages 1 over a slot.
So any energy since any date is two look-ups, and needs no stored state.
"""

import math
import random
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import accumulate

SLOT = 900
SLOTS = 96
DAY = SLOT * SLOTS
PATTERNS = 16  # sites share their shapes, so that many meters share their tables
_PEAK = 1.6  # above any phase's apparent power, as a share of the site's size


@dataclass(frozen=True, slots=True)
class Phase:
    volts: float
    watts: float
    vars: float
    distortion: float  # about 1

    @property
    def volt_amperes(self) -> float:
        return math.hypot(self.watts, self.vars)

    @property
    def amperes(self) -> float:
        return self.volt_amperes / self.volts


@dataclass(frozen=True, slots=True)
class Moment:
    """Every phase is in the same quadrant, so meters that net their phases and those that do not agree."""

    phases: tuple[Phase, ...]
    hertz: float
    full_load: float  # amperes
    top_harmonic: int


@dataclass(frozen=True, slots=True)
class Site:
    pattern: int
    phases: int
    peak: float  # volt-amperes a phase, never reached
    top_harmonic: int

    def at(self, second: int) -> Moment:
        """`second` counts from a local midnight."""
        slot, within = divmod(second % DAY, SLOT)
        return _moment(self, slot, ripple(self.pattern)[within])

    def mean(self, slot: int) -> Moment:
        return _moment(self, slot, 1.0)

    def rippled_seconds(self, into_slot: float) -> float:
        """The ripple's integral from the start of a slot."""
        whole = int(into_slot)
        return _ripple_sums(self.pattern)[whole] + ripple(self.pattern)[whole] * (into_slot - whole)

    def turning_points(self, first: int, last: int) -> list[int]:
        """The seconds at which a measurement can have its extremes: each rises or falls with the ripple."""
        found: list[int] = []
        for start in range(first - first % SLOT, last + 1, SLOT):
            points = _turns(self.pattern, max(first - start, 0), min(last - start + 1, SLOT))
            found += (start + point for point in points)
        return found


@cache
def ripple(pattern: int) -> tuple[float, ...]:
    chance = random.Random(pattern)
    waves = [(cycles, size, chance.random()) for cycles, size in ((7, 0.06), (31, 0.04), (113, 0.015))]
    return tuple(
        1 + sum(size * math.sin(math.tau * (cycles * second / SLOT + lag)) for cycles, size, lag in waves)
        for second in range(SLOT)
    )


@cache
def _ripple_sums(pattern: int) -> tuple[float, ...]:
    return tuple(accumulate(ripple(pattern), initial=0.0))


@lru_cache(maxsize=256)
def _turns(pattern: int, start: int, stop: int) -> list[int]:
    height = ripple(pattern).__getitem__
    return sorted({min(range(start, stop), key=height), max(range(start, stop), key=height)})


@cache
def _steady(pattern: int, slot: int) -> tuple[tuple[Phase, ...], float]:
    """Three phases for a site of size 1, and the grid's frequency."""
    chance = random.Random(pattern * SLOTS + slot)
    hour = slot * 24 / SLOTS

    def around(peak: float, hours: float) -> float:
        return math.exp(-(((hour - peak) / hours) ** 2))

    used = (0.3 + 0.35 * around(7.5, 1.5) + 0.55 * around(19, 2.5)) * chance.uniform(0.8, 1.15)
    sun = 0.95 * around(12.5, 2.2) * (0.2 if slot % 4 == 3 else chance.uniform(0.85, 1))
    net = math.copysign(max(abs(used - sun), 0.08), used - sun)
    leading = slot % 5 == 0
    grid = 231 - 3 * net + chance.uniform(-1, 1)
    phases = []
    for _ in range(3):
        watts = net * chance.uniform(0.75, 1.25)
        reactive = abs(watts) * chance.uniform(0.18, 0.4) * (-1 if leading else 1)
        phases.append(Phase(grid + chance.uniform(-1.5, 1.5), watts, reactive, chance.uniform(0.8, 1.2)))
    return tuple(phases), 50 + chance.uniform(-0.03, 0.03)


@lru_cache(maxsize=2048)
def _moment(site: Site, slot: int, swing: float) -> Moment:
    steady, hertz = _steady(site.pattern, slot)
    size = site.peak / _PEAK * swing
    phases = tuple(
        Phase(it.volts - 6 * (swing - 1), it.watts * size, it.vars * size, it.distortion * (1.5 - swing / 2))
        for it in steady[: site.phases]
    )
    return Moment(phases, hertz - 0.2 * (swing - 1), site.peak / 230, site.top_harmonic)
