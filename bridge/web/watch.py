"""Remembers one meter's latest values, and its power over the last minutes."""

import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

from bridge.polling.meter import Meter
from bridge.polling.observer import Observer
from bridge.polling.readings import State
from devices.profile import Field, Value

CHART_SECONDS = 600
_POWER = "active_power"


class Watch(Observer):
    """Takes the place of the meter's observer, and passes everything on. It never waits for a browser."""

    def __init__(self, meter: Meter) -> None:
        self.meter = meter
        self.states: dict[str, State] = {}  # by group; none while the meter is offline
        self.chart: deque[tuple[int, Value]] = deque(maxlen=CHART_SECONDS)  # by monotonic second
        self.revision = 0  # rises when the meter's keys or their units change
        self._keys: object = None
        self._next, meter.observer = meter.observer, self

    @property
    def standing(self) -> str:
        return {True: "online", False: "offline", None: "connecting"}[self.meter.online]

    def fields(self) -> list[Field]:
        """Those that are read and published, group by group."""
        profile, unproven = self.meter.driver.profile, self.meter.unproven
        groups = (*self.meter.settings.intervals, "info")
        keys = (key for group in groups for key in profile.groups.get(group, ()))
        return [profile.fields[key] for key in keys if key not in unproven]

    def value(self, field: Field) -> Value:
        if field.group == "info":
            return self.meter.readings.interpreter.facts.get(field.key) if self.meter.online else None
        state = self.states.get(field.group)
        return state.values.get(field.key) if state else None

    def values(self) -> dict[str, Value]:
        return {field.key: self.value(field) for field in self.fields()}

    def unit(self, field: Field) -> str:
        currency = self.meter.readings.interpreter.facts.get("currency")
        return (field.unit or "").replace("currency", str(currency or ""))

    def status(self, online: bool) -> None:
        self._next.status(online)
        if not online:
            self.states.clear()
            self._plot(None)

    def state(self, state: State) -> None:
        self._next.state(state)
        if state.group in self.meter.settings.intervals:  # any other is read once, and would grow old here
            self.states[state.group] = state
            if _POWER in state.values:
                self._plot(state.values[_POWER])

    def identity(self) -> None:
        self._next.identity()
        driver = self.meter.driver
        keys = driver.profile, driver.unproven, self.meter.readings.interpreter.facts.get("currency")
        if keys != self._keys:
            self._keys, self.revision = keys, self.revision + 1

    def event(self, event_type: str, details: Mapping[str, Any]) -> None:
        self._next.event(event_type, details)

    def logged(self, event_type: str, details: Mapping[str, Any], on_delivered: Callable[[], None]) -> None:
        self._next.logged(event_type, details, on_delivered)

    def health(self) -> None:
        self._next.health()

    def _plot(self, watts: Value) -> None:
        second = int(time.monotonic())
        if self.chart and self.chart[-1][0] == second:
            self.chart.pop()
        self.chart.append((second, watts))
