"""A name is right, or there is none."""

import asyncio
import random
import struct

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from bridge.scan.naming import name_meter
from bridge.simulator.meter import SimulatedMeter
from bridge.simulator.modbus import answer
from devices.catalogue import all_profiles
from tests.scan.rig import CIRCUTOR, IPD, SACI, found, on_mains, scan
from tests.support.line import FakeMeter, Request

MODBUS = [profile for profile in all_profiles() if profile.protocol == "modbus"]
NOON = 1_782_900_000


async def verdict(respond, profiles=MODBUS, filler=None):
    """`respond` takes and gives a PDU. With a `filler`, the meter sends that where it would refuse."""

    async def read(request, insist):
        pdu = respond(request.pdu)
        return pdu[2:] if pdu[0] < 0x80 else filler and filler * request.reply_head[1]

    model, candidates = await name_meter(profiles, read)
    return model and model.name, candidates


def of_table(meter):
    return lambda pdu: meter.answer(Request(1, *struct.unpack(">BHH", pdu), b"", b""))


@pytest.mark.parametrize("profile", MODBUS, ids=lambda it: it.name)
async def test_no_model_is_taken_for_another(profile):
    others = [it for it in MODBUS if it is not profile]
    for now in range(NOON, NOON + 86400, 21600):
        meter = SimulatedMeter(profile, now)

        def respond(pdu, meter=meter, now=now):
            return answer(meter, pdu, now)

        model, candidates = await verdict(respond)
        assert model == profile.name or (not model and profile.name in candidates)
        assert model or not any(profile.identify.values())
        for filler in (b"\0", b"\xff"):
            assert (await verdict(respond, filler=filler))[0] in (profile.name, None)
        for filler in (None, b"\0", b"\xff"):
            assert (await verdict(respond, others, filler))[0] is None, "as a model with no profile"


@pytest.mark.parametrize("model", [SACI, CIRCUTOR, IPD])
async def test_with_no_mains_or_with_no_refusals(model):
    idle = FakeMeter(model)
    for key in ("voltage_l1", "voltage_l1_l2", "frequency"):
        idle.set(key, 0)
    assert (await verdict(of_table(idle)))[0] == model
    assert (await verdict(of_table(on_mains(model)), filler=b"\0"))[0] == model


async def test_a_current_of_50_a_is_not_taken_for_another_models_frequency():
    meter = on_mains(IPD)
    for key in meter.group("live"):
        if key.startswith(("voltage", "current")):
            meter.set(key, 50 if key.startswith("current") else 400)
    assert (await verdict(of_table(meter)))[0] == IPD
    assert (await verdict(of_table(meter), [it for it in MODBUS if it.name != IPD]))[0] is None


async def test_other_firmware_is_not_named():
    meter = on_mains(SACI)
    meter.set_raw("firmware_checksum", 0x1234)
    assert await verdict(of_table(meter)) == (None, (SACI,))


async def test_a_device_that_answers_everything_is_not_named():
    chance = random.Random(1)
    fillers = [b"\0", b"\xff", b"\x01", b"A", *(struct.pack(">f", it) for it in (1, 50, 230))]
    for filler in (*fillers, *[None] * 50):

        def respond(pdu, filler=filler):
            size = 2 * pdu[4]
            return bytes((pdu[0], size)) + ((filler * size)[:size] if filler else chance.randbytes(size))

        assert (await verdict(respond))[0] is None


async def scan_pymodbus(scheme, framer):
    device = SimDevice(9, [SimData(0, values=list(range(1, 10_000)), datatype=DataType.REGISTERS)])
    server = ModbusTcpServer(
        device, framer=framer, address=("127.0.0.1", 0), ignore_missing_devices=scheme == "socket"
    )
    await server.serve_forever(background=True)
    try:
        port = f"{scheme}://127.0.0.1:{server.transport.sockets[0].getsockname()[1]}"
        scanning = await scan(port, until=1, protocol="modbus", addresses="7-12", models=None)
    finally:
        await server.shutdown()
    assert found(scanning) == {9: None}
    assert "fill in `model`" in scanning.remarks()[0]


async def test_pymodbus_is_an_unknown_meter():
    await asyncio.gather(
        scan_pymodbus("modbus-tcp", FramerType.SOCKET), scan_pymodbus("socket", FramerType.RTU)
    )
