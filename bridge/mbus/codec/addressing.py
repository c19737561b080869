"""The ways to reach a meter: by its primary address, or by selecting its id."""

import re

LAST_PRIMARY = 250
SELECTED, EVERY_METER, EVERY_METER_SILENTLY = 253, 254, 255
ANY_ID = "F" * 8


def selects(mask: str, meter_id: str | None) -> bool:
    """In a selection, F matches any digit."""
    return bool(re.fullmatch(mask.replace("F", "."), meter_id or ""))
