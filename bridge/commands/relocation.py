"""Writes that move a meter on its bus: a new address, id, baud rate or format."""

import re
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import replace

from bridge.commands.results import CommandError, Outcome
from bridge.links.opening import LinkDown
from bridge.polling.driver import Contact, NoReply
from bridge.polling.meter import Meter
from bridge.polling.timetable import INFO
from bridge.settings.schema import variable
from devices.profile import Field, Value, spelled

_ID = "secondary_address"  # it is the serial number too
# A user's profile may give these as the meter's own codes, which would move it to where we cannot tell.
_FOLLOWED = {
    "baud_rate": (r"[3-9]\d\d|[1-9]\d{3,5}|1000000", "a baud rate, such as 9600"),
    "serial_format": ("8[NEO][12]", "a format, such as 8N1"),
    "parity": ("(?i)n(one)?|e(ven)?|o(dd)?", "none, even or odd"),
    "stop_bits": ("[12]", "1 or 2"),
}


class Relocation:
    def __init__(self, meter: Meter, field: Field, value: Value) -> None:
        self._meter, self._key, self._text = meter, field.key, spelled(value)
        _check_followed(field.key, self._text, meter.driver.profile.protocol)
        self._old = meter.driver.contact
        self._new = _contact_after(field.key, self._text, self._old)

    def __bool__(self) -> bool:
        return self._new != self._old or self._key == _ID

    def check_free(self, neighbours: Iterable[Meter]) -> None:
        for other in neighbours:
            contact = other.driver.contact
            taken = {
                "bus_address": (str(contact.address),),
                _ID: (contact.secondary, other.readings.guard.serial),
            }
            if other is not self._meter and self._text in taken.get(self._key, ()):
                raise CommandError("bad_value", f"the meter {other.id} on this bus already has that address")

    async def follow(self, acknowledged: bool, confirm: Callable[[bool], Awaitable[Outcome]]) -> Outcome:
        """Look for the meter where it should be now, then where it was. It is polled where it is found."""
        if self._new == self._old:
            return self._confirm_id(await confirm(acknowledged))
        driver, advice = self._meter.driver, self._advice()
        for contact in (self._new, self._old):
            driver.contact = contact
            try:
                await self._meter.readings.fetch(self._key)
            except (NoReply, LinkDown):
                continue
            try:
                outcome = self._confirm_id(await confirm(acknowledged))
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

    def _confirm_id(self, outcome: Outcome) -> Outcome:
        """An id that we gave it is no replaced meter."""
        if self._key == _ID and outcome.value == self._text:
            guard = self._meter.readings.guard
            guard.serial, guard.must_save = self._text, True
            self._meter.refresh([INFO])
        return outcome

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


def _check_followed(key: str, text: str, protocol: str) -> None:
    if key == "bus_address":
        lowest = int(protocol == "modbus")  # its 0 is a broadcast
        fits, form = text.isdecimal() and lowest <= int(text) <= 255, f"a whole number, {lowest} to 255"
    else:
        pattern, form = _FOLLOWED.get(key, ("(?s).*", ""))
        fits = bool(re.fullmatch(pattern, text))
    if not fits:
        raise CommandError(
            "bad_value",
            f"the bridge could not follow the meter to {key} {text}. It must be {form}. If the meter takes "
            "codes for these, give the profile's row `labels`",
        )


def _as_settings(contact: Contact) -> dict[str, object]:
    line = contact.line
    return {"address": contact.address, _ID: contact.secondary, "baud": line.baud, "format": line.format}


def _contact_after(key: str, text: str, contact: Contact) -> Contact:
    line = contact.line
    match key:
        case "bus_address" if not contact.secondary:
            return replace(contact, address=int(text))
        case "secondary_address" if contact.secondary:
            return replace(contact, secondary=text)
        case "baud_rate":
            line = replace(line, baud=int(text))
        case "serial_format":
            line = replace(line, format=text)
        case "parity":
            line = replace(line, format=line.format[0] + text[0].upper() + line.format[2])
        case "stop_bits":
            line = replace(line, format=line.format[:2] + text)
    return replace(contact, line=line)
