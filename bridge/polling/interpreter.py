"""Turns decoded values into published ones: times get their zone, and what the wiring rules out is null."""

import logging
import math
from datetime import datetime, tzinfo
from functools import cache

from bridge import clocks
from bridge.polling.driver import Batch
from bridge.settings import MeterSettings
from devices.profile import Profile, Value, spelled
from devices.ratios import multiplied
from devices.wire_types import Form

log = logging.getLogger(__name__)


class Interpreter:
    def __init__(self, settings: MeterSettings, zone: tzinfo) -> None:
        self.facts: dict[str, Value] = {}  # the last valid value of each info and basis key
        self._settings = settings
        self._zone = zone
        self.absent: frozenset[str] = frozenset()
        self._warned: set[str] = set()

    def interpret(self, profile: Profile, batch: Batch) -> dict[str, Value]:
        values = batch.values
        fact_keys, time_keys = _special_keys(profile)
        if "clock" in values:
            values["clock_drift"] = self._drift(values["clock"], batch.time)
        if not time_keys.isdisjoint(values):
            for key in time_keys.intersection(values):
                values[key] = self._with_zone(values[key], batch.time if key == "clock" else None)
        if not fact_keys.isdisjoint(values):
            self.facts |= {
                key: values[key] for key in fact_keys.intersection(values) if values[key] is not None
            }
            self._apply_facts(profile)
        values |= multiplied(profile, values, self.facts)
        for key in self.absent.intersection(values) if self.absent else ():
            values[key] = None
        for expected in profile.expectations:
            value = values.get(expected.key)
            if value is not None and not expected.holds_for(value):
                self._warn_once(
                    expected.key, f"shows an unexpected {expected.key} of {value}. {expected.hint}"
                )
        return values

    def refresh_seconds(self, profile: Profile) -> float:
        """The most that the meter's registers can lag behind what it measures, as far as it tells."""
        refresh = profile.refresh
        return refresh.seconds.get(spelled(self.facts.get(refresh.key)), 0) if refresh else 0

    def _apply_facts(self, profile: Profile) -> None:
        self.absent = frozenset().union(
            *(rule.absent for rule in profile.absences if spelled(self.facts.get(rule.key)) in rule.values)
        )
        refresh, interval = profile.refresh, self._settings.intervals.get("live", math.inf)
        if refresh and max(interval, min(refresh.seconds.values())) < self.refresh_seconds(profile):
            setting = f"its {refresh.key} is {self.facts[refresh.key]}"
            self._warn_once(refresh.key, f"refreshes its values less often than they are read: {setting}.")

    def _drift(self, shown: Value, wall: float) -> Value:
        if not isinstance(shown, datetime) or not clocks.plausible(wall):
            return None
        # Wall time against wall time, so that a missed change of daylight saving shows at once.
        # A clock that shows whole seconds is half a second further on, on average.
        return round((shown - clocks.wall_time(wall, self._zone)).total_seconds() + 0.5)

    def _with_zone(self, shown: Value, near: float | None) -> Value:
        if not isinstance(shown, datetime):
            return shown
        # A wall time that happens twice, or never, is taken with the offset in force now if it is the clock.
        fold = near is not None and (
            shown.replace(tzinfo=self._zone).utcoffset()
            != datetime.fromtimestamp(near, self._zone).utcoffset()
        )
        zoned = shown.replace(tzinfo=self._zone, fold=int(fold))
        return zoned.isoformat(timespec="milliseconds" if shown.microsecond else "seconds")

    def _warn_once(self, subject: str, text: str) -> None:
        if subject not in self._warned:
            self._warned.add(subject)
            log.warning("Meter %s %s", self._settings.id, text)


@cache
def _special_keys(profile: Profile) -> tuple[frozenset[str], frozenset[str]]:
    times = frozenset(key for key, field in profile.fields.items() if field.form is Form.TIME)
    return frozenset((*profile.groups.get("info", ()), *profile.basis)), times
