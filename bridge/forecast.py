"""The share of a line's time that a meter's timed groups will need, whatever its protocol. No I/O."""

from collections.abc import Callable

from bridge.polling.timetable import Timetable, intervals_of, keys_of
from bridge.settings import MeterSettings

_POLLS = 240


def forecast(meter: MeterSettings, poll_seconds: Callable[[MeterSettings, tuple[str, ...]], float]) -> float:
    """Plays the timetable through, since groups that are due together share requests."""
    timetable = Timetable()
    timetable.start(0, {group: every for group, every in intervals_of(meter, meter.profile).items() if every})
    now, polls = 0.0, dict.fromkeys(timetable.intervals, 0)
    costs = dict.fromkeys(timetable.intervals, 0.0)
    for _ in range(_POLLS if timetable.intervals else 0):
        groups, so_far = timetable.take(now), 0.0
        # Each group is charged what it adds to the more urgent ones.
        for count, group in enumerate(groups, 1):
            seconds = poll_seconds(meter, keys_of(meter.profile, groups[:count]))
            costs[group], polls[group], so_far = costs[group] + seconds - so_far, polls[group] + 1, seconds
            timetable.finish(group, now)
        now = timetable.next_due
    return sum(costs[group] / polls[group] / seconds for group, seconds in timetable.intervals.items())
