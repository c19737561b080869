"""One meter on a Modbus line, and what its replies have taught about its timing. No I/O."""

from dataclasses import dataclass, field

from bridge.modbus.codec import Request
from bridge.polling.driver import Contact, Traffic

LONGEST_TIMEOUT = 3.0
# A meter may store a setting before it answers, and a write gets no second try.
_WRITE_TIMEOUT = 1.0


@dataclass(slots=True)
class Unit:
    contact: Contact
    timeout: float | None  # the user's; None adapts
    gap: float
    traffic: Traffic = field(default_factory=Traffic)
    misses: int = 0  # time-outs in a row
    slowest: float = 0.07  # its response time: a peak that fades
    # And a trough, which tells how long to leave the port unread. None: replies do not trickle in.
    quickest: float | None = None

    def patience(self, request: Request, is_local: bool) -> float:
        """Seconds to wait for a reply's first byte."""
        if self.timeout:
            return self.timeout
        if not request.is_read:
            return min(_WRITE_TIMEOUT + 3 * self.slowest, LONGEST_TIMEOUT)
        # The second try is generous, and then every eighth: a dead meter must stay cheap to ask.
        stretch = 3 if self.misses % 8 == 1 else 1
        return min(stretch * (3 * self.slowest + (0.1 if is_local else 0.2)), LONGEST_TIMEOUT)

    def answered(self, delay: float, saw_it_end: bool) -> None:
        """`delay` is beyond the wire's own time. A reply found whole may have been complete long before."""
        self.slowest = max(min(delay, LONGEST_TIMEOUT / 3), self.slowest * 0.95)
        if saw_it_end:
            quickest = delay if self.quickest is None else min(delay, self.quickest + 0.0005)
        else:
            quickest = min(delay, 0.8 * (self.quickest or 0) - 0.0005)
        self.quickest = quickest if quickest >= 0 else None
