"""`meter2mqtt scan`, as a user runs it."""

import asyncio
import json
import random
import signal
import subprocess
import sys

import pytest

from bridge.cli import main
from bridge.scan import ports
from tests.scan.rig import IPD, SACI, checked, on_mains, scan
from tests.support.line import FakeMeter, rtu
from tests.support.process import clean_environment, cli


def stranger(address):
    meter = FakeMeter(SACI, address)
    meter.words.clear()
    return meter


def test_the_output_is_settings_that_read_the_meter(make_line, tmp_path):
    line = make_line(on_mains(IPD, 7), stranger(8))
    done = cli("scan", line.port, "--addresses", "7-8")
    assert done.returncode == 0 and "Modbus address 8: unknown meter" in done.stderr
    assert list(checked(done.stdout, tmp_path)) == ["meter_7"]
    values = json.loads(cli("read", "--json", "--config", tmp_path / "found.yaml").stdout)
    assert values["meter_7"]["voltage_l1"] == 230.5


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_scan_prints_what_it_has(how, make_raw_line):
    line = make_raw_line(stranger(1), baud=9600)
    with subprocess.Popen(
        [sys.executable, "-m", "bridge", "scan", line.port, "--json", "--format=8N1"],
        env=clean_environment(),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        next(row for row in process.stderr if "unknown meter" in row)
        process.send_signal(how)
        output, errors = process.communicate()
    meter = {"model": None, "port": line.port, "address": 1, "baud": 9600, "format": "8N1"}
    assert (process.returncode, json.loads(output)) == (0, {"meters": {"meter_1": meter}})
    assert "Stopped" in errors and "Traceback" not in errors


def test_a_users_own_profile_is_named(make_line, tmp_path):
    (tmp_path / "mine.yaml").write_text(
        "format_version: 1\nmanufacturer: Acme\nmodel: One\nmodbus: {address: 5, baud: 9600, format: 8N1}\n"
        "identify: {meter_code: [7]}\n"
        "blocks:\n- function: 3\n  type: u16\n"
        "  rows: {voltage: 0x7000, meter_code: {at: 0x7001, group: internal}}\n"
    )
    meter = stranger(5)
    meter.put(3, 0x7000, bytes((0, 230, 0, 7)))
    done = cli(
        "scan", make_line(meter).port, "--addresses=5", "--json", env={"METER2MQTT_PROFILES_DIR": tmp_path}
    )
    assert json.loads(done.stdout)["meters"]["meter_5"]["model"] == "mine", done.stderr


async def test_silence_garbage_and_echo_are_told_apart(make_raw_line):
    chance = random.Random(1)
    faults = {
        "Silence": lambda request, reply: b"",
        "Only the echo": lambda request, reply: request.frame,
        "Garbage came back from": lambda request, reply: chance.randbytes(9),
        "Garbage came back, and no answer": lambda request, reply: rtu("63 03 02 0001"),
    }

    async def explain(start, protocol):
        line = make_raw_line()
        line.fault = faults[start]
        scanning = await scan(line.port, protocol=protocol, addresses="1", baud="38400", format="8E1")
        assert scanning.finds == []
        (remark,) = scanning.remarks()
        assert remark.startswith(start)

    on_mbus = list(faults)[:3]
    await asyncio.gather(*(explain(it, "modbus") for it in faults), *(explain(it, "mbus") for it in on_mbus))


def test_finding_nothing_is_a_failure(make_line, capsys):
    line = make_line(kind="modbus-tcp")
    line.fault = lambda request, reply: [line.frame(request, bytes((request.function | 0x80, 0x0B)))]
    assert main(["scan", line.port, "--addresses", "1-9", "--json"]) == 1
    output, errors = capsys.readouterr()
    assert json.loads(output) == {"meters": {}} and "The gateway answers" in errors


@pytest.mark.parametrize(
    ("option", "hint"),
    [
        ("--protocol=dlms", "modbus or mbus"),
        ("--protocol=mbus", "socket://"),
        ("--addresses=9-1", "1-20,100"),
        ("--addresses=0", "1 to 247"),
        ("--baud=fast", "baud rate"),
        ("--format=9X9", "format"),
    ],
)
def test_a_bad_option_opens_nothing(option, hint, make_line, capsys):
    line = make_line(kind="modbus-tcp")
    assert main(["scan", line.port, option]) == 2
    assert hint in capsys.readouterr().err and line.connections == 0


def test_a_port_that_is_not_there(tmp_path, capsys):
    assert main(["scan", str(tmp_path / "ttyUSB0")]) == 1
    assert "does not exist" in capsys.readouterr().err


def test_ports_are_listed_by_their_stable_names(tmp_path, monkeypatch, capsys):
    folders = [tmp_path / "by-id", tmp_path / "by-path"]
    for folder, names in zip(folders, (["usb-A"], ["pci-1", "pci-2"]), strict=True):
        folder.mkdir()
        for number, name in enumerate(names):
            (tmp_path / f"ttyUSB{number}").touch()
            (folder / name).symlink_to(tmp_path / f"ttyUSB{number}")
    monkeypatch.setattr(ports, "_STABLE_NAMES", folders)
    monkeypatch.setattr(ports, "comports", list)
    assert main(["scan"]) == 0
    assert capsys.readouterr().out.splitlines() == [
        f"{tmp_path}/by-id/usb-A  ({tmp_path}/ttyUSB0)",
        f"{tmp_path}/by-path/pci-2  ({tmp_path}/ttyUSB1)",
    ]
