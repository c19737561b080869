"""Gives a paho client the login and TLS of the settings."""

import ssl

from paho.mqtt.client import Client

from bridge.settings import MqttSettings


def set_credentials(client: Client, settings: MqttSettings) -> None:
    """Blocks while it reads the TLS files, and raises OSError if it cannot use them."""
    if settings.username:
        password = settings.password.get_secret_value() if settings.password else None
        client.username_pw_set(settings.username, password)
    if settings.tls:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")  # never a prompt
        client.tls_set_context(context)
