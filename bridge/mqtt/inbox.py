"""What the bridge listens to, and where each message goes."""

import logging
from collections.abc import Callable, Mapping, Sequence

from bridge.commands.desk import Desk
from bridge.mqtt.outbox import Outbox
from bridge.mqtt.publisher import to_json
from bridge.mqtt.recovery import Recovered, Recovery
from bridge.mqtt.session import Session
from discovery.topics import Topics

log = logging.getLogger(__name__)


class Inbox:
    def __init__(
        self,
        topics: Topics,
        meter_ids: Sequence[str],
        outbox: Outbox,
        desk: Desk,
        on_recovered: Callable[[Mapping[str, Recovered]], None],
        births: Mapping[str, Callable[[], None]],
    ) -> None:
        """`births` has the topics on which Home Assistant says that it has started, and whom to tell."""
        self._topics, self._outbox, self._desk = topics, outbox, desk
        self._on_recovered, self._births = on_recovered, births
        self._recovery: Recovery | None = Recovery(topics, meter_ids)

    async def prepare(self, session: Session) -> None:
        if self._recovery:
            await self._recovery.collect(session)
            self._on_recovered(self._recovery.found)
            self._recovery = None
        patterns = [self._topics.of("+", verb, "#") for verb in ("set", "get")]
        if denied := await session.subscribe([*patterns, *self._births], qos=1):
            log.warning("The broker denies the subscription to %s. Check its ACL.", " and ".join(denied))

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if not payload:
            return  # someone is clearing a retained message
        if topic in self._births:
            if payload == b"online" and not retained:
                self._births[topic]()
            return
        if not topic.startswith(f"{self._topics.base}/"):
            return
        meter_id, _, rest = topic.removeprefix(f"{self._topics.base}/").partition("/")
        kind, _, key = rest.partition("/")
        if kind in ("set", "get"):
            result = self._topics.of(meter_id[:200], "result")
            send = self._outbox.sender(self._topics.of(meter_id, "log", key))
            self._desk.submit(
                meter_id,
                "set" if kind == "set" else "get",
                key,
                payload,
                "MQTT",
                lambda document: self._outbox.send(result, to_json(document), resend=False),
                retained,
                lambda record: send(to_json(record)),
            )
        elif self._recovery and retained:
            self._recovery.receive(meter_id, kind, payload)
