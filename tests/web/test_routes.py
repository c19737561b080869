"""The routes, on a real bridge whose broker is down."""

import inspect
import re
import socket
import sys
import threading
from contextlib import ExitStack, closing, suppress
from http.client import HTTPConnection
from pathlib import Path
from unittest.mock import MagicMock, create_autospec

import pytest
from prometheus_client.parser import text_string_to_metric_families

from bridge.polling.observer import Observer
from bridge.web.watch import Watch
from tests.addon.supervisor import TOKEN, offer
from tests.memory.ipd import Ipd
from tests.support.wait import TIMEOUT, wait_for
from tests.web.client import Client, login
from tests.web.ingress import addon_environment

PASSWORD = "pä$s: #1 €"
IMPORT = "active_energy_import"


def samples(web):
    families = text_string_to_metric_families(web.get("/metrics").text)
    return {(it.name, it.labels.get("key")): it.value for family in families for it in family.samples}


def test_values_are_the_meters_and_none_outlasts_it(serve, meter):
    web = serve({"name": "Küche 1/OG", "timeout": 0.3})
    found = web.wait_meter(lambda it: all(it["values"][key] for key in (IMPORT, "tariff", "voltage_l1")))
    assert (found["name"], found["model"], found["status"]) == ("Küche 1/OG", meter.model, "online")
    assert found["values"].items() >= meter.group("live").items()
    assert found["health"]["requests"] > 0
    assert samples(web)["meter2mqtt_value", "voltage_l1"] == meter.expected["voltage_l1"]
    assert samples(web)["meter2mqtt_state", "tariff"] == 1

    meter.dead = True
    found = web.wait_meter(lambda it: it["status"] == "offline")
    assert set(found["values"].values()) == {None}
    assert "No answer from address 1" in found["health"]["problem"]
    left = samples(web)
    assert [key for _, key in left if key] == []
    assert (left["meter2mqtt_meter_up", None], left["meter2mqtt_bus_up", None]) == (0, 1)
    assert left["meter2mqtt_timeouts_total", None] > 0


def test_a_counter_in_the_metrics_carries_on_through_a_reset(serve, meter):
    web = serve(counter_confirm=0.5)
    before = meter.expected[IMPORT]
    web.wait_value(IMPORT, before)
    meter.set(IMPORT, 0)
    web.wait_value(IMPORT, 0)
    assert samples(web)["meter2mqtt_counter_total", IMPORT] == before
    assert ("meter2mqtt_value", IMPORT) not in samples(web)


@pytest.mark.parametrize("news", [name for name in vars(Observer) if not name.startswith("_")])
def test_the_page_keeps_nothing_from_the_broker(news):
    publisher = create_autospec(Observer, instance=True)
    meter = MagicMock(observer=publisher)
    Watch(meter)
    arguments = [MagicMock() for _ in inspect.signature(getattr(Observer(), news)).parameters]
    getattr(meter.observer, news)(*arguments)
    getattr(publisher, news).assert_called_once_with(*arguments)


def test_commands_take_the_one_path(serve, line):
    web = serve()
    web.wait_value("tariff", "T1")
    for path, payload, status, error in [
        ("main/set/tariff", {"value": "T9", "id": "\ud800"}, 200, "bad_value"),
        ("main/set/tariff", "{", 200, "bad_value"),
        ("main/set/tariff", "", 200, "bad_value"),
        ("main/set/tariff", "T2" + " " * 64_000, 200, "bad_value"),
        ("main/set/ct_primary", "100", 200, "not_allowed"),
        ("main/set/nothing", "1", 200, "unknown_key"),
        ("other/set/tariff", "T2", 404, "unknown_key"),
    ]:
        answer = web.post(f"/api/meters/{path}", payload)
        assert (answer.status, answer.json["error"]) == (status, error)
    assert web.get("/api/meters/main/set/tariff").status == 405
    with socket.create_connection(("127.0.0.1", web.port)) as cut_short:
        cut_short.sendall(b"POST /api/meters/main/set/tariff HTTP/1.0\r\nContent-Length: 3\r\n\r\nT2")
    assert line.writes == []
    for _ in range(2):
        result = web.post("/api/meters/main/set/tariff", {"value": 2, "id": 7}).json
        assert (result["ok"], result["id"], result["value"]) == (True, 7, "T2")
    assert len(line.writes) == 1


def test_a_download_ends_when_its_client_goes(serve, make_line):
    meter, pages, go_on = Ipd(records=300), [], threading.Event()
    meter.on_page = lambda number: pages.append(number) or number != 20 or go_on.wait(TIMEOUT)
    web = serve(make_line(meter, kind="modbus-tcp").settings(timeout=TIMEOUT))
    with closing(HTTPConnection("127.0.0.1", web.port, TIMEOUT)) as client:
        client.request("POST", "/api/meters/main/log/recorder_log", "{}")
        wait_for(lambda: 20 in pages)
    assert web.get("/api/meters").status == 200  # so it has seen the client go
    go_on.set()
    for _ in range(3):  # each takes many turns on the bus, which a download would share
        assert web.post("/api/meters/main/get/tou_1", {}).json["ok"]
    assert pages[-1] <= 21


