"""Decides whether to believe one counter's reading. Pure: it is given the time.

A reading is believed if the counter could have got there since the last good one. Any other is held back
until it has lasted. Then the counter really was reset or set, and the step goes into an offset, so that
reading + offset carries on as if nothing had happened.
"""

from dataclasses import dataclass
from decimal import Decimal
from enum import Enum, auto
from typing import NamedTuple

from bridge.clocks import Instant, plausible

# No meter counts this far, and an offset of this size would swallow the decimals.
LARGEST_READING = 1e12

_READINGS_TO_CONFIRM = 3
# Too many for garbage to fall into order by chance.
_STRIDES_TO_OUTRUN = 10
_MOST_RUNS = 4
# A rise that needs longer than this, as after an outage, is read a second time before it is believed.
_SECONDS_WITHOUT_SECOND_READING = 120
# How long the bridge is taken to have been off, when the host's clock cannot tell.
_UNKNOWN_GAP = 7 * 86400
_MEMORY_OF_A_STEP = 86400
# A wrap falls by nearly the whole range. Without this, any reset during a long outage would pass for one.
_LEAST_FALL_OF_A_WRAP = 0.9


class Verdict(Enum):
    BELIEVED = auto()
    AGAIN = auto()  # read it again at once
    DOUBTED = auto()
    # These three are believed after a time of doubt.
    RESET = auto()
    JUMP = auto()
    OUTRAN = auto()  # it keeps rising faster than its bound, so the bound is wrong


class Bound(NamedTuple):
    rate: float  # the most it can change in a second
    step: float  # its resolution
    lag: float  # the seconds for which the meter may save up before it shows a change
    wrap: float | None = None
    can_fall: bool = False

    def allows(self, old: float, new: float, seconds: float) -> bool:
        change = abs(new - old) if self.can_fall else new + self.wrapped(old, new) - old
        return 0 <= change <= self.rate * seconds + self.step * 1.001

    def wrapped(self, old: float, new: float) -> float:
        """What a wrap between these two took away, or 0. Exactly 0 is what a meter shows while it boots."""
        if self.wrap and not self.can_fall and 0 < new < old - self.wrap * _LEAST_FALL_OF_A_WRAP:
            return self.wrap
        return 0


@dataclass(frozen=True, slots=True)
class Baseline:
    reading: float | None  # None: it was another meter's, and `offset` is all that it had counted
    offset: float
    at: Instant
    restored: bool = False  # from before this start, when only the wall clock ran

    @property
    def continued(self) -> float:
        return exact_sum(self.reading or 0, self.offset)

    def age(self, now: Instant, if_unknown: float = 0) -> float:
        """The wall clock may step, so it is asked only about the time when the bridge was off."""
        seconds = now.monotonic - self.at.monotonic
        if not self.restored:
            return seconds
        is_known = plausible(self.at.wall) and plausible(now.wall) and now.wall >= self.at.wall
        return max(seconds, now.wall - self.at.wall if is_known else if_unknown)


@dataclass(slots=True)
class _Run:
    """Doubted readings that belong together."""

    first: float
    since: float
    last: float
    last_at: float
    count: int = 0
    others: int = 0  # the readings since its first that are not part of it

    def extend(self, reading: float, time: float) -> None:
        self.last, self.last_at, self.count = reading, time, self.count + 1


class _Doubt:
    """The readings since the last good one. Each joins the run that it fits, so a glitch spoils no run."""

    def __init__(self, reading: float, time: float) -> None:
        self._runs: list[_Run] = []
        self.race = _Run(reading, time, reading, time)  # one way only; it counts the strides beyond the bound

    def add(self, reading: float, time: float, bound: Bound) -> _Run:
        race = self.race
        way = race.last - race.first if bound.can_fall else 1
        if (reading - race.last) * way < 0:
            self.race = _Run(reading, time, reading, time)
        else:
            race.count += not bound.allows(race.last, reading, time - race.last_at + bound.lag)
            race.last, race.last_at = reading, time

        fitting = [
            run
            for run in self._runs
            if bound.allows(run.last, reading, time - run.last_at + bound.lag)
            and not bound.wrapped(run.last, reading)
        ]
        own = min(fitting, key=lambda run: abs(reading - run.last), default=None)
        own = own or _Run(reading, time, reading, time)
        own.extend(reading, time)
        rivals = [run for run in self._runs if run is not own]
        for run in rivals:
            run.others += 1
        # A run that most readings contradict is given up, a little later if it has only just begun.
        rivals = [run for run in rivals if run.others < run.count + _READINGS_TO_CONFIRM]
        self._runs = [own, *sorted(rivals, key=lambda run: -run.count)[: _MOST_RUNS - 1]]
        return own


