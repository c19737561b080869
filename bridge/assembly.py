"""Puts buses together from the settings."""

from collections.abc import Mapping, Sequence

from bridge import clocks
from bridge.counters.guard import Guard
from bridge.links.link import Link
from bridge.polling.bus import Bus
from bridge.polling.meter import Meter
from bridge.protocols import drivers_for
from bridge.settings import MeterSettings, Settings
from bridge.store import StoredMeter


def build_bus(settings: Settings, meters: Sequence[MeterSettings], stored: Mapping[str, StoredMeter]) -> Bus:
    """`meters` share one port. Nothing is opened yet."""
    link, now = Link(meters[0].port), clocks.now()
    return Bus(
        link,
        [
            Meter(meter, driver, settings.zone, Guard(stored.get(meter.id), settings.counter_confirm, now))
            for meter, driver in zip(meters, drivers_for(link, meters), strict=True)
        ],
    )
