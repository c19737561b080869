"""The add-on as the Supervisor starts it: options.json, a token, and a broker that it must ask for."""

import asyncio
import json
import subprocess
import sys
from contextlib import closing

import pytest

from bridge.errors import UsageError
from bridge.mqtt.session import BrokerError
from bridge.mqtt.supervisor import _ANSWER_SECONDS, Supervisor
from bridge.retrying import keep_trying
from bridge.settings import load_settings
from bridge.settings.effective import effective_settings
from tests.addon.supervisor import NO_BROKER, TOKEN, StandInSupervisor, offer, write_options
from tests.support.line import FakeMeter
from tests.support.process import clean_environment, cli
from tests.support.requirements import ROOT
from tests.support.wait import TIMEOUT, wait_for

PASSWORD = " pa$$ 'wörd' #1"
METER = {"id": "main", "model": "saci_tcidl3", "port": "socket://127.0.0.1:1"}  # never opened
TOLD = {"host": "127.0.0.1", "port": 1884, "ssl": True, "username": "addons", "password": PASSWORD}


@pytest.fixture
def environment(supervisor, tmp_path):
    return supervisor.env | {"METER2MQTT_DATA_DIR": str(tmp_path)}


@pytest.fixture
def load(environment, tmp_path):
    def load(options=None, **variables):
        write_options(tmp_path, {"meters": [METER]} | (options or {}))
        return load_settings(environ=environment | variables)

    return load


def test_check_names_no_broker_of_its_own(environment, tmp_path):
    write_options(tmp_path, {"meters": [METER]})
    assert "Broker from the Supervisor, topics" in cli("check", env=environment).stdout


def test_it_waits_logs_in_and_follows_a_new_broker(supervisor, environment, tmp_path, make_broker, make_line):
    first, second = (make_broker(users={"addons": password}) for password in (PASSWORD, "another-secret"))
    meter = METER | {"port": make_line(FakeMeter("saci_tcidl3")).port, "name": ""}
    write_options(tmp_path, {"meters": [meter], "mqtt": {"host": "", "password": ""}, "log_level": "debug"})
    supervisor.answers = [(502, {}), NO_BROKER]
    log = tmp_path / "log"
    with closing(StandInSupervisor()) as proxy, log.open("w") as output:
        proxies = dict.fromkeys(("http_proxy", "HTTP_PROXY", "all_proxy"), proxy.url)
        process = subprocess.Popen(
            [sys.executable, ROOT / "packaging/entrypoint.py", "run"],
            env=clean_environment(environment | proxies | {"no_proxy": "", "TZ": "Asia/Kolkata"}),
            stdout=output,
            stderr=output,
        )
        try:
            wait_for(lambda: 'Install and start the add-on "Mosquitto broker"' in log.read_text())
            assert cli("health", env=environment).returncode == 0
            for broker in (first, second):
                supervisor.answers = [offer(broker)]
                assert broker.subscribe().wait_json("meter2mqtt/main/state/live")["time"].endswith("+05:30")
                broker.stop()
            process.terminate()
            assert process.wait(TIMEOUT) == 0
        finally:
            process.kill()
            print(log.read_text())
    assert proxy.asked_at == []
    for secret in (TOKEN, "pa$$", "another-secret", "Traceback"):
        assert secret not in log.read_text()


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (NO_BROKER, "Install and start"),
        ((200, {"result": "error", "message": PASSWORD}), "Install and start"),
        ((200, {"result": "ok", "data": {}}), "Install and start"),
        ((401, {}), "refuses this add-on's token"),
        ((503, TOLD), "HTTP 503"),
        (b"HTTP/1.0 302 Found\r\nLocation: /elsewhere\r\n\r\n", "HTTP 302"),
        (b"HTTP/1.0 200 OK\r\n\r\n<html>", "no usable broker"),
        ((200, [TOLD]), "no usable broker"),
        ((200, {"result": "ok", "data": [TOLD]}), "no usable broker"),
        ((200, {"result": "ok", "data": TOLD | {"port": None}}), "no usable broker"),
        ((200, {"result": "ok", "data": TOLD | {"host": PASSWORD}}), "no usable broker"),
        (PASSWORD.encode(), "no proper answer"),
        (b"", "no proper answer"),
        (None, "no proper answer"),
    ],
)
async def test_a_bad_answer_is_explained_and_not_quoted(supervisor, load, answer, said):
    supervisor.answers = [answer]
    with pytest.raises(BrokerError, match=said) as caught:
        await Supervisor(load().mqtt).broker()
    assert "pa$$" not in str(caught.value) and len(supervisor.asked_at) == 1


