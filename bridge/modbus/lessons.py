"""What one meter has shown that it will not read. No I/O.

It is forgotten from time to time, since a meter can be updated, refitted, or merely have had a bad minute.
"""

import math
from functools import cache

from bridge.modbus.planner import Block, Limits
from devices.profile import Profile

_FIRST_MEMORY = 600
_LATER_MEMORY = 3600


@cache
def _optional_keys(profile: Profile) -> frozenset[str]:
    return frozenset(key for key, field in profile.fields.items() if field.optional)


@cache
def keys_in_two_maps(profile: Profile) -> tuple[str, ...]:
    return tuple(key for key, field in profile.fields.items() if field.register and field.register.if_zero)


class Lessons:
    def __init__(self, profile: Profile, max_read: int, request_cost: float) -> None:
        self.limits = self._fresh = Limits(max_read, request_cost, _optional_keys(profile))
        self.knows_map = False
        self._longest_answered = 0
        self._forget_at = math.inf
        self._memory = _FIRST_MEMORY

    def review(self, now: float) -> None:
        if now >= self._forget_at:
            self.forget()
            self._memory = _LATER_MEMORY

    def forget(self) -> None:
        self.limits = self._fresh._replace(unproven=self.limits.unproven)
        self.knows_map = False
        self._forget_at = math.inf

    def answered(self, block: Block) -> None:
        self._longest_answered = max(self._longest_answered, block.count)
        if block.keys[0] in self.limits.unproven:
            self.limits = self.limits._replace(unproven=self.limits.unproven.difference(block.keys))

    def refuses(self, block: Block, now: float) -> None:
        self._learn(self.limits._replace(refused=self.limits.refused.union(block.keys)), now)

    def moves(self, keys: tuple[str, ...], now: float) -> None:
        self._learn(self.limits._replace(moved=self.limits.moved.union(keys)), now)

    def moves_back(self, keys: tuple[str, ...]) -> None:
        self.limits = self.limits._replace(moved=self.limits.moved.difference(keys))

    def only_apart(self, first: Block, second: Block, now: float) -> bool:
        """Two halves answer, but not as one. True if that is for their length, not for what lies between."""
        end, start = first.cells[-1].register.end, second.cells[0].register.address
        if end == start and first.count + second.count > self._longest_answered:
            self._learn(self.limits._replace(max_read=self._longest_answered), now)
            return True
        self._learn(self.limits._replace(cuts=self.limits.cuts | {(first.function, end)}), now)
        return False

    def _learn(self, limits: Limits, now: float) -> None:
        self.limits = limits
        self._forget_at = min(self._forget_at, now + self._memory)
