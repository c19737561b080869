import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.counters.bounds import bound_of
from bridge.mbus.codec import MBusError, parse_frame, parse_records, parse_reply
from bridge.mbus.naming import name_record
from devices.vocabulary import Nature
from tests.mbus.bus import Slave, long_frame, reply
from tests.support.requirements import require_shared

ELECTRICITY, GAS, HEAT, WATER = 2, 3, 4, 7
HEADER_KEYS = {"serial_number", "meter_status"}


@pytest.fixture
def meter_with(make_bus, connect, read):
    async def make(records, medium=HEAT):
        bus = make_bus(meter := Slave(reply(records, medium=medium)))
        (driver,) = connect(bus.settings())
        values = await read(driver)
        return meter, driver, {key: value for key, value in values.items() if key not in HEADER_KEYS}

    return make


@pytest.mark.parametrize(
    ("medium", "record", "key", "value", "unit", "group"),
    [
        (ELECTRICITY, "04 03 39300000", "active_energy", 12.345, "kWh", "energy"),
        (ELECTRICITY, "8410 833B 39300000", "active_energy_import_t1", 12.345, "kWh", "energy"),
        (ELECTRICITY, "04 FB823C 07000000", "reactive_energy_export", 7, "kvarh", "energy"),
        (ELECTRICITY, "02 ABFC02 FEFF", "active_power_l2", -2, "W", "live"),
        (ELECTRICITY, "12 2B 0500", "active_power_max", 5, "W", "extremes"),
        (ELECTRICITY, "02 FDC8FF01 FD08", "voltage_x01", 230.1, "V", "live"),
        (ELECTRICITY, "8440 06 07000000", "energy_unit1", 7, "kWh", "energy"),
        (ELECTRICITY, "44 06 07000000", "active_energy_stored1", 7, "kWh", "energy_detail"),
        (HEAT, "04 0E 24000000", "energy", 10, "kWh", "energy"),
        (HEAT, "04 0E 01000000", "energy", 0.2778, "kWh", "energy"),
        (HEAT, "02 61 FA00", "temperature_difference", 2.5, "K", "live"),
        (HEAT, "32 5A FA00", "flow_temperature", None, "°C", "live"),
        (HEAT, "02 26 0A00", "operating_time", 10, "h", "status"),
        (HEAT, "02 BB48 0A00", "volume_flow_upper_limit", 0.01, "m³/h", "detail"),
        (WATER, "04 933C 05000000", "volume_backward", 0.005, "m³", "energy"),
        (WATER, "C201 6C DF1C", "date_stored3", "2014-12-31", None, "energy_detail"),
        (WATER, "0C 78 23150109", "fabrication_number", "09011523", None, "info"),
        (WATER, "02 7C 03485225 2A00", "text_rh", 42, None, "status"),
        (GAS, "0C 14 45230100", "volume", 123.45, "m³", "energy"),
        (GAS, "01 FF13 05", "private_x13", 5, None, "detail"),
    ],
)
async def test_the_key_rule(medium, record, key, value, unit, group, meter_with):
    _, driver, values = await meter_with(record, medium)
    assert values == {key: value}
    assert (driver.profile.fields[key].unit, driver.profile.fields[key].group) == (unit, group)


async def test_a_key_does_not_depend_on_the_order_the_scale_or_an_error(meter_with, read):
    meter, driver, values = await meter_with("04 13 01000000 32 5A 0000 0C FD16 78563412")
    assert values == {"volume": 0.001, "flow_temperature": None}
    meter.frames = [reply("02 5A FA00 0C 14 02000000", medium=HEAT)]
    assert await read(driver, *values) == {"volume": 0.02, "flow_temperature": 25}
    assert driver.problem is None


async def test_twins_are_numbered_and_are_null_once_one_is_missing(meter_with, read):
    meter, driver, values = await meter_with("01 13 01 01 13 02 01 5B 14")
    assert values == {"volume": 0.001, "volume_no2": 0.002, "flow_temperature": 20}
    meter.frames = [reply("01 13 02 01 5B 14", medium=HEAT)]
    assert await read(driver, *values) == {"volume": None, "volume_no2": None, "flow_temperature": 20}
    assert "new_records" in driver.problem


