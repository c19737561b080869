"""What a real Home Assistant makes of our configs. These tests play the bridge. Any warning fails them."""

import pytest

from devices.catalogue import model_names
from devices.vocabulary import Access
from devices.wire_types import Form
from discovery import bridge_config, device_config, device_removal_steps, platforms, removal_steps
from tests.discovery.meters import (
    CIRCUTOR,
    DEFAULT_GROUPS,
    IPD,
    SACI,
    TIME,
    TOPICS,
    VERSION,
    make_device,
    sample,
    states,
)
from tests.support.home_assistant import NO_VALUE
from tests.support.wait import wait_for


@pytest.fixture
def client(broker):
    client = broker.subscribe(TOPICS.of("+", "set", "#"))
    client.publish(TOPICS.config("bridge"), bridge_config(TOPICS, VERSION), retain=True)
    client.publish(TOPICS.bridge_status, "online", retain=True)
    return client


def announce(client, device, gone=None):
    for config in (
        *removal_steps(TOPICS, device, VERSION, gone or {}),
        device_config(TOPICS, device, VERSION),
    ):
        client.publish(TOPICS.config(device.id), config, retain=True)
    client.publish(TOPICS.of(device.id, "status"), "online", retain=True)


def report(client, device, value_of=sample):
    for topic, state in states(device, value_of).items():
        client.publish(topic, state, retain=True)


def remove(client, device):
    for config in (*device_removal_steps(TOPICS, device.id, platforms(device)), ""):
        client.publish(TOPICS.config(device.id), config, retain=True)


def entity_ids(*devices):
    return {f"{platform}.{it.id}_{key}" for it in devices for key, platform in platforms(it).items()}


def shown(field, platform):
    """The state that a field's sample should have."""
    if field.form is Form.BIT:
        return "on"
    if field.form is Form.TIME and platform == "sensor":
        return "2026-12-21T13:45:30+00:00"
    return sample(field)


@pytest.mark.timeout(400)
def test_every_key_of_every_model_shows_its_value_and_then_unknown(client, make_home_assistant):
    # The levels differ only in keys that can be written, so the lower ones leave the other groups out.
    devices = [make_device(model, Access.FULL, id=f"{model}_full", currency="EUR") for model in model_names()]
    devices += [
        make_device(model, access, ("status", "settings"), id=f"{model}_{access}")
        for model in model_names()
        for access in (Access.READ, Access.OPERATE, Access.CONFIGURE)
    ]
    for device in devices:
        announce(client, device)
        report(client, device)
    home_assistant = make_home_assistant(enable_all=True)
    keys = {
        f"{platform[field.key]}.{device.id}_{field.key}": (field, platform[field.key])
        for device, platform in ((device, platforms(device)) for device in devices)
        for field in device.fields
        if field.published
    }

    entities = home_assistant.wait_states(keys, lambda state: state not in NO_VALUE)
    assert set(entities) == entity_ids(*devices) | {"binary_sensor.meter2mqtt_bridge_status"}
    for entity_id, (field, platform) in keys.items():
        state = entities[entity_id]["state"]
        assert (float(state) if field.form is Form.NUMBER else state) == shown(field, platform), entity_id
    for device in devices:
        # A misspelt option is dropped in silence, so see that each one took effect.
        for config in device_config(TOPICS, device, VERSION)["components"].values():
            entity = entities[config["default_entity_id"]]
            assert (entity["name"], entity["category"]) == (config["name"], config.get("entity_category"))
            assert entity["precision"] == config.get("suggested_display_precision", entity["precision"])
            for name in ("device_class", "state_class", "unit_of_measurement", "icon", "options", "step"):
                assert entity["attributes"].get(name) == config.get(name), config

    for device in devices:
        report(client, device, lambda _: None)
    entities = home_assistant.wait_states(keys, lambda state: state in ("", "unknown"))
    for entity_id, (_, platform) in keys.items():
        assert entities[entity_id]["state"] == ("" if platform == "text" else "unknown"), entity_id


def test_a_meter_in_daily_use(client, make_home_assistant):
    name = "<b>{{ 1 }} Küche 1/OG"
    facts = {"serial_number": "007", "firmware_version": "1.2.0", "hardware_version": None, "currency": "EUR"}
    device = make_device(
        CIRCUTOR, Access.CONFIGURE, (*DEFAULT_GROUPS, "cost", "settings"), name=name, **facts
    )
    announce(client, device)
    report(client, device)
    home_assistant = make_home_assistant(enable_all=True, recorder=True)
    home_assistant.wait_state("sensor.main_active_power", "12.5")

    devices = home_assistant.devices()
    about = devices["meter2mqtt_main"]
    assert (about["name"], about["serial_number"], about["sw_version"]) == (name, "007", "1.2.0")
    assert about["via_device_id"] == devices["meter2mqtt_bridge"]["id"]

    check_statistics(client, home_assistant)
    check_controls(client, home_assistant)
    check_reports(client, home_assistant)
    check_availability(client, home_assistant)


def check_statistics(client, home_assistant):
    """Through a doubtful reading and a reset, only what flowed is booked."""
    home_assistant.wait_state("sensor.main_active_energy_import", "12.5")
    for reading, continued in ((13.5, 13.5), (None, None), (0.0, 13.5), (2.0, 15.5)):
        state = {"active_energy_import": reading, "continued": {"active_energy_import": continued}}
        client.publish(TOPICS.state("main", "energy"), state)
        home_assistant.wait_state("sensor.main_active_energy_import", str(continued or "unknown"))
    statistics = home_assistant.statistics()
    assert statistics["sensor.main_active_energy_import"]["sum"] == 3
    assert {"sensor.main_active_power", "sensor.main_cost_import"} <= set(statistics)


