"""The replies that one meter may still send. No I/O.

An RTU reply does not name the registers that it carries, so a late one would pass for the answer to any
request of the same length. A meter answers in order, though. Once it has answered a probe whose reply
looks like none that is owed, nothing older can come. Until then no reading is asked for.
"""

from collections.abc import Sequence

from bridge.modbus.codec import Request

# An exception does not show which request it answers. It settles the backlog only after this long.
_QUIET_SECONDS = 30


class Backlog:
    def __init__(self, probes: Sequence[Request]) -> None:
        self._probes = probes
        self._silence_at = float("-inf")
        # A gateway may still hold a reply from before we connected, and it may look like either probe's.
        self._owed = [probe.reply_head for probe in reversed(probes[:2])]
        self._next = probes[0]
        self._refused: set[Request] = set()

    def __bool__(self) -> bool:
        return bool(self._owed)

    def probe(self) -> Request:
        return self._next

    def unanswered(self, request: Request, now: float) -> None:
        self._silence_at = now
        self._owe(request)

    def answered(self, request: Request) -> None:
        self._refused.discard(request)
        head = request.reply_head
        if head in self._owed and len(self._probes) - len(self._refused) > 1:
            # It may be the reply to an earlier one like it. Only what came before that is settled.
            del self._owed[: self._owed.index(head)]
        else:
            self._owed.clear()
        self._choose()

    def refused(self, probe: Request, now: float) -> None:
        self._refused.add(probe)
        if now - self._silence_at > _QUIET_SECONDS:
            self._owed.clear()
            self._choose()
        else:
            self._owe(probe)

    def _owe(self, request: Request) -> None:
        if request.reply_head not in self._owed:
            self._owed.append(request.reply_head)
        self._choose()

    def _choose(self) -> None:
        """A probe that is not owed, else the one owed last, whose answer settles the most."""

        def merit(probe: Request) -> tuple[bool, int]:
            owed = probe.reply_head in self._owed
            return probe not in self._refused, self._owed.index(probe.reply_head) if owed else len(self._owed)

        if self._refused.issuperset(self._probes):
            self._refused.clear()
        self._next = max(self._probes, key=merit)
