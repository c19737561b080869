"""The one place that knows which protocols there are. Each is imported only where a meter speaks it."""

from collections.abc import Callable, Sequence

from bridge.links.link import Link
from bridge.polling.driver import Driver
from bridge.polling.timetable import Timetable, intervals_of, keys_of
from bridge.settings import MeterSettings

_FORECAST_POLLS = 240


def drivers_for(link: Link, meters: Sequence[MeterSettings]) -> list[Driver]:
    """A driver for each of the meters that share this link."""
    if meters[0].profile.protocol == "mbus":
        from bridge.mbus.generic import GenericDriver
        from bridge.mbus.master import MBusMaster
        from bridge.mbus.profiled import ProfiledDriver

        mbus = MBusMaster(link)
        return [(GenericDriver if it.profile.open_ended else ProfiledDriver)(it, mbus) for it in meters]
    from bridge.modbus.driver import ModbusDriver
    from bridge.modbus.master import ModbusMaster

    master = ModbusMaster(link)
    return [ModbusDriver(meter, master) for meter in meters]


def expected_load(meters: Sequence[MeterSettings]) -> float:
    """The share of the line's time that the timed groups need."""
    return sum(map(_load, meters))


def _load(meter: MeterSettings) -> float:
    if meter.profile.protocol == "mbus":
        from bridge.mbus import planner

        if meter.profile.open_ended:
            return planner.unknown_meter_load(meter)
        return _forecast(meter, planner.poll_seconds)
    from bridge.modbus.driver import poll_seconds

    return _forecast(meter, poll_seconds)


def _forecast(meter: MeterSettings, poll_seconds: Callable[[MeterSettings, tuple[str, ...]], float]) -> float:
    """Plays the timetable through, since groups that are due together share requests."""
    timetable = Timetable()
    timetable.start(0, {group: every for group, every in intervals_of(meter, meter.profile).items() if every})
    now, polls = 0.0, dict.fromkeys(timetable.intervals, 0)
    costs = dict.fromkeys(timetable.intervals, 0.0)
    for _ in range(_FORECAST_POLLS if timetable.intervals else 0):
        groups, so_far = timetable.take(now), 0.0
        # Each group is charged what it adds to the more urgent ones.
        for count, group in enumerate(groups, 1):
            seconds = poll_seconds(meter, keys_of(meter.profile, groups[:count]))
            costs[group], polls[group], so_far = costs[group] + seconds - so_far, polls[group] + 1, seconds
            timetable.finish(group, now)
        now = timetable.next_due
    return sum(costs[group] / polls[group] / seconds for group, seconds in timetable.intervals.items())
