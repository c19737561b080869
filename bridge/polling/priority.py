"""Which of the waiting polls gets the line's next request. Pure."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

_LONGEST_PATIENCE = 0.5
_LONGEST_IN_GAPS = 15
_waiting_since = attrgetter("waiting_since")


class Claim(NamedTuple):
    rank: float  # its interval
    due: float
    waiting_since: float  # since it fell due, or last had the line
    is_awaited: bool = False  # by a command or another program


def choose(claims: Sequence[Claim], now: float, just_ended: float) -> int:
    """The shortest interval goes first, and slower groups go a request at a time in the gaps.

    Where the gaps do not suffice, the longest waiter gets one request between two polls. So a full line
    slows all and starves none. `just_ended` is the rank of the poll that the last request completed, or
    infinity.
    """
    first = min(claims)
    if just_ended <= first.rank:
        # An interval of 0 leaves no gaps to wait for.
        pressing = [it for it in claims if not first.rank or _is_pressing(it, now)]
        longest = min(pressing, key=_waiting_since, default=first)
        patience = min(first.rank / 5, _LONGEST_PATIENCE)
        if now - longest.waiting_since >= patience and first.due > longest.waiting_since:
            return claims.index(longest)
    return claims.index(first)


def _is_pressing(claim: Claim, now: float) -> bool:
    return claim.is_awaited or now - claim.due >= min(claim.rank / 2, _LONGEST_IN_GAPS)
