"""Fixtures for every test. The classes behind them are in tests/support."""

import gc
import signal
from contextlib import ExitStack

import pytest
from hypothesis import HealthCheck, settings

from tests.support.broker import Broker
from tests.support.home_assistant import HomeAssistant
from tests.support.line import FakeLine
from tests.support.ports import reserved_socket
from tests.support.process import Bridge
from tests.support.requirements import forbid_skip

# The same examples in every run, and no failure because the machine is slow.
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_configure():
    """A shell's background job ignores SIGINT, and so would the programs on which tests press Ctrl-C."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """A collection of all that the tests import would hold up the fake meters' threads, and their replies."""
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return forbid_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return forbid_skip((yield))


@pytest.fixture
def reserve_port():
    """reserve_port() gives a loopback port that refuses connections, and that no other test is given."""
    with ExitStack() as cleanup:
        yield lambda: cleanup.enter_context(reserved_socket()).getsockname()[1]


@pytest.fixture
def make_broker(tmp_path_factory):
    """make_broker(users=…, tls=…) gives a running Broker."""
    with ExitStack() as cleanup:

        def make(**options):
            broker = Broker(tmp_path_factory.mktemp("broker"), **options)
            cleanup.callback(broker.close)
            return broker.start()

        yield make


@pytest.fixture
def broker(make_broker):
    return make_broker()


@pytest.fixture
def subscriber(broker):
    """Hears every topic of `broker`."""
    return broker.subscribe()


@pytest.fixture
def bridge(request, make_broker, make_line, tmp_path_factory):
    """bridge(settings, env=…) gives a running Bridge. It uses `broker` unless `mqtt` names a port.

    It asks for `make_broker` and `make_line` only so that it ends before they do.
    """
    with ExitStack() as cleanup:

        def start(settings, env=None):
            mqtt = settings.get("mqtt", {})
            if "port" not in mqtt:
                mqtt = request.getfixturevalue("broker").settings | mqtt
            process = Bridge(tmp_path_factory.mktemp("bridge"), settings | {"mqtt": mqtt}, env)
            cleanup.callback(process.close)
            return process.start()

        yield start


@pytest.fixture
def make_line():
    """make_line(FakeMeter(model), …, kind=…) gives a running FakeLine."""
    with ExitStack() as cleanup:

        def make(*meters, kind="socket"):
            line = FakeLine(kind, meters)
            cleanup.callback(line.close)
            return line

        yield make


@pytest.fixture
def make_home_assistant(broker, tmp_path_factory):
    """make_home_assistant(enable_all=…, recorder=…) gives a running HomeAssistant on `broker`.

    It takes some 10 s to start, so let one test ask it many things. A warning that it logged, and that
    the test did not take with `warnings()`, fails the test.
    """
    with ExitStack() as cleanup:

        def make(**options):
            instance = HomeAssistant(tmp_path_factory.mktemp("home_assistant"), broker, **options)
            cleanup.callback(instance.stop)
            return instance.start()

        yield make


@pytest.fixture
def home_assistant(make_home_assistant):
    return make_home_assistant()
