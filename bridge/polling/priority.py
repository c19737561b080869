"""Which of the waiting polls gets the line's next request. Pure."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

_LONGEST_PATIENCE = 0.5
_LONGEST_IN_GAPS = 10
# A line that has had no rest for this many of its shortest interval is full.
_INTERVALS_TO_FULL = 30

_waiting_since = attrgetter("waiting_since")


class Claim(NamedTuple):
    rank: float  # its interval
    due: float
    waiting_since: float  # since it fell due, or last had the line
    is_poll: bool = True  # if not, somebody waits for it, and may give up


def choose(claims: Sequence[Claim], now: float, just_ended: float, rested_at: float) -> int:
    """The shortest interval goes first, and slower groups go a request at a time in the gaps.

    Where the gaps do not suffice, the longest waiter gets one request between two polls. So a full line
    slows all and starves none.

    `just_ended` is the rank of the poll that the last request completed, or infinity. `rested_at` is when
    the line last had nothing to do.
    """
    first = min(claims)
    if just_ended <= first.rank:
        is_full = now - rested_at >= _INTERVALS_TO_FULL * first.rank
        waiters = claims if is_full else [claim for claim in claims if _is_pressing(claim, now)]
        longest = min(waiters, key=_waiting_since, default=first)
        patience = min(first.rank / 5, _LONGEST_PATIENCE)
        if now - longest.waiting_since >= patience and first.due > longest.waiting_since:
            return claims.index(longest)
    return claims.index(first)


def _is_pressing(claim: Claim, now: float) -> bool:
    return not claim.is_poll or now - claim.due >= min(claim.rank / 2, _LONGEST_IN_GAPS)
