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
from bridge.commands.checks import NOW, checked_value, writable_field
from bridge.commands.clock_sync import ClockSync
from bridge.commands.payload import Payload, parse_payload
from bridge.commands.results import CommandError, Outcome, result_document
from bridge.commands.write import Write, check_host_clock
from bridge.polling.bus import Bus
from bridge.polling.meter import Meter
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
    def __init__(self, buses: Iterable[Bus], zone: tzinfo) -> None:
        self._places = {meter.id: (meter, bus) for bus in buses for meter in bus.meters}
        self._zone = zone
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
    ) -> None:
        """`reply` gets the result, now or later. `source` is for the log."""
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
            if meter_id not in self._places:
                raise CommandError("unknown_key", "there is no meter with this id")
            meter, bus = self._places[meter_id]
            future = (
                self._set(meter, bus, key, payload, source) if verb == "set" else self._get(meter, bus, key)
            )
        except CommandError as failure:
            self._log_refusal(meter_id, f"{verb} {key!r}", source, failure)
            answer(Outcome.of(failure))
        else:
            future.add_done_callback(lambda done: answer(done.result()))

    async def close(self) -> None:
        """Let the write under way finish. Those that wait are answered, and never sent."""
        self._closed = True
        if self._unfinished:
            await asyncio.wait(self._unfinished)
        await asyncio.sleep(0)

    def _set(
        self, meter: Meter, bus: Bus, key: str, payload: Payload, source: str
    ) -> "asyncio.Future[Outcome]":
        field = writable_field(meter.settings, meter.driver.profile, key)
        if payload.members.keys() != {"value"}:
            raise CommandError(
                "bad_value", 'send the bare value, or {"value": …} with nothing else but an id'
            )
        value = checked_value(field, payload.members["value"], meter.id, self._zone)
        if field.key == "clock" and value == NOW:
            check_host_clock()
        repeat = (meter.id, key, repr(payload.id), value)
        if payload.id is not None and repeat in self._recent:
            return self._recent[repeat]
        future = self._admit(meter)
        bus.run_next(partial(self._write, meter, bus, field, value, source, future))
        if payload.id is not None:
            self._recent[repeat] = future
            future.add_done_callback(partial(self._remember, repeat))
        return future

    def _get(self, meter: Meter, bus: Bus, group: str) -> "asyncio.Future[Outcome]":
        groups = [name for name in (*GROUP_SECONDS, "info") if name in meter.driver.profile.groups]
        if group not in groups:
            raise CommandError("unknown_key", f"this meter's groups are {', '.join(groups)}")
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
            shown = (
                ""
                if field.form is Form.ACTION
                else f" to {spelled(value) if field.published else '(hidden)'}"
            )
            ending = ". ".join(filter(None, (outcome.error or "ok", outcome.detail)))
            level = logging.WARNING if outcome.error or outcome.detail else logging.INFO
            log.log(level, "Meter %s: set %s%s, from %s: %s", meter.id, field.key, shown, source, ending)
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
