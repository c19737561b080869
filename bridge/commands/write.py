"""One checked write, with the bus to itself: read what it depends on, send it once, and read it back."""

import asyncio
import math
import time
from collections.abc import Sequence
from fractions import Fraction

from bridge import clocks
from bridge.commands import effects
from bridge.commands.checks import NOW
from bridge.commands.relocation import Relocation
from bridge.commands.results import CommandError, Outcome
from bridge.links.opening import LinkDown
from bridge.polling.driver import CannotWrite, NoReply, Refused
from bridge.polling.meter import Meter
from bridge.polling.silence import no_answer
from devices.profile import Field, Value, spelled
from devices.wire_types import Form

# Meters take a moment to apply a write. The read-back is repeated for this long before it counts as wrong.
_SETTLE_SECONDS = 1.0
_LONGEST_SETTLE = 4.0
_BETWEEN_READ_BACKS = 0.3


class Write:
    def __init__(self, meter: Meter, field: Field, value: Value, neighbours: Sequence[Meter]) -> None:
        self._meter, self._field, self._value, self._neighbours = meter, field, value, neighbours
        self._driver, self._readings, self._profile = meter.driver, meter.readings, meter.driver.profile
        self._witnesses = list(map(meter.published_as, effects.witnesses(self._profile, field)))
        polled = meter.settings.intervals
        moved = map(meter.published_as, effects.counters_moved(self._profile, field))
        self._counters = [
            key for key in moved if key in self._witnesses or self._profile.fields[key].group in polled
        ]
        self._before: dict[str, Value] = {}
        self._after: dict[str, Value] = {}
        self._sent_at = 0.0

    async def run(self) -> Outcome:
        """Raises CommandError."""
        relocation = Relocation(self._meter, self._field, self._value)
        relocation.check_free(self._neighbours)
        try:
            acknowledged = await self._send()
        except CannotWrite as reason:
            raise CommandError("not_allowed", str(reason)) from None
        except Refused as refusal:
            raise CommandError("refused", f"the meter answered with {refusal}") from None
        except NoReply as silence:
            why = no_answer(self._meter.settings, self._driver, silence)
            raise CommandError("offline", f"nothing was written. {why}") from None
        except LinkDown as down:
            raise CommandError("offline", f"nothing was written. {down}") from None
        try:
            if relocation:
                return await relocation.follow(acknowledged, self._confirm)
            return await self._confirm(acknowledged)
        finally:
            self._meter.refresh(
                effects.groups_affected(self._profile, self._field, self._meter.settings.intervals)
            )

    async def _send(self) -> bool:
        """True if the meter acknowledged, or was already as asked. If it raises, nothing changed."""
        if self._meter.online is None:
            await self._readings.fetch(*self._profile.basis)  # it has not been polled yet
        await self._check_rules()
        self._before = await self._readings.fetch(*self._counters)
        self._readings.book(self._before)
        prepared = await self._driver.prepare_write(self._field)
        if self._field.key == "clock" and self._value == NOW:
            self._value = await self._next_second(prepared.delay)
        self._sent_at = time.monotonic()
        try:
            await prepared.send(self._value)
        except NoReply:
            return False
        return True

    async def _check_rules(self) -> None:
        key, text = self._field.key, spelled(self._value)
        for rule in self._profile.rules:
            if rule.times and key in (rule.key, rule.other):
                values = await self._readings.fetch(rule.other if key == rule.key else rule.key) | {
                    key: self._value
                }
                upper, lower = values.get(rule.key), values.get(rule.other)
                if upper and lower and Fraction(spelled(upper)) > Fraction(spelled(lower)) * rule.times:
                    raise CommandError("bad_value", rule.because)
            elif key == rule.key and (not rule.to or text in rule.to):
                shown = (await self._readings.fetch(rule.other)).get(rule.other)
                if shown is None:
                    raise CommandError(
                        "not_allowed", f"{rule.because}, and {rule.other} cannot be read to check"
                    )
                if spelled(shown) not in rule.values:
                    needed = f"{rule.other} is {spelled(shown)}, not {' or '.join(sorted(rule.values))}"
                    raise CommandError("bad_value" if rule.to else "not_allowed", f"{rule.because}: {needed}")

    async def _next_second(self, delay: float) -> Value:
        """Meters take whole seconds, so wait until the frame will arrive just as one begins."""
        check_host_clock()
        second = math.ceil(time.time() + delay)
        await asyncio.sleep(second - delay - time.time())
        check_host_clock()
        return clocks.wall_time(round(time.time() + delay), self._meter.zone)

    async def _confirm(self, acknowledged: bool) -> Outcome:
        key = self._field.key
        try:
            took_effect = await self._read_back()
        except (NoReply, LinkDown):
            if acknowledged:
                raise CommandError("unconfirmed", "the meter acknowledged, and then fell silent") from None
            took_effect = None
        shown = self._after.get(key)
        if took_effect or (took_effect is None and acknowledged):
            if took_effect:
                self._readings.accept({key: self._after.get(key) for key in self._counters})
            return Outcome(shown)
        if took_effect is None:
            raise CommandError(
                "unconfirmed", "no acknowledgement came, and reading back cannot tell. It was not sent again"
            )
        reads = (
            "its counters did not go back to 0"
            if self._field.form is Form.ACTION
            else f"{key} reads {spelled(shown)}"
        )
        if acknowledged:
            raise CommandError("mismatch", f"the meter acknowledged, but {reads}")
        raise CommandError("unconfirmed", f"no acknowledgement came, and {reads}. It was not sent again")

    async def _read_back(self) -> bool | None:
        """Whether the write took effect. None if reading cannot tell."""
        limits = self._readings.limits()
        lag = limits[1] if self._counters else 0
        deadline = time.monotonic() + min(_SETTLE_SECONDS + lag, _LONGEST_SETTLE)
        while True:
            try:
                self._after = await self._readings.fetch(*self._witnesses)
            except NoReply:
                if time.monotonic() > deadline:
                    raise
                await asyncio.sleep(_BETWEEN_READ_BACKS)  # it may be busy storing what it was sent
                continue
            verdict = self._judge(time.monotonic() - self._sent_at, limits)
            if verdict is not False or time.monotonic() > deadline:
                break
            await asyncio.sleep(_BETWEEN_READ_BACKS)
        if verdict:
            self._after |= await self._readings.fetch(
                *(key for key in self._counters if key not in self._after)
            )
        return verdict

    def _judge(self, seconds: float, limits: tuple[float | None, float]) -> bool | None:
        if self._field.form is not Form.ACTION:
            if self._field.key not in self._after:
                return None
            return effects.shows_written(
                self._field, self._value, self._after[self._field.key], seconds, limits
            )
        verdicts = {
            effects.shows_cleared(
                self._profile.fields[key], self._before.get(key), self._after.get(key), seconds, limits
            )
            for key in self._witnesses
        }
        return False if False in verdicts else True if True in verdicts else None


def check_host_clock() -> None:
    if not clocks.plausible(now := time.time()):
        date = time.strftime("%Y-%m-%d", time.gmtime(now))
        raise CommandError(
            "not_allowed", f"this host's clock says {date}, so it sets no meter's. Set it first"
        )
