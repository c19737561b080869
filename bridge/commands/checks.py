"""All that can be checked before the meter is asked: the key, the access level and the value. No I/O."""

import difflib
import re
from collections.abc import Callable
from datetime import datetime, tzinfo
from fractions import Fraction
from typing import Any, Final

from bridge.commands.results import CommandError
from bridge.polling.corrections import Corrections, fitted
from bridge.settings import MeterSettings
from bridge.settings.schema import variable
from devices import codecs
from devices.memory import memory_of
from devices.profile import Field, Profile, Value, spelled
from devices.vocabulary import COUNTING, Access
from devices.wire_types import Form

NOW: Final = "now"  # the value of a clock command until the moment that it is sent

_BITS = {"on": True, "true": True, "1": True, "off": False, "false": False, "0": False}
_NUMBER = re.compile(r"[-+]?(\d{1,30}(\.\d{0,30})?|\.\d{1,30})(e[-+]?\d{1,2})?", re.ASCII | re.IGNORECASE)


def writable_field(meter: MeterSettings, profile: Profile, key: str) -> Field:
    field = profile.fields.get(key)
    if field is None or field.group == "internal":
        writable = [name for name, item in profile.fields.items() if item.access]
        writable += memory_of(profile).documents
        close = ["clock"] if key == "sync_clock" else difflib.get_close_matches(key, writable, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"`meter2mqtt models {profile.name}` lists its keys"
        raise CommandError("unknown_key", f"this meter has no such key. {hint}")
    if field.access is None:
        raise CommandError("not_allowed", f"{key} is read-only on this meter")
    check_access(meter, key, field.access)
    corrections = Corrections(meter.reversed, meter.ct_ratio)
    if corrections and (field.meaning.nature in COUNTING or fitted(corrections, profile).changes(key)):
        raise CommandError(
            "not_allowed",
            "with `reversed` or `ct_ratio` set for this meter, it is unclear which register and scale a "
            "preset means. Remove them for the preset",
        )
    return field


def check_access(meter: MeterSettings, key: str, needed: Access) -> None:
    if needed > meter.access:
        raise CommandError(
            "not_allowed",
            f"{key} needs access {needed}, and this meter has {meter.access}. "
            f"Set `access: {needed}` for it, or {variable(('meters', meter.id, 'access'))}={needed}",
        )


def checked_value(field: Field, given: Any, meter_id: str, zone: tzinfo) -> Value:
    try:
        if not isinstance(given, str | int | float):
            raise ValueError("given one value")
        text = spelled(given).strip()
        if field.form is Form.ACTION:
            return _confirmation(field, text, meter_id)
        value = _time(field, text, zone) if field.form is Form.TIME else _PARSERS[field.form](field, text)
        if field.register and not (field.key == "clock" and value == NOW):
            codecs.encode(field, value)
        return value
    except ValueError as error:
        raise CommandError("bad_value", f"{field.key} must be {error}") from None


def _confirmation(field: Field, text: str, meter_id: str) -> Value:
    if field.key.startswith("erase_"):
        if text.lower() != meter_id:
            raise ValueError(f"confirmed with the meter's id, {meter_id}, since it cannot be undone")
    elif text.upper() != "PRESS":
        raise ValueError("given PRESS")
    return None


def _number(field: Field, text: str) -> Value:
    assert field.allowed
    if not _NUMBER.fullmatch(text) or (number := Fraction(text)) not in field.allowed:
        raise ValueError(field.allowed.text + (f" ({field.unit})" if field.unit else ""))
    return int(number) if number.denominator == 1 else float(number)


def _bit(field: Field, text: str) -> Value:
    if text.lower() not in _BITS:
        raise ValueError("ON or OFF")
    return _BITS[text.lower()]


def _label(field: Field, text: str) -> Value:
    assert field.labels
    labels = {label.lower(): label for label in field.labels.values()}
    found = labels.get(text.lower()) or (labels.get(f"t{text}") if field.key == "tariff" else None)
    if found is None:
        raise ValueError(f"one of {', '.join(labels.values())}")
    return found


def _text(field: Field, text: str) -> Value:
    if not text:
        raise ValueError("some text")
    if field.digits and not re.fullmatch(rf"[0-9]{{{field.digits}}}", text):
        raise ValueError(f"{field.digits} digits, with any leading zeros")
    return text


def _time(field: Field, text: str, zone: tzinfo) -> Value:
    can_be_unset = bool(field.register and field.register.type.unset)
    if field.key == "clock" and text.lower() == NOW:
        return NOW
    if can_be_unset and text.lower() == "never":
        return None
    try:
        if not re.match(r"\d{4}-?\d\d-?\d\d[T ]\d\d", text):
            raise ValueError
        time = datetime.fromisoformat(text)
        time = time.astimezone(zone).replace(tzinfo=None) if time.tzinfo else time
    except (ValueError, OverflowError):
        other = "now, or " if field.key == "clock" else "never, or " if can_be_unset else ""
        raise ValueError(f"{other}a time such as 2027-03-28T14:00:00+02:00") from None
    if field.allowed and Fraction(time.year) not in field.allowed:
        low, high = field.allowed.ranges[0]
        raise ValueError(f"in the years {low} to {high}")
    return time.replace(microsecond=0)


_PARSERS: dict[Form, Callable[[Field, str], Value]] = {
    Form.NUMBER: _number,
    Form.BIT: _bit,
    Form.LABEL: _label,
    Form.TEXT: _text,
}
