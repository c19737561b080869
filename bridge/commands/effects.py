"""What a write should do to a meter, and whether the values read back show it. No I/O."""

import math
from collections.abc import Collection, Mapping
from datetime import datetime

from bridge.counters.bounds import bound_of
from devices.profile import Field, Profile, Value
from devices.vocabulary import COUNTING
from devices.wire_types import Form

Values = Mapping[str, Value]


def counters_moved(profile: Profile, field: Field) -> list[str]:
    """A preset also moves the sums that its counter is part of."""
    if field.meaning.nature in COUNTING:
        kin = (field.meaning.quantity, field.meaning.number)
        return [key for key, it in profile.fields.items() if (it.meaning.quantity, it.meaning.number) == kin]
    return [key for key in field.clears if profile.fields[key].meaning.nature in COUNTING]


def witnesses(profile: Profile, field: Field) -> list[str]:
    """The keys whose values prove the write. A password has none, nor have extremes, which refill."""
    if field.form is not Form.ACTION:
        return [field.key] if field.published else []
    documented = [
        profile.fields[key] for key in counters_moved(profile, field) if not profile.fields[key].optional
    ]
    main = [item for item in documented if item.group == "energy" and item.unit]
    return [item.key for item in main or documented]


def groups_affected(profile: Profile, field: Field, polled: Collection[str]) -> list[str]:
    if field.key in profile.basis:
        return list(polled)
    groups = {
        profile.fields[key].group for key in (field.key, *field.clears, *counters_moved(profile, field))
    }
    if field.form is Form.ACTION and not field.clears:
        groups.add("status")
    return [group for group in polled if group in groups]


def shows_written(
    field: Field, written: Value, shown: Value, seconds: float, limits: tuple[float | None, float]
) -> bool:
    """`seconds` have passed since the write, in which clocks and counters ran on."""
    if isinstance(written, datetime) and isinstance(shown, str):
        ahead = (datetime.fromisoformat(shown).replace(tzinfo=None) - written).total_seconds()
        return -1 <= ahead <= seconds + 1 if field.key == "clock" else ahead == 0
    if (
        field.form is not Form.NUMBER
        or not isinstance(written, int | float)
        or not isinstance(shown, int | float)
    ):
        return shown == written
    if field.meaning.nature in COUNTING:
        bound = bound_of(field, shown, *limits)
        return -bound.step / 2 <= shown - written <= _most_counted(field, shown, seconds, limits)
    if field.is_float:
        return math.isclose(shown, written, rel_tol=2e-7, abs_tol=1e-30)
    return abs(shown - written) <= field.scale / 2


def shows_cleared(
    field: Field, before: Value, after: Value, seconds: float, limits: tuple[float | None, float]
) -> bool | None:
    """None if it cannot tell, as when the counter was at 0 anyway."""
    if not isinstance(after, int | float) or before == after == 0:
        return None
    is_near_zero = abs(after) <= _most_counted(field, after, seconds, limits)
    if not isinstance(before, int | float) or before == 0:
        return None if is_near_zero else False
    return is_near_zero and abs(after) < abs(before)


def _most_counted(field: Field, reading: float, seconds: float, limits: tuple[float | None, float]) -> float:
    bound = bound_of(field, reading, *limits)
    # Pulses and events have only a token bound, too wide to prove anything.
    rate = bound.rate if field.unit else 10
    return rate * (seconds + min(bound.lag, 5)) + bound.step * 1.001
