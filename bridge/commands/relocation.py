"""Writes that move a meter on its bus: a new address, baud rate or format."""

from collections.abc import Awaitable, Callable, Iterable
from dataclasses import replace

from bridge.commands.results import CommandError, Outcome
from bridge.links.opening import LinkDown
from bridge.polling.driver import Contact, NoReply
from bridge.polling.meter import Meter
from bridge.settings.schema import variable
from devices.profile import Field, Value, spelled


class Relocation:
    def __init__(self, meter: Meter, field: Field, value: Value) -> None:
        self._meter, self._key = meter, field.key
        self._old = meter.driver.contact
        self._new = _contact_after(field.key, spelled(value), self._old)

    def __bool__(self) -> bool:
        return self._new != self._old

    def check_free(self, neighbours: Iterable[Meter]) -> None:
        for other in neighbours if self._new.address != self._old.address else ():
            if other.driver.contact.address == self._new.address:
                raise CommandError("bad_value", f"the meter {other.id} on this bus already has that address")

    async def follow(self, acknowledged: bool, confirm: Callable[[bool], Awaitable[Outcome]]) -> Outcome:
        """Look for the meter where it should be now, and then where it was. It is polled where it is found."""
        driver, advice = self._meter.driver, self._advice()
        for contact in (self._new, self._old):
            driver.contact = contact
            try:
                await self._meter.readings.fetch(self._key)
            except (NoReply, LinkDown):
                continue
            try:
                outcome = await confirm(acknowledged)
            except CommandError:
                driver.contact = self._old
                raise
            when = "Now" if contact is self._new else "The meter does not use it yet. Once it does,"
            return Outcome(outcome.value, f"{when} {advice}")
        driver.contact = self._new if acknowledged else self._old
        if acknowledged and self._needs_gateway_changed():
            return Outcome(None, f"The meter acknowledged. Now {advice}")
        raise CommandError(
            "unconfirmed", f"the meter answers neither as before nor as asked. If it changed, {advice}"
        )

    def _needs_gateway_changed(self) -> bool:
        return self._new.line != self._old.line and not self._meter.settings.port.is_local

    def _advice(self) -> str:
        name, value = (_as_settings(self._new).items() - _as_settings(self._old).items()).pop()
        advice = (
            f"set `{name}: {value}` for this meter, or {variable(('meters', self._meter.id, name))}={value}"
        )
        return (
            f"set the gateway to {self._new.line}, and {advice}" if self._needs_gateway_changed() else advice
        )


def _as_settings(contact: Contact) -> dict[str, object]:
    return {"address": contact.address, "baud": contact.line.baud, "format": contact.line.format}


def _contact_after(key: str, text: str, contact: Contact) -> Contact:
    line = contact.line
    match key:
        case "bus_address":
            return replace(contact, address=int(text))
        case "baud_rate":
            line = replace(line, baud=int(text))
        case "serial_format":
            line = replace(line, format=text)
        case "parity":
            line = replace(line, format=line.format[0] + text[0].upper() + line.format[2])
        case "stop_bits":
            line = replace(line, format=line.format[:2] + text)
    return replace(contact, line=line)
