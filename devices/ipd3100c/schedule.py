"""A tariff schedule in registers: a table of seasons, 20 daily profiles, and a table of alternate days."""

import struct
from collections.abc import Iterator, Mapping
from itertools import takewhile
from typing import Any, NamedTuple

from devices.ipd3100c import schedule_rules
from devices.ipd3100c.schedule_rules import ALTERNATE_DAYS, PERIODS, PROFILES, SEASONS
from devices.memory import Registers
from devices.vocabulary import Access

_SEASON = struct.Struct(">BB3H")  # month, day, and a profile for each day type
_PERIOD = struct.Struct(">BBH")  # hour, minute, tariff
_DAY = struct.Struct(">x3BH")  # year, month, day, profile
_PROFILE_BYTES = PERIODS * _PERIOD.size
_END, _ANY, _NO_DAY = b"\xff\xff", 0xFF, b"\xff" * 4
_DAYS_A_WRITE = 15

# A meter always has 20 profiles, so one that a schedule does not define is T1 all day. If a schedule does
# define such a one, and never names it, the word after its end, which the meter ignores, tells them apart.
_PLAIN = {"00:00": "T1"}
_UNDEFINED = bytes(4) + _END + bytes(2)
_DEFINED = bytes(4) + _END + (1).to_bytes(2)


class Tables(NamedTuple):
    seasons: bytes
    profiles: bytes
    days: bytes


class Schedule:
    access = Access.CONFIGURE

    def __init__(self, base: int) -> None:
        # Each table's address, registers, and registers an entry.
        self.places = (
            (base + 100, SEASONS * 4, 4),
            (base + 200, PROFILES * PERIODS * 2, 2),
            (base + 700, ALTERNATE_DAYS * 3, 3),
        )

    def checked(self, given: object) -> dict[str, Any]:
        return schedule_rules.checked(given)

    async def read(self, registers: Registers) -> Tables:
        return Tables(*[await registers.read(*place) for place in self.places])

    def shown(self, image: Tables) -> dict[str, Any]:
        seasons = {
            f"{month:02}-{day:02}": [number + 1 for number in numbers]
            for month, day, *numbers in _until_end(_SEASON, image.seasons)
        }
        days = dict(_days(image.days))
        named = _named(seasons, days)
        profiles = {
            str(number): _periods(data)
            for number, data in _profiles(image)
            if number in named or not _is_undefined(data)
        }
        return {"profiles": profiles, "seasons": seasons, "alternate_days": days}

    def writes(self, wanted: Mapping[str, Any], image: Tables) -> list[tuple[int, bytes]]:
        """A profile is written before what names it, and blanked after. Each is whole after its one write."""
        seasons_at, profiles_at, days_at = (address for address, _, _ in self.places)
        named = _named(wanted["seasons"], wanted["alternate_days"])
        first: list[tuple[int, bytes]] = []
        last: list[tuple[int, bytes]] = []
        for number, present in _profiles(image):
            address, periods = profiles_at + (number - 1) * PERIODS * 2, wanted["profiles"].get(str(number))
            if periods:
                data = _DEFINED if periods == _PLAIN and number not in named else _profile_data(periods)
                first += _difference(address, data, present)
            elif not _is_undefined(present):
                last += _difference(address, _UNDEFINED, present)
        first += _difference(seasons_at, _seasons_data(wanted["seasons"]), image.seasons)
        if sorted(_days(image.days)) != sorted(wanted["alternate_days"].items()):
            data, size = _days_data(wanted["alternate_days"], image.days), _DAYS_A_WRITE * _DAY.size
            for start in range(0, len(data), size):
                first += _difference(days_at + start // 2, data[start:][:size], image.days[start:], _DAY.size)
        return first + last


SCHEDULES = {"tou_1": Schedule(7000), "tou_2": Schedule(8000)}


def _named(seasons: Mapping[str, list[int]], days: Mapping[str, int]) -> set[int]:
    return {*days.values()}.union(*seasons.values())


def _until_end(layout: struct.Struct, data: bytes) -> Iterator[tuple[int, ...]]:
    """Entries after the first, which starts at 0, also end at one that was never written."""
    first, *rest = layout.iter_unpack(data)
    if bytes(first[:2]) != _END:
        yield first
        yield from takewhile(lambda entry: bytes(entry[:2]) not in (_END, bytes(2)), rest)


def _profiles(image: Tables) -> Iterator[tuple[int, bytes]]:
    for index in range(PROFILES):
        yield index + 1, image.profiles[index * _PROFILE_BYTES :][:_PROFILE_BYTES]


def _periods(data: bytes) -> dict[str, str]:
    return {f"{hour:02}:{minute:02}": f"T{tariff + 1}" for hour, minute, tariff in _until_end(_PERIOD, data)}


def _is_undefined(data: bytes) -> bool:
    return _periods(data) in ({}, _PLAIN) and not data.startswith(_DEFINED)


def _days(data: bytes) -> Iterator[tuple[str, int]]:
    for year, month, day, number in _DAY.iter_unpack(data):
        if day not in (0, _ANY):
            parts = "*" if year == _ANY else 2000 + year, "*" if month == _ANY else f"{month:02}", f"{day:02}"
            yield "-".join(map(str, parts)), number + 1


def _profile_data(periods: Mapping[str, str]) -> bytes:
    entries = (_PERIOD.pack(*map(int, start.split(":")), int(it[1]) - 1) for start, it in periods.items())
    return b"".join((*entries, _END))[:_PROFILE_BYTES]


def _seasons_data(seasons: Mapping[str, list[int]]) -> bytes:
    entries = (
        _SEASON.pack(*map(int, start.split("-")), *(number - 1 for number in numbers))
        for start, numbers in seasons.items()
    )
    return b"".join((*entries, _END))[: SEASONS * _SEASON.size]


def _days_data(days: Mapping[str, int], present: bytes) -> bytes:
    data = b"".join(
        _DAY.pack(*(_ANY if part == "*" else int(part) % 2000 for part in day.split("-")), number - 1)
        for day, number in days.items()
    )
    for start in range(len(data), len(present), _DAY.size):
        entry = present[start:][: _DAY.size]
        data += _NO_DAY + bytes(2) if any(_days(entry)) else entry
    return data


def _difference(address: int, wanted: bytes, present: bytes, unit: int = 2) -> list[tuple[int, bytes]]:
    """One write, from the first `unit` of bytes that differs to the last; or none."""
    starts = [at for at in range(0, len(wanted), unit) if wanted[at : at + unit] != present[at : at + unit]]
    return [(address + starts[0] // 2, wanted[starts[0] : starts[-1] + unit])] if starts else []
