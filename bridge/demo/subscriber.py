"""The demo's own MQTT client. It knows only what the broker tells it."""

import asyncio
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from bridge.errors import UserError
from bridge.mqtt.credentials import set_credentials
from bridge.settings import MqttSettings

_PATIENCE = 5  # seconds


class Subscriber:
    """Hears all that is under the base topic. `on_message` runs in the event loop."""

    def __init__(self, mqtt: MqttSettings, on_message: Callable[[str, bytes], None]) -> None:
        self.topics: set[str] = set()
        self._mqtt = mqtt
        self._on_message = on_message
        self._loop = asyncio.get_running_loop()
        self._answers: asyncio.Queue[str | None] = asyncio.Queue()  # a refusal, or None once subscribed
        self._echoed = asyncio.Event()
        self._echo_topic = f"{mqtt.base_topic}/bridge/demo_ended"
        client = self._client = Client(CallbackAPIVersion.VERSION2, f"demo_{uuid.uuid4().hex[:12]}")
        client.on_connect = self._connected
        client.on_subscribe = self._subscribed
        client.on_message = self._received
        client.reconnect_delay_set(1, 5)

    async def connect(self) -> None:
        mqtt = self._mqtt
        try:
            await asyncio.to_thread(self._open)
            problem = await asyncio.wait_for(self._answers.get(), _PATIENCE)
        except TimeoutError:
            problem = "it does not answer as an MQTT broker"
        except OSError as error:
            problem = str(error.strerror or error)
        if problem:
            raise UserError(
                f"no value can arrive through the broker at {mqtt.host}:{mqtt.port}: {problem}. "
                "Check --mqtt, and METER2MQTT_MQTT__USERNAME, __PASSWORD and __TLS. "
                "Without --mqtt the demo needs no broker."
            )

    async def remove_retained(self, others: list[str]) -> bool:
        """Clear `others` and all that was heard. False if the broker did not confirm it."""
        if not await self._caught_up():
            return False
        for topic in (*others, *sorted(self.topics)):
            self._client.publish(topic, b"", qos=1, retain=True)
        return await self._caught_up()

    async def close(self) -> None:
        self._client.disconnect()
        await asyncio.to_thread(self._client.loop_stop)

    def _open(self) -> None:
        mqtt, client = self._mqtt, self._client
        set_credentials(client, mqtt)
        client.connect(mqtt.host, mqtt.port)
        client.loop_start()

    async def _caught_up(self) -> bool:
        self._echoed.clear()
        if self._client.is_connected():
            self._client.publish(self._echo_topic, b"", qos=1)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._echoed.wait(), _PATIENCE / 2)
        return self._echoed.is_set()

    def _connected(self, client: Client, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._answer(f"it refuses us ({reason})")
        else:
            client.subscribe(f"{self._mqtt.base_topic}/#")

    def _subscribed(self, _client: Client, _data: Any, _id: int, reasons: Any, _properties: Any) -> None:
        self._answer(
            f"it refuses a subscription to {self._mqtt.base_topic}/#" if reasons[0].is_failure else None
        )

    def _answer(self, refusal: str | None) -> None:
        self._loop.call_soon_threadsafe(self._answers.put_nowait, refusal)

    def _received(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        self._loop.call_soon_threadsafe(self._take, message.topic, bytes(message.payload), message.retain)

    def _take(self, topic: str, payload: bytes, is_replay: bool) -> None:
        if topic == self._echo_topic:
            self._echoed.set()
            return
        self.topics.add(topic)
        # What an earlier demo left behind is not a value of this one.
        if payload and not is_replay:
            self._on_message(topic, payload)
