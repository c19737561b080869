"""A real mosquitto on loopback, and a client that records what it hears."""

import getpass
import json
import signal
import subprocess
import sys
import threading
import uuid
from typing import NamedTuple

import paho.mqtt.client as mqtt

from tests.support.ports import HOST, reserved_socket
from tests.support.requirements import require
from tests.support.wait import TIMEOUT, wait_for

_SYNC = "test-sync"


class Message(NamedTuple):
    topic: str
    payload: str
    qos: int
    retain: bool  # as it was published, whether it came live or as a replay

    @property
    def json(self):
        return json.loads(self.payload)


class Broker:
    """`users` maps names to passwords. With `tls` there is `ca_file`; with `client_certificates` also
    `cert_file` and `key_file`, which a client must then show. `config` is more lines for mosquitto.conf."""

    def __init__(self, folder, *, users=None, tls=False, client_certificates=False, config=""):
        self._program = require("mosquitto")
        self._folder, self._process, self._subscribers = folder, None, []
        self.host, self.users = HOST, users or {}
        self.ca_file = self.cert_file = self.key_file = None
        self._reservation = reserved_socket()
        self.port = self._reservation.getsockname()[1]
        if sys.platform != "linux":
            self._reservation.close()
        lines = [f"listener {self.port} {HOST}", f"user {getpass.getuser()}", "max_queued_messages 0"]
        lines += ["set_tcp_nodelay true", *self._login_lines()]
        if tls or client_certificates:
            lines += self._tls_lines(client_certificates)
        (folder / "mosquitto.conf").write_text("\n".join([*lines, config, ""]))

    @property
    def settings(self):
        """The bridge's `mqtt` settings that reach this broker, without a login or TLS."""
        return {"host": self.host, "port": self.port}

    @property
    def log(self):
        return (self._folder / "mosquitto.log").read_text(errors="replace")

    def start(self):
        with (self._folder / "mosquitto.log").open("w") as log:
            command = [self._program, "-c", self._folder / "mosquitto.conf"]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_for(lambda: " running" in self.log or self._process.poll() is not None, what="mosquitto")
        assert self._process.poll() is None, self.log
        return self

    def stop(self):
        """As in a crash: no will is sent, and the retained messages are lost."""
        if self._process:
            self._process.kill()
            self._process.wait()
        for subscriber in self._subscribers:
            subscriber.ready.clear()

    def restart(self):
        self.stop()
        self.start()

    def pause(self):
        """Connections stay open, and nothing moves."""
        self._process.send_signal(signal.SIGSTOP)

    def resume(self):
        self._process.send_signal(signal.SIGCONT)

    def subscribe(self, pattern="#"):
        self._subscribers.append(Subscriber(self, pattern))
        return self._subscribers[-1]

    def retained(self, pattern="#"):
        """{topic: payload} of what a new client is given."""
        subscriber = Subscriber(self, pattern, as_published=False)
        try:
            subscriber.sync()
        finally:
            subscriber.close()
        return {message.topic: message.payload for message in subscriber.messages if message.retain}

    def close(self):
        for subscriber in self._subscribers:
            subscriber.close()
        self.stop()
        self._reservation.close()

    def _login_lines(self):
        if not self.users:
            return ["allow_anonymous true"]
        file = self._folder / "passwords"
        file.touch(0o600)
        for name, password in self.users.items():
            subprocess.run([require("mosquitto_passwd"), "-b", file, name, password], check=True)
        return ["allow_anonymous false", f"password_file {file}"]

    def _tls_lines(self, client_certificates):
        self.ca_file, ca_key = make_certificate(self._folder, "authority")
        cert, key = make_certificate(self._folder, "broker", (self.ca_file, ca_key))
        lines = [f"cafile {self.ca_file}", f"certfile {cert}", f"keyfile {key}"]
        if client_certificates:
            self.cert_file, self.key_file = make_certificate(self._folder, "client", (self.ca_file, ca_key))
            lines.append("require_certificate true")
        return lines


