"""M-Bus frames and records to and from bytes, with no I/O.

Reading:  bytes -> `find_frame` or `parse_frame` -> `parse_reply` -> `Reply`, with its `Record`s.
Writing:  `encode_record` -> `encode_reply`, or a `LongFrame` of your own -> `bytes(frame)`.
"""

from bridge.mbus.codec.data import DataType
from bridge.mbus.codec.dib import Function
from bridge.mbus.codec.encode import encode_record, encode_reply, text_vib
from bridge.mbus.codec.errors import Cause, MBusError
from bridge.mbus.codec.header import Header, encode_identity
from bridge.mbus.codec.link import (
    LONGEST_FRAME,
    Ack,
    Control,
    Found,
    Frame,
    LongFrame,
    ShortFrame,
    find_frame,
    parse_frame,
)
from bridge.mbus.codec.records import Record, Value, parse_records
from bridge.mbus.codec.reply import CI, Reply, parse_reply

__all__ = [
    "CI",
    "LONGEST_FRAME",
    "Ack",
    "Cause",
    "Control",
    "DataType",
    "Found",
    "Frame",
    "Function",
    "Header",
    "LongFrame",
    "MBusError",
    "Record",
    "Reply",
    "ShortFrame",
    "Value",
    "encode_identity",
    "encode_record",
    "encode_reply",
    "find_frame",
    "parse_frame",
    "parse_records",
    "parse_reply",
    "text_vib",
]
