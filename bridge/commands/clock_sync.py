"""When to set a meter's clock unasked. Pure: it is given the time."""

from bridge.clocks import Instant, plausible
from devices.profile import Value

_TOLERANCE = 5
# After each sync in a row. A meter that will not keep time ends up being written once a day.
_HOLD_OFF = (60, 600, 3600, 6 * 3600, 86400)
_KEPT_TIME_FOR = 2 * 86400


class ClockSync:
    def __init__(self) -> None:
        self.in_a_row = 0
        self._last = float("-inf")

    def is_due(self, drift: Value, now: Instant) -> bool:
        """`drift` is None for a clock that shows no valid time. True counts as a sync made."""
        if not plausible(now.wall) or (isinstance(drift, int | float) and abs(drift) <= _TOLERANCE):
            return False
        since = now.monotonic - self._last
        if since > _KEPT_TIME_FOR:
            self.in_a_row = 0
        elif since < _HOLD_OFF[min(self.in_a_row, len(_HOLD_OFF)) - 1]:
            return False
        self.in_a_row, self._last = self.in_a_row + 1, now.monotonic
        return True