class Counter:
    __slots__ = ("_before_step", "_changed_at", "_doubt", "_first", "_least_rate", "good")

    def __init__(self, good: Baseline | None = None) -> None:
        self.good = good
        self._first: tuple[float, float] | None = None  # a reading that waits for its second, and when
        self._doubt: _Doubt | None = None
        # While nothing has been counted since a believed step, the step may yet prove false.
        self._before_step: Baseline | None = None
        self._changed_at = float("-inf")
        self._least_rate = 0.0

    @property
    def in_doubt(self) -> bool:
        return self._doubt is not None

    def observe(self, reading: float, now: Instant, bound: Bound, confirm: float) -> Verdict:
        if self._least_rate > bound.rate:
            bound = bound._replace(rate=self._least_rate)
        first, self._first = self._first, None
        agreed = first is not None and bound.allows(first[0], reading, now.monotonic - first[1] + bound.lag)
        good = self.good
        if good is None or good.reading is None:
            if agreed:
                self.rebase(reading, now)
                return Verdict.BELIEVED
            self._first = reading, now.monotonic
            if first is None:  # nothing speaks against it yet, and a large site's doubts would cost megabytes
                return Verdict.AGAIN
            verdict = self._weigh(reading, now, bound, confirm)
            return Verdict.AGAIN if verdict is Verdict.DOUBTED else verdict
        saved_up = min(max(good.at.monotonic - self._changed_at, 0), bound.lag)
        if not bound.allows(good.reading, reading, good.age(now) + saved_up):
            return self._weigh(reading, now, bound, confirm)
        is_usual = bound.allows(good.reading, reading, _SECONDS_WITHOUT_SECOND_READING)
        if not agreed and (bound.wrapped(good.reading, reading) or not is_usual):
            self._first = reading, now.monotonic
            return Verdict.AGAIN
        self._carry_on(good, reading, now, bound)
        return Verdict.BELIEVED

    def rebase(self, reading: float, now: Instant) -> None:
        """Believe this reading, and count nothing for the step to it."""
        self._believe(reading, exact_sum(self.good.continued, -reading) if self.good else 0, now)

    def _carry_on(self, good: Baseline, reading: float, now: Instant, bound: Bound) -> None:
        """Believe this reading, and count the way to it."""
        before = self._before_step
        if before and (good.reading or 0) < (before.reading or 0) <= reading:
            good = before  # it is back where it fell from, and that stretch has been counted once
        self._believe(reading, exact_sum(good.offset, bound.wrapped(good.reading or 0, reading)), now)

    def _believe(self, reading: float, offset: float, now: Instant) -> None:
        if self.good is None or reading != self.good.reading:
            self._changed_at, self._before_step = now.monotonic, None
        self.good, self._doubt, self._first = Baseline(reading, offset, now), None, None

    def _weigh(self, reading: float, now: Instant, bound: Bound, confirm: float) -> Verdict:
        time = now.monotonic
        doubt = self._doubt = self._doubt or _Doubt(reading, time)
        run, race = doubt.add(reading, time, bound), doubt.race
        if race.count >= _STRIDES_TO_OUTRUN and time - race.since >= confirm:
            self._least_rate = 2 * abs(reading - race.first) / max(time - race.since, 1e-3)
            verdict = self._confirm(race, now, bound._replace(rate=max(self._least_rate, bound.rate)))
            return Verdict.OUTRAN if verdict is Verdict.BELIEVED else verdict
        if run.count >= max(_READINGS_TO_CONFIRM, run.others + 1) and time - run.since >= confirm:
            return self._confirm(run, now, bound)
        return Verdict.DOUBTED

    def _confirm(self, run: _Run, now: Instant, bound: Bound) -> Verdict:
        good, before, reading = self.good, self._before_step, run.last
        if good is None or good.reading is None:
            self.rebase(reading, now)
            return Verdict.BELIEVED
        if bound.allows(good.reading, reading, good.age(now, _UNKNOWN_GAP) + bound.lag):
            self._carry_on(good, reading, now, bound)
            return Verdict.BELIEVED
        if before and _could_return(before, good.reading, reading, now, bound):
            self._carry_on(before, reading, now, bound)
        else:
            # What it has counted since the step did flow.
            self._believe(reading, exact_sum(good.continued, -run.first), now)
        if self.good and self.good.continued == good.continued:
            self._before_step = good
        return step_between(good.reading, run.first)


def step_between(old: float, new: float) -> Verdict:
    """A reset goes towards 0, which is upwards for a negative balance."""
    return Verdict.RESET if abs(new) < abs(old) else Verdict.JUMP


def _could_return(before: Baseline, shown: float, reading: float, now: Instant, bound: Bound) -> bool:
    """Whether there never was a step: the meter showed one false value, and counted on meanwhile."""
    age, old = before.age(now), before.reading or 0
    turned_back = (shown - old) * (reading - shown) < 0
    return turned_back and age < _MEMORY_OF_A_STEP and bound.allows(old, reading, age + bound.lag)


def exact_sum(first: float, second: float) -> float:
    """As on paper: adding floats leaves noise in the last digits, and noise can fall."""
    if not second:
        return first
    total = Decimal(repr(first)) + Decimal(repr(second))
    return int(total) if isinstance(first + second, int) else float(total)
