"""An embedded MQTT broker on loopback. Importing this needs the [demo] extra."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from amqtt.broker import Broker
from amqtt.errors import BrokerError

from bridge.demo.ports import free_port
from bridge.errors import UserError
from bridge.simulator.server import LOOPBACK

_USUAL_PORT = 18830


class _Broker(Broker):  # type: ignore[misc]
    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Any
    ) -> None:
        # amqtt replays to each new client what any other client has subscribed to.
        if any(subscriber is session for subscriber, _ in self._subscriptions.get(subscription[0], ())):
            await super()._publish_retained_messages_for_subscription(subscription, session)


@asynccontextmanager
async def embedded_broker() -> AsyncIterator[int]:
    """Yields its port."""
    # It logs every client that leaves without a goodbye as an error.
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    broker, port = await _start(_USUAL_PORT) or await _start(free_port()) or (None, 0)
    if broker is None:
        raise UserError(f"the demo's broker cannot listen on {LOOPBACK}. Use your own with --mqtt HOST.")
    try:
        yield port
    finally:
        await broker.shutdown()


async def _start(port: int) -> tuple[Broker, int] | None:
    broker = _Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
    )
    try:
        await broker.start()
    except BrokerError:
        return None
    return broker, port
