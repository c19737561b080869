"""Tries one M-Bus address or selection, and tells apart the meters that answer together."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeVar

from bridge.mbus.codec import CI, LongFrame, MBusError, parse_reply
from bridge.mbus.codec.addressing import ANY_ID, EVERY_METER, LAST_PRIMARY, SELECTED, selects
from bridge.mbus.master import IDLE_BITS, TRIES, BadReply, MBusMaster, Station, standard_wait
from bridge.mbus.profiled import ProfiledDriver
from bridge.polling.driver import Contact, NoReply
from bridge.scan.findings import Findings
from bridge.scan.masks import NOBODY, hiding_places, narrower
from bridge.scan.naming import Verdict
from bridge.scan.plan import Stage, Try
from bridge.scan.results import Find
from bridge.scan.wire import Wire
from bridge.settings import MeterSettings
from devices.profile import Profile, Value

_T = TypeVar("_T")
_Place = tuple[int, int]  # a primary address, and a baud rate

_MOST_SELECTIONS = 5000  # enough for a full bus; noise must not make the search endless
_FOR_A_SLOW_METER = 1.5


class _Meter(NamedTuple):
    address: int
    id: str | None
    manufacturer: str | None
    fault: str = ""  # why its records cannot be read


class MBusProber:
    def __init__(
        self,
        wire: Wire,
        findings: Findings,
        profiles: Sequence[Profile],
        addresses: Sequence[int] | None,
    ) -> None:
        self._wire, self._findings, self._addresses = wire, findings, addresses
        self._profiles = [it for it in profiles if it.layout]
        self._master = MBusMaster(wire.link)
        self._known_addresses = {it.address for it in wire.polled if not it.secondary}
        self._known_ids = [it.secondary for it in wire.polled if it.secondary]
        self._ids: set[str] = set()
        # The only meter seen at a place so far, and its find unless it is set already.
        self._alone: dict[_Place, tuple[_Meter, Find | None]] = {}
        self._shared: set[_Place] = set()
        self._selected: set[str] = set()  # every id that a selection has shown
        self._unsure: list[tuple[Try, str]] = []  # selections that seemed to reach only that id
        self._first: Try | None = None
        self._previous: Try | None = None
        self._is_noisy = False
        self._selections = 0

    def seconds(self, attempt: Try) -> float:
        size = 17 if attempt.contact.secondary else 5
        return self._timeout(attempt) + size * attempt.line.character

    def is_settled(self, attempt: Try) -> bool:
        if attempt.contact.secondary:
            return self._selections > _MOST_SELECTIONS
        return (attempt.contact.address, attempt.line.baud) in self._alone

    async def linger(self) -> list[Try]:
        """At the end, look for a slow meter, or for new ones whose replies vanished in each other's."""
        if self._first and not (self._ids or self._shared or self._wire.polled or self._findings.finds):
            return [replace(self._first, is_retry=True)]
        unsure, self._unsure = self._unsure, []
        return [
            _with_id(attempt, mask)
            for attempt, meter_id in unsure
            for mask in hiding_places(attempt.contact.secondary or "", meter_id, self._selected)
        ]

    async def answers(self, attempt: Try) -> bool:
        """With a clean acknowledgement."""
        return await self._failure_of(attempt) is None

    async def _failure_of(self, attempt: Try) -> NoReply | None:
        station = self._station(attempt)
        try:
            await self._use(lambda: self._call(station))
        except NoReply as failure:
            return failure
        return None

    async def visit(self, attempt: Try) -> list[Try]:
        """Returns what to try next."""
        if attempt.contact.secondary:
            return await self._visit_selection(attempt)
        address, previous, self._previous = attempt.contact.address, self._previous, attempt
        self._first = self._first or attempt
        if address == EVERY_METER:
            if not await self.answers(attempt):
                return []
            self._findings.note_life(attempt)
            return [_with_id(attempt, ANY_ID)]  # as patient as this try was
        try:
            meter = await self._who(attempt)
        except BadReply:
            self._findings.note_garbage(attempt)
            self._shared.add((address, attempt.line.baud))
            return [_with_id(attempt, ANY_ID)]
        except NoReply:
            if attempt.is_retry:
                self._findings.warnings.append(
                    f"M-Bus address {address} acknowledges, but sends no data. "
                    "Usually the converter is too weak for the bus, or a gateway cuts long frames short."
                )
            # An acknowledgement names no sender, so it may have been a slow meter's, to the try before.
            suspects = (it for it in (previous, attempt) if it and not it.is_retry and not attempt.is_retry)
            return [replace(it, is_retry=True) for it in suspects]
        if not meter:
            return []
        await self._meet(meter, attempt)
        # Without `addresses` the whole bus is searched anyway.
        if self._addresses and meter.id and not await self._is_genuine(meter, attempt):
            return [_with_id(attempt, ANY_ID)]
        return []

    async def _is_genuine(self, meter: _Meter, attempt: Try) -> bool:
        """Replies that collide can add up to a sound frame, with an id that no meter has."""
        with suppress(NoReply):
            return bool(meter.id) and await self._who(_with_id(attempt, meter.id or "")) == meter
        return False

    async def _visit_selection(self, attempt: Try) -> list[Try]:
        mask, is_collision = attempt.contact.secondary or "", False
        self._selections += 1
        if mask == ANY_ID:
            if not (failure := await self._failure_of(_with_id(attempt, NOBODY))):
                return []  # whatever acknowledges that would acknowledge every selection
            self._is_noisy = isinstance(failure, BadReply)
        try:
            if not (meter := await self._who(attempt)):
                return []
            if meter.id and await self._is_genuine(meter, attempt):
                self._selected.add(meter.id)
                self._unsure += [(attempt, meter.id)] * (mask != ANY_ID)
                await self._meet(meter, attempt)
            else:
                is_collision = True
        except NoReply:
            is_collision = True
        if is_collision and "F" not in mask:
            self._findings.warnings.append(
                f"The id {mask} gives no sound reply. If two meters share it, connect one at a time."
            )
        # One meter can drown out another, so the whole bus is always split once.
        if "F" not in mask or not (is_collision or mask == ANY_ID):
            return []
        return [_with_id(attempt, it) for it in narrower(mask, with_rare_digits=is_collision)]

    def _timeout(self, attempt: Try) -> float:
        standard = standard_wait(attempt.line.baud) + IDLE_BITS / attempt.line.baud
        if attempt.is_retry:
            return standard + _FOR_A_SLOW_METER
        return standard + (
            0.02 if attempt.stage >= Stage.LIVE_LINE and not attempt.contact.secondary else 0.1
        )

    def _station(self, attempt: Try) -> Station:
        return Station(attempt.contact, self._timeout(attempt), 0)

    async def _use(self, action: Callable[[], Awaitable[_T]]) -> _T:
        """Any address or selection may also reach a meter that is being polled."""

        def upsetting() -> Awaitable[_T]:
            self._master.upset()
            return action()

        return await self._wire.use(upsetting)

    async def _call(self, station: Station) -> None:
        await (self._master.select if station.contact.secondary else self._master.reset)(station, 1)

    async def _who(self, attempt: Try) -> _Meter | None:
        """None for silence. Raises BadReply for a collision, and NoReply if only an acknowledgement came."""
        station, contact = self._station(attempt), attempt.contact

        async def call_and_read() -> LongFrame | None:
            try:
                await self._call(station)
            except BadReply:  # acknowledgements that collide, or noise
                if self._is_noisy:
                    return None
            except NoReply:
                return None
            station.timeout = station.timeout if attempt.is_retry else None
            with suppress(BadReply):
                return await self._master.peek(station)
            return await self._master.peek(station)

        if not (frame := await self._use(call_and_read)):
            return None
        meter = _sender(frame)
        is_asked = (
            selects(contact.secondary, meter.id) if contact.secondary else meter.address == contact.address
        )
        if not is_asked:
            raise NoReply
        return meter

    async def _meet(self, meter: _Meter, attempt: Try) -> None:
        self._findings.note_life(attempt)
        address, line = meter.address, attempt.line
        place = address, line.baud
        if meter.id in self._ids or (self._addresses and address not in self._addresses):
            return
        self._ids.update([meter.id] if meter.id else [])
        if first := self._alone.pop(place, None):
            self._shared.add(place)
            await self._move_to_its_id(*first, attempt)
        if self._is_known(meter) or (address in self._known_addresses and place not in self._shared):
            self._alone[place] = meter, None
            return
        primary = replace(attempt, contact=Contact(address, line))
        is_alone = address <= LAST_PRIMARY and place not in self._shared
        if is_alone and attempt.contact.secondary:
            try:
                is_alone = await self._who(primary) == meter
            except NoReply:
                is_alone = False
        if is_alone or not meter.id:
            self._alone[place] = meter, await self._report(meter, primary)
        else:
            await self._report(meter, _with_id(attempt, meter.id))

    def _is_known(self, meter: _Meter) -> bool:
        return any(selects(it, meter.id) for it in self._known_ids)

    async def _move_to_its_id(self, meter: _Meter, find: Find | None, attempt: Try) -> None:
        """It seemed to have its primary address to itself."""
        if find:
            self._findings.finds.remove(find)
        if meter.id and not self._is_known(meter) and await self._is_genuine(meter, attempt):
            await self._report(meter, _with_id(attempt, meter.id))

    async def _report(self, meter: _Meter, attempt: Try) -> Find:
        contact, findings = attempt.contact, self._findings
        notes = [meter.manufacturer and f"made by {meter.manufacturer}", meter.fault]
        if contact.secondary:
            findings.garbled.pop(f"M-Bus address {meter.address}", None)
            notes.append(f"shares address {meter.address}" if meter.address <= LAST_PRIMARY else "")
        else:
            notes.insert(0, meter.id and f"id {meter.id}")
        address, note = None if contact.secondary else contact.address, ", ".join(filter(None, notes))
        find = Find("mbus", None, address, contact.secondary, contact.line, note=note)
        findings.finds.append(find)  # it is kept if the scan is stopped now
        if not meter.fault:
            findings.finds[-1] = (await self._name(meter, attempt)).on(find)
        return findings.finds[-1]

    async def _name(self, meter: _Meter, attempt: Try) -> Verdict:
        """To another maker's meter a telegram's selection may mean something else, so it gets none."""
        models = [it for it in self._profiles if not it.open_ended]
        models = [it for it in models if it.layout and it.layout.manufacturer == meter.manufacturer]
        try:
            fitting = [it for it in models if await self._fits(it, attempt)]
        except NoReply:
            return Verdict(None, tuple(it.name for it in models))
        if len(fitting) > 1:
            return Verdict(None, tuple(it.name for it in fitting))
        return Verdict(next(iter(fitting or (it for it in self._profiles if it.open_ended)), None))

    async def _fits(self, profile: Profile, attempt: Try) -> bool:
        assert profile.layout
        contact, first = attempt.contact, profile.layout.telegrams[0]
        keys = tuple(profile.identify) or first.keys[:1]
        settings = MeterSettings.model_construct(
            model=profile,
            address=contact.address,
            secondary_address=contact.secondary,
            baud=contact.line.baud,
            format=contact.line.format,
            timeout=self._timeout(attempt) if attempt.is_retry else None,
        )
        driver, station = ProfiledDriver(settings, self._master), Station(contact, settings.timeout, 0)

        async def read() -> dict[str, Value]:
            try:
                return {key: it async for batch in driver.read(keys) for key, it in batch.values.items()}
            finally:
                # A selection may last, and another program expects the usual telegram.
                with suppress(NoReply):
                    await self._master.reset(station, tries=1)
                    await self._master.send(station, CI.APPLICATION_RESET, first.selector, TRIES)

        await self._use(driver.probe)
        values = await self._use(read)
        return None not in values.values() and profile.recognises(values)


def _with_id(attempt: Try, mask: str) -> Try:
    return replace(attempt, contact=Contact(SELECTED, attempt.line, mask))


def _sender(frame: LongFrame) -> _Meter:
    try:
        header = parse_reply(frame).header
    except MBusError as error:
        has_id = frame.ci == CI.VARIABLE and len(frame.data) >= 4
        return _Meter(frame.address, frame.data[3::-1].hex().upper() if has_id else None, None, str(error))
    return _Meter(frame.address, header.id, header.manufacturer)
