"""Other people's clients read through the proxy of the real process, while it polls."""

import asyncio
import socket
import struct
import subprocess
import threading
import time
from contextlib import closing

import pytest
from pymodbus.client import ModbusTcpClient

from bridge.modbus.codec import read_request
from bridge.modbus.recent import Recent
from bridge.proxy import server
from bridge.settings.schema import ProxySettings
from tests.support.line import FakeMeter
from tests.support.obedient import ObedientMeter
from tests.support.process import cli
from tests.support.requirements import require
from tests.support.wait import wait_for

HOST = "127.0.0.1"


@pytest.fixture
def port(reserve_port):
    return reserve_port()


@pytest.fixture
def proxy(port, bridge, subscriber):
    def start(**meters):
        running = bridge({"proxy": {"port": port}, "meters": meters})
        for name in meters:
            subscriber.wait(f"meter2mqtt/{name}/state/live")
        return running

    return start


def ask(connection, unit, pdu):
    pdu = bytes.fromhex(pdu) if isinstance(pdu, str) else pdu
    connection.sendall(struct.pack(">HHHB", 0x1234, 0, len(pdu) + 1, unit) + pdu)
    with connection.makefile("rb") as stream:
        head = stream.read(7)
        assert (head[:4], head[6]) == (b"\x12\x34\0\0", unit)
        return stream.read(head[5] - 1)


def connect(port):
    return socket.create_connection((HOST, port), timeout=30)


def test_mbpoll_and_pymodbus_read_while_polling_goes_on(port, proxy, make_line, subscriber):
    ipd, circutor = FakeMeter("ipd3100c"), FakeMeter("circutor_line_cvm_d32")
    ipd.set("voltage_l1", 230.5)
    ipd.set("current_demand_l1", 12.5)
    circutor.set_raw("digital_output_1", 1)
    first, second = make_line(ipd, kind="pty"), make_line(circutor)
    running = proxy(ipd=first.settings(interval=0.1), circutor=second.settings(interval=0.1, proxy_unit=7))
    for address, shown in ((0, "230.5"), (3000, "12.5")):
        options = f"-m tcp -p {port} -a 100 -0 -r {address} -t 4:float -B -1 -o 10".split()
        done = subprocess.run([require("mbpoll"), *options, HOST], capture_output=True, text=True, check=True)
        assert done.stdout.split()[-1] == shown
    with ModbusTcpClient(HOST, port=port, timeout=30) as client:
        words = client.read_input_registers(0x520, count=4, device_id=7).registers
        assert words == [circutor.words[4, 0x520 + index] for index in range(4)]
        assert client.read_discrete_inputs(0x7539, device_id=7).bits[0] is True
        assert client.read_holding_registers(72, count=2, device_id=100).exception_code == 2, (
            "the meter's own"
        )
        assert client.read_holding_registers(0, device_id=1).exception_code == 0x0A
    subscriber.wait("meter2mqtt/ipd/state/live", since=subscriber.mark())
    assert not any(request.count == 2 and request.address == 0 for request in first.requests[2:]), (
        "a poll had it"
    )
    with connect(port):
        assert running.stop() == 0
    assert not running.lines("WARNING|ERROR")


def test_no_write_and_no_password_at_any_access(port, proxy, make_line):
    line = make_line(FakeMeter("saci_tcidl3"))
    proxy(main=line.settings(access="full"))
    with connect(port) as client:
        for pdu in (
            "05 0837 FF00",
            "06 2001 3000",
            "0F 0000 0001 01 01",
            "10 2001 0001 02 3000",
            "17 00",
            "42",
            "08 0001",
        ):
            assert ask(client, 1, pdu) == bytes((int(pdu[:2], 16) | 0x80, 1))
        for function in (1, 2, 3, 4):
            for span in ("1016 0001", "1010 0008", "FFFF 0002"):
                assert ask(client, 1, f"0{function} {span}") == bytes((function | 0x80, 2))
        for pdu in ("03 0400 0000", "03 0400 007E", "03 0400", "03 0400 0001 00"):
            assert ask(client, 1, pdu) == b"\x83\x03"
        assert ask(client, 1, "03 1017 0001")[0] == 3
    assert not line.writes
    assert not any(request.address <= 0x1016 < request.address + request.count for request in line.requests)


def test_an_offline_meter_gives_0x0b_and_a_write_is_seen_at_once(port, proxy, make_line, subscriber):
    meter = ObedientMeter("ipd3100c")
    proxy(main=make_line(meter).settings(access="configure", groups="live:0.1,settings:0.5"))
    with connect(port) as client:
        subscriber.wait("meter2mqtt/main/state/settings", since=subscriber.mark())
        subscriber.publish("meter2mqtt/main/set/pulse_width", "77")
        subscriber.wait("meter2mqtt/main/result")
        assert ask(client, 100, "03 1799 0001") == b"\x03\x02\x00\x4d"
        meter.dead = True
        subscriber.wait("meter2mqtt/main/status", "offline")
        assert ask(client, 100, "03 0000 0002") == b"\x83\x0b"


