"""Which of a profile's fields lie at each Modbus address."""

from dataclasses import dataclass
from functools import cache

from devices.profile import Field, Profile

WRITE_COIL, WRITE_REGISTERS = 5, 16


@dataclass(slots=True)
class Cell:
    """The fields that start at one address: several if they are bits, or actions told apart by their word."""

    start: int
    size: int
    fields: list[Field]


@cache
def register_map(profile: Profile) -> dict[int, dict[int, Cell]]:
    """By function, then by every address that a cell covers."""
    tables: dict[int, dict[int, Cell]] = {}

    def place(function: int, start: int, size: int, field: Field) -> None:
        table = tables.setdefault(function, {})
        cell = table.get(start) or Cell(start, size, [])
        cell.fields.append(field)
        table.update(dict.fromkeys(range(start, start + size), cell))

    for field in profile.fields.values():
        if not (register := field.register):
            continue
        if field.group not in ("command", "secret"):
            for source in filter(None, (register, register.fallback)):
                if source.alone:
                    tables.setdefault(source.function, {})
                else:
                    place(source.function, source.address, source.type.size, field)
        if field.access:
            function = WRITE_COIL if register.type.name == "bit" else WRITE_REGISTERS
            start = register.address if register.write_address is None else register.write_address
            place(function, start, register.type.size if register.word is None else 1, field)
    for function, address in profile.spare:
        tables.setdefault(function, {}).setdefault(address, Cell(address, 1, []))
    return tables


@cache
def lone_cells(profile: Profile) -> dict[tuple[int, int, int], Cell]:
    """By the function, address and count of the one request that gets them."""
    cells: dict[tuple[int, int, int], Cell] = {}
    for field in profile.fields.values():
        if (it := field.register) and it.alone and field.group not in ("command", "secret"):
            request = it.function, it.address, it.type.size
            cells.setdefault(request, Cell(it.address, it.type.size, [])).fields.append(field)
    return cells
