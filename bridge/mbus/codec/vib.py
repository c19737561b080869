"""The value information block: what a record measures, and in which unit."""

import re
from dataclasses import replace

from bridge.mbus.codec.cursor import EXTENSION_BIT, Cursor
from bridge.mbus.codec.data import decode_text
from bridge.mbus.codec.modifiers import modify
from bridge.mbus.codec.quantities import MANUFACTURER_SPECIFIC, PLAIN_TEXT, RESERVED, TABLES, Meaning

TEXT_VIF = 0x7C
_MANUFACTURER_VIF = 0x7F
_PRINTABLE = re.compile(rb"[\x20-\x7e\xa0-\xff]+")
_VIFES = re.compile(rb"[\x80-\xff]{0,9}[\x00-\x7f]")


def read_vib(cursor: Cursor, *, command: bool) -> Meaning:
    vif = cursor.byte("a record's VIF")
    if vif & 0x7F == TEXT_VIF:
        text, vifes = _read_text_and_vifes(cursor, vif)
        return modify(replace(PLAIN_TEXT, text_unit=text), vifes, command=command)
    vifes = cursor.extensions(vif, "VIFE")
    if vif & 0x7F == _MANUFACTURER_VIF:
        return replace(MANUFACTURER_SPECIFIC, manufacturer_vife=vifes)
    vib = bytes([vif]) + vifes
    prefix = next(prefix for prefix in TABLES if vib.startswith(prefix))
    meaning = TABLES[prefix].get(vib[len(prefix)] & 0x7F, RESERVED)
    return modify(meaning, vib[len(prefix) + 1 :], command=command)


def _read_text_and_vifes(cursor: Cursor, vif: int) -> tuple[str, bytes]:
    """Meters differ in whether the text or the VIFEs come first. Only one order gives printable text."""
    if vif & EXTENSION_BIT and _vifes_come_first(cursor.peek(cursor.remaining)):
        vifes = cursor.extensions(vif, "VIFE")
        return _read_text(cursor), vifes
    return _read_text(cursor), cursor.extensions(vif, "VIFE")


def _vifes_come_first(ahead: bytes) -> bool:
    vifes = _VIFES.match(ahead)
    return vifes is not None and not _is_text_at(ahead, 0) and _is_text_at(ahead, vifes.end())


def _is_text_at(data: bytes, index: int) -> bool:
    if index >= len(data):
        return False
    end = index + 1 + data[index]
    return end <= len(data) and _PRINTABLE.fullmatch(data, index + 1, end) is not None


def _read_text(cursor: Cursor) -> str:
    what = "a record's plain-text unit"
    return decode_text(cursor.field(cursor.byte(what), what))
