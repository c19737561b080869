"""What this bridge has put on the broker and into Home Assistant, kept so that it can be taken away."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from bridge.mqtt.publisher import Publisher
from bridge.store import Announced

_NOTHING: Announced = {"prefix": None, "entities": {}, "withdrawn": {}, "topics": []}


class Ledger:
    """By device: a meter's id, or `bridge`. A record is never changed, as the store's thread may have it."""

    def __init__(
        self, stored: Mapping[str, Announced], publishers: Iterable[Publisher], save_soon: Callable[[], None]
    ) -> None:
        self._records, self._save_soon = dict(stored), save_soon
        self._kept = {publisher.meter.id: publisher.kept for publisher in publishers}

    def __getitem__(self, device: str) -> Announced:
        return self._records.get(device, _NOTHING)

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._records))

    def set_entities(self, device: str, prefix: str, entities: dict[str, str]) -> None:
        """Those that it had under this prefix, and has no more, become `withdrawn`."""
        record = self[device]
        earlier = (
            [*record["withdrawn"].items(), *record["entities"].items()] if record["prefix"] == prefix else []
        )
        withdrawn = {key: platform for key, platform in earlier if entities.get(key) != platform}
        self._put(device, {**record, "prefix": prefix, "entities": entities, "withdrawn": withdrawn})

    def forget_withdrawn(self, device: str) -> None:
        self._put(device, {**self[device], "withdrawn": {}})

    def forget_topics(self, device: str, topics: set[str]) -> None:
        self._put(device, {**self[device], "topics": sorted(set(self[device]["topics"]) - topics)})

    def snapshot(self) -> dict[str, Announced]:
        records: dict[str, Announced] = {}
        for device in {**self._records, **self._kept}:
            record = self[device]
            topics = sorted({*record["topics"], *self._kept.get(device, ())})
            if record["entities"] or record["withdrawn"] or topics:
                records[device] = {**record, "topics": topics}
        return records

    def _put(self, device: str, record: Announced) -> None:
        if record != self[device]:
            self._records[device] = record
            self._save_soon()
