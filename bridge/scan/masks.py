"""The selections that tell M-Bus meters apart by their ids. In a mask, F matches any digit. No I/O."""

from collections.abc import Iterator

from bridge.mbus.codec.addressing import ANY_ID

NOBODY = "E" * 8
_DIGITS, _RARE_DIGITS = "0123456789", "ABCDE"


def narrower(mask: str, with_rare_digits: bool) -> list[str]:
    """From the last digit, in which meters that were bought together differ."""
    head, _, tail = mask.rpartition("F")
    return [head + digit + tail for digit in _DIGITS + _RARE_DIGITS * with_rare_digits]


def hiding_places(mask: str, meter_id: str, known: set[str]) -> Iterator[str]:
    """On the line a 0 wins, so an id can hide behind one that has only some of its bits."""
    for place, shown in enumerate(meter_id):
        for digit in _DIGITS if mask[place] == "F" else ():
            if digit != shown and int(digit) & int(shown, 16) == int(shown, 16):
                # Where no known meter has this digit, one selection serves for them all.
                base = mask if any(it[place] == digit for it in known) else ANY_ID
                yield base[:place] + digit + base[place + 1 :]
