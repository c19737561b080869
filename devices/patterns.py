"""The shorthand of profiles: `voltage_{l1,l2,l3}`, `harmonic_{02..31}` and `*_demand_*`."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator
from fnmatch import translate

MAX_KEYS = 20_000
_MOST_ITEMS = 1000  # in a list of values or of wildcards, each of which is tried on many keys
_TOO_MANY = f"this expands to more than {MAX_KEYS} keys"


def choices(pattern: str) -> list[list[str]]:
    """The alternatives of each pair of braces, from left to right."""
    found = [_alternatives(inside) for inside in re.findall(r"\{([^{}]*)\}", pattern)]
    if math.prod(map(len, found)) > MAX_KEYS:
        raise ValueError(_TOO_MANY)
    return found


def expand(pattern: str) -> Iterator[tuple[str, tuple[int, ...]]]:
    """Each text that the pattern stands for, with its position within each pair of braces."""
    fixed = re.split(r"\{[^{}]*\}", pattern)
    for picks in itertools.product(*(list(enumerate(words)) for words in choices(pattern))):
        text = fixed[0] + "".join(word + after for (_, word), after in zip(picks, fixed[1:], strict=True))
        yield text, tuple(position for position, _ in picks)


def expand_all(patterns: Iterable[str]) -> list[str]:
    texts = list(itertools.islice((text for it in patterns for text, _ in expand(it)), _MOST_ITEMS + 1))
    if len(texts) > _MOST_ITEMS:
        raise ValueError(f"this expands to more than {_MOST_ITEMS} items. Use a range or a *")
    return texts


def select(patterns: Iterable[str], keys: Iterable[str]) -> tuple[str, ...]:
    """The keys that match a pattern, less those that match one starting with `!`."""
    patterns, keys = list(patterns), list(keys)
    expand_all(patterns)
    chosen: set[str] = set()
    for pattern in patterns:
        matches = re.compile("|".join(translate(text) for text, _ in expand(pattern.lstrip("!")))).match
        found = set(filter(matches, keys))
        if not found:
            raise ValueError(f"{pattern} matches no key of this profile. Check its spelling")
        chosen = chosen - found if pattern.startswith("!") else chosen | found
    return tuple(key for key in keys if key in chosen)


def _alternatives(inside: str) -> list[str]:
    numbers = re.fullmatch(r"(\d{1,9})\.\.(\d{1,9})", inside)
    if not numbers:
        return inside.split(",")
    first, last = int(numbers[1]), int(numbers[2])
    if last < first:
        raise ValueError(f"{{{inside}}} counts down. List its numbers, with commas")
    if last - first >= MAX_KEYS:
        raise ValueError(_TOO_MANY)
    return [str(number).zfill(len(numbers[1])) for number in range(first, last + 1)]
