"""Chooses the requests that fetch some keys in the least time on the wire. No I/O."""

import itertools
import struct
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple
from weakref import WeakValueDictionary

from bridge.links.ports import Line
from bridge.modbus.codec import read_request
from devices.codecs import decoder
from devices.profile import Field, Profile, Register, Value

TURNAROUND = 0.010
# A request's 8 bytes, the 5 around a reply's data, and two gaps of 3.5.
_OVERHEAD_BYTES = 20
_BYTE = 1_000_000  # costs are whole numbers, so that equal ones compare equal


class Cell(NamedTuple):
    """Registers that are read whole: one value, or the bits that share a register."""

    register: Register
    fields: tuple[Field, ...]


class Limits(NamedTuple):
    """What a plan must respect: the model's rules, and what this meter has shown of its own."""

    max_read: int
    request_cost: float  # of one more request, in bytes
    unproven: frozenset[str] = frozenset()  # read apart from the rest
    refused: frozenset[str] = frozenset()  # never touched
    moved: frozenset[str] = frozenset()  # read at their fallback
    cuts: frozenset[tuple[int, int]] = frozenset()  # no request reaches this function and address from below


class Block:
    """One request, and how to decode its reply."""

    def __init__(self, cells: Sequence[Cell]) -> None:
        self.cells = cells
        first = cells[0].register
        self.function, self.count = first.function, cells[-1].register.end - first.address
        self.request = read_request(self.function, first.address, self.count)
        codes, position, width = ">", first.address, 1 if self.function in (1, 2) else 2
        for register, _ in cells:
            codes += f"{(register.address - position) * width}x{register.type.read_code}"
            position = register.end
        self._unpack = struct.Struct(codes).unpack
        self._decoders = [(f.key, index, decoder(f)) for index, cell in enumerate(cells) for f in cell.fields]
        self.keys = tuple(key for key, _, _ in self._decoders)
        self.sampled = [
            (
                fields[0].key,
                slice(2 * (it.address - first.address), 2 * (it.end - first.address)),
                it.type.is_sample,
            )
            for it, fields in cells
            if it.type.is_sample
        ]

    def decode(self, data: bytes) -> dict[str, Value]:
        if self.function in (1, 2):
            data = bytes(data[bit // 8] >> bit % 8 & 1 for bit in range(self.count))
        raw = self._unpack(data)
        return {key: decode(raw[index]) for key, index, decode in self._decoders}


# Plans for different sets of groups mostly consist of the same requests.
_BLOCKS: WeakValueDictionary[tuple[Cell, ...], Block] = WeakValueDictionary()


class Plan(NamedTuple):
    blocks: tuple[Block, ...]  # those with the first keys first
    skipped: tuple[str, ...]


def request_cost(line: Line, gap: float) -> float:
    return _OVERHEAD_BYTES + (TURNAROUND + gap) / line.character


def wire_seconds(blocks: Iterable[Block], line: Line, gap: float) -> float:
    return sum(request_cost(line, gap) + block.request.reply_size - 2 for block in blocks) * line.character


@lru_cache(maxsize=64)
def plan(profile: Profile, keys: tuple[str, ...], limits: Limits) -> Plan:
    wanted = [profile.fields[key] for key in keys if key not in limits.refused]
    blocks: list[Block] = []
    for unproven in (False, True):
        fields = [field for field in wanted if field.register and (field.key in limits.unproven) == unproven]
        if fields:
            avoid = limits.refused | limits.moved | (frozenset() if unproven else limits.unproven)
            cells = cells_of(fields, limits.moved)
            blocks += _merge(
                [it for it in cells if not it.register.alone], _crossable(profile, avoid), limits
            )
            blocks += (Block([it]) for it in cells if it.register.alone)
    order = {key: index for index, key in reversed(list(enumerate(keys)))}
    blocks.sort(key=lambda block: min(order[key] for key in block.keys))
    return Plan(tuple(blocks), tuple(key for key in keys if key in limits.refused))


def cells_of(fields: Iterable[Field], moved: frozenset[str] = frozenset()) -> list[Cell]:
    found: dict[tuple[int, int, bool], Cell] = {}
    for field in dict.fromkeys(fields):
        register = field.register and (field.register.fallback if field.key in moved else field.register)
        assert register
        place = register.function, register.address, register.alone
        found[place] = Cell(register, (*found[place].fields, field) if place in found else (field,))
    return [found[place] for place in sorted(found)]


@lru_cache(maxsize=32)
def _crossable(profile: Profile, avoid: frozenset[str]) -> dict[tuple[int, int], int]:
    """The rows and spare registers that a request may pass over on its way: each start, and its end."""
    found = {(function, address): address + 1 for function, address in profile.spare}
    barred: set[tuple[int, int]] = set()
    for field in profile.fields.values():
        if not (it := field.register):
            continue
        if field.group in ("secret", "command") or (field.key in avoid and not it.alone):
            barred.update((it.function, address) for address in it.reach)
        elif not it.alone:
            found[it.function, it.address] = it.end
    return {place: end for place, end in found.items() if place not in barred}


def _merge(cells: list[Cell], crossable: dict[tuple[int, int], int], limits: Limits) -> list[Block]:
    """The cheapest cuts into requests. best[n] is the cost of the first n cells, and their last cut."""
    best = [(0, 0)]
    # For a request that starts at each cell: what is spent before it, less the bytes below its address.
    openings: list[tuple[int, int]] = []
    earliest, overhead = 0, round(limits.request_cost * _BYTE)
    for index, (last, _) in enumerate(cells):
        if index and not _joinable(cells[index - 1].register, last, crossable, limits):
            earliest = index
        while earliest < index and last.end - cells[earliest].register.address > limits.max_read:
            earliest += 1
        width = _BYTE // 8 if last.function in (1, 2) else 2 * _BYTE
        openings.append((best[index][0] - width * last.address, index))
        cost, start = min(openings[earliest:])
        best.append((cost + overhead + width * last.end, start))
    blocks, end = [], len(cells)
    while end:
        start = best[end][1]
        run = tuple(cells[start:end])
        blocks.append(_BLOCKS.get(run) or _BLOCKS.setdefault(run, Block(run)))
        end = start
    return blocks[::-1]


def _joinable(
    first: Register, second: Register, crossable: dict[tuple[int, int], int], limits: Limits
) -> bool:
    function, address = second.function, first.end
    if first.function != function or second.address - address > limits.max_read:
        return False
    while (function, address) not in limits.cuts:
        if address == second.address:
            return True
        if (function, address) not in crossable:
            break
        address = crossable[function, address]
    return False


@lru_cache(maxsize=64)
def probes(profile: Profile) -> tuple[Block, ...]:
    """Up to three short reads of documented rows, from different places, whose replies differ in length."""
    documented = [f for f in profile.fields.values() if f.register and f.published and not f.optional]
    usual = ("live", "energy", "info")
    documented.sort(key=lambda field: usual.index(field.group) if field.group in usual else len(usual))
    cells = [cells_of([field])[0] for field in documented[:100]]
    cells = [cell for cell in cells if not cell.register.if_zero] or cells
    pairs = [
        (first, second)
        for first, second in itertools.pairwise(cells)
        if (first.register.function, first.register.end)
        == (second.register.function, second.register.address)
        and second.register.end - first.register.address <= (profile.max_read or 125)
        and not (first.register.alone or second.register.alone)
    ]
    live_pairs = [pair for pair in pairs if pair[1].fields[0].group == "live"]
    chosen: dict[tuple[int, int], Sequence[Cell]] = {}
    for run in (cells[:1], *live_pairs[-1:], *([cell] for cell in cells), *pairs):
        function, count = run[0].register.function, run[-1].register.end - run[0].register.address
        chosen.setdefault((function, count if function > 2 else 1), run)
    return tuple(Block(run) for run in list(chosen.values())[:3])