async def test_the_questions_stay_under_ten_seconds_apart(supervisor, load, monkeypatch):
    pauses = []

    async def skip(seconds):
        pauses.append(seconds)

    monkeypatch.setattr(asyncio, "sleep", skip)
    supervisor.answers = [*[NO_BROKER] * 30, (200, {"result": "ok", "data": TOLD})]
    await keep_trying(Supervisor(load().mqtt).broker, BrokerError, print)
    assert len(pauses) == 30 and max(pauses) + _ANSWER_SECONDS < 10


async def test_a_broken_token_is_not_quoted(load):
    with pytest.raises(BrokerError, match="SUPERVISOR_TOKEN") as caught:
        await Supervisor(load(SUPERVISOR_TOKEN="sesame\nopen").mqtt).broker()
    assert "sesame" not in str(caught.value)


async def test_the_last_broker_serves_while_the_supervisor_restarts(supervisor, load):
    supervisor.answers = [(200, {"result": "ok", "data": TOLD}), b""]
    asker = Supervisor(load({"mqtt": {"base_topic": "cellar"}}).mqtt)
    for _ in range(2):
        mqtt = await asker.broker()
        assert (mqtt.host, mqtt.port, mqtt.tls, mqtt.base_topic) == ("127.0.0.1", 1884, True, "cellar")
        assert (mqtt.username, mqtt.password.get_secret_value()) == ("addons", PASSWORD)
    assert len(supervisor.asked_at) == 2


def test_a_given_host_is_used_without_asking(supervisor, bridge, subscriber, reserve_port):
    bridge({"meters": [METER | {"port": f"socket://127.0.0.1:{reserve_port()}"}]}, env=supervisor.env)
    subscriber.wait("meter2mqtt/bridge/status", "online")
    assert supervisor.asked_at == []


def test_empty_text_is_not_given(load):
    empty = {"mqtt": {"base_topic": "", "ca_file": ""}, "timezone": "", "meters": [METER | {"groups": ""}]}
    assert effective_settings(load(empty)) == effective_settings(load())


def test_the_effective_settings_name_no_broker_and_no_token(load):
    settings = load()
    assert effective_settings(settings)["mqtt"]["host"] is None
    assert TOKEN not in json.dumps(effective_settings(settings)) + repr(settings)


def test_a_login_without_a_host_is_not_dropped_in_silence(load, caplog):
    load({"mqtt": {"username": "me", "password": PASSWORD, "tls": False}})
    assert "Ignored: mqtt.username, mqtt.password." in caplog.text


def test_no_meters_points_to_the_form(load):
    with pytest.raises(UsageError, match="Configuration tab"):
        load({"meters": []})


def test_options_count_only_in_the_add_on(load):
    with pytest.raises(UsageError, match="no meters are set"):
        load(SUPERVISOR_TOKEN="")


@pytest.mark.parametrize(
    "url", ["127.0.0.1", "ftp://127.0.0.1", "http://a:b@127.0.0.1", "http://[::1]:70000"]
)
def test_a_bad_supervisor_url_is_refused(load, url):
    with pytest.raises(UsageError, match="SUPERVISOR_URL: must be an address"):
        load(METER2MQTT_SUPERVISOR_URL=url)
