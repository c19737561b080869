"""The event log: a ring of 16, and a pointer that counts every event since the last clear."""

import struct

from devices.ipd3100c.records import selection_of, time_of
from devices.memory import LogChanged, Mark, News, Query, Record, Registers, Selection
from devices.profile import Profile

POINTER, RING, DEPTH, SIZE = 94, 10000, 16, 8
LAYOUT = struct.Struct(">BB8sxBi")  # class, subclass, time, status, value
INPUTS, OPERATIONS = 1, 5
_TRIES = 3

# By subclass: the event's type, and where it was done.
OPERATION_NAMES = {
    1: ("power_on", None),
    2: ("power_off", None),
    3: ("settings_changed", "bus"),
    4: ("settings_changed", "panel"),
    5: ("monthly_log_erased", "bus"),
    6: ("energy_erased", "bus"),
    7: ("present_month_erased", "bus"),
    8: ("energy_erased", "panel"),
    9: ("demand_max_reset", "bus"),
    10: ("demand_erased", "bus"),
    11: ("demand_erased", "panel"),
    12: ("extremes_reset", "bus"),
    13: ("extremes_erased", "bus"),
    14: ("extremes_erased", "panel"),
    15: ("operating_time_erased", "bus"),
    16: ("all_erased", "bus"),
    17: ("pulse_count_1_erased", "bus"),
    18: ("pulse_count_2_erased", "bus"),
    19: ("pulse_count_3_erased", "bus"),
    20: ("recorder_erased", "bus"),
    21: ("event_log_erased", "bus"),
    22: ("pulse_counts_erased", "panel"),
}
_INPUT_NAMES = {
    (number, status): f"digital_input_{number}_{state}"
    for number in (1, 2, 3)
    for status, state in ((1, "on"), (0, "off"))
}
_UNKNOWN = "unknown_event"
TYPES = (*_INPUT_NAMES.values(), *dict.fromkeys(name for name, _ in OPERATION_NAMES.values()), _UNKNOWN)


async def select(registers: Registers, profile: Profile, query: Query) -> Selection:
    _, ring = await _newest(registers, min(query.limit or DEPTH, DEPTH))
    return selection_of([_record(sequence, data) for sequence, data in ring.items()])


async def after(registers: Registers, mark: Mark | None) -> News:
    pointer, ring = await _newest(registers, 1)
    newest = Mark(pointer, ring.get(pointer, b"").hex())
    if mark is None or mark == newest:
        return News(newest, [])
    pointer, ring = await _newest(registers, DEPTH)
    marked = ring.get(mark.pointer)
    cleared = pointer < mark.pointer or (marked is not None and marked.hex() != mark.fingerprint)
    known = 0 if cleared else mark.pointer
    events = [(_record(at, data), Mark(at, data.hex())) for at, data in ring.items() if at > known]
    return News(Mark(pointer, ring.get(pointer, b"").hex()), events, cleared, pointer - known - len(events))


async def _newest(registers: Registers, count: int) -> tuple[int, dict[int, bytes]]:
    """The pointer, and so many events up to it by sequence, less any that were overwritten meanwhile."""
    for _ in range(_TRIES):
        pointer = int.from_bytes(await registers.read(POINTER, 2))
        wanted = range(max(0, pointer - count) + 1, pointer + 1)
        if not wanted:
            return pointer, {}
        slots = [(sequence - 1) % DEPTH for sequence in wanted]
        first = min(slots)
        data = await registers.read(RING + SIZE * first, SIZE * (max(slots) - first + 1), SIZE)
        now = int.from_bytes(await registers.read(POINTER, 2))
        if pointer <= now < pointer + DEPTH:
            return pointer, {
                sequence: data[2 * SIZE * (slot - first) :][: 2 * SIZE]
                for sequence, slot in zip(wanted, slots, strict=True)
                if sequence > now - DEPTH
            }
    raise LogChanged("the event log changes faster than it can be read")


def _record(sequence: int, data: bytes) -> Record:
    kind, subclass, stamp, status, value = LAYOUT.unpack(data)
    name, source = _UNKNOWN, None
    if kind == INPUTS:
        name = _INPUT_NAMES.get((subclass, status), _UNKNOWN)
    elif kind == OPERATIONS:
        name, source = OPERATION_NAMES.get(subclass, (_UNKNOWN, None))
    return {
        "time": time_of(stamp),
        "event_type": name,
        "sequence": sequence,
        "source": source,
        "class": kind,
        "subclass": subclass,
        "status": status,
        "value": value,
    }
