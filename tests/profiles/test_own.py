"""Users' own profiles, through the commands."""

import json
import re
import subprocess
import sys

import pytest

from bridge.settings import addon, load_settings
from devices.catalogue import Catalogue, find_profile
from devices.memory import memory_of
from tests.profiles.examples import EXAMPLES, PAGE, SETTINGS, TUTORIAL, AcmeMeter
from tests.support.line import FakeMeter, rtu
from tests.support.process import clean_environment, cli

OWN_KEYS = """
      leakage: {at: 6, type: u16, unit: mA}
      solar_yield: {at: 7, type: u16, unit: kWh, nature: counter}
      trip_limit: {at: 8, type: u16, unit: A, group: settings}
"""


def words(text):
    return [line.split() for line in text.strip().splitlines()]


def add_row(folder, row):
    (folder / "acme_em1.yaml").write_text(f"{TUTORIAL}      {row}", "utf-8")


def test_the_tutorial(folder, make_line):
    line = make_line(AcmeMeter(), kind="pty")
    (folder.parent / "settings.yaml").write_text(SETTINGS.replace("/dev/ttyUSB0", line.port))
    typed, shown = re.search(r"```console\n\$ meter2mqtt (.*?)\n(.*?)```", PAGE, re.DOTALL).groups()
    done = cli(*typed.split(), cwd=folder.parent)
    assert (done.returncode, done.stderr, words(done.stdout)) == (0, "", words(shown))
    assert "\\xb0C" in cli(*typed.split(), cwd=folder.parent, env={"PYTHONIOENCODING": "ascii"}).stdout


def test_its_command_is_written_only_with_access(command, make_line):
    line = make_line(AcmeMeter())
    assert command("set", "m", "tariff", "T2", m=line.settings()).returncode != 0
    assert command("set", "m", "tariff", "T2", m=line.settings(access="operate")).returncode == 0
    assert [it.frame for it in line.writes] == [rtu("01 10 0001 0001 02 0002")]


def test_a_number_is_written_in_the_profiles_word_order(folder, command, make_line):
    row = "      limit: {at: 2, type: u32, word_order: low_first, group: settings, access: configure}\n"
    (folder / "acme_em1.yaml").write_text(TUTORIAL + row, "utf-8")
    line = make_line(AcmeMeter())
    assert command("set", "m", "limit", "70000", m=line.settings(access="configure")).returncode == 0
    assert [it.frame for it in line.writes] == [rtu("01 10 0002 0002 04 1170 0001")]


def test_the_bridge_runs_beside_a_broken_profile_and_scales_own_keys(folder, make_line, bridge, subscriber):
    (folder / "broken.yaml").write_text("format_version: 1\nblocks: [")
    text = TUTORIAL.replace("\n      active_energy_{", OWN_KEYS + "      active_energy_{")
    (folder / "acme_em1.yaml").write_text(text + "aliases: [em one]\n", "utf-8")
    meter = AcmeMeter("EM-One")
    meter.put(4, 5, bytes.fromhex("270F 0003 0005 0010"))
    settings = make_line(meter).settings(ct_ratio=10, groups="all")
    running = bridge({"profiles_dir": folder, "meters": {"m": settings}})
    live = subscriber.wait_json("meter2mqtt/m/state/live")
    assert live.items() >= {"voltage": 230.4, "current": 54.32, "temperature": None, "leakage": 30}.items()
    assert subscriber.wait_json("meter2mqtt/m/state/energy")["continued"]["solar_yield"] == 50
    assert subscriber.wait_json("meter2mqtt/m/state/settings")["trip_limit"] == 16
    config = subscriber.wait_json("homeassistant/device/meter2mqtt_m/config")["components"]
    classes = {it["unique_id"]: (it.get("device_class"), it.get("state_class")) for it in config.values()}
    assert classes["meter2mqtt_m_temperature"] == ("temperature", "measurement")
    assert classes["meter2mqtt_m_solar_yield"] == ("energy", "total_increasing")
    assert running.lines("broken.yaml, line")


