"""`meter2mqtt simulate`, read by other people's programs."""

import json
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pytest
from pymodbus import FramerType
from pymodbus.client import AsyncModbusTcpClient
from pytest import approx

from bridge.links.ports import PortKind
from bridge.settings import load_settings
from bridge.simulator.meter import SimulatedMeter
from bridge.simulator.server import serve
from devices.catalogue import find_profile
from tests.support.process import clean_environment, cli
from tests.support.requirements import require


@pytest.fixture
def simulate():
    with ExitStack() as cleanup:

        def start(*args):
            command = [sys.executable, "-m", "bridge", "simulate", *map(str, args)]
            environment = clean_environment({"PYTHONUNBUFFERED": ""})
            pipe = subprocess.PIPE
            process = cleanup.enter_context(
                subprocess.Popen(command, env=environment, stdout=pipe, stderr=pipe, text=True)
            )
            cleanup.callback(process.kill)
            return process

        yield start


def mbpoll(*args):
    command = [require("mbpoll"), "-1", "-0", "-B", "-o", "10", *map(str, args)]
    done = subprocess.run(command, capture_output=True, text=True)
    return [float(text) for text in re.findall(r"^\[\d+\]:\s+(\S+)", done.stdout, re.MULTILINE)], done.stderr


@pytest.mark.parametrize("where", [(), ("--port", "modbus-tcp://127.0.0.1:0")], ids=["pty", "modbus-tcp"])
def test_mbpoll_reads_the_right_values_and_is_refused_on_holes(simulate, where):
    process = simulate("ipd3100c", "saci_tcidl3@7", "--json", "--timezone", "UTC", *where)
    port = json.loads(process.stdout.readline())["meters"]["ipd3100c"]["port"]
    over_tcp = ("-m", "tcp", "-p", port.rpartition(":")[2], "127.0.0.1")
    link = over_tcp if where else ("-m", "rtu", "-P", "none", port)
    profile = find_profile("ipd3100c")
    twin = SimulatedMeter(profile, time.time())

    before = time.time()
    floats, _ = mbpoll("-a", 100, "-r", 0, "-c", 16, "-t", "4:float", *link)
    (energy,), _ = mbpoll("-a", 100, "-r", 500, "-t", "4:int", *link)
    after = time.time()

    def expected(key, now):
        return twin.value(profile.fields[key], now)

    keys = ("voltage_l1", "current_l1", "active_power")
    moments = [[expected(key, now) for key in keys] for now in range(int(before), int(after) + 1)]
    assert approx([floats[0], floats[8], floats[15]], rel=1e-5) in moments
    assert expected("active_energy_import", before) <= energy / 100 <= expected("active_energy_import", after)
    assert mbpoll("-a", 7, "-r", 0x1003, "-c", 2, *link)[0] == [7, 301]
    assert "Illegal data address" in mbpoll("-a", 100, "-r", 70, "-c", 4, *link)[1]
    assert "Illegal data value" in mbpoll("-a", 100, "-r", 1400, "-c", 121, *link)[1]
    assert "Illegal function" in mbpoll("-a", 100, "-r", 6029, *link, 5)[1]


async def test_pymodbus_reads_and_writes_over_rtu_on_tcp():
    now, profile = 1_800_000_000, find_profile("circutor_line_cvm_d32")
    meter = SimulatedMeter(profile, now)
    async with (
        serve([meter], PortKind.SOCKET, clock=lambda: now) as port,
        AsyncModbusTcpClient(port.target, port=port.number, framer=FramerType.RTU, timeout=30) as client,
    ):
        words = (await client.read_input_registers(0, count=2)).registers
        volts = client.convert_from_registers(words, client.DATATYPE.FLOAT32)
        assert volts == approx(meter.value(profile.fields["voltage_l1"], now))
        assert not (await client.write_registers(0x59DC, [4])).isError()
        assert (await client.read_input_registers(0x59EC)).registers == [4]
        assert not (await client.write_coil(0x7539, True)).isError()
        assert (await client.read_discrete_inputs(0x7539)).bits[0]


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("style", [(), ("--json",)])
def test_it_prints_valid_settings_and_ends_cleanly(simulate, tmp_path, how, style):
    link = tmp_path / "my #1 meter"
    link.symlink_to("/dev/pts/99999" if sys.platform == "linux" else "/dev/ttys99999")
    process = simulate(
        "saci_tcidl3", "circutor_line_cvm_d32", "ipd3100c", "ipd3005c@2", "--link", link, *style
    )
    first = process.stdout.readline()
    assert link.is_char_device()
    process.send_signal(how)
    assert process.wait() == 0
    assert not link.is_symlink()
    assert "Address 1 is taken, so circutor_line_cvm_d32 has address 3." in process.stderr.read()
    (tmp_path / "settings").write_text(first + process.stdout.read())
    meters = load_settings(str(tmp_path / "settings"), environ={}).meters.values()
    assert [meter.address for meter in meters] == [1, 3, 100, 2]
    assert {(str(meter.port), str(meter.line)) for meter in meters} == {(str(link), "9600 baud 8N1")}


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["ipd310"], "Did you mean ipd3100c?"),
        (["ipd3100c@0"], "from 1 to 247"),
        (["ipd3100c@x"], "from 1 to 247"),
        (["ipd3100c@5", "saci_tcidl3@5"], "2 meters have the address 5"),
        (["ipd3100c", "--port", "socket://0.0.0.0:0"], "loopback only"),
        (["ipd3100c", "--port", "./meter"], "--link"),
        (["ipd3100c", "--port", "socket://127.0.0.1:70000"], "to 65535"),
        (["ipd3100c", "--timezone", "Mars"], "no time zone"),
    ],
)
def test_bad_arguments_are_explained(args, message):
    done = cli("simulate", *args)
    assert done.returncode == 2
    assert message in done.stderr


def test_it_replaces_no_file_and_takes_no_busy_port(tmp_path):
    (tmp_path / "file").write_text("mine")
    (tmp_path / "link").symlink_to(tmp_path / "file")
    for name in ("file", "link"):
        assert "File exists" in cli("simulate", "ipd3100c", "--link", tmp_path / name).stderr
        assert (tmp_path / name).read_text() == "mine"
    with socket.create_server(("127.0.0.1", 0)) as busy:
        done = cli("simulate", "ipd3100c", "--port", f"socket://127.0.0.1:{busy.getsockname()[1]}")
    assert done.returncode == 1
    assert "already in use" in done.stderr
