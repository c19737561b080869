"""The data recorder: a ring of up to 28,400 records, each loaded by writing its number."""

import struct
from collections.abc import AsyncIterator
from datetime import datetime

from devices.ipd3100c.records import energy_keys, field_of, time_of, value_of
from devices.memory import LogChanged, Query, Record, Registers, Selection
from devices.profile import Field, Profile, spelled
from devices.vocabulary import Nature

POINTER, SETUP, SELECTOR, MOST_PARAMETERS = 96, 6501, 20000, 16
_SETUP = struct.Struct(f">HH6xH{MOST_PARAMETERS}H")  # first in first out, depth, count, parameters
_LONGEST_RUN = 32
_PHASES = ("_l1", "_l2", "_l3")
_POWERS = ("active_power", "reactive_power", "apparent_power")


def _by_phase(*names: str, also: tuple[str, ...] = ()) -> list[str]:
    return [name + phase for name in names for phase in (*_PHASES, *also)]


_ENERGY = energy_keys()
_DEMANDS = [*_by_phase("current_demand"), *(f"{power}_demand" for power in _POWERS)]
_RUNS = {
    1: [
        *_by_phase("voltage", also=("_ln_avg", "_l1_l2", "_l2_l3", "_l3_l1", "_ll_avg")),
        *_by_phase("current", also=("_avg", "_n")),
        *_by_phase(*_POWERS, "power_factor", also=("",)),
        "frequency",
        *_by_phase("voltage_angle", "current_angle", "displacement_power_factor"),
    ],
    100: [*_ENERGY[:9], "pulse_count_1", "pulse_count_2", "pulse_count_3", *_ENERGY[9:]],
    136: [key for phase in _PHASES for key in energy_keys(phase)],
    300: [
        *_by_phase("current_tdd", "current_tdd_odd", "current_tdd_even"),
        *_by_phase("current_k_factor", "current_crest_factor"),
        "voltage_unbalance",
        "current_unbalance",
        *_by_phase("voltage_thd", "voltage_thd_odd", "voltage_thd_even"),
    ],
    326: [f"voltage_harmonic_{order:02}{phase}" for order in range(2, 32) for phase in _PHASES],
    600: [
        *_DEMANDS,
        *(f"{demand}_max" for demand in _DEMANDS),
        *(f"{power}_demand_t{tariff}_max" for tariff in "1234" for power in _POWERS),
    ],
}
# By id, the live key that a parameter is coded like.
PARAMETERS = {number: key for first, keys in _RUNS.items() for number, key in enumerate(keys, first)}
# The manual starts these as harmonics of the voltage, and ends them as harmonics of the current.
_NAMED_BY_ID = range(326, 416)


async def select(registers: Registers, profile: Profile, query: Query) -> Selection:
    ring = _Ring(registers, profile, await _setup(registers))
    await ring.look()
    first, last = ring.oldest, ring.newest
    if query.limit:
        first = max(first, last - query.limit + 1)
    if query.since:
        first = await ring.first_since(query.since, first, last)
    if first <= last:
        await ring.compare_with_live_counter()
    return Selection(last - first + 1, ring.records(first, last), ring.notes)


async def _setup(registers: Registers) -> tuple[int, ...]:
    return _SETUP.unpack(await registers.read(SETUP, _SETUP.size // 2))


class _Ring:
    """Records go by their sequence, from 1. The pointer is the newest's."""

    def __init__(self, registers: Registers, profile: Profile, setup: tuple[int, ...]) -> None:
        self.notes: list[str] = []
        self.newest = 0
        self._registers, self._setup = registers, setup
        self._wraps, self._depth, count, *numbers = setup
        self._size = 4 + 2 * min(count, MOST_PARAMETERS)
        self._columns: dict[str, tuple[int, Field | None]] = {}
        for place, number in enumerate(numbers[:count]):
            key = PARAMETERS.get(number)
            name = key if key and number not in _NAMED_BY_ID else f"parameter_{number}"
            if number:
                self._columns[name] = 8 + 4 * place, field_of(profile, key) if key else None

    @property
    def oldest(self) -> int:
        return max(0, self.newest - self._depth) + 1

    async def look(self) -> None:
        pointer = int.from_bytes(await self._registers.read(POINTER, 2))
        if pointer < self.newest or await _setup(self._registers) != self._setup:
            raise LogChanged("the recorder was erased, or set up anew")
        self.newest = pointer if self._wraps else min(pointer, self._depth)

    async def first_since(self, since: datetime, low: int, last: int) -> int:
        high = last + 1
        while low < high:
            middle = (low + high) // 2
            time = time_of((await self._load(middle))[:8])
            low, high = (middle + 1, high) if time and time < since else (low, middle)
        return low

    async def compare_with_live_counter(self) -> None:
        """The manual gives no scale for a recorded counter, so say if ours looks wrong."""
        for key, (offset, field) in self._columns.items():
            if field and field.register and field.unit and field.meaning.nature is Nature.COUNTER:
                recorded = value_of(field, (await self._load(self.newest))[offset:][:4])
                live = value_of(field, await self._registers.read(field.register.address, 2))
                if isinstance(live, float) and not (
                    isinstance(recorded, float) and live / 2 - 1 <= recorded <= live
                ):
                    self.notes.append(
                        f"The meter's newest record has {key} {spelled(recorded) if recorded else 0}, and "
                        f"its counter shows {spelled(live)}. Unless the counter was changed or the recorder "
                        "stopped, this meter records energy in another format: do not rely on those values"
                    )
                return

    async def records(self, first: int, last: int) -> AsyncIterator[Record]:
        """A run is given out only once the pointer shows that the meter has not written over it."""
        sequence, missing = first, 0
        while sequence <= last:
            # The next to be overwritten is the oldest, so runs are short near it.
            end = min(last, sequence + min(sequence - self.oldest, _LONGEST_RUN - 1))
            run = {number: await self._load(number) for number in range(sequence, end + 1)}
            await self.look()
            for number, data in run.items():
                if number >= self.oldest and (time := time_of(data[:8])):
                    yield {"time": time, **self._values(data)}
                else:
                    missing += 1
            sequence = min(max(end + 1, self.oldest), last + 1)
            missing += sequence - end - 1
        if missing:
            self.notes.append(f"Left out, as overwritten meanwhile or without a valid time: {missing}")

    async def _load(self, sequence: int) -> bytes:
        return await self._registers.page(
            SELECTOR, ((sequence - 1) % self._depth + 1).to_bytes(4), self._size
        )

    def _values(self, data: bytes) -> Record:
        return {
            key: value_of(field, data[offset : offset + 4]) if field else None
            for key, (offset, field) in self._columns.items()
        }
