import pytest

from tests.addon.conftest import supervisor  # noqa: F401
from tests.support.obedient import ObedientMeter
from tests.web.client import Client, login


@pytest.fixture
def meter():
    meter = ObedientMeter("circutor_line_cvm_d32")
    meter.set_raw("tariff", 1)
    return meter


@pytest.fixture
def line(make_line, meter):
    return make_line(meter)


@pytest.fixture
def serve(bridge, line, reserve_port):
    """Starts a bridge with its page on and its broker down. Gives a Client, with the process as `.bridge`."""

    def start(main=None, password=None, env=None, **more):
        client = Client(reserve_port(), password and login(password))
        settings = {
            "mqtt": {"host": "127.0.0.1", "port": reserve_port()},
            "web": {"port": client.port, "password": password},
            "meters": {
                "main": line.settings(access="operate", groups="live:0.3,energy:0.3,status:1") | (main or {})
            },
        }
        client.bridge = bridge(settings | more, env)
        client.bridge.wait_log("Serving the web page")
        return client

    return start
