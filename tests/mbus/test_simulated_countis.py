import asyncio
import json
import os
from datetime import datetime
from pathlib import Path

import pytest

from bridge.mbus.codec import MBusError, parse_frame
from bridge.simulator.dialects import DIALECTS
from bridge.simulator.mbus import MBusMeter, MBusSession
from bridge.simulator.meter import SimulatedMeter
from bridge.simulator.server import serve
from devices.catalogue import find_profile
from tests.mbus.bus import ROW, TELEGRAMS, long_frame
from tests.support.process import cli
from tests.support.requirements import require

PROFILE, NOW = find_profile("socomec_countis_e45"), 1797864330.0
LIBMBUS = """
const options = {host: "127.0.0.1", port: +process.argv[1], timeout: 1000, autoConnect: true};
const master = new (require("node-mbus"))(options);
master.getData(process.argv[2], {pingFirst: false}, (error, data) => {
  if (error) throw error;
  console.log(JSON.stringify(data));
  master.close();
});
"""
# libmbus words a record's scale, and leaves its value as sent.
LIBMBUS_UNITS = {
    "Energy (kWh)": 1,
    "Energy (100 Wh)": 0.1,
    "Power (10 W)": 10,
    "Power (W)": 1,
    "1e-2  V": 0.01,
    "m V": 0.001,
    "m A": 0.001,
    "1e-4  A": 0.0001,
    " A": 1,
}

every_dialect = pytest.mark.parametrize("dialect", DIALECTS)


@pytest.fixture
async def simulated(dialect, connect):
    meter = SimulatedMeter(PROFILE, NOW, 5)
    async with serve([meter], clock=lambda: NOW, dialect=DIALECTS[dialect]) as port:
        (driver,) = connect({"model": PROFILE.name, "port": port, "address": 5, "baud": 38400})
        yield meter, driver, port


@every_dialect
async def test_it_shows_its_values_and_obeys_its_commands(dialect, simulated, read):
    meter, driver, _ = simulated
    values = await read(driver)
    for key in ROW.keys() & values.keys() - {"industrial_mode"}:
        field = PROFILE.fields[key]
        assert values[key] == pytest.approx(meter.value(field, NOW), abs=float(field.scale)), key
    assert (values["industrial_mode"] is not None) == DIALECTS[dialect].has_optional
    assert values["active_energy_import_partial"] > 0 and driver.problem is None

    written = {"clock": datetime(2031, 2, 3, 4, 5, 6), "tariff": "T3", "wiring": "3P3W", "ct_primary": 600}
    written |= {"ct_secondary": 1, "secondary_address": "00000042"}
    for key, value in (written | {"reset_partial_energy": None, "restart_communication": None}).items():
        await (await driver.prepare_write(PROFILE.fields[key])).send(value)
    assert (await read(driver)).items() >= (written | {"active_energy_import_partial": 0}).items()
    await (await driver.prepare_write(PROFILE.fields["bus_address"])).send(9)
    assert meter.address == 9


@every_dialect
@pytest.mark.parametrize("number", [1, 2, 3, 4])
async def test_libmbus_gets_the_same_numbers(number, simulated, read):
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("LIBMBUS_DIR") or cache / "meter2mqtt-tests" / "libmbus")
    if not (folder / "node_modules" / "node-mbus").exists():
        pytest.skip("libmbus is not installed: run tests/mbus/install-libmbus")
    _, driver, port = simulated
    ours = await read(driver)
    reader, writer = await asyncio.open_connection(port.target, port.number)
    reset = bytes.fromhex("10 40 05 45 16")
    writer.write(reset + long_frame(f"73 05 50 1{number}") + reset)
    await reader.readexactly(3)
    writer.close()

    address = ours["serial_number"] + "FFFFFFFF" if number == 2 else "5"
    node = await asyncio.create_subprocess_exec(
        require("node"), "-e", LIBMBUS, str(port.number), address, cwd=folder, stdout=asyncio.subprocess.PIPE
    )
    theirs = json.loads((await node.communicate())[0])
    header = theirs["SlaveInformation"]
    assert (str(header["Id"]), header["Manufacturer"]) == (ours["serial_number"], "SOC")
    records = [it for it in theirs["DataRecord"] if it["Function"] == "Instantaneous value"]
    for key, record in zip(TELEGRAMS[number], records, strict=True):
        scale = LIBMBUS_UNITS.get(record["Unit"], float(ROW[key]["scale"]))
        assert record["Value"] * scale == pytest.approx(1 if key == "tariff" else ours[key]), (key, record)


def test_two_meters_that_answer_together_collide():
    meters = [MBusMeter(SimulatedMeter(PROFILE, NOW, at), DIALECTS["subunit"], NOW) for at in (1, 2)]
    session = MBusSession(meters)
    assert b"".join(session.feed(bytes([it]), NOW) for it in bytes.fromhex("FE 10 40 FE 3E 16")) == b"\xe5"
    assert session.feed(bytes.fromhex("10 40 FF 3F 16 10 7B 03 7E 16"), NOW) == b""
    with pytest.raises(MBusError):
        parse_frame(session.feed(bytes.fromhex("10 7B FE 79 16"), NOW))


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        (["mbus_generic"], "nothing to simulate"),
        ([PROFILE.name, "ipd3100c"], "cannot share a port"),
        ([PROFILE.name, "--port", "modbus-tcp://127.0.0.1:0"], "cannot carry M-Bus"),
        ([f"{PROFILE.name}@251"], "0 to 250"),
    ],
)
def test_what_simulate_refuses(arguments, why):
    done = cli("simulate", *arguments)
    assert done.returncode == 2 and why in done.stderr
