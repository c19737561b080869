"""Which telegrams bring some keys in the fewest bytes, and how long that takes. Pure."""

from functools import lru_cache
from itertools import combinations

from bridge.mbus.codec import LONGEST_FRAME
from bridge.mbus.master import IDLE_BITS
from bridge.settings import MeterSettings
from devices.telegrams import Layout, Telegram

# A selection, its acknowledgement, a request, and the reply's frame and header.
_TELEGRAM_BYTES = 10 + 1 + 5 + 21
_RECORD_BYTES = 4  # a DIB and a VIB, about
_RESET_BYTES = 5 + 1 + 5
_TURNAROUND = 0.02


@lru_cache(maxsize=256)
def plan(layout: Layout, keys: tuple[str, ...], without: frozenset[Telegram]) -> tuple[Telegram, ...]:
    """In the order of the keys. Keys that only the telegrams in `without` hold are left out."""
    held = {it: layout.keys_in(it).intersection(keys) for it in layout.telegrams if it not in without}
    documented = frozenset().union(*(found for it, found in held.items() if not it.optional))
    # An optional telegram may not exist, so it is never relied on for what another holds.
    held = {it: found - documented if it.optional else found for it, found in held.items()}
    useful, wanted = [it for it in held if held[it]], frozenset().union(*held.values())
    covers = (
        choice
        for count in range(len(useful) + 1)
        for choice in combinations(useful, count)
        if wanted == frozenset().union(*(held[it] for it in choice))
    )
    best = min(covers, key=lambda choice: sum(_size(layout, it) for it in choice))
    return tuple(sorted(best, key=lambda it: (it.optional, min(map(keys.index, held[it])))))


def poll_seconds(meter: MeterSettings, keys: tuple[str, ...]) -> float:
    layout = meter.profile.layout
    assert layout
    return sum(_seconds(meter, _size(layout, it)) for it in plan(layout, keys, frozenset()))


def unknown_meter_load(meter: MeterSettings) -> float:
    """For a meter that has not told its records yet: one full frame, which serves every group that is due."""
    shortest = min(filter(None, meter.intervals.values()), default=None)
    return _seconds(meter, _RESET_BYTES + LONGEST_FRAME) / shortest if shortest else 0


def _size(layout: Layout, telegram: Telegram) -> int:
    return _TELEGRAM_BYTES + sum(_RECORD_BYTES + layout.sizes[key] for key in telegram.keys)


def _seconds(meter: MeterSettings, size: int) -> float:
    """Of two exchanges with this many bytes in all."""
    return size * meter.line.character + 2 * (IDLE_BITS / meter.baud + _TURNAROUND + (meter.gap or 0))
