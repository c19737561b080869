from contextlib import ExitStack

import pytest

from bridge.links.link import Link
from bridge.protocols import drivers_for
from bridge.settings import load_settings
from tests.mbus.bus import Bus


@pytest.fixture
def make_bus():
    with ExitStack() as cleanup:

        def make(*meters, kind="socket"):
            bus = Bus(kind, meters)
            cleanup.callback(bus.close)
            return bus

        yield make


@pytest.fixture
async def connect():
    """connect(settings, …) gives a driver for each, on one link."""
    links = []

    def make(*entries):
        environ = {
            f"METER2MQTT_METERS__M{index}__{name.upper()}": str(value)
            for index, entry in enumerate(entries)
            for name, value in entry.items()
        }
        meters = list(load_settings(environ=environ).meters.values())
        links.append(Link(meters[0].port))
        return drivers_for(links[-1], meters)

    yield make
    for link in links:
        await link.close()


@pytest.fixture
def read():
    async def read(driver, *keys):
        """With no keys: greet the meter, and read all that it has."""
        if not keys:
            await driver.probe()
            fields = driver.profile.fields.values()
            keys = tuple(it.key for it in fields if it.published and it.key != "clock_drift")
        values = {key: value async for batch in driver.read(keys) for key, value in batch.values.items()}
        assert values.keys() == set(keys)
        return values

    return read