@pytest.mark.parametrize("interval", [0, 3600])
def test_a_flood_takes_no_more_than_half_of_the_line(interval, port, proxy, make_line):
    """By the line's own account of its time, where the flood's reads take three times as long as a poll."""
    line, spans = make_line(FakeMeter("ipd3100c")), []

    def take_time(request, reply):
        began = time.monotonic()
        time.sleep(0.03 if request.address == 4000 else 0.01)
        spans.append((request.address, began, time.monotonic()))
        return [reply]

    line.fault = take_time
    proxy(main=line.settings(groups=f"live:{interval}", timeout=10))

    def flood():
        with connect(port) as client:
            for _ in range(10):
                assert len(ask(client, 100, "03 0FA0 0078")) == 242

    clients = [threading.Thread(target=flood) for _ in range(5)]
    for client in clients:
        client.start()
    for client in clients:
        client.join()
    theirs = [(began, ended) for address, began, ended in spans if address == 4000]
    assert len(theirs) == 50
    assert sum(ended - began for began, ended in theirs[:-1]) <= (theirs[-1][0] - theirs[0][0]) / 2
    polls = [began for address, began, _ in spans if address == 0 and theirs[0][0] < began < theirs[-1][0]]
    assert interval or len(polls) >= 49


def is_dropped(connection):
    try:
        return connection.recv(1) == b""
    except ConnectionError:
        return True


def test_malformed_clients_are_dropped_and_forgotten_ones_make_room(port, proxy, make_line):
    proxy(main=make_line(FakeMeter("ipd3100c")).settings())
    for junk in (
        b"GET / HTTP/1.1\r\n\r\n",
        bytes.fromhex("0001 0000 FFFF 64 03"),
        bytes.fromhex("0001 0000 0001 64"),
    ):
        with connect(port) as client:
            client.sendall(junk)
            assert is_dropped(client)
    clients = []
    for _ in range(server.MOST_CLIENTS + 1):
        clients.append(connect(port))
        assert ask(clients[-1], 9, "03 0000 0002") == b"\x83\x0a"
    assert is_dropped(clients[0])
    assert ask(clients[1], 100, "03 0000 0002")[0] == 3
    for client in clients:
        client.close()


@pytest.mark.parametrize(("limit", "sent"), [("IDLE_SECONDS", b""), ("FRAME_SECONDS", b"\0\1\0")])
async def test_an_idle_or_stuck_client_is_dropped(limit, sent, port, monkeypatch):
    monkeypatch.setattr(server, limit, 0.05)
    serving = asyncio.create_task(server.serve_proxy(ProxySettings(port=str(port)), []))

    def is_listening():
        with closing(socket.socket()) as probe:
            return probe.connect_ex((HOST, port)) == 0

    await asyncio.to_thread(wait_for, is_listening)
    with connect(port) as client:
        client.sendall(sent)
        assert await asyncio.to_thread(is_dropped, client)
    serving.cancel()


def test_a_port_in_use_and_a_unit_given_twice_are_named(bridge, make_line):
    line = make_line(FakeMeter("saci_tcidl3"))
    running = bridge({"proxy": {"port": line.port.rpartition(":")[2]}, "meters": {"main": line.settings()}})
    assert running.process.wait(30) == 1
    assert running.lines("choose another proxy.port")

    env = {"METER2MQTT_PROXY__PORT": 5020}
    for name in "AB":
        env |= {
            f"METER2MQTT_METERS__{name}__MODEL": "saci_tcidl3",
            f"METER2MQTT_METERS__{name}__PORT": f"/dev/{name}",
        }
    done = cli("check", env=env)
    assert done.returncode == 2
    assert "unit 1 of the proxy is taken by a" in done.stderr


def test_only_what_polls_of_the_last_second_cover_is_served_from_them():
    recent = Recent()
    recent.add(read_request(3, 10, 2), b"aabb", 100)
    recent.add(read_request(3, 12, 2), b"ccdd", 100.5)
    recent.add(read_request(1, 10, 3), b"\x05", 100.5)
    assert recent.find(3, 11, 2, 101) == b"bbcc"
    assert recent.find(1, 10, 3, 101) == b"\x05"
    assert recent.find(3, 12, 2, 101.1) == b"ccdd"
    for function, address, count, now in (
        (3, 11, 2, 101.1),
        (3, 13, 2, 101),
        (4, 10, 2, 101),
        (1, 11, 1, 101),
    ):
        assert recent.find(function, address, count, now) is None


def test_a_password_that_a_profile_removes_stays_secret(port, bridge, make_line, subscriber, tmp_path):
    (tmp_path / "mine.yaml").write_text("format_version: 1\nextends: saci_tcidl3\nremove: password")
    settings = make_line(FakeMeter("saci_tcidl3")).settings(model="mine")
    bridge({"profiles_dir": tmp_path, "proxy": {"port": port}, "meters": {"main": settings}})
    subscriber.wait("meter2mqtt/main/state/live")
    with connect(port) as client:
        assert ask(client, 1, "03 1016 0001") == b"\x83\x02"