def test_no_password_no_access_and_no_secret_anywhere(serve, line, reserve_port):
    mqtt = {"host": "127.0.0.1", "port": reserve_port(), "username": "sesame-1", "password": "sesame-2"}
    web = serve({"access": "full", "groups": "all"}, PASSWORD, mqtt=mqtt, log_level="debug")
    web.wait_value("tariff", "T1")
    stranger = Client(web.port)
    reads = ["/", "/static/main.js", "/metrics", "/api/meters", "/api/live?meter=main", "/api/diagnostics"]
    for path in [*reads, "/api/ports", "/api/meters/main/catalogue"]:
        assert stranger.get(path).status == stranger.get(path, login("wrong")).status == 401
        answer = web.get(path)
        assert answer.status == 200
        assert not re.search(r"sesame|\$s: #1", answer.text)
    assert stranger.post("/api/meters/main/set/tariff", "T2").status == 401
    assert web.post("/api/meters/main/set/tariff", "T2", {"Origin": "http://other.example"}).status == 403
    assert line.writes == []
    assert web.get("/api/diagnostics").json["settings"]["meters"]["main"]["port"] == line.port
    assert not re.search(r"sesame-2|\$s: #1", web.bridge.log)


def test_a_header_does_not_pass_for_ingress(supervisor, serve):
    web = serve(env=supervisor.env)
    assert web.get("/", {"X-Forwarded-For": "172.30.32.2"}).status == 403


def test_the_add_ons_diagnostics_hold_no_token_and_no_login(supervisor, serve, make_broker, tmp_path):
    supervisor.answers = [offer(make_broker(users={"sesame-1": "sesame-2"}))]
    web = serve(env=addon_environment(supervisor, tmp_path, "/dev/null"), mqtt={})
    wait_for(lambda: web.get("/api/diagnostics").json["broker_problem"] is None)
    assert not re.search(f"sesame|{TOKEN}", web.get("/api/diagnostics").text)


def test_only_a_known_port_is_scanned_and_one_at_a_time(serve, line, make_line):
    web, other = serve(), make_line()
    web.wait_value("tariff", "T1")
    for form in ({"port": other.port}, {}, [], "{", {"port": 1}, {"port": line.port, "addresses": "x"}):
        assert web.post("/api/scan", form).status == 400
    assert other.connections == 0
    assert web.post("/api/scan", {"port": line.port}).json["is_running"]
    assert "A scan is running" in web.post("/api/scan", {"port": line.port}).text
    assert web.post("/api/scan/stop", {}).json["was_stopped"]
    assert web.post("/api/scan", {"port": line.port}).json["is_running"]
    assert web.bridge.stop() == 0


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_clients_that_stop_reading_cost_little_and_hold_up_no_poll_and_no_stop(serve, meter):
    web = serve({"groups": "all,live:0.3"})
    web.wait_value("tariff", "T1")
    path = "/api/meters/main/catalogue"
    request, size = f"GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode(), len(web.get(path).body)

    def resident():
        status = Path(f"/proc/{web.bridge.process.pid}/status").read_text()
        return 1024 * int(re.search(r"VmRSS:\s*(\d+)", status)[1])

    before, asked = resident(), 0
    with ExitStack() as cleanup:
        for _ in range(3):
            deaf = cleanup.enter_context(socket.create_connection(("127.0.0.1", web.port)))
            deaf.setblocking(False)
            with suppress(BlockingIOError):
                asked += deaf.send(request * 2000) // len(request)
        for volts in range(231, 239):
            meter.set("voltage_l1", volts)
            web.wait_value("voltage_l1", volts)
        assert resident() - before < 20e6 < asked * size / 10
        assert web.bridge.stop() == 0


def test_a_port_that_is_taken_is_explained(bridge, line, reserve_port):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        mqtt, web = {"host": "127.0.0.1", "port": reserve_port()}, {"port": taken.getsockname()[1]}
        running = bridge({"mqtt": mqtt, "web": web, "meters": {"main": line.settings()}})
        assert running.process.wait(TIMEOUT) == 1
    assert running.lines("already in use. Choose another web.port")


def test_with_the_page_off_its_libraries_are_not_imported(bridge, line, reserve_port):
    settings = {"mqtt": {"host": "127.0.0.1", "port": reserve_port()}, "meters": {"main": line.settings()}}
    running = bridge(settings, {"PYTHONPROFILEIMPORTTIME": "1"})
    running.wait_log("Meter main is online")
    assert running.lines(r"\| +paho")
    assert running.lines(r"\| +(starlette|uvicorn|prometheus_client|anyio|bridge\.web)") == []
