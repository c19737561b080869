"""Puts what happens to one meter on its topics."""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pydantic_core

from bridge import clocks
from bridge.mqtt.outbox import Outbox, Payload
from bridge.polling.meter import Meter
from bridge.polling.observer import Observer
from bridge.polling.readings import State
from devices.profile import Field, Value
from devices.vocabulary import COUNTING
from discovery.topics import Topics

to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False).encode

# A new problem goes out at once. Counts of errors may wait a little, and the rest longer.
_HEALTH_SECONDS_IF_ERRORS = 1
_HEALTH_SECONDS = 10


class Publisher(Observer):
    def __init__(
        self, meter: Meter, topics: Topics, outbox: Outbox, plain_topics: bool, save_soon: Callable[[], None]
    ) -> None:
        self.meter = meter
        self.kept: set[str] = set()  # the retained topics used so far, below the meter's
        self.on_identity: Callable[[], None] = lambda: None
        self._root, self._outbox, self._plain_topics = topics.of(meter.id, ""), outbox, plain_topics
        self._save_soon = save_soon
        self._told_identity: object = None
        self._told_health: tuple[float, object, object] = (0.0, None, None)  # when, trouble, errors

    def fields(self) -> list[Field]:
        """Those of the chosen groups, and the actions. Optional ones are among them."""
        groups = {*self.meter.settings.intervals, "info", "command"}
        return [field for field in self.meter.driver.profile.fields.values() if field.group in groups]

    def possible_topics(self) -> set[str]:
        """The retained topics that these settings can lead to, whether or not the meter has answered."""
        topics = {"status", "info", "health", *(f"state/{group}" for group in self.meter.settings.intervals)}
        if self._plain_topics:
            topics |= {f"{kind}/{field.key}" for field in self.fields() for kind in ("value", "continued")}
        return topics | self.kept

    def status(self, online: bool) -> None:
        self._keep("status", "online" if online else "offline")
        self.on_identity()

    def state(self, state: State) -> None:
        document: dict[str, Any] = {"time": clocks.iso(state.time, self.meter.zone), **state.values}
        if state.continued:
            document["continued"] = state.continued
        self._keep(f"state/{state.group}", _state_json(document), qos=0)
        if self._plain_topics:
            self._keep_plain("value", state.values)
            self._keep_plain("continued", state.continued)

    def identity(self) -> None:
        driver, facts = self.meter.driver, self.meter.readings.interpreter.facts
        identity = dict(facts), driver.profile, driver.unproven, driver.refused
        if identity != self._told_identity:
            self._told_identity = identity
            self.on_identity()
            self._keep("info", self._info)
            if self._plain_topics:
                self._keep_plain("value", self._info_values())

    def event(self, event_type: str, details: Mapping[str, Any]) -> None:
        self._outbox.send(f"{self._root}event", self._event(event_type, details), resend=True)

    def logged(self, event_type: str, details: Mapping[str, Any], on_delivered: Callable[[], None]) -> None:
        self._outbox.deliver(f"{self._root}event", self._event(event_type, details), on_delivered)

    def health(self) -> None:
        meter, guard, traffic = self.meter, self.meter.readings.guard, self.meter.driver.traffic
        problem = meter.problem or meter.driver.problem
        trouble, errors = (problem, sorted(guard.withheld)), (traffic.timeouts, traffic.bad_frames)
        told_at, told_trouble, told_errors = self._told_health
        pause = _HEALTH_SECONDS if errors == told_errors else _HEALTH_SECONDS_IF_ERRORS
        if guard.must_save:
            guard.must_save = False
            self._save_soon()
        elif trouble == told_trouble and time.monotonic() - told_at < pause:
            return
        self._told_health = time.monotonic(), trouble, errors
        self._keep("health", to_json(self.health_document()))

    def health_document(self) -> dict[str, Any]:
        meter, guard, traffic = self.meter, self.meter.readings.guard, self.meter.driver.traffic
        last_ok = meter.readings.last_ok
        return {
            "last_ok": last_ok and clocks.iso(last_ok, meter.zone),
            "requests": traffic.requests,
            "timeouts": traffic.timeouts,
            "bad_frames": traffic.bad_frames,
            "withheld": sorted(guard.withheld),
            "problem": meter.problem or meter.driver.problem,
            "scaling": guard.scaling,
            # A withheld counter is null in its state, so this is where a bridge with no data_dir finds it.
            "last_good": {
                key: {
                    "reading": reading,
                    "continued": guard.continued(key),
                    "time": clocks.iso(at, meter.zone),
                }
                for key, (reading, _, at) in guard.snapshot(guard.withheld).items()
            },
        }

    def withdraw(self) -> None:
        """Take back the readings that the broker has not been given yet."""
        for topic in self.kept - {"status"}:
            self._outbox.withdraw(self._root + topic)
        self._told_identity, self._told_health = None, (0.0, None, None)
        self.health()

    def _event(self, event_type: str, details: Mapping[str, Any]) -> str:
        return to_json(
            {"time": clocks.iso(time.time(), self.meter.zone), "event_type": event_type, **details}
        )

    def _info_values(self) -> dict[str, Value]:
        driver, facts = self.meter.driver, self.meter.readings.interpreter.facts
        return {
            key: facts.get(key) for key in driver.profile.groups.get("info", ()) if key not in driver.unproven
        }

    def _info(self) -> Iterator[str]:
        profile, unproven = self.meter.driver.profile, self.meter.unproven
        keys = {field.key: _describe(field) for field in self.fields() if field.key not in unproven}
        for key, description in keys.items():
            if profile.fields[key].meaning.nature in COUNTING:
                description["coding"] = self.meter.readings.guard.coding(key)
        yield to_json(
            {
                "profile": profile.name,
                "manufacturer": profile.manufacturer,
                **self._info_values(),
                "keys": keys,
            }
        )

    def _keep(self, topic: str, payload: Payload, qos: int = 1) -> None:
        self._note(topic)
        self._outbox.keep(self._root + topic, payload, qos)

    def _keep_plain(self, kind: str, values: Mapping[str, Value]) -> None:
        for key, value in values.items():
            self._note(f"{kind}/{key}")
            self._outbox.keep_if_changed(
                f"{self._root}{kind}/{key}", value if isinstance(value, str) else to_json(value)
            )

    def _note(self, topic: str) -> None:
        if topic not in self.kept:
            self.kept.add(topic)
            self._save_soon()


def _state_json(document: Mapping[str, Any]) -> str:
    """Five times as fast as `to_json`, but it raises on a lone surrogate, which a user's command can hold."""
    return pydantic_core.to_json(document, ensure_ascii=True, inf_nan_mode="null").decode()


def _describe(field: Field) -> dict[str, Any]:
    description: dict[str, Any] = {
        "group": field.group,
        "unit": field.unit,
        "access": str(field.access) if field.access else None,
        "name": field.meaning.name,
        "type": field.form.value,
    }
    if field.labels:
        description["options"] = list(field.labels.values())
    return description
