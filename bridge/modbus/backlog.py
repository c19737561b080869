"""The replies that one meter may still send. No I/O.

An RTU reply does not name the registers that it carries, so a late one would pass for the answer to any
request of the same length. A meter answers in order, though. Once it has answered a probe whose reply
looks like none that is owed, nothing older can come. Until then no reading is asked for.
"""

import math
from collections.abc import Sequence

from bridge.modbus.codec import Request

# An exception does not show which request it answers. It settles the backlog only after this long.
_QUIET_SECONDS = 30
# A probe's reply is given up after this long, so that a meter that ignores one probe is asked another.
_PROBE_LIFETIME = 60


class Backlog:
    def __init__(self, probes: Sequence[Request], now: float) -> None:
        self._probes = probes
        self._silence_at = -math.inf
        # How each owed reply starts and until when it may come, the oldest first.
        # A gateway may still hold one from before we connected, and it may look like either probe's.
        self._owed = {probe.reply_head: now + _PROBE_LIFETIME for probe in reversed(probes[:2])}
        self._next = probes[0]
        self._refused: set[Request] = set()

    def __bool__(self) -> bool:
        return bool(self._owed)

    def probe(self) -> Request:
        return self._next

    def unanswered(self, request: Request, now: float, is_probe: bool) -> None:
        self._silence_at = now
        self._owe(request, now + _PROBE_LIFETIME if is_probe else math.inf, now)

    def answered(self, probe: Request) -> None:
        self._refused.discard(probe)
        heads = list(self._owed)
        # It may be the reply to an earlier one like it. Then only what came before that is settled.
        is_unsure = probe.reply_head in heads and len(self._probes) - len(self._refused) > 1
        for head in heads[: heads.index(probe.reply_head)] if is_unsure else heads:
            del self._owed[head]
        self._choose()

    def refused(self, probe: Request, now: float) -> None:
        self._refused.add(probe)
        if now - self._silence_at > _QUIET_SECONDS:
            self._owed.clear()
            self._choose()
        else:
            self._owe(probe, now + _PROBE_LIFETIME, now)

    def _owe(self, request: Request, until: float, now: float) -> None:
        self._owed[request.reply_head] = max(until, self._owed.get(request.reply_head, 0))
        self._owed = {head: end for head, end in self._owed.items() if end > now}
        self._choose()

    def _choose(self) -> None:
        """A probe that is not owed, else the one owed last, whose answer settles the most."""
        places = {head: place for place, head in enumerate(self._owed)}
        if self._refused.issuperset(self._probes):
            self._refused.clear()
        usable = (probe for probe in self._probes if probe not in self._refused)
        self._next = max(usable, key=lambda probe: places.get(probe.reply_head, len(places)))


class Copies:
    """Notices a reply that repeats the one before, although other registers were asked for.

    Two blocks can hold the same bytes, as unused tariffs do. But some gateways send a frame twice, so it
    is believed only once it has been seen after another reply.
    """

    def __init__(self) -> None:
        self._last: tuple[Request, bytes] | None = None
        self._genuine: dict[Request, bytes | None] = {}

    def is_suspect(self, request: Request, data: bytes) -> bool:
        last, self._last = self._last, (request, data)
        is_copy = last and last[1] == data and last[0] != request and last[0].reply_head == request.reply_head
        if is_copy and request.is_read and self._genuine.get(request) != data:
            self._genuine[request] = None
            return True
        if request in self._genuine:
            self._genuine[request] = data
        return False
