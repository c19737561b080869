"""Tries one Modbus address, and questions whatever answers there."""

import asyncio
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace

from bridge.links.ports import PortKind
from bridge.modbus.codec import Request, crc
from bridge.modbus.master import ModbusMaster, ModbusRefusal
from bridge.modbus.unit import LONGEST_TIMEOUT, Unit
from bridge.polling.driver import Contact, NoReply, Refused
from bridge.scan.findings import Findings
from bridge.scan.naming import Verdict, name_meter
from bridge.scan.plan import Stage, Try
from bridge.scan.results import Find
from bridge.scan.wire import SHORTEST_GARBAGE, Wire
from devices.profile import Profile

# Seconds to a reply's first byte. A slower meter is noticed by its late reply, and asked again.
_LOCAL_PATIENCE, _GATEWAY_PATIENCE, _FOR_A_SLOW_METER = 0.1, 0.15, 1.5
# What a Modbus TCP gateway may spend on a silent address, while it queues the polls behind it.
_GATEWAY_BUSY = 1.0
_LEAST_GAP = 0.02
_REQUEST_AND_PAUSE = 12  # characters
_RTU_REPLY = re.compile(rb"(?=.(?:[\x01-\x04]([^\0])|[\x81-\x84]))", re.DOTALL)
_TCP_REPLY = re.compile(rb"..\0\0\0.(.)[\x01-\x04\x81-\x84]", re.DOTALL)
_ODD_UNITS = (246, 213, 181)


