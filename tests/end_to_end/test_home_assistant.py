"""The real process and a real Home Assistant, with every entity enabled. Any warning there fails a test."""

import re
import shlex
import subprocess
from datetime import datetime

import pytest
import yaml

from tests.support.line import FakeMeter, rtu
from tests.support.obedient import ObedientMeter
from tests.support.requirements import ROOT, require
from tests.support.tables import MODBUS_MODELS
from tests.support.wait import wait_for

IDS = dict(zip(("saci", "circutor", "ipd"), MODBUS_MODELS, strict=True))
COMMANDS_PAGE = ROOT / "docs" / "commands.md"


def shows(state, value):
    if isinstance(value, bool):
        return state == ("on" if value else "off")
    if isinstance(value, str):
        return state == value or datetime.fromisoformat(state) == datetime.fromisoformat(value)
    return float(state) == pytest.approx(value)


def test_every_value_of_three_meters_and_their_availability(
    make_line, bridge, subscriber, make_home_assistant
):
    meters = {name: FakeMeter(model, address) for address, (name, model) in enumerate(IDS.items(), 1)}
    line, assistant = make_line(*meters.values()), make_home_assistant(enable_all=True)
    groups = "all,live:1"
    settings = {name: line.settings(meter, groups=groups) for name, meter in meters.items()}
    running = bridge({"timezone": "UTC", "meters": settings})
    wanted = {
        f"meter2mqtt_{name}_{key}": value for name in meters for key, value in meters[name].expected.items()
    }

    def states():
        return {entity["unique_id"]: entity["state"] for entity in assistant.entities().values()}

    def missing():
        found = states()
        return [name for name in wanted if found.get(name) in (None, "unknown", "unavailable")]

    wait_for(lambda: not missing(), 120, lambda: f"values for {missing()[:5]}")
    found = states()
    assert {name: found[name] for name, value in wanted.items() if not shows(found[name], value)} == {}
    energy = assistant.entity("sensor.ipd_active_energy_import")["attributes"]
    assert (energy["device_class"], energy["state_class"]) == ("energy", "total_increasing")
    assert assistant.entity("sensor.circutor_cost_import")["attributes"]["unit_of_measurement"] == "EUR"
    assert assistant.devices()["meter2mqtt_saci"]["serial_number"] == "202612345678"

    meters["saci"].dead = True
    assistant.wait_state("sensor.saci_voltage_l1", "unavailable")
    assistant.wait_state("sensor.saci_problem", lambda state: state.startswith("No answer"))
    assistant.wait_state("sensor.ipd_voltage_l1")
    running.kill()
    assistant.wait_state("sensor.ipd_voltage_l1", "unavailable")
    wait_for(lambda: {state for name, state in states().items() if name in wanted} == {"unavailable"})


def test_controls_and_the_documented_examples_reach_the_wire(
    make_line, bridge, broker, subscriber, make_home_assistant
):
    meter = ObedientMeter("circutor_line_cvm_d32")
    meter.set_raw("tariff", 4)
    meter.set_raw("digital_output_1", 0)
    line, assistant = make_line(meter), make_home_assistant(enable_all=True)
    bridge({"timezone": "UTC", "meters": {"main": line.settings(access="configure")}})
    assistant.wait_state("select.main_tariff", "T4")
    assistant.wait_state("number.main_demand_period")

    for service, entity, data, frame, state in [
        ("select.select_option", "select.main_tariff", {"option": "T2"}, "01 10 59DC 0001 02 0002", "T2"),
        ("switch.turn_on", "switch.main_digital_output_1", {}, "01 05 7539 FF00", "on"),
        ("number.set_value", "number.main_demand_period", {"value": 30}, "01 10 274C 0001 02 0708", "30"),
        ("button.press", "button.main_reset_extremes", {}, "01 05 0837 FF00", None),
    ]:
        assistant.call(service, entity, **data)
        assistant.wait_state(
            "sensor.main_last_command", lambda it, e=entity: it.startswith(e.split("main_")[1])
        )
        assistant.wait_state(entity, lambda it, s=state: s in (None, it.removesuffix(".0")))
        assert line.writes[-1].frame == rtu(frame)
    assistant.call("button.press", "button.main_sync_clock")
    assistant.wait_state("sensor.main_clock_drift", lambda drift: abs(float(drift)) < 600)

    meter.on_write = lambda _: None
    assistant.call("select.select_option", "select.main_tariff", option="T3")
    assistant.wait_state(
        "sensor.main_last_command", "tariff failed: the meter acknowledged, but tariff reads T2"
    )
    assert assistant.state("select.main_tariff") == "T2"
    assert len(line.writes) == 6
    meter.on_write = None

    page = COMMANDS_PAGE.read_text("utf-8")
    (automation,) = (yaml.safe_load(text) for text in re.findall(r"```yaml\n(alias:.*?)```", page, re.DOTALL))
    for trigger in automation["triggers"]:
        assistant.run_actions(automation, trigger={"id": trigger["id"]})
        assistant.wait_state("select.main_tariff", trigger["id"])

    commands = re.findall(r"^mosquitto_pub (.*)$", page, re.MULTILINE)
    assert len(commands) >= 5
    for command in commands:
        mark = subscriber.mark()
        subprocess.run(
            [require("mosquitto_pub"), "-h", broker.host, "-p", str(broker.port), *shlex.split(command)],
            check=True,
        )
        if " -n" not in command:
            assert subscriber.wait_json("meter2mqtt/main/result", since=mark)["ok"], command
