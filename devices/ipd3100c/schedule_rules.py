"""The manual's rules for a tariff schedule, checked on what a user sends. No I/O."""

import re
from collections.abc import Callable, Iterator
from datetime import date
from typing import Any

from devices.memory import DocumentError

PROFILES, PERIODS, SEASONS, ALTERNATE_DAYS, DAY_TYPES = 20, 12, 12, 90, 3
_PARTS = ("profiles", "seasons", "alternate_days")
_LEAP_YEAR, _LONG_MONTH = 2000, 1


def checked(given: object) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise DocumentError("a schedule is a mapping with profiles, seasons and alternate_days")
    for part in given.keys() - _PARTS:
        raise DocumentError(f"{_quoted(part)}: a schedule has only profiles, seasons and alternate_days")
    profiles = {}
    for number, periods, place in _entries(given.get("profiles"), "profiles", 1, PROFILES):
        if not re.fullmatch("[1-9][0-9]?", number) or int(number) > PROFILES:
            raise DocumentError(f"{place}: profiles are numbered 1 to {PROFILES}")
        profiles[number] = {
            start: _tariff(tariff, where)
            for start, tariff, where in _in_order(periods, place, PERIODS, "00:00", _check_time)
        }

    def profile(number: object, place: str) -> int:
        if not isinstance(number, str | int) or str(number) not in profiles:
            raise DocumentError(f"{place}: must name a profile of this schedule: {', '.join(profiles)}")
        return int(number)

    seasons = {}
    for start, numbers, place in _in_order(given.get("seasons"), "seasons", SEASONS, "01-01", _check_start):
        if not isinstance(numbers, list) or len(numbers) != DAY_TYPES:
            raise DocumentError(f"{place}: must list a profile for each of the 3 day types, as in [1, 2, 2]")
        seasons[start] = [profile(it, f"{place}, day type {n}") for n, it in enumerate(numbers, 1)]
    days, listed = {}, given.get("alternate_days")
    for day, named, place in _entries({} if listed is None else listed, "alternate_days", 0, ALTERNATE_DAYS):
        _check_day(day, place)
        days[day] = profile(named, place)
    return {"profiles": profiles, "seasons": seasons, "alternate_days": days}


def _quoted(key: object) -> str:
    return ascii(str(key)[:20])


def _entries(given: object, place: str, least: int, most: int) -> Iterator[tuple[str, object, str]]:
    """Each key, value and place."""
    if not isinstance(given, dict) or not least <= len(given) <= most:
        found = f", and has {len(given)}" if isinstance(given, dict) else ""
        raise DocumentError(f"{place}: must be a mapping of {least} to {most} entries{found}")
    for key, value in given.items():
        yield str(key), value, f"{place}[{_quoted(key)}]"


def _in_order(
    given: object, place: str, most: int, first: str, check: Callable[[str, str], None]
) -> Iterator[tuple[str, object, str]]:
    before = None
    for start, value, where in _entries(given, place, 1, most):
        check(start, where)
        if before is None and start != first:
            raise DocumentError(f"{where}: the first must start at {first}")
        if before and start <= before:
            raise DocumentError(f"{where}: must be later than {before}, which comes before it")
        before = start
        yield start, value, where


def _tariff(given: object, place: str) -> str:
    if not isinstance(given, str | int) or not re.fullmatch("[Tt]?[1-4]", str(given)):
        raise DocumentError(f"{place}: the tariff must be one of T1, T2, T3, T4")
    return f"T{str(given)[-1]}"


def _check_time(start: str, place: str) -> None:
    if not re.fullmatch("([01][0-9]|2[0-3]):(00|15|30|45)", start):
        raise DocumentError(f"{place}: a period starts at HH:MM, from 00:00 to 23:45 in steps of 15 minutes")


def _check_start(start: str, place: str) -> None:
    if not re.fullmatch("[0-9]{2}-[0-9]{2}", start) or not _is_real("*", *start.split("-")):
        raise DocumentError(f"{place}: a season starts on a real date, written MM-DD")


def _check_day(day: str, place: str) -> None:
    parts = re.fullmatch(r"(\*|20[0-2][0-9]|203[0-7])-(\*|[0-9]{2})-([0-9]{2})", day)
    if not parts or not _is_real(*parts.groups()):
        raise DocumentError(
            f"{place}: must be a real date from 2000 to 2037, written YYYY-MM-DD. The year and month may be *"
        )


def _is_real(year: str, month: str, day: str) -> bool:
    try:
        date(_LEAP_YEAR if year == "*" else int(year), _LONG_MONTH if month == "*" else int(month), int(day))
    except ValueError:
        return False
    return True