def test_models_lists_it_and_names_a_broken_one(folder, command):
    (folder / "broken.yml").write_text(TUTORIAL.replace("type: f32", "type: float32"), "utf-8")
    (folder / "._acme_em1.yaml").write_bytes(b"\0\5\x16\7")
    done = command("models", "--json")
    listed = {item["name"]: item["file"] for item in json.loads(done.stdout)}
    assert listed["acme_em1"] == str(folder / "acme_em1.yaml") and "broken" not in listed
    assert len(done.stderr.splitlines()) == 1 and "broken.yml, line 14" in done.stderr
    assert "temperature" in command("models", "Acme EM1").stdout
    assert "Did you mean acme_em1?" in command("models", "acme_em2").stderr
    unused = command("check", m={"model": "acme_em1", "port": "/dev/ttyUSB0"})
    assert unused.returncode == 0 and "broken.yml, line 14" in unused.stderr
    used = command("check", m={"model": "broken", "port": "/dev/ttyUSB0"})
    assert used.returncode == 2 and "broken.yml, line 14: active_power: " in used.stderr


def test_spare_registers_never_cover_a_password(folder, command, make_line):
    text = TUTORIAL.replace("max_read: 40", "spare: [{function: 3, first: 0, last: 9}]")
    rows = "      password: {at: 2, group: secret, alone: true}\n      mode: {at: 3, group: status}\n"
    (folder / "acme_em1.yaml").write_text(text + rows, "utf-8")
    line = make_line(meter := AcmeMeter())
    meter.put(3, 2, bytes.fromhex("04D2 0007"))
    assert json.loads(command("read", "--json", m=line.settings()).stdout)["m"]["mode"] == 7
    assert not any(it.covers(3, 2) for it in line.requests)


def test_a_missing_folder_is_a_mistake(tmp_path):
    done = cli("check", env={"METER2MQTT_PROFILES_DIR": tmp_path / "none"})
    assert done.returncode == 2 and "METER2MQTT_PROFILES_DIR: names no folder" in done.stderr


def test_it_is_simulated_read_and_found_by_a_scan(folder):
    (folder / "acme_em1.yaml").rename(folder / "Acme EM1.yaml")
    env = {"METER2MQTT_PROFILES_DIR": folder}
    started = [
        sys.executable,
        "-m",
        "bridge",
        "simulate",
        "acme_em1",
        "--json",
        "--port=socket://127.0.0.1:0",
    ]
    with subprocess.Popen(
        started, env=clean_environment(env), stdout=subprocess.PIPE, text=True
    ) as simulator:
        try:
            (folder.parent / "printed.json").write_text(printed := simulator.stdout.readline())
            done = cli("read", "--json", "--config", folder.parent / "printed.json")
            port = json.loads(printed)["meters"]["acme_em1"]["port"]
            found = cli("scan", port, "--protocol=modbus", "--addresses=1", "--json", env=env)
        finally:
            simulator.kill()
    assert done.stderr == "" and 215 < json.loads(done.stdout)["acme_em1"]["voltage"] < 245
    assert [meter["model"] for meter in json.loads(found.stdout)["meters"].values()] == ["Acme EM1"]


def test_extending_adds_replaces_and_removes(folder):
    extra = "      frequency: {at: 0x46, function: 4, type: f32, scale: 2}\n"
    (folder / "eastron_sdm120.yaml").write_text(EXAMPLES[0] + extra)
    mine, base = Catalogue(folder).find("eastron_sdm120"), find_profile("eastron_sdm120")
    assert set(mine.fields) == {key for key in base.fields if "demand" not in key} | {"display_cycle_time"}
    assert (mine.fields["frequency"].scale, base.fields["frequency"].scale) == (2, 1)
    assert (mine.baud, mine.max_read, mine.gap, mine.model, mine.verified) == (9600, 80, 0.06, "SDM120", None)
    assert (mine.identify, mine.expectations, mine.spare) == (base.identify, base.expectations, base.spare)


@pytest.mark.parametrize(
    "model", ["ipd3100c", "circutor_line_cvm_d32", "socomec_countis_e45", "mbus_generic"]
)
def test_extending_with_nothing_changes_nothing(model, folder):
    def facts(profile):
        found = vars(profile) | {"layout": profile.layout and vars(profile.layout)}
        found["fields"] = {key: repr(field) for key, field in profile.fields.items()}
        return {name: found[name] for name in profile.__dataclass_fields__ if name not in its_own}

    its_own = ("name", "aliases", "verified", "bases", "file")
    (folder / "mine.yaml").write_text(f"format_version: 1\nextends: {model}\n")
    assert facts(Catalogue(folder).find("mine")) == facts(find_profile(model))