def check_controls(client, home_assistant):
    for service, entity_id, data, key, payload in (
        ("select.select_option", "select.main_tariff", {"option": "T2"}, "tariff", "T2"),
        (
            "select.select_option",
            "select.main_nominal_frequency",
            {"option": "50"},
            "nominal_frequency",
            "50",
        ),
        ("button.press", "button.main_sync_clock", {}, "clock", "now"),
        ("button.press", "button.main_reset_extremes", {}, "reset_extremes", "PRESS"),
        ("switch.turn_off", "switch.main_digital_output_1", {}, "digital_output_1", "OFF"),
        ("number.set_value", "number.main_demand_period", {"value": 30}, "demand_period", "30"),
        ("text.set_value", "text.main_currency", {"value": "CHF"}, "currency", "CHF"),
    ):
        before = home_assistant.state(entity_id)
        home_assistant.call(service, entity_id, **data)
        assert client.wait(TOPICS.of("main", "set", key))[1:] == (payload, 1, False)
        assert entity_id.startswith("button") or home_assistant.state(entity_id) == before

    client.publish(TOPICS.state("main", "settings"), {"demand_period": 0, "nominal_frequency": 55})
    home_assistant.wait_state("number.main_demand_period", "unknown")
    home_assistant.wait_state("select.main_nominal_frequency", "unknown")


def check_reports(client, home_assistant):
    for result, state in (
        ({"ok": True, "value": "T2"}, "tariff: T2"),
        ({"ok": True, "value": False}, "tariff: off"),
        ({"ok": True, "value": 0}, "tariff: 0"),
        ({"ok": True, "value": None}, "tariff: done"),
        ({"ok": False, "error": "bad_value", "detail": "{{ 1 }}"}, "tariff failed: {{ 1 }}"),
        ({"ok": False, "error": "refused", "detail": "x" * 300}, f"tariff failed: {'x' * 239}…"),
    ):
        client.publish(TOPICS.of("main", "result"), {"time": TIME, "key": "tariff", "id": None, **result})
        attributes = home_assistant.wait_state("sensor.main_last_command", state)["attributes"]
        assert result.items() <= attributes.items()

    client.publish(TOPICS.of("main", "event"), {"time": TIME, "event_type": "counter_reset", "key": "k"})
    attributes = home_assistant.wait_state("event.main_event")["attributes"]
    assert (attributes["event_type"], attributes["key"]) == ("counter_reset", "k")

    client.publish(TOPICS.of("main", "health"), {"problem": None, "withheld": []})
    home_assistant.wait_state("sensor.main_problem", "OK")


def check_availability(client, home_assistant):
    problem = "No answer. " * 30
    client.publish(TOPICS.of("main", "status"), "offline")
    client.publish(TOPICS.of("main", "health"), {"problem": problem})
    home_assistant.wait_state("sensor.main_active_power", "unavailable")
    entity = home_assistant.wait_state("sensor.main_problem", problem[:254] + "…")
    assert entity["attributes"]["problem"] == problem
    assert home_assistant.state("sensor.main_last_command").startswith("tariff failed")

    client.publish(TOPICS.of("main", "status"), "online")
    home_assistant.wait_state("sensor.main_active_power", "12.5")
    client.publish(TOPICS.state("main", "live"), "")
    home_assistant.wait_state("sensor.main_active_power", "unknown")

    client.publish(TOPICS.bridge_status, "offline")
    home_assistant.wait_state("binary_sensor.meter2mqtt_bridge_status", "off")
    home_assistant.wait_state("sensor.main_active_power", "unavailable")
    home_assistant.wait_state("sensor.main_problem", "unavailable")


def test_what_is_gone_leaves_the_registry(client, make_home_assistant):
    rich = make_device(CIRCUTOR, Access.CONFIGURE, (*DEFAULT_GROUPS, "settings"))
    poor = make_device(CIRCUTOR, Access.READ, ("status",))
    first, second = make_device(SACI, groups=("live",), id="a"), make_device(IPD, groups=("status",), id="b")

    def change(old, new):
        announce(client, new, dict(platforms(old).items() - platforms(new).items()))

    def expect(*devices):
        wanted = entity_ids(*devices) | {"binary_sensor.meter2mqtt_bridge_status"}

        def difference():
            home_assistant.settle(quiet=1)
            return set(home_assistant.entities()) ^ wanted

        wait_for(lambda: not difference(), what=difference)

    for device in (poor, first, second):
        announce(client, device)
    report(client, rich)
    home_assistant = make_home_assistant()

    # While it runs.
    for _ in range(2):
        change(poor, rich)
        remove(client, first)
        expect(rich, second)
        assert set(home_assistant.devices()) == {"meter2mqtt_bridge", "meter2mqtt_main", "meter2mqtt_b"}
    home_assistant.wait_state("select.main_tariff", "T4")

    # While it is down: it never sees the steps, until they are replayed.
    home_assistant.stop()
    change(rich, poor)
    remove(client, second)
    home_assistant.start()
    expect(rich, poor, second)
    for _ in range(2):
        change(rich, poor)
        remove(client, second)
    expect(poor)
    assert set(home_assistant.devices()) == {"meter2mqtt_bridge", "meter2mqtt_main"}
    home_assistant.wait_state("sensor.main_tariff", "T4")

    # What comes back is as it was.
    change(poor, rich)
    expect(rich)
    enabled = {name for name, entity in home_assistant.entities().items() if entity["enabled"]}
    assert {"select.main_tariff", "sensor.main_voltage_l1", "button.main_sync_clock"} <= enabled
    assert "sensor.main_power_factor_l1" not in enabled
