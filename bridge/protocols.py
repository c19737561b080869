"""The one place that knows which protocols there are. Each is imported only where a meter speaks it."""

from collections.abc import Sequence

from bridge.forecast import forecast
from bridge.links.link import Link
from bridge.polling.driver import Driver
from bridge.settings import MeterSettings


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
        return forecast(meter, planner.poll_seconds)
    from bridge.modbus.driver import poll_seconds

    return forecast(meter, poll_seconds)