class Subscriber:
    """Records every message, and comes back by itself after the broker restarts.

    `since` is a `mark()`: only what arrived after it counts. Topics may hold wildcards.
    """

    def __init__(self, broker, pattern, as_published=True):
        self.messages, self.ready = [], threading.Event()
        self._broker, self._echoes = broker, set()
        self._sync_topic = f"{_SYNC}/{uuid.uuid4().hex}"
        options = mqtt.SubscribeOptions(qos=1, retainAsPublished=as_published)
        client = self._client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
        client.on_connect = lambda *_: client.subscribe([(pattern, options), (self._sync_topic, options)])
        client.on_subscribe = lambda *_: self.ready.set()
        client.on_message = self._record
        client.reconnect_delay_set(0.05, 0.2)
        if broker.users:
            client.username_pw_set(*next(iter(broker.users.items())))
        if broker.ca_file:
            client.tls_set(broker.ca_file, broker.cert_file, broker.key_file)
        client.connect(broker.host, broker.port)
        client.loop_start()
        wait_for(self.ready.is_set, what="the subscription")

    def mark(self):
        return len(self.messages)

    def on(self, topic, since=0):
        """The messages so far on a topic."""
        return [message for message in self.messages[since:] if mqtt.topic_matches_sub(topic, message.topic)]

    def wait(self, topic, payload=None, *, since=0, timeout=TIMEOUT):
        """The first message on a topic, or the first with this payload."""
        __tracebackhide__ = True
        return self._first(topic, lambda message: payload in (None, message.payload), since, timeout)

    def wait_json(self, topic, where=lambda _: True, *, since=0, timeout=TIMEOUT):
        """The first JSON document on a topic for which `where` is true."""
        __tracebackhide__ = True
        return self._first(topic, lambda it: it.payload and where(it.json), since, timeout).json

    def publish(self, topic, payload, *, retain=False, qos=1):
        """Returns once the broker has it. What is not text or bytes goes as JSON."""
        wait_for(self.ready.is_set, what="the broker")
        payload = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        self._client.publish(topic, payload, qos, retain).wait_for_publish(TIMEOUT)

    def sync(self):
        """Returns once all that the broker had for us has arrived."""
        token = uuid.uuid4().hex
        self.publish(self._sync_topic, token)
        wait_for(lambda: token in self._echoes, what="the broker's echo")

    def retained(self, pattern="#"):
        return self._broker.retained(pattern)

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    def _record(self, _client, _data, message):
        payload = message.payload.decode(errors="backslashreplace")
        if message.topic.startswith(_SYNC):
            self._echoes.add(payload)
        else:
            self.messages.append(Message(message.topic, payload, message.qos, bool(message.retain)))

    def _first(self, topic, accept, since, timeout):
        __tracebackhide__ = True

        def what():
            seen = [message.payload[:500] for message in self.on(topic, since)]
            topics = sorted({message.topic for message in self.messages[since:]})
            return f"{topic}; " + (f"its last were {seen[-3:]}" if seen else f"there were only {topics[:40]}")

        return wait_for(lambda: next(filter(accept, self.on(topic, since)), None), timeout, what)


def make_certificate(folder, name, authority=None):
    """(certificate, key) for 127.0.0.1, signed by the pair `authority`. Without one, a new authority."""
    cert, key = folder / f"{name}.crt", folder / f"{name}.key"
    command = [require("openssl"), "req", "-x509", "-nodes", "-days", "2", "-subj", f"/CN={name}"]
    command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", key, "-out", cert]
    if authority:
        command += ["-CA", authority[0], "-CAkey", authority[1], "-addext", f"subjectAltName=IP:{HOST}"]
        command += ["-addext", "basicConstraints=CA:FALSE"]
    else:
        command += ["-addext", "keyUsage=critical,keyCertSign"]
    subprocess.run(command, check=True, capture_output=True)
    return str(cert), str(key)
