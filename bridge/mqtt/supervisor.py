"""In the add-on: asks Home Assistant's Supervisor for the broker and its login.

Nothing that it answers is quoted in a message, since that may hold the password.
"""

import asyncio
import contextlib
import http.client
import json
from urllib.parse import urlsplit

from bridge.mqtt.session import BrokerError
from bridge.settings.schema import MqttSettings, SupervisedMqttSettings
from bridge.threads import in_thread

# With the longest pause between attempts, this keeps the questions under 10 s apart.
_ANSWER_SECONDS = 4
_MOST_BYTES = 100_000
_NO_BROKER = (
    'Home Assistant has no MQTT broker yet. Install and start the add-on "Mosquitto broker", '
    "or give another broker as mqtt.host."
)


class _Unavailable(Exception):
    """The Supervisor did not say whether there is a broker."""


class Supervisor:
    def __init__(self, settings: SupervisedMqttSettings) -> None:
        self._settings = settings
        self._last: MqttSettings | None = None

    async def broker(self) -> MqttSettings:
        """Asks anew each time: a broker that was installed again has a new password."""
        try:
            self._last = self._understand(*await self._ask())
        except _Unavailable as cause:
            # The Supervisor restarts for its own updates, while the broker runs on.
            if not self._last:
                raise BrokerError(
                    f"Cannot ask the Supervisor at {self._settings.supervisor_url} for the broker: {cause}. "
                    'Check that it and the add-on "Mosquitto broker" run, or give a broker as mqtt.host.'
                ) from None
        return self._last

    async def _ask(self) -> tuple[int, bytes]:
        try:
            return await asyncio.wait_for(in_thread(self._get), _ANSWER_SECONDS)
        except (OSError, http.client.HTTPException) as error:
            raise _Unavailable(getattr(error, "strerror", None) or "it gives no proper answer") from None
        except ValueError:
            raise _Unavailable("SUPERVISOR_TOKEN holds characters that no token has") from None

    def _get(self) -> tuple[int, bytes]:
        # Unlike urllib, this knows no proxy variables and no redirects, which would take the token elsewhere.
        url = urlsplit(self._settings.supervisor_url)
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        with contextlib.closing(kind(url.netloc, timeout=_ANSWER_SECONDS)) as connection:
            headers = {"Authorization": f"Bearer {self._settings.token.get_secret_value()}"}
            connection.request("GET", f"{url.path}/services/mqtt", headers=headers)
            with connection.getresponse() as response:
                return response.status, response.read(_MOST_BYTES)

    def _understand(self, status: int, body: bytes) -> MqttSettings:
        if status in (400, 404):
            raise BrokerError(_NO_BROKER)
        if status in (401, 403):
            raise _Unavailable(f"it refuses this add-on's token (HTTP {status})")
        if status != 200:
            raise _Unavailable(f"it answers HTTP {status}")
        try:
            answer = json.loads(body)
            if answer["result"] != "ok" or not (data := answer["data"]):
                raise BrokerError(_NO_BROKER)
            told = {"host": data["host"], "port": str(data["port"]), "tls": str(data.get("ssl") or False)}
            told |= {name: data.get(name) or None for name in ("username", "password")}
            checked = MqttSettings.model_validate(told)
        except (ValueError, KeyError, TypeError, RecursionError):
            raise _Unavailable("its answer names no usable broker") from None
        return self._settings.model_copy(update={name: getattr(checked, name) for name in told})
