"""A simulated meter, with no protocol and no clock of its own: every call is given the Unix time."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, tzinfo
from fractions import Fraction

from bridge.links.ports import Line
from bridge.simulator.counters import Counters, Plan, combines, integral, time_of_day_plan
from bridge.simulator.defaults import seed_of, starting_values
from bridge.simulator.load import DAY, PATTERNS, SLOT, SLOTS, Site
from bridge.simulator.measurements import Measurand, measure
from devices.memory import SimulatedMemory, memory_of
from devices.profile import Field, Profile, Value, spelled
from devices.vocabulary import COUNTING, Meaning
from devices.wire_types import Form

_PHASE_PEAK = 5000  # volt-amperes
_MANUAL_ROLLOVER = 0xFFFF
_DEMAND_STEP = 60  # seconds between updates of a demand


class Refusal(ValueError):
    """The meter does not take this value."""


@dataclass(slots=True)
class _Extreme:
    """A maximum or minimum, worked out only when it is read."""

    unseen: int  # the first second not yet looked at
    until: float = math.inf
    value: float | None = None
    time: datetime | None = None


class SimulatedMeter:
    def __init__(
        self,
        profile: Profile,
        now: float,
        address: int | None = None,
        *,
        zone: tzinfo = UTC,
        line: Line | None = None,
    ) -> None:
        self.profile = profile
        self._first_address = profile.address if address is None else address
        line = line or Line(profile.baud, profile.serial_format)
        self.settings = starting_values(profile, self._first_address, line)
        self._zone = zone
        self._clock_error = timedelta()
        # Counting starts at a fixed midnight, so a restart carries on. Only a host in the past needs another.
        self._origin = datetime(2024, 1, 1, tzinfo=zone).timestamp()
        self._origin -= DAY * max(0, 400 - (now - self._origin) // DAY)
        self._started = int(now - self._origin)
        meanings = [field.meaning for field in profile.fields.values()]
        seed = seed_of(profile.name, self._first_address)
        self._site = _site(profile, meanings, seed)
        labels = profile.fields["tariff"].labels if "tariff" in profile.fields else None
        self._tariff_labels = list((labels or {}).values())
        self._tariffs = max(1, len(self._tariff_labels), *(meaning.tariff or 0 for meaning in meanings))
        self._past: list[tuple[float, Counters, timedelta]] = []  # until each change: counters, clock error
        self._today = 0
        simulate = memory_of(profile).simulate
        self.memory: SimulatedMemory | None = simulate(self, now) if simulate else None
        self._memory_keys = set(self.memory.values(now)) if self.memory else set()
        self._plans = [(-math.inf, time_of_day_plan(self._tariffs)), (self._started, self._plan())]
        self._counters = Counters(self._site, self._tariffs, self._plan(), self.settings, seed % 300)
        self._extremes: dict[str, _Extreme] = {}
        self._demand_since: dict[tuple[Measurand, int | None], float] = {}
        if self.memory:
            self._relive_daylight_saving()

    @property
    def address(self) -> int:
        return int(str(self.settings.get("bus_address", self._first_address)))

    def value(self, field: Field, now: float) -> Value:
        meaning, time = field.meaning, now - self._origin
        self._pass_midnights(time)
        if self.memory and field.key in self._memory_keys:
            return self.memory.values(now)[field.key]
        if field.key == "clock":
            return self._clock(time)
        if field.key == "tariff" and self._tariff_labels:
            return self._tariff_labels[self._tariff(time) - 1]
        if not meaning.quantity:
            return self.settings.get(field.key)
        if meaning.quantity == "clock_drift":
            return self._clock_error.total_seconds()
        if self._is_absent(field.key):
            return None if meaning.time else 0
        if meaning.extreme:
            extreme = self._extreme(field, int(time))
            return extreme.time if meaning.time else extreme.value or 0
        if meaning.nature in COUNTING:
            return _on_the_dial(field, self._counters.read(meaning, time))
        return self._measured(meaning, int(time))

    def recorded(self, key: str, when: float) -> Value:
        """What a key showed at that time, whatever was written since."""
        time = when - self._origin
        place = bisect_right(self._past, time, key=lambda change: change[0])
        past = self._past[place] if place < len(self._past) else None
        if key == "clock":
            return self._clock(time) + (past[2] - self._clock_error if past else timedelta())
        field = self.profile.fields.get(key)
        if field and past and field.meaning.nature in COUNTING:
            return _on_the_dial(field, past[1].read(field.meaning, time))
        return self.value(field, when) if field else None

    def read_memory(self, address: int, count: int, now: float) -> bytes:
        assert self.memory
        self._pass_midnights(now - self._origin)
        return self.memory.read(address, count, now)

    def write_memory(self, address: int, data: bytes, now: float) -> None:
        assert self.memory
        self._pass_midnights(now - self._origin)
        self.memory.write(address, data, now)
        self._follow_plan(now - self._origin)

    def write(self, values: Mapping[Field, Value], now: float) -> None:
        """Take all the values or, with a Refusal, none. An action's value does not matter."""
        self._check(values)
        time = now - self._origin
        self._pass_midnights(time)
        self._keep_past(time)
        for field, value in values.items():
            if field.form is Form.ACTION:
                self._clear(field.clears, time)
            elif field.key == "clock":
                assert isinstance(value, datetime)
                self._clock_error += value - self._clock(time)
            elif field.meaning.quantity and field.meaning.nature in COUNTING:
                self._counters.set(field.meaning, float(str(value)), time)
            else:
                self._change(time, {field.key: value})
        if self.memory:
            self.memory.changed(list(values), now)
            self._follow_plan(time)

    def _relive_daylight_saving(self) -> None:
        """So that a restart carries on. Nothing else has changed the first calendar's plan."""
        days = range(-1, self._started // DAY + 2)
        offsets = {
            day: datetime.fromtimestamp(self._origin + day * DAY, self._zone).utcoffset() for day in days
        }
        for day in days[1:-1]:
            self._today = day
            if offsets[day - 1] != offsets[day + 1]:
                self._follow_plan(day * DAY)

    def _pass_midnights(self, time: float) -> None:
        """A calendar may give each day another plan."""
        while self.memory and self._today < time // DAY:
            self._today += 1
            self._follow_plan(self._today * DAY)

    def _follow_plan(self, time: float) -> None:
        if self._plan() != self._counters.plan:
            self._keep_past(time)
            self._change(time, {})

    def _keep_past(self, time: float) -> None:
        if self.memory:
            counters = deepcopy(self._counters, memo={id(self._site): self._site})
            self._past.append((time, counters, self._clock_error))

    def _check(self, values: Mapping[Field, Value]) -> None:
        for field, value in values.items():
            if field.access is None:
                raise Refusal(f"{field.key} is read-only")
            if not _is_valid(field, value):
                raise Refusal(f"{field.key} cannot be {value}")
        written = {field.key: value for field, value in values.items()}
        after = self.settings | written
        for rule in self.profile.rules:
            own, other = spelled(after.get(rule.key)), spelled(after.get(rule.other))
            if rule.times is not None:
                broken = Fraction(own) > Fraction(other) * rule.times
            else:
                broken = rule.key in written and (not rule.to or own in rule.to) and other not in rule.values
            if broken:
                raise Refusal(rule.because)

    def _change(self, time: float, settings: Mapping[str, Value]) -> None:
        """A new tariff or price holds from now on: what is counted already stays."""
        meanings = (field.meaning for field in self.profile.fields.values())
        counted = [it for it in meanings if it.nature in COUNTING and not combines(it)]
        readings = [self._counters.read(meaning, time) for meaning in counted]
        self.settings.update(settings)
        if (plan := self._plan()) != self._counters.plan:
            self._counters.plan = plan
            self._plans.append((int(time), plan))
        for meaning, reading in zip(counted, readings, strict=True):
            self._counters.set(meaning, reading, time)

    def _clear(self, keys: tuple[str, ...], time: float) -> None:
        fields = self.profile.fields
        by_hand = self.settings.get("extremes_rollover", _MANUAL_ROLLOVER) == _MANUAL_ROLLOVER
        # Counters of both directions follow their parts, so they come last.
        for field in sorted((fields[key] for key in keys), key=lambda it: combines(it.meaning)):
            meaning, previous = field.meaning, f"{field.key}_previous"
            if meaning.time:
                continue
            if meaning.extreme:
                if by_hand and previous in fields and previous not in keys:
                    self._extremes[previous] = replace(self._record(field.key, meaning), until=int(time))
                self._extremes[field.key] = _Extreme(int(time), -math.inf if meaning.previous else math.inf)
            elif meaning.demand:
                self._demand_since[Measurand.of(meaning), meaning.tariff] = int(time)
            elif meaning.quantity and meaning.nature in COUNTING:
                self._counters.set(meaning, 0, time)
            elif field.form is Form.NUMBER and not meaning.quantity:
                self.settings[field.key] = 0

    def _is_absent(self, key: str) -> bool:
        return any(
            key in absence.absent and spelled(self.settings.get(absence.key)) in absence.values
            for absence in self.profile.absences
        )

    def _clock(self, time: float) -> datetime:
        wall = datetime.fromtimestamp(self._origin + time, self._zone)
        return wall.replace(tzinfo=None) + self._clock_error

    def _plan(self) -> Plan:
        if self._tariff_labels and self.profile.fields["tariff"].access:
            return bytes([self._tariff_labels.index(str(self.settings["tariff"])) + 1]) * (DAY // SLOT)
        if self.memory:
            middles = (self._today * DAY + (slot + 0.5) * SLOT for slot in range(SLOTS))
            return bytes(self.memory.tariff(self._clock(time)) for time in middles)
        return time_of_day_plan(self._tariffs)

    def _tariff(self, time: float) -> int:
        _, plan = self._plans[bisect_right(self._plans, time, key=lambda change: change[0]) - 1]
        return plan[int(time % DAY // SLOT)]

    def _measured(self, meaning: Meaning, second: int) -> float:
        what = Measurand.of(meaning)
        if not meaning.demand:
            return measure(what, self._site.at(second))
        end = second - second % _DEMAND_STEP
        if meaning.tariff and meaning.tariff != self._tariff(end):
            return 0
        period = 60 * (float(str(self.settings.get("demand_period", 0))) or 15)
        cleared = self._demand_since.get((what, meaning.tariff), math.inf)
        start = max(end - period, cleared) if cleared <= second else end - period
        if start >= end:
            return 0
        return (integral(self._site, what, end) - integral(self._site, what, start)) / period

    def _record(self, key: str, meaning: Meaning) -> _Extreme:
        if key not in self._extremes:
            month_ago = self._started - 30 * DAY
            earlier = _Extreme(month_ago - DAY, month_ago)
            self._extremes[key] = earlier if meaning.previous else _Extreme(self._started - DAY)
        return self._extremes[key]

    def _extreme(self, field: Field, second: int) -> _Extreme:
        meaning = field.meaning
        record = self._record(field.key.removesuffix("_time"), meaning)
        if record.unseen > min(second, record.until):
            return record
        last = int(min(second, record.until))
        first = max(record.unseen, last - DAY)  # the day repeats
        if meaning.demand:
            # It peaks as a slot ends. The latest steps are all looked at, for they may have been read.
            steps = range(first - first % _DEMAND_STEP + _DEMAND_STEP, last + 1, _DEMAND_STEP)
            seconds = [step for step in steps if step % SLOT == 0 or step > last - SLOT]
        else:
            seconds = self._site.turning_points(first, last)
        sign = 1 if meaning.extreme == "max" else -1
        if seconds:
            best = max(seconds, key=lambda it: sign * self._measured(meaning, it))
            value = self._measured(meaning, best)
            if record.value is None or sign * value > sign * record.value:
                record.value, record.time = value, self._clock(best)
            record.unseen = last
        return record


def _site(profile: Profile, meanings: list[Meaning], seed: int) -> Site:
    phases = 3 if any(meaning.phase not in (None, "l1", "n") for meaning in meanings) else 1
    orders = (it.number or 0 for it in meanings if (it.quantity or "").endswith("_harmonic"))
    # No transformer setting takes the profile's power limit below max_power.
    peak = min(_PHASE_PEAK, (profile.max_power or math.inf) / phases)
    return Site(seed % PATTERNS, phases, peak, max(orders, default=31))


def _on_the_dial(field: Field, reading: float) -> float:
    """Whole steps only, and back to 0 at the wrap."""
    if not field.wrap:
        return reading
    steps = int(abs(reading) / field.scale + 1e-4) % int(field.wrap / field.scale)
    return math.copysign(steps * field.scale.numerator / field.scale.denominator, reading) + 0.0


def _is_valid(field: Field, value: Value) -> bool:
    if value is None:
        return field.form is Form.ACTION or bool(field.register and field.register.type.unset)
    if field.labels:
        return value in field.labels.values()
    number = value.year if isinstance(value, datetime) else value
    return not field.allowed or Fraction(str(number)) in field.allowed
