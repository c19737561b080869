"""A meter, as much of it as Home Assistant is told."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from devices.profile import Field, Value
from devices.vocabulary import Access

Config = dict[str, Any]


@dataclass(frozen=True)
class Device:
    id: str
    name: str
    manufacturer: str
    model: str
    fields: Sequence[Field]  # the published keys to announce, and every action whatever its level
    access: Access
    facts: Mapping[str, Value]  # the last known info keys, and `currency`
    event_types: Sequence[str] = ()  # the model's own, beside those of every meter

    def fact(self, key: str) -> str | None:
        value = self.facts.get(key)
        return None if value is None else str(value).strip() or None

    def may_write(self, field: Field) -> bool:
        return field.access is not None and field.access <= self.access