def test_logs_come_with_extends_and_not_with_a_name(folder, command, make_line):
    (folder / "mine.yaml").write_text("format_version: 1\nextends: ipd3005c\nremove: '*harmonic*'\n")
    (folder / "ipd3100c.yaml").write_text(TUTORIAL, "utf-8")
    assert not memory_of(Catalogue(folder).find("ipd3100c")).logs
    assert Catalogue(folder).find("ipd3005c").model == "EM1"
    meter = FakeMeter("ipd3100c")
    meter.set_raw("event_log_pointer", 0)
    done = command("get", "m", "event_log", "--json", m=make_line(meter).settings(model="mine"))
    assert done.returncode == 0, done.stderr


def test_the_add_on_reads_its_config_folder(folder, monkeypatch):
    monkeypatch.setattr(addon, "PROFILES_DIR", folder)
    meter = {"id": "m", "model": "ipd3100c", "custom_model": "acme_em1", "port": "/dev/ttyUSB0"}
    options = {"mqtt": {"host": "127.0.0.1"}, "meters": [meter]}
    (folder.parent / "options.json").write_text(json.dumps(options))
    environ = {"SUPERVISOR_TOKEN": "x", "METER2MQTT_DATA_DIR": str(folder.parent)}
    assert load_settings(environ=environ).meters["m"].profile.name == "acme_em1"


@pytest.mark.parametrize(
    ("row", "value"),
    [
        ("bus_address: {", "0"),
        ("bus_address: {", "300"),
        ("bus_address: {type: f32, ", "1.5"),
        ("baud_rate: {", "0"),
        ("baud_rate: {", "2"),
        ("baud_rate: {labels: {0: 9k6}, ", "9k6"),
        ("parity: {", "1"),
        ("parity: {labels: {0: odd 2 stop}, ", "odd 2 stop"),
        ("stop_bits: {", "0"),
        ("serial_format: {labels: {0: N1}, ", "N1"),
    ],
)
def test_a_meter_is_not_sent_where_the_bridge_cannot_follow(row, value, folder, command, make_line):
    add_row(folder, f"{row}at: 2, group: settings, access: full}}")
    line = make_line(AcmeMeter(), kind="pty")
    done = command("set", "m", row.partition(":")[0], value, m=line.settings(access="full"))
    assert (done.returncode, line.writes) == (2, [])
    assert "could not follow" in done.stderr


def test_a_reset_of_one_direction_is_followed_when_reversed(folder, make_line, bridge, subscriber):
    action = "reset_import: {at: 9, function: 16, press: 1, access: operate, clears: active_energy_import}"
    add_row(folder, action)
    meter = AcmeMeter()
    meter.on_write = lambda _: meter.put(4, 100, bytes(4))
    settings = make_line(meter).settings(reversed=True, access="operate")
    bridge({"profiles_dir": folder, "meters": {"m": settings}})
    subscriber.wait("meter2mqtt/m/state/energy")
    subscriber.publish("meter2mqtt/m/set/reset_import", "PRESS")
    assert subscriber.wait_json("meter2mqtt/m/result")["ok"]
    state = subscriber.wait_json("meter2mqtt/m/state/energy", lambda it: it["active_energy_export"] == 0)
    assert state["continued"] == {"active_energy_import": 0.089, "active_energy_export": 1234.567}


@pytest.mark.parametrize("correction", [{"reversed": True}, {"ct_ratio": 20}])
def test_a_key_that_a_correction_changes_is_not_written(correction, folder, command, make_line):
    add_row(folder, "active_power_max: {at: 2, access: full}")
    line = make_line(AcmeMeter())
    done = command("set", "m", "active_power_max", "4000", m=line.settings(access="full", **correction))
    assert (done.returncode, line.writes) == (2, [])


def test_a_row_in_two_maps_is_not_written(folder, command, make_line):
    row = "limit: {at: 2, group: settings, access: full, fallback: {at: 50, if_zero: true}}"
    add_row(folder, row)
    meter = AcmeMeter()
    meter.put(3, 2, bytes(2))
    meter.put(3, 50, b"\0\7")
    line = make_line(meter)
    done = command("set", "m", "limit", "9", m=line.settings(access="full"))
    assert (done.returncode, line.writes) == (2, [])
    assert "Give write_at" in done.stderr
