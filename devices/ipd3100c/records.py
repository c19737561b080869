"""What the three logs share: time stamps, values, and the order of the energy counters."""

from collections.abc import AsyncIterator, Sequence
from datetime import datetime

from devices import codecs
from devices.catalogue import find_profile
from devices.memory import Record, Selection
from devices.profile import Field, Profile, Value
from devices.wire_types import wire_type

STAMP = wire_type("ymdhms_ms")


def energy_keys(phase: str = "") -> list[str]:
    kinds = ("active", "reactive")
    ways = [f"{kind}_energy_{way}" for kind in kinds for way in ("import", "export", "net", "total")]
    whole = [*ways, "apparent_energy", *(f"reactive_energy_q{quadrant}" for quadrant in "1234")]
    by_tariff = [key for key in whole if key.endswith(("import", "export", "energy"))]
    return [key + phase for key in whole] + [f"{key}{phase}_t{n}" for n in "1234" for key in by_tariff]


def time_of(stamp: bytes) -> datetime | None:
    assert STAMP.decode
    try:
        time: datetime = STAMP.decode(stamp)
    except ValueError:
        return None
    return time


def field_of(profile: Profile, key: str) -> Field:
    """A logged value is coded like its live register, which a user's profile may have dropped or moved."""
    own = profile.fields.get(key)
    return own if own and own.register and own.register.type.size == 2 else _built_in(key)


def value_of(field: Field, data: bytes) -> Value:
    value = codecs.decode(field, data)
    # No counter gets this far. The bits of a float, taken for an integer, do.
    return None if field.wrap and isinstance(value, int | float) and abs(value) >= field.wrap else value


def selection_of(records: Sequence[Record]) -> Selection:
    async def each() -> AsyncIterator[Record]:
        for record in records:
            yield record

    return Selection(len(records), each())


def _built_in(key: str) -> Field:
    return find_profile("ipd3100c").fields[key]
