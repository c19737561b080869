"""A strict Modbus front for simulated meters: a request's PDU in, the reply's PDU out."""

import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from bridge.simulator.defaults import plain_number
from bridge.simulator.meter import Refusal, SimulatedMeter
from bridge.simulator.register_map import WRITE_COIL, WRITE_REGISTERS, Cell, lone_cells, register_map
from devices import codecs
from devices.profile import Field, Register, Value
from devices.ratios import factor
from devices.wire_types import Form

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
_COIL_ON = 0xFF00


class _Exception(Exception):
    """The Modbus exception code to answer with."""


class ModbusBus:
    """The meters on one port."""

    def __init__(self, meters: Iterable[SimulatedMeter]) -> None:
        self._meters = list(meters)
        self._index()

    def __contains__(self, unit: int) -> bool:
        return unit in self._by_address

    def answer(self, unit: int, pdu: bytes, now: float) -> bytes | None:
        """None if no meter has this address, or if several have: their replies would collide."""
        replies = [answer(meter, pdu, now) for meter in self._by_address.get(unit, ())]
        if pdu[0] == WRITE_REGISTERS:
            self._index()
        return replies[0] if len(replies) == 1 else None

    def _index(self) -> None:
        self._by_address: dict[int, list[SimulatedMeter]] = {}
        for meter in self._meters:
            self._by_address.setdefault(meter.address, []).append(meter)


def answer(meter: SimulatedMeter, pdu: bytes, now: float) -> bytes:
    function = pdu[0]
    try:
        cells = register_map(meter.profile).get(function)
        if cells is None:
            raise _Exception(ILLEGAL_FUNCTION)
        if len(pdu) < 5 or (len(pdu) > 5 and function != WRITE_REGISTERS):
            raise _Exception(ILLEGAL_VALUE)
        address, count = struct.unpack_from(">HH", pdu, 1)
        if function == WRITE_COIL:
            meter.write(_coil_values(meter, _cell(cells, address), count, now), now)
        elif function == WRITE_REGISTERS:
            if not 1 <= count <= 123 or len(pdu) != 6 + 2 * count or pdu[5] != 2 * count:
                raise _Exception(ILLEGAL_VALUE)
            if meter.memory and meter.memory.holds(address):
                with _refusals_of_memory():
                    meter.write_memory(address, pdu[6:], now)
            else:
                meter.write(_register_values(meter, cells, address, pdu[6:], now), now)
        elif lone := lone_cells(meter.profile).get((function, address, count)):
            return bytes([function, 2 * count]) + _contents(meter, lone, now)
        else:
            data = (_read_bits if function <= 2 else _read_registers)(meter, cells, address, count, now)
            return bytes([function, len(data)]) + data
        return pdu[:5]
    except Refusal:
        return bytes([function | 0x80, ILLEGAL_VALUE])
    except _Exception as exception:
        return bytes([function | 0x80, exception.args[0]])


@contextmanager
def _refusals_of_memory() -> Iterator[None]:
    try:
        yield
    except LookupError:
        raise _Exception(ILLEGAL_ADDRESS) from None
    except ValueError:
        raise _Exception(ILLEGAL_VALUE) from None


def _cell(cells: dict[int, Cell], address: int) -> Cell:
    if address not in cells:
        raise _Exception(ILLEGAL_ADDRESS)
    return cells[address]


def _register(field: Field) -> Register:
    assert field.register
    return field.register


def _read_bits(meter: SimulatedMeter, cells: dict[int, Cell], address: int, count: int, now: float) -> bytes:
    if not 1 <= count <= 2000:
        raise _Exception(ILLEGAL_VALUE)
    bits = (bool(meter.value(_cell(cells, address + place).fields[0], now)) for place in range(count))
    return sum(bit << place for place, bit in enumerate(bits)).to_bytes((count + 7) // 8, "little")


def _read_registers(
    meter: SimulatedMeter, cells: dict[int, Cell], address: int, count: int, now: float
) -> bytes:
    if not 1 <= count <= (meter.profile.max_read or 125):
        raise _Exception(ILLEGAL_VALUE)
    if meter.memory and meter.memory.holds(address):
        with _refusals_of_memory():
            return meter.read_memory(address, count, now)
    first = place = _cell(cells, address).start
    data = b""
    while place < address + count:
        cell = _cell(cells, place)
        data += _contents(meter, cell, now)
        place += cell.size
    return data[2 * (address - first) :][: 2 * count]


def _contents(meter: SimulatedMeter, cell: Cell, now: float) -> bytes:
    data = bytes(2 * cell.size)
    for field in cell.fields:
        wire, value = _register(field).type, meter.value(field, now)
        if isinstance(value, int | float) and (field.multiply_by or field.divide_by):
            value /= factor(field, meter.settings) or 1
        if isinstance(value, float) and wire.span and wire.span[0] == 0 and not field.offset:
            value = abs(value) if field.scale > 0 else -abs(value)  # an unsigned register shows the size
        try:
            if value is not None or wire.unset:
                data = codecs.encode(field, value, data)
        except ValueError:
            return b"\xff" * len(data)  # as a meter marks what it cannot show
    return data


def _coil_values(meter: SimulatedMeter, cell: Cell, word: int, now: float) -> dict[Field, Value]:
    if _register(cell.fields[0]).word is not None:
        return _pressed(meter, cell, word, now)
    if word not in (0, _COIL_ON):
        raise _Exception(ILLEGAL_VALUE)
    return {cell.fields[0]: word == _COIL_ON}


def _register_values(
    meter: SimulatedMeter, cells: dict[int, Cell], address: int, data: bytes, now: float
) -> dict[Field, Value]:
    parts = []
    while data:
        cell = _cell(cells, address)
        if cell.start != address or len(data) < 2 * cell.size:
            raise _Exception(ILLEGAL_ADDRESS)
        parts.append((cell, data[: 2 * cell.size]))
        address, data = address + cell.size, data[2 * cell.size :]
    values: dict[Field, Value] = {}
    for cell, part in parts:
        if _register(cell.fields[0]).word is not None:
            values |= _pressed(meter, cell, int.from_bytes(part), now)
        else:
            values |= {field: _written(field, part) for field in cell.fields}
    return values


def _pressed(meter: SimulatedMeter, cell: Cell, word: int, now: float) -> dict[Field, Value]:
    """An action, or a toggle: the word moves it to its other state."""
    field = next((field for field in cell.fields if _register(field).word == word), None)
    if field is None:
        raise _Exception(ILLEGAL_VALUE)
    if field.form is Form.ACTION:
        return {field: None}
    states: list[Value] = list(field.labels.values()) if field.labels else [False, True]
    return {field: states[(states.index(meter.value(field, now)) + 1) % len(states)]}


def _written(field: Field, data: bytes) -> Value:
    wire = _register(field).type
    if field.form is Form.NUMBER and wire.span:
        # Exact, where decoding would round 901 s to a whole number of minutes.
        return plain_number(
            struct.unpack(f">{wire.code}", wire.ordered(data))[0] * field.scale + field.offset
        )
    value = codecs.decode(field, data)
    if value is None and data != wire.unset:
        raise _Exception(ILLEGAL_VALUE)
    return value
