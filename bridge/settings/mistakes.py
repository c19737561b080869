"""Collects what is wrong with the settings, so that the user learns of everything at once."""

from collections.abc import Iterable

from bridge.errors import UsageError

Key = tuple[str, ...]  # a setting's path, such as ("meters", "main", "port")

_MOST = 50
_LONGEST = 600


class Mistakes:
    def __init__(self) -> None:
        self._sentences: dict[str, None] = {}
        # Checks that build on these are skipped, so that one mistake earns one message.
        self.spoilt: set[Key] = set()

    def add(self, sentence: str, key: Key | None = None) -> None:
        if key is not None:
            self.spoilt.add(key)
        shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in sentence[:_LONGEST])
        self._sentences[shown if shown.endswith((".", "?")) else f"{shown}."] = None
        if len(self._sentences) >= _MOST:
            raise self._error(f"the first {_MOST} mistakes in the settings:")

    def raise_any(self) -> None:
        if len(self._sentences) == 1:
            raise UsageError(*self._sentences)
        if self._sentences:
            raise self._error(f"{len(self._sentences)} mistakes in the settings:")

    def _error(self, heading: str) -> UsageError:
        return UsageError("\n  ".join((heading, *self._sentences)))


def closest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    import difflib

    return next(iter(difflib.get_close_matches(word[:100], list(known), n=1, cutoff=cutoff)), None)


def suggestion(word: str, known: Iterable[str]) -> str:
    names = list(known)
    close = closest(word, names)
    return f"Did you mean {close}?" if close else f"Give one of {', '.join(names)}."
