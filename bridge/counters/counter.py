"""Decides whether to believe one counter's reading. Pure: it is given the time.

A reading is believed if the counter could have got there since the last good one. Any other is held back
until it has lasted. Then the counter really was reset or set, and the step goes into an offset, so that
reading + offset carries on as if nothing had happened.
"""

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from bridge.clocks import Instant, plausible

_READINGS_TO_CONFIRM = 3
# A rise that needs longer than this, as after an outage, is read a second time before it is believed.
_SECONDS_WITHOUT_SECOND_READING = 120
# How long the bridge is taken to have been off, when the host's clock cannot tell.
_UNKNOWN_GAP = 7 * 86400
_MEMORY_OF_A_FALL = 86400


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


@dataclass(frozen=True, slots=True)
class Baseline:
    reading: float | None  # None: it was another meter's, and `offset` is all that it had counted
    offset: float
    at: Instant
    restored: bool = False  # from before this start, when only the wall clock ran

    @property
    def continued(self) -> float:
        return (self.reading or 0) + self.offset


@dataclass(slots=True)
class _Run:
    """Readings in a row that go one way."""

    first: float
    since: float
    count: int = 1


@dataclass(slots=True)
class _Doubt:
    last: float
    last_at: float
    steady: _Run  # each within the bound of the one before
    racing: _Run  # `count` of them beyond it


class Counter:
    __slots__ = ("_before_fall", "_changed_at", "_doubt", "_first", "_least_rate", "good")

    def __init__(self, good: Baseline | None = None) -> None:
        self.good = good
        self._first: tuple[float, float] | None = None  # a reading that waits for its second, and when
        self._doubt: _Doubt | None = None
        self._before_fall: Baseline | None = None
        self._changed_at = float("-inf")
        self._least_rate = 0.0

    @property
    def in_doubt(self) -> bool:
        return self._doubt is not None

    def observe(self, reading: float, now: Instant, bound: Bound, confirm: float) -> Verdict:
        if self._least_rate > bound.rate:
            bound = bound._replace(rate=self._least_rate)
        first, self._first = self._first, None
        agreed = first is not None and _fits(first[0], reading, now.monotonic - first[1] + bound.lag, bound)
        good = self.good
        if good is None or good.reading is None:
            if agreed:
                self.rebase(reading, now)
                return Verdict.BELIEVED
            self._first = reading, now.monotonic
            verdict = self._weigh(reading, now, bound, confirm)
            return Verdict.AGAIN if verdict is Verdict.DOUBTED else verdict
        # Onto exactly 0 is what a meter shows while it boots, so that is never taken for a wrap.
        wrap = (
            bound.wrap if bound.wrap and 0 < reading < good.reading < bound.wrap and not bound.can_fall else 0
        )
        saved_up = min(max(good.at.monotonic - self._changed_at, 0), bound.lag)
        if not _fits(good.reading, reading + wrap, _elapsed(good, now) + saved_up, bound):
            return self._weigh(reading, now, bound, confirm)
        if not agreed and (wrap or not _fits(good.reading, reading, _SECONDS_WITHOUT_SECOND_READING, bound)):
            self._first = reading, now.monotonic
            return Verdict.AGAIN
        self._believe(reading, good.offset + wrap, now)
        return Verdict.BELIEVED

    def rebase(self, reading: float, now: Instant) -> None:
        """Believe this reading, and count nothing for the step to it."""
        self._believe(reading, self.good.continued - reading if self.good else 0, now)

    def _believe(self, reading: float, offset: float, now: Instant) -> None:
        if self.good is None or reading != self.good.reading:
            self._changed_at, self._before_fall = now.monotonic, None
        self.good, self._doubt, self._first = Baseline(reading, offset, now), None, None

    def _weigh(self, reading: float, now: Instant, bound: Bound, confirm: float) -> Verdict:
        doubt, time = self._doubt, now.monotonic
        if doubt is None or (reading < doubt.last and not bound.can_fall):
            self._doubt = _Doubt(reading, time, _Run(reading, time), _Run(reading, time, 0))
            return Verdict.DOUBTED
        if _fits(doubt.last, reading, time - doubt.last_at + bound.lag, bound):
            doubt.steady.count += 1
        else:
            doubt.steady = _Run(reading, time)
            doubt.racing.count += 1
        doubt.last, doubt.last_at = reading, time
        for run in (doubt.racing, doubt.steady):
            if run.count >= _READINGS_TO_CONFIRM and time - run.since >= confirm:
                return self._confirm(run, reading, now, bound, outran=run is doubt.racing)
        return Verdict.DOUBTED

    def _confirm(self, run: _Run, reading: float, now: Instant, bound: Bound, outran: bool) -> Verdict:
        good, before = self.good, self._before_fall
        if outran:
            self._least_rate = 2 * abs(reading - run.first) / max(now.monotonic - run.since, 1e-3)
            bound = bound._replace(rate=self._least_rate)
        settled = Verdict.OUTRAN if outran else Verdict.BELIEVED
        if good is None or good.reading is None:
            self.rebase(reading, now)
            return settled
        if _fits(good.reading, reading, _longest_elapsed(good, now) + bound.lag, bound):
            self._believe(reading, good.offset, now)
            return settled
        offset = good.continued - run.first  # what it has counted since the step did flow
        since_fall = _elapsed(before, now) if before else _MEMORY_OF_A_FALL
        if (
            before
            and since_fall < _MEMORY_OF_A_FALL
            and _fits(before.reading or 0, reading, since_fall, bound)
        ):
            # It never was reset: it showed one false value for a long time, and counted on meanwhile.
            offset = max(offset, before.offset)
        self._believe(reading, offset, now)
        if run.first >= good.reading:
            return Verdict.JUMP
        self._before_fall = good if reading == run.first else None
        return Verdict.RESET


def _fits(old: float, new: float, seconds: float, bound: Bound) -> bool:
    change = abs(new - old) if bound.can_fall else new - old
    return 0 <= change <= bound.rate * seconds + bound.step * 1.001


def _wall_elapsed(good: Baseline, now: Instant) -> float | None:
    known = plausible(good.at.wall) and plausible(now.wall) and now.wall >= good.at.wall
    return now.wall - good.at.wall if known else None


def _elapsed(good: Baseline, now: Instant) -> float:
    seconds = now.monotonic - good.at.monotonic
    return max(seconds, _wall_elapsed(good, now) or 0) if good.restored else seconds


def _longest_elapsed(good: Baseline, now: Instant) -> float:
    """With the benefit of the doubt: the host may have slept, or started with no idea of the time."""
    by_wall = _wall_elapsed(good, now)
    if by_wall is None:
        by_wall = _UNKNOWN_GAP if good.restored else 0
    return max(now.monotonic - good.at.monotonic, by_wall)
