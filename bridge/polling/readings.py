"""The way from a driver's batches to a group's state: through the interpreter and the counter guard."""

import logging
from collections.abc import AsyncGenerator, Callable, Mapping
from datetime import tzinfo
from functools import lru_cache
from typing import Any, NamedTuple

from bridge import clocks
from bridge.counters.guard import Guard, Screening
from bridge.polling.corrections import counter_ratios
from bridge.polling.driver import Batch, NoReply, Source
from bridge.polling.interpreter import Interpreter
from bridge.settings import MeterSettings
from devices.profile import Field, Profile, Value
from devices.ratios import factor, scaled
from devices.vocabulary import COUNTING, Nature

log = logging.getLogger(__name__)

Steps = AsyncGenerator[None, None]

_SERIAL = "serial_number"
_MOST_REREADS = 2


class State(NamedTuple):
    group: str
    time: float  # of its oldest value
    values: dict[str, Value]
    continued: dict[str, float | None]


class Readings:
    def __init__(
        self,
        settings: MeterSettings,
        driver: Source,
        zone: tzinfo,
        guard: Guard,
        on_event: Callable[[str, Mapping[str, Any]], None],
    ) -> None:
        self.guard = guard
        self.interpreter = Interpreter(settings, zone)
        self.last_ok: float | None = None
        self.on_clock: Callable[[Value], None] | None = None  # gets the drift, or None for an invalid time
        self.on_event_pointer: tuple[str, Callable[[Value], None]] | None = None  # its key, and who gets it
        self._settings, self._driver, self._on_event = settings, driver, on_event

    def take(self, batch: Batch) -> dict[str, Value]:
        values = self.interpreter.interpret(self._driver.profile, batch)
        if values and batch.answered:
            self.last_ok = batch.time
            if self.on_clock and "clock" in values:
                self.on_clock(values["clock_drift"])
            if self.on_event_pointer and self.on_event_pointer[0] in values:
                key, tell = self.on_event_pointer
                tell(values[key])
        return values

    async def read(self, keys: tuple[str, ...], into: dict[str, Value]) -> Steps:
        """Keys that could not be read are left out."""
        async for batch in self._driver.read(keys):
            if batch.answered:
                into |= self.take(batch)
            yield

    async def fetch(self, *keys: str) -> dict[str, Value]:
        """The same, keeping the bus throughout."""
        values: dict[str, Value] = {}
        if keys:
            async for _ in self.read(keys, values):
                pass
        return values

    async def check_serial(self) -> Steps:
        serial, again = self.interpreter.facts.get(_SERIAL), dict[str, Value]()
        if not self.guard.is_another_meter(serial):
            return
        async for _ in self.read((_SERIAL,), again):
            yield
        if again.get(_SERIAL) == serial and self.guard.is_another_meter(serial):
            old = self.guard.serial
            log.warning(
                "Meter %s was replaced: %s is now %s. Its totals carry on.", self._settings.id, old, serial
            )
            self.guard.replace_meter(str(serial))
            self._on_event("meter_replaced", {"old": old, "new": serial})

    async def screen(self, group: str, values: dict[str, Value]) -> Steps:
        """Set the group's doubtful counters in `values` to None. It may read some again."""
        counters = _counters(self._driver.profile, group)
        outcome = Screening()
        self._judge(counters, values, outcome)
        try:
            if outcome.is_surprising and _SERIAL in self._driver.profile.fields:
                serial = self.guard.serial
                yield  # a command may go between two transactions
                for steps in (self.read((_SERIAL,), {}), self.check_serial()):
                    async for _ in steps:
                        yield
                if serial and self.guard.serial != serial:
                    outcome = Screening(again=[field.key for field in counters])
            for _ in range(_MOST_REREADS):
                if not outcome.again:
                    break
                yield
                again: dict[str, Value] = {}
                async for _ in self.read(tuple(outcome.again), again):
                    yield
                values |= again
                self._judge(tuple(field for field in counters if field.key in outcome.again), again, outcome)
        except NoReply:
            pass  # what was not confirmed is null, and the next poll meets the silence
        for field in counters:
            if not self.guard.believes(field.key, values.get(field.key)):
                values[field.key] = None
        self._report(outcome)

    def book(self, values: Mapping[str, Value]) -> None:
        """Count what flowed up to these readings, which are not published."""
        outcome = Screening()
        self._judge(tuple(self._driver.profile.fields[key] for key in values), values, outcome)
        self._report(outcome)

    def accept(self, values: Mapping[str, Value]) -> None:
        """These readings follow a reset or preset of our own."""
        outcome = Screening()
        self.guard.accept(values, clocks.now(), outcome)
        for event, details in outcome.events.items():
            self._on_event(event, details | {"cause": "command"})

    def state(self, group: str, time: float, values: Mapping[str, Value]) -> State:
        profile, unproven = self._driver.profile, self._driver.unproven
        shown = {key: values.get(key) for key in profile.groups[group] if key not in unproven}
        continued = {
            field.key: None if shown[field.key] is None else self.guard.continued(field.key)
            for field in _counters(profile, group)
            if field.meaning.nature is Nature.COUNTER and field.key in shown
        }
        return State(group, time, shown, continued)

    def has_counters(self, group: str) -> bool:
        return bool(_counters(self._driver.profile, group))

    def limits(self) -> tuple[float | None, float]:
        """The most watts that the meter can count, and the seconds that its registers can lag."""
        profile = self._driver.profile
        watts = self._settings.max_power or profile.power_limit(self.interpreter.facts)
        return watts, self.interpreter.refresh_seconds(profile)

    def _judge(self, counters: tuple[Field, ...], values: Mapping[str, Value], outcome: Screening) -> None:
        if counter_ratios(self._driver.profile):
            counters = tuple(scaled(it, factor(it, self.interpreter.facts) or 1) for it in counters)
        readings = {field: values.get(field.key) for field in counters}
        self.guard.screen(readings, clocks.now(), *self.limits(), outcome)

    def _report(self, outcome: Screening) -> None:
        meter = self._settings.id
        if outcome.newly_doubted:
            log.debug("Meter %s: holding back %s.", meter, ", ".join(outcome.newly_doubted))
        if outcome.outran:
            log.warning(
                "Meter %s: %s rises faster than max_power allows. Raise it.", meter, outcome.outran[0]
            )
        for event, details in outcome.events.items():
            log.warning(
                "Meter %s: %s went from %s to %s, and stayed there. The step is not counted as consumption.",
                *(meter, details["key"], details["old"], details["new"]),
            )
            self._on_event(event, details | {"cause": "meter"})


@lru_cache(maxsize=1024)
def _counters(profile: Profile, group: str) -> tuple[Field, ...]:
    fields = (profile.fields[key] for key in profile.groups.get(group, ()))
    return tuple(field for field in fields if field.meaning.nature in COUNTING)
