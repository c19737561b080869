"""The ways in which an M-Bus meter may write the records that its manual lists only by position."""

from collections import Counter
from fractions import Fraction
from typing import Literal, NamedTuple

from bridge.mbus.codec import DataType, encode_record, text_vib
from bridge.mbus.codec.quantities import TABLES
from devices.profile import Field, Profile


class Dialect(NamedTuple):
    apart: Literal["subunit", "storage", "vife"]  # what tells records of one VIF apart
    standard_vifs: bool = True
    finer: int = 1  # its standard VIFs count in steps this much smaller than the manual's
    selection_lasts: bool = True
    two_bits: bool = False  # one frame-count bit for requests, and one for sends
    full_year: bool = False
    has_optional: bool = True
    records_a_frame: int = 28


DIALECTS = {
    "subunit": Dialect("subunit"),
    "storage": Dialect("storage", selection_lasts=False, full_year=True, has_optional=False),
    "vife": Dialect("vife", finer=10, two_bits=True, records_a_frame=12),
    "private": Dialect("vife", standard_vifs=False, selection_lasts=False, two_bits=True, full_year=True),
}
# By a key's unit: the standard's unit for it, and how many of those it is.
_STANDARD = {"kWh": ("Wh", 1000), "kvarh": ("Wh", 1000), "var": ("W", 1), "VA": ("W", 1), "min": ("s", 60)}
_DIMENSIONLESS, _PRIVATE, _MORE = b"\xfd\x3a", 0xFF, 0x80


class Coding(NamedTuple):
    head: bytes  # the DIB and the VIB
    size: int
    step: Fraction

    def record(self, raw: int | None) -> bytes:
        marker = (1 << 8 * self.size - 1) - 1
        number = marker if raw is None or abs(raw) > marker else raw
        return self.head + number.to_bytes(self.size, "little", signed=True)


def codings(profile: Profile, dialect: Dialect) -> dict[str, Coding]:
    """For each key that has a record. No two share a DIB and a VIB."""
    assert profile.layout
    copied = {command.vib_of for command in profile.layout.commands.values()}
    found, seen = {}, Counter[tuple[bytes, int]]()
    for key, size in profile.layout.sizes.items():
        field = profile.fields[key]
        vib, step = (text_vib(key[:3].upper()), field.scale) if key in copied else _vib(field, dialect)
        tariff = field.meaning.tariff or 0
        place = seen[vib, tariff]
        seen[vib, tariff] += 1
        if dialect.apart == "vife" and vib[0] == _PRIVATE:
            vib += bytes([place])
        elif dialect.apart == "vife" and place:
            vib = vib[:-1] + bytes([vib[-1] | _MORE, _PRIVATE, place])
        record = encode_record(
            DataType(size),
            vib,
            0,
            tariff=tariff,
            subunit=place * (dialect.apart == "subunit"),
            storage=place * (dialect.apart == "storage"),
        )
        found[key] = Coding(record[:-size], size, step)
    return found


def _vib(field: Field, dialect: Dialect) -> tuple[bytes, Fraction]:
    if not dialect.standard_vifs:
        return bytes([_PRIVATE]), field.scale
    unit, factor = _STANDARD.get(field.unit or "", (field.unit, 1))
    step = field.scale / (dialect.finer if field.meaning.quantity else 1)
    for prefix in (b"", b"\xfd"):
        for code, meaning in TABLES[prefix].items():
            if unit and meaning.unit == unit and meaning.scale == step * factor:
                return prefix + bytes([code]), step
    return _DIMENSIONLESS, field.scale
