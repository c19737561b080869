"""All the counters of one meter, and which meter that is. Pure: it is given the time."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bridge.clocks import Instant
from bridge.counters.bounds import bound_of
from bridge.counters.counter import Baseline, Counter, Verdict
from bridge.store import StoredCounter, StoredMeter
from devices.profile import Field, Value

_EVENTS = {Verdict.RESET: "counter_reset", Verdict.JUMP: "counter_jump"}
_PLACES = 6


@dataclass
class Screening:
    """What became of some readings."""

    believed: set[str] = field(default_factory=set)
    again: list[str] = field(default_factory=list)
    newly_doubted: list[str] = field(default_factory=list)
    outran: list[str] = field(default_factory=list)
    # By type: one event, however many counters stepped together. It describes the first, and names them all.
    events: dict[str, dict[str, Any]] = field(default_factory=dict)

    def stepped(self, verdict: Verdict, key: str, old: float | None, new: float) -> None:
        first: dict[str, Any] = {"key": key, "old": old, "new": new, "keys": []}
        self.events.setdefault(_EVENTS[verdict], first)["keys"].append(key)


class Guard:
    def __init__(self, stored: StoredMeter | None, confirm: float, now: Instant) -> None:
        self.serial = stored["serial"] if stored else None
        self.withheld: set[str] = set()  # the counters whose latest value is null
        self.must_save = False  # something changed that the next start could not work out again
        self._confirm = confirm
        self._loaded = stored["counters"] if stored else {}
        self._loaded_serial = self.serial
        self._counters = {key: _restored(counter, now) for key, counter in self._loaded.items()}

    def screen(
        self,
        readings: Mapping[Field, Value],
        now: Instant,
        watts: float | None,
        lag: float,
        outcome: Screening,
    ) -> None:
        outcome.again = []
        for item, reading in readings.items():
            key = item.key
            if not isinstance(reading, int | float):
                if key in self._counters:
                    self.withheld.add(key)
                continue
            counter = self._counters.get(key) or self._counters.setdefault(key, Counter())
            before, was_in_doubt = counter.good, counter.in_doubt
            verdict = counter.observe(reading, now, bound_of(item, reading, watts, lag), self._confirm)
            if verdict in (Verdict.AGAIN, Verdict.DOUBTED):
                self.withheld.add(key)
                if verdict is Verdict.AGAIN:
                    outcome.again.append(key)
                elif not was_in_doubt:
                    outcome.newly_doubted.append(key)
                    self.must_save = True
                continue
            self.withheld.discard(key)
            outcome.believed.add(key)
            assert counter.good
            self.must_save |= before is None or before.reading is None or before.offset != counter.good.offset
            if verdict in _EVENTS:
                outcome.stepped(verdict, key, before.reading if before else None, reading)
            elif verdict is Verdict.OUTRAN:
                outcome.outran.append(key)

    def accept(self, readings: Mapping[str, Value], now: Instant, outcome: Screening) -> None:
        """Believe at once the readings after a reset or preset of our own."""
        for key, reading in readings.items():
            counter = self._counters.get(key)
            if counter and counter.good and isinstance(reading, int | float):
                old = counter.good.reading
                counter.rebase(reading, now)
                if old is not None and old != reading:
                    outcome.stepped(Verdict.RESET if reading < old else Verdict.JUMP, key, old, reading)
                    self.must_save = True

    def continued(self, key: str) -> float | None:
        """The last good reading, with its offset."""
        counter = self._counters.get(key)
        if not (counter and counter.good):
            return None
        good = counter.good
        return _tidy(good.continued) if good.offset or good.reading is None else good.reading

    def is_another_meter(self, serial: Value) -> bool:
        """Also notes the serial number, if it is the first."""
        if not isinstance(serial, str) or not serial.strip("0") or not serial.strip("F"):
            return False  # as a meter shows it while it boots
        if self.serial is None:
            self.serial, self.must_save = serial, True
        return serial != self.serial

    def replace_meter(self, serial: str) -> None:
        self.serial, self.must_save = serial, True
        self._counters = {
            key: Counter(counter.good and Baseline(None, counter.good.continued, counter.good.at))
            for key, counter in self._counters.items()
        }

    def recover(
        self,
        published: Mapping[str, StoredCounter],
        withheld: Iterable[str],
        serial: str | None,
        now: Instant,
    ) -> bool:
        """Go back to what the broker says was published, where the disk knew less. True if it did."""
        changed = False
        for key, (reading, offset, time) in published.items():
            loaded, counter = self._loaded.get(key), self._counters.get(key)
            if loaded and (time <= loaded[2] + 0.001 or loaded[:2] == (reading, offset)):
                continue
            same_course = loaded and abs(loaded[1] - offset) < 1e-6 and counter and counter.good
            if not (same_course and (self.continued(key) or 0) >= (reading or 0) + offset):
                self._counters[key], changed = _restored((reading, offset, time), now), True
        if changed:
            self.serial = serial or self._loaded_serial
        # They stay withheld until they are read, so that `health` goes on carrying them.
        self.withheld |= {key for key in withheld if (good := self._counters[key].good) and good.restored}
        self._loaded = {}
        return changed

    def snapshot(self, keys: Iterable[str] | None = None) -> dict[str, StoredCounter]:
        goods = ((key, self._counters[key].good) for key in (self._counters if keys is None else keys))
        return {
            key: (good.reading, _tidy(good.offset), round(good.at.wall, 3)) for key, good in goods if good
        }


def _tidy(number: float) -> float:
    """Without the noise that adding floats leaves in the last digits."""
    return round(float(f"{number:.14g}"), _PLACES)


def _restored(stored: StoredCounter, now: Instant) -> Counter:
    reading, offset, wall = stored
    return Counter(Baseline(reading, offset, Instant(now.monotonic, wall), restored=True))
