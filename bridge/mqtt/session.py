"""One connection to the broker: a paho client driven by the event loop, with no thread of its own.

paho queues without limit, so it is handed a message only when the socket has taken the last.
"""

import asyncio
import socket
import ssl
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from bridge.mqtt.credentials import set_credentials
from bridge.mqtt.outbox import Message, Outbox
from bridge.settings import MqttSettings
from bridge.threads import in_thread

_KEEPALIVE = 30
_ANSWER_SECONDS = 10
_MOST_UNCONFIRMED = 20
_SECONDS_A_TURN = 0.005  # then the buses get the loop back
_LOGIN_REFUSALS = ("Bad user name or password", "Not authorized")

Receiver = Callable[[str, bytes, bool], None]  # topic, payload, and whether it is a retained replay


class BrokerError(Exception):
    """The message is for the user."""


class Session:
    def __init__(
        self, settings: MqttSettings, client_id: str, will: tuple[str, str], receive: Receiver
    ) -> None:
        self._settings, self._receive = settings, receive
        self._loop = asyncio.get_running_loop()
        self.ended: asyncio.Future[None] = self._loop.create_future()  # raises only for a bug
        self._outbox: Outbox | None = None
        self._unconfirmed: deque[tuple[MQTTMessageInfo, Message]] = deque()
        self._current: tuple[Message, Iterator[str]] | None = None
        self._answers: dict[int | None, asyncio.Future[list[ReasonCode]]] = {}
        self._descriptor: int | None = None
        self._is_writing = self._is_scheduled = False
        # A clean session: a persistent one would deliver old commands as if they were new.
        client = self._client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        client.will_set(*will, qos=1, retain=True)
        client.max_inflight_messages_set(0)

    async def connect(self) -> None:
        where = f"the broker at {self._settings.host}:{self._settings.port}"
        await in_thread(lambda: self._open_socket(where))
        client = self._client
        client.on_connect = lambda _client, _data, _flags, reason, _more: self._answered(None, [reason])
        client.on_subscribe = lambda _client, _data, mid, reasons, _more: self._answered(mid, reasons)
        client.on_unsubscribe = lambda _client, _data, mid, reasons, _more: self._answered(mid, reasons)
        client.on_message = self._on_message
        client.on_socket_close = lambda *_: self._end()
        connection: Any = client.socket()
        if connection is None:
            raise BrokerError(f"Cannot connect to {where}: it closed the connection.")
        self._descriptor = connection.fileno()
        self._loop.add_reader(connection.fileno(), self._guarded, self._read)
        self._guarded(self._tick)
        try:
            (reason,) = await self._answer_to(None)
        except BrokerError:
            wants = "a client certificate (mqtt.cert_file)" if self._settings.tls else "TLS (mqtt.tls)"
            raise BrokerError(
                f"Cannot connect to {where}: it does not answer. Check if it needs {wants}."
            ) from None
        if reason.is_failure:
            fix = "mqtt.username and mqtt.password" if str(reason) in _LOGIN_REFUSALS else "its log"
            raise BrokerError(f"Cannot log in to {where}: {str(reason).lower()}. Check {fix}.")

    async def subscribe(self, patterns: Sequence[str], qos: int) -> list[str]:
        """Returns the patterns that the broker denied."""
        reasons = await self._answer_to(self._client.subscribe([(pattern, qos) for pattern in patterns])[1])
        return [pattern for pattern, reason in zip(patterns, reasons, strict=False) if reason.is_failure]

    async def unsubscribe(self, patterns: Sequence[str]) -> None:
        await self._answer_to(self._client.unsubscribe(list(patterns))[1])

    def publish_from(self, outbox: Outbox) -> None:
        self._outbox, outbox.on_ready = outbox, self._schedule
        outbox.replay()

    def close(self, politely: bool = False) -> None:
        """Unless `politely`, the broker publishes the will."""
        if politely and not self.ended.done():
            self._client.disconnect()
        is_connected = self._descriptor is not None
        self._end()
        if is_connected and (connection := self._client.socket()):
            connection.close()
        # These make a cycle, which would keep each dead session's buffers until a rare full collection.
        client = self._client
        client.on_connect = client.on_subscribe = client.on_unsubscribe = None
        client.on_message = client.on_socket_close = None

    def _open_socket(self, where: str) -> None:
        settings, client = self._settings, self._client
        try:
            set_credentials(client, settings)
        except OSError as error:
            raise BrokerError(
                f"Cannot use the TLS files ({error.strerror}). Check that mqtt.ca_file, cert_file and "
                "key_file are PEM, and that the key has no passphrase."
            ) from None
        try:
            client.connect(settings.host, settings.port, _KEEPALIVE)
            if connection := client.socket():
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # type: ignore[attr-defined]
        except ssl.SSLCertVerificationError as error:
            raise BrokerError(
                f"The certificate of {where} is not trusted: {error.verify_message}. Check mqtt.ca_file, and "
                "that mqtt.host is the name in the certificate."
            ) from None
        except (OSError, ValueError) as error:
            cause = getattr(error, "reason", None) or getattr(error, "strerror", None) or error
            speaks = " and speaks TLS there" if settings.tls else ""
            raise BrokerError(
                f"Cannot connect to {where}: {cause}. Check its host and port, and that it runs{speaks}."
            ) from None

    async def _answer_to(self, mid: int | None) -> list[ReasonCode]:
        answer: asyncio.Future[list[ReasonCode]] = self._loop.create_future()
        self._answers[mid] = answer
        self._schedule()
        either: list[asyncio.Future[Any]] = [answer, self.ended]
        await asyncio.wait(either, timeout=_ANSWER_SECONDS, return_when=asyncio.FIRST_COMPLETED)
        del self._answers[mid]
        if answer.done():
            return answer.result()
        if self.ended.done():
            self.ended.result()
        raise BrokerError("The broker stopped answering.")

    def _answered(self, mid: int | None, reasons: list[ReasonCode]) -> None:
        if mid in self._answers and not self._answers[mid].done():
            self._answers[mid].set_result(reasons)

    def _on_message(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            return
        self._receive(topic, bytes(message.payload), bool(message.retain))

    def _guarded(self, action: Callable[[], None]) -> None:
        """A bug in a callback must end the session loudly, not leave it connected and deaf."""
        if not self.ended.done():
            try:
                action()
            except Exception as bug:
                self._end(bug)

    def _schedule(self) -> None:
        if not self._is_scheduled:
            self._is_scheduled = True
            self._loop.call_soon(self._guarded, self._flush)

    def _tick(self) -> None:
        self._check(self._client.loop_misc())
        self._schedule()
        self._loop.call_later(_KEEPALIVE / 6, self._guarded, self._tick)

    def _read(self) -> None:
        self._check(self._client.loop_read())
        # TLS may have decrypted more than was read, and the socket will not say so.
        connection = self._client.socket()
        if isinstance(connection, ssl.SSLSocket) and connection.pending():
            self._loop.call_soon(self._guarded, self._read)
        self._flush()

    def _flush(self) -> None:
        self._is_scheduled = False
        client, until = self._client, self._loop.time() + _SECONDS_A_TURN
        if client.want_write():
            self._check(client.loop_write())
        self._note_confirmations()
        while not (self.ended.done() or client.want_write()) and len(self._unconfirmed) < _MOST_UNCONFIRMED:
            if not self._publish_next():
                break
            if self._loop.time() > until:
                self._schedule()
                break
        if self._descriptor is not None and client.want_write() != self._is_writing:
            self._is_writing = client.want_write()
            if self._is_writing:
                self._loop.add_writer(self._descriptor, self._guarded, self._flush)
            else:
                self._loop.remove_writer(self._descriptor)

    def _note_confirmations(self) -> None:
        while self._unconfirmed and self._unconfirmed[0][0].is_published():
            if on_confirmed := self._unconfirmed.popleft()[1].on_confirmed:
                on_confirmed()

    def _publish_next(self) -> bool:
        if self._outbox is None:
            return False
        if self._current is None:
            if (message := self._outbox.pop()) is None:
                if not self._unconfirmed:
                    self._outbox.report_drained()
                return False
            self._current = (
                message,
                iter((message.payload,) if isinstance(message.payload, str) else message.payload()),
            )
        message, payloads = self._current
        if (payload := next(payloads, None)) is None:
            self._current = None
            return True
        info = self._client.publish(message.topic, payload, message.qos, message.retain)
        self._check(info.rc)
        if message.qos and not self.ended.done():
            self._unconfirmed.append((info, message))
        if isinstance(message.payload, str):
            self._current = None  # or the end of the session would put it back, even once confirmed
        return True

    def _check(self, code: MQTTErrorCode) -> None:
        if code != MQTTErrorCode.MQTT_ERR_SUCCESS:
            self.close()

    def _end(self, bug: Exception | None = None) -> None:
        if self._descriptor is not None:
            self._loop.remove_reader(self._descriptor)
            self._loop.remove_writer(self._descriptor)
            self._descriptor = None
        if self.ended.done():
            return
        if self._outbox:
            self._note_confirmations()
            # One that was confirmed out of turn goes again too: its sender has not been told.
            unsure = [message for _, message in self._unconfirmed]
            if self._current and not (unsure and unsure[-1] is self._current[0]):
                unsure.append(self._current[0])
            self._outbox.put_back(unsure)
        self._unconfirmed.clear()
        if bug:
            self.ended.set_exception(bug)
        else:
            self.ended.set_result(None)
