"""The bytes of a profile's command. Pure."""

from collections.abc import Mapping
from datetime import datetime
from fractions import Fraction

from bridge.mbus.codec import DataType, Record, encode_record
from bridge.polling.driver import CannotWrite
from devices.profile import Field, Value, spelled
from devices.telegrams import Command
from devices.wire_types import Form


def head_of(key: str, command: Command, records: Mapping[str, Record]) -> bytes:
    """All that comes before the value. `records` are the meter's own."""
    if command.dib_of:
        dib = records[command.dib_of].dib
        return bytes([dib[0] & 0xF0 | DataType.NONE]) + dib[1:] + command.head
    head = command.dib + command.head
    if not command.vib_of:
        return head
    own = records[command.vib_of].dib + records[command.vib_of].vib
    if not own.startswith(head):
        raise CannotWrite(
            f"the command for {key} is copied from the meter's own {command.vib_of} record, which must "
            f"start with {head.hex(' ').upper()} and is {own.hex(' ').upper()}. "
            "Please report this, with the output of `read --raw`"
        )
    return own


def encode_command(field: Field, command: Command, head: bytes, value: Value) -> tuple[int, bytes]:
    """The CI field and the data."""
    if command.ci is None:
        return _number(field, value), head
    if field.form is Form.ACTION:
        return command.ci, head
    unscaled = value if isinstance(value, datetime) else _number(field, value)
    return command.ci, head + encode_record(DataType(head[0] & 0x0F), b"", unscaled)[1:]


def _number(field: Field, value: Value) -> int:
    if field.labels:
        return next(raw for raw, label in field.labels.items() if label == value)
    return round(Fraction(spelled(value)) / field.scale)
