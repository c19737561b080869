"""A mark of how a counter is read. Readings under two marks cannot be compared, as after a profile's edit."""

import zlib
from functools import cache

from devices.profile import Profile, Register


@cache
def coding_of(profile: Profile, key: str | None) -> str:
    """It is stored, so a change to what goes in costs every user the energy counted during that upgrade."""
    parts: list[object] = [(profile.name, *profile.bases)[-1]]
    if key and (field := profile.fields.get(key)):
        parts += [field.scale, field.offset, field.unit, *field.multiply_by, "/", *field.divide_by]
        parts += _place(field.register)
        for telegram in profile.layout.telegrams if profile.layout else ():
            parts += [telegram.number, telegram.keys.index(key)] if key in telegram.keys else []
    return f"{zlib.crc32(' '.join(map(str, parts)).encode()):08x}"


def _place(it: Register | None) -> list[object]:
    return [it.function, it.address, it.type.name, it.type.low_first] if it else []