async def test_alike_meters_share_a_profile_and_their_counters_have_fitting_bounds(meter_with):
    (_, one, _), (_, two, _) = [await meter_with(f"0C 16 0{n}000000 04 0F 01000000") for n in (1, 2)]
    assert one.profile is two.profile and not one.profile.open_ended
    volume, energy = (bound_of(one.profile.fields[key], 1, None, 0) for key in ("volume", "energy"))
    assert (volume.step, volume.rate, volume.wrap) == (1, 1, 1e8)
    assert energy.step == pytest.approx(10 / 3.6)


@settings(max_examples=1000)
@given(st.binary(min_size=2, max_size=24), st.sampled_from([ELECTRICITY, WATER]))
def test_any_record_has_a_sound_key_and_a_stored_one_is_never_present(start, medium):
    for padding in range(9):
        try:
            records = parse_records(start + bytes(padding))
        except MBusError:
            continue
        for record in records:
            if named := name_record(record, medium):
                assert re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", named.key) and len(named.key) < 94
                assert named.key not in {*HEADER_KEYS, "time", "continued", "keys", "profile", "manufacturer"}
                assert bool(record.storage) == bool(re.search(r"_stored\d+$", named.key))
                assert not record.storage or named.meaning.nature is Nature.OTHER


def is_blank(value):
    return isinstance(value, str) and not value.strip(" \0")


@pytest.mark.timeout(400)
def test_real_meters_reach_home_assistant(make_bus, bridge, subscriber, make_home_assistant):
    frames = json.loads(require_shared("mbus/libmbus-frames.json").read_text("utf-8"))["frames"]
    meters = {}
    for address, frame in enumerate(frames, 1):
        raw = bytes.fromhex(frame["hex"])
        name = re.sub(r"[^a-z0-9]+", "_", frame["name"].lower())
        meters[name] = Slave(long_frame(raw[4:5] + bytes([address]) + raw[6:-2]), address=address)
    home_assistant, bus = make_home_assistant(enable_all=True), make_bus(*meters.values())
    groups = "all,live:600,status:600,detail:600,energy:600,energy_detail:600"
    running = bridge({"meters": {name: bus.settings(it, groups=groups) for name, it in meters.items()}})

    values = {}
    for name, meter in meters.items():
        info = subscriber.wait_json(f"meter2mqtt/{name}/info")
        records = parse_reply(parse_frame(meter.frames[0])).records
        assert len(info["keys"].keys() - HEADER_KEYS) == len(records), name
        for key, about in info["keys"].items():
            group = about["group"]
            state = info if group == "info" else subscriber.wait_json(f"meter2mqtt/{name}/state/{group}")
            values[f"sensor.{name}_{key}"] = state[key]
        unread = sum(it.value is None or "error" in it.function or is_blank(it.value) for it in records)
        assert sum(values[f"sensor.{name}_{key}"] is None for key in info["keys"]) == unread, name

    known = [entity_id for entity_id, value in values.items() if value is not None]
    home_assistant.wait_states(values, lambda state: state not in (None, "unavailable"))
    entities = home_assistant.wait_states(known, lambda state: state != "unknown")
    for entity_id, value in values.items():
        state = entities[entity_id]["state"]
        assert (float(state) == value) if isinstance(value, int | float) else state == (value or "unknown")
        assert "_stored" not in entity_id or "state_class" not in entities[entity_id]["attributes"]
    for entity_id, state, device_class, unit in [
        ("sensor.acw_itron_cyble_m_bus_14_volume", 0.031, "water", "m³"),
        ("sensor.itron_cyble_m_bus_v1_4_gas_volume", 0.26, "gas", "m³"),
        ("sensor.elster_f2_energy", 5272, "energy", "kWh"),
        ("sensor.sbc_saia_burgess_ale3_active_energy_t1", 2.93, "energy", "kWh"),
    ]:
        names = ("device_class", "unit_of_measurement", "state_class")
        assert values[entity_id] == state
        assert [entities[entity_id]["attributes"][it] for it in names] == [
            device_class,
            unit,
            "total_increasing",
        ]
    assert not running.lines("WARNING|ERROR")
