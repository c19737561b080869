from datetime import datetime

import pytest

from bridge.counters.bounds import bound_of
from bridge.polling.driver import CannotWrite, NoReply
from bridge.polling.timetable import keys_of
from devices.catalogue import find_profile
from tests.mbus.bus import DIALECTS, ROW, TELEGRAMS, Countis

PROFILE = find_profile("Socomec COUNTIS-E46")


@pytest.fixture
async def countis(make_bus, connect):
    async def make(dialect="subunit"):
        bus = make_bus(meter := Countis(dialect), kind="pty")
        (driver,) = connect(bus.settings())
        await driver.probe()
        return meter, driver, bus

    return make


def test_the_profile_is_the_table():
    assert {it.number: list(it.keys) for it in PROFILE.layout.telegrams} == TELEGRAMS
    for key, row in ROW.items():
        field = PROFILE.fields[key]
        assert (field.group, field.unit or "") == (row["group"], row["unit"]), key
        assert float(field.scale) == pytest.approx(float(row["scale"])), key
        assert PROFILE.layout.sizes[key] == int(row["bytes"] or 2), key
    assert PROFILE.power_limit({"ct_primary": 400, "ct_secondary": 5}) == 80 * 5400


@pytest.mark.parametrize(
    ("groups", "telegrams"),
    [
        (("live",), [3, 4]),
        (("energy", "energy_detail"), [2]),
        (("status", "info"), [6]),
        (("live", "status", "energy"), [3, 4, 6, 2]),
        (("settings",), [6, 9]),
    ],
)
async def test_the_fewest_bytes_are_asked_for(groups, telegrams, countis, read):
    _, driver, bus = await countis()
    await read(driver, *keys_of(PROFILE, groups))
    assert [request.data for request in bus.requests[2:]] == [
        data for number in telegrams for data in (bytes([0x50, 0x10 + number]), b"")
    ]


@pytest.mark.parametrize("dialect", DIALECTS)
async def test_a_repeated_reply_never_passes_for_a_new_one(dialect, countis, read):
    meter, driver, bus = await countis(dialect)
    for raw, key in enumerate(4 * ["voltage_l1"] + ["active_power", "voltage_l1"] * 3, 1):
        meter.raw[key] = raw
        lost = [raw % 3 == 0]
        bus.fault = lambda it, answer, lost=lost: [] if it.is_read and lost and lost.pop() else [answer]
        assert await read(driver, key) == {key: meter.expected()[key]}


@pytest.mark.parametrize(
    ("key", "record", "value"),
    [
        ("voltage_l1", "04 FD47 FFFFFF7F", None),
        ("voltage_l1", "02 FD48 FF7F", None),
        ("voltage_l1", "02 FD48 FD08", 230.1),
        ("voltage_l1", "05 FD49 9A196643", 230.1),
        ("voltage_l1", "04 FDC7FC01 E2590000", 230.1),
        ("voltage_l1", "34 FD47 E2590000", None),
        ("ct_primary", "02 FD67 FF7F", None),
        ("ct_primary", "02 FD5C 9001", 400),
        ("tariff", "01 FF01 00", None),
        ("tariff", "01 FF01 04", "T4"),
        ("active_energy_import", "04 03 39300000", 12.345),
        ("active_energy_import", "0C 06 45230100", 12345),
        ("active_energy_export", "04 863C 07000000", 7),
        ("active_energy_import", "04 06 FFFFFFFF", None),
        ("power_factor", "04 FD67 9AFCFFFF", -0.87),
        ("power_factor", "04 FDBA73 66030000", 0.87),
        ("demand_period", "02 71 0F00", 15),
    ],
)
async def test_one_record(key, record, value, countis, read):
    meter, driver, _ = await countis()
    meter.records[key] = record
    assert await read(driver, key) == {key: value}
    assert driver.problem is None


@pytest.mark.parametrize(
    ("changes", "clock"),
    [({}, datetime(2025, 3, 9, 7, 5, 1)), ({"clock_hour": 0x7FFF}, None), ({"clock_month": 13}, None)],
)
async def test_the_clock(changes, clock, countis, read):
    meter, driver, _ = await countis()
    meter.raw |= changes
    assert await read(driver, "clock") == {"clock": clock}


@pytest.mark.parametrize(
    "record",
    ["04 FD47 01000000", "04 ACFC02 01000000", "04 AC22 01000000", "14 2C 01000000", "04 6D 1A0ECD13", ""],
    ids=["volts", "another phase", "per hour", "a maximum", "a date", "missing"],
)
async def test_a_contradiction_spoils_its_telegram_and_no_other(record, countis, read):
    meter, driver, _ = await countis()
    meter.records["reactive_power_l1"] = record
    values, in_others = await read(driver, *keys_of(PROFILE, ("live",))), {*TELEGRAMS[1], *TELEGRAMS[3]}
    assert values == {key: it if key in in_others else None for key, it in meter.expected("live").items()}
    await read(driver, "voltage_l1")
    assert "telegram 4" in driver.problem and "wrong_telegram" in driver.problem
    meter.records.clear()
    assert await read(driver, *values) == meter.expected("live")
    assert driver.problem is None


@pytest.mark.parametrize("is_silent", [False, True])
async def test_a_meter_may_lack_telegram_9(is_silent, countis, read):
    meter, driver, bus = await countis()
    del meter.telegrams[9]
    bus.fault = lambda request, answer: [] if is_silent and request.telegram == 9 else [answer]
    assert await read(driver, "wiring", "industrial_mode") == {"wiring": "3P4W", "industrial_mode": None}
    assert (driver.unproven, driver.refused, driver.problem) == ({"industrial_mode"},) * 2 + (None,)
    bus.requests.clear()
    await read(driver, "wiring", "industrial_mode")
    assert 9 not in [request.telegram for request in bus.requests]


async def test_a_meter_that_falls_silent_is_given_up_soon(countis, read):
    meter, driver, bus = await countis()
    meter.dead = True
    with pytest.raises(NoReply):
        await read(driver, *keys_of(PROFILE, ("live", "energy")))
    assert len(bus.requests) == 2 + 4


async def test_the_guard_knows_the_meters_steps(countis, read):
    meter, driver, _ = await countis()
    assert bound_of(driver.profile.fields["active_energy_import"], 5, 5400, 0).step == 1
    meter.records["active_energy_import"] = "04 07 05000000"
    assert await read(driver, "active_energy_import") == {"active_energy_import": 50}
    assert bound_of(driver.profile.fields["active_energy_import"], 50, 5400, 0).step == 10


async def test_another_makers_meter_is_sent_nothing(make_bus, connect, read):
    bus = make_bus(meter := Countis())
    meter.maker = b"\x42\x04"
    (driver,) = connect(bus.settings())
    for attempt in (read(driver, "voltage_l1"), driver.prepare_write(PROFILE.fields["wiring"])):
        with pytest.raises(NoReply, match="ABB, not SOC"):
            await attempt
    assert not any(request.data for request in bus.requests)


@pytest.mark.parametrize(
    ("key", "records", "why"),
    [("tariff", {"tariff": "02 FF01 0100"}, "02 7C 03 and is 02 FF 01"), ("wiring", {"wiring": ""}, "count")],
)
async def test_no_command_is_guessed(key, records, why, countis):
    meter, driver, bus = await countis()
    meter.records = records
    with pytest.raises(CannotWrite, match=why):
        await driver.prepare_write(PROFILE.fields[key])
    assert not bus.commands
