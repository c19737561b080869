"""Which of the waiting polls gets the line's next request. Pure."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

_LONGEST_PATIENCE = 0.5
_waiting_since = attrgetter("waiting_since")


class Claim(NamedTuple):
    rank: float  # its interval
    due: float
    waiting_since: float  # since it fell due, or last had the line


def choose(claims: Sequence[Claim], now: float, just_ended: float) -> int:
    """The shortest interval goes first. Between two such polls, the longest waiter gets one request.

    So slow groups go a request at a time between live polls, and a full line slows all and starves none.
    `just_ended` is the rank of the poll that the last request completed, or infinity.
    """
    first = min(claims)
    if just_ended <= first.rank:
        longest = min(claims, key=_waiting_since)
        patience = min(first.rank / 5, _LONGEST_PATIENCE)
        if now - longest.waiting_since >= patience and first.due > longest.waiting_since:
            return claims.index(longest)
    return claims.index(first)
