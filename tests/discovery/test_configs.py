"""The rules of discovery, over the whole catalogue. tests/home_assistant shows that it accepts the result."""

import json
from collections import Counter
from dataclasses import replace

import pytest

from devices.catalogue import find_profile, model_names
from devices.rows import build_field
from devices.vocabulary import Access, Nature
from devices.wire_types import wire_type
from discovery import bridge_config, device_config, platforms, removal_steps
from discovery.topics import Topics
from tests.discovery.meters import (
    CIRCUTOR,
    DEFAULT_GROUPS,
    IPD,
    SACI,
    TOPICS,
    VERSION,
    components,
    make_device,
)

every_model = pytest.mark.parametrize("model", model_names())
every_level = pytest.mark.parametrize("access", Access, ids=str)


def with_field(key, wire="u16", level=Access.FULL, **traits):
    """A meter whose only key comes from a user's profile."""
    field = build_field(key, wire_type(wire), {"group": "status", **traits})
    return replace(make_device(SACI, level), fields=[field])


@every_model
@every_level
def test_every_published_key_has_an_entity_with_its_own_name_and_a_fixed_id(model, access):
    device = make_device(model, access)
    found = components(device)
    assert {key: config["platform"] for key, config in found.items()} == platforms(device)
    for field in filter(lambda field: field.published, device.fields):
        config = found[field.key]
        assert config["unique_id"] == f"meter2mqtt_main_{field.key}"
        assert config["default_entity_id"] == f"{config['platform']}.main_{field.key}"
        assert config["state_topic"] == TOPICS.state("main", field.group)
        assert ("continued" in config["value_template"]) == (field.meaning.nature is Nature.COUNTER)
        assert "_" not in config["name"]
    assert [name for name, n in Counter(it["name"] for it in found.values()).items() if n > 1] == []
    json.dumps(found, allow_nan=False)


@every_model
@every_level
def test_controls_are_what_the_access_allows_and_nothing_that_needs_full(model, access):
    fields = find_profile(model).fields.values()
    allowed = {it.key for it in fields if it.access and it.access <= min(access, Access.CONFIGURE)}
    found = components(make_device(model, access))
    controls = [config for config in found.values() if "command_topic" in config]
    assert {config["command_topic"] for config in controls} == {
        f"meter2mqtt/main/set/{key}" for key in allowed
    }
    assert not any(config["retain"] for config in controls)
    assert ("last_command" in found) == any(it.access and it.access <= access for it in fields)
    assert not any(key.startswith("erase_") or key == "password" for key in found)


@pytest.mark.parametrize("model", [SACI, CIRCUTOR, IPD])
@every_level
def test_what_people_look_at_is_enabled(model, access):
    groups = (*DEFAULT_GROUPS, "settings") if access >= Access.CONFIGURE else DEFAULT_GROUPS
    found = components(make_device(model, access, groups))
    enabled = {key for key, config in found.items() if config.get("enabled_by_default", True)}
    assert 25 <= len(enabled) <= 35
    assert {"active_energy_import", "active_energy_export", "active_power", "problem"} <= enabled
    assert {"tariff", "sync_clock"} & set(found) <= enabled
    assert ("sync_clock" in found) == (access > Access.READ)
    assert "clock" not in enabled


@pytest.mark.parametrize(
    ("model", "key", "device_class", "state_class", "unit", "precision"),
    [
        (SACI, "voltage_l1", "voltage", "measurement", "V", 1),
        (SACI, "frequency", "frequency", "measurement", "Hz", 1),  # all that this meter resolves
        (IPD, "frequency", "frequency", "measurement", "Hz", 2),
        (SACI, "power_factor", "power_factor", "measurement", None, 2),
        (SACI, "reactive_power", "reactive_power", "measurement", "var", 0),
        (SACI, "active_energy_import", "energy", "total_increasing", "kWh", 2),
        (SACI, "active_energy_import_partial", "energy", None, "kWh", 2),
        (SACI, "reactive_energy_q1", "reactive_energy", "total_increasing", "kvarh", 2),
        (SACI, "operating_time", "duration", "total_increasing", "h", 1),
        (SACI, "clock", "timestamp", None, None, None),
        (SACI, "serial_number", None, None, None, None),
        (IPD, "active_energy_net", "energy", "total", "kWh", 2),
        (IPD, "apparent_energy", None, "total_increasing", "kVAh", 2),
        (IPD, "active_power_demand", "power", "measurement", "W", 0),
        (IPD, "active_power_demand_max", "power", None, "W", 0),
        (IPD, "voltage_l1_min_time", "timestamp", None, None, None),
        (IPD, "vt_primary", None, None, "V", 0),
        (IPD, "tariff", "enum", None, None, None),
        (IPD, "wiring_fault", "problem", None, None, None),
        (CIRCUTOR, "co2_import", "weight", "total_increasing", "kg", 1),
    ],
)
def test_classes(model, key, device_class, state_class, unit, precision):
    config = components(make_device(model, Access.READ))[key]
    names = ("device_class", "state_class", "unit_of_measurement", "suggested_display_precision")
    assert tuple(map(config.get, names)) == (device_class, state_class, unit, precision)


