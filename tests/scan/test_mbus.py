"""M-Bus meters that share an address. A baud rate that no M-Bus has keeps the waits short."""

import asyncio

from bridge.links.ports import parse_port
from bridge.scan import as_yaml, masks
from tests.mbus.bus import ACK, Countis, Slave, reply
from tests.scan.rig import COUNTIS, GENERIC, checked, found, scan

FAST = {"protocol": "mbus", "baud": "38400"}
ENERGY = "04 03 39300000"


def other_make(meter_id, address=0, records=ENERGY):
    return Slave(reply(records, address, meter_id), address=address, meter_id=meter_id)


async def test_ten_meters_at_address_0(make_bus, tmp_path):
    # The third's reply vanishes in the second's.
    ids = ["37568520", "37568521", "37568531", "37568672", "99999993", "37568524", "37568525", "37575926"]
    expected = dict.fromkeys(ids, COUNTIS) | dict.fromkeys(["55577717", "7777777A"], GENERIC)

    async def find(kind):
        meters = [Countis(meter_id=it) if expected[it] == COUNTIS else other_make(it) for it in expected]
        bus = make_bus(*meters, kind=kind)
        scanning = await scan(bus.port, until=10, addresses="0", **FAST)
        assert (found(scanning), scanning.remarks(), bus.commands) == (expected, [], [])
        return as_yaml(parse_port(bus.port), scanning.finds)

    text, _ = await asyncio.gather(find("pty"), find("socket"))
    assert {it["secondary_address"]: it["model"] for it in checked(text, tmp_path).values()} == expected


async def test_replies_that_follow_each_other_are_a_collision_too(make_bus):
    bus = make_bus(other_make("00000011"), other_make("00000021"), in_turn=True)
    scanning = await scan(bus.port, until=2, addresses="0", **FAST)
    assert set(found(scanning)) == {"00000011", "00000021"}


async def test_a_collision_that_looks_sound_gives_no_meter_that_is_not_there(make_bus):
    bus = make_bus(other_make("77777773"), other_make("77777775"))
    bus.fault = lambda request, answer: [
        reply(ENERGY, 0, "77777771") if request.is_read and request.address == 0 else answer
    ]
    assert set(found(await scan(bus.port, addresses="0", **FAST))) == {"77777773", "77777775"}


async def test_an_address_of_its_own_is_preferred_and_another_make_gets_no_telegram_selected(make_bus):
    bus = make_bus(other_make("00000011", 200), other_make("00000022", 7))
    assert found(await scan(bus.port, until=2, **FAST)) == {200: GENERIC, 7: GENERIC}
    assert [request for request in bus.requests if request.data[:1] not in (b"", b"\x52")] == []


async def test_another_product_of_the_same_make_is_not_given_the_models_name(make_bus):
    meter = Countis()
    meter.raw["product_order_id"] = 101
    bus = make_bus(meter)
    assert found(await scan(bus.port, addresses="0", **FAST)) == {0: GENERIC}
    assert [request.telegram for request in bus.requests if request.telegram][-1] == 1


async def test_two_meters_with_one_id_are_reported(make_bus, monkeypatch):
    monkeypatch.setattr(masks, "_DIGITS", "01")  # of the eight levels' selections, the silent ones take time
    monkeypatch.setattr(masks, "_RARE_DIGITS", "")
    bus = make_bus(other_make("00000001"), other_make("00000001", 0, "04 03 C6CF0000"), in_turn=True)
    scanning = await scan(bus.port, addresses="0", **FAST)
    assert any("The id 00000001" in remark for remark in scanning.remarks())


async def test_a_meter_behind_a_slow_gateway(make_bus):
    bus = make_bus(other_make("00000001"))
    bus.fault = lambda request, answer: [0.3, answer] if answer else []
    assert found(await scan(bus.port, until=1, addresses="0", **FAST)) == {0: GENERIC}


async def test_a_meter_that_only_acknowledges(make_bus):
    bus = make_bus(other_make("00000001"))
    bus.fault = lambda request, answer: [answer] if answer == ACK else []
    scanning = await scan(bus.port, addresses="0", **FAST)
    assert found(scanning) == {} and "acknowledges, but sends no data" in scanning.remarks()[0]
