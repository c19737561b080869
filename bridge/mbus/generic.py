"""An M-Bus meter with no profile of its own: one is made from the records that it sends."""

from collections.abc import AsyncGenerator, Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, time
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from bridge.mbus.codec import Cause, DataType, Function, Record, Reply
from bridge.mbus.codec.data import Layout
from bridge.mbus.driver import MBusDriver
from bridge.mbus.master import BadReply, MBusMaster
from bridge.mbus.naming import Named, name_record
from bridge.mbus.units import is_reading, scaled, width
from bridge.polling.driver import Batch, CannotWrite, PreparedWrite
from bridge.settings import MeterSettings
from devices.profile import Field, Profile, Value
from devices.vocabulary import Nature
from devices.wire_types import Form

# To spare a battery, meters work out their counts seldom, and hand them to their M-Bus module more seldom.
_LAG = 900
_LONGEST_TEXT = 255  # Home Assistant's
_UNUSABLE, _UNKNOWN = "The meter's reply is not used", "Some records are not published"

Records = dict[str, list[tuple[Named, Record]]]  # those that the rule gives one key, in the order sent


class _Shape(NamedTuple):
    """All that a record's field depends on."""

    key: str
    named: Named
    step: Fraction
    bcd_digits: int
    floating: bool


class GenericDriver(MBusDriver):
    def __init__(self, settings: MeterSettings, master: MBusMaster) -> None:
        super().__init__(settings, master)
        self._open_ended = settings.profile
        self._counts: dict[str, int] = {}

    async def probe(self) -> None:
        replies = await self._master.follow(self._station, await self._greet())
        header, records = replies[0].header, _by_key(replies)
        self._counts = {key: len(alike) for key, alike in records.items()}
        shapes = tuple(
            _Shape(
                key,
                named,
                it.scale * named.factor,
                2 * width(it, Layout.BCD),
                it.data_type is DataType.REAL32,
            )
            for key, named, it in _numbered(records)
        )
        self.profile = _profile(self._open_ended, header.manufacturer, header.medium_name, shapes)

    async def read(self, keys: tuple[str, ...]) -> AsyncGenerator[Batch, None]:
        master, station = self._master, self._station
        try:
            await master.reset(station)
            replies = await master.follow(station, await master.request(station))
        except BadReply as error:
            self._troubles[_UNUSABLE] = str(error)
            raise
        self._troubles.clear()
        records = _by_key(replies)
        # Records that share a key are told apart only by their order, so all of them must be there.
        known = {key: alike for key, alike in records.items() if len(alike) == self._counts.get(key)}
        if unknown := sorted(records.keys() - known.keys()):
            self._troubles[_UNKNOWN] = (
                f"{Cause.NEW_RECORDS}: the meter did not send {unknown[0]} like this at first. "
                "Restart the bridge to take them in"
            )
        values = self._of_any_reply(replies[0]) | {
            key: _value(self.profile.fields[key], named, record) for key, named, record in _numbered(known)
        }
        yield Batch(master.sampled_at, {key: values.get(key) for key in keys})

    async def prepare_write(self, field: Field) -> PreparedWrite:
        raise CannotWrite("a meter with no profile is only read")


def _by_key(replies: Sequence[Reply]) -> Records:
    found: Records = {}
    for record in (record for reply in replies for record in reply.records):
        if named := name_record(record, replies[0].header.medium):
            found.setdefault(named.key, []).append((named, record))
    return found


def _numbered(records: Records) -> Iterator[tuple[str, Named, Record]]:
    for key, alike in records.items():
        # A value "during error" holds the place of the reading, unless the meter sends that as well.
        ordered = sorted(alike, key=lambda pair: pair[1].function is Function.DURING_ERROR)
        sound = [pair for pair in alike if pair[1].function is not Function.DURING_ERROR]
        for number, (named, record) in enumerate(ordered if len(sound) == 1 == len(alike) - 1 else alike, 1):
            yield key if number == 1 else f"{key}_no{number}", named, record


@lru_cache(maxsize=256)
def _profile(base: Profile, maker: str | None, medium: str | None, shapes: tuple[_Shape, ...]) -> Profile:
    """Meters that are alike share one."""
    return replace(
        base,
        manufacturer=maker or base.manufacturer,
        model=f"{base.model} ({medium})" if medium else base.model,
        fields={**base.fields, **{shape.key: _field(shape) for shape in shapes}},
        open_ended=False,
    )


def _field(shape: _Shape) -> Field:
    meaning = shape.named.meaning
    if repeat := shape.key.removeprefix(shape.named.key).removeprefix("_no"):
        meaning = replace(meaning, name=f"{meaning.name} ({repeat})")
    wraps = meaning.nature is Nature.COUNTER and shape.bcd_digits
    return Field(
        key=shape.key,
        group=meaning.group or "status",
        meaning=meaning,
        form=shape.named.form,
        scale=shape.step,
        wrap=10**shape.bcd_digits * shape.step if wraps else None,
        floating=shape.floating,
        lag=_LAG,
    )


def _value(field: Field, named: Named, record: Record) -> Value:
    if not is_reading(record) or named.meaning.unit != field.unit:
        return None
    if field.form is Form.TIME:
        return record.value if isinstance(record.value, datetime) else None
    if field.form is Form.TEXT:
        return "".join(filter(str.isprintable, _text(record))).strip()[:_LONGEST_TEXT] or None
    if record.unscaled is None:
        return None
    if named.factor == 1 and isinstance(record.value, int | float):
        number = record.value
    else:
        number = scaled(record, record.unscaled, record.scale * named.factor, record.offset * named.factor)
    return None if number < 0 and field.meaning.nature is Nature.COUNTER else number


def _text(record: Record) -> str:
    match record.value:
        case date() | time() as moment:
            return moment.isoformat()
        case bytes(data):
            return data.hex().upper()
        case value:
            return str(value).zfill(2 * width(record, Layout.BCD))
