"""When each of one meter's groups is due. Pure: it is given the time."""

import math
from collections.abc import Mapping
from functools import lru_cache

from bridge.settings import MeterSettings
from devices.memory import memory_of
from devices.profile import Profile

# Read whatever the user's groups: what the meter is, the keys that others depend on, and a clock to be kept.
INFO, BASIS, CLOCK = "info", "(basis)", "(clock)"
_SLACK = 1e-6


def intervals_of(meter: MeterSettings, profile: Profile) -> dict[str, float]:
    intervals = {group: seconds for group, seconds in meter.intervals.items() if group in profile.groups}
    if INFO in profile.groups:
        intervals[INFO] = 3600
    if profile.basis:
        intervals[BASIS] = 300
    if meter.clock_sync and intervals.get(profile.fields["clock"].group, math.inf) > 60:
        intervals[CLOCK] = 60
    return intervals


@lru_cache(maxsize=256)
def keys_of(profile: Profile, groups: tuple[str, ...]) -> tuple[str, ...]:
    """The keys to ask the meter for."""
    known = {**profile.groups, BASIS: profile.basis, CLOCK: ("clock",)}
    if (events := memory_of(profile).events) and events.pointer in profile.fields:
        known[events.group] = (*known.get(events.group, ()), events.pointer)
    keys = [key for group in groups for key in known.get(group, ()) if key != "clock_drift"]
    return tuple(dict.fromkeys((*profile.ratio_keys(keys), *keys)))


class Timetable:
    """Groups keep to one grid, so that they fall due together. A missed turn is not made up."""

    def __init__(self) -> None:
        self.intervals: dict[str, float] = {}  # the shortest first
        self.is_running = False
        self.next_due = math.inf
        self.made = self.missed = 0  # timed polls
        self._origin = 0.0
        self._due: dict[str, float] = {}
        self._taken: dict[str, tuple[float, float]] = {}  # when it was due, and when its poll began
        self._hurried: set[str] = set()
        self._turns: dict[str, int] = {}

    def start(self, now: float, intervals: Mapping[str, float], done: tuple[str, ...] = ()) -> None:
        """Every group is due at once, but for those just `done`."""
        self.stop()
        self.intervals = dict(sorted(intervals.items(), key=lambda item: item[1]))
        self._origin, self.is_running = now, True
        self._due = {group: now + seconds * (group in done) for group, seconds in self.intervals.items()}
        self._update()

    def stop(self) -> None:
        self._due, self._taken, self._hurried, self._turns = {}, {}, set(), {}
        self.is_running = False
        self._update()

    def hurry(self, group: str, since: float) -> None:
        """Have any group read ahead of the timed ones, unless it is being read."""
        if self.is_running and group not in self._taken:
            self._hurried.add(group)
            self._due[group] = min(since, self._due.get(group, since))
            self._update()

    def rank(self, group: str) -> float:
        return 0 if group in self._hurried else self.intervals.get(group, 0)

    def waiting(self, now: float) -> tuple[float, float, float]:
        """Of the groups due by now: the best rank, when that one fell due, and when the first did."""
        due = [(self.rank(group), at) for group, at in self._due.items() if at <= now + _SLACK]
        return *min(due), self.next_due

    def take(self, now: float) -> tuple[str, ...]:
        """The groups due by now, the most urgent first. They are not due again until finished or put back."""
        due = [group for group in self._due if self._due[group] <= now + _SLACK]
        for group in due:
            self._taken[group] = self._due.pop(group), now
        self._update()
        return tuple(sorted(due, key=lambda group: (self.rank(group), self.intervals.get(group, 0), group)))

    def put_back(self, group: str, not_before: float = 0) -> None:
        if group in self._taken:
            self._due[group] = max(self._taken.pop(group)[0], not_before)
            self._update()

    def finish(self, group: str, now: float) -> None:
        if group not in self._taken:
            return
        _, began = self._taken.pop(group)
        interval = self.intervals.get(group)
        self._hurried.discard(group)
        if interval:
            turns = math.floor((began + 2 * _SLACK - self._origin) / interval) + 1
            next_turn = self._origin + turns * interval
            self._due[group] = max(next_turn, now)
            self.made += 1
            self.missed += max(0, turns - self._turns.get(group, turns) - 1)
            self._turns[group] = turns
        elif interval == 0:
            self._due[group] = now
        self._update()

    def _update(self) -> None:
        self.next_due = min(self._due.values(), default=math.inf)
