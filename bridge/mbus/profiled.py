"""An M-Bus meter whose profile lists its telegrams and commands."""

from collections.abc import AsyncGenerator
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from time import time
from typing import NamedTuple

from bridge.mbus import positions
from bridge.mbus.codec import CI, Cause, MBusError, Record
from bridge.mbus.commands import encode_command, head_of
from bridge.mbus.driver import MBusDriver
from bridge.mbus.master import TRIES, BadReply, MBusMaster
from bridge.mbus.planner import plan
from bridge.polling.driver import Batch, CannotWrite, NoReply, PreparedWrite
from bridge.settings import MeterSettings
from devices.profile import Field, Profile, Value
from devices.telegrams import Telegram
from devices.vocabulary import COUNTING

_FRAME_AND_CLOCK_BYTES = 9 + 6


class _Reading(NamedTuple):
    values: dict[str, Value]
    records: dict[str, Record]


class ProfiledDriver(MBusDriver):
    def __init__(self, settings: MeterSettings, master: MBusMaster) -> None:
        super().__init__(settings, master)
        self._is_identified = False
        self._selects_twice = False
        self._lacking: frozenset[Telegram] = frozenset()
        self._missed: dict[Telegram, set[str]] = {}  # the keys that were wanted of each one that failed

    async def probe(self) -> None:
        """To another maker's meter a selection may mean something else, so none is sent before this."""
        self._is_identified = False
        found, wanted = (await self._greet()).header.manufacturer, self._layout.manufacturer
        if found != wanted:
            why = f"its manufacturer is {found or 'not given'}, not {wanted}. Check its model"
            raise BadReply(MBusError(Cause.ANOTHER_METER, why))
        self._is_identified, self._selects_twice = True, False
        self._lacking, self.refused = frozenset(), frozenset()

    async def read(self, keys: tuple[str, ...]) -> AsyncGenerator[Batch, None]:
        if not self._is_identified:
            await self.probe()
        left, failed, silence, is_heard = keys, frozenset[Telegram](), None, False
        while telegrams := plan(self._layout, left, failed | self._lacking):
            telegram, values = telegrams[0], {}
            try:
                values, is_heard = (await self._fetch(telegram)).values, True
            except (NoReply, MBusError) as error:
                failed |= {telegram}
                is_heard |= isinstance(error, MBusError)
                if self._note_failure(telegram, left, error) and isinstance(error, NoReply):
                    # One telegram may be lost, but a meter that does not even answer a reset is gone.
                    await self._master.reset(self._station, tries=1)
                    silence = error
            if not failed:
                self._note_success(values.keys() & set(left))
            yield Batch(self._master.sampled_at, {key: values[key] for key in left if key in values})
            left = tuple(key for key in left if key not in values)
        if silence and not is_heard:
            raise silence
        if left:
            yield Batch(time(), dict.fromkeys(left), answered=False)

    async def prepare_write(self, field: Field) -> PreparedWrite:
        """Nothing is written to a meter that could not show the outcome."""
        command, source = self._layout.commands[field.key], self._layout.sources.get(field.key)
        if source == "baud" and not self._master.link.is_local:
            raise CannotWrite(
                "the gateway would stay at the old rate, and so could not confirm the new one in time. "
                "Use a local level converter for this"
            )
        if not self._is_identified:
            await self.probe()
        needed = tuple(filter(None, (command.dib_of, command.vib_of, field.key, *self._layout.sources)))
        telegram = next(it for key in needed for it in plan(self._layout, (key,), frozenset()))
        try:
            head = head_of(field.key, command, (await self._fetch(telegram)).records)
        except MBusError as error:
            raise CannotWrite(
                f"telegram {telegram.number} is not as the manual says ({error.named})"
            ) from None
        # Whichever way the meter counts frames, the one after this cannot pass for a repeat.
        await self._select(telegram)

        async def send(value: Value) -> bool:
            try:
                ci, data = encode_command(field, command, head, value)
            except MBusError as error:
                raise CannotWrite(str(error)) from None
            if source == "id":
                self._station.ids.add(str(value))
            await self._master.send(self._station, ci, data, tries=1)
            self._station.in_step = False  # it may restart, or move
            return True

        return PreparedWrite((_FRAME_AND_CLOCK_BYTES + len(head)) * self.contact.line.character, send)

    async def _fetch(self, telegram: Telegram) -> _Reading:
        """Raises MBusError if the meter answers with something that is not this telegram."""
        master, station = self._master, self._station
        await master.reach(station)
        if not self._selects_twice and station.request_bit is not None:
            previous = station.last_reply
            await self._select(telegram)
            try:
                reading = await self._request(telegram)
                if station.last_reply != previous:
                    return reading
            except MBusError:
                pass
        # A meter with one frame-count bit for selections and one for requests takes each in the usual
        # sequence for a repeat, and sends its last reply again. With two selections, every bit alternates.
        was_tried, station.bit = station.request_bit is not None, not station.request_bit
        await self._select(telegram)
        await self._select(telegram)
        reading = await self._request(telegram)
        self._selects_twice |= was_tried
        return reading

    async def _select(self, telegram: Telegram) -> None:
        await self._master.send(self._station, CI.APPLICATION_RESET, telegram.selector, TRIES)

    async def _request(self, telegram: Telegram) -> _Reading:
        first = await self._master.request(self._station)
        replies = await self._master.follow(self._station, first, len(telegram.keys))
        records = [record for reply in replies for record in reply.records]
        fields = [self.profile.fields[key] for key in telegram.keys]
        values = positions.values_of(fields, records) | self._of_any_reply(first)
        for key in self._layout.keys_in(telegram) - values.keys():
            values[key] = positions.clock_of(values)
        if not self.unproven.isdisjoint(values):
            self.unproven = self.unproven - values.keys()
        counters = (pair for pair in zip(fields, records, strict=True) if pair[0].meaning.nature in COUNTING)
        steps = ((field, positions.step_of(field, record)) for field, record in counters)
        if coarser := tuple((field.key, step) for field, step in steps if step > field.scale):
            self.profile = _with_steps(self.profile, coarser)
        return _Reading(values, dict(zip(telegram.keys, records, strict=True)))

    def _note_failure(self, telegram: Telegram, keys: tuple[str, ...], error: NoReply | MBusError) -> bool:
        """False for an optional telegram that has never come: that is dropped quietly."""
        if telegram.optional and not self.unproven.isdisjoint(telegram.keys):
            self._lacking |= {telegram}
            self.refused = self.refused | (self.unproven & set(telegram.keys))
            return False
        why = error.named if isinstance(error, MBusError) else str(error) or "it is not answered"
        self._troubles[_subject(telegram)] = why
        self._missed[telegram] = set(keys) & set(telegram.keys)
        return True

    def _note_success(self, keys: set[str]) -> None:
        """A telegram that only stood in for another may never be asked for again, so this goes by keys."""
        for telegram, missed in list(self._missed.items()):
            missed -= keys
            if not missed:
                del self._missed[telegram]
                self._troubles.pop(_subject(telegram), None)


def _subject(telegram: Telegram) -> str:
    return f"Nothing of telegram {telegram.number} is published"


@lru_cache(maxsize=64)
def _with_steps(profile: Profile, steps: tuple[tuple[str, Fraction], ...]) -> Profile:
    """The counter guard must know of steps that are coarser than the manual's, or it would doubt each."""
    fields = {key: replace(profile.fields[key], scale=step, wrap=None) for key, step in steps}
    return replace(profile, fields={**profile.fields, **fields})
