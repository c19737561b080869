"""All the counters of one meter, and which meter that is. Pure: it is given the time."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bridge.clocks import Instant
from bridge.counters.bounds import bound_of
from bridge.counters.counter import LARGEST_READING, Baseline, Counter, Verdict, exact_sum, step_between
from bridge.store import StoredCounter, StoredMeter
from devices.profile import Field, Value

_EVENTS = {Verdict.RESET: "counter_reset", Verdict.JUMP: "counter_jump"}


@dataclass
class Screening:
    """What became of some readings."""

    again: list[str] = field(default_factory=list)
    newly_doubted: list[str] = field(default_factory=list)
    is_surprising: bool = False  # some reading may be another meter's
    outran: list[str] = field(default_factory=list)
    # By type: one event, however many counters stepped together. It describes the first, and names them all.
    events: dict[str, dict[str, Any]] = field(default_factory=dict)

    def stepped(self, verdict: Verdict, key: str, old: float | None, new: float) -> None:
        first: dict[str, Any] = {"key": key, "old": old, "new": new, "keys": []}
        self.events.setdefault(_EVENTS[verdict], first)["keys"].append(key)


class Guard:
    def __init__(self, stored: StoredMeter | None, confirm: float, now: Instant) -> None:
        self.serial = stored["serial"] if stored else None
        # What the readings were multiplied by, and whether they were reversed. Empty for most meters.
        self.scaling = stored.get("scaling", "") if stored else ""
        self.withheld: set[str] = set()  # the counters whose latest value is null
        self.must_save = False  # something changed that the next start could not work out again
        self._confirm = confirm
        self._loaded = stored["counters"] if stored else {}
        self._loaded_serial = self.serial
        self._loaded_codings = stored.get("codings", {}) if stored else {}
        self.coding: Callable[[str], str] = lambda _: ""
        self._counters = {key: _restored(counter, now) for key, counter in self._loaded.items()}

    def recode(self, coding: Callable[[str], str]) -> None:
        """Say how each counter is read in this run, before the first reading."""
        self.coding = coding
        self._start_afresh(self._recoded(self._loaded_codings))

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
            if not (isinstance(reading, int | float) and abs(reading) < LARGEST_READING):
                if key in self._counters:
                    self.withheld.add(key)
                continue
            counter = self._counters.get(key) or self._counters.setdefault(key, Counter())
            before, was_in_doubt = counter.good, counter.in_doubt
            verdict = counter.observe(reading, now, bound_of(item, reading, watts, lag), self._confirm)
            if verdict in (Verdict.AGAIN, Verdict.DOUBTED):
                self.withheld.add(key)
                outcome.is_surprising |= before is not None and before.reading is not None
                if verdict is Verdict.AGAIN:
                    outcome.again.append(key)
                elif not was_in_doubt:
                    outcome.newly_doubted.append(key)
                    self.must_save = True
                continue
            self.withheld.discard(key)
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
            if counter and counter.good and isinstance(reading, int | float) and reading < LARGEST_READING:
                old = counter.good.reading
                counter.rebase(reading, now)
                if old is not None and old != reading:
                    outcome.stepped(step_between(old, reading), key, old, reading)
                    self.must_save = True

    def believes(self, key: str, reading: Value) -> bool:
        good = self._good(key)
        return good is not None and good.reading == reading and key not in self.withheld

    def continued(self, key: str) -> float | None:
        """The last good reading, with its offset."""
        good = self._good(key)
        return good.continued if good else None

    def is_another_meter(self, serial: Value) -> bool:
        """Also notes the serial number, if it is the first."""
        if not isinstance(serial, str) or not serial.strip("0") or not serial.strip("F"):
            return False  # as a meter shows it while it boots
        if self.serial is None:
            self.serial, self.must_save = serial, True
        return serial != self.serial

    def replace_meter(self, serial: str) -> None:
        self.serial, self.must_save = serial, True
        self._start_afresh(self._counters.keys())

    def rescale(self, scaling: str) -> None:
        """Readings under another scaling cannot be compared with the last ones."""
        if scaling != self.scaling:
            self.scaling, self.must_save = scaling, True
            self._start_afresh(self._counters.keys())

    def _recoded(self, codings: Mapping[str, str]) -> set[str]:
        return {key for key, old in codings.items() if key in self._counters and old != self.coding(key)}

    def _start_afresh(self, keys: Iterable[str]) -> None:
        """Keep each total, and count on from whatever is read next."""
        for key in keys:
            good = self._good(key)
            self._counters[key] = Counter(good and Baseline(None, good.continued, good.at))

    def recover(
        self,
        published: Mapping[str, StoredCounter],
        withheld: Iterable[str],
        serial: str | None,
        now: Instant,
        scaling: str = "",
        codings: Mapping[str, str] | None = None,
    ) -> bool:
        """Go back to what the broker says was published, where the disk knew less. True if it did."""
        behind = {key: told for key, told in published.items() if self._is_behind(key, told)}
        self._counters |= {key: _restored(told, now) for key, told in behind.items()}
        self._start_afresh(self._recoded({**self._loaded_codings, **(codings or {})}) & behind.keys())
        if behind:
            if scaling != self.scaling:
                self._start_afresh(self._counters.keys() - behind.keys())
            self.serial, self.scaling = serial or self._loaded_serial, scaling
        # They stay withheld until they are read, so that `health` goes on carrying them.
        unread = {key for key in withheld if (good := self._good(key)) and good.restored} - self.withheld
        self.withheld |= unread
        self._loaded, self._loaded_codings = {}, {}
        return bool(behind or unread)

    def snapshot(self, keys: Iterable[str] | None = None) -> dict[str, StoredCounter]:
        goods = ((key, self._good(key)) for key in (self._counters if keys is None else keys))
        return {key: (good.reading, good.offset, round(good.at.wall, 3)) for key, good in goods if good}

    def _good(self, key: str) -> Baseline | None:
        return self._counters[key].good if key in self._counters else None

    def _is_behind(self, key: str, told: StoredCounter) -> bool:
        loaded = self._loaded.get(key)
        if loaded is None:
            return True
        if loaded[:2] == told[:2] or progress(loaded) >= progress(told):
            return False
        # With the same offset, a reading taken since the start may have caught up already.
        return loaded[1] != told[1] or (self.continued(key) or 0) < progress(told)[0]


def progress(stored: StoredCounter) -> tuple[float, float]:
    """Orders two records of one counter. Its total never falls, whereas the host's clock may."""
    reading, offset, wall = stored
    return exact_sum(reading or 0, offset), wall


def _restored(stored: StoredCounter, now: Instant) -> Counter:
    reading, offset, wall = stored
    return Counter(Baseline(reading, offset, Instant(now.monotonic, wall), restored=True))
