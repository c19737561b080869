"""Reads keys from one Modbus meter: retries, keeps in step after a time-out, and narrows down refusals."""

import logging
import time
from collections.abc import AsyncGenerator
from dataclasses import dataclass

from bridge.modbus.backlog import Backlog, Copies
from bridge.modbus.codec import Request
from bridge.modbus.lessons import Lessons, keys_in_two_maps
from bridge.modbus.master import ModbusMaster, ModbusRefusal
from bridge.modbus.planner import Block, cells_of, plan, probes, request_cost
from bridge.modbus.unit import Unit
from bridge.polling.driver import Batch, NoReply
from bridge.settings import MeterSettings

log = logging.getLogger(__name__)

Batches = AsyncGenerator[Batch, None]

_TRIES = 3
_TRIES_IF_OPTIONAL = 2
_PROBE_TRIES = 2
# A read that has worked before is taken apart only after this many polls in a row have lost it.
_STRIKES = 3
_NOTHING = Batch(0, {})


@dataclass
class _Attempt:
    data: bytes | None = None
    failure: Exception | None = None


@dataclass
class _Survey:
    """What one of a model's two maps has shown."""

    counts: bool = False  # something other than zeros
    is_whole: bool = True  # every request was answered
    is_refused: bool = False


class Reader:
    def __init__(self, settings: MeterSettings, master: ModbusMaster, unit: Unit) -> None:
        self._id, self._profile, self._master, self._unit = settings.id, settings.profile, master, unit
        max_read = settings.max_read or self._profile.max_read or 125
        self.lessons = Lessons(self._profile, max_read, request_cost(settings.line, unit.gap))
        self.samples: dict[str, bytes] = {}  # readings that show how a partly unknown type is coded
        self._probes = [block.request for block in probes(self._profile)]
        self._backlog = Backlog(self._probes, time.monotonic())
        self._copies = Copies()
        self._strikes: dict[Request, int] = {}  # of each request that has ever been answered
        self._said: set[object] = set()

    async def transact(self, request: Request, is_probe: bool = False) -> bytes:
        """Anything but a probe may be sent only when in step."""
        try:
            data = await self._master.transact(self._unit, request)
            if self._copies.is_suspect(request, data) and not is_probe:
                raise NoReply
        except NoReply:
            self._backlog.unanswered(request, time.monotonic(), is_probe)
            raise
        return data

    async def probe(self, request: Request | None = None) -> ModbusRefusal | None:
        request = request or self._backlog.probe()
        try:
            await self.transact(request, is_probe=True)
        except ModbusRefusal as refusal:
            self._backlog.refused(request, time.monotonic())
            return refusal
        self._backlog.answered(request)
        return None

    async def get_in_step(self) -> Batches:
        """Probe until no late reply can come. Raises NoReply if the meter is silent."""
        silences = refusals = 0
        while self._backlog:
            try:
                refusal = await self.probe()
            except NoReply:
                if (silences := silences + 1) >= _PROBE_TRIES:
                    raise
            else:
                silences = 0
                if refusal and (refusals := refusals + 1) >= len(self._probes):
                    raise _refuses_everything(refusal)
            yield _NOTHING

    async def read(self, keys: tuple[str, ...]) -> Batches:
        self.lessons.review(time.monotonic())
        twofold = keys_in_two_maps(self._profile)
        if twofold and not self.lessons.knows_map and not set(twofold).isdisjoint(keys):
            async for batch in self._choose_map(twofold, keys):
                keys = tuple(key for key in keys if key not in batch.values)
                yield batch
        blocks, skipped = plan(self._profile, keys, self.lessons.limits)
        if not blocks:
            await self.probe()  # or a poll would take no time, and never notice the meter's death
        if skipped:
            yield _lost(skipped)
        for block in blocks:
            async for batch in self._read(block, _Attempt(), is_part=False):
                yield batch

    async def fetch(self, request: Request) -> bytes:
        """One read's bytes, with no narrowing down. Raises NoReply or ModbusRefusal."""
        attempt = _Attempt()
        async for _ in self._try(request, attempt):
            pass
        if attempt.data is None:
            raise attempt.failure or NoReply()
        return attempt.data

    async def _try(self, request: Request, attempt: _Attempt, is_optional: bool = False) -> Batches:
        for _ in range(_TRIES_IF_OPTIONAL if is_optional else _TRIES):
            if self._backlog:
                async for batch in self.get_in_step():
                    yield batch
            try:
                attempt.data = await self.transact(request)
                return
            except (NoReply, ModbusRefusal) as failure:
                attempt.failure = failure.with_traceback(None)  # which would hold `attempt` in a cycle
            yield _NOTHING
            if isinstance(attempt.failure, ModbusRefusal) and not attempt.failure.is_passing:
                return

    async def _choose_map(self, twofold: tuple[str, ...], wanted: tuple[str, ...]) -> Batches:
        """Zeros may be those of the map that is not in use. While they may, the keys are given as lost."""
        first, second = _Survey(), _Survey()
        for survey, moved in ((first, frozenset[str]()), (second, frozenset(twofold))):
            limits = self.lessons.limits._replace(moved=moved, refused=frozenset())
            for block in () if first.counts else plan(self._profile, twofold, limits).blocks:
                attempt = _Attempt()
                async for batch in self._try(block.request, attempt):
                    yield batch
                if attempt.data is None:
                    failure = attempt.failure
                    survey.is_refused = isinstance(failure, ModbusRefusal) and not failure.is_passing
                    survey.is_whole = False
                    break
                yield _NOTHING
                survey.counts |= any(block.decode(attempt.data).values())
        # Only a count settles it: a meter that boots may refuse the map that it uses.
        self.lessons.knows_map = first.counts or second.counts
        if second.counts or (not first.counts and first.is_refused and second.is_whole):
            self.lessons.moves(twofold, time.monotonic())
        elif first.counts or (first.is_whole and (second.is_whole or second.is_refused)):
            self.lessons.moves_back(twofold)
        else:
            if first.is_refused and second.is_refused:
                self._say_once(
                    twofold, f"gives {', '.join(twofold)} in neither of its two maps. Check the model"
                )
            yield _lost(tuple(key for key in twofold if key in wanted))

    async def _read(self, block: Block, attempt: _Attempt, is_part: bool) -> Batches:
        if block.count <= self.lessons.limits.max_read or len(block.cells) == 1:
            async for batch in self._try(block.request, attempt, self._is_unproven(block)):
                yield batch
        if attempt.data is not None:
            yield self._decode(block, attempt.data)
            return
        if attempt.failure and not is_part:
            async for batch in self._check_well():
                yield batch
            if self._is_mishap(block, attempt.failure):
                yield _lost(block.keys)
                return
        narrowing = self._give_up(block) if len(block.cells) == 1 else self._narrow(block, attempt.failure)
        async for batch in narrowing:
            yield batch

    async def _check_well(self) -> Batches:
        """A meter that fails at everything, as while it boots, teaches nothing about single registers."""
        refusal = None
        for request in self._probes:
            async for batch in self.get_in_step():
                yield batch
            try:
                if not (refusal := await self.probe(request)):
                    break
            except NoReply:
                refusal = None
            yield _NOTHING
        if refusal:
            raise _refuses_everything(refusal)
        yield _NOTHING

    def _is_mishap(self, block: Block, failure: Exception) -> bool:
        if isinstance(failure, ModbusRefusal) and (failure.is_busy or not failure.is_passing):
            return failure.is_busy
        if block.request not in self._strikes:
            return False
        self._strikes[block.request] += 1
        return self._strikes[block.request] < _STRIKES

    async def _narrow(self, block: Block, failure: Exception | None) -> Batches:
        if isinstance(failure, NoReply) and self._is_unproven(block):
            # Every try at an ignored row costs a time-out. If both ends are ignored, so is the rest.
            ends = _Attempt()
            for cell in (block.cells[0], block.cells[-1]):
                if ends.data is None:
                    async for batch in self._try(Block([cell]).request, ends, is_optional=True):
                        yield batch
            if ends.data is None:
                self.lessons.refuses(block, time.monotonic())
                yield _lost(block.keys)
                return
        middle = len(block.cells) // 2
        halves = {Block(block.cells[:middle]): _Attempt(), Block(block.cells[middle:]): _Attempt()}
        for half, attempt in halves.items():
            async for batch in self._read(half, attempt, is_part=True):
                # Before the batch goes, since whoever has all their keys does not come back.
                if failure and all(tried.data is not None for tried in halves.values()):
                    self._keep_apart(*halves)
                yield batch

    def _keep_apart(self, first: Block, second: Block) -> None:
        if self.lessons.only_apart(first, second, time.monotonic()):
            limit = self.lessons.limits.max_read
            self._say_once("length", f"does not answer long reads, so it is read {limit} registers at a time")
        elif not any(cell.fields[0].optional for cell in (*first.cells, *second.cells)):
            end = first.cells[-1].register.end
            self._say_once(end, f"refuses a read across 0x{end:04X}, so that is read in two parts")

    async def _give_up(self, block: Block) -> Batches:
        register, fields = block.cells[0]
        if register.fallback and not register.if_zero:
            self.lessons.moves(block.keys, time.monotonic())
            moved = Block(cells_of(fields, self.lessons.limits.moved))
            async for batch in self._read(moved, _Attempt(), is_part=True):
                yield batch
            return
        self.lessons.refuses(block, time.monotonic())
        if not self._is_unproven(block):
            self._say_once(
                block.keys,
                f"does not give {', '.join(block.keys)} (register 0x{register.address:04X}), "
                "perhaps for lack of an option. That stays null, and the rest is read",
            )
        yield _lost(block.keys)

    def _decode(self, block: Block, data: bytes) -> Batch:
        self._strikes[block.request] = 0
        self.lessons.answered(block)
        for key, part, is_sample in block.sampled:
            if is_sample(data[part]):
                self.samples[key] = data[part]
        return Batch(self._master.sampled_at, block.decode(data))

    def _is_unproven(self, block: Block) -> bool:
        return block.keys[0] in self.lessons.limits.unproven

    def _say_once(self, subject: object, text: str) -> None:
        if subject not in self._said:
            self._said.add(subject)
            log.warning("Meter %s %s.", self._id, text)


def _lost(keys: tuple[str, ...]) -> Batch:
    return Batch(time.time(), dict.fromkeys(keys), answered=False)


def _refuses_everything(refusal: ModbusRefusal) -> NoReply:
    return NoReply(f"something there refuses every read with {refusal}, so check the model too")
