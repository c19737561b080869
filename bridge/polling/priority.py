"""Which of the waiting polls gets the line's next request. Pure."""

from collections.abc import Sequence
from typing import NamedTuple

_LONGEST_PATIENCE = 0.5


class Claim(NamedTuple):
    rank: float  # its interval
    due: float
    waiting_since: float  # since it fell due, or last had the line


def choose(claims: Sequence[Claim], now: float, between_polls: bool) -> int:
    """The shortest interval goes first. Between two polls, one request goes to whoever has waited longest.

    So slow groups go a request at a time between live polls, and a full line slows all and starves none.
    """
    places = range(len(claims))
    first = min(places, key=claims.__getitem__)
    if between_polls:
        longest = min(places, key=lambda place: claims[place].waiting_since)
        patience = min(claims[first].rank / 5, _LONGEST_PATIENCE)
        if (
            now - claims[longest].waiting_since >= patience
            and claims[first].due > claims[longest].waiting_since
        ):
            return longest
    return first
