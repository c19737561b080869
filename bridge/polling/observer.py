"""How the rest of the bridge hears of a meter."""

from collections.abc import Callable, Mapping
from typing import Any

from bridge.polling.readings import State


class Observer:
    """Hears what happens to one meter. This one does nothing about it."""

    def status(self, online: bool) -> None: ...

    def state(self, state: State) -> None: ...

    def identity(self) -> None:
        """The meter's facts, or the keys that it has, may have changed."""

    def event(self, event_type: str, details: Mapping[str, Any]) -> None: ...

    def logged(self, event_type: str, details: Mapping[str, Any], on_delivered: Callable[[], None]) -> None:
        """An event from the meter's own log. `on_delivered` is called once it cannot be lost any more."""

    def health(self) -> None:
        """A poll has ended, well or badly."""
