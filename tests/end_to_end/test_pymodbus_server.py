"""A meter served by pymodbus's own server, so that the frames are someone else's."""

import asyncio
import json
from collections import defaultdict

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from tests.support.images import Image
from tests.support.process import cli


def device(image, address):
    """Only the rows of the table exist, so it refuses holes."""
    tables = defaultdict(list)
    for (function, register), word in sorted(image.words.items()):
        if function > 2:
            tables[function].append(SimData(register, values=word, datatype=DataType.REGISTERS))
        else:
            bits = [bit == register % 16 and bool(word) for bit in range(16)]
            tables[function].append(SimData(register - register % 16, values=bits, datatype=DataType.BITS))
    unused = {function: SimData(0, values=False, datatype=DataType.BITS) for function in (1, 2)}
    return SimDevice(address, tuple(tables[n] or [unused.get(n, SimData(0))] for n in (1, 2, 3, 4)))


@pytest.mark.parametrize(
    ("model", "scheme", "framer"),
    [
        ("circutor_line_cvm_d32", "modbus-tcp", FramerType.SOCKET),
        ("ipd3100c", "socket", FramerType.RTU),
        ("saci_tcidl3", "socket", FramerType.RTU),
    ],
)
async def test_every_value(model, scheme, framer):
    image = Image(model)
    server = ModbusTcpServer(device(image, 9), framer=framer, address=("127.0.0.1", 0))
    await server.serve_forever(background=True)
    try:
        port = f"{scheme}://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
        meter = {"MODEL": model, "PORT": port, "ADDRESS": 9, "GROUPS": "all"}
        env = {f"METER2MQTT_METERS__MAIN__{name}": value for name, value in meter.items()}
        done = await asyncio.to_thread(cli, "read", "--json", env=env | {"METER2MQTT_TIMEZONE": "UTC"})
    finally:
        await server.shutdown()
    values = json.loads(done.stdout)["main"]
    del values["clock_drift"]
    assert values == image.expected
