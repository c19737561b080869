"""Finds the meter that a command line names."""

from bridge.errors import UsageError
from bridge.settings import MeterSettings, Settings


def chosen_meter(settings: Settings, meter_id: str) -> MeterSettings:
    if meter_id.lower() not in settings.meters:
        raise UsageError(
            f"there is no meter {meter_id!r} in the settings. They have {', '.join(settings.meters)}."
        )
    return settings.meters[meter_id.lower()]
