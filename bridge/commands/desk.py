"""Takes commands from every source, and gives each exactly one result."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import tzinfo
from functools import partial
from typing import Any, Literal

from bridge import clocks
from bridge.commands.checks import NOW, check_access, checked_value, writable_field
from bridge.commands.clock_sync import ClockSync
from bridge.commands.memory_jobs import Jobs, checked_document, checked_limit, checked_since
from bridge.commands.payload import Payload, parse_payload
from bridge.commands.results import CommandError, Outcome, result_document
from bridge.commands.write import Write, check_host_clock
from bridge.memory.documents import Transfer
from bridge.memory.download import Download, Sink
from bridge.memory.registers import GapRegisters, at_once
from bridge.polling.bus import Bus
from bridge.polling.meter import Meter
from devices.memory import memory_of
from devices.profile import Field, Value, spelled
from devices.vocabulary import GROUP_SECONDS
from devices.wire_types import Form

log = logging.getLogger(__name__)

Verb = Literal["set", "get"]
Reply = Callable[[dict[str, Any]], None]

_MOST_WAITING = 32
_REPEAT_SECONDS = 60
_LONGEST_KEY = 100
_REFUSALS_LOGGED_A_MINUTE = 20


class Desk:
    def __init__(self, buses: Iterable[Bus], zone: tzinfo, are_polled: bool = True) -> None:
        self._places = {meter.id: (meter, bus) for bus in buses for meter in bus.meters}
        self._zone, self._are_polled = zone, are_polled
        self._jobs = Jobs()
        self._waiting: Counter[str] = Counter()
        self._unfinished: set[asyncio.Future[Outcome]] = set()
        self._recent: dict[tuple[object, ...], asyncio.Future[Outcome]] = {}
        self._closed = False
        self._refusals_logged = (0.0, 0)  # since when, and how many

    def keep_clocks(self) -> None:
        for meter, _ in self._places.values():
            if meter.settings.clock_sync:
                meter.readings.on_clock = partial(self._keep_time, meter, ClockSync())

    def submit(
        self,
        meter_id: str,
        verb: Verb,
        key: str,
        data: bytes,
        source: str,
        reply: Reply,
        retained: bool = False,
        sink: Sink | None = None,
    ) -> None:
        """`reply` gets the result, now or later, and `sink` a log's records. `source` is for our own log."""
        key, command_id = key[:_LONGEST_KEY], None

        def answer(outcome: Outcome) -> None:
            reply(result_document(clocks.iso(time.time(), self._zone), key, command_id, outcome))

        try:
            try:
                payload = parse_payload(data)
                command_id = payload.id
            finally:
                if retained:
                    raise CommandError(
                        "retained", "a retained command is never run. Clear it, and publish without retain"
                    )
            meter, bus = self._place(meter_id)
            if verb == "set":
                future = self._set(meter, bus, key, payload, source)
            elif key in self.documents(meter_id):
                future = self._transfer(meter, key)
            elif sink and key in self.logs(meter_id):
                future = self._get_log(meter, key, payload, sink)
            else:
                future = self._get(meter, bus, key)
        except CommandError as failure:
            self._log_refusal(meter_id, f"{verb} {key!r}", source, failure)
            answer(Outcome.of(failure))
        else:
            future.add_done_callback(lambda done: answer(done.result()))

    def logs(self, meter_id: str) -> list[str]:
        return list(memory_of(self._place(meter_id)[0].driver.profile).logs)

    def documents(self, meter_id: str) -> list[str]:
        return list(memory_of(self._place(meter_id)[0].driver.profile).documents)

    def download(self, meter_id: str, name: str, since: object = None, limit: object = None) -> Download:
        """`since` and `limit` are as the user gave them. Raises CommandError. Nothing is read yet."""
        meter, _ = self._place(meter_id)
        if name not in (logs := self.logs(meter_id)):
            known = f"this meter's logs are {', '.join(logs)}" if logs else "this meter keeps no logs"
            raise CommandError("unknown_key", known)
        query = checked_since(since, self._zone), checked_limit(limit)
        if meter.online is False or self._closed:
            raise self._offline(meter)
        return Download(self._registers(meter), name, *query)

    async def close(self) -> None:
        """Let the write under way finish. Those that wait are answered, and never sent."""
        self._closed = True
        self._jobs.stop()
        if self._unfinished:
            await asyncio.wait(self._unfinished)
        await asyncio.sleep(0)

    def _set(
        self, meter: Meter, bus: Bus, key: str, payload: Payload, source: str
    ) -> "asyncio.Future[Outcome]":
        if document := memory_of(meter.driver.profile).documents.get(key):
            check_access(meter.settings, key, document.access)
            wanted = checked_document(key, document, payload.members)
            return self._once(
                meter, key, payload, repr(wanted), partial(self._replace, meter, key, wanted, source)
            )
        field = writable_field(meter.settings, meter.driver.profile, key)
        if payload.members.keys() != {"value"}:
            raise CommandError(
                "bad_value", 'send the bare value, or {"value": …} with nothing else but an id'
            )
        value = checked_value(field, payload.members["value"], meter.id, self._zone)
        if field.key == "clock" and value == NOW:
            check_host_clock()

        def begin() -> "asyncio.Future[Outcome]":
            future = self._admit(meter)
            write = partial(self._write, meter, bus, field, value, source, future)
            # It must not overtake a document: it may be the switch to the schedule that is being written.
            self._jobs.after_writes(meter.id, partial(bus.run_next, write))
            return future

        return self._once(meter, key, payload, value, begin)

    def _once(
        self,
        meter: Meter,
        key: str,
        payload: Payload,
        value: Value,
        begin: "Callable[[], asyncio.Future[Outcome]]",
    ) -> "asyncio.Future[Outcome]":
        repeat = (meter.id, key, repr(payload.id), value)
        if payload.id is not None and repeat in self._recent:
            return self._recent[repeat]
        future = begin()
        if payload.id is not None:
            self._recent[repeat] = future
            future.add_done_callback(partial(self._remember, repeat))
        return future

    def _replace(
        self, meter: Meter, name: str, wanted: dict[str, Any], source: str
    ) -> "asyncio.Future[Outcome]":
        future = self._transfer(meter, name, wanted)
        future.add_done_callback(lambda done: _log_write(meter, name, source, done.result()))
        return future

    def _transfer(
        self, meter: Meter, name: str, wanted: dict[str, Any] | None = None
    ) -> "asyncio.Future[Outcome]":
        future = self._admit(meter)
        transfer = Transfer(self._registers(meter), name, memory_of(meter.driver.profile).documents[name])
        self._jobs.start(
            meter.id, partial(transfer.run, wanted), transfer.broken_off, future, writes=bool(wanted)
        )
        return future

    def _get_log(self, meter: Meter, name: str, payload: Payload, sink: Sink) -> "asyncio.Future[Outcome]":
        if payload.members.keys() - {"since", "limit"}:
            raise CommandError("bad_value", "send {}, or a JSON object with any of since, limit and id")
        download, future = self.download(meter.id, name, **payload.members), self._admit(meter)
        self._jobs.start((meter.id, name), partial(download.run, sink), download.broken_off, future)
        return future

    def _place(self, meter_id: str) -> tuple[Meter, Bus]:
        if meter_id not in self._places:
            raise CommandError("unknown_key", "there is no meter with this id")
        return self._places[meter_id]

    def _registers(self, meter: Meter) -> GapRegisters:
        return GapRegisters(meter, self._places[meter.id][1].in_a_gap if self._are_polled else at_once)

    def _get(self, meter: Meter, bus: Bus, group: str) -> "asyncio.Future[Outcome]":
        groups = [name for name in (*GROUP_SECONDS, "info") if name in meter.driver.profile.groups]
        if group not in groups:
            kept = ", ".join((*self.logs(meter.id), *self.documents(meter.id)))
            also = f". It also keeps {kept}" if kept else ""
            raise CommandError("unknown_key", f"this meter's groups are {', '.join(groups)}{also}")
        future = self._admit(meter)

        def read(done: "asyncio.Future[Any]") -> None:
            state = done.result()
            count = sum(value is not None for value in state.values.values()) if state else 0
            future.set_result(Outcome(count) if state else Outcome.of(self._offline(meter)))

        meter.request(group).add_done_callback(read)
        bus.wake()
        return future

    def _admit(self, meter: Meter) -> "asyncio.Future[Outcome]":
        if meter.online is False or self._closed:
            raise self._offline(meter)
        if self._waiting[meter.id] > _MOST_WAITING:
            raise CommandError(
                "busy", f"over {_MOST_WAITING} commands wait for this meter. Send this one later"
            )
        future: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
        self._waiting[meter.id] += 1
        self._unfinished.add(future)
        future.add_done_callback(self._unfinished.discard)
        future.add_done_callback(lambda _: self._waiting.subtract([meter.id]))
        return future

    async def _write(
        self,
        meter: Meter,
        bus: Bus,
        field: Field,
        value: Value,
        source: str,
        future: "asyncio.Future[Outcome]",
    ) -> None:
        outcome = Outcome(detail="the bridge was stopped before it knew the outcome", error="unconfirmed")
        try:
            if meter.online is False or self._closed:
                raise self._offline(meter)
            outcome = await Write(meter, field, value, bus.meters).run()
        except CommandError as failure:
            outcome = Outcome.of(failure)
        finally:
            _log_write(meter, _told(field, value), source, outcome)
            future.set_result(outcome)

    def _offline(self, meter: Meter) -> CommandError:
        why = "the bridge is stopping" if self._closed else "the meter is offline"
        return CommandError("offline", f"{why}, so nothing was sent. {meter.problem or ''}".strip())

    def _remember(self, repeat: tuple[object, ...], done: "asyncio.Future[Outcome]") -> None:
        seconds = _REPEAT_SECONDS if done.result().reached_meter else 0
        asyncio.get_running_loop().call_later(seconds, self._recent.pop, repeat)

    def _keep_time(self, meter: Meter, sync: ClockSync, drift: Value) -> None:
        if sync.is_due(drift, clocks.now()):
            if sync.in_a_row == 3:
                log.warning(
                    "Meter %s does not keep time, so it is set ever more rarely. Check its battery.", meter.id
                )
            self.submit(meter.id, "set", "clock", NOW.encode(), "clock_sync", lambda _: None)

    def _log_refusal(self, meter_id: str, command: str, source: str, failure: CommandError) -> None:
        since, count = self._refusals_logged
        if time.monotonic() - since > 60:
            since, count = time.monotonic(), 0
        self._refusals_logged = since, count + 1
        if count < _REFUSALS_LOGGED_A_MINUTE:
            known = meter_id if meter_id in self._places else repr(meter_id[:_LONGEST_KEY])
            log.warning("Meter %s: %s, from %s: %s. %s", known, command, source, failure.code, failure.detail)
        elif count == _REFUSALS_LOGGED_A_MINUTE:
            log.warning("More commands are being refused. For a minute, only their results say so.")


def _told(field: Field, value: Value) -> str:
    if field.form is Form.ACTION:
        return field.key
    shown = "never" if value is None else spelled(value)
    return f"{field.key} to {shown if field.published else '(hidden)'}"


def _log_write(meter: Meter, what: str, source: str, outcome: Outcome) -> None:
    ending = ". ".join(filter(None, (outcome.error or "ok", outcome.detail)))
    level = logging.WARNING if outcome.error or outcome.detail else logging.INFO
    log.log(level, "Meter %s: set %s, from %s: %s", meter.id, what, source, ending)
