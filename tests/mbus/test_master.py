"""The link layer, through the driver that sends the least."""

import pytest

from bridge.polling.driver import NoReply
from tests.mbus.bus import ACK, Slave, long_frame, reply

VOLUME = "04 13 39300000"  # 12.345 m³
GOOD, OTHER = reply(VOLUME), reply("04 13 01000000", address=2)


def sent(bus):
    return [request.frame.hex(" ").upper() for request in bus.requests]


async def test_a_reset_then_toggled_requests_follow_the_frames(make_bus, connect, read):
    bus = make_bus(Slave(reply(f"{VOLUME} 1F"), reply("02 5A 2C01 1F"), reply("02 5E C800")))
    (driver,) = connect(bus.settings())
    values = await read(driver)
    assert [values[key] for key in ("volume", "flow_temperature", "return_temperature")] == [12.345, 30, 20]
    assert sent(bus) == 2 * ["10 40 01 41 16", "10 7B 01 7C 16", "10 5B 01 5C 16", "10 7B 01 7C 16"]


async def test_an_endless_reply_is_cut_at_16_frames(make_bus, connect):
    bus = make_bus(Slave(*(reply(f"84 {storage:02X} 13 01000000 1F") for storage in range(40))))
    await connect(bus.settings())[0].probe()
    assert sum(request.is_read for request in bus.requests) == 16


async def test_a_lost_reply_is_asked_for_unchanged_three_times(make_bus, connect):
    bus = make_bus(Slave(GOOD), kind="pty")
    bus.fault = lambda request, answer: [] if request.is_read else [answer]
    (driver,) = connect(bus.settings(timeout=0.2))
    with pytest.raises(NoReply):
        await driver.probe()
    assert sent(bus)[1:] == 3 * ["10 7B 01 7C 16"]
    assert driver.traffic.timeouts == 3


async def test_a_dead_meter_costs_one_frame_and_an_echo_is_no_answer(make_bus, connect):
    bus = make_bus(Slave(GOOD))
    bus.fault = lambda request, _: [request.frame]
    with pytest.raises(NoReply, match="echo"):
        await connect(bus.settings())[0].probe()
    assert len(bus.requests) == 1


@pytest.mark.parametrize("kind", ["pty", "socket"])
@pytest.mark.parametrize(
    "fault",
    [
        lambda request, answer: [request.frame, 0.01, answer],
        lambda request, answer: [b"\x00\xfd" + request.frame + b"\xfe\xfc" + answer + b"\x00"],
        lambda _, answer: [piece for byte in answer for piece in (bytes([byte]), 0.002)],
        lambda _, answer: [OTHER, 0.01, answer],
        lambda request, answer: [ACK * request.is_read, answer],
        lambda request, answer: [(GOOD[:-2] + b"\0\x16") * request.is_read, 0.01, answer],
        lambda _, answer: [bytes([answer[0]]), 0.03, answer[1:]],
    ],
    ids=["echo", "stray bytes", "byte by byte", "another's first", "stray E5", "corrupt first", "in pieces"],
)
async def test_the_good_frame_is_found(fault, kind, make_bus, connect, read):
    bus = make_bus(Slave(GOOD), kind=kind)
    bus.fault = fault
    assert (await read(connect(bus.settings(timeout=2))[0]))["volume"] == 12.345
    assert len(bus.requests) == 4


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (GOOD[:-5], "cut_short"),
        (GOOD[:-2] + b"\0\0" + GOOD[-2:], "framing"),
        (GOOD[:-2] + b"\0\x16", "checksum"),
        (b"\xfe\x00\xfd", "framing"),
        (reply("04 13 3930"), "cut_short"),
        (reply("AB" * 16, signature="1005"), "encrypted"),
        (long_frame("08 01 70 08"), "application_busy"),
        (OTHER, "another_meter"),
        (reply(VOLUME, meter_id="87654321"), "another_meter"),
    ],
)
async def test_a_bad_frame_is_named_and_gives_no_value(frame, cause, make_bus, connect, read):
    bus = make_bus(meter := Slave(GOOD), kind="pty")
    (driver,) = connect(bus.settings())
    await driver.probe()
    meter.frames = [frame]
    with pytest.raises(NoReply, match=cause):
        await read(driver, "volume")
    assert cause in driver.problem
    meter.frames = [GOOD]
    assert await read(driver, "volume") == {"volume": 12.345}
    assert driver.problem is None


async def test_meters_at_one_address_are_selected_by_their_ids(make_bus, connect, read):
    ids = {"0500023E": 1, "00068526": 2}
    meters = [Slave(reply(f"01 13 0{n}", 0, it), address=0, meter_id=it) for it, n in ids.items()]
    bus = make_bus(*meters)
    drivers = connect(*(bus.settings(secondary_address=it.lower()) for it in ids))
    assert [(await read(driver))["volume"] for driver in 2 * drivers] == 2 * [0.001, 0.002]
    assert sent(bus)[0] == "68 0B 0B 68 53 FD 52 3E 02 00 05 FF FF FF FF E3 16"
    assert {request.address for request in bus.requests} == {253}

    meters[0].frames = meters[1].frames
    with pytest.raises(NoReply, match=r"another_meter.*00068526"):
        await drivers[0].probe()