class ModbusProber:
    def __init__(self, wire: Wire, findings: Findings, profiles: Sequence[Profile]) -> None:
        self._wire, self._findings = wire, findings
        self._profiles = [it for it in profiles if it.protocol == "modbus"]
        self._gap = max([_LEAST_GAP, *(it.gap for it in self._profiles)])
        self._master = ModbusMaster(wire.link)
        self._is_tcp = wire.link.port.kind is PortKind.MODBUS_TCP
        self._patience = _LOCAL_PATIENCE if wire.link.is_local else _GATEWAY_PATIENCE
        self._waits_for_gateway = self._is_tcp  # until it turns out not to report a silent address
        self._unanswered: dict[int, Try] = {}
        self._late: list[int] = []  # who sent a reply that no request was waiting for
        self._met: set[tuple[int, int]] = set()  # address and baud: a meter may put up with any format
        self._is_one_device = False

    def seconds(self, attempt: Try) -> float:
        characters = _REQUEST_AND_PAUSE + (0 if self._wire.link.is_local else attempt.request.reply_size)
        return self._patience_with(attempt) + characters * attempt.line.character

    def is_settled(self, attempt: Try) -> bool:
        return self._is_one_device or (attempt.contact.address, attempt.line.baud) in self._met

    async def visit(self, attempt: Try) -> list[Try]:
        """Returns what to try next."""
        address = attempt.contact.address
        if await self.answers(attempt):
            if (delay := await self._response_time(attempt)) is None:
                self._late.append(address)  # it was the reply to an earlier try, on another line
                return self._latecomers()
            self._unanswered.pop(address, None)
            self._met.add((address, attempt.line.baud))
            self._findings.note_life(attempt)
            await self._meet(attempt, delay)
            return self._latecomers()
        is_garbled = len(self._wire.heard) >= SHORTEST_GARBAGE and not any(self._senders())
        if not attempt.is_retry:
            self._unanswered[address] = attempt
        # Once more, since noise may have hit a good reply.
        if is_garbled and await self.answers(attempt):
            self._late.append(address)
        elif is_garbled and self._wire.heard:
            self._findings.note_garbage(attempt)
        return self._latecomers()

    async def linger(self) -> list[Try]:
        """At the end, a slow meter's reply may still be on its way."""
        if self._unanswered:
            await self._listen(_FOR_A_SLOW_METER / 2)
        return self._latecomers()

    async def answers(self, attempt: Try) -> bool:
        try:
            await self._ask(attempt.contact, attempt.request, self._timeout(attempt))
        except ModbusRefusal as refusal:
            # Some gateways report an absent meter as a failed one.
            return not (self._is_tcp and refusal.is_passing)
        except NoReply:
            if self._waits_for_gateway and not self._findings.gateway_reports:
                self._waits_for_gateway = False
                self._patience = _GATEWAY_BUSY if self._wire.polled else self._patience
            return False
        return True

    async def _response_time(self, attempt: Try) -> float | None:
        """Measured anew, since the first reply may have been a late one. Any that are owed come meanwhile."""
        delays = []
        for _ in range(2):
            began = time.monotonic()
            if await self.answers(replace(attempt, is_retry=True)):
                delays.append(time.monotonic() - began)
                await self._listen(1.5 * max(delays))
        self._late = [it for it in self._late if it != attempt.contact.address]
        return max(delays, default=None)

    def _timeout(self, attempt: Try) -> float:
        """A gateway that reports silence sets the pace: what is sent before its report only queues up."""
        return LONGEST_TIMEOUT if self._waits_for_gateway else self._patience_with(attempt)

    def _patience_with(self, attempt: Try) -> float:
        if attempt.is_retry:
            return max(_FOR_A_SLOW_METER, self._patience)
        return self._patience + (_LOCAL_PATIENCE if attempt.stage is Stage.FACTORY else 0)

    async def _ask(self, contact: Contact, request: Request, timeout: float, gap: float = 0) -> bytes:
        is_answered = True
        try:
            return await self._wire.use(lambda: self._master.transact(Unit(contact, timeout, gap), request))
        except NoReply:
            is_answered = self._is_tcp and contact.address in self._senders()
            self._findings.gateway_reports |= is_answered
            raise
        finally:
            senders = list(self._senders())
            if is_answered and contact.address in senders:
                senders.remove(contact.address)
            self._late += senders

    async def _listen(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
        await self._wire.use(lambda: asyncio.sleep(0))
        self._late += self._senders()

    def _senders(self) -> Iterator[int]:
        """The address in each sound reply that was heard in the last turn."""
        heard = self._wire.heard
        if self._is_tcp:
            yield from (match[1][0] for match in _TCP_REPLY.finditer(heard))
            return
        for match in _RTU_REPLY.finditer(heard):
            end = match.start() + 3 + (match[1] or b"\0")[0]
            if crc(heard[match.start() : end]) == heard[end : end + 2]:
                yield heard[match.start()]

    def _latecomers(self) -> list[Try]:
        late, self._late = self._late, []
        asked = [self._unanswered.pop(it) for it in dict.fromkeys(late) if it in self._unanswered]
        self._waits_for_gateway |= self._is_tcp and bool(asked)
        return [replace(it, is_retry=True) for it in asked]

    async def _meet(self, attempt: Try, delay: float) -> None:
        contact, note = attempt.contact, ""
        find = Find("modbus", None, contact.address, line=contact.line, note="not yet identified")
        self._findings.finds.append(find)  # it is kept if the scan is stopped now
        verdict = await self._question(contact, self._patience + 2 * delay)
        if verdict is None:
            await self._listen(_FOR_A_SLOW_METER)
            self._late = [it for it in self._late if it != contact.address]
            verdict = await self._question(contact, _FOR_A_SLOW_METER)
        if verdict is None:
            verdict, note = Verdict(), "its replies are late or garbled"
        if self._is_tcp and len(self._met) == 1 and await self._answers_any_unit(attempt):
            self._is_one_device, note = True, "it answers at any address"
            if self._wire.polled:  # so it is the one that is set already
                self._findings.finds.pop()
                return
        self._findings.finds[-1] = verdict.on(replace(find, note=note))

    async def _answers_any_unit(self, attempt: Try) -> bool:
        taken = {it.address for it in (attempt.contact, *self._wire.polled)}
        units = [it for it in _ODD_UNITS if it not in taken]
        for unit in units:
            if not await self.answers(replace(attempt, contact=Contact(unit, attempt.line))):
                return False
        return bool(units)

    async def _question(self, contact: Contact, timeout: float) -> Verdict | None:
        """None if a reply may have been taken for another's.

        A reply does not name its registers. So all that was answered is asked again, backwards and after
        a pause. No stray reply may come, and both rounds must say the same.
        """
        answers: dict[Request, bytes | None] = {}
        silent: set[Request] = set()

        async def ask(request: Request) -> bool:
            try:
                answers[request] = await self._ask(contact, request, timeout, self._gap)
            except Refused as refusal:
                if isinstance(refusal, ModbusRefusal) and refusal.is_busy:
                    return False
                answers[request] = None
            except NoReply:
                return False
            return True

        async def read(request: Request, insist: bool) -> bytes | None:
            if request not in answers and request not in silent:
                is_answered = await ask(request) or ((insist or self._wire.heard) and await ask(request))
                silent.update(() if is_answered else [request])
            return answers.get(request)

        verdict = await name_meter(self._profiles, read)
        # The reply that would have named it may still be on its way.
        patience = timeout if verdict.model else max(timeout, _FOR_A_SLOW_METER / 2)
        await self._listen(patience if silent else 0)
        for request in [it for it in reversed(answers) if answers[it] is not None]:
            if not (await ask(request) or await ask(request)):
                return None
        is_same = await name_meter(self._profiles, read) == verdict
        return verdict if is_same and (self._is_tcp or contact.address not in self._late) else None
