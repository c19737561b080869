"""Stays connected to the broker, with a fresh session after each loss."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from bridge.mqtt.outbox import Outbox
from bridge.mqtt.session import BrokerError, Receiver, Session
from bridge.retrying import keep_trying
from bridge.settings import MqttSettings
from bridge.settings.schema import SupervisedMqttSettings
from discovery.topics import Topics

log = logging.getLogger(__name__)

_PAUSE_AFTER_LOSS = 0.5
# A broker drops a client when another takes its id. Two bridges then push each other off, over and over.
_SHORT_SESSION = 15
_SHORT_SESSIONS_OF_A_RIVAL = 3


class Connection:
    def __init__(
        self,
        settings: MqttSettings,
        topics: Topics,
        outbox: Outbox,
        receive: Receiver,
        prepare: Callable[[Session], Awaitable[None]],
    ) -> None:
        """`prepare` runs on each new session, before anything is published."""
        self._settings, self._topics, self._outbox = settings, topics, outbox
        self._receive, self._prepare = receive, prepare
        self._client_id = settings.client_id or f"meter2mqtt-{topics.installation}"
        self._session: Session | None = None
        self._problem = "It has not connected yet."
        self._said: set[str] = set()
        self._short_sessions = 0
        self._has_left = False
        self._supervisor = None
        if isinstance(settings, SupervisedMqttSettings):
            from bridge.mqtt.supervisor import Supervisor  # only the add-on needs an HTTP client

            self._supervisor = Supervisor(settings)

    async def run(self) -> None:
        """Until `say_goodbye`."""
        while True:
            session = self._session = await keep_trying(self._connect, BrokerError, self._report)
            began = time.monotonic()
            self._said.clear()
            if self._short_sessions < _SHORT_SESSIONS_OF_A_RIVAL:
                log.info("Connected to the broker at %s:%d.", self._settings.host, self._settings.port)
            session.publish_from(self._outbox)
            try:
                await asyncio.shield(session.ended)
            finally:
                self._session = None
                session.close()
            if self._has_left:
                return
            self._on_loss(time.monotonic() - began)
            await asyncio.sleep(_PAUSE_AFTER_LOSS)

    def problem(self) -> str | None:
        """Why the broker is not connected, or None if it is."""
        return None if self._session else self._problem

    async def say_goodbye(self) -> None:
        """Deliver what waits, and disconnect. If this is cut short, the will says `offline` instead."""
        if session := self._session:
            await self._outbox.drained()
            self._has_left = True
            session.close(politely=True)

    async def _connect(self) -> Session:
        if self._supervisor:
            self._settings = await self._supervisor.broker()
        will = self._topics.bridge_status, "offline"
        session = Session(self._settings, self._client_id, will, self._receive)
        try:
            await session.connect()
            await self._prepare(session)
        except BaseException:
            session.close()
            raise
        return session

    def _report(self, problem: str) -> None:
        self._problem = problem
        if problem.startswith("Cannot connect"):
            self._short_sessions = 0
        if problem not in self._said:
            self._said.add(problem)
            log.error("%s Trying again until it works.", problem)

    def _on_loss(self, lasted: float) -> None:
        self._problem = "The connection was lost."
        self._short_sessions = self._short_sessions + 1 if lasted < _SHORT_SESSION else 0
        if self._short_sessions < _SHORT_SESSIONS_OF_A_RIVAL:
            log.warning("Lost the connection to the broker.")
        elif self._short_sessions == _SHORT_SESSIONS_OF_A_RIVAL:
            log.error(
                "The broker keeps dropping this bridge. Most likely a second one has the same base_topic "
                "(%s), and so the same client id. Give each its own mqtt.base_topic.",
                self._topics.base,
            )
