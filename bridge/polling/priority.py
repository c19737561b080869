"""Which of the waiting polls gets the line's next request. Pure."""

from collections.abc import Sequence
from typing import NamedTuple

_LONGEST_PATIENCE = 0.5


class Claim(NamedTuple):
    rank: float  # its interval
    due: float
    waiting_since: float  # since it fell due, or last had the line


def choose(claims: Sequence[Claim], now: float, just_ended: float) -> int:
    """The shortest interval goes first. Between two such polls, the longest waiter gets one request.

    So slow groups go a request at a time between live polls, and a full line slows all and starves none.
    `just_ended` is the rank of the poll that the last request completed, or infinity.
    """
    places = range(len(claims))
    first = min(places, key=claims.__getitem__)
    if just_ended <= claims[first].rank:
        longest = min(places, key=lambda place: claims[place].waiting_since)
        patience = min(claims[first].rank / 5, _LONGEST_PATIENCE)
        if (
            now - claims[longest].waiting_since >= patience
            and claims[first].due > claims[longest].waiting_since
        ):
            return longest
    return first
