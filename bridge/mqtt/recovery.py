"""Reads back what an earlier run left retained, in case `data_dir` is lost or behind."""

import asyncio
import json
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from bridge.counters.counter import exact_sum
from bridge.counters.guard import progress
from bridge.mqtt.session import Session
from bridge.store import StoredCounter, checked_counter
from discovery.topics import Topics

# Brokers drop retained messages beyond a client's queue limit, so they are asked for in portions.
_METERS_AT_ONCE = 20
_QUIET_SECONDS = 0.15
_LONGEST_WAIT = 10


@dataclass
class Recovered:
    serial: str | None = None
    scaling: str = ""
    codings: dict[str, str] = field(default_factory=dict)
    counters: dict[str, StoredCounter] = field(default_factory=dict)
    withheld: list[str] = field(default_factory=list)


class Recovery:
    def __init__(self, topics: Topics, meter_ids: Sequence[str]) -> None:
        self.found: dict[str, Recovered] = {}
        self._topics, self._meter_ids = topics, meter_ids
        self._heard_at = 0.0

    async def collect(self, session: Session) -> None:
        patterns: list[str] = []
        for start in range(0, len(self._meter_ids), _METERS_AT_ONCE):
            meters = self._meter_ids[start : start + _METERS_AT_ONCE]
            portion = [
                self._topics.of(meter, end) for meter in meters for end in ("state/+", "info", "health")
            ]
            await session.subscribe(portion, qos=0)
            patterns += portion
        # MQTT has no mark for the end of the retained messages.
        self._heard_at = began = time.monotonic()
        while (wait := min(self._heard_at + _QUIET_SECONDS, began + _LONGEST_WAIT) - time.monotonic()) > 0:
            await asyncio.sleep(wait)
        await session.unsubscribe(patterns)

    def receive(self, meter_id: str, kind: str, payload: bytes) -> None:
        self._heard_at = time.monotonic()
        found = self.found.setdefault(meter_id, Recovered())
        try:
            document = json.loads(payload)
            if kind == "info":
                if isinstance(serial := document.get("serial_number"), str):
                    found.serial = serial
                found.codings = {key: it["coding"] for key, it in document["keys"].items() if "coding" in it}
            elif kind == "health":
                found.scaling = str(document.get("scaling", ""))
                for key, good in document["last_good"].items():
                    _note(found, key, good["reading"], good["continued"], good["time"])
                    found.withheld.append(key)
            elif kind == "state":
                for key, continued in document["continued"].items():
                    if document[key] is not None:
                        _note(found, key, document[key], continued, document["time"])
        except (ValueError, KeyError, TypeError, AttributeError, ArithmeticError, RecursionError):
            pass  # no counters in it, or not ours


def _note(found: Recovered, key: str, reading: Any, continued: Any, when: str) -> None:
    offset, seconds = exact_sum(continued, -(reading or 0)), datetime.fromisoformat(when).timestamp()
    told = checked_counter((reading, offset, seconds))
    found.counters[key] = max(told, found.counters.get(key, told), key=progress)
