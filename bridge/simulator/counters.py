"""Integrals of the site's load: counters, and demand. Times are seconds from a local midnight."""

from array import array
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from itertools import accumulate

from bridge.simulator.load import DAY, SLOT, SLOTS, Site
from bridge.simulator.measurements import Measurand, measure
from devices.profile import Value
from devices.vocabulary import Meaning

Plan = bytes  # the tariff of each slot of the day

# The hour at which each tariff starts. A meter with fewer than four tariffs folds them.
_TIME_OF_DAY = {0: 4, 6: 3, 8: 2, 12: 1, 14: 2, 18: 1, 22: 3}
_RATES = {
    "active_energy": ("active_power", 3.6e6),
    "reactive_energy": ("reactive_power", 3.6e6),
    "apparent_energy": ("apparent_power", 3.6e6),
    "operating_time": ("operating_time", 3600),
    "pulse_count": ("active_power", 3.6e5),
}
_FACTORS = {"cost": "price", "co2": "co2_factor"}
# What import and export each add to a counter of both, by its direction or by the `combination` setting.
_SIGNS = {"net": (1, -1), "difference": (1, -1), "import": (1, 0), "export": (0, 1)}
_EARLIER_DAYS = 60  # so that no tariff's counter starts at 0
_TRIP_RESET = 365 * DAY


def time_of_day_plan(tariffs: int) -> Plan:
    starts = (max(hour for hour in _TIME_OF_DAY if hour * 3600 <= slot * SLOT) for slot in range(SLOTS))
    return bytes((_TIME_OF_DAY[hour] - 1) % tariffs + 1 for hour in starts)


def integral(site: Site, what: Measurand, time: float, plan: Plan = b"", tariff: int | None = None) -> float:
    """Of `what` over seconds, from time 0, while `plan` has `tariff` in force."""
    sums = _sums(site, what, plan if tariff else b"", tariff)
    days, today = divmod(time, DAY)
    slot = int(today // SLOT)
    share = (
        site.rippled_seconds(today % SLOT) / SLOT
        if what.quantity != "operating_time"
        else today % SLOT / SLOT
    )
    return days * sums[-1] + sums[slot] + (sums[slot + 1] - sums[slot]) * share


@cache
def _sums(site: Site, what: Measurand, plan: Plan, tariff: int | None) -> "array[float]":
    slots = (
        measure(what, site.mean(slot)) * SLOT if not tariff or plan[slot] == tariff else 0
        for slot in range(SLOTS)
    )
    return array("d", accumulate(slots, initial=0.0))


def combines(meaning: Meaning) -> bool:
    return meaning.direction in ("net", "total", "combined")


class Counters:
    """A reading is a function of the time, plus an offset that only commands change."""

    def __init__(
        self, site: Site, tariffs: int, plan: Plan, settings: Mapping[str, Value], age: float
    ) -> None:
        self.plan = plan
        self._site = site
        self._tariffs = tariffs
        self._settings = settings
        self._earlier = (_EARLIER_DAYS + age) * DAY / tariffs
        self._offsets: dict[tuple[object, ...], float] = {}

    def read(self, meaning: Meaning, time: float) -> float:
        return self._counted(meaning, time) + self._offsets.get(_identity(meaning), 0)

    def set(self, meaning: Meaning, value: float, time: float) -> None:
        self._offsets[_identity(meaning)] = value - self._counted(meaning, time)

    def _counted(self, meaning: Meaning, time: float) -> float:
        if combines(meaning):
            way = self._settings.get("combination") if meaning.direction == "combined" else meaning.direction
            signs = zip(_SIGNS.get(str(way), (1, 1)), ("import", "export"), strict=True)
            return sum(sign * self.read(replace(meaning, direction=part), time) for sign, part in signs)
        what = Measurand.of(meaning)
        if factor := _FACTORS.get(what.quantity):
            energy = what._replace(quantity="active_energy")
            tariffs = [meaning.tariff] if meaning.tariff else range(1, self._tariffs + 1)
            prices = {it: self._settings.get(f"{factor}_{what.direction}_t{it}") for it in tariffs}
            return sum(
                price * self._flowed(energy, tariff, meaning.partial, time)
                for tariff, price in prices.items()
                if isinstance(price, int | float)
            )
        return self._flowed(what, meaning.tariff, meaning.partial, time) if what.quantity in _RATES else 0

    def _flowed(self, what: Measurand, tariff: int | None, partial: bool, time: float) -> float:
        quantity, per_unit = _RATES[what.quantity]
        rate = Measurand(quantity, what.kind, what.direction or "total", what.phase)
        flowed = integral(self._site, rate, time, self.plan, tariff)
        if partial:
            flowed -= integral(self._site, rate, _TRIP_RESET, self.plan, tariff)
        else:
            flowed += integral(self._site, rate, self._earlier) * (1 if tariff else self._tariffs)
        return flowed / per_unit / (what.number or 1)


def _identity(it: Meaning) -> tuple[object, ...]:
    return it.quantity, it.number, it.kind, it.direction, it.phase, it.tariff, it.partial
