"""The simulated IPD's memory. Logged values are worked out when they are read."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from devices import codecs
from devices.ipd3100c import events, monthly, recorder
from devices.ipd3100c.records import STAMP, field_of
from devices.ipd3100c.schedule import SCHEDULES, Schedule, Tables
from devices.memory import SimulatedHost
from devices.profile import Field, Value
from devices.vocabulary import Nature
from devices.wire_types import Form

_WEEK = 7 * 86400
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FACTORY_PARAMETERS = (100, 101, 104, 105, 108, 603, 604, 605, 600, 601, 602, 109, 110, 111)
_FIRST_TARIFFS = {"00:00": 4, "06:00": 3, "08:00": 2, "12:00": 1, "14:00": 2, "18:00": 1, "22:00": 3}
_POWER_ON, _SETTINGS_CHANGED = 1, 3
_SUBCLASSES = {name: number for number, (name, source) in events.OPERATION_NAMES.items() if source == "bus"}
_RING = range(events.RING, events.RING + events.DEPTH * events.SIZE)
_MONTH = range(monthly.SELECTOR, monthly.SELECTOR + 4 + 2 * len(monthly.KEYS))
_RECORD = range(recorder.SELECTOR, recorder.SELECTOR + 6 + 2 * recorder.MOST_PARAMETERS)


class Simulated:
    def __init__(self, host: SimulatedHost, now: float) -> None:
        self._host, self._settings = host, host.settings
        self._settings["recorder_parameter_count"] = len(_FACTORY_PARAMETERS)
        self._settings |= {f"recorder_parameter_{n}": it for n, it in enumerate(_FACTORY_PARAMETERS, 1)}
        self._calendars = [_Calendar(schedule, shift) for shift, schedule in enumerate(SCHEDULES.values())]
        self._switch_at: datetime | None = None
        self._ring, self._event_count = bytearray(2 * len(_RING)), 0
        self._month = self._record = 0  # the pages that are selected
        self._closed_after = self._counted_from = -math.inf  # of the monthly log
        # For each stretch of recording: the records before it, the first one's time, and when it ended.
        self._stretches: list[tuple[int, float, float]] = []
        self._start_recording(now - _WEEK, 0)
        self._log(_POWER_ON, now)

    def holds(self, address: int) -> bool:
        tables = (table for calendar in self._calendars for table in calendar.tables)
        return any(address in span for span in (_RING, _MONTH, _RECORD, *tables))

    def read(self, address: int, count: int, now: float) -> bytes:
        if address in _RING:
            return _part(_RING, bytes(self._ring), address, count)
        if address in _MONTH:
            return _part(_MONTH, self._month.to_bytes(2) + self._month_page(now), address, count)
        if address in _RECORD:
            return _part(_RECORD, self._record.to_bytes(4) + self._record_page(now), address, count)
        calendar, span = self._table(address)
        return _part(span, calendar.tables[span], address, count)

    def write(self, address: int, data: bytes, now: float) -> None:
        number = int.from_bytes(data)
        if (address, len(data)) == (monthly.SELECTOR, 2):
            self._month = _within(range(monthly.PAGES), number)
        elif (address, len(data)) == (recorder.SELECTOR, 4):
            self._record = _within(range(1, self._number("recorder_depth") + 1), number)
        else:
            calendar, span = self._table(address)
            calendar.write(span, address, data)
            self._log(_SETTINGS_CHANGED, now)

    def changed(self, fields: list[Field], now: float) -> None:
        keys, count = {field.key for field in fields}, self._record_count(now)
        if keys & {"erase_event_log", "erase_all"}:
            self._ring, self._event_count = bytearray(len(self._ring)), 0
        if keys & {"erase_monthly_log", "erase_all"}:
            self._closed_after = now
        if keys & {"erase_present_month", "erase_all"}:
            self._counted_from = now
        of_recorder = {key for key in keys if key.startswith("recorder_")}
        if keys & {"erase_recorder", "erase_all"} or of_recorder - {"recorder_trigger", "recorder_offset"}:
            self._stretches.clear()
            self._start_recording(now, 0)
        elif of_recorder:
            self._stretches = [(before, first, min(end, now)) for before, first, end in self._stretches]
            self._start_recording(now, count)
        if "tou_switch_time" in keys:
            at = self._settings["tou_switch_time"]
            self._switch_at = at if isinstance(at, datetime) and at > self._clock(now) else None
        for field in fields:
            if field.form is Form.ACTION:
                verb, _, what = field.key.partition("_")
                self._log(_SUBCLASSES.get(f"{what}_{'erased' if verb == 'erase' else verb}"), now)
        if any(field.form is not Form.ACTION and field.key != "clock" for field in fields):
            self._log(_SETTINGS_CHANGED, now)

    def values(self, now: float) -> Mapping[str, Value]:
        clock = self._clock(now)
        self._settings["tou_schedule"] = str(self._in_force(clock) + 1)
        if self._switch_at and clock >= self._switch_at:
            self._switch_at = None
        pointers = {"event_log_pointer": self._event_count, "recorder_pointer": self._record_count(now)}
        return {**self._state(clock), **pointers, "tou_schedule": self._settings["tou_schedule"]}

    def tariff(self, clock: datetime) -> int:
        return int(str(self._state(clock)["tariff"])[1])

    def _state(self, clock: datetime) -> dict[str, Value]:
        day_type = str(self._settings.get(f"tou_day_type_{_WEEKDAYS[clock.weekday()]}", "weekday_1"))
        state = self._calendars[self._in_force(clock)].state(clock, day_type)
        by_inputs = self._settings.get("digital_input_1_function") == "tariff_switch"
        return {**state, "tariff": "T1"} if by_inputs else state  # the inputs are always open

    def _in_force(self, clock: datetime) -> int:
        return (self._settings.get("tou_schedule") == "2") ^ bool(
            self._switch_at and clock >= self._switch_at
        )

    def _table(self, address: int) -> "tuple[_Calendar, range]":
        for calendar in self._calendars:
            for span in calendar.tables:
                if address in span:
                    return calendar, span
        raise LookupError(address)

    def _number(self, key: str) -> int:
        return int(str(self._settings.get(key, 0)))

    def _clock(self, when: float) -> datetime:
        clock = self._host.recorded("clock", when)
        assert isinstance(clock, datetime)
        return clock

    def _log(self, subclass: int | None, now: float) -> None:
        if subclass:
            entry = events.LAYOUT.pack(events.OPERATIONS, subclass, _stamp(self._clock(now)), 0, 0)
            start = self._event_count % events.DEPTH * len(entry)
            self._ring[start : start + len(entry)] = entry
            self._event_count += 1

    def _start_recording(self, since: float, before: int) -> None:
        interval, offset = self._number("recorder_interval"), self._number("recorder_offset")
        is_set_up = interval and self._number("recorder_depth") and self._number("recorder_parameter_count")
        if is_set_up and self._settings.get("recorder_trigger") == "timer":
            self._stretches.append((before, since - (since - offset) % interval + interval, math.inf))

    def _record_count(self, now: float) -> int:
        if not self._stretches:
            return 0
        before, first, end = self._stretches[-1]
        count = before + max(0, int((min(now, end) - first) // self._number("recorder_interval")) + 1)
        wraps = self._settings.get("recorder_mode") == "fifo"
        return count if wraps else min(count, self._number("recorder_depth"))

    def _record_page(self, now: float) -> bytes:
        count = self._record_count(now)
        if not 0 < self._record <= count:
            return b""
        sequence = count - (count - self._record) % self._number("recorder_depth")
        before, first, _ = next(it for it in reversed(self._stretches) if it[0] < sequence)
        when = first + (sequence - before - 1) * self._number("recorder_interval")
        data = _stamp(self._clock(when))
        for place in range(1, self._number("recorder_parameter_count") + 1):
            key = recorder.PARAMETERS.get(self._number(f"recorder_parameter_{place}"))
            data += self._coded(key, self._host.recorded(key, when)) if key else bytes(4)
        return data

    def _month_page(self, now: float) -> bytes:
        clock, (day, hour) = self._clock(now), divmod(self._number("monthly_log_rollover") or 100, 100)
        months = range(clock.year * 12 + clock.month - 1, 0, -1)[: monthly.PAGES + 1]
        closings = (datetime(month // 12, month % 12 + 1, day, hour) for month in months)
        stamps = [clock, *(closing for closing in closings if closing <= clock)][self._month :]
        end, start = (now - (clock - stamp).total_seconds() for stamp in stamps[:2])
        if self._month and end < self._closed_after:
            return b""
        start = max(start, self._counted_from) if self._counted_from <= end else start
        data = _stamp(stamps[0])[:6]
        for key in monthly.KEYS:
            used = float(str(self._host.recorded(key, end) or 0)) - float(
                str(self._host.recorded(key, start) or 0)
            )
            rises = field_of(self._host.profile, key).meaning.nature is Nature.COUNTER
            data += self._coded(key, max(used, 0) if rises else used)
        return data

    def _coded(self, key: str, value: Value) -> bytes:
        return codecs.encode(field_of(self._host.profile, key), value or 0)


class _Calendar:
    """One schedule's registers. It refuses a write that would break a rule."""

    def __init__(self, schedule: Schedule, shift: int) -> None:
        self._schedule = schedule
        blanks = b"\xff\xff" + bytes(6), bytes(4) + b"\xff\xff\0\0" * 11, b"\xff" * 4 + bytes(2)
        self.tables = {
            range(address, address + count): blank * (2 * count // len(blank))
            for (address, count, _), blank in zip(schedule.places, blanks, strict=True)
        }
        periods = {start: f"T{(tariff - 1 + shift) % 4 + 1}" for start, tariff in _FIRST_TARIFFS.items()}
        self._shown: dict[str, Any] = schedule.checked(
            {"profiles": {"1": periods}, "seasons": {"01-01": [1] * 3}}
        )
        for address, data in schedule.writes(self._shown, Tables(*self.tables.values())):
            self.tables = self._with(next(span for span in self.tables if address in span), address, data)

    def write(self, span: range, address: int, data: bytes) -> None:
        tables = self._with(span, address, data)
        self._shown = self._schedule.checked(self._schedule.shown(Tables(*tables.values())))
        self.tables = tables

    def state(self, clock: datetime, day_type: str) -> dict[str, Value]:
        seasons = [numbers for start, numbers in self._shown["seasons"].items() if start <= f"{clock:%m-%d}"]
        names = {f"{clock:{year}-{month}-%d}" for year in ("%Y", "*") for month in ("%m", "*")}
        alternate = next((it for day, it in self._shown["alternate_days"].items() if day in names), None)
        profile = alternate or seasons[-1][int(day_type[-1]) - 1]
        periods = [
            it for start, it in self._shown["profiles"][str(profile)].items() if start <= f"{clock:%H:%M}"
        ]
        return {
            "tariff": periods[-1],
            "tou_season": len(seasons),
            "tou_period": len(periods),
            "tou_daily_profile": profile,
            "tou_day_type": "alternate_day" if alternate else day_type,
        }

    def _with(self, span: range, address: int, data: bytes) -> dict[range, bytes]:
        if address + len(data) // 2 > span.stop:
            raise LookupError(address)
        start, table = 2 * (address - span.start), self.tables[span]
        return self.tables | {span: table[:start] + data + table[start + len(data) :]}


def _part(span: range, data: bytes, address: int, count: int) -> bytes:
    if address + count > span.stop:
        raise LookupError(address)
    return data.ljust(2 * len(span), b"\0")[2 * (address - span.start) :][: 2 * count]


def _within(allowed: range, number: int) -> int:
    if number not in allowed:
        raise ValueError(number)
    return number


def _stamp(clock: datetime) -> bytes:
    assert STAMP.encode
    return STAMP.encode(max(clock, datetime(2000, 1, 1)))