@pytest.mark.parametrize(
    ("currency", "device_class", "cost", "price"),
    [
        ("EUR", "monetary", "EUR", "EUR/kWh"),
        ("chf", "monetary", "CHF", "CHF/kWh"),
        ("$", None, "$", "$/kWh"),
        (None, None, None, None),
    ],
)
def test_money_takes_the_meters_currency(currency, device_class, cost, price):
    found = components(make_device(CIRCUTOR, Access.CONFIGURE, ("cost", "settings"), currency=currency))
    assert found["cost_import"].get("device_class") == device_class
    assert found["cost_import"].get("unit_of_measurement") == cost
    assert found["cost_import"]["state_class"] == "total"
    assert found["price_import_t1"].get("unit_of_measurement") == price


@pytest.mark.parametrize(
    ("model", "key", "expected"),
    [
        (CIRCUTOR, "tariff", {"platform": "select", "options": ["T1", "T2", "T3", "T4"]}),
        (CIRCUTOR, "nominal_frequency", {"name": "Nominal frequency (Hz)", "options": ["50", "60"]}),
        (CIRCUTOR, "aggregation_period", {"options": [str(n) for n in range(1, 61) if 60 % n == 0]}),
        (CIRCUTOR, "ct_secondary", {"platform": "number", "min": 0.25, "max": 5, "step": 0.001}),
        (CIRCUTOR, "digital_output_1", {"platform": "switch"}),
        (CIRCUTOR, "baud_rate", {"platform": "sensor", "entity_category": "diagnostic"}),
        (SACI, "display_cycle_time", {"platform": "number", "min": 0, "max": 99, "step": 1}),
        (IPD, "tou_switch_time", {"platform": "text", "entity_category": "config"}),
    ],
)
def test_the_control_suits_the_setting(model, key, expected):
    config = components(make_device(model, Access.FULL))[key]
    assert {name: config.get(name) for name in expected} == expected


def test_a_profile_cannot_make_an_erasure_or_a_preset_one_click():
    assert "erase_all" not in platforms(with_field("erase_all", press=1, access="operate"))
    assert platforms(with_field("active_energy_import", access="operate"))["active_energy_import"] == "sensor"


@pytest.mark.parametrize("enabled", [True, False])
@pytest.mark.parametrize("key", ["voltage", "voltage_angle"])
def test_a_profile_decides_what_is_enabled(key, enabled):
    assert components(with_field(key, enabled=enabled))[key]["enabled_by_default"] is enabled


def test_a_profiles_key_wins_over_one_of_ours():
    config = components(with_field("problem", "bit0"))["problem"]
    assert (config["platform"], config["state_topic"]) == ("binary_sensor", "meter2mqtt/main/state/status")


def test_a_models_own_events_join_the_common_ones():
    device = replace(make_device(IPD, groups=("live",)), event_types=("power_on", "counter_reset"))
    expected = ["counter_reset", "counter_jump", "meter_replaced", "power_on"]
    assert components(device)["event"]["event_types"] == expected


def test_a_name_or_serial_number_changes_no_entity():
    plain, odd = make_device(SACI), make_device(SACI, name="<b>{{ 1 }}", serial_number="{{ 2 }}")
    assert components(plain) == components(odd)


def test_installations_share_no_id():
    topics = Topics("Site 2/Küche")
    config = device_config(topics, make_device(SACI, groups=("live",)), VERSION)
    assert config["components"]["frequency"]["unique_id"] == "Site_2_K_che_main_frequency"
    assert [config["device"]["via_device"]] == bridge_config(topics, VERSION)["device"]["identifiers"]


def test_a_component_that_is_back_is_not_removed():
    device = make_device(CIRCUTOR, groups=("status",))
    assert removal_steps(TOPICS, device, VERSION, {"tariff": "select"}) == []
    last = removal_steps(TOPICS, device, VERSION, {"tariff": "sensor", "clock": "sensor"})[-1]
    assert last["components"] == components(device) | {"tariff": {"platform": "sensor"}}
